"""A form of a circuit in which all the rotations that commutation lets meet are merged.

Between two Rx, a qubit sees only Rz and Rzz, which commute, and X, which only changes their signs. So each
qubit's history is a chain of *spans*: an Rx, and then one Rz and at most one Rzz with each other span.
A chain ends at a *fence*: a barrier, a delay, a measurement, or anything else that nothing may cross.
A native CX is a fence for its target alone, since Rz and Rzz commute with its control.
"""

import math
from dataclasses import dataclass, field
from itertools import count

from kpo_backend.compiler.decompose.single_qubit import (
    IDENTITY,
    PAULI_X,
    Matrix,
    euler_angles,
    gate_matrix,
    is_local_gate,
    product,
    x_rotation,
    z_rotation,
)
from kpo_backend.compiler.operations import (
    ANGLE_TOLERANCE,
    HALF_PI,
    Angle,
    Op,
    is_symbolic,
)
from kpo_backend.compiler.optimize.costs import Costs


@dataclass(eq=False, slots=True)
class Link:
    """The Rzz between two spans."""

    position: int
    angle: Angle = 0.0


@dataclass(eq=False, slots=True)
class Span:
    """Rx(`tilt`), unless it is the first of its chain, and then Rz(`turn`) and the `links` in any order.

    It `is_unseen` if its qubit is in a basis state or is measured next, so that its phase has no effect.
    In a basis state, `z` is the qubit's ⟨Z⟩, or 0 if that differs from shot to shot. Otherwise `reading` is
    the index among the fences of the measurement that follows, and the sign that the X between them give.
    It `is_control` if it holds the control of a CX.
    """

    qubit: int
    position: int
    tilt: Angle = None
    turn: Angle = 0.0
    links: dict["Span", Link] = field(default_factory=dict)
    is_unseen: bool = False
    z: int | None = None
    reading: tuple[int, int] | None = None
    is_control: bool = False


@dataclass(eq=False, slots=True)
class Chain:
    """One qubit's spans, then an X if `sign` is −1, and then the fence with this name and index."""

    spans: list[Span]
    sign: int = 1
    fence: str | None = None
    fence_index: int = 0


class Merger:
    """Takes operations in order of time. A `position` is a place in an order that can be executed."""

    def __init__(self, costs: Costs) -> None:
        self.chains: dict[int, list[Chain]] = {}
        self.fences: list[tuple[int, Op]] = []
        self.phase = 0.0
        self._costs = costs
        self._positions = count()
        self._pending: dict[int, Matrix] = {}

    def add(self, op: Op) -> None:
        if is_local_gate(op):
            earlier = self._pending.get(op.qubits[0], IDENTITY)
            matrix = gate_matrix(op)
            self._pending[op.qubits[0]] = matrix if earlier is IDENTITY else product(matrix, earlier)
        elif op.name == "rzz":
            self._add_rzz(op)
        elif op.name == "rz":
            span, sign = self._settle(op.qubits[0])
            span.turn += sign * op.value
        elif op.name == "rx":
            self._settle(op.qubits[0])
            self._open_span(op.qubits[0], op.value, 0.0)
        elif op.name == "cx":
            span, sign = self._settle(op.qubits[0])
            span.is_control = True
            self._add_fence(op, op.qubits[1:])
            # An X that passes the control comes out on the target too.
            self._pending[op.qubits[1]] = PAULI_X if sign < 0 else IDENTITY
        else:
            self._add_fence(op, op.qubits)

    def finish(self) -> None:
        for qubit in list(self._pending):
            self._close_chain(qubit, None)

    def _add_fence(self, op: Op, qubits: tuple[int, ...]) -> None:
        for qubit in qubits:
            self._close_chain(qubit, op.name)
        self.fences.append((next(self._positions), op))
        for qubit in qubits:
            self.chains[qubit][-1].fence_index = len(self.fences) - 1
            self.chains[qubit].append(Chain([Span(qubit, next(self._positions))]))

    def _spans(self, qubit: int) -> list[Span]:
        if qubit not in self.chains:
            self.chains[qubit] = [Chain([Span(qubit, next(self._positions))])]
        return self.chains[qubit][-1].spans

    def _open_span(self, qubit: int, tilt: Angle, turn: float) -> None:
        self._spans(qubit).append(Span(qubit, next(self._positions), tilt, turn))

    def _close_chain(self, qubit: int, fence: str | None) -> None:
        sign = self._settle(qubit)[1]
        if sign < 0:
            self.fences.append((next(self._positions), Op("x", (qubit,))))
        self._pending.pop(qubit, None)
        self.chains[qubit][-1].sign, self.chains[qubit][-1].fence = sign, fence

    def _add_rzz(self, op: Op) -> None:
        (first, first_sign), (second, second_sign) = map(self._settle, op.qubits)
        link = first.links.get(second)
        if link is None:
            link = first.links[second] = second.links[first] = Link(next(self._positions))
        link.angle += first_sign * second_sign * op.value
        if is_symbolic(link.angle):
            return
        if abs(link.angle) > HALF_PI + ANGLE_TOLERANCE:
            self.shift_link(first, second, round(link.angle / math.pi))
        if abs(link.angle) <= ANGLE_TOLERANCE:
            del first.links[second], second.links[first]

    def shift_link(self, first: Span, second: Span, half_turns: int) -> None:
        """Move Rzz(π) = i·Rz(π)⊗Rz(π) out of a link, `half_turns` times."""
        first.links[second].angle -= half_turns * math.pi
        first.turn += half_turns * math.pi
        second.turn += half_turns * math.pi
        self.phase += half_turns * HALF_PI

    def _settle(self, qubit: int) -> tuple[Span, int]:
        """Put the pending gates into spans, but for an X. Return the last span, and −1 if an X is left."""
        spans = self._spans(qubit)
        matrix = self._pending.pop(qubit, IDENTITY)
        # A span whose links have cancelled no longer keeps the gates on its two sides apart.
        while _is_bare(spans[-1]):
            span = spans.pop()
            matrix = product(matrix, product(z_rotation(span.turn), x_rotation(span.tilt)))
        if matrix is IDENTITY or matrix is PAULI_X:
            self._pending[qubit] = matrix
            return spans[-1], 1 if matrix is IDENTITY else -1
        before, tilt, after, phase = euler_angles(matrix)
        self.phase += phase
        if tilt == math.pi:
            spans[-1].turn -= after
            self.phase -= HALF_PI
            self._pending[qubit] = PAULI_X
            return spans[-1], -1
        self._pending[qubit] = IDENTITY
        if tilt == 0:
            spans[-1].turn += after
        elif self._costs.is_one_pulse(tilt, qubit):
            spans[-1].turn += before
            self._open_span(qubit, tilt, after)
        else:
            spans[-1].turn += before + HALF_PI
            self._open_span(qubit, HALF_PI, tilt - math.pi)
            self._open_span(qubit, HALF_PI, after + HALF_PI)
        return spans[-1], 1


def _is_bare(span: Span) -> bool:
    return not (span.links or span.is_control or is_symbolic(span.tilt) or is_symbolic(span.turn))
