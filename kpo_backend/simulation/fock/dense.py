"""A group's state in the kept levels, as a vector or a density matrix.

The population that goes beyond those levels is carried on, so that probabilities sum to 1. An oscillator that
is lost counts as a random bit, drawn again after each later Rx on it, while the other qubits go on through
ideal gates. A small batch of qubit states of equal weight stands for all the ways of being lost.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from kpo_backend.model.mode import PAULIS
from kpo_backend.simulation.distribution import Reading, Readout, read_out
from kpo_backend.simulation.fock.processes import Process
from kpo_backend.simulation.fock.state import (
    Axes,
    Overflow,
    State,
    by_well,
    in_wells,
    leading,
    mixture_of,
    restored,
    transformed,
)
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

_BATCH = 64
_MOST_AMPLITUDES = 2**18
PAULI_MATRICES = np.array(list(PAULIS.values()))
# Between the cat states, the projector on each well and the operator that moves that well to |0⟩.
PROJECTORS = np.array([[[1, 1], [1, 1]], [[1, -1], [-1, 1]]]) / 2
RESETS = np.array([[[1, 1], [1, 1]], [[1, -1], [1, -1]]]) / 2


@dataclass(frozen=True, eq=False)
class CutPopulation:
    """`states` has shape (batch, 2, …, 2) on the cat states, and `lost` (batch, width) marks lost qubits."""

    weight: float
    states: ComplexArray
    lost: RealArray
    shares_jumps: ClassVar[bool] = False

    def rescaled(self, factor: float) -> "CutPopulation":
        return replace(self, weight=self.weight * factor)

    def after(self, process: Process, axes: Axes, rng: np.random.Generator) -> "CutPopulation":
        states = transformed(self.states, process.ideal, tuple(axis + 1 for axis in axes))
        for axis in axes if process.mixes_wells else ():
            _randomise(states, np.flatnonzero(self.lost[:, axis]), axis, rng)
        return CutPopulation(self.weight, states, self.lost)

    def well_chances(self, axis: int) -> RealArray:
        return self.weight * np.array([_norms(self._projected(axis, well)).mean() for well in (0, 1)])

    def measured(
        self, axis: int, well: int, chance: float, rng: np.random.Generator
    ) -> "CutPopulation | None":
        projected = self._projected(axis, well)
        norms = _norms(projected)
        if norms.sum() < 1e-20:
            return None
        chosen = resampled(norms, rng)
        return CutPopulation(self.weight * norms.mean() / chance, _unit(projected[chosen]), self.lost[chosen])

    def reset(self, axis: int, rng: np.random.Generator) -> "CutPopulation":
        from_zero, from_one = (transformed(self.states, matrix, (axis + 1,)) for matrix in RESETS)
        was_zero = rng.random(len(from_zero)) < _norms(from_zero)
        from_one[was_zero] = from_zero[was_zero]
        lost = self.lost.copy()
        lost[:, axis] = False
        return CutPopulation(self.weight, _unit(from_one), lost)

    def well_populations(self) -> tuple[RealArray, float]:
        """The population of each string of wells, and what resets brought back to the qubit space."""
        populations = (np.abs(in_wells(self.states, range(1, self.states.ndim))) ** 2).mean(axis=0)
        return self.weight * populations, self.weight * float(1 - self.lost.any(axis=1).mean())

    def _projected(self, axis: int, well: int) -> ComplexArray:
        return transformed(self.states, PROJECTORS[well], (axis + 1,))


def mixed_cuts(
    parts: Sequence[tuple[float, CutPopulation | None]], rng: np.random.Generator
) -> CutPopulation | None:
    """The cut population of a mixture of paths, from each one's share and its own."""
    cuts = [cut.rescaled(share) for share, cut in parts if cut is not None and share * cut.weight > 0]
    if not cuts:
        return None
    count = len(cuts[0].states)
    chosen = resampled(np.repeat([cut.weight for cut in cuts], count), rng)[
        rng.integers(len(cuts)) :: len(cuts)
    ]
    states, lost = np.concatenate([cut.states for cut in cuts]), np.concatenate([cut.lost for cut in cuts])
    # Shuffled, since a later even draw would favour whatever repeats in step with it.
    chosen = rng.permutation(chosen)
    return CutPopulation(sum(cut.weight for cut in cuts), states[chosen], lost[chosen])


