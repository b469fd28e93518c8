"""Our own synthesis of matrices, states and controlled gates. Its results may hold CX.

It is longer than Qiskit's, but has no step that tiny or nearly equal entries can upset.
"""

import math

import numpy as np

from kpo_backend.compiler.decompose.parities import controlled_diagonal, diagonal
from kpo_backend.compiler.decompose.rules import RULES, Expansion, about_x, about_y, joined, rz
from kpo_backend.compiler.decompose.single_qubit import euler_angles, euler_ops
from kpo_backend.compiler.decompose.two_qubit import canonical_form
from kpo_backend.compiler.operations import ANGLE_TOLERANCE, HALF_PI, Op, Program
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.support.arrays import ComplexArray, RealArray

MAX_UNITARY_QUBITS = 8


def require_narrow(width: int) -> None:
    if width > MAX_UNITARY_QUBITS:
        raise ResourceError(
            f"a matrix on {width} qubits takes about {4**width:,} gates; "
            f"the most is {MAX_UNITARY_QUBITS} qubits, so give it as a circuit"
        )


def orthonormal(matrices: ComplexArray) -> ComplexArray:
    """The nearest matrices with orthonormal columns. Those typed with a few digits only nearly have them."""
    if np.isfinite(matrices).all():
        left, sizes, right = np.linalg.svd(matrices, full_matrices=False)
        if np.abs(sizes - 1).max() <= 1e-3:
            return left @ right
    raise KPOError("the matrix of an instruction is not unitary; correct it")


def matrix_ops(matrix: ComplexArray, qubits: tuple[int, ...]) -> Expansion:
    """A gate whose first columns are those of `matrix`, in Qiskit's order, by Shannon's decomposition."""
    if not qubits:
        return [], float(np.angle(matrix[0, 0]))
    if matrix.shape[1] == 1:
        return _state_ops(matrix[:, 0], qubits)
    require_narrow(len(qubits))
    whole = orthonormal(matrix)
    if whole.shape[1] < len(whole):
        whole = np.hstack([whole, np.linalg.svd(whole)[0][:, whole.shape[1] :]])
    if len(qubits) == 1:
        return euler_ops(qubits[0], tuple(whole.ravel().tolist()))
    return _on_a_pair(whole, qubits) if len(qubits) == 2 else _split_off_last(whole, qubits)


def _state_ops(state: ComplexArray, qubits: tuple[int, ...]) -> Expansion:
    """Each qubit in turn shares the weight out between its two values, and then come the phases."""
    is_real = not state.imag.any()
    sizes, layers = state.real if is_real else np.abs(state), []
    for count in range(len(qubits), 0, -1):
        zero, one = np.split(sizes, 2)
        layers.append(about_y(_selected_rz(2 * np.arctan2(one, zero), qubits[:count]), qubits[count - 1]))
        sizes = np.hypot(zero, one)
    return joined(*layers[::-1], ([], 0.0) if is_real else diagonal(np.angle(state), qubits))


def multiplexer_ops(blocks: ComplexArray, qubits: tuple[int, ...]) -> Expansion:
    """One of the 2×2 `blocks` on the first qubit, for each value of the others."""
    before, tilt, after, phase = np.transpose([euler_angles(tuple(block.ravel())) for block in blocks])
    wires = (*qubits[1:], qubits[0])
    last = diagonal(np.concatenate([phase - after / 2, phase + after / 2]), wires)
    return joined(_selected_rz(before, wires), about_x(_selected_rz(tilt, wires), qubits[0]), last)


def controlled(base: Program, controls: int, state: int, qubits: tuple[int, ...]) -> Expansion:
    """`base`, where the first `controls` of `qubits` read `state`."""

    def gate(op: Op) -> Expansion:
        if op.name == "cx":
            return about_x(diagonal_gate(RULES["cz"](*op.qubits), op), op.qubits[1])
        if op.name in ("x", "rx"):
            angle, phase = (math.pi, HALF_PI) if op.name == "x" else (op.value, 0.0)
            return about_x(diagonal_gate(([rz(op.qubits[0], angle)], phase), op), op.qubits[0])
        return diagonal_gate(([op], 0.0), op)

    def diagonal_gate(expansion: Expansion, op: Op) -> Expansion:
        return controlled_diagonal(Program(*expansion), controls, state, qubits[:controls] + op.qubits)

    phase = controlled_diagonal(Program([], base.phase), controls, state, qubits[:controls])
    return joined(phase, *(gate(op) for op in base.ops if op.name != "id"))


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
    return diagonal(np.concatenate([-angles, angles]) / 2, qubits)
