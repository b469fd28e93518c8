"""The one or two oscillators that a pulse acts on and the lines that lead to them, without units."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from kpo_backend.errors import KPOError, require_choice, require_number
from kpo_backend.model.channels import CHANNEL_KINDS
from kpo_backend.model.junction_mode import JunctionMode
from kpo_backend.model.junctions import Junctions
from kpo_backend.model.mode import MAX_DETUNING, Mode

MOST_TAPS = 1000

# Outside these sums, taps are in another unit. The second bound keeps out taps that mostly cancel.
_GAIN_RANGE = (0.5, 2.0)
_LARGEST_TOTAL = 10.0

DEFAULT_MAX_AMPLITUDE = 20.0
MEAN_PHOTON_RANGE = (0.5, 16.0)
ALL_LINES = tuple(CHANNEL_KINDS)
MIXED_PAIR = "an oscillator with junctions cannot be coupled to one without; give both their junctions"

# Unit conversions round in the last digits; such systems are the same one.
_MATCH_TOLERANCE = 1e-9


def checked_response(taps: Any) -> tuple[float, ...]:
    """An impulse response without its last zeros. It is empty if it changes nothing."""
    taps = taps.tolist() if isinstance(taps, np.ndarray) else taps
    if not isinstance(taps, list | tuple):
        raise KPOError(f"response must be a list of taps such as [1, 0, 0.05], got {str(taps)[:40]!r}")
    if len(taps) > MOST_TAPS:
        raise KPOError(f"response has {len(taps)} taps, and the limit is {MOST_TAPS}; cut off its faint tail")
    values = [require_number("each tap of response", tap) for tap in taps]
    if values and not _GAIN_RANGE[0] <= sum(values) <= _GAIN_RANGE[1]:
        raise KPOError(
            f"the taps of response add up to {sum(values):.4g}, and their sum is the line's gain; give the "
            "response to one sample, with the direct path, and scale it to a sum near 1"
        )
    if sum(map(abs, values)) > _LARGEST_TOTAL:
        raise KPOError(
            "the taps of response are large and mostly cancel; check that they are one sample apart"
        )
    while values and not values[-1]:
        values.pop()
    return () if values == [1.0] else tuple(values)


@dataclass(frozen=True)
class LineModel:
    """The line of one `kind` of channel: its taps, then its Gaussian filter. The units are a `System`'s."""

    kind: str
    filter_sigma: float = 0.0
    max_amplitude: float | None = None
    response: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require_choice("a line's kind", self.kind, CHANNEL_KINDS)
        require_number("filter_sigma", self.filter_sigma, at_least=0)
        if self.max_amplitude is not None:
            require_number("max_amplitude", self.max_amplitude, above=0)
        object.__setattr__(self, "response", checked_response(self.response))

    @property
    def gain(self) -> float:
        """The factor on a constant, and so on a pulse's area."""
        return sum(self.response) or 1.0

    @property
    def delay(self) -> int:
        """After how many samples the strongest tap comes."""
        return int(np.abs(self.response).argmax()) if self.response else 0

    @property
    def tail(self) -> int:
        """For how many samples the taps ring on after the generator's last one."""
        return max(len(self.response) - 1, 0)

    def has_effect_of(self, other: "LineModel", tolerance: float) -> bool:
        """Whether both shape a pulse alike, with filters that differ by at most the relative `tolerance`."""
        is_same_filter = math.isclose(self.filter_sigma, other.filter_sigma, rel_tol=tolerance)
        return is_same_filter and self.response == other.response


def require_mean_photons(value: object, name: str = "mean_photons") -> float:
    """A user's α², checked."""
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


