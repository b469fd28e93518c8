"""A group's state as the few sectors that matter.

An oscillator's level is a *label*, the index of its pair of levels, and one of that pair's two states. A
*sector* is one label for each oscillator, with 2ⁿ amplitudes over those states. Leaks are rare, so nearly all
sectors are nearly empty. The heavy ones keep their phases, so leaks interfere as in the whole state. The
light ones are *split off*: a few are drawn to stand for them all, which keeps their weight on average and
loses most of their interference.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kpo_backend.simulation.fock import sector_kernel as kernel
from kpo_backend.simulation.fock.processes import Axes, Process, sector_order
from kpo_backend.simulation.fock.state import ListedState, in_wells
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

# Lighter sectors are not worth a place, and single precision could not weigh them.
_FLOOR = 1e-12
FEWEST_SECTORS = 4

# This covers the distances of benchmarks/error_estimates.py.
_ERROR_PER_WEIGHT = 0.1
_ROUNDING = 1e-6


class Budget(NamedTuple):
    """A path of `share` keeps `cap`·√share sectors, and at most `most`. `copies` of the run are averaged."""

    cap: float
    most: int
    copies: int
    rng: np.random.Generator

    def of(self, share: float) -> int:
        return min(max(math.ceil(self.cap * math.sqrt(share)), FEWEST_SECTORS), self.most)


@dataclass(eq=False)
class SectorState(ListedState):
    """Digit i of each of `keys`, to the base `pairs`, is the label of oscillator i.

    `amplitudes` has the kernel's form, with the oscillators in `order` from the highest bit, and `weights`
    has their squared norms. `split_off` sums the weight that has been split off, and `threshold` is the most
    that one drawn sector has stood for.
    """

    keys: IndexArray
    amplitudes: RealArray
    weights: RealArray
    order: Axes
    pairs: int
    budget: Budget
    cap: int
    split_off: float = 0.0
    threshold: float = 0.0
    chance: float = 1.0
    overflow: float = 0.0

    @classmethod
    def from_qubits(cls, cats: ComplexArray, levels: int, budget: Budget) -> "SectorState":
        """The state with the amplitudes `cats` on the first levels, which are usually the two cats."""
        width, used = cats.ndim, len(cats) // 2
        grid = cats.reshape((used, 2) * width).transpose(*range(0, 2 * width, 2), *range(1, 2 * width, 2))
        vectors = grid.reshape(used**width, -1)
        keys = (levels // 2) ** np.arange(width) @ np.indices((used,) * width).reshape(width, -1)
        amplitudes = np.ascontiguousarray(np.stack([vectors.real, vectors.imag], axis=1), np.float32)
        weights = np.linalg.norm(vectors, axis=1) ** 2
        return cls(keys, amplitudes, weights, tuple(range(width)), levels // 2, budget, budget.of(1))

    @property
    def error(self) -> float:  # type: ignore[override]
        """The interference that is lost, and the noise of the draws."""
        grain = self.threshold / self.budget.copies
        return _ERROR_PER_WEIGHT * self.split_off + math.sqrt(self.split_off * grain) + grain + _ROUNDING

    def shared_by(self, share: float) -> "SectorState":
        cap = self.budget.of(share)
        return self if cap == self.cap else replace(self, cap=cap)

    def evolved(self, process: Process, axes: Axes) -> "SectorState":
        table, overflows = process.by_sector
        rows, edges, own, others, order = self._grouped(axes)
        size = 2 ** len(axes)
        weights = np.empty((len(edges) - 1, len(table)))
        work = np.empty((2, 2, size * len(table)), np.float32)
        kernel.weigh(rows, edges, own, table, _gram(min(len(rows), len(table)) * size), work, weights)
        room = min(self.cap, weights.size)
        chosen, scales = np.empty(room, np.int64), np.empty(room)
        flat, mark = weights.ravel(), self.budget.rng.random()
        count, total, threshold, split_off = kernel.choose(
            flat, len(table), room, _FLOOR, mark, chosen, scales
        )
        groups, local = np.divmod(chosen[:count], len(table))
        made = np.empty((count, *rows.shape[1:]), np.float32)
        kernel.make(rows, edges, own, table, groups, local, scales, made)
        return SectorState(
            others[edges[groups]] + _local_keys(self.pairs, axes)[local],
            made,
            flat[chosen[:count]],
            (*axes, *[axis for axis in self.order if axis not in axes]),
            self.pairs,
            self.budget,
            self.cap,
            self.split_off + split_off,
            max(self.threshold, threshold) if split_off else self.threshold,
            total,
            float(self.weights[order] @ overflows[own]),
        )

    def reduced(self, axes: Axes) -> ComplexArray:
        rows, edges, own, _, _ = self._grouped(axes)
        size, levels = 2 ** len(axes), np.argsort(sector_order(2 * self.pairs, len(axes)))
        density = np.zeros((len(levels),) * 2, complex)
        kernel.add_density(rows, edges, own, size, _gram(min(len(rows) * size, len(levels))), density)
        return density[levels][:, levels]

    def qubit_mixture(self) -> ComplexArray:
        parts = self.amplitudes[self.keys == 0].sum(axis=0, dtype=float)
        return self._by_oscillator(parts[0] + 1j * parts[1])[None]

    def well_populations(self) -> tuple[RealArray, float]:
        wells = self.amplitudes
        # A few oscillators at a time, each time from the lowest bits to the highest.
        for done in range(0, len(self.order), 5):
            transform = _to_wells(min(len(self.order) - done, 5))
            wells = transform @ wells.reshape(2 * len(self.keys), -1, len(transform)).swapaxes(1, 2)
        flat = wells.reshape(2 * len(self.keys), -1)
        populations = np.einsum("sk,sk->k", flat, flat).astype(float)
        return self._by_oscillator(populations / populations.sum()), float(self.weights @ (self.keys == 0))

    def _by_oscillator(self, flat: ComplexArray) -> ComplexArray:
        return flat.reshape((2,) * len(self.order)).transpose(np.argsort(self.order))

    def _grouped(self, axes: Axes) -> tuple[RealArray, IndexArray, IndexArray, IndexArray, IndexArray]:
        """The sectors sorted into groups, with `axes` leading.

        Returns their amplitudes, where each group starts, their local sectors, their keys without those, and
        the order of the sort.
        """
        pairs = self.pairs
        own = self.keys // pairs ** axes[0] % pairs
        if len(axes) == 2:
            own = own * pairs + self.keys // pairs ** axes[1] % pairs
        others = self.keys - _local_keys(pairs, axes)[own]
        order = others.argsort(kind="stable")
        others = others[order]
        is_edge = np.ones(len(order) + 1, bool)
        np.not_equal(others[1:], others[:-1], out=is_edge[1:-1])
        strides = [self.amplitudes.shape[2] >> 1 + self.order.index(axis) for axis in axes]
        rows = np.empty_like(self.amplitudes)
        kernel.gather(self.amplitudes, order, strides[0], strides[-1] * (len(axes) - 1), rows)
        return rows, is_edge.nonzero()[0], own[order], others, order


def _gram(rows: int) -> ComplexArray:
    return np.empty((rows, rows), complex)


@lru_cache(maxsize=4096)
def _local_keys(pairs: int, axes: Axes) -> IndexArray:
    """What each sector of the oscillators `axes` adds to a key."""
    return pairs ** np.array(axes) @ np.indices((pairs,) * len(axes)).reshape(len(axes), -1)


@lru_cache
def _to_wells(width: int) -> RealArray:
    identity = np.eye(2**width).reshape(*[2] * width, -1)
    return in_wells(identity, range(width)).reshape(2**width, -1).astype(np.float32)
