"""The time and memory that a group would take in the Fock model.

The seconds come from counting operations, never from a clock, so the same run always makes the same choices.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from kpo_backend.dynamics.propagator import Numerics, propagator_cost
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.control_flow import WhileLoop, all_nodes
from kpo_backend.pulses.schedule.instructions import Measure, Play, Reset, Segment
from kpo_backend.simulation.options import RunOptions
from kpo_backend.simulation.program import FinalMeasure, Program

Representation = Literal["statevector", "density_matrix", "trajectories"]

_SECONDS_PER_PRODUCT = 2.5e-10
_SECONDS_PER_COPY = 7e-9
_SECONDS_PER_STEP = 1.5e-4
# A family is interpolated once about this many of its members have been solved.
_SOLVES_PER_FAMILY = 30
# Typical counts: how often an exact run goes round a while loop, and the matrix products of a noisy Rzz.
_LOOP_ROUNDS = 10
_PRODUCTS_PER_NOISY_PAIR = 50
_MOST_PATHS = 1e9


@dataclass(frozen=True)
class Workload:
    """Operations on one oscillator and on two, summed over the paths, and how many paths end."""

    singles: float
    pairs: float
    paths: float


@dataclass(frozen=True)
class Strategy:
    """One way to simulate a group. `sampled` follows shots, and otherwise every outcome is followed."""

    program: Program
    options: RunOptions
    representation: Representation
    sampled: bool

    @property
    def is_density(self) -> bool:
        return self.representation == "density_matrix"

    def numerics(self, levels: int) -> Numerics:
        return self.options.numerics(levels, self.program.has_many_angles if self.sampled else None)

    def _entries(self, levels: int) -> float:
        return math.exp(min(self.program.width * (1 + self.is_density) * math.log(levels), 600))

    def memory(self, levels: int) -> float:
        """In bytes: a state, its reordered copy and the result, and the states of waiting paths."""
        copies = 6 if self.is_density else 3
        waiting = min(math.log2(self.workload.paths), 3 if self.sampled else 12)
        pair_operators = levels**4 * (100 if self.program.is_noisy else 6) if self.workload.pairs else 0
        return 16 * ((copies + waiting) * self._entries(levels) + pair_operators)

    def seconds(self, levels: int) -> float:
        return self.solving_seconds(levels) + self.walking_seconds(levels)

    def solving_seconds(self, levels: int) -> float:
        numerics = self.options.numerics(levels)
        solves = sum(count * propagator_cost(pulse, numerics) for pulse, count in self._solves)
        if not self.program.is_noisy:
            return solves
        waits = sum(isinstance(item, Play | Measure) for item in self.program.instructions())
        return 10 * solves + waits * 10 * levels**6 * _SECONDS_PER_PRODUCT

    def walking_seconds(self, levels: int) -> float:
        single, pair = float(levels), float(levels**2)
        if self.is_density:
            single, pair = (
                (4 * pair, _PRODUCTS_PER_NOISY_PAIR * pair)
                if self.program.is_noisy
                else (6 * single, 2 * pair)
            )
        elif self.program.is_noisy:
            single, pair = 2 * single, 2 * pair
        work, entries = self.workload, self._entries(levels)
        steps = (work.singles + work.pairs) * (_SECONDS_PER_STEP + entries * _SECONDS_PER_COPY)
        products = entries * (work.singles * single + work.pairs * pair)
        if self.representation == "trajectories":
            products += work.paths * (20 * levels**6 if work.pairs else 0)
        return steps + products * _SECONDS_PER_PRODUCT

    @cached_property
    def _solves(self) -> list[tuple[Pulse, int]]:
        """A typical pulse of each kind, and how many of that kind have to be solved."""
        pulses = [pulse for pulse, _ in self.program.pulses]
        kinds = [id(pulse.lineage[0] if pulse.lineage else pulse) for pulse in pulses]
        typical = {k: p.lineage[0].reference if p.lineage else p for k, p in zip(kinds, pulses, strict=True)}
        return [(typical[kind], min(count, _SOLVES_PER_FAMILY)) for kind, count in Counter(kinds).items()]

    @cached_property
    def workload(self) -> Workload:
        """Every branch counts as taken, so this is an estimate from above."""
        program = self.program
        most = float(self.options.shots) if self.sampled else _MOST_PATHS
        jump_rate = self._jumps_per_second()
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
                    outcomes = min(outcomes * self._outcomes(item, item.oscillators[0] in entangled), most)
            elapsed += node.duration if isinstance(node, Segment) else 0.0
        paths = min(outcomes - most * math.expm1(-jump_rate * elapsed), most)
        return Workload(singles + 2 * program.width * paths, pairs, paths)

    def _outcomes(self, item: Measure | Reset, entangled: bool) -> float:
        if isinstance(item, Measure):
            return 4 if any(self.program.members[item.oscillators[0]].readout_error) else 2
        if self.is_density or not entangled:
            return 1
        # Beyond the qubit's two, the terms come from leakage, which few shots meet.
        return 2 if self.sampled else 10

    def _jumps_per_second(self) -> float:
        if self.representation != "trajectories":
            return 0.0
        members = self.program.members
        return sum(each.kt(float(each.noise().jump_rate(np.array(each.mean_photons)))) for each in members)
