"""Unitaries on one qubit as Euler rotations, and on two as at most three Rzz (the KAK decomposition).

A 2×2 matrix is a plain tuple, which Python multiplies several times faster than a NumPy array.
"""

import cmath
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.synthesis import TwoQubitWeylDecomposition

from kpo_backend.compiler.operations import ANGLE_TOLERANCE, HALF_PI, Op
from kpo_backend.errors import KPOError
from kpo_backend.support.arrays import ComplexArray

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


Pair = tuple[Matrix, Matrix]

# For X, Y and Z, the gate B with B† Z B equal to that Pauli.
TO_Z: tuple[Matrix, ...] = (product(x_rotation(HALF_PI), z_rotation(HALF_PI)), x_rotation(HALF_PI), IDENTITY)
FROM_Z = tuple(map(adjoint, TO_Z))
_ZZ_SIGNS = np.array([[1], [-1], [-1], [1]])
# An entangled state with nothing special about it, on which decompositions are checked.
_PROBE = np.array([0.31 + 0.42j, -0.53 + 0.11j, 0.17 - 0.37j, 0.29 + 0.43j])
_ATTEMPTS = 4


class Ladder(NamedTuple):
    """Rzz of each of `angles`, with a layer of single-qubit gates before, between and after them."""

    layers: tuple[Pair, ...]
    angles: tuple[float, ...]
    phase: float = 0.0

    def matrix(self) -> ComplexArray:
        """Its unitary in Qiskit's order, where the first qubit is the least significant."""
        layers = np.array(self.layers, dtype=complex).reshape(-1, 2, 2, 2)
        dense = (layers[:, 1, :, None, :, None] * layers[:, 0, None, :, None, :]).reshape(-1, 4, 4)
        total = dense[0] * np.exp(1j * self.phase)
        for angle, layer in zip(self.angles, dense[1:], strict=True):
            total = layer @ (np.exp(-0.5j * angle * _ZZ_SIGNS) * total)
        return total

    def ops(self, qubits: tuple[int, ...]) -> list[Op]:
        """Its operations, with each single-qubit gate left as a matrix, and without the phase."""
        ops = []
        for index, layer in enumerate(self.layers):
            if index:
                ops.append(Op("rzz", qubits, self.angles[index - 1]))
            ops += [
                Op("u", (qubit,), matrix)
                for qubit, matrix in zip(qubits, layer, strict=True)
                if matrix is not IDENTITY
            ]
        return ops


class Canonical(NamedTuple):
    """exp(i·phase) · after · Rxx Ryy Rzz of `angles` · before."""

    before: Pair
    angles: tuple[float, ...]
    after: Pair
    phase: float

    @property
    def axes(self) -> tuple[int, ...]:
        """Those of X, Y and Z, as 0, 1 and 2, whose rotation is needed."""
        return tuple(axis for axis in range(3) if abs(self.angles[axis]) > ANGLE_TOLERANCE)

    def ladder(self, order: tuple[int, ...]) -> Ladder:
        """The same unitary as Rzz, with the `axes` in `order`. The rotations commute, so any will do."""
        layers: list[Pair] = []
        first, second = self.before
        for axis in order:
            layers.append((product(TO_Z[axis], first), product(TO_Z[axis], second)))
            first = second = FROM_Z[axis]
        layers.append((product(self.after[0], first), product(self.after[1], second)))
        return Ladder(tuple(layers), tuple(self.angles[axis] for axis in order), self.phase)

    def aligned(self, hint: Matrix, side: int) -> "Canonical":
        """The same unitary, with the axes of equal rotations turned towards a neighbour's.

        Two rotations by the same angle may be about any perpendicular axes of their plane. The neighbour's
        axis is hint†·Z·hint, in the frame between `before` and `after` on qubit `side`.
        """
        aligned = self
        for kept, other in ((1, 2), (0, 1)):
            sizes = abs(self.angles[kept]), abs(self.angles[other])
            if sizes[1] <= ANGLE_TOLERANCE or abs(sizes[0] - sizes[1]) > ANGLE_TOLERANCE:
                continue
            axis = bloch_axis(hint)
            turn = -math.atan2(axis[other], axis[kept])
            # With angles of opposite sign, the two qubits turn in opposite senses.
            opposite = math.copysign(1, self.angles[kept] * self.angles[other])
            rotation = x_rotation if kept else z_rotation
            first, second = (rotation(turn if qubit == side else opposite * turn) for qubit in (0, 1))
            aligned = aligned._replace(
                before=(product(first, aligned.before[0]), product(second, aligned.before[1])),
                after=(product(aligned.after[0], adjoint(first)), product(aligned.after[1], adjoint(second))),
            )
            hint = product(hint, adjoint((first, second)[side]))
        return aligned

    @property
    def is_degenerate(self) -> bool:
        """Whether `aligned` has any freedom."""
        sizes = [abs(self.angles[axis]) for axis in self.axes]
        return any(abs(sizes[index] - size) <= ANGLE_TOLERANCE for index, size in enumerate(sizes[1:]))


