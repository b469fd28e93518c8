"""The ways to hold a group's state, each at a size, with the memory and the time that it takes.

The seconds come from counting operations, never from a clock, so the same run always makes the same choices.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from kpo_backend.dynamics.noisy import MIXED_LEVELS
from kpo_backend.dynamics.propagator import Numerics, propagator_cost
from kpo_backend.pulses.schedule.control_flow import Body
from kpo_backend.simulation.fock import rare_jumps
from kpo_backend.simulation.fock.dense import SHARED_AMPLITUDES, DensityState, SharedState, WholeState
from kpo_backend.simulation.fock.sectors import FEWEST_SECTORS, Budget, SectorState
from kpo_backend.simulation.fock.state import State
from kpo_backend.simulation.fock.workload import SECONDS_PER_PRODUCT, Workload
from kpo_backend.simulation.limits import memory_budget
from kpo_backend.simulation.options import RunOptions
from kpo_backend.simulation.timeline import Timeline
from kpo_backend.simulation.waits import Wait
from kpo_backend.support.arrays import ComplexArray

SECONDS_PER_STEP = 3e-5
_SECONDS_PER_COPY = 5e-9
_SECONDS_PER_SECTOR, _SECONDS_PER_AMPLITUDE = 2e-6, 2e-9
# More amplitudes than this do not stay in the processor's cache, and take three times as long.
_CACHED_AMPLITUDES = 2**21
# The matrix products of a typical noisy Rzz on a density matrix, and of making a pair's pulse or a wait.
_PRODUCTS_PER_NOISY_PAIR, _PRODUCTS_PER_MATRIX = 100, 3
# How many times longer a pulse takes to solve with noise.
NOISY_SOLVE = 5
# A family is interpolated once about this many of its members have been solved.
_SOLVES_PER_FAMILY = 15
# The matrices between a pair's levels that are held while a pulse is solved, for each kind of jump.
_MATRICES_PER_JUMP = 170

# The cap that a run starts with if it is exact, and for one shot.
_FIRST_CAP, _FIRST_SAMPLED_CAP = 512, 16
# So small a state keeps every sector, since it is exact and needs no compiled code.
WHOLE_SECONDS = 0.15
# An exact run with a low `max_sectors` is repeated until it has drawn about this many.
_DRAWN_SECTORS, _MOST_COPIES = 4096, 1024


def solving_memory(timeline: Timeline, options: RunOptions, levels: int) -> float:
    """The bytes that solving the largest pulse or wait takes, whatever holds the state."""
    waits = 5 * levels**4 if timeline.is_noisy else 0
    if not timeline.pair_jumps:
        return 16.0 * waits
    states = 3 * (levels * (options.fock_cutoff or levels + 24)) ** 2
    return 16.0 * max(waits, states + (8 + _MATRICES_PER_JUMP * max(timeline.pair_jumps)) * levels**4)


@dataclass(frozen=True)
class Plan(ABC):
    """It follows `work.shots`, or every outcome if that is None. `size` is what it keeps of the state."""

    timeline: Timeline
    options: RunOptions
    work: Workload
    levels: int
    size: float = 0.0

    # What each step to a finer size typically leaves of the error.
    gain: ClassVar[float] = 0.5

    @property
    @abstractmethod
    def representation(self) -> str:
        """Its name for users."""

    @abstractmethod
    def start(self, cats: ComplexArray | None, rng: np.random.Generator) -> State:
        """With the amplitudes `cats` on the first levels, with an axis for each oscillator; None is |0…0⟩."""

    @property
    @abstractmethod
    def state_memory(self) -> float:
        """The bytes of all the states that are held at once."""

    @property
    @abstractmethod
    def walking_seconds(self) -> float:
        """The time on one core of a run whose pulses have been solved."""

    def resized(self, steps: int) -> Self | None:
        """So many steps finer, or coarser if negative. It is None if there is no such size."""
        return None

    def having_seen(self, largest_bond: int) -> Self:
        """The same plan, with what its run has shown of its cost."""
        return self

    def shares(self, total: float) -> list[float]:
        """The parts of a batch's shots, or of the probability 1, that are followed apart from the start."""
        return [total]

    @property
    def body(self) -> Body:
        """The timeline's, in the order that suits the state."""
        return self.timeline.body

    @property
    def suits_threads(self) -> bool:
        """Whether it spends its time in compiled code that lets other threads run."""
        return False

    @property
    def numerics(self) -> Numerics:
        fitted = self.timeline.has_many_angles or (False if self.work.shots else None)
        return self.options.numerics(self.levels, fitted, max(len(self.timeline.plays), 1))

    @property
    def memory(self) -> float:
        # A snapshot of a pair is a mixture of few states only in one pure path on few oscillators.
        size, is_pure = self.levels**2, self.work.paths <= 1 and not self.timeline.is_noisy
        rank = min(self._power(self.levels) / size, size) if is_pure else 2 * size
        recorded = 16 * size * rank * self.work.recorded_pairs
        return self.state_memory + recorded + solving_memory(self.timeline, self.options, self.levels)

    @property
    def fits(self) -> bool:
        return self.memory <= memory_budget()

    @property
    def solving_seconds(self) -> float:
        pulses, numerics = [pulse for pulse, _ in self.timeline.pulses], self.options.numerics(self.levels)
        kinds = Counter(pulse.lineage[0].reference if pulse.lineage else pulse for pulse in pulses)
        costs = {pulse: propagator_cost(pulse, numerics) for pulse in kinds}
        seconds = sum(min(count, _SOLVES_PER_FAMILY) * costs[pulse] for pulse, count in kinds.items())
        # Following a recorded pair in time takes a small part of a whole solve.
        seconds += self.work.recorded_pairs * max(costs.values(), default=0) * 32 / self.levels**2
        matrices: float = sum(pulse.width == 2 for pulse in pulses)
        if self.timeline.is_noisy:
            waits = {item.idling for item in self.timeline.instructions() if isinstance(item, Wait)}
            # A wait is sparse beyond the levels whose coherences all mix, but its jumps are not.
            share = 1 if self.work.shots else min(MIXED_LEVELS / self.levels, 1) ** 2
            seconds, matrices = NOISY_SOLVE * seconds, NOISY_SOLVE * matrices + share * len(waits)
        return seconds + matrices * _PRODUCTS_PER_MATRIX * self.levels**6 * SECONDS_PER_PRODUCT

    def _dense_seconds(self, entries: float, single: float, pair: float) -> float:
        """For a tensor in which an entry takes so many products in a step on one oscillator, and on two."""
        singles, pairs = self.work.singles + 2 * self.work.pairs, self.work.pairs
        copying = (singles + pairs) * (SECONDS_PER_STEP + entries * _SECONDS_PER_COPY)
        return copying + entries * (singles * single + pairs * pair) * SECONDS_PER_PRODUCT

    def _power(self, base: float) -> float:
        return math.exp(min(self.timeline.width * math.log(base), 600))

    def _cats(self, cats: ComplexArray | None) -> ComplexArray:
        width = self.timeline.width
        return np.full((2,) * width, 2 ** (-width / 2)) if cats is None else cats


