"""What an OpenQASM 3 expression can be worth while the program is read, and the casts between those types.

Besides these classes there are Python's `bool`, `int` and `float`, a tuple for an array, and Qiskit's
`ParameterExpression` for what depends on an input.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ClassicalRegister, ParameterExpression

from kpo_backend.errors import KPOError

_FLOAT_TYPES: dict[int | None, Any] = {16: np.float16, 32: np.float32, 64: float, None: float}
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}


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
    """A point on the circle. `amount` counts steps of 2π / 2**width, or radians if there is no width."""

    amount: Any
    width: int | None

    @classmethod
    def wrapped(cls, amount: Any, width: int | None) -> "Angle":
        return cls(remainder(amount, 2**width if width else math.tau), width)

    @classmethod
    def nearest(cls, value: Any, width: int | None) -> "Angle":
        """The angle of this width that is closest to another angle, or to a number of radians."""
        if isinstance(value, Angle) and value.width == width:
            return value
        if width is None:
            return cls.wrapped(number(value), None)
        if depends_on_input(value):
            steps = number(value) * (2**width / math.tau) + 0.5
            return cls.wrapped(steps - remainder(steps, 1), width)
        if isinstance(value, Angle) and value.width:
            return cls.wrapped(round(Fraction(value.amount << width, 2**value.width)), width)
        return cls.wrapped(round(Fraction(number(value) % math.tau / math.tau) * 2**width), width)

    @property
    def value(self) -> Any:
        """In radians."""
        return self.amount if self.width is None else self.amount * (math.tau / 2**self.width)


def remainder(value: Any, period: Any) -> Any:
    """`value % period`. Qiskit's expressions lack that, but arctan(tan(x)) is the same sawtooth."""
    if not isinstance(value, ParameterExpression):
        return value % period
    # The jump is moved a little, so that rounding does not turn a whole period into anything but 0.
    offset = 0.5 - 1e-10
    return (((value / float(period) - offset) * math.pi).tan().arctan() / math.pi + offset) * float(period)


@dataclass(frozen=True)
class Duration:
    """`length` is a `Fraction`, so that 1000ns is exactly 1us, or it is an expression in the inputs."""

    length: Any
    unit: str

    @classmethod
    def of(cls, length: Any, unit: str) -> "Duration":
        # The bound keeps a loop that scales a duration from growing its digits without end.
        is_exact = isinstance(length, Fraction)
        return cls(length.limit_denominator(10**60) if is_exact and finite(float(length)) else length, unit)

    def in_unit(self, unit: str) -> Any:
        if unit == self.unit:
            return self.length
        if "dt" in (unit, self.unit):
            raise KPOError("dt cannot be combined with seconds before the device is known; use one of them")
        return self.length * _NANOSECONDS[self.unit] / _NANOSECONDS[unit]


def as_written(value: Any) -> Any:
    """A number as the fraction that its decimal digits spell. An expression in the inputs stays as it is."""
    return Fraction(repr(value)) if isinstance(value, int | float) else value


@dataclass(frozen=True)
class LoopIndex:
    """An integer that depends on the variable of a loop which stays in the circuit. To Qiskit it is real."""

    value: ParameterExpression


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


def depends_on_input(value: Any) -> bool:
    inner = value.length if isinstance(value, Duration) else getattr(value, "amount", value)
    return isinstance(inner, ParameterExpression | LoopIndex)


def described(value: Any) -> str:
    if isinstance(value, Wires):
        return "a qubit" if value.is_quantum else "a bit"
    if depends_on_input(value):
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
    if isinstance(value, Word | Angle | LoopIndex):
        return value.value
    if isinstance(value, int | float | ParameterExpression):
        return int(value) if isinstance(value, bool) else value
    raise KPOError(f"{described(value)} cannot stand here; write a number that is known before the run")


def known_number(value: Any) -> Any:
    if depends_on_input(value):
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
        return Word(known_number(value.amount), value.width)
    raise KPOError(f"{described(value)} without a width has no bits; cast it, as in uint[8](n)")


def cast(value: Any, kind: Kind, *, explicit: bool) -> Any:
    """A value that is known before the run, as one of `kind`. Only an `explicit` cast drops a fraction."""
    name, width = kind
    if isinstance(value, Duration) and name == "duration":
        return value
    if name == "angle" and isinstance(value, int | float | Angle | ParameterExpression):
        return Angle.nearest(value, width)
    if depends_on_input(value):
        if name == "float":
            return number(value)
    elif isinstance(value, int | float | Word | Angle):
        if name == "bool":
            return bool(number(value))
        if name == "float" and width in _FLOAT_TYPES:
            with np.errstate(over="ignore"):
                return finite(float(_FLOAT_TYPES[width](number(value))))
        if name == "angle" and isinstance(value, Word) and value.width == width:
            return Angle.wrapped(value.value, width)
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
