"""A schedule to read: its totals, its outline of branches and loops, and its instructions as rows."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypedDict

from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.noise import flip_rates
from kpo_backend.model.units import format_angle, format_time
from kpo_backend.pulses.gates import GATES, coupling_notes, format_infidelity
from kpo_backend.pulses.schedule.control_flow import (
    Body,
    Branch,
    ForLoop,
    LoopExit,
    Node,
    Registers,
    bit_name,
    instructions_in,
)
from kpo_backend.pulses.schedule.exposure import NOTHING, PHASE_FLIPS, exposures
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Measure, Play, Reset, Segment
from kpo_backend.support.arrays import chance_of_any
from kpo_backend.support.tables import Line, Table

# Not "then", which would read as a branch of the `if` above it.
AFTER_BLOCK = "afterwards"
HEADER = ("start/ns", "duration/ns", "qubits", "gate", "angle", "λ", "peak/MHz", "infidelity", "origin")
NUMERIC = ("start/ns", "duration/ns", "angle", "λ", "peak/MHz", "infidelity")


@dataclass(frozen=True)
class Summary:
    """A schedule's totals. With control flow all but `pulses` are None, since shots differ.

    Attributes:
        pulses: The number of pulses, in all branches.
        duration: In seconds.
        idle_times: For each oscillator, the seconds outside its pulses, measurements and resets.
        estimated_error: The chance that anything goes wrong, taking its four parts as independent.
        gate_error: The part from the pulses' infidelities.
        decay_error: The chance of a bit flip by decay, or of a phase flip where it can change a result.
        readout_error: The chance of a misread bit.
        error_by_gate: The pulses' part by the gate's name, largest first.
        splitting_error: The chance of a bit flip by the turn of detuned cats while they wait.
    """

    pulses: int
    duration: float | None = None
    idle_times: tuple[float, ...] | None = None
    estimated_error: float | None = None
    gate_error: float | None = None
    decay_error: float | None = None
    readout_error: float | None = None
    error_by_gate: dict[str, float] | None = None
    splitting_error: float | None = None


def summarize(device: Device, timeline: Segment) -> Summary:
    """The totals of a schedule without control flow, with an error that is estimated, not simulated."""
    active: list[list[Instruction]] = [[] for _ in device.oscillators]
    for item in timeline.instructions:
        if isinstance(item, Play | Measure | Reset):
            for index in item.oscillators:
                active[index].append(item)
    plays = [item for item in timeline.instructions if isinstance(item, Play)]
    gate_error = chance_of_any(play.pulse.infidelity or 0.0 for play in plays)
    decay_error = chance_of_any(
        _decay(*each, timeline.duration)
        for each in zip(device.oscillators, active, _exposed_times(device, timeline), strict=True)
    )
    readout_error = chance_of_any(
        device.oscillators[item.oscillators[0]].readout.mean_error
        for item in timeline.instructions
        if isinstance(item, Measure)
    )
    turns = splitting_turns(device, [timeline]).values()
    splitting_error = chance_of_any(math.sin(min(turn, math.pi) / 2) ** 2 for turn in turns)
    idle = (timeline.duration - math.fsum(item.duration for item in items) for items in active)
    return Summary(
        pulses=len(plays),
        duration=timeline.duration,
        idle_times=tuple(time if time > 1e-12 * timeline.duration else 0.0 for time in idle),
        estimated_error=chance_of_any((gate_error, decay_error, readout_error, splitting_error)),
        gate_error=gate_error,
        decay_error=decay_error,
        readout_error=readout_error,
        error_by_gate=_error_by_gate(plays),
        splitting_error=splitting_error,
    )


def splitting_turns(device: Device, segments: Sequence[Segment]) -> dict[int, float]:
    """The angle by which each used oscillator whose cats are split turns about X, outside its pulses.

    The segments count as following each other. What comes after a last measurement does not count.
    """
    if all(each.mode.is_degenerate for each in device.oscillators):
        return {}
    played, last, elapsed = [0.0] * device.num_qubits, dict[int, float | None](), 0.0
    for segment in segments:
        for item in segment.instructions:
            for index in item.oscillators if isinstance(item, Play | Measure) else ():
                played[index] += item.duration * isinstance(item, Play)
                last[index] = elapsed + item.start if isinstance(item, Measure) else None
        elapsed += segment.duration
    waits = {index: (elapsed if end is None else end) - played[index] for index, end in sorted(last.items())}
    return {
        index: abs(device.oscillators[index].mode.splitting) * device.oscillators[index].kt(max(wait, 0.0))
        for index, wait in waits.items()
    }


def _error_by_gate(plays: list[Play]) -> dict[str, float]:
    errors = {
        gate: chance_of_any(play.pulse.infidelity or 0.0 for play in plays if play.pulse.gate == gate)
        for gate in dict.fromkeys([*GATES, *(play.pulse.gate for play in plays)])
        if gate
    }
    return {gate: error for gate, error in sorted(errors.items(), key=lambda pair: -pair[1]) if error}


def step_name(item: Instruction) -> str:
    """What an instruction counts as in telling where phase flips matter."""
    own = item.pulse.definition if isinstance(item, Play) else None
    return own.step_name if own else instruction_name(item)


def _exposed_times(device: Device, timeline: Segment) -> list[float]:
    """For each oscillator, the seconds in which a phase flip can matter."""
    items, times = timeline.instructions, [0.0] * device.num_qubits
    steps = [(step_name(item), item.oscillators) for item in items]
    felt = NOTHING if any(isinstance(item, Measure) for item in items) else PHASE_FLIPS
    for qubit, first, last in exposures(steps, (), [felt] * device.num_qubits):
        times[qubit] += (items[last].end if last < len(items) else timeline.duration) - items[first].start
    return times


def _decay(oscillator: Oscillator, items: list[Instruction], exposed: float, duration: float) -> float:
    """The chance of a flip at a waiting qubit's rates. Bit flips count until the last measurement."""
    if not items or not oscillator.is_noisy:
        return 0.0
    lifetime = items[-1].start if isinstance(items[-1], Measure) else duration
    rates = flip_rates(oscillator.mode, oscillator.noise())
    return chance_of_any(
        -math.expm1(-rate * oscillator.kt(time)) / 2
        for rate, time in zip(rates, (lifetime, exposed), strict=True)
    )


