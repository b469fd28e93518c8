"""The `channel` method: which of Aer's simulators runs a group's channels, and how far off it may be.

Three things add up to its distance from `fock`: the population that is mapped back, the interference between
the leaks of different pulses, and what twirling drops.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from kpo_backend.dynamics.noisy import idle_phases
from kpo_backend.errors import ResourceError
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.schedule.control_flow import Body, Branch, ForLoop, WhileLoop, all_nodes
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Measure, Play, Reset, frame_after
from kpo_backend.simulation.channel.leaked_amplitudes import (
    FOLLOWED_LEVELS,
    HISTORIES,
    LeakedAmplitudes,
    Rows,
)
from kpo_backend.simulation.channel.lowering import (
    Applied,
    ChannelTimeline,
    LoweredSegment,
    Played,
    Waited,
    channel_timeline,
)
from kpo_backend.simulation.distribution import GroupResult, read_out
from kpo_backend.simulation.limits import beyond_budget, memory_budget, stop_if
from kpo_backend.simulation.options import Request, RunOptions
from kpo_backend.simulation.timeline import Timeline
from kpo_backend.simulation.waits import FinalMeasure
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.progress import track

# Modelled seconds: what exact channels may cost before they are twirled, and the length of one call to Aer.
_PATIENCE = 20.0
_BATCH_SECONDS = 4.0
# A loop that never ends is found on a few shots, before the rest are spent on it.
_PROBE_SHOTS = 4


def approximation_error(timeline: Timeline, twirled: bool, rounds: Mapping[int, int] | None = None) -> float:
    """The estimate for a timeline of channels, at most 1.

    `rounds` says how often each while loop goes round, by its `id`. One that is left out goes round once.
    """
    rounds = rounds or {}
    error = _summed(timeline.body, _mapped_back, rounds)
    if twirled and error < 1:
        error += _summed(timeline.body, _twirled_away, rounds)
    if error < 1:
        pairs = {item.oscillators for item in timeline.instructions() if len(item.oscillators) == 2}
        follower = _Follower(LeakedAmplitudes(timeline.width, sorted(pairs)), rounds)
        follower.body(timeline.body, slice(None))
        error += follower.amplitudes.error()
    return min(error, 1.0)


def _mapped_back(segment: LoweredSegment) -> float:
    return sum(step.leak for step in segment.steps if isinstance(step, Played | Waited))


def _twirled_away(segment: LoweredSegment) -> float:
    return sum(item.channel.twirling_error() for item in segment.instructions if isinstance(item, Applied))


def _summed(body: Body, error_of: Callable[[LoweredSegment], float], rounds: Mapping[int, int]) -> float:
    """Along the worse side of every branch."""
    total = 0.0
    for node in body:
        if isinstance(node, LoweredSegment):
            total += error_of(node)
        elif isinstance(node, Branch):
            total += max(_summed(each, error_of, rounds) for each in node.bodies)
        elif isinstance(node, ForLoop | WhileLoop):
            total += rounds.get(id(node), 1) * sum(_summed(each, error_of, rounds) for each in node.bodies)
    return total


class _Follower:
    """Takes the leaked amplitudes through a body. The histories go different ways at a branch."""

    def __init__(self, amplitudes: LeakedAmplitudes, rounds: Mapping[int, int]) -> None:
        self.amplitudes, self._rounds = amplitudes, rounds
        self._rng = np.random.default_rng(0)
        # Leaks add up most where a repeated branch always goes the same way.
        self._then_chances = np.resize([1.0, 0.0, 0.5], HISTORIES)

    def body(self, body: Body, rows: Rows) -> None:
        for node in body:
            if isinstance(node, LoweredSegment):
                for step in node.steps:
                    self._step(step, rows)
            elif isinstance(node, Branch):
                histories = np.arange(HISTORIES)[rows]
                holds = self._rng.random(len(histories)) < self._then_chances[rows]
                for side, taking in ((node.then, histories[holds]), (node.otherwise, histories[~holds])):
                    if len(taking):
                        self.body(side, taking)
            elif isinstance(node, ForLoop | WhileLoop):
                for each in node.bodies * self._rounds.get(id(node), 1):
                    self.body(each, rows)

    def _step(self, step: Instruction, rows: Rows) -> None:
        axis = step.oscillators[0]
        if isinstance(step, Waited):
            phases = idle_phases(step.wait.oscillator.mode, FOLLOWED_LEVELS[1], step.wait.kt)
            self.amplitudes.wait(axis, phases, rows)
        elif isinstance(step, Played):
            self.amplitudes.pulse(step.oscillators, step.amplitudes, rows)
        elif isinstance(step, Flip):
            self.amplitudes.flip(axis, rows)
        elif isinstance(step, Measure | Reset):
            self.amplitudes.settle(axis, rows, reset=isinstance(step, Reset))


@dataclass(frozen=True)
class Simulator:
    """One of Aer's methods, with its modelled time and memory in seconds and bytes."""

    method: str
    twirled: bool
    seconds: float
    memory: float

    @property
    def is_exact(self) -> bool:
        return self.method == "density_matrix"


