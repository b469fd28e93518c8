"""Random circuits, rich in the special angles at which rotations merge, cancel or degenerate."""

import math

from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping

STANDARD_GATES = {
    name: gate for name, gate in get_standard_gate_name_mapping().items() if isinstance(gate, Gate)
}
NATIVE = ["rz", "rx", "rzz", "x", "id"]
CLIFFORD_T = ["h", "s", "t", "z", "x", "sx", "cx", "cx", "cz", "swap", "iswap", "barrier"]

angles = st.one_of(
    st.integers(-16, 16).map(lambda count: count * math.pi / 4),
    st.floats(-20, 20),
    st.sampled_from([1e-9, -1e-6, math.pi - 1e-7, 100.0]),
)
couplings = st.sampled_from(["full", "line", "ring"])
gate_sets = st.sampled_from([NATIVE, CLIFFORD_T, sorted(STANDARD_GATES)])


@st.composite
def circuits(draw, names=None, collapsing=False):
    names = (names or draw(gate_sets)) + (["measure", "reset"] if collapsing else [])
    width = draw(st.integers(2, 4))
    circuit = QuantumCircuit(width, width if collapsing else 0, global_phase=draw(angles))
    for name in draw(st.lists(st.sampled_from(names), min_size=3, max_size=20)):
        qubits = draw(st.permutations(range(width)))
        if name == "barrier":
            circuit.barrier(qubits[:2])
        elif name == "measure":
            circuit.measure(*qubits[:2])
        elif name == "reset":
            circuit.reset(qubits[0])
        elif (gate := STANDARD_GATES[name]).num_qubits <= width:
            circuit.append(gate.base_class(*(draw(angles) for _ in gate.params)), qubits[: gate.num_qubits])
    return circuit
