"""How many operations and paths a program has, whatever holds its state."""

import math
from dataclasses import dataclass

import numpy as np

from kpo_backend.pulses.schedule.control_flow import Body, Branch, LoopExit, WhileLoop, all_nodes
from kpo_backend.pulses.schedule.instructions import Flip, Measure, Play, Reset, Segment
from kpo_backend.simulation.fock.needed_bits import NeededBits
from kpo_backend.simulation.program import Program, instructions_of
from kpo_backend.simulation.waits import FinalMeasure

# How often an exact run typically goes round a while loop.
_LOOP_ROUNDS = 10
_MOST_PATHS = 1e9
# So few are followed one after the other, which holds fewer states than merging does.
_FEW_PATHS = 64


@dataclass(frozen=True)
class Workload:
    """Operations on one oscillator and on two, summed over the paths, and the most paths at any time.

    If it `merges`, paths that agree on the bits still needed become one, and all are held at once.
    """

    singles: float
    pairs: float
    paths: float
    instructions: float
    merges: bool

    @property
    def steps(self) -> float:
        """About those of the interpreter, which meets an instruction again after the steps it needs."""
        return self.instructions + self.singles + 2 * self.pairs


def count_work(program: Program, shots: int | None, is_mixed: bool) -> Workload:
    """Every branch counts as taken, so this is an estimate from above. A mixed state never jumps."""
    apart = _counted(program, shots, is_mixed, None)
    if not is_mixed or apart.paths <= _FEW_PATHS:
        return apart
    merged = _counted(program, shots, is_mixed, NeededBits(program.body, program.clbit_mask))
    return merged if merged.paths < apart.paths else apart


def _counted(program: Program, shots: int | None, is_mixed: bool, needed: NeededBits | None) -> Workload:
    most = float(shots or _MOST_PATHS)
    jump_rate = 0.0 if is_mixed else _jumps_per_second(program)
    outcomes, elapsed, singles, pairs, peak, written = 1.0, 0.0, 0.0, 0.0, 1.0, 0
    # Besides their bits, paths differ in the frames that branches flip, and in how often they have looped.
    kinds = 2.0 ** min(len(_flipped_in_branches(program.body)), 40)
    instructions = 0.0
    entangled: set[int] = set()
    for node in all_nodes(program.body):
        if isinstance(node, WhileLoop):
            outcomes, kinds = min(outcomes * _LOOP_ROUNDS, most), min(kinds * _LOOP_ROUNDS, most)
        if not isinstance(node, Segment):
            continue
        for position, item in enumerate(node.instructions):
            paths = min(outcomes - most * math.expm1(-jump_rate * (elapsed + item.start)), most)
            instructions += paths
            if isinstance(item, Play) and len(item.oscillators) == 2:
                singles, pairs = singles + 2 * paths, pairs + paths
                entangled.update(item.oscillators)
            elif isinstance(item, Measure | Reset) and not isinstance(item, FinalMeasure):
                singles += 3 * paths
                forks = not is_mixed and item.oscillators[0] in entangled
                outcomes = min(outcomes * _outcomes(program, item, forks, shots), most)
                if needed is not None and isinstance(item, Measure):
                    written |= 1 << item.clbit
                    bits = (needed.after(node, position) & written).bit_count()
                    outcomes = min(outcomes, kinds * 2.0 ** min(bits, 40))
                peak = max(peak, outcomes)
        elapsed += node.duration
    paths = min(outcomes - most * math.expm1(-jump_rate * elapsed), most)
    singles += 2 * program.width * paths
    return Workload(singles, pairs, max(paths, peak), instructions, needed is not None)


def _flipped_in_branches(body: Body) -> set[int]:
    """The oscillators whose frame may depend on the outcomes."""
    unsure = (
        node
        for node in all_nodes(body)
        if isinstance(node, Branch | WhileLoop)
        or any(isinstance(each, LoopExit) for each in all_nodes((node,)))
    )
    return {item.oscillators[0] for item in instructions_of(tuple(unsure)) if isinstance(item, Flip)}


def _outcomes(program: Program, item: Measure | Reset, reset_forks: bool, shots: int | None) -> float:
    if isinstance(item, Measure):
        return 4 if any(program.members[item.oscillators[0]].readout_error) else 2
    if not reset_forks:
        return 1
    # Beyond the qubit's two, the terms come from leakage, which few shots meet.
    return 2 if shots else 10


def _jumps_per_second(program: Program) -> float:
    members = program.members
    return sum(each.kt(float(each.noise().jump_rate(np.array(each.mode.size)))) for each in members)
