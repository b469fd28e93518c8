"""The gates that OpenQASM 3 provides, and the modifiers `inv`, `pow` and `ctrl`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Barrier, Delay, Gate, QuantumCircuit
from qiskit.circuit.library import (
    CUGate,
    GlobalPhaseGate,
    PhaseGate,
    UnitaryGate,
    XGate,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import Operator

from kpo_backend.compiler.decompose.synthesis import MAX_UNITARY_QUBITS
from kpo_backend.compiler.operations import ANGLE_TOLERANCE
from kpo_backend.errors import KPOError, ResourceError

_QISKIT = get_standard_gate_name_mapping()
_SAME_NAME = "p x y z h s sdg t tdg sx rx ry rz cx cy cz cp crx cry crz ch swap ccx cswap cu id u1 u2 u3"
_OTHER_NAME = {"CX": "cx", "phase": "p", "cphase": "cp"}

# Each is a specimen, which gives the class and the numbers of angles and qubits.
STANDARD_GATES = {name: _QISKIT[_OTHER_NAME.get(name, name)] for name in (*_SAME_NAME.split(), *_OTHER_NAME)}
# The standard library lacks rzz, and a file could not otherwise ask for the native gate.
BUILT_IN_GATES = {"U": _QISKIT["u"], "rzz": _QISKIT["rzz"]}

_ROTATIONS = frozenset({"global_phase", "p", "u1", "rx", "ry", "rz", "rzz", "cp", "crx", "cry", "crz"})


class DefinedGate(Gate):
    """A gate of the program's own. It takes `size` operations once all gates inside it are expanded."""

    def __init__(self, name: str, angles: Sequence[Any], definition: QuantumCircuit, size: int) -> None:
        super().__init__(name, definition.num_qubits, list(angles))
        self.definition = definition
        self.size = size


def size_of(gate: Gate) -> int:
    return gate.size if isinstance(gate, DefinedGate) else 1


def is_rotation(gate: Any) -> bool:
    return isinstance(gate, Gate) and not isinstance(gate, DefinedGate) and gate.name in _ROTATIONS


def _once_each(change: Callable[[Any, Any], Any], gate: Gate) -> Gate:
    """Apply `change(part, again)`, in which `again` recurses, once to each distinct gate at any depth.

    Qiskit's own ways to invert and control a definition know gates by name, which a program may reuse.
    """
    done: dict[int, tuple[Any, Any]] = {}

    def again(part: Any) -> Any:
        if id(part) not in done:
            done[id(part)] = part, change(part, again)
        return done[id(part)][1]

    return again(gate)


def inverse(gate: Gate) -> Gate:
    def change(part: Any, again: Any) -> Any:
        if not isinstance(part, DefinedGate):
            return part.inverse()
        circuit = QuantumCircuit(list(part.definition.qubits), global_phase=-part.definition.global_phase)
        for item in reversed(part.definition.data):
            circuit.append(again(item.operation), item.qubits, copy=False)
        return DefinedGate(f"{part.name}_dg", part.params, circuit, part.size)

    return _once_each(change, gate)


def controlled(gate: Gate, count: int, *, on_one: bool) -> Gate:
    """With `count` more qubits in front, which must all be 1, or all 0."""
    controls = list(range(count))

    def change(part: Any, again: Any) -> Any:
        if isinstance(part, GlobalPhaseGate):
            return _controlled_phase(part.params[0], count, on_one)
        if isinstance(part, UnitaryGate):
            return _controlled_matrix(part.to_matrix(), count, on_one)
        if isinstance(part, CUGate) and part.params[3] != 0:
            return again(_with_phase_apart(part))
        if not isinstance(part, DefinedGate):
            return part.control(count, ctrl_state=(2**count - 1) * on_one, annotated=False)
        inner, circuit = part.definition, QuantumCircuit(count + part.num_qubits)
        if inner.global_phase != 0:
            circuit.append(_controlled_phase(inner.global_phase, count, on_one), controls, copy=False)
        for item in inner.data:
            qubits = [count + inner.find_bit(qubit).index for qubit in item.qubits]
            if isinstance(item.operation, Barrier | Delay):
                circuit.append(item.operation, qubits)
            else:
                circuit.append(again(item.operation), controls + qubits, copy=False)
        return DefinedGate(f"ctrl_{part.name}", part.params, circuit, part.size)

    return _once_each(change, gate)


def _with_phase_apart(gate: CUGate) -> Gate:
    """Qiskit loses the fourth angle when it inverts a cu that has been given more controls."""
    *angles, phase = gate.params
    circuit = QuantumCircuit(2)
    circuit.p(phase, 0)
    circuit.cu(*angles, 0, 0, 1)
    return DefinedGate("cu", gate.params, circuit, 2)


def _controlled_phase(angle: Any, count: int, on_one: bool) -> Gate:
    """The last control is the target of a phase gate."""
    phase = PhaseGate(angle) if count == 1 else controlled(PhaseGate(angle), count - 1, on_one=on_one)
    if on_one:
        return phase
    circuit = QuantumCircuit(count)
    for gate, qubits in ((XGate(), [count - 1]), (phase, range(count)), (XGate(), [count - 1])):
        circuit.append(gate, qubits)
    return DefinedGate("negctrl_gphase", [angle], circuit, 3)


def _controlled_matrix(matrix: Any, count: int, on_one: bool) -> Gate:
    _require_narrow(count + len(matrix).bit_length() - 1)
    active = np.diag(np.arange(2**count) == (2**count - 1) * on_one).astype(float)
    return UnitaryGate(np.kron(matrix, active) + np.kron(np.eye(len(matrix)), np.eye(2**count) - active))


def repetitions(gate: Any, exponent: Any) -> int:
    """How many times the power plays the gate."""
    is_whole = isinstance(exponent, int) or (isinstance(exponent, float) and exponent.is_integer())
    return abs(int(exponent)) if is_whole and not is_rotation(gate) else 1


def power(gate: Gate, exponent: Any) -> Gate:
    if is_rotation(gate):
        return gate.base_class(gate.params[0] * exponent)
    if not isinstance(exponent, int | float) or (exponent % 1 and gate.is_parameterized()):
        raise KPOError("this power depends on an input, which only that of a rotation may; use a const")
    if exponent % 1:
        return _principal_power(gate, exponent)
    circuit, count = QuantumCircuit(gate.num_qubits), repetitions(gate, exponent)
    base = inverse(gate) if exponent < 0 else gate
    for _ in range(count):
        circuit.append(base, circuit.qubits, copy=False)
    angles = gate.params if gate.is_parameterized() else []
    return DefinedGate(f"pow_{gate.name}", angles, circuit, 1 + count * size_of(gate))


def _principal_power(gate: Gate, exponent: float) -> Gate:
    from scipy.linalg import schur

    _require_narrow(gate.num_qubits)
    diagonal, vectors = schur(Operator(gate).data, output="complex")
    phases = np.angle(np.diag(diagonal))
    # Rounding must not decide on which side of the cut an eigenvalue of −1 lies.
    phases[phases < ANGLE_TOLERANCE - np.pi] = np.pi
    return UnitaryGate(vectors * np.exp(1j * exponent * phases) @ vectors.conj().T)


def _require_narrow(qubits: int) -> None:
    if qubits > MAX_UNITARY_QUBITS:
        raise ResourceError(
            f"a fractional power on {qubits} qubits is past the limit of {MAX_UNITARY_QUBITS}; write it out"
        )
