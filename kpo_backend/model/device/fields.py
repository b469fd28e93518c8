"""The keys of a device's description, in a file or in Python: how each is read, and hints for mistakes."""

import difflib
import inspect
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from itertools import groupby
from numbers import Real
from typing import Any, TypeVar, cast

from kpo_backend.errors import KPOError, located, require_number
from kpo_backend.model import units
from kpo_backend.model.channels import CHANNEL_KINDS
from kpo_backend.model.deviation import ERROR_KINDS
from kpo_backend.model.junctions import Snail, Squid
from kpo_backend.model.system import ALL_LINES, MOST_TAPS, checked_response, require_mean_photons

# What takes each convention's K to ours, which is that of −(K/2) a†²a².
KERR_FACTORS = {"K": 2.0, "K/2": 1.0}
TOP_KEYS = ("name", "kerr_convention", "coupling", "oscillator", "electronics", "tolerances")

Made = TypeVar("Made", bound=Callable[..., Any])

# No known Kerr oscillator lives longer, or has a smaller K/2π.
LONGEST_SECONDS = 0.1
_SMALLEST_KERR_HZ = 1e3
TIMES = ("t1", "readout_duration", "reset_duration", "bit_flip_time")


@dataclass(frozen=True)
class Key:
    """How a key of a file is read into a `field`. Without an `example` it is optional, with a `default`."""

    field: str
    read: Callable[[Any, str], Any]
    write: Callable[[Any], Any]
    default: Any = None
    example: str = ""


def _quantity(parse: Callable[[Any, str], float], *, allow_zero: bool = False) -> Callable[[Any, str], float]:
    def read(value: Any, name: str) -> float:
        number = parse(value, name)
        if number < 0:
            raise KPOError(f"{name} = {value!r} is negative; give its magnitude")
        if number == 0 and not allow_zero:
            raise KPOError(f"{name} = {value!r} must be above zero; leave out a limit that does not apply")
        return number

    return read


def _probability(value: Any, name: str, at_most: float = 1.0) -> float:
    number = units.parse_number(value, name)
    if at_most < number <= 100 * at_most and "%" not in str(value):
        fixes = [f"if it is a fidelity, write {1 - number:.6g}"] if number <= 1 else []
        fixes += [f'if it is a percentage, write "{number:g} %"']
        raise KPOError(f"{name} = {value!r} is above {at_most:g}; {', and '.join(fixes)}")
    return require_number(name, number, at_least=0, at_most=at_most)


def _readout_error(value: Any, name: str) -> tuple[float, ...]:
    pair = value if isinstance(value, list) else [value, value]
    if len(pair) != 2:
        raise KPOError(f"{name} must be one probability, or [P(1|0), P(0|1)], got {value!r}")
    return tuple(_probability(each, name, 0.5) for each in pair)


def _mean_photons(value: Any, name: str) -> float:
    return require_mean_photons(units.parse_number(value, name), name)


def _detuning(value: Any, name: str) -> float:
    if re.search(r"\d\s*\*?\s*K\s*$", str(value)):
        raise KPOError(
            f'{name} = {value!r} is in K, which has two conventions; give Δ/2π itself, like "4.8 MHz"'
        )
    return units.parse_frequency(value, name)


def _taps(value: Any, name: str) -> tuple[float, ...]:
    if isinstance(value, list) and len(value) <= MOST_TAPS:
        if any(isinstance(tap, list) or re.search(r"\d\s*[ij]\b", str(tap)) for tap in value):
            raise KPOError(f"{name} takes one real number for each tap; complex taps are not modelled")
        value = [units.parse_number(tap, f"each tap of {name}") for tap in value]
    return checked_response(value)


def _tolerance(parse: Callable[[Any, str], float]) -> Callable[[Any, str], float]:
    read = _quantity(parse, allow_zero=True)
    return lambda value, name: read(
        units.without_plus_minus(value) if isinstance(value, str) else value, name
    )


def _skew(value: Any, name: str) -> float:
    if re.fullmatch(r"[1-9][\d.]*", str(value).strip()):
        raise KPOError(f'{name} = {value!r} has no unit; write it like "{value} ps"')
    return units.parse_time(value, name)


