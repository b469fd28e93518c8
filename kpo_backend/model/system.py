"""The one or two oscillators that a pulse acts on, without units."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.channels import CHANNEL_KINDS
from kpo_backend.model.deviation import NOMINAL as NOMINAL
from kpo_backend.model.deviation import Deviation as Deviation
from kpo_backend.model.line import LineModel
from kpo_backend.model.mode import MAX_DETUNING, Mode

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
        own_lines: The lines whose filter, limit or response differs from the others'.
    """

    mean_photons: tuple[float, ...] = (4.0,)
    kerr_ratio: float = 1.0
    sample_period: float = 0.0
    filter_sigma: float = 0.0
    max_amplitude: float | None = None
    lines: tuple[str, ...] = ALL_LINES
    detunings: tuple[float, ...] = ()
    own_lines: tuple[LineModel, ...] = ()

    def __post_init__(self) -> None:
        if len(self.mean_photons) not in (1, 2):
            raise KPOError(f"a pulse acts on one or two oscillators, got {len(self.mean_photons)}")
        object.__setattr__(self, "mean_photons", tuple(map(require_mean_photons, self.mean_photons)))
        require_number("the ratio of two coupled oscillators' K", self.kerr_ratio, at_least=0.1, at_most=10)
        require_number("sample_period", self.sample_period, at_least=0)
        require_number("filter_sigma", self.filter_sigma, at_least=0)
        if self.max_amplitude is not None:
            require_number("max_amplitude", self.max_amplitude, above=0)
        if not self.sample_period and any(line.response for line in self.own_lines):
            raise KPOError("a line's response is in taps of the clock, so it needs a sample_period")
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
        return self.sample_period > 0 or any(line.filter_sigma for line in self.line_models)

    @property
    def line_models(self) -> list[LineModel]:
        """What each of `lines` does to a pulse. Where they are all alike, one stands for all."""
        return list(map(self.line, self.lines if self.own_lines and self.lines else ALL_LINES[:1]))

    def line(self, kind: str) -> LineModel:
        """Look up what one line does to a pulse.

        Args:
            kind: A kind of channel, such as "pump".

        Returns:
            Its filter, limit and response.
        """
        own = next((line for line in self.own_lines if line.kind == kind), None)
        return own or LineModel(kind, self.filter_sigma, self.max_amplitude)

    def on_lines(self, kinds: Collection[str]) -> "System":
        """Leave out the lines that a pulse does not play, since it need not wait for their tails.

        Args:
            kinds: The kinds of channel that are played.

        Returns:
            The system with those of its lines alone. If its lines are all alike, it is returned as it is.
        """
        if not self.own_lines:
            return self
        return replace(self, lines=tuple(kind for kind in self.lines if kind in kinds))

    @cached_property
    def has_amplitude_limit(self) -> bool:
        """Whether the hardware states a limit on any line."""
        return any(line.max_amplitude for line in self.line_models)

    @property
    def is_exchange_symmetric(self) -> bool:
        """Whether it is a pair of equal oscillators."""
        return self.width == 2 and self.kerr_ratio == 1 and len(set(self.modes)) == 1

    @property
    def amplitude_limit(self) -> float:
        """The limit on each quadrature that a calibration keeps to, on the strongest line."""
        return max(line.max_amplitude or DEFAULT_MAX_AMPLITUDE for line in self.line_models)

    def matches(self, other: "System", lines: Collection[str] = ALL_LINES) -> bool:
        """Compare two systems, leaving the hardware's limits aside.

        Args:
            other: The other system.
            lines: The kinds of channel that the pulse plays.

        Returns:
            Whether a pulse has the same effect on both.
        """
        if self == other:
            return True
        is_alike = self.width == other.width and all(
            math.isclose(mine, theirs, rel_tol=_MATCH_TOLERANCE)
            for mine, theirs in zip(self._physics(), other._physics(), strict=True)
        )
        kinds = lines if self.own_lines or other.own_lines else ALL_LINES[:1]
        return is_alike and all(
            self.line(kind).has_effect_of(other.line(kind), _MATCH_TOLERANCE) for kind in kinds
        )

    def _physics(self) -> tuple[float, ...]:
        detunings = self.detunings or (0.0, 0.0)[: self.width]
        return (*self.mean_photons, *detunings, self.kerr_ratio, self.sample_period)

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
        for line in self.own_lines:
            if line.filter_sigma != self.filter_sigma:
                parts.append(f"{line.kind} filter width {line.filter_sigma:.4g}/K")
            if line.response:
                parts.append(f"{line.kind} response of {len(line.response)} taps with gain {line.gain:.6g}")
        return ", ".join(parts)


def uniform_system(width: int, mean_photons: float | tuple[float, ...] = 4.0) -> System:
    """`width` oscillators of equal K with ideal electronics."""
    photons = tuple(mean_photons) if isinstance(mean_photons, tuple | list) else (mean_photons,) * width
    if len(photons) != width:
        raise KPOError(f"mean_photons must be one number or {width}, got {mean_photons!r}")
    return System(photons)
