"""Processes on one or two oscillators, as maps on density matrices and as quantum jumps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np
from scipy.linalg import expm, lapack
from scipy.sparse import csr_array

from kpo_backend.dynamics.noisy import (
    NoiseStage,
)
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

# A jump's time within a stage matters only to second order in the noise, so a coarse grid serves.
_JUMP_TIMES = (np.arange(8) + 0.5) / 8
# A bound on what one pulse on a pair may neglect, among three or more oscillators.
_SERIES_ERROR = 1e-6
_EXCESS = 1e-8

# Oscillators in the order that an operator takes them, which need not be ascending.
Axes = tuple[int, ...]
# How many shots took a jump, its operator, and what is still to happen after it.
Jump = tuple[int, ComplexArray, tuple["Part", ...]]


class Coherent:
    """ρ → M ρ M†."""

    def __init__(self, matrix: ComplexArray) -> None:
        self.no_jump = matrix

    def apply(self, densities: ComplexArray) -> ComplexArray:
        return self.no_jump @ densities @ self.no_jump.conj().T


class Mixing:
    """Any channel, such as a noisy wait, by its superoperator. Its first Kraus operator is no jump.

    A sparse one only stands in for the `whole` one, which its Kraus operators need.
    """

    def __init__(
        self, superoperator: ComplexArray | csr_array, whole: Callable[[], ComplexArray] | None = None
    ) -> None:
        self.superoperator, self._whole = superoperator, whole

    def apply(self, densities: ComplexArray) -> ComplexArray:
        return _apply_superoperator(self.superoperator, densities)

    @cached_property
    def kraus(self) -> ComplexArray:
        size = math.isqrt(self.superoperator.shape[0])
        matrix = self._whole() if self._whole else self.superoperator
        choi = matrix.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, -1)
        return mixture_of(choi).reshape(-1, size, size)

    @property
    def no_jump(self) -> ComplexArray:
        return self.kraus[0]

    def draw_jumps(self, columns: ComplexArray, shots: int, rng: np.random.Generator) -> Iterator[Jump]:
        for index, count in _draw(_weights(self.kraus[1:], columns), shots, rng):
            yield count, self.kraus[index + 1], ()


class Dissipation:
    """The fraction `length` of a pulse's noise stage, whose Σ J†J is `decay`.

    The jump operators J are large and seldom needed, so it holds only what finds them.
    """

    def __init__(
        self,
        decay: ComplexArray,
        find_jumps: Callable[[], ComplexArray],
        length: float = 1.0,
        modes: tuple[RealArray, ComplexArray] | None = None,
    ) -> None:
        self._decay, self._find_jumps, self._length, self._known_modes = decay, find_jumps, length, modes

    @property
    def stage(self) -> NoiseStage:
        return NoiseStage(self._find_jumps(), self._decay)

    def apply(self, densities: ComplexArray) -> ComplexArray:
        size = len(self._decay)
        # A superoperator pays for one oscillator among several; that of a pair is too large.
        if densities.size < size**3:
            return self.stage.apply(densities)
        if size <= 32:
            return _apply_superoperator(self._superoperator, densities)
        # Pieces that stay in the processor's cache.
        pieces = np.array_split(densities, max(densities.size // 2**15, 1))
        return np.concatenate([self._short_series(piece) for piece in pieces if len(piece)])

    def _short_series(self, densities: ComplexArray) -> ComplexArray:
        if self._orders is None:
            return self.stage.apply(densities)
        term = densities
        for order, stage in enumerate(self._orders, 1):
            term = stage.generate(term) / order
            densities = densities + term
        return densities

    @cached_property
    def _orders(self) -> list[NoiseStage] | None:
        """For each order of the Taylor series, the stage less the jumps too rare to matter in that order.

        It is None for noise so strong that the series would be long.
        """
        jumps, decay = self.stage.jumps, self.stage.decay
        rate = float(self._modes[0][-1])
        if rate > 1:
            return None
        tails = np.cumsum(np.linalg.norm(jumps, 2, axis=(1, 2))[::-1] ** 2)[::-1]
        orders, size = [self.stage], rate / 2
        while size * rate > _SERIES_ERROR:
            count = np.count_nonzero(size * tails > _SERIES_ERROR)
            orders.append(NoiseStage(jumps[:count], decay - total_effect(jumps[count:])))
            size *= 2 * rate / (len(orders) + 1)
        return orders

    @cached_property
    def _superoperator(self) -> ComplexArray:
        jumps, decay = self.stage.jumps, self.stage.decay
        identity = np.eye(len(decay))
        gain = np.tensordot(jumps, jumps.conj(), axes=(0, 0)).transpose(0, 2, 1, 3).reshape(decay.size, -1)
        return expm(gain - (np.kron(decay, identity) + np.kron(identity, decay.T)) / 2)

    @cached_property
    def _modes(self) -> tuple[RealArray, ComplexArray]:
        return self._known_modes or np.linalg.eigh(self._decay)

    def _decayed(self, time: float) -> ComplexArray:
        rates, vectors = self._modes
        return (vectors * np.exp(-rates * time / 2)) @ vectors.conj().T

    @cached_property
    def no_jump(self) -> ComplexArray:
        return self._decayed(self._length)

    def draw_jumps(self, columns: ComplexArray, shots: int, rng: np.random.Generator) -> Iterator[Jump]:
        rates, vectors = self._modes
        times, jumps = self._length * _JUMP_TIMES, self._find_jumps()
        flows = rates * (np.abs(vectors.conj().T @ columns) ** 2).sum(axis=1)
        for moment, at_once in _draw(np.exp(-np.outer(times, rates)) @ flows, shots, rng):
            before = self._decayed(times[moment])
            rest = Dissipation(self._decay, self._find_jumps, self._length - times[moment], self._modes)
            for index, count in _draw(_weights(jumps, before @ columns), at_once, rng):
                yield count, jumps[index] @ before, (rest,)


Part = Coherent | Mixing | Dissipation


class Process:
    """Parts that follow each other on the same `width` oscillators.

    `overflow` has each level's chance to be turned back at the top. `pulses` counts those on each oscillator,
    and `moves` is how the populations of a single one change.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        pulses: Sequence[int] = (0,),
        overflow: RealArray | None = None,
        moves: RealArray = np.ones(0),  # noqa: B008  (it is never written to)
    ) -> None:
        self.parts, self.pulses, self.width, self.moves = tuple(parts), pulses, len(pulses), moves
        self.overflow = np.zeros(len(parts[0].no_jump)) if overflow is None else overflow
        self.is_coherent = all(isinstance(part, Coherent) for part in parts)

    @property
    def nbytes(self) -> int:
        """About the most that it will hold."""
        size = len(self.overflow)
        superoperators = 2 * size**2 * (self.width == 1 and len(self.parts) <= 2 and not self.is_coherent)
        return 16 * size**2 * (2 * len(self.parts) + superoperators)

    def factors(self, axes: Axes) -> list[tuple["Process", Axes]]:
        """The processes that it is made of, each with its own oscillators among `axes`."""
        return [(self, axes)]

    def apply(self, densities: ComplexArray) -> ComplexArray:
        """Act on matrices of shape (…, D, D)."""
        size = len(self.overflow)
        if densities.size > 8 * size**4:
            basis = np.eye(size**2, dtype=complex).reshape(-1, size, size)
            return _apply_superoperator(self.apply(basis).reshape(size**2, -1).T, densities)
        for part in [Coherent(self.no_jump)] if self.is_coherent else self.parts:
            densities = part.apply(densities)
        return densities

    def earlier(self, observable: ComplexArray) -> ComplexArray:
        """The observable whose mean before the process is that of this one after it."""
        for part in reversed(self.parts):
            if isinstance(part, Dissipation):
                observable = NoiseStage(part.stage.jumps.conj().swapaxes(1, 2), part.stage.decay).apply(
                    observable
                )
            else:
                adjoint = (
                    Mixing(part.superoperator.conj().T)
                    if isinstance(part, Mixing)
                    else Coherent(part.no_jump.conj().T)
                )
                observable = adjoint.apply(observable)
        return observable

    @cached_property
    def no_jump(self) -> ComplexArray:
        return reduce(np.matmul, [part.no_jump for part in reversed(self.parts)])

    @cached_property
    def by_sector(self) -> tuple[RealArray, RealArray]:
        """`no_jump` as a table for the kernel of the sectors, and the mean `overflow` of each sector."""
        order = sector_order(round(len(self.overflow) ** (1 / self.width)), self.width)
        count = len(order) // 2**self.width
        columns = self.no_jump[order].T[order].reshape(count, -1)
        table = np.empty((count, 2, columns.shape[1]), np.float32)
        table[:, 0], table[:, 1] = columns.real, columns.imag
        # Their squares would be subnormal, which is slow.
        table[np.abs(table) < 1e-15] = 0
        return table, self.overflow[order].reshape(count, -1).mean(axis=1)


