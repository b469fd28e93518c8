import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from kpo_backend import Device, KPOBackend, KPOError, Oscillator, ResourceError, TruncationWarning
from kpo_backend.simulation.run import RunOptions, check_runnable
from tests.simulation.support import (
    HALF,
    compiled,
    ghz,
    lossy,
    random_circuit,
    run,
    sampled,
    worst_difference,
)

CHAIN = "matrix_product_state"
slow = pytest.mark.slow


def line(width):
    return Device.uniform(width, coupling="line")


def dynamic_circuit(width, seed):
    """Random pulses around a measurement, a branch on it and a reset."""
    circuit = QuantumCircuit(width, width + 1)
    first, second = np.random.default_rng(seed).permutation(width)[:2].tolist()
    circuit.compose(random_circuit(width, 3 * width, seed, measure=False), inplace=True)
    circuit.measure(first, width)
    with circuit.if_test((width, 1)):
        circuit.rx(HALF, second)
        circuit.rzz(0.8, first, second)
    circuit.reset(first)
    circuit.compose(random_circuit(width, 2 * width, seed + 1, measure=False), inplace=True)
    circuit.measure(range(width), range(width))
    return circuit


def layers(width, count, angle=0.9):
    circuit = QuantumCircuit(width)
    circuit.rx(HALF, range(width))
    for _ in range(count):
        for qubit in range(width - 1):
            circuit.rzz(angle, qubit, qubit + 1)
        circuit.rx(HALF, range(width))
    circuit.measure_all()
    return circuit


def assert_within_errors(outcome, probabilities, slack=0.0):
    found, shots = sampled(outcome), len(outcome.samples)
    for key in {*found, *probabilities}:
        chance = probabilities.get(key, 0)
        assert (
            abs(found.get(key, 0) - chance) < 4 * math.sqrt(chance * (1 - chance) / shots) + 2 / shots + slack
        )


@settings(max_examples=4)
@given(st.integers(2, 5), st.integers(0, 1000), st.booleans())
def test_it_agrees_with_the_state_vector_when_nothing_is_dropped(width, seed, is_dynamic):
    width = min(width, 4) if is_dynamic else width
    circuit = dynamic_circuit(width, seed) if is_dynamic else random_circuit(width, 20, seed)
    schedule = compiled(circuit, Device.uniform(width, readout_error=(0.0, 0.0 if is_dynamic else 0.05)))
    chain, vector = (run(schedule, levels=6, representation=name) for name in (CHAIN, "statevector"))
    assert (chain.details["representation"], vector.details["representation"]) == (CHAIN, "statevector")
    assert worst_difference(chain.probabilities, vector.probabilities) < 1e-6
    assert chain.leakage == pytest.approx(vector.leakage, abs=1e-8)
    # A chain takes a pulse on a pair and the steps before it at once, and estimates their overflow so.
    assert chain.truncation_error == pytest.approx(vector.truncation_error, rel=0.05)


@slow
def test_unequal_oscillators_agree_with_the_state_vector():
    members = [Oscillator(kerr_hz=kerr) for kerr in (10e6, 12e6, 9e6)]
    schedule = compiled(random_circuit(3, 9, 0), Device(members, [(0, 1), (1, 2), (0, 2)]))
    chain, vector = (run(schedule, levels=14, representation=name) for name in (CHAIN, "statevector"))
    assert worst_difference(chain.probabilities, vector.probabilities) < vector.truncation_error < 1e-4


@slow
@pytest.mark.parametrize("circuit", [random_circuit(3, 12, 3), dynamic_circuit(3, 4)])
def test_trajectories_agree_with_the_density_matrix(circuit):
    schedule = compiled(circuit, lossy(3, 4e-3, thermal_population=0.02, readout_error=0.02))
    exact = run(schedule, levels=6, representation="density_matrix")
    with ThreadPoolExecutor(1) as executor:
        chain = run(schedule, levels=6, representation=CHAIN, shots=2000, executor=executor)
    assert_within_errors(chain, exact.probabilities)
    assert chain.truncation_error == pytest.approx(exact.truncation_error, rel=0.3)
    assert chain.leakage == pytest.approx(exact.leakage, rel=0.4)


def test_a_wide_circuit_takes_it_by_default_and_keeps_its_leakage():
    outcome = run(ghz(70), line(70), shots=400, levels=12)
    assert (outcome.method, outcome.details["representation"]) == ("fock", CHAIN)
    assert 2 < outcome.details["largest_bond"] <= 12
    found = sampled(outcome)
    assert min(found[0], found[2**70 - 1]) > 0.38
    per_pair = (run(ghz(4), line(4), levels=12).leakage - run(ghz(3), line(3), levels=12).leakage) * 69
    assert outcome.leakage == pytest.approx(1 - math.exp(-per_pair), rel=0.05)
    assert run(ghz(70), line(70), shots=400, levels=12) == outcome


def test_the_estimator_is_exact_on_a_wide_circuit():
    def estimate(width):
        terms = [("ZZ", [0, 1], 1.0), ("X" * width, range(width), 1.0)]
        observables = [SparsePauliOp.from_sparse_list([term], width) for term in terms]
        backend = KPOBackend(line(width), method="fock", levels=12)
        circuit = ghz(width).remove_final_measurements(False)
        # Leaked population tunnels while it waits, so both lines are read at the same time.
        circuit.barrier()
        circuit.delay(400e-9 - backend.compile(circuit).duration, unit="s")
        return backend.estimator().run([(circuit, observables)]).result()[0]

    wide, narrow = estimate(14), estimate(3)
    assert wide.metadata["shots"] is None and not wide.data.stds.any()
    assert wide.data.evs[0] == pytest.approx(narrow.data.evs[0], abs=2 * wide.metadata["truncation_error"])
    assert 0.9 < wide.data.evs[1] < narrow.data.evs[1] < 1


