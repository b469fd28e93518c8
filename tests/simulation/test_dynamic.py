"""Measurement in mid-circuit, reset and control flow, by every way of simulating them."""

import math

import pytest
from qiskit import QuantumCircuit

from kpo_backend.errors import ResourceError
from kpo_backend.model.device import Device
from tests.simulation.support import HALF, K, compiled, frequencies, lossy, run, sampled, worst_difference

SHOTS = 1500


WAYS = {
    **{name: {"representation": name} for name in ("statevector", "density_matrix", "trajectories")},
    "sectors": {"max_sectors": 8},
    "channel": {"method": "channel"},
}


@pytest.fixture(params=WAYS)
def check(request):
    """Asserts a circuit's distribution, up to gate error and, where shots are followed, to their noise."""

    def check(circuit, expected, device=None):
        outcome = run(circuit, device, shots=SHOTS, levels=6, **WAYS[request.param])
        found = frequencies(outcome)
        assert sum(found.values()) == pytest.approx(1, abs=1e-9)
        assert worst_difference(found, expected) < 5e-3 + 3.5 * (outcome.standard_error or 0)
        assert worst_difference(sampled(outcome), expected) < 0.05

    return check


def test_a_branch_follows_the_measured_bit(check):
    circuit = QuantumCircuit(2, 2)
    circuit.rx(HALF, 1)
    circuit.measure(1, 1)
    with circuit.if_test((1, 1)):
        circuit.x(0)
    circuit.measure(0, 0)
    check(circuit, {0b00: 0.5, 0b11: 0.5})


def test_a_measurement_collapses(check):
    circuit = QuantumCircuit(1, 3)
    circuit.rx(HALF, 0)
    circuit.measure(0, 0)
    circuit.measure(0, 1)
    circuit.rx(HALF, 0)
    circuit.measure(0, 2)
    check(circuit, dict.fromkeys([0b000, 0b011, 0b100, 0b111], 0.25))


def test_a_flip_in_one_branch_negates_later_pulses_there_only(check):
    circuit = QuantumCircuit(2, 2)
    circuit.rx(HALF, [0, 1])
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.rz(1.0, 1)
    circuit.rx(HALF, 1)
    circuit.measure(1, 1)
    same, other = math.cos(0.5) ** 2 / 2, math.sin(0.5) ** 2 / 2
    check(circuit, {0b10: same, 0b00: other, 0b01: same, 0b11: other})


def test_reset_clears_the_frame_and_leaves_its_partner_mixed(check):
    circuit = QuantumCircuit(2, 2)
    circuit.rx(HALF, [0, 1])
    circuit.rzz(HALF, 0, 1)
    circuit.x(0)
    circuit.reset(0)
    circuit.rz(HALF, 1)
    circuit.rx(HALF, 1)
    circuit.measure([0, 1], [0, 1])
    check(circuit, {0b00: 0.5, 0b10: 0.5})


def test_a_while_loop_repeats_until_success(check):
    circuit = QuantumCircuit(2, 2)
    with circuit.while_loop((0, 0)):
        circuit.x(1)
        circuit.reset(0)
        circuit.rx(HALF, 0)
        circuit.measure(0, 0)
    circuit.measure(1, 1)
    check(circuit, {0b11: 2 / 3, 0b01: 1 / 3})


def test_break_and_continue(check):
    circuit = QuantumCircuit(2, 2)
    with circuit.for_loop(range(3)):
        circuit.rx(HALF, 0)
        circuit.measure(0, 0)
        with circuit.if_test((0, 0)):
            circuit.continue_loop()
        circuit.x(1)
        circuit.break_loop()
    circuit.measure(1, 1)
    check(circuit, {0b11: 7 / 8, 0b00: 1 / 8})


def test_a_misread_bit_steers_the_branch_and_the_frame_decides_the_error(check):
    circuit = QuantumCircuit(2, 2)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.measure(1, 1)
    check(
        circuit, {0b00: 0.49, 0b10: 0.21, 0b11: 0.21, 0b01: 0.09}, Device.uniform(2, readout_error=(0.3, 0.0))
    )


def test_other_qubits_decay_while_one_is_read_and_reset(check):
    circuit = QuantumCircuit(2, 2)
    circuit.rx(HALF, 1)
    circuit.barrier()
    circuit.measure(0, 0)
    circuit.reset(0)
    with circuit.if_test((0, 0)):
        circuit.rx(-HALF, 1)
    circuit.measure(1, 1)
    flipped = (1 - math.exp(-8e-4 * 1000)) / 2
    device = lossy(2, 1e-4, readout_duration=600 / K, reset_duration=400 / K)
    check(circuit, {0b00: 1 - flipped, 0b10: flipped}, device)


@pytest.mark.parametrize("method", ["fock", "channel"])
def test_a_loop_may_use_its_cap_but_not_pass_it(method):
    circuit = QuantumCircuit(2, 2)
    with circuit.while_loop((1, 0)):
        circuit.x(0)
        circuit.measure(0, 0)
        with circuit.if_test((0, 0)):
            circuit.x(1)
        circuit.measure(1, 1)
    assert set(run(compiled(circuit, max_iterations=2), method=method, shots=8).samples) == {0b10}
    with pytest.raises(ResourceError, match="has not ended after 1 iterations"):
        run(compiled(circuit, max_iterations=1), method=method)


@pytest.mark.parametrize("method", ["fock", "channel"])
def test_control_flow_with_nothing_driven_or_measured_still_runs(method):
    branch, endless = QuantumCircuit(2, 1), QuantumCircuit(2, 1)
    with branch.if_test((0, 0)):
        branch.x(1)
    assert run(branch, method=method, shots=3).samples == [0, 0, 0]
    with endless.while_loop((0, 0)):
        endless.x(1)
    with pytest.raises(ResourceError, match="has not ended"):
        run(compiled(endless, max_iterations=5), method=method)


def test_few_outcomes_are_followed_exactly_and_many_by_shots():
    def repeated(count):
        circuit = QuantumCircuit(1, count)
        for clbit in range(count):
            circuit.rx(HALF, 0)
            circuit.measure(0, clbit)
        return run(circuit, shots=20, levels=6)

    few, many = repeated(4), repeated(30)
    assert few.probabilities == pytest.approx(dict.fromkeys(range(16), 1 / 16), abs=2e-3)
    assert (many.probabilities, len(set(many.samples))) == (None, 20)
    assert many.standard_error > 0