class Fused(Process):
    """A process on a `pair`, after those on each of its oscillators alone. Either of these may be None."""

    def __init__(self, singles: Sequence[Process | None], pair: Process) -> None:
        self._singles = [(place, single) for place, single in enumerate(singles) if single is not None]
        self._pair, pulses = pair, [1, 1]
        overflow = pair.overflow.reshape(math.isqrt(len(pair.overflow)), -1)
        for place, single in self._singles:
            overflow = (overflow.swapaxes(1, place) @ single.moves + single.overflow).swapaxes(1, place)
            pulses[place] += single.pulses[0]
        super().__init__(
            [part for each, _ in self.factors((0, 1)) for part in each.parts], pulses, overflow.ravel()
        )

    @property
    def nbytes(self) -> int:
        return 24 * len(self.overflow) ** 2

    def factors(self, axes: Axes) -> list[tuple[Process, Axes]]:
        return [*((single, (axes[place],)) for place, single in self._singles), (self._pair, axes)]

    @cached_property
    def no_jump(self) -> ComplexArray:
        matrix, levels = self._pair.no_jump, math.isqrt(len(self.overflow))
        for place, single in self._singles:
            if place:
                matrix = matrix.reshape(-1, levels) @ single.no_jump
            else:
                matrix = single.no_jump.T @ matrix.reshape(-1, levels, levels)
        return matrix.reshape(levels**2, -1)


