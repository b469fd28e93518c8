"""The compiled inner loop: explicit Runge–Kutta steps of a banded Schrödinger equation.

A vector is stored as its real half and then its imaginary half, each with `pad` zeros at both ends, so that
every loop runs over contiguous memory without a bounds test and compiles to SIMD. Indices are unsigned
because the test for a negative index would prevent that.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import uint64

from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray
from kpo_backend.support.compiled_cache import keep_compiled


def _compiled(function: Callable[..., None]) -> Any:
    # Nothing here allocates, and counting references to each slice would cost more than the arithmetic.
    options = {
        "nogil": True,
        "fastmath": True,
        "error_model": "numpy",
        "_nrt": False,
        "no_cfunc_wrapper": True,
    }
    return keep_compiled(numba.njit(**options)(function))


@_compiled
def advance(
    vectors: RealArray,
    diagonal: RealArray,
    weights: RealArray,
    offsets: IndexArray,
    pad: int,
    envelopes: ComplexArray,
    step_sizes: RealArray,
    tableau: RealArray,
    directions: ComplexArray,
    direction_of: IndexArray,
    strengths: RealArray,
    slopes: RealArray,
    trial: RealArray,
) -> None:
    """Advance the rows of `vectors` in place under dy/dt = −iH(t)y.

    H = diag(`diagonal`) + Σ_b v_b B_b + h.c., where B_b[k + offsets[b], k] = weights[b, k] and v_b is
    envelopes[step, stage, b]. Row s of `tableau` combines the slopes for stage s, and its last row ends
    the step. With `directions`, vector p > 0 is the derivative of vector 0 by a parameter that changes
    v by strengths[step, stage, p − 1]·directions[direction_of[p − 1]]. `slopes`, with
    stages·(1 + len(directions)) rows, and `trial` are zeros to work in.
    """
    stages = tableau.shape[1]
    half = uint64(diagonal.shape[0])
    start, stop, whole = uint64(pad), half - uint64(pad), half + half
    for step in range(step_sizes.shape[0]):
        for vector in range(vectors.shape[0]):
            state = vectors[vector]
            for stage in range(stages + 1):
                for k in range(whole):
                    trial[k] = state[k]
                for earlier in range(stage):
                    factor = step_sizes[step] * tableau[stage, earlier]
                    if factor != 0.0:
                        slope = slopes[earlier]
                        for k in range(whole):
                            trial[k] += factor * slope[k]
                if stage == stages:
                    break
                # Term 0 is this stage's slope. For vector 0, further terms give the sources of the rest.
                for term in range(1 + (directions.shape[0] if vector == 0 else 0)):
                    slope = slopes[stage + stages * term]
                    if term == 0:
                        for k in range(start, stop):
                            slope[k] = diagonal[k] * trial[k + half]
                            slope[k + half] = -diagonal[k] * trial[k]
                    else:
                        for k in range(whole):
                            slope[k] = 0.0
                    for band in range(offsets.shape[0]):
                        v = envelopes[step, stage, band] if term == 0 else directions[term - 1, band]
                        if v.real == 0.0 and v.imag == 0.0:
                            continue
                        shift, weight = uint64(offsets[band]), weights[band]
                        for k in range(start, stop):
                            raised_re = weight[k - shift] * trial[k - shift]
                            raised_im = weight[k - shift] * trial[k - shift + half]
                            lowered_re = weight[k] * trial[k + shift]
                            lowered_im = weight[k] * trial[k + shift + half]
                            slope[k] += v.real * (raised_im + lowered_im) + v.imag * (raised_re - lowered_re)
                            slope[k + half] += v.imag * (raised_im - lowered_im) - v.real * (
                                raised_re + lowered_re
                            )
                if vector > 0 and directions.shape[0] > 0:
                    slope, source = slopes[stage], slopes[stage + stages * (1 + direction_of[vector - 1])]
                    strength = strengths[step, stage, vector - 1]
                    for k in range(whole):
                        slope[k] += strength * source[k]
            for k in range(whole):
                state[k] = trial[k]
