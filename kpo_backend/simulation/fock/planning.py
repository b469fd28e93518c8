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
from kpo_backend.simulation.fock.chain_plan import ChainPlan, Forecast
from kpo_backend.simulation.fock.plans import (
    NOISY_SOLVE,
    DensityPlan,
    Plan,
    RareJumpsPlan,
    SectorPlan,
    solving_memory,
)
from kpo_backend.simulation.fock.workload import count_work
from kpo_backend.simulation.limits import beyond_budget, memory_budget
from kpo_backend.simulation.options import ROUGH_ERROR, Request, RunOptions
from kpo_backend.simulation.timeline import Timeline

# A lone oscillator without noise can afford many, and its trains of pulses need them.
_FIRST_LEVELS, _LONE_LEVELS, _FEWEST_LEVELS = 12, 24, 6
# Two more levels typically leave this much of their error.
_GAIN_PER_PAIR = 0.45
# Runs that differ by this many levels show the error of the coarser. Closer ones may miss the same resonance.
_CHECKING_LEVELS = 6
# Such a distance is not believed below these: an error, and a share of the overflow.
_LEAST_SEEN, _LEAST_PER_OVERFLOW = 3e-4, 0.01
# Runs have agreed by chance while this far from the truth.
_MOST_BY_CHANCE = 8e-4
_WIDEST_DENSITY = 14
# The part of the solver's accuracy that each pulse adds to the error.
_ERROR_PER_ACCURACY = 0.1
# About the error of losing all interference between leaks, for the infidelities of the pulses.
_ROUGH_PER_LEAK = 0.15
# Small probabilities gain from accuracy beyond the aim, so a run that is over in a moment goes on to this.
_FINE_ERROR = 1e-4

# In modelled seconds: what a run may take for that, for its aim, to escape a refusal, and for a tolerance.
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
    first = _LONE_LEVELS if timeline.width == 1 and not timeline.is_noisy else _FIRST_LEVELS
    levels = options.levels or min(first, most_levels(timeline, options))
    has_jumps = timeline.is_noisy or options.method == "channel"
    counted = partial(count_work, timeline, has_jumps=has_jumps)
    works = [counted(options.shots)] + [counted(None)] * (not has_jumps and name != "trajectories")
    leaked = sum(pulse.infidelity or 0 for pulse in timeline.plays)
    found: list[Plan] = []
    if name not in ("density_matrix", "matrix_product_state"):
        sectors = [SectorPlan.first(timeline, options, work, levels) for work in works]
        is_hopeless = sectors[0].has_few_sectors and leaked * _ROUGH_PER_LEAK > request.limit
        found += map(_affordable, sectors) if name or options.fixed_sizes or not is_hopeless else ()
    rival = min((plan.walking_seconds for plan in found if plan.fits), default=math.inf)
    if name == "matrix_product_state" or (name is None and timeline.width > 2 and rival > _MOMENT):
        forecast = Forecast.of(timeline)
        for work in works:
            chain = _affordable(
                ChainPlan.first(timeline, options, work, levels, request.aim(work.shots), forecast)
            )
            patience = min(rival, max(_LONG, 5 * chain.walking_seconds))
            found.append(chain if name else replace(chain, patience=patience))  # type: ignore[call-arg]
    if name == "density_matrix" or (name is None and timeline.width <= _WIDEST_DENSITY):
        density = DensityPlan(timeline, options, counted(None, is_mixed=True), levels)
        while (
            not options.levels
            and density.levels > _FEWEST_LEVELS + 2
            and density.walking_seconds > _EXACT / 2
        ):
            density = replace(density, levels=density.levels - 2)
        found.append(_affordable(density) if name else density)
    is_weak = -math.expm1(-works[0].jumps) * leaked * _ROUGH_PER_LEAK < request.rough_limit
    if (
        has_jumps
        and is_weak
        and timeline.is_unitary
        and levels >= _FEWEST_LEVELS
        and not (name or request.records)
    ):
        found.append(RareJumpsPlan.first(timeline, options, counted(None), levels))
    # The size of a chain is only a forecast, so one that is insisted on runs until it outgrows the memory.
    fitting = sorted((plan for plan in found if plan.fits or name == "matrix_product_state"), key=_cost)
    if not fitting:
        raise ResourceError(_too_large(min(found, key=lambda plan: plan.memory)))
    sampled = [plan for plan in fitting if plan.work.shots]
    patience = _EXACT_MEANS if request.masks or request.records else _EXACT if has_jumps else _MOMENT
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
    start = f"{plan.timeline.width} interacting oscillators"
    if plan.options.representation is not None:
        return (
            f"as {plan.options.representation!r}, {start} at {plan.levels} levels need "
            f"{beyond_budget(plan.memory)}; leave representation out, or use fewer qubits or levels"
        )
    return (
        f"{start} are too entangled for a matrix product state, and too many for sectors in "
        f"{memory_budget() / 2**30:.3g} GB (KPO_MEMORY_GB); {ADVICE}"
    )


