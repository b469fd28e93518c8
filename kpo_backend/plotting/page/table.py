"""The page's table, column by column: the text of each cell, and the value by which it sorts."""

from collections.abc import Sequence
from typing import Any

from kpo_backend.plotting.layout.scene import Placed, Scene
from kpo_backend.plotting.layout.time_units import TimeUnit
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.table import (
    AFTER_BLOCK,
    HEADER,
    NUMERIC,
    by_start,
    instruction_row,
    row_cells,
)


def in_table_order(scene: Scene) -> list[Placed]:
    placed = {id(each.item): each for each in scene.placed}
    return [placed[id(item)] for item in by_start([each.item for each in scene.placed])]


def table_data(schedule: Schedule, scene: Scene, ordered: Sequence[Placed], unit: TimeUnit) -> dict[str, Any]:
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
        as_printed("λ", [row["scale"] for row in rows]),
        scaled(f"peak/{unit.amplitude_symbol}", peaks, 1 / unit.amplitude_hz, 2 if unit.kerr_hz else 1),
        as_printed("infidelity", [row["infidelity"] for row in rows]),
        as_printed("origin"),
    ]
    if scene.blocks:
        blocks = block_names(scene)
        cells = [blocks[each.origin] and f"▸ {blocks[each.origin]}" for each in ordered]
        columns.append(_column("block", cells, [cell or None for cell in cells], False))
    return {"columns": columns}


def _column(name: str, cells: list[str], keys: list[Any], is_numeric: bool) -> dict[str, Any]:
    return {"name": name, "cells": cells, "keys": keys, "isNumeric": is_numeric}


def block_names(scene: Scene) -> dict[float, str]:
    """What each stretch with a clock of its own is called, by its origin."""
    return {origin: _block(scene, origin) for origin, _ in scene.segments}


def _block(scene: Scene, origin: float) -> str:
    around = [block.heading for block in scene.blocks if block.start <= origin < block.end]
    return " / ".join(around) or (AFTER_BLOCK if origin > scene.segments[0][0] else "")
