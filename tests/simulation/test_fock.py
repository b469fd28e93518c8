import math
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device
from kpo_backend.pulses.controls import Control
from kpo_backend.pulses.pulse import Channel, Track, Waveform
from kpo_backend.pulses.schedule.instructions import Play, Segment
from kpo_backend.simulation.run import RunOptions, TruncationWarning, check_runnable, parity_expectations
from tests.simulation.support import (
    HALF,
    K,
    compiled,
    ghz,
    qutip_probabilities,
    random_circuit,
    run,
    sampled,
    worst_difference,
)


@pytest.mark.parametrize(
    ("width", "seed", "cutoff"),
    [(1, 0, 56), (1, 1, 56), pytest.param(2, 2, 40, marks=pytest.mark.slow)],
)
def test_qutip_gets_the_same_probabilities_from_the_samples(width, seed, cutoff):
    schedule = compiled(random_circuit(width, 20, seed))
    outcome = run(schedule, tolerance=1e-6)
    assert outcome.truncation_error <= 1e-6
    assert worst_difference(outcome.probabilities, qutip_probabilities(schedule, cutoff)) < 1e-5


@pytest.mark.slow
def test_qutip_agrees_on_three_oscillators():
    circuit = QuantumCircuit(3)
    circuit.rx(HALF, range(3))
    circuit.x(1)
    circuit.rzz(1.2, 0, 2)
    circuit.rz(0.8, 1)
    circuit.rzz(-HALF, 1, 2)
    circuit.rx(HALF, range(3))
    circuit.measure_all()
    schedule = compiled(circuit)
    expected = qutip_probabilities(schedule, 28, accuracy=1e-7)
    assert worst_difference(run(schedule, tolerance=1e-5).probabilities, expected) < 1e-4


def test_a_flip_negates_a_custom_drive_on_the_second_oscillator_as_the_samples_say():
    circuit = QuantumCircuit(2)
    circuit.rx(HALF, 1)
    circuit.x(0)
    circuit.rzz(HALF, 0, 1)
    circuit.rx(HALF, 1)
    circuit.measure_all()
    schedule = compiled(circuit)
    drive = Track(Control(Channel.parse("drive[1]"), "real"), Waveform("even_fourier", (0.0, 0.5)))
    items = [
        replace(item, pulse=replace(item.pulse, tracks=(*item.pulse.tracks, drive)))
        if isinstance(item, Play) and item.pulse.width == 2
        else item
        for item in schedule.instructions
    ]
    schedule = replace(schedule, body=(Segment(tuple(items), schedule.duration),))
    expected = qutip_probabilities(schedule, 28, accuracy=1e-6)
    assert worst_difference(run(schedule, levels=14).probabilities, expected) < 3e-4


def test_leakage_adds_coherently():
    leakages = []
    for gap in np.linspace(0, 1, 9) / K:
        circuit = QuantumCircuit(1)
        for _ in range(8):
            circuit.rx(HALF, 0)
            circuit.delay(gap, 0, "s")
        leakages.append(run(compiled(circuit, pulses="adiabatic")).leakage)
    assert max(leakages) > 3 * min(leakages) > 0


@settings(max_examples=10)
@given(st.integers(1, 4), st.integers(0, 1000), st.sampled_from([2, 4, 6]))
def test_probabilities_sum_to_one_and_stay_near_the_ideal(width, seed, levels):
    circuit = random_circuit(width, 12, seed)
    outcome = run(circuit, levels=levels)
    ideal = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()
    assert sum(outcome.probabilities.values()) == pytest.approx(1, abs=1e-12)
    assert worst_difference(outcome.probabilities, dict(enumerate(ideal))) < 0.03
    assert outcome.leakage >= outcome.truncation_error > 0


def test_what_goes_beyond_the_levels_stays_leaked():
    circuit = QuantumCircuit(1)
    circuit.rx(HALF, 0)
    few, many = (run(circuit, levels=levels) for levels in (4, 24))
    assert few.truncation_error > 0.9 * many.leakage > 1e-4
    assert few.leakage == pytest.approx(many.leakage, abs=1e-6)


def test_exact_results_do_not_depend_on_the_seed_and_samples_do():
    first, again, other = (run(ghz(3), seed=seed, shots=4000) for seed in (1, 1, 2))
    assert first == again
    assert first.probabilities == other.probabilities
    assert first.samples != other.samples
    assert first.standard_error is None
    assert first.truncation_error <= 1e-4
    assert worst_difference(sampled(first), first.probabilities) < 4 * math.sqrt(0.25 / 4000)


@pytest.mark.parametrize("method", ["fock", "channel"])
def test_bits_follow_the_last_measurement_and_the_frame_at_that_time(method):
    circuit = QuantumCircuit(3, 70)
    circuit.x([0, 1])
    circuit.measure(1, 0)
    circuit.measure(2, 0)
    circuit.measure(0, 69)
    circuit.x(0)
    assert run(circuit, method=method).probabilities == pytest.approx({1 << 69: 1})


def test_oscillators_that_never_meet_are_simulated_apart():
    circuit = QuantumCircuit(70)
    circuit.rx(HALF, range(70))
    circuit.measure_all()
    outcome = run(circuit, method="fock", shots=200)
    assert outcome.probabilities is None
    assert outcome.standard_error is None
    assert (outcome.details["oscillators"], outcome.details["groups"]) == (70, 70)
    assert np.mean([bits.bit_count() for bits in outcome.samples]) == pytest.approx(35, abs=1.5)
    assert outcome.truncation_error <= 1e-4


