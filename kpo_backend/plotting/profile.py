"""An error profile as a timeline that is coloured by each step's part."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import AsinhNorm, to_hex
from matplotlib.ticker import MaxNLocator

from kpo_backend.model.units import format_time
from kpo_backend.plotting.style import (
    FAINT,
    INK,
    MUTED,
    NotebookFigure,
    label_color_bar,
    new_figure,
    short_name,
    style_axes,
)
from kpo_backend.plotting.timeline_layout import shortened_axis
from kpo_backend.pulses.gates import gate_title
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.table import given_name
from kpo_backend.support.tables import Table

_WIDTH, _LANE, _TALLEST = 10.0, 0.36, 14.0
_NUMBERED, _MOST_TICKS = 5, 9
# Parts that are this many times below the largest begin to fade to white.
_RANGE = 30
# Half the height of a pulse and of a wait, in lanes.
_PULSE, _WAIT = 0.38, 0.17


def error_colors(errors: Sequence[float]) -> ScalarMappable:
    """Red for a positive part and blue for a negative one, on a scale that is logarithmic for large ones."""
    largest = max(map(abs, errors), default=0) or 1.0
    return ScalarMappable(AsinhNorm(largest / _RANGE, -1.25 * largest, 1.25 * largest), colormaps["RdBu_r"])


def hex_colors(errors: Sequence[float]) -> list[str]:
    return list(map(to_hex, error_colors(errors).to_rgba(np.array(errors))))


class Profiled(Protocol):
    """What figures and pages read from the backend's `Profile`."""

    @property
    def schedule(self) -> Schedule: ...
    @property
    def headline(self) -> str: ...
    @property
    def by_cause(self) -> dict[str, float]: ...
    def table(self) -> list[dict[str, Any]]: ...
    def text_table(self) -> Table: ...


def draw_profile(profile: Profiled) -> NotebookFigure:
    """The timeline, with the worst steps numbered, above the sums by cause."""
    steps = profile.table()[:-1]
    lanes = sorted({qubit for row in steps for qubit in row["qubits"]})
    floor = 1e-3 * max(map(abs, profile.by_cause.values()), default=0)
    causes = {name.replace("_", " "): part for name, part in profile.by_cause.items() if abs(part) > floor}
    heights = min(_LANE * len(lanes) + 0.9, _TALLEST), 0.22 * len(causes) + 0.35
    heading = f"{short_name(given_name(profile.schedule.name)) or 'Error profile'}: {profile.headline}"
    figure = new_figure(_WIDTH, sum(heights) + 1.2, heading)
    timeline, sums = figure.subplots(2, height_ratios=heights)
    colors = error_colors([row["error"] for row in steps])
    _draw_steps(timeline, steps, lanes, colors)
    decade = 10 ** np.floor(np.log10(colors.get_clim()[1]))
    ticks = decade * np.array([-1, 0, 1] if colors.get_clim()[1] > 4 * decade else [-1, -0.1, 0, 0.1, 1])
    bar = figure.colorbar(colors, ax=timeline, ticks=ticks, format="%.1g", pad=0.01, aspect=6 * heights[0])
    bar.minorticks_off()
    label_color_bar(bar, "the step's part")
    sums.bar_label(sums.barh(list(causes), list(causes.values()), color=MUTED), fmt="%.1e", size=8, padding=3)
    style_axes(sums, across="the sum of the parts, by cause")
    sums.invert_yaxis()
    sums.margins(x=0.12)
    return figure


def _draw_steps(axes: Axes, steps: list[dict[str, Any]], lanes: list[int], colors: ScalarMappable) -> None:
    spans = [(row["start"], row["start"] + row["duration"]) for row in steps]
    pulses = [span for span, row in zip(spans, steps, strict=True) if row["gate"] not in ("wait", "measure")]
    marks = [time for span in spans for time in span]
    axis = shortened_axis((0.0, max(marks, default=0) or 1e-9), pulses, marks)
    boxes, parts = [], []
    for rank, (row, span) in enumerate(zip(steps, spans, strict=True), 1):
        left, right = axis.place(span) / axis.length
        # A readout is drawn as a thin box where it starts, before the wait that it may begin.
        right = left + 0.012 if row["gate"] == "measure" else right
        half = _WAIT if row["gate"] == "wait" else _PULSE
        rows = [lanes.index(qubit) for qubit in row["qubits"]]
        if rows[1:]:
            axes.plot([(left + right) / 2] * len(rows), rows, color=MUTED, linewidth=0.6, zorder=1)
        for lane in rows:
            boxes.append(
                [(left, lane - half), (right, lane - half), (right, lane + half), (left, lane + half)]
            )
            parts.append(row["error"])
            name = "" if row["gate"] in ("wait", "measure") else gate_title(row["gate"])
            has_room = float(right - left) > 0.009 * (len(name) + 2) and len(lanes) * _LANE < _TALLEST
            text = " ".join(
                filter(None, [str(rank) * (rank <= _NUMBERED and row["error"] != 0), name * has_room])
            )
            is_dark = abs(row["error"]) > 0.25 * colors.get_clim()[1]
            if text:
                style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": 7, "zorder": 3}
                axes.text((left + right) / 2, lane, text, color="white" if is_dark else INK, **style)
    shades = colors.to_rgba(np.array(parts))
    axes.add_collection(PolyCollection(boxes, facecolors=shades, edgecolors=MUTED, linewidths=0.4, zorder=2))
    for start, end in axis.shortened:
        axes.axvspan(
            *axis.place((start, end)) / axis.length, fill=False, hatch="//", color=FAINT, linewidth=0
        )
    style_axes(axes, across="time" + ", with long waits hatched and drawn short" * bool(axis.shortened))
    axes.grid(visible=False)
    step = np.diff(MaxNLocator(_MOST_TICKS, steps=[1, 2, 5, 10]).tick_values(0, axis.length))[0]
    edges = np.reshape([0, *np.ravel(axis.shortened), axis.times[-1]], (-1, 2)) / step
    times = step * np.concatenate([np.arange(np.ceil(low), high + 1e-6) for low, high in edges])
    axes.set_xticks(axis.place(times) / axis.length, list(map(format_time, times)))
    axes.set_yticks(range(len(lanes)), [f"q{qubit}" for qubit in lanes])
    axes.set(xlim=(-0.005, 1.02), ylim=(max(len(lanes), 1) - 0.4, -0.6))
