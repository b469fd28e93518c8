"""The noise of one oscillator, and the rates at which it makes a waiting qubit forget its well and parity.

Those rates need no full diagonalisation. Every jump operator is real and has a definite parity. So the
Lindbladian acts on the real matrix Re ρ + Im ρ, and keeps coherences between equal parities apart from those
between opposite ones. In each of these two sectors, one factorisation and a short Arnoldi iteration find the
mode that carries most of the decay.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from kpo_backend.errors import KPOError, ResourceError, require_number
from kpo_backend.model.mode import ENERGY_ROUNDING, Eigenbasis, Mode, parity_signs
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

# In units of K. At these a Bell circuit already takes up to minutes and ends almost fully mixed. Heating and
# dephasing are allowed less than loss, since they fill ever more levels.
_STRONGEST = {"loss": 1.0, "heating": 0.1, "dephasing": 0.05, "bit-flip rate": 1.0}

Solve = Callable[[RealArray], RealArray]

_MOST_STEPS = 120
_CONVERGED = 1e-11
# A rate below this share of the phase-flip rate is found from the flow between the wells.
_SLOW = 1e-5
_POLISHES = 10
# The rounding of a jump operator's elements, relative to the largest.
_ELEMENT_ROUNDING = 1e-15
# A rate must exceed what rounding alone would give by this much, which leaves it an error below 1%.
_MARGIN = 1e5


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

    def jump_rate(self, photons: IndexArray | RealArray, mode: Mode | None = None) -> RealArray:
        """The diagonal of Σ c†c over the jump operators c that act during a pulse.

        Args:
            photons: Photon numbers.
            mode: The oscillator whose a is meant. Without one, it is an estimate at any mean photon number.

        Returns:
            The rate of any jump out of each of those Fock states, in units of K.
        """
        down, up = photons, photons + 1
        if mode is not None:
            down, up = mode.lowering(photons) ** 2, mode.lowering(photons + 1) ** 2
        exchanges = self.loss * down + self.heating * up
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


def require_coolable(mode: Mode, cooling: float) -> None:
    """Refuse cooling on an oscillator whose cats are not those that it cools to."""
    if cooling and not mode.is_kerr:
        raise KPOError(f"cooling is modelled only on an ideal Kerr oscillator, not at {mode}; leave it out")
    if cooling and mode.detuning:
        raise KPOError(
            "cooling cannot be combined with a detuning: it drives the oscillator to the cats of zero "
            "detuning, and so out of a detuned qubit; leave one of the two out"
        )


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


def _idle_jumps(basis: Eigenbasis, noise: NoiseRates) -> list[RealArray]:
    """The jump operators of a waiting oscillator between the kept levels, with the cooling last."""
    require_coolable(basis.mode, noise.cooling)
    parity = np.diag(parity_signs(len(basis.energies)))
    jumps = [jump.real for jump in noise.jump_operators(basis.annihilation, basis.number, parity)]
    return [*jumps, math.sqrt(noise.cooling) * basis.pair_loss] if noise.cooling else jumps


def idle_generator(
    basis: Eigenbasis, noise: NoiseRates, to: IndexArray, source: IndexArray, *, closed: bool
) -> ComplexArray:
    """A waiting oscillator's Lindbladian in K, from the entries `source` of ρ.reshape(-1) `to` others.

    A `closed` one forbids jumps out of the kept levels and so keeps the trace. Otherwise the trace that
    it loses is the population that has left them.
    """
    identity = np.eye(len(basis.energies))
    jumps = _idle_jumps(basis, noise)
    if closed:
        decay = sum((jump.T @ jump for jump in jumps), 0 * identity)
    else:
        rates = noise.jump_rate(np.arange(len(basis.vectors)), basis.mode)
        decay = basis.vectors.T @ (rates[:, None] * basis.vectors)
        # With L = a² − α², the Hamiltonian is −L†L/2.
        decay -= 2 * noise.cooling * np.diag(basis.energies)
    drift = -1j * np.diag(basis.energies) - decay / 2
    rows, columns = zip(np.divmod(to, len(drift)), np.divmod(source, len(drift)), strict=True)
    generator = drift[rows] * identity[columns] + identity[rows] * drift.conj()[columns]
    return generator + sum(jump[rows] * jump[columns] for jump in jumps)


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
    jumps = _idle_jumps(basis, noise)
    return _well_decay(basis.energies, jumps), _parity_decay(basis.energies, jumps)


def _parity_decay(energies: RealArray, jumps: Sequence[RealArray]) -> float:
    """The decay rate of ⟨X⟩, from the kept levels' energies and jump operators."""
    generator, parity = _sector(energies, jumps, 0), np.diag(parity_signs(len(energies)))
    start, observable = _flat(_on_cats(parity), 0), _flat(parity, 0)
    initial = sum(jump[1::2, 0] @ jump[1::2, 0] + jump[::2, 1] @ jump[::2, 1] for jump in jumps)
    if not initial:
        return 0.0
    # The answer is near the initial rate, and may equal it, which would leave nothing to invert.
    shift = -0.97 * float(initial)
    inverse, _ = _dominant_mode(_inverter(generator, shift), start, observable)
    return max(-(shift + 1 / inverse).real, 0.0)


