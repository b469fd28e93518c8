"""Moved."""

from kpo_backend.simulation.run import _IDEAL_TOLERANCE as _IDEAL_TOLERANCE
from kpo_backend.simulation.run import IdealOutcomes as IdealOutcomes
from kpo_backend.simulation.run import ideal_outcomes as ideal_outcomes