SWAP = Canonical((IDENTITY, IDENTITY), (HALF_PI,) * 3, (IDENTITY, IDENTITY), math.pi / 4).ladder((2, 1, 0))


def bloch_axis(matrix: Matrix) -> tuple[float, float, float]:
    """The components of matrix†·Z·matrix along X, Y and Z."""
    a, b, _, _ = matrix
    off_diagonal = 2 * a * b.conjugate()
    return off_diagonal.real, off_diagonal.imag, abs(a) ** 2 - abs(b) ** 2


def canonical_form(unitary: ComplexArray) -> Canonical:
    """Qiskit's Weyl decomposition, checked. Where it fails, it is tried on the matrix in another basis."""
    matrix, turn = unitary, IDENTITY
    for attempt in range(1, _ATTEMPTS + 1):
        with suppress(QiskitError):
            # With any fidelity, Qiskit rounds to the nearest special gate, and loses angles of up to 1e-4.
            weyl = TwoQubitWeylDecomposition(matrix, fidelity=None)
            first, second, *after = (
                tuple(k.ravel().tolist()) for k in (weyl.K2r, weyl.K2l, weyl.K1r, weyl.K1l)
            )
            angles = -2 * weyl.a, -2 * weyl.b, -2 * weyl.c
            form = Canonical((product(first, turn), second), angles, (after[0], after[1]), weyl.global_phase)
            pairs = zip(_applied_to_probe(form), unitary.dot(_PROBE).tolist(), strict=True)
            if all(abs(found - wanted) <= 10 * ANGLE_TOLERANCE for found, wanted in pairs):
                return form
        # Qiskit also gives up on a matrix that rounding has left 1e-13 from unitary, so it gets the nearest.
        turn = product(x_rotation(attempt), z_rotation(attempt))
        outer, _, inner = np.linalg.svd(unitary @ np.kron(np.eye(2), np.reshape(adjoint(turn), (2, 2))))
        matrix = outer @ inner
    raise KPOError("no exact form was found for the gates on a pair; put a barrier among them")


def _applied_to_probe(form: Canonical) -> Matrix:
    """What `form` makes of `_PROBE`. For speed, a state is a 2×2 table whose column is the first qubit."""

    def local(gates: Pair, state: Matrix) -> Matrix:
        a, b, c, d = gates[0]
        return product(product(gates[1], state), (a, c, b, d))

    xx, yy, zz = form.angles
    a, b, c, d = local(form.before, tuple(_PROBE.tolist()))
    a, _, d, _ = product(x_rotation(xx - yy), (a, 0, d, 0))
    b, _, c, _ = product(x_rotation(xx + yy), (b, 0, c, 0))
    even, odd = cmath.rect(1, form.phase - zz / 2), cmath.rect(1, form.phase + zz / 2)
    return local(form.after, (even * a, odd * b, odd * c, even * d))
