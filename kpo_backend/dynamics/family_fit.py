"""Moved."""

from kpo_backend.dynamics.propagator import solved_or_fitted as solved_or_fitted
