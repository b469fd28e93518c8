"""A timeline with its pulses and waits replaced by qubit channels, in the circuit's frame."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from kpo_backend.errors import ResourceError
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Reset, Segment, SolverStep
from kpo_backend.simulation.channel.leaked_amplitudes import PulseAmplitudes
from kpo_backend.simulation.channel.qubit_channels import (
    FLIP,
    IDENTITY,
    QubitChannel,
    Reduction,
    conjugated,
    pulse_reduction,
    wait_reduction,
)
from kpo_backend.simulation.fock.planning import levels_needed, most_levels
from kpo_backend.simulation.fock.processes import ideal_gate
from kpo_backend.simulation.limits import stop_if
from kpo_backend.simulation.options import DEFAULT_TOLERANCE, Request
from kpo_backend.simulation.timeline import NumberedPlay, Timeline, with_segments
from kpo_backend.simulation.waits import Idling, Wait
from kpo_backend.support.arrays import chance_of_any
from kpo_backend.support.progress import Progress, track

# By the width of a step: the levels tried first, the most without a tolerance, and the most with one.
_LEVELS = {1: (16, 24, 48), 2: (12, 12, 28)}
# Under noise, more levels on a pair would be slow, and would refine an error far below that of the noise.
_NOISY_PAIR_LEVELS = 8
# A wait's cut population would pass for bit flips, whose true rate can be tiny.
_WAIT_GOAL = 1e-7
MOST_WAIT_LEVELS = 34


@dataclass(frozen=True)
class Applied(SolverStep):
    """A channel on its oscillators."""

    channel: QubitChannel


@dataclass(frozen=True)
class Played(SolverStep):
    """A pulse, and the most population that its channel maps back."""

    leak: float
    amplitudes: PulseAmplitudes


@dataclass(frozen=True)
class Waited(SolverStep):
    """A wait, and the most population that its channel maps back."""

    leak: float
    wait: Idling


@dataclass(frozen=True)
class LoweredSegment(Segment):
    """`steps` has every pulse and wait as it was before the channels were joined, to estimate the error."""

    steps: tuple[Instruction, ...]


@dataclass(frozen=True)
class ChannelTimeline:
    """`timeline` holds `Applied`, `Measure` and `Reset`, and `Flip` only to say where the frame changes.

    `leakage` and `truncation_error` add up those of the steps, with every branch taken once.
    """

    timeline: Timeline
    levels: int
    leakage: float
    truncation_error: float


def channel_timeline(timeline: Timeline, request: Request, fitted: bool | None = None) -> ChannelTimeline:
    """`fitted` is that of `Numerics`."""
    options = request.options
    steps = sum(1 for _ in timeline.instructions())
    goal = (options.tolerance or DEFAULT_TOLERANCE) / request.parts
    with track("Computing channels", steps) as progress:
        step_goal = goal / (steps or 1)
        lowering = _Lowering(timeline, request, step_goal, progress, fitted)
        body = with_segments(timeline.body, lowering.segment)
    if options.tolerance is not None and lowering.cut > goal:
        raise ResourceError(
            f"tolerance = {options.tolerance:g} is out of reach: {lowering.levels} levels cut "
            f"{lowering.cut:.2g} of the population, and it would take about "
            f"{levels_needed(lowering.levels, lowering.cut, goal)}; "
            "raise the tolerance, or levels and fock_cutoff"
        )
    return ChannelTimeline(
        replace(timeline, body=body), lowering.levels, chance_of_any(lowering.leaked), min(lowering.cut, 1.0)
    )


def converged(reduce: Callable[[int], Reduction], first: int, last: int, goal: float) -> Reduction:
    """The reduction at the fewest levels from `first` to `last` that cut no more than `goal`."""
    reduction = reduce(min(first, last))
    while reduction.cut > goal and reduction.levels < last:
        reduction = reduce(min(reduction.levels + 4, last))
    return reduction


class _Lowering:
    """Channels on one qubit are gathered, and folded into the next one on a pair."""

    def __init__(
        self, timeline: Timeline, request: Request, goal: float, progress: Progress, fitted: bool | None
    ):
        self.levels, self.cut, self.leaked = 2, 0.0, [0.0] * timeline.width
        self._timeline, self._options, self._goal = timeline, request.options, goal
        self._progress, self._cancelled, self._fitted = progress, request.cancelled, fitted
        self._ceiling = most_levels(timeline, request.options, as_channel=True)
        self._waits: dict[Idling, Reduction] = {}
        self._gathered = [IDENTITY] * timeline.width
        self._steps: list[Instruction] = []

    def segment(self, segment: Segment) -> Segment:
        items: list[Instruction] = []
        self._steps = []
        for item in segment.instructions:
            stop_if(self._cancelled)
            self._progress.advance()
            if isinstance(item, Wait):
                self._wait(item)
            else:
                items += self._instruction(item)
        for axis in range(self._timeline.width):
            items += self._released(axis)
        return LoweredSegment(tuple(items), segment.duration, tuple(self._steps))

    def _instruction(self, item: Instruction) -> list[Instruction]:
        first, last = item.oscillators[0], item.oscillators[-1]
        if not isinstance(item, NumberedPlay):
            self._steps.append(item)
        if isinstance(item, Flip):
            self._gathered[first] = self._gathered[first].then(FLIP)
            return [item]
        if isinstance(item, Reset):
            self._gathered[first], self.leaked[first] = IDENTITY, 0.0
        if not isinstance(item, NumberedPlay):
            return [*self._released(first), item]
        channel = self._pulse(item)
        if first == last:
            self._gathered[first] = self._gathered[first].then(channel)
            return []
        before = self._gathered[first].beside(self._gathered[last])
        self._gathered[first] = self._gathered[last] = IDENTITY
        return [Applied(0.0, 0.0, item.oscillators, before.then(channel))]

    def _released(self, axis: int) -> list[Instruction]:
        channel, self._gathered[axis] = self._gathered[axis], IDENTITY
        return [] if channel is IDENTITY else [Applied(0.0, 0.0, (axis,), channel)]

    def _range(self, first: int, last: int) -> tuple[int, int]:
        fixed = self._options.levels
        return (fixed, fixed) if fixed else (first, min(last, self._ceiling))

    def _pulse(self, play: NumberedPlay) -> QubitChannel:
        noise = self._timeline.pulses[play.number][1]
        pulse, flips = play.pulse, play.flips()
        first, usual, most = _LEVELS[pulse.width]
        if any(noise) and pulse.width == 2:
            first = usual = _NOISY_PAIR_LEVELS
        span = self._range(first, usual if self._options.tolerance is None else most)
        reduction = converged(
            lambda levels: pulse_reduction(pulse, noise, self._options.numerics(levels, self._fitted)),
            *span,
            self._goal,
        )
        self._count(reduction, play.oscillators)
        assert reduction.amplitudes is not None
        turned = [Flip(0.0, 0.0, (play.oscillators[place],)) for place in flips]
        played = Played(0.0, 0.0, play.oscillators, reduction.worst_leak, reduction.amplitudes)
        self._steps += [*turned, played, *turned]
        channel = conjugated(reduction.channel, flips)
        return replace(channel, ideal=ideal_gate(pulse, flips)) if pulse.gate else channel

    def _wait(self, step: Wait) -> None:
        (axis,), wait, leak = step.oscillators, step.idling, 0.0
        if wait.oscillator.is_noisy or not wait.oscillator.mode.is_degenerate:
            if wait not in self._waits:
                self._waits[wait] = waiting_channel(wait, *self._range(2, MOST_WAIT_LEVELS), self._goal)
            self._count(self._waits[wait], (axis,))
            self._gathered[axis] = self._gathered[axis].then(self._waits[wait].channel)
            leak = self._waits[wait].worst_leak
        self._steps.append(Waited(0.0, 0.0, (axis,), leak, wait))

    def _count(self, reduction: Reduction, axes: tuple[int, ...]) -> None:
        self.levels, self.cut = max(self.levels, reduction.levels), self.cut + reduction.cut
        for axis in axes:
            self.leaked[axis] = chance_of_any(
                [self.leaked[axis] * reduction.stay, reduction.leak / len(axes)]
            )


def waiting_channel(
    wait: Idling, first: int = 2, last: int = MOST_WAIT_LEVELS, goal: float = 1.0
) -> Reduction:
    return converged(lambda levels: wait_reduction(wait, levels), first, last, min(goal, _WAIT_GOAL))
