"""A matrix product state as a `State`: the population that it loses, and how it is read out.

Its members are chains of qubits. Few shots ever fall into them, so they only note the gates that they meet,
and go through them when something asks for their state.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from kpo_backend.model.mode import well_transform
from kpo_backend.simulation.distribution import (
    MAX_PROBABILITIES,
    Reading,
    Readout,
    read_out,
)
from kpo_backend.simulation.fock.chain import Chain, Limits, QubitPart, carried
from kpo_backend.simulation.fock.dense import PAULI_MATRICES, PROJECTORS, RESETS, ListedState, resampled
from kpo_backend.simulation.fock.processes import Process
from kpo_backend.simulation.fock.state import Axes, Overflow, State
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

MOST_MEMBERS = 16
# About the most shots that would share one member, were a twentieth of the population cut.
_SHOTS_PER_MEMBER = 20
# This is a small error in what is itself the error.
_CUT = 1e-6

# Shots are drawn together for as long as they need no more amplitudes than this.
_MOST_AMPLITUDES = 2**21
_MOST_SHOTS_TOGETHER = 2**16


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


class Wells:
    """A chain in the basis of wells, from the end at which its centre is. `places` has each oscillator's."""

    def __init__(self, chain: Chain) -> None:
        last = len(chain.tensors) - 1
        is_mirrored = chain.move_centre(last if 2 * chain.centre > last else 0) != 0
        tensors = [tensor.T for tensor in reversed(chain.tensors)] if is_mirrored else chain.tensors
        transform = well_transform(chain.levels).astype(complex)
        self._tensors = [transform @ tensor for tensor in tensors]
        sites = map(chain.layout.site, range(last + 1))
        self.places = [last - site if is_mirrored else site for site in sites]
        self._overlaps = [np.ones((1, 1), complex)]

    def _overlap_before(self, place: int) -> ComplexArray:
        for tensor in self._tensors[len(self._overlaps) - 1 : place]:
            self._overlaps.append(carried(self._overlaps[-1], tensor, tensor))
        return self._overlaps[place]

    def expectation(self, values: dict[int, RealArray]) -> float:
        """The mean of a product, to which each of these oscillators gives one value for each of its wells."""
        factors = {self.places[axis]: pair for axis, pair in values.items()}
        first, last = min(factors, default=0), max(factors, default=0)
        overlap = self._overlap_before(first)
        for place in range(first, last + 1):
            ket = bra = self._tensors[place]
            if place in factors:
                ket = bra * np.tile(factors[place], bra.shape[1] // 2)[:, None]
            overlap = carried(overlap, ket, bra)
        return float(overlap.trace().real)

    def populations(self, axes: Sequence[int]) -> RealArray:
        """That of each string of the wells of `axes`. The two halves of the string meet in the middle."""
        places = sorted(self.places[axis] for axis in axes)
        if not places:
            return np.array(self.expectation({}))
        first, middle, last = places[0], places[len(places) // 2], places[-1]
        left = self._overlap_before(first)[None]
        for place in range(first, middle):
            left = _branched(left, self._tensors[place], place in places, 1)
        right = np.eye(self._tensors[last].shape[2], dtype=complex)[None]
        for place in range(last, middle - 1, -1):
            right = _branched(right, self._tensors[place].T, place in places, 0)
        table = (left.reshape(len(left), -1) @ right.reshape(len(right), -1).T).real
        return table.reshape((2,) * len(axes)).transpose([places.index(self.places[axis]) for axis in axes])

    def draw(self, shots: int, rng: np.random.Generator) -> IndexArray:
        """The well of every oscillator, shape (shots, width)."""
        largest = max(tensor[0].size for tensor in self._tensors)
        most = min(max(_MOST_AMPLITUDES // largest, 1), _MOST_SHOTS_TOGETHER)
        parts = [self._draw_together(min(most, shots - done), rng) for done in range(0, shots, most)]
        return np.concatenate(parts)[:, self.places]

    def _draw_together(self, shots: int, rng: np.random.Generator) -> IndexArray:
        """Site by site. Shots that have found the same levels so far share one vector."""
        vectors, counts, steps = np.ones((1, 1), complex), np.array([shots]), []
        for tensor in self._tensors:
            branches = (vectors @ tensor.reshape(len(tensor), -1)).reshape(len(vectors), tensor.shape[1], -1)
            weights = np.einsum("slb,slb->sl", branches.view(float), branches.view(float))
            drawn = rng.multinomial(counts, weights / weights.sum(axis=1, keepdims=True))
            found = drawn.nonzero()
            vectors, counts = branches[found] / np.sqrt(weights[found])[:, None], drawn[found]
            steps.append(found)
        wells, owners = np.empty((len(steps), len(counts)), np.uint8), np.arange(len(counts))
        for row, (parents, levels) in zip(wells[::-1], steps[::-1], strict=True):
            row[:], owners = levels[owners] & 1, parents[owners]
        return np.repeat(wells.T, counts, axis=0)


def _branched(overlaps: ComplexArray, tensor: ComplexArray, is_read: bool, axis: int) -> ComplexArray:
    """Across one more site. One that is read doubles the strings, as their first (0) or last (1) bit."""
    if not is_read:
        return carried(overlaps, tensor, tensor)
    both = np.stack([carried(overlaps, tensor[:, well::2], tensor[:, well::2]) for well in (0, 1)], axis)
    return both.reshape(-1, *both.shape[2:])


class ChainReadout:
    """The `Readout` of a mixture of chains. Each part has a weight, and what builds a chain of any norm.

    A part is built only once it is needed, and few shots ever fall into those of the cut population.
    """

    def __init__(self, parts: Sequence[tuple[float, Callable[[], Chain]]], reading: Reading) -> None:
        self._parts, self._reading = [part for part in parts if part[0] > 1e-100], reading
        self._built: dict[int, tuple[Wells, float]] = {}
        self._reads = {clbit: read for clbit, read in reading.reads.items() if reading.mask >> clbit & 1}
        self._bits = reading.bits & reading.mask & ~sum(1 << clbit for clbit in self._reads)
        weights = np.array([weight for weight, _ in self._parts])
        self._weights = weights / weights.sum()

    def _part(self, index: int) -> tuple[Wells, float]:
        """Its wells, and the factor that gives them their weight."""
        if index not in self._built:
            chain = self._parts[index][1]()
            self._built[index] = Wells(chain), self._weights[index] / chain.norm
        return self._built[index]

    def draw(self, shots: int, rng: np.random.Generator) -> list[int]:
        counts = rng.multinomial(shots, self._weights).tolist()
        wells = np.concatenate([self._part(index)[0].draw(n, rng) for index, n in enumerate(counts) if n])
        packed = np.zeros((max(self._reads, default=0) // 8 + 1, shots), np.uint8)
        for clbit, (axis, inverted) in self._reads.items():
            found = self._reading.members[axis].readout.readings(wells[:, axis], rng)
            packed[clbit // 8] |= (found ^ inverted) << clbit % 8
        data, size = packed.T.tobytes(), len(packed)
        return [
            int.from_bytes(data[at : at + size], "little") | self._bits for at in range(0, len(data), size)
        ]

    @cached_property
    def _signs(self) -> dict[int, tuple[int, RealArray]]:
        """For each bit, its oscillator and the mean of (−1)^bit in either well."""
        members = self._reading.members
        return {
            clbit: (axis, members[axis].readout.confusion @ ([-1, 1] if inverted else [1, -1]))
            for clbit, (axis, inverted) in self._reads.items()
        }

    def parity(self, mask: int) -> float:
        values = dict(sign for clbit, sign in self._signs.items() if mask >> clbit & 1)
        parts = map(self._part, range(len(self._parts)))
        mean = math.fsum(factor * wells.expectation(values) for wells, factor in parts)
        return -mean if (self._bits & mask).bit_count() & 1 else mean

    def listed(self, weight: float) -> dict[int, float] | None:
        if 2 ** len(self._reads) > MAX_PROBABILITIES:
            return None
        axes = [axis for axis, _ in self._reads.values()]
        parts = map(self._part, range(len(self._parts)))
        table = np.sum([factor * wells.populations(axes) for wells, factor in parts], axis=0)
        reads = {clbit: (place, read[1]) for place, (clbit, read) in enumerate(self._reads.items())}
        members = [self._reading.members[axis] for axis in axes]
        return read_out(table, self._bits, reads, members, self._reading.mask).listed(weight)


class _ChainState(State):
    """The weight that a split drops is missing from the norm, like that which left the kept levels."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain

    @property
    def norm(self) -> float:
        return self._chain.norm

    @property
    def largest_bond(self) -> int:
        return self._chain.largest_bond

    @property
    def capped_error(self) -> float:
        return self._chain.capped_error

    def transformed(self, matrix: ComplexArray, axes: Axes) -> Self:
        return type(self)(self._chain.transformed(matrix, axes))

    def reduced(self, axes: Axes) -> ComplexArray:
        return self._chain.reduced(axes)

    def jump_chances(self, process: Process, axes: Axes) -> RealArray:
        if len(axes) == 1:
            return super().jump_chances(process, axes)
        return process.jump_chances_of_columns(self._chain.columns(axes))


class NarrowState(_ChainState, ListedState):
    """Of so few oscillators that it is read, and carries its cut population, just as a state vector does."""

    def qubit_mixture(self) -> ComplexArray:
        return self._chain.qubit_part().mixture()

    def well_populations(self) -> tuple[RealArray, float]:
        chain = self._chain
        return Wells(chain).populations(range(len(chain.tensors))), chain.qubit_part().norm()


class WideState(_ChainState):
    def snapshot(self, cut: Overflow | None, axes: Axes) -> ComplexArray:
        """Its trace lacks only what these oscillators have lost.

        What all the others have lost grows with the width, and would pass for leakage and missing photons.
        """
        density = self.reduced(axes)
        if cut is None or self.norm < 1e-100:
            return density
        assert isinstance(cut, ChainOverflow)
        return density * float(cut.survivals[list(axes)].prod() / self.norm)

    def qubit_part(self) -> Callable[[], ComplexArray]:
        return self._chain.qubit_part(detached=True).mixture

    def with_losses(
        self, cut: Overflow | None, axes: Axes, shots: int | None, rng: np.random.Generator
    ) -> Overflow | None:
        assert cut is None or isinstance(cut, ChainOverflow)
        return with_losses(cut, self._chain, axes, shots, rng)

    def read_out(
        self, cut: Overflow | None, reading: Reading, shots: int | None, rng: np.random.Generator
    ) -> tuple[Readout, float]:
        parts: list[tuple[float, Callable[[], Chain]]] = [(self.norm, self._chain.copy)]
        in_qubits = self._chain.qubit_part().norm()
        if cut is not None:
            assert isinstance(cut, ChainOverflow)
            count = len(cut.members)
            parts += [(cut.weight / count, partial(cut.chain, index)) for index in range(count)]
            in_qubits += cut.returned
        return ChainReadout(parts, reading), in_qubits
