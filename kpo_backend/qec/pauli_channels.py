"""Pulses and waits as Pauli channels, in which leakage is charged the bit flip that it will cause.

A leaked oscillator mostly changes wells later, by tunnelling. The waiting Lindbladian's slowest left
eigenoperator of odd parity is the one observable that this does not change, so it reads the flip in advance.
A leaked qubit also spoils its next pulse on two qubits, which is charged for that. Channels are Pauli
transfer matrices over I, X, Y, Z, with qubit 0 as the leftmost factor.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import numpy as np

from kpo_backend.dynamics.noisy import idle_superoperator, noisy_propagator
from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.model.device import Oscillator
from kpo_backend.model.mode import PAULIS, Mode, parity_signs, well_transform
from kpo_backend.model.noise import NoiseRates, idle_generator
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, RealArray

# In units of K. Eigenvalues closer than this differ by rounding alone.
_SAME_RATE = 1e-11

# By a pulse's width. What ends beyond these levels counts as a random state of all its qubits.
KEPT_LEVELS = {1: 16, 2: 10}
_PAIRS = KEPT_LEVELS[2] // 2 + 1
_ACCURACY = 1e-7
_ROUNDING = 1e-14
_QUBIT_PAULIS = np.array(list(PAULIS.values()), complex)
_COMMUTES = np.array([[1.0, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
_SIGNS = {4: _COMMUTES, 16: np.kron(_COMMUTES, _COMMUTES)}


@dataclass(frozen=True, eq=False)
class EventualWell:
    """`operator` is Z on the qubit, and on a leaked level the ⟨Z⟩ that it is bound for.

    `turning` is the rate, in K, at which a waiting qubit turns about X. Only split cats do, and only under
    noise too weak to damp it.
    """

    operator: ComplexArray
    turning: float


@lru_cache(maxsize=64)
def eventual_well(mode: Mode, noise: NoiseRates) -> EventualWell:
    """Without noise no mode decays, and those that stand still are the average over time."""
    levels = 2 * math.ceil(7 + mode.size + 20 * noise.thermal_population)
    row, column = np.divmod(np.arange(levels**2), levels)
    odd = np.flatnonzero((row + column) % 2)
    generator = idle_generator(mode.eigenbasis(levels), noise, closed=True)
    values, modes = np.linalg.eig(generator[np.ix_(odd, odd)])
    which_well = 1.0 * (row ^ 1 == column)[odd]
    qubit_z = which_well * (row < 2)[odd]
    terms = (which_well @ modes)[:, None] * np.linalg.inv(modes)
    slow = values[np.argmax(np.abs(terms @ qubit_z))]
    is_slow = np.minimum(np.abs(values - slow), np.abs(values - slow.conjugate())) < _SAME_RATE
    left = terms[is_slow].sum(axis=0)
    operator = np.zeros(levels**2, complex)
    operator[odd] = 2 * left / (left @ qubit_z)
    matrix = operator.reshape(levels, levels)
    hermitian = (matrix.T + matrix.conj()) / 2
    hermitian.flags.writeable = False
    return EventualWell(hermitian, abs(slow.imag) if abs(slow.imag) > _SAME_RATE else 0.0)


@dataclass(frozen=True, eq=False)
class StepChannel:
    """A pulse or a wait: the twirled `error` that follows its ideal gate, and what it does with leakage.

    A qubit's leakage is its population by pair of levels, with the qubit first and all higher pairs last.
    `moves` has each qubit's matrix on that. `spreads` (2, pairs, 16) belongs to a pulse on two qubits: how
    the diagonal of its error falls if one of them arrives in that pair.
    """

    error: RealArray
    moves: tuple[RealArray, ...]
    spreads: RealArray | None = None

    def given_leaks(self, leaks: Sequence[RealArray]) -> tuple[RealArray, list[RealArray]]:
        """The error on qubits that arrive with this leakage, and the leakage that they leave with."""
        error = self.error
        if self.spreads is not None:
            error = error * np.prod(
                [1 + leak @ each for leak, each in zip(leaks, self.spreads, strict=True)], axis=0
            )
        return error, [move @ leak for move, leak in zip(self.moves, leaks, strict=True)]


NO_LEAK = np.eye(_PAIRS)[0]
NO_STEP = StepChannel(np.eye(4), (np.eye(_PAIRS),))


def gate_transfer(unitary: ComplexArray) -> RealArray:
    paulis = _products([_QUBIT_PAULIS] * (len(unitary) // 2))
    return _overlaps(paulis, unitary @ paulis @ unitary.conj().T)


def error_chances(transfer: RealArray) -> tuple[float, ...]:
    """The chance of each Pauli but the identity once the channel is twirled, in the order of Stim."""
    chances = (_SIGNS[len(transfer)] @ (np.diagonal(transfer) - 1) / len(transfer))[1:]
    return tuple(np.where(chances > _ROUNDING, chances, 0.0).tolist())


@lru_cache(maxsize=1024)
def wait_channel(oscillator: Oscillator, kt: float) -> StepChannel:
    levels = len(eventual_well(oscillator.mode, oscillator.noise()).operator)
    channel = idle_superoperator(oscillator.mode, levels, oscillator.noise(), kt)

    def apply(states: ComplexArray) -> ComplexArray:
        return (states.reshape(len(states), -1) @ channel.T).reshape(states.shape)

    transfer = _overlaps(_readouts(oscillator, levels), apply(_inputs(levels)))
    return StepChannel(_twirled(transfer), (_moves(apply, levels),))


@lru_cache(maxsize=256)
def pulse_channel(
    pulse: Pulse, noise: tuple[NoiseRates, ...], members: tuple[Oscillator, ...]
) -> StepChannel:
    """The chance of each Pauli error after this pulse, and what it does with leakage, in any frame."""
    levels = KEPT_LEVELS[pulse.width]
    channel = noisy_propagator(pulse, Numerics(levels, _ACCURACY, fitted=False), noise)
    readouts = _products([_readouts(member, levels) for member in members])
    ideal = gate_transfer(gate_named(str(pulse.gate)).unitary(pulse.angle))
    outputs = channel.apply(_products([_inputs(levels)] * pulse.width))
    error = _twirled(_overlaps(readouts, outputs) @ ideal.T)
    if pulse.width == 1:
        return StepChannel(error, (_moves(channel.apply, levels),))
    populations = np.diagonal(outputs[0]).real.reshape(levels, levels) / 4
    # Earlier leakage is charged here once, and then forgotten.
    moves = tuple(np.outer(_by_pair(populations.sum(axis=other)), np.ones(_PAIRS)) for other in (1, 0))
    spreads = [
        _spreads(channel.unitary, ideal, readouts, member, side) for side, member in enumerate(members)
    ]
    return StepChannel(error, moves, np.array(spreads))


def _spreads(
    block: ComplexArray, ideal: RealArray, readouts: ComplexArray, leaked: Oscillator, side: int
) -> RealArray:
    """A pulse's errors on a leaked qubit and its partner, beyond the flip that the leak was charged."""
    levels, order = KEPT_LEVELS[2], 1 if side == 0 else -1
    well, spreads = _readouts(leaked, levels)[3], np.zeros((_PAIRS, 16))
    for pair in range(1, _PAIRS):
        # Beyond the kept levels every Pauli reads 0.
        played, kept = np.zeros((16, 16)), 0.0
        if 2 * pair < levels:
            inputs = _products([_inputs(levels, pair), _inputs(levels)][::order])
            played, kept = (
                _overlaps(readouts, block @ inputs @ block.conj().T),
                well[2 * pair, 2 * pair + 1].real,
            )
        charged = ideal @ _products([np.diag([1.0, 1.0, kept, kept]), np.eye(4)][::order])
        found, paid = (np.array(error_chances(_twirled(each @ ideal.T))) for each in (played, charged))
        spreads[pair] = (_SIGNS[16][:, 1:] - 1) @ np.maximum(found - paid, 0)
    return spreads


