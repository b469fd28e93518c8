"""Circuits to run, and QuTiP's answer from nothing but a schedule's samples and measurements."""

import itertools
import math

import numpy as np
import qutip
from qiskit import QuantumCircuit

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.control.library import PulseLibrary
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.run import RunOptions, run_schedule
from tests import reference

K = math.tau * 10e6
HALF = math.pi / 2
LIBRARIES = {method: PulseLibrary(method) for method in ("sta", "adiabatic")}


def lossy(count, kappa=1e-3, **options):
    return Device.uniform(count, t1=1 / (kappa * K), **options)


def compiled(circuit, device=None, pulses="sta", **options):
    device = device or Device.uniform(circuit.num_qubits)
    return compile_circuit(circuit, device, LIBRARIES[pulses], **options)


def run(circuit, device=None, *, seed=0, executor=None, cancelled=None, **options):
    schedule = compiled(circuit, device) if isinstance(circuit, QuantumCircuit) else circuit
    return run_schedule(
        schedule,
        device or schedule.device,
        RunOptions(**options),
        seed=np.random.SeedSequence(seed),
        executor=executor,
        cancelled=cancelled,
    )


def random_circuit(width, pulses, seed, *, measure=True):
    """Native gates that make exactly `pulses` pulses, with frame flips and short delays between them."""
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(width)
    for index in range(pulses):
        qubit, other = [*rng.permutation(width).tolist(), 0][:2]
        if index < width or index % 3 == 0:
            circuit.rx(rng.choice([HALF, -HALF]), index if index < width else qubit)
        elif index % 3 == 1 and width > 1:
            circuit.rzz(rng.uniform(-HALF, HALF), qubit, other)
        else:
            circuit.rz(rng.uniform(-math.pi, math.pi), qubit)
        if rng.random() < 0.3:
            circuit.x(qubit)
        if rng.random() < 0.2:
            circuit.delay(rng.uniform(0, 5), qubit, "ns")
    if measure:
        circuit.measure_all()
    return circuit


def entangler():
    circuit = QuantumCircuit(2)
    circuit.rx(HALF, [0, 1])
    circuit.x(0)
    circuit.rzz(1.3, 0, 1)
    circuit.rz(0.7, 0)
    circuit.rx(HALF, [0, 1])
    circuit.measure_all()
    return circuit


def ghz(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    circuit.measure_all()
    return circuit


def frequencies(outcome):
    return outcome.probabilities or sampled(outcome)


def sampled(outcome):
    return {key: outcome.samples.count(key) / len(outcome.samples) for key in set(outcome.samples)}


def worst_difference(first, second):
    return max(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second})


def distance(first, second):
    return sum(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second}) / 2


def qutip_states(schedule, cutoff, times, *, start=None, accuracy=1e-9):
    """The state at each of `times` in seconds, integrated from one edge of a pulse to the next."""
    members = schedule.device.oscillators
    photons, kerrs = (
        [each.mean_photons for each in members],
        [math.tau * each.kerr_hz / K for each in members],
    )
    collapse = [
        operator
        for a, each in zip(reference.lowering_operators(cutoff, len(members)), members, strict=True)
        for operator in reference.collapse_operators(
            a, 1 / (each.t1 * K), each.thermal_population, math.tau * each.white_dephasing_hz / K
        )
    ]
    state = start or reference.product_states(cutoff, photons)[0]
    edges = [
        edge for item in schedule.instructions if isinstance(item, Play) for edge in (item.start, item.end)
    ]
    stops = np.unique(np.round(K * np.array([0, *edges, *times]), 9))
    options = {**reference.OPTIONS, "atol": accuracy / 10, "rtol": accuracy, "method": "vern7"}
    states = {0.0: state}
    for begin, end in itertools.pairwise(stops[stops <= round(K * max(times), 9)]):
        grid = np.linspace(begin, end, 301)
        inside = np.clip(grid, begin + 1e-9, end - 1e-9) / K
        samples = {
            name: math.tau * values / K for name, values in schedule.sample(inside).items() if values.any()
        }
        hamiltonian = reference.hamiltonian(grid, samples, photons, kerrs, cutoff)
        states[end] = state = qutip.mesolve(
            hamiltonian, state, [begin, end], collapse, options=options
        ).final_state
    return [states[np.round(K * time, 9)] for time in times]


def qutip_probabilities(schedule, cutoff, **options):
    """For a schedule whose measurements all come at its end."""
    members = schedule.device.oscillators
    (state,) = qutip_states(schedule, cutoff, [schedule.duration], **options)
    wells = [reference.well_states(cutoff, each.mean_photons) for each in members]
    probabilities = {}
    for found in itertools.product((0, 1), repeat=len(members)):
        parts = [
            qutip.Qobj(pair[bit] @ pair[bit].T).to("csr") for pair, bit in zip(wells, found, strict=True)
        ]
        if state.isket:
            tensor = state.full().reshape([cutoff] * len(members))
            for pair, bit in zip(wells, found, strict=True):
                tensor = np.tensordot(tensor, pair[bit], (0, 0))
            chance = np.linalg.norm(tensor) ** 2
        else:
            chance = qutip.expect(qutip.tensor(parts), state).real
        key = sum((found[each.oscillator] ^ each.inverted) << each.clbit for each in schedule.measurements)
        probabilities[key] = probabilities.get(key, 0) + chance
    return probabilities
