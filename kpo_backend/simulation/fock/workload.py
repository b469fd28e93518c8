"""How much work a timeline is, and what that costs in each dense representation.

The seconds come from counting operations, never from a clock, so the same run always makes the same choices.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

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
from kpo_backend.pulses.schedule.instructions import Flip, Measure, Play, Reset, Segment
from kpo_backend.simulation.fock.dense import DensityState, PureState
from kpo_backend.simulation.fock.state import State
from kpo_backend.simulation.options import DEFAULT_TOLERANCE, RunOptions
from kpo_backend.simulation.timeline import PostSelection, Timeline
from kpo_backend.simulation.waits import FinalMeasure
from kpo_backend.support.arrays import ComplexArray

# How often an exact run typically goes round a while loop.
_LOOP_ROUNDS = 10
_MOST_PATHS = 1e9
# So few are followed one after the other, which holds fewer states than merging does.
_FEW_PATHS = 64

SECONDS_PER_PRODUCT = 2.5e-10
SECONDS_PER_STEP = 1.5e-4
# Each further level that is kept multiplies the cut population by about this.
CUT_RATIO_PER_LEVEL = 0.58

_SECONDS_PER_COPY = 7e-9
# The matrix products of a typical noisy Rzz.
_PRODUCTS_PER_NOISY_PAIR = 50
# Those of drawing a jump in a pair's pulse, averaged with the cheaper jumps elsewhere.
_PRODUCTS_PER_JUMP = 10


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


def count_work(timeline: Timeline, shots: int | None, is_mixed: bool) -> Workload:
    """Every branch counts as taken, so this is an estimate from above. A mixed state never jumps."""
    apart = _counted(timeline, shots, is_mixed, None)
    if not is_mixed or apart.paths <= _FEW_PATHS:
        return apart
    merged = _counted(timeline, shots, is_mixed, NeededBits(timeline.body, timeline.clbit_mask))
    return merged if merged.paths < apart.paths else apart


def _counted(timeline: Timeline, shots: int | None, is_mixed: bool, needed: NeededBits | None) -> Workload:
    most = float(shots or _MOST_PATHS)
    jump_rate = 0.0 if is_mixed else _jumps_per_second(timeline)
    outcomes, elapsed, singles, pairs, peak, written = 1.0, 0.0, 0.0, 0.0, 1.0, 0
    # Besides their bits, paths differ in the frames that branches flip, and in how often they have looped.
    kinds = 2.0 ** min(len(_flipped_in_branches(timeline.body)), 40)
    instructions = 0.0
    entangled: set[int] = set()
    for node in all_nodes(timeline.body):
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
                outcomes = min(outcomes * _outcomes(timeline, item, forks, shots), most)
                if needed is not None and isinstance(item, Measure):
                    written |= 1 << item.clbit
                    bits = (needed.after(node, position) & written).bit_count()
                    outcomes = min(outcomes, kinds * 2.0 ** min(bits, 40))
                peak = max(peak, outcomes)
        elapsed += node.duration
    paths = min(outcomes - most * math.expm1(-jump_rate * elapsed), most)
    singles += 2 * timeline.width * paths
    return Workload(singles, pairs, max(paths, peak), instructions, needed is not None)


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


def _jumps_per_second(timeline: Timeline) -> float:
    members = timeline.members
    return sum(each.kt(float(each.noise().jump_rate(np.array(each.mode.size)))) for each in members)


@dataclass(frozen=True)
class Representation(ABC):
    """`sampled` follows shots, and otherwise every outcome is followed. A mixed state never jumps."""

    timeline: Timeline
    options: RunOptions
    sampled: bool
    is_mixed: ClassVar[bool] = False
    # Its cost then grows only as a low power of the levels, whatever the width.
    has_bonds: ClassVar[bool] = False
    # The truncation error that it aims at without a tolerance, and the levels at which it starts if more of
    # them cost it little.
    aim: ClassVar[float] = DEFAULT_TOLERANCE
    first_levels: ClassVar[int | None] = None

    @cached_property
    def workload(self) -> Workload:
        return count_work(self.timeline, self.options.shots if self.sampled else None, self.is_mixed)

    @property
    def body(self) -> Body:
        """The timeline's, in the order that suits the state."""
        return self.timeline.body

    @property
    def waiting_states(self) -> float:
        """How many are held for the paths that are still to be followed."""
        if self.workload.merges:
            return 2 * self.workload.paths
        return min(math.log2(self.workload.paths), 3 if self.sampled else 12)

    @abstractmethod
    def start(self, levels: int, cats: ComplexArray | None) -> State:
        """With the amplitudes `cats` on the first levels, with an axis for each oscillator; None is |0…0⟩."""

    @abstractmethod
    def memory(self, levels: int) -> float:
        """The bytes of all the states that are held at once."""

    @abstractmethod
    def walking_seconds(self, levels: int) -> float:
        """The time of a run whose pulses have been solved."""


class _Dense(Representation):
    _kind: ClassVar[type[PureState] | type[DensityState]]
    # A state, its reordered copy and the result, and for a density matrix those of a series too.
    _copies: ClassVar[int]

    def start(self, levels: int, cats: ComplexArray | None) -> State:
        width = self.timeline.width
        return self._kind.from_qubits(
            np.full((2,) * width, 2 ** (-width / 2)) if cats is None else cats, levels
        )

    def _entries(self, levels: int) -> float:
        return math.exp(min(self.timeline.width * (1 + self.is_mixed) * math.log(levels), 600))

    def memory(self, levels: int) -> float:
        return 16 * (self._copies + self.waiting_states) * self._entries(levels)

    def walking_seconds(self, levels: int) -> float:
        work, entries = self.workload, self._entries(levels)
        steps = (work.singles + work.pairs) * (SECONDS_PER_STEP + entries * _SECONDS_PER_COPY)
        return steps + self._products(levels) * SECONDS_PER_PRODUCT

    @abstractmethod
    def _products(self, levels: int) -> float: ...


class StateVector(_Dense):
    """With noise it follows trajectories."""

    _kind, _copies = PureState, 3

    def _products(self, levels: int) -> float:
        work = self.workload
        products = self._entries(levels) * (work.singles * levels + work.pairs * levels**2)
        if not self.timeline.is_noisy:
            return products
        return 2 * products + work.paths * (_PRODUCTS_PER_JUMP * levels**6 if work.pairs else 0)


class DensityMatrix(_Dense):
    is_mixed = True
    _kind, _copies = DensityState, 6

    def _products(self, levels: int) -> float:
        single, pair = 6 * levels, 2 * levels**2
        if self.timeline.is_noisy:
            single, pair = 4 * levels**2, _PRODUCTS_PER_NOISY_PAIR * levels**2
        return self._entries(levels) * (self.workload.singles * single + self.workload.pairs * pair)
