"""Reads CX, an unbound phase on its target, CX as the one Rzz that it is.

The optimizer finds such forms from a block's matrix, which a block with an unbound angle does not have.
"""

from collections import defaultdict

from qiskit.circuit import CircuitInstruction, QuantumCircuit, Qubit
from qiskit.circuit.library import RZZGate

from kpo_backend.compiler.compat import as_plain, legacy_condition

# Each gate's global phase beyond that of Rz, for an angle of 1.
_PHASE_GATES = {"rz": 0.0, "p": 0.5, "u1": 0.5}


def with_fused_rzz(circuit: QuantumCircuit) -> QuantumCircuit:
    """The same unitary, and `circuit` itself if nothing fuses. Other qubits' gates may stand in between."""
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
