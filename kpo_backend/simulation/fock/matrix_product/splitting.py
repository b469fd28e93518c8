"""Factoring the joint tensor of two neighbours, so that the bond between them is as small as allowed.

LAPACK is called directly, since most matrices are so small that NumPy's checks would take longer.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from kpo_backend.support.arrays import ComplexArray, RealArray

# A Gram matrix cannot resolve smaller weights than this, so finer cuts take a singular value decomposition.
FINEST_GRAM_CUT = 1e-13
# Beyond this size it pays to find the few large directions before diagonalising.
_SMALL = 24


class Split(NamedTuple):
    """`left @ right` is the matrix, less what was dropped. One factor is an isometry.

    `capped` is the weight that was dropped only because the bond could not grow.
    """

    left: ComplexArray
    right: ComplexArray
    left_is_isometry: bool
    capped: float


def split(matrix: ComplexArray, cut: float, max_bond: int | None) -> Split:
    """Drop the smallest singular values whose squares sum to the fraction `cut` of them all."""
    if len(matrix) > matrix.shape[1]:
        turned = split(matrix.T, cut, max_bond)
        return Split(turned.right.T, turned.left.T, False, turned.capped)
    if cut < FINEST_GRAM_CUT:
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
        count, capped = _kept(values[::-1] ** 2, cut * (values @ values), max_bond)
        basis = vectors[:, :count]
    else:
        basis, capped = _leading_basis(matrix, cut, max_bond)
    return Split(basis, basis.conj().T @ matrix, True, capped)


def _leading_basis(matrix: ComplexArray, cut: float, max_bond: int | None) -> tuple[ComplexArray, float]:
    """The leading left singular vectors, from the Gram matrix."""
    gram = blas.zherk(1.0, matrix, lower=1)
    total = gram.trace().real
    if len(gram) <= _SMALL or not total:
        weights, vectors, _ = lapack.zheevd(gram, lower=1, overwrite_a=1)
        count, capped = _kept(weights, cut * total, max_bond)
        return vectors[:, -count:], capped
    # Pivoted Cholesky stops once the rest is negligible, which is after a small part of the columns.
    factor, pivots, rank, _ = lapack.zpstrf(gram, tol=cut * total / len(gram), lower=1, overwrite_a=1)
    columns = np.empty((len(gram), rank), complex)
    columns[pivots - 1] = np.tril(factor[:, :rank])
    weights, vectors, _ = lapack.zheevd(columns.conj().T @ columns)
    count, capped = _kept(weights, cut * total - (total - weights.sum()), max_bond)
    return orthonormal(columns @ vectors[:, ::-1][:, :count]), capped


def _kept(weights: RealArray, allowed: float, max_bond: int | None) -> tuple[int, float]:
    """How many of the ascending `weights` stay, and what the cap drops beyond that."""
    dropped = min(int(weights.cumsum().searchsorted(allowed, "right")), len(weights) - 1)
    if max_bond is None or len(weights) - dropped <= max_bond:
        return len(weights) - dropped, 0.0
    return max_bond, max(float(weights[dropped:-max_bond].sum()), 0.0)


def orthonormal(columns: ComplexArray) -> ComplexArray:
    """An isometry whose range holds the columns."""
    packed, scales, _, _ = lapack.zgeqrf(columns, lwork=32 * columns.shape[1])
    return lapack.zungqr(packed[:, : len(scales)], scales, lwork=32 * len(scales), overwrite_a=1)[0]  # type: ignore[no-any-return]
