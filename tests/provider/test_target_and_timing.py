"""What Qiskit's transpiler and its scheduling passes make of the Target."""

import math
import pickle
from copy import deepcopy

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XGate, YGate
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling
from qiskit_aer import AerSimulator

from kpo_backend import Device, KPOBackend, Oscillator, noisy_infidelity
from tests.compiler.ideal import assert_plays
from tests.provider.support import BACKEND, LOSSY, ghz, probabilities


@pytest.mark.parametrize(
    ("pulses", "noise"),
    [
        ("sta", {"t1": 20e-6}),
        pytest.param("sta", {"t1": 2e-6, "thermal_population": 0.1}, marks=pytest.mark.slow),
        pytest.param("assisted", {"t1": 50e-6, "white_dephasing_hz": 2e3}, marks=pytest.mark.slow),
    ],
)
def test_errors_agree_with_the_master_equation(pulses, noise):
    device = Device((Oscillator(**noise), Oscillator(t1=1e-3)), ((0, 1),))
    backend = KPOBackend(device, pulses=pulses)
    for gate, qubits in (("rz", (0,)), ("rx", (0,)), ("rx", (1,)), ("rzz", (1, 0))):
        rates = device.noise(qubits)
        pulse = backend.library.reference(gate, device.system(qubits), rates)
        exact = noisy_infidelity(pulse, rates, average="haar")
        assert backend.target[gate][qubits].error == pytest.approx(exact, rel=0.02, abs=0)


def test_loss_adds_to_rz_what_a_cats_phase_flips_do():
    rz = KPOBackend(Device.uniform(1, t1=20e-6)).target["rz"][0,]
    added = rz.error - BACKEND.target["rz"][0,].error
    assert added == pytest.approx(2 / 3 * 4 * rz.duration / 20e-6, rel=0.03)


def test_errors_stay_probabilities_under_strong_noise():
    assert 0.3 < KPOBackend(Device.uniform(1, t1=30e-9)).target["rx"][0,].error <= 0.5


@pytest.mark.parametrize("level", [2, 3])
def test_transpile_avoids_short_lived_qubits(level):
    oscillators = tuple(Oscillator(t1=t1) for t1 in (1e-6, 1e-6, 1e-3, 1e-3))
    backend = KPOBackend(Device(oscillators, ((0, 1), (1, 2), (2, 3))), levels=6)
    placed = transpile(ghz(), backend, optimization_level=level, seed_transpiler=1)
    assert set(placed.layout.final_index_layout()) == {2, 3}
    chances = probabilities(backend, placed)
    assert chances["00"] + chances["11"] > 0.99


def test_y_is_played_as_written():
    circuit = QuantumCircuit(1)
    circuit.y([0, 0, 0])
    schedule = BACKEND.compile(circuit, transpile=False)
    assert schedule.summary().pulses == 3
    assert schedule.duration == pytest.approx(3 * BACKEND.target["y"][0,].duration, rel=1e-3)
    assert_plays(schedule, circuit)


def test_xy4_fills_a_wait_without_changing_its_length_or_the_state():
    ramsey = QuantumCircuit(1, 1)
    ramsey.rx(math.pi / 2, 0)
    ramsey.delay(200, 0, "ns")
    ramsey.rx(-math.pi / 2, 0)
    ramsey.measure(0, 0)
    plain, target = transpile(ramsey, BACKEND, optimization_level=0), BACKEND.target
    padding = PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), YGate()] * 2)
    padded = PassManager([ALAPScheduleAnalysis(target=target), padding]).run(plain)
    assert padded.count_ops()["y"] == 2
    before, after = BACKEND.compile(plain), BACKEND.compile(padded)
    assert after.summary().pulses == before.summary().pulses + 2
    assert after.duration == pytest.approx(before.duration, rel=1e-4)
    assert probabilities(BACKEND, padded)["0"] > 0.99


def test_folds_survive_when_the_transpiled_circuit_is_folded():
    once = transpile(ghz().remove_final_measurements(inplace=False), LOSSY, seed_transpiler=1)
    runs = [once, once.compose(once.inverse()).compose(once)]
    pulses = [LOSSY.compile(each, transpile=False).summary().pulses for each in runs]
    assert pulses[1] == 3 * pulses[0] > 0


def test_a_client_takes_the_backend_for_aer_and_its_copies_play_pulses():
    backend = KPOBackend(LOSSY.device, levels=6)
    assert isinstance(backend, AerSimulator) and backend.for_runtime() is backend
    for twin in (deepcopy(backend), pickle.loads(pickle.dumps(backend))):
        twin.set_options(shots=7)
        assert sum(twin.run(ghz()).result().get_counts().values()) == 7
        assert probabilities(twin, ghz()) == probabilities(backend, ghz())
    assert backend.options.shots == 1024


def test_the_configuration_describes_the_device():
    configuration = KPOBackend(Device.uniform(3, coupling="line")).configuration()
    assert (configuration.n_qubits, configuration.simulator) == (3, True)
    assert configuration.coupling_map == [[0, 1], [1, 0], [1, 2], [2, 1]]
