"""What a timeline shows, and in which units. The figure and the page both draw this scene."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kpo_backend.errors import KPOError, require_choice, require_integer, require_number
from kpo_backend.model.channels import CHANNEL_KINDS, Channel
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_frequency, format_time, normalised
from kpo_backend.pulses.controls import Control, Quadrature, Role
from kpo_backend.pulses.pulse import Pulse, row_of
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import Registers
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Play, Reset
from kpo_backend.pulses.schedule.table import Block, outline
from kpo_backend.support.arrays import RealArray

Span = tuple[float, float]

# With more channels than this, lanes would be too thin to read, and only the gates are shown.
MAX_CHANNEL_LANES = 160

# A window this many times longer than its schedule was most likely meant in another unit.
_FAR_BEYOND = 1e4
_NO_DURATION = 1e-9


@dataclass(frozen=True)
class TimeUnit:
    """The units in which a figure gives times and amplitudes.

    A second is `per_second` of the unit, and `decimals` of it resolve about a picosecond. Amplitudes are in
    units of `kerr_hz` if that is set, and otherwise in MHz.
    """

    label: str
    symbol: str
    per_second: float
    decimals: int
    kerr_hz: float | None = None

    @property
    def amplitude_symbol(self) -> str:
        return "K" if self.kerr_hz else "MHz"

    @property
    def amplitude_hz(self) -> float:
        return self.kerr_hz or 1e6

    def time(self, seconds: float) -> str:
        return f"KT {seconds * self.per_second:.4g}" if self.kerr_hz else format_time(seconds)

    def amplitude(self, hertz: float) -> str:
        return f"{hertz / self.kerr_hz:.3g} K" if self.kerr_hz else format_frequency(hertz, 3)


def time_unit(device: Device, unit: str) -> TimeUnit:
    name = normalised(str(unit)).lower().replace("μ", "u")
    require_choice("unit", name, ("ns", "us", "kt"))
    first = device.oscillators[0]
    if name == "kt":
        alike = all(each.kerr_hz == first.kerr_hz for each in device.oscillators)
        return TimeUnit("KT" if alike else "KT, with oscillator 0's K", "KT", first.kt(1.0), 4, first.kerr_hz)
    return TimeUnit("time (ns)", "ns", 1e9, 3) if name == "ns" else TimeUnit("time (µs)", "µs", 1e6, 6)


class Placed(NamedTuple):
    """An instruction timed from the start of the picture, in a segment that starts at `origin`.

    `flipped` holds the oscillators whose frame is flipped when it starts.
    """

    item: Instruction
    flipped: frozenset[int] = frozenset()
    origin: float = 0.0


class Lane(NamedTuple):
    """An oscillator's gates, or one of its channels. A pair's channel stands under its first oscillator."""

    oscillator: int
    channel: Channel | None = None


class Curve(NamedTuple):
    """One quadrature of one pulse."""

    play: Play
    channel: Channel
    quadrature: Quadrature
    role: Role
    times: RealArray
    values: RealArray


class BlockSpan(NamedTuple):
    """A branch or a loop on the time axis, nested in `depth` others."""

    heading: str
    depth: int
    start: float
    end: float


@dataclass(frozen=True)
class Scene:
    """The instructions, lanes and curves of a timeline, in seconds and hertz.

    With control flow, every branch stands once in written order, and each segment has its own clock.
    `peaks` has the largest amplitude of each kind of channel, so that lanes of one kind share a scale.
    `flipped` has an oscillator, a start and an end for each stretch in a flipped frame.
    """

    window: Span
    placed: list[Placed]
    lanes: list[Lane]
    curves: list[Curve]
    peaks: dict[str, float]
    flipped: list[tuple[int, float, float]]
    segments: list[Span]
    blocks: list[BlockSpan]
    note: str
    registers: Registers
    is_part: bool

    @property
    def plays(self) -> list[Play]:
        return [each.item for each in self.placed if isinstance(each.item, Play)]


def build_scene(
    schedule: Schedule, window: Span | None = None, qubits: Iterable[int] | None = None, points: int = 160_000
) -> Scene:
    """The scene of a schedule. Its curves have about `points` points in all, unless they need fewer."""
    if schedule.has_control_flow:
        placed, segments, blocks, extent = _unrolled(schedule)
        flipped, notes = [], ["every branch once; signs leave out frame flips"]
    else:
        placed = [Placed(item, frame) for item, frame in schedule.framed_instructions()]
        extent = schedule.duration
        segments, blocks, flipped, notes = [(0.0, extent)], [], _flipped_spans(schedule), []
    window = checked_window(window, extent)
    shown, used = _shown_oscillators(schedule, qubits), _shown_oscillators(schedule, None)
    placed = [each for each in placed if _is_inside(each.item, window) and shown & set(each.item.oscillators)]
    if not shown >= used:
        notes.append(f"only {len(shown & used)} of its {len(used)} oscillators")
    curves = list(_curves(schedule, placed, shown, points))
    channels = {curve.channel for curve in curves}
    if len(channels) > MAX_CHANNEL_LANES:
        notes.append(f"{len(channels)} channels are too many to show; choose some qubits to see waveforms")
        curves, channels = [], set()
    peaks: dict[str, float] = {}
    for curve in curves:
        peaks[curve.channel.kind] = max(peaks.get(curve.channel.kind, 0.0), float(np.abs(curve.values).max()))
    flipped = [span for span in flipped if span[0] in shown]
    lanes = _lanes(shown, channels)
    note = "; ".join(notes)
    is_part = window != checked_window(None, extent) or not shown >= used
    return Scene(
        window, placed, lanes, curves, peaks, flipped, segments, blocks, note, schedule.registers, is_part
    )


def role_of(pulse: Pulse, control: Control) -> Role:
    if pulse.gate is None:
        return "gate pulse" if control.quadrature == "real" else "counter term"
    return row_of(pulse).played_on(pulse.channels).form.role(control) or "assisting control"


def pulse_curves(pulse: Pulse, fewest: int, most: int) -> tuple[RealArray, dict[Control, RealArray]]:
    """Between `fewest` and `most` positions from 0 to 1, and each control's values there in K."""
    detail = max((max(each.waveform.detail, 4 * each.waveform.jumps) for each in pulse.tracks), default=1)
    positions = np.linspace(0, 1, min(max(8 * detail + 1, fewest), most))
    values: dict[Control, RealArray] = {}
    for track in pulse.tracks:
        values[track.control] = values.get(track.control, 0) + track.waveform.evenly(len(positions))
    return positions, values


