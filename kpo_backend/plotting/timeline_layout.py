"""Where the parts of a scene lie in the figure and on the page, and their colours and labels.

Lanes run from top to bottom. On the time axis long waits are shortened, so that a readout or a delay does not
hide the pulses.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from kpo_backend.model.channels import Channel
from kpo_backend.model.units import format_angle, format_time
from kpo_backend.plotting.scene import Curve, Scene, Span, TimeUnit
from kpo_backend.plotting.style import INK, MUTED, PALETTE, gate_color, gate_colors
from kpo_backend.pulses.controls import Role
from kpo_backend.pulses.gates import gate_title
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.control_flow import Registers, bit_name
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Measure, Play, Reset
from kpo_backend.pulses.schedule.table import instruction_name
from kpo_backend.support.arrays import RealArray

# Heights in inches.
BLOCK_HEADING = 0.2
_BADGES, _GATES, _CHANNEL, _BETWEEN_LANES, _BETWEEN_OSCILLATORS = 0.19, 0.36, 0.44, 0.05, 0.05

_ASSISTING = "#9AA5B1"

# In units of the longest pulse: the wait from which on it is shortened, and what is left of it.
_LONG_WAIT, _SHORTENED_WAIT = 6.0, 1.2


@dataclass(frozen=True)
class LaneLayout:
    """The top and bottom of each lane and of each oscillator's group, in inches from the top."""

    gates: dict[int, Span]
    channels: dict[Channel, Span]
    groups: dict[int, Span]
    top: float
    height: float

    def frame(self, oscillator: int) -> Span:
        """The band behind an oscillator's gates that shows its frame."""
        return self.groups[oscillator][0], self.gates[oscillator][1] + _BETWEEN_LANES

    def links(self, items: Iterable[Instruction]) -> list[tuple[Play, Span]]:
        """Each pulse on a pair that is shown, with the span between its two boxes."""
        return [
            (item, (self.gates[min(item.oscillators)][1], self.gates[max(item.oscillators)][0]))
            for item in items
            if isinstance(item, Play) and sum(index in self.gates for index in item.oscillators) == 2
        ]

    def is_first(self, item: Instruction, lane: Span) -> bool:
        """Whether this lane of gates is that of the instruction's first oscillator."""
        return self.gates.get(item.oscillators[0]) == lane

    def heights(self, curve: Curve, scene: Scene) -> tuple[float, float]:
        """Where the curve's zero lies, and the inches for each hertz."""
        top, bottom = self.channels[curve.channel]
        return (top + bottom) / 2, (top - bottom) / 2 / (scene.peaks[curve.channel.kind] or 1.0)


def lay_out(scene: Scene) -> LaneLayout:
    gates, channels, groups = {}, {}, {}
    top = depth = BLOCK_HEADING * max((block.depth + 1 for block in scene.blocks), default=0)
    for oscillator, channel in scene.lanes:
        if channel is None:
            gates[oscillator] = (depth + _BADGES, depth + _BADGES + _GATES)
            bottom = gates[oscillator][1]
        else:
            bottom += _BETWEEN_LANES + _CHANNEL
            channels[channel] = (bottom - _CHANNEL, bottom)
        depth = bottom + _BETWEEN_OSCILLATORS
        groups[oscillator] = (gates[oscillator][0] - _BADGES, depth)
    return LaneLayout(gates, channels, groups, top, depth)


def item_color(item: Instruction) -> str:
    if isinstance(item, Play):
        return gate_color(instruction_name(item))
    return {Flip: PALETTE[4], Measure: INK, Reset: PALETTE[6]}.get(type(item), MUTED)


def role_color(pulse: Pulse, role: Role) -> str:
    own = gate_color(pulse.gate or "pulse")
    return {"counter term": INK, "assisting control": _ASSISTING}.get(role, own)


def curve_color(curve: Curve) -> str:
    return role_color(curve.play.pulse, curve.role)


def item_words(item: Instruction, registers: Registers, is_first: bool = True) -> tuple[str, str]:
    """An instruction's name, and its angle, bit or duration. A CX's first oscillator is the control."""
    name = instruction_name(item)
    if isinstance(item, Play) and item.pulse.gate and item.pulse.is_directed:
        return gate_title(name), (("⊕", "●") if name == "cx" else ("2nd", "1st"))[is_first]
    if isinstance(item, Play):
        title = gate_title(name) if item.pulse.gate else name
        return title, "" if item.angle is None else format_angle(item.angle)
    if isinstance(item, Measure):
        return name, bit_name(item.clbit, registers)
    return name, format_time(item.duration)


def item_labels(item: Instruction, registers: Registers, is_first: bool = True) -> tuple[str, str]:
    """An instruction's `item_words` on one line, and on two."""
    name, value = item_words(item, registers, is_first)
    across = f"{name}({value})" if isinstance(item, Play) and item.angle is not None else f"{name} {value}"
    return across.strip(), f"{name}\n{value}".strip()


def badge(item: Instruction, registers: Registers = ()) -> str:
    """The mark of a flip, or of a measurement or reset that takes no time. Others have none."""
    if item.duration:
        return ""
    if isinstance(item, Measure):
        return f"M→{bit_name(item.clbit, registers)}"
    return {Flip: "X", Reset: "|0⟩"}.get(type(item), "")


def legend_entries(scene: Scene) -> tuple[dict[str, str], dict[str, str]]:
    """The colours of the scene's gate pulses, and of their other controls, by name."""
    played = {instruction_name(play) for play in scene.plays}
    gates = {
        "own pulse" if name == "pulse" else f"{gate_title(name)} pulse": color
        for name, color in gate_colors(played).items()
    }
    others: dict[str, str] = {}
    for curve in scene.curves:
        if curve.role != "gate pulse":
            others[curve.role] = curve_color(curve)
        elif curve.quadrature == "imag":
            others["Q, unfilled"] = curve_color(curve)
    return gates, others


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
    marks = [
        time
        for each in (*(each.item for each in scene.placed), *scene.blocks)
        for time in (each.start, each.end)
    ]
    return shortened_axis(scene.window, [(play.start, play.end) for play in scene.plays], marks)


def shortened_axis(window: Span, pulses: list[Span], marks: list[float]) -> TimeAxis:
    """The axis around these pulses. The `marks` cut a wait in parts, so that each of them stays in sight."""
    start, end = window
    longest = max((ends - begins for begins, ends in pulses), default=math.inf)
    busy = pulses + [(time, time) for time in marks]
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


def time_ticks(scene: Scene, axis: TimeAxis, row: Span, per_second: float, count: int) -> dict[float, str]:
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
