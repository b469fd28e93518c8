import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from kpo_backend import Device, KPOBackend, KPOError, ResourceError
from kpo_backend.simulation.fock.dense import WholeState
from kpo_backend.simulation.fock.operators import unitary_process
from kpo_backend.simulation.fock.sectors import Budget, SectorState
from tests.simulation.support import (
    HALF,
    compiled,
    distance,
    entangler,
    ghz,
    lossy,
    qutip_probabilities,
    random_circuit,
    run,
    sampled,
    worst_difference,
)

WHOLE_AND_CAPPED = ({"representation": "statevector"}, {"max_sectors": 150})


def layers(kind, width, depth, seed=0):
    """Rz, Rzz along a line and Rx: at new angles, at the same ones, or at those whose leaks add in step."""
    rng = np.random.default_rng(seed)
    angles = (math.pi, HALF, 0.2) if kind == "resonant" else rng.uniform(0.3, HALF, 3)
    circuit = QuantumCircuit(width)
    circuit.rx(HALF, range(width))
    for _ in range(depth):
        z, zz, x = rng.uniform(-HALF, HALF, 3) if kind == "random" else angles
        circuit.rz(z, range(width))
        for first in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzz(zz, first, first + 1)
        circuit.rx(x, range(width))
        circuit.barrier()
    circuit.measure_all()
    return circuit


@settings(max_examples=15)
@given(st.sampled_from([(1, 6), (2, 6), (3, 6), (4, 6), (8, 4), (13, 2)]), st.integers(0, 1000))
def test_any_matrix_on_any_pair_in_either_order_acts_as_on_a_state_vector(size, seed):
    (width, levels), rng = size, np.random.default_rng(seed)
    cats = rng.normal(size=[2] * width) + 1j * rng.normal(size=[2] * width)
    cats /= np.linalg.norm(cats)
    vector = WholeState.from_qubits(cats, levels)
    sectors = SectorState.from_qubits(cats, levels, Budget(1e4, 10**4, 1, rng))
    for _ in range(6):
        axes = tuple(rng.permutation(width)[: rng.integers(1, 3)].tolist())
        shape = (levels ** len(axes),) * 2
        process = unitary_process(rng.normal(size=shape) + 1j * rng.normal(size=shape), len(axes))
        sectors, vector = sectors.evolved(process, axes), vector.evolved(process, axes)
        assert sectors.chance == pytest.approx(vector.chance, rel=1e-5)
    assert np.allclose(sectors.qubit_mixture(), vector.qubit_mixture(), atol=1e-6)
    assert np.allclose(sectors.well_populations()[0], vector.well_populations()[0], atol=1e-6)
    for axes in [*itertools.permutations(range(min(width, 4)), 2), (0,), (width - 1,)]:
        assert np.allclose(sectors.reduced(axes), vector.reduced(axes), atol=1e-6)


@pytest.mark.parametrize("cap", [1, 3, 6])
def test_sectors_that_are_split_off_keep_their_weight_on_average(cap):
    rng, start = np.random.default_rng(cap), np.full((2, 2), 0.5)
    generator = rng.normal(size=(36, 36)) / 12
    process = unitary_process(expm(1j * (generator + generator.T)), 2)
    sectors = SectorState.from_qubits(start, 6, Budget(cap, cap, 1, rng))
    draws = [sectors.evolved(process, (0, 1)) for _ in range(4000)]
    assert max(len(each.keys) for each in draws) == cap
    expected = WholeState.from_qubits(start, 6).evolved(process, (0, 1)).reduced((0, 1)).diagonal()
    assert np.mean([each.reduced((0, 1)).diagonal() for each in draws], axis=0) == pytest.approx(
        expected, abs=0.01
    )


def test_probabilities_agree_with_qutip():
    schedule = compiled(entangler())
    found = run(schedule, max_sectors=80, tolerance=1e-5).probabilities
    assert worst_difference(found, qutip_probabilities(schedule, 30)) < 1e-5


def test_measurements_resets_and_branches_of_unequal_oscillators_go_as_in_a_state_vector():
    circuit = QuantumCircuit(3, 4)
    circuit.compose(random_circuit(3, 12, 1, measure=False), inplace=True)
    circuit.measure(0, 3)
    with circuit.if_test((3, 1)):
        circuit.rzz(1.0, 1, 2)
    circuit.reset(0)
    circuit.compose(random_circuit(3, 3, 2, measure=False), inplace=True)
    circuit.measure(range(3), range(3))
    members = [Device.uniform(1, kerr_hz=kerr).oscillators[0] for kerr in (10e6, 11e6, 10e6)]
    device = replace(Device.uniform(3), oscillators=members)
    schedule = compiled(circuit, device)
    whole, kept = (run(schedule, levels=12, **way) for way in WHOLE_AND_CAPPED)
    assert distance(whole.probabilities, kept.probabilities) < whole.truncation_error / 2 < 1e-3
    assert kept.leakage == pytest.approx(whole.leakage, rel=0.02)


