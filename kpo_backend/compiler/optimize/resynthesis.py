"""Rewrites each two-qubit block in the form that fits best between its neighbours.

The Rzz of a block may come in any order, and equal ones about any axes of their plane. The choice decides
how many Rx and Rz are needed on the way in, between them and on the way out.
"""

import math
from collections.abc import Collection, Iterator
from itertools import permutations
from typing import NamedTuple

from kpo_backend.compiler.decompose.single_qubit import (
    IDENTITY,
    Matrix,
    adjoint,
    euler_angles,
    product,
    x_rotation,
    z_rotation,
)
from kpo_backend.compiler.decompose.two_qubit import TO_Z, Canonical, Ladder, bloch_axis, canonical_form
from kpo_backend.compiler.operations import HALF_PI, Op, Program, is_multiple
from kpo_backend.compiler.optimize.blocks import Block, Gap, collect_blocks
from kpo_backend.compiler.optimize.costs import Costs

_GAPS_AHEAD = 2
# Tells frames apart unless their axes are the same up to order and sign.
_GENERIC_ROTATION = product(x_rotation(0.7), z_rotation(0.4))


class _Progress(NamedTuple):
    """A qubit after its latest Rzz: the Rz that it owes, and the time it has waited since its latest Rx."""

    time: int = 0
    work: int = 0
    owed: Matrix = IDENTITY
    waited: int = 0
    is_unseen: bool = False


class _Chooser:
    """Sweeps through the blocks, keeping an estimate of when each qubit is free."""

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
    items, gaps = collect_blocks(ops)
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
