"""The processes of one program's pulses and waits, at one number of levels."""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from kpo_backend.dynamics.idle import idle_phases, idle_superoperator
from kpo_backend.dynamics.noisy import NoiseStage, noisy_propagator
from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.model.mode import Mode, parity_signs, well_transform
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.simulation.fock.processes import (
    Coherent,
    Dissipation,
    Part,
    Process,
    Waiting,
    kraus_operators,
)
from kpo_backend.simulation.options import memory_budget
from kpo_backend.simulation.program import Program
from kpo_backend.simulation.waits import Idling
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.memo import memoized

_CATS_TO_WELLS = {1: well_transform(2), 2: np.kron(well_transform(2), well_transform(2))}


class Drive(NamedTuple):
    """The program's pulse `number`, and those of its oscillators on which it is played with −a for a."""

    number: int
    flips: tuple[int, ...]


Step = Drive | Idling


def waiting_part(wait: Idling, levels: int) -> Part:
    mode = wait.oscillator.mode
    if wait.oscillator.is_noisy:
        key = (mode, levels, wait.oscillator.noise(), wait.kt)
        return Waiting(idle_superoperator(*key), partial(_idle_kraus, *key))
    return Coherent(np.diag(idle_phases(mode, levels, wait.kt)))


@memoized(megabytes=64, entries=1024)
def _idle_kraus(mode: Mode, levels: int, noise: NoiseRates, kt: float) -> ComplexArray:
    """Remembered, since every batch of trajectories meets the same waits."""
    return kraus_operators(idle_superoperator(mode, levels, noise, kt))


def ideal_gate(pulse: Pulse, flips: tuple[int, ...]) -> ComplexArray:
    """The gate that a pulse is meant to be, between the wells. Any other pulse counts as none."""
    if pulse.gate is None or pulse.from_vacuum:
        return np.eye(2**pulse.width, dtype=complex)
    return gate_named(pulse.gate).unitary(pulse.angle, flips)


def flip_signs(width: int, flips: tuple[int, ...], levels: int) -> RealArray:
    """The diagonal of the parity of `flips`, by which a pulse's operators are conjugated."""
    return reduce(np.kron, [parity_signs(levels) ** (index in flips) for index in range(width)])


class Operators:
    """Builds processes on demand, and keeps them for other branches while they fit in memory."""

    def __init__(self, program: Program, numerics: Numerics) -> None:
        self.program, self.numerics = program, numerics
        self._processes: dict[tuple[Step, ...], Process] = {}
        self._room = memory_budget() / 8

    def process(self, steps: tuple[Step, ...]) -> Process:
        """The process of `steps` that follow each other on the same oscillators."""
        process = self._processes.get(steps)
        if process is None:
            process = self._single(steps[0]) if len(steps) == 1 else self._joined(steps)
            size = self.numerics.levels ** len(process.ideal)
            self._room -= 16 * size * (1 if process.is_coherent else 30 * len(process.parts))
            if self._room > 0:
                self._processes[steps] = process
        return process

    def _joined(self, steps: tuple[Step, ...]) -> Process:
        singles = [self.process((step,)) for step in steps]
        return Process(
            [part for single in singles for part in single.parts],
            reduce(np.matmul, [single.ideal for single in reversed(singles)]),
            any(single.mixes_wells for single in singles),
        )

    def _single(self, step: Step) -> Process:
        if isinstance(step, Idling):
            wait = step._replace(kt=0.0) if self.program.is_ideal else step
            return Process([waiting_part(wait, self.numerics.levels)], np.eye(2))
        pulse, noise = self.program.pulses[step.number]
        wells = _CATS_TO_WELLS[pulse.width]
        ideal = wells @ ideal_gate(pulse, step.flips) @ wells
        if self.program.is_ideal:
            return Process([Coherent(ideal)], ideal)
        channel = noisy_propagator(pulse, self.numerics, noise)
        matrix, stages = channel.unitary, channel.stages
        if step.flips:
            signs = flip_signs(pulse.width, step.flips, self.numerics.levels)
            both = np.outer(signs, signs)
            matrix = matrix * both
            stages = tuple(NoiseStage(stage.jumps * both, stage.decay * both) for stage in stages)
        mixes_wells = pulse.gate is None or not gate_named(pulse.gate).is_diagonal
        parts: list[Part] = [Coherent(matrix), *map(Dissipation, stages)]
        return Process(parts, ideal, mixes_wells)
