"""The page's timeline as Plotly traces. A few long traces hold everything, since each one costs time."""

from collections.abc import Callable, Iterator
from html import escape
from typing import Any

import numpy as np

from kpo_backend.model.units import format_frequency
from kpo_backend.plotting.layout.lanes import (
    BLOCK_HEADING,
    LaneLayout,
    badge,
    curve_color,
    item_color,
    item_labels,
    item_words,
    lay_out,
)
from kpo_backend.plotting.layout.scene import Placed, Scene, Span
from kpo_backend.plotting.layout.time_axis import TimeAxis, clock_stretches
from kpo_backend.plotting.layout.time_units import TimeUnit
from kpo_backend.plotting.style import BLOCK, FAINT, FLIPPED_FRAME, INK, MUTED, tint
from kpo_backend.pulses.labels import format_infidelity, gate_label
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.conditions import bit_name
from kpo_backend.pulses.schedule.instructions import Barrier, Flip, Instruction, Measure, Play
from kpo_backend.pulses.schedule.outline import instruction_name
from kpo_backend.pulses.schedule.table import instruction_row

Trace = dict[str, Any]
Points = list[tuple[float, float]]
Mark = tuple[Instruction, Span]
# From seconds to the plot's x.
Place = Callable[[float], float]

_PIXELS_PER_INCH = 92
_MOST_EXACT_PATHS = 100
_MARGIN = {"l": 104, "r": 84, "t": 52, "b": 6, "autoexpand": False}


def timeline_data(schedule: Schedule, scene: Scene, axis: TimeAxis, unit: TimeUnit) -> dict[str, Any]:
    """The traces and the layout. The page makes labels and ticks from the rest, to suit the zoom."""

    def place(time: float) -> float:
        return float(axis.place(time)) * unit.per_second

    layout = lay_out(scene)
    details = {id(each.item): _details(schedule, each, unit) for each in scene.placed}
    marks = [
        (each.item, layout.gates[index])
        for each in scene.placed
        for index in each.item.oscillators
        if index in layout.gates
    ]
    boxes = [(item, lane) for item, lane in marks if item.duration]
    lanes = {(id(curve.play), curve.channel): curve.play for curve in scene.curves}
    # Unseen boxes over the waveforms give those the same details on hover.
    unseen: list[Mark] = [(play, layout.channels[channel]) for (_, channel), play in lanes.items()]
    fills = [tint(item_color(item), 0.28 if isinstance(item, Play) else 0.1) for item, _ in boxes]
    outline = {"color": [item_color(item) for item, _ in boxes], "width": 0.8}
    traces = [
        *_background(scene, layout, axis.shortened, place),
        _bars(boxes, details, place) | {"name": "instructions", "marker": {"color": fills, "line": outline}},
        _bars(unseen, details, place) | {"marker": {"opacity": 0}},
        *_waveforms(scene, layout, axis, unit.per_second),
        *_instants(scene, [(item, lane) for item, lane in marks if not item.duration], details, place),
    ]
    return {
        "traces": traces,
        "layout": _layout(scene, layout, place, unit),
        "labels": [
            {"start": place(start), "end": place(end), "height": height, "choices": choices}
            for (start, end), height, choices in _labels(scene, layout, boxes)
        ],
        "stretches": [
            {"start": place(start), "end": place(end), "clock": (start - origin) * unit.per_second}
            for start, end, origin in clock_stretches(scene, axis)
        ],
        "waits": [
            {"middle": place((start + end) / 2), "text": f"⋯ {unit.time(end - start)} ⋯"}
            for start, end in axis.shortened
        ],
    }


def _labels(scene: Scene, layout: LaneLayout, boxes: list[Mark]) -> Iterator[tuple[Span, float, list[str]]]:
    """Each label's span and height, and its wordings from the longest to the shortest."""
    for item, lane in boxes:
        wordings = [
            *item_labels(item, scene.registers, layout.is_first(item, lane)),
            item_words(item, scene.registers)[0],
        ]
        yield (item.start, item.end), round(sum(lane) / 2, 4), wordings
    for block in scene.blocks:
        wordings = [block.heading, block.heading.split()[0] + " …"]
        yield (block.start, block.end), (block.depth + 0.5) * BLOCK_HEADING, wordings


