"""A schedule's timeline as a figure. A long one folds into rows, as a circuit drawing does."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from kpo_backend.plotting.layout.lanes import LaneLayout, lay_out, legend_entries
from kpo_backend.plotting.layout.scene import Scene, Span, build_scene, caption
from kpo_backend.plotting.layout.time_axis import TimeAxis, axis_title, ticks, time_axis
from kpo_backend.plotting.layout.time_units import TimeUnit, time_unit
from kpo_backend.plotting.style import (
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
from kpo_backend.plotting.timeline.row import Row
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.outline import given_name

# Inches.
_LEFT, _RIGHT, _HEADER, _UNDER_ROW = 1.15, 0.85, 0.8, 0.55
_NARROWEST, _WIDEST, _WIDEST_UNFOLDED = 8.0, 14.0, 36.0
_TYPICAL_PULSE, _SHORT_PULSE, _BLOCK = 0.33, 0.12, 0.9
_TALLEST_FOLDED, _TALLEST = 32.0, 80.0

_MOST_PULSES_INLINE = 300


def draw_schedule(
    schedule: Schedule,
    *,
    window: Span | None = None,
    qubits: Iterable[int] | None = None,
    unit: str = "ns",
) -> NotebookFigure:
    """One lane for each channel, grouped by oscillator under its gates. Waveforms are those it feels.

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
        Row(axes, scene, layout, axis, scale, span, inches_per_second, squeeze).draw()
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
    labels = ticks(scene, axis, span, scale, tick_count)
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
