"""The planner: which representation a group takes, and how large a run must be to be accurate."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from kpo_backend.errors import ResourceError
from kpo_backend.model.mode import MAX_LEVELS, require_fock_cutoff
from kpo_backend.simulation.distribution import GroupResult
from kpo_backend.simulation.fock.chain import ADVICE
from kpo_backend.simulation.fock.plans import (
    ChainPlan,
    DensityPlan,
    Forecast,
    Plan,
    RareJumpsPlan,
    SectorPlan,
    solving_memory,
)
from kpo_backend.simulation.fock.workload import count_work
from kpo_backend.simulation.limits import beyond_budget, memory_budget
from kpo_backend.simulation.options import ROUGH_ERROR, Request, RunOptions
from kpo_backend.simulation.timeline import Timeline

_FIRST_LEVELS, _FEWEST_LEVELS = 12, 6
# Two more levels typically leave this much of the overflow.
_GAIN_PER_PAIR = 0.3
# What overflow does to the outcomes for its weight: if nothing else is known, and at the least.
_ERROR_PER_OVERFLOW, _LEAST_PER_OVERFLOW = 0.5, 0.02
# Small probabilities gain from accuracy beyond the aim, so a run that is over in a moment goes on to this.
_FINE_ERROR = 5e-5

# In modelled seconds: what a run may take for that, to reach its aim, to escape a refusal, and for a tolerance.
_MOMENT, _QUICK, _LONG, _LONGEST = 0.5, 4.0, 600.0, 3600.0
# The longest first try, and the longest exact run that is preferred to shots, for counts and for mean values.
_FIRST_TRY, _EXACT, _EXACT_MEANS = 20.0, 10.0, 60.0
# The forecast of a chain is rough, so it must look this many times quicker than sectors.
_CHAIN_DOUBT = 3.0


def most_levels(timeline: Timeline, options: RunOptions) -> int:
    """The most that the user's Fock cutoff and the memory allow. Asking for more is refused."""
    levels = options.levels or 2
    mode = max((member.mode for member in timeline.members), key=lambda each: each.size)
    if options.fock_cutoff is not None:
        require_fock_cutoff(options.fock_cutoff, [mode], levels)
    if (size := solving_memory(timeline, options, levels)) > memory_budget():
        raise ResourceError(
            f"solving the pulses and waits at {levels} levels needs {beyond_budget(size)}; "
            "lower levels or fock_cutoff, or leave them out"
        )

    def is_too_many(count: int) -> bool:
        if options.fock_cutoff and mode.fock_states_needed(count, 1e-6) > options.fock_cutoff:
            return True
        return solving_memory(timeline, options, count) > memory_budget()

    return levels + 2 * bisect_left(range(levels + 2, MAX_LEVELS + 1, 2), True, key=is_too_many)


def plans_for(timeline: Timeline, request: Request) -> list[Plan]:
    """The ways to simulate a group, best first: exact ones, unless they are slow. If none fits, it raises."""
    options, name = request.options, request.options.representation
    levels = options.levels or min(_FIRST_LEVELS, most_levels(timeline, options))
    has_jumps = timeline.is_noisy or options.method == "channel"
    counted = partial(count_work, timeline, has_jumps=has_jumps)
    works = [counted(options.shots)] + [counted(None)] * (not has_jumps and name != "trajectories")
    found: list[Plan] = []
    if name not in ("density_matrix", "matrix_product_state"):
        found += [_affordable(SectorPlan.first(timeline, options, work, levels)) for work in works]
    rival = min((plan.walking_seconds for plan in found if plan.fits), default=math.inf)
    if name == "matrix_product_state" or (name is None and timeline.width > 2 and rival > 2 * _MOMENT):
        forecast = Forecast.of(timeline)
        for work in works:
            chain = _affordable(
                ChainPlan.first(timeline, options, work, levels, request.aim(work.shots), forecast)
            )
            patience = min(rival, max(_LONG, 5 * chain.walking_seconds))
            found.append(chain if name else replace(chain, patience=patience))  # type: ignore[call-arg]
    if name in (None, "density_matrix"):
        density = DensityPlan(timeline, options, counted(None, is_mixed=True), levels)
        found.append(_affordable(density) if name else density)
    if (
        name is None
        and has_jumps
        and timeline.is_unitary
        and levels >= _FEWEST_LEVELS
        and not request.records
    ):
        found.append(RareJumpsPlan.first(timeline, options, counted(None), levels))
    # The size of a chain is only a forecast, so one that is insisted on runs until it outgrows the memory.
    fitting = sorted((plan for plan in found if plan.fits or name == "matrix_product_state"), key=_cost)
    if not fitting:
        raise ResourceError(_too_large(min(found, key=lambda plan: plan.memory)))
    sampled = [plan for plan in fitting if plan.work.shots]
    patience = _EXACT_MEANS if request.masks else _EXACT if has_jumps else _MOMENT
    patience = max(patience, 2 * _cost(sampled[0])) if sampled else math.inf
    return [plan for plan in fitting if not plan.work.shots and _cost(plan) <= patience] + sampled


def _cost(plan: Plan) -> float:
    if isinstance(plan, RareJumpsPlan):
        # A whole density matrix is better, if it takes only a moment.
        return max(plan.walking_seconds, _MOMENT / 2)
    return plan.walking_seconds * (_CHAIN_DOUBT if isinstance(plan, ChainPlan) else 1)