class ListedState(State):
    """A state of so few oscillators that every string of qubits or wells can be listed."""

    @abstractmethod
    def qubit_mixture(self) -> ComplexArray:
        """The part on the cat states, as the vectors (count, 2, …, 2) that it is a mixture of."""

    def draw_qubit_state(self, rng: np.random.Generator) -> ComplexArray:
        """One of those vectors, by its weight. A pure state has only one."""
        return self.qubit_mixture()[0]

    @abstractmethod
    def well_populations(self) -> tuple[RealArray, float]:
        """The probability of each string of wells, shape (2,) * width, and that of the qubit space."""

    def qubit_part(self) -> Callable[[], ComplexArray]:
        return partial(np.asarray, self.qubit_mixture().copy())

    def with_losses(
        self, cut: Overflow | None, axes: Axes, shots: int | None, rng: np.random.Generator
    ) -> Overflow | None:
        assert cut is None or isinstance(cut, CutPopulation)
        return _with_losses(cut, self, axes, rng)

    def read_out(
        self, cut: Overflow | None, reading: Reading, shots: int | None, rng: np.random.Generator
    ) -> tuple[Readout, float]:
        wells, in_qubits = self.well_populations()
        if cut is not None:
            assert isinstance(cut, CutPopulation)
            cut_wells, returned = cut.well_populations()
            wells, in_qubits = wells + cut_wells, in_qubits + returned
        # The solver's error can lift the norm a hair above 1; nothing below 1 is ever scaled up.
        return read_out(wells / max(self.norm, 1.0), *reading), in_qubits


