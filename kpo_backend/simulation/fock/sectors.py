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
from types import ModuleType
from typing import NamedTuple

import numpy as np

from kpo_backend.simulation.fock.processes import Axes, Process
from kpo_backend.simulation.fock.state import ListedState, in_wells
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

FEWEST_SECTORS = 4

# The error for the weight that is split off, up to a low cap. Under a higher one that weight has mostly
# leaked twice, and matters less by this power of the cap. These cover benchmarks/error_estimates.py.
_ERROR_PER_WEIGHT, _LOW_CAP, _CAP_POWER = 0.1, 16, 0.35
# A longer train of pulses than this loses more, in proportion, up to this many times.
_SHORT_TRAIN, _MOST_COHERENCE = 3, 6
_ROUNDING = 1e-6


class Budget(NamedTuple):
    """A path of `share` keeps `cap`·√share sectors, and at most `most`. `copies` of the run are averaged.

    `train` is the timeline's `longest_train`.
    """

    cap: float
    most: int
    copies: int
    rng: np.random.Generator
    train: float = 0

    def of(self, share: float) -> int:
        return math.ceil(min(max(self.cap * math.sqrt(share), FEWEST_SECTORS), self.most))


@dataclass(eq=False)
class SectorState(ListedState):
    """Digit i of each of `keys`, to the base `pairs`, is the label of oscillator i.

    `amplitudes` has the kernel's form, with the oscillators in `order` from the highest bit, and `weights`
    has their squared norms. `split_off` sums the weight that has been split off, `bias` is the error of its
    lost interference, and `threshold` is the most that one drawn sector has stood for.
    """

    precision = 1e-7

    keys: IndexArray
    amplitudes: RealArray
    weights: RealArray
    order: Axes
    pairs: int
    budget: Budget
    cap: int
    split_off: float = 0.0
    bias: float = 0.0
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
        coherence = min(max(self.budget.train / _SHORT_TRAIN, 1), _MOST_COHERENCE)
        return coherence * self.bias + math.sqrt(self.split_off * grain) + grain + _ROUNDING

    def shared_by(self, share: float) -> "SectorState":
        cap = self.budget.of(share)
        return self if cap == self.cap else replace(self, cap=cap)

    def evolved(self, process: Process, axes: Axes) -> "SectorState":
        place, mark = self._place(axes), self.budget.rng.random()
        keys, amplitudes, weights, chance, threshold, split_off, overflow = _kernel().advance(
            self.keys, self.amplitudes, self.weights, place, *process.by_sector, self.cap, mark
        )
        return SectorState(
            keys,
            amplitudes,
            weights,
            (*axes, *[axis for axis in self.order if axis not in axes]),
            self.pairs,
            self.budget,
            self.cap,
            self.split_off + split_off,
            self.bias + _ERROR_PER_WEIGHT * split_off * min(_LOW_CAP / self.cap, 1) ** _CAP_POWER,
            max(self.threshold, threshold) if split_off else self.threshold,
            chance,
            overflow,
        )

    def reduced(self, axes: Axes) -> ComplexArray:
        density = np.zeros(((2 * self.pairs) ** len(axes),) * 2, complex)
        _kernel().add_density(self.keys, self.amplitudes, self._place(axes), density)
        if len(axes) == 1:
            return density
        return (
            density.reshape([self.pairs, self.pairs, 2, 2] * 2)
            .transpose(0, 2, 1, 3, 4, 6, 5, 7)
            .reshape(density.shape)
        )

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

    def _place(self, axes: Axes) -> tuple[int, int, int, int, int]:
        pairs, top = self.pairs, self.amplitudes.shape[2] >> 1
        unit, stride = (pairs ** axes[1], top >> self.order.index(axes[1])) if len(axes) == 2 else (0, 0)
        return pairs, pairs ** axes[0], unit, top >> self.order.index(axes[0]), stride


@lru_cache
def _to_wells(width: int) -> RealArray:
    identity = np.eye(2**width).reshape(*[2] * width, -1)
    return in_wells(identity, range(width)).reshape(2**width, -1).astype(np.float32)


def _kernel() -> ModuleType:
    """Numba takes a third of a second to import, which compiling a circuit should not pay."""
    from kpo_backend.simulation.fock import sector_kernel

    return sector_kernel
