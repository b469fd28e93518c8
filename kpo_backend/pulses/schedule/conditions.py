"""Expressions over classical bits, which steer a schedule's control flow.

Each evaluates to an unsigned integer, given the classical bits as an integer whose bit i is clbit i.
"""

import operator
from abc import ABC, abstractmethod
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

# Each classical register's name and size, in the order of their bits.
Registers = tuple[tuple[str, int], ...]


class _Expression(ABC):
    @abstractmethod
    def text(self, registers: Registers) -> str: ...

    def __str__(self) -> str:
        return self.text(())


@dataclass(frozen=True)
class Bits(_Expression):
    """The number that `clbits` spell, least significant first."""

    clbits: tuple[int, ...]

    def evaluate(self, bits: int) -> int:
        return sum((bits >> clbit & 1) << place for place, clbit in enumerate(self.clbits))

    def text(self, registers: Registers) -> str:
        """As the circuit calls them: a whole register by its name, and other bits by their place in one."""
        places = [_place(clbit, registers) for clbit in self.clbits]
        names, indices = [name for name, _ in places], [index for _, index in places]
        if len(set(names)) != 1:
            return f"{{{', '.join(f'{name}[{index}]' for name, index in places)}}}"
        if len(indices) > 1 and (names[0], len(indices)) in registers and indices == sorted(indices):
            return names[0]
        return f"{names[0]}[{','.join(map(str, indices))}]"


def _place(clbit: int, registers: Registers) -> tuple[str, int]:
    """Its register and index. A name that is no plain word could read as a condition, or as markup."""
    index = clbit
    for name, size in registers:
        if index < size:
            return (name, index) if name.isidentifier() else ("clbits", clbit)
        index -= size
    return "c", clbit


def bit_name(clbit: int, registers: Registers) -> str:
    return Bits((clbit,)).text(registers)


@dataclass(frozen=True)
class Constant(_Expression):
    value: int

    @property
    def clbits(self) -> tuple[int, ...]:
        return ()

    def evaluate(self, bits: int) -> int:
        return self.value

    def text(self, registers: Registers) -> str:
        return str(self.value)


@dataclass(frozen=True)
class Operation(_Expression):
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

    def text(self, registers: Registers) -> str:
        left, right = (
            f"({side.text(registers)})" if isinstance(side, Operation) else side.text(registers)
            for side in (self.left, self.right)
        )
        return f"{left} {self.operator} {right}"


Condition = Bits | Constant | Operation
