"""What every representation of a group's state provides. The interpreter knows nothing else of it.

A state is never renormalised: what its `norm` lacks of 1 is the population that was cut, which an `Overflow`
carries on. Operations return new objects, so branches can share one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Protocol, Self

import numpy as np

from kpo_backend.model.mode import well_transform
from kpo_backend.simulation.distribution import Reading, Readout
from kpo_backend.simulation.fock.processes import Process
from kpo_backend.support.arrays import ComplexArray, RealArray

# Oscillators in the order that an operator takes them, which need not be ascending.
Axes = tuple[int, ...]


class Overflow(Protocol):
    """The population that a state has lost.

    If it `shares_jumps`, shots that jump take their part of it along. Otherwise it stays with the others.
    """

    shares_jumps: ClassVar[bool]

    @property
    def weight(self) -> float: ...

    def rescaled(self, factor: float) -> Self: ...

    def after(self, process: Process, axes: Axes, rng: np.random.Generator) -> Self:
        """It goes through the gate that `process` is meant to be."""

    def well_chances(self, axis: int) -> RealArray:
        """The population in each well of one oscillator."""

    def measured(self, axis: int, well: int, chance: float, rng: np.random.Generator) -> Self | None:
        """What remains once `well`, whose probability in the whole branch was `chance`, has been found."""

    def reset(self, axis: int, rng: np.random.Generator) -> Self: ...


class State(ABC):
    """Measurements and jumps are made of `reduced`, for their chances, and `transformed`."""

    @property
    @abstractmethod
    def norm(self) -> float: ...

    @property
    def largest_bond(self) -> int:
        """The largest that it has had, or 0 if it has no bonds."""
        return 0

    @property
    def capped_error(self) -> float:
        """A bound on the weight that `max_bond` has cost it, which can be more than its norm has lost."""
        return 0.0

    @abstractmethod
    def transformed(self, matrix: ComplexArray, axes: Axes) -> "State":
        """The state after any square `matrix` has acted on the oscillators `axes`."""

    def evolved(self, process: Process, axes: Axes) -> "State | None":
        """The state after `process`, or None if it cannot hold that mixture and has to jump."""
        return self.transformed(process.no_jump, axes) if process.is_coherent else None

    def replaced(self, axis: int, vector: ComplexArray) -> "State | None":
        """With one oscillator discarded and prepared in `vector`, or None if it cannot hold that mixture."""
        return None

    @abstractmethod
    def reduced(self, axes: Axes) -> ComplexArray:
        """The density matrix of the oscillators `axes`."""

    def jump_chances(self, process: Process, axes: Axes) -> RealArray:
        """For each part of `process`, the probability that its first jump falls there."""
        return process.jump_chances(self.reduced(axes))

    def snapshot(self, cut: Overflow | None, axes: Axes) -> ComplexArray:
        """The density matrix of the oscillators `axes` that a user is shown."""
        return self.reduced(axes)

    @abstractmethod
    def with_losses(
        self, cut: Overflow | None, axes: Axes, shots: int | None, rng: np.random.Generator
    ) -> Overflow | None:
        """`cut` with the population that has just been lost on `axes`, for a path of so many `shots`."""

    @abstractmethod
    def read_out(
        self, cut: Overflow | None, reading: Reading, shots: int | None, rng: np.random.Generator
    ) -> tuple[Readout, float]:
        """The classical bits of the state and `cut` together, and their population in the qubit space."""

    @abstractmethod
    def qubit_part(self) -> Callable[[], ComplexArray]:
        """What gives the part on the cat states, as the vectors (count, 2, …, 2) that it is a mixture of.

        It holds little memory until it is called.
        """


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


def mixture_of(density: ComplexArray) -> ComplexArray:
    """The fewest rows v, largest first, with ρ = Σ |v⟩⟨v|."""
    weights, vectors = np.linalg.eigh(density)
    kept = np.flatnonzero(weights >= min(1e-13, weights[-1]))[::-1]
    return (vectors[:, kept] * np.sqrt(np.abs(weights[kept]))).T


def by_well(populations: RealArray) -> tuple[RealArray, float]:
    """The population of each string of wells, and that of the qubit space."""
    width, pairs = populations.ndim, len(populations) // 2
    in_qubits = float(populations[(slice(2),) * width].sum())
    # Summing in memory order, slowest axis first, keeps every pass contiguous.
    order = leading(populations, ())
    sums = populations.transpose(order)
    for done in range(width):
        sums = sums.reshape(2**done, pairs, -1).sum(axis=1)
    return restored(sums, (2,) * width, order), in_qubits