def _moves(apply: Callable[[ComplexArray], ComplexArray], levels: int) -> RealArray:
    starts = np.array([_inputs(levels, pair)[0] / 2 for pair in range(_PAIRS)])
    return np.array([_by_pair(np.diagonal(each).real) for each in apply(starts)]).T


def _by_pair(populations: RealArray) -> RealArray:
    lower = populations[: 2 * _PAIRS - 2].reshape(-1, 2).sum(axis=1)
    return np.append(lower, max(1 - lower.sum(), 0.0))


@cache
def _inputs(levels: int, pair: int = 0) -> ComplexArray:
    """The Paulis between the two wells of a pair of levels, by default those of the qubit."""
    states = well_transform(levels)[2 * pair : 2 * pair + 2]
    return states.T @ _QUBIT_PAULIS @ states


def _readouts(oscillator: Oscillator, levels: int) -> ComplexArray:
    """The Paulis as they are read on any level: X is the parity, and Z the eventual well."""
    well = eventual_well(oscillator.mode, oscillator.noise()).operator[:levels, :levels]
    parity = np.diag(parity_signs(levels))
    return np.array([np.eye(levels), parity, 1j * parity @ well, well])


def _products(factors: Sequence[ComplexArray]) -> ComplexArray:
    return reduce(np.kron, factors)


def _overlaps(readouts: ComplexArray, outputs: ComplexArray) -> RealArray:
    return np.einsum("pij,qji->pq", readouts, outputs).real / len(readouts) ** 0.5


def _twirled(error: RealArray) -> RealArray:
    """The trace that is missing went beyond the kept levels, and comes back with every Pauli reading 0."""
    return np.diag([1.0, *np.diagonal(error)[1:]])
