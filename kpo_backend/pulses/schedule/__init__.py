"""A schedule: what each oscillator of a device is given to do, and when, in SI units."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_time
from kpo_backend.pulses.formats.documents import decode, encode, open_document, write_document
from kpo_backend.pulses.schedule.control_flow import Body, Cursor, all_nodes, next_segment
from kpo_backend.pulses.schedule.file import FORMAT_VERSION, Labels, decode_body, encode_body
from kpo_backend.pulses.schedule.instructions import (
    Instruction,
    Measure,
    Measurement,
    Play,
    Segment,
    frame_after,
)
from kpo_backend.pulses.schedule.summary import Summary, summarize
from kpo_backend.pulses.schedule.table import Row, rows, schedule_table
from kpo_backend.pulses.schedule.validation import check_body, check_labels
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.support.atomic import PathLike
from kpo_backend.support.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Outcomes = str | Sequence[int] | Mapping[int, int]


@dataclass(frozen=True)
class Schedule:
    """A compiled circuit. Without control flow, `body` is one segment.

    `registers` holds each classical register's name and size. `initial_layout` and `final_layout` give,
    for each qubit of the circuit, the oscillator where it starts and ends. With ideal gates in place of
    the pulses and X for each flip, the schedule times exp(i·`global_phase`) is the circuit's unitary,
    unless `phases_dropped` says that phases which no measurement can see were left out.
    """

    device: Device
    body: Body
    num_clbits: int = field(default=0, kw_only=True)
    registers: tuple[tuple[str, int], ...] = field(default=(), kw_only=True)
    initial_layout: tuple[int, ...] = field(default=(), kw_only=True)
    final_layout: tuple[int, ...] = field(default=(), kw_only=True)
    global_phase: float = field(default=0.0, kw_only=True)
    phases_dropped: bool = field(default=False, kw_only=True)
    name: str = field(default="", kw_only=True)

    @property
    def has_control_flow(self) -> bool:
        return not all(isinstance(node, Segment) for node in self.body)

    def all_instructions(self) -> Iterator[Instruction]:
        """Every instruction of every branch, each timed from the start of its own segment."""
        for node in all_nodes(self.body):
            if isinstance(node, Segment):
                yield from node.instructions

    @cached_property
    def _timeline(self) -> Segment:
        if self.has_control_flow:
            raise KPOError(
                "a schedule with control flow plays differently from shot to shot, so it has no single "
                "timeline; take one shot's with schedule.resolve(outcomes)"
            )
        return _joined([node for node in self.body if isinstance(node, Segment)])

    @property
    def instructions(self) -> tuple[Instruction, ...]:
        return self._timeline.instructions

    @property
    def duration(self) -> float:
        """In seconds."""
        return self._timeline.duration

    def framed_instructions(self) -> Iterator[tuple[Instruction, frozenset[int]]]:
        """Each instruction, with the oscillators whose frame is flipped when it starts."""
        flipped: frozenset[int] = frozenset()
        for instruction in self.instructions:
            yield instruction, flipped
            flipped = frame_after(instruction, flipped)

    @property
    def final_flips(self) -> tuple[int, ...]:
        """The oscillators whose frame is flipped at the end."""
        flipped: frozenset[int] = frozenset()
        for instruction in self.instructions:
            flipped = frame_after(instruction, flipped)
        return tuple(sorted(flipped))

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        """In order of execution, so a later one overwrites an earlier one's bit."""
        return tuple(
            Measurement(item.start, item.oscillators[0], item.clbit, item.oscillators[0] in flipped)
            for item, flipped in self.framed_instructions()
            if isinstance(item, Measure)
        )

    def sample(self, times: ArrayLike) -> dict[str, ComplexArray]:
        """What the oscillators feel at `times` in seconds: each used channel's term of H/2π, in Hz.

        Frame flips are in the signs, and any filter has acted. Where two pulses meet, the later one counts.
        """
        moments = np.asarray(times, dtype=float)
        if np.isnan(moments).any():
            raise KPOError("times must be numbers, but one is NaN")
        order = np.argsort(moments, axis=None)
        ascending = moments.ravel()[order]
        # Rounding must not let two pulses that meet both claim the same moment.
        slack = 1e-13 * self.duration
        samples: dict[Channel, ComplexArray] = {}
        for play, flipped in self.framed_instructions():
            if not isinstance(play, Play):
                continue
            closing = slack if play.end >= self.duration - slack else -slack
            during = slice(*np.searchsorted(ascending, [play.start - slack, play.end + closing]))
            unit = self.device.oscillators[play.oscillators[0]]
            local_times = np.clip((ascending[during] - play.start) / play.duration, 0, 1) * play.pulse.kt
            for local, envelope in play.pulse.envelopes(local_times).items():
                channel = local.on(play.oscillators)
                if channel not in samples:
                    samples[channel] = np.zeros(moments.size, complex)
                hertz = local.sign_under(play.flips(flipped)) * unit.kerr_hz * envelope
                is_conjugated = local.is_conjugated_on(play.oscillators)
                samples[channel][order[during]] = hertz.conj() if is_conjugated else hertz
        return {str(channel): samples[channel].reshape(moments.shape) for channel in sorted(samples)}

    def resolve(self, outcomes: Outcomes) -> "Schedule":
        """The static schedule of one shot.

        `outcomes` lists the bit that each measurement records, in order of execution; those after the last
        decision may be left out. Where each classical bit is measured once, a key of the counts, or a
        mapping from classical bit to value, does too.
        """
        recorded = outcome_reader(outcomes, self.num_clbits)
        segments: list[Segment] = []
        bits = count = 0
        step = next_segment(Cursor(self.body), bits)
        while step is not None:
            segment, cursor = step
            segments.append(segment)
            for measure in segment.instructions:
                if isinstance(measure, Measure) and _is_read_later(measure.clbit, cursor):
                    bits = bits & ~(1 << measure.clbit) | recorded(count, measure.clbit) << measure.clbit
                count += isinstance(measure, Measure)
            step = next_segment(cursor, bits)
        return replace(self, body=(_joined(segments),))

    def validate(self) -> None:
        """Refuse what its device could not play, such as pulses that overlap or last the wrong time."""
        require_number("global_phase", self.global_phase)
        check_labels(self.device, self.num_clbits, self.registers, (self.initial_layout, self.final_layout))
        check_body(self.device, self.body, self.num_clbits)

    def save(self, path: PathLike) -> None:
        """Write it as JSON, with its device and its waveforms."""
        self.validate()
        labels = decode(Labels, {each.name: getattr(self, each.name) for each in fields(Labels)})
        content = {**encode(labels), "device": self.device.to_dict(), **encode_body(self.body)}
        write_document(path, "schedule", FORMAT_VERSION, content)

    @classmethod
    def load(cls, path: PathLike) -> "Schedule":
        """Read what `save` wrote."""
        with open_document(path, "schedule", FORMAT_VERSION) as document:
            labels = vars(decode(Labels, document))
            schedule = cls(Device.from_dict(document["device"]), decode_body(document), **labels)
            schedule.validate()
        return schedule

    def table(self) -> list[Row]:
        """One dictionary for each instruction, in SI units; `pandas.DataFrame` takes the list."""
        return rows(self.device, self._shown_body, self.registers)

    def summary(self) -> Summary:
        """Its duration, each oscillator's idle time, and its estimated error."""
        if self.has_control_flow:
            return Summary(self._count_pulses())
        return summarize(self.device, self._timeline)

    def draw(
        self,
        *,
        window: tuple[float, float] | None = None,
        qubits: Sequence[int] | None = None,
        unit: str = "ns",
    ) -> "Figure":
        """Its timeline, or the `window` of it in seconds, on an axis in "ns", "us" or "kt"."""
        from kpo_backend.plotting.timeline import draw_schedule

        return draw_schedule(self, window=window, qubits=qubits, unit=unit)

    def save_view(
        self,
        path: PathLike,
        *,
        window: tuple[float, float] | None = None,
        qubits: Sequence[int] | None = None,
        unit: str = "ns",
    ) -> None:
        """Write its timeline as `.png`, `.svg` or `.pdf`, or as an `.html` page that works offline."""
        from kpo_backend.plotting.show import write_view

        write_view(self, path, window=window, qubits=qubits, unit=unit)

    @property
    def _shown_body(self) -> Body:
        return self.body if self.has_control_flow else (self._timeline,)

    def _count_pulses(self) -> int:
        return sum(isinstance(item, Play) for item in self.all_instructions())

    def _table(self) -> Table:
        title = f"Schedule {self.name}".strip()
        return schedule_table(title, self.device, self._shown_body, self.registers, self.summary())

    def __repr__(self) -> str:
        extent = "with control flow" if self.has_control_flow else format_time(self.duration)
        return (
            f"<Schedule{f' {self.name!r}' if self.name else ''}: {self._count_pulses()} pulse(s) on "
            f"{self.device.num_qubits} oscillator(s), {extent}>"
        )

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        from kpo_backend.plotting.timeline import timeline_html

        return timeline_html(self) + self._table().html()


