"""An exported or a lab's own file of samples, as the pulse that a device would play."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kpo_backend.errors import KPOError, ResourceError, located, require_number
from kpo_backend.model import units
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.pulses.gates import Gate, gate_named
from kpo_backend.pulses.own_gate import own_gate
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.sampling import finite_samples, silence
from kpo_backend.pulses.waveform import MAX_COEFFICIENTS
from kpo_backend.samples.sheets import (
    ADD_A_HEADER,
    FORMAT,
    FORMAT_VERSION,
    Heading,
    Sheet,
    parse_heading,
    read_sheet,
)
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.files import PathLike

Envelopes = dict[Channel, ComplexArray]

# A longer file has its silence cut off, or else more likely a slip in its unit of time.
_LONGEST_KT = 1000.0
# Times are often rounded when they are saved. This is how far they may stray, in samples.
_TIME_ROUNDING = 0.2
_REMARKS = re.compile(r"notes?|comments?|markers?\d*")
# pandas leaves its index without a name, and calls it "Unnamed: 0" when it reads that file again.
_INDEX = re.compile(r"#|index|sample|n|no\.?|row|column 1|unnamed: 0(\.\d+)?")


class Readback(NamedTuple):
    """A pulse, the oscillators that play it, and the columns, like "drive[0] Q", that were taken as zero."""

    pulse: Pulse
    qubits: tuple[int, ...]
    missing: list[str]


def read_pulse(
    path: PathLike,
    device: Device,
    *,
    qubits: Sequence[int] | None = None,
    sample_rate_hz: float | None = None,
    unit: str | None = None,
    channel: str | None = None,
) -> Pulse:
    r"""Read a file of I/Q samples as the pulse that a device would play from it.

    Each sample is held until the next and filtered by the device's electronics, and the pulse is padded
    for the filter's tails. A channel with an I column and no Q is read as Q = 0, and the other way round.
    A CSV file with no header has the columns I; or I and Q; either of them after a column of times.

    Args:
        path: An NPZ or CSV file, written by `export` or by a lab's own tools.
        device: The device that plays the samples.
        qubits: The oscillators that play it; by default those that the file names. They move the pulse,
            or pick one or two oscillators out of a wider file. A CX that is moved takes the first as its
            control.
        sample_rate_hz: The rate in samples per second, where neither the file nor the device has one.
        unit: The unit of the values, like "MHz", where the file states none.
        channel: The channel of bare I and Q columns, or of a file with no header, like "drive[0]".

    Returns:
        The pulse, in units of its first oscillator's K. It has no infidelity until `score` gives it one.

    Raises:
        KPOError: The file cannot be read, lacks a channel, unit or rate, or the device cannot play it.
        ResourceError: The file is above 256 MB, or the pulse is too long.

    Example:
        >>> from pathlib import Path
        >>> from kpo_backend import Device
        >>> _ = Path("own.csv").write_text("time (ns),drive[0] I (MHz)\n0,2\n1,5\n2,5\n3,2")
        >>> round(read_pulse("own.csv", Device.uniform(1, kerr_hz=10e6)).kt, 3)
        0.251
    """
    return read_placed_pulse(path, device, qubits, sample_rate_hz, unit, channel).pulse


def read_placed_pulse(
    path: PathLike,
    device: Device,
    qubits: Sequence[int] | None,
    sample_rate_hz: float | None,
    unit: str | None,
    channel: str | None,
) -> Readback:
    """`read_pulse`, together with the oscillators that play the pulse."""
    sheet = read_sheet(path)
    with located(path):
        _check_format(sheet)
        if not sheet.has_header:
            sheet = _with_names(sheet, channel, _sample_rate_of(sheet, None, device, sample_rate_hz))
        envelopes, times, missing = _read_envelopes(sheet, unit, channel)
        rate = _sample_rate_of(sheet, times, device, sample_rate_hz)
        named, played_on = _oscillators_of(sheet, envelopes, qubits)
        device.system(played_on)
        first = device.oscillators[played_on[0]]
        local = _on_own_oscillators(envelopes, named)
        samples = np.array(list(local.values())) / first.kerr_hz
        _require_one_stretch(sheet, named, samples, rate)
        too_long = samples.shape[1] > min(MAX_COEFFICIENTS, first.seconds(_LONGEST_KT) * rate)
        if too_long or sheet.notes.get("source") == "schedule":
            samples = _without_silence(samples, rate, first.seconds(_LONGEST_KT))
        row = _gate_of(sheet) if len(local) == len(envelopes) else None
        pulse = Pulse.from_samples(
            dict(zip(map(str, local), samples, strict=True)),
            first.kt(samples.shape[1] / rate),
            gate=row and row.as_argument,
            angle=units.parse_number(sheet.notes.get("angle"), "the gate's angle")
            if row and row.has_angle
            else None,
            device=device,
            qubits=played_on,
        )
        pulse.require_playable(device.system(pulse.in_order(played_on)))
    return Readback(pulse, tuple(played_on), missing)


def _gate_of(sheet: Sheet) -> Gate | None:
    name = sheet.notes.get("gate")
    if not name or "unitary" not in sheet.notes:
        return gate_named(name) if name else None
    parameters, parts = (
        [units.parse_number(each, f"the gate's {key}") for each in sheet.notes.get(key, "").split()]
        for key in ("parameters", "unitary")
    )
    if len(parts) not in (8, 32):
        raise KPOError(f"its note unitary must have 8 or 32 numbers, got {len(parts)}; export it again")
    return own_gate(
        name, tuple(parameters), np.array(parts).view(complex).reshape(math.isqrt(len(parts) // 2), -1)
    ).row


def _without_silence(samples: ComplexArray, rate: float, longest: float) -> ComplexArray:
    """The samples without the waiting before and after the pulse. A pulse that is too long is refused."""
    before, after = silence(samples)
    kept = samples[:, before : samples.shape[1] - after] if samples.any() else samples[:, :1]
    if kept.shape[1] > min(MAX_COEFFICIENTS, longest * rate):
        raise ResourceError(
            f"it plays {kept.shape[1]} samples over {units.format_time(kept.shape[1] / rate)}, and the limit "
            f"is {MAX_COEFFICIENTS} over {units.format_time(longest)}; check its time unit, or shorten it"
        )
    return kept


def _require_one_stretch(sheet: Sheet, oscillators: list[int], samples: ComplexArray, rate: float) -> None:
    """Refuse pulses with a measurement or a reset between them, which do not add up to one pulse."""
    before, after = silence(samples)
    for step in ("measurement", "reset") if _is_ours(sheet) else ():
        times, owners = (sheet.notes.get(f"{step}_{key}", "").split() for key in ("time_s", "oscillator"))
        for time, owner in zip(times, owners, strict=False):
            tick = units.parse_number(time, f"{step}_time_s") * rate
            if owner in map(str, oscillators) and before + 1 < tick < samples.shape[1] - after - 1:
                raise KPOError(
                    f"oscillator {owner} has a {step} between its pulses, so they are not one pulse; "
                    "export each by itself"
                )


def _with_names(sheet: Sheet, channel: str | None, rate: float) -> Sheet:
    """A sheet that had no header, with its columns named. A first one that only rises or falls is times."""
    if channel is None and "channel" not in sheet.notes:
        raise KPOError(f"no line names its columns; {ADD_A_HEADER}, or give channel='drive[0]'")
    first, *others = columns = list(sheet.columns.values())
    if len(first) < 2 or len(columns) > 3:
        raise KPOError(f"it has {len(first)} row(s) of {len(columns)} unnamed column(s); {ADD_A_HEADER}")
    names, steps = ["I", "Q"], np.diff(first.real)
    if len(others) == 2 or (others and steps.any() and (steps.min() >= 0 or steps.max() <= 0)):
        ticks = np.median(steps) * rate
        fitting = [name for name, power in units.TIME.written.items() if 0.5 < ticks * 10.0**power < 2]
        if not fitting:
            raise KPOError(
                "its first column looks like times, but not at "
                f"{units.format_quantity(rate, units.SAMPLE_RATE)}; check the rate, or {ADD_A_HEADER}"
            )
        names.insert(0, f"time ({fitting[0]})")
    if columns[-1].imag.any() and len(columns) < len(names):
        names[-2] = str(channel or sheet.notes["channel"])
    return Sheet(dict(zip(names, columns, strict=False)), sheet.notes)


def _is_index(name: str, column: ComplexArray, has_times: bool) -> bool:
    """Whether it counts the rows. It may restart, and it may skip some where it cannot be the times."""
    if not _INDEX.fullmatch(name.lower()) or column.dtype.kind not in "iuf" or column.ndim != 1:
        return False
    steps = np.diff(column.astype(float))
    return bool(
        np.isfinite(column).all() and ((steps == 1) | (column[1:] == 0) | (has_times & (steps > 0))).all()
    )


def _check_format(sheet: Sheet) -> None:
    version = units.parse_number(sheet.notes.get("version", 1), "version") if _is_ours(sheet) else 1
    if version > FORMAT_VERSION:
        raise KPOError(
            f"it has the newer format version {version:g}, and this release reads up to version "
            f"{FORMAT_VERSION}; upgrade kpo_backend"
        )


def _is_ours(sheet: Sheet) -> bool:
    return sheet.notes.get("format") == FORMAT


def _read_envelopes(
    sheet: Sheet, unit: str | None, channel: str | None
) -> tuple[Envelopes, RealArray | None, list[str]]:
    """Each channel's values in Hz, the times in seconds if the file has them, and the missing quadratures."""
    parts: dict[tuple[Channel, complex | None], ComplexArray] = {}
    times = None
    headings = {name: parse_heading(name) for name in sheet.columns}
    has_times = any(each and each.is_time for each in headings.values())
    for name, column in sheet.columns.items():
        heading = headings[name]
        if _is_ours(sheet) and name.startswith("flux_"):
            continue
        if heading is None and (_REMARKS.fullmatch(name.lower()) or _is_index(name, column, has_times)):
            continue
        if heading is None and re.fullmatch(r"column \d+", name):
            raise KPOError(
                f"{name} holds numbers but has no name, and does not count the rows; name it or remove it, "
                "and if they are decimals after a comma, separate the values with semicolons"
            )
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
    if channel is not None and Channel.parse(channel) not in envelopes:
        raise KPOError(f"it names its own channels, and {channel} is not among them; leave the channel out")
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
    if stated and _is_ours(sheet) and units.parse_number(stated, "samples") != lengths[0]:
        raise KPOError(
            f"it states {stated} samples and holds {lengths[0]}, so it is truncated or was edited; "
            "export it again, or correct that number"
        )


