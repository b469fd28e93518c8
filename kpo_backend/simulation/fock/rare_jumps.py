"""Exact probabilities under weak noise, for more oscillators than a whole density matrix can hold.

The part of the state that makes no jump is pure, and is followed as sectors. The part that has jumped is
small, so it can be rough: a density matrix with no coherence between labels, in which all from the third on
count as one. Each oscillator then has 12 real numbers, which are a Pauli vector for each of three labels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import expm

from kpo_backend.model.mode import PAULIS
from kpo_backend.simulation.fock.dense import SHARED_AMPLITUDES
from kpo_backend.simulation.fock.interpreter import Action, Program
from kpo_backend.simulation.fock.operators import Operators
from kpo_backend.simulation.fock.processes import Axes, Coherent, Mixing, Part, Process, sector_order
from kpo_backend.simulation.fock.state import remembered, transformed
from kpo_backend.support.arrays import ComplexArray, RealArray

LABELS = 3
ENTRIES = 4 * LABELS

# The wells are the eigenstates of X between the cats.
_WELLS = np.tile([[0.5, 0.5, 0, 0], [0.5, -0.5, 0, 0]], LABELS)
_ZERO = np.eye(ENTRIES)[:2].sum(axis=0)

_maps: WeakKeyDictionary[Part, RealArray] = WeakKeyDictionary()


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
        maps = rough_maps(factor, len(own))
        tensors = [transformed(tensor, matrix, own) for tensor, matrix in zip(tensors, maps, strict=True)]
    return _Rough(tensors)


_remembered_step = remembered(_step)


def rough_maps(process: Process, width: int) -> RealArray:
    """A process's matrix on the rough state of its `width` oscillators, and that of its making no jump."""
    levels = round(len(process.overflow) ** (1 / width))
    return reduce(np.matmul, [_map(part, levels, width) for part in reversed(process.parts)])


def _in_wells(state: RealArray) -> RealArray:
    for _ in range(state.ndim):
        state = np.tensordot(state, _WELLS, (0, 1))
    return state


def _map(part: Part, levels: int, width: int) -> RealArray:
    if (known := _maps.get(part)) is not None:
        return known
    if isinstance(part, Coherent):
        maps = [_between(part.no_jump[None], part.no_jump[None], levels, width)] * 2
    elif isinstance(part, Mixing):
        maps = [_between(each, each, levels, width) for each in (part.kraus, part.kraus[:1])]
    else:
        jumps, decay = part.stage.jumps, part.stage.decay
        loss = _between(decay[None], np.eye(len(decay))[None], levels, width)
        maps = [expm(_between(jumps, jumps, levels, width) - loss), expm(-loss)]
    return _maps.setdefault(part, np.array(maps))


def _between(left: ComplexArray, right: ComplexArray, levels: int, width: int) -> RealArray:
    """The matrix of ρ → the Hermitian part of Σ L ρ R†, over these two lists of operators."""
    order, (gathering, spreading, paulis) = sector_order(levels, width), _changes(levels, width)
    size, count = 2**width, len(spreading)
    first, second = (
        each[:, order[:, None], order]
        .reshape(-1, count, size, count, size)
        .transpose(1, 3, 0, 2, 4)
        .reshape(count, count, -1, size**2)
        for each in (left, right)
    )
    blocks = (first.swapaxes(2, 3) @ second.conj()).reshape(count, -1)
    lumped = spreading.T @ (gathering @ blocks).reshape(len(gathering), count, -1)
    grid = (lumped.reshape(-1, size**4) @ paulis).real.reshape(*[LABELS] * 2 * width, *[4] * 2 * width)
    return grid.transpose(np.arange(4 * width).reshape(2, -1).T.ravel()).reshape(ENTRIES**width, -1)


@lru_cache
def _changes(levels: int, width: int) -> tuple[RealArray, RealArray, ComplexArray]:
    """What sums the high labels, what spreads their sum over them again, and what gives Pauli vectors."""
    labels = np.arange(levels // 2)
    gathering = np.minimum(labels, LABELS - 1) == np.arange(LABELS)[:, None]
    spreading = gathering * 0.5**labels
    spreading /= spreading.sum(axis=1, keepdims=True)
    paulis = np.array([*PAULIS.values()])
    if width == 2:
        gathering, spreading = np.kron(gathering, gathering), np.kron(spreading, spreading)
        paulis = np.array([np.kron(first, second) for first in paulis for second in paulis])
    change = np.einsum("xca,ybd->abcdxy", paulis, paulis).reshape(16**width, -1) / 2**width
    return gathering.astype(complex), spreading.T.astype(complex), change