def test_idle_oscillators_are_not_simulated():
    circuit = QuantumCircuit(70, 1)
    circuit.delay(100, range(70), "ns")
    circuit.x(69)
    circuit.measure(69, 0)
    outcome = run(circuit)
    assert set(outcome.samples) == {1}
    assert outcome.details["oscillators"] == 1


@pytest.mark.parametrize("method", ["fock", "channel"])
def test_nothing_to_measure_gives_zeros(method):
    unmeasured = QuantumCircuit(1)
    unmeasured.rx(HALF, 0)
    assert run(QuantumCircuit(2), method=method).probabilities == {0: 1}
    outcome = run(unmeasured, method=method, shots=3)
    assert outcome.samples == [0, 0, 0]
    assert outcome.leakage > 0


def test_a_long_delay_does_nothing_without_noise():
    circuit = QuantumCircuit(1, 1)
    circuit.rx(HALF, 0)
    circuit.delay(10, 0, "s")
    circuit.rx(HALF, 0)
    circuit.measure(0, 0)
    assert run(circuit).probabilities[1] > 0.999


def test_parities_are_those_of_the_probabilities():
    circuit = random_circuit(2, 8, 3, measure=False).tensor(random_circuit(1, 3, 4, measure=False))
    circuit.measure_all()
    schedule = compiled(circuit, Device.uniform(3, readout_error=(0.02, 0.1)))
    for method in ("fock", "channel"):
        options = {"method": method, "levels": 6}
        parities = parity_expectations(
            schedule, schedule.device, RunOptions(**options), range(8), seed=np.random.SeedSequence(0)
        )
        listed = run(schedule, **options).probabilities.items()
        expected = [sum(p * (-1) ** (bits & mask).bit_count() for bits, p in listed) for mask in range(8)]
        assert parities.values == pytest.approx(expected, abs=1e-10)
        assert not parities.errors.any()


def test_a_tolerance_is_met_or_refused_with_what_it_would_take(monkeypatch):
    circuit = random_circuit(1, 20, 0)
    loose, tight = run(circuit, tolerance=1e-3), run(circuit, tolerance=1e-7)
    assert tight.truncation_error <= 1e-7
    assert tight.details["levels"] > loose.details["levels"]
    with pytest.raises(ResourceError, match=r"at 4 levels the error is about .*; raise levels"):
        run(circuit, tolerance=1e-6, levels=4)
    with pytest.raises(ResourceError, match="fock_cutoff"):
        run(circuit, tolerance=1e-9, fock_cutoff=22)
    monkeypatch.setenv("KPO_MEMORY_GB", "0.003")
    with pytest.raises(ResourceError, match=r"out of reach: .*KPO_MEMORY_GB.*pass tolerance="):
        run(ghz(5), method="fock", tolerance=1e-7)


@pytest.mark.slow
def test_a_deep_but_narrow_circuit_reaches_the_default_aim():
    assert run(random_circuit(2, 100, 0)).approximation_error <= 1e-3


def test_a_rough_result_warns():
    with pytest.warns(TruncationWarning, match="may be off .* with levels = 2; raise that"):
        outcome = run(random_circuit(1, 300, 0), levels=2)
    assert outcome.approximation_error > outcome.truncation_error > 2e-2
    assert sum(outcome.probabilities.values()) == pytest.approx(1, abs=1e-12)


def test_what_cannot_run_is_refused_before_any_work(monkeypatch):
    wide, small = compiled(ghz(14)), compiled(ghz(2))
    with pytest.raises(ResourceError, match=r"14 interacting oscillators .* GB.*representation"):
        check_runnable(wide, wide.device, RunOptions(representation="statevector"))
    check_runnable(wide, wide.device, RunOptions())
    with pytest.raises(KPOError, match=r"fock_cutoff = 6 .* at least \d+"):
        check_runnable(small, small.device, RunOptions(fock_cutoff=6))
    for other, cause in (
        (Device.uniform(2, kerr_hz=11e6), "K/2π"),
        (Device.uniform(2, mean_photons=3), "α²"),
        (Device.uniform(1), "only 1"),
        (Device.uniform(2, coupling=[]), "not coupled"),
    ):
        with pytest.raises(KPOError, match=cause):
            check_runnable(small, other, RunOptions())
    monkeypatch.setenv("KPO_MEMORY_GB", "plenty")
    with pytest.raises(KPOError, match="KPO_MEMORY_GB"):
        check_runnable(small, small.device, RunOptions())


@pytest.mark.parametrize(
    "options",
    [{"shots": 0}, {"shots": 1.5}, {"method": "exact"}, {"solver": "rk4"}, {"tolerance": 0}, {"levels": 7}],
)
def test_bad_options_are_named(options):
    with pytest.raises(KPOError, match=next(iter(options))):
        RunOptions(**options)


@pytest.mark.parametrize("method", ["fock", "channel"])
def test_a_run_stops_midway_when_cancelled(method):
    polls = iter(range(10**6))
    with pytest.raises(CancelledError):
        run(ghz(3), method=method, cancelled=lambda: next(polls) > 3)
    assert next(polls) == 5
