"""Moved."""

from kpo_backend.dynamics.kernel import advance as advance
