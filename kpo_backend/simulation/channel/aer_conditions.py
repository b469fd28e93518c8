"""A schedule's conditions as Boolean expressions of single bits, which every version of Aer evaluates."""

from collections.abc import Mapping
from functools import reduce
from itertools import zip_longest
from typing import Any

from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr

from kpo_backend.errors import ResourceError
from kpo_backend.pulses.schedule.conditions import Bits, Condition, Constant

# A Qiskit expression of type Bool, or a Python bool where the value is already known.
Bit = Any

_MOST_SHIFT_BITS = 6


def negation(bit: Bit) -> Bit:
    return not bit if isinstance(bit, bool) else expr.logic_not(bit)


def both(left: Bit, right: Bit) -> Bit:
    for known, other in ((left, right), (right, left)):
        if isinstance(known, bool):
            return other if known else False
    return expr.logic_and(left, right)


def either(left: Bit, right: Bit) -> Bit:
    for known, other in ((left, right), (right, left)):
        if isinstance(known, bool):
            return True if known else other
    return expr.logic_or(left, right)


def differ(left: Bit, right: Bit) -> Bit:
    return either(both(left, negation(right)), both(negation(left), right))


def truth(condition: Condition, clbits: Mapping[int, Clbit]) -> Bit:
    return _any(_digits(condition, clbits))


def _any(bits: list[Bit]) -> Bit:
    return reduce(either, bits, False)


def _digits(condition: Condition, clbits: Mapping[int, Clbit]) -> list[Bit]:
    """The binary digits of the value, least significant first."""
    if isinstance(condition, Constant):
        return [bool(condition.value >> place & 1) for place in range(condition.value.bit_length())]
    if isinstance(condition, Bits):
        return [expr.lift(clbits[clbit]) for clbit in condition.clbits]
    left, right = _digits(condition.left, clbits), _digits(condition.right, clbits)
    operator = condition.operator
    if operator in ("<<", ">>"):
        return _shifted(left, right, operator == "<<")
    if operator in ("&&", "||"):
        return [(both if operator == "&&" else either)(_any(left), _any(right))]
    pairs = list(zip_longest(left, right, fillvalue=False))
    if operator in ("&", "|", "^"):
        return [{"&": both, "|": either, "^": differ}[operator](*pair) for pair in pairs]
    if operator in ("==", "!="):
        holds = _any([differ(*pair) for pair in pairs])
    else:
        holds = _is_less(pairs if operator in ("<", ">=") else [pair[::-1] for pair in pairs])
    return [holds if operator in ("!=", "<", ">") else negation(holds)]


def _is_less(pairs: list[tuple[Bit, Bit]]) -> Bit:
    less: Bit = False
    for left, right in pairs:
        less = either(both(negation(left), right), both(either(negation(left), right), less))
    return less


def _shifted(digits: list[Bit], amount: list[Bit], up: bool) -> list[Bit]:
    if sum(not isinstance(bit, bool) for bit in amount) > _MOST_SHIFT_BITS or len(amount) > 16:
        raise ResourceError(
            f"the channel method shifts by at most {_MOST_SHIFT_BITS} measured bits; use a narrower register"
        )
    for place, bit in enumerate(amount):
        moved = [False] * 2**place + digits if up else digits[2**place :]
        digits = [
            either(both(bit, new), both(negation(bit), old))
            for new, old in zip_longest(moved, digits, fillvalue=False)
        ]
    return digits
