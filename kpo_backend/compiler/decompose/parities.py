"""Gates that keep each basis state a basis state, written without Rx by way of a native CX.

A diagonal gate is a product of rotations about parities: Z on one qubit, ZZ on two, and so on. CX gathers a
parity onto one qubit, where an Rz or Rzz turns it. A set of qubits is a bit mask over a gate's own.
"""

import cmath
from collections.abc import Mapping

import numpy as np

from kpo_backend.compiler.decompose.rules import Expansion, cx, flip, joined, rz, rzz
from kpo_backend.compiler.operations import ANGLE_TOLERANCE, GATE_NAMES, Angle, Op, Program, is_symbolic
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

# A gate on n qubits may turn all 2ⁿ parities, so no wider one is searched for a form without Rx.
_MAX_SEARCHED_QUBITS = 10
_ROUNDING = 10 * ANGLE_TOLERANCE

# For each parity P, the angle of exp(−i·angle·P/2). The empty parity holds the global phase.
Turns = Mapping[int, Angle]


def parity_rotations(turns: Turns, qubits: tuple[int, ...]) -> Expansion:
    """Each qubit turns the parities in which it is the last. In Gray code, neighbours share most CX."""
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
    return parity_rotations(dict(enumerate((-2 * _walsh(phases)).tolist())), qubits)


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
    return parity_rotations(spread, qubits)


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
    for name, wires, angle, _ in ops:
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