def _with_losses(
    cut: CutPopulation | None, state: ListedState, axes: Axes, rng: np.random.Generator
) -> CutPopulation | None:
    weight = 1 - state.norm
    if weight < 1e-13:
        return None
    if cut is not None:
        count = int(len(cut.states) * (1 - cut.weight / weight) + rng.random())
        if count <= 0:
            return CutPopulation(weight, cut.states, cut.lost)
    source = state.draw_qubit_state(rng)
    if cut is None:
        count = max(1, min(_BATCH, _MOST_AMPLITUDES // source.size))
        states, lost = np.empty((count, *source.shape), complex), np.empty((count, source.ndim), bool)
    else:
        states, lost = cut.states.copy(), cut.lost.copy()
    slots = rng.permutation(len(states))[:count]
    size = np.linalg.norm(source)
    states[slots] = source / size if size > 1e-100 else source.size**-0.5
    lost[slots] = False
    for place, axis in enumerate(axes if count > 1 else [axes[rng.integers(len(axes))]]):
        chosen = slots[place :: len(axes)]
        lost[chosen, axis] = True
        _randomise(states, chosen, axis, rng)
    return CutPopulation(weight, states, lost)


def resampled(weights: RealArray, rng: np.random.Generator) -> IndexArray:
    """As many members as before, each drawn about as often as its weight says."""
    marks = (np.arange(len(weights)) + rng.random()) / len(weights) * weights.sum()
    return np.minimum(np.searchsorted(np.cumsum(weights), marks), np.flatnonzero(weights)[-1])


def _randomise(states: ComplexArray, members: RealArray, axis: int, rng: np.random.Generator) -> None:
    """Apply the four Paulis, in turn from a random one, to one qubit of these members."""
    if len(members):
        paulis = PAULI_MATRICES[(rng.permutation(len(members)) + rng.integers(4)) % 4]
        qubit_first = states.swapaxes(1, axis + 1)
        chosen = qubit_first[members]
        qubit_first[members] = (paulis @ chosen.reshape(len(members), 2, -1)).reshape(chosen.shape)


def _norms(states: ComplexArray) -> RealArray:
    return (np.abs(states) ** 2).reshape(len(states), -1).sum(axis=1)


def _unit(states: ComplexArray) -> ComplexArray:
    return states / np.sqrt(_norms(states)).reshape(-1, *[1] * (states.ndim - 1))


class PureState(ListedState):
    """Amplitudes with one axis for each oscillator."""

    def __init__(self, tensor: ComplexArray) -> None:
        self._tensor = tensor

    @classmethod
    def from_qubits(cls, cats: ComplexArray, levels: int) -> "PureState":
        """The state with the amplitudes `cats` on the first levels, which are usually the two cats."""
        tensor = np.zeros((levels,) * cats.ndim, complex)
        tensor[(slice(len(cats)),) * cats.ndim] = cats
        return cls(tensor)

    @cached_property
    def norm(self) -> float:
        flat = self._tensor.ravel(order="K")
        return float(np.vdot(flat, flat).real)

    def transformed(self, matrix: ComplexArray, axes: Axes) -> "PureState":
        return PureState(transformed(self._tensor, matrix, axes))

    def reduced(self, axes: Axes) -> ComplexArray:
        order = leading(self._tensor, axes)
        rows = self._tensor.transpose(order).reshape(self._tensor.shape[0] ** len(axes), -1)
        # An operator on the same axes usually follows, and then finds them in front.
        self._tensor = restored(rows, self._tensor.shape, order)
        return rows @ rows.conj().T

    def qubit_mixture(self) -> ComplexArray:
        return self._tensor[(slice(2),) * self._tensor.ndim][None]

    def well_populations(self) -> tuple[RealArray, float]:
        return by_well(np.abs(in_wells(self._tensor, range(self._tensor.ndim))) ** 2)


class DensityState(ListedState):
    """A density matrix with one axis for each oscillator's ket, then one for each one's bra."""

    def __init__(self, tensor: ComplexArray) -> None:
        self._tensor = tensor
        self._width = tensor.ndim // 2

    @classmethod
    def from_qubits(cls, cats: ComplexArray, levels: int) -> "DensityState":
        tensor = np.zeros((levels,) * 2 * cats.ndim, complex)
        tensor[(slice(len(cats)),) * tensor.ndim] = np.multiply.outer(cats, cats.conj())
        return cls(tensor)

    @cached_property
    def norm(self) -> float:
        return float(np.einsum(self._tensor, [*range(self._width)] * 2, []).real)

    def _bras(self, axes: Axes) -> Axes:
        return tuple(axis + self._width for axis in axes)

    def transformed(self, matrix: ComplexArray, axes: Axes) -> "DensityState":
        return DensityState(
            transformed(transformed(self._tensor, matrix, axes), matrix.conj(), self._bras(axes))
        )

    def evolved(self, process: Process, axes: Axes) -> "DensityState":
        order = leading(self._tensor, axes + self._bras(axes))
        order = order[2 * len(axes) :] + order[: 2 * len(axes)]
        size = self._tensor.shape[0] ** len(axes)
        blocks = process.apply(self._tensor.transpose(order).reshape(-1, size, size))
        return DensityState(restored(blocks, self._tensor.shape, order))

    def replaced(self, axis: int, vector: ComplexArray) -> "DensityState":
        places = (axis, axis + self._width)
        others = np.trace(self._tensor, axis1=places[0], axis2=places[1])
        return DensityState(
            np.moveaxis(np.multiply.outer(np.outer(vector, vector.conj()), others), (0, 1), places)
        )

    def mixed(self, other: "DensityState", part: float) -> "DensityState":
        """The mixture in which `other` has the share `part`."""
        return DensityState((1 - part) * self._tensor + part * other._tensor)

    def reduced(self, axes: Axes) -> ComplexArray:
        bras = [axis + self._width * (axis in axes) for axis in range(self._width)]
        kept = np.einsum(self._tensor, [*range(self._width), *bras], [*axes, *self._bras(axes)])
        return kept.reshape(math.isqrt(kept.size), -1)

    def qubit_mixture(self) -> ComplexArray:
        block = self._tensor[(slice(2),) * self._tensor.ndim].reshape(2**self._width, -1)
        return mixture_of(block).reshape(-1, *[2] * self._width)

    def draw_qubit_state(self, rng: np.random.Generator) -> ComplexArray:
        vectors = self.qubit_mixture()
        cumulative = np.cumsum(np.linalg.norm(vectors.reshape(len(vectors), -1), axis=1) ** 2)
        return vectors[np.searchsorted(cumulative, rng.random() * cumulative[-1])]

    def well_populations(self) -> tuple[RealArray, float]:
        wells = in_wells(self._tensor, range(self._tensor.ndim))
        return by_well(np.einsum(wells, [*range(self._width)] * 2, [*range(self._width)]).real)
