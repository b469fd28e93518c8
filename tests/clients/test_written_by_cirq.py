"""Files from Cirq's `to_qasm` do what Cirq says."""

import pytest

from tests.clients.written import loaded, played_unitary
from tests.compiler.ideal import compiled, ideal_distribution

cirq = pytest.importorskip("cirq")

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("version", ["2.0", "3.0"])]


def every_gate():
    powers = "X Y Z H CX CY CZ SWAP ISWAP XX YY ZZ CCX CCZ".split()  # noqa: SIM905
    yield from (getattr(cirq, name) ** power for name in powers for power in (1, 0.5, -0.5, 0.25, -0.25, 0.3))
    yield from (make(0.7) for make in (cirq.rx, cirq.ry, cirq.rz, cirq.ms, cirq.givens, cirq.cphase))
    yield from (gate.controlled() for gate in (cirq.H, cirq.Y, cirq.S, cirq.rx(0.7)))
    yield from (cirq.I, cirq.IdentityGate(2), cirq.CSWAP, cirq.QuantumFourierTransformGate(3))
    yield from (cirq.PhasedXPowGate(phase_exponent=0.2, exponent=power) for power in (0.5, -0.5, 0.3))
    yield cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.2, axis_phase_exponent=0.3)
    yield from (cirq.FSimGate(0.3, 0.4), cirq.PhasedFSimGate(0.1, 0.2, 0.3, 0.4, 0.5))
    yield from (cirq.PhasedISwapPowGate(), cirq.DiagonalGate([0.1, 0.2, 0.4, 0.8]))
    yield from (cirq.MatrixGate(cirq.testing.random_unitary(size, random_state=1)) for size in (2, 4))


def test_every_gate_has_cirqs_unitary(version, tmp_path):
    for gate in every_gate():
        circuit = cirq.Circuit(gate.on(*cirq.LineQubit.range(cirq.num_qubits(gate))[::-1]))
        found = played_unitary(loaded(circuit.to_qasm(version=version), tmp_path))
        # Cirq writes no global phase, and ten digits.
        assert cirq.allclose_up_to_global_phase(found, circuit.unitary(), rtol=0, atol=1e-7), gate


def test_measurements_resets_and_conditions(version, tmp_path):
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(
        cirq.measure(a, key="first", invert_mask=(True,)),
        cirq.X(b).with_classical_controls("first"),
        cirq.X(a),
        cirq.reset(a),
        cirq.measure(a, b, key="last"),
    )
    result = cirq.Simulator(seed=1).run(circuit).measurements
    bits = sum(int(bit) << place for place, bit in enumerate([*result["first"][0], *result["last"][0]]))
    found = ideal_distribution(compiled(loaded(circuit.to_qasm(version=version), tmp_path)))
    assert found == {bits: pytest.approx(1)}
