"""`approximation_error` is at least the distance of `channel` from `fock`, and not uselessly more."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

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
    assert 1.5 * reduced.leakage < distance < estimate < 7 * distance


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


def test_it_counts_the_side_of_a_branch_that_is_taken():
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

    assert error(True) == pytest.approx(error(False), rel=1e-3)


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
    # A mean of ±1 moves by twice the total variation.
    assert np.isclose(estimated.metadata["approximation_error"], 2 * error, rtol=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ApproximationWarning)
        assert (
            backend.run(train(["rz"], 1, 0.0), method="channel").result().data(0)["approximation_error"] > 0
        )
        assert backend.run(rough).result().data(0)["approximation_error"] < 1e-3
