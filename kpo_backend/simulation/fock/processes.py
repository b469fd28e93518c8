"""What each pulse and wait does to its oscillators, as a map on density matrices and as quantum jumps."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import exprel

from kpo_backend.dynamics.noisy import NoiseStage, idle_phases, idle_superoperator, noisy_propagator
from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.model.mode import Mode, parity_signs, well_transform
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.simulation.limits import memory_budget
from kpo_backend.simulation.timeline import Timeline
from kpo_backend.simulation.waits import Idling
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.speed import memoized

# A jump's time within a stage matters only to second order in the noise, so a coarse grid serves.
_JUMP_TIMES = (np.arange(8) + 0.5) / 8
# A bound on what one pulse on a pair may neglect, among three or more oscillators.
_SERIES_ERROR = 1e-6

# How many shots took a jump, its operator, and what is still to happen after it.
Jump = tuple[int, ComplexArray, tuple["Part", ...]]

_CATS_TO_WELLS = {1: well_transform(2), 2: np.kron(well_transform(2), well_transform(2))}


class Coherent:
    """ρ → M ρ M†. The norm that M loses is cut population."""

    def __init__(self, matrix: ComplexArray) -> None:
        self.no_jump = matrix

    def apply(self, densities: ComplexArray) -> ComplexArray:
        return self.no_jump @ densities @ self.no_jump.conj().T


class Waiting:
    """A noisy wait of any length. Its Kraus operators come from the Choi matrix; the largest is no jump."""

    def __init__(self, superoperator: ComplexArray, find_kraus: Callable[[], ComplexArray]) -> None:
        self._superoperator, self._find_kraus = superoperator, find_kraus

    def apply(self, densities: ComplexArray) -> ComplexArray:
        return _apply_superoperator(self._superoperator, densities)

    @cached_property
    def _kraus(self) -> ComplexArray:
        return self._find_kraus()

    @property
    def no_jump(self) -> ComplexArray:
        return self._kraus[0]

    @cached_property
    def jump_effect(self) -> ComplexArray:
        return _total_effect(self._kraus[1:])

    def draw_jumps(self, density: ComplexArray, shots: int, rng: np.random.Generator) -> Iterator[Jump]:
        for index, count in _draw(_weights(self._kraus[1:], density), shots, rng):
            yield count, self._kraus[index + 1], ()


class Dissipation:
    """The fraction `length` of a pulse's noise stage."""

    def __init__(
        self, stage: NoiseStage, length: float = 1.0, modes: tuple[RealArray, ComplexArray] | None = None
    ):
        self._stage, self._length, self._known_modes = stage, length, modes

    def apply(self, densities: ComplexArray) -> ComplexArray:
        size = len(self._stage.decay)
        # A superoperator pays for one oscillator among several; that of a pair is too large.
        if densities.size < size**3:
            return self._stage.apply(densities)
        if size <= 32:
            return _apply_superoperator(self._superoperator, densities)
        # Pieces that stay in the processor's cache.
        pieces = np.array_split(densities, max(densities.size // 2**15, 1))
        return np.concatenate([self._short_series(piece) for piece in pieces if len(piece)])

    def _short_series(self, densities: ComplexArray) -> ComplexArray:
        if self._orders is None:
            return self._stage.apply(densities)
        term = densities
        for order, stage in enumerate(self._orders, 1):
            term = stage.generate(term) / order
            densities = densities + term
        return densities

    @cached_property
    def _orders(self) -> list[NoiseStage] | None:
        """For each order of the Taylor series, the stage less the jumps too rare to matter in that order.

        It is None for noise so strong that the series would be long.
        """
        jumps, decay = self._stage.jumps, self._stage.decay
        rate = float(self._modes[0][-1])
        if rate > 1:
            return None
        tails = np.cumsum(np.linalg.norm(jumps, 2, axis=(1, 2))[::-1] ** 2)[::-1]
        orders, size = [self._stage], rate / 2
        while size * rate > _SERIES_ERROR:
            count = np.count_nonzero(size * tails > _SERIES_ERROR)
            orders.append(NoiseStage(jumps[:count], decay - _total_effect(jumps[count:])))
            size *= 2 * rate / (len(orders) + 1)
        return orders

    @cached_property
    def _superoperator(self) -> ComplexArray:
        jumps, decay = self._stage.jumps, self._stage.decay
        identity = np.eye(len(decay))
        gain = np.tensordot(jumps, jumps.conj(), axes=(0, 0)).transpose(0, 2, 1, 3).reshape(decay.size, -1)
        return expm(gain - (np.kron(decay, identity) + np.kron(identity, decay.T)) / 2)

    @cached_property
    def _modes(self) -> tuple[RealArray, ComplexArray]:
        return self._known_modes or np.linalg.eigh(self._stage.decay)

    def _decayed(self, time: float) -> ComplexArray:
        rates, vectors = self._modes
        return (vectors * np.exp(-rates * time / 2)) @ vectors.conj().T

    @cached_property
    def no_jump(self) -> ComplexArray:
        return self._decayed(self._length)

    @cached_property
    def _jump_rate(self) -> ComplexArray:
        """Σ J†J, in the eigenbasis of the decay Γ."""
        vectors = self._modes[1]
        return vectors.conj().T @ _total_effect(self._stage.jumps) @ vectors

    @cached_property
    def jump_effect(self) -> ComplexArray:
        """∫ exp(−Γs/2) Σ J†J exp(−Γs/2) ds."""
        rates, vectors = self._modes
        integrals = self._length * exprel(-self._length * (rates[:, None] + rates) / 2)
        return vectors @ (self._jump_rate * integrals) @ vectors.conj().T

    def draw_jumps(self, density: ComplexArray, shots: int, rng: np.random.Generator) -> Iterator[Jump]:
        rates, vectors = self._modes
        times = self._length * _JUMP_TIMES
        survivals = np.exp(-np.outer(times, rates) / 2)
        flow = (self._jump_rate.T * (vectors.conj().T @ density @ vectors)).real
        for moment, at_once in _draw(((survivals @ flow) * survivals).sum(axis=1), shots, rng):
            before = self._decayed(times[moment])
            rest = Dissipation(self._stage, self._length - times[moment], self._modes)
            rest._jump_rate = self._jump_rate
            weights = _weights(self._stage.jumps, before @ density @ before)
            for index, count in _draw(weights, at_once, rng):
                yield count, self._stage.jumps[index] @ before, (rest,)


Part = Coherent | Waiting | Dissipation


class Process:
    """Parts that follow each other on the same oscillators.

    `ideal` is the gate meant, between the cat states, and `mixes_wells` says whether it holds an Rx.
    """

    def __init__(self, parts: Sequence[Part], ideal: ComplexArray, mixes_wells: bool = False) -> None:
        self.ideal, self.mixes_wells = ideal, mixes_wells
        self.parts: list[Part] = []
        for part in parts:
            if self.parts and isinstance(part, Coherent) and isinstance(self.parts[-1], Coherent):
                part = Coherent(part.no_jump @ self.parts.pop().no_jump)
            self.parts.append(part)
        self.is_coherent = all(isinstance(part, Coherent) for part in self.parts)

    def apply(self, densities: ComplexArray) -> ComplexArray:
        """Act on matrices of shape (…, D, D)."""
        for part in self.parts:
            densities = part.apply(densities)
        return densities

    @cached_property
    def _prefixes(self) -> list[ComplexArray]:
        """The evolution without a jump up to the end of each part."""
        prefixes = [self.parts[0].no_jump]
        for part in self.parts[1:]:
            prefixes.append(part.no_jump @ prefixes[-1])
        return prefixes

    @property
    def no_jump(self) -> ComplexArray:
        return self._prefixes[-1]

    @cached_property
    def _first_jump_effects(self) -> ComplexArray:
        effects = np.zeros((len(self.parts), *self.no_jump.shape), complex)
        for index, part in enumerate(self.parts):
            if not isinstance(part, Coherent):
                before = self._prefixes[index - 1]
                effects[index] = before.conj().T @ part.jump_effect @ before if index else part.jump_effect
        return effects

    def jump_chances(self, density: ComplexArray) -> RealArray:
        """For each part, the probability that the first jump falls in it."""
        effects = self._first_jump_effects
        return np.maximum((effects.reshape(len(effects), -1) @ density.T.ravel()).real, 0)

    def jump_chances_of_columns(self, columns: ComplexArray) -> RealArray:
        """The same for ρ = Σ |v⟩⟨v| over the columns, which is quicker while they are few."""
        chances = np.zeros(len(self.parts))
        for index, part in enumerate(self.parts):
            if not isinstance(part, Coherent):
                chances[index] = max(np.vdot(columns, self._first_jump_effects[index] @ columns).real, 0)
        return chances

    def draw_jumps(
        self, index: int, density: ComplexArray, shots: int, rng: np.random.Generator
    ) -> Iterator[Jump]:
        """The jumps of `shots` whose first one falls in part `index`, each from the process's start."""
        part = self.parts[index]
        assert not isinstance(part, Coherent)
        before = self._prefixes[index - 1] if index else np.eye(len(density))
        for count, operator, rest in part.draw_jumps(before @ density @ before.conj().T, shots, rng):
            yield count, operator @ before, (*rest, *self.parts[index + 1 :])


def kraus_operators(superoperator: ComplexArray) -> ComplexArray:
    """The Kraus operators (count, D, D) of a map on ρ.reshape(-1), largest first."""
    size = round(len(superoperator) ** 0.5)
    choi = superoperator.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, -1)
    weights, vectors = np.linalg.eigh(choi)
    kept = np.flatnonzero(weights >= 1e-14 * weights[-1])[::-1]
    return (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, size, size)


def _apply_superoperator(superoperator: ComplexArray, densities: ComplexArray) -> ComplexArray:
    return (densities.reshape(-1, len(superoperator)) @ superoperator.T).reshape(densities.shape)


def _total_effect(operators: ComplexArray) -> ComplexArray:
    stacked = operators.reshape(-1, operators.shape[-1])
    return stacked.conj().T @ stacked


def _weights(operators: ComplexArray, density: ComplexArray) -> RealArray:
    """tr(A ρ A†) for each operator A."""
    applied = (operators.reshape(-1, len(density)) @ density).reshape(operators.shape)
    return (applied * operators.conj()).real.sum(axis=(1, 2))


def _draw(weights: RealArray, shots: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    weights = np.maximum(weights, 0)
    counts = rng.multinomial(shots, weights / weights.sum())
    return [(int(index), int(counts[index])) for index in np.flatnonzero(counts)]


class Drive(NamedTuple):
    """The timeline's pulse `number`, and those of its oscillators on which it is played with −a for a."""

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

    def __init__(self, timeline: Timeline, numerics: Numerics) -> None:
        self.timeline, self.numerics = timeline, numerics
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
            wait = step._replace(kt=0.0) if self.timeline.is_ideal else step
            return Process([waiting_part(wait, self.numerics.levels)], np.eye(2))
        pulse, noise = self.timeline.pulses[step.number]
        wells = _CATS_TO_WELLS[pulse.width]
        ideal = wells @ ideal_gate(pulse, step.flips) @ wells
        if self.timeline.is_ideal:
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
