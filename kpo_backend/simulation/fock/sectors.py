"""A group's state as the few sectors that matter, and how many of them a run keeps.

An oscillator's level is a *label*, the index of its pair of levels, and one of that pair's two states. A
*sector* is one label for each oscillator, with 2ⁿ amplitudes over those states. Leaks are rare, so nearly all
sectors are nearly empty. The others keep their phases, so leaks interfere as in the whole state.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kpo_backend.simulation.fock.dense import ListedState
from kpo_backend.simulation.fock.state import Axes, State, in_wells, leading, restored
from kpo_backend.simulation.fock.workload import Representation
from kpo_backend.simulation.options import ROUGH_ERROR
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

# A sector's key is the sum of its labels times these. Two sectors share one with a chance of about 2⁻⁶⁴.
_KEY_FACTORS = np.random.default_rng(0).integers(2**64, size=64, dtype=np.uint64) | np.uint64(1)
_DROPPED_SLOTS = 2**16
# The part of the worst case, in which all that was dropped from a sector is in step, that counts as error.
_IN_STEP_SHARE = 0.25

# The cap is what takes about this long, unless the accuracy needs more.
_SECONDS, _MOST_QUICK_SECTORS = 2.5, 4000
# In periodic circuits, the error times the cap is about these times the pulses on pairs and their square.
_ERROR_PER_PAIR, _ERROR_PER_PAIR_SQUARED = 0.1, 3e-3
_SECONDS_PER_STEP, _SECONDS_PER_SECTOR, _SECONDS_PER_AMPLITUDE = 1e-3, 1e-5, 2e-8
_COPIES = 6


class _Family(NamedTuple):
    """Groups of equally many sectors, each of which differ only in the labels of an operator's oscillators.

    `members` (groups, size) are their indices, and `levels` (groups, size · d) the operator's columns that
    they occupy. `rows` (groups, size · d, rest) has their amplitudes in that order. Short groups are padded
    with zeros.
    """

    members: IndexArray
    levels: IndexArray
    rows: ComplexArray

    @property
    def grams(self) -> ComplexArray:
        return self.rows @ self.rows.conj().swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class SectorState(ListedState):
    """`labels` has shape (sectors, n), and `amplitudes` (sectors, 2, …, 2).

    Each step keeps the heaviest `cap` sectors, and of those none lighter than `floor`. `dropped` sums the
    amplitude that has been dropped from each sector, by a hash of its key.
    """

    labels: IndexArray
    amplitudes: ComplexArray
    levels: int
    cap: int
    floor: float
    dropped: RealArray
    dropped_weight: float = 0.0

    @classmethod
    def from_qubits(cls, cats: ComplexArray, levels: int, cap: int, floor: float) -> "SectorState":
        """The state with the amplitudes `cats` on the first levels, which are usually the two cats."""
        width, pairs = cats.ndim, (len(cats) + 1) // 2
        grid = np.pad(cats.astype(complex), (0, len(cats) % 2)).reshape((pairs, 2) * width)
        labels_first = grid.transpose(*range(0, 2 * width, 2), *range(1, 2 * width, 2))
        labels = np.indices((pairs,) * width, np.uint64).reshape(width, -1).T
        return cls(
            labels, labels_first.reshape(-1, *[2] * width), levels, cap, floor, np.zeros(_DROPPED_SLOTS)
        )

    @cached_property
    def norm(self) -> float:
        flat = self.amplitudes.ravel(order="K")
        return float(np.vdot(flat, flat).real)

    @property
    def capped_error(self) -> float:
        """A sector that is dropped n times in step would have held n² times the weight of one drop."""
        return min(max(self.dropped_weight, _IN_STEP_SHARE * float(self.dropped @ self.dropped)), 1.0)

    def transformed(self, matrix: ComplexArray, axes: Axes) -> "SectorState":
        own_labels, own_levels = self._sectors_of(len(axes))
        by_sector = matrix[own_levels.ravel()]
        families, order = self._families(axes)
        # The weight of every sector that could result comes from a small Gram matrix, without its vector.
        blocks = [by_sector[:, each.levels].swapaxes(0, 1) for each in families]
        rows = [
            ((block @ each.grams) * block.conj()).real for block, each in zip(blocks, families, strict=True)
        ]
        weights = np.concatenate([each.reshape(len(each), len(own_labels), -1).sum(axis=2) for each in rows])
        kept = weights >= min(self.floor, weights.max())
        if np.count_nonzero(kept) > self.cap:
            kept.flat[np.argpartition(weights, -self.cap, axis=None)[: -self.cap]] = False
        groups = [
            pair
            for each, block in zip(families, blocks, strict=True)
            for pair in zip(block, each.rows, strict=True)
        ]
        made = [
            block.reshape(*own_levels.shape, -1)[chosen].reshape(-1, len(columns)) @ columns
            for (block, columns), chosen in zip(groups, kept, strict=True)
            if chosen.any()
        ]
        others = self.labels[np.concatenate([each.members[:, 0] for each in families])]
        others[:, axes] = 0
        group, own = np.nonzero(kept)
        labels = others[group]
        labels[:, axes] = own_labels[own]
        lost = np.where(kept, 0.0, np.maximum(weights, 0.0))
        keys = (others @ _KEY_FACTORS[: others.shape[1]])[:, None] + own_labels @ _KEY_FACTORS[list(axes)]
        slots = (keys.ravel() // np.uint64(2**64 // _DROPPED_SLOTS)).astype(np.intp)
        return replace(
            self,
            labels=labels,
            amplitudes=restored(np.concatenate(made), (len(labels), *self.amplitudes.shape[1:]), order),
            dropped=self.dropped + np.bincount(slots, np.sqrt(lost.ravel()), _DROPPED_SLOTS),
            dropped_weight=self.dropped_weight + float(lost.sum()),
        )

    def reduced(self, axes: Axes) -> ComplexArray:
        density = np.zeros((self.levels ** len(axes),) * 2, complex)
        for each in self._families(axes)[0]:
            np.add.at(density, (each.levels[:, :, None], each.levels[:, None]), each.grams)
        return density

    def qubit_mixture(self) -> ComplexArray:
        return self.amplitudes[~self.labels.any(axis=1)].sum(axis=0, keepdims=True)

    def well_populations(self) -> tuple[RealArray, float]:
        wells = in_wells(self.amplitudes, range(1, self.amplitudes.ndim))
        return (np.abs(wells) ** 2).sum(axis=0), float(np.linalg.norm(self.qubit_mixture()) ** 2)

    def _sectors_of(self, width: int) -> tuple[IndexArray, IndexArray]:
        """Each sector of so many oscillators: its labels, and the indices of its levels in an operator."""
        labels = np.indices((self.levels // 2,) * width, np.uint64).reshape(width, -1).T
        grid = np.arange(self.levels**width).reshape((self.levels // 2, 2) * width)
        levels = grid.transpose(*range(0, 2 * width, 2), *range(1, 2 * width, 2))
        return labels, levels.reshape(len(labels), -1)

    def _families(self, axes: Axes) -> tuple[list[_Family], list[int]]:
        """The groups for an operator on `axes`, and the order in which their rows hold the axes."""
        count, width = self.labels.shape
        order = leading(self.amplitudes, (0, *(axis + 1 for axis in axes)))
        rows = self.amplitudes.transpose(order).reshape(count, 2 ** len(axes), -1)
        own = np.ravel_multi_index(
            tuple(self.labels[:, axes].T.astype(np.intp)), (self.levels // 2,) * len(axes)
        )
        levels = self._sectors_of(len(axes))[1][own]
        keys = self.labels @ _KEY_FACTORS[:width] - self.labels[:, axes] @ _KEY_FACTORS[list(axes)]
        by_key = np.argsort(keys, kind="stable")
        _, starts, sizes = np.unique(keys[by_key], return_index=True, return_counts=True)
        # Sizes are rounded up to a power of 2, so that a few array operations serve all groups.
        padded = 2 ** np.ceil(np.log2(sizes)).astype(int)
        families = []
        for size in np.unique(padded).tolist():
            is_real = np.arange(size) < sizes[padded == size, None]
            members = by_key[starts[padded == size, None] + np.arange(size) * is_real]
            stacked = rows[members]
            stacked[~is_real] = 0
            flat = levels[members].reshape(len(members), -1)
            families.append(_Family(members, flat, stacked.reshape(*flat.shape, -1)))
        return families, order


class Sectors(Representation):
    """Its cost is set by the cap and by 2ⁿ, and hardly by the levels. With noise it follows trajectories."""

    first_levels, aim = 16, 1e-3

    def start(self, levels: int, cats: ComplexArray | None) -> State:
        width = self.timeline.width
        cats = np.full((2,) * width, 2 ** (-width / 2)) if cats is None else cats
        # Even if all that the floor drops from a sector is in step, that stays far below the aim.
        floor = (self.options.tolerance or self.aim) / (1e3 * self._steps**2)
        return SectorState.from_qubits(cats, levels, self._cap(levels), floor)

    def memory(self, levels: int) -> float:
        # Each sector may be a group of its own, whose block has four columns of a pair's operator.
        return 16 * self._cap(levels) * ((_COPIES + self.waiting_states) * self._amplitudes + 16 * levels**2)

    def walking_seconds(self, levels: int) -> float:
        work = self.workload
        return (work.singles + work.pairs) * (
            _SECONDS_PER_STEP + self._cap(levels) * self._seconds_per_sector
        )

    @property
    def _amplitudes(self) -> float:
        return 2.0 ** min(self.timeline.width, 400)

    @property
    def _seconds_per_sector(self) -> float:
        return _SECONDS_PER_SECTOR + self._amplitudes * _SECONDS_PER_AMPLITUDE

    @property
    def _steps(self) -> float:
        """Those of one path."""
        return max((self.workload.singles + self.workload.pairs) / self.workload.paths, 1.0)

    def _cap(self, levels: int) -> int:
        work = self.workload
        quick = _SECONDS / (max(work.singles + work.pairs, 1) * self._seconds_per_sector)
        pairs = work.pairs / work.paths
        error = max(_ERROR_PER_PAIR * pairs, _ERROR_PER_PAIR_SQUARED * pairs**2)
        needed = error / (self.options.tolerance or ROUGH_ERROR)
        cap = self.options.max_sectors or math.ceil(max(min(quick, _MOST_QUICK_SECTORS), needed))
        return min(cap, (levels // 2) ** self.timeline.width)
