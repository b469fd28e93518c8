"""A way to hold a group's state: how it starts, and what it costs.

The seconds come from counting operations, never from a clock, so the same run always makes the same choices.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from kpo_backend.pulses.schedule.control_flow import Body
from kpo_backend.simulation.fock.states.protocol import State
from kpo_backend.simulation.fock.states.workload import Workload, count_work
from kpo_backend.simulation.options import RunOptions
from kpo_backend.simulation.program import Program
from kpo_backend.support.arrays import ComplexArray

SECONDS_PER_PRODUCT = 2.5e-10
SECONDS_PER_STEP = 1.5e-4
# Each further level that is kept multiplies the cut population by about this.
CUT_RATIO_PER_LEVEL = 0.58


@dataclass(frozen=True)
class Representation(ABC):
    """`sampled` follows shots, and otherwise every outcome is followed. A mixed state never jumps."""

    program: Program
    options: RunOptions
    sampled: bool
    is_mixed: ClassVar[bool] = False
    # Its cost then grows only as a low power of the levels, whatever the width.
    has_bonds: ClassVar[bool] = False

    @cached_property
    def workload(self) -> Workload:
        return count_work(self.program, self.options.shots if self.sampled else None, self.is_mixed)

    @property
    def body(self) -> Body:
        """The program's, in the order that suits the state."""
        return self.program.body

    @property
    def waiting_states(self) -> float:
        """How many are held for the paths that are still to be followed."""
        if self.workload.merges:
            return 2 * self.workload.paths
        return min(math.log2(self.workload.paths), 3 if self.sampled else 12)

    @abstractmethod
    def start(self, levels: int, cats: ComplexArray | None) -> State:
        """With the amplitudes `cats` on the first levels, with an axis for each oscillator; None is |0…0⟩."""

    @abstractmethod
    def memory(self, levels: int) -> float:
        """The bytes of all the states that are held at once."""

    @abstractmethod
    def walking_seconds(self, levels: int) -> float:
        """The time of a run whose pulses have been solved."""
