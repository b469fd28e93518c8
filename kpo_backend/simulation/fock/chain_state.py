"""A matrix product state as a `State`, and how it is read out."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from kpo_backend.model.mode import well_transform
from kpo_backend.simulation.distribution import MAX_PROBABILITIES, Reading, Readout, read_out
from kpo_backend.simulation.fock.chain import Chain, carried
from kpo_backend.simulation.fock.processes import Axes, Process
from kpo_backend.simulation.fock.state import State
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

# What a split drops is missed in amplitude too, so it moves the outcomes by this times the root of its weight.
ERROR_PER_AMPLITUDE = 0.3

# Shots are drawn together for as long as they need no more amplitudes than this.
_MOST_AMPLITUDES = 2**21
_MOST_SHOTS_TOGETHER = 2**16


class ChainState(State):
    def __init__(self, chain: Chain) -> None:
        self.chain, self.largest_bond, self.dropped = chain, chain.largest_bond, chain.dropped
        self.error = ERROR_PER_AMPLITUDE * math.sqrt(chain.in_step) + chain.in_step

    def evolved(self, process: Process, axes: Axes) -> "ChainState":
        chain = self.chain.copy()
        populations, chance = chain.apply(process.no_jump, axes)
        after = ChainState(chain)
        after.chance, after.overflow = chance, float(populations @ process.overflow)
        return after

    def reduced(self, axes: Axes) -> ComplexArray:
        return self.chain.reduced(axes)

    def qubit_part(self) -> Callable[[], ComplexArray]:
        return self.chain.qubit_part(detached=True).mixture

    def read_out(self, reading: Reading) -> tuple[Readout, float]:
        return ChainReadout(self.chain.copy(), reading), self.chain.qubit_part().norm()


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
    """The `Readout` of a chain."""

    def __init__(self, chain: Chain, reading: Reading) -> None:
        self._wells, self._reading = Wells(chain), reading
        self._reads = {clbit: read for clbit, read in reading.reads.items() if reading.mask >> clbit & 1}
        self._bits = reading.bits & reading.mask & ~sum(1 << clbit for clbit in self._reads)

    def draw(self, shots: int, rng: np.random.Generator) -> list[int]:
        wells = self._wells.draw(shots, rng)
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
        mean = self._wells.expectation(values)
        return -mean if (self._bits & mask).bit_count() & 1 else mean

    def listed(self, weight: float) -> dict[int, float] | None:
        if 2 ** len(self._reads) > MAX_PROBABILITIES:
            return None
        axes = [axis for axis, _ in self._reads.values()]
        table = self._wells.populations(axes)
        reads = {clbit: (place, read[1]) for place, (clbit, read) in enumerate(self._reads.items())}
        members = [self._reading.members[axis] for axis in axes]
        return read_out(table, self._bits, reads, members, self._reading.mask).listed(weight)
