"""Makes a program's schedule short: tries several forms of it, orders each well, and keeps the fastest."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from kpo_backend.compiler.operations import Op, Program, stretches
from kpo_backend.compiler.optimize.merging import merge
from kpo_backend.compiler.optimize.pairs import count_cx, resynthesize, shorten_runs
from kpo_backend.compiler.pulse_source import Costs

# So that compiling stays a matter of seconds, a stretch past the first size gets one quick sweep, and
# one past the second is only merged.
THOROUGH_OPERATIONS = 3000
REWRITTEN_OPERATIONS = 40_000
_ORDERING_ROUNDS = 2
_MAX_SWEEPS = 4
_DIAGONAL = ("rz", "rzz")


class Optimized(NamedTuple):
    """A program, an upper bound on the time of all its stretches in ticks, and the sum of its gate times."""

    program: Program
    length: int
    work: int

    @property
    def cost(self) -> tuple[int, int]:
        return self.length, self.work


def optimize(program: Program, costs: Costs, zeroed: Collection[int] | None = None) -> Optimized:
    """The fastest form of `program` that is found.

    Nothing moves across a barrier, a delay, a measurement, a reset or control flow.
    The unitary and its phase are kept, unless `zeroed` names the qubits that start in |0⟩. Then the
    phases on those, and before measurements, are dropped.
    """
    result = Program(phase=program.phase)
    parts: list[Optimized] = []

    def optimized_body(body: Program) -> Program:
        parts.append(optimize(body, costs, zeroed))
        return parts[-1].program

    for ops, flow in stretches(program):
        parts.append(_optimize_stretch(ops, costs, zeroed))
        result.ops += parts[-1].program.ops
        result.phase += parts[-1].program.phase
        zeroed = None if zeroed is None else ()
        if flow is not None:
            result.ops.append(Op("flow", (), flow.mapped(optimized_body)))
    return Optimized(result, sum(part.length for part in parts), sum(part.work for part in parts))


def _optimize_stretch(ops: list[Op], costs: Costs, zeroed: Collection[int] | None) -> Optimized:
    merged = merge(ops, costs, zeroed)
    if costs.native_cx:
        merged = _with_fewer_cx(merged, costs, zeroed)
    if len(merged.ops) <= THOROUGH_OPERATIONS:
        return _best_of_sweeps(merged, costs, zeroed)
    if len(merged.ops) > REWRITTEN_OPERATIONS:
        work = _work(merged, costs)
        return Optimized(merged, work, work)
    rewritten = _rewritten(merged, costs, zeroed, thorough=False) or merged
    return _timed(min(merged, rewritten, key=lambda program: _work(program, costs)), costs, rounds=0)


def _with_fewer_cx(program: Program, costs: Costs, zeroed: Collection[int] | None) -> Program:
    """`program` with its runs of CX shortened, repeatedly: one that cancels lets its neighbours meet."""
    for _ in range(1 + REWRITTEN_OPERATIONS // (1 + len(program.ops))):
        shorter = shorten_runs(program.ops)
        if count_cx(shorter) == count_cx(program.ops):
            break
        merged = merge(shorter, costs, zeroed)
        program = Program(merged.ops, program.phase + merged.phase)
    return program


def _best_of_sweeps(program: Program, costs: Costs, zeroed: Collection[int] | None) -> Optimized:
    best = _timed(program, costs, _ORDERING_ROUNDS)
    for _ in range(_MAX_SWEEPS):
        rewritten = _rewritten(program, costs, zeroed, thorough=True)
        if rewritten is None:
            break
        candidate = _timed(rewritten, costs, _ORDERING_ROUNDS)
        if candidate.cost >= best.cost:
            break
        program, best = rewritten, candidate
    return best


def _rewritten(
    program: Program, costs: Costs, zeroed: Collection[int] | None, *, thorough: bool
) -> Program | None:
    blocks = resynthesize(program.ops, costs, zeroed, thorough=thorough)
    if blocks is None:
        return None
    merged = merge(blocks.ops, costs, zeroed)
    return Program(merged.ops, program.phase + blocks.phase + merged.phase)


def _timed(program: Program, costs: Costs, rounds: int) -> Optimized:
    ops, length = _shortest_order(program.ops, costs, rounds)
    return Optimized(Program(ops, program.phase), length, _work(program, costs))


def _work(program: Program, costs: Costs) -> int:
    return sum(map(costs.of, program.ops))


class _Tasks(NamedTuple):
    """Operations as tasks to be ordered. On each wire they fall into groups whose members commute.

    Groups are numbered from 1. For each task, `groups` lists its own, and `earlier` and `later` their
    neighbours, or 0 for none.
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


def _shortest_order(ops: list[Op], costs: Costs, rounds: int) -> tuple[list[Op], int]:
    """`ops` in a better order, after up to `rounds` passes back and forth, and the time they take.

    Commuting Rz and Rzz may change places, which puts each Rz where its qubit would wait. This is project
    scheduling with one resource per qubit. Tasks are placed one by one in the earliest gap, the most urgent
    first, and the result is improved by passes in alternating directions of time.
    """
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
