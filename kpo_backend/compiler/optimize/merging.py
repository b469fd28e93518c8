"""Merges the rotations that commutation lets meet, drops unmeasurable phases, and cancels Rz(π) in pairs.

Between two Rx, a qubit sees only Rz and Rzz, which commute, and X, which only changes their signs. So each
qubit's history is a chain of *spans*: an Rx, and then one Rz and at most one Rzz with each other span.
A chain ends at a *fence*: a barrier, a delay, a measurement, or anything else that nothing may cross.
A native CX is a fence for its target alone, since Rz and Rzz commute with its control.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import count

from kpo_backend.compiler.decompose.matrices import (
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
    Program,
    is_multiple,
    is_symbolic,
)
from kpo_backend.compiler.pulse_source import Costs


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
    """Builds the chains from operations in order of time. Sorting by `position` gives a playable order."""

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


def merge(ops: list[Op], costs: Costs, zeroed: Collection[int] | None, *, drop_rzz: bool = False) -> Program:
    """The same unitary with the fewest pulses that merging gives.

    If `zeroed` is given, those qubits start in |0⟩, and phases that no measurement can see are dropped:
    those of Rz, and with `drop_rzz` those of Rzz too. The state before the measurements can still be told,
    since what is dropped goes into the global phase, or into the value of the measurement that follows.
    """
    merger = Merger(costs)
    for op in ops:
        merger.add(op)
    merger.finish()
    if zeroed is not None:
        for qubit, chains in merger.chains.items():
            _mark_unseen(chains, qubit in zeroed)
    chains = [chain for own in merger.chains.values() for chain in own]
    unseen = [span for chain in chains for span in chain.spans if span.is_unseen]
    dropped = sum(is_symbolic(span.turn) or not is_multiple(span.turn, math.tau) for span in unseen)
    dropped += sum(map(_drop_links, unseen)) if drop_rzz else 0
    _cancel_half_turns(chains, merger)
    _widen_links(chains, merger, costs)
    return replace(_written_out(chains, merger), dropped=dropped)


def _mark_unseen(chains: list[Chain], starts_zeroed: bool) -> None:
    """Set `is_unseen`, `z` and `reading` in the spans of one qubit."""
    collapsing, passive = ("measure", "reset"), ("barrier", "delay")
    z = 1 if starts_zeroed else None
    for chain in chains:
        chain.spans[0].z, chain.spans[0].is_unseen = z, z is not None
        z = chain.spans[-1].z if chain.fence in passive else {"measure": 0, "reset": 1}.get(chain.fence or "")
        z = z and z * (chain.sign if chain.fence in passive else 1)
    is_read_next, reading = False, None
    for chain in reversed(chains):
        if chain.fence not in passive:
            is_read_next = chain.fence in collapsing
            reading = (chain.fence_index, 1) if chain.fence == "measure" else None
        reading = reading and (reading[0], reading[1] * chain.sign)
        last = chain.spans[-1]
        last.is_unseen |= is_read_next
        last.reading = reading if last.z is None else None
        if len(chain.spans) > 1:
            is_read_next, reading = False, None


def _drop_links(span: Span) -> int:
    """Drop and count the Rzz with other unseen spans, but for those that entangle one that is read."""
    before = len(span.links)
    for other, link in list(span.links.items()):
        if other.is_unseen and (span.z or not (span.reading or other.reading)):
            del span.links[other], other.links[span]
            other.turn += (span.z or 0) * link.angle
    return before - len(span.links)


def _takes_any_turn(span: Span) -> bool:
    """Whether adding π to its turn costs nothing."""
    return span.is_unseen or is_symbolic(span.turn) or not is_multiple(span.turn, math.pi)


def _is_half_turn(span: Span) -> bool:
    return not _takes_any_turn(span) and not is_multiple(span.turn, math.tau)


def _cancel_half_turns(chains: list[Chain], merger: Merger) -> None:
    """Move each Rz(π) until it cancels. It passes an Rx, or to another qubit an Rzz(±π/2), by negating it."""
    chain_of = {span: chain for chain in chains for span in chain.spans}
    sinks = {chain: next(filter(_takes_any_turn, chain.spans), None) for chain in chains}
    # Grow trees over the Rzz(±π/2), first from the chains that can take a half turn for free.
    reached = [chain for chain in chains if sinks[chain]]
    seen = set(reached)
    unreached = (chain for chain in chains if chain not in seen)
    exits: dict[Chain, tuple[Span, Span]] = {}
    for index in range(len(chains) if len(reached) < len(chains) else 0):
        if index == len(reached):
            reached.append(next(unreached))
            seen.add(reached[-1])
        for span in reached[index].spans:
            for other, link in span.links.items():
                if (
                    chain_of[other] not in seen
                    and not is_symbolic(link.angle)
                    and is_multiple(link.angle, HALF_PI)
                ):
                    seen.add(chain_of[other])
                    reached.append(chain_of[other])
                    exits[chain_of[other]] = other, span
    for chain in reversed(reached):
        if chain in exits and sum(map(_is_half_turn, chain.spans)) % 2:
            own, other = exits[chain]
            merger.shift_link(own, other, 1 if own.links[other].angle > 0 else -1)
        _gather_half_turns(chain.spans, sinks[chain] or chain.spans[-1])


def _widen_links(chains: list[Chain], merger: Merger, costs: Costs) -> None:
    """Replace an Rz(π) on both qubits of an Rzz by a second pulse of that Rzz, where that is quicker."""
    left = {span: chain for chain in chains if _is_half_turn(chain.spans[-1]) for span in chain.spans}
    for span, chain in left.items():
        for other, link in span.links.items():
            if other not in left or is_symbolic(link.angle):
                continue
            are_both_left = _is_half_turn(chain.spans[-1]) and _is_half_turn(left[other].spans[-1])
            if are_both_left and costs.gate("rzz", (span.qubit, other.qubit)) < costs.gate(
                "rz", (span.qubit,)
            ):
                _gather_half_turns(chain.spans, span)
                _gather_half_turns(left[other].spans, other)
                merger.shift_link(span, other, 1 if link.angle > 0 else -1)


def _gather_half_turns(spans: list[Span], sink: Span) -> None:
    middle = spans.index(sink)
    moves = [(index, index + 1) for index in range(middle)]
    moves += [(index, index - 1) for index in range(len(spans) - 1, middle, -1)]
    for source, destination in moves:
        if _is_half_turn(spans[source]):
            spans[source].turn -= math.pi
            spans[destination].turn += math.pi
            spans[max(source, destination)].tilt *= -1


def _written_out(chains: list[Chain], merger: Merger) -> Program:
    placed = list(merger.fences)
    phase = merger.phase
    for span in (span for chain in chains for span in chain.spans):
        qubits = (span.qubit,)
        if span.tilt is not None:
            placed.append((span.position, Op("rx", qubits, span.tilt)))
        turns = 0 if is_symbolic(span.turn) else round(span.turn / math.tau)
        phase += turns * math.pi
        angle = span.turn - turns * math.tau
        if not span.is_unseen:
            if is_symbolic(angle) or not is_multiple(angle, math.tau):
                placed.append((span.position, Op("rz", qubits, angle)))
        elif not is_symbolic(angle):
            phase -= (span.z or 0) * angle / 2
            if span.reading:
                index, sign = span.reading
                position, measure = placed[index]
                placed[index] = position, measure._replace(value=(measure.value or 0.0) + sign * angle)
        for other, link in span.links.items():
            if span.qubit < other.qubit:
                placed.append((link.position, Op("rzz", (span.qubit, other.qubit), link.angle)))
    placed.sort(key=lambda entry: entry[0])
    return Program([op for _, op in placed], phase)