def choose_simulator(timeline: Timeline, options: RunOptions) -> Simulator:
    """Exact probabilities if they are quick, else shots through the true channels, else twirled ones."""
    candidates = _simulators(timeline, options.shots)
    fitting = [each for each in candidates if each.memory <= memory_budget()]
    if not fitting:
        raise ResourceError(
            f"{timeline.width} qubits that may be this entangled need "
            f"{beyond_budget(min(each.memory for each in candidates))}; use fewer qubits or Rzz gates"
        )
    quick = [each for each in fitting if each.seconds <= _PATIENCE]
    return min(
        quick or fitting, key=lambda each: (bool(quick) and (not each.is_exact) + each.twirled, each.seconds)
    )


def _simulators(timeline: Timeline, shots: int) -> list[Simulator]:
    items = list(timeline.instructions())
    pairs = [item for item in items if len(item.oscillators) == 2]
    steps = len(pairs) + timeline.width + sum(isinstance(item, Measure | Reset) for item in items)
    amplitudes = 2.0 ** min(timeline.width + timeline.has_control_flow, 400)
    bonds = _bond_sizes(timeline.width, items)
    # A gate between distant qubits is swapped across every bond between them, and back.
    chain = (
        sum(2 * float((3e-5 + 3e-8 * bonds[slice(*sorted(item.oscillators))] ** 3).sum()) for item in pairs)
        + 1e-5 * steps
    )
    tensors = 32 * float((bonds**2).sum() + 8 * bonds.max(initial=1) ** 2)
    candidates = [
        Simulator("statevector", False, shots * steps * (5e-6 + 1.2e-8 * amplitudes), 16 * amplitudes),
        Simulator("matrix_product_state", False, 20 * shots * chain, tensors),
    ]
    # Aer draws a Pauli error once for each shot, so a loop would repeat the same one.
    if not _has_while_loop(timeline):
        candidates += [
            Simulator("statevector", True, shots * steps * (2e-6 + 5e-9 * amplitudes), 16 * amplitudes),
            Simulator("matrix_product_state", True, shots * chain, tensors),
        ]
    if not timeline.has_control_flow and not any(map(_collapses, items)):
        candidates.append(
            Simulator("density_matrix", False, steps * 4e-8 * amplitudes**2, 16 * amplitudes**2)
        )
    return candidates


def _collapses(item: Instruction) -> bool:
    return isinstance(item, Measure) and not isinstance(item, FinalMeasure)


def _has_while_loop(timeline: Timeline) -> bool:
    return any(isinstance(node, WhileLoop) for node in all_nodes(timeline.body))


