"""The top eigenstates of one oscillator, which hold its qubit and its leakage."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal

from kpo_backend.errors import KPOError, require_integer
from kpo_backend.support.arrays import RealArray

MAX_LEVELS = 96
MAX_FOCK_CUTOFF = 256

# The most population that a kept state may have beyond a cutoff that a user sets.
_ACCEPTED_TAIL = 1e-6


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """Level 2k is the k-th even eigenstate from the top and level 2k + 1 the k-th odd one.

    Levels 0 and 1 are the cats |C+⟩ and |C−⟩. `energies` are in K, measured from the cats. `vectors` has
    shape (fock_cutoff, levels) and is real, with each pair signed so that ⟨even|a + a†|odd⟩ > 0.
    """

    energies: RealArray
    vectors: RealArray

    @cached_property
    def annihilation(self) -> RealArray:
        """The operator a between the kept levels."""
        roots = np.sqrt(np.arange(1, len(self.vectors)))
        return self.vectors[:-1].T @ (roots[:, None] * self.vectors[1:])

    @cached_property
    def number(self) -> RealArray:
        """The operator a†a between the kept levels."""
        return self.photon_moment(1)

    def photon_moment(self, power: int) -> RealArray:
        """The operator (a†a)^power between the kept levels."""
        return self.vectors.T @ (np.arange(len(self.vectors))[:, None] ** power * self.vectors)


def cat_energy(mean_photons: float) -> float:
    """The energy of both cat states, in K."""
    return mean_photons**2 / 2


def require_levels(levels: object) -> int:
    count = require_integer("levels", levels, at_least=2, at_most=MAX_LEVELS)
    if count % 2:
        raise KPOError(f"levels must be even, because states are kept in whole pairs, got {count}")
    return count


def require_fock_cutoff(fock_cutoff: object, mean_photons: float, levels: int = 2) -> int:
    """Refuse a cutoff that cannot hold `levels` eigenstates, with the number that can."""
    cutoff = require_integer("fock_cutoff", fock_cutoff, at_least=1, at_most=MAX_FOCK_CUTOFF)
    needed = fock_states_needed(mean_photons, levels, _ACCEPTED_TAIL)
    if cutoff < needed:
        raise KPOError(
            f"fock_cutoff = {cutoff} cannot hold {levels} levels at α² = {mean_photons:g}; "
            f"it needs at least {needed}"
        )
    return cutoff


@lru_cache(maxsize=256)
def fock_states_needed(mean_photons: float, levels: int, tail: float) -> int:
    """The smallest cutoff beyond which no kept eigenstate has more population than `tail`."""
    populations = eigenbasis(mean_photons, levels).vectors ** 2
    beyond = np.cumsum(populations[::-1], axis=0)[::-1].max(axis=1)
    return int(np.count_nonzero(beyond > tail))


@lru_cache(maxsize=256)
def eigenbasis(mean_photons: float, levels: int, fock_cutoff: int | None = None) -> Eigenbasis:
    """Diagonalise H_KPO in `fock_cutoff` Fock states, by default enough for double precision."""
    cutoff = fock_cutoff or levels + math.ceil(28 + 3 * mean_photons + 6 * math.sqrt(mean_photons))
    energies, vectors = np.zeros(levels), np.zeros((cutoff, levels))
    for parity in (0, 1):
        photons = np.arange(parity, cutoff, 2.0)
        pump = mean_photons / 2 * np.sqrt(photons[1:] * (photons[1:] - 1))
        values, states = eigh_tridiagonal(-photons * (photons - 1) / 2, pump)
        energies[parity::2] = values[::-1][: levels // 2] - cat_energy(mean_photons)
        vectors[parity::2, parity::2] = states[:, ::-1][:, : levels // 2]
    # A state's tail has one sign, so signing by it gives the same basis at every cutoff.
    tail_rows = cutoff - 1 - np.argmax(np.abs(vectors[::-1]) > 1e-4, axis=0)
    vectors *= np.sign(vectors[tail_rows, np.arange(levels)])
    lowering = Eigenbasis(energies, vectors).annihilation
    vectors[:, 1::2] *= np.sign(np.diagonal(lowering + lowering.T, 1)[::2])
    # The cats are exactly degenerate; rounding here would turn a long delay into a rotation.
    energies[:2] = 0.0
    energies.flags.writeable = vectors.flags.writeable = False
    return Eigenbasis(energies, vectors)


@lru_cache(maxsize=MAX_LEVELS)
def well_transform(levels: int) -> RealArray:
    """The change between levels and wells, which is its own inverse.

    Well state 2k + b is (even_k + (−1)^b odd_k)/√2 and reads b. The first two are the qubit's |0⟩ and |1⟩.
    """
    transform = np.kron(np.eye(levels // 2), np.array([[1.0, 1.0], [1.0, -1.0]]) / math.sqrt(2))
    transform.flags.writeable = False
    return transform


def parity_signs(levels: int) -> RealArray:
    """The diagonal of photon parity, which is X on the qubit."""
    return np.tile([1.0, -1.0], levels // 2)
