"""Moved."""

from kpo_backend.simulation.timeline import split_schedule as split_schedule
