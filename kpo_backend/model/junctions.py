"""The Josephson circuit behind an oscillator, H = 4 E_C n² + U(θ), fitted to its frequency and its K."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from kpo_backend.errors import KPOError, require_number
from kpo_backend.support.arrays import RealArray

# The most eigenstates that are kept, and the range of ω01/K in which they are found.
_MOST_STATES = 136
_FREQUENCY_RANGE = (20.0, 1e6)
# A grid reaches this far beyond the last state's turning point, in units of √photons.
_TAIL = 5.0


def _require_flux(junctions: "Squid | Snail") -> None:
    flux = require_number("flux", junctions.flux)
    if not 0 < flux < 0.5:
        raise KPOError(
            f"flux must lie between 0 and 0.5 flux quanta, where a pump can act, got {flux:g}; "
            "give its distance from the nearest whole number of quanta, not an angle in radians"
        )
    object.__setattr__(junctions, "flux", flux)


@dataclass(frozen=True, kw_only=True)
class Squid:
    """A symmetric SQUID, U = −E_J cos θ, which is pumped and detuned through its flux.

    Args:
        flux: Its bias in flux quanta, between 0 and 0.5.

    Raises:
        KPOError: The flux is out of that range.

    Example:
        >>> print(Squid(flux=0.25))
        a SQUID at flux 0.25
    """

    flux: float

    lines: ClassVar = ("drive", "detuning", "pump", "squeeze", "exchange")
    __pydantic_config__: ClassVar = {"extra": "forbid"}

    def __post_init__(self) -> None:
        _require_flux(self)

    def _potential(self, phase: RealArray | float, derivative: int = 0) -> RealArray:
        return -np.cos(phase + derivative * math.pi / 2)

    def __str__(self) -> str:
        return f"a SQUID at flux {self.flux:.10g}"


@dataclass(frozen=True, kw_only=True)
class Snail:
    """A SNAIL, U = −E_J (r cos θ + 3 cos((2πf − θ)/3)), which is pumped through its drive line.

    It has no detuning line, so its Rx is played on the pump.

    Args:
        flux: Its bias f in flux quanta, between 0 and 0.5.
        ratio: r, the small junction's Josephson energy over that of each of the three large ones, below 1/3.

    Raises:
        KPOError: A value is out of its range.

    Example:
        >>> print(Snail(flux=0.33, ratio=0.1))
        a SNAIL at flux 0.33 with ratio 0.1
    """

    flux: float
    ratio: float

    lines: ClassVar = ("drive", "pump", "squeeze", "exchange")
    __pydantic_config__: ClassVar = {"extra": "forbid"}

    def __post_init__(self) -> None:
        _require_flux(self)
        object.__setattr__(self, "ratio", require_number("ratio", self.ratio, above=0))
        if self.ratio >= 1 / 3:
            raise KPOError(
                f"a SNAIL's ratio must be below 1/3, or it may have two wells, got {self.ratio:g}; "
                "give the small junction's Josephson energy over a large one's"
            )

    @cached_property
    def _minimum(self) -> float:
        from scipy.optimize import brentq

        return float(brentq(self._shape, 0, math.tau * self.flux, args=(1,), xtol=1e-15))

    def _shape(self, phase: RealArray | float, derivative: int) -> RealArray:
        turn, large = derivative * math.pi / 2, (phase - math.tau * self.flux) / 3
        return -self.ratio * np.cos(phase + turn) - 3.0 ** (1 - derivative) * np.cos(large + turn)

    def _potential(self, phase: RealArray | float, derivative: int = 0) -> RealArray:
        return self._shape(phase + self._minimum, derivative)

    def __str__(self) -> str:
        return f"a SNAIL at flux {self.flux:.10g} with ratio {self.ratio:.10g}"


Junctions = Squid | Snail


@dataclass(frozen=True, eq=False)
class Circuit:
    """The unpumped circuit, in units of K and in its own eigenstates, signed so that ⟨k|θ|k + 1⟩ > 0.

    `energies` are measured from the lowest, and end below the rim of the well. `phase` is the matrix of θ,
    which is 0 at the bottom of the well, and `potential` that of U less its mean in the lowest state.
    """

    junctions: Junctions
    charging_energy: float
    josephson_energy: float
    energies: RealArray
    phase: RealArray
    potential: RealArray

    @property
    def frequency(self) -> float:
        """ω01."""
        return float(self.energies[1])

    def potential_at(self, phase: RealArray | float, derivative: int = 0) -> RealArray:
        """U(θ), or a derivative of it."""
        return self.josephson_energy * self.junctions._potential(phase, derivative)

    def nonlinearity(self, order: int) -> float:
        """The g of the term g (a + a†)^order in the Taylor series of U."""
        plasma = math.sqrt(8 * self.charging_energy * self.potential_at(0.0, 2))
        spread = math.sqrt(4 * self.charging_energy / plasma)
        return round(float(self.potential_at(0.0, order)) * spread**order / math.factorial(order), 12) + 0.0

    @cached_property
    def line_gains(self) -> dict[str, tuple[float, float]]:
        """For each line of one oscillator, the factors on θ and on U with which a signal of 1 K acts.

        Each is calibrated as in a lab: at small amplitude, on the lowest transition that it drives.
        """
        gains = {"drive": (1 / self.phase[0, 1], 0.0)}
        if isinstance(self.junctions, Snail):
            return gains | {"pump": (math.sqrt(2) / self.phase[0, 2], 0.0)}
        pump, detuning = math.sqrt(2) / self.potential[0, 2], 1 / self.potential[1, 1]
        return gains | {"pump": (0.0, pump), "detuning": (0.0, detuning)}

    def line_operator(self, kind: str) -> RealArray:
        """The matrix that a line's signal multiplies, to first order in the signal."""
        on_phase, on_potential = self.line_gains[kind]
        return on_phase * self.phase + on_potential * self.potential

    def flux_per_signal(self, kind: str) -> float:
        """The flux quanta that a signal of 1 K on a line adds to the bias, if it is a flux line."""
        on_potential = self.line_gains.get(kind, (0.0, 0.0))[1]
        return -on_potential / (math.pi * math.tan(math.pi * self.junctions.flux))


