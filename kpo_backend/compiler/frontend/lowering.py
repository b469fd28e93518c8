"""Expands a circuit, gate by gate and without optimizing, into native operations."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from qiskit.circuit import (
    Barrier,
    BreakLoopOp,
    CircuitInstruction,
    Clbit,
    ContinueLoopOp,
    ControlFlowOp,
    ControlledGate,
    Delay,
    Measure,
    ParameterExpression,
    QuantumCircuit,
    Reset,
    Store,
)
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError

from kpo_backend.compiler.compat import global_phase, legacy_condition
from kpo_backend.compiler.decompose.folding import reduced_angle
from kpo_backend.compiler.decompose.parities import MAX_PARITY_QUBITS, controlled_diagonal, without_rx
from kpo_backend.compiler.decompose.rules import NATIVE_CX_RULES, RULES
from kpo_backend.compiler.decompose.synthesis import definition_of, exact_definition, matrix_ops
from kpo_backend.compiler.frontend.size import MAX_NESTING, LeastSizes, require_room
from kpo_backend.compiler.operations import GATE_NAMES, Angle, Op, Program, is_symbolic
from kpo_backend.errors import KPOError, ResourceError

_LARGEST_SUMMED_ANGLE = 1000.0

_CLASSICAL_TYPES = (ControlFlowOp, BreakLoopOp, ContinueLoopOp, Store)
# The instructions that only Aer knows, by how their names start, and what does their job here.
_INSTEAD_OF_AER = {
    ("save_",): "remove it, and take states from backend.simulate and expectations from backend.estimator",
    ("set_",): "prepare the state with initialize",
    ("kraus", "quantum_channel", "superop", "roerror"): "remove it, since noise comes from the Device",
}


class Site(NamedTuple):
    """The numbered wires that an instruction acts on, and the number of each classical bit in its scope."""

    qubits: tuple[int, ...]
    clbits: tuple[int, ...]
    scope: Mapping[Clbit, int]


class Lowering:
    """The walk through a circuit. Subclasses say what becomes of delays, parameters and control flow.

    Gates are told apart by their type and never by their name, which any custom gate may take.
    `first_foreign` names the first instruction that was not native.
    """

    def __init__(self, native_cx: bool = False) -> None:
        self.native_cx = native_cx
        self._natives = GATE_NAMES | {"cx"} if native_cx else GATE_NAMES
        self._rules = RULES | NATIVE_CX_RULES if native_cx else RULES
        self.first_foreign: str | None = None
        self._size = 0
        self._depth = 0
        self._least_sizes = LeastSizes()

    def lower(self, circuit: QuantumCircuit) -> Program:
        return self.body(
            circuit, Site(tuple(range(circuit.num_qubits)), tuple(range(circuit.num_clbits)), {})
        )

    def body(self, circuit: QuantumCircuit, site: Site) -> Program:
        program = Program()
        self.inline(circuit, site, program)
        return program

    def inline(self, circuit: QuantumCircuit, site: Site, program: Program) -> None:
        """Append `circuit`, acting on the wires of `site`, to `program`."""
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
            if legacy_condition(instruction) is None:
                self.add(instruction, inner, program)
            else:
                self.classical(instruction, inner, program)
        self._depth -= 1

    def add(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        name = instruction.name
        self.count(1)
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
            self.inline(instruction.operation.definition, site, program)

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
            (self._add_keeping_bias if self.native_cx else self._add_defined)(operation, site, program)

    def _add_defined(self, operation: Any, site: Site, program: Program) -> None:
        is_matrix = isinstance(operation, UnitaryGate)
        definition = exact_definition(operation) if is_matrix else self._definition(operation)
        if definition is None:
            self.extend(program, *matrix_ops(operation.to_matrix(), site.qubits))
        else:
            self.inline(definition, site, program)

    def _add_keeping_bias(self, operation: Any, site: Site, program: Program) -> None:
        """Qiskit builds even diagonal gates from Hadamards, so those get another form."""
        base = self._diagonal_base(operation, site)
        if base is not None and len(site.qubits) <= MAX_PARITY_QUBITS:
            controls = operation.num_ctrl_qubits, operation.ctrl_state
            self.extend(program, *controlled_diagonal(base, *controls, site.qubits))
            return
        if base is not None:
            warnings.warn(
                f"{operation.name!r} on {len(site.qubits)} qubits is played with Rx, which does not keep the "
                f"noise bias; a controlled phase needs none on up to {MAX_PARITY_QUBITS} qubits",
                stacklevel=1,
            )
        defined = Program()
        self._add_defined(operation, site, defined)
        if (plain := without_rx(defined, site.qubits)) is not None:
            self.extend(program, *plain)
        else:
            program.ops += defined.ops
            program.phase += defined.phase

    def _diagonal_base(self, operation: Any, site: Site) -> Program | None:
        """The Rz and Rzz of the gate that `operation` controls, if that has nothing else."""
        if not isinstance(operation, ControlledGate):
            return None
        gate, targets = operation.base_gate, site.qubits[operation.num_ctrl_qubits :]
        instruction, base = CircuitInstruction(gate), Program()
        if gate.num_qubits != len(targets) or not instruction.is_standard_gate():
            return None
        self.add(instruction, site._replace(qubits=targets), base)
        return base if all(op.name in ("rz", "rzz") for op in base.ops) else None

    def _definition(self, operation: Any) -> QuantumCircuit:
        name = operation.name
        for value in getattr(operation, "params", ()):
            if isinstance(value, float | ParameterExpression):
                self.angle(value, name)
        try:
            definition = definition_of(operation)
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
        if isinstance(value, ParameterExpression) and value.parameters:
            return self.unbound(value, owner)
        try:
            number = float(value)
        except (TypeError, RuntimeError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            shown = "NaN" if str(value) == "nan" else value
            raise KPOError(f"{owner} has the value {shown}; give it a finite real number")
        return number

    def unbound(self, value: ParameterExpression, owner: str) -> Angle:
        raise NotImplementedError

    def delay(self, operation: Delay) -> Any:
        """The value of a delay's `Op`."""
        raise NotImplementedError

    def classical(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        """Add control flow, a store, or an instruction under `c_if`."""
        raise NotImplementedError


def _why_undefined(name: str) -> str:
    for starts, advice in _INSTEAD_OF_AER.items():
        if name.startswith(starts):
            return f"is for Aer, and no pulse can play it; {advice}"
    return "is opaque; give it a definition, or remove it"


def _summable(angle: Angle) -> Angle:
    """A huge angle would swallow those added to it. Every standard gate repeats after 4π."""
    return angle if is_symbolic(angle) or abs(angle) <= _LARGEST_SUMMED_ANGLE else reduced_angle(angle)
