"""Choosing how a group is represented and how many levels it keeps, by the time and memory of each way."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, TypeVar

from kpo_backend.dynamics.propagator import Numerics, propagator_cost
from kpo_backend.errors import ResourceError
from kpo_backend.model.mode import MAX_LEVELS, require_fock_cutoff
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.simulation.fock.chain_costs import MatrixProduct
from kpo_backend.simulation.fock.sectors import Sectors
from kpo_backend.simulation.fock.workload import (
    CUT_RATIO_PER_LEVEL,
    SECONDS_PER_PRODUCT,
    DensityMatrix,
    Representation,
    StateVector,
    Workload,
)
from kpo_backend.simulation.limits import beyond_budget, memory_budget
from kpo_backend.simulation.options import ROUGH_ERROR, RunOptions
from kpo_backend.simulation.timeline import Timeline
from kpo_backend.simulation.waits import Wait

_REPRESENTATIONS: dict[str, type[Representation]] = {
    "statevector": StateVector,
    "trajectories": StateVector,
    "sectors": Sectors,
    "density_matrix": DensityMatrix,
    "matrix_product_state": MatrixProduct,
}
# A family is interpolated once about this many of its members have been solved.
_SOLVES_PER_FAMILY = 30
# The products of superoperators that solving a noisy wait is worth.
_PRODUCTS_PER_WAIT = 4
# The matrices between a pair's levels that are held while a pulse is solved: for each kind of jump, and to
# reduce it to a qubit channel.
_MATRICES_PER_JUMP, _MATRICES_PER_CHANNEL = 170, 50

# Fewer levels than this hold too little of the leakage to be worth the Fock model.
FEWEST_LEVELS = 6
# At fewer levels than this, a representation is quick only because it cuts more than sectors would.
_FAIR_LEVELS = 10

_PILOT_LEVELS = 8
_PILOT_SECONDS = 1.5
# What a short circuit of the shipped pulses loses beyond this many levels.
_USUAL_LEVELS, _USUAL_CUT = 12, 5e-5
# The modelled seconds that a run without a tolerance may spend, by the error that it would otherwise have.
_PATIENCE = ((ROUGH_ERROR, 45.0), (ROUGH_ERROR / 2, 15.0), (0.0, 5.0))
_WORTHWHILE_REMAINDER = 0.6
_SOLVING_SECONDS = 30.0
# A tolerance is refused rather than pursued for longer than this.
_LONGEST_SECONDS = 3600.0

_EXACT_SECONDS = 10.0
_EXPECTATION_SECONDS = 120.0
# Up to this long, a state that drops nothing between oscillators is preferred.
_DENSE_SECONDS = 20.0
_CHAIN = "matrix_product_state"


def solving_memory(timeline: Timeline, options: RunOptions, levels: int, as_channel: bool = False) -> float:
    """The bytes that solving the largest pulse or wait takes, whatever holds the state."""
    waits = 5 * levels**4 if timeline.is_noisy else 0
    if not timeline.pair_jumps:
        return 16.0 * waits
    states = 3 * (levels * (options.fock_cutoff or levels + 24)) ** 2
    matrices = _MATRICES_PER_JUMP * max(timeline.pair_jumps) + _MATRICES_PER_CHANNEL * as_channel
    return 16.0 * max(waits, states + matrices * levels**4)


@dataclass(frozen=True)
class Strategy:
    """One way to simulate a group. `sampled` follows shots, and otherwise every outcome is followed."""

    timeline: Timeline
    options: RunOptions
    representation: str
    sampled: bool

    @cached_property
    def form(self) -> Representation:
        return _REPRESENTATIONS[self.representation](self.timeline, self.options, self.sampled)

    @property
    def has_jumps(self) -> bool:
        return self.timeline.is_noisy and not self.form.is_mixed

    @property
    def workload(self) -> Workload:
        return self.form.workload

    def numerics(self, levels: int) -> Numerics:
        return self.options.numerics(levels, self.timeline.has_many_angles if self.sampled else None)

    def memory(self, levels: int) -> float:
        """In bytes, with the solves of its pulses and waits."""
        return self.form.memory(levels) + solving_memory(self.timeline, self.options, levels)

    def seconds(self, levels: int) -> float:
        return self.solving_seconds(levels) + self.walking_seconds(levels)

    def solving_seconds(self, levels: int) -> float:
        numerics = self.options.numerics(levels)
        solves = sum(count * propagator_cost(pulse, numerics) for pulse, count in self._solves)
        if not self.timeline.is_noisy:
            return solves
        return 10 * solves + self._waiting_seconds(levels)

    def walking_seconds(self, levels: int) -> float:
        # Jumps need the Kraus operators of each wait, which take about as long as solving it.
        return self.form.walking_seconds(levels) + (self._waiting_seconds(levels) if self.has_jumps else 0.0)

    def _waiting_seconds(self, levels: int) -> float:
        return self._noisy_waits * _PRODUCTS_PER_WAIT * levels**6 * SECONDS_PER_PRODUCT

    def seconds_if_fitting(self, levels: int) -> float:
        """The walking time, or infinity if it needs too much memory."""
        return self.walking_seconds(levels) if self.memory(levels) <= memory_budget() else math.inf

    @cached_property
    def _noisy_waits(self) -> int:
        """How many differ, since equal ones are solved once."""
        waits = {item.idling for item in self.timeline.instructions() if isinstance(item, Wait)}
        return sum(wait.oscillator.is_noisy for wait in waits)

    @cached_property
    def _solves(self) -> list[tuple[Pulse, int]]:
        """A typical pulse of each kind, and how many of that kind have to be solved."""
        pulses = [pulse for pulse, _ in self.timeline.pulses]
        kinds = [id(pulse.lineage[0] if pulse.lineage else pulse) for pulse in pulses]
        typical = {k: p.lineage[0].reference if p.lineage else p for k, p in zip(kinds, pulses, strict=True)}
        return [(typical[kind], min(count, _SOLVES_PER_FAMILY)) for kind, count in Counter(kinds).items()]


class Truncated(Protocol):
    @property
    def truncation_error(self) -> float: ...

    @property
    def capped_error(self) -> float: ...


Result = TypeVar("Result", bound=Truncated)


def most_levels(timeline: Timeline, options: RunOptions, as_channel: bool = False) -> int:
    """The most that the user's Fock cutoff and the memory allow. Asking for more is refused."""
    levels = options.levels or 2
    mode = max((member.mode for member in timeline.members), key=lambda each: each.size)
    if options.fock_cutoff is not None:
        require_fock_cutoff(options.fock_cutoff, [mode], levels)
    if (size := solving_memory(timeline, options, levels, as_channel)) > memory_budget():
        raise ResourceError(
            f"solving the pulses and waits at {levels} levels needs {beyond_budget(size)}; "
            "lower levels or fock_cutoff, or leave them out"
        )

    def is_too_many(count: int) -> bool:
        if options.fock_cutoff and mode.fock_states_needed(count, 1e-6) > options.fock_cutoff:
            return True
        return solving_memory(timeline, options, count, as_channel) > memory_budget()

    return levels + 2 * bisect_left(range(levels + 2, MAX_LEVELS + 1, 2), True, key=is_too_many)


