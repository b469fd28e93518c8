"""One oscillator at rest: its Hamiltonian, and the top eigenstates, which hold its qubit and its leakage."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from operator import mul

import numpy as np
from scipy.linalg import eig_banded, eigh_tridiagonal

from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.channels import CHANNEL_KINDS, RAISE, RAISE_TWICE, Band, Channel, Monomial
from kpo_backend.support.arrays import IndexArray, RealArray

MAX_LEVELS = 96
MAX_FOCK_CUTOFF = 256
MAX_DETUNING = 8.0
# The error of a computed energy, in K.
ENERGY_ROUNDING = 1e-13

# The most population that a kept state may have beyond a cutoff that a user sets.
_ACCEPTED_TAIL = 1e-6

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """Level 2k is the k-th even eigenstate from the top and level 2k + 1 the k-th odd one.

    Levels 0 and 1 are the cats |C+⟩ and |C−⟩. `energies` are in K, measured from the cats. `vectors` has
    shape (fock_cutoff, levels) and is real, with each pair signed so that ⟨even|a + a†|odd⟩ > 0.
    """

    energies: RealArray
    vectors: RealArray
    mode: "Mode"

    @cached_property
    def annihilation(self) -> RealArray:
        """The operator a between the kept levels."""
        return self._lowering(RAISE)

    @cached_property
    def pair_loss(self) -> RealArray:
        """The operator a² − α² between the kept levels."""
        return self._lowering(RAISE_TWICE) - self.mode.mean_photons * np.eye(len(self.energies))

    @cached_property
    def number(self) -> RealArray:
        """The operator a†a between the kept levels."""
        return self.vectors.T @ (np.arange(len(self.vectors))[:, None] * self.vectors)

    @cached_property
    def tails(self) -> RealArray:
        """For each Fock state, the most population that a kept level has there and beyond."""
        return np.cumsum(self.vectors[::-1] ** 2, axis=0)[::-1].max(axis=1)

    def _lowering(self, raising: Monomial) -> RealArray:
        lower, upper = self.vectors[: -raising.added], self.vectors[raising.added :]
        return lower.T @ (self.mode.elements(raising, np.arange(len(lower)))[:, None] * upper)


@dataclass(frozen=True)
class Mode:
    """One oscillator's Hamiltonian, H/K = −a†²a²/2 + (α²/2)(a†² + a²) + Δ a†a.

    Every matrix of H or of a jump operator is built from `diagonal`, `pump`, `elements` and `product_bands`,
    so another kind of oscillator overrides those.

    Attributes:
        mean_photons: α², the pump in units of K.
        detuning: Δ, in K.
    """

    mean_photons: float
    detuning: float = 0.0

    def diagonal(
        self, photons: IndexArray | RealArray, *, kerr_error: float = 0.0, detuning_error: float = 0.0
    ) -> RealArray:
        """Evaluate the part of H that keeps the photon number.

        Args:
            photons: The photon numbers of some Fock states.
            kerr_error: A relative error of K.
            detuning_error: An added detuning, in K.

        Returns:
            Each state's energy, in K.
        """
        return (self.detuning + detuning_error) * photons - (1 + kerr_error) * photons * (photons - 1) / 2

    def elements(self, monomial: Monomial, photons: IndexArray) -> RealArray:
        """Evaluate an operator through which the lines and the noise reach the oscillator.

        Args:
            monomial: a†^m a^n, with m ≥ n. One that lowers is the transpose of such a one.
            photons: The photon numbers of some Fock states.

        Returns:
            Its one matrix element out of each of those states.
        """
        # A state with too few photons to lower has a zero among the first factors.
        steps = (*range(0, -monomial.lowered, -1), *range(1 - monomial.lowered, 1 + monomial.added))
        return np.sqrt(reduce(mul, (photons + float(step) for step in steps)))

    def lowering(self, photons: IndexArray) -> RealArray:
        """Evaluate the operator a.

        Args:
            photons: The photon numbers of some Fock states.

        Returns:
            ⟨n − 1|a|n⟩ for each of those states, from `elements`.
        """
        return self.elements(RAISE, np.maximum(photons - 1, 0)) * (photons > 0)

    @property
    def product_bands(self) -> tuple[Band, ...]:
        """The terms of H/K whose coefficient is a product of two of its envelopes in K, on oscillator 0.

        The pump's envelope includes the steady pump. A Kerr oscillator has no such terms.
        """
        return ()

    def pair_bands(
        self, other: "Mode", kerrs: Sequence[float], channels: Sequence[Channel]
    ) -> tuple[Band, ...]:
        """Find the products of two envelopes of which one is a coupler's.

        Args:
            other: Oscillator 1 of the pair, in which this is oscillator 0.
            kerrs: The K of each, in the unit of the envelopes and of H.
            channels: Those that are played, with both pumps.

        Returns:
            The terms of H. A Kerr oscillator has none.
        """
        return ()

    @property
    def lines(self) -> Collection[str]:
        """The kinds of channel that it can have."""
        return CHANNEL_KINDS

    @property
    def is_kerr(self) -> bool:
        """Whether H is exactly the Kerr Hamiltonian, so that the closed forms for its cats hold."""
        return type(self) is Mode

    @property
    def has_coherent_wells(self) -> bool:
        """Whether its qubit is spanned by the coherent states |±α⟩."""
        return self.is_kerr and not self.detuning

    @property
    def pump(self) -> float:
        """The steady envelope of the `pump` channel."""
        return self.mean_photons / 2

    @property
    def size(self) -> float:
        """About the photon number in its wells. A positive detuning makes the cat larger."""
        return self.mean_photons + max(self.detuning, 0.0)

    @property
    def is_degenerate(self) -> bool:
        """Whether the two cats have exactly the same energy, as they do at Δ = 0, K, 2K and so on."""
        return self.is_kerr and self.detuning >= 0 and abs(self.detuning - round(self.detuning)) < 1e-12

    @property
    def splitting(self) -> float:
        """The even cat's energy less the odd one's, in K. A waiting qubit turns about X at this rate."""
        even, odd = self.eigenbasis(2).energies
        return float(even - odd) if abs(even - odd) > 100 * ENERGY_ROUNDING else 0.0

    @property
    def gap(self) -> float:
        """The distance from the cats to the nearest other level, in K."""
        return -float(self.eigenbasis(4).energies[2:].max())

    @property
    def photons(self) -> float:
        """⟨a†a⟩ of the qubit's |0⟩."""
        return float(np.trace(self.eigenbasis(2).number)) / 2

    @property
    def well_photons(self) -> float:
        """The square of a well's distance from the origin: α², or with a detuning ⟨0|a|0⟩²."""
        if self.has_coherent_wells:
            return self.mean_photons
        return float(self.eigenbasis(2).annihilation.sum() / 2) ** 2

    @cached_property
    def cat_energy(self) -> float:
        """The mean energy of the two cats, in K. All other energies are measured from it."""
        if self.has_coherent_wells:
            return self.mean_photons**2 / 2
        return float(np.mean([self._spectrum(parity, self.ample_cutoff(2))[0][0] for parity in (0, 1)]))

    def eigenbasis(self, levels: int, fock_cutoff: int | None = None) -> Eigenbasis:
        """Find the top eigenstates, which hold the qubit and its leakage.

        Args:
            levels: How many to keep, an even number.
            fock_cutoff: The number of Fock states to solve in. By default it is enough for double precision.

        Returns:
            Their energies in K and their vectors, even and odd in turn.
        """
        return _eigenbasis(self, levels, fock_cutoff or self.ample_cutoff(levels))

    def fock_states_needed(self, levels: int, tail: float) -> int:
        """Find how large a Fock space holds the top eigenstates.

        Args:
            levels: How many eigenstates are kept.
            tail: The most population that any of them may have beyond the cutoff.

        Returns:
            The smallest such cutoff.
        """
        return int(np.count_nonzero(self.eigenbasis(levels).tails > tail))

    def ample_cutoff(self, levels: int) -> int:
        """Choose a Fock space that holds the top eigenstates in double precision.

        Args:
            levels: How many eigenstates are kept.

        Returns:
            The number of Fock states.
        """
        return levels + math.ceil(28 + 3 * self.size + 6 * math.sqrt(self.size))

    def _spectrum(self, parity: int, cutoff: int) -> tuple[RealArray, RealArray]:
        photons = np.arange(parity, cutoff, 2)
        return self.spectrum(photons, self.diagonal(photons), self.pump)

    def spectrum(self, photons: IndexArray, diagonal: RealArray, pump: float) -> tuple[RealArray, RealArray]:
        """Diagonalise the resting Hamiltonian in the Fock states of one parity.

        Args:
            photons: The photon numbers of those states, ascending.
            diagonal: Their energies without the pump, in K.
            pump: The steady envelope of the pump, in K.

        Returns:
            The energies in K from the top, and the states as columns.
        """
        # The diagonals of H that add no, two and four photons.
        rows = np.array([diagonal, pump * self.elements(RAISE_TWICE, photons), 0 * diagonal])
        for band in self.product_bands:
            if all(factor.channel.kind == "pump" for factor in band.factors):
                pairs = abs(band.photons_added[0]) // 2
                rows[pairs] += pump**2 * band.elements(photons) * (1 if pairs else 2)
        if rows[2].any():
            values, states = eig_banded(rows, lower=True)
        else:
            values, states = eigh_tridiagonal(rows[0], rows[1, :-1], check_finite=False)
        return values[::-1], states[:, ::-1]

    def __str__(self) -> str:
        return f"α² = {self.mean_photons:g}" + f" and Δ = {self.detuning:g} K" * bool(self.detuning)


