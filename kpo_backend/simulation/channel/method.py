"""The `channel` method: which of Aer's simulators runs a group's qubit channels, and what comes back."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from kpo_backend.errors import ResourceError
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.schedule.control_flow import WhileLoop, all_nodes
from kpo_backend.pulses.schedule.instructions import Instruction, Measure, Play, Reset, frame_after
from kpo_backend.simulation.channel.approximation import approximation_error
from kpo_backend.simulation.channel.program import ChannelProgram, channel_program
from kpo_backend.simulation.distribution import Tally, read_out
from kpo_backend.simulation.options import Request, RunOptions, beyond_budget, memory_budget, stop_if
from kpo_backend.simulation.program import Program
from kpo_backend.simulation.waits import FinalMeasure
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.progress import track

# Modelled seconds: what exact channels may cost before they are twirled, and the length of one call to Aer.
_PATIENCE = 20.0
_BATCH_SECONDS = 4.0
# A loop that never ends is found on a few shots, before the rest are spent on it.
_PROBE_SHOTS = 4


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


def choose_simulator(program: Program, options: RunOptions) -> Simulator:
    """Exact probabilities if they are quick, else shots through the true channels, else twirled ones."""
    candidates = _simulators(program, options.shots)
    fitting = [each for each in candidates if each.memory <= memory_budget()]
    if not fitting:
        raise ResourceError(
            f"{program.width} qubits that may be this entangled need "
            f"{beyond_budget(min(each.memory for each in candidates))}; use fewer qubits or Rzz gates"
        )
    quick = [each for each in fitting if each.seconds <= _PATIENCE]
    return min(
        quick or fitting, key=lambda each: (bool(quick) and (not each.is_exact) + each.twirled, each.seconds)
    )


def _simulators(program: Program, shots: int) -> list[Simulator]:
    items = list(program.instructions())
    pairs = [item for item in items if len(item.oscillators) == 2]
    steps = len(pairs) + program.width + sum(isinstance(item, Measure | Reset) for item in items)
    amplitudes = 2.0 ** min(program.width + program.has_control_flow, 400)
    bonds = _bond_sizes(program.width, items)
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
    if not _has_while_loop(program):
        candidates += [
            Simulator("statevector", True, shots * steps * (2e-6 + 5e-9 * amplitudes), 16 * amplitudes),
            Simulator("matrix_product_state", True, shots * chain, tensors),
        ]
    if not program.has_control_flow and not any(map(_collapses, items)):
        candidates.append(
            Simulator("density_matrix", False, steps * 4e-8 * amplitudes**2, 16 * amplitudes**2)
        )
    return candidates


def _collapses(item: Instruction) -> bool:
    return isinstance(item, Measure) and not isinstance(item, FinalMeasure)


def _has_while_loop(program: Program) -> bool:
    return any(isinstance(node, WhileLoop) for node in all_nodes(program.body))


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

    lowered: ChannelProgram
    simulator: Simulator
    error: float


def plan_channel(program: Program, request: Request) -> ChannelPlan:
    simulator = choose_simulator(program, request.options)
    fitted = None if simulator.is_exact else program.has_many_angles
    lowered = channel_program(program, request, fitted)
    # A group that writes no classical bit cannot change a result.
    error = approximation_error(lowered.program, simulator.twirled) if program.clbit_mask else 0.0
    return ChannelPlan(lowered, simulator, error)


def run_channel(plan: ChannelPlan, request: Request, seed: np.random.SeedSequence) -> Tally:
    lowered, simulator = plan.lowered, plan.simulator
    tally = Tally(request.masks, lowered.program.clbit_mask != 0, approximation_error=plan.error)
    rng = np.random.default_rng(seed)
    if not tally.writes_bits:
        tally.add(1.0, read_out(np.ones(()), 0, {}, (), 0), None, rng)
    elif simulator.is_exact:
        _add_exact(tally, lowered.program, rng)
    else:
        _add_samples(tally, lowered.program, simulator, request, rng)
    tally.leakage, tally.truncation_error = lowered.leakage, lowered.truncation_error
    tally.details = {
        "levels": lowered.levels,
        "representation": simulator.method,
        "twirled": simulator.twirled,
    }
    return tally


def _add_exact(tally: Tally, program: Program, rng: np.random.Generator) -> None:
    from kpo_backend.simulation.channel import aer

    flipped: frozenset[int] = frozenset()
    reads = {}
    for item in program.instructions():
        if isinstance(item, Measure):
            reads[item.clbit] = (item.oscillators[0], item.oscillators[0] in flipped)
        flipped = frame_after(item, flipped)
    # A readout error acts on the physical wells, so the frame is undone first.
    wells = np.flip(
        aer.final_probabilities(program), tuple(axis for axis, inverted in reads.values() if inverted)
    )
    tally.add(1.0, read_out(wells, 0, reads, program.members, program.clbit_mask), None, rng)


def _add_samples(
    tally: Tally, program: Program, simulator: Simulator, request: Request, rng: np.random.Generator
) -> None:
    from kpo_backend.simulation.channel import aer

    shots = request.options.shots
    sampler = aer.Sampler(program, simulator.method, simulator.twirled)
    batch = max(math.ceil(shots * _BATCH_SECONDS / max(simulator.seconds, _BATCH_SECONDS)), shots // 50, 1)
    count = _PROBE_SHOTS if _has_while_loop(program) else batch
    with track(f"Sampling {program.width} qubits", shots) as progress:
        while len(tally.samples) < shots:
            stop_if(request.cancelled)
            drawn = sampler.sample(min(count, shots - len(tally.samples)), rng)
            tally.samples += [bits & program.clbit_mask for bits in drawn]
            progress.advance(len(drawn))
            count = batch
    for bits, count in Counter(tally.samples).items():
        tally.parities[0] += [count / shots * (-1) ** (bits & mask).bit_count() for mask in tally.masks]
    tally.parities[1] = 1
    if rounds := sampler.rounds():
        tally.approximation_error = approximation_error(program, simulator.twirled, rounds)
