"""The compiler's own form of a circuit: a flat list of native operations on numbered wires."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from kpo_backend.pulses.own_gate import OwnGate
from kpo_backend.pulses.schedule.control_flow import Condition
from kpo_backend.pulses.schedule.exposure import Step

# Rotations this close to a special angle are taken to be that angle. It is far above the rounding of a
# long product of matrices, and its square, the infidelity that it costs, is far below anything measurable.
ANGLE_TOLERANCE = 1e-10
HALF_PI = math.pi / 2

GATE_NAMES = frozenset({"rz", "rx", "rzz", "x", "id"})
# The operations that need a coupling. A program has "cx" only where that is native.
PAIR_GATES = ("rzz", "cx", "own_pair")
# A gate of the user's own on one qubit, and on two. Nothing moves across it.
OWN_GATES = ("own", "own_pair")

# A float, or a Qiskit ParameterExpression inside the transpiler plugins.
Angle = Any


class Op(NamedTuple):
    """One operation.

    `value` is a gate's angle, a delay's seconds, a measurement's `unplayed_rz`, the `Flow` of a "flow",
    or an `OwnUse`.
    `number` is a measurement's place in the circuit as it was written.
    """

    name: str
    qubits: tuple[int, ...]
    value: Any = None
    clbits: tuple[int, ...] = ()
    number: int = 0

    @property
    def wires(self) -> tuple[int, ...]:
        """Its qubits, and its classical bits as negative numbers."""
        return self.qubits + tuple(~clbit for clbit in self.clbits) if self.clbits else self.qubits

    def on(self, places: list[int]) -> "Op":
        """The same operation with each qubit q moved to `places[q]`. Bodies are left as they are."""
        return Op(
            self.name, tuple([places[qubit] for qubit in self.qubits]), self.value, self.clbits, self.number
        )


@dataclass
class Program:
    """Operations whose product, times exp(i·`phase`), is the unitary. `merge` counts `dropped` phases."""

    ops: list[Op] = field(default_factory=list)
    phase: Angle = 0.0
    dropped: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Flow:
    """Control flow. An "if" has two bodies, a "while" one, and a "for" one for each iteration."""

    kind: Literal["if", "for", "while", "break", "continue"]
    bodies: tuple[Program, ...] = ()
    condition: Condition | None = None

    def mapped(self, change: Callable[[Program], Program]) -> "Flow":
        """The same flow with `change` applied to each body. Iterations that share a body still do."""
        distinct = {id(body): body for body in self.bodies}
        changed = {key: change(body) for key, body in distinct.items()}
        return replace(self, bodies=tuple(changed[id(body)] for body in self.bodies))


class OwnUse(NamedTuple):
    """The value of an own gate's `Op`. Where no pulse plays it, `expansion` on wires 0 and 1 does.

    It `is_native` if it could be played as written even there, as an X can.
    """

    gate: OwnGate
    expansion: Program
    is_native: bool


def is_symbolic(angle: Angle) -> bool:
    return not isinstance(angle, float)


def is_multiple(angle: float, period: float) -> bool:
    return abs(math.remainder(angle, period)) <= ANGLE_TOLERANCE


def all_ops(program: Program) -> Iterator[Op]:
    """Every operation at any depth."""
    for op in program.ops:
        yield op
        if op.name == "flow":
            for body in op.value.bodies:
                yield from all_ops(body)


def steps_of(ops: Iterable[Op]) -> list[Step]:
    """Each operation's name and qubits."""
    return [(op.value.gate.step_name, op.qubits) if op.name in OWN_GATES else op[:2] for op in ops]


def stretches(program: Program) -> Iterator[tuple[list[Op], Flow | None]]:
    """Each run of operations without control flow, and the control flow that ends it, if any."""
    run: list[Op] = []
    for op in program.ops:
        if op.name == "flow":
            yield run, op.value
            run = []
        else:
            run.append(op)
    yield run, None


def number_measurements(program: Program) -> None:
    """Give each measurement its `number`, before anything reorders them."""
    for place, op in enumerate(program.ops):
        if op.name == "measure":
            program.ops[place] = op._replace(number=place)
        elif op.name == "flow":
            for body in {id(body): body for body in op.value.bodies}.values():
                number_measurements(body)


def where_played(program: Program, plays: Callable[[OwnGate, tuple[int, ...]], object]) -> Program:
    """`program` with each own gate expanded, unless a pulse `plays` it on the oscillators that it is on."""
    result = Program(phase=program.phase, dropped=program.dropped)
    for op in program.ops:
        if op.name == "flow":
            result.ops.append(op._replace(value=op.value.mapped(lambda body: where_played(body, plays))))
        elif op.name in OWN_GATES and not plays(op.value.gate, op.qubits):
            result.ops += [each.on(list(op.qubits)) for each in op.value.expansion.ops]
            result.phase += op.value.expansion.phase
        else:
            result.ops.append(op)
    return result


def measures(program: Program) -> bool:
    return any(op.name == "measure" for op in all_ops(program))