def _details(schedule: Schedule, placed: Placed, unit: TimeUnit) -> str:
    """Plotly reads a little HTML in its text, so anything that comes from a user is escaped."""
    item = placed.item
    name = gate_label(item.pulse.gate, item.angle) if isinstance(item, Play) else instruction_name(item)
    shown = ", ".join(f"q{index}" for index in item.oscillators[:8]) + " …" * (len(item.oscillators) > 8)
    lines = [f"start {unit.time(item.start - placed.origin)}"]
    if item.duration:
        lines.append(f"duration {unit.time(item.duration)}")
    if isinstance(item, Measure):
        lines.append(f"into {bit_name(item.clbit, schedule.registers)}")
    if isinstance(item, Flip):
        lines.append("a frame flip: no pulse, no error")
    if isinstance(item, Play):
        row, pulse = instruction_row(schedule.device, item), item.pulse
        lines += [] if pulse.scale is None else [f"λ = {pulse.scale:.4f}"]
        lines += [
            f"peak {format_frequency(row['peak_amplitude_hz'] or 0.0)} = {pulse.peak_amplitude:.3g} K",
            f"infidelity {format_infidelity(pulse.infidelity, pulse.interpolated)}",
            f"{pulse.method}, {pulse.origin}",
        ]
        is_negated = any(each.on(item.oscillators).sign_under(placed.flipped) < 0 for each in pulse.channels)
        lines += ["negated by the flipped frame"] * is_negated
    return "<br>".join([f"<b>{name}</b> on {shown}", *(escape(line, quote=False) for line in lines)])


def _bars(boxes: list[Mark], details: dict[int, str], place: Place) -> Trace:
    return {
        "type": "bar",
        "orientation": "h",
        "base": [place(item.start) for item, _ in boxes],
        "x": [place(item.end) - place(item.start) for item, _ in boxes],
        "y": [round(sum(lane) / 2, 4) for _, lane in boxes],
        "width": [round(lane[1] - lane[0], 4) for _, lane in boxes],
        "hovertext": [details[id(item)] for item, _ in boxes],
        "hoverinfo": "text",
    }


def _paths(paths: list[Points], color: str, width: float, fill: str | None = None, **line: Any) -> Trace:
    """Many paths as one trace, with a gap after each."""
    points = [point for path in paths for point in (*path, (None, None))]
    trace = {
        "type": "scatter",
        "mode": "lines",
        "x": [x for x, _ in points],
        "y": [y for _, y in points],
        "line": {"color": color, "width": width, **line},
        "hoverinfo": "skip",
    }
    return trace | ({"fill": "toself", "fillcolor": fill} if fill else {})


def _rectangle(start: float, end: float, top: float, bottom: float) -> Points:
    return [(start, top), (end, top), (end, bottom), (start, bottom), (start, top)]


def _background(scene: Scene, layout: LaneLayout, waits: list[Span], place: Place) -> Iterator[Trace]:
    frames = [_rectangle(place(start), place(end), *layout.frame(q)) for q, start, end in scene.flipped]
    bands = [_rectangle(place(start), place(end), layout.top, layout.height) for start, end in waits]
    links: dict[str, list[Points]] = {}
    for play, span in layout.links(scene.plays):
        links.setdefault(item_color(play), []).append(_rectangle(place(play.start), place(play.end), *span))
    spans = [(place(each.start), place(each.end), each.depth * BLOCK_HEADING) for each in scene.blocks]
    blocks = [_rectangle(*span, layout.height) for span in spans]
    headings = [_rectangle(*span, span[2] + BLOCK_HEADING) for span in spans]
    # A negative order puts them behind the bars.
    yield _paths(frames, FLIPPED_FRAME, 0, FLIPPED_FRAME) | {"zorder": -1}
    hatching = {"shape": "/", "fgcolor": FAINT, "bgcolor": "rgba(0,0,0,0)", "size": 12, "solidity": 0.1}
    yield _paths(bands, FAINT, 0, FAINT) | {"zorder": -1, "fillpattern": hatching}
    for color, paths in links.items():
        yield _paths(paths, FAINT, 0, color + "1A") | {"zorder": -1}
    yield _paths(blocks, BLOCK, 0.7) | {"zorder": -1}
    yield _paths(headings, BLOCK, 0.7, tint(BLOCK, 0.25)) | {"zorder": -1}


