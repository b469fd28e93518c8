"""A pulse set with chosen gate times, and a schedule's action with ideal gates in place of its pulses."""

import math
from collections import defaultdict

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.control.library.added import AddedPulses
from kpo_backend.model.device import Device
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.control_flow import Cursor, next_segment
from kpo_backend.pulses.schedule.instructions import Flip, Measure, Play, Reset


class TimedLibrary:
    """Pulses that have a duration and no waveform, so that the compiler is tested apart from calibration."""

    added = AddedPulses()

    def __init__(self, rz=0.5, rx=1.0, rzz=0.2, any_rx=True):
        self.times = {"rz": rz, "rx": rx, "rzz": rzz, "cx": 1.0}
        self.any_rx = any_rx
        self.requests = []

    def serves(self, gate, angle, system, qubits=()):
        return gate != "rx" or self.any_rx or angle == math.pi / 2

    def pulse(self, gate, angle, system, noise=None, qubits=()):
        assert (gate == "cx" or 0 < angle <= GATES[gate].max_angle) and self.serves(gate, angle, system)
        self.requests.append((gate, system))
        kt = self.times[gate]
        if system.sample_period:
            kt = math.ceil(kt / system.sample_period) * system.sample_period
        return Pulse(kt, (), system, gate, angle, infidelity=1e-4 * self.times[gate])

    def reference(self, gate, system, noise=None, qubits=()):
        return self.pulse(gate, GATES[gate].default_angle, system)


def compiled(circuit, coupling="full", any_rx=True, width=None, **options):
    device = Device.uniform(width or max(circuit.num_qubits, 1), coupling=coupling)
    return compile_circuit(circuit, device, TimedLibrary(any_rx=any_rx), **options)


def length(schedule):
    """The duration in units of 1/K."""
    return round(schedule.device.oscillators[0].kt(schedule.duration), 9)


def plays(schedule):
    return [item for item in schedule.all_instructions() if isinstance(item, Play)]


def _gates(instructions, device):
    circuit = QuantumCircuit(device.num_qubits)
    for item in instructions:
        if isinstance(item, Play):
            assert len(item.oscillators) == 1 or device.is_coupled(*item.oscillators)
            getattr(circuit, item.pulse.gate)(*[item.angle] * (item.angle is not None), *item.oscillators)
        elif isinstance(item, Flip):
            circuit.x(item.oscillators)
    return circuit


def _embedding(layout, width):
    matrix = np.zeros((2**width, 2 ** len(layout)))
    for state in range(2 ** len(layout)):
        matrix[sum((state >> qubit & 1) << place for qubit, place in enumerate(layout)), state] = 1
    return matrix


def ideal_unitary(schedule):
    """On the circuit's own qubits, with the global phase."""
    width = schedule.device.num_qubits
    played = Operator(_gates(schedule.instructions, schedule.device)).data * np.exp(
        1j * schedule.global_phase
    )
    return _embedding(schedule.final_layout, width).T @ played @ _embedding(schedule.initial_layout, width)


def assert_plays(schedule, circuit, atol=1e-8, up_to_phase=False):
    played, expected = ideal_unitary(schedule), Operator(circuit).data
    if up_to_phase:
        played = played * np.exp(1j * np.angle(np.vdot(played, expected)))
    np.testing.assert_allclose(played, expected, atol=atol, rtol=0)


def _step(item, paths, device):
    for state, bits in paths:
        if not isinstance(item, Measure | Reset):
            yield state.evolve(_gates([item], device)), bits
            continue
        for outcome in (0, 1):
            operator = np.zeros((2, 2))
            operator[outcome if isinstance(item, Measure) else 0, outcome] = 1
            after = state.evolve(Operator(operator), item.oscillators)
            if np.linalg.norm(after.data) > 1e-6:
                written = isinstance(item, Measure)
                yield after, bits & ~(1 << item.clbit) | outcome << item.clbit if written else bits


def ideal_distribution(schedule):
    """The probability of each value of the classical bits, from following every path."""
    totals = defaultdict(float)
    pending = [(Statevector.from_int(0, 2**schedule.device.num_qubits), 0, Cursor(schedule.body))]
    while pending:
        state, bits, cursor = pending.pop()
        step = next_segment(cursor, bits)
        if step is None:
            totals[bits] += np.linalg.norm(state.data) ** 2
            continue
        paths = [(state, bits)]
        for item in step[0].instructions:
            paths = list(_step(item, paths, schedule.device))
        pending += [(*path, step[1]) for path in paths]
    return {bits: total for bits, total in totals.items() if total > 1e-9}
