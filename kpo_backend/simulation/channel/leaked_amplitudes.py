"""The amplitude that pulses leak, followed from pulse to pulse to see how much of it adds coherently.

Leakage is small, so each oscillator can be followed apart, and so can each pair that is excited together.
An oscillator meets its partner in a pulse as a definite state, which the gate leaves alone. Which one it is
decides the sign of the leak, so several histories of the partners are followed side by side.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kpo_backend.model.mode import PAULIS, parity_signs
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

# The leaks are followed for this many histories of the neighbours' wells, and the worst counts.
HISTORIES = 8
# The levels that are followed on each oscillator, by the number that are excited together.
FOLLOWED_LEVELS = {1: 16, 2: 12}

_ZERO = np.full(2, 0.5**0.5, complex)
_SIZE, _PAIR_SIZE = FOLLOWED_LEVELS[1], FOLLOWED_LEVELS[2]
_IS_LEAKED = np.arange(_SIZE) >= 2
_BOTH_IN = np.array([0, 1, _PAIR_SIZE, _PAIR_SIZE + 1])
_BOTH_OUT = np.flatnonzero(np.outer(_IS_LEAKED[:_PAIR_SIZE], _IS_LEAKED[:_PAIR_SIZE]))
# A pair is followed with neither or both of its oscillators excited, the qubit states first.
_PAIR_STATES = np.concatenate([_BOTH_IN, _BOTH_OUT])

Rows = IndexArray | slice


@dataclass(frozen=True, eq=False)
class PulseAmplitudes:
    """A noiseless pulse between the followed levels. Each block on the qubit states is made unitary.

    `whole` acts on all its oscillators. For a pair, `sides[i][k]` acts on oscillator i while the other is
    in the state `partners[i][k]`.
    """

    whole: ComplexArray
    sides: tuple[ComplexArray, ...] = ()
    partners: tuple[ComplexArray, ...] = ()

    @property
    def nbytes(self) -> int:
        return self.whole.nbytes + sum(side.nbytes for side in self.sides)

    @classmethod
    def of_block(cls, block: ComplexArray) -> "PulseAmplitudes":
        """`block` has an axis of `FOLLOWED_LEVELS` for each oscillator's output, then for its input."""
        if block.ndim == 2:
            return cls(_with_unitary_corner(block, 2))
        sides, partners = [], []
        for own_first in (block, block.transpose(1, 0, 3, 2)):
            partners.append(_undisturbed_states(own_first[:2, :2, :2, :2].reshape(4, 4)))
            given = np.einsum("kb,abcd,kd->kac", partners[-1].conj(), own_first[:, :2, :, :2], partners[-1])
            given = np.pad(given, [(0, 0), *[(0, _SIZE - _PAIR_SIZE)] * 2])
            sides.append(np.array([_with_unitary_corner(each, 2) for each in given]))
        whole = block.reshape(_PAIR_SIZE**2, -1)[np.ix_(_PAIR_STATES, _PAIR_STATES)]
        return cls(_with_unitary_corner(whole, 4), tuple(sides), tuple(partners))


def nearest_unitary(matrix: ComplexArray) -> ComplexArray:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _with_unitary_corner(block: ComplexArray, size: int) -> ComplexArray:
    block = block.copy()
    block[:size, :size] = nearest_unitary(block[:size, :size])
    return block


def _undisturbed_states(gate: ComplexArray) -> ComplexArray:
    """As rows, the eigenstates of the Pauli operator on the second qubit that `gate` changes least."""

    def change(letter: str) -> float:
        pauli = np.kron(np.eye(2), PAULIS[letter])
        return float(np.linalg.norm(gate @ pauli - pauli @ gate))

    return np.linalg.eigh(PAULIS[min("XYZ", key=change)])[1].T


class _Site:
    """One oscillator or a pair. `columns` holds what has become of each qubit state, with the gates undone.

    The top square would stay the identity if every pulse met the qubit states alone, as `channel` has it.
    """

    def __init__(self, states: int, qubit_states: int) -> None:
        self.columns = np.tile(np.eye(states, qubit_states, dtype=complex), (HISTORIES, 1, 1))
        self._size = qubit_states

    def apply(self, block: ComplexArray, rows: Rows) -> None:
        gate = block[..., : self._size, : self._size]
        self.columns[rows] = block @ self.columns[rows] @ gate.conj().swapaxes(-1, -2)

    def settle(self, rows: Rows, *, forget: bool) -> RealArray:
        """The error since the last call: the population lost beyond the pulses' sum, and the qubits' turn."""
        identity = np.eye(self._size)
        change = self.columns[rows, : self._size] - identity
        adjoint = change.conj().swapaxes(1, 2)
        lost = np.maximum(np.linalg.eigvalsh(-change - adjoint)[:, -1], 0)
        phases = np.linalg.eigvalsh((change - adjoint) / 2j)
        self.columns[rows, : self._size] = identity
        if forget:
            self.columns[rows, self._size :] = 0
        return lost + (phases[:, -1] - phases[:, 0]) / 2


