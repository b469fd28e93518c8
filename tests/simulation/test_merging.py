"""Paths that agree on the bits still needed are merged, which must change no probability."""

import math
from dataclasses import replace

import numpy as np
import pytest
import qutip
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend
from kpo_backend.pulses.schedule.instructions import Measure
from kpo_backend.simulation.fock import workload
from kpo_backend.simulation.fock.workload import NeededBits
from kpo_backend.simulation.run import RunOptions, check_runnable
from tests import reference
from tests.simulation.support import HALF, K, compiled, lossy, run, worst_difference

HEATED = Device.uniform(1, mean_photons=8, t1=20e-6, thermal_population=0.05)


def watched(times):
    circuit = QuantumCircuit(1, 1)
    for _ in range(times):
        circuit.delay(1, 0, "us")
        circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize("shots", [1, 20_000])
def test_a_heated_qubit_that_is_measured_200_times_is_exact_by_default(shots):
    data = KPOBackend(HEATED).run(watched(200), shots=shots).result().data(0)
    assert data["method"] == "fock"
    assert data["probabilities"]["1"] == pytest.approx(0.0639, abs=5e-5)


@pytest.mark.slow
def test_repeated_measurement_agrees_with_qutip():
    cutoff, kept = 48, 20
    (lowering,) = reference.lowering_operators(cutoff, 1)
    hamiltonian = -(lowering.dag() ** 2) * lowering**2 / 2 + 4 * (lowering**2 + lowering.dag() ** 2)
    top = np.linalg.eigh(hamiltonian.full())[1][:, -kept:]

    def within(matrix):
        return top.conj().T @ matrix @ top

    collapse = reference.collapse_operators(qutip.Qobj(within(lowering.full())), 1 / (20e-6 * K), 0.05, 0.0)
    generator = qutip.liouvillian(qutip.Qobj(within(hamiltonian.full())), collapse)
    wait = (generator.to("dense") * 1e-6 * K).expm().full()
    wells = [within(states @ states.T) for states in reference.well_states(cutoff, 8)]
    density = within(reference.product_states(cutoff, [8])[0].proj().full())
    for _ in range(200):
        density = (wait @ density.ravel("F")).reshape(kept, kept, order="F")
        density = sum(well @ density @ well for well in wells)
    assert run(watched(200), HEATED).probabilities[1] == pytest.approx(np.trace(wells[1] @ density), abs=1e-5)


def add_steps(circuit, rng, count, depth=0, in_loop=False):
    kinds = ["rx", "rzz", "x", "delay", "measure", "measure", "reset", *["if", "for"] * (depth < 2)]
    for kind in rng.choice(kinds + ["break", "continue"] * in_loop, count):
        qubit, clbit = rng.integers(2, size=2).tolist()
        if kind == "if":
            with circuit.if_test((clbit, 1)) as otherwise:
                add_steps(circuit, rng, 2, 2, in_loop)
            with otherwise:
                add_steps(circuit, rng, 1, 2, in_loop)
        elif kind == "for":
            with circuit.for_loop(range(2)):
                add_steps(circuit, rng, 2, depth + 1, True)
        elif kind in ("break", "continue"):
            with circuit.if_test((clbit, 1)):
                getattr(circuit, f"{kind}_loop")()
        elif kind == "measure":
            circuit.rx(HALF, qubit)
            circuit.measure(qubit, clbit)
        else:
            arguments = {"rx": (HALF, qubit), "rzz": (HALF, 0, 1), "delay": (30, qubit, "ns")}
            getattr(circuit, kind)(*arguments.get(kind, (qubit,)))


def exactly(schedule, few_paths):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workload, "_FEW_PATHS", few_paths)
        return run(replace(schedule), representation="density_matrix", levels=4)


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_merging_changes_no_probability(seed):
    circuit = QuantumCircuit(2, 2)
    circuit.rx(HALF, [0, 1])
    circuit.measure([0, 1], [0, 1])
    add_steps(circuit, np.random.default_rng(seed), 4)
    circuit.rx(HALF, 0)
    circuit.measure(0, seed % 2)
    schedule = compiled(circuit, lossy(2, 1e-2, readout_error=(0.0, 0.2 * (seed % 3 == 0))))
    assume(sum(isinstance(item, Measure) for item in schedule.all_instructions()) <= 6)
    merged, apart = exactly(schedule, 0), exactly(schedule, math.inf)
    assert worst_difference(merged.probabilities, apart.probabilities) < 1e-9
    assert merged.truncation_error == pytest.approx(apart.truncation_error, rel=1e-6)
    assert sum(merged.probabilities.values()) == pytest.approx(1, abs=1e-9)


def test_feedback_in_every_round_is_followed_exactly():
    circuit = QuantumCircuit(1, 1)
    for _ in range(15):
        circuit.rx(HALF, 0)
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.x(0)
    circuit.measure(0, 0)
    outcome = run(circuit, lossy(1, 1e-4, readout_error=0.1))
    # The last correction is wrong after a misreading, and the last reading may be wrong too.
    assert outcome.probabilities[1] == pytest.approx(2 * 0.1 * 0.9, abs=5e-3)


def test_a_bit_that_a_later_iteration_reads_is_needed():
    circuit = QuantumCircuit(2, 3)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 0)):
        with circuit.if_test((1, 1)):
            circuit.x(0)
        circuit.measure(1, 1)
        circuit.measure(1, 2)
        circuit.measure(0, 0)
    body = compiled(circuit).body
    last = body[-1].body[-1]
    (position,) = (place for place, item in enumerate(last.instructions) if getattr(item, "clbit", 0) == 2)
    assert NeededBits(body, results=0).after(last, position) & 0b110 == 0b010


def test_bits_that_are_all_results_are_not_followed_exactly():
    circuit = QuantumCircuit(1, 40)
    for clbit in range(40):
        circuit.rx(HALF, 0)
        circuit.measure(0, clbit)
    schedule = compiled(circuit)
    assert math.isfinite(check_runnable(schedule, schedule.device, RunOptions()))
    assert run(schedule, shots=5).probabilities is None


@pytest.mark.slow
def test_the_evolution_averages_over_many_measurements():
    evolution = KPOBackend(HEATED).simulate(watched(30), times=2)
    assert evolution.trajectories is None
    leakage = run(watched(30), HEATED).leakage
    assert 1 - evolution.qubit_population[0][-1] == pytest.approx(leakage, abs=1e-4)
