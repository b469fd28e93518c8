"""Our own synthesis of diagonal gates, matrices, states and controlled gates. Its results may hold CX.

It is longer than Qiskit's, but has no step that tiny or nearly equal entries can upset. All of it is built on
diagonal gates, which need no Rx. Such a gate is a product of rotations about parities: Z on one qubit, ZZ on
two, and so on. CX gathers a parity onto one qubit, where an Rz or Rzz turns it. A set of qubits is a bit mask
over a gate's own.
"""

import cmath
import math
from collections.abc import Mapping

import numpy as np

from kpo_backend.compiler.decompose.matrices import canonical_form, euler_angles, euler_ops
from kpo_backend.compiler.decompose.rules import RULES, Expansion, about_x, about_y, cx, flip, joined, rz, rzz
from kpo_backend.compiler.operations import (
    ANGLE_TOLERANCE,
    GATE_NAMES,
    HALF_PI,
    Angle,
    Op,
    Program,
    is_symbolic,
)
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

# A gate on n qubits may turn all 2ⁿ parities, so no wider one is searched for a form without Rx.
_MAX_SEARCHED_QUBITS = 10
_ROUNDING = 10 * ANGLE_TOLERANCE

# For each parity P, the angle of exp(−i·angle·P/2). The empty parity holds the global phase.
Turns = Mapping[int, Angle]
MAX_UNITARY_QUBITS = 8


def _parity_rotations(turns: Turns, qubits: tuple[int, ...]) -> Expansion:
    """The gates for `turns`. A qubit turns the parities that end on it, in Gray code so as to share CX."""
    ops: list[Op] = []
    for place, pivot in enumerate(qubits):
        gathered = 0
        for step in range(2**place):
            others = step ^ step >> 1
            angle = turns.get(others | 1 << place, 0.0)
            if not is_symbolic(angle) and abs(angle) <= ANGLE_TOLERANCE / 2 ** len(qubits):
                continue
            missing = _members(others ^ gathered)
            ops += [cx(qubits[each], pivot) for each in missing[1:]]
            ops.append(rzz(qubits[missing[0]], pivot, angle) if missing else rz(pivot, angle))
            gathered ^= sum(1 << each for each in missing[1:])
        ops += [cx(qubits[each], pivot) for each in _members(gathered)]
    return ops, -turns.get(0, 0.0) / 2


def diagonal(phases: RealArray, qubits: tuple[int, ...]) -> Expansion:
    """The gate that gives each basis state its one of `phases`."""
    return _parity_rotations(dict(enumerate((-2 * _walsh(phases)).tolist())), qubits)


def controlled_diagonal(base: Program, controls: int, state: int, qubits: tuple[int, ...]) -> Expansion:
    """`base`, of Rz and Rzz that may be unbound, where the first `controls` of `qubits` read `state`."""
    turns: dict[int, Angle] = {0: -2 * base.phase}
    for op in base.ops:
        mask = sum(1 << qubits.index(qubit) for qubit in op.qubits)
        turns[mask] = turns.get(mask, 0.0) + op.value
    # The projector on the controls' state is the product of each one's (1 ± Z)/2.
    shares = [(-1) ** (subset & state).bit_count() / 2**controls for subset in range(2**controls)]
    spread = {
        mask | subset: share * angle for mask, angle in turns.items() for subset, share in enumerate(shares)
    }
    return _parity_rotations(spread, qubits)


def without_rx(program: Program, qubits: tuple[int, ...]) -> Expansion | None:
    """The same unitary as phases followed by CX and X, if `program` has an Rx and there is such a form.

    One random state shows where each basis state would go, and with what phase. A second one checks that.
    """
    ops = program.ops
    if not 1 < len(qubits) <= _MAX_SEARCHED_QUBITS or all(op.name != "rx" for op in ops):
        return None
    if not all(op.name in (*GATE_NAMES, "cx") and isinstance(op.value, float | None) for op in ops):
        return None
    size, rng = 2 ** len(qubits), np.random.default_rng(0)
    probes = (np.arange(size) + rng.uniform(0.2, 0.8, (2, size))) / size + 1
    probes = probes * np.exp(2j * np.pi * rng.random((2, size)))
    results = applied(ops, qubits, probes)
    images = np.argsort(np.abs(results[0]))
    phases = np.angle(results[0, images] / probes[0])
    if np.abs(results[:, images] - probes * np.exp(1j * phases)).max() > _ROUNDING:
        return None
    moves = _affine_ops(images, qubits)
    if moves is None:
        return None
    return joined(diagonal(phases, qubits), (moves, program.phase))


def _members(mask: int) -> list[int]:
    return [place for place in range(mask.bit_length()) if mask >> place & 1]


def applied(ops: list[Op], qubits: tuple[int, ...], states: ComplexArray) -> ComplexArray:
    """What the gates make of each row of `states`."""
    index = np.arange(states.shape[1])
    masks = {qubit: 1 << place for place, qubit in enumerate(qubits)}
    is_one = {qubit: (index & mask) > 0 for qubit, mask in masks.items()}
    for name, wires, angle, *_ in ops:
        if name == "x":
            states = states[:, index ^ masks[wires[0]]]
        elif name == "cx":
            states = states[:, index ^ masks[wires[1]] * is_one[wires[0]]]
        elif name == "rx":
            states = np.cos(angle / 2) * states - 1j * np.sin(angle / 2) * states[:, index ^ masks[wires[0]]]
        elif name != "id":
            is_odd = is_one[wires[0]] ^ is_one[wires[1]] if name == "rzz" else is_one[wires[0]]
            turn = cmath.rect(1, angle / 2)
            states = states * np.where(is_odd, turn, turn.conjugate())
    return states


def _walsh(values: RealArray) -> RealArray:
    """The coefficient of each parity in a function of the basis states."""
    for place in range(len(values).bit_length() - 1):
        zero, one = values.reshape(-1, 2, 2**place).swapaxes(0, 1)
        values = np.stack([zero + one, zero - one], axis=1).ravel() / 2
    return values


def _affine_ops(images: IndexArray, qubits: tuple[int, ...]) -> list[Op] | None:
    """CX and X that take each basis state to its image, if any do. They undo Gaussian elimination."""
    offset, steps = int(images[0]), []
    left = images ^ offset
    for place in range(len(qubits)):
        ones = _members(int(left[1 << place]))
        if ones[-1] < place:
            return None
        pairs = [(ones[-1], place)] * (place not in ones) + [(place, each) for each in ones if each != place]
        for control, target in pairs:
            left = left ^ (left >> control & 1) << target
            steps.append(cx(qubits[control], qubits[target]))
    if not np.array_equal(left, np.arange(len(left))):
        return None
    return steps[::-1] + [flip(qubits[each]) for each in _members(offset)]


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
    """The gates that prepare `state`: each qubit in turn splits the amplitudes, and then come the phases."""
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
