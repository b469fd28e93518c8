import math

import numpy as np
import pytest
from hypothesis import given, settings
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RXGate, RZGate, RZZGate
from qiskit.quantum_info import DensityMatrix, Pauli, Statevector, average_gate_fidelity, state_fidelity
from qiskit_aer import AerSimulator

from kpo_backend import Device, KPOBackend, KPOError, Oscillator
from tests.provider.support import (
    BACKEND,
    LINE,
    LOSSY,
    circuits,
    frequencies,
    ghz,
    measured,
    probabilities,
    tilted,
)


@settings(max_examples=5)
@given(circuits(most_gates=3))
def test_simulate_keeps_qubit_order_and_every_phase(circuit):
    start = tilted(QuantumCircuit(3))
    state = LINE.simulate(measured(circuit), initial_state=start, times=2).final_state
    assert abs(Statevector(start.compose(circuit)).inner(state) - 1) < 0.05


@pytest.mark.parametrize("erase", [lambda each: each.reset(0), lambda each: each.initialize("+", 0)])
def test_a_circuit_that_prepares_a_mixture_is_no_initial_state(erase):
    start = QuantumCircuit(2)
    erase(start)
    start.h(0)
    start.cx(0, 1)
    state = BACKEND.simulate(QuantumCircuit(2), initial_state=start, times=2).final_state
    assert state.equiv(Statevector(start))
    erase(start)
    with pytest.raises(KPOError, match="resets a qubit that may be entangled"):
        BACKEND.simulate(QuantumCircuit(2), initial_state=start)


def test_simulate_gives_a_density_matrix_under_noise_and_does_not_renormalise():
    state = LOSSY.simulate(ghz(), initial_state=DensityMatrix.from_label("00"), times=2).final_state
    assert isinstance(state, DensityMatrix)
    assert 0.99 < state.trace().real < 0.9999
    assert 0.9 < state_fidelity(state, Statevector([1, 0, 0, 1]) / 2**0.5, validate=False) < 0.99
    with pytest.raises(KPOError, match="pure state"):
        LOSSY.simulate(ghz(), initial_state=DensityMatrix(np.eye(4) / 4))
    with pytest.raises(KPOError, match="unknown option 'shots'"):
        LOSSY.simulate(ghz(), shots=5)


@pytest.mark.parametrize(
    "gate", [RZGate(-2.0), RXGate(-1.0), RXGate(math.pi), RZGate(0), RZZGate(-2.5)], ids=str
)
def test_kraus_is_the_gate_at_any_angle(gate):
    channel = BACKEND.kraus(gate.name, range(gate.num_qubits), gate.params[0])
    assert channel.is_cptp(atol=1e-6)
    assert average_gate_fidelity(channel, gate) > 0.995


def test_kraus_puts_each_oscillators_noise_on_its_own_qubit():
    backend = KPOBackend(Device((Oscillator(), Oscillator(t1=0.5e-6)), [(0, 1)]))
    for qubits, lossy, clean in (((0, 1), "XI", "IX"), ((1, 0), "IX", "XI")):
        state = (
            DensityMatrix.from_label("++").evolve(backend.kraus("rzz", qubits)).evolve(RZZGate(-math.pi / 2))
        )
        assert state.expectation_value(Pauli(lossy)).real < 0.97
        assert state.expectation_value(Pauli(clean)).real > 0.99
    waited = DensityMatrix.from_label("+").evolve(backend.idle_kraus(1, 50e-9))
    assert waited.expectation_value(Pauli("X")).real == pytest.approx(math.exp(-2 * 4 * 0.1), rel=1e-3)


def test_aer_with_our_noise_gives_our_results():
    ours = probabilities(LOSSY, ghz())
    native = transpile(ghz(), LOSSY, seed_transpiler=0)
    for job in (
        AerSimulator(noise_model=LOSSY.noise_model()).run(native, shots=20000, seed_simulator=0),
        AerSimulator().run(LOSSY.noisy_circuit(ghz()), shots=20000, seed_simulator=0),
    ):
        found = frequencies(job.result().get_counts())
        assert found["01"] + found["10"] == pytest.approx(ours["01"] + ours["10"], rel=0.15)


def test_an_option_of_simulate_given_as_none_keeps_its_default():
    assert BACKEND.simulate(ghz(), times=2, levels=None, solver=None).levels == BACKEND.options.levels


def test_qubits_may_be_an_array():
    assert BACKEND.kraus("rzz", np.array([1, 0])) == BACKEND.kraus("rzz", (1, 0))
    assert len(BACKEND.qubit_properties(np.arange(3))) == 3


def test_an_unknown_option_is_refused_beside_a_schedule_too():
    with pytest.raises(KPOError, match="unknown option 'shots'"):
        BACKEND.noisy_circuit(BACKEND.compile(ghz()), shots=5)


def test_a_measured_circuit_has_one_timeline_and_its_own_bloch_vector():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.measure_all()
    schedule = BACKEND.compile(circuit)
    assert schedule.summary().pulses == 1
    for evolution in map(BACKEND.simulate, (circuit, schedule)):
        assert evolution.schedule == schedule
        assert evolution.logical_bloch_vector[0][-1] == pytest.approx([1, 0, 0], abs=0.01)
        assert evolution.logical_bloch_vector[0][0] == pytest.approx([0, 0, 1], abs=0.01)


@settings(max_examples=12)
@given(circuits())
def test_dropped_phases_are_put_back_into_the_state(circuit):
    evolution = LINE.simulate(measured(circuit), times=2)
    ideal = Statevector(circuit)
    assert evolution.final_state.inner(ideal) == pytest.approx(1, abs=0.03)
    for qubit, oscillator in enumerate(evolution.schedule.final_layout):
        expected = [ideal.expectation_value(Pauli(axis), [qubit]).real for axis in "XYZ"]
        assert evolution.logical_bloch_vector[oscillator][-1] == pytest.approx(expected, abs=0.05)


def test_another_start_keeps_the_phases_or_is_refused():
    circuit = QuantumCircuit(1)
    circuit.s(0)
    evolution = BACKEND.simulate(measured(circuit), initial_state="+", times=2)
    assert evolution.bloch_vector[0][-1] == pytest.approx([0, 1, 0], abs=0.01)
    with pytest.raises(KPOError, match="keep_phases=True"):
        BACKEND.simulate(BACKEND.compile(measured(circuit)), initial_state="+")


def test_a_start_that_qiskit_synthesizes_wrongly_is_right():
    amplitudes = np.array([0, 0, 1e-7, 1, 1, 1e-7, 0, 0]) / math.sqrt(2)
    start = QuantumCircuit(3)
    start.prepare_state(amplitudes)
    final = BACKEND.simulate(QuantumCircuit(3), initial_state=start, times=2).final_state
    assert abs(final.inner(Statevector(amplitudes))) == pytest.approx(1)
