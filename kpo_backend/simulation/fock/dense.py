"""A group's state with every sector: as a vector, or as a density matrix."""

import math
from functools import lru_cache

import numpy as np

from kpo_backend.model.mode import well_transform
from kpo_backend.simulation.fock.processes import Axes, Process, mixture_of
from kpo_backend.simulation.fock.state import (
    ListedState,
    leading,
    remembered,
    restored,
    row_weights,
)
from kpo_backend.support.arrays import ComplexArray, RealArray

# The most that a state has whose steps are remembered.
SHARED_AMPLITUDES = 2**16


class WholeState(ListedState):
    """Amplitudes with one axis for each oscillator. While they are few, that is the quickest layout."""

    def __init__(self, tensor: ComplexArray) -> None:
        self._tensor = tensor

    @classmethod
    def from_qubits(cls, cats: ComplexArray, levels: int) -> "WholeState":
        """The state with the amplitudes `cats` on the first levels, which are usually the two cats."""
        tensor = np.zeros((levels,) * cats.ndim, complex)
        tensor[(slice(len(cats)),) * cats.ndim] = cats
        return cls(tensor)

    def evolved(self, process: Process, axes: Axes) -> "WholeState":
        tensor, overflow = self._tensor, 0.0
        for factor, own in process.factors(axes):
            order = leading(tensor, own)
            rows = tensor.transpose(order).reshape(len(factor.overflow), -1)
            overflow += float(factor.overflow @ row_weights(rows))
            rows = factor.no_jump @ rows
            tensor = restored(rows, tensor.shape, order)
        after = type(self)(tensor)
        after.chance, after.overflow = float(np.vdot(rows, rows).real), overflow
        rows *= 1 / math.sqrt(after.chance or 1)
        return after

    def reduced(self, axes: Axes) -> ComplexArray:
        rows = self._rows(axes)
        return rows @ rows.conj().T

    def mixture(self, axes: Axes) -> ComplexArray:
        return self._rows(axes).T if self._tensor.ndim < 2 * len(axes) else super().mixture(axes)

    def _rows(self, axes: Axes) -> ComplexArray:
        order = leading(self._tensor, axes)
        rows = self._tensor.transpose(order).reshape(self._tensor.shape[0] ** len(axes), -1)
        # An operator on the same axes usually follows, and then finds them in front.
        self._tensor = restored(rows, self._tensor.shape, order)
        return rows

    def qubit_mixture(self) -> ComplexArray:
        return self._tensor[(slice(2),) * self._tensor.ndim][None]

    def well_populations(self) -> tuple[RealArray, float]:
        # Each product changes the first axis and makes it the last, so nothing is copied in between.
        order, levels = leading(self._tensor, ()), len(self._tensor)
        wells, change = self._tensor.transpose(order), well_transform(levels).astype(complex)
        for _ in order:
            wells = wells.reshape(levels, -1).T @ change
        return _by_well(restored(wells.real**2 + wells.imag**2, self._tensor.shape, order))


class SharedState(WholeState):
    """One that remembers its steps, since an observable's bases are measured after the same pulses."""

    @classmethod
    @lru_cache(maxsize=4)
    def zero(cls, width: int, levels: int) -> WholeState:
        return cls.from_qubits(np.full((2,) * width, 2 ** (-width / 2)), levels)

    @remembered
    def evolved(self, process: Process, axes: Axes) -> WholeState:
        return super().evolved(process, axes)


class DensityState(ListedState):
    """A density matrix with one axis for each oscillator's ket, then one for each one's bra."""

    def __init__(self, tensor: ComplexArray) -> None:
        self._tensor = tensor
        self._width = tensor.ndim // 2

    @classmethod
    def from_mixture(cls, rows: ComplexArray, levels: int) -> "DensityState":
        """Σ |v⟩⟨v| over the `rows`, which hold amplitudes on the first levels."""
        tensor = np.zeros((levels,) * 2 * (rows.ndim - 1), complex)
        tensor[(slice(rows.shape[1]),) * tensor.ndim] = np.tensordot(rows, rows.conj(), (0, 0))
        return cls(tensor)

    def _bras(self, axes: Axes) -> Axes:
        return tuple(axis + self._width for axis in axes)

    def evolved(self, process: Process, axes: Axes) -> "DensityState":
        tensor, overflow = self._tensor, 0.0
        for factor, own in process.factors(axes):
            populations = np.einsum(tensor, [*range(self._width)] * 2, own).real
            overflow += float(factor.overflow @ populations.ravel())
            order = leading(tensor, own + self._bras(own))
            order = order[2 * len(own) :] + order[: 2 * len(own)]
            blocks = factor.apply(tensor.transpose(order).reshape(-1, populations.size, populations.size))
            tensor = restored(blocks, tensor.shape, order)
        after = DensityState(tensor)
        after.overflow = overflow
        tensor *= 1 / (np.einsum(tensor, [*range(self._width)] * 2, []).real or 1)
        return after

    def replaced(self, axis: int, vector: ComplexArray) -> "DensityState":
        """With one oscillator discarded, and prepared in `vector`."""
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

    def well_populations(self) -> tuple[RealArray, float]:
        levels, tensor = len(self._tensor), self._tensor
        wells = well_transform(levels)
        reader = (wells[:, :, None] * wells[:, None]).astype(complex)
        # Each oscillator that is read leaves a smaller tensor for the next.
        for left in range(self._width, 0, -1):
            tensor = np.tensordot(tensor, reader, ((0, left), (1, 2)))
        return _by_well(tensor.real)


def _by_well(populations: RealArray) -> tuple[RealArray, float]:
    """The population of each string of wells, and that of the qubit space."""
    width, pairs = populations.ndim, len(populations) // 2
    in_qubits = float(populations[(slice(2),) * width].sum())
    # Summing in memory order, slowest axis first, keeps every pass contiguous.
    order = leading(populations, ())
    sums = populations.transpose(order)
    for done in range(width):
        sums = sums.reshape(2**done, pairs, -1).sum(axis=1)
    return restored(sums, (2,) * width, order), in_qubits
