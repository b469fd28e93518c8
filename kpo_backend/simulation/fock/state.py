"""What every representation of a group's state provides. The interpreter knows nothing else of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from threading import Lock
from typing import ClassVar, TypeVar

import numpy as np
from cachetools import LRUCache, cached

from kpo_backend.model.mode import well_transform
from kpo_backend.simulation.distribution import Reading, Readout, read_out
from kpo_backend.simulation.fock.processes import Axes, Process, mixture_of
from kpo_backend.support.arrays import ComplexArray, RealArray

Result = TypeVar("Result")


class State(ABC):
    """A state of norm 1. Operations return new objects, so branches can share one.

    Of the process that made it, `chance` is the probability that it made no jump, and `overflow` the
    population that it would have lifted beyond the kept levels. The other numbers cover its whole history:
    `dropped` is the weight that it has given up to stay small, and `error` what staying small has done to
    its outcomes, as an estimated total variation.
    """

    # Whether `read_out` takes the `last_steps` of its reading.
    reads_last_steps: ClassVar[bool] = False
    # The weight that rounding leaves uncertain.
    precision: ClassVar[float] = 1e-14
    chance = 1.0
    overflow = 0.0
    dropped = 0.0
    error = 0.0
    largest_bond = 0

    @abstractmethod
    def evolved(self, process: Process, axes: Axes) -> "State":
        """The state after `process` on the oscillators `axes`. A pure one has made no jump."""

    def shared_by(self, share: float) -> "State":
        """The same state on a path of this probability or number of shots, which may need less accuracy."""
        return self

    @abstractmethod
    def reduced(self, axes: Axes) -> ComplexArray:
        """The density matrix of the oscillators `axes`."""

    def mixture(self, axes: Axes) -> ComplexArray:
        """Few rows v whose Σ |v⟩⟨v| is that density matrix."""
        return mixture_of(self.reduced(axes), self.precision)

    @abstractmethod
    def read_out(self, reading: Reading) -> tuple[Readout, float]:
        """The classical bits, and the population of the qubit space."""

    @abstractmethod
    def qubit_part(self) -> Callable[[], ComplexArray]:
        """What gives the part on the cat states, as the vectors (count, 2, …, 2) that it is a mixture of.

        It holds little memory until it is called.
        """


class ListedState(State):
    """A state of so few oscillators that every string of qubits or wells can be listed."""

    @abstractmethod
    def qubit_mixture(self) -> ComplexArray:
        """The part on the cat states, as the vectors (count, 2, …, 2) that it is a mixture of."""

    @abstractmethod
    def well_populations(self) -> tuple[RealArray, float]:
        """The probability of each string of wells, shape (2,) * width, and that of the qubit space."""

    def qubit_part(self) -> Callable[[], ComplexArray]:
        return partial(np.asarray, self.qubit_mixture().copy())

    def read_out(self, reading: Reading) -> tuple[Readout, float]:
        wells, in_qubits = self.well_populations()
        return read_out(wells, reading), in_qubits


def remembered(step: Callable[..., Result]) -> Callable[..., Result]:
    """Remember the last results of a function of a state, a process and its oscillators."""

    def key(state: object, process: Process, axes: Axes) -> Hashable:
        return state, *((factor.parts, own) for factor, own in process.factors(axes))

    return cached(LRUCache(64), key=key, lock=Lock())(step)


def leading(tensor: ComplexArray, axes: Axes) -> list[int]:
    """An order of all axes that starts with `axes`. The others stay as they lie in memory, to copy fast."""
    others = (axis for axis in range(tensor.ndim) if axis not in axes)
    return [*axes, *sorted(others, key=lambda axis: -tensor.strides[axis])]


def restored(flat: ComplexArray, shape: tuple[int, ...], order: list[int]) -> ComplexArray:
    """A view with the original axes, of data that is stored in `order`."""
    return flat.reshape([shape[axis] for axis in order]).transpose(
        sorted(range(len(order)), key=order.__getitem__)
    )


def transformed(tensor: ComplexArray, matrix: ComplexArray, axes: Axes) -> ComplexArray:
    """`tensor` with a square `matrix` applied to its `axes`."""
    order = leading(tensor, axes)
    return restored(matrix @ tensor.transpose(order).reshape(len(matrix), -1), tensor.shape, order)


def in_wells(tensor: ComplexArray, axes: range) -> ComplexArray:
    """Change `axes` between levels and wells."""
    for axis in axes:
        tensor = transformed(tensor, well_transform(tensor.shape[axis]), (axis,))
    return tensor


def row_weights(rows: ComplexArray) -> RealArray:
    """The squared norm of each row."""
    parts = np.ascontiguousarray(rows).view(float)
    return np.einsum("ij,ij->i", parts, parts)
