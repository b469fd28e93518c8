"""A chain of tensors (left bond, level, right bond) in canonical form."""

import math

import numpy as np

from kpo_backend.simulation.fock.matrix_product.layout import Layout
from kpo_backend.simulation.fock.matrix_product.limits import Limits, split_seconds
from kpo_backend.simulation.fock.matrix_product.splitting import orthonormal, split
from kpo_backend.simulation.fock.states.protocol import Axes
from kpo_backend.support.arrays import ComplexArray

# In entries.
_LARGE = 2**17


class Chain:
    """The tensors left of the centre are isometries from the left, and those right of it from the right.

    So the centre alone holds the norm, and any matrix may act there. Tensors are never written to, and
    `transformed` returns a new chain that shares the others. Reading moves the centre in place.
    """

    def __init__(self, tensors: list[ComplexArray], layout: Layout, limits: Limits) -> None:
        """From `tensors` that are all isometries from the right, but for the first."""
        self.tensors, self.layout, self.limits = tensors, layout, limits
        self.levels = tensors[0].shape[1]
        self.largest_bond = max(len(tensor) for tensor in tensors)
        self.centre = 0
        self._entries, self._seconds = sum(tensor.size for tensor in tensors), 0.0
        # For each bond, the sum of the amplitudes that `max_bond` has dropped there.
        self._capped: dict[int, float] = {}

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

    @property
    def norm(self) -> float:
        centre = self.tensors[self.centre]
        return float(np.vdot(centre, centre).real)

    @property
    def capped_error(self) -> float:
        """The weight that `max_bond` has dropped, if all that one bond lost added up in amplitude."""
        return min(sum(amplitude**2 for amplitude in self._capped.values()), 1.0)

    def copy(self) -> "Chain":
        other = object.__new__(Chain)
        other.__dict__.update(self.__dict__, tensors=self.tensors[:])
        return other

    def transformed(self, matrix: ComplexArray, axes: Axes) -> "Chain":
        other = self.copy()
        other.apply(matrix, axes)
        return other

    def apply(self, matrix: ComplexArray, axes: Axes, is_unitary: bool = False) -> None:
        """In place. A unitary on one site keeps the canonical form, wherever the centre is."""
        if len(axes) == 1:
            site = self.layout.site(axes[0])
            if not is_unitary:
                self.move_centre(site)
            self.tensors[site] = matrix @ self.tensors[site]
        else:
            site, is_reversed = self._gather(axes)
            joint = self._joint(site, is_reversed)
            self._split(site, (matrix @ joint.reshape(len(matrix), -1)).reshape(joint.shape), is_reversed)

    def columns(self, axes: Axes) -> ComplexArray:
        """Vectors v on the oscillators `axes`, whose density matrix is Σ |v⟩⟨v|."""
        if len(axes) == 1:
            centre = self.tensors[self.move_centre(self.layout.site(axes[0]))]
            return centre.transpose(1, 0, 2).reshape(self.levels, -1)
        return self._joint(*self._gather(axes)).reshape(self.levels**2, -1)

    def reduced(self, axes: Axes) -> ComplexArray:
        columns = self.columns(axes)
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
        self.tensors[site : site + 2] = left, right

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

    def _split(self, site: int, joint: ComplexArray, is_reversed: bool) -> None:
        levels, _, before, after = joint.shape
        matrix = joint.transpose((2, 1, 0, 3) if is_reversed else (2, 0, 1, 3)).reshape(before * levels, -1)
        left, right, left_is_isometry, capped = split(matrix, self.limits.cut, self.limits.max_bond)
        self._store(site, left.reshape(before, levels, -1), right.reshape(-1, levels, after))
        self.centre = site + left_is_isometry
        self.largest_bond = max(self.largest_bond, len(right))
        self._seconds += split_seconds(before, after, len(right), levels)
        if capped:
            self._capped = self._capped | {site: self._capped.get(site, 0.0) + math.sqrt(capped)}

    def qubit_part(self, detached: bool = False) -> "QubitPart":
        """If `detached`, or for a large chain, it does not keep the other levels in memory."""
        if detached or self._entries > _LARGE:
            return QubitPart([tensor[:, :2].copy() for tensor in self.tensors], self.layout)
        return QubitPart(self.tensors[:], self.layout)


class QubitPart:
    """The part of a chain on the cat states, which are the first two levels. It is in no canonical form."""

    def __init__(self, tensors: list[ComplexArray], layout: Layout) -> None:
        self._tensors, self._layout = tensors, layout

    def norm(self) -> float:
        overlap = np.ones((1, 1), complex)
        for tensor in self._tensors:
            overlap = carried(overlap, tensor[:, :2], tensor[:, :2])
        return float(overlap[0, 0].real)

    def mixture(self) -> ComplexArray:
        """Its amplitudes, of shape (1, 2, …, 2) in the order of the oscillators."""
        amplitudes = np.ones((1, 1), complex)
        for tensor in self._tensors:
            amplitudes = amplitudes.reshape(-1, len(tensor)) @ tensor[:, :2].reshape(len(tensor), -1)
        width = len(self._tensors)
        return amplitudes.reshape((2,) * width).transpose([*map(self._layout.site, range(width))])[None]

    def normalised(self, limits: Limits) -> Chain:
        """A chain of qubits of norm 1. If nothing is left on the cat states, it is |0…0⟩."""
        chain = Chain([tensor[:, :2] for tensor in self._tensors], self._layout, limits)
        # One sweep makes any chain canonical, whatever it was before.
        chain.move_centre(len(self._tensors) - 1)
        if chain.norm < 1e-200:
            return Chain.from_qubits(None, 2, self._layout, limits)
        chain.tensors[-1] = chain.tensors[-1] / math.sqrt(chain.norm)
        return chain


def carried(overlaps: ComplexArray, ket: ComplexArray, bra: ComplexArray) -> ComplexArray:
    """Overlaps (…, bra's bond, ket's bond) of everything to the left, carried across one more site."""
    halves = (overlaps @ ket.reshape(len(ket), -1)).reshape(*overlaps.shape[:-2], -1, ket.shape[2])
    return bra.reshape(-1, bra.shape[2]).conj().T @ halves