def converge(strategy: Strategy, run: Callable[[int], Result], parts: int) -> tuple[Result, int]:
    """Run with more and more levels, and return the last result with its levels.

    The group is one of `parts` that share the tolerance. Each run predicts the levels of the next.
    """
    options = strategy.options
    goal = (options.tolerance or strategy.form.aim) / parts
    ceiling = most_levels(strategy.timeline, options)
    levels = options.levels or min(_first_levels(strategy, goal), ceiling)
    before: tuple[int, float] | None = None
    while True:
        result = run(levels)
        error = result.truncation_error
        if error <= goal:
            return result, levels
        if result.capped_error > (goal if options.tolerance else error / 2):
            # More levels would not bring back what a cap has dropped.
            if options.tolerance is None:
                return result, levels
            cap, advice = f"max_bond = {options.max_bond}", "raise max_bond, or leave it out"
            if strategy.representation == "sectors":
                cap, advice = "the cap on the sectors", "raise max_sectors"
            raise ResourceError(
                f"tolerance = {options.tolerance:g} is out of reach: {cap} drops "
                f"{result.capped_error:.2g} of the state; {advice}"
            )
        wanted = levels_needed(levels, error, goal)
        limit = options.levels or ceiling
        following = _affordable(strategy, levels, min(wanted, 2 * levels, limit), error)
        if (
            options.tolerance is None
            and before
            and _gains_little(strategy, before, (levels, error), following)
        ):
            return result, levels
        if following == levels:
            if options.tolerance is None:
                return result, levels
            raise ResourceError(_out_of_reach(strategy, levels, error, wanted, limit))
        before, levels = (levels, error), following


