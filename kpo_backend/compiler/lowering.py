"""Expands a circuit, gate by gate and without optimizing, into native operations."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import (
    Barrier,
    BreakLoopOp,
    CircuitInstruction,
    Clbit,
    ContinueLoopOp,
    ControlFlowOp,
    Delay,
    Instruction,
    Measure,
    ParameterExpression,
    QuantumCircuit,
    Reset,
    Store,
)
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.transpiler.passes import HighLevelSynthesis

from kpo_backend.compiler.compat import legacy_condition
from kpo_backend.compiler.operations import GATE_NAMES, Angle, Op, Program
from kpo_backend.compiler.rules import RULES
from kpo_backend.compiler.single_qubit import euler_ops
from kpo_backend.compiler.two_qubit import canonical_form
from kpo_backend.errors import KPOError, ResourceError

MAX_OPERATIONS = 2_000_000
MAX_NESTING = 100
MAX_UNITARY_QUBITS = 8

_CLASSICAL_TYPES = (ControlFlowOp, BreakLoopOp, ContinueLoopOp, Store)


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

    def __init__(self) -> None:
        self.first_foreign: str | None = None
        self._size = 0
        self._depth = 0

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
        program.phase += self.angle(circuit.global_phase, "the global phase")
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
        angles = [self.angle(value, name) for value in instruction.params]
        if name in GATE_NAMES:
            program.ops.append(Op(name, site.qubits, *angles))
            return
        self.first_foreign = self.first_foreign or name
        if name in RULES:
            self.extend(program, *RULES[name](*site.qubits, *angles))
        else:
            self.inline(instruction.operation.definition, site, program)

    def _add_other(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        operation = instruction.operation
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
            if isinstance(operation, UnitaryGate) and 0 < operation.num_qubits <= 2:
                self.extend(program, *_matrix_ops(operation.to_matrix(), site.qubits))
            else:
                self.inline(self._definition(operation), site, program)

    def _definition(self, operation: Any) -> QuantumCircuit:
        name = operation.name
        if isinstance(operation, UnitaryGate) and operation.num_qubits > MAX_UNITARY_QUBITS:
            raise ResourceError(
                f"a unitary on {operation.num_qubits} qubits takes about {4**operation.num_qubits:,} gates; "
                f"the most is {MAX_UNITARY_QUBITS} qubits, so give it as a circuit"
            )
        for value in getattr(operation, "params", ()):
            if isinstance(value, float | ParameterExpression):
                self.angle(value, name)
        try:
            definition = (
                operation.definition if isinstance(operation, Instruction) else _synthesized(operation)
            )
            if definition is None and hasattr(operation, "__array__"):
                definition = _alone(UnitaryGate(operation.to_matrix()))
        except QiskitError as error:
            raise KPOError(f"the instruction {name!r} cannot be decomposed: {error.message}") from error
        if definition is None:
            raise KPOError(f"the instruction {name!r} is opaque; give it a definition, or remove it")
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
        if self._size > MAX_OPERATIONS:
            raise ResourceError(
                f"the circuit expands to more than {MAX_OPERATIONS:,} operations, with its loops unrolled; "
                "shorten it"
            )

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


def _matrix_ops(matrix: np.ndarray, qubits: tuple[int, ...]) -> tuple[list[Op], float]:
    if not np.allclose(matrix.conj().T @ matrix, np.eye(len(matrix)), atol=1e-4):
        raise KPOError("the matrix of a 'unitary' instruction is not unitary; correct it")
    # A matrix typed with a few digits is only nearly unitary, and the decompositions need it to be.
    left, _, right = np.linalg.svd(matrix)
    nearest = left @ right
    if len(qubits) == 1:
        return euler_ops(qubits[0], tuple(nearest.ravel().tolist()))
    form = canonical_form(nearest)
    ops, phase = [], form.phase
    for op in form.ladder(form.axes).ops(qubits):
        rotations, lacking = euler_ops(op.qubits[0], op.value) if op.name == "u" else ([op], 0.0)
        ops += rotations
        phase += lacking
    return ops, phase


def _alone(operation: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    return circuit


def _synthesized(operation: Any) -> QuantumCircuit | None:
    """The circuit of an abstract operation, such as a Clifford or an annotated gate."""
    circuit = HighLevelSynthesis(qubits_initially_zero=False)(_alone(operation))
    unchanged = len(circuit.data) == 1 and type(circuit.data[0].operation) is type(operation)
    return None if unchanged else circuit
