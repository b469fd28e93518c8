"""A chain of tensors (left bond, level, right bond) in canonical form.

LAPACK is called directly, since most matrices are so small that NumPy's checks would take longer.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import reverse_cuthill_mckee

from kpo_backend.errors import ResourceError
from kpo_backend.pulses.schedule.control_flow import Body
from kpo_backend.pulses.schedule.instructions import Instruction, Measure, Segment
from kpo_backend.simulation.fock.processes import Axes
from kpo_backend.simulation.fock.state import row_weights
from kpo_backend.simulation.fock.workload import SECONDS_PER_PRODUCT
from kpo_backend.simulation.limits import beyond_budget
from kpo_backend.simulation.timeline import PostSelection, Timeline, with_segments
from kpo_backend.support.arrays import ComplexArray, RealArray

Size = TypeVar("Size", float, RealArray)

ADVICE = "use fewer qubits or a shallower circuit, or accept a rougher result with tolerance or max_bond"

_SECONDS_PER_ENTRY = 2e-8
_SECONDS_PER_SPLIT = 7e-5

# A Gram matrix cannot resolve smaller weights than this, so finer cuts take a singular value decomposition.
FINEST_GRAM_CUT = 1e-13
# Beyond this size it pays to find the few large directions before diagonalising.
_SMALL = 24


class Layout(NamedTuple):
    """`homes` has each oscillator's site. One `traveller` may be away at `visiting`, which shifts the others.

    It stays away for as long as the pairs involve it, so a hub passes along its partners only once.
    """

    homes: tuple[int, ...]
    traveller: int | None = None
    visiting: int = 0
    last_pair: Axes = ()

    def site(self, axis: int) -> int:
        home = self.homes[axis]
        if self.traveller is None:
            return home
        if axis == self.traveller:
            return self.visiting
        origin = self.homes[self.traveller]
        return home - (origin < home <= self.visiting) + (self.visiting <= home < origin)

    def gathered(self, pair: Axes) -> tuple[list[int], "Layout"]:
        """The swaps that make neighbours of a pair, each by its left site, and the layout after them."""
        first, second = pair
        if abs(self.site(first) - self.site(second)) == 1:
            return [], Layout(self.homes, self.traveller, self.visiting, pair)
        if self.traveller is not None and self.traveller not in pair:
            swaps, layout = Layout(self.homes, last_pair=self.last_pair).gathered(pair)
            return _swaps(self.visiting, self.homes[self.traveller]) + swaps, layout
        if second == self.traveller or (first != self.traveller and second in self.last_pair):
            first, second = second, first
        start, partner = self.site(first), self.site(second)
        end = partner - 1 if start < partner else partner + 1
        return _swaps(start, end), Layout(self.homes, None if end == self.homes[first] else first, end, pair)


def _swaps(start: int, end: int) -> list[int]:
    return list(range(start, end) if start < end else range(start - 1, end - 1, -1))


def home_sites(timeline: Timeline) -> tuple[int, ...]:
    """The device's order, or that of reverse Cuthill–McKee if it brings the pairs closer."""
    pairs = np.array([item.oscillators for item in timeline.instructions() if len(item.oscillators) == 2])
    natural = np.arange(timeline.width)
    if not len(pairs) or (np.abs(np.diff(pairs)) == 1).all():
        return tuple(natural.tolist())
    graph = csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(timeline.width,) * 2)
    banded = np.argsort(reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))
    return tuple(min(natural, banded, key=lambda sites: np.abs(np.diff(sites[pairs])).sum()).tolist())


def in_chain_order(body: Body, homes: Sequence[int]) -> Body:
    """The same steps, with those that commute so ordered that each is near the last one.

    In the order of time, the chain's centre would cross all of it again and again.
    """

    def reordered(segment: Segment) -> Segment:
        return Segment(tuple(_nearest_first(segment.instructions, homes)), segment.duration)

    return with_segments(body, reordered)


def _nearest_first(items: Sequence[Instruction], homes: Sequence[int]) -> Iterator[Instruction]:
    followers: list[list[int]] = [[] for _ in items]
    awaited = [0] * len(items)
    latest: dict[Hashable, int] = {}
    for index, item in enumerate(items):
        for resource in _resources(item, len(homes)):
            if resource in latest:
                followers[latest[resource]].append(index)
                awaited[index] += 1
            latest[resource] = index
    places = [(homes[item.oscillators[0]] + homes[item.oscillators[-1]]) / 2 for item in items]
    ready = sorted((places[index], index) for index, count in enumerate(awaited) if not count)
    here = 0.0
    while ready:
        at = bisect_left(ready, (here, 0))
        if at == len(ready) or (at and here - ready[at - 1][0] <= ready[at][0] - here):
            at -= 1
        here, index = ready.pop(at)
        yield items[index]
        for follower in followers[index]:
            awaited[follower] -= 1
            if not awaited[follower]:
                insort(ready, (places[follower], follower))