@dataclass(slots=True)
class Overflow:
    """The `population` that a path's processes have turned back at the top of the kept levels.

    Pulses can also leak in step, and n of them then leak n² times as much as one. So for each oscillator,
    `amplitudes` has their sum since its last reset, and `in_step` the population that this could have made.
    """

    amplitudes: list[float]
    in_step: list[float]
    population: float = 0.0

    @classmethod
    def none(cls, width: int) -> "Overflow":
        return cls([0.0] * width, [0.0] * width)

    def add(self, population: float, process: Process, axes: Axes) -> None:
        self.population += population
        for axis, pulses in zip(axes, process.pulses, strict=True):
            amplitude = math.sqrt(pulses * abs(population) / len(axes))
            self.in_step[axis] += amplitude * (2 * self.amplitudes[axis] + amplitude)
            self.amplitudes[axis] += amplitude

    def copy(self) -> "Overflow":
        return Overflow(self.amplitudes[:], self.in_step[:], self.population)

    def mixed(self, other: "Overflow", part: float) -> "Overflow":
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Overflow(*(np.average(pair, 0, (1 - part, part)).tolist() for pair in pairs))

    @property
    def as_channels(self) -> float:
        """The error if all of it is mapped back to the qubits."""
        return min(self.population + sum(self.in_step) / 6, 1.0)


def joined(processes: Sequence[Process]) -> Process:
    """Processes that follow each other on one oscillator, as one."""
    overflow, moves = processes[0].overflow, processes[0].moves
    for process in processes[1:]:
        overflow, moves = overflow + process.overflow @ moves, process.moves @ moves
    pulses = sum(process.pulses[0] for process in processes)
    return Process([part for process in processes for part in process.parts], (pulses,), overflow, moves)


@lru_cache
def sector_order(levels: int, width: int) -> IndexArray:
    """The levels of so many oscillators, sector by sector."""
    grid = np.arange(levels**width).reshape((levels // 2, 2) * width)
    return grid.transpose(*range(0, 2 * width, 2), *range(1, 2 * width, 2)).ravel()


def mixture_of(density: ComplexArray, negligible: float = 1e-14) -> ComplexArray:
    """Few rows v with ρ = Σ |v⟩⟨v|. The first holds all of the fullest basis state, and so on."""
    factor, pivots, rank, _ = lapack.zpstrf(density, tol=negligible * density.trace().real, lower=1)
    rows = np.zeros((max(rank, 1), len(density)), complex)
    rows[:rank, pivots - 1] = np.tril(factor[:, :rank]).T
    if np.vdot(rows, rows).real > (1 + _EXCESS) * density.trace().real:
        # A faint negative eigenvalue can make the last rows huge.
        weights, vectors = np.linalg.eigh(density)
        is_kept = weights > negligible * weights.sum()
        return (vectors[:, is_kept] * np.sqrt(weights[is_kept])).T[::-1].astype(complex, order="C")
    return rows


def pooled(rows: ComplexArray | None, more: ComplexArray) -> ComplexArray:
    """The rows of two mixtures as one, of which there are never many more than their length."""
    both = more if rows is None else np.concatenate([rows, more])
    return mixture_of(both.T @ both.conj()) if len(both) > 2 * both.shape[1] else both


def _apply_superoperator(superoperator: ComplexArray, densities: ComplexArray) -> ComplexArray:
    return (densities.reshape(-1, superoperator.shape[0]) @ superoperator.T).reshape(densities.shape)


def total_effect(operators: ComplexArray) -> ComplexArray:
    stacked = operators.reshape(-1, operators.shape[-1])
    return stacked.conj().T @ stacked


def _weights(operators: ComplexArray, columns: ComplexArray) -> RealArray:
    """tr(A ρ A†) for each operator A, where ρ = Σ |v⟩⟨v| over the columns."""
    applied = (
        (operators.reshape(-1, len(columns)) @ columns).reshape(len(operators), columns.size).view(float)
    )
    return np.einsum("ij,ij->i", applied, applied)


def _draw(weights: RealArray, shots: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    weights = np.maximum(weights, 0)
    counts = rng.multinomial(shots, weights / weights.sum()) if weights.any() else weights
    return [(int(index), int(counts[index])) for index in np.flatnonzero(counts)]
