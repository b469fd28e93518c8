"""The gates that OpenQASM 3 provides, and the modifiers `inv`, `pow` and `ctrl`."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Barrier, Delay, Gate, QuantumCircuit
from qiskit.circuit.library import (
    CPhaseGate,
    CUGate,
    CXGate,
    GlobalPhaseGate,
    PhaseGate,
    RGate,
    RXXGate,
    RYYGate,
    RZGate,
    SwapGate,
    U2Gate,
    U3Gate,
    UGate,
    UnitaryGate,
    XGate,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import Operator

from kpo_backend.compiler.decompose.synthesis import MAX_UNITARY_QUBITS
from kpo_backend.compiler.operations import ANGLE_TOLERANCE
from kpo_backend.errors import KPOError, ResourceError

_QISKIT = get_standard_gate_name_mapping()
# The rotations, each with the largest angle at which no eigenphase has passed π.
_ROTATIONS = {
    **dict.fromkeys(("global_phase", "p", "u1", "cp"), math.pi),
    **dict.fromkeys(("rx", "ry", "rz", "rxx", "ryy", "rzz", "crx", "cry", "crz"), math.tau),
}


class Provided(NamedTuple):
    """A gate that needs no definition. `phase` gives the global phase that the language adds to Qiskit's."""

    build: Callable[..., Gate]
    angles: int
    phase: Callable[..., Any] | None = None


def _from_qiskit(same_names: str, **other_names: str) -> dict[str, Provided]:
    names = {name: name for name in same_names.split()} | other_names
    return {name: Provided(_QISKIT[own].base_class, len(_QISKIT[own].params)) for name, own in names.items()}


def sequence(name: str, angles: Sequence[Any], parts: Sequence[tuple[Any, ...]], phase: Any = 0) -> Gate:
    """The gate that plays `parts`, each of which is a gate and its qubits' indices."""
    circuit = QuantumCircuit(1 + max(max(part[1:]) for part in parts), global_phase=phase)
    for gate, *qubits in parts:
        circuit.append(gate, qubits)
    return DefinedGate(name, angles, circuit, len(parts))


def _phase_on(state: str) -> Provided:
    """Braket's phase on one state of two qubits, of which the first is written on the left."""
    flips = [(XGate(), qubit) for qubit, bit in enumerate(state) if bit == "0"]
    return Provided(
        lambda a: sequence(f"cphaseshift{state}", [a], [*flips, (CPhaseGate(a), 0, 1), *flips]), 1
    )


def _pswap(angle: Any) -> Gate:
    parts = [(SwapGate(), 0, 1), (CXGate(), 0, 1), (PhaseGate(angle), 1), (CXGate(), 0, 1)]
    return sequence("pswap", [angle], parts)


def _ms(first: Any, second: Any, angle: Any) -> Gate:
    before, after = ([(RZGate(sign * first), 0), (RZGate(sign * second), 1)] for sign in (-1, 1))
    return sequence("ms", [first, second, angle], [*before, (RXXGate(angle), 0, 1), *after])


# The standard library lacks rzz, which is our native gate, and sxdg, which Cirq writes.
BUILT_IN_GATES = _from_qiskit("rzz sxdg") | {"U": Provided(UGate, 3, lambda theta, phi, lam: theta / 2)}
STANDARD_GATES = _from_qiskit(
    "p x y z h s sdg t tdg sx rx ry rz cx cy cz cp crx cry crz ch swap ccx cswap cu id u1",
    CX="cx",
    phase="p",
    cphase="cp",
) | {
    "u2": Provided(U2Gate, 2, lambda phi, lam: -(phi + lam) / 2),
    "u3": Provided(U3Gate, 3, lambda theta, phi, lam: -(phi + lam) / 2),
}
BRAKET_GATES = {
    **_from_qiskit("x y z h s t rx ry rz cy cz swap iswap ecr cswap", i="id", si="sdg", ti="tdg", prx="r"),
    **_from_qiskit("", v="sx", vi="sxdg", cv="csx", cnot="cx", ccnot="ccx", xx="rxx", yy="ryy", zz="rzz"),
    **_from_qiskit("", phaseshift="p", cphaseshift="cp"),
    **{f"cphaseshift{state}": _phase_on(state) for state in ("00", "01", "10")},
    "xy": Provided(lambda a: sequence("xy", [a], [(RXXGate(-a / 2), 0, 1), (RYYGate(-a / 2), 0, 1)]), 1),
    "gpi": Provided(lambda a: sequence("gpi", [a], [(XGate(), 0), (RZGate(2 * a), 0)]), 1),
    "gpi2": Provided(lambda a: RGate(math.pi / 2, a), 1),
    "pswap": Provided(_pswap, 1),
    "ms": Provided(_ms, 3),
}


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
    return sequence("cu", gate.params, [(PhaseGate(phase), 0), (CUGate(*angles, 0), 0, 1)])


def _controlled_phase(angle: Any, count: int, on_one: bool) -> Gate:
    """The last control is the target of a phase gate."""
    phase = PhaseGate(angle) if count == 1 else controlled(PhaseGate(angle), count - 1, on_one=on_one)
    if on_one:
        return phase
    flip = XGate(), count - 1
    return sequence("negctrl_gphase", [angle], [flip, (phase, *range(count)), flip])


def _controlled_matrix(matrix: Any, count: int, on_one: bool) -> Gate:
    _require_narrow(count + len(matrix).bit_length() - 1)
    active = np.diag(np.arange(2**count) == (2**count - 1) * on_one).astype(float)
    return UnitaryGate(np.kron(matrix, active) + np.kron(np.eye(len(matrix)), np.eye(2**count) - active))


def repetitions(gate: Any, exponent: Any) -> int:
    """How many times the power plays the gate."""
    is_whole = isinstance(exponent, int) or (isinstance(exponent, float) and exponent.is_integer())
    return abs(int(exponent)) if is_whole and not is_rotation(gate) else 1


def power(gate: Gate, exponent: Any) -> Gate:
    """A power that is not whole is the principal one, with eigenphases in (−π, π]."""
    is_known = isinstance(exponent, int | float)
    is_whole = is_known and not exponent % 1
    if is_rotation(gate) and is_whole:
        return gate.base_class(gate.params[0] * exponent)
    if is_rotation(gate) and not gate.is_parameterized():
        limit = _ROTATIONS[gate.name]
        angle = math.remainder(gate.params[0], 2 * limit)
        if abs(angle) < limit - ANGLE_TOLERANCE:
            return gate.base_class(angle * exponent)
        if limit == math.pi:
            return gate.base_class(math.pi * exponent)
    if not is_whole:
        if not is_known or gate.is_parameterized():
            raise KPOError(
                "this power depends on an input; multiply the gate's angle instead, or use a const"
            )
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
