"""Moved."""

from kpo_backend.model.system import LineModel as LineModel
