"""Inputs that have broken other backends."""

import gc
import math
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Gate, Parameter
from qiskit_aer import AerSimulator

import kpo_backend
from kpo_backend import Device, KPOBackend, KPOError
from kpo_backend.compiler.qasm import load_circuit
from tests.provider.support import (
    BACKEND,
    QUICK,
    distance,
    frequencies,
    ghz,
    ideal_probabilities,
    measured,
    probabilities,
    tilted,
)

both_methods = pytest.mark.parametrize("method", ["fock", "channel"])


def assert_certain(circuit, key, backend=BACKEND, **options):
    result = backend.run(circuit, shots=200, seed_simulator=0, memory=True, **options).result()
    assert result.get_counts()[key] >= 195
    assert result.get_memory().count(key) == result.get_counts()[key]
    assert result.data(0).get("probabilities", {key: 1})[key] > 0.99
    return result


def test_the_example_is_a_ghz_state():
    circuit = load_circuit(Path(kpo_backend.__file__).parent / "examples" / "ghz.qasm")
    assert 1e-4 < distance(probabilities(BACKEND, circuit), {"000": 0.5, "111": 0.5}) < 5e-3


@both_methods
def test_qubit_0_is_the_rightmost_bit(method):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 1)
    assert_certain(measured(circuit), "011", method=method)


@both_methods
def test_registers_are_spaced_with_the_last_on_the_left(method):
    a, b = ClassicalRegister(1, "a"), ClassicalRegister(2, "b")
    circuit = QuantumCircuit(QuantumRegister(2), a, b)
    circuit.x(0)
    circuit.measure([0, 1], [b[1], a[0]])
    assert_certain(circuit, "10 0", method=method)


@both_methods
def test_a_gate_after_a_measurement_does_not_change_it(method):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.x(0)
    assert_certain(circuit, "1", method=method)


@both_methods
def test_the_last_measurement_into_a_bit_counts(method):
    circuit = QuantumCircuit(2, 1)
    circuit.x(1)
    circuit.measure(1, 0)
    circuit.measure(0, 0)
    assert_certain(circuit, "0", method=method)


@settings(max_examples=40)
@given(st.data(), st.lists(st.integers(1, 40), min_size=1, max_size=3), st.sampled_from(["fock", "channel"]))
def test_any_wiring_of_bits_gives_the_key_that_aer_gives(data, sizes, method):
    registers = [ClassicalRegister(size, f"r{index}") for index, size in enumerate(sizes)]
    circuit = QuantumCircuit(QuantumRegister(3), *registers)
    steps = st.tuples(st.sampled_from("xxmmmr"), st.integers(0, 2), st.integers(0, sum(sizes) - 1))
    for kind, qubit, clbit in [("x", 0, 0), *data.draw(st.lists(steps, max_size=10)), ("m", 0, 0)]:
        {"x": circuit.x, "r": circuit.reset, "m": lambda q, c=clbit: circuit.measure(q, c)}[kind](qubit)
    (key,) = AerSimulator().run(circuit, shots=1).result().get_counts()
    assert_certain(circuit, key, method=method)
    sampled = BACKEND.sampler(method=method).run([circuit], shots=1).result()[0].data
    assert " ".join(sampled[register.name].get_bitstrings()[0] for register in registers[::-1]) == key


def test_bits_outside_registers_are_all_shown():
    circuit = QuantumCircuit(1, 1)
    circuit.add_bits([Clbit(), Clbit()])
    circuit.x(0)
    circuit.measure(0, 2)
    assert_certain(circuit, "100")


def test_only_the_measured_oscillator_of_a_wide_device_is_simulated():
    circuit = QuantumCircuit(70, 1)
    circuit.x(69)
    circuit.measure(69, 0)
    result = assert_certain(circuit, "1", KPOBackend(num_qubits=70))
    assert result.results[0].metadata["oscillators"] == 1


@pytest.mark.parametrize("scheduling_method", ["alap", "asap"])
def test_padding_with_delays_adds_no_oscillators(scheduling_method):
    backend = KPOBackend(Device.uniform(10, coupling="line"), **QUICK)
    padded = transpile(ghz(), backend, scheduling_method=scheduling_method, seed_transpiler=0)
    assert padded.num_qubits == 10
    assert "delay" in padded.count_ops()
    result = backend.run(padded).result()
    assert result.results[0].metadata["oscillators"] == 2
    assert distance(result.data(0)["probabilities"], {"00": 0.5, "11": 0.5}) < 5e-3


@both_methods
@pytest.mark.parametrize(("length", "unit"), [(16, "us"), (16_000_000, "dt"), (3600, "s")])
def test_a_delay_changes_nothing_without_noise(length, unit, method):
    # An hour would never end if waiting were integrated.
    circuit = QuantumCircuit(1)
    circuit.rx(math.pi / 2, 0)
    circuit.delay(length, 0, unit)
    circuit.rx(math.pi / 2, 0)
    assert_certain(measured(circuit), "1", method=method)


@pytest.mark.parametrize(
    ("gate", "angle"),
    [("rx", 0), ("rx", 1e-9), ("rx", math.pi), ("rx", -math.pi / 2), ("rx", -1e6), ("rz", 100), ("rzz", -7)],
)
def test_any_angle_is_the_right_gate(gate, angle):
    circuit = QuantumCircuit(2)
    getattr(circuit, gate)(angle, *range(2 if gate == "rzz" else 1))
    schedule = BACKEND.compile(measured(tilted(circuit)), transpile=False)
    assert all(item.duration >= 0 and item.start >= 0 for item in schedule.instructions)
    assert distance(probabilities(BACKEND, schedule), ideal_probabilities(tilted(circuit))) < 0.02


