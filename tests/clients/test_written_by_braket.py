"""Files from Amazon Braket's SDK do what the SDK says."""

import inspect

import numpy as np
import pytest

from kpo_backend import KPOError
from tests.clients.written import loaded, played_unitary

braket = pytest.importorskip("braket.circuits")
serialization = pytest.importorskip("braket.circuits.serialization")

pytestmark = pytest.mark.slow

# The SDK writes these as a pragma and as a calibration.
GATES = [
    gate
    for name, gate in vars(braket.Gate).items()
    if inspect.isclass(gate) and issubclass(gate, braket.Gate) and name not in ("Unitary", "PulseGate")
]


def text_of(circuit, **options):
    return circuit.to_ir(serialization.IRType.OPENQASM, **options).source


@pytest.mark.parametrize("kind", GATES, ids=lambda kind: kind.__name__)
def test_every_gate_has_brakets_unitary(kind, tmp_path):
    gate = kind(*[4.1, -0.5, 0.7][: len(inspect.signature(kind).parameters)])
    width = gate.qubit_count
    for modifiers in ({}, {"power": -2}, {"control": width, "control_state": 0}):
        circuit = braket.Circuit().i(range(width + 1))
        circuit.add(braket.Instruction(gate, list(range(width))[::-1], **modifiers))
        found = played_unitary(loaded(text_of(circuit), tmp_path))
        np.testing.assert_allclose(found, circuit.to_unitary(), atol=1e-8, err_msg=str(modifiers))


def test_fractional_powers_and_a_lone_u(tmp_path):
    roots = braket.Circuit().rx(0, 7, power=0.5).phaseshift(1, 4, power=0.3).xy(0, 1, 1, power=0.5)
    for circuit in (roots, braket.Circuit().u(0, 1, 2, 3, control=1)):
        np.testing.assert_allclose(
            played_unitary(loaded(text_of(circuit), tmp_path)), circuit.to_unitary(), atol=1e-8
        )


def test_free_parameters(tmp_path):
    a = braket.FreeParameter("a")
    circuit = braket.Circuit().rx(0, (a + 1) / 2).ms(0, 1, a, 2 * a, a / 3).pswap(0, 1, -a).gpi2(1, a)
    found = played_unitary(loaded(text_of(circuit), tmp_path).assign_parameters([0.3]))
    np.testing.assert_allclose(found, circuit(a=0.3).to_unitary(), atol=1e-8)


def test_physical_qubits(tmp_path):
    circuit = braket.Circuit().v(0).cnot(0, 1)
    physical = serialization.OpenQASMSerializationProperties(serialization.QubitReferenceType.PHYSICAL)
    found = loaded(text_of(circuit, serialization_properties=physical), tmp_path)
    assert found.layout.final_index_layout() == [0, 1]
    np.testing.assert_allclose(played_unitary(found), circuit.to_unitary(), atol=1e-8)


def test_what_is_written_as_a_pragma_is_refused(tmp_path):
    for circuit in (
        braket.Circuit().unitary(matrix=np.eye(2), targets=[0]),
        braket.Circuit().x(0).bit_flip(0, 0.1),
        braket.Circuit().x(0).probability(),
        braket.Circuit().add_verbatim_box(braket.Circuit().rx(0, 1)),
    ):
        with pytest.raises(KPOError, match="no pragma is understood"):
            loaded(text_of(circuit), tmp_path)
