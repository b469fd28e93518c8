"""What a sheet's columns and notes mean: each channel's values in Hz, and their sample rate."""

import math
import re

import numpy as np

from kpo_backend.errors import KPOError, require_number
from kpo_backend.model import units
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.pulses.formats.sampled import FORMAT, FORMAT_VERSION
from kpo_backend.pulses.readback.columns import Heading, Sheet, parse_heading
from kpo_backend.pulses.sampling import finite_samples
from kpo_backend.support.arrays import ComplexArray, RealArray

Envelopes = dict[Channel, ComplexArray]

# Times are often rounded when they are saved. This is how far they may stray, in samples.
_TIME_ROUNDING = 0.2

_IGNORED_COLUMNS = re.compile(r"#|index|sample|n|no\.?|row|unnamed: \d+|notes?|comments?|markers?\d*")


def check_format(sheet: Sheet) -> None:
    version = units.parse_number(sheet.notes.get("version", 1), "version") if is_ours(sheet) else 1
    if version > FORMAT_VERSION:
        raise KPOError(
            f"it has the newer format version {version:g}, and this release reads up to version "
            f"{FORMAT_VERSION}; upgrade kpo_backend"
        )


def is_ours(sheet: Sheet) -> bool:
    return sheet.notes.get("format") == FORMAT


def read_envelopes(
    sheet: Sheet, unit: str | None, channel: str | None
) -> tuple[Envelopes, RealArray | None, list[str]]:
    """Each channel's values in Hz, the times in seconds if the file has them, and the missing quadratures."""
    parts: dict[tuple[Channel, complex | None], ComplexArray] = {}
    times = None
    for name, column in sheet.columns.items():
        heading = parse_heading(name)
        if heading is None and _IGNORED_COLUMNS.fullmatch(name.lower()):
            continue
        if heading is None:
            raise KPOError(f"{name!r} is no time or channel; name it like 'drive[0] I (MHz)', or remove it")
        values = finite_samples(column, repr(name))
        if heading.is_time:
            seconds = values.real * _time_unit(sheet, heading, name)
            rounding = _TIME_ROUNDING / len(seconds)
            if times is not None and not math.isclose(np.ptp(seconds), np.ptp(times), rel_tol=rounding):
                raise KPOError(f"{name!r} gives other times than an earlier column; keep one")
            times = seconds
            continue
        key = (heading.channel or _named_channel(sheet, name, channel), heading.factor)
        given = {factor for owner, factor in parts if owner == key[0]}
        if given and (None in {*given, heading.factor} or heading.factor in given):
            raise KPOError(f"{name!r} gives {key[0]} a second time; keep one")
        if heading.factor and values.imag.any():
            raise KPOError(f"{name!r} is one quadrature, so its values must be real")
        parts[key] = (heading.factor or 1) * values * _amplitude_unit(sheet, heading, name, unit)
    _check_lengths(sheet, [len(each) for each in (*parts.values(), times) if each is not None], bool(parts))
    envelopes: Envelopes = {}
    for (owner, _), values in parts.items():
        envelopes[owner] = envelopes.get(owner, 0) + values
    missing = [
        f"{owner} {name}"
        for owner in envelopes
        for name, factor in (("I", 1), ("Q", 1j))
        if not {(owner, factor), (owner, None)} & set(parts)
    ]
    return envelopes, times, missing


def _check_lengths(sheet: Sheet, lengths: list[int], has_channels: bool) -> None:
    if not has_channels:
        raise KPOError("it holds no channel; name an array or a column like 'drive[0]'")
    if len(set(lengths)) > 1:
        raise KPOError(f"its columns must be equally long, got lengths {sorted(set(lengths))}")
    stated = sheet.notes.get("samples")
    if stated and is_ours(sheet) and units.parse_number(stated, "samples") != lengths[0]:
        raise KPOError(
            f"it states {stated} samples and holds {lengths[0]}, so it is truncated or was edited; "
            "export it again, or correct that number"
        )


def _named_channel(sheet: Sheet, name: str, channel: str | None) -> Channel:
    given = channel or sheet.notes.get("channel")
    if given is None:
        raise KPOError(f"{name!r} names no channel; call it 'drive[0] {name}', or give channel='drive[0]'")
    return Channel.parse(given)


def _time_unit(sheet: Sheet, heading: Heading, name: str) -> float:
    unit = heading.unit or sheet.notes.get("time_unit")
    if unit is None:
        raise KPOError(f"{name!r} has no unit; call it 'time_ns' or 'time (s)'")
    return 10.0 ** units.unit_power(unit, repr(name), units.TIME)


def _amplitude_unit(sheet: Sheet, heading: Heading, name: str, given: str | None) -> float:
    stated = heading.unit or sheet.notes.get("units") or sheet.notes.get("unit")
    powers = {units.unit_power(unit, repr(name), units.FREQUENCY) for unit in (stated, given) if unit}
    if not powers:
        raise KPOError(f"{name!r} has no unit; call it '{name} (MHz)', or give unit='MHz'")
    if len(powers) > 1:
        raise KPOError(f"{name!r} is in {stated}, not in {given}; leave the unit out")
    return 10.0 ** powers.pop()


def sample_rate_of(sheet: Sheet, times: RealArray | None, device: Device, given: float | None) -> float:
    """The one rate on which the device, the caller and the file agree."""
    rates = {"the device's is": device.electronics.sample_rate_hz, "the rate given is": given}
    if "sample_rate_hz" in sheet.notes:
        rates["the file states"] = units.parse_number(sheet.notes["sample_rate_hz"], "sample_rate_hz")
    elif "sample_rate" in sheet.notes:
        rates["the file states"] = units.parse_sample_rate(sheet.notes["sample_rate"], "sample_rate")
    stated = {
        who: require_number("the sample rate", rate, above=0)
        for who, rate in rates.items()
        if rate is not None
    }
    tolerances = dict.fromkeys(stated, 1e-6)
    if times is not None and len(times) > 1:
        stated["its times give"], tolerances["its times give"] = _rate_of(times), _TIME_ROUNDING / len(times)
    if not stated:
        raise KPOError("it has no sample rate; add a column 'time (ns)', or give sample_rate_hz")
    first, rate = next(iter(stated.items()))
    for who, other in stated.items():
        if not math.isclose(other, rate, rel_tol=tolerances[who]):
            one, two = (units.format_quantity(each, units.SAMPLE_RATE, 7) for each in (rate, other))
            raise KPOError(f"the sample rates differ: {first} {one}, but {who} {two}; make them agree")
    return rate


def _rate_of(times: RealArray) -> float:
    period = float(times[-1] - times[0]) / (len(times) - 1)
    strays = np.abs(times - times[0] - period * np.arange(len(times)))
    if period <= 0 or strays.max() > _TIME_ROUNDING * period:
        worst = int(np.abs(np.diff(times) - period).argmax()) + 1
        raise KPOError(
            f"its times must rise in equal steps, but sample {worst + 1} is at {times[worst]:.6g} s after "
            f"{times[worst - 1]:.6g} s; give every sample, in order, with enough digits"
        )
    return 1 / period