@pytest.mark.parametrize("level", [0, 1, 2, 3])
def test_parameters_may_be_bound_after_transpiling(level):
    circuit = QuantumCircuit(2)
    circuit.crz(Parameter("p"), 0, 1)
    transpiled = transpile(measured(tilted(circuit)), BACKEND, optimization_level=level, seed_transpiler=0)
    for value in (-0.7, 3.5, 100):
        found = probabilities(BACKEND, transpiled.assign_parameters([value]), transpile=False)
        assert distance(found, ideal_probabilities(tilted(circuit).assign_parameters([value]))) < 0.02


@both_methods
@pytest.mark.filterwarnings("ignore:.*measures nothing")
def test_circuits_with_nothing_in_them_run(method):
    narrow = QuantumCircuit(QuantumRegister(1), ClassicalRegister(0, "none"), ClassicalRegister(1, "c"))
    narrow.x(0)
    narrow.measure(0, 0)
    assert_certain(narrow, "1", method=method)
    unmeasured = QuantumCircuit(2, 2)
    unmeasured.h(0)
    assert_certain(unmeasured, "00", method=method)
    for empty in (QuantumCircuit(), QuantumCircuit(2), QuantumCircuit(QuantumRegister(0))):
        assert_certain(empty, "0", method=method)
    assert BACKEND.run([]).result().results == []


def test_a_seed_repeats_the_job_but_not_its_circuits():
    def memories(seed):
        result = BACKEND.run([ghz()] * 10, shots=64, memory=True, seed_simulator=seed).result()
        return [tuple(result.get_memory(index)) for index in range(10)]

    assert memories(1) == memories(1)
    # Neighbouring seeds share no stream either.
    assert len({*memories(0), *memories(1), *memories(2), *memories(None), *memories(None)}) == 50


def test_options_of_one_run_do_not_stay():
    before = dict(BACKEND.options)
    assert sum(BACKEND.run(ghz(), shots=5, memory=True, method="channel").result().get_counts().values()) == 5
    assert sum(BACKEND.run(ghz()).result().get_counts().values()) == 1024
    assert dict(BACKEND.options) == before


@pytest.mark.slow
def test_memory_levels_off_over_runs_with_fresh_angles():
    rng = np.random.default_rng(0)

    def held_after(runs):
        for first, second, third in rng.uniform(-3, 3, (runs, 3)):
            circuit = QuantumCircuit(2)
            circuit.rx(first, 0)
            circuit.rzz(second, 0, 1)
            circuit.rz(third, 1)
            BACKEND.run(measured(circuit), shots=10).result()
        gc.collect()
        return sys.getallocatedblocks()

    # The first runs fill the bounded caches, the interpreter's too, and the count then wanders by about 200.
    # Keeping one object for each run would be twice the limit.
    start, end = held_after(1500), held_after(1000)
    assert end - start < 500


@both_methods
def test_a_long_circuit_can_still_be_sampled(method):
    circuit = QuantumCircuit(1)
    for _ in range(100):
        circuit.rx(math.pi / 2, 0)
        circuit.rz(0.3, 0)
    result = BACKEND.run(measured(circuit), method=method, levels=16).result()
    assert sum(result.get_counts().values()) == 1024
    assert sum(result.data(0)["probabilities"].values()) == pytest.approx(1, abs=1e-6)


@both_methods
def test_a_condition_is_obeyed(method):
    circuit = QuantumCircuit(2, 2)
    circuit.h(1)
    circuit.measure(1, 1)
    with circuit.if_test((1, 1)):
        circuit.x(0)
    circuit.measure(0, 0)
    for form in (circuit, transpile(circuit, BACKEND)):
        counts = BACKEND.run(form, method=method, seed_simulator=0).result().get_counts()
        assert set(counts) == {"00", "11"}
        assert distance(frequencies(counts), {"00": 0.5, "11": 0.5}) < 0.06


def _with(width, change):
    circuit = QuantumCircuit(width, 1, name="faulty")
    change(circuit)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (_with(1, lambda c: c.rx(Parameter("theta"), 0)), "theta|1 parameter|number of (values|parameters)"),
        (_with(1, lambda c: c.rz(math.nan, 0)), "rz .*NaN"),
        (_with(1, lambda c: c.ry(math.inf, 0)), "ry .*inf"),
        (_with(4, lambda c: c.h(3)), "4 qubits.*only 3"),
        (_with(1, lambda c: c.append(Gate("mystery", 1, []), [0])), "'mystery' is opaque"),
    ],
)
def test_every_entrance_names_what_is_wrong(circuit, message):
    entrances = [
        BACKEND.run,
        BACKEND.compile,
        BACKEND.simulate,
        BACKEND.noisy_circuit,
        lambda c: BACKEND.sampler().run([c]),
        lambda c: BACKEND.estimator().run([(c, "Z" * c.num_qubits)]),
    ]
    for enter in entrances:
        with pytest.raises(KPOError, match=message):
            enter(circuit)


@both_methods
def test_a_cutoff_that_cannot_hold_the_cat_is_refused_with_the_number_needed(method):
    with pytest.raises(KPOError, match=r"fock_cutoff.*\b6\b.* \d\d\b"):
        KPOBackend(num_qubits=2).run(ghz(), fock_cutoff=6, method=method)


def test_initialize_transpiles_and_runs():
    circuit = QuantumCircuit(2)
    circuit.initialize([0.6, 0, 0, 0.8j])
    for form in (measured(circuit), transpile(measured(circuit), BACKEND)):
        assert distance(probabilities(BACKEND, form), {"00": 0.36, "11": 0.64}) < 0.01
