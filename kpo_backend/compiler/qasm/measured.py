"""The operators of OpenQASM 3 on measured bits, as Qiskit's classical expressions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qiskit.circuit.classical import expr, types

from kpo_backend.compiler.qasm.values import BITWISE, COMPARISONS, Kind, Measured, Wires, Word, integer, word
from kpo_backend.errors import KPOError
from kpo_backend.pulses.schedule.control_flow import BINARY_OPERATORS

_BUILDERS = {
    "==": expr.equal,
    "!=": expr.not_equal,
    "<": expr.less,
    "<=": expr.less_equal,
    ">": expr.greater,
    ">=": expr.greater_equal,
    "&": expr.bit_and,
    "|": expr.bit_or,
    "^": expr.bit_xor,
    "<<": expr.shift_left,
    ">>": expr.shift_right,
    "&&": expr.logic_and,
    "||": expr.logic_or,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def read(wires: Wires) -> Measured:
    if wires.register is not None:
        return Measured(expr.lift(wires.register), frozenset(wires.members))
    return Measured(_spelled([expr.lift(bit) for bit in wires.members]), frozenset(wires.members))


def selected(value: Measured, places: Sequence[int]) -> Measured:
    whole = _resized(value.expression, value.width)
    return Measured(_spelled([expr.index(whole, place) for place in places]), value.clbits)


def bit_at(value: Any, place: Measured) -> Measured:
    whole = _lifted(value)
    bit = expr.index(_resized(whole.expression, whole.width), _unsigned(place))
    return Measured(bit, whole.clbits | place.clbits)


def _spelled(bits: Sequence[Any]) -> Any:
    """The number of these bits, least significant first. Halving keeps the expression shallow."""
    if len(bits) == 1:
        return bits[0]
    middle = len(bits) // 2
    low, high = (_resized(_spelled(half), len(bits)) for half in (bits[:middle], bits[middle:]))
    return expr.bit_or(low, expr.shift_left(high, middle))


def _resized(expression: Any, width: int) -> Any:
    kind = types.Uint(width)
    return expression if expression.type == kind else expr.cast(expression, kind)


def _lifted(value: Any) -> Measured:
    if isinstance(value, Measured):
        return value
    bits = word(value)
    return Measured(expr.lift(bits.value % 2**bits.width, types.Uint(bits.width)), frozenset(), bits.signed)


def _unsigned(value: Measured, width: int | None = None) -> Any:
    if value.signed:
        raise KPOError("a measured int can only be compared with a number or with its like; cast to uint")
    return _resized(value.expression, width or value.width)


def truth(value: Measured) -> Measured:
    if value.expression.type == types.Bool():
        return Measured(value.expression, value.clbits)
    return Measured(expr.cast(value.expression, types.Bool()), value.clbits)


def condition(value: Measured) -> Any:
    """As a pair of bits and their value where that says the same, since more of Qiskit understands those."""
    test = truth(value).expression
    if isinstance(test, expr.Var):
        return test.var, True
    if isinstance(test, expr.Unary) and isinstance(test.operand, expr.Var):
        return test.operand.var, False
    is_equality = isinstance(test, expr.Binary) and test.op is expr.Binary.Op.EQUAL
    if is_equality and isinstance(test.left, expr.Var) and isinstance(test.right, expr.Value):
        return test.left.var, test.right.value
    return test


def cast(value: Measured, kind: Kind) -> Measured:
    name, width = kind
    if name == "bool":
        return truth(value)
    if name not in ("bit", "int", "uint") or (name == "bit" and (width or 1) != value.width):
        raise KPOError(
            f"{value.width} measured bits do not convert to {kind}; use uint, or bits of that width"
        )
    if name == "int" and width is None:
        return replace(value, is_sized=False)
    if name == "bit" or width == value.width:
        return Measured(value.expression, value.clbits, signed=name == "int")
    is_signed = name == "int" and width is not None and width < value.width
    # An int that is wider than the bits has no sign, but would get one from ~ or <<.
    is_sized = is_signed if name == "int" else width is not None
    return Measured(_unsigned(value, width), value.clbits, is_signed, is_sized)


def unary(symbol: str, value: Measured) -> Measured:
    if symbol == "!":
        return Measured(expr.logic_not(truth(value).expression), value.clbits)
    if symbol != "~":
        raise _no_arithmetic(symbol)
    require_sized(value)
    return replace(value, expression=expr.bit_not(value.expression))


def binary(symbol: str, left: Any, right: Any) -> Measured | bool:
    """At least one side is measured, and for && and || both are."""
    if symbol in ("<<", ">>"):
        return _shifted(symbol, _lifted(left), right)
    if symbol not in _BUILDERS:
        raise _no_arithmetic(symbol)
    if not isinstance(left, Measured):
        return binary(_MIRRORED.get(symbol, symbol), right, left)
    if not isinstance(right, Measured):
        if symbol in COMPARISONS:
            return _compared(symbol, left, integer(right))
        if isinstance(right, int) and not isinstance(right, bool):
            right = Word(right, max(left.width, right.bit_length())) if right >= 0 else Word(right, 1, True)
        right = _lifted(right)
    if symbol in ("&&", "||"):
        sides = [truth(side).expression for side in (left, right)]
    elif symbol in COMPARISONS and left.signed and right.signed and left.width == right.width:
        sides = [_in_order(left), _in_order(right)]
    elif symbol in ("==", "!=", *BITWISE) and all(_is_one_bit(side) for side in (left, right)):
        sides = [left.expression, right.expression]
    else:
        sides = [_unsigned(side, max(left.width, right.width)) for side in (left, right)]
    is_sized = symbol not in BITWISE or (left.is_sized and right.is_sized)
    return Measured(_BUILDERS[symbol](*sides), left.clbits | right.clbits, is_sized=is_sized)


def _is_one_bit(value: Measured) -> bool:
    return value.expression.type == types.Bool() and not value.signed


def _shifted(symbol: str, value: Measured, distance: Any) -> Measured:
    if symbol == "<<":
        require_sized(value)
        if value.expression.type == types.Bool():
            raise KPOError("<< would shift this single bit off its end; widen it first, as in uint[8](c[0])")
    if isinstance(distance, Measured):
        clbits, by = value.clbits | distance.clbits, _unsigned(distance)
    elif integer(distance) < 0:
        raise KPOError("a shift by a negative distance has no meaning; shift the other way")
    else:
        clbits, by = value.clbits, min(integer(distance), value.width)
    return replace(value, expression=_BUILDERS[symbol](_unsigned(value), by), clbits=clbits)


def _compared(symbol: str, value: Measured, constant: int) -> Measured | bool:
    if symbol in ("==", "!="):
        bits = pattern(value, constant)
        if bits is None:
            return symbol == "!="
        if value.expression.type == types.Bool():
            return truth(value) if bits == (symbol == "==") else unary("!", value)
        return Measured(_BUILDERS[symbol](value.expression, bits), value.clbits)
    above_least = constant + (value.signed << (value.width - 1))
    if not 0 <= above_least < 2**value.width:
        return bool(BINARY_OPERATORS[symbol](0, above_least))
    return Measured(_BUILDERS[symbol](_in_order(value), above_least), value.clbits)


def pattern(value: Measured, constant: int) -> int | None:
    """The bits with which `value` equals `constant`, if there are any."""
    if Word.wrapped(constant, value.width, value.signed).value == constant:
        return constant % 2**value.width
    if value.signed:
        # Programs are often written as if the cast gave no sign, so "never equal" would be a guess.
        raise KPOError(f"an int[{value.width}] has a sign, and is never {constant}; cast to uint")
    return None


def _in_order(value: Measured) -> Any:
    """An unsigned number that rises with `value`: in two's complement, the sign bit is flipped."""
    bits = _resized(value.expression, value.width)
    return expr.bit_xor(bits, 1 << (value.width - 1)) if value.signed else bits


def require_sized(value: Measured) -> None:
    if not value.is_sized:
        raise KPOError("the bits of this measured integer are not defined; cast it, as in uint[8](c)")


def _no_arithmetic(symbol: str) -> KPOError:
    return KPOError(
        f"{symbol!r} on a measured value is not supported; use comparisons, logic and bit operations"
    )
