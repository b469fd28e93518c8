"""How much work a timeline is: its steps, summed over the paths that its outcomes and jumps make."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kpo_backend.model.device import Oscillator
from kpo_backend.pulses.schedule.control_flow import (
    Body,
    Branch,
    Condition,
    ForLoop,
    LoopExit,
    Node,
    WhileLoop,
    all_nodes,
    instructions_in,
)
from kpo_backend.pulses.schedule.instructions import Flip, Measure, Play, Reset, Segment, SolverStep
from kpo_backend.simulation.timeline import PostSelection, Timeline
from kpo_backend.simulation.waits import FinalMeasure, Wait

# How often an exact run typically goes round a while loop.
_LOOP_ROUNDS = 10
_MOST_PATHS = 1e9
# So few are followed one after the other, which holds fewer states than merging does.
_FEW_PATHS = 64

# The most steps on one oscillator that act as one process. Its overflow ignores their interference.
LONGEST_RUN = 8
# The steps that a jump adds to its path, and about the chance that a pulse's qubit channel makes one.
_STEPS_PER_JUMP, _JUMPS_PER_PULSE = 6, 1e-3

SECONDS_PER_PRODUCT = 1.5e-10


class _Exits(NamedTuple):
    """The bits needed after the innermost loop, and after its present iteration."""

    after_break: int = 0
    after_continue: int = 0


class NeededBits:
    """Masks of bits, found by going backwards from the `results` that the end of `body` needs."""

    def __init__(self, body: Body, results: int) -> None:
        self._masks: dict[tuple[int, int], int] = {}
        self._before(body, results, _Exits())

    def after(self, segment: Segment, position: int) -> int:
        """Those needed once the measurement at `position` is done."""
        return self._masks[id(segment), position]

    def _before(self, body: Body, needed: int, exits: _Exits) -> int:
        for node in reversed(body):
            needed = self._before_node(node, needed, exits)
        return needed

    def _before_node(self, node: Node, needed: int, exits: _Exits) -> int:
        if isinstance(node, Segment):
            return self._before_segment(node, needed)
        if isinstance(node, Branch):
            then, otherwise = (self._before(each, needed, exits) for each in node.bodies)
            return then | otherwise | _mask(node.condition)
        if isinstance(node, ForLoop):
            after = needed
            for each in reversed(node.bodies):
                needed = self._before(each, needed, _Exits(after, needed))
            return needed
        if isinstance(node, WhileLoop):
            known, at_test = None, needed | _mask(node.condition)
            while at_test != known:
                known = at_test
                at_test |= self._before(node.body, at_test, _Exits(needed, at_test))
            return at_test
        return exits.after_break if node.kind == "break" else exits.after_continue

    def _before_segment(self, segment: Segment, needed: int) -> int:
        for position, item in reversed(list(enumerate(segment.instructions))):
            if isinstance(item, Measure):
                key = (id(segment), position)
                self._masks[key] = self._masks.get(key, 0) | needed
                needed &= ~(1 << item.clbit)
            elif isinstance(item, PostSelection):
                needed |= 1 << item.clbit
        return needed


def _mask(condition: Condition) -> int:
    return sum(1 << clbit for clbit in set(condition.clbits))


@dataclass(frozen=True)
class Workload:
    """Processes on one oscillator and on two, summed over the paths, and the most paths at any time.

    The paths are those of `shots`, each with `jumps` on average, or of every outcome if that is None. If it
    `merges`, paths that agree on the bits still needed become one, and all are held at once.
    `recorded_pairs` counts the snapshots of pairs.
    """

    shots: int | None
    jumps: float
    singles: float
    pairs: float
    paths: float
    merges: bool
    recorded_pairs: int

    @property
    def steps(self) -> float:
        return self.singles + self.pairs

    @property
    def waiting_states(self) -> float:
        """How many are held for the paths that are still to be followed."""
        return 2 * self.paths if self.merges else min(math.log2(self.paths), 3 if self.shots else 12)


@lru_cache(maxsize=64)
def count_work(timeline: Timeline, shots: int | None, *, has_jumps: bool, is_mixed: bool = False) -> Workload:
    """Every branch counts as taken, so this is an estimate from above. Only shots make jumps."""
    has_jumps = has_jumps and shots is not None
    apart = _counted(timeline, shots, has_jumps, is_mixed, None)
    if not is_mixed or apart.paths <= _FEW_PATHS:
        return apart
    merged = _counted(timeline, shots, has_jumps, is_mixed, NeededBits(timeline.body, timeline.clbit_mask))
    return merged if merged.paths < apart.paths else apart


def _counted(
    timeline: Timeline, shots: int | None, has_jumps: bool, is_mixed: bool, needed: NeededBits | None
) -> Workload:
    most = float(shots or _MOST_PATHS)
    rates = [has_jumps * _jumps_per_second(member) for member in timeline.members]
    outcomes, singles, pairs, peak, written = 1.0, 0.0, 0.0, 1.0, 0
    # Besides their bits, paths differ in the frames that branches flip, and in how often they have looped.
    kinds = 2.0 ** min(len(_flipped_in_branches(timeline.body)), 40)
    recorded, jumps, paths = 0, 0.0, 1.0
    begun: set[int] = set()
    entangled: set[int] = set()
    for node in all_nodes(timeline.body):
        if isinstance(node, WhileLoop):
            outcomes, kinds = min(outcomes * _LOOP_ROUNDS, most), min(kinds * _LOOP_ROUNDS, most)
        if not isinstance(node, Segment):
            continue
        for position, item in enumerate(node.instructions):
            if has_jumps and (isinstance(item, Play) or item.oscillators[0] in begun):
                # A wait makes one jump at most, and hardly any before an oscillator's first pulse.
                begun.update(item.oscillators)
                own = min(sum(rates[axis] for axis in item.oscillators) * item.duration, 1)
                jumps += own + _JUMPS_PER_PULSE * isinstance(item, Play)
            paths = min(outcomes - most * math.expm1(-jumps), most)
            if isinstance(item, Play) and len(item.oscillators) == 2:
                pairs += paths
                entangled.update(item.oscillators)
            elif isinstance(item, Play):
                singles += paths / LONGEST_RUN
            elif isinstance(item, SolverStep) and not isinstance(item, Wait):
                singles, recorded = singles + 2 * paths, recorded + (len(item.oscillators) == 2)
            elif isinstance(item, Measure | Reset) and not isinstance(item, FinalMeasure):
                singles += 3 * paths
                forks = not is_mixed and item.oscillators[0] in entangled
                outcomes = min(outcomes * _outcomes(timeline, item, forks, shots), most)
                if needed is not None and isinstance(item, Measure):
                    written |= 1 << item.clbit
                    bits = (needed.after(node, position) & written).bit_count()
                    outcomes = min(outcomes, kinds * 2.0 ** min(bits, 40))
                peak = max(peak, outcomes)
        paths = max(paths, outcomes)
        singles += timeline.width * paths
    singles += _STEPS_PER_JUMP * most * jumps
    return Workload(shots, jumps, singles, pairs, max(paths, peak), needed is not None, recorded)


def _flipped_in_branches(body: Body) -> set[int]:
    """The oscillators whose frame may depend on the outcomes."""
    unsure = (
        node
        for node in all_nodes(body)
        if isinstance(node, Branch | WhileLoop)
        or any(isinstance(each, LoopExit) for each in all_nodes((node,)))
    )
    return {item.oscillators[0] for item in instructions_in(tuple(unsure)) if isinstance(item, Flip)}


def _outcomes(timeline: Timeline, item: Measure | Reset, reset_forks: bool, shots: int | None) -> float:
    if isinstance(item, Measure):
        return 4 if any(timeline.members[item.oscillators[0]].readout) else 2
    if not reset_forks:
        return 1
    # Beyond the qubit's two, the terms come from leakage, which few shots meet.
    return 2 if shots else 10


def _jumps_per_second(member: Oscillator) -> float:
    return member.kt(float(member.noise().jump_rate(np.array(member.mode.size)))) if member.is_noisy else 0.0
