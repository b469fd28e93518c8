"""Matrices and abstract operations as gates.

Qiskit's synthesis of a wide matrix is the shorter, but it can round small angles away, or fail. Then a plain
quantum Shannon decomposition takes over.
"""

from typing import Any

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import random_statevector
from qiskit.transpiler.passes import HighLevelSynthesis

from kpo_backend.compiler.decompose.rules import RULES, Expansion, about_y, joined, rz, rzz
from kpo_backend.compiler.decompose.single_qubit import euler_ops
from kpo_backend.compiler.decompose.two_qubit import canonical_form
from kpo_backend.compiler.operations import ANGLE_TOLERANCE
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.support.arrays import ComplexArray, RealArray

MAX_UNITARY_QUBITS = 8


def definition_of(operation: Any) -> QuantumCircuit | None:
    """The circuit that makes `operation`, or None if it is opaque."""
    definition = operation.definition if isinstance(operation, Instruction) else _synthesized(operation)
    if definition is None and hasattr(operation, "__array__"):
        return _alone(UnitaryGate(operation.to_matrix()))
    return definition


def exact_definition(gate: UnitaryGate) -> QuantumCircuit | None:
    """Qiskit's circuit for a matrix on three or more qubits, if it acts exactly so on a random state."""
    if not 2 < gate.num_qubits <= MAX_UNITARY_QUBITS:
        return None
    _require_unitary(gate.to_matrix())
    probe = random_statevector(2**gate.num_qubits, seed=0)
    try:
        error = probe.evolve(gate.definition).data - gate.to_matrix() @ probe.data
    except (QiskitError, ValueError):
        return None
    return gate.definition if np.linalg.norm(error) <= ANGLE_TOLERANCE else None


def _alone(operation: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    return circuit


def _synthesized(operation: Any) -> QuantumCircuit | None:
    """The circuit of an abstract operation, such as a Clifford or an annotated gate."""
    circuit = HighLevelSynthesis(qubits_initially_zero=False)(_alone(operation))
    unchanged = len(circuit.data) == 1 and type(circuit.data[0].operation) is type(operation)
    return None if unchanged else circuit


def matrix_ops(matrix: ComplexArray, qubits: tuple[int, ...]) -> Expansion:
    """A unitary in Qiskit's order as rotations, and the phase that they lack."""
    if len(qubits) > MAX_UNITARY_QUBITS:
        raise ResourceError(
            f"a unitary on {len(qubits)} qubits takes about {4 ** len(qubits):,} gates; "
            f"the most is {MAX_UNITARY_QUBITS} qubits, so give it as a circuit"
        )
    _require_unitary(matrix)
    # A matrix typed with a few digits is only nearly unitary, and the decompositions need it to be.
    left, _, right = np.linalg.svd(matrix)
    nearest = left @ right
    if not qubits:
        return [], float(np.angle(nearest[0, 0]))
    if len(qubits) == 1:
        return euler_ops(qubits[0], tuple(nearest.ravel().tolist()))
    return _on_a_pair(nearest, qubits) if len(qubits) == 2 else _split_off_last(nearest, qubits)


def _require_unitary(matrix: ComplexArray) -> None:
    if not np.allclose(matrix.conj().T @ matrix, np.eye(len(matrix)), atol=1e-4):
        raise KPOError("the matrix of a 'unitary' instruction is not unitary; correct it")


def _on_a_pair(matrix: ComplexArray, qubits: tuple[int, ...]) -> Expansion:
    form = canonical_form(matrix)
    ops = form.ladder(form.axes).ops(qubits)
    parts = (euler_ops(op.qubits[0], op.value) if op.name == "u" else ([op], 0.0) for op in ops)
    return joined(*parts, ([], form.phase))


def _split_off_last(matrix: ComplexArray, qubits: tuple[int, ...]) -> Expansion:
    from scipy.linalg import cossin

    half = len(matrix) // 2
    if np.abs(matrix[half:, :half]).max() <= ANGLE_TOLERANCE:
        return _selected(matrix[:half, :half], matrix[half:, half:], qubits)
    after, angles, before = cossin(matrix, p=half, q=half, separate=True)
    middle = about_y(_selected_rz(2 * angles, qubits), qubits[-1])
    return joined(_selected(before[0], before[1], qubits), middle, _selected(after[0], after[1], qubits))


def _selected(if_zero: ComplexArray, if_one: ComplexArray, qubits: tuple[int, ...]) -> Expansion:
    """One of two unitaries, chosen by the last qubit. They are V·D·W and V·D†·W, with D diagonal."""
    from scipy.linalg import schur

    squared, vectors = schur(if_zero @ if_one.conj().T, output="complex")
    phases = np.angle(np.diag(squared))
    first = np.exp(0.5j * phases)[:, None] * (vectors.conj().T @ if_one)
    return joined(
        matrix_ops(first, qubits[:-1]), _selected_rz(-phases, qubits), matrix_ops(vectors, qubits[:-1])
    )


def _selected_rz(angles: RealArray, qubits: tuple[int, ...]) -> Expansion:
    """Rz on the last qubit, by one of `angles` for each value of the others."""
    *others, control, target = qubits
    if_zero, if_one = np.split(angles, 2)
    mean, difference = (if_zero + if_one) / 2, (if_zero - if_one) / 2
    if not others:
        return [rz(target, float(mean[0])), rzz(control, target, float(difference[0]))], 0.0
    rest, flip = (*others, target), RULES["cx"](control, target)
    return joined(_selected_rz(mean, rest), flip, _selected_rz(difference, rest), flip)
