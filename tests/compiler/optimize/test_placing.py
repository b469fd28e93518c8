"""Where the compiler has to choose a layout, it keeps off short-lived oscillators."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, Oscillator
from kpo_backend.compiler.compile import compile_circuit
from tests.compiler.ideal import TimedLibrary, assert_plays, plays

SHORT, LONG = 1e-6, 1e-3


def line(*lifetimes):
    pairs = tuple((index, index + 1) for index in range(len(lifetimes) - 1))
    return Device(tuple(Oscillator(t1=t1) for t1 in lifetimes), pairs)


def entangling(width, *pairs):
    circuit = QuantumCircuit(width)
    for index, (first, second) in enumerate(pairs):
        circuit.rx(0.4 + index, [first, second])
        circuit.rzz(0.7, first, second)
    return circuit


def played_on(circuit, device):
    schedule = compile_circuit(circuit, device, TimedLibrary())
    assert_plays(schedule, circuit)
    return {oscillator for play in plays(schedule) for oscillator in play.oscillators}


@pytest.mark.parametrize(
    ("lifetimes", "pairs", "expected"),
    [
        ((SHORT, SHORT, LONG, LONG), [(0, 2)], {2, 3}),
        ((LONG, LONG, SHORT, SHORT), [(0, 2)], {0, 1}),
        ((LONG, SHORT, LONG, SHORT, LONG / 2, LONG / 2), [(0, 2)], {4, 5}),
        ((SHORT, SHORT, LONG, LONG, LONG, SHORT), [(0, 1), (1, 2), (0, 2)], {2, 3, 4}),
        ((LONG, LONG, SHORT, SHORT, LONG, LONG), [(0, 2), (1, 3)], {0, 1, 4, 5}),
    ],
)
def test_entangled_qubits_go_to_long_lived_oscillators(lifetimes, pairs, expected):
    assert played_on(entangling(4, *pairs), line(*lifetimes)) == expected


def test_a_lone_qubit_takes_the_best_that_is_left():
    circuit = entangling(4, (0, 2))
    circuit.rx(1.0, 3)
    assert played_on(circuit, line(SHORT, LONG / 2, SHORT, SHORT, LONG, LONG)) == {1, 4, 5}


def test_swaps_are_taken_only_if_they_cost_less_than_the_noise():
    star = entangling(4, (3, 0), (3, 1), (3, 2), (3, 0), (3, 1))
    couplings = ((0, 1), (1, 2), (2, 3), (1, 4))
    for worst, uses_it in ((SHORT, False), (0.9 * LONG, True)):
        device = Device(tuple(Oscillator(t1=t1) for t1 in (LONG,) * 4 + (worst,)), couplings)
        assert (4 in played_on(star, device)) == uses_it


def test_a_circuit_that_fits_the_couplings_stays_where_it_is():
    circuit, device = entangling(2, (0, 1)), line(SHORT, SHORT, LONG, LONG)
    assert played_on(circuit, device) == {0, 1}
    circuit.h(0)
    assert played_on(circuit, device) == {0, 1}


@settings(max_examples=10)
@given(
    st.lists(st.sampled_from([SHORT, 1e-5, LONG]), min_size=6, max_size=6),
    st.lists(st.permutations(range(5)).map(lambda order: order[:2]), min_size=1, max_size=5),
)
def test_any_lifetimes_leave_the_unitary_as_it_is(lifetimes, pairs):
    circuit = entangling(5, *pairs[:2])
    circuit.barrier()
    assert played_on(circuit.compose(entangling(5, *pairs[2:])), line(*lifetimes))


def test_the_chosen_layout_gives_better_outcomes():
    bell = QuantumCircuit(3, 2)
    bell.h(0)
    bell.cx(0, 2)
    bell.measure([0, 2], [0, 1])
    backend = KPOBackend(line(SHORT, SHORT, LONG, LONG), levels=6)
    chances = backend.run(bell).result().data(0)["probabilities"]
    assert chances["00"] + chances["11"] > 0.99


def test_a_long_chain_with_a_few_triangles_is_not_scattered_over_a_wide_grid():
    grid = [(q, q + 1) for q in range(400) if (q + 1) % 20] + [(q, q + 20) for q in range(380)]
    chain, triangles = [(q, q + 1) for q in range(59)], [(q, q + 2) for q in range(0, 58, 6)]
    circuit = entangling(60, *chain[::2], *chain[1::2], *triangles, *chain[::2], *chain[1::2])
    schedule = compile_circuit(circuit, Device.uniform(400, coupling=grid), TimedLibrary())
    # Each triangle takes at most a swap there and one back, of three Rzz each.
    assert sum(len(play.oscillators) == 2 for play in plays(schedule)) <= 2 * len(chain) + 7 * len(triangles)


def test_a_shuffled_chain_with_a_branch_is_laid_along_a_line():
    names = np.random.default_rng(1).permutation(50).tolist()
    pairs = [(names[q], names[q + 1]) for q in range(48)] + [(names[49], names[6])]
    schedule = compile_circuit(entangling(50, *pairs), Device.uniform(70, coupling="line"), TimedLibrary())
    assert sum(len(play.oscillators) == 2 for play in plays(schedule)) <= len(pairs) + 6
