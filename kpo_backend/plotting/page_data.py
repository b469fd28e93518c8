"""The JSON data from which the page's script draws the timeline, the table and the states."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps

from kpo_backend.model.channels import Channel
from kpo_backend.plotting.evolution import (
    COLOR_MAP,
    WIGNER_LIMIT,
    even_indices,
    populated_levels,
    state_label,
    wigner_grid,
)
from kpo_backend.plotting.profile import hex_colors
from kpo_backend.plotting.scene import Placed, Scene, TimeUnit
from kpo_backend.plotting.style import FLIPPED_FRAME, tint
from kpo_backend.plotting.timeline_layout import (
    LaneLayout,
    TimeAxis,
    badge,
    clock_stretches,
    curve_color,
    item_color,
    item_labels,
    item_words,
    lay_out,
    time_axis,
)
from kpo_backend.pulses.gates import format_infidelity, gate_label
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import Registers, bit_name
from kpo_backend.pulses.schedule.instructions import Barrier, Flip, Instruction, Measure, Play
from kpo_backend.pulses.schedule.table import (
    AFTER_BLOCK,
    HEADER,
    NUMERIC,
    by_start,
    instruction_name,
    instruction_row,
    row_cells,
)
from kpo_backend.simulation.evolution import Evolution
from kpo_backend.simulation.fock.label_maps import CAUSES
from kpo_backend.simulation.waits import Wait
from kpo_backend.support.progress import tracked_map

_MOST_NAMED = 8
_ERROR_COLUMN = 6

# A row of a profile's table.
Row = dict[str, Any]

_FULL_SCALE = 32767

_IMAGES_IN_ALL = 1200
_MOST_FRAMES = 400
_LARGEST_BYTE = 127


def page_data(
    schedule: Schedule,
    scene: Scene,
    unit: TimeUnit,
    evolution: Evolution | None,
    followed: Sequence[int],
    steps: Sequence[Row],
) -> dict[str, Any]:
    """All that the script draws: the states of any `followed` oscillators, and any `steps` of a profile."""
    axis, placed = time_axis(scene), {id(each.item): each for each in scene.placed}
    ordered = [placed[id(item)] for item in by_start([each.item for each in scene.placed])]
    timeline = _timeline_data(schedule, scene, ordered, axis, unit)
    table = _table_data(schedule, scene, ordered, unit)
    if steps:
        table["columns"].insert(_ERROR_COLUMN, _add_profile(timeline["items"], ordered, steps))
    states = _state_data(evolution, followed, scene, axis, unit) if evolution and followed else None
    return {"timeline": timeline, "table": table, "states": states}


def _add_profile(
    items: list[dict[str, Any]], ordered: Sequence[Placed], steps: Sequence[Row]
) -> dict[str, Any]:
    """Give each item its step's colour and causes, and return the table's column of their parts."""
    colors = hex_colors([row["error"] for row in steps])
    known = {
        (row["start"], row["qubits"], row["gate"]): (row, color)
        for row, color in zip(steps, colors, strict=True)
    }
    errors: list[float | None] = []
    for item, (own, *_) in zip(items, ordered, strict=True):
        row, color = known.get((own.start, own.oscillators, instruction_name(own)), (None, None))
        errors.append(row["error"] if row else None)
        if row:
            spread = "" if row["standard_error"] is None else f" ± {row['standard_error']:.1e}"
            causes = [
                f"{name} {row[name]:.1e}"
                for name in CAUSES
                if abs(row[name]) > 0.01 * abs(row["error"]) > 1e-12
            ]
            item["heat"] = color
            item["summary"].append(f"error {row['error']:.1e}{spread}")
            item["details"] += [item["summary"][-1], *[", ".join(causes).replace("_", " ")] * bool(causes)]
    return _column("error", ["" if error is None else f"{error:.1e}" for error in errors], errors, True) | {
        "isFalling": True
    }


def _timeline_data(
    schedule: Schedule, scene: Scene, ordered: Sequence[Placed], axis: TimeAxis, unit: TimeUnit
) -> dict[str, Any]:
    """The timeline, with places in the unit of the axis and heights in inches.

    `ordered` has the scene's instructions in the order of the table's rows.
    """

    def span(start: float, end: float) -> dict[str, float]:
        left, right = (axis.place((start, end)) * unit.per_second).tolist()
        return {"start": left, "end": right}

    # The headings of blocks stand with the axis, and take no room among the lanes.
    layout = lay_out(replace(scene, blocks=[]))
    numbers = {id(each.item): number for number, each in enumerate(ordered)}
    names = _block_names(scene)
    # Where there is not room for every heading, those with a condition come first.
    blocks = sorted(scene.blocks, key=lambda block: block.heading.startswith("for"))
    return {
        "window": list(span(*scene.window).values()),
        "height": layout.height,
        "clock": _clock(scene, axis, unit),
        "items": [
            span(each.item.start, each.item.end)
            | _looks(each.item, layout, scene.registers)
            | {"title": _title(each.item), **_details(schedule, each, names[each.origin], unit)}
            for each in ordered
        ],
        "gates": [
            {
                "oscillator": index,
                "top": top,
                "bottom": bottom,
                "group": layout.groups[index],
                "holds": _holds(schedule, index),
            }
            for index, (top, bottom) in layout.gates.items()
        ],
        "flippedColor": FLIPPED_FRAME,
        "flipped": [
            span(start, end) | dict(zip(("top", "bottom"), layout.frame(index), strict=True))
            for index, start, end in scene.flipped
        ],
        "blocks": [
            span(each.start, each.end) | {"heading": each.heading, "depth": each.depth} for each in blocks
        ],
        "waits": [
            span(start, end) | {"text": f"⋯ {unit.time(end - start)} ⋯"} for start, end in axis.shortened
        ],
        "stretches": [
            span(start, end) | {"clock": (start - origin) * unit.per_second}
            for start, end, origin in clock_stretches(scene, axis)
        ],
        **_waveform_data(scene, layout, unit, numbers),
    }


def _holds(schedule: Schedule, oscillator: int) -> str:
    """The circuit's qubit that an oscillator holds at the start and the end, if any is out of place."""
    layouts = schedule.initial_layout, schedule.final_layout
    if all(layout == tuple(range(len(layout))) for layout in layouts):
        return ""
    held = (f"qubit {layout.index(oscillator)}" if oscillator in layout else "none" for layout in layouts)
    return " → ".join(dict.fromkeys(held))


