"""Expands a circuit, gate by gate and without optimizing, into native operations."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import (
    Barrier,
    BreakLoopOp,
    CircuitInstruction,
    Clbit,
    ContinueLoopOp,
    ControlFlowOp,
    ControlledGate,
    ControlModifier,
    Delay,
    Gate,
    Instruction,
    Measure,
    ParameterExpression,
    QuantumCircuit,
    Qubit,
    Reset,
    Store,
)
from qiskit.circuit.library import RZZGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler.passes import HighLevelSynthesis

from kpo_backend.compiler.compat import as_plain, global_phase, legacy_condition, with_legacy_condition
from kpo_backend.compiler.decompose.rules import NATIVE_CX_RULES, RULES, Expansion, joined, reduced_angle
from kpo_backend.compiler.decompose.synthesis import (
    applied,
    controlled,
    controlled_diagonal,
    matrix_ops,
    require_narrow,
    without_rx,
)
from kpo_backend.compiler.frontend.numeric import (
    Action,
    action_of,
    last_modifier,
    matrix_action,
    starts_from_numbers,
)
from kpo_backend.compiler.frontend.size import MAX_NESTING, LeastSizes, require_room
from kpo_backend.compiler.operations import GATE_NAMES, OWN_GATES, Angle, Op, OwnUse, Program, is_symbolic
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.pulses.own_gate import OwnGate, phase_between

_LARGEST_SUMMED_ANGLE = 1000.0
# How far a synthesis may leave a state from its goal: Qiskit's, and ours, which is the last resort.
_QISKIT_TOLERANCE, _OWN_TOLERANCE = 1e-9, 1e-7
_MAX_PHASE_QUBITS = 16

_CLASSICAL_TYPES = (ControlFlowOp, BreakLoopOp, ContinueLoopOp, Store)
# The instructions that only Aer knows, by how their names start, and what does their job here.
_INSTEAD_OF_AER = {
    ("save_",): "remove it, and take states from backend.simulate and expectations from backend.estimator",
    ("set_",): "prepare the state with initialize",
    ("kraus", "quantum_channel", "superop", "roerror"): "remove it, since noise comes from the Device",
}
# Each gate's global phase beyond that of Rz, for an angle of 1.
_PHASE_GATES = {"rz": 0.0, "p": 0.5, "u1": 0.5}


class Site(NamedTuple):
    """The numbered wires that an instruction acts on, and the number of each classical bit in its scope."""

    qubits: tuple[int, ...]
    clbits: tuple[int, ...]
    scope: Mapping[Clbit, int]


class Lowering:
    """The walk through a circuit. A subclass says what becomes of delays and control flow.

    Gates are told apart by their type and never by their name, which any custom gate may take.
    `first_foreign` names the first instruction that was not native. An unbound angle is refused unless it
    `keeps_unbound`, and if it `fuses`, each circuit goes through `with_fused_rzz` first. The user's `own`
    gates stay whole where they are written, and not where Qiskit builds another gate from them.
    """

    def __init__(
        self, native_cx: bool, *, keeps_unbound: bool, fuses: bool, own: Iterable[OwnGate] = ()
    ) -> None:
        self.native_cx, self._keeps_unbound, self._fuses = native_cx, keeps_unbound, fuses
        self._natives = GATE_NAMES | {"cx"} if native_cx else GATE_NAMES
        self._rules = RULES | NATIVE_CX_RULES if native_cx else RULES
        self.first_foreign: str | None = None
        self._own: dict[str, list[OwnGate]] = {}
        for gate in own:
            self._own.setdefault(gate.name, []).append(gate)
        self._size = 0
        self._depth = 0
        self._least_sizes = LeastSizes()

    def lower(self, circuit: QuantumCircuit) -> Program:
        wires = tuple(range(circuit.num_qubits)), tuple(range(circuit.num_clbits))
        return self.body(circuit, Site(*wires, {}))

    def body(self, circuit: QuantumCircuit, site: Site) -> Program:
        program = Program()
        self.inline(circuit, site, program)
        return program

    def inline(self, circuit: QuantumCircuit, site: Site, program: Program) -> None:
        """Append `circuit`, acting on the wires of `site`, to `program`."""
        can_fuse = self._fuses and self._own.keys().isdisjoint(("cx", *_PHASE_GATES))
        if can_fuse and (fused := with_fused_rzz(circuit)) is not circuit:
            # It may look native now, but it was not written so.
            circuit, self.first_foreign = fused, self.first_foreign or "cx"
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise ResourceError(
                f"gates or control flow are nested more than {MAX_NESTING} deep; flatten them"
            )
        qubits = dict(zip(circuit.qubits, site.qubits, strict=True))
        scope = {**site.scope, **dict(zip(circuit.clbits, site.clbits, strict=True))}
        program.phase += _summable(self.angle(global_phase(circuit), "the global phase"))
        for instruction in circuit.data:
            wires = tuple([qubits[qubit] for qubit in instruction.qubits])
            inner = Site(wires, tuple([scope[clbit] for clbit in instruction.clbits]), scope)
            if (condition := legacy_condition(instruction)) is None:
                self.add(instruction, inner, program)
            else:
                then, plain = Program(), with_legacy_condition(instruction.operation, None)
                self.add(instruction.replace(operation=plain), inner, then)
                program.ops += self.conditioned(then, condition, inner)
        self._depth -= 1

    def add(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        name = instruction.name
        self.count(1)
        if name in self._own and self._add_own(instruction, site, program):
            return
        if not instruction.is_standard_gate():
            self._add_other(instruction, site, program)
            return
        angles = [_summable(self.angle(value, name)) for value in instruction.params]
        if name in self._natives:
            program.ops.append(Op(name, site.qubits, *angles))
            return
        # Y is native too, though it needs no operation of its own: it is Rz(π) and a flip.
        if name != "y":
            self.first_foreign = self.first_foreign or name
        if name in self._rules:
            self.extend(program, *self._rules[name](*site.qubits, *angles))
        else:
            with self._expanding():
                self.inline(instruction.operation.definition, site, program)

    def _add_own(self, instruction: CircuitInstruction, site: Site, program: Program) -> bool:
        """Add the instruction if it is a gate of the user's own, and say whether it is."""
        if instruction.is_parameterized():
            self.unbound_own_gate(instruction.name)
            return False
        try:
            matrix = (
                instruction.matrix if instruction.is_standard_gate() else Operator(instruction.operation).data
            )
        except (QiskitError, TypeError):
            return False
        for gate in self._own[instruction.name]:
            if (phase := phase_between(gate.matrix, matrix)) is not None:
                expansion, foreign, self.first_foreign = Program(phase=-phase), self.first_foreign, None
                with self._expanding():
                    self.add(instruction, site._replace(qubits=tuple(range(len(site.qubits)))), expansion)
                use, self.first_foreign = OwnUse(gate, expansion, self.first_foreign is None), foreign
                program.ops.append(Op(OWN_GATES[len(site.qubits) - 1], site.qubits, use))
                program.phase += phase
                return True
        return False

    @contextmanager
    def _expanding(self) -> Iterator[None]:
        own, self._own = self._own, {}
        try:
            yield
        finally:
            self._own = own

    def _add_other(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        try:
            operation = instruction.operation
        except QiskitError as error:
            # Qiskit checks a bound value, such as a negative delay, only when it builds the operation.
            raise KPOError(
                f"{instruction.name!r} has an invalid value: {error.message}; change it"
            ) from error
        if self._depth == 1:
            require_room(self._size + self._least_sizes.inside(operation))
        if isinstance(operation, Measure):
            program.ops.append(Op("measure", site.qubits, None, site.clbits))
        elif isinstance(operation, Reset):
            program.ops.append(Op("reset", site.qubits))
        elif isinstance(operation, Barrier):
            program.ops += [Op("barrier", site.qubits, operation.label)] if site.qubits else []
        elif isinstance(operation, Delay):
            program.ops.append(Op("delay", site.qubits, self.delay(operation)))
        elif isinstance(operation, _CLASSICAL_TYPES):
            self.classical(instruction, site, program)
        else:
            self.first_foreign = self.first_foreign or operation.name
            is_written = type(operation) in (Gate, Instruction) or not type(operation).__module__.startswith(
                "qiskit.circuit"
            )
            with nullcontext() if is_written and last_modifier(operation) is None else self._expanding():
                (self._add_keeping_bias if self.native_cx else self._add_defined)(operation, site, program)

    def _add_defined(self, operation: Any, site: Site, program: Program) -> None:
        modified = last_modifier(operation)
        if isinstance(operation, UnitaryGate) and len(site.qubits) <= 2:
            self.extend(program, *matrix_ops(operation.to_matrix(), site.qubits))
        elif modified is not None and starts_from_numbers(operation):
            self._add_modified(operation, *modified, site, program)
        elif (action := action_of(operation, site.qubits)) is not None:
            self._add_checked(operation, action, site, program)
        else:
            self.inline(self._definition(operation), site, program)

    def _add_checked(self, operation: Any, action: Action, site: Site, program: Program) -> None:
        """Add Qiskit's synthesis, which is the shorter, if it is seen to be right, and otherwise our own."""
        size, depth = self._size, self._depth
        try:
            with np.errstate(all="ignore"), self._expanding():
                found = action.matched(self.body(self._definition(operation), site), _QISKIT_TOLERANCE)
        except (QiskitError, KPOError, ValueError):
            found = None
        self._size, self._depth = size, depth
        if found is None:
            found = Program(*self._native(action.synthesis()))
            if action.can_check(found) and action.matched(found, _OWN_TOLERANCE) is None:
                raise KPOError(f"no exact circuit was found for {operation.name!r}; give it as gates")
        self.extend(program, found.ops, found.phase)

    def _add_modified(self, operation: Any, gate: Any, modifier: Any, site: Site, program: Program) -> None:
        """Control, invert or repeat the checked form of `gate`, where Qiskit would take an unchecked one."""
        controls = modifier.num_ctrl_qubits if isinstance(modifier, ControlModifier) else 0
        inner, base = site._replace(qubits=site.qubits[controls:]), Program()
        # Qiskit binds a controlled gate's parameters in its own definition, and not in that of its base.
        body = getattr(gate, "_definition", None) if isinstance(operation, ControlledGate) else None
        is_stale = body is not None and body.num_parameters > 0 and list(body.parameters) != gate.params
        if body is not None and is_stale and body.num_parameters == len(gate.params):
            self.inline(body.assign_parameters(gate.params), inner, base)
        else:
            self.inline(_alone(gate), inner, base)
        power = getattr(modifier, "power", -1)
        if controls:

            def synthesis() -> Expansion:
                if is_stale:
                    raise KPOError(
                        f"the circuit of {operation.name!r} cannot be verified; bind its parameters before "
                        "you control it, or pass annotated=True to control"
                    )
                require_room(len(base.ops) * 2**controls)
                return controlled(base, controls, modifier.ctrl_state, site.qubits)

            def image(state: Any) -> Any:
                rows = state.reshape(-1, 2**controls).T.copy()
                chosen = slice(modifier.ctrl_state, modifier.ctrl_state + 1)
                rows[chosen] = applied(base.ops, inner.qubits, rows[chosen]) * np.exp(1j * base.phase)
                return rows.T.ravel()

            action = Action(site.qubits, 2 ** len(site.qubits), image, synthesis)
            if action.can_check(base) and not is_symbolic(base.phase):
                self._add_checked(operation, action, site, program)
            else:
                self.extend(program, *self._native(synthesis()))
        elif power % 1:
            require_narrow(len(site.qubits))
            if any(is_symbolic(op.value or 0.0) for op in base.ops):
                raise KPOError("a fractional power has an unbound parameter; bind it with assign_parameters")
            matrix = applied(base.ops, site.qubits, np.eye(2 ** len(site.qubits)) * np.exp(1j * base.phase)).T
            action = matrix_action(Operator(matrix).power(power).data, site.qubits)
            self._add_checked(operation, action, site, program)
        else:
            inverse = [op._replace(value=-op.value) if op.value is not None else op for op in base.ops[::-1]]
            for _ in range(int(abs(power))):
                self.extend(program, *((inverse, -base.phase) if power < 0 else (base.ops, base.phase)))

    def _native(self, expansion: Expansion) -> Expansion:
        """`expansion` with each CX written out, unless CX is native."""
        ops, phase = expansion
        parts = (
            RULES["cx"](*op.qubits) if op.name == "cx" and not self.native_cx else ([op], 0.0) for op in ops
        )
        return joined(*parts, ([], phase))

    def _add_keeping_bias(self, operation: Any, site: Site, program: Program) -> None:
        """Add a gate without Rx if it has such a form. Qiskit builds even diagonal gates from Hadamards."""
        gate, modifier = last_modifier(operation) or (None, None)
        if isinstance(modifier, ControlModifier) and CircuitInstruction(gate).is_standard_gate():
            controls, base = modifier.num_ctrl_qubits, Program()
            self.add(CircuitInstruction(gate), site._replace(qubits=site.qubits[controls:]), base)
            if all(op.name in ("rz", "rzz") for op in base.ops):
                if len(site.qubits) > _MAX_PHASE_QUBITS:
                    raise ResourceError(
                        f"{operation.name!r} on {len(site.qubits)} qubits takes too many CX if it is to keep "
                        f"the noise bias; the most is {_MAX_PHASE_QUBITS} qubits, so use ancillas, or pass "
                        "native_cx=False"
                    )
                self.extend(program, *controlled_diagonal(base, controls, modifier.ctrl_state, site.qubits))
                return
        defined = Program()
        self._add_defined(operation, site, defined)
        is_whole = any(op.name in OWN_GATES for op in defined.ops)
        if not is_whole and (plain := without_rx(defined, site.qubits)) is not None:
            self.extend(program, *plain)
        else:
            program.ops += defined.ops
            program.phase += defined.phase

    def _definition(self, operation: Any) -> QuantumCircuit:
        name = operation.name
        for value in getattr(operation, "params", ()):
            if isinstance(value, float | ParameterExpression):
                self.angle(value, name)
        try:
            definition = _definition_of(operation)
        except QiskitError as error:
            cause = " ".join(error.message.split())[:200]
            raise KPOError(f"the instruction {name!r} cannot be decomposed: {cause}") from error
        if definition is None:
            raise KPOError(f"the instruction {name!r} {_why_undefined(name)}")
        if (definition.num_qubits, definition.num_clbits) != (operation.num_qubits, operation.num_clbits):
            raise KPOError(
                f"the definition of {name!r} has other wires than the instruction; make them agree"
            )
        return definition

    def extend(self, program: Program, ops: list[Op], phase: Angle) -> None:
        self.count(len(ops))
        program.ops += ops
        program.phase += phase

    def count(self, operations: int) -> None:
        self._size += operations
        require_room(self._size)

    def angle(self, value: Any, owner: str) -> Angle:
        """A parameter of the instruction `owner`, as a finite float unless it is unbound."""
        if not (isinstance(value, ParameterExpression) and value.parameters):
            return finite_number(value, owner)
        if self._keeps_unbound:
            return value
        names = ", ".join(sorted(repr(parameter.name) for parameter in value.parameters))
        raise KPOError(f"{owner} has the unbound parameter {names}; bind it with assign_parameters")

    def unbound_own_gate(self, name: str) -> None:
        """Meet a gate that may be one of the user's own once it is bound."""

    def delay(self, operation: Delay) -> Any:
        """The value of a delay's `Op`."""
        raise NotImplementedError

    def classical(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        """Add control flow or a store."""
        raise NotImplementedError

    def conditioned(self, then: Program, condition: Any, site: Site) -> list[Op]:
        """The operations that play `then` under the condition of Qiskit 1's `c_if`."""
        raise NotImplementedError


def finite_number(value: Any, owner: str) -> float:
    """A bound parameter of the instruction `owner`, as a float."""
    try:
        number = float(value)
    except (TypeError, RuntimeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        shown = "NaN" if str(value) == "nan" else value
        raise KPOError(f"{owner} has the value {shown}; give it a finite real number")
    return number


def _definition_of(operation: Any) -> QuantumCircuit | None:
    """Qiskit's circuit for `operation`, or None if it is opaque."""
    if isinstance(operation, Instruction):
        definition = operation.definition
    else:
        definition = HighLevelSynthesis(qubits_initially_zero=False)(_alone(operation))
        if len(definition.data) == 1 and type(definition.data[0].operation) is type(operation):
            definition = None
    if definition is None and hasattr(operation, "__array__"):
        return _alone(UnitaryGate(operation.to_matrix()))
    return definition


def _alone(operation: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.num_qubits, getattr(operation, "num_clbits", 0))
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit


def _why_undefined(name: str) -> str:
    for starts, advice in _INSTEAD_OF_AER.items():
        if name.startswith(starts):
            return f"is for Aer, and no pulse can play it; {advice}"
    return "is opaque; give it a definition, or remove it"


def _summable(angle: Angle) -> Angle:
    """`angle`, reduced if it is so large that it would swallow those added to it. Gates repeat after 4π."""
    return angle if is_symbolic(angle) or abs(angle) <= _LARGEST_SUMMED_ANGLE else reduced_angle(angle)


def with_fused_rzz(circuit: QuantumCircuit) -> QuantumCircuit:
    """`circuit` with each CX, unbound phase on its target, CX as one Rzz, or `circuit` itself if it has none.

    The optimizer finds such forms from a block's matrix, which a block with an unbound angle does not have.
    """
    if not circuit.num_parameters:
        return circuit
    phases = []
    kept: dict[int, CircuitInstruction] = {}
    positions: defaultdict[Qubit, list[int]] = defaultdict(list)
    for position, item in enumerate(circuit.data):
        if _is_plain(item, "cx"):
            control, target = (positions[qubit] for qubit in item.qubits)
            if (
                control
                and target[-2:-1] == control[-1:]
                and _closes_rzz(kept[target[-2]], kept[target[-1]], item)
            ):
                phase = kept.pop(target.pop())
                kept[target[-1]] = CircuitInstruction(RZZGate(phase.params[0]), item.qubits)
                if _PHASE_GATES[phase.name]:
                    phases.append(_PHASE_GATES[phase.name] * phase.params[0])
                continue
        kept[position] = item
        for qubit in item.qubits:
            positions[qubit].append(position)
    if len(kept) == len(circuit.data):
        return circuit
    result = as_plain(circuit).copy_empty_like()
    result.global_phase += sum(phases)
    for item in kept.values():
        result._append(item)
    return result


def _closes_rzz(first: CircuitInstruction, middle: CircuitInstruction, last: CircuitInstruction) -> bool:
    is_unbound_phase = _is_plain(middle, *_PHASE_GATES) and middle.is_parameterized()
    return is_unbound_phase and _is_plain(first, "cx") and first.qubits == last.qubits


def _is_plain(item: CircuitInstruction, *names: str) -> bool:
    return item.name in names and item.is_standard_gate() and legacy_condition(item) is None
