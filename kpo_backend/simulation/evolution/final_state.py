"""The qubits' state at the end of an evolution, as the circuit sees it."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure, Play, Reset
from kpo_backend.simulation.fock.states.tensors import in_wells
from kpo_backend.simulation.options import beyond_budget, memory_budget
from kpo_backend.simulation.program import Program
from kpo_backend.support.arrays import ComplexArray, RealArray

# For each path, its probability and what gives the vectors (count, 2, …, 2) that its qubits end in.
Ends = Sequence[tuple[float, Callable[[], ComplexArray]]]


def unplayed_turns(schedule: Schedule) -> RealArray:
    """For each oscillator, the angle about its physical Z that was left out before its final measurement."""
    turns = np.zeros(schedule.device.num_qubits)
    for item, flipped in schedule.framed_instructions():
        if isinstance(item, Measure):
            angle = math.nan if item.unplayed_rz is None else item.unplayed_rz
            turns[item.oscillators] = -angle if item.oscillators[0] in flipped else angle
        elif isinstance(item, Play | Reset):
            turns[list(item.oscillators)] = 0
    return turns


@dataclass(frozen=True, eq=False)
class FinalState:
    """Each group with the ends of its paths, and the circuit's view of them.

    `turns` are the schedule's `unplayed_turns`, which come before the `flips`.
    """

    groups: Sequence[tuple[Program, Ends]]
    layout: tuple[int, ...]
    turns: RealArray
    flips: tuple[int, ...]
    phase: float

    def vector(self) -> ComplexArray | None:
        """Oscillators that only helped to route are taken in |0⟩, where they belong at the end."""
        if any(program.is_noisy or len(ends) > 1 for program, ends in self.groups):
            return None
        self._require_room(2)
        if any(len(ends[0][1]()) > 1 for _, ends in self.groups):
            return None
        factors = [(qubits, vectors[0]) for qubits, vectors in self._factors()]
        return cmath.exp(1j * self.phase) * self._product(factors, 1).ravel()

    def density(self) -> ComplexArray:
        self._require_room(4)
        factors = [
            (qubits, np.tensordot(vectors, vectors.conj(), (0, 0))) for qubits, vectors in self._factors()
        ]
        return self._product(factors, 2).reshape(2 ** len(self.layout), -1)

    def _factors(self) -> list[tuple[list[int], ComplexArray]]:
        """For each group, its oscillators that hold a qubit, and their mixture in the circuit's frame."""
        if np.isnan(self.turns).any():
            raise KPOError(
                "this schedule is from a file that does not say which phases were left out before its "
                "measurements, so the circuit's final state is unknown; compile the circuit again"
            )
        factors = []
        for program, ends in self.groups:
            group = program.oscillators
            mixture = np.concatenate([math.sqrt(share) * part() for share, part in ends])
            wells = in_wells(mixture, range(1, mixture.ndim))
            for axis, q in enumerate(group):
                if self.turns[q]:
                    phases = np.exp(0.5j * self.turns[q] * np.array([-1, 1]))
                    wells = wells * phases.reshape(2, *[1] * (len(group) - axis - 1))
            wells = np.flip(wells, tuple(axis + 1 for axis, q in enumerate(group) if q in self.flips))
            helpers = [axis + 1 for axis, q in enumerate(group) if q not in self.layout]
            qubits = [q for q in group if q in self.layout]
            factors.append(
                (qubits, np.moveaxis(wells, helpers, range(len(helpers))).reshape(-1, *[2] * len(qubits)))
            )
        return factors

    def _product(self, factors: list[tuple[list[int], ComplexArray]], sides: int) -> ComplexArray:
        tensor = reduce(np.multiply.outer, [factor for _, factor in factors], np.ones((), complex))
        names = [(side, q) for qubits, _ in factors for side in range(sides) for q in qubits]
        return tensor.transpose(
            [names.index((side, q)) for side in range(sides) for q in reversed(self.layout)]
        )

    def _require_room(self, entries_per_qubit: int) -> None:
        size = 32 * float(entries_per_qubit) ** min(len(self.layout), 400)
        size += sum(48 * len(ends) * 2.0 ** min(program.width, 400) for program, ends in self.groups)
        if size > memory_budget():
            raise ResourceError(
                f"the final state of {len(self.layout)} qubits needs {beyond_budget(size)}; "
                "use each oscillator's reduced state"
            )
