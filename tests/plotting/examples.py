"""What the figures and the page are tested on."""

from functools import cache

from qiskit import QuantumCircuit

from kpo_backend import KPOBackend
from tests.pulses.builders import HOSTILE_NAME


@cache
def ghz_evolution():
    circuit = QuantumCircuit(3, name=HOSTILE_NAME)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.cx(1, 2)
    circuit.measure_all()
    return KPOBackend(num_qubits=3).simulate(circuit)


def texts(figure):
    return [text.get_text() for owner in (figure, *figure.axes) for text in owner.texts]