@dataclass(frozen=True, init=False)
class System:
    """What a pulse is made for. Times are in 1/K and amplitudes in K, both of the first oscillator.

    The keywords `mean_photons` and `detunings` set those numbers of the modes, in `dataclasses.replace` too.

    Attributes:
        modes: The Hamiltonian of each of the one or two oscillators, in units of its own K. A number may be
            given for a Kerr oscillator of that α².
        kerr_ratio: The second oscillator's K over the first's.
        sample_period: The time for which a sample is held, or 0 without a clock.
        filter_sigma: The width in time of the Gaussian filter, or 0 without one.
        max_amplitude: The hardware's limit on each quadrature, if it states one.
        lines: The kinds of channel that the hardware has, and the oscillators can have.
        own_lines: The lines whose filter, limit or response differs from the others'.
    """

    modes: tuple[Mode, ...]
    kerr_ratio: float
    sample_period: float
    filter_sigma: float
    max_amplitude: float | None
    lines: tuple[str, ...]
    own_lines: tuple[LineModel, ...]
    if TYPE_CHECKING:
        # Read off the modes. As fields, they would make `replace` undo a change of `modes`.
        mean_photons: tuple[float, ...]
        detunings: tuple[float, ...]

    def __init__(
        self,
        modes: Sequence[Mode | float] = (4.0,),
        kerr_ratio: float = 1.0,
        sample_period: float = 0.0,
        filter_sigma: float = 0.0,
        max_amplitude: float | None = None,
        lines: tuple[str, ...] = ALL_LINES,
        own_lines: tuple[LineModel, ...] = (),
        *,
        mean_photons: Sequence[float] = (),
        detunings: Sequence[float] = (),
    ) -> None:
        checked = _checked_modes(modes, mean_photons, detunings)
        require_number("the ratio of two coupled oscillators' K", kerr_ratio, at_least=0.1, at_most=10)
        require_number("sample_period", sample_period, at_least=0)
        require_number("filter_sigma", filter_sigma, at_least=0)
        if max_amplitude is not None:
            require_number("max_amplitude", max_amplitude, above=0)
        if not sample_period and any(line.response for line in own_lines):
            raise KPOError("a line's response is in taps of the clock, so it needs a sample_period")
        detunings = tuple(mode.detuning for mode in checked)
        vars(self).update(
            modes=checked,
            kerr_ratio=kerr_ratio,
            sample_period=sample_period,
            filter_sigma=filter_sigma,
            max_amplitude=max_amplitude,
            lines=tuple(kind for kind in lines if all(kind in mode.lines for mode in checked)),
            own_lines=own_lines,
            mean_photons=tuple(mode.mean_photons for mode in checked),
            detunings=detunings if any(detunings) else (),
        )

    @classmethod
    def __get_pydantic_core_schema__(cls, _: type, handler: Any) -> Any:
        from pydantic_core import core_schema

        stored = handler.generate_schema(_StoredSystem)
        write = core_schema.wrap_serializer_function_ser_schema(_StoredSystem.written, schema=stored)
        return core_schema.no_info_after_validator_function(_StoredSystem.system, stored, serialization=write)

    @property
    def width(self) -> int:
        """The number of oscillators."""
        return len(self.modes)

    @property
    def kerrs(self) -> tuple[float, ...]:
        """Each oscillator's K over the first's."""
        return (1.0, self.kerr_ratio)[: self.width]

    @property
    def has_junctions(self) -> bool:
        """Whether its oscillators are Josephson circuits, and not ideal Kerr oscillators."""
        return isinstance(self.modes[0], JunctionMode)

    @property
    def without_junctions(self) -> "System":
        """The same cats and electronics on ideal Kerr oscillators."""
        return replace(self, modes=tuple(Mode(each.mean_photons, each.detuning) for each in self.modes))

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
        is_alike = self._rest() == other._rest() and all(
            math.isclose(mine, theirs, rel_tol=_MATCH_TOLERANCE)
            for mine, theirs in zip(self._numbers(), other._numbers(), strict=True)
        )
        kinds = lines if self.own_lines or other.own_lines else ALL_LINES[:1]
        return is_alike and all(
            self.line(kind).has_effect_of(other.line(kind), _MATCH_TOLERANCE) for kind in kinds
        )

    def _numbers(self) -> tuple[float, ...]:
        detunings = (mode.detuning for mode in self.modes)
        return (*self.mean_photons, *detunings, self.kerr_ratio, self.sample_period)

    def _rest(self) -> list[Mode]:
        """All that tells the modes apart besides `_numbers`."""
        return [replace(mode, mean_photons=0.0, detuning=0.0) for mode in self.modes]

    def __str__(self) -> str:
        parts = ["α² = " + " and ".join(f"{photons:.10g}" for photons in self.mean_photons)]
        if circuits := [mode for mode in self.modes if isinstance(mode, JunctionMode)]:
            kinds = " and ".join(dict.fromkeys(str(mode.junctions) for mode in circuits))
            parts[0] += f" on {kinds}"
            parts.append("ω/K = " + " and ".join(f"{mode.frequency:.10g}" for mode in circuits))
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


