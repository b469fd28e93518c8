import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from kpo_backend import Device, KPOBackend, KPOError, ResourceError
from kpo_backend.simulation.fock.dense import PureState
from kpo_backend.simulation.fock.sectors import SectorState
from tests.simulation.support import (
    HALF,
    compiled,
    entangler,
    ghz,
    lossy,
    qutip_probabilities,
    random_circuit,
    run,
    sampled,
    worst_difference,
)


def distance(first, second):
    return sum(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second}) / 2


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
@given(st.integers(1, 4), st.integers(0, 1000))
def test_any_matrix_on_any_pair_in_either_order_acts_as_on_a_state_vector(width, seed):
    rng = np.random.default_rng(seed)
    cats = rng.normal(size=[2] * width) + 1j * rng.normal(size=[2] * width)
    vector = PureState.from_qubits(cats, 6)
    sectors = SectorState.from_qubits(cats, 6, cap=3**width, floor=0.0)
    for _ in range(6):
        axes = tuple(rng.permutation(width)[: rng.integers(1, 3)].tolist())
        matrix = rng.normal(size=(6 ** len(axes),) * 2) + 1j * rng.normal(size=(6 ** len(axes),) * 2)
        matrix /= np.sqrt(vector.transformed(matrix, axes).norm)
        sectors, vector = sectors.transformed(matrix, axes), vector.transformed(matrix, axes)
    assert np.allclose(sectors.qubit_mixture(), vector.qubit_mixture(), atol=1e-10)
    assert np.allclose(sectors.well_populations()[0], vector.well_populations()[0], atol=1e-10)
    for axes in [*itertools.permutations(range(width), 2), *itertools.combinations(range(width), 1)]:
        assert np.allclose(sectors.reduced(axes), vector.reduced(axes), atol=1e-10)


def test_probabilities_agree_with_qutip():
    schedule = compiled(entangler())
    found = run(schedule, representation="sectors", tolerance=1e-6).probabilities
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
    whole, kept = (run(schedule, representation=name, levels=12) for name in ("statevector", "sectors"))
    assert distance(whole.probabilities, kept.probabilities) < whole.truncation_error / 2 < 1e-3
    assert kept.leakage == pytest.approx(whole.leakage, rel=0.02)


def assert_error_covers_distance(circuit, caps, levels):
    schedule = compiled(circuit)
    whole = run(schedule, representation="statevector", levels=levels)
    distances = []
    for cap in caps:
        kept = run(schedule, max_sectors=cap, levels=levels)
        distances.append(distance(whole.probabilities, kept.probabilities))
        assert sum(kept.probabilities.values()) == pytest.approx(1)
        assert distances[-1] < kept.truncation_error
    assert distances[-1] < distances[0] / 5


@pytest.mark.filterwarnings("ignore::kpo_backend.TruncationWarning")
@pytest.mark.parametrize("kind", ["random", "periodic", "resonant"])
def test_the_truncation_error_covers_what_the_cap_does_to_the_distribution(kind):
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
    found = run(schedule, representation="sectors", levels=8, shots=2000)
    assert 1 - exact[0] - exact[7] > 0.1
    assert worst_difference(sampled(found), exact) < 0.03


def test_the_estimator_and_simulate_take_sectors():
    backend, circuit = KPOBackend(num_qubits=3), random_circuit(3, 12, 3, measure=False)
    options = [{"representation": name, "levels": 12} for name in ("statevector", "sectors")]
    observable = SparsePauliOp(["ZZI", "XIY"])
    whole, kept = (
        backend.estimator(**each).run([(circuit, observable)]).result()[0].data.evs for each in options
    )
    assert kept == pytest.approx(whole, abs=2e-4)
    whole, kept = (backend.simulate(circuit, initial_state="0+1", **each) for each in options)
    assert np.allclose(kept.final_state.data, whole.final_state.data, atol=1e-4)
    assert np.allclose(kept.photon_number[1], whole.photon_number[1], atol=1e-3)


@pytest.mark.slow
def test_a_deep_circuit_takes_sectors_by_default_and_a_shallow_one_a_chain():
    deep = run(random_circuit(7, 90, 0))
    assert deep.details["representation"] == "sectors"
    assert deep.truncation_error < 2e-3
    assert run(ghz(10)).details["representation"] == "matrix_product_state"


def test_a_tolerance_is_met_or_refused():
    schedule = compiled(layers("periodic", 5, 4))
    assert run(schedule, representation="sectors", tolerance=1e-4).truncation_error < 1e-4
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
