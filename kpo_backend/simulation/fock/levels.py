"""Choosing how many levels a group keeps."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Protocol, TypeVar

from kpo_backend.errors import ResourceError
from kpo_backend.model.mode import MAX_LEVELS, require_fock_cutoff
from kpo_backend.simulation.fock.costs import Strategy, solving_memory
from kpo_backend.simulation.fock.states.representation import CUT_RATIO_PER_LEVEL
from kpo_backend.simulation.options import (
    DEFAULT_TOLERANCE,
    ROUGH_ERROR,
    RunOptions,
    beyond_budget,
    memory_budget,
)
from kpo_backend.simulation.program import Program

# Fewer levels than this hold too little of the leakage to be worth the Fock model.
FEWEST_LEVELS = 6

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


class Truncated(Protocol):
    @property
    def truncation_error(self) -> float: ...

    @property
    def capped_error(self) -> float: ...


Result = TypeVar("Result", bound=Truncated)


def most_levels(program: Program, options: RunOptions, as_channel: bool = False) -> int:
    """The most that the user's Fock cutoff and the memory allow. Asking for more is refused."""
    levels = options.levels or 2
    mode = max((member.mode for member in program.members), key=lambda each: each.size)
    if options.fock_cutoff is not None:
        require_fock_cutoff(options.fock_cutoff, [mode], levels)
    if (size := solving_memory(program, options, levels, as_channel)) > memory_budget():
        raise ResourceError(
            f"solving the pulses and waits at {levels} levels needs {beyond_budget(size)}; "
            "lower levels or fock_cutoff, or leave them out"
        )

    def is_too_many(count: int) -> bool:
        if options.fock_cutoff and mode.fock_states_needed(count, 1e-6) > options.fock_cutoff:
            return True
        return solving_memory(program, options, count, as_channel) > memory_budget()

    return levels + 2 * bisect_left(range(levels + 2, MAX_LEVELS + 1, 2), True, key=is_too_many)


def converge(strategy: Strategy, run: Callable[[int], Result], parts: int) -> tuple[Result, int]:
    """Run with more and more levels, and return the last result with its levels.

    The group is one of `parts` that share the tolerance. Each run predicts the levels of the next.
    """
    options = strategy.options
    goal = (options.tolerance or DEFAULT_TOLERANCE) / parts
    ceiling = most_levels(strategy.program, options)
    levels = options.levels or min(_first_levels(strategy, goal), ceiling)
    before: tuple[int, float] | None = None
    while True:
        result = run(levels)
        error = result.truncation_error
        if error <= goal:
            return result, levels
        if result.capped_error > (goal if options.tolerance else error / 2):
            # More levels would not bring back what the bond has dropped.
            if options.tolerance is None:
                return result, levels
            raise ResourceError(
                f"tolerance = {options.tolerance:g} is out of reach: max_bond = {options.max_bond} drops "
                f"{result.capped_error:.2g} of the state; raise max_bond, or leave it out"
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
