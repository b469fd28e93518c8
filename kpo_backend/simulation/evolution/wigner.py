"""Moved."""

from kpo_backend.simulation.evolution.result import MAX_GRID_POINTS as MAX_GRID_POINTS
from kpo_backend.simulation.evolution.result import _kernel as _kernel
from kpo_backend.simulation.evolution.result import _wave_functions as _wave_functions
from kpo_backend.simulation.evolution.result import wigner_function as wigner_function
