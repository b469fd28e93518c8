"""The state vector and the density matrix as representations, whose size is known beforehand."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from kpo_backend.simulation.fock.states.dense import DensityState, PureState
from kpo_backend.simulation.fock.states.protocol import State
from kpo_backend.simulation.fock.states.representation import (
    SECONDS_PER_PRODUCT,
    SECONDS_PER_STEP,
    Representation,
)
from kpo_backend.support.arrays import ComplexArray

_SECONDS_PER_COPY = 7e-9
# The matrix products of a typical noisy Rzz.
_PRODUCTS_PER_NOISY_PAIR = 50
# Those of drawing a jump in a pair's pulse, averaged with the cheaper jumps elsewhere.
_PRODUCTS_PER_JUMP = 10


class _Dense(Representation):
    _kind: ClassVar[type[PureState] | type[DensityState]]
    # A state, its reordered copy and the result, and for a density matrix those of a series too.
    _copies: ClassVar[int]

    def start(self, levels: int, cats: ComplexArray | None) -> State:
        width = self.program.width
        return self._kind.from_qubits(
            np.full((2,) * width, 2 ** (-width / 2)) if cats is None else cats, levels
        )

    def _entries(self, levels: int) -> float:
        return math.exp(min(self.program.width * (1 + self.is_mixed) * math.log(levels), 600))

    def memory(self, levels: int) -> float:
        return 16 * (self._copies + self.waiting_states) * self._entries(levels)

    def walking_seconds(self, levels: int) -> float:
        work, entries = self.workload, self._entries(levels)
        steps = (work.singles + work.pairs) * (SECONDS_PER_STEP + entries * _SECONDS_PER_COPY)
        return steps + self._products(levels) * SECONDS_PER_PRODUCT

    @abstractmethod
    def _products(self, levels: int) -> float: ...


class StateVector(_Dense):
    """With noise it follows trajectories."""

    _kind, _copies = PureState, 3

    def _products(self, levels: int) -> float:
        work = self.workload
        products = self._entries(levels) * (work.singles * levels + work.pairs * levels**2)
        if not self.program.is_noisy:
            return products
        return 2 * products + work.paths * (_PRODUCTS_PER_JUMP * levels**6 if work.pairs else 0)


class DensityMatrix(_Dense):
    is_mixed = True
    _kind, _copies = DensityState, 6

    def _products(self, levels: int) -> float:
        single, pair = 6 * levels, 2 * levels**2
        if self.program.is_noisy:
            single, pair = 4 * levels**2, _PRODUCTS_PER_NOISY_PAIR * levels**2
        return self._entries(levels) * (self.workload.singles * single + self.workload.pairs * pair)
