"""Rewrites each run of gates on one pair of qubits: with fewer CX, without its swap, or with fewer Rx and Rz.

A *block* is such a run with only Rzz between the two qubits. Its Rzz may come in any order, and equal ones
about any axes of their plane. The choice decides how many Rx and Rz are needed on the way in, between them
and on the way out.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import permutations
from typing import NamedTuple

from kpo_backend.compiler.decompose.matrices import (
    IDENTITY,
    TO_Z,
    Canonical,
    Ladder,
    Matrix,
    Pair,
    adjoint,
    bloch_axis,
    canonical_form,
    euler_angles,
    gate_matrix,
    is_local_gate,
    product,
    x_rotation,
    z_rotation,
)
from kpo_backend.compiler.decompose.rules import cx, flip
from kpo_backend.compiler.operations import HALF_PI, Angle, Op, Program, is_multiple, is_symbolic, stretches
from kpo_backend.compiler.pulse_source import Costs

# For the parities that the two qubits are to hold, as bit masks, the control of each CX in turn.
_CONTROLS = {(1, 2): (), (1, 3): (0,), (3, 2): (1,), (2, 3): (0, 1), (3, 1): (1, 0), (2, 1): (0, 1, 0)}
_SWAPPED_ROWS = [0, 2, 1, 3]
_GAPS_AHEAD = 2
# Tells frames apart unless their axes are the same up to order and sign.
_GENERIC_ROTATION = product(x_rotation(0.7), z_rotation(0.4))


class _Run:
    """A run of CX, X, Rz and Rzz on one pair, which can be shortened without any Rx.

    It turns the pair's three parities, which an Rz on each qubit and an Rzz do at once, and then leaves a
    parity on each qubit, which takes at most three CX.
    """

    def __init__(self, qubits: tuple[int, ...]) -> None:
        self.qubits = qubits
        self._ops: list[Op] = []
        self._held = [1, 2]
        self._signs = [1, 1]
        self._turns: dict[int, Angle] = {}

    def takes(self, op: Op) -> bool:
        return op.name in ("cx", "x", "rz", "rzz") and all(qubit in self.qubits for qubit in op.qubits)

    def add(self, op: Op) -> None:
        self._ops.append(op)
        last = self.qubits.index(op.qubits[-1])
        parity, sign = self._held[last], self._signs[last]
        if len(op.qubits) == 2:
            parity, sign = parity ^ self._held[1 - last], sign * self._signs[1 - last]
        if op.name == "cx":
            self._held[last], self._signs[last] = parity, sign
        elif op.name == "x":
            self._signs[last] = -sign
        else:
            self._turns[parity] = self._turns.get(parity, 0.0) + sign * op.value

    def shortest(self, may_exchange: bool) -> list[Op]:
        first, second = self._held
        controls = _CONTROLS[first, second]
        is_exchanged = may_exchange and len(controls) > 1
        controls = _CONTROLS[second, first] if is_exchanged else controls
        if len(controls) >= count_cx(self._ops):
            return self._ops
        wires = {1: self.qubits[:1], 2: self.qubits[1:], 3: self.qubits}
        return [
            *(
                Op("rzz" if parity == 3 else "rz", wires[parity], turn)
                for parity, turn in self._turns.items()
            ),
            *(cx(self.qubits[control], self.qubits[1 - control]) for control in controls),
            *[Op("swap", self.qubits)] * is_exchanged,
            *(flip(qubit) for qubit, sign in zip(self.qubits, self._signs, strict=True) if sign < 0),
        ]


def count_cx(ops: list[Op]) -> int:
    return sum(op.name == "cx" for op in ops)


def shorten_runs(ops: list[Op], *, may_exchange: bool = False) -> list[Op]:
    """The same unitary with fewer CX. If it `may_exchange`, it leaves a "swap" for the caller to relabel."""
    result: list[Op] = []
    runs: dict[int, _Run] = {}

    def close(qubit: int) -> None:
        if (run := runs.get(qubit)) is not None:
            result.extend(run.shortest(may_exchange))
            del runs[run.qubits[0]], runs[run.qubits[1]]

    for op in ops:
        if not (op.qubits and op.qubits[0] in runs and runs[op.qubits[0]].takes(op)):
            for qubit in op.qubits:
                close(qubit)
            if op.name != "cx":
                result.append(op)
                continue
            runs.update(dict.fromkeys(op.qubits, _Run(op.qubits)))
        runs[op.qubits[0]].add(op)
    for qubit in list(runs):
        close(qubit)
    return result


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


def _collect_blocks(ops: list[Op]) -> tuple[list[Block | Op], dict[int, list[Gap]]]:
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
        for item in _collect_blocks(shorten_runs(ops, may_exchange=True))[0]:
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


class _Progress(NamedTuple):
    """A qubit after its latest Rzz: the Rz that it owes, and the time it has waited since its latest Rx."""

    time: int = 0
    work: int = 0
    owed: Matrix = IDENTITY
    waited: int = 0
    is_unseen: bool = False


class _Chooser:
    """Chooses each block's form in turn, by an estimate of when its qubits are free again."""

    def __init__(self, costs: Costs, zeroed: Collection[int] | None, gaps: dict[int, list[Gap]]) -> None:
        self._costs = costs
        self._drops_phases = zeroed is not None
        self._gaps = gaps
        self._progress = {qubit: _Progress(is_unseen=qubit in (zeroed or ())) for qubit in gaps}
        # What a rewritten block leaves after its last Rzz belongs to the qubit's next gap.
        self._carried = dict.fromkeys(gaps, IDENTITY)

    def take_carried(self, qubit: int) -> Matrix:
        matrix, self._carried[qubit] = self._carried[qubit], IDENTITY
        return matrix

    def pass_fence(self, op: Op) -> None:
        time = max((self._progress[qubit].time for qubit in op.qubits), default=0)
        for qubit in op.qubits:
            self._progress[qubit] = _Progress(time, self._progress[qubit].work)

    def choose(self, block: Block, thorough: bool) -> Ladder:
        first, second = block.qubits
        entry = block.layers[0]
        block.layers[0] = (
            product(entry[0], self.take_carried(first)),
            product(entry[1], self.take_carried(second)),
        )
        best = block.ladder()
        if len(block.angles) > 1:
            ladders = [best, *self._rewritten(block, canonical_form(best.matrix()), thorough)]
            if self._costs.native_cx:
                ladders = [ladder for ladder in ladders if _tilted_sides(ladder) <= _tilted_sides(best)]
            best = min(ladders, key=lambda ladder: self._score(block, ladder))
        self._progress[first], self._progress[second] = self._climb(block.qubits, best)
        self._carried[first], self._carried[second] = best.layers[-1]
        return best._replace(layers=(*best.layers[:-1], (IDENTITY, IDENTITY)))

    def _rewritten(self, block: Block, form: Canonical, thorough: bool) -> Iterator[Ladder]:
        if len(form.axes) > len(block.angles):
            return
        forms = {_frame_key(form): form} if thorough or not form.is_degenerate else {}
        for side, hint in self._hints(block, form, thorough) if form.is_degenerate else ():
            aligned = form.aligned(hint, side)
            forms.setdefault(_frame_key(aligned), aligned)
        for variant in forms.values():
            for order in permutations(form.axes):
                if thorough or len(order) < 3 or (order[1] - order[0]) % 3 == 1:
                    yield variant.ladder(order)

    def _hints(self, block: Block, form: Canonical, thorough: bool) -> Iterator[tuple[int, Matrix]]:
        """The axes of the neighbouring Rzz, which save an Rx, and of those beyond, which save an Rz."""
        for side, qubit in enumerate(block.qubits):
            behind = adjoint(product(form.before[side], self._progress[qubit].owed))
            yield side, behind
            if not thorough:
                return
            yield side, product(TO_Z[1], behind)
            ahead = form.after[side]
            for gap in self._ahead(block, side):
                ahead = product(gap.matrix, ahead)
                yield side, ahead

    def _ahead(self, block: Block, side: int) -> list[Gap]:
        return self._gaps[block.qubits[side]][block.ends[side] : block.ends[side] + _GAPS_AHEAD]

    def _score(self, block: Block, ladder: Ladder) -> tuple[int, int]:
        """How late the two qubits are a little after the block, and then how many Rzz it has."""
        total = 0
        for side, progress in enumerate(self._climb(block.qubits, ladder)):
            qubit, carried = block.qubits[side], ladder.layers[-1][side]
            for gap in self._ahead(block, side):
                progress, carried = self._cross(qubit, progress, product(gap.matrix, carried)), IDENTITY
                if not gap.is_before_rzz:
                    if not self._drops_phases:
                        progress = self._cross(qubit, progress, TO_Z[1])
                    break
            total += 4 * progress.time + progress.work
        return total, len(ladder.angles)

    def _climb(self, qubits: tuple[int, ...], ladder: Ladder) -> tuple[_Progress, _Progress]:
        """Both qubits' progress after the last Rzz of `ladder`."""
        first, second = (self._progress[qubit] for qubit in qubits)
        length = self._costs.gate("rzz", qubits)
        for layer in ladder.layers[:-1]:
            first, second = self._cross(qubits[0], first, layer[0]), self._cross(qubits[1], second, layer[1])
            start = max(first.time, second.time)
            first, second = (
                _Progress(start + length, work + length, owed, waited + start - time, is_unseen)
                for time, work, owed, waited, is_unseen in (first, second)
            )
        return first, second

    def _cross(self, qubit: int, progress: _Progress, matrix: Matrix) -> _Progress:
        time, work, owed, waited, is_unseen = progress
        before, tilt, after, _ = euler_angles(product(matrix, owed))
        if tilt == 0 or tilt == math.pi:
            return _Progress(time, work, z_rotation(after), waited, is_unseen)
        rz_time, length = self._costs.gate("rz", (qubit,)), self._costs.gate("rx", (qubit,))
        if not self._costs.is_one_pulse(tilt, qubit):
            before, after, length = before + HALF_PI, after + HALF_PI, 2 * length + rz_time
        if not (is_unseen or is_multiple(before, math.pi)):
            work += rz_time
            time += rz_time if waited < rz_time else 0
        return _Progress(time + length, work + length, z_rotation(after))


