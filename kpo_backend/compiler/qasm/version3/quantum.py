"""The statements of OpenQASM 3 that define gates and act on qubits."""

import math
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Barrier, Delay, Gate, Parameter, ParameterExpression, QuantumCircuit, Reset
from qiskit.circuit.library import CXGate, GlobalPhaseGate, RZGate

from kpo_backend.compiler.frontend.size import require_room
from kpo_backend.compiler.qasm.version3 import gates
from kpo_backend.compiler.qasm.version3.evaluation.doubts import as_real
from kpo_backend.compiler.qasm.version3.evaluation.scope import Variable
from kpo_backend.compiler.qasm.version3.evaluation.syntax import is_written_fraction, walk
from kpo_backend.compiler.qasm.version3.evaluation.values import Duration, Wires, described, number
from kpo_backend.compiler.qasm.version3.parsing import Dialect
from kpo_backend.compiler.qasm.version3.size import Definition
from kpo_backend.compiler.qasm.version3.state import State
from kpo_backend.compiler.qasm.version3.steps import Block, Step, write
from kpo_backend.errors import KPOError


class QuantumStatements(State):
    def __init__(self, dialect: Dialect) -> None:
        super().__init__(dialect)
        self.gates.update(gates.BUILT_IN_GATES)
        self.gates.update(gates.BRAKET_GATES if dialect.is_braket else {})
        self._replaceable = set(self.gates) - {"U"}
        self._expansions: dict[tuple[Any, ...], tuple[QuantumCircuit, int]] = {}

    def on_Include(self, node: ast.Include) -> None:
        if node.filename != "stdgates.inc":
            raise KPOError('only "stdgates.inc" can be included; copy that file\'s gates into this one')
        for name, gate in gates.STANDARD_GATES.items():
            self.require_unused(name)
            self.gates[name] = gate

    def require_unused(self, name: str) -> None:
        if name in self.subroutines or (name in self.gates and name not in self._replaceable):
            raise KPOError(f"{name!r} is already defined; choose another name")
        self._replaceable.discard(name)

    def on_QuantumGateDefinition(self, node: ast.QuantumGateDefinition) -> None:
        name = node.name.name
        self.require_unused(name)
        self.gates.pop(name, None)
        self.require_known_gates(node)
        arguments = [each.name for each in (*node.arguments, *node.qubits)]
        definition = self.counter.definition(node, arguments, self.constants)
        self.gates[name] = gates.BUILT_IN_GATES[name] if self._is_native_rzz(definition) else definition

    def require_known_gates(self, definition: Any) -> None:
        """A body is read only when it is called, by when a later gate, or the gate itself, would be known."""
        for node in walk(definition.body):
            if isinstance(node, ast.QuantumGate):
                self.line = node.span.start_line
                self._named(node.name.name)
        self.line = definition.span.start_line

    def _is_native_rzz(self, definition: Definition) -> bool:
        """Whether it is the definition that Qiskit writes for its own rzz."""
        node = definition.node
        if (node.name.name, len(node.arguments), len(node.qubits), definition.size) != ("rzz", 1, 2, 3):
            return False
        angle = Parameter("angle")
        try:
            body, _ = self._expanded(definition, [angle])
        except KPOError:
            return False
        pair = tuple(body.qubits)
        found = [(item.operation, item.qubits) for item in body.data]
        return body.global_phase == 0 and found == [
            (CXGate(), pair),
            (RZGate(angle), pair[1:]),
            (CXGate(), pair),
        ]

    def _named(self, name: str) -> Any:
        if name in self.subroutines:
            raise KPOError(f"{name!r} is a subroutine; pass its qubits in brackets, as in {name}(q)")
        if name not in self.gates:
            raise KPOError(
                f"the gate {name!r} is not defined; define it first, "
                'or for the standard gates write include "stdgates.inc";'
            )
        self._replaceable.discard(name)
        return self.gates[name]

    def on_QuantumGate(self, node: ast.QuantumGate) -> None:
        name = node.name.name
        if node.duration is not None:
            raise KPOError("a gate cannot be given a duration; remove it, and set the pulses' durations")
        named, angles = self._named(name), [self.angle(each) for each in node.arguments]
        expected = len(named.node.arguments if isinstance(named, Definition) else range(named.angles))
        if len(angles) != expected:
            raise KPOError(f"{name} takes {expected} angle(s), got {len(angles)}; correct the call")
        if isinstance(named, Definition):
            gate = gates.DefinedGate(name, angles, *self._expanded(named, angles))
        else:
            gate = named.build(*angles)
        operands = [self.qubits(each) for each in node.qubits]
        if isinstance(named, gates.Provided) and named.phase and self.dialect.has_standard_phases:
            phase = named.phase(*angles)
            if node.modifiers:
                gate = gates.sequence(name, angles, [(gate, 0)], phase)
            elif operands:
                self.steps.append(Step(GlobalPhaseGate(phase * len(operands[0].members))))
        self._apply(name, gate, node.modifiers, operands)

    def on_QuantumPhase(self, node: ast.QuantumPhase) -> None:
        operands = [self.qubits(each) for each in node.qubits]
        is_controlled = any(each.modifier.name.endswith("ctrl") for each in node.modifiers)
        phase = GlobalPhaseGate(self.angle(node.argument))
        self._apply("gphase", phase, node.modifiers, operands if is_controlled else [])

    def _expanded(self, definition: Definition, angles: list[Any]) -> tuple[QuantumCircuit, int]:
        node = definition.node
        key = (id(node), *angles)
        if key not in self._expansions:
            require_room(self.spent + definition.size)
            body, before = QuantumCircuit(len(node.qubits)), self.spent
            with self.changed(scope=self.constants.new_child(), steps=[], in_gate=True, spent=before):
                for argument, angle in zip(node.arguments, angles, strict=True):
                    self.declare(argument.name, Variable(angle, "parameter"))
                for argument, qubit in zip(node.qubits, body.qubits, strict=True):
                    self.declare(argument.name, Variable(Wires((qubit,), True, True), "wires"))
                self.run(node.body)
                if not all(map(_is_unitary, self.steps)):
                    raise KPOError(
                        f"the gate {node.name.name!r} is not unitary; make it a subroutine, with def"
                    )
                write(self.steps, body)
                self._expansions[key] = body, 1 + self.spent - before
        return self._expansions[key]

    def _apply(self, name: str, gate: Gate, modifiers: list[Any], operands: list[Wires]) -> None:
        changes = [(each.modifier.name, self._argument(each)) for each in reversed(modifiers)]
        width = gate.num_qubits + sum(count for kind, count in changes if kind.endswith("ctrl"))
        if len(operands) != width:
            raise KPOError(f"{name} acts on {width} qubit(s) here, got {len(operands)}; correct the call")
        # A control commutes with the others. Applied last, it does not hide a rotation from a power.
        for kind, argument in sorted(changes, key=lambda change: change[0].endswith("ctrl")):
            if kind == "pow":
                require_room(self.spent + gates.size_of(gate) * gates.repetitions(gate, argument))
                gate = gates.power(gate, argument)
            elif kind == "inv":
                gate = gates.inverse(gate)
            else:
                gate = gates.controlled(gate, argument, on_one=kind == "ctrl")
        lengths = {len(each.members) for each in operands if not each.is_single} or {1}
        if len(lengths) > 1:
            raise KPOError(f"{name} is given registers of different sizes; make them equal")
        count = lengths.pop()
        self.spend(count * gates.size_of(gate) - 1)
        for place in range(count):
            qubits = tuple([each.members[0 if each.is_single else place] for each in operands])
            if len(set(qubits)) < len(qubits):
                raise KPOError(f"{name} is given the same qubit twice; use different ones")
            # Qiskit binds a gate in place, so one with an input must not be shared.
            self.steps.append(Step(gate.copy() if place and gate.is_parameterized() else gate, qubits))

    def _argument(self, modifier: ast.QuantumGateModifier) -> Any:
        if modifier.modifier.name == "pow":
            exponent = number(self.value(modifier.argument))
            if isinstance(exponent, int) and is_written_fraction(modifier.argument):
                # Early forms of the standard library wrote pow(1/2) for a root.
                raise KPOError(f"this power is the integer {exponent}; write that, or a float such as 0.5")
            return as_real(exponent)
        return 1 if modifier.argument is None else self.size(modifier.argument)

    def on_QuantumReset(self, node: ast.QuantumReset) -> None:
        qubits = self.qubits(node.qubits).members
        self.spend(len(qubits) - 1)
        self.steps += [Step(Reset(), (qubit,)) for qubit in qubits]

    def on_QuantumBarrier(self, node: ast.QuantumBarrier) -> None:
        self._wait(Barrier(1), node.qubits)

    def on_QuantumNop(self, node: Any) -> None:
        self._all_of(node.operands)

    def on_DelayInstruction(self, node: ast.DelayInstruction) -> None:
        duration = self.value(node.duration)
        if not isinstance(duration, Duration):
            raise KPOError(f"a delay needs a duration, got {described(duration)}; give it a unit, as in 10ns")
        length = duration.length
        if not isinstance(length, ParameterExpression):
            length = float(length)
            is_whole = math.isclose(length, round(length), rel_tol=1e-12)
            if length < 0 or (duration.unit == "dt" and not is_whole):
                raise KPOError(
                    f"no delay lasts {length:g}{duration.unit}; give 0 or more, and dt in whole numbers"
                )
            length = round(length) if duration.unit == "dt" else length
        self.spend(len(self._all_of(node.qubits) or self.circuit.qubits) - 1)
        self._wait(Delay(length, duration.unit), node.qubits)

    def _wait(self, operation: Barrier | Delay, operands: list[Any]) -> None:
        """No operands mean every qubit, but an empty register means none."""
        qubits = self._all_of(operands)
        if qubits or not operands:
            self.steps.append(Step(operation, qubits))

    def _all_of(self, operands: list[Any]) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(qubit for each in operands for qubit in self.qubits(each).members))


def _is_unitary(step: Step | Block) -> bool:
    if isinstance(step, Block):
        return step.kind == "box" and all(map(_is_unitary, step.bodies[0]))
    return isinstance(step.operation, Gate | Barrier | Delay)
