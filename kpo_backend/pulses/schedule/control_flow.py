"""Branches and loops between segments, the conditions that steer them, and one shot's way through them.

Every oscillator waits for a segment to end before a decision is taken. A condition evaluates to an unsigned
integer, given the classical bits as an integer whose bit i is clbit i.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from kpo_backend.errors import KPOError, ResourceError, require_choice
from kpo_backend.pulses.schedule.instructions import Instruction, Measure, Segment, joined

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

DEFAULT_MAX_ITERATIONS = 1000

Outcomes = str | Sequence[int] | Mapping[int, int]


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
        """The bits as the circuit names them: a whole register by its name, and others by their index."""
        places = [_place(clbit, registers) for clbit in self.clbits]
        names, indices = [name for name, _ in places], [index for _, index in places]
        if len(set(names)) != 1:
            return f"{{{', '.join(f'{name}[{index}]' for name, index in places)}}}"
        if len(indices) > 1 and (names[0], len(indices)) in registers and indices == sorted(indices):
            return names[0]
        return f"{names[0]}[{','.join(map(str, indices))}]"


def _place(clbit: int, registers: Registers) -> tuple[str, int]:
    """A bit's register and index. An odd name is not shown, since it could read as a condition or markup."""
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


@dataclass(frozen=True)
class Branch:
    """An `if`/`else`. A `switch` is a chain of them."""

    condition: Condition
    then: "Body"
    otherwise: "Body" = ()

    @property
    def bodies(self) -> tuple["Body", ...]:
        return (self.then, self.otherwise)


@dataclass(frozen=True)
class ForLoop:
    """A `for` loop, with one body for each iteration, since the loop variable may be an angle."""

    bodies: tuple["Body", ...]


@dataclass(frozen=True)
class WhileLoop:
    """A loop that is an error if it has not ended after `max_iterations`."""

    condition: Condition
    body: "Body"
    max_iterations: int = DEFAULT_MAX_ITERATIONS

    @property
    def bodies(self) -> tuple["Body", ...]:
        return (self.body,)


@dataclass(frozen=True)
class LoopExit:
    """Leaves the innermost loop, or goes on to its next iteration."""

    kind: Literal["break", "continue"]

    @property
    def bodies(self) -> tuple["Body", ...]:
        return ()


Node = Segment | Branch | ForLoop | WhileLoop | LoopExit
Body = tuple[Node, ...]


def all_nodes(body: Body) -> Iterator[Node]:
    """Every node at any depth, in written order, whichever way the conditions go."""
    for node in body:
        yield node
        if not isinstance(node, Segment):
            for inner in node.bodies:
                yield from all_nodes(inner)


def instructions_in(body: Body) -> Iterator[Instruction]:
    """The instructions of every segment at any depth."""
    return (item for node in all_nodes(body) if isinstance(node, Segment) for item in node.instructions)


class Cursor(NamedTuple):
    """A place in a body. It is immutable, so shots that part ways can each go on from it."""

    body: Body
    position: int = 0
    outer: "Cursor | None" = None
    loop: ForLoop | WhileLoop | None = None
    iterations_done: int = 0


def next_segment(cursor: Cursor | None, bits: int) -> tuple[Segment, Cursor] | None:
    """The segment that plays next given the classical `bits`, and the place after it; None at the end."""
    while cursor is not None:
        if cursor.position >= len(cursor.body):
            cursor = _iterate(cursor.loop, cursor.iterations_done + 1, cursor.outer, bits)
            continue
        node = cursor.body[cursor.position]
        cursor = cursor._replace(position=cursor.position + 1)
        if isinstance(node, Segment):
            return node, cursor
        if isinstance(node, Branch):
            cursor = Cursor(node.then if node.condition.evaluate(bits) else node.otherwise, outer=cursor)
        elif isinstance(node, LoopExit):
            loop = _innermost_loop(cursor, node)
            cursor = loop.outer if node.kind == "break" else loop._replace(position=len(loop.body))
        else:
            cursor = _iterate(node, 0, cursor, bits)
    return None


