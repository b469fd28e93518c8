"""Files from PennyLane's `to_openqasm` do what PennyLane says."""

import numpy as np
import pytest

from tests.clients.written import loaded, played_unitary
from tests.compiler.ideal import compiled, ideal_distribution

qml = pytest.importorskip("pennylane")

pytestmark = pytest.mark.slow


def every_gate():
    for name in sorted(qml.ops.__all__):
        kind = getattr(qml, name, None)
        wires, angles = getattr(kind, "num_wires", None), getattr(kind, "num_params", None)
        is_gate = isinstance(kind, type) and issubclass(kind, qml.operation.Operation)
        if (
            is_gate
            and kind.__module__.split(".")[2] in ("qubit", "op_math")
            and isinstance(wires, int)
            and isinstance(angles, int)
        ):
            gate = kind(*[0.9, -0.5, 4.1][:angles], wires=list(range(wires))[::-1])
            # PennyLane cannot write a gate that it cannot decompose.
            if gate.has_decomposition or name == "CNOT":
                yield gate
    yield from (qml.adjoint(qml.S(0)), qml.adjoint(qml.T(0)), qml.Identity(0), qml.QFT([0, 1, 2]))
    yield from (qml.GlobalPhase(0.3, wires) for wires in ([], [0], [0, 1]))
    yield from (qml.MultiRZ(0.3, [0, 1, 2]), qml.PauliRot(0.3, "XY", [0, 1]))
    yield qml.QubitUnitary(qml.matrix(qml.U3(1, 2, 3, 0)), 0)


def test_every_gate_has_pennylanes_unitary(tmp_path):
    gates = list(every_gate())
    assert len(gates) > 50
    for gate in gates:
        wires = list(range(max(len(gate.wires), 1)))
        tape = qml.tape.QuantumScript([qml.Hadamard(0), gate])
        found = played_unitary(loaded(qml.to_openqasm(tape, wires=qml.wires.Wires(wires)), tmp_path))
        np.testing.assert_allclose(found, qml.matrix(tape, wire_order=wires), atol=1e-7, err_msg=str(gate))


def test_a_condition_on_a_measurement(tmp_path):
    @qml.qnode(qml.device("default.qubit"))
    def copy():
        qml.RY(1.0, 0)
        qml.cond(qml.measure(0), qml.X)(1)
        return qml.probs([0, 1])

    found = ideal_distribution(compiled(loaded(qml.to_openqasm(copy)(), tmp_path)))
    assert found == pytest.approx({0b000: copy()[0], 0b111: copy()[3]})
