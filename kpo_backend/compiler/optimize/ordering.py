"""Orders commuting Rz and Rzz so that the schedule is short, which puts each Rz where its qubit would wait.

This is project scheduling with one resource per qubit. Tasks are placed one by one in the earliest gap,
the most urgent first, and the result is improved by passes in alternating directions of time.
"""

from collections import defaultdict
from typing import NamedTuple

from kpo_backend.compiler.operations import Op
from kpo_backend.compiler.optimize.costs import Costs

_DIAGONAL = ("rz", "rzz")


class _Tasks(NamedTuple):
    """On each wire, the operations fall into groups that commute inside. Groups are numbered from 1.

    For each task, `groups` lists its own, and `earlier` and `later` their neighbours, or 0 for none.
    """

    lengths: list[int]
    groups: list[list[int]]
    earlier: list[list[int]]
    later: list[list[int]]
    group_count: int


def _tasks(ops: list[Op], costs: Costs) -> _Tasks:
    current: defaultdict[int, int] = defaultdict(int)
    previous, following, commutes = [0], [0], [False]
    groups = []
    for op in ops:
        own = []
        for wire in op.wires:
            is_diagonal = op.name in _DIAGONAL or (op.name == "cx" and wire == op.qubits[0])
            group = current[wire]
            if not (is_diagonal and commutes[group]):
                previous.append(group)
                following.append(0)
                commutes.append(is_diagonal)
                following[group] = current[wire] = len(previous) - 1
            own.append(current[wire])
        groups.append(own)
    earlier, later = ([[table[group] for group in own] for own in groups] for table in (previous, following))
    return _Tasks([costs.of(op) for op in ops], groups, earlier, later, len(previous))


def _time_left(tasks: _Tasks) -> list[int]:
    """For each task, a lower bound on the time from its end to the end of the schedule."""
    longest, work = [0] * tasks.group_count, [0] * tasks.group_count
    left = [0] * len(tasks.lengths)
    for index in reversed(range(len(left))):
        tails = [longest[group] for group in tasks.later[index]]
        left[index] = max(tails)
        for group, tail in zip(tasks.groups[index], tails, strict=True):
            work[group] += tasks.lengths[index]
            longest[group] = max(longest[group], tail + work[group], left[index] + tasks.lengths[index])
    return left


def _place(tasks: _Tasks, order: list[int], awaited: list[list[int]]) -> list[int]:
    """The end of each task, when each in turn takes the first gap after the groups that it awaits."""
    done = [0] * tasks.group_count
    busy: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    ends = [0] * len(order)
    for index in order:
        length, groups = tasks.lengths[index], tasks.groups[index]
        start = max([done[group] for group in awaited[index]])
        for taken_from, taken_to in sorted([interval for group in groups for interval in busy[group]]):
            if taken_from >= start + length:
                break
            start = max(start, taken_to)
        end = ends[index] = start + length
        for group in groups:
            busy[group].append((start, end))
            done[group] = max(done[group], end)
    return ends


def shortest_order(ops: list[Op], costs: Costs, rounds: int) -> tuple[list[Op], int]:
    """`ops` in a better order, after up to `rounds` passes back and forth, and the time they take."""
    tasks = _tasks(ops, costs)
    indices = range(len(ops))
    left = _time_left(tasks)
    # Stable sorts keep tasks that take no time in the order in which they were written.
    ends = _place(tasks, sorted(indices, key=lambda index: -left[index]), tasks.earlier)
    for _ in range(rounds):
        backward = _place(tasks, sorted(indices, key=ends.__getitem__)[::-1], tasks.later)
        if max(backward, default=0) >= max(ends, default=0):
            break
        ends = _place(tasks, sorted(indices, key=lambda index: -backward[index]), tasks.earlier)
    return [ops[index] for index in sorted(indices, key=ends.__getitem__)], max(ends, default=0)
