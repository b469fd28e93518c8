"""Moved."""

from kpo_backend.analysis.results import MOST_POINTS as MOST_POINTS
from kpo_backend.analysis.results import numbers_of as numbers_of
