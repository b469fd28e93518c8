"""The gates that OpenQASM 3 provides, and the modifiers `inv`, `pow` and `ctrl`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Barrier, Delay, Gate, QuantumCircuit, library
from qiskit.quantum_info import Operator

from kpo_backend.compiler.decompose.synthesis import MAX_UNITARY_QUBITS
from kpo_backend.compiler.frontend.size import require_room
from kpo_backend.compiler.operations import ANGLE_TOLERANCE
from kpo_backend.errors import KPOError, ResourceError

_QISKIT = library.get_standard_gate_name_mapping()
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


# Those of Braket's gates that Qiskit lacks, as calls of a circuit's methods. Qubit 0 is Braket's left digit.
_BRAKET_RECIPES: dict[str, Callable[..., list[tuple[Any, ...]]]] = {
    "gpi": lambda a: [("x", 0), ("rz", 2 * a, 0)],
    "gpi2": lambda a: [("r", math.pi / 2, a, 0)],
    "xy": lambda a: [("rxx", -a / 2, 0, 1), ("ryy", -a / 2, 0, 1)],
    "pswap": lambda a: [("swap", 0, 1), ("cx", 0, 1), ("p", a, 1), ("cx", 0, 1)],
    "cphaseshift00": lambda a: [("x", [0, 1]), ("cp", a, 0, 1), ("x", [0, 1])],
    "cphaseshift01": lambda a: [("x", 0), ("cp", a, 0, 1), ("x", 0)],
    "cphaseshift10": lambda a: [("x", 1), ("cp", a, 0, 1), ("x", 1)],
    "ms": lambda a, b, c: [("rz", -a, 0), ("rz", -b, 1), ("rxx", c, 0, 1), ("rz", a, 0), ("rz", b, 1)],
}


def _from_recipe(name: str, *angles: Any) -> Gate:
    circuit = QuantumCircuit(1 if name.startswith("gpi") else 2)
    for method, *arguments in _BRAKET_RECIPES[name](*angles):
        getattr(circuit, method)(*arguments)
    return DefinedGate(name, angles, circuit, len(circuit))


# The standard library lacks rzz, which is our native gate, and sxdg, which Cirq writes.
BUILT_IN_GATES = {**_from_qiskit("rzz sxdg"), "U": Provided(library.UGate, 3, lambda theta, *_: theta / 2)}
STANDARD_GATES = {
    **_from_qiskit("p x y z h s sdg t tdg sx rx ry rz id u1", phase="p"),
    **_from_qiskit("cx cy cz cp crx cry crz ch swap ccx cswap cu", CX="cx", cphase="cp"),
    "u2": Provided(library.U2Gate, 2, lambda phi, lam: -(phi + lam) / 2),
    "u3": Provided(library.U3Gate, 3, lambda theta, phi, lam: -(phi + lam) / 2),
}
BRAKET_GATES = {
    **_from_qiskit("x y z h s t rx ry rz", i="id", si="sdg", ti="tdg", v="sx", vi="sxdg", prx="r"),
    **_from_qiskit("cy cz swap iswap ecr cswap", cnot="cx", ccnot="ccx", cv="csx", cphaseshift="cp"),
    **_from_qiskit("", phaseshift="p", xx="rxx", yy="ryy", zz="rzz"),
    **{name: Provided(partial(_from_recipe, name), 3 if name == "ms" else 1) for name in _BRAKET_RECIPES},
}


class DefinedGate(Gate):
    """A gate of the program's own. It takes `size` operations once all gates inside it are expanded."""

    def __init__(self, name: str, angles: Sequence[Any], definition: QuantumCircuit, size: int) -> None:
        super().__init__(name, definition.num_qubits, list(angles))
        self.definition = definition
        self.size = size


def size_of(gate: Gate) -> int:
    return gate.size if isinstance(gate, DefinedGate) else 1


def sequence(name: str, angles: Sequence[Any], width: int, parts: Sequence[tuple[Any, ...]]) -> Gate:
    """The gate that plays `parts`, each of which is a gate and then its qubits' indices."""
    circuit = QuantumCircuit(width)
    for gate, *qubits in parts:
        if isinstance(gate, library.GlobalPhaseGate):
            circuit.global_phase += gate.params[0]
        else:
            circuit.append(gate, qubits, copy=False)
    return DefinedGate(name, angles, circuit, 1 + sum(size_of(part[0]) for part in parts))


def _parts(gate: DefinedGate) -> list[tuple[Any, ...]]:
    """Its definition in the form that `sequence` takes, with its global phase as one more part."""
    body = gate.definition
    parts = [(item.operation, *(body.find_bit(qubit).index for qubit in item.qubits)) for item in body.data]
    return [*parts, (library.GlobalPhaseGate(body.global_phase),)] if body.global_phase != 0 else parts


