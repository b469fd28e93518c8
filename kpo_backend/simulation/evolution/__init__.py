"""A schedule's evolution in time, inside pulses too."""

from kpo_backend.simulation.evolution.result import Evolution
from kpo_backend.simulation.evolution.simulating import simulate

__all__ = ["Evolution", "simulate"]
