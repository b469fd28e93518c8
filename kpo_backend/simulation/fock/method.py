"""The `fock` method: a group's classical bits from its state in the kept levels."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from functools import partial

import numpy as np

from kpo_backend.errors import ResourceError
from kpo_backend.simulation.distribution import GroupResult, Reading
from kpo_backend.simulation.fock.interpreter import MergingWalker, Path, Walker
from kpo_backend.simulation.fock.planning import Result, Strategy, converge, exact_first, strategies
from kpo_backend.simulation.fock.processes import Drive, Operators
from kpo_backend.simulation.limits import stop_if
from kpo_backend.simulation.options import Request, RunOptions
from kpo_backend.simulation.timeline import Timeline
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.support.progress import track
from kpo_backend.workers import map_work, single_threaded_blas

_PATHS_PER_BATCH = 64
_MOST_BATCHES = 64


def run_fock(timeline: Timeline, request: Request, seed: np.random.SeedSequence) -> GroupResult:
    run = partial(_run_levels, request=request, seed=seed)
    group, strategy, levels = first_that_works(
        timeline, request.options, request.parts, run, bool(request.masks)
    )
    group.details = {"levels": levels, "representation": strategy.representation}
    return group


def first_that_works(
    timeline: Timeline,
    options: RunOptions,
    parts: int,
    run: Callable[[Strategy, int], Result],
    wants_means: bool = False,
) -> tuple[Result, Strategy, int]:
    """Converge by the best strategy, and go on to the next where it meets a limit that the next may not."""
    candidates = strategies(timeline, options)
    if wants_means:
        candidates = exact_first(candidates)
    while True:
        strategy = candidates.pop(0)
        try:
            result, levels = converge(strategy, partial(run, strategy), parts)
        except ResourceError:
            if strategy.workload.paths <= 1:
                # Without branches, shots would need the very same state.
                candidates = [each for each in candidates if type(each.form) is not type(strategy.form)]
            if not candidates:
                raise
        else:
            return result, strategy, levels


def walker_for(strategy: Strategy) -> type[Walker]:
    return MergingWalker if strategy.workload.merges else Walker


def walk(strategy: Strategy, walker: Walker, levels: int, cats: ComplexArray | None = None) -> Iterator[Path]:
    """The finished paths from the amplitudes `cats` on the first levels, by default those of |0…0⟩."""
    form = strategy.form
    if cats is not None:
        cats = cats[(slice(levels),) * cats.ndim]
    for count, path in enumerate(walker.finished_paths(form.start(levels, cats), form.body)):
        if not strategy.sampled and count > 4 * strategy.workload.paths + 500:
            raise ResourceError(f"the schedule has more than {count} outcomes to follow")
        yield path


def _run_levels(
    strategy: Strategy, levels: int, *, request: Request, seed: np.random.SeedSequence
) -> GroupResult:
    operators = Operators(strategy.timeline, strategy.numerics(levels))
    description = f"Simulating {strategy.timeline.width} oscillator(s) at {levels} levels"
    batches = _batch_sizes(strategy)
    if len(batches) > 1:
        return _run_batches(strategy, operators, batches, request, seed, description)
    with track(description, strategy.workload.steps) as progress:

        def tick() -> None:
            stop_if(request.cancelled)
            progress.advance()

        shots = request.options.shots if strategy.sampled else None
        # An exact run draws only what becomes of the cut population, and must not depend on the seed.
        return _run_batch(strategy, operators, request.masks, tick, (shots, seed if shots else 0))


def _batch_sizes(strategy: Strategy) -> list[int]:
    """Trajectories run in batches that depend on the work alone, never on the number of workers."""
    shots = strategy.options.shots
    wanted = strategy.workload.paths / _PATHS_PER_BATCH if strategy.has_jumps else 1
    count = min(math.ceil(wanted), _MOST_BATCHES)
    return [shots // count + (index < shots % count) for index in range(count)]


def _run_batches(
    strategy: Strategy,
    operators: Operators,
    batches: list[int],
    request: Request,
    seed: np.random.SeedSequence,
    description: str,
) -> GroupResult:
    # Solved once here, the pulses travel to the workers, which then all use the very same numbers.
    with track("Solving pulses", len(strategy.timeline.pulses)) as progress:
        for number in range(len(strategy.timeline.pulses)):
            stop_if(request.cancelled)
            operators.process((Drive(number, ()),))
            progress.advance()
    groups = map_work(
        partial(_run_batch, strategy, operators, request.masks, _carry_on),
        # Spawning changes a seed, and a run at more levels must meet the same children.
        zip(batches, copy(seed).spawn(len(batches)), strict=True),
        executor=request.executor,
        description=description,
        seconds_each=strategy.walking_seconds(operators.numerics.levels) / len(batches),
        on_result=lambda index, group: stop_if(request.cancelled),
    )
    total = GroupResult(request.masks, groups[0].writes_bits)
    for shots, group in zip(batches, groups, strict=True):
        total.absorb(group, shots / request.options.shots)
    return total


def _carry_on() -> None:
    """A worker cannot see a cancellation; it is noticed between batches."""


def _run_batch(
    strategy: Strategy,
    operators: Operators,
    masks: tuple[int, ...],
    tick: Callable[[], None],
    batch: tuple[int | None, np.random.SeedSequence | int],
) -> GroupResult:
    shots, rng = batch[0], np.random.default_rng(batch[1])
    timeline = strategy.timeline
    group = GroupResult(masks, timeline.clbit_mask != 0)
    walker = walker_for(strategy)(operators, shots, rng, tick)
    with single_threaded_blas():
        for path in walk(strategy, walker, operators.numerics.levels):
            weight = path.share / walker.total
            reading = Reading(path.bits, path.final_reads, timeline.members, timeline.clbit_mask)
            readout, in_qubits = path.state.read_out(path.cut, reading, walker.shots_of(path), rng)
            capped = path.state.capped_error
            group.truncation_error += weight * max(0.0 if path.cut is None else path.cut.weight, capped)
            group.capped_error += weight * capped
            group.leakage += weight * max(1 - in_qubits, 0.0)
            group.largest_bond = max(group.largest_bond, path.state.largest_bond)
            group.add(weight, readout, walker.shots_of(path), rng)
    return group
