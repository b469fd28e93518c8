"""Static errors in budgets, and the best pulses under a device's tolerances."""

import itertools
import math
from dataclasses import replace

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_clifford

from kpo_backend import (
    Device,
    Electronics,
    KPOBackend,
    Oscillator,
    Pulse,
    PulseLibrary,
    Tolerances,
    best_library,
    error_budget,
    scan_errors,
    score,
)
from kpo_backend.model.deviation import Deviation
from tests import reference
from tests.analysis.lab_support import LAB, strict_json
from tests.lines_reference import misaligned_infidelity

RX = PulseLibrary().reference("rx")


def test_a_budget_shows_usual_errors_and_warns_of_one_that_would_double_it():
    budget = error_budget(RX, Device.uniform(1, t1=20e-6))
    late = misaligned_infidelity(RX, "pump", delay=math.tau * 1e-3, cutoff=60)
    assert budget.static["skew"].added == pytest.approx(late - RX.infidelity, rel=1e-3)
    assert [error.label for error in budget.static.values()] == ["100 ps", "3°", "1%", "0.2 MHz"]
    (warning,) = budget.warnings
    for kind, error in budget.static.items():
        assert (f"{kind} of" in warning) == (error.added >= budget.total)
    assert "would double" in warning and "skew" in warning
    assert "+ skew of 100 ps" in str(budget)
    assert strict_json(budget)["static"]["gain"]["is_stated"] is False


def test_a_budget_takes_the_stated_sizes_alone_and_at_once():
    pulse = PulseLibrary().reference("rz")
    budget = error_budget(pulse, Device.uniform(1, t1=5e-6, tolerances=Tolerances(gain=0.02, pump=0.03)))
    assert [kind for kind, error in budget.static.items() if error.is_stated] == ["gain", "pump"]
    # A wrong angle alone would add (2/3)·sin²(0.01π), and the leakage grows a little.
    assert budget.static["gain"].added == pytest.approx(2 / 3 * math.sin(0.01 * math.pi) ** 2, rel=0.3)
    assert budget.static["skew"].added == 0
    corners = [
        score(pulse, deviation=Deviation(pump=pump, real_gain=gain, imag_gain=gain)).infidelity
        for gain, pump in itertools.product((-0.02, 0.02), (-0.03, 0.03))
    ]
    assert budget.static_together == pytest.approx(max(corners) - pulse.infidelity, rel=1e-3)


def test_under_tolerances_other_angles_are_built_from_the_robust_rx():
    device = Device.uniform(1, tolerances=Tolerances(skew=1e-10))
    assert not best_library(device).serves("rx", 1.0, device.system([0]))
    assert best_library(device).serves("rx", math.pi / 2, device.system([0]))
    assert best_library(Device.uniform(1)).serves("rx", 1.0, device.system([0]))


@pytest.mark.slow
def test_the_best_rx_under_a_skew_is_on_one_line_and_circuits_play_no_other():
    device = replace(LAB, tolerances=Tolerances(skew=100e-12))
    backend, circuit = KPOBackend(device, durations="best"), QuantumCircuit(1)
    pulse = best_library(device).reference("rx", device.system([0]), device.noise([0]))
    budget = error_budget(pulse, device, qubits=(0,))
    assert len(pulse.lines) == 1
    assert budget.total + budget.static["skew"].added < 4e-3
    assert budget.coherent + budget.leakage == pytest.approx(reference.infidelity(pulse), abs=2e-6)
    circuit.rx(0.7, 0)
    played = [
        item.pulse for item, _ in backend.compile(circuit).framed_instructions() if hasattr(item, "pulse")
    ]
    assert {each.tracks for each in played if each.gate == "rx"} == {pulse.tracks}


@pytest.mark.slow
def test_best_pulses_keep_a_long_circuit_within_the_kept_levels():
    electronics = Electronics(sample_rate_hz=1e9, bandwidth_hz=350e6)
    device = Device.uniform(1, kerr_hz=2.4e6, t1=38.5e-6, thermal_population=0.05, electronics=electronics)
    circuit = QuantumCircuit(1)
    for seed in range(100):
        circuit.compose(random_clifford(1, seed=seed).to_circuit(), inplace=True)
        circuit.barrier()
    circuit.measure_all()
    result = KPOBackend(device, durations="best").run(circuit, method="fock", shots=1, levels=30).result()
    assert result.data()["truncation_error"] < 1e-3


def test_a_detuning_in_hertz_holds_for_both_of_an_unequal_pair():
    device = Device((Oscillator(), Oscillator(kerr_hz=30e6)), ((0, 1),))
    wait = Pulse.from_samples({"squeeze[0,1]": [0.0]}, 0.002, gate="rzz", angle=0.0, device=device)
    found = scan_errors(wait, {"detuning": ["10 MHz"]}, device=device).worst
    # In so short a time the error is (ΔT)² times the variance of the photon number, which is α² for each.
    assert found == pytest.approx(0.002**2 * (4 + 4), rel=0.01)
