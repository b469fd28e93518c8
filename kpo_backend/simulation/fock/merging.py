"""Following every outcome, with the paths that agree on the bits still needed merged into one mixture.

A qubit that is measured 200 times into one bit then has two paths at most, and not 2²⁰⁰.
"""

import math
from collections.abc import Hashable, Iterator

from kpo_backend.pulses.schedule.control_flow import Body, Cursor
from kpo_backend.simulation.fock.interpreter import Walker
from kpo_backend.simulation.fock.needed_bits import NeededBits
from kpo_backend.simulation.fock.paths import Path
from kpo_backend.simulation.fock.states.dense import DensityState
from kpo_backend.simulation.fock.states.overflow import CutPopulation, mixed_cuts
from kpo_backend.simulation.fock.states.protocol import State

# How far a path has come. One that is behind another may still meet it.
Place = tuple[float, ...]
_END: Place = (math.inf,)


class MergingWalker(Walker):
    """For density matrices, which fork only at measurements. The paths furthest behind always go next."""

    def finished_paths(self, state: State, body: Body) -> Iterator[Path]:
        results = self._operators.program.clbit_mask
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
