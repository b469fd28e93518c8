"""Schedules whose best length is known, at gate times of 0.5 (Rz), 1.0 (Rx) and 0.2 (Rzz)."""

import math
from itertools import combinations

import pytest
from hypothesis import given, settings
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_unitary

from kpo_backend.pulses.schedule.instructions import Barrier, Delay, Flip, Play
from tests.compiler.ideal import assert_plays, compiled, length, plays
from tests.compiler.strategies import NATIVE, circuits


def written(width, text):
    circuit = QuantumCircuit(width, width)
    for step in text.split(";"):
        name, *arguments = step.split()
        getattr(circuit, name)(*(float(item) if "." in item else int(item) for item in arguments))
    return circuit


def gates(schedule):
    return sorted(play.pulse.gate for play in plays(schedule))


@pytest.mark.parametrize(
    ("width", "text", "expected_gates", "expected_length"),
    [
        (2, "cz 0 1", "rz rz rzz", 0.7),
        (2, "cx 0 1; rz 0.3 1; cx 0 1", "rzz", 0.2),
        (3, "cx 0 2; cx 1 2; t 0; cx 0 2; cx 1 2", "rz", 0.5),
        (2, "rz 0.3 0; rzz 0.2 0 1; x 0; rz 0.3 0; rzz 0.5 1 0", "rzz", 0.2),
        (1, "h 0; rz 0.3 0; h 0", "rx", 1.0),
        (2, "z 0; rx 0.3 0; rzz 0.2 0 1; rx 0.4 0; z 0", "rx rx rzz", 2.2),
        (2, f"z 0; z 1; rzz {math.pi / 2} 0 1", "rzz", 0.2),
        (2, "rzz 2.5 0 1", "rzz rzz", 0.4),
        (2, "z 0; z 1; rzz 0.3 0 1; rx 0.4 0", "rx rzz rzz", 1.4),
        (2, "rx 0.3 1; rzz 0.2 0 1; rz 0.4 0; rx 0.3 0", "rx rx rz rzz", 2.2),
        (2, "cx 0 1; cx 1 0; cx 0 1", "", 0.0),
    ],
)
def test_known_optimum(width, text, expected_gates, expected_length):
    circuit = written(width, text)
    schedule = compiled(circuit, transpile=True)
    assert_plays(schedule, circuit)
    assert (gates(schedule), length(schedule)) == (expected_gates.split(), expected_length)


@settings(max_examples=60)
@given(circuits(NATIVE))
def test_transpiling_never_lengthens_a_native_circuit(circuit):
    assert length(compiled(circuit, transpile=True)) <= length(compiled(circuit, transpile=False))


@pytest.mark.parametrize(
    ("pairs", "rounds"), [(list(combinations(range(4), 2)), 3), ([(q, (q + 1) % 8) for q in range(8)], 2)]
)
def test_commuting_rzz_are_played_side_by_side(pairs, rounds):
    circuit = QuantumCircuit(8)
    for pair in pairs:
        circuit.rzz(0.3, *pair)
    assert length(compiled(circuit, transpile=True)) == pytest.approx(0.2 * rounds)


def test_a_long_run_on_one_pair_needs_three_rzz():
    circuit = QuantumCircuit(2)
    for seed in range(5):
        circuit.unitary(random_unitary(4, seed=seed), [0, 1])
    assert gates(compiled(circuit)).count("rzz") == 3


def test_a_set_without_any_angle_rx_merges_the_rz_of_its_quarter_turns():
    schedule = compiled(written(1, "t 0; ry 0.3 0; t 0; measure 0 0"), any_rx=False)
    assert gates(schedule) == ["rx", "rx", "rz"]


def test_phases_are_dropped_only_from_a_transpiled_circuit_that_measures():
    unitary = "t 0; h 0; h 1; cp 0.3 0 1; barrier; t 1"
    measured = written(2, f"{unitary}; measure 0 0; measure 1 1")
    assert (gates(compiled(measured)), compiled(measured).phases_dropped) == (["rx", "rx", "rzz"], True)
    for schedule in (compiled(measured, keep_phases=True), compiled(written(2, unitary))):
        assert not schedule.phases_dropped
        assert_plays(schedule, written(2, unitary))


def test_an_algorithm_keeps_a_pulse_to_study():
    grover = written(2, "h 0; h 1; cz 0 1; h 0; h 1; z 0; z 1; cz 0 1; h 0; h 1; measure 0 0; measure 1 1")
    assert "rzz" in gates(compiled(grover))


def test_nothing_crosses_a_barrier_or_a_delay():
    schedule = compiled(written(1, "sx 0; barrier; sxdg 0; delay 5 0; x 0; delay 5 0; x 0"))
    kinds = [type(item) for item in schedule.instructions]
    assert kinds == [Play, Barrier, Play, Flip, Delay, Flip, Delay, Flip]


def test_a_circuit_that_fits_the_couplings_stays_in_place():
    schedule = compiled(written(3, "h 0; cx 0 1; swap 1 2; cx 0 1"), "line")
    assert schedule.initial_layout == schedule.final_layout == (0, 1, 2)
