"""Moved."""

from kpo_backend.simulation.timeline import _awaited as _awaited
from kpo_backend.simulation.timeline import _described as _described
from kpo_backend.simulation.timeline import _hamiltonian as _hamiltonian
from kpo_backend.simulation.timeline import _require_same_waits as _require_same_waits
from kpo_backend.simulation.timeline import active_oscillators as active_oscillators
from kpo_backend.simulation.timeline import require_same_oscillators as require_same_oscillators
