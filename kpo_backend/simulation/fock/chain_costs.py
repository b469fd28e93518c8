"""What a matrix product state drops, and what it is expected to cost by a forecast of its bonds."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kpo_backend.model.mode import PAULIS
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.schedule.control_flow import Body, instructions_in
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Measure, Play, Reset
from kpo_backend.simulation.fock.chain import (
    FINEST_GRAM_CUT,
    Chain,
    Layout,
    Limits,
    home_sites,
    in_chain_order,
    split_bytes,
    split_seconds,
)
from kpo_backend.simulation.fock.chain_state import NarrowState, WideState, member_count
from kpo_backend.simulation.fock.state import Axes, State
from kpo_backend.simulation.fock.workload import CUT_RATIO_PER_LEVEL, SECONDS_PER_PRODUCT, Representation
from kpo_backend.simulation.limits import memory_budget
from kpo_backend.simulation.waits import FinalMeasure
from kpo_backend.support.arrays import ComplexArray, RealArray

# Past this bond the run would no longer be cheap, and each further gate is taken to raise it by a factor.
_LARGEST_PROBED = 40
_GROWTH = 1.6
# The leakage of pairs that reach over each other is independent, which takes a larger bond.
_DISTANT_STRENGTH = 4
# Where more pulses than this cross one bond, their leakage can make a run a hundred times its forecast.
_MOST_FORECAST_CROSSINGS = 20
_CUT = 1e-7
_HUGE = 1e9
_COLLAPSES = ("Measure", "Reset")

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


class _Step(NamedTuple):
    kind: str | None
    axes: Axes
    angle: float | None = None
    flips: tuple[int, ...] = ()


class Forecast(NamedTuple):
    """The site of each split, and three tables (splits, 3) on the bonds left of it, at it and right of it.

    They hold the size between ideal qubits, the pulses that have crossed, and the sum of their squared angles
    up to 1 each, since that is how their leakage grows.
    """

    sites: RealArray
    qubit_bonds: RealArray
    crossings: RealArray
    strengths: RealArray

    @property
    def coherent_splits(self) -> int:
        """The sum over the bonds of their splits squared: how far dropped weights could add up."""
        return sum(count**2 for count in Counter(self.sites.tolist()).values())


def forecast(items: Iterable[Instruction], homes: tuple[int, ...]) -> Forecast:
    """Every branch counts as taken, and every measurement has its likelier outcome."""
    return _forecast(tuple(_steps(items)), homes)


def _steps(items: Iterable[Instruction]) -> Iterator[_Step]:
    for item in items:
        if isinstance(item, Play):
            yield _Step(item.pulse.gate, item.oscillators, item.pulse.angle, item.flips())
        elif isinstance(item, Flip | Measure | Reset) and not isinstance(item, FinalMeasure):
            yield _Step(type(item).__name__, item.oscillators)


@lru_cache(maxsize=4)
def _forecast(steps: tuple[_Step, ...], homes: tuple[int, ...]) -> Forecast:
    layout = Layout(homes)
    zero = np.array([1, 0], complex).reshape(1, 2, 1)
    chain: Chain | None = Chain([zero] * len(homes), layout, Limits(_CUT))
    bonds, crossings, strengths = ([start] * (len(homes) + 1) for start in (1.0, 0.0, 0.0))
    rows = []
    for step in steps:
        if chain is not None:
            chain.apply(_matrix(step, chain), step.axes, is_unitary=step.kind not in _COLLAPSES)
        if len(step.axes) == 1:
            continue
        swaps, layout = layout.gathered(step.axes)
        first, second = sorted(homes[axis] for axis in step.axes)
        strength = 1 if step.angle is None else min(step.angle**2, 1)
        strength *= _DISTANT_STRENGTH if second - first > 1 else 1
        for bond in range(first + 1, second + 1):
            crossings[bond] += 1
            strengths[bond] += strength
            bonds[bond] = min(_GROWTH * bonds[bond], 2.0 ** min(bond, len(homes) - bond, 60), _HUGE)
        sites = [*swaps, min(map(layout.site, step.axes))]
        for site in sites if chain is not None else ():
            for bond in range(site, min(site + 3, len(homes))):
                bonds[bond] = len(chain.tensors[bond])  # type: ignore[union-attr]
        rows += [[at, *bonds[at : at + 3], *crossings[at : at + 3], *strengths[at : at + 3]] for at in sites]
        if chain is not None and chain.largest_bond > _LARGEST_PROBED:
            chain = None
    table = np.array(rows, float).reshape(-1, 10)
    return Forecast(table[:, 0], *np.hsplit(table[:, 1:], 3))


def _matrix(step: _Step, chain: Chain) -> ComplexArray:
    """The step between the wells, in the circuit's frame."""
    if step.kind == "Flip":
        return PAULIS["X"]
    if step.kind in _COLLAPSES:
        chances = chain.reduced(step.axes).diagonal().real
        well = int(chances.argmax())
        matrix = np.zeros((2, 2), complex)
        matrix[well if step.kind == "Measure" else 0, well] = 1 / math.sqrt(chances[well])
        return matrix
    return _gate(step.kind, step.angle, step.flips, len(step.axes))