def inverse(gate: Any, done: dict[int, Gate]) -> Gate:
    """Its inverse. `done` starts empty, and gets the result for each definition inside, which may recur.

    Qiskit's own ways to invert and control a definition know gates by name, which a program may reuse.
    """
    if not isinstance(gate, DefinedGate):
        return gate.inverse()
    if (key := id(gate.definition)) not in done:
        parts = [(inverse(part, done), *qubits) for part, *qubits in reversed(_parts(gate))]
        done[key] = sequence(f"{gate.name}_dg", gate.params, gate.num_qubits, parts)
    return done[key]


def controlled(gate: Any, count: int, on_one: bool, done: dict[int, Gate]) -> Gate:
    """It with `count` more qubits in front, which must all be 1, or all 0. `done` is as for `inverse`."""
    if isinstance(gate, library.GlobalPhaseGate):
        return _controlled_phase(gate.params[0], count, on_one)
    if isinstance(gate, library.UnitaryGate):
        return _controlled_matrix(gate.to_matrix(), count, on_one)
    if isinstance(gate, library.CUGate) and gate.params[3] != 0:
        # Qiskit loses the fourth angle when it inverts a cu that has been given more controls.
        apart = [(library.PhaseGate(gate.params[3]), 0), (library.CUGate(*gate.params[:3], 0), 0, 1)]
        return controlled(sequence("cu", gate.params, 2, apart), count, on_one, {})
    if not isinstance(gate, DefinedGate):
        return gate.control(count, ctrl_state=(2**count - 1) * on_one, annotated=False)
    if (key := id(gate.definition)) not in done:
        parts = []
        for part, *qubits in _parts(gate):
            is_wait = isinstance(part, Barrier | Delay)
            start = [part] if is_wait else [controlled(part, count, on_one, done), *range(count)]
            parts.append((*start, *(count + qubit for qubit in qubits)))
        done[key] = sequence(f"ctrl_{gate.name}", gate.params, count + gate.num_qubits, parts)
    return done[key]


def _controlled_phase(angle: Any, count: int, on_one: bool) -> Gate:
    """The last control is the target of a phase gate."""
    phase = library.PhaseGate(angle)
    phase = phase if count == 1 else controlled(phase, count - 1, on_one, {})
    flip = library.XGate(), count - 1
    return phase if on_one else sequence("negctrl", [angle], count, [flip, (phase, *range(count)), flip])


def _controlled_matrix(matrix: Any, count: int, on_one: bool) -> Gate:
    _require_narrow(count + len(matrix).bit_length() - 1)
    active = np.diag(np.arange(2**count) == (2**count - 1) * on_one).astype(float)
    return library.UnitaryGate(
        np.kron(matrix, active) + np.kron(np.eye(len(matrix)), np.eye(2**count) - active)
    )


def power(gate: Gate, exponent: Any, spent: int) -> Gate:
    """The gate to this power, in a circuit that has `spent` operations so far.

    A power that is not whole is the principal one, with eigenphases in (−π, π].
    """
    is_known = isinstance(exponent, int | float)
    is_whole = is_known and not exponent % 1
    is_rotation = not isinstance(gate, DefinedGate) and gate.name in _ROTATIONS
    if is_rotation and is_whole:
        return gate.base_class(gate.params[0] * exponent)
    if is_rotation and not gate.is_parameterized():
        limit = _ROTATIONS[gate.name]
        angle = math.remainder(gate.params[0], 2 * limit)
        if abs(angle) < limit - ANGLE_TOLERANCE:
            return gate.base_class(angle * exponent)
        if limit == math.pi:
            return gate.base_class(math.pi * exponent)
    if not is_whole:
        if not is_known or gate.is_parameterized():
            raise KPOError("this power depends on an input; multiply the gate's angle instead")
        return _principal_power(gate, exponent)
    require_room(spent + abs(int(exponent)) * size_of(gate))
    once = inverse(gate, {}) if exponent < 0 else gate, *range(gate.num_qubits)
    angles = gate.params if gate.is_parameterized() else []
    return sequence(f"pow_{gate.name}", angles, gate.num_qubits, [once] * abs(int(exponent)))


def _principal_power(gate: Gate, exponent: float) -> Gate:
    from scipy.linalg import schur

    _require_narrow(gate.num_qubits)
    diagonal, vectors = schur(Operator(gate).data, output="complex")
    phases = np.angle(np.diag(diagonal))
    # Rounding must not decide on which side of the cut an eigenvalue of −1 lies.
    phases[phases < ANGLE_TOLERANCE - np.pi] = np.pi
    return library.UnitaryGate(vectors * np.exp(1j * exponent * phases) @ vectors.conj().T)


def _require_narrow(qubits: int) -> None:
    if qubits > MAX_UNITARY_QUBITS:
        raise ResourceError(
            f"a fractional power on {qubits} qubits is past the limit of {MAX_UNITARY_QUBITS}; write it out"
        )
