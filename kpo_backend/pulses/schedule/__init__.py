"""A schedule: what each oscillator of a device is given to do, and when, in SI units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_time
from kpo_backend.pulses.documents import decode, encode, open_document, write_document
from kpo_backend.pulses.schedule.control_flow import Body, Outcomes, instructions_in, one_shot
from kpo_backend.pulses.schedule.file import (
    FORMAT_VERSION,
    Labels,
    check_body,
    check_labels,
    decode_body,
    encode_body,
)
from kpo_backend.pulses.schedule.instructions import (
    Instruction,
    Measure,
    Measurement,
    Play,
    Segment,
    frame_after,
    joined,
)
from kpo_backend.pulses.schedule.table import Row, Summary, given_name, rows, schedule_table, summarize
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.support.files import PathLike
from kpo_backend.support.speed import rare_collections
from kpo_backend.support.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Schedule:
    """A compiled circuit: what each oscillator of a device plays, and when. Times are in seconds.

    `backend.compile` makes one, and `print` lists it. With ideal gates in place of the pulses and X for
    each frame flip, the schedule times exp(i·`global_phase`) is the circuit's unitary. With
    `phases_dropped`, that holds from |0…0⟩ alone, and with each measurement's `unplayed_rz` put back.

    Attributes:
        device: The device that it was made for.
        body: Its segments of instructions, branches and loops. Without control flow, one segment.
        num_clbits: The number of classical bits.
        registers: Each classical register's name and size.
        initial_layout: For each qubit of the circuit, the oscillator where it starts.
        final_layout: For each qubit of the circuit, the oscillator where it ends.
        global_phase: In radians.
        phases_dropped: Whether phases that no measurement can see were left out.
        num_dropped_phases: How many Rz and Rzz of the circuit as written that was, or None if it is unknown.
        name: The circuit's name.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from kpo_backend import KPOBackend
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.rz(3.0, 0)
        >>> schedule = KPOBackend(num_qubits=1).compile(circuit)
        >>> schedule.summary().pulses, f"{schedule.duration:.3g} s"
        (1, '7.96e-09 s')
    """

    device: Device
    body: Body
    num_clbits: int = field(default=0, kw_only=True)
    registers: tuple[tuple[str, int], ...] = field(default=(), kw_only=True)
    initial_layout: tuple[int, ...] = field(default=(), kw_only=True)
    final_layout: tuple[int, ...] = field(default=(), kw_only=True)
    global_phase: float = field(default=0.0, kw_only=True)
    phases_dropped: bool = field(default=False, kw_only=True)
    num_dropped_phases: int | None = field(default=None, kw_only=True, compare=False)
    name: str = field(default="", kw_only=True)

    @property
    def has_control_flow(self) -> bool:
        """Whether it branches or loops, so that shots may play different pulses."""
        return not all(isinstance(node, Segment) for node in self.body)

    def all_instructions(self) -> Iterator[Instruction]:
        """Go through the instructions of every branch.

        Yields:
            Each instruction, timed from the start of its own segment.
        """
        yield from instructions_in(self.body)

    @cached_property
    def _timeline(self) -> Segment:
        if self.has_control_flow:
            raise KPOError(
                "a schedule with control flow plays differently from shot to shot, so it has no single "
                "timeline; take one shot's with schedule.resolve(outcomes)"
            )
        return joined([node for node in self.body if isinstance(node, Segment)])

    @property
    def instructions(self) -> tuple[Instruction, ...]:
        """Its pulses, flips, delays, barriers, measurements and resets, if it has no control flow."""
        return self._timeline.instructions

    @property
    def duration(self) -> float:
        """Its length in seconds, if it has no control flow."""
        return self._timeline.duration

    def framed_instructions(self) -> Iterator[tuple[Instruction, frozenset[int]]]:
        """Go through the instructions, following the frame flips.

        Yields:
            Each instruction, with the oscillators whose frame is flipped when it starts.

        Raises:
            KPOError: The schedule has control flow; `resolve` it first.
        """
        yield from self._timeline.framed()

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
        """Evaluate what the oscillators feel.

        Frame flips are in the signs, and any filter has acted. Where two pulses meet, the later one counts.

        Args:
            times: Times in seconds, in an array of any shape.

        Returns:
            For each used channel's name, its term of H/2π in Hz, as complex values shaped like `times`.

        Raises:
            KPOError: A time is NaN, or the schedule has control flow.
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
            kerr_hz = self.device.oscillators[play.oscillators[0]].kerr_hz
            local_times = np.clip((ascending[during] - play.start) / play.duration, 0, 1) * play.pulse.kt
            for local, envelope in play.pulse.envelopes(local_times).items():
                channel = local.on(play.oscillators)
                if channel not in samples:
                    samples[channel] = np.zeros(moments.size, complex)
                hertz = local.sign_under(play.flips(flipped)) * kerr_hz * envelope
                is_conjugated = local.is_conjugated_on(play.oscillators)
                samples[channel][order[during]] = hertz.conj() if is_conjugated else hertz
        return {str(channel): samples[channel].reshape(moments.shape) for channel in sorted(samples)}

    def resolve(self, outcomes: Outcomes) -> "Schedule":
        """Follow one shot through the branches and loops.

        Args:
            outcomes: The bit that each measurement records, in the circuit's order; those after the last
                decision may be left out. Where each classical bit is measured once, a key of the counts
                or a mapping from classical bit to value does too.

        Returns:
            The schedule that this shot plays, without control flow.

        Raises:
            KPOError: A decision needs a bit that `outcomes` does not give, or a key or mapping gives one
                value for a bit that steers the shot and is then measured again.
        """
        return replace(self, body=(one_shot(self.body, outcomes, self.num_clbits),))

    def validate(self) -> None:
        """Check that its device could play it.

        Raises:
            KPOError: It could not, for example because pulses overlap or last the wrong time.
        """
        require_number("global_phase", self.global_phase)
        check_labels(self.device, self.num_clbits, self.registers, (self.initial_layout, self.final_layout))
        check_body(self.device, self.body, self.num_clbits)

    def save(self, path: PathLike) -> None:
        """Write it as JSON, with its device and its waveforms.

        Args:
            path: The file to write.

        Raises:
            KPOError: The device could not play it, or the file cannot be written.
        """
        self.validate()
        labels = decode(Labels, {each.name: getattr(self, each.name) for each in fields(Labels)})
        content = {**encode(labels), "device": self.device.to_dict(), **encode_body(self.body)}
        write_document(path, "schedule", FORMAT_VERSION, content)

    @classmethod
    def load(cls, path: PathLike) -> "Schedule":
        """Read what `save` wrote.

        Args:
            path: The JSON file.

        Returns:
            The schedule, which needs no pulse library.

        Raises:
            KPOError: The file is unreadable, damaged, of another kind, or of a newer format version.
            ResourceError: The file is above 256 MB.
        """
        with (
            open_document(path, "schedule", FORMAT_VERSION) as document,
            rare_collections(len(document["pulses"])),
        ):
            labels = vars(decode(Labels, document))
            schedule = cls(Device.from_dict(document["device"]), decode_body(document), **labels)
            schedule.validate()
        return schedule

    def table(self) -> list[Row]:
        """List its instructions as data.

        Returns:
            One dictionary for each instruction, in SI units. `pandas.DataFrame` takes the list.
        """
        return rows(self.device, self._shown_body, self.registers)

    def summary(self) -> Summary:
        """Add up its totals, with no simulation.

        Returns:
            Its duration, each oscillator's idle time, and its estimated error.
        """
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
        """Draw its timeline, with one lane for each channel.

        Args:
            window: The start and end in seconds of the part to show; by default all.
            qubits: The oscillators to show, if not all.
            unit: The unit of the time axis: "ns", "us" or "kt".

        Returns:
            A Matplotlib figure.

        Raises:
            KPOError: The window, an oscillator or the unit is not valid.
        """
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
        """Write its timeline as a picture, or as a page that works offline.

        Args:
            path: A name that ends in `.png`, `.svg`, `.pdf` or `.html`.
            window: The start and end in seconds of the part to show; by default all.
            qubits: The oscillators to show, if not all.
            unit: The unit of the time axis: "ns", "us" or "kt".

        Raises:
            KPOError: An argument is not valid, or the file cannot be written.
        """
        from kpo_backend.plotting.page import write_view

        write_view(self, path, window=window, qubits=qubits, unit=unit)

    @property
    def _shown_body(self) -> Body:
        return self.body if self.has_control_flow else (self._timeline,)

    def _count_pulses(self) -> int:
        return sum(isinstance(item, Play) for item in self.all_instructions())

    def _table(self) -> Table:
        title = f"Schedule {given_name(self.name)}".strip()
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
