"""Branches and loops between segments. Every oscillator waits for a segment to end before one is taken."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.pulses.schedule.conditions import Condition
from kpo_backend.pulses.schedule.instructions import Segment

DEFAULT_MAX_ITERATIONS = 1000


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
    """One body for each iteration, since the loop variable may be an angle."""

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
