"""The process of each pulse and wait between the kept levels.

Every one keeps the trace. What a pulse would lift beyond the kept levels goes to the highest pair, so it
stays leaked, and noise cannot lift a state from there. Both count as the process's `overflow`.
"""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import hadamard

from kpo_backend.dynamics.noisy import (
    MIXED_LEVELS,
    idle_escapes,
    idle_phases,
    idle_superoperator,
    noisy_propagator,
    sparse_idle_superoperator,
)
from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.model.mode import parity_signs, well_transform
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.pulse import Pulse, row_of
from kpo_backend.simulation.fock.processes import (
    Coherent,
    Dissipation,
    Fused,
    Mixing,
    Part,
    Process,
    joined,
    total_effect,
)
from kpo_backend.simulation.limits import memory_budget
from kpo_backend.simulation.timeline import Timeline
from kpo_backend.simulation.waits import Idling
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.speed import memoized


def unitary_process(matrix: ComplexArray, width: int = 1) -> Process:
    """That of a matrix which stays within the kept levels."""
    return Process([Coherent(matrix.astype(complex))], (0,) * width, None, np.abs(matrix) ** 2)


@memoized(megabytes=128, entries=2048)
def waiting_process(wait: Idling, levels: int) -> Process:
    mode, noise = wait.oscillator.mode, wait.oscillator.noise()
    if not wait.oscillator.is_noisy:
        return unitary_process(np.diag(idle_phases(mode, levels, wait.kt)))
    whole = partial(idle_superoperator, mode, levels, noise, wait.kt, closed=True)
    is_sparse = levels > MIXED_LEVELS
    superoperator = sparse_idle_superoperator(mode, levels, noise, wait.kt) if is_sparse else whole()
    moves = superoperator[:: levels + 1, :: levels + 1].real @ np.eye(levels)  # dense, even if that is not
    escapes = idle_escapes(mode, levels, noise)
    overflow = np.minimum(wait.kt * np.maximum(escapes, escapes @ moves), 1)
    return Process([Mixing(superoperator, whole if is_sparse else None)], (0,), overflow, moves)


@memoized(megabytes=384, entries=1024)
def pulse_process(pulse: Pulse, numerics: Numerics, noise: tuple[NoiseRates, ...]) -> Process:
    channel = noisy_propagator(pulse, numerics, noise)
    unitary, overflow = _closed(channel.unitary, numerics, pulse.width)
    parts: list[Part] = [Coherent(unitary)]
    moves = np.abs(unitary) ** 2
    for index, stage in enumerate(channel.stages):
        decay = total_effect(stage.jumps)
        parts.append(Dissipation(decay, partial(_jumps, pulse, numerics, noise, index)))
        overflow = overflow + np.maximum((stage.decay - decay).diagonal().real, 0) @ moves
    return Process(parts, (1,) * pulse.width, overflow, moves if pulse.width == 1 else moves[:0].copy())


def _jumps(pulse: Pulse, numerics: Numerics, noise: tuple[NoiseRates, ...], stage: int) -> ComplexArray:
    return noisy_propagator(pulse, numerics, noise).stages[stage].jumps


def _closed(block: ComplexArray, numerics: Numerics, width: int) -> tuple[ComplexArray, RealArray]:
    """A pulse's block between the kept levels made unitary, and the weight that each column had lacked."""
    levels = np.indices((numerics.levels,) * width).reshape(width, -1)
    labels = levels // 2
    is_top, weights = labels.max(axis=0) == labels.max(), np.abs(block) ** 2
    lacking, at_top = np.maximum(1 - weights.sum(axis=0), 0), weights[is_top].sum(axis=0)
    # What lacks is only the solver's error if it is that small, and the highest pair is emptier still.
    lacking = np.where(lacking < numerics.accuracy, np.minimum(lacking, at_top), lacking)
    filled = block * np.where(is_top[:, None], np.sqrt(1 + lacking / np.maximum(at_top, 1e-30)), 1)
    # Orthogonalising from the bottom up leaves the lowest levels as they were.
    order = np.argsort(labels.sum(axis=0), kind="stable")
    is_odd = levels.sum(axis=0)[order] % 2 == 1
    keeps_parity = width == 2 and not block[order[is_odd][:, None], order[~is_odd]].any()
    for part in (order[is_odd], order[~is_odd]) if keeps_parity else (order,):
        basis, triangle = np.linalg.qr(filled[part[:, None], part])
        filled[part[:, None], part] = basis * np.exp(1j * np.angle(triangle.diagonal()))
    return filled, lacking