def _tilted_sides(ladder: Ladder) -> set[int]:
    """Which of its two qubits need an Rx."""
    return {
        side
        for layer in ladder.layers
        for side, matrix in enumerate(layer)
        if euler_angles(matrix).tilt not in (0, math.pi)
    }


def _frame_key(form: Canonical) -> tuple[float, ...]:
    axis = bloch_axis(adjoint(product(form.before[0], _GENERIC_ROTATION)))
    return tuple(sorted(round(abs(component), 8) for component in axis))


def resynthesize(
    ops: list[Op], costs: Costs, zeroed: Collection[int] | None, *, thorough: bool
) -> Program | None:
    """The same unitary with its blocks rewritten, or None if it has no block of several Rzz.

    `zeroed` is as for `merge`, which must follow, because single-qubit gates are left as matrices.
    """
    items, gaps = _collect_blocks(ops)
    if not any(isinstance(item, Block) and len(item.angles) > 1 for item in items):
        return None
    chooser = _Chooser(costs, zeroed, gaps)
    result = Program()
    for item in items:
        if isinstance(item, Block):
            ladder = chooser.choose(item, thorough)
            result.ops += ladder.ops(item.qubits)
            result.phase += ladder.phase
        elif item.name == "u":
            result.ops.append(item._replace(value=product(item.value, chooser.take_carried(item.qubits[0]))))
        else:
            chooser.pass_fence(item)
            result.ops.append(item)
    return result