@lru_cache(maxsize=256)
def fitted_circuit(junctions: Junctions, frequency: float) -> Circuit:
    """The circuit whose ω01 is `frequency` and whose ω01 − ω12 is 1."""
    from scipy.optimize import root_scalar

    lowest, highest = _FREQUENCY_RANGE
    if not lowest <= frequency <= highest:
        raise KPOError(
            f"the frequency is {frequency:.4g} K, and {junctions} is modelled from {lowest:g} K to "
            f"{highest:g} K; check the units of the frequency and of K"
        )

    def miss(log_depth: float) -> float:
        _, first, second = _eigenstates(junctions, math.exp(min(log_depth, 40.0)), 3)[0][:3]
        return float((2 * first - second) / first * frequency - 1)

    stiffness, cubic, quartic = (float(junctions._potential(0.0, order)) for order in (2, 3, 4))
    # K over E_C, to second order in the cubic term.
    kerr = 5 / 3 * (cubic / stiffness) ** 2 - quartic / stiffness
    depth = (frequency * kerr) ** 2 / (8 * stiffness)
    if kerr * frequency > lowest:
        fit = root_scalar(miss, x0=math.log(depth), x1=math.log(depth) + 0.01, xtol=1e-9, maxiter=20)
        depth = math.exp(min(fit.root, 40.0))
    if kerr * frequency <= lowest or abs(miss(math.log(depth))) > 1e-6:
        cause = "too near its Kerr-free flux" if kerr > 0 else "past its Kerr-free flux, where K changes sign"
        raise KPOError(f"no circuit has this K at this frequency: {junctions} is {cause}; lower the flux")
    energies, grid, states = _eigenstates(junctions, depth, _MOST_STATES)
    count = min(
        np.searchsorted(energies, depth * min(_rim(junctions, side)[1] for side in (-1, 1))), _MOST_STATES
    )
    states = states[:, : max(count, 3)]
    states[:, 1:] *= np.cumprod(np.sign(grid @ (states[:, :-1] * states[:, 1:])))
    unit = frequency / energies[1]
    heights = unit * depth * (junctions._potential(grid) - junctions._potential(0.0))
    phase, potential = (states.T @ (values[:, None] * states) for values in (grid, heights))
    potential -= potential[0, 0] * np.eye(len(potential))
    return Circuit(
        junctions, float(unit), float(unit * depth), unit * energies[: len(phase)], phase, potential
    )


def _rim(junctions: Junctions, side: int, height: float = math.inf) -> tuple[float, float]:
    """The phase on one `side` at which U/E_J has risen by `height`, or else stops rising, and its rise."""
    phases = side * np.geomspace(1e-4, 4 * math.pi, 2000)
    rises = junctions._potential(phases) - junctions._potential(0.0)
    end = np.argmax((rises[:-1] >= height) | (np.diff(rises) < 0))
    return float(phases[end]), float(rises[end])


def _eigenstates(junctions: Junctions, depth: float, count: int) -> tuple[RealArray, RealArray, RealArray]:
    """The energies over E_C at E_J/E_C = `depth`, a grid in θ that resolves `count` states, and the states.

    The grid is that of the sine waves between two walls, which keep the neighbouring wells out.
    """
    ceiling = math.sqrt(8 * depth * junctions._potential(0.0, 2)) * (math.sqrt(count) + _TAIL) ** 2
    left, right = (_rim(junctions, side, ceiling / depth)[0] for side in (-1, 1))
    size = max(math.ceil((right - left) * math.sqrt(ceiling) / math.tau), 8)
    orders = np.arange(1, size + 1)
    waves = math.sqrt(2 / (size + 1)) * np.sin(np.outer(orders, orders) * math.pi / (size + 1))
    grid = left + (right - left) * orders / (size + 1)
    kinetic = (waves * 4 * (math.pi * orders / (right - left)) ** 2) @ waves
    heights = depth * (junctions._potential(grid) - junctions._potential(0.0))
    energies, states = np.linalg.eigh(kinetic + np.diag(heights))
    return energies - energies[0], grid, states