def ideal_gate(pulse: Pulse) -> ComplexArray:
    """The gate that a pulse is meant to be, between the wells. Any other pulse counts as none."""
    if pulse.gate is None or pulse.from_vacuum:
        return np.eye(2**pulse.width, dtype=complex)
    return row_of(pulse).unitary(pulse.angle)


def between_cats(matrix: ComplexArray) -> ComplexArray:
    """A gate or superoperator between the wells of some qubits, as one between their cat states."""
    change = hadamard(len(matrix))
    return change @ matrix @ change / len(matrix)


class FromZero(NamedTuple):
    """A wait of an oscillator that is known to be in |0⟩. Most jumps leave that alone, and part no shots."""

    wait: Idling


# A pulse by its number in the timeline, a wait, or photon parity. A pulse that is played with −a for a stands
# between two parities.
Step = int | Idling | FromZero | Literal["parity"]
# The steps of one oscillator; or those of each of two, and then the number of a pulse on both.
Steps = tuple[tuple[Step, ...]] | tuple[tuple[Step, ...], tuple[Step, ...], int]


class Operators:
    """Builds a timeline's processes on demand, and keeps them for other paths while they fit in memory."""

    def __init__(self, timeline: Timeline, numerics: Numerics) -> None:
        self.timeline, self.numerics, self.levels = timeline, numerics, numerics.levels
        self._processes: dict[Steps, Process] = {}
        self._room = memory_budget() / 4

    def __getstate__(self) -> dict[str, object]:
        """Only the pulses travel to a worker, since it builds the rest sooner than it would receive it."""
        keys = [((number,),) for number in range(len(self.timeline.pulses))]
        pulses = {key: self._processes[key] for key in keys if key in self._processes}
        return {**vars(self), "_processes": pulses}

    @property
    def has_room(self) -> bool:
        return self._room > 0

    def process(self, steps: Steps) -> Process:
        process = self._processes.get(steps)
        if process is None:
            process = self._built(steps)
            self._room -= process.nbytes if self.has_room else 0
            if self.has_room:
                self._processes[steps] = process
        return process

    def single(self, step: Step) -> Process:
        return self.process(((step,),))

    def _built(self, steps: Steps) -> Process:
        if len(steps) == 3:
            return Fused([self.process((own,)) if own else None for own in steps[:2]], self.single(steps[2]))
        if len(steps[0]) > 1:
            return joined([self.single(step) for step in steps[0]])
        (step,) = steps[0]
        if isinstance(step, FromZero):
            return _from_zero(self.single(step.wait))
        return _parity(self.levels) if isinstance(step, str) else self._process(step)

    def _process(self, step: int | Idling) -> Process:
        if isinstance(step, Idling):
            return waiting_process(step, self.levels)
        pulse, noise = self.timeline.pulses[step]
        return pulse_process(pulse, self._numerics_of(step), noise)

    def _numerics_of(self, number: int) -> Numerics:
        """Interpolation is rough on the high levels, which a train of one pulse can fill."""
        return replace(self.numerics, fitted=False) if number in self.timeline.repeated else self.numerics


class NoiselessOperators(Operators):
    """Those of the same pulses and waits without noise."""

    def _process(self, step: int | Idling) -> Process:
        if isinstance(step, Idling):
            return unitary_process(np.diag(idle_phases(step.oscillator.mode, self.levels, step.kt)))
        return pulse_process(self.timeline.pulses[step][0], self._numerics_of(step), ())


class IdealOperators(Operators):
    """Each pulse is the gate that it is meant to be, and waits do nothing. They take two levels."""

    def _process(self, step: int | Idling) -> Process:
        if isinstance(step, Idling):
            return unitary_process(np.eye(2))
        pulse = self.timeline.pulses[step][0]
        return unitary_process(between_cats(ideal_gate(pulse)), pulse.width)


@lru_cache(maxsize=64)
def _from_zero(wait: Process) -> Process:
    zero = np.outer(*well_transform(len(wait.overflow))[[0, 0]]).astype(complex)
    return (
        wait
        if wait.is_coherent
        else Process([Mixing(np.outer(wait.apply(zero), zero))], (0,), wait.overflow, wait.moves)
    )


@lru_cache
def _parity(levels: int) -> Process:
    return unitary_process(np.diag(parity_signs(levels)))
