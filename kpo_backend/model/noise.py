"""The noise of one oscillator: photon loss, heating, white dephasing, added bit flips and cooling."""

import math
from dataclasses import dataclass, fields, replace
from functools import lru_cache

import numpy as np

from kpo_backend.errors import KPOError, ResourceError, require_number
from kpo_backend.model.mode import Eigenbasis, Mode, parity_signs
from kpo_backend.model.slow_decay import parity_decay, well_decay
from kpo_backend.support.arrays import ComplexArray, RealArray

# In units of K. At these a Bell circuit already takes up to minutes and ends almost fully mixed. Heating and
# dephasing are allowed less than loss, since they fill ever more levels.
_STRONGEST = {"loss": 1.0, "heating": 0.1, "dephasing": 0.05, "bit-flip rate": 1.0}


@dataclass(frozen=True)
class NoiseRates:
    """The dissipator κ(1 + n) D[a] + κn D[a†] + γ D[a†a] + γ_P D[P] + κ₂ D[a² − α²] of one oscillator.

    It is true if it has a term that acts during a pulse, which all but the cooling do.

    Attributes:
        kappa: κ = 1/T1, in units of K.
        thermal_population: n, the photon number of the bath.
        dephasing: γ, in units of K.
        parity_jumps: γ_P, in units of K. Photon parity P swaps the wells, so ⟨Z⟩ decays faster by 2γ_P.
        cooling: κ₂, in units of K. It acts only while the oscillator waits.

    Example:
        >>> NoiseRates(1e-3, thermal_population=0.05).heating
        5e-05
    """

    kappa: float = 0.0
    thermal_population: float = 0.0
    dephasing: float = 0.0
    parity_jumps: float = 0.0
    cooling: float = 0.0

    def __post_init__(self) -> None:
        for each in fields(self):
            require_number(each.name, getattr(self, each.name), at_least=0)

    def __bool__(self) -> bool:
        return self.kappa > 0 or self.dephasing > 0 or self.parity_jumps > 0

    def scaled(self, factor: float) -> "NoiseRates":
        """Express the rates in another unit.

        Args:
            factor: The present unit over the new one.

        Returns:
            Every rate times `factor`, with the same thermal population.
        """
        rates = ("kappa", "dephasing", "parity_jumps", "cooling")
        return replace(self, **{name: factor * getattr(self, name) for name in rates})

    @property
    def loss(self) -> float:
        """The rate of D[a], in units of K."""
        return self.kappa * (1 + self.thermal_population)

    @property
    def heating(self) -> float:
        """The rate of D[a†], in units of K."""
        return self.kappa * self.thermal_population

    def jump_rate(self, photons: RealArray) -> RealArray:
        """The diagonal of Σ c†c over the jump operators c that act during a pulse.

        Args:
            photons: Photon numbers.

        Returns:
            The rate of any jump out of each of those Fock states, in units of K.
        """
        exchanges = self.loss * photons + self.heating * (photons + 1)
        return exchanges + self.dephasing * photons**2 + self.parity_jumps

    def jump_operators(
        self, lowering: ComplexArray, number: ComplexArray, parity: ComplexArray | None = None
    ) -> list[ComplexArray]:
        """The jump operators that act during a pulse and have a rate, in any basis.

        Args:
            lowering: The matrix of a.
            number: The matrix of a†a.
            parity: The matrix of (−1)^(a†a), which only `parity_jumps` need.

        Returns:
            Each operator times the root of its rate.

        Raises:
            KPOError: There are `parity_jumps`, and `parity` is missing.
        """
        terms = [(self.loss, lowering), (self.heating, lowering.conj().T), (self.dephasing, number)]
        if parity is not None:
            terms.append((self.parity_jumps, parity))
        elif self.parity_jumps:
            raise KPOError("this noise has parity_jumps, so give the matrix of photon parity too")
        return [math.sqrt(rate) * operator for rate, operator in terms if rate > 0]


