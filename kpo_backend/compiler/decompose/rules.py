"""Qiskit's standard gates as Rz, Rx, Rzz and X, and rotations by any angle as those that one pulse plays.

All of it is exact, global phase included. A rule takes the gate's qubits and then its angles, and returns the
operations in order of time and the phase. A standard gate without a rule goes through Qiskit's definition.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from math import pi

from kpo_backend.compiler.operations import ANGLE_TOLERANCE, HALF_PI, Angle, Op

Expansion = tuple[list[Op], Angle]


def rz(qubit: int, angle: Angle) -> Op:
    return Op("rz", (qubit,), angle)


def rx(qubit: int, angle: Angle) -> Op:
    return Op("rx", (qubit,), angle)


def rzz(first: int, second: int, angle: Angle) -> Op:
    return Op("rzz", (first, second), angle)


def flip(qubit: int) -> Op:
    return Op("x", (qubit,))


def cx(control: int, target: int) -> Op:
    return Op("cx", (control, target))


def _u(qubit: int, theta: Angle, phi: Angle, lam: Angle) -> Expansion:
    return [rz(qubit, lam - HALF_PI), rx(qubit, theta), rz(qubit, phi + HALF_PI)], (phi + lam) / 2


def _phase(qubit: int, angle: Angle) -> Expansion:
    return [rz(qubit, angle)], angle / 2


def _controlled_phase(control: int, target: int, angle: Angle) -> Expansion:
    return [rzz(control, target, -angle / 2), rz(control, angle / 2), rz(target, angle / 2)], angle / 4


def _controlled_rz(control: int, target: int, angle: Angle) -> Expansion:
    return [rzz(control, target, -angle / 2), rz(target, angle / 2)], 0.0


def about_y(expansion: Expansion, *qubits: int) -> Expansion:
    """The same gate with Y in place of Z on `qubits`."""
    ops, phase = expansion
    return [*(rx(q, HALF_PI) for q in qubits), *ops, *(rx(q, -HALF_PI) for q in qubits)], phase


def about_x(expansion: Expansion, *qubits: int) -> Expansion:
    """The same gate with X in place of Z on `qubits`."""
    ops, phase = about_y(expansion, *qubits)
    return [*(rz(q, HALF_PI) for q in qubits), *ops, *(rz(q, -HALF_PI) for q in qubits)], phase


def _zz(first: int, second: int, angle: Angle) -> Expansion:
    return [rzz(first, second, angle)], 0.0


def joined(*expansions: Expansion) -> Expansion:
    return [op for ops, _ in expansions for op in ops], sum(phase for _, phase in expansions)


def _exchange(first: int, second: int, xx: Angle, yy: Angle) -> Expansion:
    return joined(
        about_y(_zz(first, second, yy), first, second), about_x(_zz(first, second, xx), first, second)
    )


def _phased_exchange(first: int, second: int, xx: Angle, yy: Angle, beta: Angle) -> Expansion:
    ops, phase = _exchange(first, second, xx, yy)
    return [rz(first, beta), *ops, rz(first, -beta)], phase


def _swap(first: int, second: int) -> Expansion:
    return joined(_zz(first, second, HALF_PI), _exchange(first, second, HALF_PI, HALF_PI), ([], pi / 4))


def _cx(control: int, target: int) -> Expansion:
    return about_x(_controlled_phase(control, target, pi), target)


def _ccz(first: int, second: int, pivot: int, native_cx: bool = False) -> Expansion:
    """CCZ = exp(iπ(1 − Z)(1 − Z)(1 − Z)/8). Only its ZZZ term needs a CX or an Rx, and only on `pivot`."""
    pairs = [rzz(first, second, -pi / 4), rzz(first, pivot, -pi / 4), rzz(second, pivot, -pi / 4)]
    singles = [rz(qubit, pi / 4) for qubit in (first, second, pivot)]
    if native_cx:
        three_body: Expansion = [cx(first, pivot), rzz(second, pivot, pi / 4), cx(first, pivot)], 0.0
    else:
        three_body = joined(
            about_x(_zz(first, pivot, HALF_PI), pivot),
            about_y(_zz(second, pivot, -pi / 4), pivot),
            about_x(_zz(first, pivot, -HALF_PI), pivot),
        )
    return joined(three_body, (pairs + singles, pi / 8))


def _ccx(first: int, second: int, target: int) -> Expansion:
    return about_x(_ccz(first, second, target), target)


RULES: dict[str, Callable[..., Expansion]] = {
    "global_phase": lambda angle: ([], angle),
    "h": lambda q: ([rz(q, HALF_PI), rx(q, HALF_PI), rz(q, HALF_PI)], HALF_PI),
    "y": lambda q: ([rz(q, pi), flip(q)], pi),
    "z": lambda q: _phase(q, pi),
    "s": lambda q: _phase(q, HALF_PI),
    "sdg": lambda q: _phase(q, -HALF_PI),
    "t": lambda q: _phase(q, pi / 4),
    "tdg": lambda q: _phase(q, -pi / 4),
    "p": _phase,
    "u1": _phase,
    "sx": lambda q: ([rx(q, HALF_PI)], pi / 4),
    "sxdg": lambda q: ([rx(q, -HALF_PI)], -pi / 4),
    "ry": lambda q, theta: _u(q, theta, 0.0, 0.0),
    "r": lambda q, theta, phi: ([rz(q, -phi), rx(q, theta), rz(q, phi)], 0.0),
    "u": _u,
    "u3": _u,
    "u2": lambda q, phi, lam: _u(q, HALF_PI, phi, lam),
    "cz": lambda c, t: _controlled_phase(c, t, pi),
    "cx": _cx,
    "cy": lambda c, t: about_y(_controlled_phase(c, t, pi), t),
    "cp": _controlled_phase,
    "cu1": _controlled_phase,
    "cs": lambda c, t: _controlled_phase(c, t, HALF_PI),
    "csdg": lambda c, t: _controlled_phase(c, t, -HALF_PI),
    "csx": lambda c, t: about_x(_controlled_phase(c, t, HALF_PI), t),
    "crz": _controlled_rz,
    "crx": lambda c, t, angle: about_x(_controlled_rz(c, t, angle), t),
    "cry": lambda c, t, angle: about_y(_controlled_rz(c, t, angle), t),
    "rxx": lambda a, b, angle: about_x(_zz(a, b, angle), a, b),
    "ryy": lambda a, b, angle: about_y(_zz(a, b, angle), a, b),
    "rzx": lambda a, b, angle: about_x(_zz(a, b, angle), b),
    "xx_plus_yy": lambda a, b, theta, beta: _phased_exchange(a, b, theta / 2, theta / 2, beta),
    "xx_minus_yy": lambda a, b, theta, beta: _phased_exchange(b, a, theta / 2, -theta / 2, -beta),
    "iswap": lambda a, b: _exchange(a, b, -HALF_PI, -HALF_PI),
    "swap": _swap,
    "ccz": _ccz,
    "ccx": _ccx,
    "cswap": lambda c, a, b: joined(_cx(b, a), _ccx(c, a, b), _cx(b, a)),
}


def swap_by_cx(first: int, second: int) -> Expansion:
    return [cx(first, second), cx(second, first), cx(first, second)], 0.0


# Where CX is a pulse, these take the place of rules whose Rx would turn lost photons into bit flips.
NATIVE_CX_RULES: dict[str, Callable[..., Expansion]] = {
    "cy": lambda c, t: ([rz(t, -HALF_PI), cx(c, t), rz(t, HALF_PI)], 0.0),
    "swap": swap_by_cx,
    "iswap": lambda a, b: joined(_zz(a, b, HALF_PI), swap_by_cx(a, b), ([], pi / 4)),
    "ccz": lambda a, b, c: _ccz(a, b, c, native_cx=True),
    "cswap": lambda c, a, b: joined(([cx(b, a)], 0.0), _ccx(c, a, b), ([cx(b, a)], 0.0)),
}


def rx_from_quarter_turns(qubit: int, angle: Angle) -> Expansion:
    """Rx of any angle, for a pulse set that has only Rx(π/2)."""
    edge, quarter = rz(qubit, HALF_PI), rx(qubit, HALF_PI)
    return [edge, quarter, rz(qubit, angle - pi), quarter, edge], 0.0


def reduced_angle(angle: float) -> float:
    """The same rotation within ±2π. Sine and cosine reduce exactly, where a remainder by 4π would not."""
    return angle if abs(angle) <= 2 * math.tau else 2 * math.atan2(math.sin(angle / 2), math.cos(angle / 2))


def _snapped(angle: float) -> float:
    """`angle`, made exact if it is a multiple of π/2, so that it finds the library's own pulse."""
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
