"""Running one group: its plans in turn, each in batches of paths, gathered into a `GroupResult`."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.errors import ResourceError
from kpo_backend.simulation.distribution import GroupResult, Reading, Readout, read_out
from kpo_backend.simulation.fock.interpreter import MergingWalker, Path, Walker
from kpo_backend.simulation.fock.operators import NoiselessOperators, Operators
from kpo_backend.simulation.fock.planning import converge, noiseless_plan, plans_for
from kpo_backend.simulation.fock.plans import DensityPlan, Plan, RareJumpsPlan
from kpo_backend.simulation.fock.processes import Overflow, pooled
from kpo_backend.simulation.fock.rare_jumps import rough_wells
from kpo_backend.simulation.fock.state import ListedState
from kpo_backend.simulation.limits import stop_if
from kpo_backend.simulation.options import Request
from kpo_backend.simulation.timeline import Timeline
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.support.progress import track
from kpo_backend.workers import map_threads, map_work, single_threaded_blas, usable_cores

_PATHS_PER_BATCH = 100
_MOST_BATCHES = 64
# A plan gives way to another kind once it would take this much longer than three times that one.
_RIVAL_SECONDS = 10.0
# More threads than this would wait for each other's Python.
_MOST_THREADS = 4
# These cover the distances of benchmarks/error_estimates.py.
_ERROR_PER_OVERFLOW, _ERROR_PER_IN_STEP = 0.4, 0.7
# The error of the part that has jumped: for that of the same rough state without jumps, and for its leakage.
_ROUGH_SAFETY, _ROUGH_PER_LEAK = 2.0, 0.05


class Job(NamedTuple):
    """What a worker needs of a request. `cats` are the first amplitudes, and None is |0…0⟩.

    For a density matrix they may have one more axis in front, for the states that it mixes.
    """

    plan: Plan
    operators: Operators
    masks: tuple[int, ...]
    cats: ComplexArray | None
    records: bool


def run_fock(
    timeline: Timeline,
    request: Request,
    seed: np.random.SeedSequence,
    kind: Callable[[Timeline, Numerics], Operators] = Operators,
    cats: ComplexArray | None = None,
) -> tuple[GroupResult, Operators]:
    """A group's result by the first plan that works, and the operators of this `kind` that gave it."""
    operators_for = lru_cache(maxsize=2)(partial(kind, timeline))

    def run(plan: Plan, batches: int | None = None) -> GroupResult:
        job = Job(plan, operators_for(plan.numerics), request.masks, _on_levels(cats, plan), request.records)
        group = _run(job, _batch_sizes(plan)[:batches], request, seed).given_selection()
        if group.rough_error > request.rough_limit:
            raise ResourceError("too much of the state has jumped")
        return group

    @cache
    def noiseless(levels: int) -> GroupResult:
        plan = noiseless_plan(timeline, levels, is_mixed=cats is not None and cats.ndim > timeline.width)
        job = Job(plan, NoiselessOperators(timeline, plan.numerics), (), _on_levels(cats, plan), False)
        return _run(job, [None], request, seed)

    def converged(plan: Plan, patience: float) -> tuple[GroupResult, Operators]:
        own = replace(request, patience=patience)
        if len(_batch_sizes(plan)) > 2:
            # One batch shows how large the run has to be.
            plan = converge(plan, own, partial(run, batches=1), noiseless)[1]
        group, plan = converge(plan, own, run, noiseless)
        group.is_sampled = plan.work.shots is not None
        group.details = {"levels": plan.levels, "representation": plan.representation}
        return group, operators_for(plan.numerics)

    plans, rough = plans_for(timeline, request), None
    for place, plan in enumerate(plans):
        rivals = [each.walking_seconds for each in plans[place + 1 :] if type(each) is not type(plan)]
        # Without branches, shots would need the very same state as an exact run that has failed.
        if any(type(each) is type(plan) and each.work.paths <= 1 for each in plans[:place]):
            continue
        try:
            group, operators = converged(plan, _RIVAL_SECONDS + 3 * min(rivals, default=math.inf))
        except ResourceError:
            if all(type(each) is type(plan) for each in plans) and (
                plan is plans[-1] or plan.work.paths <= 1
            ):
                raise
            continue
        # The density matrix of more than a pair may have had to do with fewer levels than a rival can hold.
        is_cramped = isinstance(plan, DensityPlan) and timeline.width > 2 and not request.options.fixed_sizes
        if not (is_cramped and rivals and group.approximation_error > request.rough_limit):
            return group, operators
        rough = group, operators
    if rough:
        return rough
    # The one that was likeliest to work gets all the time that it needs, and says what else it would take.
    return converged(
        next((each for each in plans if not isinstance(each, RareJumpsPlan | DensityPlan)), plans[0]),
        math.inf,
    )


def _on_levels(cats: ComplexArray | None, plan: Plan) -> ComplexArray | None:
    kept: tuple[Any, ...] = (..., *[slice(plan.levels)] * plan.timeline.width)
    return None if cats is None else cats[kept]


