"""What happens on a schedule's timeline. Times are in seconds from the start of the enclosing segment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from kpo_backend.pulses.controls import Control
from kpo_backend.pulses.pulse import Pulse


@dataclass(frozen=True)
class _Timed:
    start: float
    duration: float
    oscillators: tuple[int, ...]

    @property
    def end(self) -> float:
        """When it ends, in seconds from the start of its segment."""
        return self.start + self.duration


@dataclass(frozen=True)
class Play(_Timed):
    """A pulse on a schedule's timeline.

    Attributes:
        start: In seconds from the start of its segment.
        duration: In seconds.
        oscillators: Those that play it, ascending unless the pulse has a direction.
        pulse: The pulse, in units of the first oscillator's K.
        sign: With −1 it is played as if the frame of its first oscillator were flipped, which negates an
            Rz or Rzz angle. Frame flips are not in it: they depend on what was played before.
    """

    pulse: Pulse
    sign: Literal[1, -1] = 1

    @property
    def angle(self) -> float | None:
        """The angle in the circuit's frame."""
        return None if self.pulse.angle is None else self.sign * self.pulse.angle

    def flips(self, flipped: frozenset[int] = frozenset()) -> tuple[int, ...]:
        """Find the pulse's own oscillators on which a becomes −a.

        Args:
            flipped: The device's oscillators whose frame is flipped when it starts.

        Returns:
            Their places in `oscillators`.
        """
        return tuple(
            local
            for local, index in enumerate(self.oscillators)
            if (index in flipped) != (local == 0 and self.sign < 0)
        )

    def placed(self, control: Control, flipped: frozenset[int] = frozenset()) -> tuple[Control, int]:
        """Find where one of the pulse's waveforms is played.

        Args:
            control: A channel and quadrature, as the pulse numbers them.
            flipped: The device's oscillators whose frame is flipped when it starts.

        Returns:
            The device's control, and the sign that the waveform has there.
        """
        moved, sign = control.on(self.oscillators)
        return moved, sign * control.channel.sign_under(self.flips(flipped))


@dataclass(frozen=True)
class Flip(_Timed):
    """An X gate, done by flipping one oscillator's frame. It takes no time."""


@dataclass(frozen=True)
class Delay(_Timed):
    """A wait that the circuit asked for."""


@dataclass(frozen=True)
class Barrier(_Timed):
    """A moment that no instruction on its oscillators crosses."""


@dataclass(frozen=True)
class Measure(_Timed):
    """A which-well measurement. It projects at `start`, and its result is known at `end`.

    Attributes:
        start: In seconds from the start of its segment.
        duration: In seconds.
        oscillators: The one that is measured.
        clbit: The classical bit that takes the result.
        unplayed_rz: The angle of an Rz that the circuit has just before it, and that was left out because
            it changes no result. None if that is not known.
        number: Orders the measurements of a segment as the circuit has them, which their times need not.
    """

    clbit: int
    unplayed_rz: float | None = field(default=0.0, kw_only=True)
    number: int = field(default=0, kw_only=True, compare=False)


@dataclass(frozen=True)
class Reset(_Timed):
    """Leaves one oscillator in the physical |0⟩ at `end`, with its frame cleared."""


@dataclass(frozen=True)
class SolverStep(_Timed):
    """The base of what a solver adds to its own copy of a timeline. No schedule holds one."""


Instruction = Play | Flip | Delay | Barrier | Measure | Reset | SolverStep


def frame_after(instruction: Instruction, flipped: frozenset[int]) -> frozenset[int]:
    """The oscillators whose frame is flipped once `instruction` has run."""
    if isinstance(instruction, Flip):
        return flipped.symmetric_difference(instruction.oscillators)
    if isinstance(instruction, Reset):
        return flipped.difference(instruction.oscillators)
    return flipped


@dataclass(frozen=True)
class Measurement:
    """A measurement as a solver needs it.

    Attributes:
        time: When it projects, in seconds from the start of the schedule.
        oscillator: The one that is measured.
        clbit: The classical bit that takes the result.
        inverted: Whether the bit is the opposite of the well that was read, because the frame is flipped.
    """

    time: float
    oscillator: int
    clbit: int
    inverted: bool


@dataclass(frozen=True)
class Segment:
    """A stretch without control flow. `instructions` are in an order in which they can be executed."""

    instructions: tuple[Instruction, ...]
    duration: float

    def framed(self) -> Iterator[tuple[Instruction, frozenset[int]]]:
        """Each instruction, with the oscillators that the segment has flipped before it."""
        flipped: frozenset[int] = frozenset()
        for instruction in self.instructions:
            yield instruction, flipped
            flipped = frame_after(instruction, flipped)


def joined(segments: Sequence[Segment]) -> Segment:
    """One segment that plays these one after the other."""
    if len(segments) == 1:
        return segments[0]
    instructions: list[Instruction] = []
    elapsed = 0.0
    for segment in segments:
        instructions += [replace(item, start=item.start + elapsed) for item in segment.instructions]
        elapsed += segment.duration
    return Segment(tuple(instructions), elapsed)