def _clock(scene: Scene, axis: TimeAxis, unit: TimeUnit) -> dict[str, Any]:
    """How to read the time at a place: the axis' knots, and the spans that each have a clock of their own."""
    scale = unit.per_second
    return {
        "places": (axis.places * scale).tolist(),
        "times": (axis.times * scale).tolist(),
        "origins": [{"start": start * scale, "end": end * scale} for start, end in scene.segments],
        "label": unit.symbol,
        "prefix": "KT " if unit.kerr_hz else "",
        "suffix": "" if unit.kerr_hz else f" {unit.symbol}",
        "decimals": unit.decimals,
    }


def _looks(item: Instruction, layout: LaneLayout, registers: Registers) -> dict[str, Any]:
    color = item_color(item)
    looks: dict[str, Any] = {"oscillators": item.oscillators, "color": color}
    if not item.duration:
        return looks | {
            "kind": "barrier" if isinstance(item, Barrier) else "mark",
            "badge": badge(item, registers),
        }
    if isinstance(item, Wait):
        return looks | {"kind": "wait"}
    is_pulse = isinstance(item, Play)
    # The wordings on its first oscillator, and on the others if they differ.
    wordings = dict.fromkeys(_wordings(item, registers, is_first) for is_first in (True, False))
    looks |= {"kind": "pulse" if is_pulse else "box", "fill": tint(color, 0.28 if is_pulse else 0.1)}
    return looks | {"labels": list(wordings), "link": next((span for _, span in layout.links([item])), None)}


def _wordings(item: Instruction, registers: Registers, is_first: bool) -> tuple[str, ...]:
    """The labels that an instruction's box may have, from the longest to the shortest."""
    name, value = item_words(item, registers, is_first)
    marks = [value] if isinstance(item, Play) and item.angle is None and value else []
    return (*item_labels(item, registers, is_first), *(marks or [name]))


def _title(item: Instruction) -> str:
    name = gate_label(item.pulse.gate, item.angle) if isinstance(item, Play) else instruction_name(item)
    if isinstance(item, Play) and item.pulse.gate and item.pulse.is_directed:
        return f"{name} from q{item.oscillators[0]} to q{item.oscillators[1]}"
    shown = ", ".join(f"q{index}" for index in item.oscillators[:_MOST_NAMED])
    return f"{name} on {shown}" + " …" * (len(item.oscillators) > _MOST_NAMED)


