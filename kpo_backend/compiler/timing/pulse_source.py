"""A device's view of a pulse library: which pulse plays a gate, and how long gates take."""

import math

from kpo_backend.control.library import PulseLibrary
from kpo_backend.model.device import Device
from kpo_backend.model.device.oscillator import felt_by_pulses
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.system import System
from kpo_backend.pulses.analytic.bias_preserving_cx import require_cx_lines
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.pulse import Pulse

# An angle with nothing special about it, to ask whether a pulse set has Rx for every angle.
_GENERIC_ANGLE = 1.0
# Durations that are whole samples may come back from the unit conversion a little above that.
_SAMPLE_ROUNDING = 1e-6


def whole_samples(seconds: float, dt: float) -> int:
    """The number of samples that hold `seconds`."""
    samples = seconds / dt
    nearest = round(samples)
    return (
        nearest
        if math.isclose(samples, nearest, rel_tol=1e-12, abs_tol=_SAMPLE_ROUNDING)
        else math.ceil(samples)
    )


class PulseSource:
    """Asks the library only for what is needed, and once for each distinct system and angle."""

    def __init__(self, device: Device, library: PulseLibrary, native_cx: bool = False) -> None:
        if native_cx:
            require_cx_lines(device.electronics.lines)
        self.device = device
        self.native_cx = native_cx
        self._library = library
        kinds: dict[object, int] = {}
        self._kinds = [kinds.setdefault(felt_by_pulses(item), len(kinds)) for item in device.oscillators]
        self._places: dict[tuple[int, ...], tuple[System, tuple[NoiseRates, ...]]] = {}
        self._pulses: dict[tuple[str, float | None, int, int], Pulse] = {}
        self._references: dict[tuple[str, int, int], Pulse] = {}
        self._served: dict[tuple[float, int], bool] = {}

    def kind(self, qubits: tuple[int, ...]) -> tuple[int, ...]:
        """Equal for places whose oscillators are alike, in the same order."""
        return tuple([self._kinds[qubit] for qubit in qubits])

    def _place(self, qubits: tuple[int, ...]) -> tuple[System, tuple[NoiseRates, ...]]:
        key, device = self.kind(qubits), self.device
        if key not in self._places:
            self._places[key] = device.system(qubits), device.noise(qubits)
        return self._places[key]

    def pulse(self, gate: str, angle: float | None, qubits: tuple[int, ...]) -> Pulse:
        qubits = GATES[gate].in_order(qubits)
        # Hashing a system is slow, and this runs for every pulse of a schedule.
        key = gate, angle, self._kinds[qubits[0]], self._kinds[qubits[-1]]
        pulse = self._pulses.get(key)
        if pulse is None:
            system, noise = self._place(qubits)
            pulse = self._pulses[key] = self._library.pulse(gate, angle, system, noise)
            pulse.require_playable(system)
        return pulse

    def reference(self, gate: str, qubits: tuple[int, ...]) -> Pulse:
        """Rz(π), Rx(π/2), Rzz(π/2) or CX."""
        qubits = GATES[gate].in_order(qubits)
        key = gate, self._kinds[qubits[0]], self._kinds[qubits[-1]]
        if key not in self._references:
            self._references[key] = self._library.reference(gate, *self._place(qubits))
        return self._references[key]

    def serves_rx(self, angle: float, qubit: int) -> bool:
        key = angle, self._kinds[qubit]
        if key not in self._served:
            self._served[key] = self._library.serves("rx", angle, self._place((qubit,))[0])
        return self._served[key]

    def has_any_rx(self, qubit: int) -> bool:
        return self.serves_rx(_GENERIC_ANGLE, qubit)

    def seconds(self, pulse: Pulse, qubits: tuple[int, ...]) -> float:
        return self.device.oscillators[qubits[0] if pulse.is_directed else min(qubits)].seconds(pulse.kt)

    def gate_time(self, gate: str, qubits: tuple[int, ...]) -> float:
        return self.seconds(self.reference(gate, qubits), qubits)