def _joined(segments: Sequence[Segment]) -> Segment:
    if len(segments) == 1:
        return segments[0]
    instructions: list[Instruction] = []
    elapsed = 0.0
    for segment in segments:
        instructions += [replace(item, start=item.start + elapsed) for item in segment.instructions]
        elapsed += segment.duration
    return Segment(tuple(instructions), elapsed)


def _is_read_later(clbit: int, cursor: Cursor | None) -> bool:
    while cursor is not None:
        ahead = cursor.body[cursor.position :] + ((cursor.loop,) if cursor.loop else ())
        conditions = (getattr(node, "condition", None) for node in all_nodes(ahead))
        if any(condition is not None and clbit in condition.clbits for condition in conditions):
            return True
        cursor = cursor.outer
    return False


def outcome_reader(outcomes: Outcomes, num_clbits: int) -> Callable[[int, int], int]:
    """A function from a measurement's position and classical bit to the value that it records."""
    if isinstance(outcomes, str):
        digits = outcomes.replace(" ", "")
        if len(digits) != num_clbits or set(digits) - {"0", "1"}:
            raise KPOError(f"outcomes must be a key of the counts, with {num_clbits} bits, got {outcomes!r}")
        outcomes = dict(enumerate(map(int, reversed(digits))))
    if not isinstance(outcomes, Iterable):
        raise KPOError(f"outcomes must be a list of bits, a key of the counts or a mapping, got {outcomes!r}")
    by_clbit = isinstance(outcomes, Mapping)
    values = dict(outcomes) if isinstance(outcomes, Mapping) else dict(enumerate(outcomes))

    def recorded(position: int, clbit: int) -> int:
        value = values.get(clbit if by_clbit else position)
        if value not in (0, 1):
            raise KPOError(
                f"outcomes needs a 0 or a 1 for measurement {position} (classical bit {clbit}), got {value!r}"
            )
        return int(value)

    return recorded