def _details(schedule: Schedule, placed: Placed, block: str, unit: TimeUnit) -> dict[str, list[str]]:
    """What is said of an instruction in full, and as a summary beside its waveforms' values."""
    item = placed.item
    lines = [f"start {unit.time(item.start - placed.origin)}" + f" (▸ {block})" * bool(block)]
    if item.duration:
        lines.append(f"duration {unit.time(item.duration)}")
    if isinstance(item, Measure):
        lines.append(f"into {bit_name(item.clbit, schedule.registers)}")
    if isinstance(item, Flip):
        lines.append("a frame flip: no pulse, no error")
    if isinstance(item, Play):
        peak, pulse = instruction_row(schedule.device, item)["peak_amplitude_hz"] or 0.0, item.pulse
        lines += [] if pulse.scale is None else [f"λ = {pulse.scale:.4f}"]
        lines += [
            f"peak {unit.amplitude(peak)}" + " over all its channels" * (len(pulse.channels) > 1),
            f"infidelity {format_infidelity(pulse.infidelity, pulse.interpolated)}",
            f"{pulse.method}, {pulse.origin}",
        ]
        channels = [each.on(item.oscillators) for each in pulse.channels]
        if negated := [str(each) for each in channels if each.sign_under(placed.flipped) < 0]:
            lines.append(f"the flipped frame negates {', '.join(negated)}")
    return {"details": lines, "summary": [line for line in lines if line.startswith(("start", "infidelity"))]}


