"""A group's state in the kept levels, as a vector or a density matrix."""

import math
from functools import cached_property

import numpy as np

from kpo_backend.simulation.fock.processes import Process
from kpo_backend.simulation.fock.states.overflow import ListedState
from kpo_backend.simulation.fock.states.protocol import Axes
from kpo_backend.simulation.fock.states.tensors import (
    by_well,
    in_wells,
    leading,
    mixture_of,
    restored,
    transformed,
)
from kpo_backend.support.arrays import ComplexArray, RealArray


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
