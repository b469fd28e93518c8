"""What the gates that are given by numbers must do, so that a synthesis of them can be checked.

Qiskit's synthesis is short, but on tiny or nearly equal entries it can fail, or give quite another gate.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import AnnotatedOperation, ControlledGate, ControlModifier, InverseModifier, library
from qiskit.quantum_info import Pauli

from kpo_backend.compiler.compat import IS_QISKIT_1
from kpo_backend.compiler.decompose.rules import Expansion
from kpo_backend.compiler.decompose.synthesis import (
    applied,
    matrix_ops,
    multiplexer_ops,
    orthonormal,
    require_narrow,
)
from kpo_backend.compiler.operations import GATE_NAMES, Program
from kpo_backend.support.arrays import ComplexArray

_MATRIX_TYPES = (library.UnitaryGate, library.Isometry, library.StatePreparation)
_MULTIPLEXER_TYPES = (library.UCGate, library.UCPauliRotGate, library.DiagonalGate)
# Gates times amplitudes. A check of this size takes a few seconds.
_MAX_CHECKED = 2**28


class Action(NamedTuple):
    """A gate on `qubits`, as the `image` of any state of its first `inputs` basis states.

    `synthesis` is our own. With `up_to_diagonal`, any diagonal gate may follow.
    """

    qubits: tuple[int, ...]
    inputs: int
    image: Callable[[ComplexArray], ComplexArray]
    synthesis: Callable[[], Expansion]
    up_to_diagonal: bool = False

    def can_check(self, program: Program) -> bool:
        wires = set(self.qubits)
        return (1 + len(program.ops)) * 2 ** len(wires) <= _MAX_CHECKED and all(
            op.name in (*GATE_NAMES, "cx")
            and isinstance(op.value, float | None)
            and wires.issuperset(op.qubits)
            for op in program.ops
        )

    def matched(self, program: Program, tolerance: float) -> Program | None:
        """`program` with the right global phase, if it does this to a random state."""
        if not self.can_check(program):
            return None
        probe, rng = np.zeros(2 ** len(self.qubits), complex), np.random.default_rng(0)
        probe[: self.inputs] = np.exp(2j * np.pi * rng.random(self.inputs)) / np.sqrt(self.inputs)
        found, wanted = applied(program.ops, self.qubits, probe[None])[0], self.image(probe[: self.inputs])
        phase = float(np.angle(np.vdot(found, wanted)))
        if self.up_to_diagonal:
            phase, errors = program.phase, np.abs(found) - np.abs(wanted)
        else:
            errors = found * np.exp(1j * phase) - wanted
        return Program(program.ops, phase) if np.linalg.norm(errors) <= tolerance else None


def matrix_action(matrix: ComplexArray, qubits: tuple[int, ...]) -> Action:
    """`matrix` may lack its last columns. Qubits beyond its size are ancillas, which are left alone."""
    wires = qubits[: len(matrix).bit_length() - 1]
    if matrix.shape[1] == len(matrix):
        require_narrow(len(wires))
    nearest = orthonormal(matrix)
    # The SVD leaves a real state with imaginary parts of 1e-17, which would cost a whole layer of gates.
    nearest = nearest if matrix.imag.any() else nearest.real + 0j
    return Action(wires, matrix.shape[1], nearest.dot, lambda: matrix_ops(nearest, wires))


def action_of(operation: Any, qubits: tuple[int, ...]) -> Action | None:
    """What `operation` must do, if its parameters are a state, a matrix or a table of gates."""
    if not _is_numeric(operation):
        return None
    values = np.array(operation.params, complex)
    if isinstance(operation, _MATRIX_TYPES):
        return matrix_action(values[:, None] if values.ndim == 1 else values[0], qubits)
    if isinstance(operation, library.DiagonalGate):
        values = values.reshape(-1, 2, 1) * np.eye(2)
    elif isinstance(operation, library.UCPauliRotGate):
        half = values[:, None, None] / 2
        values = np.cos(half) * np.eye(2) - 1j * np.sin(half) * Pauli(operation.rot_axes).to_matrix()
    elif len(values) < 2 ** (len(qubits) - 1):
        # Qiskit has dropped the controls that make no difference, and counts the others from the last.
        qubits = (qubits[0], *(qubits[-place] for place in sorted(operation.simp_contr[1], reverse=True)))
    blocks = orthonormal(values)
    return Action(
        qubits,
        2 * len(blocks),
        lambda state: (blocks @ state.reshape(-1, 2, 1)).ravel(),
        lambda: multiplexer_ops(blocks, qubits),
        getattr(operation, "up_to_diagonal", False),
    )


def _is_numeric(operation: Any) -> bool:
    if isinstance(operation, library.StatePreparation):
        # A label or an integer has fewer parameters.
        return len(operation.params) == 2**operation.num_qubits
    return isinstance(operation, _MATRIX_TYPES + _MULTIPLEXER_TYPES)


def last_modifier(operation: Any) -> tuple[Any, Any] | None:
    """The operation that this one controls, inverts or raises to a power, and the modifier that says so."""
    if isinstance(operation, ControlledGate):
        if operation.base_gate.num_qubits + operation.num_ctrl_qubits != operation.num_qubits:
            return None
        return operation.base_gate, ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
    if isinstance(operation, AnnotatedOperation) and operation.modifiers:
        *inner, last = operation.modifiers
        return AnnotatedOperation(operation.base_op, inner) if inner else operation.base_op, last
    if isinstance(operation, library.StatePreparation) and _is_numeric(operation) and operation._inverse:
        return library.StatePreparation(operation.params), InverseModifier()
    return None


def starts_from_numbers(operation: Any) -> bool:
    """Whether Qiskit's circuit for `operation` rests anywhere on a numerical synthesis."""
    if _is_numeric(operation) or isinstance(operation, library.HamiltonianGate):
        return True
    if (modified := last_modifier(operation)) is not None:
        base, modifier = modified
        # Qiskit 1 rounds a rotation of nearly 2π under several controls.
        is_rounded = (
            IS_QISKIT_1
            and operation.num_qubits <= 10
            and any(isinstance(angle, float) and abs(angle) > 6 for angle in getattr(base, "params", ()))
        )
        return is_rounded or getattr(modifier, "power", 0) % 1 != 0 or starts_from_numbers(base)
    # A gate of Qiskit's own that has no definition yet was given no circuit, and building one is slow.
    is_qiskits = getattr(operation, "base_class", type(operation)).__module__.startswith("qiskit.")
    definition = getattr(operation, "_definition" if is_qiskits else "definition", None)
    others = (item.operation for item in definition or () if not item.is_standard_gate())
    return any(map(starts_from_numbers, others))
