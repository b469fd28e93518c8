"""A matrix product state as a `State`, and how it is read out."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from kpo_backend.model.device.oscillator import ReadoutModel
from kpo_backend.model.mode import well_transform
from kpo_backend.simulation.distribution import MAX_PROBABILITIES, Earlier, ListedReadout, Reading, Readout
from kpo_backend.simulation.fock.chain import Chain, carried
from kpo_backend.simulation.fock.processes import Axes, Process
from kpo_backend.simulation.fock.state import State
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

# What a split drops is missed in amplitude too, and moves the outcomes by this times the root of its weight.
# That is far less for a leak than for entanglement between the qubits, since little amplitude meets it.
ERROR_PER_QUBIT_AMPLITUDE, ERROR_PER_LEAK_AMPLITUDE = 0.6, 0.03

# Shots are drawn together for as long as they need no more amplitudes than this.
_MOST_AMPLITUDES = 2**21
_MOST_SHOTS_TOGETHER = 2**16
# Less than this is rounding error.
_NEVER = 1e-15


class ChainState(State):
    reads_last_steps = True

    def __init__(self, chain: Chain, ideal_in_step: float | None = None) -> None:
        """`ideal_in_step` is the chain's `in_step` with ideal gates, if known. It is the qubits' own part."""
        self.chain, self._ideal_in_step = chain, ideal_in_step
        self.largest_bond, self.dropped = chain.largest_bond, chain.dropped

    @property
    def error(self) -> float:  # type: ignore[override]
        own, ideal = self.chain.in_step, self._ideal_in_step
        qubits = own if ideal is None else min(ideal, own)
        return ERROR_PER_QUBIT_AMPLITUDE * math.sqrt(qubits) + ERROR_PER_LEAK_AMPLITUDE * math.sqrt(own) + own

    def evolved(self, process: Process, axes: Axes) -> "ChainState":
        chain = self.chain.copy()
        populations, chance = chain.apply(process.no_jump, axes)
        after = ChainState(chain, self._ideal_in_step)
        after.chance, after.overflow = chance, float(populations @ process.overflow)
        return after

    def reduced(self, axes: Axes) -> ComplexArray:
        return self.chain.reduced(axes)

    def qubit_part(self) -> Callable[[], ComplexArray]:
        return self.chain.qubit_part()

    def read_out(self, reading: Reading) -> tuple[Readout, float]:
        """The last steps change what is read, in place of the state, and so part no shots by their jumps."""
        chain, overlap = self.chain, np.ones((1, 1), complex)
        for axis in sorted(range(len(chain.tensors)), key=chain.layout.site):
            tensor = chain.tensors[chain.layout.site(axis)]
            overlap = carried(
                overlap, _qubit_effect(chain.levels, reading.last_steps.get(axis)) @ tensor, tensor
            )
        return ChainReadout(chain.copy(), reading), float(overlap[0, 0].real)


@lru_cache(maxsize=1024)
def _qubit_effect(levels: int, earlier: Earlier | None) -> ComplexArray:
    projector = np.diag(np.arange(levels) < 2).astype(complex)
    return projector if earlier is None else earlier(projector)


@lru_cache(maxsize=1024)
def _meter(
    levels: int, earlier: Earlier | None, readout: ReadoutModel, inverted: bool
) -> tuple[ComplexArray, RealArray]:
    """The basis in which an oscillator is found, and the chance that each of its states then reads 1."""
    wells = well_transform(levels).astype(complex)
    ones = np.tile(readout.confusion[:, 1 - inverted], levels // 2)
    if earlier is None:
        return wells, ones
    chances, states = np.linalg.eigh(earlier(wells * ones @ wells))
    return states.conj().T, np.clip(chances, 0, 1)


class ChainReadout:
    """The `Readout` of a chain, which is read from the end at which its centre is."""

    def __init__(self, chain: Chain, reading: Reading) -> None:
        last = len(chain.tensors) - 1
        is_mirrored = chain.move_centre(last if 2 * chain.centre > last else 0) != 0
        self._tensors = [tensor.T for tensor in reversed(chain.tensors)] if is_mirrored else chain.tensors
        # For each place that is read, its classical bit and the chance that each level reads 1.
        self._reads: dict[int, tuple[int, RealArray]] = {}
        for clbit, (axis, inverted) in reading.reads.items():
            if reading.mask >> clbit & 1:
                place = last - chain.layout.site(axis) if is_mirrored else chain.layout.site(axis)
                basis, ones = _meter(
                    chain.levels, reading.last_steps.get(axis), reading.members[axis].readout, inverted
                )
                self._tensors[place], self._reads[place] = basis @ self._tensors[place], (clbit, ones)
        self._bits = reading.bits & reading.mask & ~sum(1 << clbit for clbit, _ in self._reads.values())
        self._overlaps = [np.ones((1, 1), complex)]

    def _overlap_before(self, place: int) -> ComplexArray:
        for tensor in self._tensors[len(self._overlaps) - 1 : place]:
            self._overlaps.append(carried(self._overlaps[-1], tensor, tensor))
        return self._overlaps[place]

    def parity(self, mask: int) -> float:
        signs = {place: 1 - 2 * ones for place, (clbit, ones) in self._reads.items() if mask >> clbit & 1}
        first, last = min(signs, default=0), max(signs, default=0)
        overlap = self._overlap_before(first)
        for place in range(first, last + 1):
            tensor = self._tensors[place]
            overlap = carried(overlap, tensor * signs[place][:, None] if place in signs else tensor, tensor)
        return float(overlap.trace().real) * (-1) ** (self._bits & mask).bit_count()

    def listed(self, weight: float) -> dict[int, float] | None:
        """The two halves of each string of bits meet in the middle."""
        places = sorted(self._reads)
        if 2 ** len(places) > MAX_PROBABILITIES:
            # Leaks make every outcome possible, but plain qubits may have only a few.
            return self._few_listed(weight) if self._tensors[0].shape[1] == 2 else None
        if not places:
            return {self._bits: weight}
        first, middle, last = places[0], places[len(places) // 2], places[-1]
        left = self._overlap_before(first)[None]
        for place in range(first, middle):
            left = self._branched(left, self._tensors[place], place, 1)
        right = np.eye(self._tensors[last].shape[2], dtype=complex)[None]
        for place in range(last, middle - 1, -1):
            right = self._branched(right, self._tensors[place].T, place, 0)
        table = (left.reshape(len(left), -1) @ right.reshape(len(right), -1).T).real
        return ListedReadout(self._bits, tuple(self._reads[place][0] for place in places), table).listed(
            weight
        )

    def _few_listed(self, weight: float) -> dict[int, float] | None:
        """Site by site, leaving out the strings that never occur."""
        overlaps, keys = self._overlaps[0][None], [self._bits]
        for place, tensor in enumerate(self._tensors):
            overlaps = self._branched(overlaps, tensor, place, 1)
            if place in self._reads:
                keys = [key | bit << self._reads[place][0] for key in keys for bit in (0, 1)]
            kept = np.flatnonzero(np.einsum("sii->s", overlaps).real > _NEVER)
            overlaps, keys = overlaps[kept], [keys[index] for index in kept]
            if len(keys) > MAX_PROBABILITIES or overlaps.size > _MOST_AMPLITUDES:
                return None
        return dict(zip(keys, (weight * overlaps[:, 0, 0].real).tolist(), strict=True)) or None

    def _branched(self, overlaps: ComplexArray, tensor: ComplexArray, place: int, axis: int) -> ComplexArray:
        """Across one more site. One that is read doubles the strings, as their first (0) or last (1) bit."""
        if place not in self._reads:
            return carried(overlaps, tensor, tensor)
        ones = self._reads[place][1][:, None]
        both = np.stack([carried(overlaps, tensor * chances, tensor) for chances in (1 - ones, ones)], axis)
        return both.reshape(-1, *both.shape[2:])

    def draw(self, shots: int, rng: np.random.Generator) -> list[int]:
        largest = max(tensor[0].size for tensor in self._tensors)
        most = min(max(_MOST_AMPLITUDES // largest, 1), _MOST_SHOTS_TOGETHER)
        levels = np.hstack(
            [self._draw_together(min(most, shots - done), rng) for done in range(0, shots, most)]
        )
        packed = np.zeros(
            (max((clbit for clbit, _ in self._reads.values()), default=0) // 8 + 1, shots), np.uint8
        )
        for place, (clbit, ones) in self._reads.items():
            packed[clbit // 8] |= (rng.random(shots) < ones[levels[place]]).view(np.uint8) << clbit % 8
        data, size = packed.T.tobytes(), len(packed)
        return [
            int.from_bytes(data[at : at + size], "little") | self._bits for at in range(0, len(data), size)
        ]

    def _draw_together(self, shots: int, rng: np.random.Generator) -> IndexArray:
        """Each site's level in each shot. Shots that have found the same levels so far share one vector."""
        vectors, counts, steps = np.ones((1, 1), complex), np.array([shots]), []
        for tensor in self._tensors:
            branches = (vectors @ tensor.reshape(len(tensor), -1)).reshape(len(vectors), tensor.shape[1], -1)
            weights = np.einsum("slb,slb->sl", branches.view(float), branches.view(float))
            drawn = rng.multinomial(counts, weights / weights.sum(axis=1, keepdims=True))
            found = drawn.nonzero()
            vectors, counts = branches[found] / np.sqrt(weights[found])[:, None], drawn[found]
            steps.append(found)
        levels, owners = np.empty((len(steps), len(counts)), np.uint8), np.arange(len(counts))
        for row, (parents, own) in zip(levels[::-1], steps[::-1], strict=True):
            row[:], owners = own[owners], parents[owners]
        return np.repeat(levels, counts, axis=1)
