"""Moved."""

from kpo_backend.simulation.evolution import _TYPICAL_STATE_BYTES as _TYPICAL_STATE_BYTES
from kpo_backend.simulation.evolution import _affordable_times as _affordable_times
from kpo_backend.simulation.evolution import _recorded as _recorded
from kpo_backend.simulation.evolution import _stacked as _stacked
from kpo_backend.simulation.evolution import simulate as simulate
