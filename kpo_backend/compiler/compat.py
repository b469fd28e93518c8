"""The differences between Qiskit 1.3 and Qiskit 2, and the quirks of either."""

import copyreg
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import qiskit
from qiskit.circuit import CircuitInstruction, ControlFlowOp, Instruction, QuantumCircuit
from qiskit.primitives import DataBin

IS_QISKIT_1 = qiskit.__version__.startswith("1.")

if IS_QISKIT_1:
    # Its DataBin cannot be unpickled, and a pickled job holds one.
    copyreg.pickle(DataBin, lambda data: (partial(DataBin, shape=data.shape, **dict(data.items())), ()))

# Qiskit 1 has no boxes.
BOX_TYPES: tuple[type, ...] = (qiskit.circuit.BoxOp,) if hasattr(qiskit.circuit, "BoxOp") else ()


def legacy_condition(instruction: CircuitInstruction) -> Any:
    """The condition that Qiskit 1's `c_if` put on an ordinary instruction, or None."""
    if not IS_QISKIT_1 or instruction.condition is None or isinstance(instruction.operation, ControlFlowOp):
        return None
    return instruction.condition


def global_phase(circuit: QuantumCircuit) -> Any:
    """The circuit's global phase, or 0 where Qiskit 1.3 has failed to bind that of a transpiled circuit."""
    phase = circuit.global_phase
    symbols = getattr(phase, "parameters", None)
    return 0.0 if IS_QISKIT_1 and symbols and not symbols <= set(circuit.parameters) else phase


def listed_loop_variables(circuit: QuantumCircuit) -> set[Any]:
    """The variables of `for` loops that Qiskit 1 lists as parameters, though they take no value."""
    found: set[Any] = set()
    if IS_QISKIT_1 and circuit.num_parameters:
        for operation in (item.operation for item in circuit.data if item.is_control_flow()):
            found.update(*map(listed_loop_variables, operation.blocks))
            if operation.name == "for_loop" and operation.params[1] is not None:
                found.add(operation.params[1])
    return found


def with_legacy_condition(operation: Instruction, condition: Any) -> Instruction:
    """A copy of `operation` under another `c_if` condition, or under none."""
    changed = operation.to_mutable()
    # The public setter is deprecated, and would warn about a call that the user did not make.
    changed._condition = condition
    return changed


@contextmanager
def quiet_about_conditions() -> Iterator[None]:
    """Silence Qiskit 1's warning that it loads `if` as `c_if`. Both forms compile, so users need not act."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Conditioned gates in qasm2", category=FutureWarning)
        warnings.filterwarnings("ignore", message=".*(c_if|condition)", category=DeprecationWarning)
        yield


def as_plain(circuit: QuantumCircuit) -> QuantumCircuit:
    """`circuit` as a plain one. Some of Qiskit's library build themselves anew when emptied or given bits."""
    if type(circuit) is QuantumCircuit:
        return circuit
    bits = list(circuit.qubits), list(circuit.clbits)
    plain = QuantumCircuit(*bits, *circuit.cregs, name=circuit.name).compose(circuit)
    plain._layout = circuit.layout
    return plain


def is_transpiled(circuit: QuantumCircuit) -> bool:
    """Whether `circuit` came from `transpile`. OpenQASM 3's physical qubits also give it a layout."""
    return circuit.layout is not None and circuit.layout._input_qubit_count is not None
