"""The one or two oscillators that a pulse acts on, without units."""

import math
from dataclasses import dataclass

from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.channels import CHANNEL_KINDS
from kpo_backend.model.mode import MAX_DETUNING, Mode
from kpo_backend.printing import prints_anywhere

DEFAULT_MAX_AMPLITUDE = 20.0
MEAN_PHOTON_RANGE = (0.5, 16.0)
ALL_LINES = tuple(CHANNEL_KINDS)

# Unit conversions round in the last digits; such systems are the same one.
_MATCH_TOLERANCE = 1e-9


def require_mean_photons(value: object, name: str = "mean_photons") -> float:
    return require_number(name, value, at_least=MEAN_PHOTON_RANGE[0], at_most=MEAN_PHOTON_RANGE[1])


def require_detuning(value: object, mean_photons: float) -> float:
    """A static detuning in K. A negative one shrinks the cat, and must leave it its two wells."""
    detuning, lowest = require_number("detuning", value), MEAN_PHOTON_RANGE[0] - mean_photons
    if not lowest - _MATCH_TOLERANCE <= detuning <= MAX_DETUNING + _MATCH_TOLERANCE:
        raise KPOError(
            f"the detuning is {detuning:.4g} K, and at α² = {mean_photons:g} it must lie between "
            f"{lowest:g} K, where the wells merge, and {MAX_DETUNING:g} K; check its sign and its unit"
        )
    return detuning


@dataclass(frozen=True)
class System:
    """What a pulse is made for. Times are in 1/K and amplitudes in K, both of the first oscillator.

    Attributes:
        mean_photons: The α² of each of the one or two oscillators.
        kerr_ratio: The second oscillator's K over the first's.
        sample_period: The time for which a sample is held, or 0 without a clock.
        filter_sigma: The width in time of the Gaussian filter, or 0 without one.
        max_amplitude: The hardware's limit on each quadrature, if it states one.
        lines: The kinds of channel that the hardware has.
        detunings: Each oscillator's static detuning in units of its own K, or nothing if none is detuned.
    """

    mean_photons: tuple[float, ...] = (4.0,)
    kerr_ratio: float = 1.0
    sample_period: float = 0.0
    filter_sigma: float = 0.0
    max_amplitude: float | None = None
    lines: tuple[str, ...] = ALL_LINES
    detunings: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if len(self.mean_photons) not in (1, 2):
            raise KPOError(f"a pulse acts on one or two oscillators, got {len(self.mean_photons)}")
        object.__setattr__(self, "mean_photons", tuple(map(require_mean_photons, self.mean_photons)))
        require_number("the ratio of two coupled oscillators' K", self.kerr_ratio, at_least=0.1, at_most=10)
        require_number("sample_period", self.sample_period, at_least=0)
        require_number("filter_sigma", self.filter_sigma, at_least=0)
        if self.max_amplitude is not None:
            require_number("max_amplitude", self.max_amplitude, above=0)
        if self.detunings and len(self.detunings) != self.width:
            raise KPOError(f"detunings needs one entry for each oscillator, got {self.detunings!r}")
        detunings = tuple(map(require_detuning, self.detunings, self.mean_photons))
        object.__setattr__(self, "detunings", detunings if any(detunings) else ())

    @property
    def width(self) -> int:
        """The number of oscillators."""
        return len(self.mean_photons)

    @property
    def modes(self) -> tuple[Mode, ...]:
        """Each oscillator's Hamiltonian, in units of its own K."""
        return tuple(map(Mode, self.mean_photons, self.detunings or (0.0, 0.0)))

    @property
    def kerrs(self) -> tuple[float, ...]:
        """Each oscillator's K over the first's."""
        return (1.0, self.kerr_ratio)[: self.width]

    @property
    def has_electronics(self) -> bool:
        """Whether a clock or a filter shapes the pulses."""
        return self.sample_period > 0 or self.filter_sigma > 0

    @property
    def is_exchange_symmetric(self) -> bool:
        """Whether it is a pair of equal oscillators."""
        return self.width == 2 and self.kerr_ratio == 1 and len(set(self.modes)) == 1

    @property
    def amplitude_limit(self) -> float:
        """The limit on each quadrature that a calibration keeps to."""
        return DEFAULT_MAX_AMPLITUDE if self.max_amplitude is None else self.max_amplitude

    def matches(self, other: "System") -> bool:
        """Compare two systems, leaving the hardware's limits aside.

        Args:
            other: The other system.

        Returns:
            Whether a pulse has the same effect on both.
        """
        return self.width == other.width and all(
            math.isclose(mine, theirs, rel_tol=_MATCH_TOLERANCE)
            for mine, theirs in zip(self._physics(), other._physics(), strict=True)
        )

    def _physics(self) -> tuple[float, ...]:
        detunings = self.detunings or (0.0, 0.0)[: self.width]
        return (*self.mean_photons, *detunings, self.kerr_ratio, self.sample_period, self.filter_sigma)

    @prints_anywhere
    def __str__(self) -> str:
        parts = ["α² = " + " and ".join(f"{photons:.10g}" for photons in self.mean_photons)]
        if self.detunings:
            parts.append("Δ = " + " and ".join(f"{detuning:.10g} K" for detuning in self.detunings))
        if self.kerr_ratio != 1:
            parts.append(f"K ratio {self.kerr_ratio:.10g}")
        if self.sample_period:
            parts.append(f"sample period {self.sample_period:.4g}/K")
        if self.filter_sigma:
            parts.append(f"filter width {self.filter_sigma:.4g}/K")
        return ", ".join(parts)


def uniform_system(width: int, mean_photons: float | tuple[float, ...] = 4.0) -> System:
    """`width` oscillators of equal K with ideal electronics."""
    photons = tuple(mean_photons) if isinstance(mean_photons, tuple | list) else (mean_photons,) * width
    if len(photons) != width:
        raise KPOError(f"mean_photons must be one number or {width}, got {mean_photons!r}")
    return System(photons)


@dataclass(frozen=True)
class Deviation:
    """A static error on every oscillator of a pulse.

    `detuning` adds detuning·K·a†a. The others are relative errors of K, of the steady pump, and of
    the gain on the real and the imaginary quadratures. The qubit states stay the nominal ones.
    """

    detuning: float = 0.0
    kerr: float = 0.0
    pump: float = 0.0
    real_gain: float = 0.0
    imag_gain: float = 0.0


NOMINAL = Deviation()
