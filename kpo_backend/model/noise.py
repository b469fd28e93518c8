"""Photon loss, heating and white dephasing of one oscillator."""

import math
from dataclasses import dataclass

import numpy as np

from kpo_backend.errors import ResourceError, require_number
from kpo_backend.model.mode import Eigenbasis, Mode
from kpo_backend.support.arrays import ComplexArray, RealArray

# In units of K. At these a Bell circuit already takes up to minutes and ends almost fully mixed. Heating and
# dephasing are allowed less than loss, since they fill ever more levels.
_STRONGEST = {"loss": 1.0, "heating": 0.1, "dephasing": 0.05}


@dataclass(frozen=True)
class NoiseRates:
    """The dissipator κ(1 + n) D[a] + κn D[a†] + γ D[a†a] of one oscillator.

    Attributes:
        kappa: κ = 1/T1, in units of K.
        thermal_population: n, the photon number of the bath.
        dephasing: γ, in units of K.

    Example:
        >>> NoiseRates(1e-3, thermal_population=0.05).heating
        5e-05
    """

    kappa: float = 0.0
    thermal_population: float = 0.0
    dephasing: float = 0.0

    def __post_init__(self) -> None:
        for name in ("kappa", "thermal_population", "dephasing"):
            require_number(name, getattr(self, name), at_least=0)

    def __bool__(self) -> bool:
        return self.kappa > 0 or self.dephasing > 0

    @property
    def loss(self) -> float:
        """The rate of D[a], in units of K."""
        return self.kappa * (1 + self.thermal_population)

    @property
    def heating(self) -> float:
        """The rate of D[a†], in units of K."""
        return self.kappa * self.thermal_population

    def jump_rate(self, photons: RealArray) -> RealArray:
        """The diagonal of Σ c†c over the jump operators c.

        Args:
            photons: Photon numbers.

        Returns:
            The rate of any jump out of each of those Fock states, in units of K.
        """
        return self.loss * photons + self.heating * (photons + 1) + self.dephasing * photons**2

    def jump_operators(self, lowering: ComplexArray, number: ComplexArray) -> list[ComplexArray]:
        """The jump operators that have a rate, in any basis.

        Args:
            lowering: The matrix of a.
            number: The matrix of a†a.

        Returns:
            Each operator times the root of its rate.
        """
        terms = ((self.loss, lowering), (self.heating, lowering.conj().T), (self.dephasing, number))
        return [math.sqrt(rate) * operator for rate, operator in terms if rate > 0]


def idle_generator(basis: Eigenbasis, noise: NoiseRates, *, closed: bool) -> ComplexArray:
    """The Lindbladian of a waiting oscillator on ρ.reshape(-1), in units of K.

    A `closed` one forbids jumps out of the kept levels and so keeps the trace. Otherwise the trace that
    it loses is the population that has left them.
    """
    identity = np.eye(len(basis.energies))
    jumps = noise.jump_operators(basis.annihilation, basis.number)
    if closed:
        decay = sum((jump.T @ jump for jump in jumps), 0 * identity)
    else:
        rates = noise.jump_rate(np.arange(len(basis.vectors), dtype=float))
        decay = basis.vectors.T @ (rates[:, None] * basis.vectors)
    drift = -1j * np.diag(basis.energies) - decay / 2
    generator = np.kron(drift, identity) + np.kron(identity, drift.conj())
    return generator + sum(np.kron(jump, jump) for jump in jumps)


def flip_rates(mode: Mode, noise: NoiseRates) -> tuple[float, float]:
    """The decay rates of ⟨Z⟩ (bit flips) and ⟨X⟩ (phase flips) of a waiting qubit, in units of K.

    Each is the Lindbladian's eigenvalue whose mode carries most of that decay.
    """
    if not noise:
        return 0.0, 0.0
    levels = 2 * math.ceil(7 + mode.size + 20 * noise.thermal_population)
    generator = idle_generator(mode.eigenbasis(levels), noise, closed=True)
    row, column = np.divmod(np.arange(levels**2), levels)
    which_well, parity = 1.0 * (row ^ 1 == column), (row == column) * (-1.0) ** row
    rates = []
    for observable, coherence in ((which_well, 1), (parity, 0)):
        sector = np.flatnonzero((row + column) % 2 == coherence)
        values, modes = np.linalg.eig(generator[np.ix_(sector, sector)])
        start = (observable * (row < 2))[sector]
        weights = (observable[sector] @ modes) * np.linalg.solve(modes, start)
        rates.append(max(-float(values[np.argmax(np.abs(weights))].real), 0.0))
    return rates[0], rates[1]


def require_solvable(noise: NoiseRates, owner: str) -> None:
    """Refuse noise under which solving a pulse would not end. `noise` is in units of the K of `owner`."""
    rates = (
        ("loss", "κ/K", noise.kappa, "t1"),
        ("heating", "κ·thermal_population/K", noise.heating, "t1"),
        ("dephasing", "γ/K", noise.dephasing, "white_dephasing_hz"),
    )
    for kind, ratio, rate, field in rates:
        if rate > _STRONGEST[kind] * (1 + 1e-6):
            raise ResourceError(
                f"the {kind} of {owner} is too strong to solve: {ratio} is {rate:.3g}, and the limit is "
                f"{_STRONGEST[kind]:g}; check the units of kerr_hz and {field}, which are Hz and seconds "
                "(10 MHz is 10e6, and 50 µs is 50e-6)"
            )
