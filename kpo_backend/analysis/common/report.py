"""Moved."""

from kpo_backend.analysis.results import AVERAGES as AVERAGES
from kpo_backend.analysis.results import TabularResult as Report  # noqa: F401
from kpo_backend.analysis.results import format_error as format_error
from kpo_backend.analysis.results import json_ready as json_ready