def _gains_little(
    strategy: Strategy, before: tuple[int, float], last: tuple[int, float], levels: int
) -> bool:
    """Whether a slow run at `levels` would, by the trend of the last two, leave most of their error.

    Dephasing without loss heats for ever, so a long wait spreads over more levels than could be kept.
    """
    remaining = (last[1] / before[1]) ** ((levels - last[0]) / (last[0] - before[0]))
    return remaining > _WORTHWHILE_REMAINDER and strategy.seconds(levels) > _PATIENCE[-1][1]


def levels_needed(levels: int, error: float, goal: float) -> int:
    return levels + 2 * max(math.ceil(math.log(goal / error) / math.log(CUT_RATIO_PER_LEVEL) / 2), 1)


def usual_levels(goal: float) -> int:
    steps = math.ceil(math.log(goal / _USUAL_CUT) / math.log(CUT_RATIO_PER_LEVEL) / 2)
    return max(_USUAL_LEVELS + 2 * steps, _PILOT_LEVELS)


def _first_levels(strategy: Strategy, goal: float) -> int:
    """Those that usually meet the goal if they are quick, since a pilot run would then cost about as much."""
    usual = usual_levels(goal)
    if strategy.form.first_levels:
        return max(usual, strategy.form.first_levels)
    if strategy.memory(usual) <= memory_budget() and strategy.seconds(usual) <= _PILOT_SECONDS:
        return usual
    if strategy.form.has_bonds:
        # A pilot run of a chain would cost nearly as much as the real one.
        patience = max(_PATIENCE[-1][1], 2 * strategy.walking_seconds(FEWEST_LEVELS))
        more = range(FEWEST_LEVELS + 2, min(usual, _USUAL_LEVELS) + 1, 2)
        return max((n for n in more if strategy.seconds_if_fitting(n) <= patience), default=FEWEST_LEVELS)
    cheap = strategy.walking_seconds(_PILOT_LEVELS) <= _PILOT_SECONDS
    return _PILOT_LEVELS if cheap and strategy.memory(_PILOT_LEVELS) <= memory_budget() else FEWEST_LEVELS


def _affordable(strategy: Strategy, levels: int, wanted: int, error: float) -> int:
    """The most levels up to `wanted` that are worth their time and fit in memory."""
    # Solves are remembered and do not grow with the depth, so reaching the aim is worth a longer one.
    is_quick = (
        strategy.walking_seconds(wanted) <= _PATIENCE[-1][1]
        and strategy.solving_seconds(wanted) <= _SOLVING_SECONDS
    )
    if is_quick and strategy.memory(wanted) <= memory_budget():
        return wanted
    chosen = levels
    while chosen < wanted:
        expected = error * CUT_RATIO_PER_LEVEL ** (chosen - levels)
        patience = next(seconds for above, seconds in _PATIENCE if expected >= above)
        if strategy.options.tolerance is not None:
            patience = _LONGEST_SECONDS
        if strategy.memory(chosen + 2) > memory_budget() or strategy.seconds(chosen + 2) > patience:
            break
        chosen += 2
    return chosen


def _out_of_reach(strategy: Strategy, levels: int, error: float, wanted: int, limit: int) -> str:
    options = strategy.options
    start = (
        f"tolerance = {options.tolerance:g} is out of reach: {levels} levels cut {error:.2g} of the "
        f"population, and it would take about {wanted}"
    )
    if options.levels is not None:
        return f"{start}; raise levels, or leave it out"
    if levels >= limit and (limit == MAX_LEVELS or options.fock_cutoff):
        holder = "the most that are kept" if limit == MAX_LEVELS else "all that fock_cutoff allows"
        return f"{start}, but {limit} are {holder}; raise the tolerance or that limit"
    size = strategy.memory(wanted)
    if size > memory_budget():
        return f"{start}, which need {beyond_budget(size)}; raise the tolerance"
    hours = strategy.seconds(min(wanted, MAX_LEVELS)) / 3600
    return f"{start}, which need about {hours:.2g} hours; raise the tolerance, or insist with levels={wanted}"


