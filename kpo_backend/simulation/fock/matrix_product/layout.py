"""Where each oscillator sits in the chain, and the order in which the chain meets the instructions."""

from bisect import bisect_left, insort
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import reverse_cuthill_mckee

from kpo_backend.pulses.schedule.control_flow import Body
from kpo_backend.pulses.schedule.instructions import Instruction, Measure, Segment, SolverStep
from kpo_backend.simulation.fock.states.protocol import Axes
from kpo_backend.simulation.program import PostSelection, Program, with_segments
from kpo_backend.simulation.waits import FinalMeasure


class Layout(NamedTuple):
    """`homes` has each oscillator's site. One `traveller` may be away at `visiting`, which shifts the others.

    It stays away for as long as the pairs involve it, so a hub passes along its partners only once.
    """

    homes: tuple[int, ...]
    traveller: int | None = None
    visiting: int = 0
    last_pair: Axes = ()

    def site(self, axis: int) -> int:
        home = self.homes[axis]
        if self.traveller is None:
            return home
        if axis == self.traveller:
            return self.visiting
        origin = self.homes[self.traveller]
        return home - (origin < home <= self.visiting) + (self.visiting <= home < origin)

    def gathered(self, pair: Axes) -> tuple[list[int], "Layout"]:
        """The swaps that make neighbours of a pair, each by its left site, and the layout after them."""
        first, second = pair
        if abs(self.site(first) - self.site(second)) == 1:
            return [], Layout(self.homes, self.traveller, self.visiting, pair)
        if self.traveller is not None and self.traveller not in pair:
            swaps, layout = Layout(self.homes, last_pair=self.last_pair).gathered(pair)
            return _swaps(self.visiting, self.homes[self.traveller]) + swaps, layout
        if second == self.traveller or (first != self.traveller and second in self.last_pair):
            first, second = second, first
        start, partner = self.site(first), self.site(second)
        end = partner - 1 if start < partner else partner + 1
        return _swaps(start, end), Layout(self.homes, None if end == self.homes[first] else first, end, pair)


def _swaps(start: int, end: int) -> list[int]:
    return list(range(start, end) if start < end else range(start - 1, end - 1, -1))


def home_sites(program: Program) -> tuple[int, ...]:
    """The device's order, or that of reverse Cuthill–McKee if it brings the pairs closer."""
    pairs = np.array([item.oscillators for item in program.instructions() if len(item.oscillators) == 2])
    natural = np.arange(program.width)
    if not len(pairs) or (np.abs(np.diff(pairs)) == 1).all():
        return tuple(natural.tolist())
    graph = csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(program.width,) * 2)
    banded = np.argsort(reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))
    return tuple(min(natural, banded, key=lambda sites: np.abs(np.diff(sites[pairs])).sum()).tolist())


def in_chain_order(body: Body, homes: Sequence[int]) -> Body:
    """The same steps, with those that commute so ordered that each is near the last one.

    In the order of time, the chain's centre would cross all of it again and again.
    """

    def reordered(segment: Segment) -> Segment:
        return Segment(tuple(_settling(_nearest_first(segment.instructions, homes))), segment.duration)

    return with_segments(body, reordered)


def _nearest_first(items: Sequence[Instruction], homes: Sequence[int]) -> Iterator[Instruction]:
    followers: list[list[int]] = [[] for _ in items]
    awaited = [0] * len(items)
    latest: dict[Hashable, int] = {}
    for index, item in enumerate(items):
        for resource in _resources(item, len(homes)):
            if resource in latest:
                followers[latest[resource]].append(index)
                awaited[index] += 1
            latest[resource] = index
    places = [(homes[item.oscillators[0]] + homes[item.oscillators[-1]]) / 2 for item in items]
    ready = sorted((places[index], index) for index, count in enumerate(awaited) if not count)
    here = 0.0
    while ready:
        at = bisect_left(ready, (here, 0))
        if at == len(ready) or (at and here - ready[at - 1][0] <= ready[at][0] - here):
            at -= 1
        here, index = ready.pop(at)
        yield items[index]
        for follower in followers[index]:
            awaited[follower] -= 1
            if not awaited[follower]:
                insort(ready, (places[follower], follower))


def _resources(item: Instruction, width: int) -> Sequence[Hashable]:
    """Instructions that share one keep their order. Selecting an outcome changes every oscillator."""
    if isinstance(item, PostSelection):
        return [*range(width), ("clbit", item.clbit)]
    return [*item.oscillators, ("clbit", item.clbit)] if isinstance(item, Measure) else item.oscillators


def _settling(items: Iterator[Instruction]) -> Iterator[Instruction]:
    """An empty step after an oscillator's last one applies its queued pulses while the centre is near."""
    for item in items:
        yield item
        if isinstance(item, FinalMeasure):
            yield SolverStep(item.start, 0.0, item.oscillators)