def require_coolable(detuning: float, cooling: float) -> None:
    """Refuse cooling on a detuned oscillator."""
    if cooling and detuning:
        raise KPOError(
            "cooling cannot be combined with a detuning: it drives the oscillator to the cats of zero "
            "detuning, and so out of a detuned qubit; leave one of the two out"
        )


def idle_jumps(basis: Eigenbasis, noise: NoiseRates) -> list[RealArray]:
    """The jump operators of a waiting oscillator between the kept levels, with the cooling last."""
    require_coolable(basis.detuning, noise.cooling)
    parity = np.diag(parity_signs(len(basis.energies)))
    jumps = [jump.real for jump in noise.jump_operators(basis.annihilation, basis.number, parity)]
    return [*jumps, math.sqrt(noise.cooling) * basis.pair_loss] if noise.cooling else jumps


def idle_generator(basis: Eigenbasis, noise: NoiseRates, *, closed: bool) -> ComplexArray:
    """The Lindbladian of a waiting oscillator on ρ.reshape(-1), in units of K.

    A `closed` one forbids jumps out of the kept levels and so keeps the trace. Otherwise the trace that
    it loses is the population that has left them.
    """
    identity = np.eye(len(basis.energies))
    jumps = idle_jumps(basis, noise)
    if closed:
        decay = sum((jump.T @ jump for jump in jumps), 0 * identity)
    else:
        rates = noise.jump_rate(np.arange(len(basis.vectors), dtype=float))
        decay = basis.vectors.T @ (rates[:, None] * basis.vectors)
        # With L = a² − α², the Hamiltonian is −L†L/2.
        decay -= 2 * noise.cooling * np.diag(basis.energies)
    drift = -1j * np.diag(basis.energies) - decay / 2
    generator = np.kron(drift, identity) + np.kron(identity, drift.conj())
    return generator + sum(np.kron(jump, jump) for jump in jumps)


def flip_rates(mode: Mode, noise: NoiseRates) -> tuple[float, float]:
    """The decay rates of ⟨Z⟩ (bit flips) and ⟨X⟩ (phase flips) of a waiting qubit, in units of K.

    Each is the Lindbladian's eigenvalue whose mode carries most of that decay. One that is too slow to tell
    from rounding is 0.
    """
    # Parity jumps damp every coherence between opposite parities alike, and leave the others alone.
    bit_flips, phase_flips = _modelled_flip_rates(mode, replace(noise, parity_jumps=0.0))
    return bit_flips + 2 * noise.parity_jumps, phase_flips


@lru_cache(maxsize=4096)
def _modelled_flip_rates(mode: Mode, noise: NoiseRates) -> tuple[float, float]:
    if not noise:
        return 0.0, 0.0
    basis = mode.eigenbasis(2 * math.ceil(7 + mode.size + 20 * noise.thermal_population))
    jumps = idle_jumps(basis, noise)
    return well_decay(basis.energies, jumps), parity_decay(basis.energies, jumps)


def require_solvable(noise: NoiseRates, owner: str) -> None:
    """Refuse noise under which solving a pulse would not end. `noise` is in units of the K of `owner`."""
    rates = (
        ("loss", "κ/K", noise.kappa, "t1"),
        ("heating", "κ·thermal_population/K", noise.heating, "t1"),
        ("dephasing", "γ/K", noise.dephasing, "white_dephasing_hz"),
        ("bit-flip rate", "1/(K·bit_flip_time)", 2 * noise.parity_jumps, "bit_flip_time"),
    )
    for kind, ratio, rate, field in rates:
        if rate > _STRONGEST[kind] * (1 + 1e-6):
            raise ResourceError(
                f"the {kind} of {owner} is too strong to solve: {ratio} is {rate:.3g}, and the limit is "
                f"{_STRONGEST[kind]:g}; check the units of kerr_hz and {field}, which are Hz and seconds "
                "(10 MHz is 10e6, and 50 µs is 50e-6)"
            )