def _waveforms(scene: Scene, layout: LaneLayout, axis: TimeAxis, scale: float) -> Iterator[Trace]:
    groups: dict[tuple[str, str, str], list[Points]] = {}
    for curve in scene.curves:
        zero, inches = layout.heights(curve, scene)
        decimals = 4 - int(np.floor(np.log10(curve.play.duration * scale)))
        times = np.round(axis.place(curve.times) * scale, decimals).tolist()
        heights = np.round(zero + inches * curve.values, 4).tolist()
        path = [(times[0], round(zero, 3)), *zip(times, heights, strict=True), (times[-1], round(zero, 3))]
        groups.setdefault((curve.quadrature, curve.role, curve_color(curve)), []).append(path)
    for (quadrature, role, color), paths in sorted(groups.items(), reverse=True):
        fill = f"{color}66" if quadrature == "real" else None
        yield _paths(paths, color, 1.2, fill, simplify=len(paths) > _MOST_EXACT_PATHS) | {"name": role}


def _instants(scene: Scene, marks: list[Mark], details: dict[int, str], place: Place) -> Iterator[Trace]:
    def stems(chosen: list[Mark]) -> list[Points]:
        return [[(place(item.start), lane[0] - 0.1), (place(item.start), lane[1])] for item, lane in chosen]

    yield _paths(stems([mark for mark in marks if isinstance(mark[0], Barrier)]), MUTED, 1.2, dash="dot")
    pinned = [(item, lane) for item, lane in marks if badge(item)]
    yield _paths(stems(pinned), MUTED, 1.2)
    # Marks of one moment on one oscillator share a badge.
    shared: dict[tuple[float, float], list[Any]] = {}
    for item, lane in pinned:
        shared.setdefault((float(f"{place(item.start):.10g}"), lane[0] - 0.095), []).append(item)
    yield {
        "type": "scatter",
        "mode": "markers+text",
        "x": [x for x, _ in shared],
        "y": [y for _, y in shared],
        "text": [
            " ".join(badge(item, scene.registers) for item in items[:4]) + " " for items in shared.values()
        ],
        "textposition": "middle left",
        "textfont": {"size": 10},
        "marker": {"size": 8, "color": [item_color(items[-1]) for items in shared.values()]},
        "hovertext": ["<br>".join(details[id(item)] for item in items[:4]) for items in shared.values()],
        "hoverinfo": "text",
    }


def _layout(scene: Scene, layout: LaneLayout, place: Place, unit: TimeUnit) -> dict[str, Any]:
    start, end = map(place, scene.window)
    names = {sum(lane) / 2: f"<b>q{index}</b>" for index, lane in layout.gates.items()}
    names |= {sum(lane) / 2: str(channel) for channel, lane in layout.channels.items()}
    beside = {
        "xref": "paper",
        "x": 1,
        "xanchor": "left",
        "showarrow": False,
        "font": {"size": 10, "color": MUTED},
    }
    rule = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": MUTED, "width": 0.6}}
    title = unit.label + (", from the start of each block" if scene.blocks else "")
    return {
        "height": round(layout.height * _PIXELS_PER_INCH) + _MARGIN["t"] + _MARGIN["b"],
        "margin": _MARGIN,
        "font": {"color": INK, "size": 12, "family": "system-ui, sans-serif"},
        "showlegend": False,
        "barmode": "overlay",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": MUTED, "font": {"color": INK}, "align": "left"},
        "xaxis": {
            "range": [start - 0.01 * (end - start), end + 0.01 * (end - start)],
            "title": {"text": title, "standoff": 4},
            "side": "top",
            "showgrid": False,
            "zeroline": False,
            "ticks": "outside",
            "tickangle": 0,
            "linecolor": MUTED,
        },
        "yaxis": {
            "range": [layout.height, 0],
            "fixedrange": True,
            "tickvals": list(names),
            "ticktext": list(names.values()),
            "ticklabelstandoff": 6,
            "gridcolor": FAINT,
            "zeroline": False,
        },
        "annotations": [
            beside | {"y": sum(lane) / 2, "text": f"±{unit.amplitude(scene.peaks[channel.kind])}"}
            for channel, lane in layout.channels.items()
        ],
        "shapes": [rule | {"y0": top, "y1": top} for top, _ in list(layout.groups.values())[1:]],
    }