def _affordable(plan: Plan) -> Plan:
    """A first try with a coarser size, and then fewer levels, if it would be slow or not fit."""
    while not plan.fits or plan.walking_seconds > _FIRST_TRY:
        coarser = plan.resized(-1)
        if coarser is None and not plan.options.levels and plan.levels > _FEWEST_LEVELS:
            coarser = replace(plan, levels=plan.levels - 2)
            if plan.fits and coarser.walking_seconds > plan.walking_seconds / 2:
                break
        if coarser is None:
            break
        plan = coarser
    return plan


def _too_large(plan: Plan) -> str:
    start = f"{plan.timeline.width} interacting oscillators at {plan.levels} levels each"
    if plan.options.representation is not None:
        return (
            f"as {plan.options.representation!r}, {start} need {beyond_budget(plan.memory)}; "
            "leave representation out, or use fewer qubits or levels"
        )
    return f"{start} are too entangled for a matrix product state, and need {beyond_budget(plan.memory)}; {ADVICE}"


def converge(plan: Plan, request: Request, run: Callable[[Plan], GroupResult]) -> tuple[GroupResult, Plan]:
    """Run at more and more levels and finer sizes, while that is needed or worth its time.

    It refuses a result whose error is above what the request accepts, unless the user has fixed its size.
    """
    earlier: tuple[GroupResult, Plan] | None = None
    per_overflow = _ERROR_PER_OVERFLOW
    while True:
        result = run(plan)
        if earlier is not None and earlier[1].levels < plan.levels:
            per_overflow = _seen_per_overflow(earlier[0], result)
        # With a single pair, no overflow stays leaked.
        result.level_error = (per_overflow if plan.levels > 2 else 1) * result.overflow + result.in_step / 2
        finer = _finer(plan, request, result)
        if finer is None:
            return result, plan
        earlier, plan = (result, plan), finer


def _seen_per_overflow(coarse: GroupResult, fine: GroupResult) -> float:
    """Population far up the ladder is nearly a random bit at any number of levels, so it may matter little."""
    distance = coarse.distance(fine)
    if distance is None or not coarse.overflow:
        return _ERROR_PER_OVERFLOW
    return min(max(3 * distance / coarse.overflow, _LEAST_PER_OVERFLOW), _ERROR_PER_OVERFLOW)


def _finer(plan: Plan, request: Request, result: GroupResult) -> Plan | None:
    """The next run, or None if this one stands. Each step goes at the larger part of the error."""
    options, limit = request.options, request.limit
    # A tolerance also binds the truncation error, and is all that a group which writes no bit must meet.
    errors = [max(result.level_error, result.overflow * bool(options.tolerance)), result.size_error]
    error = first = sum(errors) + result.rough_error
    is_bound = bool(options.tolerance or (result.bits and not options.fixed_sizes))
    ceiling = options.levels or min(most_levels(plan.timeline, options), 2 * plan.levels + 2)
    is_capped = options.max_bond is not None and result.largest_bond >= options.max_bond
    tiers = [(limit, _LONGEST if options.tolerance else _LONG)] * is_bound
    if not options.tolerance:
        tiers += [(request.aim(plan.work.shots), _QUICK), (_FINE_ERROR * request.share, _MOMENT)]
    margin, finer = 1.0, plan
    while patience := next((seconds for above, seconds in tiers if error > margin * above), 0):
        steps = [
            (0, _GAIN_PER_PAIR, replace(finer, levels=finer.levels + 2) if finer.levels < ceiling else None),
            (1, plan.gain, None if is_capped else finer.resized(1)),
        ]
        for part, gain, step in sorted(steps, key=lambda each: -errors[each[0]]):
            if step is None or errors[part] < min(error / 5, limit / 2) or not step.fits:
                continue
            if step.walking_seconds + step.solving_seconds * (step.levels > plan.levels) <= patience:
                error, errors[part], finer, margin = (
                    error - (1 - gain) * errors[part],
                    gain * errors[part],
                    step,
                    0.7,
                )
                break
        else:
            break
    if not is_bound or first <= limit:
        return finer if error < 0.6 * first else None
    if finer is not plan and (error <= limit or finer.walking_seconds < _FIRST_TRY):
        return finer
    raise ResourceError(_out_of_reach(plan, request, result, first))


def _out_of_reach(plan: Plan, request: Request, result: GroupResult, error: float) -> str:
    options = request.options
    if result.size_error + result.rough_error > error / 2:
        fixed = "max_bond" if isinstance(plan, ChainPlan) else "max_sectors"
        held = f"as {plan.representation!r}"
    else:
        fixed = (
            "levels" if options.levels or plan.levels < most_levels(plan.timeline, options) else "fock_cutoff"
        )
        held = f"at {plan.levels} levels"
    cause = f"a finer run would not fit in memory (KPO_MEMORY_GB) or take over {_LONG / 60:g} minutes"
    if getattr(options, fixed) is not None:
        cause = f"{fixed} = {getattr(options, fixed)} allows no finer run; raise {fixed}"
    elif options.tolerance:
        cause = cause.replace(f"{_LONG / 60:g} minutes", "an hour")
    start = f"tolerance = {options.tolerance:g}" if options.tolerance else f"an error below {ROUGH_ERROR:g}"
    enough = min(1.5 * (max(result.level_error, result.overflow) + result.size_error) / request.share, 1)
    return (
        f"{start} is out of reach: {held} the error is about {error:.2g}, and {cause}; "
        f"to accept that error, pass tolerance={float(f'{enough:.2g}'):g}"
    )
