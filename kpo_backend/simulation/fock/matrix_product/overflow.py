"""The cut population of a wide chain, by the same rule as for few oscillators.

Its members are chains of qubits. Few shots ever fall into them, so they only note the gates that they meet,
and go through them when something asks for their state.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from kpo_backend.simulation.fock.matrix_product.chain import Chain, QubitPart
from kpo_backend.simulation.fock.matrix_product.limits import Limits
from kpo_backend.simulation.fock.processes import Process
from kpo_backend.simulation.fock.states.overflow import PAULI_MATRICES, PROJECTORS, RESETS, resampled
from kpo_backend.simulation.fock.states.protocol import Axes
from kpo_backend.support.arrays import ComplexArray, RealArray

MOST_MEMBERS = 16
# About the most shots that would share one member, were a twentieth of the population cut.
_SHOTS_PER_MEMBER = 20
# This is a small error in what is itself the error.
_CUT = 1e-6


class _Gate(NamedTuple):
    """The last of a history of ideal gates, which branches can share."""

    earlier: "_Gate | None"
    matrix: ComplexArray
    axes: Axes
    mixes_wells: bool


class _Member(NamedTuple):
    """Qubits as they were after the gate `since`. A `QubitPart` has yet to have its lost qubit randomised."""

    qubits: Chain | QubitPart
    lost: frozenset[int]
    since: _Gate | None
    seed: int


@dataclass(frozen=True, eq=False)
class ChainOverflow:
    """An `Overflow` of `members` of equal weight, which have met the gates up to `latest`.

    `survivals` has each oscillator's chance not to have been lost since its last reset.
    """

    weight: float
    members: tuple[_Member, ...]
    latest: _Gate | None
    limits: Limits
    survivals: RealArray
    # A wide circuit has many jumps, and so hardly a shot that stays.
    shares_jumps: ClassVar[bool] = True

    def rescaled(self, factor: float) -> "ChainOverflow":
        return replace(self, weight=self.weight * factor)

    def after(self, process: Process, axes: Axes, rng: np.random.Generator) -> "ChainOverflow":
        latest = _Gate(self.latest, process.ideal, axes, process.mixes_wells)
        return ChainOverflow(self.weight, self.members, latest, self.limits, self.survivals)

    def chain(self, index: int) -> Chain:
        """One member's present state, of norm 1."""
        qubits, lost, since, seed = self.members[index]
        gates, gate = [], self.latest
        while gate is not since and gate is not None:
            gates.append(gate)
            gate = gate.earlier
        rng = np.random.default_rng(seed)
        if isinstance(qubits, QubitPart):
            qubits = qubits.normalised(self.limits)
            qubits.apply(PAULI_MATRICES[rng.integers(4)], tuple(lost), is_unitary=True)
        qubits = qubits.copy()
        for gate in reversed(gates):
            qubits.apply(gate.matrix, gate.axes, is_unitary=True)
            for axis in lost.intersection(gate.axes) if gate.mixes_wells else ():
                qubits.apply(PAULI_MATRICES[rng.integers(4)], (axis,), is_unitary=True)
        return qubits

    @cached_property
    def _chains(self) -> list[Chain]:
        return [self.chain(index) for index in range(len(self.members))]

    def _chances(self, axis: int) -> RealArray:
        """Of each member (rows) for each well (columns)."""
        densities = np.array([chain.reduced((axis,)) / chain.norm for chain in self._chains])
        return np.maximum(np.einsum("mij,wji->mw", densities, PROJECTORS).real, 0)

    def well_chances(self, axis: int) -> RealArray:
        return self.weight * self._chances(axis).mean(axis=0)  # type: ignore[no-any-return]

    def measured(
        self, axis: int, well: int, chance: float, rng: np.random.Generator
    ) -> "ChainOverflow | None":
        chances = self._chances(axis)[:, well]
        if chances.sum() < 1e-14:
            return None
        members = tuple(
            self._collapsed(index, PROJECTORS[well] / math.sqrt(chances[index]), axis, frozenset(), rng)
            for index in rng.permutation(resampled(chances, rng))
        )
        return replace(self, weight=self.weight * chances.mean() / chance, members=members, latest=None)

    def reset(self, axis: int, rng: np.random.Generator) -> "ChainOverflow":
        members = []
        for index, chances in enumerate(self._chances(axis)):
            well = int(rng.random() >= chances[0])
            matrix = RESETS[well] / math.sqrt(chances[well])
            members.append(self._collapsed(index, matrix, axis, frozenset({axis}), rng))
        survivals = self.survivals.copy()
        survivals[axis] = 1
        return replace(self, members=tuple(members), latest=None, survivals=survivals)

    def _collapsed(
        self, index: int, matrix: ComplexArray, axis: int, found: frozenset[int], rng: np.random.Generator
    ) -> _Member:
        chain = self._chains[index].transformed(matrix, (axis,))
        return _Member(chain, self.members[index].lost - found, None, int(rng.integers(2**62)))

    @property
    def returned(self) -> float:
        """The population that resets have brought back to the qubit space."""
        return self.weight * sum(not member.lost for member in self.members) / len(self.members)


def member_count(shots: float | None) -> int:
    return MOST_MEMBERS if shots is None else min(math.ceil(shots / _SHOTS_PER_MEMBER), MOST_MEMBERS)


def with_losses(
    cut: ChainOverflow | None, chain: Chain, axes: Axes, shots: int | None, rng: np.random.Generator
) -> ChainOverflow | None:
    """Add the population that `chain` has just lost on `axes`, which replaces its share of the members."""
    weight, size = 1 - chain.norm, member_count(shots)
    if weight < 1e-13:
        return None
    if cut is None:
        limits = chain.limits._replace(cut=_CUT, seconds=math.inf)
        cut = ChainOverflow(0.0, (), None, limits, np.ones(len(chain.tensors)))
    members = cut.members
    if len(members) > size:
        members = tuple(members[index] for index in rng.permutation(len(members))[:size])
    size = len(members) or size
    count = int(size * (1 - cut.weight / weight) + rng.random())
    if count > 0:
        qubits, changed = chain.qubit_part(), dict(enumerate(members))
        for slot in rng.permutation(size)[:count].tolist():
            seed = int(rng.integers(2**62))
            changed[slot] = _Member(qubits, frozenset({axes[seed % len(axes)]}), cut.latest, seed)
        members = tuple(changed.values())
    survivals = cut.survivals.copy()
    for axis in axes if cut.weight < weight < 1 else ():
        survivals[axis] *= ((1 - weight) / (1 - cut.weight)) ** (1 / len(axes))
    return ChainOverflow(weight, members, cut.latest, cut.limits, survivals)