def _named_channel(sheet: Sheet, name: str, channel: str | None) -> Channel:
    given = sheet.notes.get("channel") or channel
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
        raise KPOError(f"{name!r} has no unit; name its column '{name} (MHz)', or give unit='MHz'")
    if len(powers) > 1:
        raise KPOError(f"{name!r} is in {stated}, not in {given}; leave the unit out")
    return 10.0 ** powers.pop()


def _sample_rate_of(sheet: Sheet, times: RealArray | None, device: Device, given: float | None) -> float:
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


def _oscillators_of(
    sheet: Sheet, envelopes: Envelopes, qubits: Sequence[int] | None
) -> tuple[list[int], list[int]]:
    """The pulse's oscillators as the file numbers them, and as the device does. A control is first."""
    recorded = re.findall(r"\d{1,6}", sheet.notes.get("qubits", "")) if _is_ours(sheet) else []
    in_file = sorted({*map(int, recorded), *(index for each in envelopes for index in each.oscillators)})
    if qubits is None and len(in_file) > 2:
        raise KPOError(
            f"it drives oscillators {in_file}, and a pulse has one or two; choose them with qubits"
        )
    chosen = in_file if qubits is None else sorted(qubits)
    if len(chosen) == len(in_file):
        directed = _direction(sheet, envelopes, in_file, list(map(int, recorded)))
        # An Rzz is the same gate either way round. For other samples the order matters, and is kept.
        is_gate = _gate_of(sheet) is not None and not directed
        named = directed or in_file
        return named, named if qubits is None else chosen if is_gate else list(qubits)
    if not (set(chosen) < set(in_file) or set(in_file) < set(chosen)):
        raise KPOError(f"it drives oscillators {in_file}, which do not fit qubits {chosen}")
    ordered = _direction(sheet, envelopes, chosen, []) or chosen
    return ordered, ordered


