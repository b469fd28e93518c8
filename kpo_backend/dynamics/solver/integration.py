"""Moved."""

from kpo_backend.dynamics.integration import evolve as evolve
