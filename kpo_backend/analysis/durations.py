"""Moved."""

from kpo_backend.control.library import best_library as best_library
