"""Pulses and waits as Pauli channels, in which leakage is charged the bit flip that it will cause.

Channels are Pauli transfer matrices over I, X, Y, Z, with qubit 0 as the leftmost factor.
"""

from collections.abc import Sequence
from functools import cache, lru_cache, reduce

import numpy as np

from kpo_backend.dynamics.idle import idle_superoperator
from kpo_backend.dynamics.noisy import noisy_propagator
from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.model.device import Oscillator
from kpo_backend.model.mode import parity_signs, well_transform
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.paulis import PAULIS
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.qec.eventual_well import eventual_well
from kpo_backend.support.arrays import ComplexArray, RealArray

# By a pulse's width. What ends beyond these levels counts as a random state of all its qubits.
KEPT_LEVELS = {1: 16, 2: 10}
_ACCURACY = 1e-8
_ROUNDING = 1e-14
_QUBIT_PAULIS = np.array(list(PAULIS.values()), complex)
_COMMUTES = np.array([[1.0, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


def gate_transfer(unitary: ComplexArray) -> RealArray:
    paulis = _products([_QUBIT_PAULIS] * (len(unitary) // 2))
    return _overlaps(paulis, unitary @ paulis @ unitary.conj().T)


def error_chances(transfer: RealArray) -> tuple[float, ...]:
    """The chance of each Pauli but the identity once the channel is twirled, in the order of Stim."""
    signs = reduce(np.kron, [_COMMUTES] * (1 if len(transfer) == 4 else 2))
    chances = (signs @ (np.diagonal(transfer) - 1) / len(transfer))[1:]
    return tuple(np.where(chances > _ROUNDING, chances, 0.0).tolist())


@lru_cache(maxsize=1024)
def wait_transfer(oscillator: Oscillator, kt: float) -> RealArray:
    """The twirled channel of a wait."""
    levels = len(eventual_well(oscillator.mode, oscillator.noise()).operator)
    channel = idle_superoperator(oscillator.mode, levels, oscillator.noise(), kt)
    outputs = (_inputs(levels).reshape(4, -1) @ channel.T).reshape(4, levels, levels)
    return _twirled(_overlaps(_readouts(oscillator, levels), outputs))


@lru_cache(maxsize=256)
def pulse_error(pulse: Pulse, noise: tuple[NoiseRates, ...], members: tuple[Oscillator, ...]) -> RealArray:
    """The twirled channel that follows a pulse's ideal gate. No frame flip changes it."""
    levels = KEPT_LEVELS[pulse.width]
    channel = noisy_propagator(pulse, Numerics(levels, _ACCURACY, fitted=False), noise)
    outputs = channel.apply(_products([_inputs(levels)] * pulse.width))
    transfer = _overlaps(_products([_readouts(member, levels) for member in members]), outputs)
    return _twirled(transfer @ gate_transfer(gate_named(str(pulse.gate)).unitary(pulse.angle)).T)


@cache
def _inputs(levels: int) -> ComplexArray:
    """The qubit's Paulis, among the kept levels."""
    states = well_transform(levels)[:2]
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
