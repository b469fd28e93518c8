"""The statements of OpenQASM 3 that define gates and act on qubits."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Barrier, Delay, Gate, ParameterExpression, QuantumCircuit, Reset
from qiskit.circuit.library import GlobalPhaseGate

from kpo_backend.compiler.frontend.size import require_room
from kpo_backend.compiler.qasm import gates
from kpo_backend.compiler.qasm.builder import Block, Step, changed, write
from kpo_backend.compiler.qasm.expressions import Evaluator, Variable, as_real
from kpo_backend.compiler.qasm.syntax import contents, is_written_fraction, least_size
from kpo_backend.compiler.qasm.values import Duration, Wires, described, number
from kpo_backend.errors import KPOError


class QuantumStatements:
    """Holds the gates, and reads each such statement in its `on_` method. `run` reads a gate's body."""

    def __init__(self, evaluator: Evaluator, run: Callable[[Sequence[Any]], None]) -> None:
        self.evaluator, self.builder, self.run = evaluator, evaluator.builder, run
        of_dialect = gates.BRAKET_GATES if evaluator.dialect.is_braket else {}
        self.gates: dict[str, Any] = gates.BUILT_IN_GATES | of_dialect
        # The language has only U, so a program may give the other names to its own gates.
        self._replaceable = set(self.gates) - {"U"}
        self._expansions: dict[tuple[Any, ...], tuple[QuantumCircuit, int]] = {}

    def on_Include(self, node: ast.Include) -> None:
        if node.filename != "stdgates.inc":
            raise KPOError('only "stdgates.inc" can be included; copy that file\'s gates into this one')
        for name, gate in gates.STANDARD_GATES.items():
            self.require_unused(name)
            self.gates[name] = gate

    def require_unused(self, name: str) -> None:
        if name in self.evaluator.subroutines or (name in self.gates and name not in self._replaceable):
            raise KPOError(f"{name!r} is already defined; choose another name")
        self._replaceable.discard(name)

    def on_QuantumGateDefinition(self, node: ast.QuantumGateDefinition) -> None:
        name = node.name.name
        self.require_unused(name)
        self.gates.pop(name, None)
        if name == "rzz" and self._is_native_rzz(node):
            self.gates[name] = gates.BUILT_IN_GATES[name]
        else:
            self.note_definition(node)
            self.gates[name] = node

    def note_definition(self, node: Any) -> None:
        """Check the gates of a gate or a subroutine, and count its body.

        A body is read only when it is called, by when a later gate, or the gate itself, would be known.
        """
        for call in contents(node).calls:
            if isinstance(call, ast.QuantumGate):
                self.builder.line = call.span.start_line
                self._named(call.name.name)
        self.builder.line = node.span.start_line
        self.builder.least_sizes[node.name.name] = least_size(node.body, self.builder.least_sizes)

    def _is_native_rzz(self, node: ast.QuantumGateDefinition) -> bool:
        """Whether it is the definition that Qiskit writes for its own rzz."""
        cx = ast.QuantumGate([], ast.Identifier("cx"), [], node.qubits)
        rz = ast.QuantumGate([], ast.Identifier("rz"), node.arguments, node.qubits[1:])
        is_standard = all(isinstance(self.gates.get(name), gates.Provided) for name in ("cx", "rz"))
        return is_standard and (len(node.arguments), len(node.qubits), node.body) == (1, 2, [cx, rz, cx])

    def _named(self, name: str) -> Any:
        if name in self.evaluator.subroutines:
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
        named, angles = self._named(name), [self.evaluator.angle(each) for each in node.arguments]
        is_provided = isinstance(named, gates.Provided)
        expected = named.angles if is_provided else len(named.arguments)
        if len(angles) != expected:
            raise KPOError(f"{name} takes {expected} angle(s), got {len(angles)}; correct the call")
        gate = named.build(*angles) if is_provided else self._defined(named, angles)
        operands = [self.evaluator.qubits(each) for each in node.qubits]
        if is_provided and named.phase and self.evaluator.dialect.has_standard_phases:
            phase = named.phase(*angles)
            # Qiskit takes seconds to bind a circuit whose own phase holds many inputs.
            if node.modifiers or isinstance(phase, ParameterExpression):
                gate = gates.sequence(name, angles, 1, [(gate, 0), (GlobalPhaseGate(phase),)])
            elif operands:
                self.builder.steps.append(Step(GlobalPhaseGate(phase * len(operands[0].members))))
        self._apply(name, gate, node.modifiers, operands)

    def on_QuantumPhase(self, node: ast.QuantumPhase) -> None:
        operands = [self.evaluator.qubits(each) for each in node.qubits]
        is_controlled = any(each.modifier.name.endswith("ctrl") for each in node.modifiers)
        phase = GlobalPhaseGate(self.evaluator.angle(node.argument))
        self._apply("gphase", phase, node.modifiers, operands if is_controlled else [])

    def _defined(self, node: ast.QuantumGateDefinition, angles: list[Any]) -> Gate:
        """The program's own gate. Its body is read once for each set of angles."""
        name, builder, evaluator = node.name.name, self.builder, self.evaluator
        if (key := (name, *angles)) not in self._expansions:
            require_room(builder.spent + builder.least_sizes[name])
            body, before = QuantumCircuit(len(node.qubits)), builder.spent
            scope = evaluator.constants.new_child()
            with changed(evaluator, scope=scope), changed(builder, steps=[], in_gate=True, spent=before):
                for argument, angle in zip(node.arguments, angles, strict=True):
                    evaluator.declare(argument.name, Variable(angle, "parameter"))
                for argument, qubit in zip(node.qubits, body.qubits, strict=True):
                    evaluator.declare(argument.name, Variable(Wires((qubit,), True, True), "wires"))
                self.run(node.body)
                if not all(map(_is_unitary, builder.steps)):
                    raise KPOError(f"the gate {name!r} is not unitary; make it a subroutine, with def")
                write(builder.steps, body)
                self._expansions[key] = body, 1 + builder.spent - before
        return gates.DefinedGate(name, angles, *self._expansions[key])

    def _apply(self, name: str, gate: Gate, modifiers: list[Any], operands: list[Wires]) -> None:
        changes = [(each.modifier.name, self._argument(each)) for each in reversed(modifiers)]
        width = gate.num_qubits + sum(count for kind, count in changes if kind.endswith("ctrl"))
        if len(operands) != width:
            raise KPOError(f"{name} acts on {width} qubit(s) here, got {len(operands)}; correct the call")
        # A control commutes with the others. Applied last, it does not hide a rotation from a power.
        for kind, argument in sorted(changes, key=lambda change: change[0].endswith("ctrl")):
            if kind == "pow":
                gate = gates.power(gate, argument, self.builder.spent)
            elif kind == "inv":
                gate = gates.inverse(gate, {})
            else:
                gate = gates.controlled(gate, argument, kind == "ctrl", {})
        lengths = {len(each.members) for each in operands if not each.is_single} or {1}
        if len(lengths) > 1:
            raise KPOError(f"{name} is given registers of different sizes; make them equal")
        count = lengths.pop()
        self.builder.spend(count * gates.size_of(gate) - 1)
        for place in range(count):
            qubits = tuple([each.members[0 if each.is_single else place] for each in operands])
            if len(set(qubits)) < len(qubits):
                raise KPOError(f"{name} is given the same qubit twice; use different ones")
            # Qiskit binds a gate in place, so one with an input must not be shared.
            own = gate.copy() if place and gate.is_parameterized() else gate
            self.builder.steps.append(Step(own, qubits))

    def _argument(self, modifier: ast.QuantumGateModifier) -> Any:
        if modifier.modifier.name == "pow":
            exponent = number(self.evaluator.value(modifier.argument))
            if isinstance(exponent, int) and is_written_fraction(modifier.argument):
                # Early forms of the standard library wrote pow(1/2) for a root.
                raise KPOError(f"this power is the integer {exponent}; write that, or a float such as 0.5")
            return as_real(exponent)
        return 1 if modifier.argument is None else self.evaluator.size(modifier.argument)

    def on_QuantumReset(self, node: ast.QuantumReset) -> None:
        qubits = self.evaluator.qubits(node.qubits).members
        self.builder.spend(len(qubits) - 1)
        self.builder.steps += [Step(Reset(), (qubit,)) for qubit in qubits]

    def on_QuantumBarrier(self, node: ast.QuantumBarrier) -> None:
        self._wait(Barrier(1), node.qubits)

    def on_QuantumNop(self, node: Any) -> None:
        self._all_of(node.operands)

    def on_DelayInstruction(self, node: ast.DelayInstruction) -> None:
        duration = self.evaluator.value(node.duration)
        if not isinstance(duration, Duration):
            raise KPOError(f"a delay needs a duration, got {described(duration)}; give it a unit, as in 10ns")
        length, unit = duration.length, duration.unit
        if not isinstance(length, ParameterExpression):
            if (length := float(length)) < 0 or (
                unit == "dt" and not math.isclose(length, round(length), rel_tol=1e-12)
            ):
                raise KPOError(f"no delay lasts {length:g}{unit}; give 0 or more, and whole dt")
            length = round(length) if unit == "dt" else length
        self.builder.spend(len(self._all_of(node.qubits) or self.builder.circuit.qubits) - 1)
        self._wait(Delay(length, unit), node.qubits)

    def _wait(self, operation: Barrier | Delay, operands: list[Any]) -> None:
        """No operands mean every qubit, but an empty register means none."""
        qubits = self._all_of(operands)
        if qubits or not operands:
            self.builder.steps.append(Step(operation, qubits))

    def _all_of(self, operands: list[Any]) -> tuple[Any, ...]:
        registers = map(self.evaluator.qubits, operands)
        return tuple(dict.fromkeys(qubit for each in registers for qubit in each.members))


def _is_unitary(step: Step | Block) -> bool:
    if isinstance(step, Block):
        return step.kind == "box" and all(map(_is_unitary, step.bodies[0]))
    return isinstance(step.operation, Gate | Barrier | Delay)
