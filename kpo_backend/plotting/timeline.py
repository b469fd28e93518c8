"""A schedule's timeline as a figure. A long one folds into rows, as a circuit drawing does."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from kpo_backend.plotting.scene import Scene, Span, TimeUnit, build_scene, caption, time_unit
from kpo_backend.plotting.style import (
    BLOCK,
    FAINT,
    FLIPPED_FRAME,
    INK,
    MUTED,
    NotebookFigure,
    add_legend,
    inline_image,
    new_figure,
    short_name,
    tint,
)
from kpo_backend.plotting.timeline_layout import (
    BLOCK_HEADING,
    LaneLayout,
    TimeAxis,
    axis_title,
    badge,
    curve_color,
    item_color,
    item_labels,
    item_words,
    lay_out,
    legend_entries,
    time_axis,
    time_ticks,
)
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Barrier, Instruction, Play
from kpo_backend.pulses.schedule.table import given_name

# Inches.
_LEFT, _RIGHT, _HEADER, _UNDER_ROW = 1.15, 0.85, 0.8, 0.55
_NARROWEST, _WIDEST, _WIDEST_UNFOLDED = 8.0, 14.0, 36.0
_TYPICAL_PULSE, _SHORT_PULSE, _BLOCK = 0.33, 0.12, 0.9
_TALLEST_FOLDED, _TALLEST = 32.0, 80.0

_MOST_PULSES_INLINE = 300

_POINTS = 7.0
_CHARACTER_INCHES = 0.058
_LINE_INCHES = 0.1
_MOST_LABELS = 400


def draw_schedule(
    schedule: Schedule,
    *,
    window: Span | None = None,
    qubits: Iterable[int] | None = None,
    unit: str = "ns",
) -> NotebookFigure:
    """Draw a lane for each channel, under its oscillator's gates, with the waveform that it feels.

    `window` is a start and an end in seconds, `qubits` are oscillators, and `unit` is "ns", "us" or "kt".
    """
    scale = time_unit(schedule.device, unit)
    scene = build_scene(schedule, window, qubits)
    layout, axis = lay_out(scene), time_axis(scene)
    width, spans = _fold(scene, layout, axis)
    squeeze = min(1.0, _TALLEST / layout.height)
    row_height = layout.height * squeeze
    size = (_LEFT + width + _RIGHT, _HEADER + len(spans) * (row_height + _UNDER_ROW))
    figure = new_figure(*size, automatic_layout=False)
    margin = 0.006 * axis.length / len(spans)
    inches_per_second = width / (axis.length / len(spans) + 2 * margin)
    for number, span in enumerate(spans):
        bottom = (len(spans) - number) * (row_height + _UNDER_ROW) - row_height
        axes = figure.add_axes((_LEFT / size[0], bottom / size[1], width / size[0], row_height / size[1]))
        _set_time_axis(axes, scene, axis, scale, span, margin, round(width * (3 if scene.blocks else 1.3)))
        _label_lanes(axes, scene, layout, scale, squeeze)
        _Row(axes, scene, layout, axis, scale, span, inches_per_second, squeeze).draw()
    axes.set_xlabel(axis_title(scene, scale), fontsize=9, color=INK)
    _write_header(figure, schedule, scene, scale)
    return figure


def timeline_html(schedule: Schedule) -> str:
    """The picture that a notebook shows above the table, unless it would be slow and crowded."""
    if schedule.summary().pulses > _MOST_PULSES_INLINE:
        return ""
    return inline_image(draw_schedule(schedule), "The schedule's timeline")


def _fold(scene: Scene, layout: LaneLayout, axis: TimeAxis) -> tuple[float, list[Span]]:
    """The width of a row in inches and the span of each, so that gates have room for their names."""
    durations = sorted(play.duration for play in scene.plays) or [math.inf]
    shortest_block = min((block.end - block.start for block in scene.blocks), default=math.inf)
    typical, short = durations[len(durations) // 2], durations[len(durations) // 10]
    wanted = axis.length * max(_TYPICAL_PULSE / typical, _SHORT_PULSE / short, _BLOCK / shortest_block)
    most = max(1, int(_TALLEST_FOLDED / (layout.height + _UNDER_ROW)))
    count = min(max(math.ceil(wanted / _WIDEST), 1), most)
    edges = axis.time(np.linspace(axis.places[0], axis.places[-1], count + 1))
    width = min(max(1.5 * wanted / count, _NARROWEST), _WIDEST)
    # Lanes too many to fold often enough get their room across instead.
    return max(width, min(wanted / count, _WIDEST_UNFOLDED)), list(pairwise(edges.tolist()))


def _set_time_axis(
    axes: Axes, scene: Scene, axis: TimeAxis, unit: TimeUnit, span: Span, margin: float, tick_count: int
) -> None:
    scale = unit.per_second
    if axis.shortened:
        warp = (lambda x: axis.place(x / scale) * scale, lambda x: axis.time(x / scale) * scale)
        axes.set_xscale("function", functions=warp)
    labels = time_ticks(scene, axis, span, scale, tick_count)
    axes.set_xticks([time * scale for time in labels], list(labels.values()))
    axes.set_xlim(*axis.time(axis.place(span) + np.array([-margin, margin])) * scale)
    axes.spines[["top", "left", "right"]].set_visible(False)
    axes.spines["bottom"].set_color(MUTED)
    axes.tick_params(axis="x", colors=MUTED, labelsize=8, length=3)
    axes.grid(visible=False)


def _label_lanes(axes: Axes, scene: Scene, layout: LaneLayout, unit: TimeUnit, squeeze: float) -> None:
    axes.set_ylim(layout.height, 0)
    axes.set_yticks([])
    beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center"}
    size = min(1.0, 4 * squeeze)
    for index, lane in layout.gates.items():
        axes.text(
            -0.006, sum(lane) / 2, f"q{index}", ha="right", size=10 * size, weight="bold", color=INK, **beside
        )
    for channel, lane in layout.channels.items():
        # A name of two words takes two lines, so that it fits the margin.
        name = str(channel).replace("_", "_\n")
        axes.text(-0.006, sum(lane) / 2, name, ha="right", size=8 * size, color=INK, **beside)
        peak = f"±{unit.amplitude(scene.peaks[channel.kind])}"
        axes.text(1.004, sum(lane) / 2, peak, size=7 * size, color=MUTED, **beside)


def _write_header(figure: Figure, schedule: Schedule, scene: Scene, unit: TimeUnit) -> None:
    width, height = figure.get_size_inches()
    plain: dict[str, Any] = {"ha": "left", "va": "center", "parse_math": False, "usetex": False}
    name = short_name(given_name(schedule.name)) or "Schedule"
    figure.suptitle(name, x=0.15 / width, y=1 - 0.24 / height, size=12, weight="bold", color=INK, **plain)
    totals = caption(schedule, scene, unit)
    if any(text.get_gid() == "infidelity" for axes in figure.axes for text in axes.texts):
        totals += "  ·  above each pulse, its infidelity"
    figure.text(0.15 / width, 1 - 0.5 / height, totals, size=8.5, color=MUTED, **plain)
    gates, others = legend_entries(scene)
    handles: list[Any] = [Patch(fc=tint(color, 0.4), ec=color, label=name) for name, color in gates.items()]
    handles += [Line2D([], [], color=color, linewidth=1, label=role) for role, color in others.items()]
    if scene.flipped:
        handles.append(Patch(fc=FLIPPED_FRAME, ec=FAINT, label="flipped frame"))
    if handles:
        crowded = len(name) * 0.12 + len(handles) * 1.15 > width
        add_legend(
            figure,
            handles=handles,
            loc="center right",
            bbox_to_anchor=(1 - 0.1 / width, 1 - (0.7 if crowded else 0.24) / height),
            ncols=len(handles),
            labelcolor=INK,
            handlelength=1.3,
            handletextpad=0.5,
            columnspacing=1.2,
        )


@dataclass(frozen=True)
class _Row:
    """One row of the figure: the part of `scene` within `span`, with lanes `squeeze` times as high as usual.

    Shapes go into collections, so that thousands of pulses draw quickly.
    """

    axes: Axes
    scene: Scene
    layout: LaneLayout
    axis: TimeAxis
    unit: TimeUnit
    span: Span
    inches_per_second: float
    squeeze: float

    def draw(self) -> None:
        items = [each.item for each in self.scene.placed if self._shows(each.item.start, each.item.end)]
        self._draw_background()
        self._draw_blocks()
        self._draw_curves()
        self._draw_boxes([item for item in items if item.duration])
        self._draw_instants([item for item in items if not item.duration])
        labels = sum(bool(badge(item)) or isinstance(item, Play) for item in items)
        if labels <= _MOST_LABELS and self.squeeze > 0.7:
            for index, (top, _) in self.layout.gates.items():
                own = [item for item in items if index in item.oscillators]
                taken = self._draw_badges([item for item in own if badge(item)], top)
                self._write_infidelities([item for item in own if isinstance(item, Play)], top, taken)

    def _shows(self, start: float, end: float) -> bool:
        slack = 1e-9 * self.axis.length * (1 if start == end else -1)
        return end >= self.span[0] - slack and start <= self.span[1] + slack

    def _visible(self, start: float, end: float) -> tuple[float, float]:
        """The middle in seconds, and the width in inches, of what the row shows of a span."""
        left, right = self.axis.place((max(start, self.span[0]), min(end, self.span[1])))
        return float(self.axis.time((left + right) / 2)), (right - left) * self.inches_per_second

    def _rectangles(self, spans: Iterable[tuple[float, float, float, float]], **style: Any) -> None:
        scale = self.unit.per_second
        corners = [
            [(start * scale, top), (end * scale, top), (end * scale, bottom), (start * scale, bottom)]
            for start, end, top, bottom in spans
        ]
        self.axes.add_collection(PolyCollection(corners, **{"linewidths": 0, **style}), autolim=False)

    def _lines(self, lines: list[Any], **style: Any) -> None:
        self.axes.add_collection(LineCollection(lines, **style), autolim=False)

    def _text(self, time: float, height: float, text: str, **style: Any) -> None:
        style = {"ha": "center", "va": "center", "fontsize": _POINTS, "color": INK, "zorder": 6, **style}
        self.axes.text(time * self.unit.per_second, height, text, parse_math=False, usetex=False, **style)

    def _draw_background(self) -> None:
        layout = self.layout
        frames = [(start, end, *layout.frame(index)) for index, start, end in self.scene.flipped]
        self._rectangles(frames, facecolors=FLIPPED_FRAME, zorder=0, gid="flipped frames")
        ends = np.array(self.span) * self.unit.per_second
        middles = [sum(lane) / 2 for lane in (*layout.gates.values(), *layout.channels.values())]
        self._lines([[(x, y) for x in ends] for y in middles], colors=FAINT, linewidths=0.8, zorder=1)
        for top, _ in list(layout.groups.values())[1:]:
            self.axes.axhline(top, color=MUTED, linewidth=0.5, zorder=1)
        waits = [span for span in self.axis.shortened if self._shows(*span)]
        bands = [(*span, layout.top, layout.height) for span in waits]
        self._rectangles(bands, facecolors="none", edgecolors=tint(FAINT, 0.6), hatch="//", zorder=0.5)
        for start, end in waits:
            middle, width = self._visible(start, end)
            if width > 0.5:
                length = f"⋯ {self.unit.time(end - start)} ⋯"
                self._text(middle, layout.height + 0.06 / self.squeeze, length, va="top", color=MUTED)

    def _draw_blocks(self) -> None:
        blocks = [block for block in self.scene.blocks if self._shows(block.start, block.end)]
        tops = [block.depth * BLOCK_HEADING + 0.02 for block in blocks]
        frames = [
            (each.start, each.end, top, self.layout.height) for each, top in zip(blocks, tops, strict=True)
        ]
        self._rectangles(
            frames, facecolors=(BLOCK, 0.04), edgecolors=(BLOCK, 0.6), linewidths=0.7, zorder=0.6
        )
        bars = [(start, end, top, top + BLOCK_HEADING - 0.03) for start, end, top, _ in frames]
        self._rectangles(bars, facecolors=BLOCK, zorder=2)
        for block, top in zip(blocks, tops, strict=True):
            middle, width = self._visible(block.start, block.end)
            room = int(width / _CHARACTER_INCHES)
            if room >= 3:
                heading = block.heading if len(block.heading) <= room else block.heading[: room - 1] + "…"
                self._text(middle, top + BLOCK_HEADING / 2 - 0.01, heading, color="white")

    def _draw_curves(self) -> None:
        groups: dict[tuple[str, str, str], list[Any]] = {}
        for curve in self.scene.curves:
            if self._shows(curve.play.start, curve.play.end):
                zero, inches = self.layout.heights(curve, self.scene)
                points = np.column_stack([curve.times * self.unit.per_second, zero + inches * curve.values])
                closed = np.vstack([(points[0, 0], zero), points, (points[-1, 0], zero)])
                groups.setdefault((curve.role, curve.quadrature, curve_color(curve)), []).append(closed)
        thinning = 0.5 if len(self.scene.plays) > _MOST_LABELS else 1.0
        for (role, quadrature, color), outlines in groups.items():
            if quadrature == "real":
                areas = PolyCollection(outlines, facecolors=color, alpha=0.4, linewidths=0, zorder=2)
                self.axes.add_collection(areas, autolim=False)
            width, order = (0.9, 3) if quadrature == "real" else (0.75, 4)
            self._lines(outlines, colors=color, linewidths=width * thinning, zorder=order, gid=role)

    def _draw_boxes(self, items: list[Instruction]) -> None:
        gates = self.layout.gates
        boxes = [(item, gates[index]) for item in items for index in item.oscillators if index in gates]
        self._rectangles(
            [(item.start, item.end, *lane) for item, lane in boxes],
            facecolors=[tint(item_color(item), 0.28 if isinstance(item, Play) else 0.1) for item, _ in boxes],
            edgecolors=[item_color(item) for item, _ in boxes],
            linewidths=0.6 if len(boxes) <= _MOST_LABELS else 0.2,
            zorder=3,
            gid="instructions",
        )
        links = self.layout.links(items)
        self._rectangles(
            [(play.start, play.end, *span) for play, span in links],
            facecolors=[(item_color(play), 0.1) for play, _ in links],
            zorder=0.8,
        )
        if len(boxes) <= _MOST_LABELS:
            for item, lane in boxes:
                self._label_box(item, lane)

    def _label_box(self, item: Instruction, lane: Span) -> None:
        """Write as much of the name and angle as fits: across, in two lines, or turned on its side."""
        middle, width = self._visible(item.start, item.end)
        is_first = self.layout.is_first(item, lane)
        name, value = item_words(item, self.scene.registers, is_first)
        height = (lane[1] - lane[0]) * self.squeeze
        across, stacked = item_labels(item, self.scene.registers, is_first)
        for text, rotation in ((across, 0), (stacked, 0), (stacked, 90), (value, 90), (name, 90)):
            lines = text.split("\n")
            size = (max(map(len, lines)) * _CHARACTER_INCHES, len(lines) * _LINE_INCHES)
            wide, high = size[::-1] if rotation else size
            if text and wide + 0.01 <= width and high <= height:
                self._text(middle, sum(lane) / 2, text, rotation=rotation, linespacing=1.0)
                return

    def _draw_instants(self, items: list[Instruction]) -> None:
        layout, scale = self.layout, self.unit.per_second
        marks = [(item, index) for item in items for index in item.oscillators if index in layout.gates]
        walls = [
            [(item.start * scale, y) for y in layout.groups[index]]
            for item, index in marks
            if isinstance(item, Barrier)
        ]
        self._lines(walls, colors=MUTED, linewidths=0.9, linestyles=[(0, (3, 2))], zorder=4, gid="barriers")
        pinned = [(item, layout.gates[index]) for item, index in marks if badge(item)]
        pins = [[(item.start * scale, y) for y in (top - 0.06, bottom)] for item, (top, bottom) in pinned]
        self._lines(pins, colors=[item_color(item) for item, _ in pinned], linewidths=1.3, zorder=5)

    def _inches(self, time: float) -> float:
        return float(self.axis.place(time)) * self.inches_per_second

    def _text_at(self, inches: float, height: float, text: str, **style: Any) -> None:
        self._text(float(self.axis.time(inches / self.inches_per_second)), height, text, **style)

    def _draw_badges(self, items: list[Instruction], top: float) -> list[Span]:
        """Draw the badges, and return the spans in inches that they take.

        One that would cover the one before it moves to its right, unless that is too far.
        """
        taken = [(-np.inf, -np.inf)]
        for item in items:
            text = badge(item, self.scene.registers)
            half = (len(text) * _CHARACTER_INCHES + 0.09) / 2
            wanted = self._inches(item.start)
            place = max(wanted, taken[-1][1] + half)
            if place - wanted < 0.6:
                taken.append((place - half, place + half))
                color = item_color(item)
                box = {"boxstyle": "round,pad=0.18", "fc": tint(color, 0.2), "ec": color, "lw": 0.6}
                self._text_at(place, top - 0.095, text, fontsize=6.5, bbox=box)
        return taken

    def _write_infidelities(self, plays: list[Play], top: float, taken: list[Span]) -> None:
        """Write infidelities above the boxes where there is room, the worst first."""
        scored = [(play.pulse.infidelity, play) for play in plays if play.pulse.infidelity is not None]
        for infidelity, play in sorted(scored, key=lambda pair: -pair[0]):
            text = f"{infidelity:.1e}".replace("e-0", "e-")
            middle, width = self._visible(play.start, play.end)
            half = len(text) * _CHARACTER_INCHES / 2
            for place in self._inches(middle) + np.array([0, 0.5, -0.5, 0.9, -0.9]) * half:
                if width > 0.1 and all(place + half <= low or place - half >= high for low, high in taken):
                    taken.append((place - half, place + half))
                    self._text_at(place, top - 0.06, text, fontsize=6, color=MUTED, gid="infidelity")
                    break
