"""The matrix product state as a representation: what it drops, and what it is expected to cost."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from kpo_backend.pulses.schedule.control_flow import Body
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.fock.matrix_product.bonds import Forecast, forecast
from kpo_backend.simulation.fock.matrix_product.chain import Chain
from kpo_backend.simulation.fock.matrix_product.layout import Layout, home_sites, in_chain_order
from kpo_backend.simulation.fock.matrix_product.limits import Limits, split_bytes, split_seconds
from kpo_backend.simulation.fock.matrix_product.overflow import member_count
from kpo_backend.simulation.fock.matrix_product.splitting import FINEST_GRAM_CUT
from kpo_backend.simulation.fock.matrix_product.state import NarrowState, WideState
from kpo_backend.simulation.fock.states.protocol import State
from kpo_backend.simulation.fock.states.representation import (
    CUT_RATIO_PER_LEVEL,
    SECONDS_PER_PRODUCT,
    Representation,
)
from kpo_backend.simulation.options import memory_budget
from kpo_backend.simulation.program import instructions_of
from kpo_backend.support.arrays import ComplexArray, RealArray

# Up to here a state vector could be had too, and the two agree to rounding if nothing is dropped.
_NARROW = 9
# A split drops a few per cent of what a pulse usually loses beyond the kept levels.
_USUAL_LEVELS, _USUAL_CUT = 8, 1e-6
# The most that all splits may drop, even if what each bond loses adds up in amplitude.
_COHERENT_ERROR = 1e-3
# Finer cuts are taken if the run stays this quick. The first drops only rounding errors.
_FINER_CUTS, _QUICK_SECONDS = (1e-26, 1e-12, 1e-9), 1.0
# For a tolerance, or a chain that was asked for where a state vector could check it.
_PATIENT_SECONDS = 20.0
# Dropping the weight w has been seen to move a distribution by up to this times √w.
_DISTANCE_PER_AMPLITUDE = 0.2
# The state, and the qubit parts that its cut population holds on to.
_COPIES = 6
# A run that nobody insisted on is given up after this long, or this many times its estimate.
_LONGEST_SECONDS, _MOST_OVERRUN = 600.0, 5.0
_SECONDS_PER_STEP = 8e-5
_SECONDS_PER_NOISY_STEP = 1.2e-4
_SECONDS_PER_READ = 1e-4


class MatrixProduct(Representation):
    has_bonds = True

    @cached_property
    def _homes(self) -> tuple[int, ...]:
        return home_sites(self.program)

    @cached_property
    def body(self) -> Body:
        if self.program.width <= _NARROW:
            return self.program.body
        return in_chain_order(self.program.body, self._homes)

    @cached_property
    def _forecast(self) -> Forecast:
        return forecast(instructions_of(self.body), self._homes)

    def start(self, levels: int, cats: ComplexArray | None) -> State:
        seconds = max(_LONGEST_SECONDS, _MOST_OVERRUN * self.walking_seconds(levels)) / self._repeats
        limits = Limits(
            self.cut(levels),
            self.options.max_bond,
            memory_budget(),
            self._copies,
            seconds if self.options.representation is None else math.inf,
        )
        kind = NarrowState if self.program.width <= _NARROW else WideState
        return kind(Chain.from_qubits(cats, levels, Layout(self._homes), limits))

    def cut(self, levels: int) -> float:
        """The fraction of the weight that each split may drop."""
        goal = min(self.options.tolerance or _COHERENT_ERROR, _COHERENT_ERROR) / 4
        usual = _USUAL_CUT * CUT_RATIO_PER_LEVEL ** (levels - _USUAL_LEVELS)
        coarsest = min(usual, goal / max(self._forecast.coherent_splits, 1))
        finer = sorted(self._finer_cuts())
        affordable = (cut for cut, patience in finer if self._splitting_seconds(levels, cut) <= patience)
        return min(next(affordable, coarsest), coarsest)

    def _finer_cuts(self) -> Iterator[tuple[float, float]]:
        """Each with the seconds that it is worth, since what is dropped is also missed in amplitude."""
        options = self.options
        is_check = options.representation and self.program.width <= _NARROW and not self.program.is_noisy
        yield from ((cut, _PATIENT_SECONDS if is_check else _QUICK_SECONDS) for cut in _FINER_CUTS)
        if options.tolerance is not None:
            wanted = (options.tolerance / _DISTANCE_PER_AMPLITUDE) ** 2 / max(len(self._forecast.sites), 1)
            yield from ((max(wanted, FINEST_GRAM_CUT) * 10**step, _PATIENT_SECONDS) for step in range(5))

    def bonds(self, levels: int, cut: float) -> RealArray:
        """Those expected left of each split, at it and right of it. Leakage adds to the qubits' own."""
        sites, qubit_bonds, crossings, strengths = self._forecast
        places = sites[:, None] + np.arange(3)
        sides = np.minimum(np.minimum(places, self.program.width - places), 2 * crossings - 1)
        most = np.minimum(float(levels) ** np.clip(sides, 0, 12), self.options.max_bond or math.inf)
        # A fit to GHZ states, Ising layers and random circuits, good to about a factor of 1.5.
        decades = max(-math.log10(cut) - 4, 1)
        expected = 0.6 * qubit_bonds**0.85 * strengths**0.25 * levels**0.5 * decades**0.75
        return np.minimum(np.maximum(expected, qubit_bonds) if cut > 1e-20 else most, most)

    @cached_property
    def _repeats(self) -> float:
        """How many paths go through a split, on average."""
        pairs = sum(isinstance(item, Play) and item.pulse.width == 2 for item in self.program.instructions())
        return max(self.workload.pairs / max(pairs, 1), 1.0)

    def _splitting_seconds(self, levels: int, cut: float) -> float:
        left, bond, right = self.bonds(levels, cut).T
        return self._repeats * float(split_seconds(left, right, bond, levels).sum())

    @property
    def _copies(self) -> float:
        """An exact run keeps the end of every wide path, to draw the shots from."""
        ends = 0 if self.sampled or self.program.width <= _NARROW else self.workload.paths
        return _COPIES + self.waiting_states + ends

    def memory(self, levels: int) -> float:
        left, bond, right = self.bonds(levels, self.cut(levels)).T
        largest = np.ones(self.program.width + 1)
        np.maximum.at(largest, self._forecast.sites.astype(int) + 1, bond)
        state = 16 * levels * float(largest[1:] @ largest[:-1])
        return self._copies * state + split_bytes(left, right, levels).max(initial=0)

    def walking_seconds(self, levels: int) -> float:
        work, cut = self.workload, self.cut(levels)
        step = _SECONDS_PER_NOISY_STEP if self.program.is_noisy else _SECONDS_PER_STEP
        seconds = self._splitting_seconds(levels, cut) + (work.singles + work.pairs) * step
        seconds += work.paths * self.program.width * _SECONDS_PER_READ
        if self.program.width > _NARROW:
            # The members of the cut population start halfway, on average.
            members = member_count(self.options.shots / work.paths if self.sampled else None)
            seconds += members * (work.pairs + work.paths * self.program.width) * _SECONDS_PER_READ / 2
        if self.program.is_noisy and work.pairs:
            seconds += work.paths * 20 * levels**6 * SECONDS_PER_PRODUCT
        return seconds
