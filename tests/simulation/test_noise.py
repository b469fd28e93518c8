import math
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit

from kpo_backend import KPOBackend
from kpo_backend.dynamics.noisy import NoiseStage
from kpo_backend.model.device import Device
from kpo_backend.simulation.fock.planning import Strategy, converge, strategies
from kpo_backend.simulation.fock.processes import Coherent, Dissipation, Process
from kpo_backend.simulation.run import RunOptions, parity_expectations
from kpo_backend.simulation.timeline import split_schedule
from kpo_backend.workers import local_processes
from tests.simulation.support import (
    HALF,
    K,
    compiled,
    entangler,
    frequencies,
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


def test_unravelling_a_strong_stage_gives_its_channel():
    rng = np.random.default_rng(0)
    jumps = 0.4 * (rng.normal(size=(2, 3, 3)) + 1j * rng.normal(size=(2, 3, 3)))
    stage = NoiseStage(jumps, np.einsum("kji,kjl->il", jumps.conj(), jumps))
    start = np.diag([1.0, 0, 0]).astype(complex)
    whole = Process([Coherent(np.linalg.qr(jumps[0])[0]), Dissipation(stage)], np.eye(2))
    total, waiting = 0, [(10_000, start, whole)]
    while waiting:
        shots, density, process = waiting.pop()
        chances = process.jump_chances(density)
        *jumping, staying = rng.multinomial(shots, [*chances, 1 - chances.sum()])
        total += staying * process.no_jump @ density @ process.no_jump.conj().T / (1 - chances.sum())
        for index in np.flatnonzero(jumping):
            for count, operator, rest in process.draw_jumps(index, density, jumping[index], rng):
                after = operator @ density @ operator.conj().T
                waiting.append((count, after / np.trace(after), Process(rest, np.eye(2))))
    assert np.trace(total).real == pytest.approx(10_000)
    assert np.abs(total / 10_000 - whole.apply(start)).max() < 0.012
    assert np.allclose(whole.apply(np.array([start] * 3))[0], whole.apply(start))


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


@pytest.mark.parametrize(("kappa", "method"), [(1e-3, "channel"), (2e-2, "fock")])
def test_expectation_values_stay_exact_where_channel_is_close(monkeypatch, kappa, method):
    # As if a density matrix did not fit. Naming a representation would rule the channel method out.
    memory = Strategy.memory
    monkeypatch.setattr(
        Strategy, "memory", lambda self, n: math.inf if self.form.is_mixed else memory(self, n)
    )
    schedule, seed = compiled(entangler(), lossy(2, kappa)), np.random.SeedSequence(0)
    assert run(schedule, levels=6, shots=10).details["representation"] == "trajectories"
    parities = parity_expectations(schedule, schedule.device, RunOptions(levels=6), [3], seed=seed)
    assert (parities.method, parities.is_sampled) == (method, method == "fock")


def test_levels_stop_growing_once_a_slow_run_would_gain_little():
    waiting = QuantumCircuit(1, 1)
    waiting.delay(2, 0, "ms")
    waiting.measure(0, 0)
    backend = KPOBackend(Device.uniform(1, white_dephasing_hz=1e3))
    (timeline,) = split_schedule(backend.compile(waiting), backend.device)
    tried = []

    def spread_out(levels):
        tried.append(levels)
        return SimpleNamespace(truncation_error=2 / levels, capped_error=0.0)

    converge(strategies(timeline, RunOptions())[0], spread_out, 1)
    assert len(tried) == 3 and tried[-1] > 30
