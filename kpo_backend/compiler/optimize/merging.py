"""Merges rotations, drops the phases that no measurement can see, and cancels Rz(π) in pairs."""

import math
from collections.abc import Collection

from kpo_backend.compiler.operations import HALF_PI, Op, Program, is_multiple, is_symbolic
from kpo_backend.compiler.optimize.costs import Costs
from kpo_backend.compiler.optimize.spans import Chain, Merger, Span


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
    if drop_rzz:
        for span in (span for chain in chains for span in chain.spans if span.is_unseen):
            _drop_links(span)
    _cancel_half_turns(chains, merger)
    _widen_links(chains, merger, costs)
    return _written_out(chains, merger)


def _mark_unseen(chains: list[Chain], starts_zeroed: bool) -> None:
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


def _drop_links(span: Span) -> None:
    """Drop the Rzz with other unseen spans, but for those that entangle a qubit before its measurement."""
    for other, link in list(span.links.items()):
        if other.is_unseen and (span.z or not (span.reading or other.reading)):
            del span.links[other], other.links[span]
            other.turn += (span.z or 0) * link.angle


def _takes_any_turn(span: Span) -> bool:
    """Whether adding π to its turn costs nothing."""
    return span.is_unseen or is_symbolic(span.turn) or not is_multiple(span.turn, math.pi)


def _is_half_turn(span: Span) -> bool:
    return not _takes_any_turn(span) and not is_multiple(span.turn, math.tau)


def _cancel_half_turns(chains: list[Chain], merger: Merger) -> None:
    """Rz(π) passes through an Rx by negating it, and from qubit to qubit by negating an Rzz(±π/2)."""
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
    """Rz(π) on both of its qubits is a second pulse of any Rzz, where that is the quicker."""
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
