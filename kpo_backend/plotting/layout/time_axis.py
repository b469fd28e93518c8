"""A time axis on which long waits are shortened, so that a readout or a delay does not hide the pulses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from kpo_backend.plotting.layout.scene import Scene, Span
from kpo_backend.plotting.layout.time_units import TimeUnit
from kpo_backend.support.arrays import RealArray

# In units of the longest pulse: the wait from which on it is shortened, and what is left of it.
_LONG_WAIT, _SHORTENED_WAIT = 6.0, 1.2


@dataclass(frozen=True)
class TimeAxis:
    """A piecewise linear map from `times` to `places`, whose slope is 1 outside the `shortened` spans."""

    times: RealArray
    places: RealArray
    shortened: list[Span]

    def place(self, times: ArrayLike) -> RealArray:
        return _continued(np.asarray(times, dtype=float), self.times, self.places)

    def time(self, places: ArrayLike) -> RealArray:
        return _continued(np.asarray(places, dtype=float), self.places, self.times)

    @property
    def length(self) -> float:
        return float(self.places[-1] - self.places[0])


def _continued(values: RealArray, knots: RealArray, images: RealArray) -> RealArray:
    return np.interp(values, knots, images) + (values - np.clip(values, knots[0], knots[-1]))


def time_axis(scene: Scene) -> TimeAxis:
    start, end = scene.window
    longest = max((play.duration for play in scene.plays), default=math.inf)
    busy = [(play.start, play.end) for play in scene.plays]
    # Other instructions cut a wait in parts, so that each of them stays in sight.
    busy += [(time, time) for each in scene.placed for time in (each.item.start, each.item.end)]
    busy += [(time, time) for block in scene.blocks for time in (block.start, block.end)]
    shortened, reached = [], start
    for begins, ends in [*sorted(busy), (end, end)]:
        if min(begins, end) - reached > _LONG_WAIT * longest:
            shortened.append((reached, min(begins, end)))
        reached = max(reached, ends)
    times = np.unique([start, end, *(time for span in shortened for time in span)])
    waits = set(shortened)
    steps = [_SHORTENED_WAIT * longest if span in waits else span[1] - span[0] for span in pairwise(times)]
    return TimeAxis(times, start + np.cumsum([0.0, *steps]), shortened)


def axis_title(scene: Scene, unit: TimeUnit) -> str:
    return unit.label + ", from the start of each block" * bool(scene.blocks)


def clock_stretches(scene: Scene, axis: TimeAxis) -> Iterator[tuple[float, float, float]]:
    """The start and end of each stretch that is drawn to scale, and the time at which its clock reads 0."""
    edges = [scene.window[0], *(time for span in axis.shortened for time in span), scene.window[1]]
    for origin, closing in scene.segments:
        for low, high in zip(edges[::2], edges[1::2], strict=True):
            if max(low, origin) <= min(high, closing):
                yield max(low, origin), min(high, closing), origin


def ticks(scene: Scene, axis: TimeAxis, row: Span, per_second: float, count: int) -> dict[float, str]:
    """About `count` round times within `row`, in seconds, with their labels in the axis' unit."""
    length = float(np.diff(axis.place(row))[0])
    step = float(np.diff(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(0, length * per_second))[0])
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    labels: dict[float, str] = {}
    last = -math.inf
    for low, high, origin in clock_stretches(scene, axis):
        first = (max(low, row[0]) - origin) * per_second / step
        final = (min(high, row[1]) - origin) * per_second / step
        for multiple in range(math.ceil(first - 1e-6), math.floor(final + 1e-6) + 1):
            time = origin + multiple * step / per_second
            if axis.place(time) - last > 0.3 * step / per_second:
                labels[time], last = f"{multiple * step:.{decimals}f}", float(axis.place(time))
    return labels
