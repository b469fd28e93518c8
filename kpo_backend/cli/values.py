"""Reads the values of options as people type them. Each reader takes the text and the flag to blame."""

import math
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from kpo_backend.errors import KPOError
from kpo_backend.model.device import MAX_OSCILLATORS
from kpo_backend.model.units import normalised, parse_frequency, parse_number, parse_sample_rate, parse_time

_ANGLE = re.compile(r"([+-]?)([\d.,]+(?:e[+-]?\d+)?)?\*?(pi|π|deg|°|rad)?(?:/([\d.]+))?")
_ANGLE_UNITS = {"pi": math.pi, "π": math.pi, "deg": math.pi / 180, "°": math.pi / 180, "rad": 1.0, None: 1.0}


def parse_angle(text: str, flag: str) -> float:
    """Radians from "0.3", "-pi/2", "3π/4" or "90deg"."""
    match = _ANGLE.fullmatch("".join(normalised(text).lower().split()))
    if match is None or not (match[2] or match[3] in ("pi", "π")):
        raise KPOError(f"{flag} must be an angle like 0.3, pi/2 or 90deg, got {text!r}")
    factor, divisor = (parse_number(part or 1, flag) for part in (match[2], match[4]))
    if not divisor:
        raise KPOError(f"{flag} divides by zero in {text!r}; correct it")
    return (-1 if match[1] == "-" else 1) * factor * _ANGLE_UNITS[match[3]] / divisor


def _listed(text: str, flag: str, example: str, pattern: str) -> list[list[int]]:
    """The numbers in each item of a list, whose items must all match `pattern`, with N for a number."""
    parts = re.split(r"\s*,\s*|\s+", normalised(text))
    if not all(re.fullmatch(pattern.replace("N", r"\d{1,9}"), part) for part in parts):
        raise KPOError(f"{flag} must be like {example}, got {text!r}")
    return [list(map(int, re.findall(r"\d+", part))) for part in parts]


def _qubits(text: str, flag: str) -> tuple[int, ...]:
    """Oscillators from "0,2" or "0-3"."""
    qubits: dict[int, None] = {}
    for ends in _listed(text, flag, "0,1 or 0-3", "N(-N)?"):
        first, last = ends[0], ends[-1]
        if not first <= last < MAX_OSCILLATORS:
            raise KPOError(f"{flag} must ascend and stay below {MAX_OSCILLATORS}, got {text!r}")
        qubits |= dict.fromkeys(range(first, last + 1))
    return tuple(qubits)


def _coupling(text: str, flag: str) -> str | list[tuple[int, int]]:
    """A name, or pairs from "0-1,1-2"."""
    name, example = text.strip().lower(), "full, line, ring or 0-1,1-2"
    if name in ("full", "line", "ring"):
        return name
    return [(first, second) for first, second in _listed(text, flag, example, "N-N")]


def parse_assignments(
    texts: Iterable[str], flag: str, example: str, parse: Callable[[str, str], float] = parse_number
) -> dict[str, float]:
    """Values from "a=1,b=2". A comma separates only before a name, so "a=0,5" is a half."""
    values: dict[str, float] = {}
    for text in texts:
        for part in re.split(r",(?=[^,=]*=)", text):
            name, sign, value = (piece.strip() for piece in part.partition("="))
            if not (name and sign):
                raise KPOError(f"{flag} must be like {example}, got {text!r}")
            if name in values:
                raise KPOError(f"{flag} gives {name} twice; keep one")
            values[name] = parse(value, f"{flag} {name}")
    return values


def _outcomes(text: str, flag: str) -> str | list[int]:
    """A key of the counts, or from "1,0" the bit of each measurement in turn."""
    if "," not in text:
        return text
    if not re.fullmatch(r"\s*[01]\s*(,\s*[01]\s*)*(,\s*)?", text):
        raise KPOError(f"{flag} must be a key of the counts, or bits like 1,0, got {text!r}")
    return list(map(int, re.findall("[01]", text)))


def _window(text: str, flag: str) -> tuple[float, float]:
    """Seconds from "20ns:80ns"."""
    start, sign, end = text.partition(":")
    if not sign:
        raise KPOError(f"{flag} must be like 20ns:80ns, got {text!r}")
    return parse_time(start.strip() or "0", f"the start of {flag}"), parse_time(end, f"the end of {flag}")


# By the form that the help shows after a flag.
READERS: dict[str, Callable[[str, str], Any]] = {
    "NUMBER": parse_number,
    "TIME": parse_time,
    "FREQUENCY": parse_frequency,
    "RATE": partial(parse_frequency, allow_millihertz=True),
    "SAMPLES/S": parse_sample_rate,
    "KT": lambda text, flag: parse_number(text, f"{flag} (in 1/K; a time goes to --duration)"),
    "ANGLE": parse_angle,
    "QUBITS": _qubits,
    "PAIRS": _coupling,
    "LIST": lambda text, flag: [
        tuple(sides) if sides[1:] else sides[0] for sides in _listed(text, flag, "3,5,7 or 3x9", "N([xX×]N)?")
    ],
    "BITS": _outcomes,
    "FROM:TO": _window,
}
