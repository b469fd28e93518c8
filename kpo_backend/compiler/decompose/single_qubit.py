"""2×2 unitaries as plain tuples, which Python multiplies several times faster than NumPy arrays."""

import cmath
import math
from typing import NamedTuple

from kpo_backend.compiler.operations import ANGLE_TOLERANCE, Op

Matrix = tuple[complex, complex, complex, complex]

IDENTITY: Matrix = (1, 0, 0, 1)
PAULI_X: Matrix = (0, 1, 1, 0)


def product(left: Matrix, right: Matrix) -> Matrix:
    a, b, c, d = left
    e, f, g, h = right
    return (a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h)


def adjoint(matrix: Matrix) -> Matrix:
    a, b, c, d = matrix
    return (a.conjugate(), c.conjugate(), b.conjugate(), d.conjugate())


def z_rotation(angle: float) -> Matrix:
    turn = cmath.rect(1, angle / 2)
    return (turn.conjugate(), 0, 0, turn)


def x_rotation(angle: float) -> Matrix:
    cosine, sine = math.cos(angle / 2), -1j * math.sin(angle / 2)
    return (cosine, sine, sine, cosine)


def is_local_gate(op: Op) -> bool:
    """Whether it is a single-qubit gate with a known matrix. Inside the optimizer, a "u" holds any matrix."""
    return op.name in ("u", "x", "id") or (op.name in ("rz", "rx") and isinstance(op.value, float))


def gate_matrix(op: Op) -> Matrix:
    if op.name == "u":
        return op.value
    if op.name == "rz":
        return z_rotation(op.value)
    if op.name == "rx":
        return x_rotation(op.value)
    return PAULI_X if op.name == "x" else IDENTITY


class Euler(NamedTuple):
    """exp(i·phase) Rz(after) Rx(tilt) Rz(before), with the tilt in [0, π].

    A tilt of 0 or π is exactly that, and then `before` is 0.
    """

    before: float
    tilt: float
    after: float
    phase: float


def euler_angles(matrix: Matrix) -> Euler:
    a, b, c, d = matrix
    phase = cmath.phase(a * d - b * c) / 2
    tilt = 2 * math.atan2(abs(c), abs(d))
    half_sum = cmath.phase(d) - phase
    if tilt <= ANGLE_TOLERANCE:
        return Euler(0.0, 0.0, 2 * half_sum, phase)
    half_difference = cmath.phase(1j * c) - phase
    if tilt >= math.pi - ANGLE_TOLERANCE:
        return Euler(0.0, math.pi, 2 * half_difference, phase)
    return Euler(half_sum - half_difference, tilt, half_sum + half_difference, phase)


def euler_ops(qubit: int, matrix: Matrix) -> tuple[list[Op], float]:
    """Rotations that make `matrix`, and the phase that they lack."""
    before, tilt, after, phase = euler_angles(matrix)
    turns = (("rz", before), ("rx", tilt), ("rz", after))
    return [Op(name, (qubit,), angle) for name, angle in turns if abs(angle) > ANGLE_TOLERANCE], phase