def _resources(item: Instruction, width: int) -> Sequence[Hashable]:
    """Instructions that share one keep their order. Selecting an outcome changes every oscillator."""
    if isinstance(item, PostSelection):
        return [*range(width), ("clbit", item.clbit)]
    return [*item.oscillators, ("clbit", item.clbit)] if isinstance(item, Measure) else item.oscillators


class Limits(NamedTuple):
    """Each split drops the fraction `cut` of the weight. `copies` states are held at once in `memory` bytes.

    `seconds` is the modelled time that the splits of one path may take.
    """

    cut: float
    max_bond: int | None = None
    memory: float = math.inf
    copies: float = 1.0
    seconds: float = math.inf

    def require_room(self, entries: int, seconds: float, left: int, right: int, levels: int) -> None:
        """Refuse a split between the bonds `left` and `right`, in a chain of so many `entries`."""
        size = self.copies * 16 * entries + split_bytes(left, right, levels)
        if size <= self.memory and seconds <= self.seconds:
            return
        needs = beyond_budget(size) if size > self.memory else "far more time than was foreseen"
        insist = "" if size > self.memory else "; or insist with representation='matrix_product_state'"
        raise ResourceError(
            f"the state is too entangled: at {levels} levels its bond has reached {max(left, right)}, "
            f"and going on needs {needs}; {ADVICE}{insist}"
        )


def split_bytes(left: Size, right: Size, levels: int) -> Size:
    """The joint tensor, its copies and its Gram matrix, with the two factors at their largest."""
    return 6 * 16 * left * right * levels**2


def split_seconds(left: Size, right: Size, bond: Size, levels: int) -> Size:
    """Joining two sites, applying a pulse, and splitting them at `bond`."""
    entries, side = left * right * levels**2, (left + right - abs(left - right)) * levels / 2
    products = entries * (levels**2 + side / 2 + 3 * bond) + 12 * side * bond**2 + 60 * bond**3
    return _SECONDS_PER_SPLIT + entries * _SECONDS_PER_ENTRY + products * SECONDS_PER_PRODUCT


class Split(NamedTuple):
    """`left @ right` is the matrix, less the weight that was `dropped`. One factor is an isometry."""

    left: ComplexArray
    right: ComplexArray
    left_is_isometry: bool
    dropped: float


def split(matrix: ComplexArray, cut: float, max_bond: int | None) -> Split:
    """Drop the smallest singular values whose squares sum to the fraction `cut` of them all."""
    if len(matrix) > matrix.shape[1]:
        turned = split(matrix.T, cut, max_bond)
        return Split(turned.right.T, turned.left.T, False, turned.dropped)
    if cut < FINEST_GRAM_CUT:
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
        count, dropped = _kept(values[::-1] ** 2, cut * (values @ values), max_bond)
        basis = vectors[:, :count]
    else:
        basis, dropped = _leading_basis(matrix, cut, max_bond)
    return Split(basis, basis.conj().T @ matrix, True, dropped)


def _leading_basis(matrix: ComplexArray, cut: float, max_bond: int | None) -> tuple[ComplexArray, float]:
    """The leading left singular vectors, from the Gram matrix, and the weight of the others."""
    gram = blas.zherk(1.0, matrix, lower=1)
    total = gram.trace().real
    if len(gram) <= _SMALL or not total:
        weights, vectors, _ = lapack.zheevd(gram, lower=1, overwrite_a=1)
        count, dropped = _kept(weights, cut * total, max_bond)
        return vectors[:, -count:], dropped
    # Pivoted Cholesky stops once the rest is negligible, which is after a small part of the columns.
    factor, pivots, rank, _ = lapack.zpstrf(gram, tol=cut * total / len(gram), lower=1, overwrite_a=1)
    columns = np.empty((len(gram), rank), complex)
    columns[pivots - 1] = np.tril(factor[:, :rank])
    weights, vectors, _ = lapack.zheevd(columns.conj().T @ columns)
    rest = max(total - weights.sum(), 0.0)
    count, dropped = _kept(weights, cut * total - rest, max_bond)
    return orthonormal(columns @ vectors[:, ::-1][:, :count]), dropped + rest


