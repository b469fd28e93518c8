"""The plan of a matrix product state, whose cost is forecast from a run with ideal gates."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self, cast

import numpy as np

from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.errors import ResourceError
from kpo_backend.pulses.schedule.control_flow import Body, instructions_in
from kpo_backend.pulses.schedule.instructions import Play, Segment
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
from kpo_backend.simulation.fock.chain_state import ERROR_PER_LEAK_AMPLITUDE, ChainState
from kpo_backend.simulation.fock.interpreter import Snapshot, Walker
from kpo_backend.simulation.fock.operators import IdealOperators
from kpo_backend.simulation.fock.plans import SECONDS_PER_STEP, WHOLE_SECONDS, Plan
from kpo_backend.simulation.fock.state import State
from kpo_backend.simulation.fock.workload import Workload
from kpo_backend.simulation.limits import memory_budget
from kpo_backend.simulation.options import RunOptions
from kpo_backend.simulation.timeline import PostSelection, Timeline
from kpo_backend.support.arrays import ComplexArray, RealArray

# The ideal gates are followed up to this bond. Leakage would make a larger one far too slow.
_LARGEST_PROBED = 48
_FINEST_CUT, _COARSEST_CUT = 1e-26, 1e-5


def _ideal_run(
    timeline: Timeline, body: Body, homes: tuple[int, ...], cut: float, max_bond: int | None = None
) -> tuple[list[int], float | None]:
    """One shot on a chain with ideal gates, in which every branch counts as taken.

    Returns the bond of each split, and the chain's `in_step`. That is None if it grew too large to go on.
    """
    items = tuple(item for item in instructions_in(body) if not isinstance(item, Snapshot | PostSelection))
    limits = Limits(cut, max_bond, split_bytes(_LARGEST_PROBED, _LARGEST_PROBED, 2), copies=0)
    chain = Chain.from_qubits(None, 2, Layout(homes), limits)
    bonds: list[int] = []
    chain.splits = bonds
    walker = Walker(IdealOperators(timeline, Numerics(2)), True, np.random.default_rng(0), lambda: None)
    with suppress(ResourceError):
        path = next(walker.finished_paths(ChainState(chain), (Segment(items, 0.0),), [1]))
        return bonds, cast(ChainState, path.state).chain.in_step
    return bonds, None


@dataclass(frozen=True, eq=False)
class Forecast:
    """A chain's order, and each split's site with two tables on the bonds left of it, at it and right of it.

    They hold the size between ideal qubits, and how often it has been split.
    """

    homes: tuple[int, ...]
    body: Body
    sites: RealArray
    bonds: RealArray
    crossings: RealArray

    @classmethod
    @lru_cache(maxsize=4)
    def of(cls, timeline: Timeline) -> "Forecast":
        homes = home_sites(timeline)
        body, layout = in_chain_order(timeline.body, homes), Layout(homes)
        found = _ideal_run(timeline, body, homes, 1e-7)[0]
        bonds, crossings = [1.0] * (len(homes) + 1), [0] * (len(homes) + 1)
        rows: list[list[float]] = []
        for pair in (
            item.oscillators
            for item in instructions_in(body)
            if isinstance(item, Play) and item.pulse.width == 2
        ):
            swaps, layout = layout.gathered(pair)
            for at in (*swaps, min(map(layout.site, pair))):
                bonds[at + 1] = found[len(rows)] if len(rows) < len(found) else 1e9
                crossings[at + 1] += 1
                rows.append([at, *bonds[at : at + 3], *crossings[at : at + 3]])
        table = np.array(rows, float).reshape(-1, 7)
        return cls(homes, body, table[:, 0].astype(int), table[:, 1:4], table[:, 4:])


@dataclass(frozen=True)
class ChainPlan(Plan):
    """`size` is the fraction of the weight that each split may drop. It gives up after `patience` seconds."""

    forecast: Forecast = field(kw_only=True)
    patience: float = math.inf
    correction: float = 1.0

    @classmethod
    def first(
        cls,
        timeline: Timeline,
        options: RunOptions,
        work: Workload,
        levels: int,
        goal: float,
        forecast: Forecast,
    ) -> Self:
        """It drops nothing if that is quick, and otherwise so little that it should meet the `goal`."""
        whole = cls(timeline, options, work, levels, _FINEST_CUT, forecast=forecast)
        if whole.walking_seconds < WHOLE_SECONDS * (1 if options.representation is None else 20):
            return whole
        in_step = max(float((np.bincount(forecast.sites) ** 2).sum()), 1)
        return replace(whole, size=min((goal / ERROR_PER_LEAK_AMPLITUDE / 10) ** 2 / in_step, _COARSEST_CUT))

    @property
    def representation(self) -> str:
        return "matrix_product_state"

    @property
    def body(self) -> Body:
        return self.forecast.body

    def start(self, cats: ComplexArray | None, rng: np.random.Generator) -> State:
        seconds = self.patience / self._repeats
        limits = Limits(self.size, self.options.max_bond, memory_budget(), self._copies, seconds)
        ideal = self._ideal_in_step if cats is None else None
        return ChainState(Chain.from_qubits(cats, self.levels, Layout(self.forecast.homes), limits), ideal)

    def having_seen(self, largest_bond: int) -> Self:
        return replace(self, correction=self.correction * largest_bond / self._bonds.max(initial=1))

    def resized(self, steps: int) -> Self | None:
        size = self.size / 4**steps
        return replace(self, size=size) if _FINEST_CUT <= size <= _COARSEST_CUT else None

    @property
    def state_memory(self) -> float:
        left, bond, right = self._bonds.T
        largest = np.ones(self.timeline.width + 1)
        np.maximum.at(largest, self.forecast.sites + 1, bond)
        state = 16 * self.levels * float(largest[1:] @ largest[:-1])
        return self._copies * state + split_bytes(left, right, self.levels).max(initial=0)

    @cached_property
    def walking_seconds(self) -> float:
        (left, bond, right), work = self._bonds.T, self.work
        splitting = float(split_seconds(left, right, bond, self.levels).sum())
        splitting *= self._repeats * (4 if self.size < FINEST_GRAM_CUT else 1)
        return splitting + work.singles * 1.5 * SECONDS_PER_STEP

    @cached_property
    def _ideal_in_step(self) -> float | None:
        """Leaks take up part of a bond that is capped."""
        half = self.options.max_bond and math.ceil(self.options.max_bond / 2)
        return _ideal_run(self.timeline, self.body, self.forecast.homes, self.size, half)[1]

    @cached_property
    def _bonds(self) -> RealArray:
        """Those expected left of each split, at it and right of it. Leakage adds to the qubits' own."""
        bonds, crossings = self.forecast.bonds, self.forecast.crossings
        places = self.forecast.sites[:, None] + np.arange(3)
        sides = np.minimum(np.minimum(places, self.timeline.width - places), 2 * crossings - 1)
        most = np.minimum(float(self.levels) ** np.clip(sides, 0, 30), self.options.max_bond or 1e9)
        # A fit to GHZ states, Ising layers and random circuits, good to about a factor of 2.
        decades = max(-math.log10(self.size) - 4, 1)
        expected = (
            0.45 * self.correction * bonds**0.85 * (crossings * (self.levels - 2)) ** 0.5 * decades**0.75
        )
        return np.minimum(np.maximum(expected, bonds), most) if self.size > _FINEST_CUT else most

    @cached_property
    def _repeats(self) -> float:
        """How many paths go through a split, on average."""
        pairs = sum(pulse.width == 2 for pulse in self.timeline.plays)
        return max(self.work.pairs / max(pairs, 1), 1.0)

    @property
    def _copies(self) -> float:
        """An exact run keeps the end of every path, to draw the shots from."""
        return 3 + self.work.waiting_states + (0 if self.work.shots else self.work.paths)
