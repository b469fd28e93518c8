"""Makes a program's schedule short, by trying several forms of it and keeping the fastest."""

from collections.abc import Collection
from typing import NamedTuple

from kpo_backend.compiler.costs import Costs
from kpo_backend.compiler.merging import merge
from kpo_backend.compiler.operations import Op, Program, stretches
from kpo_backend.compiler.ordering import shortest_order
from kpo_backend.compiler.resynthesis import resynthesize

# Past this many operations, a program gets one quick sweep, so that compiling stays a matter of seconds.
THOROUGH_OPERATIONS = 3000
_MAX_SWEEPS = 4


class Optimized(NamedTuple):
    """A program, the time of all its stretches in ticks, and the sum of its gate times."""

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
    current = merge(ops, costs, zeroed)
    thorough = len(current.ops) <= THOROUGH_OPERATIONS
    best = _timed(current, costs, thorough)
    for sweep in range(_MAX_SWEEPS if thorough else 1):
        rewritten = resynthesize(current.ops, costs, zeroed, thorough=thorough)
        if rewritten is None:
            break
        phase = current.phase + rewritten.phase
        current = merge(rewritten.ops, costs, zeroed)
        current.phase += phase
        candidate = _timed(current, costs, thorough)
        if candidate.cost < best.cost:
            best = candidate
        elif sweep:
            break
    return best


def _timed(program: Program, costs: Costs, thorough: bool) -> Optimized:
    ops, length = shortest_order(program.ops, costs, rounds=2 if thorough else 0)
    return Optimized(Program(ops, program.phase), length, sum(map(costs.of, ops)))
