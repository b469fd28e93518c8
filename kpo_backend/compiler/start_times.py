"""When each operation of a stretch starts. Every rule keeps each wire's order and the total time."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from heapq import heappop, heappush

from kpo_backend.compiler.operations import Op
from kpo_backend.pulses.schedule.exposure import Span

_READOUTS = ("measure", "reset")
# As a share of the stretch's length, or of the largest rate.
_ROUNDING = 1e-12


def early_starts(ops: list[Op], lengths: Sequence[float]) -> tuple[list[float], float]:
    """When each operation starts if it does so as soon as its wires are free, and when all have ended."""
    starts = _forwards(_awaited(ops), lengths, [0.0] * len(ops))
    return starts, max(map(sum, zip(starts, lengths, strict=True)))


def late_starts(
    ops: list[Op], lengths: Sequence[float], exposed: Mapping[Span, float]
) -> tuple[list[float], float]:
    """The same if each starts as late as it can, given the least sum of rate times length over `exposed`.

    Closing readouts line up at their starts.
    """
    awaited, lengths = _awaited(ops), _with_even_readouts(ops, lengths)
    left = list(lengths)
    for index in reversed(range(len(ops))):
        for other in awaited[index]:
            if left[index] + lengths[other] > left[other]:
                left[other] = left[index] + lengths[other]
    total = max(left)
    starts = [total - time for time in left]
    # What it gains to start each operation one unit earlier.
    gains: defaultdict[int, float] = defaultdict(float)
    for (_, first, last), rate in exposed.items():
        gains[first] -= rate * (first >= 0)
        gains[last] += rate * (last < len(ops))
    if max(gains.values(), default=0) > 0:
        starts = _Hastening(awaited, lengths, starts, gains, _ROUNDING * total).best_starts()
    return starts, total


def _awaited(ops: list[Op]) -> list[list[int]]:
    """For each operation, the last ones before it on its wires."""
    last: dict[int, int] = {}
    awaited: list[list[int]] = []
    for index, op in enumerate(ops):
        awaited.append([])
        for wire in op.wires:
            if wire in last:
                awaited[-1].append(last[wire])
            last[wire] = index
    return awaited


def _forwards(awaited: list[list[int]], lengths: Sequence[float], starts: list[float]) -> list[float]:
    """`starts`, with each put off until what it awaits has ended."""
    for index, others in enumerate(awaited):
        for other in others:
            if starts[other] + lengths[other] > starts[index]:
                starts[index] = starts[other] + lengths[other]
    return starts


class _Hastening:
    """Moves operations earlier for as long as the sum of their `gains` is positive.

    That is a linear program, whose dual is a flow of least cost. Each gain flows back along the shortest
    path, measured in slack, to an operation that loses as much or to one that cannot start earlier. A
    general solver would triple the time of compiling.
    """

    def __init__(
        self,
        awaited: list[list[int]],
        lengths: Sequence[float],
        starts: list[float],
        gains: dict[int, float],
        rounding: float,
    ) -> None:
        self._awaited, self._lengths, self._starts, self._gains = awaited, lengths, starts, gains
        self._earliest = _forwards(awaited, lengths, [0.0] * len(starts))
        self._rounding, self._no_gain = rounding, _ROUNDING * max(gains.values())
        # For each operation, the flow that it takes from each later one. Those two must stay together.
        self._flows: dict[int, dict[int, float]] = {}

    def best_starts(self) -> list[float]:
        gains, flows = self._gains, self._flows
        for source in sorted(gains):
            while gains[source] > self._no_gain:
                path, end = self._move(source)
                limits = [flows[earlier][later] for earlier, later in path if earlier < later]
                amount = min(gains[source], *limits, -gains[end] if self._loses(end) else gains[source])
                gains[source] -= amount
                gains[end] += amount * self._loses(end)
                for origin, target in path:
                    taken = flows.setdefault(min(origin, target), {})
                    taken[max(origin, target)] = taken.get(max(origin, target), 0) + amount * (
                        1 if origin > target else -1
                    )
        # Rounding must not reorder operations that take no time.
        return _forwards(self._awaited, self._lengths, [max(start, 0.0) for start in self._starts])

    def _loses(self, index: int) -> bool:
        return self._gains.get(index, 0) < -self._no_gain

    def _move(self, source: int) -> tuple[list[tuple[int, int]], int]:
        """Move `source` and all that it drags along, until one loses or is stuck. Returns the path to it."""
        starts, lengths, rounding = self._starts, self._lengths, self._rounding
        heap, reached = [(0.0, source, source)], dict[int, tuple[float, int]]()
        limit, end = math.inf, source
        while heap and heap[0][0] < limit - rounding:
            distance, index, origin = heappop(heap)
            if index in reached:
                continue
            reached[index] = distance, origin
            room = 0.0 if self._loses(index) else starts[index] - self._earliest[index]
            if distance + room < limit:
                limit, end = distance + room, index
            for other in self._awaited[index]:
                slack = starts[index] - starts[other] - lengths[other]
                if distance + slack < limit and other not in reached:
                    heappush(heap, (distance + slack if slack > rounding else distance, other, index))
            for other, flow in self._flows.get(index, {}).items():
                if flow > self._no_gain and other not in reached:
                    heappush(heap, (distance, other, index))
        for index, (distance, _) in reached.items():
            starts[index] -= limit - distance if limit - distance > rounding else 0
        path, index = [], end
        while index != source:
            path.append((reached[index][1], index))
            index = path[-1][0]
        return path, end


def _quick_closing_readouts(ops: list[Op], lengths: Sequence[float]) -> dict[int, float]:
    """The index of each closing readout that is not the longest of its kind, and that longest length.

    One is closing if no pulse or delay follows it on its oscillator before the next barrier.
    """
    readouts = [index for index, op in enumerate(ops) if op.name in _READOUTS]
    longest: defaultdict[str, float] = defaultdict(float)
    for index in readouts:
        longest[ops[index].name] = max(longest[ops[index].name], lengths[index])
    quick = {index for index in readouts if lengths[index] < longest[ops[index].name]}
    closing: dict[int, float] = {}
    busy: set[int] = set()
    for index in reversed(range(min(quick, default=len(ops)), len(ops))):
        op = ops[index]
        if op.name == "barrier":
            busy.difference_update(op.qubits)
        elif op.name not in (*_READOUTS, "x"):
            busy.update(op.qubits)
        elif index in quick and op.qubits[0] not in busy:
            closing[index] = longest[op.name]
    return closing


def _with_even_readouts(ops: list[Op], lengths: Sequence[float]) -> Sequence[float]:
    """Give each closing measurement or reset the room of the longest, as far as that delays nothing.

    Lined up at their ends, a quick readout would keep its qubit waiting, and dephasing, before its last
    pulses.
    """
    closing = _quick_closing_readouts(ops, lengths)
    if not closing:
        return lengths
    earliest, total = early_starts(ops, lengths)
    deadlines: defaultdict[int, float] = defaultdict(lambda: total)
    evened = list(lengths)
    for index, op in reversed(list(enumerate(ops))):
        end = min([deadlines[wire] for wire in op.wires])
        if index in closing:
            evened[index] = max(min(closing[index], end - earliest[index]), lengths[index])
        deadlines.update(dict.fromkeys(op.wires, end - evened[index]))
    return evened