@dataclass(frozen=True, eq=False)
class Block:
    """One arm of a branch, or one pass of a loop. Two blocks with the same heading are still two."""

    heading: str


@dataclass(frozen=True)
class Stretch:
    """A segment, and the blocks that enclose it, outermost first."""

    segment: Segment
    blocks: tuple[Block, ...]


def outline(body: Body, registers: Registers, blocks: tuple[Block, ...] = ()) -> Iterator[Stretch]:
    """Each segment in written order. An empty block, and a loop's exit, get an empty segment."""
    if not body:
        yield Stretch(Segment((), 0.0), blocks)
    for node in body:
        if isinstance(node, Segment):
            yield Stretch(node, blocks)
        else:
            for heading, inner in _arms(node, registers):
                yield from outline(inner, registers, (*blocks, Block(heading)))


def _arms(node: Node, registers: Registers) -> Iterator[tuple[str, Body]]:
    assert not isinstance(node, Segment)
    if isinstance(node, Branch):
        yield f"if {node.condition.text(registers)}", node.then
        rest = node.otherwise
        # A switch is a chain of branches, which reads better flat.
        while len(rest) == 1 and isinstance(rest[0], Branch):
            yield f"else if {rest[0].condition.text(registers)}", rest[0].then
            rest = rest[0].otherwise
        if rest:
            yield "else", rest
    elif isinstance(node, ForLoop):
        for index, inner in enumerate(node.bodies, 1):
            yield f"for, pass {index} of {len(node.bodies)}", inner
    elif isinstance(node, LoopExit):
        yield node.kind, ()
    else:
        yield f"while {node.condition.text(registers)}", node.body


def given_name(name: str) -> str:
    """A circuit's name, or nothing if Qiskit made it up, as "circuit-41" or with a process's number too."""
    return "" if re.fullmatch(r"circuit(-\d+)+", name) else name


def instruction_name(item: Instruction) -> str:
    """Qiskit's name for an instruction. A pulse that is no gate is "pulse"."""
    if isinstance(item, Play):
        return item.pulse.gate or "pulse"
    return (
        "x"
        if isinstance(item, Flip)
        else "measure"
        if isinstance(item, Measure)
        else type(item).__name__.lower()
    )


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
    """A row for each instruction, segment by segment."""
    return [
        instruction_row(device, item, number, " / ".join(block.heading for block in stretch.blocks))
        for number, stretch in enumerate(outline(body, registers))
        for item in by_start(stretch.segment.instructions)
    ]


def by_start(instructions: Iterable[Instruction]) -> list[Instruction]:
    """The instructions in order of time. Rounding never reorders those of one oscillator."""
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
    """The rows as text, under a heading for each block, with the totals below."""
    lines = list(_lines(device, body, registers))
    return Table(title, HEADER, lines, table_notes(body, summary), NUMERIC)


def table_notes(body: Body, summary: Summary, write_time: Callable[[float], str] = format_time) -> list[str]:
    """The totals, and what a reader must know about the rows."""
    pulses = [item.pulse for item in instructions_in(body) if isinstance(item, Play)]
    notes = _summary_lines(summary, write_time)
    unscored = sum(pulse.infidelity is None for pulse in pulses)
    if unscored:
        notes.append(f"The estimate leaves out {unscored} pulse(s) that were never scored.")
    if any(pulse.interpolated for pulse in pulses):
        notes.append("~ marks an infidelity that is interpolated between re-checked angles.")
    return notes + coupling_notes(channel for pulse in pulses for channel in pulse.channels)


def _lines(device: Device, body: Body, registers: Registers) -> Iterator[Line]:
    before: tuple[Block, ...] = ()
    for number, stretch in enumerate(outline(body, registers)):
        own = by_start(stretch.segment.instructions)
        opened = [(depth, block) for depth, block in enumerate(stretch.blocks) if block not in before]
        for depth, block in opened:
            yield f"{'  ' * depth}▸ {block.heading}"
        if own and not opened and number:
            yield f"{'  ' * len(stretch.blocks)}▸ {AFTER_BLOCK}"
        yield from (row_cells(instruction_row(device, item), registers) for item in own)
        before = stretch.blocks


def row_cells(row: Row, registers: Registers) -> tuple[str, ...]:
    """A row as text, with one cell for each column of `HEADER`."""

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