def noiseless_plan(timeline: Timeline, levels: int, *, is_mixed: bool = False) -> Plan:
    """An exact run that is given no noise, from a start that may be mixed."""
    if is_mixed:
        return DensityPlan(
            timeline, RunOptions(), count_work(timeline, None, has_jumps=False, is_mixed=True), levels
        )
    return SectorPlan.first(timeline, RunOptions(), count_work(timeline, None, has_jumps=False), levels)


def converge(
    plan: Plan, request: Request, run: Callable[[Plan], GroupResult], noiseless: Callable[[int], GroupResult]
) -> tuple[GroupResult, Plan]:
    """Run at more and more levels and finer sizes, while that is needed or worth its time.

    A run's own estimate for its levels allows for resonances. Deep circuits seldom have any, and their
    overflow is nearly a random bit at any number of levels. So a large estimate gives way to one from the
    distance between two exact runs, which for a noisy run may be `noiseless` ones.
    """
    earlier: dict[int, GroupResult] = {}
    spent = -plan.walking_seconds - plan.solving_seconds
    while True:
        result = earlier[plan.levels] = run(plan)
        spent += plan.walking_seconds + plan.solving_seconds
        solving = _ERROR_PER_ACCURACY * plan.numerics.accuracy * (len(plan.timeline.plays) + 1)
        result.rough_error += min(solving, request.limit / 4)
        cautious, seen, fewer = result.level_error, None, plan.levels - _CHECKING_LEVELS
        coarse = max((levels for levels in earlier if levels <= fewer), default=0)
        if cautious > _LEAST_SEEN and coarse and not plan.work.shots:
            # With few outcomes, two runs may agree by chance.
            others = (
                _error_of_finer(earlier[each], result) for each in earlier if coarse <= each < plan.levels
            )
            seen = max((each for each in others if each is not None), default=None)
        elif cautious > request.limit / 4 and (plan.timeline.is_noisy or plan.work.shots):
            seen = _noiseless_error(plan, result, noiseless)
        if (
            seen is None
            and cautious > request.aim(None)
            and not (plan.work.shots or request.options.tolerance)
        ):
            if not coarse and _can_check(plan):
                plan = replace(plan, levels=plan.levels + _CHECKING_LEVELS)
                continue
            if cautious > request.limit / 4 and fewer >= 4:
                seen = _error_of_finer(run(replace(plan, levels=fewer)), result)
        if seen is not None:
            by_chance = min(max(_LEAST_SEEN, result.overflow / 4), cautious, _MOST_BY_CHANCE)
            result.level_error = max(seen, _LEAST_PER_OVERFLOW * result.overflow, by_chance)
        result.level_error = max(result.level_error, _crowding(result, plan.levels))
        # More overflow than with fewer levels is a resonance of the top pair, which one pair more ends.
        is_resonant = coarse and result.overflow > max(2 * earlier[coarse].overflow, _LEAST_SEEN)
        if is_resonant and not plan.work.shots and spent < _QUICK and _can_check(plan, more=2):
            plan = replace(plan, levels=plan.levels + 2)
            continue
        if coarse and plan.solving_seconds > _MOMENT and _is_stalled(earlier[coarse], result):
            # No time would be enough.
            request = replace(request, patience=0.0)
        plan = plan.having_seen(result.largest_bond)
        finer = _finer(plan, request, result, cautious, spent)
        if finer is None:
            return result, plan
        plan = finer


def _crowding(result: GroupResult, levels: int) -> float:
    """About the population that a recorded oscillator would have beyond its levels, from the top pair.

    It would hardly change the counts, but it holds many photons. The higher a tail, the slower it falls.
    """
    populations = [
        (abs(rows) ** 2).sum(axis=0) for rows in result.snapshots.values() if rows.shape[1] == levels
    ]
    return max((each[-2:].sum() / (each.sum() or 1) * levels / 16 for each in populations), default=0.0)


def _is_stalled(coarse: GroupResult, fine: GroupResult) -> bool:
    """Whether nearly all of the state overflows, as after endless heating, and more levels gained nothing."""
    return fine.overflow > 0.9 and fine.level_error > 0.95 * coarse.level_error