def _iterate(loop: ForLoop | WhileLoop | None, done: int, outer: Cursor | None, bits: int) -> Cursor | None:
    if isinstance(loop, ForLoop) and done < len(loop.bodies):
        return Cursor(loop.bodies[done], 0, outer, loop, done)
    if isinstance(loop, WhileLoop) and loop.condition.evaluate(bits):
        if done >= loop.max_iterations:
            raise ResourceError(
                f"the loop 'while {loop.condition}' has not ended after {done} iterations; "
                "make it end, or raise max_iterations"
            )
        return Cursor(loop.body, 0, outer, loop, done)
    return outer


def _innermost_loop(cursor: Cursor | None, leaving: LoopExit) -> Cursor:
    while cursor is not None and cursor.loop is None:
        cursor = cursor.outer
    if cursor is None:
        raise KPOError(f"'{leaving.kind}' stands outside any loop; remove it")
    return cursor


def one_shot(body: Body, outcomes: Outcomes, num_clbits: int) -> Segment:
    """The segment that a shot with these outcomes plays, with its measurements numbered from 0."""
    recorded = outcome_reader(outcomes, num_clbits)
    segments: list[Segment] = []
    cursor, bits, count = Cursor(body), 0, 0
    steering: set[int] = set()
    while step := next_segment(cursor, bits):
        segment, cursor = step
        items, measured = list(segment.instructions), []
        written = [(item.number, at, item) for at, item in enumerate(items) if isinstance(item, Measure)]
        for number, (_, at, item) in enumerate(sorted(written), count):
            items[at] = replace(item, number=number)
            measured.append(item.clbit)
        segments.append(Segment(tuple(items), segment.duration))
        if isinstance(outcomes, str | Mapping) and (overwritten := steering.intersection(measured)):
            raise KPOError(
                f"classical bit {min(overwritten)} steers this shot and is then measured again, so one value "
                "cannot stand for both results; list each measurement's bit in order, like [1, 0]"
            )
        for clbit in measured:
            if _is_read_later(clbit, cursor):
                steering.add(clbit)
                bits = bits & ~(1 << clbit) | recorded(count, clbit) << clbit
            count += 1
    return joined(segments)


def _is_read_later(clbit: int, cursor: Cursor | None) -> bool:
    while cursor is not None:
        ahead = cursor.body[cursor.position :] + ((cursor.loop,) if cursor.loop else ())
        conditions = (getattr(node, "condition", None) for node in all_nodes(ahead))
        if any(condition is not None and clbit in condition.clbits for condition in conditions):
            return True
        cursor = cursor.outer
    return False


def outcome_reader(outcomes: Outcomes, num_clbits: int) -> Callable[[int, int], int]:
    """A function from a measurement's position and classical bit to the value that it records."""
    if isinstance(outcomes, str):
        digits = outcomes.replace(" ", "")
        if len(digits) != num_clbits or set(digits) - {"0", "1"}:
            raise KPOError(f"outcomes must be a key of the counts, with {num_clbits} bits, got {outcomes!r}")
        outcomes = dict(enumerate(map(int, reversed(digits))))
    if not isinstance(outcomes, Iterable):
        raise KPOError(f"outcomes must be a list of bits, a key of the counts or a mapping, got {outcomes!r}")
    by_clbit = isinstance(outcomes, Mapping)
    values = dict(outcomes) if isinstance(outcomes, Mapping) else dict(enumerate(outcomes))

    def recorded(position: int, clbit: int) -> int:
        value = values.get(clbit if by_clbit else position)
        if value not in (0, 1):
            raise KPOError(
                f"outcomes needs a 0 or a 1 for measurement {position} (classical bit {clbit}), got {value!r}"
            )
        return int(value)

    return recorded
