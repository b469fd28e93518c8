"""A forecast of the bonds, from a run of the ideal gates on a chain of qubits."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kpo_backend.model.paulis import PAULIS
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.schedule.instructions import Flip, Instruction, Measure, Play, Reset
from kpo_backend.simulation.fock.matrix_product.chain import Chain
from kpo_backend.simulation.fock.matrix_product.layout import Layout
from kpo_backend.simulation.fock.matrix_product.limits import Limits
from kpo_backend.simulation.fock.states.protocol import Axes
from kpo_backend.simulation.waits import FinalMeasure
from kpo_backend.support.arrays import ComplexArray, RealArray

# Past this bond the run would no longer be cheap, and each further gate is taken to raise it by a factor.
_LARGEST_PROBED = 40
_GROWTH = 1.6
# The leakage of pairs that reach over each other is independent, which takes a larger bond.
_DISTANT_STRENGTH = 4
_CUT = 1e-7
_HUGE = 1e9
_COLLAPSES = ("Measure", "Reset")


class _Step(NamedTuple):
    kind: str | None
    axes: Axes
    angle: float | None = None
    flips: tuple[int, ...] = ()


class Forecast(NamedTuple):
    """The site of each split, and three tables (splits, 3) on the bonds left of it, at it and right of it.

    They hold the size between ideal qubits, the pulses that have crossed, and the sum of their squared angles
    up to 1 each, since that is how their leakage grows.
    """

    sites: RealArray
    qubit_bonds: RealArray
    crossings: RealArray
    strengths: RealArray

    @property
    def coherent_splits(self) -> int:
        """The sum over the bonds of their splits squared: how far dropped weights could add up."""
        return sum(count**2 for count in Counter(self.sites.tolist()).values())


def forecast(items: Iterable[Instruction], homes: tuple[int, ...]) -> Forecast:
    """Every branch counts as taken, and every measurement has its likelier outcome."""
    return _forecast(tuple(_steps(items)), homes)


def _steps(items: Iterable[Instruction]) -> Iterator[_Step]:
    for item in items:
        if isinstance(item, Play):
            yield _Step(item.pulse.gate, item.oscillators, item.pulse.angle, item.flips())
        elif isinstance(item, Flip | Measure | Reset) and not isinstance(item, FinalMeasure):
            yield _Step(type(item).__name__, item.oscillators)


@lru_cache(maxsize=4)
def _forecast(steps: tuple[_Step, ...], homes: tuple[int, ...]) -> Forecast:
    layout = Layout(homes)
    zero = np.array([1, 0], complex).reshape(1, 2, 1)
    chain: Chain | None = Chain([zero] * len(homes), layout, Limits(_CUT))
    bonds, crossings, strengths = ([start] * (len(homes) + 1) for start in (1.0, 0.0, 0.0))
    rows = []
    for step in steps:
        if chain is not None:
            chain.apply(_matrix(step, chain), step.axes, is_unitary=step.kind not in _COLLAPSES)
        if len(step.axes) == 1:
            continue
        swaps, layout = layout.gathered(step.axes)
        first, second = sorted(homes[axis] for axis in step.axes)
        strength = 1 if step.angle is None else min(step.angle**2, 1)
        strength *= _DISTANT_STRENGTH if second - first > 1 else 1
        for bond in range(first + 1, second + 1):
            crossings[bond] += 1
            strengths[bond] += strength
            bonds[bond] = min(_GROWTH * bonds[bond], 2.0 ** min(bond, len(homes) - bond, 60), _HUGE)
        sites = [*swaps, min(map(layout.site, step.axes))]
        for site in sites if chain is not None else ():
            for bond in range(site, min(site + 3, len(homes))):
                bonds[bond] = len(chain.tensors[bond])  # type: ignore[union-attr]
        rows += [[at, *bonds[at : at + 3], *crossings[at : at + 3], *strengths[at : at + 3]] for at in sites]
        if chain is not None and chain.largest_bond > _LARGEST_PROBED:
            chain = None
    table = np.array(rows, float).reshape(-1, 10)
    return Forecast(table[:, 0], *np.hsplit(table[:, 1:], 3))


def _matrix(step: _Step, chain: Chain) -> ComplexArray:
    """The step between the wells, in the circuit's frame."""
    if step.kind == "Flip":
        return PAULIS["X"]
    if step.kind in _COLLAPSES:
        chances = chain.reduced(step.axes).diagonal().real
        well = int(chances.argmax())
        matrix = np.zeros((2, 2), complex)
        matrix[well if step.kind == "Measure" else 0, well] = 1 / math.sqrt(chances[well])
        return matrix
    return _gate(step.kind, step.angle, step.flips, len(step.axes))


@lru_cache(maxsize=256)
def _gate(name: str | None, angle: float | None, flips: tuple[int, ...], width: int) -> ComplexArray:
    """A pulse that names no gate may do anything, as the Fourier transform does."""
    if name is None:
        return np.fft.fft(np.eye(2**width), norm="ortho")
    return gate_named(name).unitary(angle, flips)
