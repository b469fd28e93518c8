"""A gate of the user's own: any unitary on one or two qubits, which one pulse is to play."""

import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError
from kpo_backend.pulses.controls import Layered
from kpo_backend.pulses.gates import GATES, Gate, gate_named, in_other_order
from kpo_backend.support.arrays import ComplexArray

# A pulse's gate as a user may give it: a name, a Qiskit gate, or a matrix in Qiskit's order.
AnyGate = Any

# Tables and schedules use these names for other things.
_RESERVED = ("rz", "rx", "rzz", "prepare", "measure", "reset", "delay", "barrier", "wait", "pulse", "decay")
_SAME_MATRIX, _UNITARY = 1e-8, 1e-6


@dataclass(frozen=True)
class OwnGate:
    """A gate of your own, as a pulse's `definition` holds it.

    Attributes:
        name: As circuits know it.
        parameters: Its numbers in circuits, such as angles.
        real: The real part of its matrix, in Qiskit's order of the qubits.
        imag: The imaginary part.
    """

    name: str
    parameters: tuple[float, ...]
    real: tuple[tuple[float, ...], ...]
    imag: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        if self.name in _RESERVED or not re.fullmatch(r"[^\W_][\w.-]{0,39}", self.name):
            raise KPOError(
                f"a gate of your own cannot be named {self.name!r:.60}; give it up to 40 letters and "
                "digits that name no native instruction"
            )
        matrix = self.matrix
        if matrix.shape not in ((2, 2), (4, 4)):
            raise KPOError(
                f"one pulse plays a gate on one or two qubits, and this one has shape {matrix.shape}"
            )
        if not np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max() < _UNITARY:
            raise KPOError(f"a gate's matrix must be unitary to {_UNITARY:g}; give it with more digits")

    @cached_property
    def matrix(self) -> ComplexArray:
        """Its unitary, in Qiskit's order of the qubits."""
        return np.array(self.real) + 1j * np.array(self.imag)

    @cached_property
    def row(self) -> Gate:
        """It as a row of the gate table, whose first qubit is the leftmost factor."""
        left, _, right = np.linalg.svd(in_other_order(self.matrix))
        return Gate(
            name=self.name,
            generator=left @ right,
            form=Layered(),
            durations={},
            has_angle=False,
            definition=self,
        )

    @cached_property
    def step_name(self) -> str:
        """What it counts as in telling where phase flips matter."""
        return "r" + "z" * self.row.width if self.row.is_diagonal else "own"


def own_gate(name: str, parameters: tuple[float, ...], matrix: ComplexArray) -> OwnGate:
    return OwnGate(
        name, parameters, *(tuple(map(tuple, part.tolist())) for part in (matrix.real, matrix.imag))
    )


def are_alike(first: OwnGate, second: OwnGate | None) -> bool:
    """Whether a circuit's gate would match both."""
    return (
        second is not None
        and second.name == first.name
        and phase_between(first.matrix, second.matrix) is not None
    )


def phase_between(first: ComplexArray, second: ComplexArray) -> float | None:
    """The global phase by which the second matrix is the first, or None if they are different gates."""
    if first.shape != second.shape:
        return None
    phase = float(np.angle(np.vdot(first, second)))
    return phase if np.abs(first * np.exp(1j * phase) - second).max() < _SAME_MATRIX else None


def identified(gate: AnyGate, angle: float | None = None) -> tuple[Gate, float | None]:
    """The row and the angle of a user's gate. Qiskit's own Rz, Rx and Rzz are the native ones."""
    if isinstance(gate, str):
        try:
            return gate_named(gate), angle
        except KPOError as error:
            raise KPOError(f"{error}; give any other as a Qiskit gate, like HGate()") from None
    if angle is not None:
        raise KPOError("a Qiskit gate or a matrix holds its own angle; leave angle out")
    if isinstance(gate, OwnGate):
        return gate.row, None
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

    try:
        matrix = Operator(gate).data
    except (QiskitError, TypeError, ValueError) as error:
        raise KPOError(
            f"gate must be a name like 'rx', a bound Qiskit gate or a unitary, got {gate!r:.60}"
        ) from error
    name, given = getattr(gate, "name", "unitary"), getattr(gate, "params", ())
    parameters = tuple(float(each) for each in given if isinstance(each, Real) or hasattr(each, "numeric"))
    if (
        name in GATES
        and len(parameters) == 1
        and phase_between(GATES[name].unitary(*parameters), matrix) is not None
    ):
        return GATES[name], parameters[0]
    return own_gate(name, parameters, matrix).row, None
