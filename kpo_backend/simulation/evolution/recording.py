"""Each oscillator's reduced state in time.

One walk through the timeline records the reduced state wherever something starts. What follows, a pulse or a
wait, involves those oscillators alone, so it is then filled in without the rest.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, reduce

import numpy as np

from kpo_backend.dynamics.levels import SOLVERS, Numerics, choose_cutoff, kept_states
from kpo_backend.dynamics.noisy import frames_at
from kpo_backend.model.mode import parity_signs
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Measure, Segment, frame_after
from kpo_backend.simulation.fock.interpreter import Snapshot
from kpo_backend.simulation.fock.operators import Operators, between_cats, ideal_gate, waiting_process
from kpo_backend.simulation.fock.processes import mixture_of
from kpo_backend.simulation.timeline import NumberedPlay, PostSelection, Timeline
from kpo_backend.simulation.waits import FinalMeasure, Wait, idling, with_waits
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.progress import track

_FEW_ROWS = 16


def with_snapshots(timeline: Timeline, end: float, selected: Sequence[int | None]) -> Timeline:
    """The timeline up to `end`, without final measurements and with a snapshot wherever something starts.

    `selected` has the bit to keep for each of its measurements, or None to average over both.
    """
    items: list[Instruction] = []
    clocks = [0.0] * timeline.width

    def snapshot(time: float, *axes: int) -> None:
        items.append(Snapshot(time, 0.0, axes, len(items)))

    for axis in range(timeline.width):
        snapshot(0.0, axis)
    for item, bit in _in_time_order(timeline, selected):
        if isinstance(item, FinalMeasure) and bit is None:
            continue
        if isinstance(item, NumberedPlay):
            snapshot(item.start, *item.oscillators)
        if isinstance(item, Measure):
            item = Measure(item.start, 0.0, item.oscillators, item.clbit)
        items.append(item)
        moment, changed = item.end, item.oscillators
        if isinstance(item, Measure) and bit is not None:
            items.append(PostSelection(item.start, 0.0, item.oscillators, item.clbit, bit))
            changed = tuple(axis for axis, clock in enumerate(clocks) if clock <= moment or axis in changed)
        for axis in () if isinstance(item, Flip) else changed:
            clocks[axis] = moment
            snapshot(moment, axis)
    for axis in range(timeline.width):
        snapshot(end, axis)
    # The only results are the final wells, which the error refers to. So paths merge whatever was measured.
    first = max((item.clbit + 1 for item in items if isinstance(item, Measure)), default=0)
    items += [FinalMeasure(end, 0.0, (axis,), first + axis) for axis in range(timeline.width)]
    body = with_waits(Segment(tuple(items), end), dict(enumerate(timeline.members)))
    return replace(timeline, body=(body,), clbit_mask=2**timeline.width - 1 << first)


def _in_time_order(
    timeline: Timeline, selected: Sequence[int | None]
) -> list[tuple[Instruction, int | None]]:
    bits, latest, keyed = iter(selected), [0.0] * timeline.width, []
    for item in (each for each in timeline.instructions() if not isinstance(each, Wait)):
        # Rounding must not move an instruction before an earlier one on the same oscillator.
        start = max(item.start, *(latest[axis] for axis in item.oscillators))
        for axis in item.oscillators:
            latest[axis] = start
        keyed.append((start, item, next(bits) if isinstance(item, Measure) else None))
    return [(item, bit) for _, item, bit in sorted(keyed, key=lambda entry: entry[0])]


def _plays(timeline: Timeline) -> Iterator[tuple[int, NumberedPlay, tuple[int, ...]]]:
    """Each pulse, with the number of the snapshot just before it and the flips that it is played with."""
    flipped: frozenset[int] = frozenset()
    number = 0
    for item in timeline.instructions():
        if isinstance(item, Snapshot):
            number = item.number
        elif isinstance(item, NumberedPlay):
            yield number, item, item.flips(flipped)
        flipped = frame_after(item, flipped)


def pulse_phases(operators: Operators) -> float:
    """The sum of the global phases by which the pulses differ from their gates."""
    levels, total = operators.numerics.levels, 0.0
    for _, play, _ in _plays(operators.timeline):
        if play.pulse.gate is not None and not play.pulse.from_vacuum:
            unitary = operators.single(play.number).parts[0].no_jump
            ideal = between_cats(ideal_gate(play.pulse))
            qubits = [0, 1, levels, levels + 1][: len(ideal)]
            total += float(np.angle(np.vdot(ideal, unitary[np.ix_(qubits, qubits)])))
    return total


def fock_histories(
    operators: Operators, mixtures: Mapping[int, ComplexArray], times: RealArray, axes: list[int]
) -> list[list[ComplexArray]]:
    """For each of `axes`, its density matrix in the Fock basis at each time. Their sizes vary.

    `mixtures` has, for each snapshot, the rows v whose Σ |v⟩⟨v| is its state but for the norm.
    """
    snapshots = {
        item.number: item for item in operators.timeline.instructions() if isinstance(item, Snapshot)
    }
    plays = {number: (play, flips) for number, play, flips in _plays(operators.timeline)}
    # At each time an oscillator follows from the last snapshot of it.
    sources = np.zeros((operators.timeline.width, len(times)), int)
    for number, item in snapshots.items():
        sources[list(item.oscillators), np.searchsorted(times, item.start - 1e-13 * times[-1]) :] = number
    found: dict[tuple[int, int], ComplexArray] = {}
    numbers = np.unique(sources[axes]).tolist()
    with track("Following the oscillators", len(numbers)) as progress:
        for number in numbers:
            snapshot, rows = snapshots[number], mixtures[number] / np.linalg.norm(mixtures[number])
            indices = np.flatnonzero((sources[axes] == number).any(axis=0))
            elapsed = np.maximum(times[indices] - snapshot.start, 0)
            if number in plays:
                states = _during_pulse(operators, *plays[number], rows, elapsed)
            else:
                states = _during_wait(operators, snapshot.oscillators[0], rows.T @ rows.conj(), elapsed)
            for index, reduced in zip(indices.tolist(), states, strict=True):
                found.update(
                    {(axis, index): state for axis, state in zip(snapshot.oscillators, reduced, strict=True)}
                )
            progress.advance()
    return [[found[axis, index] for index in range(len(times))] for axis in axes]


def _during_wait(
    operators: Operators, axis: int, density: ComplexArray, elapsed: RealArray
) -> Iterator[list[ComplexArray]]:
    member, levels = operators.timeline.members[axis], operators.numerics.levels
    cutoff = member.mode.fock_states_needed(levels, 1e-14)
    vectors = member.mode.eigenbasis(levels).vectors[:cutoff]
    # A process of very many levels is too large for the shared cache.
    process_of = lru_cache(maxsize=2)(waiting_process)
    for gap in np.diff(elapsed, prepend=0.0):
        if wait := idling(member, gap):
            density = process_of(wait, levels).apply(density)
        yield [vectors @ density @ vectors.T]


def _during_pulse(
    operators: Operators,
    play: NumberedPlay,
    flips: tuple[int, ...],
    start: ComplexArray,
    elapsed: RealArray,
) -> Iterator[list[ComplexArray]]:
    numerics, noise = operators.numerics, operators.timeline.pulses[play.number][1]
    pulse, parity = play.pulse, parity_signs(numerics.levels)
    signs = reduce(np.kron, [parity ** (index in flips) for index in range(pulse.width)])
    cutoff = choose_cutoff(pulse, numerics)
    moments, repeats = np.unique(
        np.append(0, np.minimum(elapsed / play.duration, 1) * pulse.kt), return_counts=True
    )
    repeats[0] -= 1
    mixtures = _fock_mixtures(pulse, numerics, noise, start * signs, moments.tolist())
    for rows, count in zip(mixtures, repeats, strict=True):
        grids = rows.reshape(len(rows), cutoff, -1)
        # Parity on one oscillator is a sign on its reduced state, and nothing on the other's.
        for axis in flips:
            grids = grids * np.expand_dims((-1.0) ** np.arange(cutoff), 1 - axis)
        others = [(0, 2), (0, 1)][: pulse.width]
        yield from [[np.tensordot(grids, grids.conj(), (axes, axes)) for axes in others]] * count


def _fock_mixtures(
    pulse: Pulse, numerics: Numerics, noise: Sequence[NoiseRates], start: ComplexArray, moments: list[float]
) -> Iterator[ComplexArray]:
    """At each of `moments`, which start at 0, the Fock states that the mixture `start` has become."""
    cutoff = choose_cutoff(pulse, numerics)
    if pulse.width == 2 and len(start) > _FEW_ROWS:
        # A deep circuit leaves hundreds of faint vectors, and each would cost a solve.
        start = mixture_of(start.T @ start.conj(), numerics.accuracy)
    rows = start @ kept_states(pulse.system, numerics.levels, cutoff)
    yield rows
    if not any(noise):
        solve: Callable[..., Iterator[ComplexArray]] = SOLVERS[numerics.solver]
        yield from solve(pulse, rows, cutoff, moments, accuracy=numerics.accuracy)
        return
    density = start.T @ start.conj()
    for frame in frames_at(pulse, numerics, moments[1:], noise):
        for stage in frame.stages:
            density = stage.apply(density)
        yield mixture_of(density) @ frame.to_fock.T
