"""The operators and built-in functions of OpenQASM 3, on values that are known before the run."""

import math
import operator
from collections.abc import Callable
from typing import Any

from qiskit.circuit import ParameterExpression

from kpo_backend.compiler.qasm.version3.evaluation.values import (
    Angle,
    Duration,
    Word,
    described,
    finite,
    integer,
    known_number,
    number,
    word,
)
from kpo_backend.errors import KPOError
from kpo_backend.pulses.schedule.conditions import BINARY_OPERATORS

# Integers are exact, so that without a bound a few squarings would fill the memory.
_LONGEST_RESULT = 4096

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
BITWISE, SHIFTS = ("&", "|", "^"), ("<<", ">>")
_REAL = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow}

# Each function of one real number, under the name of its method on a `ParameterExpression` if it has one.
REAL_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "floor": math.floor,
    "ceiling": math.ceil,
    "abs": abs,
    "sign": lambda value: (value > 0) - (value < 0),
    "conjugate": float,
}
# What `qiskit.qasm3.dumps` writes for them.
QISKIT_SPELLINGS = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "Abs": "abs", "conj": "conjugate"}


def real_function(name: str, value: Any) -> Any:
    if isinstance(value, ParameterExpression):
        if name == "sqrt":
            return value**0.5
        if hasattr(value, name):
            return getattr(value, name)()
    return float(REAL_FUNCTIONS[name](known_number(value)))


def unary(symbol: str, value: Any) -> Any:
    if symbol == "!":
        return not known_number(value)
    if symbol == "~":
        return with_bits(value, ~word(value).value)
    if isinstance(value, Duration):
        return Duration(-value.length, value.unit)
    return Angle.wrapped(-value.value, value.width) if isinstance(value, Angle) else -number(value)


def binary(symbol: str, left: Any, right: Any) -> Any:
    """Any operator but && and ||, which decide for themselves whether their right side is read."""
    if isinstance(left, Duration) or isinstance(right, Duration):
        return _on_durations(symbol, left, right)
    if symbol in BITWISE or symbol in SHIFTS:
        return _on_bits(symbol, left, right)
    if isinstance(left, Angle) or isinstance(right, Angle):
        result = _on_angles(symbol, left, right)
        if result is not None:
            return result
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
    first, second = (word(side).value if isinstance(side, Angle) else integer(side) for side in (left, right))
    _require_short(second if symbol == "<<" else 0)
    result, sides = BINARY_OPERATORS[symbol](first, second), [left] if symbol in SHIFTS else [left, right]
    sized = [side for side in sides if type(side) is not int]
    if not sized:
        return result
    widest = max(sized, key=lambda side: word(side).width)
    # An integer without a width may be wider than its partner, and then so is the result.
    if any(type(side) is int and side >> word(widest).width > 0 for side in sides):
        return result
    return with_bits(widest, result)


def with_bits(model: Any, bits: int) -> Any:
    """A value of the type of `model`."""
    if isinstance(model, Angle):
        return Angle.of_steps(bits, word(model).width)
    return bool(bits & 1) if isinstance(model, bool) else Word.wrapped(bits, model.width, model.signed)


def _on_angles(symbol: str, left: Any, right: Any) -> Any:
    """What the language defines on the circle, or None where an angle is taken as its number of radians."""
    angles = [side for side in (left, right) if isinstance(side, Angle)]
    width = max(angles, key=lambda angle: angle.width or math.inf).width
    has_integer = any(isinstance(side, int | Word) for side in (left, right))
    if symbol in COMPARISONS:
        radians: list[Any] = [Angle.wrapped(known_number(side), width).value for side in (left, right)]
        return BINARY_OPERATORS[symbol](*radians)
    if (symbol in ("+", "-") and len(angles) == 2) or (symbol == "*" and has_integer):
        return Angle.wrapped(_REAL[symbol](number(left), number(right)), width)
    if symbol == "/" and len(angles) == 2 and width:
        return Angle.wrapped(left.value, width).steps // Angle.wrapped(right.value, width).steps
    if symbol == "/" and isinstance(left, Angle) and has_integer:
        if width:
            return Angle.of_steps(int(_on_integers("/", left.steps, integer(right))), width)
        return Angle.wrapped(left.value / integer(right), None)
    return None


def _on_durations(symbol: str, left: Any, right: Any) -> Any:
    if isinstance(left, Duration) and isinstance(right, Duration):
        if symbol in ("+", "-", "/", *COMPARISONS):
            result = binary(symbol, left.length, right.in_unit(left.unit))
            return Duration(result, left.unit) if symbol in ("+", "-") else result
    elif isinstance(left, Duration) and symbol in ("*", "/"):
        return Duration(binary(symbol, left.length, number(right)), left.unit)
    elif symbol == "*":
        return _on_durations(symbol, right, left)
    raise KPOError(
        f"{symbol!r} is not defined between {described(left)} and {described(right)}; "
        "add durations, or scale one by a number"
    )
