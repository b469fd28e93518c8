"""`simulate` and `resolve` follow the shot that was named, to the end of the circuit."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli

from kpo_backend import Device, KPOBackend, KPOError, Pulse, Schedule, export, read_pulse
from tests.provider.support import BACKEND, QUICK


def test_a_flip_during_the_last_readout_is_in_the_circuits_frame():
    backend = KPOBackend(Device.uniform(2, readout_duration=1e-7), **QUICK)
    circuit = QuantumCircuit(2, 1)
    circuit.x(1)
    circuit.rx(1.0, 0)
    circuit.measure(0, 0)
    circuit.x(0)
    vectors = backend.simulate(circuit, times=3).logical_bloch_vector
    assert [vectors[q][-1, 2] for q in (0, 1)] == pytest.approx([-math.cos(1), -1], abs=0.01)


def test_a_qubit_decays_through_a_readout_that_a_flip_has_to_wait_for():
    backend = KPOBackend(Device.uniform(2, readout_duration=1e-6, t1=16e-6), **QUICK)
    circuit = QuantumCircuit(2, 1)
    circuit.h(1)
    circuit.barrier()
    circuit.measure(0, 0)
    circuit.barrier()
    circuit.x(1)
    state = backend.simulate(circuit, times=3).final_state
    assert state.expectation_value(Pauli("XI")).real == pytest.approx(math.exp(-0.5), abs=0.015)


def test_an_outcome_is_followed_though_only_a_measurement_comes_after_it():
    circuit = QuantumCircuit(2, 2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    circuit.x(0)
    circuit.measure(0, 1)
    for outcomes in ([1, 0], "01"):
        state = BACKEND.simulate(circuit, outcomes=outcomes, times=2).final_state
        assert state.probabilities() == pytest.approx([0, 0, 1, 0], abs=0.01)


@pytest.mark.parametrize("first", [0, 1])
def test_a_list_of_outcomes_is_in_the_circuits_order(first, tmp_path):
    circuit = QuantumCircuit(3, 2)
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    circuit.h(1)
    with circuit.if_test((0, 1)):
        circuit.x(2)
    BACKEND.compile(circuit).save(tmp_path / "schedule.json")
    schedule, outcomes = Schedule.load(tmp_path / "schedule.json"), [first, 1 - first]
    shot = schedule.resolve(outcomes)
    assert [each.clbit for each in shot.measurements] == [1, 0]
    assert (2 in shot.final_flips) == first
    vectors = BACKEND.simulate(schedule, outcomes=outcomes, times=2).logical_bloch_vector
    sign = 1 - 2 * first
    assert (vectors[0][-1, 2], vectors[1][-1, 0], vectors[2][-1, 2]) == pytest.approx(
        (sign, -sign, sign), abs=0.02
    )


def test_a_pulse_of_ones_own_is_not_turned_round_in_silence(tmp_path):
    pulse = Pulse.from_samples({"drive[0]": np.full(8, 0.1), "squeeze[0,1]": np.full(8, 0.1)}, kt=1.0)
    path, device = tmp_path / "own.csv", BACKEND.device
    path.write_text('drive[0] I (MHz),"exchange[0,1] Q (MHz)"\n' + "1.5,0.5\n" * 40)
    for turned in (
        lambda: BACKEND.simulate(pulse, qubits=[1, 0]),
        lambda: export(pulse, tmp_path / "own.npz", device=device, qubits=[1, 0]),
        lambda: read_pulse(path, device, sample_rate_hz=2e9, qubits=[1, 0]),
    ):
        with pytest.raises(KPOError, match="ascending order"):
            turned()
