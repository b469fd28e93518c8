"""New angles come from an interpolation, which must be as good as solving them."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from kpo_backend.dynamics import noisy, propagator
from kpo_backend.dynamics.levels import SOLVERS
from kpo_backend.dynamics.noisy import noisy_propagator
from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.simulation.fock import operators
from kpo_backend.simulation.fock.processes import Dissipation
from tests.simulation.support import HALF, LIBRARIES, lossy, run, worst_difference


def ansatz(angle):
    circuit = QuantumCircuit(2)
    circuit.rx(HALF, [0, 1])
    circuit.rzz(angle, 0, 1)
    circuit.rz(2 * angle, 0)
    circuit.rx(HALF, [0, 1])
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize(("method", "kappa"), [("fock", 0), ("fock", 2e-3), ("channel", 2e-3)])
def test_a_sweep_stops_solving_and_stays_right(monkeypatch, method, kappa):
    device, options = lossy(2, kappa) if kappa else None, {"method": method, "levels": 4}
    solved = run(ansatz(0.777), device, **options)
    for angle in np.linspace(0.1, 1.4, 11):
        run(ansatz(angle), device, **options)
    monkeypatch.setitem(SOLVERS, "native", None)
    fitted = run(ansatz(0.777 + 1e-9), device, **options)
    assert worst_difference(solved.probabilities, fitted.probabilities) < 2e-6
    assert fitted.leakage == pytest.approx(solved.leakage, abs=2e-6)


def test_the_any_angle_rx_is_interpolated_with_its_noise():
    pulse, noise = LIBRARIES["sta"].pulse("rx", 0.9), lossy(1, 3e-3).noise((0,))
    vector = np.array([0.8, 0.6j, 0, 0, 0, 0, 0, 0])
    solved, fitted = (
        noisy_propagator(pulse, Numerics(8, 1e-6, fitted=choice), noise).apply(
            np.outer(vector, vector.conj())
        )
        for choice in (False, True)
    )
    assert 0 < np.abs(solved - fitted).max() < 3e-6


@pytest.mark.parametrize("way", [{"representation": "trajectories"}, {"max_sectors": 3}])
def test_sampled_shots_do_not_depend_on_what_ran_before(way):
    device, options = lossy(2, 5e-3), {**way, "levels": 4, "shots": 200}
    first = run(ansatz(0.5), device, **options)
    for angle in np.linspace(0.6, 1.4, 7):
        run(ansatz(angle), device, **{**options, "shots": 1})
    noisy._with_noise.cache_clear()
    propagator.propagator.cache_clear()
    operators.pulse_process.cache_clear()
    assert run(ansatz(0.5), device, **options) == first


@pytest.mark.parametrize("kappa", [1e-3, 3e-2])
def test_the_short_series_for_many_oscillators_is_the_whole_one(kappa):
    pulse = LIBRARIES["sta"].reference("rzz")
    stage = noisy_propagator(pulse, Numerics(6, 1e-6), lossy(2, kappa).noise((0, 1))).stages[0]
    vectors = np.random.default_rng(0).normal(size=(40, 36)) + 0j
    states = np.einsum("ki,kj->kij", vectors, vectors) / (np.abs(vectors) ** 2).sum(axis=1)[:, None, None]
    assert (
        0
        < np.linalg.norm(
            Dissipation(stage.decay, lambda: stage.jumps).apply(states) - stage.apply(states), "nuc", (1, 2)
        ).max()
        < 3e-6
    )