def _share(value: Any, name: str) -> float:
    number = units.parse_number(value, name)
    if number >= ERROR_KINDS[name].largest and "%" not in str(value):
        raise KPOError(f'{name} = {value!r} is a relative error; if it is a percentage, write "{number:g} %"')
    return number


def _lines(value: Any, name: str) -> tuple[str, ...]:
    if not isinstance(value, list):
        raise KPOError(f'{name} must be a list such as ["drive", "detuning", "pump"], got {value!r}')
    lines = tuple(str(line).strip().lower() for line in value)
    for line in lines:
        if line not in CHANNEL_KINDS:
            raise KPOError(f"{name} has the unknown line {line!r}; {_suggestion(line, CHANNEL_KINDS)}")
    return lines


def _flux(value: Any, name: str) -> float:
    unit = r"(?i)\s*\*?\s*((φ|phi)_?[0₀]|flux quant(a|um))\s*$"
    return units.parse_number(re.sub(unit, "", value) if isinstance(value, str) else value, name)


def _junctions(kind: type[Squid | Snail], keys: dict[str, Key]) -> Key:
    def read(table: Any, name: str) -> Squid | Snail:
        with located(name):
            return kind(**read_fields(table, keys))

    return Key(
        "junctions", read, lambda given: write_fields(given, keys) if isinstance(given, kind) else None
    )


_SNAIL_KEYS = {
    "flux": Key("flux", _flux, float, example="0.3"),
    "ratio": Key("ratio", units.parse_number, float, example="0.1"),
}
_frequency = _quantity(units.parse_frequency)
_slow_rate = _quantity(partial(units.parse_frequency, allow_millihertz=True), allow_zero=True)
_duration = _quantity(units.parse_time, allow_zero=True)
_hertz = partial(units.exact_text, dimension=units.FREQUENCY)
_seconds = partial(units.exact_text, dimension=units.TIME)
_samples = partial(units.exact_text, dimension=units.SAMPLE_RATE)

OSCILLATOR_KEYS = {
    "kerr": Key("kerr_hz", _frequency, _hertz, example='"6.7 MHz"'),
    "mean_photons": Key("mean_photons", _mean_photons, float, example="4"),
    "t1": Key("t1", _quantity(units.parse_time), _seconds, math.inf),
    "thermal_population": Key("thermal_population", _probability, float, 0.0),
    "white_dephasing": Key("white_dephasing_hz", _slow_rate, _hertz, 0.0),
    "readout_error": Key("readout_error", _readout_error, list, (0.0, 0.0)),
    "readout_duration": Key("readout_duration", _duration, _seconds, 0.0),
    "reset_duration": Key("reset_duration", _duration, _seconds, 0.0),
    "frequency": Key("frequency_hz", _frequency, _hertz),
    "detuning": Key("detuning_hz", _detuning, _hertz, 0.0),
    "cooling": Key("cooling_hz", _quantity(units.parse_frequency, allow_zero=True), _hertz, 0.0),
    "bit_flip_time": Key("bit_flip_time", _quantity(units.parse_time), _seconds),
    "squid": _junctions(Squid, {"flux": _SNAIL_KEYS["flux"]}),
    "snail": _junctions(Snail, _SNAIL_KEYS),
}
ELECTRONICS_KEYS = {
    "sample_rate": Key("sample_rate_hz", _quantity(units.parse_sample_rate), _samples),
    "bandwidth": Key("bandwidth_hz", _frequency, _hertz),
    "max_amplitude": Key("max_amplitude_hz", _frequency, _hertz),
    "lines": Key("lines", _lines, list, ALL_LINES),
}
LINE_KEYS = {
    "bandwidth": ELECTRONICS_KEYS["bandwidth"],
    "max_amplitude": ELECTRONICS_KEYS["max_amplitude"],
    "response": Key("response", _taps, list, ()),
}
TOLERANCE_KEYS = {
    "skew": Key("skew", _tolerance(_skew), _seconds, 0.0),
    "phase": Key("phase", _tolerance(units.parse_phase), units.exact_phase, 0.0),
    "gain": Key("gain", _tolerance(_share), float, 0.0),
    "detuning": Key("detuning_hz", _tolerance(_detuning), _hertz, 0.0),
    "kerr": Key("kerr", _tolerance(_share), float, 0.0),
    "pump": Key("pump", _tolerance(_share), float, 0.0),
}

