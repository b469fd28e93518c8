"""Exact probabilities under weak noise, for more oscillators than a whole density matrix can hold.

The part of the state that makes no jump is pure, and is followed as sectors. The part that has jumped is
small, so it can be rough: a density matrix with no coherence between labels, in which all from the third on
count as one. Each oscillator then has 12 real numbers, which are a Pauli vector for each of three labels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from kpo_backend.simulation.fock.dense import SHARED_AMPLITUDES
from kpo_backend.simulation.fock.interpreter import Action, Program
from kpo_backend.simulation.fock.label_maps import label_maps
from kpo_backend.simulation.fock.operators import Operators
from kpo_backend.simulation.fock.processes import Axes, Process
from kpo_backend.simulation.fock.state import remembered, transformed
from kpo_backend.support.arrays import RealArray

LABELS = 3
ENTRIES = 4 * LABELS

# The wells are the eigenstates of X between the cats.
_WELLS = np.tile([[0.5, 0.5, 0, 0], [0.5, -0.5, 0, 0]], LABELS)
_ZERO = np.eye(ENTRIES)[:2].sum(axis=0)


def rough_wells(
    operators: Operators, program: Program, tick: Callable[[], None]
) -> list[tuple[RealArray, float]]:
    """The rough state's population of each string of wells, and of the qubit space.

    The first entry is for all of it, and the second for the part with no jump. The `program` is the whole
    timeline, which has no measurement in mid-circuit and no reset.
    """
    timeline = operators.timeline
    state = _Rough.zero(timeline.width)
    step = _remembered_step if ENTRIES**timeline.width <= SHARED_AMPLITUDES else _step
    for action in program.entries:
        tick()
        if isinstance(action, Action):
            state = step(state, action.process or operators.process(action.steps), action.axes)
    return [(_in_wells(each), float(each[(0,) * timeline.width])) for each in state.tensors]


@dataclass(frozen=True, eq=False)
class _Rough:
    """The whole of a rough state, and its part with no jump."""

    tensors: list[RealArray]

    @classmethod
    @lru_cache(maxsize=1)
    def zero(cls, width: int) -> "_Rough":
        return cls([reduce(np.multiply.outer, [_ZERO] * width)] * 2)


def _step(state: _Rough, process: Process, axes: Axes) -> _Rough:
    tensors = state.tensors
    for factor, own in process.factors(axes):
        maps = label_maps(factor, len(own), LABELS)
        tensors = [transformed(tensor, matrix, own) for tensor, matrix in zip(tensors, maps, strict=True)]
    return _Rough(tensors)


_remembered_step = remembered(_step)


def _in_wells(state: RealArray) -> RealArray:
    for _ in range(state.ndim):
        state = np.tensordot(state, _WELLS, (0, 1))
    return state
