import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit

from kpo_backend import KPOBackend, ResourceError, TruncationWarning
from kpo_backend.model.device import Device
from kpo_backend.simulation.run import RunOptions, parity_expectations
from kpo_backend.workers import local_processes
from tests.simulation.support import (
    HALF,
    K,
    compiled,
    distance,
    entangler,
    frequencies,
    ghz,
    lossy,
    qutip_probabilities,
    random_circuit,
    run,
    sampled,
    worst_difference,
)

EVERY_NOISE = {"thermal_population": 0.1, "white_dephasing_hz": 2e3}
METHODS = ["fock", "channel"]
TRAJECTORIES = {"representation": "trajectories"}


def test_one_noisy_oscillator_agrees_with_mesolve():
    schedule = compiled(random_circuit(1, 6, 5), lossy(1, 3e-3, **EVERY_NOISE))
    outcome = run(schedule, tolerance=1e-5)
    assert outcome.details["representation"] == "density_matrix"
    assert worst_difference(outcome.probabilities, qutip_probabilities(schedule, 36, accuracy=1e-7)) < 1e-4
    assert worst_difference(outcome.probabilities, run(schedule, Device.uniform(1)).probabilities) > 1e-3


@pytest.mark.filterwarnings("ignore::kpo_backend.simulation.run.TruncationWarning")
def test_trajectories_agree_with_the_density_matrix():
    schedule = compiled(entangler(), lossy(2, 1e-2, **EVERY_NOISE))
    exact = run(schedule, levels=6)
    outcome = run(schedule, levels=6, shots=3000, **TRAJECTORIES)
    assert (outcome.details["representation"], outcome.probabilities) == ("trajectories", None)
    assert 0.005 < outcome.standard_error < 0.01
    assert worst_difference(sampled(outcome), exact.probabilities) < 3 * outcome.standard_error
    assert outcome.leakage == pytest.approx(exact.leakage, rel=0.2)
    assert outcome.truncation_error == pytest.approx(exact.truncation_error, rel=0.2)
    options = RunOptions(levels=6, shots=1500, **TRAJECTORIES)
    parities = parity_expectations(schedule, schedule.device, options, [1, 3], seed=np.random.SeedSequence(1))
    for mask, value, error in zip([1, 3], parities.values, parities.errors, strict=True):
        expected = sum(p * (-1) ** (bits & mask).bit_count() for bits, p in exact.probabilities.items())
        assert abs(value - expected) < 3 * error < 3 / math.sqrt(1500)


def test_trajectories_do_not_depend_on_the_workers():
    schedule = compiled(entangler(), lossy(2, 1e-2))
    alone = run(schedule, levels=6, **TRAJECTORIES, shots=800)
    with ThreadPoolExecutor(3) as threads:
        submitted, submit = [], threads.submit
        threads.submit = lambda *work: submitted.append(work) or submit(*work)
        assert run(schedule, levels=6, **TRAJECTORIES, shots=800, executor=threads) == alone
    assert len(submitted) > 1
    assert run(schedule, levels=6, **TRAJECTORIES, shots=800, seed=1).samples != alone.samples


@pytest.mark.slow
def test_trajectories_are_the_same_in_other_processes():
    schedule = compiled(entangler(), lossy(2, 1e-2))
    here, there = (
        run(schedule, levels=6, executor=each, **TRAJECTORIES) for each in (None, local_processes())
    )
    assert there.samples == here.samples


def waited(kt, *, superposed=False):
    circuit = QuantumCircuit(1, 1)
    circuit.rx(HALF * superposed, 0)
    circuit.delay(kt / K, 0, "s")
    circuit.rx(-HALF * superposed, 0)
    circuit.measure(0, 0)
    return circuit


def decay_rate(device, kt, method, **options):
    early, late = (run(waited(time, **options), device, method=method) for time in (kt, 2 * kt))
    return math.log((1 - 2 * early.probabilities[1]) / (1 - 2 * late.probabilities[1])) / kt


@pytest.mark.parametrize("method", METHODS)
def test_waiting_dephases_at_the_known_rate(method):
    assert decay_rate(lossy(1), 100, method, superposed=True) == pytest.approx(8e-3 / math.tanh(8), rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("thermal_population", "kappa_t"), [(0, 1.11e6), (0.01, 100), (0.05, 20)])
def test_long_delays_flip_bits_at_the_known_rate(method, thermal_population, kappa_t):
    device = lossy(1, thermal_population=thermal_population)
    assert 1e-3 / decay_rate(device, kappa_t * 500, method) == pytest.approx(kappa_t, rel=0.02)


