"""Gives each operation of a native program its pulse and its place in time."""

from kpo_backend.compiler.decompose.rules import fold
from kpo_backend.compiler.operations import OWN_GATES, Flow, Op, Program, all_ops, steps_of, stretches
from kpo_backend.compiler.pulse_source import PulseSource, whole_samples
from kpo_backend.compiler.start_times import early_starts, late_starts
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.control_flow import Body, Branch, ForLoop, LoopExit, Node, WhileLoop
from kpo_backend.pulses.schedule.exposure import (
    BIT_FLIPS,
    NOTHING,
    PHASE_FLIPS,
    Step,
    felt_before,
    mixed_by,
    superposed_after,
)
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

SCHEDULINGS = ("least_noise", "alap", "asap")


class Scheduler:
    """Turns a program into the body of a schedule, with the start times of one of the `SCHEDULINGS`."""

    def __init__(self, source: PulseSource, scheduling: str, max_iterations: int) -> None:
        self._source = source
        self._device = source.device
        self._scheduling = scheduling
        self._max_iterations = max_iterations
        self._is_clocked = self._device.electronics.sample_rate_hz is not None

    def body(self, program: Program, *, keeps_state: bool) -> tuple[Body, float]:
        """The schedule's nodes and global phase. If it `keeps_state`, the phases that it ends with matter."""
        return self._body(program, set(), [PHASE_FLIPS if keeps_state else NOTHING] * self._device.num_qubits)

    def _body(self, program: Program, superposed: set[int], felt: list[int]) -> tuple[Body, float]:
        """A phase that only some shots get is left out."""
        nodes: list[Node] = []
        phase = program.phase
        parts = [(*self._playable(ops), flow) for ops, flow in stretches(program)]
        # Going backwards gives the errors that are felt after each stretch, and after the flow that ends it.
        later: list[tuple[list[int], list[int]]] = []
        for place, (ops, _, flow) in reversed(list(enumerate(parts))):
            later.append((felt if flow is None else _felt_around(flow, felt), felt))
            felt = felt_before(steps_of(ops), later[-1][0]) if place else felt
        for (ops, folded_phase, flow), (after_ops, after_flow) in zip(parts, reversed(later), strict=True):
            phase += folded_phase
            if ops:
                nodes.append(self._segment(ops, superposed, after_ops))
            if flow is not None:
                entering = superposed_after(steps_of(ops), superposed)
                superposed = entering | mixed_by(_steps_in(flow))
                # Each pass of a loop may follow and precede any other.
                around = (entering, after_flow) if flow.kind == "if" else (superposed, after_ops)
                node, loop_phase = self._node(flow, *around)
                nodes.append(node)
                phase += loop_phase
        return tuple(nodes), phase

    def _node(self, flow: Flow, superposed: set[int], felt: list[int]) -> tuple[Node, float]:
        if flow.kind == "break" or flow.kind == "continue":
            return LoopExit(flow.kind), 0.0
        distinct = {id(body): body for body in flow.bodies}
        scheduled = {key: self._body(body, superposed, felt) for key, body in distinct.items()}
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

    def _segment(self, ops: list[Op], superposed: set[int], felt: list[int]) -> Segment:
        pulses = list(map(self._pulse, ops))
        durations = [self._duration(op, pulse) for op, pulse in zip(ops, pulses, strict=True)]
        # On a clock, times are counted in whole samples, so that no rounding builds up.
        unit = self._device.dt if self._is_clocked else 1.0
        lengths = [whole_samples(item, unit) for item in durations] if self._is_clocked else durations
        if self._scheduling == "asap":
            starts, total = early_starts(ops, lengths)
        else:
            exposed = self._source.exposed(ops, superposed, felt) if self._scheduling == "least_noise" else {}
            starts, total = late_starts(ops, lengths, exposed)
        # The sort is stable, so what happens at one moment stays in the order in which it was written.
        order = sorted(range(len(ops)), key=starts.__getitem__)
        instructions = (_instruction(ops[i], pulses[i], starts[i] * unit, durations[i]) for i in order)
        return Segment(tuple(instructions), total * unit)

    def _pulse(self, op: Op) -> Pulse | None:
        if op.name in GATES:
            return self._source.pulse(op.name, op.value and abs(op.value), op.qubits)
        return self._source.own_pulse(op.value.gate, op.qubits) if op.name in OWN_GATES else None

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


def _steps_in(flow: Flow) -> list[Step]:
    distinct = {id(body): body for body in flow.bodies}.values()
    return steps_of(op for body in distinct for op in all_ops(body) if op.name != "flow")


def _felt_around(flow: Flow, felt: list[int]) -> list[int]:
    """The errors that may be felt from before a flow or within it, whichever way it goes."""
    steps = _steps_in(flow)
    mixed, used = mixed_by(steps), {qubit for _, qubits in steps for qubit in qubits}
    return [
        PHASE_FLIPS if qubit in mixed else max(level, BIT_FLIPS * (qubit in used))
        for qubit, level in enumerate(felt)
    ]


def _instruction(op: Op, pulse: Pulse | None, start: float, duration: float) -> Instruction:
    oscillators = op.qubits if pulse is not None and pulse.is_directed else tuple(sorted(op.qubits))
    if pulse is not None:
        return Play(start, duration, oscillators, pulse, -1 if pulse.angle and op.value < 0 else 1)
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