class SectorPlan(Plan):
    """`size` is the cap on the sectors of an exact run, or on those of one shot."""

    @classmethod
    def first(cls, timeline: Timeline, options: RunOptions, work: Workload, levels: int) -> Self:
        plan = cls(timeline, options, work, levels, _FIRST_SAMPLED_CAP if work.shots else _FIRST_CAP)
        return replace(plan, size=min(plan.size, max(plan._room, FEWEST_SECTORS)))

    @property
    def representation(self) -> str:
        if self.options.representation in ("statevector", "trajectories"):
            return "trajectories" if self.timeline.is_noisy else self.options.representation
        return "sectors"

    def start(self, cats: ComplexArray | None, rng: np.random.Generator) -> State:
        if self._is_whole:
            is_shared = cats is None and not self.work.shots and self._power(self.levels) <= SHARED_AMPLITUDES
            if is_shared:
                return SharedState.zero(self.timeline.width, self.levels)
            return WholeState.from_qubits(self._cats(cats), self.levels)
        cap = math.inf if self.options.max_sectors else self.size
        budget = Budget(cap, self._most, self.work.shots or self._copies, rng, self.timeline.longest_train)
        return SectorState.from_qubits(self._cats(cats), self.levels, budget)

    def resized(self, steps: int) -> Self | None:
        size = self.size * 2**steps
        is_free = not (self.options.max_sectors or self._is_whole)
        return replace(self, size=size) if is_free and FEWEST_SECTORS <= size <= self._room else None

    def shares(self, total: float) -> list[float]:
        """Shots that stay together share the sectors that were drawn, so a low cap allows only a few."""
        if not self.work.shots:
            return [total / self._copies] * self._copies
        count = math.ceil(total * self._copies / self.work.shots)
        return [total // count + (index < total % count) for index in range(count)]

    @property
    def suits_threads(self) -> bool:
        return not self._is_whole

    @property
    def state_memory(self) -> float:
        if self._is_whole:
            return self._whole_memory
        return self._bytes_per_sector * min(self._most, self.size * math.sqrt(self.work.shots or 1))

    @property
    def walking_seconds(self) -> float:
        return self._whole_seconds if self._is_whole else self._sparse_seconds

    @property
    def has_few_sectors(self) -> bool:
        """Whether the memory leaves room for so few that they would keep hardly any interference."""
        return self._room < 4 * self.timeline.width

    @cached_property
    def _is_whole(self) -> bool:
        if self.options.representation in ("statevector", "trajectories"):
            return True
        if self.options.max_sectors:
            return self.options.max_sectors >= self._power(self.levels / 2) * (1 - 1e-9)
        is_quick = self._whole_seconds <= max(WHOLE_SECONDS, self._sparse_seconds)
        # With one sector, an exact run would gain nothing but the rounding of single precision.
        is_quick |= self.levels == 2 and not self.work.shots
        return is_quick and self._whole_memory < memory_budget() / 2

    @property
    def _whole_memory(self) -> float:
        return 16 * (3 + self.work.waiting_states) * self._power(self.levels)

    @property
    def _whole_seconds(self) -> float:
        return self._dense_seconds(self._power(self.levels), self.levels, self.levels**2)

    @property
    def _sparse_seconds(self) -> float:
        work = self.work
        cap = self.options.max_sectors or self.size * math.sqrt((work.shots or 1) / work.paths)
        each = _SECONDS_PER_SECTOR * (self.levels / 12) ** 2 + _SECONDS_PER_AMPLITUDE * self._power(2)
        cap = min(cap, self._most, self._power(self.levels / 2))
        each *= 1 if cap * self._power(2) < _CACHED_AMPLITUDES else 3
        steps = (work.singles + work.pairs) * max(self._copies / work.paths, 1)
        return steps * (SECONDS_PER_STEP + cap * each)

    @property
    def _bytes_per_sector(self) -> float:
        """A sector's key has 63 bits, so there is no room at all for more labels than that."""
        copies = 4 + self.work.waiting_states if self._power(self.levels / 2) < 2**62 else 1e9
        return 8 * copies * self._power(2) + 4 * self.levels**2

    @property
    def _room(self) -> float:
        return memory_budget() / 4 / self._bytes_per_sector

    @property
    def _most(self) -> int:
        return self.options.max_sectors or max(int(self._room), FEWEST_SECTORS)

    @property
    def _copies(self) -> int:
        if self.work.shots:
            return math.ceil(self.work.shots / max((self._most / FEWEST_SECTORS) ** 2, 1))
        # A run that records is followed once, so that its final state stays pure.
        is_capped = self.options.max_sectors and self.options.max_sectors < self._power(self.levels / 2) - 0.5
        return (
            min(math.ceil(_DRAWN_SECTORS / self._most), _MOST_COPIES)
            if is_capped and not self.work.recorded_pairs
            else 1
        )


class RareJumpsPlan(SectorPlan):
    """Sectors for the part that makes no jump, and a rough density matrix for the rest."""

    @property
    def representation(self) -> str:
        return "density_matrix"

    @property
    def state_memory(self) -> float:
        return super().state_memory + 8 * 6 * self._power(rare_jumps.ENTRIES)

    @property
    def walking_seconds(self) -> float:
        entries = rare_jumps.ENTRIES
        return super().walking_seconds + self._dense_seconds(
            self._power(entries), entries / 2, entries**2 / 2
        )


class DensityPlan(Plan):
    @property
    def representation(self) -> str:
        return "density_matrix"

    def start(self, cats: ComplexArray | None, rng: np.random.Generator) -> State:
        cats = self._cats(cats)
        return DensityState.from_mixture(cats.reshape(-1, *cats.shape[-self.timeline.width :]), self.levels)

    @property
    def state_memory(self) -> float:
        return 16 * (6 + self.work.waiting_states) * self._power(self.levels**2)

    @property
    def walking_seconds(self) -> float:
        levels = self.levels
        single, pair = 6 * levels, 2 * levels**2
        if self.timeline.is_noisy and levels > 2:
            single, pair = 2 * levels**2, _PRODUCTS_PER_NOISY_PAIR * levels**2
        return self._dense_seconds(self._power(levels**2), single, pair)
