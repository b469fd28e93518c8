"""The waits between an oscillator's pulses, as steps of the timeline. Whatever simulates noise reads them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from kpo_backend.model.device import Oscillator
from kpo_backend.pulses.schedule.instructions import (
    Barrier,
    Delay,
    Flip,
    Instruction,
    Measure,
    Reset,
    Segment,
    SolverStep,
)

# Rounding leaves gaps this short, in 1/K, between pulses that meet.
_SHORTEST_WAIT = 1e-9


class Idling(NamedTuple):
    """An oscillator that plays no pulse for `kt`, in units of its own 1/K."""

    oscillator: Oscillator
    kt: float


def idling(oscillator: Oscillator, seconds: float) -> Idling | None:
    """A gap's `Idling`, or None if it is only rounding. Equal gaps are rounded to share a solve."""
    kt = oscillator.kt(seconds)
    return Idling(oscillator, round(kt, 10)) if kt > _SHORTEST_WAIT else None


@dataclass(frozen=True)
class Wait(SolverStep):
    """A stretch in which one oscillator plays no pulse."""

    idling: Idling


@dataclass(frozen=True)
class FinalMeasure(Measure):
    """A measurement that nothing later depends on, so it can be read off the final state."""


class Clocks:
    """The time in seconds up to which each of these numbered oscillators is accounted for."""

    def __init__(self, members: Mapping[int, Oscillator]) -> None:
        self._members = members
        self.times = dict.fromkeys(members, 0.0)

    def waits_until(self, oscillators: Iterable[int], time: float) -> Iterator[Wait]:
        """Bring these oscillators up to `time`, with a wait for each that is behind."""
        for index in oscillators:
            start, self.times[index] = self.times[index], time
            if gap := idling(self._members[index], time - start):
                yield Wait(start, time - start, (index,), gap)

    def busy_until(self, oscillators: Iterable[int], time: float) -> None:
        """Account for these oscillators up to `time`, with no wait."""
        self.times.update(dict.fromkeys(oscillators, time))


def with_waits(segment: Segment, members: Mapping[int, Oscillator]) -> Segment:
    """The segment with each wait as a step, just before the step that ends it.

    A wait goes on through flips, delays and barriers. It starts anew with a measurement, which projects as it
    begins. None comes before a reset, which would erase it, or after a `FinalMeasure`.
    """
    clocks = Clocks(members)
    steps: list[Instruction] = []
    for item in segment.instructions:
        if not isinstance(item, Flip | Delay | Barrier | Reset):
            steps += clocks.waits_until(item.oscillators, item.start)
        if isinstance(item, FinalMeasure):
            clocks.busy_until(item.oscillators, segment.duration)
        elif not isinstance(item, Flip | Delay | Barrier | Measure):
            clocks.busy_until(item.oscillators, item.end)
        steps.append(item)
    return Segment((*steps, *clocks.waits_until(members, segment.duration)), segment.duration)
