"""Moved."""

from kpo_backend.control.store import FORMAT_VERSION as FORMAT_VERSION
