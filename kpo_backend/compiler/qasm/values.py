"""What an OpenQASM 3 expression can be worth while the program is read, with its casts and operators.

Besides these classes there are Python's `bool`, `int` and `float`, a tuple for an array, and Qiskit's
`ParameterExpression` for what depends on an input.
"""

import math
import operator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ClassicalRegister, ParameterExpression

from kpo_backend.errors import KPOError
from kpo_backend.pulses.schedule.control_flow import BINARY_OPERATORS

_FLOAT_TYPES: dict[int | None, Any] = {16: np.float16, 32: np.float32, 64: float, None: float}
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}
# Integers are exact, so that without a bound a few squarings would fill the memory.
_LONGEST_RESULT = 4096

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
BITWISE, SHIFTS = ("&", "|", "^"), ("<<", ">>")
_REAL = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow}

# Each function of one real number, under the name of its method on a `ParameterExpression` if it has one.
_NUMPY_NAMES = "sin cos tan arcsin arccos arctan exp log sqrt floor abs sign conjugate"
REAL_FUNCTIONS = {name: getattr(np, name) for name in _NUMPY_NAMES.split()} | {"ceiling": np.ceil}
# What `qiskit.qasm3.dumps` writes for them.
QISKIT_SPELLINGS = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "Abs": "abs", "conj": "conjugate"}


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
        if isinstance(length, Fraction) and max(abs(length.numerator), length.denominator) > 10**60:
            # A loop that scales a duration would otherwise grow its digits without end.
            length = Fraction(float(length))
        return cls(length, unit)

    def in_unit(self, unit: str) -> Any:
        if unit == self.unit:
            return self.length
        if "dt" in (unit, self.unit):
            raise KPOError("dt cannot be combined with seconds before the device is known; use one of them")
        return _on_lengths("*", self.length, Fraction(_NANOSECONDS[self.unit], _NANOSECONDS[unit]))


def as_written(value: Any) -> Any:
    """A float as the fraction that its decimal digits spell. Any other value stays as it is."""
    return Fraction(Decimal(repr(value))) if isinstance(value, float) else value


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
    return isinstance(inner, ParameterExpression)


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
    if isinstance(value, Word | Angle):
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
    if name == "float" and depends_on_input(value):
        return number(value)
    if isinstance(value, int | float | Word | Angle):
        if name == "bool":
            return bool(known_number(value))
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


def real_function(name: str, value: Any) -> Any:
    value = number(value)
    if isinstance(value, ParameterExpression):
        if name == "sqrt":
            return value**0.5
        if hasattr(value, name):
            return getattr(value, name)()
    with np.errstate(all="ignore"):
        return finite(float(REAL_FUNCTIONS[name](float(known_number(value)))))


def unary(symbol: str, value: Any) -> Any:
    """The operator ! or ~. A minus sign is a multiplication by −1."""
    return not known_number(value) if symbol == "!" else with_bits(value, ~word(value).value)


def binary(symbol: str, left: Any, right: Any) -> Any:
    """Any operator but && and ||, which decide for themselves whether their right side is read."""
    if isinstance(left, Duration) or isinstance(right, Duration):
        return _on_durations(symbol, left, right)
    if symbol in BITWISE or symbol in SHIFTS:
        return _on_bits(symbol, left, right)
    if isinstance(left, Angle) or isinstance(right, Angle):
        return _on_angles(symbol, left, right)
    if symbol in COMPARISONS:
        return BINARY_OPERATORS[symbol](known_number(left), known_number(right))
    left, right = number(left), number(right)
    if isinstance(left, int) and isinstance(right, int):
        return _on_integers(symbol, left, right)
    if symbol == "%":
        return math.fmod(known_number(left), known_number(right))
    if symbol == "**" and not any(isinstance(side, ParameterExpression) for side in (left, right)):
        return math.pow(left, right)
    return finite(_REAL[symbol](left, right))


def _on_integers(symbol: str, left: int, right: int) -> int | float:
    if symbol in ("/", "%"):
        # As in C, a quotient is rounded towards zero.
        quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
        return quotient if symbol == "/" else left - quotient * right
    if symbol == "**" and right < 0:
        return math.pow(left, right)
    _require_short((abs(left).bit_length() - 1) * right if symbol == "**" else 0)
    result = _REAL[symbol](left, right)
    _require_short(result.bit_length())
    return result


