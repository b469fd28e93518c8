"""Oscillators that differ in every value, and pulses that go through electronics, against QuTiP."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit

from kpo_backend.model.device import Device, Oscillator
from kpo_backend.pulses.pulse import Track
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Flip, Measure, Play, Segment
from kpo_backend.simulation.evolution import simulate
from tests import reference
from tests.simulation.support import (
    HALF,
    LIBRARIES,
    K,
    compiled,
    qutip_probabilities,
    qutip_states,
    run,
    worst_difference,
)

LAB = Device.load(files("kpo_backend") / "examples" / "lab.toml")
UNEQUAL = (Oscillator(kerr_hz=10e6, mean_photons=1.5), Oscillator(kerr_hz=13e6, mean_photons=2.0))


def borrowed_pulses(device, gates, strength):
    """Weakened shipped waveforms, which are no gates here but need no calibration."""
    items, time = [Flip(0.0, 0.0, (1,))], 0.0
    for gate, qubits in gates:
        shipped = LIBRARIES["sta"].reference(gate)
        tracks = tuple(Track(each.control, each.waveform.scaled(strength)) for each in shipped.tracks)
        pulse = replace(shipped, kt=shipped.kt / 2, tracks=tracks, system=device.system(qubits), lineage=None)
        items.append(Play(time, device.oscillators[qubits[0]].seconds(pulse.kt), qubits, pulse))
        time = items[-1].end
    items += [Measure(time, 0.0, (qubit,), qubit) for qubit in (0, 1)]
    return Schedule(
        device, (Segment(tuple(items), time),), num_clbits=2, initial_layout=(0, 1), final_layout=(0, 1)
    )


def worst_state_difference(schedule, cutoff, levels):
    """Over both oscillators' reduced states, from |++⟩, midway and at the end."""
    times = schedule.duration * np.array([0.4, 1])
    evolution = simulate(schedule, schedule.device, initial_state="++", times=times, levels=levels)
    members = schedule.device.oscillators
    start = qutip.tensor([sum(reference.qubit_states(cutoff, each.mean_photons)).unit() for each in members])
    return max(
        np.abs(evolution.reduced_state(q, index)[:cutoff, :cutoff] - state.ptrace(q).full()).max()
        for index, state in enumerate(qutip_states(schedule, cutoff, times, start=start, accuracy=1e-7))
        for q in (0, 1)
    )


def test_unequal_oscillators_agree_with_qutip():
    gates = (("rx", (1,)), ("rzz", (0, 1)), ("rz", (1,)), ("rx", (0,)))
    schedule = borrowed_pulses(Device(UNEQUAL, [(0, 1)]), gates, 0.3)
    expected = qutip_probabilities(schedule, 28, accuracy=1e-7)
    assert min(expected.values()) > 1e-3
    assert worst_difference(run(schedule, tolerance=1e-5).probabilities, expected) < 1e-5


@pytest.mark.slow
def test_each_of_two_unequal_oscillators_meets_its_own_noise():
    first = replace(UNEQUAL[0], white_dephasing_hz=2e4)
    second = replace(UNEQUAL[1], t1=30 / K, thermal_population=0.1)
    schedule = borrowed_pulses(Device((first, second), [(0, 1)]), [("rzz", (0, 1)), ("rz", (1,))], 0.05)
    assert worst_state_difference(schedule, 16, 10) < 1e-4


@pytest.mark.slow
def test_one_lab_oscillator_agrees_with_mesolve_through_its_electronics():
    circuit = QuantumCircuit(1)
    circuit.rx(HALF, 0)
    circuit.x(0)
    circuit.rz(1.0, 0)
    circuit.rx(HALF, 0)
    circuit.measure_all()
    schedule = compiled(circuit, replace(LAB, oscillators=LAB.oscillators[:1], couplings=()))
    fock, channel = run(schedule, tolerance=1e-5), run(schedule, method="channel")
    assert worst_difference(fock.probabilities, qutip_probabilities(schedule, 30, accuracy=1e-7)) < 1e-4
    assert worst_difference(fock.probabilities, channel.probabilities) < fock.leakage


@pytest.mark.slow
def test_two_noisy_oscillators_agree_with_mesolve_through_their_electronics():
    circuit = QuantumCircuit(2)
    circuit.rx(HALF, 0)
    circuit.x(1)
    circuit.rzz(1.0, 0, 1)
    circuit.rx(HALF, 0)
    circuit.measure_all()
    schedule = compiled(circuit, LAB)
    fock, channel = run(schedule, tolerance=1e-4), run(schedule, method="channel")
    assert worst_difference(fock.probabilities, qutip_probabilities(schedule, 20, accuracy=1e-6)) < 1e-4
    assert worst_difference(fock.probabilities, channel.probabilities) < fock.leakage
