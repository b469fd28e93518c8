"""The transpiler pass behind the plugins."""

from typing import Any

from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ControlFlowOp,
    Delay,
    Measure,
    ParameterExpression,
    QuantumCircuit,
    Reset,
)
from qiskit.circuit.library import CXGate, IGate, RXGate, RZGate, RZZGate, XGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target, TransformationPass, TranspilerError

from kpo_backend.compiler.compat import legacy_condition, with_legacy_condition
from kpo_backend.compiler.frontend.fusing import with_fused_rzz
from kpo_backend.compiler.frontend.lowering import Lowering, Site
from kpo_backend.compiler.operations import PAIR_GATES, Angle, Op, Program
from kpo_backend.compiler.optimize.costs import TYPICAL_SECONDS, Costs
from kpo_backend.compiler.optimize.optimizer import optimize
from kpo_backend.compiler.target import QuarterTurnProperties
from kpo_backend.pulses.gates import GATES

_ROTATIONS = {"rz": RZGate, "rx": RXGate, "rzz": RZZGate}
_SHIELD = "kpo keeps the bias"
_PLAIN = {"cx": CXGate, "x": XGate, "id": IGate, "measure": Measure, "reset": Reset}


class ToNativeGates(TransformationPass):
    """Rewrites a circuit in Rz, Rx, Rzz and X, and in CX if the target has it.

    It keeps the unitary with its global phase, every barrier and delay, and unbound parameters.

    Args:
        target: Gives the gate times. Without one, those of the `sta` pulses are used.
        optimize: Whether to look for the shortest schedule too.
        shield: Whether to stand each gate on a pair between barriers if CX is native, so that Qiskit's
            optimization cannot rebuild it with Rx. The next such pass removes them.

    Raises:
        TranspilerError: If the target lacks rz, rx or x.
    """

    def __init__(self, target: Target | None = None, *, optimize: bool = True, shield: bool = False) -> None:
        super().__init__()
        self._optimize = optimize
        names = target.operation_names if target is not None else ()
        if names and not {"rz", "rx", "x"} <= set(names):
            raise TranspilerError(
                "the 'kpo' stages need a target with rz, rx, rzz and x; choose another method"
            )
        self._has_rzz = not names or "rzz" in names
        self._native_cx = "cx" in names
        self._shield = shield and self._native_cx
        gates = {name: target[name] for name in GATES if target is not None and name in names}
        self._seconds = {
            (name, qubits): properties.duration
            for name, table in gates.items()
            for qubits, properties in table.items()
            if properties is not None and properties.duration
        }
        self._quarter_turn_only = {
            qubits[0]
            for qubits, item in gates.get("rx", {}).items()
            if isinstance(item, QuarterTurnProperties)
        }

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Rewrite one circuit.

        Args:
            dag: The circuit, on physical qubits.

        Returns:
            The same unitary in native gates.

        Raises:
            TranspilerError: If the circuit entangles qubits and the target has no rzz.
            KPOError: If an instruction cannot be decomposed.
        """
        costs = Costs(
            lambda gate, qubits: self._seconds.get((gate, qubits), TYPICAL_SECONDS[gate]),
            lambda qubit: qubit not in self._quarter_turn_only,
            self._native_cx,
        )
        rewriter = _Rewriter(costs if self._optimize else None, self._has_rzz, self._native_cx, self._shield)
        circuit = rewriter.rewrite(dag_to_circuit(dag, copy_operations=False), tuple(range(dag.num_qubits())))
        return circuit_to_dag(circuit, copy_operations=False)


class _Rewriter(Lowering):
    """Keeps what it does not interpret as it is, in a "kept" operation that nothing crosses."""

    def __init__(self, costs: Costs | None, has_rzz: bool, native_cx: bool, shield: bool) -> None:
        super().__init__(native_cx)
        self._shield = shield
        self._costs = costs
        self._has_rzz = has_rzz

    def rewrite(self, circuit: QuantumCircuit, places: tuple[int, ...]) -> QuantumCircuit:
        """`places` are the physical qubits of the circuit's own, which differ inside control flow."""
        program = self.body(circuit, Site(places, tuple(range(circuit.num_clbits)), {}))
        program.ops = [op for op in program.ops if not (op.name == "barrier" and op.value == _SHIELD)]
        if self._costs is not None:
            program = optimize(program, self._costs).program
        if self._shield:
            program.ops = [each for op in program.ops for each in _shielded(op)]
        result = circuit.copy_empty_like()
        result.global_phase = program.phase
        qubits = dict(zip(places, circuit.qubits, strict=True))
        for op in program.ops:
            if op.name == "rzz" and not self._has_rzz:
                raise TranspilerError(
                    "the circuit entangles qubits, but the device has no couplings; add some"
                )
            operation, clbits = op.value if op.name == "kept" else (_operation(op), op.clbits)
            wires = [qubits[place] for place in op.qubits], [circuit.clbits[clbit] for clbit in clbits]
            result._append(CircuitInstruction(operation, *wires))
        return result

    def inline(self, circuit: QuantumCircuit, site: Site, program: Program) -> None:
        super().inline(circuit if self._costs is None else with_fused_rzz(circuit), site, program)

    def unbound(self, value: ParameterExpression, owner: str) -> Angle:
        return value

    def delay(self, operation: Delay) -> Delay:
        return operation

    def classical(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        operation = instruction.operation
        condition = legacy_condition(instruction)
        if condition is None:
            if isinstance(operation, ControlFlowOp):
                operation = operation.replace_blocks(
                    [self.rewrite(block, site.qubits) for block in operation.blocks]
                )
            program.ops.append(_kept(operation, site.qubits, site.clbits, site))
            return
        expanded = Program()
        self.add(instruction.replace(operation=with_legacy_condition(operation, None)), site, expanded)
        for op in expanded.ops:
            part = (
                _operation(op) if op.name == "barrier" else with_legacy_condition(_operation(op), condition)
            )
            program.ops.append(_kept(part, op.qubits, op.clbits, site))


def _shielded(op: Op) -> list[Op]:
    barrier = Op("barrier", op.qubits, _SHIELD)
    return [barrier, op, barrier] if op.name in PAIR_GATES else [op]


def _kept(operation: Any, qubits: tuple[int, ...], clbits: tuple[int, ...], site: Site) -> Op:
    # It may read any classical bit or variable. One wire more than the bits stands for the variables.
    return Op("kept", qubits, (operation, clbits), tuple(range(max(site.scope.values(), default=-1) + 2)))


def _operation(op: Op) -> Any:
    if op.name in _ROTATIONS:
        return _ROTATIONS[op.name](op.value)
    if op.name == "barrier":
        return Barrier(len(op.qubits), label=op.value)
    return op.value if op.name == "delay" else _PLAIN[op.name]()