class LeakedAmplitudes:
    """Follows `width` oscillators, whose pulses join the ordered `pairs`. `rows` picks some histories."""

    def __init__(self, width: int, pairs: Iterable[tuple[int, ...]]) -> None:
        self._errors = np.zeros(HISTORIES)
        self._qubits = np.tile(_ZERO, (width, HISTORIES, 1))
        # A partner counts as in its second state while that state's population is above its threshold.
        evenly = np.tile((np.arange(HISTORIES) + 0.5) / HISTORIES, (width, 1))
        self._thresholds = np.random.default_rng(0).permuted(evenly, axis=1)
        self._singles = [_Site(_SIZE, 2) for _ in range(width)]
        self._pairs = {tuple(sorted(pair)): _Site(len(_PAIR_STATES), 4) for pair in pairs}
        self._pairs_of = [[pair for pair in self._pairs if axis in pair] for axis in range(width)]
        # What each oscillator has been through since the last pulse on each of its pairs.
        identity = np.eye(_PAIR_SIZE, dtype=complex)
        self._since = [np.tile(identity, (len(own), HISTORIES, 1, 1)) for own in self._pairs_of]

    def wait(self, axis: int, phases: ComplexArray, rows: Rows) -> None:
        """`phases` is the diagonal of the propagator."""
        self._singles[axis].columns[rows] *= phases[:, None] * phases[:2].conj()
        self._qubits[axis, rows] *= phases[:2]
        self._since[axis][:, rows] *= phases[:_PAIR_SIZE, None]

    def flip(self, axis: int, rows: Rows) -> None:
        self.wait(axis, parity_signs(_SIZE), rows)

    def pulse(self, axes: tuple[int, ...], amplitudes: PulseAmplitudes, rows: Rows) -> None:
        if len(axes) == 1:
            self._act(axes[0], amplitudes.whole, rows)
            return
        pair = tuple(sorted(axes))
        self._excite_together(pair, axes, amplitudes.whole, rows)
        met = [
            np.abs(self._qubits[other, rows] @ states[1].conj()) ** 2 > self._thresholds[other, rows]
            for other, states in zip(axes[::-1], amplitudes.partners, strict=True)
        ]
        for axis, blocks, is_second in zip(axes, amplitudes.sides, met, strict=True):
            self._act(axis, blocks[is_second.astype(int)], rows)
            self._since[axis][self._pairs_of[axis].index(pair), rows] = np.eye(_PAIR_SIZE)

    def _act(self, axis: int, block: ComplexArray, rows: Rows) -> None:
        self._singles[axis].apply(block, rows)
        self._qubits[axis, rows] = (block[..., :2, :2] @ self._qubits[axis, rows, :, None])[..., 0]
        if self._pairs_of[axis]:
            unmixed = (block * (_IS_LEAKED[:, None] == _IS_LEAKED))[..., :_PAIR_SIZE, :_PAIR_SIZE]
            self._since[axis][:, rows] = unmixed @ self._since[axis][:, rows]

    def _excite_together(
        self, pair: tuple[int, ...], axes: tuple[int, ...], whole: ComplexArray, rows: Rows
    ) -> None:
        site = self._pairs[pair]
        first, second = (self._since[axis][self._pairs_of[axis].index(pair), rows] for axis in pair)
        count, leaked = len(first), _PAIR_SIZE - 2
        gate = np.einsum("sab,scd->sacbd", first[:, :2, :2], second[:, :2, :2]).reshape(count, 4, 4)
        columns = site.columns[rows] @ gate.conj().swapaxes(1, 2)
        excited = (first[:, 2:, 2:] @ columns[:, 4:].reshape(count, leaked, -1)).reshape(count, leaked, -1, 4)
        excited = (second[:, None, 2:, 2:] @ excited).reshape(count, -1, 4)
        site.columns[rows] = np.concatenate([gate @ columns[:, :4], excited], axis=1)
        if axes != pair:
            order = np.concatenate([[0, 2, 1, 3], 4 + np.arange(leaked**2).reshape(leaked, -1).T.ravel()])
            whole = whole[np.ix_(order, order)]
        site.apply(whole, rows)

    def settle(self, axis: int, rows: Rows, *, reset: bool = False) -> None:
        """Count the error of an oscillator that is measured or reset, since later pulses cannot undo it."""
        for site in (self._singles[axis], *(self._pairs[pair] for pair in self._pairs_of[axis])):
            self._errors[rows] += site.settle(rows, forget=reset)
        if reset:
            self._qubits[axis, rows] = _ZERO

    def error(self) -> float:
        """The distance that interference adds, in the worst history."""
        for axis in range(len(self._singles)):
            self.settle(axis, slice(None))
        return float(self._errors.max())