def assert_error_covers_distance(circuit, caps, levels):
    schedule = compiled(circuit)
    whole = run(schedule, representation="statevector", levels=levels)
    distances = []
    for cap in caps:
        kept = run(schedule, max_sectors=cap, levels=levels, shots=10**6)
        distances.append(distance(whole.probabilities, kept.probabilities))
        assert sum(kept.probabilities.values()) == pytest.approx(1)
        assert distances[-1] < kept.approximation_error - whole.approximation_error
    assert distances[-1] < distances[0] / 5


@pytest.mark.filterwarnings("ignore::kpo_backend.TruncationWarning")
@pytest.mark.parametrize("kind", ["random", "periodic", "resonant"])
def test_the_approximation_error_covers_what_the_cap_does_to_the_distribution(kind):
    assert_error_covers_distance(layers(kind, 4, 6), (1, 10, 100), levels=12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kpo_backend.TruncationWarning")
@pytest.mark.parametrize("kind", ["random", "periodic", "resonant"])
@pytest.mark.parametrize(("width", "depth"), [(3, 100), (5, 20)])
def test_it_covers_it_in_long_circuits_too(kind, width, depth):
    assert_error_covers_distance(layers(kind, width, depth, seed=1), (1, 10, 30, 300), levels=14)


@pytest.mark.slow
def test_trajectories_of_sectors_agree_with_the_density_matrix():
    schedule = compiled(ghz(3), lossy(3, kappa=1e-2, thermal_population=0.05))
    exact = run(schedule, representation="density_matrix", levels=8).probabilities
    found = run(schedule, max_sectors=12, levels=8, shots=2000)
    assert 1 - exact[0] - exact[7] > 0.1
    assert worst_difference(sampled(found), exact) < 0.03


def test_the_estimator_and_simulate_take_sectors():
    backend, circuit = KPOBackend(num_qubits=3), random_circuit(3, 12, 3, measure=False)
    options = [{**way, "levels": 12} for way in WHOLE_AND_CAPPED]
    observable = SparsePauliOp(["ZZI", "XIY"])
    whole, kept = (
        backend.estimator(**each).run([(circuit, observable)]).result()[0].data.evs for each in options
    )
    assert kept == pytest.approx(whole, abs=2e-4)
    whole, kept = (backend.simulate(circuit, initial_state="0+1", **each) for each in options)
    assert np.allclose(kept.final_state.data, whole.final_state.data, atol=1e-4)
    assert np.allclose(kept.photon_number[1], whole.photon_number[1], atol=1e-3)


def mirrored_train(width, count, gap=0.0):
    """Ideally it gives all zeros, so nearly every leak shows."""
    circuit = QuantumCircuit(width)
    circuit.rx(HALF, range(width))
    circuit.rzz(HALF, range(width - 1), range(1, width))
    for _ in range(count):
        circuit.rzz(HALF, range(0, width - 1, 2), range(1, width, 2))
        circuit.delay(gap, unit="ns")
    circuit.rzz(-HALF, range(width - 1), range(1, width))
    circuit.rx(-HALF, range(width))
    circuit.measure_all()
    return circuit


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kpo_backend.TruncationWarning")
@pytest.mark.parametrize(("count", "gap"), [(8, 0), (40, 0), (40, 5), (40, 12)])
def test_it_covers_a_train_whose_leaks_interfere_in_full(count, gap):
    assert_error_covers_distance(mirrored_train(4, count, gap), (4, 16, 200), levels=12)


def test_a_tolerance_is_met_or_refused():
    schedule = compiled(layers("periodic", 5, 4))
    assert run(schedule, representation="sectors", tolerance=1e-4).approximation_error < 1e-4
    with pytest.raises(ResourceError, match="raise max_sectors"):
        run(schedule, max_sectors=3, tolerance=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"max_sectors": 0},
        {"max_sectors": 5, "representation": "statevector"},
        {"max_sectors": 5, "max_bond": 5},
        {"max_sectors": 5, "method": "channel"},
    ],
)
def test_a_cap_that_cannot_apply_is_refused(options):
    with pytest.raises(KPOError, match=r"max_sectors|max_bond"):
        run(ghz(3), **options)


def test_too_many_oscillators_are_refused_before_memory_is_taken():
    with pytest.raises(ResourceError, match="leave representation out"):
        run(ghz(70), representation="sectors")
