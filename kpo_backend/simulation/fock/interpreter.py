"""The interpreter: it follows a timeline through measurements, resets and quantum jumps.

Shots stay together until an outcome parts them, so they share all the work before it.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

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
from kpo_backend.simulation.fock.dense import CutPopulation, DensityState, mixed_cuts
from kpo_backend.simulation.fock.processes import Drive, Operators, Part, Process, Step
from kpo_backend.simulation.fock.state import Axes, Overflow, State
from kpo_backend.simulation.fock.workload import NeededBits
from kpo_backend.simulation.timeline import NumberedPlay, PostSelection
from kpo_backend.simulation.waits import FinalMeasure, Idling, Wait
from kpo_backend.support.arrays import ComplexArray, RealArray

# A path less likely than this no longer splits: it follows one outcome, drawn at random.
_NEGLIGIBLE = 1e-12

# How far a path has come. One that is behind another may still meet it.
Place = tuple[float, ...]
_END: Place = (math.inf,)


@dataclass
class Path:
    """`share` is a probability or a number of shots. The norm of `state` and the weight of `cut` add up to 1.

    Steps on one oscillator gather in `queued` until something needs its state, and are then `due` as one
    process. `final_reads` maps a classical bit to the oscillator that it will be read from, and whether
    inverted; such an oscillator is `frozen`.
    """

    share: float
    state: State
    cursor: Cursor | None
    queued: list[tuple[Step, ...]]
    cut: Overflow | None = None
    segment: Segment = Segment((), 0.0)  # noqa: RUF009  (it is immutable)
    position: int = 0
    due: tuple[tuple[Process, Axes], ...] = ()
    bits: int = 0
    flipped: frozenset[int] = frozenset()
    frozen: frozenset[int] = frozenset()
    final_reads: dict[int, tuple[int, bool]] = field(default_factory=dict)

    def copy(self, share: float) -> "Path":
        return replace(self, share=share, queued=self.queued[:], final_reads=dict(self.final_reads))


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


# A state of less norm than this has been cut altogether.
_NOTHING = 1e-20

# A share, and what turns a copy of the path into that outcome. It runs late, to spare memory.
Fork = tuple[float, Callable[[Path], None]]


@dataclass(frozen=True)
class Snapshot(SolverStep):
    """Asks for the reduced state of its oscillators at `start`, averaged over the paths."""

    number: int


class Walker:
    """Runs a timeline with `shots`, or with exact probabilities if that is None. Each step calls `tick`."""

    def __init__(
        self, operators: Operators, shots: int | None, rng: np.random.Generator, tick: Callable[[], None]
    ) -> None:
        self.total, self._is_sampled = shots or 1, shots is not None
        # For each snapshot, the sum of the states times their shares, and the sum of the shares.
        self.snapshots: dict[int, tuple[ComplexArray, float]] = {}
        self._operators, self._rng, self._tick = operators, rng, tick
        self._members = operators.timeline.members
        self._split = split_probability if shots is None else split_shots
        self._wells = well_transform(operators.numerics.levels)

    def finished_paths(self, state: State, body: Body) -> Iterator[Path]:
        stack: list[tuple[Path, Fork]] = [(self._start(state, body), (self.total, lambda path: None))]
        del state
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
        return Path(self.total, state, Cursor(body), [()] * len(self._members))

    def _advance(self, path: Path) -> list[Fork] | None:
        """Go on until the path forks, or ends."""
        while True:
            self._tick()
            forks: list[Fork] = []
            if path.due:
                (process, axes), path.due = path.due[0], path.due[1:]
                forks = self._apply(path, process, axes)
            elif path.position < len(path.segment.instructions):
                forks = self._execute(path, path.segment.instructions[path.position])
            elif not self._next_segment(path) and not self._flush(path, tuple(range(len(self._members)))):
                return None
            if len(forks) > 1 or not path.share:
                return forks
            if forks:
                forks[0][1](path)

    def _next_segment(self, path: Path) -> bool:
        step = next_segment(path.cursor, path.bits)
        if step is None:
            path.cursor = None
            return False
        (path.segment, path.cursor), path.position = step, 0
        return True

    def _wait(self, path: Path, axis: int, wait: Idling) -> None:
        """Queue a wait. One that goes on through several segments stays one step."""
        queued = path.queued[axis]
        if queued and isinstance(last := queued[-1], Idling):
            queued, wait = queued[:-1], wait._replace(kt=round(last.kt + wait.kt, 10))
        if axis not in path.frozen:
            path.queued[axis] = (*queued, wait)

    def _flush(self, path: Path, axes: Axes) -> bool:
        """Make the steps queued on `axes` due, and say whether there were any."""
        for axis in axes:
            if path.queued[axis]:
                path.due += ((self._operators.process(path.queued[axis]), (axis,)),)
                path.queued[axis] = ()
        return bool(path.due)

    def _execute(self, path: Path, item: Instruction) -> list[Fork]:
        """Carry out `item`, or first the steps that it needs, in which case it is met again."""
        axes, axis = item.oscillators, item.oscillators[0]
        if isinstance(item, Wait):
            path.position += 1
            self._wait(path, axis, item.idling)
            return []
        can_queue = isinstance(item, Flip | Reset | FinalMeasure) or (
            isinstance(item, NumberedPlay) and len(axes) == 1
        )
        if not can_queue and self._flush(path, axes):
            return []
        path.position += 1
        path.flipped = frame_after(item, path.flipped)
        if isinstance(item, NumberedPlay):
            self._play(path, item)
        elif isinstance(item, FinalMeasure):
            path.frozen |= {axis}
            path.final_reads[item.clbit] = (axis, axis in path.flipped)
        elif isinstance(item, Measure):
            return self._measure(path, item)
        elif isinstance(item, Reset):
            # Whatever still was to happen to this oscillator alone is erased with it.
            path.queued[axis] = ()
            return self._reset(path, axis)
        elif isinstance(item, Snapshot):
            total, share = self.snapshots.get(item.number, (0, 0))
            density = path.state.snapshot(path.cut, axes)
            self.snapshots[item.number] = (total + path.share * density, share + path.share)
        elif isinstance(item, PostSelection) and path.bits >> item.clbit & 1 != item.bit:
            path.share = 0
        return []

    def _play(self, path: Path, play: NumberedPlay) -> None:
        drive = Drive(play.number, play.flips(path.flipped))
        if len(play.oscillators) == 1:
            path.queued[play.oscillators[0]] += (drive,)
        else:
            path.due += ((self._operators.process((drive,)), play.oscillators),)

    def _forks(self, path: Path, chances: RealArray, enter: Callable[[int, Path], None]) -> list[Fork]:
        shares = self._split(path.share, np.maximum(chances, 0), self._rng)
        return [(shares[index], partial(enter, int(index))) for index in np.flatnonzero(shares)]

    def _apply(self, path: Path, process: Process, axes: Axes) -> list[Fork]:
        evolved = path.state.evolved(process, axes)
        if evolved is not None:
            self._settle(path, evolved, process, axes)
            return []
        chances = path.state.jump_chances(process, axes)
        norm = max(path.state.norm, _NOTHING) if path.cut is not None and path.cut.shares_jumps else 1.0
        chances = chances / norm
        quiet = max(1 - chances.sum(), 0.0)
        *jumping, staying = split_shots(path.share, np.array([*chances, quiet]), self._rng).tolist()
        forks: list[Fork] = [(staying, partial(self._stay, process, axes, quiet))] if staying else []
        if not any(jumping):
            return forks
        density = path.state.reduced(axes) / norm
        for index in np.flatnonzero(jumping):
            for count, operator, rest in process.draw_jumps(int(index), density, jumping[index], self._rng):
                scale = math.sqrt(np.vdot(operator, operator @ density).real)
                forks.append((count, partial(self._jump, process, axes, operator / scale, rest)))
        return forks

    def _settle(self, path: Path, state: State, process: Process, axes: Axes) -> None:
        cut = None if path.cut is None else path.cut.after(process, axes, self._rng)
        path.state, path.cut = state, state.with_losses(cut, axes, self.shots_of(path), self._rng)

    def shots_of(self, path: Path) -> int | None:
        return int(path.share) if self._is_sampled else None

    def _stay(self, process: Process, axes: Axes, chance: float, path: Path) -> None:
        if path.cut is not None and not path.cut.shares_jumps:
            path.cut = path.cut.rescaled(1 / chance)
        self._settle(
            path, path.state.transformed(process.no_jump * (1 / math.sqrt(chance)), axes), process, axes
        )

    def _jump(
        self, process: Process, axes: Axes, operator: ComplexArray, rest: tuple[Part, ...], path: Path
    ) -> None:
        if path.cut is not None and not path.cut.shares_jumps:
            path.cut = None
        state = path.state.transformed(operator, axes)
        if rest:
            path.state = state
            path.due = ((Process(rest, process.ideal, process.mixes_wells), axes), *path.due)
        else:
            self._settle(path, state, process, axes)

    def _measure(self, path: Path, item: Measure) -> list[Fork]:
        (axis,) = item.oscillators
        wells = (
            np.diag(self._wells @ path.state.reduced((axis,)) @ self._wells).real.reshape(-1, 2).sum(axis=0)
        )
        if path.cut is not None:
            wells = wells + path.cut.well_chances(axis)
        errors = np.array(self._members[axis].readout)

        def enter(outcome: int, path: Path) -> None:
            misread, well = divmod(outcome, 2)
            projector = self._wells[:, well::2] @ self._wells[well::2]
            path.state = path.state.transformed(projector / math.sqrt(wells[well]), (axis,))
            path.cut = None if path.cut is None else path.cut.measured(axis, well, wells[well], self._rng)
            bit = well ^ misread ^ (axis in path.flipped)
            path.bits = path.bits & ~(1 << item.clbit) | bit << item.clbit
            path.final_reads.pop(item.clbit, None)

        return self._forks(path, np.concatenate([wells * (1 - errors), wells * errors]), enter)

    def _reset(self, path: Path, axis: int) -> list[Fork]:
        zero = self._wells[0]
        path.cut = None if path.cut is None else path.cut.reset(axis, self._rng)
        replaced = path.state.replaced(axis, zero)
        if replaced is not None:
            path.state = replaced
            return []
        if path.state.norm < _NOTHING:
            return []
        # Discarding an oscillator leaves a mixture. Its Schmidt basis gives the one with the fewest terms.
        weights, vectors = np.linalg.eigh(path.state.reduced((axis,)))

        def enter(outcome: int, path: Path) -> None:
            scale = math.sqrt(path.state.norm / weights[outcome])
            path.state = path.state.transformed(scale * np.outer(zero, vectors[:, outcome].conj()), (axis,))

        return self._forks(path, weights, enter)


class MergingWalker(Walker):
    """Follows every outcome of a density matrix, and merges the paths that agree on the bits still needed.

    A qubit that is measured 200 times into one bit then has two paths at most, and not 2²⁰⁰. The paths
    furthest behind always go next.
    """

    def finished_paths(self, state: State, body: Body) -> Iterator[Path]:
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
                    self._join(waiting.setdefault(_END, {}), path, results)
                for share, enter in forks or ():
                    outcome = path.copy(share)
                    enter(outcome)
                    mask = needed.after(path.segment, path.position - 1)
                    self._join(waiting.setdefault(_place(path), {}), outcome, mask)
        yield from waiting.get(_END, {}).values()

    def _join(self, paths: dict[Hashable, Path], path: Path, needed: int) -> None:
        path.bits &= needed
        # The two sides of a branch have the same place.
        way = tuple(id(each.body) for each in _nesting(path.cursor))
        key = (way, path.bits, path.flipped, path.frozen, frozenset(path.final_reads.items()))
        other = paths.setdefault(key, path)
        if other is path:
            return
        if path.cursor is not None:
            self._bring_level(path, other)
        assert isinstance(path.state, DensityState) and isinstance(other.state, DensityState)
        assert isinstance(path.cut, CutPopulation | None) and isinstance(other.cut, CutPopulation | None)
        other.share += path.share
        part = path.share / other.share
        other.state = other.state.mixed(path.state, part)
        other.cut = mixed_cuts([(1 - part, other.cut), (part, path.cut)], self._rng)

    def _bring_level(self, first: Path, second: Path) -> None:
        """Carry out the steps in which the two differ, since they came by different branches."""
        for axis in range(len(self._members)):
            for path in (first, second) if first.queued[axis] != second.queued[axis] else ():
                if path.queued[axis]:
                    self._apply(path, self._operators.process(path.queued[axis]), (axis,))
                    path.queued[axis] = ()


def _nesting(cursor: Cursor | None) -> list[Cursor]:
    """The cursor and those around it, the outermost first."""
    return [] if cursor is None else [*_nesting(cursor.outer), cursor]


def _place(path: Path) -> Place:
    steps = [(each.iterations_done, each.position) for each in _nesting(path.cursor)]
    return (*(number for step in steps for number in step), path.position)
