"""Expressions over classical bits, which steer a schedule's control flow.

Each evaluates to an unsigned integer, given the classical bits as an integer whose bit i is clbit i.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass

from kpo_backend.errors import KPOError, require_choice

BINARY_OPERATORS: dict[str, Callable[[int, int], int]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "&&": lambda left, right: bool(left and right),
    "||": lambda left, right: bool(left or right),
}


@dataclass(frozen=True)
class Bits:
    """The number that `clbits` spell, least significant first."""

    clbits: tuple[int, ...]

    def evaluate(self, bits: int) -> int:
        return sum((bits >> clbit & 1) << place for place, clbit in enumerate(self.clbits))

    def __str__(self) -> str:
        return f"c[{','.join(map(str, self.clbits))}]"


@dataclass(frozen=True)
class Constant:
    value: int

    @property
    def clbits(self) -> tuple[int, ...]:
        return ()

    def evaluate(self, bits: int) -> int:
        return self.value

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True)
class Operation:
    """A binary operation. Negation is `x == 0`, a complement is `x ^ mask`, and a width is `x & mask`."""

    operator: str
    left: "Condition"
    right: "Condition"

    def __post_init__(self) -> None:
        require_choice("a condition's operator", self.operator, BINARY_OPERATORS)

    @property
    def clbits(self) -> tuple[int, ...]:
        return tuple(sorted({*self.left.clbits, *self.right.clbits}))

    def evaluate(self, bits: int) -> int:
        left, right = self.left.evaluate(bits), self.right.evaluate(bits)
        if self.operator == "<<" and right > 2**16:
            raise KPOError(f"the condition {self} shifts by {right} bits; the most is {2**16}")
        return int(BINARY_OPERATORS[self.operator](left, right))

    def __str__(self) -> str:
        left, right = (
            f"({side})" if isinstance(side, Operation) else side for side in (self.left, self.right)
        )
        return f"{left} {self.operator} {right}"


Condition = Bits | Constant | Operation
