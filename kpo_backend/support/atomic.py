"""Moved."""

from kpo_backend.support.files import PathLike as PathLike
from kpo_backend.support.files import atomic_path as atomic_path
from kpo_backend.support.files import write_text as write_text
