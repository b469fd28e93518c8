"""Moved."""

from kpo_backend.dynamics.noisy import idle_phases as idle_phases
from kpo_backend.dynamics.noisy import idle_superoperator as idle_superoperator