def _curves(schedule: Schedule, placed: Sequence[Placed], shown: set[int], points: int) -> Iterator[Curve]:
    plays = [(item, flipped) for item, flipped, _ in placed if isinstance(item, Play)]
    tracks = sum(len(play.pulse.tracks) for play, _ in plays)
    most_points = max(points // max(tracks, 200) + 1, 17)
    sampled: dict[int, tuple[RealArray, dict[Control, RealArray]]] = {}
    for play, flipped in plays:
        if id(play.pulse) not in sampled:
            sampled[id(play.pulse)] = pulse_curves(play.pulse, 257, most_points)
        positions, controls = sampled[id(play.pulse)]
        times = play.start + positions * play.duration
        kerr_hz = schedule.device.oscillators[play.oscillators[0]].kerr_hz
        for control, values in controls.items():
            moved, sign = play.placed(control, flipped)
            channel = moved.channel
            if shown.intersection(channel.oscillators):
                hertz = values * kerr_hz * sign
                yield Curve(play, channel, control.quadrature, role_of(play.pulse, control), times, hertz)


def _lanes(shown: set[int], channels: set[Channel]) -> list[Lane]:
    order = list(CHANNEL_KINDS)
    ranked = sorted(
        channels, key=lambda each: (len(each.oscillators), each.oscillators, order.index(each.kind))
    )
    lanes = [Lane(index) for index in shown]
    lanes += [Lane(next(filter(shown.__contains__, each.oscillators)), each) for each in ranked]
    return sorted(lanes, key=lambda lane: lane.oscillator)


def _unrolled(schedule: Schedule) -> tuple[list[Placed], list[Span], list[BlockSpan], float]:
    longest = max(
        (item.duration for item in schedule.all_instructions() if isinstance(item, Play)), default=0
    )
    # Even an empty block needs room for its heading.
    room = longest or schedule.device.oscillators[0].seconds(1.0)
    placed: list[Placed] = []
    segments: list[Span] = []
    spans: dict[Block, BlockSpan] = {}
    start = 0.2 * room
    for stretch in outline(schedule.body, schedule.registers):
        segment = stretch.segment
        if not (segment.instructions or stretch.blocks):
            continue
        placed += [
            Placed(replace(item, start=item.start + start), origin=start) for item in segment.instructions
        ]
        if segment.instructions:
            segments.append((start, start + segment.duration))
        end = start + max(segment.duration + 0.2 * room, room if stretch.blocks else 0)
        for depth, block in enumerate(stretch.blocks):
            opened = spans.get(block, BlockSpan(block.heading, depth, start - 0.2 * room, end))
            spans[block] = opened._replace(end=end)
        start = end + 0.3 * room
    return placed, segments, list(spans.values()), start - 0.2 * room


def _flipped_spans(schedule: Schedule) -> list[tuple[int, float, float]]:
    since: dict[int, float] = {}
    spans = []
    for item in schedule.instructions:
        if isinstance(item, Flip | Reset) and item.oscillators[0] in since:
            spans.append((item.oscillators[0], since.pop(item.oscillators[0]), item.end))
        elif isinstance(item, Flip):
            since[item.oscillators[0]] = item.start
    return spans + [(index, start, schedule.duration) for index, start in since.items()]


def checked_window(window: Span | None, duration: float) -> Span:
    if window is None:
        return 0.0, duration or _NO_DURATION
    if not isinstance(window, Sequence | np.ndarray) or len(window) != 2:
        raise KPOError(f"window must be a start and an end in seconds, got {window!r}")
    start = require_number("the window's start", window[0])
    end = require_number("the window's end", window[1], above=start, allow_infinite=True)
    if max(start, 0.0) >= min(end, duration):
        raise KPOError(
            f"the window from {start:g} s to {end:g} s misses the schedule, which lasts "
            f"{format_time(duration)}; give it in seconds, as in (0, 50e-9)"
        )
    if _FAR_BEYOND * duration < end < float("inf"):
        warnings.warn(
            f"the window ends at {end:g} s, far beyond the schedule's {format_time(duration)}; "
            "a window is in seconds whatever the unit of the axis, as in (0, 50e-9)",
            UserWarning,
            stacklevel=2,
        )
    return max(start, 0.0), min(end, duration)


def _is_inside(item: Instruction, window: Span) -> bool:
    slack = 1e-12 * (window[1] - window[0])
    if item.duration:
        return item.start < window[1] - slack and item.end > window[0] + slack
    return window[0] - slack <= item.start <= window[1] + slack


def checked_qubits(qubits: Iterable[int], count: int) -> list[int]:
    listed = qubits if isinstance(qubits, Iterable) else [qubits]
    chosen = sorted({require_integer("each of qubits", each, at_most=count - 1) for each in listed})
    if not chosen:
        raise KPOError("qubits is empty; name at least one oscillator, or leave it out for all")
    return chosen


def _shown_oscillators(schedule: Schedule, qubits: Iterable[int] | None) -> set[int]:
    if qubits is not None:
        return set(checked_qubits(qubits, schedule.device.num_qubits))
    used = {index for item in schedule.all_instructions() for index in item.oscillators}
    return used | set(schedule.final_layout) or {0}


def caption(schedule: Schedule, scene: Scene, unit: TimeUnit) -> str:
    """The totals that stand under a schedule's name."""
    summary = schedule.summary()
    parts = [f"{summary.pulses} pulse{'s' * (summary.pulses != 1)}"]
    if summary.duration is not None:
        parts += [unit.time(summary.duration), f"estimated error {summary.estimated_error:.1e}"]
    if scene.is_part:
        span = " to ".join(map(unit.time, scene.window))
        parts = [
            f"A part: {len(scene.plays)} pulse(s) from {span}",
            scene.note,
            f"the whole has {', '.join(parts)}",
        ]
    return "  ·  ".join(filter(None, parts if scene.is_part else [*parts, scene.note]))
