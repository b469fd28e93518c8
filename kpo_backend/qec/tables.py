"""Stim's gates as the compiler plays them, each as a table of its leaks and Pauli errors.

An oscillator's *label* is its pair of levels, and 0 is the qubit. For each list of labels before a gate or a
wait, its table has the chance of each list after it together with each Pauli error. That is the twirl of the
simulator's own process, so nothing is charged in advance: a leaked cat flips when its table says so.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial, reduce

import numpy as np
import stim
from qiskit.circuit import QuantumCircuit
from qiskit.circuit import library as qiskit_gates

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.pulse_source import whole_samples
from kpo_backend.control.library import PulseLibrary
from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Play, Segment
from kpo_backend.simulation.fock.label_maps import (
    CAUSES,
    pauli_map,
    process_up_to,
    turned_gate,
    turned_map,
    widened,
)
from kpo_backend.simulation.waits import Idling, Wait, with_waits
from kpo_backend.support.arrays import RealArray
from kpo_backend.workers import single_threaded_blas

# Stim looks up NumPy when it makes its first array, and a process freezes for good if two threads do that
# at once. An import runs in one thread, and every module that asks Stim for arrays imports this one.
stim.PauliString(1).to_numpy()

LABELS = 5
Qubits = tuple[int, ...]

# The gates with the fewest pulses that take each basis to Z, and Z back to it.
INTO_Z = {"X": "C_ZYX", "Y": "SQRT_X", "Z": "I"}
OUT_OF_Z = {"X": "C_XYZ", "Y": "SQRT_X_DAG", "Z": "I"}

# The kept levels of a pulse, by its width.
_LEVELS = {1: 20, 2: 12}
_ACCURACY, _ROUNDING = 1e-7, 1e-14
# Whether each Pauli between the cats commutes with each error between the wells, where X and Z trade places.
_COMMUTES = np.array([[1.0, 1, 1, 1], [1, -1, -1, 1], [1, -1, 1, -1], [1, 1, -1, -1]])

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
class Table:
    """The errors that follow the operation of this `name`.

    `up_to` gives, for a cause and those before it, the chances by the labels before, the labels after and the
    Pauli error. The first qubit is the most significant, and Paulis run through I, X, Y and Z.
    """

    name: str
    up_to: Callable[[str], RealArray]

    @cached_property
    def chances(self) -> RealArray:
        return self.up_to(CAUSES[-1])


RESET = Table("reset", lambda _: np.eye(4 * LABELS)[[0] * LABELS].reshape(LABELS, LABELS, 4))


@lru_cache(maxsize=4096)
def wait_table(wait: Idling) -> Table:
    return Table("wait", lambda cause: _twirled(_wait_map(wait, cause), np.eye(4)))


@cache
def misread_table(of_zero: float, of_one: float) -> Table:
    """Its X stands for misreading a 0, its Z for misreading a 1, and its Y for either."""
    either = min(of_zero, of_one)
    chances = [1 - max(of_zero, of_one), of_zero - either, either, of_one - either]
    return Table(
        "readout",
        lambda cause: np.multiply.outer(np.eye(LABELS), chances if cause == "readout" else np.eye(4)[0]),
    )


@dataclass(frozen=True, eq=False)
class PlayedGate:
    """The pulses of a gate, and their `table`. `order` has the schedule's oscillator for each qubit."""

    schedule: Schedule
    order: Qubits
    table: Table

    @cached_property
    def flips(self) -> list[bool]:
        """Whether it flips the frame of each of its qubits."""
        return [each in self.schedule.final_flips for each in self.order]