def _kept(weights: RealArray, allowed: float, max_bond: int | None) -> tuple[int, float]:
    """How many of the ascending `weights` stay, and the sum of the others."""
    sums = weights.cumsum()
    dropped = min(int(sums.searchsorted(allowed, "right")), len(weights) - 1)
    dropped = max(dropped, len(weights) - (max_bond or len(weights)))
    return len(weights) - dropped, max(float(sums[dropped - 1]), 0.0) if dropped else 0.0


def orthonormal(columns: ComplexArray) -> ComplexArray:
    """An isometry whose range holds the columns."""
    packed, scales, _, _ = lapack.zgeqrf(columns, lwork=32 * columns.shape[1])
    return lapack.zungqr(packed[:, : len(scales)], scales, lwork=32 * len(scales), overwrite_a=1)[0]  # type: ignore[no-any-return]


class Chain:
    """The tensors left of the centre are isometries from the left, and those right of it from the right.

    So the centre alone holds the norm, and any matrix may act there. Tensors are never written to, and
    a `copy` shares them. `dropped` is the weight that the splits have dropped. `in_step` is what it would be
    if all that each bond has lost added up in amplitude, and `splits` gains the bond of each if it is a list.
    """

    def __init__(self, tensors: list[ComplexArray], layout: Layout, limits: Limits) -> None:
        """From `tensors` that are all isometries from the right, but for the first."""
        self.tensors, self.layout, self.limits = tensors, layout, limits
        self.levels = tensors[0].shape[1]
        self.largest_bond = max(len(tensor) for tensor in tensors)
        self.centre = 0
        self._entries, self._seconds = sum(tensor.size for tensor in tensors), 0.0
        self.dropped = self.in_step = 0.0
        self.splits: list[int] | None = None
        self._amplitudes = [0.0] * len(tensors)

    @classmethod
    def from_qubits(cls, cats: ComplexArray | None, levels: int, layout: Layout, limits: Limits) -> "Chain":
        """With the amplitudes `cats` on the first levels, with an axis for each oscillator. None is |0…0⟩."""
        width = len(layout.homes)
        blocks = [np.full((1, 2, 1), math.sqrt(0.5), complex)] * width
        if cats is not None:
            rest = cats.transpose(np.argsort(layout.homes)).reshape(-1, 1)
            for site in range(width - 1, 0, -1):
                rest = rest.reshape(-1, len(cats) * rest.shape[1])
                _, values, rows = np.linalg.svd(rest, full_matrices=False)
                rows = rows[values >= 1e-14 * values[0]]
                blocks[site], rest = rows.reshape(len(rows), len(cats), -1), rest @ rows.conj().T
            blocks[0] = rest.reshape(1, len(cats), -1)
        tensors = [np.zeros((len(block), levels, block.shape[2]), complex) for block in blocks]
        for tensor, block in zip(tensors, blocks, strict=True):
            tensor[:, : block.shape[1]] = block
        return cls(tensors, layout, limits)

    def copy(self) -> "Chain":
        other = object.__new__(Chain)
        other.__dict__.update(self.__dict__, tensors=self.tensors[:], _amplitudes=self._amplitudes[:])
        return other

    def apply(self, matrix: ComplexArray, axes: Axes) -> tuple[RealArray, float]:
        """In place, back to norm 1. Returns the populations that it met, and the norm that it left."""
        if len(axes) == 1:
            site = self.move_centre(self.layout.site(axes[0]))
            parts = self.tensors[site].view(float)
            populations, after = np.einsum("alb,alb->l", parts, parts), matrix @ self.tensors[site]
            norm = float(np.vdot(after, after).real)
            self.tensors[site] = after * (1 / math.sqrt(norm or 1))
            return populations, norm
        site, is_reversed = self._gather(axes)
        joint = self._joint(site, is_reversed)
        columns = joint.reshape(len(matrix), -1)
        return row_weights(columns), self._split(site, (matrix @ columns).reshape(joint.shape), is_reversed)

    def reduced(self, axes: Axes) -> ComplexArray:
        if len(axes) == 1:
            centre = self.tensors[self.move_centre(self.layout.site(axes[0]))]
            columns = centre.transpose(1, 0, 2).reshape(self.levels, -1)
        else:
            columns = self._joint(*self._gather(axes)).reshape(self.levels**2, -1)
        return columns @ columns.conj().T

    def move_centre(self, site: int) -> int:
        tensors, levels = self.tensors, self.levels
        for at in range(self.centre, site):
            flat, following = tensors[at].reshape(-1, len(tensors[at + 1])), tensors[at + 1]
            basis = orthonormal(flat)
            rest = (basis.conj().T @ flat) @ following.reshape(len(following), -1)
            self._store(at, basis.reshape(-1, levels, len(rest)), rest.reshape(len(rest), levels, -1))
        for at in range(self.centre, site, -1):
            flat, before = tensors[at].reshape(len(tensors[at]), -1), tensors[at - 1]
            basis = orthonormal(flat.T).T
            rest = before.reshape(-1, len(flat)) @ (flat @ basis.conj().T)
            self._store(at - 1, rest.reshape(-1, levels, len(basis)), basis.reshape(len(basis), levels, -1))
        self.centre = site
        return site

    def _store(self, site: int, left: ComplexArray, right: ComplexArray) -> None:
        self._entries += left.size + right.size - self.tensors[site].size - self.tensors[site + 1].size
        self.tensors[site : site + 2] = np.ascontiguousarray(left), np.ascontiguousarray(right)

    def _gather(self, pair: Axes) -> tuple[int, bool]:
        """Make neighbours of a pair. Returns their left site, and whether the second one is there."""
        swaps, self.layout = self.layout.gathered(pair)
        for site in swaps:
            self._split(site, self._joint(site, True), False)
        first, second = map(self.layout.site, pair)
        return min(first, second), second < first

    def _joint(self, site: int, is_reversed: bool) -> ComplexArray:
        """Two neighbours as (level, level, left bond, right bond), with the centre moved into them."""
        self.move_centre(min(max(self.centre, site), site + 1))
        left, right = self.tensors[site : site + 2]
        self.limits.require_room(self._entries, self._seconds, len(left), right.shape[2], self.levels)
        joint = left.reshape(-1, len(right)) @ right.reshape(len(right), -1)
        joint = joint.reshape(len(left), self.levels, self.levels, -1)
        return joint.transpose((2, 1, 0, 3) if is_reversed else (1, 2, 0, 3))

    def _split(self, site: int, joint: ComplexArray, is_reversed: bool) -> float:
        """Store two neighbours with norm 1, and return the norm that they had."""
        levels, _, before, after = joint.shape
        matrix = joint.transpose((2, 1, 0, 3) if is_reversed else (2, 0, 1, 3)).reshape(before * levels, -1)
        left, right, left_is_isometry, dropped = split(matrix, self.limits.cut, self.limits.max_bond)
        centre = right if left_is_isometry else left
        kept = float(np.vdot(centre, centre).real)
        centre *= 1 / math.sqrt(kept or 1)
        self._store(site, left.reshape(before, levels, -1), right.reshape(-1, levels, after))
        self.centre = site + left_is_isometry
        self.largest_bond = max(self.largest_bond, len(right))
        self._seconds += split_seconds(before, after, len(right), levels)
        if self.splits is not None:
            self.splits.append(len(right))
        if dropped:
            amplitude = math.sqrt(dropped / (kept + dropped))
            self.dropped += amplitude**2
            self.in_step += amplitude * (2 * self._amplitudes[site] + amplitude)
            self._amplitudes[site] += amplitude
        return kept + dropped

    def qubit_part(self) -> Callable[[], ComplexArray]:
        """What gives its amplitudes on the cat states, of shape (1, 2, …, 2). It keeps no other level."""
        return partial(_amplitudes, [tensor[:, :2].copy() for tensor in self.tensors], self.layout)


def _amplitudes(tensors: list[ComplexArray], layout: Layout) -> ComplexArray:
    amplitudes = np.ones((1, 1), complex)
    for tensor in tensors:
        amplitudes = amplitudes.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
    return amplitudes.reshape((2,) * len(tensors)).transpose([*map(layout.site, range(len(tensors)))])[None]


def carried(overlaps: ComplexArray, ket: ComplexArray, bra: ComplexArray) -> ComplexArray:
    """Overlaps (…, bra's bond, ket's bond) of everything to the left, carried across one more site."""
    halves = (overlaps @ ket.reshape(len(ket), -1)).reshape(*overlaps.shape[:-2], -1, ket.shape[2])
    return bra.reshape(-1, bra.shape[2]).conj().T @ halves