def require_levels(levels: object) -> int:
    """A user's number of kept levels, checked."""
    count = require_integer("levels", levels, at_least=2, at_most=MAX_LEVELS)
    if count % 2:
        raise KPOError(f"levels must be even, because states are kept in whole pairs, got {count}")
    return count


def require_fock_cutoff(fock_cutoff: object, modes: Iterable[Mode], levels: int = 2) -> int:
    """Refuse a cutoff that cannot hold `levels` eigenstates, with the number that can."""
    cutoff = require_integer("fock_cutoff", fock_cutoff, at_least=1, at_most=MAX_FOCK_CUTOFF)
    needs = {mode: mode.fock_states_needed(levels, _ACCEPTED_TAIL) for mode in modes}
    largest = max(needs, key=needs.__getitem__)
    if cutoff < needs[largest]:
        raise KPOError(
            f"fock_cutoff = {cutoff} cannot hold {levels} levels at {largest}; "
            f"it needs at least {needs[largest]}"
        )
    return cutoff


@lru_cache(maxsize=256)
def _eigenbasis(mode: Mode, levels: int, cutoff: int) -> Eigenbasis:
    energies, vectors = np.zeros(levels), np.zeros((cutoff, levels))
    for parity in (0, 1):
        values, states = mode._spectrum(parity, cutoff)
        energies[parity::2] = values[: levels // 2] - mode.cat_energy
        vectors[parity::2, parity::2] = states[:, : levels // 2]
    # A state's tail has one sign, so signing by it gives the same basis at every cutoff.
    tail_rows = cutoff - 1 - np.argmax(np.abs(vectors[::-1]) > 1e-4, axis=0)
    vectors *= np.sign(vectors[tail_rows, np.arange(levels)])
    lowering = Eigenbasis(energies, vectors, mode).annihilation
    vectors[:, 1::2] *= np.sign(np.diagonal(lowering + lowering.T, 1)[::2])
    if mode.is_degenerate:
        # Rounding here would turn a long delay into a rotation.
        energies[:2] = 0.0
    energies.flags.writeable = vectors.flags.writeable = False
    return Eigenbasis(energies, vectors, mode)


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
