"""A schedule's instructions as rows of data, and as a table to read."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any, TypedDict

from kpo_backend.model.device import Device
from kpo_backend.model.units import format_angle, format_time
from kpo_backend.pulses.labels import coupling_notes, format_infidelity
from kpo_backend.pulses.schedule.conditions import Registers, bit_name
from kpo_backend.pulses.schedule.control_flow import Body, all_nodes
from kpo_backend.pulses.schedule.instructions import Instruction, Measure, Play, Segment
from kpo_backend.pulses.schedule.outline import Block, instruction_name, outline
from kpo_backend.pulses.schedule.summary import Summary
from kpo_backend.support.tables import Line, Table

# Not "then", which would read as a branch of the `if` above it.
AFTER_BLOCK = "afterwards"
HEADER = ("start/ns", "duration/ns", "qubits", "gate", "angle", "λ", "peak/MHz", "infidelity", "origin")
NUMERIC = ("start/ns", "duration/ns", "angle", "λ", "peak/MHz", "infidelity")


class Row(TypedDict):
    """One instruction, in SI units. What does not apply to it is None.

    `scale` is λ. With control flow, `start` counts from the start of segment number `segment`, and `block`
    names the branches and loops around it.
    """

    start: float
    duration: float
    qubits: tuple[int, ...]
    gate: str
    angle: float | None
    scale: float | None
    peak_amplitude_hz: float | None
    infidelity: float | None
    interpolated: bool
    origin: str | None
    clbit: int | None
    segment: int
    block: str


def rows(device: Device, body: Body, registers: Registers) -> list[Row]:
    return [
        instruction_row(device, item, number, " / ".join(block.heading for block in stretch.blocks))
        for number, stretch in enumerate(outline(body, registers))
        for item in by_start(stretch.segment.instructions)
    ]


def by_start(instructions: Iterable[Instruction]) -> list[Instruction]:
    """In order of time. Rounding in the times never reorders the instructions of one oscillator."""
    reached: dict[int, float] = {}
    keyed = []
    for item in instructions:
        start = max([item.start, *(reached.get(index, 0.0) for index in item.oscillators)])
        reached |= dict.fromkeys(item.oscillators, start)
        keyed.append((start, item))
    return [item for _, item in sorted(keyed, key=lambda pair: pair[0])]


def instruction_row(device: Device, item: Instruction, segment: int = 0, block: str = "") -> Row:
    pulse = item.pulse if isinstance(item, Play) else None
    return Row(
        start=item.start,
        duration=item.duration,
        qubits=item.oscillators,
        gate=instruction_name(item),
        angle=item.angle if isinstance(item, Play) else None,
        scale=pulse.scale if pulse else None,
        peak_amplitude_hz=(
            pulse.peak_amplitude * device.oscillators[item.oscillators[0]].kerr_hz if pulse else None
        ),
        infidelity=pulse.infidelity if pulse else None,
        interpolated=bool(pulse and pulse.interpolated),
        origin=pulse.origin if pulse else None,
        clbit=item.clbit if isinstance(item, Measure) else None,
        segment=segment,
        block=block,
    )


def schedule_table(title: str, device: Device, body: Body, registers: Registers, summary: Summary) -> Table:
    lines = list(_lines(body, registers, rows(device, body, registers)))
    return Table(title, HEADER, lines, table_notes(body, summary), NUMERIC)


def table_notes(body: Body, summary: Summary, write_time: Callable[[float], str] = format_time) -> list[str]:
    """The totals, and what a reader must know about the rows."""
    items = (item for node in all_nodes(body) if isinstance(node, Segment) for item in node.instructions)
    pulses = [item.pulse for item in items if isinstance(item, Play)]
    notes = _summary_lines(summary, write_time)
    unscored = sum(pulse.infidelity is None for pulse in pulses)
    if unscored:
        notes.append(f"The estimate leaves out {unscored} pulse(s) that were never scored.")
    if any(pulse.interpolated for pulse in pulses):
        notes.append("~ marks an infidelity that is interpolated between re-checked angles.")
    return notes + coupling_notes(channel for pulse in pulses for channel in pulse.channels)


def _lines(body: Body, registers: Registers, data: list[Row]) -> Iterator[Line]:
    by_segment = {number: list(group) for number, group in groupby(data, key=lambda row: row["segment"])}
    before: tuple[Block, ...] = ()
    for number, stretch in enumerate(outline(body, registers)):
        own = by_segment.get(number, [])
        opened = [(depth, block) for depth, block in enumerate(stretch.blocks) if block not in before]
        for depth, block in opened:
            yield f"{'  ' * depth}▸ {block.heading}"
        if own and not opened and number:
            yield f"{'  ' * len(stretch.blocks)}▸ {AFTER_BLOCK}"
        yield from (row_cells(row, registers) for row in own)
        before = stretch.blocks


def row_cells(row: Row, registers: Registers) -> tuple[str, ...]:
    def shown(value: Any, pattern: str, unit: float = 1.0) -> str:
        return "" if value is None else format(value / unit, pattern)

    qubits = row["qubits"]
    return (
        shown(max(row["start"], 0.0), ".3f", 1e-9),
        shown(row["duration"], ".3f", 1e-9),
        ",".join(map(str, qubits)) if len(qubits) <= 4 else f"{len(qubits)} qubits",
        row["gate"] + ("" if row["clbit"] is None else f" → {bit_name(row['clbit'], registers)}"),
        "" if row["angle"] is None else format_angle(row["angle"]),
        shown(row["scale"], ".3f"),
        shown(row["peak_amplitude_hz"], ".1f", 1e6),
        format_infidelity(row["infidelity"], row["interpolated"]) if row["origin"] else "",
        row["origin"] or "",
    )


def _summary_lines(summary: Summary, write_time: Callable[[float], str]) -> list[str]:
    if summary.duration is None or summary.idle_times is None:
        return [
            f"Pulses: {summary.pulses} in all branches. Times restart after each ▸.",
            "Duration, idle time and estimated error differ from shot to shot; "
            "schedule.resolve(outcomes) has those of one.",
        ]
    idle = []
    for text, run in groupby(enumerate(summary.idle_times), key=lambda pair: write_time(pair[1])):
        indices = [index for index, _ in run]
        idle.append(f"q{indices[0]}{f'–q{indices[-1]}' if indices[1:] else ''} {text}")
    parts = (summary.error_by_gate or {}) | {"decay": summary.decay_error, "readout": summary.readout_error}
    parts["splitting"] = summary.splitting_error
    split = ", ".join(f"{name} {error:.1e}" for name, error in parts.items() if error)
    return [
        f"Duration: {write_time(summary.duration)}, with {summary.pulses} pulse(s)",
        f"Idle time: {', '.join(idle)}",
        f"Estimated error: {summary.estimated_error:.1e}" + (f" ({split})" if split else ""),
    ]
