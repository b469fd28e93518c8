"""How far a device's lines and oscillators may be off, and the sizes of such errors in a lab's units."""

import math
import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

from kpo_backend.errors import KPOError, require_choice, require_number
from kpo_backend.model import units
from kpo_backend.model.deviation import ERROR_KINDS
from kpo_backend.model.device.fields import TOLERANCE_KEYS, with_hints


@with_hints
@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """The static errors that a device's best pulses have to withstand, each in both directions.

    Args:
        skew: The delay in seconds between two lines of one pulse.
        phase: The error in radians of a line's carrier.
        gain: The relative error of the pulses' amplitude.
        detuning_hz: The error in Hz of an oscillator's frequency.
        kerr: The relative error of K.
        pump: The relative error of the steady pump.

    Raises:
        KPOError: A size is negative or too large, or a keyword is unknown.

    Example:
        >>> print(Tolerances(skew=100e-12, phase=math.radians(3), gain=0.01))
        skew 100 ps, phase 3°, gain 1%
    """

    skew: float = 0.0
    phase: float = 0.0
    gain: float = 0.0
    detuning_hz: float = 0.0
    kerr: float = 0.0
    pump: float = 0.0

    def __post_init__(self) -> None:
        for kind, key in TOLERANCE_KEYS.items():
            # The limits on a skew and a detuning depend on K, so a device checks them.
            is_plain, row = kind not in ("skew", "detuning"), ERROR_KINDS[kind]
            name = f"the tolerance on {kind}" + f" ({row.unit})" * is_plain
            size = require_number(
                name, getattr(self, key.field), at_least=0, at_most=row.largest * is_plain or None
            )
            object.__setattr__(self, key.field, size)

    def __bool__(self) -> bool:
        return any(astuple(self))

    def in_units_of(self, kerr_hz: float) -> dict[str, float]:
        """Give the stated sizes as `calibrate` and `scan_errors` take them.

        Args:
            kerr_hz: The oscillator's K/2π in Hz.

        Returns:
            Each size that is not zero, by its kind: a skew in 1/K, and a detuning in K.

        Raises:
            KPOError: The skew or the detuning is so large at this K that its unit must be wrong.
        """
        sizes = {}
        for kind, key in TOLERANCE_KEYS.items():
            sizes[kind] = getattr(self, key.field) / _si_unit(kind, kerr_hz)
            largest = ERROR_KINDS[kind].largest
            if sizes[kind] > largest:
                raise KPOError(
                    f"the tolerance on {kind} is {format_size(kind, sizes[kind], kerr_hz)}, and with K/2π = "
                    f"{units.format_frequency(kerr_hz)} no pulse withstands more than "
                    f"{format_size(kind, largest, kerr_hz)}; check its unit"
                )
        return {kind: size for kind, size in sizes.items() if size}

    def __str__(self) -> str:
        sizes = {kind: getattr(self, key.field) for kind, key in TOLERANCE_KEYS.items()}
        return ", ".join(f"{kind} {_format_si(kind, size)}" for kind, size in sizes.items() if size) or "none"


def usual_sizes(kerr_hz: float) -> dict[str, float]:
    """The errors that a careful lab may be left with, in the units of an oscillator."""
    skew = min(100e-12 / _si_unit("skew", kerr_hz), ERROR_KINDS["skew"].largest)
    return {"skew": skew, "phase": math.radians(3), "gain": 0.01, "detuning": 0.02}


def _si_unit(kind: str, kerr_hz: float) -> float:
    """What a size of 1 is in seconds or Hz."""
    return {"skew": 1 / (math.tau * kerr_hz), "detuning": kerr_hz}.get(kind, 1.0)


def sizes_by_kind(given: object, name: str, kerr_hz: float | None) -> Mapping[str, Any]:
    """A user's dictionary of errors as it is, or a device's `Tolerances` as one."""
    if isinstance(given, Tolerances):
        if kerr_hz is None:
            raise KPOError("Tolerances are in seconds and Hz, so give the device too")
        return given.in_units_of(kerr_hz)
    if not isinstance(given, Mapping):
        raise KPOError(f"{name} must be like {{'detuning': 0.05, 'gain': 0.01}}, got {given!r}")
    return given


def read_size(kind: str, value: object, name: str, kerr_hz: float | None) -> float:
    """A size in an oscillator's units, from a number in them or from text such as "100 ps" or "3 deg"."""
    require_choice("each kind of error", kind, ERROR_KINDS)
    if isinstance(value, str):
        value = units.without_plus_minus(value)
        if not re.search(r"[^\d\s.,eE+%-]", value):
            value = units.parse_number(value, name)
        elif kind in ("skew", "detuning"):
            parse = units.parse_time if kind == "skew" else units.parse_frequency
            size = parse(value, name)
            if kerr_hz is None:
                raise KPOError(
                    f"{name} = {value!r} needs a device; give one, or a number {ERROR_KINDS[kind].unit}"
                )
            value = size / _si_unit(kind, kerr_hz)
        else:
            value = (units.parse_phase if kind == "phase" else units.parse_number)(value, name)
    largest = ERROR_KINDS[kind].largest
    size = require_number(f"{name} ({ERROR_KINDS[kind].unit})", value, at_least=-largest, at_most=largest)
    if kind == "skew" and 1e-15 < abs(size) < 1e-8:
        raise KPOError(
            f'{name} is in 1/K, and {size:g} looks like seconds; with a device, write it like "100 ps"'
        )
    return size


def shown_unit(kind: str, kerr_hz: float | None) -> tuple[str, float]:
    """The unit in which sizes of this kind are shown, and the factor that takes them there."""
    if kind == "phase":
        return "°", 180 / math.pi
    if kind not in ("skew", "detuning"):
        return "%", 100.0
    if kerr_hz is None:
        return ("1/K" if kind == "skew" else "K"), 1.0
    return ("ps", 1e12 * _si_unit(kind, kerr_hz)) if kind == "skew" else ("MHz", 1e-6 * kerr_hz)


def format_size(kind: str, size: float, kerr_hz: float | None = None, sign: str = "") -> str:
    """A size in an oscillator's units, as text. It is in ps or MHz where K/2π is known."""
    unit, factor = shown_unit(kind, kerr_hz)
    suffix = {"°": "°", "%": "%", "1/K": "/K"}.get(unit, f" {unit}")
    return f"{float(f'{size * factor:.3g}'):{sign}g}{suffix}"


def _format_si(kind: str, size: float) -> str:
    return format_size(kind, size / _si_unit(kind, 1.0), 1.0)
