"""A body in written order, as tables and figures show it: each segment under the blocks that enclose it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from kpo_backend.pulses.schedule.conditions import Registers
from kpo_backend.pulses.schedule.control_flow import Body, Branch, ForLoop, LoopExit, Node
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Play, Segment


@dataclass(frozen=True, eq=False)
class Block:
    """One arm of a branch, or one pass of a loop. Two blocks with the same heading are still two."""

    heading: str


@dataclass(frozen=True)
class Stretch:
    """`blocks` encloses `segment`, outermost first."""

    segment: Segment
    blocks: tuple[Block, ...]


def outline(body: Body, registers: Registers, blocks: tuple[Block, ...] = ()) -> Iterator[Stretch]:
    """Every segment once. A block with nothing in it, and a loop's exit, get an empty one."""
    if not body:
        yield Stretch(Segment((), 0.0), blocks)
    for node in body:
        if isinstance(node, Segment):
            yield Stretch(node, blocks)
        else:
            for heading, inner in _arms(node, registers):
                yield from outline(inner, registers, (*blocks, Block(heading)))


def _arms(node: Node, registers: Registers) -> Iterator[tuple[str, Body]]:
    assert not isinstance(node, Segment)
    if isinstance(node, Branch):
        yield f"if {node.condition.text(registers)}", node.then
        rest = node.otherwise
        # A switch is a chain of branches, which reads better flat.
        while len(rest) == 1 and isinstance(rest[0], Branch):
            yield f"else if {rest[0].condition.text(registers)}", rest[0].then
            rest = rest[0].otherwise
        if rest:
            yield "else", rest
    elif isinstance(node, ForLoop):
        for index, inner in enumerate(node.bodies, 1):
            yield f"for, pass {index} of {len(node.bodies)}", inner
    elif isinstance(node, LoopExit):
        yield node.kind, ()
    else:
        yield f"while {node.condition.text(registers)}", node.body


def given_name(name: str) -> str:
    """A circuit's name, or nothing if Qiskit made it up, as "circuit-41" or with a process's number too."""
    return "" if re.fullmatch(r"circuit(-\d+)+", name) else name


def instruction_name(item: Instruction) -> str:
    """Qiskit's name for it. A pulse that is no gate is "pulse"."""
    if isinstance(item, Play):
        return item.pulse.gate or "pulse"
    return "x" if isinstance(item, Flip) else type(item).__name__.lower()
