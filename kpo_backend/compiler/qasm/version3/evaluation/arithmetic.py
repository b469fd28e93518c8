"""The operators and built-in functions of OpenQASM 3, on values that are known before the run."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from qiskit.circuit import ParameterExpression

from kpo_backend.compiler.qasm.version3.evaluation.values import (
    Angle,
    Duration,
    LoopIndex,
    Word,
    as_written,
    depends_on_input,
    described,
    finite,
    integer,
    known_number,
    number,
    remainder,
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
    value = number(value)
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
    return binary("*", value, -1) if isinstance(value, Angle | LoopIndex) else -number(value)


def binary(symbol: str, left: Any, right: Any) -> Any:
    """Any operator but && and ||, which decide for themselves whether their right side is read."""
    if isinstance(left, Duration) or isinstance(right, Duration):
        return _on_durations(symbol, left, right)
    if isinstance(left, LoopIndex) or isinstance(right, LoopIndex):
        return _on_loop_index(symbol, left, right)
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


def _on_loop_index(symbol: str, left: Any, right: Any) -> Any:
    if any(isinstance(side, float | ParameterExpression) for side in (left, right)):
        return binary(symbol, number(left), number(right))
    if symbol not in ("+", "-", "*", "**") or isinstance(left, Angle) or isinstance(right, Angle):
        raise KPOError(
            "a loop with both a break and a continue cannot divide its variable by an integer, or mix it "
            "with an angle; use a float there, like 2.0"
        )
    return LoopIndex(_REAL[symbol](number(left), number(right)))


def _on_bits(symbol: str, left: Any, right: Any) -> Any:
    """The result has the type of the wider side if that holds both sides. Otherwise it is an int."""
    first, second = (word(side).value if isinstance(side, Angle) else integer(side) for side in (left, right))
    _require_short(second if symbol == "<<" else 0)
    result, sides = BINARY_OPERATORS[symbol](first, second), [left] if symbol in SHIFTS else [left, right]
    sized = [side for side in sides if type(side) is not int]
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
    """What the language defines on the circle, or None where an angle is taken as its number of radians."""
    angles = [side for side in (left, right) if isinstance(side, Angle)]
    width = max(angles, key=lambda angle: angle.width or math.inf).width
    if symbol in COMPARISONS or (len(angles) == 2 and symbol in ("+", "-", "/")):
        if symbol == "/" and not width:
            raise KPOError("angles divide as counts of their steps; give both a width, or cast them to float")
        result = binary(symbol, *(Angle.nearest(side, width).amount for side in (left, right)))
        if symbol == "/":
            return known_number(result)
        return result if symbol in COMPARISONS else Angle.wrapped(result, width)
    other = right if isinstance(left, Angle) else left
    if isinstance(other, int | Word) and symbol == "*":
        return Angle.wrapped(angles[0].amount * integer(other), width)
    if isinstance(right, int | Word) and symbol == "/":
        amount, divisor = left.amount, integer(right)
        if width and depends_on_input(amount):
            # The half step keeps a count that divides evenly away from the remainder's jump.
            amount = amount + 0.5 - remainder(amount + 0.5, abs(divisor))
        return Angle.wrapped(binary("/", amount, divisor), width)
    return None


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


def _on_lengths(symbol: str, *sides: Any) -> Any:
    if any(map(depends_on_input, sides)):
        return binary(symbol, *(float(side) if isinstance(side, Fraction) else side for side in sides))
    return (BINARY_OPERATORS if symbol in COMPARISONS else _REAL)[symbol](*sides)