def _well_decay(energies: RealArray, jumps: Sequence[RealArray]) -> float:
    """The decay rate of ⟨Z⟩, or 0 if it is too slow to tell from rounding."""
    well = np.eye(len(energies))[np.arange(len(energies)) ^ 1]
    start, observable = _flat(_on_cats(well), 1), _flat(well, 1)
    scale = sum(float((jump[:, :2] ** 2).sum()) for jump in jumps)
    shift = _SLOW * scale
    solve = _inverter(_sector(energies, jumps, 1), shift)
    inverse, vector = _dominant_mode(solve, start, observable)
    if abs(value := shift + 1 / inverse) > shift:
        return max(-value.real, 0.0)
    # The eigenvalue is now a small difference of large rates. The flow out of a well is no such difference.
    mode = (vector / (observable @ vector)).real
    for _ in range(_POLISHES):
        mode = solve(mode)
        mode /= observable @ mode
    rate = -float(_flat(_change_of(well, energies, jumps), 1) @ mode)
    splittings = np.abs(energies[:, None] - energies)
    doubtful = _flat(well * (splittings < 1e3 * ENERGY_ROUNDING) * (1 - _on_cats(splittings == 0)), 1)
    rounding = _ELEMENT_ROUNDING**2 * scale + ENERGY_ROUNDING**2 / scale * float(doubtful @ np.abs(mode))
    return rate if rate > _MARGIN * rounding else 0.0


def _on_cats(matrix: RealArray) -> RealArray:
    return np.pad(matrix[:2, :2], (0, len(matrix) - 2))


def _flat(matrix: RealArray, coherence: int) -> RealArray:
    """The elements between equal parities (0) or opposite ones (1)."""
    return np.concatenate([matrix[row::2, row ^ coherence :: 2].ravel() for row in (0, 1)])


def _sector(energies: RealArray, jumps: Sequence[RealArray], coherence: int) -> RealArray:
    """The Lindbladian on `_flat(Re ρ + Im ρ, coherence)`."""
    levels = len(energies)
    identity, drift = np.eye(levels), -sum(jump.T @ jump for jump in jumps) / 2
    left, right = np.array([*jumps, drift, identity]), np.array([*jumps, identity, drift])
    blocks = np.empty((2, levels // 2, levels // 2) * 2)
    for to, source in np.ndindex(2, 2):
        factors = left[:, to::2, source::2], right[:, to ^ coherence :: 2, source ^ coherence :: 2]
        blocks[to, :, :, source] = np.tensordot(*factors, axes=(0, 0)).swapaxes(1, 2)
    generator = blocks.reshape(levels**2 // 2, -1)
    # The Hamiltonian turns Re ρ into Im ρ and back, which couples each element to its transpose.
    places = np.arange(levels**2).reshape(levels, levels)
    rows, columns = np.argsort(_flat(places, coherence)), np.argsort(_flat(places.T, coherence))
    generator[rows, columns] += _flat(energies - energies[:, None], coherence)[rows]
    return generator


def _change_of(well: RealArray, energies: RealArray, jumps: Sequence[RealArray]) -> RealArray:
    """The matrix that gives d⟨Z⟩/dt from Re ρ + Im ρ. Every term holds a factor that links the wells."""
    change = well * (energies[:, None] - energies)
    for jump in jumps:
        crossing = (jump - well @ jump @ well) / 2
        mixed = crossing.T @ (jump - crossing)
        change += (mixed - mixed.T - 2 * crossing.T @ crossing) @ well
    return change


def _inverter(generator: RealArray, shift: float) -> Solve:
    """Apply (generator − shift)⁻¹. The generator is used up."""
    generator[np.diag_indices_from(generator)] -= shift
    return partial(lu_solve, lu_factor(generator, overwrite_a=True, check_finite=False), check_finite=False)


def _dominant_mode(solve: Solve, start: RealArray, observable: RealArray) -> tuple[complex, ComplexArray]:
    """The eigenvalue and the mode of `solve` that hold the most of `observable` in `start`."""
    steps = min(_MOST_STEPS, len(start))
    basis, reduced = np.zeros((steps + 1, len(start))), np.zeros((steps + 1, steps))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, steps + 1):
        vector = solve(basis[size - 1])
        for _ in range(2):
            overlaps = basis[:size] @ vector
            vector -= overlaps @ basis[:size]
            reduced[:size, size - 1] += overlaps
        rest = reduced[size, size - 1] = np.linalg.norm(vector)
        values, modes = np.linalg.eig(reduced[:size, :size])
        weights = (basis[:size] @ observable @ modes) * np.linalg.solve(modes, np.eye(size)[0])
        best = np.argmax(np.abs(weights))
        if rest * abs(modes[-1, best]) <= _CONVERGED * abs(values[best]):
            break
        basis[size] = vector / rest
    return complex(values[best]), modes[:, best] @ basis[:size]
