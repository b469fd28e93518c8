"""The interpreter: it follows a timeline through measurements, resets and quantum jumps.

Shots stay together until an outcome parts them, so they share all the work before it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kpo_backend.model.mode import well_transform
from kpo_backend.pulses.schedule.control_flow import Body, Cursor, next_segment
from kpo_backend.pulses.schedule.instructions import (
    Flip,
    Instruction,
    Measure,
    Reset,
    Segment,
    SolverStep,
    frame_after,
)
from kpo_backend.simulation.distribution import Earlier
from kpo_backend.simulation.fock.dense import DensityState
from kpo_backend.simulation.fock.operators import FromZero, Operators, Step, Steps
from kpo_backend.simulation.fock.processes import Axes, Coherent, Overflow, Process, pooled
from kpo_backend.simulation.fock.state import State
from kpo_backend.simulation.fock.workload import LONGEST_RUN, NeededBits
from kpo_backend.simulation.timeline import NumberedPlay, PostSelection
from kpo_backend.simulation.waits import FinalMeasure, Wait
from kpo_backend.support.arrays import ComplexArray, RealArray

# A path less likely than this no longer splits: it follows one outcome, drawn at random.
_NEGLIGIBLE = 1e-12

# How far a path has come. One that is behind another may still meet it.
Place = tuple[float, ...]
_END: Place = (math.inf,)


@dataclass(frozen=True)
class Snapshot(SolverStep):
    """Asks for the reduced state of its oscillators at `start`, averaged over the paths."""

    number: int


@dataclass(slots=True)
class Action:
    """Pulses and waits that act as one process, which is kept here once it is built."""

    steps: Steps
    axes: Axes
    process: Process | None = None


class Event(NamedTuple):
    """Any other instruction, its position in the segment, and whether its oscillator's frame is flipped.

    A final measurement may carry the `last` steps before it.
    """

    item: Instruction
    position: int
    is_flipped: bool
    last: Action | None = None


@dataclass(frozen=True, eq=False)
class Program:
    """A segment as it is played from one frame.

    After it the oscillators `flipped` have their frame flipped, and those `frozen` only await their reading.
    If it is the `first`, every oscillator is then in |0⟩.
    """

    segment: Segment
    entries: Sequence[Action | Event] = ()
    flipped: frozenset[int] = frozenset()
    frozen: frozenset[int] = frozenset()
    first: bool = False

    def then(self, segment: Segment, leaves_last: bool = False) -> "Program":
        """That of the segment which follows. Steps on one oscillator wait for its next pulse on a pair."""
        entries: list[Action | Event] = []
        queued: defaultdict[int, list[Step]] = defaultdict(list)
        flipped, frozen = self.flipped, set(self.frozen)
        is_zero: defaultdict[int, bool] = defaultdict(lambda: self.first)

        def flush(axes: Iterable[int]) -> None:
            entries.extend(Action((steps,), (axis,)) for axis in axes if (steps := taken(axis)))

        def taken(axis: int) -> tuple[Step, ...]:
            return tuple(queued.pop(axis, ()))

        def turn(axes: Iterable[int]) -> None:
            for own in map(queued.__getitem__, axes):
                own[:] = own[:-1] if own[-1:] == ["parity"] else [*own, "parity"]

        for position, item in enumerate(segment.instructions):
            axes, axis = item.oscillators, item.oscillators[0]
            if isinstance(item, Wait):
                queued[axis] += (
                    [] if axis in frozen else [FromZero(item.idling) if is_zero[axis] else item.idling]
                )
            elif isinstance(item, NumberedPlay):
                turn(turned := [axes[place] for place in item.flips(flipped)])
                if len(axes) == 1:
                    queued[axis].append(item.number)
                else:
                    entries.append(Action((taken(axis), taken(axes[1]), item.number), axes))
                turn(turned)
            elif not isinstance(item, Flip):
                if isinstance(item, Reset):
                    # Whatever still was to happen to this oscillator alone is erased with it.
                    taken(axis)
                last = taken(axis) if leaves_last and isinstance(item, FinalMeasure) else ()
                flush(axes)
                entries.append(
                    Event(item, position, axis in flipped, Action((last,), axes) if last else None)
                )
                frozen.update(axes if isinstance(item, FinalMeasure) else ())
            flush(axes if len(queued[axis]) >= LONGEST_RUN else ())
            flipped = frame_after(item, flipped)
            # A run that records has a snapshot first, and so may start from any state.
            is_zero.update(dict.fromkeys(() if isinstance(item, Flip) else axes, isinstance(item, Reset)))
        flush(list(queued))
        return Program(segment, entries, flipped, frozenset(frozen))


START = Program(Segment((), 0.0), first=True)


@dataclass(slots=True)
class Path:
    """`share` is a probability or a number of shots. What is `due` after a jump comes before `position`.

    `final_reads` maps a classical bit to the oscillator that it will be read from, and whether inverted.
    """

    share: float
    state: State
    cursor: Cursor | None
    overflow: Overflow
    program: Program = START
    position: int = 0
    due: Sequence[tuple[Process, Axes]] = ()
    bits: int = 0
    final_reads: dict[int, tuple[int, bool]] = field(default_factory=dict)
    last_steps: dict[int, Earlier] = field(default_factory=dict)

    def copy(self, share: float) -> "Path":
        state, reads = self.state.shared_by(share), dict(self.final_reads)
        return replace(self, share=share, state=state, overflow=self.overflow.copy(), final_reads=reads)


def split_probability(share: float, chances: RealArray, rng: np.random.Generator) -> RealArray:
    """Every outcome gets its exact share, but for negligible ones, which go to the likeliest."""
    shares = share * chances / chances.sum()
    if share < _NEGLIGIBLE:
        return share * rng.multinomial(1, shares / share)
    negligible = shares < _NEGLIGIBLE / 100
    shares[np.argmax(shares)] += shares[negligible].sum()
    return np.where(negligible, 0.0, shares)


def split_shots(share: float, chances: RealArray, rng: np.random.Generator) -> RealArray:
    return rng.multinomial(int(share), chances / chances.sum())


# A share, and what turns a copy of the path into that outcome. It runs late, to spare memory.
Fork = tuple[float, Callable[[Path], None]]


class Walker:
    """Runs a timeline with shots if it `is_sampled`, and else with probabilities. Each step calls `tick`.

    Only shots make jumps, so with probabilities a pure state follows just the part that makes none.
    """

    def __init__(
        self, operators: Operators, is_sampled: bool, rng: np.random.Generator, tick: Callable[[], None]
    ) -> None:
        # For each snapshot, rows v whose Σ |v⟩⟨v| is the sum of the paths' states times their shares.
        self.snapshots: dict[int, ComplexArray] = {}
        self._operators, self._is_sampled, self._rng, self._tick = operators, is_sampled, rng, tick
        self._members = operators.timeline.members
        self._split = split_shots if is_sampled else split_probability
        self._wells = well_transform(operators.levels)
        self._projectors = [_acting(self._wells[:, well::2] @ self._wells[well::2]) for well in (0, 1)]
        self._programs: dict[Hashable, Program] = {}

    def finished_paths(self, state: State, body: Body, shares: Sequence[float]) -> Iterator[Path]:
        """Each of the `shares` starts from `state` by itself."""
        start = self._start(state, body)
        stack: list[tuple[Path, Fork]] = [(start, (share, lambda path: None)) for share in shares]
        del state, start
        while stack:
            path, (share, enter) = stack.pop()
            path = path.copy(share)
            enter(path)
            forks = self._advance(path)
            if forks is None:
                yield path
            else:
                # With the largest share last, the states held at once grow only as the log of the shots.
                stack += [(path, fork) for fork in sorted(forks, key=lambda fork: -fork[0])]

    def _start(self, state: State, body: Body) -> Path:
        return Path(1.0, state, Cursor(body), Overflow.none(len(self._members)))

    def _advance(self, path: Path) -> list[Fork] | None:
        """Go on until the path forks, or ends."""
        while True:
            forks: list[Fork] = []
            if path.due:
                (process, axes), *path.due = path.due
                forks = self._apply(path, process, axes, is_new=False)
            elif path.position < len(path.program.entries):
                self._tick()
                entry = path.program.entries[path.position]
                path.position += 1
                if isinstance(entry, Action):
                    forks = self._apply(path, entry.process or self._process_of(entry), entry.axes)
                else:
                    forks = self._meet(path, entry)
            elif not self._next_segment(path):
                return None
            if len(forks) > 1 or not path.share:
                return forks
            if forks:
                forks[0][1](path)

    def _process_of(self, action: Action) -> Process:
        process = self._operators.process(action.steps)
        action.process = process if self._operators.has_room else None
        return process

    def _next_segment(self, path: Path) -> bool:
        self._tick()
        step = next_segment(path.cursor, path.bits)
        if step is None:
            path.cursor = None
            return False
        (segment, path.cursor), path.position = step, 0
        key = (id(segment), path.program.flipped, path.program.frozen, path.program.first)
        if key not in self._programs:
            # That spares shots from parting. A run that records needs the final state itself.
            records = any(isinstance(item, Snapshot) for item in segment.instructions)
            leaves_last = path.state.reads_last_steps and self._is_sampled and not records
            self._programs[key] = path.program.then(segment, leaves_last)
        path.program = self._programs[key]
        return True

    def _meet(self, path: Path, event: Event) -> list[Fork]:
        item, axis = event.item, event.item.oscillators[0]
        if isinstance(item, FinalMeasure):
            path.final_reads[item.clbit] = (axis, event.is_flipped)
            if event.last is not None:
                process = event.last.process or self._process_of(event.last)
                path.overflow.add(process.overflow[:2].max(), process, (axis,))
                path.last_steps = path.last_steps | {axis: process.earlier}
        elif isinstance(item, Measure):
            return self._measure(path, item, event.is_flipped)
        elif isinstance(item, Reset):
            return self._reset(path, axis)
        elif isinstance(item, Snapshot):
            rows = math.sqrt(path.share) * path.state.mixture(item.oscillators)
            self.snapshots[item.number] = pooled(self.snapshots.get(item.number), rows)
        elif isinstance(item, PostSelection) and path.bits >> item.clbit & 1 != item.bit:
            path.share = 0
        return []

    def _forks(self, path: Path, chances: RealArray, enter: Callable[[int, Path], None]) -> list[Fork]:
        shares = self._split(path.share, np.maximum(chances, 0), self._rng)
        return [(shares[index], partial(enter, int(index))) for index in np.flatnonzero(shares)]

    def _apply(self, path: Path, process: Process, axes: Axes, is_new: bool = True) -> list[Fork]:
        """What `is_new` counts for the overflow. The rest of a process that a jump broke off has counted."""
        before, after = path.state, path.state.evolved(process, axes)
        path.state = after
        if is_new:
            path.overflow.add(after.overflow, process, axes)
        if process.is_coherent or after.chance >= 1:
            return []
        if not self._is_sampled:
            path.share *= after.chance
            return []
        jumping = self._rng.binomial(int(path.share), 1 - after.chance)
        if not jumping:
            return []
        forks = list(self._jumps(before, process.factors(axes), jumping, 1 - after.chance))
        staying = path.share - sum(share for share, _ in forks)
        return forks + [(staying, lambda path: None)] * bool(staying)

    def _jumps(
        self, state: State, factors: list[tuple[Process, Axes]], shots: int, chance: float
    ) -> Iterator[Fork]:
        """The forks of `shots` that are known to jump in these factors, which has this `chance`."""
        for index, (process, axes) in enumerate(factors):
            columns, prefix = state.mixture(axes).T, None
            for place, part in enumerate(process.parts):
                following = part.no_jump @ columns
                if not isinstance(part, Coherent):
                    lost = np.vdot(columns, columns).real - np.vdot(following, following).real
                    count = self._rng.binomial(shots, min(max(lost, 0) / max(chance, 1e-30), 1))
                    shots, chance = shots - count, chance - lost
                    for share, operator, rest in part.draw_jumps(columns, count, self._rng) if count else ():
                        jump = _acting(operator if prefix is None else operator @ prefix, len(axes))
                        due = factors[index + 1 :]
                        if parts := (*rest, *process.parts[place + 1 :]):
                            due.insert(0, (Process(parts, process.pulses), axes))
                        yield share, partial(_jump, state, [(jump, axes), *due])
                    if not shots:
                        return
                columns, prefix = following, part.no_jump if prefix is None else part.no_jump @ prefix
            state = state.evolved(process, axes)
            chance /= state.chance or 1

    def _measure(self, path: Path, item: Measure, is_flipped: bool) -> list[Fork]:
        (axis,) = item.oscillators
        populations = np.diag(self._wells @ path.state.reduced((axis,)) @ self._wells).real
        wells, errors = populations.reshape(-1, 2).sum(axis=0), np.array(self._members[axis].readout)

        def enter(outcome: int, path: Path) -> None:
            misread, well = divmod(outcome, 2)
            path.state = path.state.evolved(self._projectors[well], (axis,))
            path.bits = path.bits & ~(1 << item.clbit) | (well ^ misread ^ is_flipped) << item.clbit
            path.final_reads.pop(item.clbit, None)

        return self._forks(path, np.concatenate([wells * (1 - errors), wells * errors]), enter)

    def _reset(self, path: Path, axis: int) -> list[Fork]:
        zero = self._wells[0]
        path.overflow.amplitudes[axis] = 0.0
        if isinstance(path.state, DensityState):
            path.state = path.state.replaced(axis, zero)
            return []
        # Discarding an oscillator leaves a mixture. Its Schmidt basis gives the one with the fewest terms.
        weights, vectors = np.linalg.eigh(path.state.reduced((axis,)))

        def enter(outcome: int, path: Path) -> None:
            path.state = path.state.evolved(_acting(np.outer(zero, vectors[:, outcome].conj())), (axis,))

        return self._forks(path, weights, enter)


def _acting(matrix: ComplexArray, width: int = 1) -> Process:
    return Process([Coherent(matrix.astype(complex, copy=False))], (0,) * width)


def _jump(state: State, due: list[tuple[Process, Axes]], path: Path) -> None:
    path.state, path.due = state.shared_by(path.share), [*due, *path.due]


class MergingWalker(Walker):
    """Follows every outcome of a density matrix, and merges the paths that agree on the bits still needed.

    A qubit that is measured 200 times into one bit then has two paths at most, and not 2²⁰⁰. The paths
    furthest behind always go next.
    """

    def finished_paths(self, state: State, body: Body, shares: Sequence[float]) -> Iterator[Path]:
        results = self._operators.timeline.clbit_mask
        needed = NeededBits(body, results)
        waiting: dict[Place, dict[Hashable, Path]] = {(): {None: self._start(state, body)}}
        del state
        while waiting and (place := min(waiting)) != _END:
            paths = waiting.pop(place)
            while paths:
                path = paths.popitem()[1]
                forks = self._advance(path)
                if forks is None:
                    _join(waiting.setdefault(_END, {}), path, results)
                for share, enter in forks or ():
                    outcome, event = path.copy(share), path.program.entries[path.position - 1]
                    assert isinstance(event, Event)
                    enter(outcome)
                    mask = needed.after(path.program.segment, event.position)
                    _join(waiting.setdefault(_place(path, event), {}), outcome, mask)
        yield from waiting.get(_END, {}).values()


def _join(paths: dict[Hashable, Path], path: Path, needed: int) -> None:
    path.bits &= needed
    # The two sides of a branch have the same place, but not the same program.
    other = paths.setdefault((path.program, path.bits, frozenset(path.final_reads.items())), path)
    if other is not path:
        assert isinstance(path.state, DensityState) and isinstance(other.state, DensityState)
        other.share += path.share
        other.state = other.state.mixed(path.state, path.share / other.share)
        other.overflow = other.overflow.mixed(path.overflow, path.share / other.share)


def _nesting(cursor: Cursor | None) -> list[Cursor]:
    """The cursor and those around it, the outermost first."""
    return [] if cursor is None else [*_nesting(cursor.outer), cursor]


def _place(path: Path, event: Event) -> Place:
    steps = [(each.iterations_done, each.position) for each in _nesting(path.cursor)]
    return (*(number for step in steps for number in step), event.position)