def _checked_modes(
    given: Sequence[Mode | float], mean_photons: Sequence[float], detunings: Sequence[float]
) -> tuple[Mode, ...]:
    if len(given) not in (1, 2):
        raise KPOError(f"a pulse acts on one or two oscillators, got {len(given)}")
    for name, values in (("mean_photons", mean_photons), ("detunings", detunings)):
        if values and len(values) != len(given):
            raise KPOError(f"{name} needs one entry for each oscillator, got {values!r}")
    modes = []
    for index, each in enumerate(given):
        mode = each if isinstance(each, Mode) else Mode(require_mean_photons(each))
        photons = require_mean_photons(mean_photons[index] if mean_photons else mode.mean_photons)
        detuning = require_detuning(detunings[index] if detunings else mode.detuning, photons)
        is_same = (photons, detuning) == (mode.mean_photons, mode.detuning)
        modes.append(mode if is_same else replace(mode, mean_photons=photons, detuning=detuning))
    circuits = [mode for mode in modes if isinstance(mode, JunctionMode)]
    if 0 < len(circuits) < len(modes):
        raise KPOError(MIXED_PAIR)
    for mode in circuits:
        mode.require_cat()
    return tuple(modes)


@dataclass(frozen=True)
class _StoredSystem:
    """A `System` as files and cache keys have it."""

    # Every field has a default, so data in another form would otherwise pass for α² = 4.
    __pydantic_config__: ClassVar = {"extra": "forbid"}

    mean_photons: tuple[float, ...] = (4.0,)
    kerr_ratio: float = 1.0
    sample_period: float = 0.0
    filter_sigma: float = 0.0
    max_amplitude: float | None = None
    lines: tuple[str, ...] = ALL_LINES
    detunings: tuple[float, ...] = ()
    own_lines: tuple[LineModel, ...] = ()
    circuits: tuple[tuple[Junctions, float], ...] = ()

    @classmethod
    def written(cls, system: System, as_data: Callable[["_StoredSystem"], dict[str, Any]]) -> dict[str, Any]:
        """Without junctions their keys are left out, so that the cache's keys do not depend on them."""
        circuits = [mode for mode in system.modes if isinstance(mode, JunctionMode)]
        if not (circuits or all(mode.is_kerr for mode in system.modes)):
            raise KPOError(f"a pulse for oscillators of another kind cannot be stored: {system.modes}")
        own = {each.name: getattr(system, each.name) for each in fields(cls) if each.name != "circuits"}
        data = as_data(cls(**own, circuits=tuple((mode.junctions, mode.frequency) for mode in circuits)))
        return {key: value for key, value in data.items() if circuits or key != "circuits"}

    def system(self) -> System:
        own = dict(vars(self))
        modes = [
            JunctionMode(4.0, junctions=kind, frequency=frequency) for kind, frequency in own.pop("circuits")
        ]
        return System(modes or self.mean_photons, **own)


def uniform_system(width: int, mean_photons: float | tuple[float, ...] = 4.0) -> System:
    """`width` oscillators of equal K with ideal electronics."""
    photons = tuple(mean_photons) if isinstance(mean_photons, tuple | list) else (mean_photons,) * width
    if len(photons) != width:
        raise KPOError(f"mean_photons must be one number or {width}, got {mean_photons!r}")
    return System(photons)