@lru_cache(maxsize=256)
def _gate(name: str | None, angle: float | None, flips: tuple[int, ...], width: int) -> ComplexArray:
    """A pulse that names no gate may do anything, as the Fourier transform does."""
    if name is None:
        return np.fft.fft(np.eye(2**width), norm="ortho")
    return gate_named(name).unitary(angle, flips)


class MatrixProduct(Representation):
    has_bonds = True

    @cached_property
    def _homes(self) -> tuple[int, ...]:
        return home_sites(self.timeline)

    @cached_property
    def body(self) -> Body:
        if self.timeline.width <= _NARROW:
            return self.timeline.body
        return in_chain_order(self.timeline.body, self._homes)

    @cached_property
    def _forecast(self) -> Forecast:
        return forecast(instructions_in(self.body), self._homes)

    @property
    def is_deep(self) -> bool:
        return bool(self._forecast.crossings.max(initial=0) > _MOST_FORECAST_CROSSINGS)

    def start(self, levels: int, cats: ComplexArray | None) -> State:
        seconds = max(_LONGEST_SECONDS, _MOST_OVERRUN * self.walking_seconds(levels)) / self._repeats
        limits = Limits(
            self.cut(levels),
            self.options.max_bond,
            memory_budget(),
            self._copies,
            seconds if self.options.representation is None else math.inf,
        )
        kind = NarrowState if self.timeline.width <= _NARROW else WideState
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
        is_check = options.representation and self.timeline.width <= _NARROW and not self.timeline.is_noisy
        yield from ((cut, _PATIENT_SECONDS if is_check else _QUICK_SECONDS) for cut in _FINER_CUTS)
        if options.tolerance is not None:
            wanted = (options.tolerance / _DISTANCE_PER_AMPLITUDE) ** 2 / max(len(self._forecast.sites), 1)
            yield from ((max(wanted, FINEST_GRAM_CUT) * 10**step, _PATIENT_SECONDS) for step in range(5))

    def bonds(self, levels: int, cut: float) -> RealArray:
        """Those expected left of each split, at it and right of it. Leakage adds to the qubits' own."""
        sites, qubit_bonds, crossings, strengths = self._forecast
        places = sites[:, None] + np.arange(3)
        sides = np.minimum(np.minimum(places, self.timeline.width - places), 2 * crossings - 1)
        most = np.minimum(float(levels) ** np.clip(sides, 0, 12), self.options.max_bond or math.inf)
        # A fit to GHZ states, Ising layers and random circuits, good to about a factor of 1.5.
        decades = max(-math.log10(cut) - 4, 1)
        expected = 0.6 * qubit_bonds**0.85 * strengths**0.25 * levels**0.5 * decades**0.75
        return np.minimum(np.maximum(expected, qubit_bonds) if cut > 1e-20 else most, most)

    @cached_property
    def _repeats(self) -> float:
        """How many paths go through a split, on average."""
        pairs = sum(isinstance(item, Play) and item.pulse.width == 2 for item in self.timeline.instructions())
        return max(self.workload.pairs / max(pairs, 1), 1.0)

    def _splitting_seconds(self, levels: int, cut: float) -> float:
        left, bond, right = self.bonds(levels, cut).T
        return self._repeats * float(split_seconds(left, right, bond, levels).sum())

    @property
    def _copies(self) -> float:
        """An exact run keeps the end of every wide path, to draw the shots from."""
        ends = 0 if self.sampled or self.timeline.width <= _NARROW else self.workload.paths
        return _COPIES + self.waiting_states + ends

    def memory(self, levels: int) -> float:
        left, bond, right = self.bonds(levels, self.cut(levels)).T
        largest = np.ones(self.timeline.width + 1)
        np.maximum.at(largest, self._forecast.sites.astype(int) + 1, bond)
        state = 16 * levels * float(largest[1:] @ largest[:-1])
        return self._copies * state + split_bytes(left, right, levels).max(initial=0)

    def walking_seconds(self, levels: int) -> float:
        work, cut = self.workload, self.cut(levels)
        step = _SECONDS_PER_NOISY_STEP if self.timeline.is_noisy else _SECONDS_PER_STEP
        seconds = self._splitting_seconds(levels, cut) + (work.singles + work.pairs) * step
        seconds += work.paths * self.timeline.width * _SECONDS_PER_READ
        if self.timeline.width > _NARROW:
            # The members of the cut population start halfway, on average.
            members = member_count(self.options.shots / work.paths if self.sampled else None)
            seconds += members * (work.pairs + work.paths * self.timeline.width) * _SECONDS_PER_READ / 2
        if self.timeline.is_noisy and work.pairs:
            seconds += work.paths * 20 * levels**6 * SECONDS_PER_PRODUCT
        return seconds
