"""Brings an angle of any size into the range that one pulse serves, and keeps the global phase."""

import math
from collections.abc import Callable
from functools import lru_cache

from kpo_backend.compiler.decompose.rules import Expansion, joined, rx_from_quarter_turns
from kpo_backend.compiler.operations import ANGLE_TOLERANCE, HALF_PI, Op


def reduced_angle(angle: float) -> float:
    """The same rotation within ±2π. Sine and cosine reduce exactly, where a remainder by 4π would not."""
    return angle if abs(angle) <= 2 * math.tau else 2 * math.atan2(math.sin(angle / 2), math.cos(angle / 2))


def _snapped(angle: float) -> float:
    """Multiples of π/2 get their exact value, so that they find the library's own pulses."""
    nearest = round(angle / HALF_PI) * HALF_PI
    return nearest if abs(angle - nearest) <= ANGLE_TOLERANCE else angle


def fold(op: Op, serves_rx: Callable[[float, int], bool]) -> Expansion:
    """A rotation as pulses and flips, and the phase that they lack.

    Rz comes out in [−π, π], Rzz in [−π/2, π/2], once or twice, and Rx in (0, π). No angle is zero.
    `serves_rx` tells from an angle and a qubit whether that Rx is one pulse, as Rx(π/2) always is.
    """
    parts, phase = _folded(op.name, op.value)
    ops = [Op(name, op.qubits, angle) for name, angle in parts]
    if not ops or ops[0].name != "rx" or ops[0].value == HALF_PI or serves_rx(ops[0].value, op.qubits[0]):
        return ops, phase
    built, _ = rx_from_quarter_turns(op.qubits[0], ops[0].value)
    return joined(*(fold(each, serves_rx) for each in built), (ops[1:], phase))


@lru_cache(maxsize=1024)
def _folded(gate: str, angle: float) -> tuple[tuple[tuple[str, float | None], ...], float]:
    angle = _snapped(reduced_angle(angle))
    if gate == "rx":
        half_turns = math.floor(angle / math.pi)
        rest = _snapped(angle - half_turns * math.pi)
        return (("rx", rest),) * (rest != 0) + (("x", None),) * (half_turns % 2), -half_turns * HALF_PI
    turns = round(angle / math.tau)
    rest = _snapped(angle - turns * math.tau)
    if gate == "rzz" and abs(rest) > HALF_PI:
        return ((gate, rest / 2),) * 2, turns * math.pi
    return ((gate, rest),) * (rest != 0), turns * math.pi
