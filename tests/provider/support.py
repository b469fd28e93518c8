"""Circuits, and ideal results from Qiskit, for the tests of the backend."""

import math

from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Statevector

from kpo_backend import Device, KPOBackend

_NAMES = "h x y s sdg t sx rx ry rz p u cx cz cy swap crz cry rzz rxx iswap"
GATES = {name: get_standard_gate_name_mapping()[name] for name in _NAMES.split()}
# Few levels keep the tests quick. What they cut is far below the gate errors that the tests allow for.
QUICK = {"levels": 6}
BACKEND = KPOBackend(num_qubits=3, **QUICK)
LINE = KPOBackend(Device.uniform(4, coupling="line"), **QUICK)
LOSSY = KPOBackend(Device.uniform(2, t1=10e-6, readout_error=0.02), **QUICK)

angles = st.one_of(st.sampled_from([0.0, math.pi / 2, -math.pi / 2, math.pi, 1e-9, 100.0]), st.floats(-7, 7))


@st.composite
def circuits(draw, width=3, most_gates=5, values=angles):
    circuit = QuantumCircuit(width)
    for name in draw(st.lists(st.sampled_from(sorted(GATES)), min_size=2, max_size=most_gates)):
        qubits = draw(st.permutations(range(width)))[: GATES[name].num_qubits]
        getattr(circuit, name)(*(draw(values) for _ in GATES[name].params), *qubits)
    return circuit


def tilted(circuit):
    """The circuit between generic rotations, so that every phase in it shows in the probabilities."""
    outer = QuantumCircuit(circuit.num_qubits)
    for qubit in range(circuit.num_qubits):
        outer.rx(0.9 + 0.4 * qubit, qubit)
    return outer.compose(circuit).compose(outer)


def ghz(width=2):
    circuit = QuantumCircuit(width, name="ghz")
    circuit.h(0)
    for qubit in range(1, width):
        circuit.cx(qubit - 1, qubit)
    return measured(circuit)


def measured(circuit):
    result = circuit.measure_all(inplace=False)
    result.name = circuit.name
    return result


def probabilities(backend, circuit, **options):
    return backend.run(circuit, shots=1, **options).result().data(0)["probabilities"]


def ideal_probabilities(circuit):
    return Statevector(circuit).probabilities_dict()


def frequencies(counts):
    return {key: count / sum(counts.values()) for key, count in counts.items()}


def distance(first, second):
    return sum(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second}) / 2
