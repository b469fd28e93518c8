"""A device's view of a pulse library: which pulse plays each gate, and how long that takes."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cache

from kpo_backend.compiler.operations import (
    ANGLE_TOLERANCE,
    HALF_PI,
    OWN_GATES,
    Op,
    is_multiple,
    is_symbolic,
    steps_of,
)
from kpo_backend.control.library import PulseLibrary
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.device.oscillator import felt_by_pulses
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.system import System
from kpo_backend.pulses.controls import require_cx_lines
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.own_gate import OwnGate
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.exposure import Span, exposures, phase_flip_rate

# An angle with nothing special about it, to ask whether a pulse set has Rx for every angle.
_GENERIC_ANGLE = 1.0
# Durations that are whole samples may come back from the unit conversion a little above that.
_SAMPLE_ROUNDING = 1e-6
# For qubits that have no oscillator yet, and for targets that give no durations.
TYPICAL_SECONDS = {"rz": 8e-9, "rx": 16e-9, "rzz": 3.2e-9, "cx": 16e-9}
# Whole numbers keep sums exact, so that equal schedules compare as equal.
TICKS_PER_SECOND = 1e13
_WIDEST_RZZ = HALF_PI + ANGLE_TOLERANCE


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
    """The pulses of a library for one device. Each is fetched when needed, once for alike oscillators."""

    def __init__(self, device: Device, library: PulseLibrary, native_cx: bool = False) -> None:
        if native_cx:
            require_cx_lines(device)
        library.added.require_fits(device)
        self.device, self.own_gates = device, library.added.own_gates
        self.native_cx = native_cx
        self.is_noisy = any(each.is_noisy for each in device.oscillators)
        self._library = library
        kinds: dict[object, int] = {}
        apart = library.added.singled_out
        self._kinds = [
            kinds.setdefault(index if index in apart else felt_by_pulses(item), len(kinds))
            for index, item in enumerate(device.oscillators)
        ]
        self._own: dict[tuple[OwnGate, tuple[int, ...]], Pulse | None] = {}
        self._places: dict[tuple[int, ...], tuple[System, tuple[NoiseRates, ...]]] = {}
        self._pulses: dict[tuple[str, float | None, int, int], Pulse] = {}
        self._references: dict[tuple[str, int, int], Pulse] = {}
        self._served: dict[tuple[float, int], bool] = {}

    def kind(self, qubits: tuple[int, ...]) -> tuple[int, ...]:
        """A key that is equal for places whose oscillators are alike, in the same order."""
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
            pulse = self._pulses[key] = self._library.pulse(gate, angle, system, noise, qubits=qubits)
            pulse.require_playable(system)
        return pulse

    def own_pulse(self, gate: OwnGate, qubits: tuple[int, ...]) -> Pulse | None:
        """The pulse for a gate of the user's own, if these oscillators have one."""
        if len(qubits) == 2 and not self.device.is_coupled(*qubits):
            return None
        qubits = gate.row.in_order(qubits)
        key = gate, self.kind(qubits)
        if key not in self._own:
            self._own[key] = self._library.added.own_pulse(gate, self._place(qubits)[0], qubits)
        return self._own[key]

    def reference(self, gate: str, qubits: tuple[int, ...]) -> Pulse:
        """The pulse of Rz(π), Rx(π/2), Rzz(π/2) or CX, whose time stands for that of every angle."""
        qubits = GATES[gate].in_order(qubits)
        key = gate, self._kinds[qubits[0]], self._kinds[qubits[-1]]
        if key not in self._references:
            self._references[key] = self._library.reference(gate, *self._place(qubits), qubits=qubits)
        return self._references[key]

    def serves_rx(self, angle: float, qubit: int) -> bool:
        key = angle, self._kinds[qubit]
        if key not in self._served:
            self._served[key] = self._library.serves("rx", angle, self._place((qubit,))[0], qubits=(qubit,))
        return self._served[key]

    def has_any_rx(self, qubit: int) -> bool:
        return self.serves_rx(_GENERIC_ANGLE, qubit)

    def seconds(self, pulse: Pulse, qubits: tuple[int, ...]) -> float:
        return self.device.oscillators[qubits[0] if pulse.is_directed else min(qubits)].seconds(pulse.kt)

    def gate_time(self, gate: str, qubits: tuple[int, ...]) -> float:
        return self.seconds(self.reference(gate, qubits), qubits)

    def exposed(self, ops: list[Op], superposed: Collection[int], felt: Sequence[int]) -> dict[Span, float]:
        """The `exposures` of these operations, each with its rate of harm. There are none without noise."""
        spans = exposures(steps_of(ops), superposed, felt) if self.is_noisy else []
        return {span: _harm(self.device.oscillators[span.qubit]) for span in spans}


def _harm(oscillator: Oscillator) -> float:
    """The phase flips in a second, less the measured bit flips, which an exposed qubit may be spared."""
    return max(phase_flip_rate(oscillator) - oscillator.kt(oscillator.noise().parity_jumps), 0.0)


class Costs:
    """What the optimizer knows of a device: each gate's time in ticks, by default a typical one.

    Each is asked for when first needed, since asking may start a calibration.
    With `native_cx`, no saving of time is worth an Rx on a qubit that had none.
    """

    def __init__(
        self,
        seconds: Callable[[str, tuple[int, ...]], float] = lambda gate, _: TYPICAL_SECONDS[gate],
        has_any_rx: Callable[[int], bool] = lambda _: True,
        native_cx: bool = False,
    ) -> None:
        self.native_cx = native_cx
        self.gate = cache(lambda name, qubits: max(1, round(seconds(name, qubits) * TICKS_PER_SECOND)))
        self._has_any_rx = cache(has_any_rx)

    def is_one_pulse(self, tilt: float, qubit: int) -> bool:
        """Whether Rx(`tilt`), which is no multiple of π, is a single pulse."""
        return is_multiple(tilt, HALF_PI) or self._has_any_rx(qubit)

    def of(self, op: Op) -> int:
        """The time of an operation whose angle is folded."""
        if op.name in GATES:
            is_wide = op.name == "rzz" and not is_symbolic(op.value) and abs(op.value) > _WIDEST_RZZ
            return self.gate(op.name, op.qubits) * (2 if is_wide else 1)
        if op.name in OWN_GATES:
            return round(TYPICAL_SECONDS["rx"] * TICKS_PER_SECOND)
        if op.name == "delay" and not is_symbolic(op.value):
            return round(op.value * TICKS_PER_SECOND)
        return 0
