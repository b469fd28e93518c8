"""Moved."""

from kpo_backend.control.problem import DEFAULT_TARGET as DEFAULT_TARGET
from kpo_backend.control.problem import METHODS as METHODS
from kpo_backend.control.problem import Case as Case
from kpo_backend.control.problem import Problem as Problem
