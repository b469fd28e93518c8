"""A chain as a `State`."""

from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from kpo_backend.simulation.distribution import Reading, Readout
from kpo_backend.simulation.fock.matrix_product.chain import Chain
from kpo_backend.simulation.fock.matrix_product.overflow import ChainOverflow, with_losses
from kpo_backend.simulation.fock.matrix_product.readout import ChainReadout, Wells
from kpo_backend.simulation.fock.processes import Process
from kpo_backend.simulation.fock.states.overflow import ListedState
from kpo_backend.simulation.fock.states.protocol import Axes, Overflow, State
from kpo_backend.support.arrays import ComplexArray, RealArray


class _ChainState(State):
    """The weight that a split drops is missing from the norm, like that which left the kept levels."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain

    @property
    def norm(self) -> float:
        return self._chain.norm

    @property
    def largest_bond(self) -> int:
        return self._chain.largest_bond

    @property
    def capped_error(self) -> float:
        return self._chain.capped_error

    def transformed(self, matrix: ComplexArray, axes: Axes) -> Self:
        return type(self)(self._chain.transformed(matrix, axes))

    def reduced(self, axes: Axes) -> ComplexArray:
        return self._chain.reduced(axes)

    def jump_chances(self, process: Process, axes: Axes) -> RealArray:
        if len(axes) == 1:
            return super().jump_chances(process, axes)
        return process.jump_chances_of_columns(self._chain.columns(axes))


class NarrowState(_ChainState, ListedState):
    """Of so few oscillators that it is read, and carries its cut population, just as a state vector does."""

    def qubit_mixture(self) -> ComplexArray:
        return self._chain.qubit_part().mixture()

    def well_populations(self) -> tuple[RealArray, float]:
        chain = self._chain
        return Wells(chain).populations(range(len(chain.tensors))), chain.qubit_part().norm()


class WideState(_ChainState):
    def snapshot(self, cut: Overflow | None, axes: Axes) -> ComplexArray:
        """Its trace lacks only what these oscillators have lost.

        What all the others have lost grows with the width, and would pass for leakage and missing photons.
        """
        density = self.reduced(axes)
        if cut is None or self.norm < 1e-100:
            return density
        assert isinstance(cut, ChainOverflow)
        return density * float(cut.survivals[list(axes)].prod() / self.norm)

    def qubit_part(self) -> Callable[[], ComplexArray]:
        return self._chain.qubit_part(detached=True).mixture

    def with_losses(
        self, cut: Overflow | None, axes: Axes, shots: int | None, rng: np.random.Generator
    ) -> Overflow | None:
        assert cut is None or isinstance(cut, ChainOverflow)
        return with_losses(cut, self._chain, axes, shots, rng)

    def read_out(
        self, cut: Overflow | None, reading: Reading, shots: int | None, rng: np.random.Generator
    ) -> tuple[Readout, float]:
        parts: list[tuple[float, Callable[[], Chain]]] = [(self.norm, self._chain.copy)]
        in_qubits = self._chain.qubit_part().norm()
        if cut is not None:
            assert isinstance(cut, ChainOverflow)
            count = len(cut.members)
            parts += [(cut.weight / count, partial(cut.chain, index)) for index in range(count)]
            in_qubits += cut.returned
        return ChainReadout(parts, reading), in_qubits