_HOMES: dict[str, Collection[str]] = {
    "at the top, above the first table": TOP_KEYS,
    "in the name of a table after its [[oscillator]], as in [oscillator.squid]": ("squid", "snail"),
    "under [oscillator.squid] or [oscillator.snail]": ("flux",),
    "under [oscillator.snail]": ("ratio",),
    "under [[oscillator]]": OSCILLATOR_KEYS,
    "under [electronics]": ELECTRONICS_KEYS,
    "under a line's own table, such as [electronics.pump]": LINE_KEYS,
    "under [tolerances]": [kind for kind in TOLERANCE_KEYS if kind not in CHANNEL_KINDS],
    "in the name of a table, as in [electronics.pump]": CHANNEL_KINDS,
}
_NOT_A_RATE = "a Ramsey or echo time is not white dephasing; give the white part as white_dephasing"
_ADVICE = {
    "t2": _NOT_A_RATE,
    "t2_star": _NOT_A_RATE,
    "kappa": "give t1, which is 1/κ",
    "alpha": "give mean_photons, which is α²",
    "nbar": "did you mean 'mean_photons' or 'thermal_population'?",
    "n_th": "did you mean 'thermal_population'?",
    "delta": "did you mean 'detuning'?",
    **dict.fromkeys(("kappa2", "kappa_2"), "give cooling, which is κ₂/2π"),
    **dict.fromkeys(("tx", "t_x", "tz", "t_z"), "give the lifetime of a well as bit_flip_time"),
    "phase_flip_time": "it follows from t1 and mean_photons, so give those",
    **dict.fromkeys(
        ("taps", "impulse_response"), "give the taps as response, under [electronics.pump] or the like"
    ),
    "delay": "give skew under [tolerances], or start a line's response with zeros",
    **dict.fromkeys(("junctions", "junction"), "give a table [oscillator.squid] or [oscillator.snail]"),
    **dict.fromkeys(
        ("ec", "e_c", "ej", "e_j"), "E_C and E_J are fitted to the frequency and kerr, so leave it out"
    ),
    "k": "did you mean 'kerr'?",
}


def known_entries(table: Any, keys: Collection[str]) -> dict[str, Any]:
    """The entries of `table` under our spelling of their keys. A JSON null counts as left out."""
    if not isinstance(table, Mapping):
        raise KPOError(f"expected a table of keys and values, got {str(table)[:40]!r}")
    entries: dict[str, Any] = {}
    for written, value in table.items():
        key = "_".join(str(written).lower().replace("-", " ").split())
        if key in entries:
            raise KPOError(f"{key} is given twice; keep one")
        if key not in keys:
            homes = [f"it belongs {home}" for home, known in _HOMES.items() if key in known]
            fix = homes[0] if homes else _advice(key, keys)
            raise KPOError(f"unknown key {written!r}; {fix}")
        entries[key] = value
    return {key: value for key, value in entries.items() if value is not None}


def _advice(key: str, keys: Collection[str]) -> str:
    """What to write for an unknown `key`, in a file or in Python, where a frequency's name ends in _hz."""
    text = _ADVICE.get(key) or _suggestion(key, keys)
    return re.sub(r"\w+", lambda word: word[0] + "_hz" * (f"{word[0]}_hz" in keys), text)


def _suggestion(word: str, choices: Collection[str]) -> str:
    close = difflib.get_close_matches(word, list(choices), n=1)
    return f"did you mean {close[0]!r}?" if close else f"the choices are {', '.join(choices)}"


def read_fields(table: Any, keys: dict[str, Key]) -> dict[str, Any]:
    """A class's arguments, from a table of a file."""
    entries = known_entries(table, keys)
    for name, key in keys.items():
        if key.example and name not in entries:
            raise KPOError(f"{name} is missing; add a line like {name} = {key.example}")
    for field, names in groupby(
        sorted(entries, key=lambda name: keys[name].field), lambda name: keys[name].field
    ):
        if len(given := list(names)) > 1:
            raise KPOError(f"{' and '.join(given)} both give its {field}; keep one")
    return {keys[name].field: keys[name].read(value, name) for name, value in entries.items()}


def write_fields(part: object, keys: dict[str, Key]) -> dict[str, Any]:
    """The inverse of `read_fields`."""
    values = {name: getattr(part, key.field) for name, key in keys.items()}
    written = {name: keys[name].write(value) for name, value in values.items() if value != keys[name].default}
    return {name: value for name, value in written.items() if value is not None}


