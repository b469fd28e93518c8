"""How many operations and paths a program has, whatever holds its state."""

import math
from dataclasses import dataclass

import numpy as np

from kpo_backend.pulses.schedule.control_flow import WhileLoop, all_nodes
from kpo_backend.pulses.schedule.instructions import Measure, Play, Reset, Segment
from kpo_backend.simulation.program import FinalMeasure, Program

# How often an exact run typically goes round a while loop.
_LOOP_ROUNDS = 10
_MOST_PATHS = 1e9


@dataclass(frozen=True)
class Workload:
    """Operations on one oscillator and on two, summed over the paths, and how many paths end."""

    singles: float
    pairs: float
    paths: float


def count_work(program: Program, shots: int | None, is_mixed: bool) -> Workload:
    """Every branch counts as taken, so this is an estimate from above. A mixed state never jumps."""
    most = float(shots or _MOST_PATHS)
    jump_rate = 0.0 if is_mixed else _jumps_per_second(program)
    outcomes, elapsed, singles, pairs, paths = 1.0, 0.0, 0.0, 0.0, 1.0
    entangled: set[int] = set()
    for node in all_nodes(program.body):
        if isinstance(node, WhileLoop):
            outcomes = min(outcomes * _LOOP_ROUNDS, most)
        for item in node.instructions if isinstance(node, Segment) else ():
            paths = min(outcomes - most * math.expm1(-jump_rate * (elapsed + item.start)), most)
            if isinstance(item, Play) and len(item.oscillators) == 2:
                singles, pairs = singles + 2 * paths, pairs + paths
                entangled.update(item.oscillators)
            elif isinstance(item, Measure | Reset) and not isinstance(item, FinalMeasure):
                singles += 3 * paths
                forks = not is_mixed and item.oscillators[0] in entangled
                outcomes = min(outcomes * _outcomes(program, item, forks, shots), most)
        elapsed += node.duration if isinstance(node, Segment) else 0.0
    paths = min(outcomes - most * math.expm1(-jump_rate * elapsed), most)
    return Workload(singles + 2 * program.width * paths, pairs, paths)


def _outcomes(program: Program, item: Measure | Reset, reset_forks: bool, shots: int | None) -> float:
    if isinstance(item, Measure):
        return 4 if any(program.members[item.oscillators[0]].readout_error) else 2
    if not reset_forks:
        return 1
    # Beyond the qubit's two, the terms come from leakage, which few shots meet.
    return 2 if shots else 10


def _jumps_per_second(program: Program) -> float:
    members = program.members
    return sum(each.kt(float(each.noise().jump_rate(np.array(each.mean_photons)))) for each in members)