def _require_short(bits: int) -> None:
    if bits > _LONGEST_RESULT:
        raise OverflowError


def _on_bits(symbol: str, left: Any, right: Any) -> Any:
    """The result has the type of the wider side if that holds both sides. Otherwise it is an int."""
    first, second = (word(side).value if isinstance(side, Angle) else integer(side) for side in (left, right))
    _require_short(second if symbol == "<<" else 0)
    result, sides = BINARY_OPERATORS[symbol](first, second), [left] if symbol in SHIFTS else [left, right]
    sized = [side for side in sides if isinstance(side, Word | Angle | bool)]
    if not sized:
        return result
    widest = max(sized, key=lambda side: word(side).width)
    model = word(widest)
    if any(isinstance(side, Angle) for side in sized) and any(word(s).width != model.width for s in sized):
        raise KPOError(f"{symbol!r} needs an angle's partner to have the same width; cast one of them")
    if symbol in SHIFTS and not (model.signed or isinstance(left, bool)):
        # Bits, a uint and an angle lose what is shifted off their end.
        return with_bits(left, result)
    held = [result] if symbol in SHIFTS else [first, second]
    fits = all(Word.wrapped(each, model.width, model.signed).value == each for each in held)
    return with_bits(widest, result) if fits or isinstance(widest, Angle) else result


def with_bits(model: Any, bits: int) -> Any:
    """A value of the type of `model`."""
    if isinstance(model, Angle):
        return Angle.wrapped(bits, model.width)
    return bool(bits & 1) if isinstance(model, bool) else Word.wrapped(bits, model.width, model.signed)


def _on_angles(symbol: str, left: Any, right: Any) -> Any:
    """What the language defines on the circle. Anywhere else an angle is its number of radians."""
    angles = [side for side in (left, right) if isinstance(side, Angle)]
    width = max(angles, key=lambda angle: angle.width or math.inf).width
    if symbol in COMPARISONS or (len(angles) == 2 and symbol in ("+", "-", "/")):
        if symbol == "/" and not width:
            raise KPOError("angles divide as counts of their steps; give both a width, or cast them to float")
        amounts = [Angle.nearest(side, width).amount for side in (left, right)]
        if symbol in ("+", "-"):
            return Angle.wrapped(binary(symbol, *amounts), width)
        return binary(symbol, *map(known_number, amounts))
    other = right if isinstance(left, Angle) else left
    if isinstance(other, int | Word) and symbol == "*":
        return Angle.wrapped(angles[0].amount * integer(other), width)
    if isinstance(right, int | Word) and symbol == "/":
        amount, divisor = left.amount, integer(right)
        if width and depends_on_input(amount):
            # The half step keeps a count that divides evenly away from the remainder's jump.
            amount = amount + 0.5 - remainder(amount + 0.5, abs(divisor))
        return Angle.wrapped(binary("/", amount, divisor), width)
    return binary(symbol, number(left), number(right))


def _on_durations(symbol: str, left: Any, right: Any) -> Any:
    if isinstance(left, Duration) and isinstance(right, Duration):
        if symbol in ("+", "-", "/", *COMPARISONS):
            result = _on_lengths(symbol, left.length, right.in_unit(left.unit))
            if symbol in ("+", "-"):
                return Duration.of(result, left.unit)
            return float(result) if isinstance(result, Fraction) else result
    elif isinstance(left, Duration) and symbol in ("*", "/"):
        return Duration.of(_on_lengths(symbol, left.length, as_written(number(right))), left.unit)
    elif symbol == "*":
        return _on_durations(symbol, right, left)
    raise KPOError(
        f"{symbol!r} is not defined between {described(left)} and {described(right)}; "
        "add durations, or scale one by a number"
    )


def _on_lengths(symbol: str, left: Any, right: Any) -> Any:
    if isinstance(left, ParameterExpression) or isinstance(right, ParameterExpression):
        return binary(symbol, *(float(side) if type(side) is Fraction else side for side in (left, right)))
    return (BINARY_OPERATORS if symbol in COMPARISONS else _REAL)[symbol](left, right)
