"""Moved."""

from kpo_backend.control.store import ResumableCalls as Pieces  # noqa: F401
from kpo_backend.control.store import made_folder as made_folder
