"""The backend's noise in the user's own Aer is that of the pulses, or it is refused."""

import math

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from kpo_backend import ApproximationWarning, Device, KPOBackend, KPOError
from tests.provider.support import LOSSY, distance, frequencies, ghz, measured, probabilities

HALF = math.pi / 2


def aer(backend):
    return AerSimulator(noise_model=backend.noise_model(), method="density_matrix", seed_simulator=1)


def chance_of_one(backend, circuit, qubit=0):
    saved = circuit.copy()
    saved.save_probabilities([qubit])
    return aer(backend).run(saved).result().data(0)["probabilities"][1]


def test_a_delay_dephases():
    backend, circuit = KPOBackend(Device.uniform(1, t1=16e-6)), QuantumCircuit(1)
    circuit.h(0)
    circuit.delay(2, unit="us")
    circuit.h(0)
    assert chance_of_one(backend, transpile(circuit, backend)) == pytest.approx(0.318, abs=0.004)


def test_y_has_the_error_of_its_pulse():
    circuit = QuantumCircuit(1)
    circuit.rx(HALF, 0)
    circuit.y([0] * 20)
    circuit.rx(-HALF, 0)
    assert chance_of_one(KPOBackend(Device.uniform(1, t1=5e-6)), circuit) == pytest.approx(0.12, abs=0.015)


def test_a_long_train_of_leaks_is_flagged_as_in_the_channel_method():
    circuit = QuantumCircuit(1)
    circuit.rz(math.pi, [0] * 100)
    with pytest.warns(ApproximationWarning, match="forgets leakage"):
        chance_of_one(KPOBackend(Device.uniform(1, t1=16e-6)), circuit)


def test_a_qubit_dephases_while_it_waits_for_another():
    circuit = QuantumCircuit(2)
    circuit.rx(HALF, 0)
    circuit.barrier()
    circuit.rz(0.01, [1] * 50)
    circuit.barrier()
    circuit.rx(-HALF, 0)
    seconds = LOSSY.compile(circuit).summary().idle_times[0]
    assert chance_of_one(LOSSY, circuit) == pytest.approx((1 - math.exp(-8 * seconds / 10e-6)) / 2, abs=0.01)
    assert seconds > 3e-7


def test_an_uneven_readout_error_follows_the_frame():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    backend = KPOBackend(Device.uniform(1, readout_error=(0.01, 0.1)))
    counts = aer(backend).run(measured(circuit), shots=20_000).result().get_counts()
    assert counts["0"] / 20_000 == pytest.approx(0.01, abs=0.003)


def test_a_batch_on_a_wide_device_keeps_its_names_and_registers():
    backend = KPOBackend(Device.uniform(40, t1=10e-6, readout_error=0.02, coupling="line"), levels=6)
    native = transpile(ghz(), backend, initial_layout=[31, 30])
    result = aer(backend).run([native, measured(QuantumCircuit(1))], shots=4000).result()
    assert distance(frequencies(result.get_counts("ghz")), probabilities(backend, native)) < 0.02
    assert result.get_counts(1)["1"] == pytest.approx(80, abs=30)


def test_what_the_model_cannot_follow_is_refused():
    branching, unbound, theta = QuantumCircuit(1, 1), QuantumCircuit(1), Parameter("θ")
    branching.measure(0, 0)
    with branching.if_test((0, 1)):
        branching.x(0)
    unbound.rx(theta, 0)
    for circuit, binds, cause in (
        (ghz(), None, "'h' is not native"),
        (branching, None, "control flow"),
        (unbound, [{theta: [1.0]}], "unbound parameters"),
    ):
        with pytest.raises(KPOError, match=cause):
            aer(LOSSY).run(circuit, parameter_binds=binds).result()


def test_the_model_is_no_table_to_read_or_add_to():
    model = LOSSY.noise_model()
    with pytest.raises(KPOError, match="only in an AerSimulator"):
        model.to_dict()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "rz")
    with pytest.raises(KPOError, match="would be lost"):
        AerSimulator(noise_model=model).run(measured(QuantumCircuit(1))).result()


@pytest.mark.parametrize("imitation", [AerSimulator, NoiseModel])
def test_aer_may_not_make_up_noise(imitation):
    with pytest.raises(KPOError, match="make up depolarizing noise"):
        imitation.from_backend(LOSSY)


def test_aer_may_copy_the_target_and_take_our_noise():
    simulator = AerSimulator.from_backend(LOSSY, noise_model=LOSSY.noise_model())
    counts = simulator.run(transpile(ghz(), LOSSY), shots=4000, seed_simulator=1).result().get_counts()
    assert distance(frequencies(counts), probabilities(LOSSY, ghz())) < 0.02
