"""A group's state in the kept levels, as a vector or a density matrix.

Neither is ever renormalised: what its `norm` lacks of 1 is the population that was cut. Operations return
new states, so branches can share one.
"""

import math
from functools import cached_property

import numpy as np

from kpo_backend.model.mode import well_transform
from kpo_backend.simulation.fock.processes import Process
from kpo_backend.support.arrays import ComplexArray, RealArray

Axes = tuple[int, ...]


def _leading(tensor: ComplexArray, axes: Axes) -> list[int]:
    """An order of all axes that starts with `axes`. The others stay as they lie in memory, to copy fast."""
    others = (axis for axis in range(tensor.ndim) if axis not in axes)
    return [*axes, *sorted(others, key=lambda axis: -tensor.strides[axis])]


def _restored(flat: ComplexArray, shape: tuple[int, ...], order: list[int]) -> ComplexArray:
    """A view with the original axes, of data that is stored in `order`."""
    return flat.reshape([shape[axis] for axis in order]).transpose(
        sorted(range(len(order)), key=order.__getitem__)
    )


def transformed(tensor: ComplexArray, matrix: ComplexArray, axes: Axes) -> ComplexArray:
    """`tensor` with a square `matrix` applied to its `axes`."""
    order = _leading(tensor, axes)
    return _restored(matrix @ tensor.transpose(order).reshape(len(matrix), -1), tensor.shape, order)


def in_wells(tensor: ComplexArray, axes: range) -> ComplexArray:
    """Change `axes` between levels and wells."""
    for axis in axes:
        tensor = transformed(tensor, well_transform(tensor.shape[axis]), (axis,))
    return tensor


def mixture_of(density: ComplexArray) -> ComplexArray:
    """The fewest rows v, largest first, with ρ = Σ |v⟩⟨v|."""
    weights, vectors = np.linalg.eigh(density)
    kept = np.flatnonzero(weights >= min(1e-13, weights[-1]))[::-1]
    return (vectors[:, kept] * np.sqrt(np.abs(weights[kept]))).T


def _by_well(populations: RealArray) -> tuple[RealArray, float]:
    """The population of each string of wells, and that of the qubit space."""
    width, pairs = populations.ndim, len(populations) // 2
    in_qubits = float(populations[(slice(2),) * width].sum())
    # Summing in memory order, slowest axis first, keeps every pass contiguous.
    order = _leading(populations, ())
    sums = populations.transpose(order)
    for done in range(width):
        sums = sums.reshape(2**done, pairs, -1).sum(axis=1)
    return _restored(sums, (2,) * width, order), in_qubits


class PureState:
    """Amplitudes with one axis for each oscillator."""

    def __init__(self, tensor: ComplexArray) -> None:
        self._tensor = tensor

    @classmethod
    def from_qubits(cls, cats: ComplexArray, levels: int) -> "PureState":
        """The state with the amplitudes `cats`, of shape (2,) * width, on the cat states."""
        tensor = np.zeros((levels,) * cats.ndim, complex)
        tensor[(slice(2),) * cats.ndim] = cats
        return cls(tensor)

    @cached_property
    def norm(self) -> float:
        flat = self._tensor.ravel(order="K")
        return float(np.vdot(flat, flat).real)

    def transformed(self, matrix: ComplexArray, axes: Axes) -> "PureState":
        return PureState(transformed(self._tensor, matrix, axes))

    def reduced(self, axes: Axes) -> ComplexArray:
        """The density matrix of the oscillators `axes`."""
        order = _leading(self._tensor, axes)
        rows = self._tensor.transpose(order).reshape(self._tensor.shape[0] ** len(axes), -1)
        # An operator on the same axes usually follows, and then finds them in front.
        self._tensor = _restored(rows, self._tensor.shape, order)
        return rows @ rows.conj().T

    def qubit_amplitudes(self) -> ComplexArray:
        """The part on the cat states."""
        return self._tensor[(slice(2),) * self._tensor.ndim]

    def draw_qubit_state(self, rng: np.random.Generator) -> ComplexArray:
        return self.qubit_amplitudes()

    def well_populations(self) -> tuple[RealArray, float]:
        """The probability of each string of wells, shape (2,) * width, and that of the qubit space."""
        return _by_well(np.abs(in_wells(self._tensor, range(self._tensor.ndim))) ** 2)


class DensityState:
    """A density matrix with one axis for each oscillator's ket, then one for each one's bra."""

    def __init__(self, tensor: ComplexArray) -> None:
        self._tensor = tensor
        self._width = tensor.ndim // 2

    @classmethod
    def from_qubits(cls, cats: ComplexArray, levels: int) -> "DensityState":
        tensor = np.zeros((levels,) * 2 * cats.ndim, complex)
        tensor[(slice(2),) * tensor.ndim] = np.multiply.outer(cats, cats.conj())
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
        order = _leading(self._tensor, axes + self._bras(axes))
        order = order[2 * len(axes) :] + order[: 2 * len(axes)]
        size = self._tensor.shape[0] ** len(axes)
        blocks = process.apply(self._tensor.transpose(order).reshape(-1, size, size))
        return DensityState(_restored(blocks, self._tensor.shape, order))

    def replaced(self, axis: int, vector: ComplexArray) -> "DensityState":
        """The state with one oscillator discarded and prepared in `vector`."""
        places = (axis, axis + self._width)
        others = np.trace(self._tensor, axis1=places[0], axis2=places[1])
        return DensityState(
            np.moveaxis(np.multiply.outer(np.outer(vector, vector.conj()), others), (0, 1), places)
        )

    def reduced(self, axes: Axes) -> ComplexArray:
        bras = [axis + self._width * (axis in axes) for axis in range(self._width)]
        kept = np.einsum(self._tensor, [*range(self._width), *bras], [*axes, *self._bras(axes)])
        return kept.reshape(math.isqrt(kept.size), -1)

    def qubit_mixture(self) -> ComplexArray:
        """The part on the cat states, as the vectors (count, 2, …, 2) that it is a mixture of."""
        block = self._tensor[(slice(2),) * self._tensor.ndim].reshape(2**self._width, -1)
        return mixture_of(block).reshape(-1, *[2] * self._width)

    def draw_qubit_state(self, rng: np.random.Generator) -> ComplexArray:
        vectors = self.qubit_mixture()
        cumulative = np.cumsum(np.linalg.norm(vectors.reshape(len(vectors), -1), axis=1) ** 2)
        return vectors[np.searchsorted(cumulative, rng.random() * cumulative[-1])]

    def well_populations(self) -> tuple[RealArray, float]:
        wells = in_wells(self._tensor, range(self._tensor.ndim))
        return _by_well(np.einsum(wells, [*range(self._width)] * 2, [*range(self._width)]).real)


State = PureState | DensityState
