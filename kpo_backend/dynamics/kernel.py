"""The compiled inner loop: explicit Runge–Kutta steps of a banded Schrödinger equation.

A vector is stored as its real row and its imaginary row, with `pad` zeros at both ends, so that every
loop runs over contiguous memory without a bounds test and compiles to SIMD. Indices are unsigned because
the test for a negative index would prevent that.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import uint64

from kpo_backend.model.arrays import ComplexArray, IndexArray, RealArray


def _compiled(function: Callable[..., None]) -> Any:
    options = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # No folder is writable for numba's cache, which only costs compiling in each process.
        return numba.njit(**options)(function)


@_compiled
def advance(
    vectors: RealArray,
    diagonal: RealArray,
    weights: RealArray,
    offsets: IndexArray,
    envelopes: ComplexArray,
    step_sizes: RealArray,
    tableau: RealArray,
    directions: ComplexArray,
    direction_of: IndexArray,
    strengths: RealArray,
    scratch: RealArray,
) -> None:
    """Advance `vectors` (count, 2, size) in place under dy/dt = −iH(t)y.

    H = diag(`diagonal`) + Σ_b v_b B_b + h.c., where B_b[k + offsets[b], k] = weights[b, k] and v_b is
    envelopes[step, stage, b]. Row s of `tableau` combines the slopes for stage s, and its last row ends
    the step. With `directions`, vector p > 0 is the derivative of vector 0 by a parameter that changes
    v by strengths[step, stage, p − 1]·directions[direction_of[p − 1]]. `scratch` is zeros of shape
    (1 + stages·(1 + len(directions)), 2, size).
    """
    stages = len(tableau) - 1
    pad = uint64(0)
    for band in range(len(offsets)):
        pad = max(pad, uint64(offsets[band]))
    stop = uint64(len(diagonal)) - pad
    trial = len(scratch) - 1
    for step in range(len(step_sizes)):
        for vector in range(len(vectors)):
            for stage in range(stages + 1):
                for row in range(2):
                    for k in range(pad, stop):
                        scratch[trial, row, k] = vectors[vector, row, k]
                for earlier in range(stage):
                    factor = step_sizes[step] * tableau[stage, earlier]
                    if factor != 0.0:
                        for k in range(pad, stop):
                            scratch[trial, 0, k] += factor * scratch[earlier, 0, k]
                            scratch[trial, 1, k] += factor * scratch[earlier, 1, k]
                if stage == stages:
                    break
                # Pass 0 is this stage's slope. For vector 0, further passes give the sources of the rest.
                for term in range(1 + (len(directions) if vector == 0 else 0)):
                    out = stage + stages * term
                    static = 1.0 if term == 0 else 0.0
                    for k in range(pad, stop):
                        scratch[out, 0, k] = static * diagonal[k] * scratch[trial, 1, k]
                        scratch[out, 1, k] = -static * diagonal[k] * scratch[trial, 0, k]
                    for band in range(len(offsets)):
                        v = envelopes[step, stage, band] if term == 0 else directions[term - 1, band]
                        if v == 0:
                            continue
                        shift = uint64(offsets[band])
                        for k in range(pad, stop):
                            below, above = weights[band, k - shift], weights[band, k]
                            raised_re = below * scratch[trial, 0, k - shift]
                            raised_im = below * scratch[trial, 1, k - shift]
                            lowered_re = above * scratch[trial, 0, k + shift]
                            lowered_im = above * scratch[trial, 1, k + shift]
                            scratch[out, 0, k] += v.real * (raised_im + lowered_im) + v.imag * (
                                raised_re - lowered_re
                            )
                            scratch[out, 1, k] += v.imag * (raised_im - lowered_im) - v.real * (
                                raised_re + lowered_re
                            )
                if vector > 0 and len(directions) > 0:
                    source = stage + stages * (1 + direction_of[vector - 1])
                    strength = strengths[step, stage, vector - 1]
                    for k in range(pad, stop):
                        scratch[stage, 0, k] += strength * scratch[source, 0, k]
                        scratch[stage, 1, k] += strength * scratch[source, 1, k]
            for row in range(2):
                for k in range(pad, stop):
                    vectors[vector, row, k] = scratch[trial, row, k]
