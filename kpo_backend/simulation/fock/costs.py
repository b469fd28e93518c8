"""The time and memory that a group would take in the Fock model: those of its state and of its pulses."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from kpo_backend.dynamics.propagator import Numerics, propagator_cost
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.simulation.fock.matrix_product.costs import MatrixProduct
from kpo_backend.simulation.fock.states.dense_costs import DensityMatrix, StateVector
from kpo_backend.simulation.fock.states.representation import SECONDS_PER_PRODUCT, Representation
from kpo_backend.simulation.fock.states.workload import Workload
from kpo_backend.simulation.options import RunOptions, memory_budget
from kpo_backend.simulation.program import Program
from kpo_backend.simulation.waits import Wait

_REPRESENTATIONS: dict[str, type[Representation]] = {
    "statevector": StateVector,
    "trajectories": StateVector,
    "density_matrix": DensityMatrix,
    "matrix_product_state": MatrixProduct,
}
# A family is interpolated once about this many of its members have been solved.
_SOLVES_PER_FAMILY = 30
# The products of superoperators that solving a noisy wait is worth.
_PRODUCTS_PER_WAIT = 4
# The matrices between a pair's levels that are held while a pulse is solved: for each kind of jump, and to
# reduce it to a qubit channel.
_MATRICES_PER_JUMP, _MATRICES_PER_CHANNEL = 170, 50


def solving_memory(program: Program, options: RunOptions, levels: int, as_channel: bool = False) -> float:
    """The bytes that solving the largest pulse or wait takes, whatever holds the state."""
    waits = 5 * levels**4 if program.is_noisy else 0
    if not program.pair_jumps:
        return 16.0 * waits
    states = 3 * (levels * (options.fock_cutoff or levels + 24)) ** 2
    matrices = _MATRICES_PER_JUMP * max(program.pair_jumps) + _MATRICES_PER_CHANNEL * as_channel
    return 16.0 * max(waits, states + matrices * levels**4)


@dataclass(frozen=True)
class Strategy:
    """One way to simulate a group. `sampled` follows shots, and otherwise every outcome is followed."""

    program: Program
    options: RunOptions
    representation: str
    sampled: bool

    @cached_property
    def form(self) -> Representation:
        return _REPRESENTATIONS[self.representation](self.program, self.options, self.sampled)

    @property
    def has_jumps(self) -> bool:
        return self.program.is_noisy and not self.form.is_mixed

    @property
    def workload(self) -> Workload:
        return self.form.workload

    def numerics(self, levels: int) -> Numerics:
        return self.options.numerics(levels, self.program.has_many_angles if self.sampled else None)

    def memory(self, levels: int) -> float:
        """In bytes, with the solves of its pulses and waits."""
        return self.form.memory(levels) + solving_memory(self.program, self.options, levels)

    def seconds(self, levels: int) -> float:
        return self.solving_seconds(levels) + self.walking_seconds(levels)

    def solving_seconds(self, levels: int) -> float:
        numerics = self.options.numerics(levels)
        solves = sum(count * propagator_cost(pulse, numerics) for pulse, count in self._solves)
        if not self.program.is_noisy:
            return solves
        return 10 * solves + self._waiting_seconds(levels)

    def walking_seconds(self, levels: int) -> float:
        # Jumps need the Kraus operators of each wait, which take about as long as solving it.
        return self.form.walking_seconds(levels) + (self._waiting_seconds(levels) if self.has_jumps else 0.0)

    def _waiting_seconds(self, levels: int) -> float:
        return self._noisy_waits * _PRODUCTS_PER_WAIT * levels**6 * SECONDS_PER_PRODUCT

    def seconds_if_fitting(self, levels: int) -> float:
        """The walking time, or infinity if it needs too much memory."""
        return self.walking_seconds(levels) if self.memory(levels) <= memory_budget() else math.inf

    @cached_property
    def _noisy_waits(self) -> int:
        """How many differ, since equal ones are solved once."""
        waits = {item.idling for item in self.program.instructions() if isinstance(item, Wait)}
        return sum(wait.oscillator.is_noisy for wait in waits)

    @cached_property
    def _solves(self) -> list[tuple[Pulse, int]]:
        """A typical pulse of each kind, and how many of that kind have to be solved."""
        pulses = [pulse for pulse, _ in self.program.pulses]
        kinds = [id(pulse.lineage[0] if pulse.lineage else pulse) for pulse in pulses]
        typical = {k: p.lineage[0].reference if p.lineage else p for k, p in zip(kinds, pulses, strict=True)}
        return [(typical[kind], min(count, _SOLVES_PER_FAMILY)) for kind, count in Counter(kinds).items()]