def _bond_sizes(width: int, items: list[Instruction]) -> RealArray:
    """A bound on the Schmidt rank across each cut of the row of qubits.

    Diagonal gates that follow each other on a qubit all depend on one bit of it, so they double it only once.
    """
    epochs = [0] * width
    spans: list[dict[tuple[int, int], int]] = [{}, {}]
    for item in items:
        mixes = isinstance(item, Play) and not (item.pulse.gate and gate_named(item.pulse.gate).is_diagonal)
        # Such a pulse has an epoch of its own.
        for axis in item.oscillators if mixes else ():
            epochs[axis] += 1
        if len(item.oscillators) == 2:
            low, high = sorted(item.oscillators)
            spans[0][low, epochs[low]] = max(high, spans[0].get((low, epochs[low]), high))
            spans[1][high, epochs[high]] = min(low, spans[1].get((high, epochs[high]), low))
        for axis in item.oscillators if mixes else ():
            epochs[axis] += 1
    crossing = np.zeros((2, width - 1))
    for side, farthest in enumerate(spans):
        for (own, _), other in farthest.items():
            crossing[side, min(own, other) : max(own, other)] += 1
    cuts = np.arange(1, width)
    return 2.0 ** np.minimum.reduce([*crossing, cuts, width - cuts, 0 * cuts + 100])


@dataclass(frozen=True)
class ChannelPlan:
    """A group's channels, what will run them, and their error if every while loop goes round once."""

    lowered: ChannelTimeline
    simulator: Simulator
    error: float


def plan_channel(timeline: Timeline, request: Request) -> ChannelPlan:
    simulator = choose_simulator(timeline, request.options)
    fitted = None if simulator.is_exact else timeline.has_many_angles
    lowered = channel_timeline(timeline, request, fitted)
    # A group that writes no classical bit cannot change a result.
    error = approximation_error(lowered.timeline, simulator.twirled) if timeline.clbit_mask else 0.0
    return ChannelPlan(lowered, simulator, error)


def run_channel(plan: ChannelPlan, request: Request, seed: np.random.SeedSequence) -> GroupResult:
    lowered, simulator = plan.lowered, plan.simulator
    group = GroupResult(request.masks, lowered.timeline.clbit_mask != 0, approximation_error=plan.error)
    rng = np.random.default_rng(seed)
    if not group.writes_bits:
        group.add(1.0, read_out(np.ones(()), 0, {}, (), 0), None, rng)
    elif simulator.is_exact:
        _add_exact(group, lowered.timeline, rng)
    else:
        _add_samples(group, lowered.timeline, simulator, request, rng)
    group.leakage, group.truncation_error = lowered.leakage, lowered.truncation_error
    group.details = {
        "levels": lowered.levels,
        "representation": simulator.method,
        "twirled": simulator.twirled,
    }
    return group


def _add_exact(group: GroupResult, timeline: Timeline, rng: np.random.Generator) -> None:
    from kpo_backend.simulation.channel import aer

    flipped: frozenset[int] = frozenset()
    reads = {}
    for item in timeline.instructions():
        if isinstance(item, Measure):
            reads[item.clbit] = (item.oscillators[0], item.oscillators[0] in flipped)
        flipped = frame_after(item, flipped)
    # A readout error acts on the physical wells, so the frame is undone first.
    wells = np.flip(
        aer.final_probabilities(timeline), tuple(axis for axis, inverted in reads.values() if inverted)
    )
    group.add(1.0, read_out(wells, 0, reads, timeline.members, timeline.clbit_mask), None, rng)


def _add_samples(
    group: GroupResult, timeline: Timeline, simulator: Simulator, request: Request, rng: np.random.Generator
) -> None:
    from kpo_backend.simulation.channel import aer

    shots = request.options.shots
    sampler = aer.Sampler(timeline, simulator.method, simulator.twirled)
    batch = max(math.ceil(shots * _BATCH_SECONDS / max(simulator.seconds, _BATCH_SECONDS)), shots // 50, 1)
    count = _PROBE_SHOTS if _has_while_loop(timeline) else batch
    with track(f"Sampling {timeline.width} qubits", shots) as progress:
        while len(group.samples) < shots:
            stop_if(request.cancelled)
            drawn = sampler.sample(min(count, shots - len(group.samples)), rng)
            group.samples += [bits & timeline.clbit_mask for bits in drawn]
            progress.advance(len(drawn))
            count = batch
    for bits, count in Counter(group.samples).items():
        group.parities[0] += [count / shots * (-1) ** (bits & mask).bit_count() for mask in group.masks]
    group.parities[1] = 1
    if rounds := sampler.rounds():
        group.approximation_error = approximation_error(timeline, simulator.twirled, rounds)
