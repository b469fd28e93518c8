"""What the optimizer knows about a device: how long each gate takes."""

from collections.abc import Callable
from functools import cache

from kpo_backend.compiler.operations import ANGLE_TOLERANCE, HALF_PI, Op, is_multiple, is_symbolic
from kpo_backend.pulses.gates import GATES

# For qubits that have no oscillator yet, and for targets that give no durations.
TYPICAL_SECONDS = {"rz": 8e-9, "rx": 16e-9, "rzz": 3.2e-9, "cx": 16e-9}
# Whole numbers keep sums exact, so that equal schedules compare as equal.
TICKS_PER_SECOND = 1e13
_WIDEST_RZZ = HALF_PI + ANGLE_TOLERANCE


class Costs:
    """Gate times in ticks. Each is asked for when first needed, since asking may start a calibration.

    With `native_cx`, no saving of time is worth an Rx on a qubit that had none.
    """

    def __init__(
        self,
        seconds: Callable[[str, tuple[int, ...]], float],
        has_any_rx: Callable[[int], bool],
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
        if op.name == "delay" and not is_symbolic(op.value):
            return round(op.value * TICKS_PER_SECOND)
        return 0