def _direction(sheet: Sheet, envelopes: Envelopes, pair: list[int], recorded: list[int]) -> list[int] | None:
    """The pair with its control first, or None if neither the gate nor a channel has a direction."""
    gate = _gate_of(sheet)
    if gate is not None and not gate.is_directed:
        return None
    if gate is not None and sorted(recorded) == pair:
        return recorded
    orders = {
        channel.oscillators
        for channel, values in envelopes.items()
        if channel.is_directed and sorted(channel.oscillators) == pair and values.any()
    }
    return list(min(orders)) if orders else None


def _on_own_oscillators(envelopes: Envelopes, oscillators: list[int]) -> Envelopes:
    local = {}
    for channel, values in envelopes.items():
        inside = [index in oscillators for index in channel.oscillators]
        if all(inside):
            # Under a control that comes second, a pair's channels without a direction ascend again.
            own = Channel(channel.kind, tuple(range(len(inside))))
            pair = tuple(map(oscillators.index, channel.oscillators))
            local[own.on(pair)] = values.conj() if own.is_conjugated_on(pair) else values
        elif any(inside) and values.any():
            raise KPOError(f"{channel} couples qubits {oscillators} to another, so they play no pulse alone")
    if not local:
        raise KPOError(f"it has no channel on qubits {oscillators}")
    return local