def _waveform_data(
    scene: Scene, layout: LaneLayout, unit: TimeUnit, numbers: Mapping[int, int]
) -> dict[str, Any]:
    """The channel lanes and their curves. A shape that many pulses share is stored once.

    `numbers` gives each instruction's position among the page's items, by its id.
    """
    shapes: dict[bytes, int] = {}
    curves: dict[Channel, list[Any]] = {channel: [] for channel in layout.channels}
    for curve in scene.curves:
        size = float(curve.values[np.abs(curve.values).argmax()])
        samples = np.round(curve.values * (_FULL_SCALE / (size or 1.0))).astype("<i2")
        shape = shapes.setdefault(samples.tobytes(), len(shapes))
        size = float(f"{size / unit.amplitude_hz:.7g}")
        is_real = curve.quadrature == "real"
        curves[curve.channel].append((numbers[id(curve.play)], shape, size, is_real, curve_color(curve)))
    # The differences of a smooth curve deflate far better than its values. They may wrap around.
    differences = np.diff(np.frombuffer(b"".join(shapes), "<i2"), prepend=np.int16(0))
    return {
        "samples": _packed(differences),
        "shapeLengths": [len(shape) // 2 for shape in shapes],
        "amplitudeUnit": unit.amplitude_symbol,
        "channels": [
            {
                "name": str(channel),
                "top": top,
                "bottom": bottom,
                "peak": scene.peaks[channel.kind] / unit.amplitude_hz,
                "scale": f"±{unit.amplitude(scene.peaks[channel.kind])}",
                # The filled areas go first, so that they cover no line.
                "curves": sorted(curves[channel], key=lambda curve: not curve[3]),
            }
            for channel, (top, bottom) in layout.channels.items()
        ],
    }


def _table_data(
    schedule: Schedule, scene: Scene, ordered: Sequence[Placed], unit: TimeUnit
) -> dict[str, Any]:
    """The printed table's columns in the page's unit. With control flow, one more names each row's block."""
    rows = [instruction_row(schedule.device, each.item) for each in ordered]
    lines = [row_cells(row, scene.registers) for row in rows]
    printed = {name: [line[index] for line in lines] for index, name in enumerate(HEADER)}

    def as_printed(name: str, keys: list[Any] | None = None) -> dict[str, Any]:
        return _column(name, printed[name], keys or [cell or None for cell in printed[name]], name in NUMERIC)

    def scaled(name: str, values: Sequence[float | None], factor: float, decimals: int) -> dict[str, Any]:
        cells = ["" if value is None else f"{value * factor:.{decimals}f}" for value in values]
        return _column(name, cells, list(values), True)

    def time(name: str, seconds: list[float]) -> dict[str, Any]:
        heading = f"{name} (KT)" if unit.kerr_hz else f"{name}/{unit.symbol}"
        return scaled(heading, seconds, unit.per_second, unit.decimals)

    peaks = [row["peak_amplitude_hz"] for row in rows]
    columns = [
        # Every block has its own clock, so the starts sort by their place on the axis.
        time("start", [max(each.item.start - each.origin, 0.0) for each in ordered])
        | {"keys": list(range(len(rows)))},
        time("duration", [row["duration"] for row in rows]),
        as_printed("qubits"),
        as_printed("gate"),
        as_printed("angle", [row["angle"] for row in rows]),
        as_printed("infidelity", [row["infidelity"] for row in rows]),
        as_printed("λ", [row["scale"] for row in rows]),
        scaled(f"peak/{unit.amplitude_symbol}", peaks, 1 / unit.amplitude_hz, 2 if unit.kerr_hz else 1),
        as_printed("origin"),
    ]
    if scene.blocks:
        blocks = _block_names(scene)
        cells = [blocks[each.origin] and f"▸ {blocks[each.origin]}" for each in ordered]
        columns.append(_column("block", cells, [cell or None for cell in cells], False))
    return {"columns": columns}


def _column(name: str, cells: list[str], keys: list[Any], is_numeric: bool) -> dict[str, Any]:
    """A column of the table: the text of each cell, and the key by which it sorts."""
    return {"name": name, "cells": cells, "keys": keys, "isNumeric": is_numeric}


def _block_names(scene: Scene) -> dict[float, str]:
    """What each stretch with a clock of its own is called, by its origin."""
    return {origin: _block(scene, origin) for origin, _ in scene.segments}


def _block(scene: Scene, origin: float) -> str:
    around = [block.heading for block in scene.blocks if block.start <= origin < block.end]
    return " / ".join(around) or (AFTER_BLOCK if origin > scene.segments[0][0] else "")


def _state_data(
    evolution: Evolution, oscillators: Sequence[int], scene: Scene, axis: TimeAxis, unit: TimeUnit
) -> dict[str, Any]:
    """The states at times within the axis. Wigner functions are signed bytes, in steps of `wignerStep`."""
    outside = np.abs(evolution.times - np.clip(evolution.times, axis.times[0], axis.times[-1]))
    nearest = np.flatnonzero(outside <= outside.min() + 1e-9 * axis.length)
    indices = nearest[
        even_indices(len(nearest), min(_IMAGES_IN_ALL // len(oscillators), _MOST_FRAMES))
    ].tolist()
    spans = np.reshape([(play.start, play.end) for play in scene.plays], (-1, 2))
    grid, inside = wigner_grid(evolution), np.diff(np.searchsorted(evolution.times[indices], spans))
    levels = max(populated_levels(evolution.fock_populations[index]) for index in oscillators)

    def frames(oscillator: int) -> dict[str, Any]:
        images = np.array([evolution.wigner(oscillator, index, grid) for index in indices])
        bloch = evolution.logical_bloch_vector[oscillator][indices].round(3)
        return {
            "oscillator": oscillator,
            "wigner": _packed(
                np.round(np.clip(images / WIGNER_LIMIT, -1, 1) * _LARGEST_BYTE).astype(np.int8)
            ),
            "fock": evolution.fock_populations[oscillator][indices, :levels].round(4).tolist(),
            "photons": evolution.photon_number[oscillator][indices].round(4).tolist(),
            "population": evolution.qubit_population[oscillator][indices].round(7).tolist(),
            "bloch": np.where(np.isnan(bloch), np.array(None), bloch).tolist(),
            "playing": [state_label(evolution, oscillator, index, ", ") for index in indices],
        }

    return {
        "places": (axis.place(evolution.times[indices]) * unit.per_second).tolist(),
        "skipped": int(np.count_nonzero(inside == 0)),
        "grid": grid.round(4).tolist(),
        "wignerStep": WIGNER_LIMIT / _LARGEST_BYTE,
        "colors": colormaps[COLOR_MAP](np.linspace(0, 1, 2 * _LARGEST_BYTE + 1), bytes=True).tolist(),
        "oscillators": tracked_map(frames, oscillators, "Drawing Wigner functions"),
    }


def _packed(values: np.ndarray) -> str:
    """An array as text that the page can inflate."""
    return base64.b64encode(zlib.compress(values.tobytes())).decode()
