"""The user's own gates as Qiskit's, and as the native rotations that their search starts from."""

import math
from collections.abc import Sequence
from typing import Any

from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from kpo_backend.compiler.decompose.matrices import IDENTITY, Matrix, euler_angles, gate_matrix, product
from kpo_backend.compiler.decompose.rules import RULES
from kpo_backend.compiler.decompose.synthesis import matrix_ops
from kpo_backend.compiler.operations import Program, is_multiple
from kpo_backend.compiler.optimize.optimizer import optimize
from kpo_backend.compiler.pulse_source import Costs
from kpo_backend.pulses.controls import Layers, Rotation
from kpo_backend.pulses.own_gate import OwnGate


def standard_gate(name: str, parameters: Sequence[float]) -> Gate | None:
    """Qiskit's gate of that name, if there is one that takes so many parameters."""
    standard = get_standard_gate_name_mapping().get(name)
    if isinstance(standard, Gate) and standard.num_qubits and len(standard.params) == len(parameters):
        return standard.base_class(*parameters)
    return None


def as_qiskit(gate: OwnGate) -> Gate:
    """A Qiskit gate of that name and exactly that matrix, of the standard class if there is one."""
    known = standard_gate(gate.name, gate.parameters)
    if known is not None and Operator(known) == Operator(gate.matrix):
        return known
    unitary = UnitaryGate(gate.matrix, check_input=False)
    if gate.name == unitary.name:
        return unitary
    custom = Gate(gate.name, unitary.num_qubits, list(gate.parameters))
    body = QuantumCircuit(unitary.num_qubits)
    body.append(CircuitInstruction(unitary, body.qubits))
    custom.definition = body
    return custom


def layers_of(matrix: Any) -> Layers:
    """The native rotations that make a gate, with no frame flip, in layers that can be played at once."""
    wires = tuple(range(len(matrix) // 2))
    ops = [
        part
        for op in matrix_ops(matrix, wires)[0]
        for part in (RULES["cx"](*op.qubits)[0] if op.name == "cx" else [op])
    ]
    layers: list[dict[tuple[int, ...], float]] = [{}]
    pending: list[Matrix] = [IDENTITY] * len(wires)
    for op in [*optimize(Program(ops), Costs()).program.ops, None]:
        if op is not None and op.name != "rzz":
            pending[op.qubits[0]] = product(gate_matrix(op), pending[op.qubits[0]])
            continue
        turns, pending = [euler_angles(each) for each in pending], [IDENTITY] * len(wires)
        for wire, turn in enumerate(turns):
            layers[-1][wire,] = layers[-1].get((wire,), 0.0) + turn.before + turn.after * (not turn.tilt)
        if tilted := [(wire, turn) for wire, turn in enumerate(turns) if turn.tilt]:
            layers += [
                {(wire,): turn.tilt for wire, turn in tilted},
                {(wire,): turn.after for wire, turn in tilted},
            ]
        if op is not None:
            layers[-1][wires] = layers[-1].get(wires, 0.0) + op.value
    named = (
        tuple(
            Rotation("rx", angle, place)
            if index % 2
            else Rotation("r" + "z" * len(place), math.remainder(angle, math.tau), place)
            for place, angle in layer.items()
            if not is_multiple(angle, math.tau)
        )
        for index, layer in enumerate(layers)
    )
    return tuple(filter(None, named))
