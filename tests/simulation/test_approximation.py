"""`approximation_error` is at least the distance of `channel` from `fock`, and not uselessly more."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kpo_backend.simulation.channel import method as channel
from kpo_backend.simulation.channel.qubit_channels import FLIP, IDENTITY, QubitChannel
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator

from kpo_backend import ApproximationWarning, Device, KPOBackend
from tests.simulation.support import HALF, K, compiled, ghz, lossy, random_circuit, run

pytestmark = pytest.mark.filterwarnings("ignore::kpo_backend.ApproximationWarning")


def distance_and_estimate(circuit, device=None, levels=12):
    schedule = compiled(circuit, device)
    fock, reduced = run(schedule, method="fock", levels=levels), run(schedule, method="channel")
    first, second = fock.probabilities, reduced.probabilities
    distance = sum(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second}) / 2
    return distance, reduced.approximation_error, reduced


def train(gates, count, gap):
    """The same pulses again and again, `gap`/K apart, between two Rx."""
    circuit = QuantumCircuit(1 + ("rzz" in gates))
    circuit.rx(HALF, 0)
    for _ in range(count):
        for gate in gates:
            arguments = {"rz": (math.pi, 0), "rx": (HALF, 0), "rzz": (HALF, 0, 1), "x": (0,)}[gate]
            getattr(circuit, gate)(*arguments)
        circuit.barrier()
        circuit.delay(gap / K, unit="s")
    circuit.rx(HALF, 0)
    circuit.measure_all()
    return circuit


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(["rz", "rx", "rzz", "x"]), min_size=1, max_size=3),
    st.integers(2, 25),
    st.floats(0, 1.2),
)
def test_it_covers_any_train_of_pulses(gates, count, gap):
    distance, estimate, _ = distance_and_estimate(train(gates, count, gap))
    assert distance <= estimate


@pytest.mark.parametrize(("gates", "gap"), [(["rz", "rx"], 1.045), (["rz"], 0.33)])
def test_it_covers_leakage_that_adds_in_amplitude(gates, gap):
    distance, estimate, reduced = distance_and_estimate(train(gates, 12, gap))
    assert 1.5 * reduced.leakage < distance < estimate < 4 * distance


def test_leaks_that_cancel_are_not_counted_as_adding_up():
    _, estimate, reduced = distance_and_estimate(train(["rz"], 12, 0.0))
    assert estimate < 2 * reduced.leakage


def test_it_is_small_for_a_short_circuit():
    for circuit in (ghz(3), random_circuit(2, 12, 0)):
        distance, estimate, _ = distance_and_estimate(circuit)
        assert distance < estimate < 0.02


def test_it_counts_heating_in_short_waits():
    circuit = QuantumCircuit(1, 1)
    for _ in range(20):
        circuit.delay(1, 0, "us")
        circuit.measure(0, 0)
    device = Device.uniform(1, t1=20e-6, thermal_population=0.05)
    # Each wait heats κ·n·t of the population, and a little of that has relaxed by its end.
    assert run(circuit, device, method="channel", shots=1).approximation_error == pytest.approx(0.05, rel=0.2)


def test_it_counts_every_round_of_a_while_loop():
    def rounds(count):
        circuit = QuantumCircuit(2, 1)
        with circuit.while_loop((0, 0)):
            circuit.rz(math.pi, 1)
            circuit.rx(2 * math.asin(count**-0.5), 0)
            circuit.measure(0, 0)
        return run(circuit, method="channel", shots=20).approximation_error

    assert rounds(20) > 8 * rounds(1)


def test_it_counts_the_worse_side_of_a_branch():
    def error(with_branch):
        circuit = QuantumCircuit(1, 1)
        circuit.measure(0, 0)
        if with_branch:
            with circuit.if_test((0, 1)) as otherwise:
                circuit.rz(0.1, 0)
            with otherwise:
                circuit.rz(math.pi, 0)
        else:
            circuit.rz(math.pi, 0)
        circuit.measure(0, 0)
        return run(circuit, method="channel", shots=1).approximation_error

    assert error(True) == pytest.approx(error(False), rel=1e-6)


def test_twirling_drops_the_angle_of_a_coherent_error_and_nothing_of_a_pauli_error():
    gate, turned = (Operator(RZZGate(angle)).data for angle in (0.7, 0.702))
    overturned = QubitChannel(QubitChannel.of_gate(turned).superoperator, gate)
    assert overturned.twirling_error() == pytest.approx(math.sin(0.002) / 2, rel=1e-6)
    flipping = QubitChannel(0.9 * IDENTITY.superoperator + 0.1 * FLIP.superoperator, IDENTITY.ideal)
    assert flipping.twirling_error() < 1e-12


def test_a_twirled_run_adds_what_twirling_drops(monkeypatch):
    schedule = compiled(train(["rzz"], 10, 0.0))
    whole = run(schedule, method="channel").approximation_error
    monkeypatch.setattr(
        channel, "choose_simulator", lambda *_: channel.Simulator("statevector", True, 1.0, 0)
    )
    assert run(schedule, method="channel", shots=1).approximation_error > whole + 1e-3


def test_every_interface_reports_it_and_warns_above_two_percent():
    backend, rough = KPOBackend(lossy(1, 1e-4)), train(["rz"], 30, 0.0)
    with pytest.warns(ApproximationWarning, match="method='fock'"):
        result = backend.run(rough, method="channel").result()
    error = result.data(0)["approximation_error"]
    assert result.results[0].metadata["approximation_error"] == error > 0.02
    with pytest.warns(ApproximationWarning):
        sampled = backend.sampler(method="channel").run([rough]).result()[0]
    assert sampled.metadata["approximation_error"] == error
    with pytest.warns(ApproximationWarning):
        pub = (rough.remove_final_measurements(inplace=False), "Z")
        estimated = backend.estimator(method="channel").run([pub]).result()[0]
    assert np.isclose(estimated.metadata["approximation_error"], error, rtol=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ApproximationWarning)
        assert (
            backend.run(train(["rz"], 1, 0.0), method="channel").result().data(0)["approximation_error"] > 0
        )
        assert "approximation_error" not in backend.run(rough).result().data(0)
