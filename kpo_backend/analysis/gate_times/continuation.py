"""Moved."""

from kpo_backend.analysis.gate_times import Series as Series
from kpo_backend.analysis.gate_times import error_of as error_of