def _batch_sizes(plan: Plan) -> list[int | None]:
    """Shots that jump run in batches that depend on the work alone, never on the number of workers."""
    shots = plan.work.shots
    if shots is None or not plan.work.jumps:
        return [shots]
    count = min(math.ceil(plan.work.paths / _PATHS_PER_BATCH), _MOST_BATCHES)
    return [shots // count + (index < shots % count) for index in range(count)]


def _run(job: Job, batches: list[int | None], request: Request, seed: np.random.SeedSequence) -> GroupResult:
    plan = job.plan
    with single_threaded_blas(), track("Solving pulses", len(plan.timeline.pulses)) as progress:
        # Solved once here, the pulses travel to the workers, which then all use the very same numbers.
        def solve(number: int) -> None:
            stop_if(request.cancelled)
            progress.advance()
            if job.operators.has_room:
                job.operators.single(number)

        # Pulses that are interpolated would race to make the same series.
        is_slow = plan.numerics.fitted is False and plan.work.jumps * plan.work.pairs > 0
        map_threads(solve, range(len(plan.timeline.pulses)), worthwhile=is_slow, as_workers=True)
    description = f"Simulating {plan.timeline.width} oscillator(s) at {plan.levels} levels"
    # Spawning changes a seed, and a finer run must meet the same children.
    work = list(zip(batches, copy(seed).spawn(len(batches)), strict=True))
    if len(work) == 1:
        with track(description, plan.work.steps * (batches[0] or 1) / (plan.work.shots or 1)) as progress:

            def tick() -> None:
                stop_if(request.cancelled)
                progress.advance()

            # An exact run draws only which light sectors it keeps, and must not depend on the seed.
            return _run_batch(job, work[0] if plan.work.shots else (None, 0), tick)
    has_threads = request.executor is None and plan.suits_threads and 1 < usable_cores() <= _MOST_THREADS
    with ThreadPoolExecutor(usable_cores()) if has_threads else nullcontext(request.executor) as executor:
        groups = map_work(
            partial(_run_batch, job, tick=partial(stop_if, request.cancelled if has_threads else None)),
            work,
            executor=executor,
            description=description,
            seconds_each=plan.walking_seconds / len(batches),
            on_result=lambda index, group: stop_if(request.cancelled),
        )
    total = GroupResult(job.masks, groups[0].bits)
    for shots, group in zip(batches, groups, strict=True):
        total.absorb(group, (shots or 1) / (plan.work.shots or 1))
        for number, rows in group.snapshots.items():
            total.snapshots[number] = pooled(total.snapshots.get(number), rows)
    return total


def _run_batch(
    job: Job, batch: tuple[int | None, np.random.SeedSequence | int], tick: Callable[[], None]
) -> GroupResult:
    """Another process cannot see a cancellation, which is then noticed between batches."""
    (shots, seed), plan, timeline = batch, job.plan, job.plan.timeline
    rng, shares = np.random.default_rng(seed), plan.shares(shots or 1)
    group = GroupResult(job.masks, timeline.clbit_mask)
    walker = (MergingWalker if plan.work.merges else Walker)(job.operators, shots is not None, rng, tick)
    with single_threaded_blas():
        for count, path in enumerate(walker.finished_paths(plan.start(job.cats, rng), plan.body, shares)):
            if shots is None and count > len(shares) * (4 * plan.work.paths + 500):
                raise ResourceError(f"the schedule has more than {count} outcomes to follow")
            state, weight = path.state, path.share / (shots or 1)
            reading = Reading(
                path.bits, path.final_reads, timeline.members, timeline.clbit_mask, path.last_steps
            )
            if isinstance(plan, RareJumpsPlan):
                readout, in_qubits, group.rough_error = _with_jumps(job, path, reading, tick)
                weight = 1.0
            else:
                readout, in_qubits = state.read_out(reading)
            group.add(weight, readout, shots and int(path.share), rng)
            unseen = state.dropped + path.overflow.population * (plan.levels == 2)
            group.leakage += weight * min(max(1 - in_qubits, 0.0) + unseen, 1)
            group.overflow += weight * min(path.overflow.population, 1)
            group.level_error += weight * _level_error(path.overflow, plan.levels)
            group.dropped += weight * state.dropped
            group.size_error += weight * state.error
            group.largest_bond = max(group.largest_bond, state.largest_bond)
            group.ends += [(weight, state.qubit_part())] if job.records else []
    group.snapshots = walker.snapshots
    return group


def _level_error(overflow: Overflow, levels: int) -> float:
    """With a single pair no overflow stays leaked. With more, one oscillator may be in resonance."""
    if levels == 2:
        return overflow.as_channels
    return (
        _ERROR_PER_OVERFLOW * overflow.population
        + _ERROR_PER_IN_STEP * max(overflow.in_step) / len(overflow.in_step) ** 1.5
    )


def _with_jumps(
    job: Job, path: Path, reading: Reading, tick: Callable[[], None]
) -> tuple[Readout, float, float]:
    """The readout of the `path` with no jump and of all the others, their qubit population, and its error.

    The rough state has a part with no jump too, and how far that is from the path shows how rough it is.
    """
    assert isinstance(path.state, ListedState)
    wells, in_qubits = path.state.well_populations()
    (every, every_in), (quiet, quiet_in) = rough_wells(job.operators, path.program, tick)
    jumped, rough_quiet = 1 - path.share, max(float(quiet.sum()), 1e-300)
    scale = jumped / max(float(every.sum()) - rough_quiet, 1e-15)
    fine, rough = (read_out(each, reading).probabilities for each in (wells, quiet / rough_quiet))
    jumped_in = scale * (every_in - quiet_in)
    error = jumped * _ROUGH_SAFETY * float(np.abs(fine - rough).sum()) / 2 + _ROUGH_PER_LEAK * abs(
        jumped - jumped_in
    )
    readout = read_out(path.share * wells + scale * (every - quiet), reading)
    return readout, path.share * in_qubits + jumped_in, error
