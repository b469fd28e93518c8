"""Numbers and units as people type them, and as they like to read them.

QuantiPhy cannot stand in for this: it reads "6,7 MHz" as 67 MHz, and "6.7e3 kHz" as 6.7 kHz.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal, DecimalException
from fractions import Fraction
from numbers import Real

from kpo_backend.errors import KPOError


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity, with the power of ten of each unit that is `written`, ascending, or `read`."""

    example: str
    written: dict[str, int]
    read: dict[str, int]


def _spellings(prefixes: dict[str, int], names: tuple[str, ...]) -> dict[str, int]:
    return {prefix + name: power for prefix, power in prefixes.items() for name in names}


_LARGE = {"": 0, "k": 3, "kilo": 3, "m": 6, "mega": 6, "g": 9, "giga": 9}
_SMALL = {"": 0, "m": -3, "milli": -3, "u": -6, "μ": -6, "micro": -6}
_SMALL |= {"n": -9, "nano": -9, "p": -12, "pico": -12}

FREQUENCY = Dimension("MHz", {"Hz": 0, "kHz": 3, "MHz": 6, "GHz": 9}, _spellings(_LARGE, ("hz", "hertz")))
TIME = Dimension(
    "us",
    {"ps": -12, "ns": -9, "us": -6, "ms": -3, "s": 0},
    _spellings(_SMALL, ("s", "sec", "second", "seconds")),
)
SAMPLE_RATE = Dimension(
    "GS/s",
    {"S/s": 0, "kS/s": 3, "MS/s": 6, "GS/s": 9},
    _spellings(_LARGE, ("s/s", "sa/s", "sps", "samples/s", "hz")),
)

# Normalising turns º, which is often typed for a degree sign, into an o.
_RADIANS = dict.fromkeys(("°", "o", "deg", "degree"), math.pi / 180) | {
    "rad": 1.0,
    "radian": 1.0,
    "mrad": 1e-3,
}

