"""Makes a program's schedule short, by trying several forms of it and keeping the fastest."""

from collections.abc import Collection
from typing import NamedTuple

from kpo_backend.compiler.operations import Op, Program, stretches
from kpo_backend.compiler.optimize.costs import Costs
from kpo_backend.compiler.optimize.cx_runs import count_cx, shorten_runs
from kpo_backend.compiler.optimize.merging import merge
from kpo_backend.compiler.optimize.ordering import shortest_order
from kpo_backend.compiler.optimize.resynthesis import resynthesize

# So that compiling stays a matter of seconds, a stretch past the first size gets one quick sweep, and
# one past the second is only merged.
THOROUGH_OPERATIONS = 3000
REWRITTEN_OPERATIONS = 40_000
_ORDERING_ROUNDS = 2
_MAX_SWEEPS = 4


class Optimized(NamedTuple):
    """A program, an upper bound on the time of all its stretches in ticks, and the sum of its gate times."""

    program: Program
    length: int
    work: int

    @property
    def cost(self) -> tuple[int, int]:
        return self.length, self.work


def optimize(program: Program, costs: Costs, zeroed: Collection[int] | None = None) -> Optimized:
    """Nothing moves across a barrier, a delay, a measurement, a reset or control flow.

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
    """Runs that cancel let their neighbours meet, so this goes on while it gains and is quick."""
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
    ops, length = shortest_order(program.ops, costs, rounds)
    return Optimized(Program(ops, program.phase), length, _work(program, costs))


def _work(program: Program, costs: Costs) -> int:
    return sum(map(costs.of, program.ops))
