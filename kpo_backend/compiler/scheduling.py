"""Gives each operation of a native program its pulse and its place in time."""

from collections import defaultdict
from collections.abc import Sequence

from kpo_backend.compiler.decompose.rules import fold
from kpo_backend.compiler.operations import Flow, Op, Program, stretches
from kpo_backend.compiler.pulse_source import PulseSource, whole_samples
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.control_flow import Body, Branch, ForLoop, LoopExit, Node, WhileLoop
from kpo_backend.pulses.schedule.instructions import (
    Barrier,
    Delay,
    Flip,
    Instruction,
    Measure,
    Play,
    Reset,
    Segment,
)

_READOUTS = ("measure", "reset")


def _early_starts(ops: list[Op], lengths: Sequence[float]) -> tuple[list[float], float]:
    """When each operation starts if it does so as soon as its wires are free, and when all have ended."""
    free: defaultdict[int, float] = defaultdict(float)
    starts = []
    for op, length in zip(ops, lengths, strict=True):
        starts.append(max([free[wire] for wire in op.wires]))
        for wire in op.wires:
            free[wire] = starts[-1] + length
    return starts, max(free.values())


def _late_starts(ops: list[Op], lengths: Sequence[float]) -> tuple[list[float], float]:
    """The same if each starts as late as it can, except that closing readouts line up at their starts."""
    lengths = _with_even_readouts(ops, lengths)
    backwards, total = _early_starts(ops[::-1], lengths[::-1])
    return [total - (after + length) for after, length in zip(backwards[::-1], lengths, strict=True)], total


def _quick_closing_readouts(ops: list[Op], lengths: Sequence[float]) -> dict[int, float]:
    """The index of each closing readout that is not the longest of its kind, and that longest length.

    One is closing if no pulse or delay follows it on its oscillator before the next barrier.
    """
    readouts = [index for index, op in enumerate(ops) if op.name in _READOUTS]
    longest: defaultdict[str, float] = defaultdict(float)
    for index in readouts:
        longest[ops[index].name] = max(longest[ops[index].name], lengths[index])
    quick = {index for index in readouts if lengths[index] < longest[ops[index].name]}
    closing: dict[int, float] = {}
    busy: set[int] = set()
    for index in reversed(range(min(quick, default=len(ops)), len(ops))):
        op = ops[index]
        if op.name == "barrier":
            busy.difference_update(op.qubits)
        elif op.name not in (*_READOUTS, "x"):
            busy.update(op.qubits)
        elif index in quick and op.qubits[0] not in busy:
            closing[index] = longest[op.name]
    return closing


def _with_even_readouts(ops: list[Op], lengths: Sequence[float]) -> Sequence[float]:
    """Give each closing measurement or reset the room of the longest, as far as that delays nothing.

    Lined up at their ends, a quick readout would keep its qubit waiting, and dephasing, before its last
    pulses.
    """
    closing = _quick_closing_readouts(ops, lengths)
    if not closing:
        return lengths
    earliest, total = _early_starts(ops, lengths)
    deadlines: defaultdict[int, float] = defaultdict(lambda: total)
    evened = list(lengths)
    for index, op in reversed(list(enumerate(ops))):
        end = min([deadlines[wire] for wire in op.wires])
        if index in closing:
            evened[index] = max(min(closing[index], end - earliest[index]), lengths[index])
        deadlines.update(dict.fromkeys(op.wires, end - evened[index]))
    return evened


class Scheduler:
    """Turns a program into the body of a schedule, with each pulse `late` (ALAP) or early (ASAP)."""

    def __init__(self, source: PulseSource, *, late: bool, max_iterations: int) -> None:
        self._source = source
        self._device = source.device
        self._late = late
        self._max_iterations = max_iterations
        self._is_clocked = self._device.electronics.sample_rate_hz is not None

    def body(self, program: Program) -> tuple[Body, float]:
        """The schedule's nodes and global phase. A phase that only some shots get is left out."""
        nodes: list[Node] = []
        phase = program.phase
        for ops, flow in stretches(program):
            playable, folded_phase = self._playable(ops)
            phase += folded_phase
            if playable:
                nodes.append(self._segment(playable))
            if flow is not None:
                node, loop_phase = self._node(flow)
                nodes.append(node)
                phase += loop_phase
        return tuple(nodes), phase

    def _node(self, flow: Flow) -> tuple[Node, float]:
        if flow.kind == "break" or flow.kind == "continue":
            return LoopExit(flow.kind), 0.0
        distinct = {id(body): body for body in flow.bodies}
        scheduled = {key: self.body(body) for key, body in distinct.items()}
        bodies = tuple(scheduled[id(body)][0] for body in flow.bodies)
        if flow.condition is None:
            return ForLoop(bodies), sum(scheduled[id(body)][1] for body in flow.bodies)
        if flow.kind == "while":
            return WhileLoop(flow.condition, bodies[0], self._max_iterations), 0.0
        return Branch(flow.condition, *bodies), 0.0

    def _playable(self, ops: list[Op]) -> tuple[list[Op], float]:
        playable: list[Op] = []
        phase = 0.0
        for op in ops:
            if op.name not in GATES or op.value is None:
                playable += [op] if op.name != "id" else []
                continue
            parts, lacking = fold(op, self._source.serves_rx)
            phase += lacking
            playable += parts
        return playable, phase

    def _segment(self, ops: list[Op]) -> Segment:
        pulses = [
            self._source.pulse(op.name, op.value and abs(op.value), op.qubits) if op.name in GATES else None
            for op in ops
        ]
        durations = [self._duration(op, pulse) for op, pulse in zip(ops, pulses, strict=True)]
        # On a clock, times are counted in whole samples, so that no rounding builds up.
        unit = self._device.dt if self._is_clocked else 1.0
        lengths = [whole_samples(item, unit) for item in durations] if self._is_clocked else durations
        starts, total = (_late_starts if self._late else _early_starts)(ops, lengths)
        # The sort is stable, so what happens at one moment stays in the order in which it was written.
        order = sorted(range(len(ops)), key=starts.__getitem__)
        instructions = (_instruction(ops[i], pulses[i], starts[i] * unit, durations[i]) for i in order)
        return Segment(tuple(instructions), total * unit)

    def _duration(self, op: Op, pulse: Pulse | None) -> float:
        if pulse is not None:
            return self._source.seconds(pulse, op.qubits)
        oscillator = self._device.oscillators[op.qubits[0]]
        waits = {
            "delay": op.value,
            "measure": oscillator.readout_duration,
            "reset": oscillator.reset_duration,
        }
        seconds = waits.get(op.name, 0.0)
        return whole_samples(seconds, self._device.dt) * self._device.dt if self._is_clocked else seconds


def _instruction(op: Op, pulse: Pulse | None, start: float, duration: float) -> Instruction:
    oscillators = op.qubits if pulse is not None and pulse.is_directed else tuple(sorted(op.qubits))
    if pulse is not None:
        return Play(start, duration, oscillators, pulse, -1 if op.value and op.value < 0 else 1)
    if op.name == "measure":
        return Measure(
            start, duration, oscillators, op.clbits[0], unplayed_rz=op.value or 0.0, number=op.number
        )
    plain: dict[str, type[Flip | Delay | Barrier | Reset]] = {
        "x": Flip,
        "delay": Delay,
        "barrier": Barrier,
        "reset": Reset,
    }
    return plain[op.name](start, duration, oscillators)