def test_trajectories_cross_a_long_delay_in_one_step():
    outcome = run(waited(20e3), lossy(1, thermal_population=0.05), shots=2000, levels=14, **TRAJECTORIES)
    assert outcome.details["representation"] == "trajectories"
    assert sampled(outcome)[1] == pytest.approx((1 - math.exp(-1)) / 2, abs=3 * outcome.standard_error + 0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seconds", [100, 1e6])
def test_a_wait_far_past_every_lifetime_leaves_a_random_bit(method, seconds):
    outcome = run(waited(seconds * K), lossy(1, thermal_population=0.05), method=method)
    assert outcome.probabilities == pytest.approx({0: 0.5, 1: 0.5}, abs=1e-6)
    # Heating keeps a few percent above the cats, and no more.
    assert 0.05 < outcome.leakage < 0.07


def test_population_that_heating_lifts_beyond_the_levels_is_counted():
    outcome = run(waited(10), lossy(1, thermal_population=0.1), levels=2)
    # a† takes a cat out of its space at the rate κn.
    assert outcome.truncation_error == pytest.approx(1e-3, rel=0.02)
    assert sum(outcome.probabilities.values()) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_readout_error_acts_on_the_well_before_the_frame(method):
    circuit = QuantumCircuit(3, 3)
    circuit.x(1)
    circuit.rx(HALF, [2, 2])
    circuit.measure(range(3), range(3))
    found = frequencies(run(circuit, Device.uniform(3, readout_error=(0.05, 0.2)), method=method))
    ones = [sum(p for bits, p in found.items() if bits >> clbit & 1) for clbit in range(3)]
    assert ones == pytest.approx([0.05, 0.95, 0.8], abs=1e-3)


@pytest.mark.parametrize(
    "way", [TRAJECTORIES, {"max_sectors": 3}, {"representation": "matrix_product_state"}]
)
def test_shots_with_several_jumps_in_one_pulse_agree_with_the_density_matrix(way):
    circuit = entangler().remove_final_measurements(inplace=False)
    circuit.rzz(0.6, 0, 1)
    circuit.rx(HALF, 1)
    circuit.measure_all()
    schedule = compiled(circuit, lossy(2, 6e-2, thermal_population=0.05))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TruncationWarning)
        exact = run(schedule, levels=4, representation="density_matrix")
        outcome = run(schedule, levels=4, shots=1500, **way)
    assert worst_difference(exact.probabilities, run(schedule, Device.uniform(2)).probabilities) > 0.08
    assert worst_difference(sampled(outcome), exact.probabilities) < 3.5 * outcome.standard_error
    assert outcome.leakage == pytest.approx(exact.leakage, rel=0.2)


@pytest.mark.parametrize("seed", range(2))
def test_exact_values_under_weak_noise_are_as_close_to_the_density_matrix_as_they_claim(seed):
    schedule = compiled(
        random_circuit(3, 15, seed), lossy(3, 1e-3, readout_error=(0.01, 0.03), **EVERY_NOISE)
    )
    rough, whole = (run(schedule, levels=8, representation=name) for name in (None, "density_matrix"))
    assert (
        1e-7
        < distance(rough.probabilities, whole.probabilities)
        < rough.approximation_error - whole.approximation_error
    )
    assert sum(rough.probabilities.values()) == pytest.approx(1, abs=1e-9)
    assert rough.leakage == pytest.approx(whole.leakage, rel=0.1)


def test_the_estimator_is_exact_on_four_noisy_qubits_and_gives_each_value_its_error():
    backend, circuit = KPOBackend(lossy(4)), ghz(4).remove_final_measurements(inplace=False)
    (result,) = (
        backend.estimator().run([(circuit, [{"ZZII": 1}, {"ZZII": 3}, {"XXXX": 1}, {"IIII": 2}])]).result()
    )
    errors = result.metadata["approximation_error"]
    assert result.metadata["shots"] is None and not result.data.stds.any()
    assert 0 < errors[0] < 2e-3 and errors[1] == pytest.approx(3 * errors[0]) and errors[3] == 0
    expected = backend.estimator(method="channel").run([(circuit, "XXXX")]).result()[0].data.evs
    assert result.data.evs[2] == pytest.approx(expected, abs=5e-3) and expected < 0.95


@pytest.mark.slow
def test_a_wait_that_heats_beyond_any_levels_still_gives_its_random_bit():
    outcome = run(waited(2e-3 * K), Device.uniform(1, white_dephasing_hz=1e4))
    assert outcome.probabilities[1] == pytest.approx(0.5, abs=outcome.approximation_error)
    assert outcome.truncation_error > 0.5 and outcome.approximation_error < 0.02


@pytest.mark.slow
def test_shots_that_heat_beyond_any_levels_are_refused_before_the_levels_grow_costly():
    with pytest.raises(ResourceError, match=r"out of reach: at [123]\d levels"):
        run(waited(2e-3 * K), Device.uniform(1, white_dephasing_hz=1e4), representation="trajectories")


def test_a_sparse_wait_acts_as_the_whole_one_and_has_its_kraus_operators():
    from kpo_backend.simulation.fock.operators import waiting_process
    from kpo_backend.simulation.waits import Idling

    hot = Device.uniform(1, t1=16e-6, thermal_population=0.5, white_dephasing_hz=2e3).oscillators[0]
    (wait,) = waiting_process(Idling(hot, 1.3), 30).parts
    state = 0.7 ** np.arange(30) * math.sqrt(0.51)
    density = np.outer(state, state).astype(complex)
    by_kraus = (wait.kraus @ density @ wait.kraus.conj().swapaxes(1, 2)).sum(axis=0)
    assert np.abs(wait.apply(density) - by_kraus).max() < 1e-5