def _can_check(plan: Plan, solving: float = 1.0, more: int = _CHECKING_LEVELS) -> bool:
    """Whether a run at more levels is quick. Only that would show a resonance beyond those of `plan`."""
    finer = replace(plan, levels=plan.levels + more)
    is_allowed = (
        finer.levels <= (plan.options.levels or most_levels(plan.timeline, plan.options)) and finer.fits
    )
    return is_allowed and finer.walking_seconds + solving * finer.solving_seconds <= _QUICK


def _error_of_finer(coarse: GroupResult, fine: GroupResult) -> float | None:
    distance, gain = coarse.distance(fine), fine.overflow / max(coarse.overflow, 1e-300)
    return None if distance is None else distance * min(max(3 * gain, 0.4), 2)


def _noiseless_error(
    plan: Plan, result: GroupResult, noiseless: Callable[[int], GroupResult]
) -> float | None:
    twin = noiseless_plan(plan.timeline, plan.levels)
    if (
        plan.levels < 4 + _CHECKING_LEVELS
        or not plan.timeline.is_unitary
        or plan.timeline.clbit_mask.bit_count() > 16
    ):
        return None
    if not twin.fits or twin.walking_seconds > max(_QUICK, plan.walking_seconds / 4):
        return None
    own = noiseless(plan.levels)
    if _can_check(twin, 1 / NOISY_SOLVE if plan.timeline.is_noisy else 1):
        seen = 3 * (own.distance(noiseless(plan.levels + _CHECKING_LEVELS)) or 0)
    else:
        seen = _error_of_finer(noiseless(plan.levels - _CHECKING_LEVELS), own) or 0
    # What noise adds to the overflow is not seen without it.
    return seen + max(result.overflow - own.overflow, 0) / 2


def _finer(plan: Plan, request: Request, result: GroupResult, cautious: float, spent: float) -> Plan | None:
    """The next run, or None if this one stands. Above the limit it refuses, unless the size was fixed.

    `cautious` is the run's own estimate for its levels, and `spent` the seconds of all runs but the first.
    """
    options, limit = request.options, request.limit
    # A tolerance also binds the truncation error, and is all that a group which writes no bit must meet.
    errors = (max(result.level_error, result.overflow * bool(options.tolerance)), result.size_error)
    error = sum(errors) + result.rough_error
    refined = partial(_refined, plan, result)
    if error > limit and (options.tolerance or (result.bits and not options.fixed_sizes)):
        finer, expected = refined(
            errors, limit, min(_LONGEST if options.tolerance else _LONG, request.patience)
        )
        if finer is plan or (expected > limit and finer.walking_seconds > _FIRST_TRY):
            raise ResourceError(_out_of_reach(plan, request, result, error))
        # What is quick anyway is better done now than in a third run.
        best = (
            finer if options.tolerance else refined(errors, request.aim(plan.work.shots), _QUICK - spent)[0]
        )
        return max(finer, best, key=lambda each: each.walking_seconds)
    tiers = [
        (errors, request.aim(plan.work.shots), _QUICK),
        ((cautious, errors[1]), _FINE_ERROR * request.share, _MOMENT),
    ]
    for own, goal, patience in () if options.tolerance else tiers:
        finer, expected = refined(own, goal, patience - spent)
        if expected < 0.6 * (sum(own) + result.rough_error):
            return finer
    return None


def _refined(
    plan: Plan, result: GroupResult, errors: tuple[float, float], goal: float, patience: float
) -> tuple[Plan, float]:
    """A plan that should meet the `goal`, or come near it in `patience` seconds, and its expected error.

    `errors` are those of the levels and of the size. Each step goes at the larger one.
    """
    options, parts, finer = plan.options, list(errors), plan
    ceiling = options.levels or min(most_levels(plan.timeline, options), 2 * plan.levels + 2)
    is_capped = options.max_bond is not None and result.largest_bond >= options.max_bond
    while (error := sum(parts) + result.rough_error) > goal * (1 if finer is plan else 0.8):
        steps = [
            (0, _GAIN_PER_PAIR, replace(finer, levels=finer.levels + 2) if finer.levels < ceiling else None),
            (1, plan.gain, None if is_capped else finer.resized(1)),
        ]
        for part, gain, step in sorted(steps, key=lambda each: -parts[each[0]]):
            if step is None or parts[part] < error / 5 or not step.fits:
                continue
            if step.walking_seconds + step.solving_seconds * (step.levels > plan.levels) <= patience:
                parts[part], finer = gain * parts[part], step
                break
        else:
            break
    return finer, error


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
