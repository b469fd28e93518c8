"""Loads the OpenQASM that another tool wrote."""

from qiskit.quantum_info import Operator

from kpo_backend import load_circuit
from tests.compiler.ideal import compiled, ideal_unitary


def loaded(text, folder):
    (folder / "written.qasm").write_text(text)
    return load_circuit(folder / "written.qasm")


def played_unitary(circuit):
    """Of its schedule without the final measurements. Qubit 0 is the most significant, as in these tools."""
    schedule = compiled(circuit.remove_final_measurements(inplace=False))
    return Operator(ideal_unitary(schedule)).reverse_qargs().data