_QUANTITY = re.compile(r"([+-]?[.,]?\d[\d.,' _]*(?:[eE][+-]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)
_TIMES_TEN = re.compile(r"\s*[x×*·]\s*10\s*(?:\^|\*\*)\s*([+-]?\d+)")
_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_INFINITE = ("inf", "infinite", "infinity", "∞")
_LONGEST_TEXT = 400


def parse_frequency(value: object, name: str, *, allow_millihertz: bool = False) -> float:
    """A frequency such as "6.7 MHz", in Hz."""
    number, unit = _split(value, name, FREQUENCY)
    if allow_millihertz and unit == "mhz":
        raise KPOError(f"{name} = {value!r} is ambiguous; write mHz for millihertz or MHz for megahertz")
    if allow_millihertz and unit == "mHz":
        return _scaled(number, -3, name)
    return _scaled(number, unit_power(unit, name, FREQUENCY), name)


def parse_time(value: object, name: str) -> float:
    """A time such as "15.5 µs" or "inf", in seconds."""
    if value == math.inf or (isinstance(value, str) and value.strip().lower() in _INFINITE):
        return math.inf
    number, unit = _split(value, name, TIME)
    return _scaled(number, unit_power(unit, name, TIME), name)


def parse_sample_rate(value: object, name: str) -> float:
    """A rate such as "2.4 GS/s", in samples per second."""
    number, unit = _split(value, name, SAMPLE_RATE)
    return _scaled(number, unit_power(unit, name, SAMPLE_RATE), name)


def parse_number(value: object, name: str) -> float:
    """A plain number, also as text: 0.08, "0,08" or "8 %"."""
    number, unit = _number_and_rest(value, name)
    if unit not in ("", "%"):
        raise KPOError(f"{name} = {value!r} must be a plain number, with no unit")
    return _scaled(number, -2 if unit else 0, name)


def parse_phase(value: object, name: str) -> float:
    """An angle such as "3°", "3 deg" or "50 mrad", in radians."""
    number, unit = _number_and_rest(value, name, "3 deg")
    factor = _RADIANS.get(unit.lower().rstrip("s."))
    if factor is None and (unit or number):
        problem = f"has the unknown unit {unit!r}" if unit else "has no unit"
        raise KPOError(f'{name} = {value!r} {problem}; write it like "{number} deg" or "{number} rad"')
    return _scaled(number, 0, name) * (factor or 0.0)


def exact_phase(radians: float) -> str:
    """Text that reads back as exactly `radians`, in degrees where that is so."""
    degrees = f"{math.degrees(radians):.10g} deg"
    return degrees if parse_phase(degrees, "phase") == radians else f"{radians!r} rad"


def without_plus_minus(text: str) -> str:
    """A tolerance without the ± that is often written before it."""
    return re.sub(r"^(±|\+/?-)\s*", "", normalised(text))


def unit_power(unit: str, name: str, dimension: Dimension) -> int:
    """The power of ten that takes `unit` to the SI unit."""
    spelled = "".join(normalised(unit).split()).rstrip(".")
    if spelled == "mHz":
        raise KPOError(f"{name} is in mHz, which is millihertz; for megahertz write MHz")
    if spelled.lower() in dimension.read:
        return dimension.read[spelled.lower()]
    angular = "rad" in spelled.lower() and dimension is FREQUENCY
    fix = "every frequency is ω/2π, so divide by 2π and use" if angular else "use"
    raise KPOError(f"{name} has the unknown unit {unit!r}; {fix} one of {', '.join(dimension.written)}")


def normalised(text: str) -> str:
    """`text` with one kind of space, minus sign and µ."""
    raised = _SUPERSCRIPT.sub(lambda match: "^" + match[0], text)
    return unicodedata.normalize("NFKC", raised).translate(str.maketrans("−–’", "--'")).strip()


def _split(value: object, name: str, dimension: Dimension) -> tuple[Decimal, str]:
    if isinstance(value, str) and re.search(r"π|\bpi\b|\dpi", value.lower()):
        raise KPOError(f"{name} = {value!r}: every frequency is ω/2π already, so leave out the factor 2π")
    number, unit = _number_and_rest(value, name, f"6.7 {dimension.example}")
    if not unit and number != 0:
        raise KPOError(
            f"{name} = {value!r} has no unit; write it like {_with_likely_unit(number, dimension)}"
        )
    return number, unit or next(iter(dimension.written))


def _with_likely_unit(number: Decimal, dimension: Dimension) -> str:
    """The number with the unit to suggest. A very small time or a very large rate was meant in SI units."""
    if 1e-15 < number < 0.01 if dimension is TIME else 1e5 <= number < 1e15:
        return f'"{format_quantity(float(number), dimension, 12)}"'
    return f'"{number} {dimension.example}"' + (f' or "{number} ns"' if dimension is TIME else "")


def _number_and_rest(value: object, name: str, example: str = "") -> tuple[Decimal, str]:
    unit = f' with a unit, like "{example}"' if example else ""
    readable = isinstance(value, str | Real) and not isinstance(value, bool)
    text = _TIMES_TEN.sub(r"e\1", normalised(str(value)[:_LONGEST_TEXT]))
    match = _QUANTITY.fullmatch(text) if readable and len(str(value)) <= _LONGEST_TEXT else None
    if match is None:
        raise KPOError(f"{name} must be a finite number{unit}, got {str(value)[:40]!r}")
    digits, _, exponent = match[1].strip().lower().partition("e")
    try:
        return Decimal(f"{_with_decimal_point(digits.strip(), name)}e{exponent or 0}"), match[2]
    except DecimalException:
        raise KPOError(f"{name} = {value!r} is not a number{unit}") from None


def _with_decimal_point(digits: str, name: str) -> str:
    """The digits as Python reads them. A lone comma is decimal, unless it could separate thousands."""
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        raise KPOError(
            f"{name}: {digits} is ambiguous, since the comma may be decimal or separate thousands; "
            f"write {digits.replace(',', '.')} or {digits.replace(',', '')}"
        )
    if re.fullmatch(r"[+-]?\d*[.,]?\d*", digits):
        return digits.replace(",", ".")
    grouped = re.fullmatch(r"([+-]?[1-9]\d{0,2}([.,' _])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?", digits)
    if grouped is None:
        raise DecimalException
    return f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"


def _scaled(number: Decimal, power: int, name: str) -> float:
    """`number` times 10 to the `power`, rounded only once, so that "6.7 MHz" is exactly 6.7e6."""
    sign, digits, exponent = number.as_tuple()
    value = float(f"{'-' * sign}{''.join(map(str, digits))}e{int(exponent) + power}")
    if math.isinf(value):
        raise KPOError(f"{name} = {number} is too large; check its exponent")
    return value


def exact_text(value: float, dimension: Dimension) -> str:
    """Text with a unit, which reads back as exactly `value`."""
    if math.isinf(value):
        return "inf"
    unit, power = best_unit(value, dimension)
    number = Decimal(repr(float(value))).scaleb(-power).normalize()
    return f"{number:f} {unit}" if abs(number.adjusted()) < 10 else f"{number} {unit}"


def best_unit(value: float, dimension: Dimension) -> tuple[str, int]:
    """The largest unit in which `value` is at least 1, and its power of ten."""
    units = list(dimension.written.items())
    fitting = [(unit, power) for unit, power in units if abs(value or 1) >= float(f"1e{power}")]
    return fitting[-1] if fitting else units[0]


def format_quantity(value: float, dimension: Dimension, digits: int = 4) -> str:
    """An SI value to so many `digits`, in the unit that fits it after rounding."""
    if math.isinf(value):
        return "∞"
    unit, power = best_unit(float(f"{value:.{digits}g}"), dimension)
    return f"{value / 10.0**power:.{digits}g} {unit.replace('us', 'µs')}"


def format_time(seconds: float, digits: int = 4) -> str:
    return format_quantity(seconds, TIME, digits) if seconds else "0 ns"


def format_frequency(hertz: float, digits: int = 4) -> str:
    return format_quantity(hertz, FREQUENCY, digits)


def format_angle(angle: float) -> str:
    """A simple fraction of π where the angle is one, and radians otherwise."""
    turns = Fraction(angle / math.pi).limit_denominator(16)
    if not turns or not math.isclose(turns * math.pi, angle, rel_tol=1e-9):
        return f"{angle:.3g}".replace("-", "−", angle < 0)
    multiple = "" if abs(turns.numerator) == 1 else abs(turns.numerator)
    return f"{'−' * (angle < 0)}{multiple}π" + (f"/{turns.denominator}" if turns.denominator > 1 else "")