@slow
def test_weak_gates_that_are_repeated_are_not_dropped_one_by_one():
    circuit = QuantumCircuit(12, 1)
    circuit.rx(HALF, range(12))
    for _ in range(400):
        for qubit in (4, 5):
            circuit.rzz(1e-3, qubit, qubit + 1)
        circuit.barrier(4, 5, 6)
    for qubit in [*range(4), *range(6, 11)]:
        circuit.rzz(0.5, qubit, qubit + 1)
    circuit.rx(HALF, 5)
    circuit.measure(5, 0)
    schedule, expected = compiled(circuit, line(12)), (1 + math.cos(0.4) ** 2) / 2
    assert run(schedule, method="fock", levels=8).probabilities[1] == pytest.approx(expected, abs=5e-3)
    with pytest.warns(TruncationWarning, match="max_bond = 1"):
        assert run(schedule, levels=8, max_bond=1).details["largest_bond"] == 1


def test_what_max_bond_drops_in_small_steps_counts_as_the_error_that_it_adds_up_to():
    circuit = QuantumCircuit(2)
    circuit.rx(HALF, [0, 1])
    for _ in range(50):
        circuit.rzz(4e-3, 0, 1)
        circuit.barrier()
    circuit.rx(HALF, [0, 1])
    circuit.measure_all()
    schedule = compiled(circuit)
    with pytest.warns(TruncationWarning):
        capped = run(schedule, levels=12, representation=CHAIN, max_bond=1)
    missed = worst_difference(capped.probabilities, run(schedule, levels=12).probabilities)
    assert missed == pytest.approx(math.sin(0.1) ** 2, rel=0.2)
    assert missed < capped.approximation_error < 10 * missed
    with pytest.raises(ResourceError, match=r"max_bond = 1 allows no finer run; raise max_bond"):
        run(schedule, representation=CHAIN, max_bond=1, tolerance=1e-3)


@slow
def test_a_tolerance_is_met_on_a_wide_circuit():
    outcome = run(layers(10, 1), line(10), tolerance=1e-5, representation=CHAIN)
    assert max(outcome.truncation_error, outcome.approximation_error) <= 1e-5
    ideal = Statevector(layers(10, 1).remove_final_measurements(False)).probabilities()
    assert worst_difference(outcome.probabilities, dict(enumerate(ideal))) < 2e-3


@slow
def test_a_tolerance_also_bounds_the_distance_that_dropped_amplitudes_cause():
    schedule = compiled(layers(4, 3), line(4))
    chain, vector = (
        run(schedule, levels=18, tolerance=1e-5, representation=name).probabilities
        for name in (CHAIN, "statevector")
    )
    assert sum(abs(chain[key] - chance) for key, chance in vector.items()) / 2 < 1e-5


def test_a_state_that_is_too_entangled_is_refused_with_what_to_do(monkeypatch):
    deep = compiled(layers(24, 24, HALF), line(24))
    with pytest.raises(ResourceError, match=r"24 interacting .* too entangled .* GB.*max_bond"):
        check_runnable(deep, deep.device, RunOptions(method="fock"))
    check_runnable(deep, deep.device, RunOptions(max_bond=8))
    monkeypatch.setenv("KPO_MEMORY_GB", "0.002")
    with pytest.raises(
        ResourceError, match=r"too entangled: .* bond has reached \d+.*KPO_MEMORY_GB.*max_bond"
    ):
        run(deep, representation=CHAIN, levels=6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"representation": "mps"}, "representation"),
        ({"max_bond": 0}, "max_bond"),
        ({"max_bond": 4, "representation": "statevector"}, "leave one of them out"),
        ({"max_bond": 4, "method": "channel"}, "belong to the fock method"),
    ],
)
def test_bad_choices_are_refused(options, cause):
    with pytest.raises(KPOError, match=cause):
        RunOptions(**options)


def test_simulate_gives_what_the_state_vector_gives():
    circuit, backend = random_circuit(3, 7, 2, measure=False), KPOBackend(num_qubits=3, levels=6)
    chain, vector = (
        backend.simulate(circuit, times=4, initial_state=ghz(3).remove_final_measurements(False), **options)
        for options in ({"representation": CHAIN}, {})
    )
    assert chain.largest_bond > 1 and vector.largest_bond is None
    assert pickle.loads(pickle.dumps(chain)).final_vector == pytest.approx(vector.final_vector, abs=1e-9)
    for oscillator in range(3):
        assert np.allclose(chain.reduced_state(oscillator), vector.reduced_state(oscillator), atol=1e-6)


@slow
def test_simulate_follows_each_oscillator_of_a_wide_circuit():
    wide, narrow = (KPOBackend(line(width), levels=8).simulate(ghz(width), times=3) for width in (40, 4))
    assert wide.oscillators == tuple(range(40)) and wide.largest_bond <= 8
    assert wide.truncation_error > 10 * narrow.truncation_error
    for oscillator in (2, 38):
        assert wide.photon_number[oscillator][-1] == pytest.approx(narrow.photon_number[2][-1], abs=0.03)
        assert wide.qubit_population[oscillator][-1] == pytest.approx(
            narrow.qubit_population[2][-1], abs=1.5e-3
        )
    assert wide.wigner(39, grid=[-2.0, 0.0, 2.0])[1] == pytest.approx([1 / math.pi, 0, 1 / math.pi], abs=0.02)
    with pytest.raises(ResourceError, match="final state of 40 qubits"):
        _ = wide.final_state