def oscillator_tables(entries: Mapping[str, Any], at_most: int) -> list[Any]:
    found = entries.get("oscillator", [])
    tables = found if isinstance(found, list) else [found]
    if not 1 <= len(tables) <= at_most:
        raise KPOError(f"a device needs 1 to {at_most} [[oscillator]] tables, got {len(tables)}")
    return tables


def kerr_factor(convention: Any) -> float:
    spelled = "".join(str(convention).split()).upper()
    if spelled not in KERR_FACTORS:
        problem = "is missing" if convention is None else f"= {convention!r} is unknown"
        raise KPOError(
            f'kerr_convention {problem}; write kerr_convention = "K" if your Hamiltonian has −K a†²a², '
            'or "K/2" if it has −(K/2) a†²a²'
        )
    return KERR_FACTORS[spelled]


def refuse_slips(oscillator: Mapping[str, Any], electronics: Mapping[str, Any]) -> None:
    """Refuse values that leave no cat qubit to speak of, and so can only be a slip of a unit."""
    kerr = oscillator["kerr_hz"]
    if kerr > 2e9:
        raise KPOError(f"kerr gives K/2π = {units.format_frequency(kerr)}; check its unit, usually MHz")
    slips = {
        "t1 is shorter than 1/K": oscillator["t1"] * math.tau * kerr < 1,
        "white_dephasing is faster than K": oscillator["white_dephasing_hz"] > kerr,
        "cooling is faster than 10 K": oscillator["cooling_hz"] > 10 * kerr,
        "bit_flip_time is shorter than 1/K": (oscillator["bit_flip_time"] or math.inf) * math.tau * kerr < 1,
        "frequency is below K": (oscillator["frequency_hz"] or math.inf) < kerr,
    }
    for name in ("sample_rate", "bandwidth", "max_amplitude"):
        slips[f"the electronics' {name} is below K/20"] = (electronics[f"{name}_hz"] or math.inf) < kerr / 20
    for kind, line in electronics["own_lines"]:
        for name in ("bandwidth", "max_amplitude"):
            slips[f"the {kind} line's {name} is below K/20"] = (
                getattr(line, f"{name}_hz") or math.inf
            ) < kerr / 20
    for slip, found in slips.items():
        if found:
            raise KPOError(f"{slip}, with K/2π = {units.format_frequency(kerr)}; check its unit and kerr's")


def with_hints(make: Made) -> Made:
    """Have a method or class refuse an unknown keyword with advice, and warn of a likely slip of a unit."""
    if isinstance(make, type):
        make.__init__ = with_hints(make.__init__)  # type: ignore[misc]
        return cast(Made, make)
    known = list(inspect.signature(make).parameters)[1:]

    @wraps(make)
    def hinted(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in known:
                raise KPOError(f"unknown argument {name!r}; {_advice(name.lower(), known)}")
        made = make(*arguments, **keywords)
        # What the package passes on was read with its unit, or has been warned of already.
        caller = getattr(inspect.currentframe(), "f_back", None)
        if caller and not caller.f_globals.get("__name__", "").startswith(("kpo_backend.", "dataclasses")):
            for slip in _slips({name: value for name, value in keywords.items() if isinstance(value, Real)}):
                warnings.warn(slip, stacklevel=2)
        return made

    return cast(Made, hinted)


def _slips(values: Mapping[str, Any]) -> Iterator[str]:
    kerr = values.get("kerr_hz", math.inf)
    # With a K/2π of 1 or less, the device is written in units of K on purpose.
    if 1 < kerr < _SMALLEST_KERR_HZ:
        yield f"kerr_hz={kerr} is very small: frequencies are in Hz, so write {kerr}e6 for {kerr} MHz"
    for name in ("detuning_hz", "cooling_hz"):
        if kerr >= _SMALLEST_KERR_HZ and 0 < abs(rate := values.get(name, 0)) < _SMALLEST_KERR_HZ:
            yield f"{name}={rate} is very small: frequencies are in Hz, not in MHz or in units of K"
    for name in TIMES:
        if kerr > 1 and LONGEST_SECONDS < (time := values.get(name, 0)) < math.inf:
            yield f"{name}={time} is very long: times are in seconds, so write {time}e-6 for {time} µs"
