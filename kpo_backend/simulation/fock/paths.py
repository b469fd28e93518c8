"""One way through a program, and how its share of the whole is divided where ways part."""

from dataclasses import dataclass, field, replace

import numpy as np

from kpo_backend.pulses.schedule.control_flow import Cursor
from kpo_backend.pulses.schedule.instructions import Segment
from kpo_backend.simulation.fock.operators import Step
from kpo_backend.simulation.fock.processes import Process
from kpo_backend.simulation.fock.states.protocol import Axes, Overflow, State
from kpo_backend.support.arrays import RealArray

# A path less likely than this no longer splits: it follows one outcome, drawn at random.
_NEGLIGIBLE = 1e-12


@dataclass
class Path:
    """`share` is a probability or a number of shots. The norm of `state` and the weight of `cut` add up to 1.

    Steps on one oscillator gather in `queued` until something needs its state, and are then `due` as one
    process. `final_reads` maps a classical bit to the oscillator that it will be read from, and whether
    inverted; such an oscillator is `frozen`.
    """

    share: float
    state: State
    cursor: Cursor | None
    queued: list[tuple[Step, ...]]
    cut: Overflow | None = None
    segment: Segment = Segment((), 0.0)  # noqa: RUF009  (it is immutable)
    position: int = 0
    due: tuple[tuple[Process, Axes], ...] = ()
    bits: int = 0
    flipped: frozenset[int] = frozenset()
    frozen: frozenset[int] = frozenset()
    final_reads: dict[int, tuple[int, bool]] = field(default_factory=dict)

    def copy(self, share: float) -> "Path":
        return replace(self, share=share, queued=self.queued[:], final_reads=dict(self.final_reads))


def split_probability(share: float, chances: RealArray, rng: np.random.Generator) -> RealArray:
    """Every outcome gets its exact share, but for negligible ones, which go to the likeliest."""
    shares = share * chances / chances.sum()
    if share < _NEGLIGIBLE:
        return share * rng.multinomial(1, shares / share)
    negligible = shares < _NEGLIGIBLE / 100
    shares[np.argmax(shares)] += shares[negligible].sum()
    return np.where(negligible, 0.0, shares)


def split_shots(share: float, chances: RealArray, rng: np.random.Generator) -> RealArray:
    return rng.multinomial(int(share), chances / chances.sum())
