"""Stim's gates as the compiler plays them, with the Pauli noise of their pulses and of the gaps between."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import stim
from qiskit.circuit import QuantumCircuit
from qiskit.circuit import library as qiskit_gates

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.pulse_source import whole_samples
from kpo_backend.control.library import PulseLibrary
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.mode import PAULIS
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Flip, Play, Segment
from kpo_backend.qec.pauli_channels import (
    NO_STEP,
    StepChannel,
    eventual_well,
    gate_transfer,
    pulse_channel,
    wait_channel,
)
from kpo_backend.simulation.distribution import ApproximationWarning
from kpo_backend.simulation.waits import Idling, Wait, with_waits
from kpo_backend.support.arrays import RealArray

Qubits = tuple[int, ...]

# The gates with the fewest pulses that take each basis to Z, and Z back to it.
INTO_Z = {"X": "C_ZYX", "Y": "SQRT_X", "Z": "I"}
OUT_OF_Z = {"X": "C_XYZ", "Y": "SQRT_X_DAG", "Z": "I"}

# Stim writes any other gate with H, S and CX. For the diagonal ones that would add Rx pulses.
_QISKIT_GATES = {
    "H": qiskit_gates.HGate(),
    "S": qiskit_gates.SGate(),
    "X": qiskit_gates.XGate(),
    "Y": qiskit_gates.YGate(),
    "CX": qiskit_gates.CXGate(),
    "CY": qiskit_gates.CYGate(),
    "CZ": qiskit_gates.CZGate(),
    "SQRT_ZZ": qiskit_gates.RZZGate(math.pi / 2),
    "SQRT_ZZ_DAG": qiskit_gates.RZZGate(-math.pi / 2),
}


@dataclass(frozen=True, eq=False)
class PlayedGate:
    """The pulses of a gate. `order` has the schedule's oscillator for each qubit of the gate."""

    schedule: Schedule
    order: Qubits

    @cached_property
    def ideal(self) -> RealArray:
        gates = (
            _ideal(item, self.order) for item in self.schedule.instructions if isinstance(item, Play | Flip)
        )
        return reduce(np.matmul, list(gates)[::-1], np.eye(4 ** len(self.order)))

    def given_leaks(self, leaks: Sequence[RealArray]) -> tuple[RealArray, list[RealArray]]:
        """Its whole channel on qubits that arrive with this leakage, and the leakage that they leave with."""
        noisy, held = np.eye(4 ** len(self.order)), dict(zip(self.order, leaks, strict=True))
        for oscillators, gate, channel in self._steps:
            error, left = channel.given_leaks([held[each] for each in oscillators])
            noisy = _placed(error, oscillators, self.order) @ gate @ noisy
            held.update(zip(oscillators, left, strict=True))
        return noisy, list(held.values())

    @cached_property
    def _steps(self) -> list[tuple[Qubits, RealArray, StepChannel]]:
        """Each pulse, flip and gap: its oscillators, its ideal gate and its noise."""
        device, unchanged = self.schedule.device, np.eye(4 ** len(self.order))
        segment = Segment(self.schedule.instructions, self.schedule.duration)
        steps: list[tuple[Qubits, RealArray, StepChannel]] = []
        for item in with_waits(segment, dict(enumerate(device.oscillators))).instructions:
            if isinstance(item, Wait):
                steps.append((item.oscillators, unchanged, waiting_step(item.idling)))
            elif isinstance(item, Play):
                members = tuple(device.oscillators[each] for each in item.oscillators)
                channel = pulse_channel(item.pulse, device.noise(item.oscillators), members)
                steps.append((item.oscillators, _ideal(item, self.order), channel))
            elif isinstance(item, Flip):
                steps.append((item.oscillators, _ideal(item, self.order), NO_STEP))
        return steps


class GatePlayer:
    """Compiles and solves each gate once for each kind of oscillator or pair."""

    def __init__(self, device: Device, library: PulseLibrary, native_cx: bool) -> None:
        self.device, self.library, self.native_cx = device, library, native_cx
        self._played: dict[tuple[str, tuple[Oscillator, ...], bool], PlayedGate] = {}

    def gate(self, name: str, qubits: Qubits) -> PlayedGate:
        """Its schedule has the oscillators in ascending order, as the device would play them."""
        members = tuple(self.device.oscillators[qubit] for qubit in sorted(qubits))
        key = name, members, qubits[0] > qubits[-1]
        if key not in self._played:
            order = tuple(sorted(qubits).index(qubit) for qubit in qubits)
            device = Device(members, ((0, 1),) * (len(order) - 1), electronics=self.device.electronics)
            schedule = compile_circuit(
                _qiskit_circuit(name, order),
                device,
                self.library,
                transpile=True,
                scheduling="asap",
                native_cx=self.native_cx,
            )
            self._played[key] = PlayedGate(schedule, order)
        return self._played[key]

    def on_clock(self, seconds: float) -> float:
        """A readout or reset lasts whole samples, where the electronics have any."""
        dt = self.device.dt
        return whole_samples(seconds, dt) * dt if self.device.electronics.sample_rate_hz else seconds


def _qiskit_circuit(name: str, order: Qubits) -> QuantumCircuit:
    written = stim.Circuit()
    written.append(name, order)
    circuit, entangled = QuantumCircuit(len(order)), False
    for part in written if name in _QISKIT_GATES else written.decomposed():
        for group in part.target_groups():
            if len(group) == 2 and entangled:
                # The compiler would play a swap by renaming the oscillators, which Stim's qubits are tied to.
                circuit.barrier()
            entangled |= len(group) == 2
            circuit.append(_QISKIT_GATES[part.name], [target.value for target in group])
    return circuit


def _ideal(item: Play | Flip, order: Qubits) -> RealArray:
    unitary = PAULIS["X"] if isinstance(item, Flip) else gate_named(str(item.pulse.gate)).unitary(item.angle)
    return _placed(gate_transfer(unitary), item.oscillators, order)


def _placed(transfer: RealArray, oscillators: Qubits, order: Qubits) -> RealArray:
    if len(oscillators) < len(order):
        transfer = np.kron(transfer, np.eye(4))
    if oscillators[0] == order[0]:
        return transfer
    return transfer.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)


def waiting_step(wait: Idling | None) -> StepChannel:
    """The Pauli noise of a wait, if there is one."""
    if wait is None:
        return NO_STEP
    oscillator = wait.oscillator
    if turning := eventual_well(oscillator.mode, oscillator.noise()).turning:
        warnings.warn(
            f"at {oscillator.mode} the cats are split, so a waiting qubit turns about X at "
            f"{turning:.2g} K. Pauli noise misses how that adds up, and gives too few bit flips; "
            "detune by a multiple of K",
            ApproximationWarning,
            stacklevel=1,
        )
    return wait_channel(*wait)
