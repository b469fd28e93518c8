import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator, Pauli, Statevector, average_gate_fidelity
from qiskit_aer import AerSimulator

from kpo_backend import KPOBackend
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.provider import channels
from kpo_backend.simulation.qubit_channels import IDENTITY, QubitChannel
from kpo_backend.simulation.run import RunOptions, check_runnable
from tests.simulation.support import (
    HALF,
    LIBRARIES,
    K,
    compiled,
    lossy,
    random_circuit,
    run,
    sampled,
    worst_difference,
)

pytestmark = pytest.mark.filterwarnings("ignore::kpo_backend.ApproximationWarning")


@pytest.mark.parametrize(("width", "kappa"), [(1, 0), (2, 0), (4, 0), (2, 3e-3)])
def test_channel_is_as_close_to_fock_as_the_leakage_explains(width, kappa):
    device = lossy(width, kappa, thermal_population=0.02) if kappa else Device.uniform(width)
    schedule = compiled(random_circuit(width, 12, width), device)
    fock, reduced = run(schedule, method="fock", levels=10), run(schedule, method="channel")
    assert reduced.method == "channel"
    assert sum(reduced.probabilities.values()) == pytest.approx(1, abs=1e-9)
    assert worst_difference(fock.probabilities, reduced.probabilities) < max(fock.leakage, reduced.leakage)
    assert 0.3 < reduced.leakage / fock.leakage < 3


@pytest.mark.parametrize(("width", "representation"), [(13, "sectors"), (40, "matrix_product_state")])
def test_shots_through_the_channels_are_those_of_aers_density_matrix(width, representation):
    """Weak gates join idle qubits to the first three, so that only shots reach them all."""

    def schedule(count):
        circuit = QuantumCircuit(count, 3)
        circuit.rx(HALF, [0, 2])
        circuit.x(1)
        circuit.rzz(1.0, 0, 1)
        circuit.rzz(-0.4, 1, 2)
        circuit.delay(8 / K, 2, "s")
        circuit.rx(HALF, [0, 2])
        circuit.measure(range(3), range(3))
        for qubit in range(3, count):
            circuit.rzz(1e-3, qubit, 1 if qubit == 3 else qubit - 1)
        return compiled(circuit, lossy(count, 1e-2, readout_error=(0.02, 0.15)), scheduling="asap")

    narrow = schedule(3)
    exact = run(narrow, method="channel", levels=4).probabilities
    assert worst_difference(aer_frequencies(channels.noisy_circuit(narrow, narrow.device)), exact) < 0.02
    outcome = run(schedule(width), method="channel", levels=4, shots=600)
    assert (outcome.details["representation"], outcome.probabilities) == (representation, None)
    assert worst_difference(sampled(outcome), exact) < 3.5 * outcome.standard_error


def test_twirling_finds_the_pauli_that_follows_the_gate():
    gate = QubitChannel.of_gate(Operator(RZZGate(0.7)).data)
    error = QubitChannel.of_gate(Pauli("X").to_matrix()).beside(IDENTITY)
    assert QubitChannel(gate.then(error).superoperator, gate.ideal).pauli_errors()["XI"] == pytest.approx(1)


def test_a_wide_and_deeply_entangled_circuit_is_refused_with_its_size():
    schedule = compiled(random_circuit(40, 1500, 0))
    with pytest.raises(ResourceError, match=r"40 interacting .* GB"):
        check_runnable(schedule, schedule.device, RunOptions(method="channel"))


def test_a_tolerance_binds_the_channels_too():
    assert run(random_circuit(1, 9, 0), method="channel", tolerance=1e-7).truncation_error <= 1e-7
    with pytest.raises(ResourceError, match="out of reach"):
        run(random_circuit(1, 9, 0), method="channel", tolerance=1e-7, levels=4)


def test_kraus_objects_keep_the_trace_and_qiskits_order():
    device = Device((Oscillator(t1=100 / K), Oscillator()), [(0, 1)])
    pulse = LIBRARIES["sta"].reference("rzz", device.system((0, 1)))
    clean, noisy = channels.kraus(pulse), channels.kraus(pulse, device.noise((0, 1)))
    assert clean.is_cptp() and noisy.is_cptp()
    assert 0 < 1 - average_gate_fidelity(clean, Operator(RZZGate(HALF))) <= pulse.infidelity
    after = Statevector.from_label("++").to_operator()
    error = noisy.dot(Operator(RZZGate(-HALF)))
    state = sum(each @ after.data @ each.conj().T for each in error.data)
    lossy_x, clean_x = (np.trace(Pauli(label).to_matrix() @ state).real for label in ("IX", "XI"))
    assert 1 - lossy_x > 5 * (1 - clean_x)


def test_the_idle_channel_is_a_phase_flip():
    waiting = channels.idle_kraus(Oscillator(t1=1e3 / K), 50 / K)
    assert 1 - average_gate_fidelity(waiting) == pytest.approx((1 - math.exp(-0.4)) / 3, rel=1e-4)
    with pytest.raises(KPOError, match="seconds"):
        channels.idle_kraus(Oscillator(), -1)


def aer_frequencies(circuit, **options):
    counts = AerSimulator(seed_simulator=0, **options).run(circuit, shots=8000).result().get_counts()
    return {int(key, 2): count / 8000 for key, count in counts.items()}


def test_users_get_the_same_noise_in_their_own_aer():
    circuit = QuantumCircuit(2)
    circuit.rx(HALF, [0, 1])
    for _ in range(4):
        circuit.rzz(HALF, 1, 0)
    circuit.rx(HALF, [0, 1])
    circuit.measure_all()
    device = Device((Oscillator(t1=30 / K), Oscillator(readout_error=(0.0, 0.05))), [(0, 1)])
    schedule = compiled(circuit, device)
    expected = run(schedule, method="channel").probabilities
    assert expected[0b10] > 0.1
    exported = channels.noisy_circuit(schedule, device)
    assert worst_difference(aer_frequencies(exported), expected) < 0.02
    assert "kraus" in str(exported.draw()).lower()
    model = KPOBackend(device).noise_model()
    assert worst_difference(aer_frequencies(circuit, noise_model=model), expected) < 0.02