class GatePlayer:
    """Compiles and solves each gate once for each kind of oscillator or pair."""

    def __init__(self, device: Device, library: PulseLibrary, native_cx: bool) -> None:
        self.device, self.library, self.native_cx = device, library, native_cx
        kinds, apart = dict[Oscillator | int, int](), library.added.singled_out
        self._kinds = [
            kinds.setdefault(index if index in apart else each, len(kinds))
            for index, each in enumerate(device.oscillators)
        ]
        self._played: dict[tuple[str, str, int, int, bool], PlayedGate] = {}

    def gate(self, name: str, qubits: Qubits, purpose: str = "") -> PlayedGate:
        """Its schedule has the oscillators in ascending order. Its table is named by any `purpose`."""
        key = name, purpose, self._kinds[qubits[0]], self._kinds[qubits[-1]], qubits[0] > qubits[-1]
        if key not in self._played:
            members = tuple(self.device.oscillators[qubit] for qubit in sorted(qubits))
            order = tuple(sorted(qubits).index(qubit) for qubit in qubits)
            device = Device(members, ((0, 1),) * (len(order) - 1), electronics=self.device.electronics)
            options = {"transpile": True, "scheduling": "asap", "native_cx": self.native_cx}
            library = self.library.for_part(device, sorted(qubits))
            schedule = compile_circuit(_qiskit_circuit(name, order), device, library, **options)  # type: ignore[arg-type]
            table = Table(purpose or name, partial(_gate_chances, schedule, order))
            self._played[key] = PlayedGate(schedule, order, table)
        return self._played[key]

    def on_clock(self, seconds: float) -> float:
        """A readout, a reset or a delay lasts whole samples, where the electronics have any."""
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


def _wait_map(wait: Idling, cause: str) -> RealArray:
    noise = wait.oscillator.noise()
    # Heating flips a large cat by way of the levels above its barrier.
    levels = 2 * math.ceil(5 + wait.oscillator.mode.size / 2 + min(20 * noise.thermal_population, 10))
    with single_threaded_blas():
        return turned_map(process_up_to(cause, wait, (noise,), Numerics(levels)), 1, LABELS, ())


def _gate_chances(schedule: Schedule, order: Qubits, cause: str) -> RealArray:
    device, width = schedule.device, len(order)
    played, ideal, beyond = np.eye((4 * LABELS) ** width), np.eye(4**width), 0.0
    segment = with_waits(
        Segment(schedule.instructions, schedule.duration), dict(enumerate(device.oscillators))
    )
    for item, flipped in segment.framed():
        if isinstance(item, Wait):
            played = widened(_wait_map(item.idling, cause), item.oscillators, order) @ played
        elif isinstance(item, Play):
            own, turned = item.pulse.width, item.flips(flipped)
            numerics = Numerics(_LEVELS[own], _ACCURACY, fitted=False)
            process = process_up_to(cause, item.pulse, tuple(device.noise(item.oscillators)), numerics)
            played = widened(turned_map(process, own, LABELS, turned), item.oscillators, order) @ played
            ideal = widened(pauli_map(turned_gate(item.pulse, turned)), item.oscillators, order) @ ideal
            beyond += process.overflow.reshape((numerics.levels,) * own)[(slice(2),) * own].mean()
    chances = _twirled(played, ideal)
    # What the qubits lose beyond the kept levels is a random state of the last labels.
    chances[0] *= 1 - beyond
    chances[0, -1] += beyond / 4**width
    return chances


def _twirled(between_labels: RealArray, ideal: RealArray) -> RealArray:
    width = len(ideal).bit_length() // 2
    places = np.arange(4 * width).reshape(2, width, 2)
    order = [*places[1, :, 0], *places[0, :, 0], *places[..., 1].ravel()]
    blocks = (
        between_labels.reshape((LABELS, 4) * 2 * width)
        .transpose(order)
        .reshape(*[LABELS**width] * 2, *ideal.shape)
    )
    chances = (blocks * ideal).sum(axis=-1) @ reduce(np.kron, [_COMMUTES] * width) / len(ideal)
    chances[chances < _ROUNDING] = 0
    return chances / chances.sum(axis=(1, 2), keepdims=True)
