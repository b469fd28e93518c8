import math

import numpy as np
import pytest
from kpo_backend.simulation.channel import method as channel
from kpo_backend.simulation.channel.qubit_channels import IDENTITY, QubitChannel
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator, Pauli, Statevector, average_gate_fidelity
from qiskit_aer import AerSimulator

from kpo_backend import KPOBackend
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.provider import channels
from kpo_backend.simulation.run import RunOptions, check_runnable
from tests.simulation.support import (
    HALF,
    LIBRARIES,
    K,
    compiled,
    ghz,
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
    assert (reduced.method, reduced.details["twirled"]) == ("channel", False)
    assert sum(reduced.probabilities.values()) == pytest.approx(1, abs=1e-9)
    assert worst_difference(fock.probabilities, reduced.probabilities) < max(fock.leakage, reduced.leakage)
    assert 0.3 < reduced.leakage / fock.leakage < 3


@pytest.mark.parametrize("method", ["statevector", "matrix_product_state"])
@pytest.mark.parametrize("twirled", [False, True])
def test_every_simulator_samples_the_same_distribution(monkeypatch, method, twirled):
    circuit = QuantumCircuit(3)
    circuit.rx(HALF, [0, 2])
    circuit.x(1)
    circuit.rzz(1.0, 0, 1)
    circuit.rzz(-0.4, 1, 2)
    circuit.delay(8 / K, 2, "s")
    circuit.rx(HALF, [0, 2])
    circuit.measure_all()
    schedule = compiled(circuit, lossy(3, 1e-2, readout_error=(0.02, 0.15)), scheduling="asap")
    exact = run(schedule, method="channel", levels=4)
    monkeypatch.setattr(channel, "choose_simulator", lambda *_: channel.Simulator(method, twirled, 9.0, 0))
    outcome = run(schedule, method="channel", levels=4, shots=3000)
    assert (outcome.details["representation"], outcome.details["twirled"]) == (method, twirled)
    assert worst_difference(sampled(outcome), exact.probabilities) < 3.5 * outcome.standard_error


def test_twirling_finds_the_pauli_that_follows_the_gate():
    gate = QubitChannel.of_gate(Operator(RZZGate(0.7)).data)
    error = QubitChannel.of_gate(Pauli("X").to_matrix()).beside(IDENTITY)
    assert QubitChannel(gate.then(error).superoperator, gate.ideal).pauli_errors()["XI"] == pytest.approx(1)


def test_a_wide_run_says_that_it_twirls():
    outcome = run(ghz(40), Device.uniform(40, coupling="line"), shots=300, method="channel")
    assert (outcome.method, outcome.details["twirled"]) == ("channel", True)
    assert outcome.details["representation"] == "matrix_product_state"
    found = sampled(outcome)
    assert min(found[0], found[2**40 - 1]) > 0.38
    assert 0 < outcome.leakage < 0.1
    assert run(ghz(40), Device.uniform(40, coupling="line"), shots=300, method="channel") == outcome


def test_a_wide_and_deeply_entangled_circuit_is_refused_with_its_size():
    schedule = compiled(random_circuit(40, 1500, 0))
    with pytest.raises(ResourceError, match=r"40 qubits .* GB"):
        check_runnable(schedule, schedule.device, RunOptions())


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
