import numpy as np
import pytest
from hypothesis import given, settings
from qiskit import QuantumCircuit

from kpo_backend.simulation.run import ideal_outcomes
from tests.compiler.ideal import compiled
from tests.compiler.strategies import circuits, couplings
from tests.compiler.test_equivalence import circuit_distribution


@settings(max_examples=40)
@given(circuits(collapsing=True), couplings)
def test_they_are_those_of_the_circuit(circuit, coupling):
    circuit.measure(range(1, circuit.num_qubits), range(1, circuit.num_qubits))
    circuit.x(1)
    ideal, expected = ideal_outcomes(compiled(circuit, coupling)), circuit_distribution(circuit)
    assert ideal.shots is None
    np.testing.assert_allclose(
        [ideal.probability(bits) for bits in range(len(expected))], expected, atol=1e-7
    )
    assert expected[ideal.likeliest(1)[0]] == pytest.approx(expected.max())
    assert ideal.distance({0: 1.0}) == pytest.approx(1 - expected[0], abs=1e-7)


def repeat_until_success():
    circuit = QuantumCircuit(2, 2)
    with circuit.while_loop((0, 0)):
        circuit.x(1)
        circuit.reset(0)
        circuit.h(0)
        circuit.measure(0, 0)
    circuit.measure(1, 1)
    return circuit


def test_a_loop_is_summed_over_its_iterations():
    ideal = ideal_outcomes(compiled(repeat_until_success()))
    assert ideal.shots is None
    assert (ideal.probability(0b11), ideal.probability(0b01)) == pytest.approx((2 / 3, 1 / 3))


def test_outcomes_too_many_to_list_are_sampled():
    circuit = QuantumCircuit(24)
    circuit.h(range(23))
    circuit.cz(range(22), range(1, 23))
    circuit.x(23)
    circuit.cz(22, 23)
    circuit.h(0)
    circuit.measure_all()
    ideal = ideal_outcomes(compiled(circuit, "line"), shots=400)
    seen = ideal.likeliest(400)
    assert ideal.shots == 400
    assert sum(map(ideal.probability, seen)) == pytest.approx(1)
    # XZ on the first two qubits of a cluster state is 1.
    assert all(bits >> 23 == 1 and bits & 3 in (0, 3) for bits in seen)
    assert np.mean([bits & 1 for bits in seen]) == pytest.approx(0.5, abs=0.1)


def test_independent_qubits_are_exact_at_any_width():
    circuit = QuantumCircuit(70)
    circuit.h(range(69))
    circuit.measure_all()
    ideal = ideal_outcomes(compiled(circuit))
    assert ideal.probability(5) == pytest.approx(2.0**-69, rel=1e-9, abs=0)
    assert ideal.probability(1 << 69) == 0
