"""Brings an angle of any size into the range that one pulse serves, and keeps the global phase."""

import math

from kpo_backend.compiler.operations import ANGLE_TOLERANCE, HALF_PI, Op
from kpo_backend.compiler.rules import flip


def _reduced(angle: float) -> float:
    """The same rotation within ±2π. Sine and cosine reduce exactly, where a remainder by 4π would not."""
    return angle if abs(angle) <= 2 * math.tau else 2 * math.atan2(math.sin(angle / 2), math.cos(angle / 2))


def _snapped(angle: float) -> float:
    """Multiples of π/2 get their exact value, so that they find the library's own pulses."""
    nearest = round(angle / HALF_PI) * HALF_PI
    return nearest if abs(angle - nearest) <= ANGLE_TOLERANCE else angle


def fold(op: Op) -> tuple[list[Op], float]:
    """A rotation as pulses and flips, and the phase that they lack.

    Rz comes out in [−π, π], Rzz in [−π/2, π/2], once or twice, and Rx in (0, π). No angle is zero.
    """
    angle = _snapped(_reduced(op.value))
    if op.name == "rx":
        half_turns = math.floor(angle / math.pi)
        rest = _snapped(angle - half_turns * math.pi)
        pulses = [Op("rx", op.qubits, rest)] if rest else []
        return pulses + [flip(op.qubits[0])] * (half_turns % 2), -half_turns * HALF_PI
    turns = round(angle / math.tau)
    rest = _snapped(angle - turns * math.tau)
    count = 0 if rest == 0 else 2 if op.name == "rzz" and abs(rest) > HALF_PI else 1
    return [Op(op.name, op.qubits, rest / count) for _ in range(count)], turns * math.pi
