"""What a schedule would measure with ideal gates in place of its pulses, and no noise."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kpo_backend.errors import KPOError, ResourceError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import (
    Cursor,
    next_segment,
)
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Measure, Play, Reset, Segment
from kpo_backend.simulation.channel.method import choose_simulator
from kpo_backend.simulation.channel.program import Applied
from kpo_backend.simulation.channel.qubit_channels import FLIP, QubitChannel
from kpo_backend.simulation.fock.operators import ideal_gate
from kpo_backend.simulation.options import RunOptions
from kpo_backend.simulation.program import FinalMeasure, Program, split_schedule, with_segments
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.support.progress import track

MOST_EXACT_QUBITS = 18
# Following every path is given up after this many amplitudes have been updated, about two seconds' worth.
_MOST_WORK = 4e8
_WORK_PER_STEP = 5000
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class IdealOutcomes:
    """Bit i of an outcome is classical bit i. `shots` is None if the probabilities are exact.

    `factors` holds the mask and the distribution of each independent group of bits. Their product is never
    listed, since fifty fair coins have too many outcomes.
    """

    factors: tuple[tuple[int, Mapping[int, float]], ...]
    shots: int | None

    def probability(self, bits: int) -> float:
        if bits & ~sum(mask for mask, _ in self.factors):
            return 0.0
        return math.prod((chances.get(bits & mask, 0.0) for mask, chances in self.factors), start=1.0)

    def likeliest(self, count: int) -> list[int]:
        best = [(1.0, 0)]
        for _, chances in self.factors:
            own = heapq.nlargest(count, chances, key=chances.__getitem__)
            best = heapq.nlargest(count, ((p * chances[new], bits | new) for p, bits in best for new in own))
        return [bits for _, bits in best]

    def distance(self, probabilities: Mapping[int, float]) -> float:
        """The total variation distance from a distribution that sums to 1."""
        shared = math.fsum(min(chance, self.probability(bits)) for bits, chance in probabilities.items())
        return max(1 - shared, 0.0)


def ideal_outcomes(schedule: Schedule, *, shots: int = 1024, seed: int = 0) -> IdealOutcomes:
    """Exact where every measurement's outcomes can be followed, and otherwise from `shots` run by Aer."""
    options, rng = RunOptions(shots), np.random.default_rng(require_integer("seed", seed))
    if any(isinstance(item, Play) and item.pulse.gate is None for item in schedule.all_instructions()):
        raise KPOError("a pulse of this schedule names no gate, so it has no ideal outcomes")
    factors, is_sampled = [], False
    noiseless = Device.uniform(schedule.device.num_qubits, coupling=())
    for program in split_schedule(replace(schedule, device=noiseless), noiseless):
        if program.clbit_mask:
            chances = _PathFollower(program).distribution()
            is_sampled |= chances is None
            factors.append((program.clbit_mask, chances or _sampled(program, options, rng)))
    return IdealOutcomes(tuple(factors), shots if is_sampled else None)


class _Path(NamedTuple):
    """A state whose squared norm is the path's probability, and the axis that each unread bit will read."""

    state: ComplexArray
    bits: int
    unread: dict[int, int]
    # Axes that have had their last measurement, and must stay as it found them.
    finished: frozenset[int]
    pending: tuple[Instruction, ...]
    position: int
    cursor: Cursor


class _PathFollower:
    """Goes depth first, so that few states are held at once."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._totals: defaultdict[int, float] = defaultdict(float)

    def distribution(self) -> dict[int, float] | None:
        """None if there are too many qubits or paths."""
        width = self._program.width
        if width > MOST_EXACT_QUBITS:
            return None
        state = np.zeros((2,) * width, complex)
        state.flat[0] = 1
        paths = [_Path(state, 0, {}, frozenset(), (), 0, Cursor(self._program.body))]
        for _ in range(int(_MOST_WORK / (state.size + _WORK_PER_STEP))):
            if not paths:
                return dict(self._totals)
            try:
                paths += self._advanced(paths.pop())
            except ResourceError:
                # Even a very unlikely path may reach a loop's cap, which no shot would.
                return None
        return None

    def _advanced(self, path: _Path) -> Iterator[_Path]:
        if path.position < len(path.pending):
            yield from _after(path.pending[path.position], path._replace(position=path.position + 1))
        elif step := next_segment(path.cursor, path.bits):
            yield path._replace(pending=step[0].instructions, position=0, cursor=step[1])
        else:
            self._read_out(path)

    def _read_out(self, path: _Path) -> None:
        others = tuple(set(range(path.state.ndim)) - set(path.unread.values()))
        chances = (np.abs(path.state) ** 2).sum(axis=others, keepdims=True)
        wells = np.nonzero(chances > _NEGLIGIBLE)
        outcomes = np.full(len(wells[0]), path.bits, dtype=object)
        for clbit, axis in path.unread.items():
            outcomes = outcomes & ~(1 << clbit) | wells[axis].astype(object) << clbit
        for bits, chance in zip(outcomes.tolist(), chances[wells].tolist(), strict=True):
            self._totals[bits & self._program.clbit_mask] += chance


def _after(item: Instruction, path: _Path) -> Iterator[_Path]:
    axes, state = item.oscillators, path.state
    if isinstance(item, Play):
        gate = ideal_gate(item.pulse, item.flips()).reshape((2, 2) * len(axes))
        moved = np.tensordot(gate, state, (range(len(axes), 2 * len(axes)), axes))
        yield path._replace(state=np.moveaxis(moved, range(len(axes)), axes))
    elif isinstance(item, Flip):
        yield path if axes[0] in path.finished else path._replace(state=np.flip(state, axes))
    elif isinstance(item, FinalMeasure):
        yield path._replace(unread={**path.unread, item.clbit: axes[0]}, finished=path.finished.union(axes))
    elif isinstance(item, Measure | Reset):
        yield from _collapsed(item, path)


def _collapsed(item: Measure | Reset, path: _Path) -> Iterator[_Path]:
    axis = item.oscillators[0]
    for well in (0, 1):
        part = path.state.take(well, axis)
        if np.vdot(part, part).real <= _NEGLIGIBLE:
            continue
        state = np.zeros_like(path.state)
        np.moveaxis(state, axis, 0)[well if isinstance(item, Measure) else 0] = part
        if isinstance(item, Reset):
            yield path._replace(state=state)
        else:
            unread = {clbit: each for clbit, each in path.unread.items() if clbit != item.clbit}
            bits = path.bits & ~(1 << item.clbit) | well << item.clbit
            yield path._replace(state=state, bits=bits, unread=unread)


def _sampled(program: Program, options: RunOptions, rng: np.random.Generator) -> dict[int, float]:
    from kpo_backend.simulation.channel import aer

    simulator = choose_simulator(program, options)
    with track(f"Sampling {program.width} ideal qubits"):
        ideal = replace(program, body=with_segments(program.body, _ideal_segment))
        sampler = aer.Sampler(ideal, simulator.method, twirled=True)
        counts = Counter(bits & program.clbit_mask for bits in sampler.sample(options.shots, rng))
    return {bits: count / options.shots for bits, count in counts.items()}


def _ideal_segment(segment: Segment) -> Segment:
    return Segment(tuple(map(_ideal_instruction, segment.instructions)), segment.duration)


def _ideal_instruction(item: Instruction) -> Instruction:
    if isinstance(item, Play):
        return Applied(0.0, 0.0, item.oscillators, QubitChannel.of_gate(ideal_gate(item.pulse, item.flips())))
    return Applied(0.0, 0.0, item.oscillators, FLIP) if isinstance(item, Flip) else item
