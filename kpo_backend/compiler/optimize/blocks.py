"""Finds the runs of gates that act on one pair of qubits, and takes swaps out of them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from kpo_backend.compiler.decompose.single_qubit import IDENTITY, Matrix, gate_matrix, is_local_gate, product
from kpo_backend.compiler.decompose.two_qubit import Ladder, Pair, canonical_form
from kpo_backend.compiler.operations import Op, Program, is_symbolic, stretches
from kpo_backend.compiler.optimize.cx_runs import shorten_runs

_SWAPPED_ROWS = [0, 2, 1, 3]


@dataclass(eq=False)
class Block:
    """Rzz on one pair, each after a layer of single-qubit gates. `ends` counts each qubit's gaps so far."""

    qubits: tuple[int, ...]
    layers: list[Pair] = field(default_factory=list)
    angles: list[float] = field(default_factory=list)
    ends: tuple[int, ...] = ()

    def ladder(self) -> Ladder:
        return Ladder((*self.layers, (IDENTITY, IDENTITY)), tuple(self.angles))


class Gap(NamedTuple):
    """The single-qubit gates before an Rzz, or before something that ends the run."""

    matrix: Matrix
    is_before_rzz: bool


def collect_blocks(ops: list[Op]) -> tuple[list[Block | Op], dict[int, list[Gap]]]:
    """Blocks and the other operations, in an order that can be executed, and each qubit's gaps."""
    items: list[Block | Op] = []
    gaps: dict[int, list[Gap]] = {}
    pending: dict[int, Matrix] = {}
    latest: dict[int, Block | None] = {}

    def take(qubit: int, block: Block | None) -> Matrix:
        matrix = pending.pop(qubit, IDENTITY)
        gaps.setdefault(qubit, []).append(Gap(matrix, block is not None))
        latest[qubit] = block
        return matrix

    for op in ops:
        if is_local_gate(op):
            pending[op.qubits[0]] = product(gate_matrix(op), pending.get(op.qubits[0], IDENTITY))
        elif op.name == "rzz" and not is_symbolic(op.value):
            block = latest.get(op.qubits[0])
            if block is None or block is not latest.get(op.qubits[1]):
                block = Block(op.qubits)
                items.append(block)
            block.layers.append((take(block.qubits[0], block), take(block.qubits[1], block)))
            block.angles.append(op.value)
            block.ends = tuple([len(gaps[qubit]) for qubit in block.qubits])
        else:
            items += [*(Op("u", (qubit,), take(qubit, None)) for qubit in op.qubits), op]
    items += [Op("u", (qubit,), take(qubit, None)) for qubit in sorted({*pending, *gaps})]
    return items, gaps


def absorb_swaps(program: Program, width: int) -> tuple[Program, list[int]]:
    """Leave two qubits exchanged wherever that saves an Rzz or a CX, and return the wire where each one ends.

    Bodies of control flow are only relabelled, since every path must leave the qubits in the same places.
    """
    places = list(range(width))
    result = Program(phase=program.phase)
    for ops, flow in stretches(program):
        for item in collect_blocks(shorten_runs(ops, may_exchange=True))[0]:
            if isinstance(item, Op) and item.name == "swap":
                first, second = item.qubits
                places[first], places[second] = places[second], places[first]
                continue
            if isinstance(item, Op):
                result.ops.append(item.on(places))
                continue
            first, second = item.qubits
            exchanged = _shorter_when_exchanged(item)
            ladder = exchanged or item.ladder()
            result.ops += ladder.ops((places[first], places[second]))
            result.phase += ladder.phase
            if exchanged:
                places[first], places[second] = places[second], places[first]
        if flow is not None:
            result.ops.append(Op("flow", (), flow.mapped(lambda body: _relabelled(body, places))))
    return result, places


def _shorter_when_exchanged(block: Block) -> Ladder | None:
    # With a swap, a single Rzz becomes two or three.
    if len(block.angles) < 2:
        return None
    unitary = block.ladder().matrix()
    exchanged = canonical_form(unitary[_SWAPPED_ROWS])
    if len(exchanged.axes) < 3 and len(exchanged.axes) < len(canonical_form(unitary).axes):
        return exchanged.ladder(exchanged.axes)
    return None


def _relabelled(program: Program, places: list[int]) -> Program:
    ops = [
        op._replace(value=op.value.mapped(lambda body: _relabelled(body, places)))
        if op.name == "flow"
        else op.on(places)
        for op in program.ops
    ]
    return Program(ops, program.phase)