def strategies(timeline: Timeline, options: RunOptions) -> list[Strategy]:
    """The ways to simulate a group that fit in memory, best first: exact ones, unless they are slow."""
    ranked = _ranked(_sampling(timeline, options))
    if options.representation is not None or timeline.width <= 2:
        return ranked
    # A tolerance is pursued to the levels that it needs, however long they take.
    levels = options.levels or (usual_levels(options.tolerance) if options.tolerance else FEWEST_LEVELS)
    seconds = ranked[0].seconds_if_fitting(levels) if ranked else math.inf
    if seconds > _DENSE_SECONDS:
        chains = _ranked(Strategy(timeline, options, _CHAIN, True))
        ranked = (
            chains + ranked if chains and chains[0].walking_seconds(levels) < seconds else ranked + chains
        )
    if timeline.is_noisy or options.max_bond is not None:
        return ranked
    levels = options.levels or max(levels, _FAIR_LEVELS)
    seconds = ranked[0].seconds_if_fitting(levels) if ranked else math.inf
    is_unsure = ranked and isinstance(chain := ranked[0].form, MatrixProduct) and chain.is_deep
    seconds = _DENSE_SECONDS if is_unsure else min(seconds, _DENSE_SECONDS)
    sectors = _ranked(Strategy(timeline, options, "sectors", True)) if seconds > _PILOT_SECONDS else []
    return sectors + ranked if sectors and sectors[0].walking_seconds(levels) < seconds else ranked


def exact_first(candidates: list[Strategy]) -> list[Strategy]:
    """For expectation values, which sampling would blur, every path of a chain is worth a longer wait."""
    best = candidates[0]
    if not (best.sampled and best.form.has_bonds) or best.timeline.is_noisy:
        return candidates
    exact = replace(best, sampled=False)
    is_worthwhile = exact.seconds_if_fitting(best.options.levels or FEWEST_LEVELS) <= _EXPECTATION_SECONDS
    return [exact, *candidates] if is_worthwhile else candidates


def _sampling(timeline: Timeline, options: RunOptions) -> Strategy:
    """The one that the options name, or else the state vector that follows shots."""
    name = options.representation
    if name in ("density_matrix", "sectors", _CHAIN):
        return Strategy(timeline, options, name, name != "density_matrix")
    return Strategy(timeline, options, "trajectories" if timeline.is_noisy else "statevector", True)


def _ranked(last: Strategy) -> list[Strategy]:
    """`last`, after the exact strategies that are worth trying before it, if they fit in memory."""
    timeline, options = last.timeline, last.options
    names = (
        ["density_matrix"] if options.representation is None and isinstance(last.form, StateVector) else []
    )
    if not timeline.is_noisy and last.sampled and options.representation != "trajectories":
        names.append(last.representation)
    exact = [Strategy(timeline, options, name, False) for name in names]
    levels = options.levels or FEWEST_LEVELS
    # Exact runs are compared at the levels that they are likely to need, where the ranking can differ.
    exact.sort(key=lambda strategy: strategy.walking_seconds(options.levels or 2 * FEWEST_LEVELS))
    patience = max(_EXACT_SECONDS / (1 if timeline.is_noisy else 20), 2 * last.walking_seconds(levels))
    ranked = [strategy for strategy in exact if strategy.walking_seconds(levels) <= patience] + [last]
    # The size of a chain is only a forecast, so one that is insisted on runs until it outgrows the memory.
    is_insisted = options.representation == _CHAIN
    return [strategy for strategy in ranked if is_insisted or strategy.memory(levels) <= memory_budget()]


def require_fock_fits(
    timeline: Timeline, options: RunOptions, otherwise: str = "run it with method='channel'"
) -> None:
    if strategies(timeline, options):
        return
    levels, named = options.levels or FEWEST_LEVELS, _sampling(timeline, options)
    start = f"{timeline.width} interacting oscillators at {levels} levels each"
    if options.representation is not None:
        raise ResourceError(
            f"as a {options.representation}, {start} need {beyond_budget(named.memory(levels))}; "
            "leave representation out, or use fewer qubits or levels"
        )
    size = min(named.memory(levels), Strategy(timeline, options, _CHAIN, True).memory(levels))
    raise ResourceError(
        f"{start} are too entangled for a matrix product state, and need {beyond_budget(size)}; "
        f"{otherwise}, set max_bond to drop part of the state, or use fewer qubits or levels"
    )
