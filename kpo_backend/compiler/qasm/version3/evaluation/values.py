"""What an OpenQASM 3 expression can be worth while the program is read, and the casts between those types.

Besides these classes there are Python's `bool`, `int` and `float`, a tuple for an array, and Qiskit's
`ParameterExpression` for what depends on an input.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ClassicalRegister, ParameterExpression

from kpo_backend.errors import KPOError

_FLOAT_TYPES: dict[int | None, Any] = {16: np.float16, 32: np.float32, 64: float, None: float}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class Kind(NamedTuple):
    """A scalar type, such as `uint[4]`."""

    name: str
    width: int | None = None

    def __str__(self) -> str:
        return self.name if self.width is None else f"{self.name}[{self.width}]"


@dataclass(frozen=True)
class Word:
    """An integer or a string of bits that has a width."""

    value: int
    width: int
    signed: bool = False

    @classmethod
    def wrapped(cls, value: int, width: int, signed: bool = False) -> "Word":
        offset = signed << (width - 1)
        return cls((value + offset) % (1 << width) - offset, width, signed)


@dataclass(frozen=True)
class Angle:
    """Radians in [0, 2π). With a width, it is a whole number of `steps`."""

    value: float
    width: int | None

    @classmethod
    def wrapped(cls, radians: float, width: int | None) -> "Angle":
        if width is None:
            return cls(radians % math.tau, None)
        return cls.of_steps(round(math.ldexp(radians % math.tau / math.tau, width)), width)

    @classmethod
    def of_steps(cls, steps: int, width: int) -> "Angle":
        return cls(math.tau * (steps % 2**width / 2**width), width)

    @property
    def steps(self) -> int:
        return round(math.ldexp(self.value / math.tau, self.width or 0))


@dataclass(frozen=True)
class Duration:
    length: Any
    unit: str

    def in_unit(self, unit: str) -> Any:
        if unit == self.unit:
            return self.length
        if "dt" in (unit, self.unit):
            raise KPOError("dt cannot be combined with seconds before the device is known; use one of them")
        return self.length * (_SECONDS[self.unit] / _SECONDS[unit])


@dataclass(frozen=True)
class Wires:
    """Qubits, or bits that a measurement can write. A single one is repeated when a gate is broadcast."""

    members: tuple[Any, ...]
    is_quantum: bool
    is_single: bool = False
    register: ClassicalRegister | None = None


@dataclass(frozen=True)
class Measured:
    """An integer that differs from shot to shot: a Qiskit expression over `clbits`.

    One without `is_sized` came from a cast such as `int(c)`, so nothing says where it would overflow.
    """

    expression: Any
    clbits: frozenset[Any]
    signed: bool = False
    is_sized: bool = True

    @property
    def width(self) -> int:
        return getattr(self.expression.type, "width", 1)


def described(value: Any) -> str:
    if isinstance(value, Wires):
        return "a qubit" if value.is_quantum else "a bit"
    if isinstance(value, ParameterExpression):
        return "a value that depends on an input"
    names = {
        Measured: "a measured value",
        Duration: "a duration",
        Angle: "an angle",
        float: "a float",
        tuple: "an array",
        type(None): "a call that returns nothing",
    }
    return names.get(type(value), "an integer")


def number(value: Any) -> Any:
    """An int, a float, or an expression in the inputs."""
    if isinstance(value, Word | Angle):
        return value.value
    if isinstance(value, int | float | ParameterExpression):
        return int(value) if isinstance(value, bool) else value
    raise KPOError(f"{described(value)} cannot stand here; write a number that is known before the run")


def known_number(value: Any) -> Any:
    if isinstance(value, ParameterExpression):
        raise KPOError(f"{described(value)} cannot stand here; use a const in place of the input")
    return number(value)


def integer(value: Any) -> int:
    if not isinstance(value, int | Word):
        raise KPOError(f"{described(value)} cannot stand here; write an integer that is known before the run")
    return int(number(value))


def word(value: Any) -> Word:
    """The bits of a value that has them."""
    if isinstance(value, Word):
        return value
    if isinstance(value, bool):
        return Word(int(value), 1)
    if isinstance(value, Angle) and value.width:
        return Word(value.steps, value.width)
    raise KPOError(f"{described(value)} without a width has no bits; cast it, as in uint[8](n)")


def cast(value: Any, kind: Kind, *, explicit: bool) -> Any:
    """A value that is known before the run, as one of `kind`. Only an `explicit` cast drops a fraction."""
    name, width = kind
    if isinstance(value, Duration) and name == "duration":
        return value
    if isinstance(value, ParameterExpression) and name in ("float", "angle"):
        return value
    if isinstance(value, int | float | Word | Angle):
        if name == "bool":
            return bool(number(value))
        if name == "float" and width in _FLOAT_TYPES:
            with np.errstate(over="ignore"):
                return finite(float(_FLOAT_TYPES[width](number(value))))
        if name == "angle" and not isinstance(value, Word):
            return Angle.wrapped(number(value), width)
        if name == "angle" and isinstance(value, Word) and value.width == width:
            return Angle.of_steps(value.value, value.width)
        if name == "bit" and _fills(value, width or 1):
            return Word.wrapped(value if isinstance(value, int) else word(value).value, width or 1)
        if name in ("int", "uint") and (isinstance(value, int | Word) or (explicit and type(value) is float)):
            return _as_integer(int(number(value)), kind)
    raise KPOError(
        f"{described(value)} does not convert to {kind}; change the type, or cast a value that does"
    )


def _fills(value: Any, width: int) -> bool:
    return 0 <= value < 2**width if isinstance(value, int) else getattr(value, "width", None) == width


def _as_integer(value: int, kind: Kind) -> int | Word:
    if kind.width is not None:
        return Word.wrapped(value, kind.width, kind.name == "int")
    if value < 0 and kind.name == "uint":
        raise KPOError(f"a uint without a width cannot hold {value}; use int, or give it a width")
    return value


def finite(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        raise OverflowError
    return value
