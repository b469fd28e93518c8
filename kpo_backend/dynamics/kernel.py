"""The compiled inner loops: steps of a banded Schrödinger equation, of a master equation and of a circuit.

For the first, a vector is stored as its real half and then its imaginary half, each with `pad` zeros at both
ends, so that every loop runs over contiguous memory without a bounds test and compiles to SIMD. Indices are
unsigned because the test for a negative index would prevent that.
"""

import math
from functools import partial

import numpy as np
from numba import uint64

from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray
from kpo_backend.support.speed import compiled


# Its sums keep their order, or their last digits would depend on whether it was linked from the cache.
@partial(compiled, fastmath={"contract"}, forceinline=True)
def _combine(
    trial: RealArray, state: RealArray, slopes: RealArray, row: RealArray, step_size: float, count: int
) -> None:
    """trial = state + step_size·Σ row[s]·slopes[s] over the first `count` slopes.

    Memory traffic is what costs here, so the slopes are taken four at a time where there are that many.
    """
    size, earlier, is_begun = uint64(state.shape[0]), 0, False
    while earlier < count:
        if row[earlier] == 0.0:
            earlier += 1
            continue
        a, first = step_size * row[earlier], slopes[earlier]
        if is_begun and earlier + 3 < count:
            b, second = step_size * row[earlier + 1], slopes[earlier + 1]
            c, third = step_size * row[earlier + 2], slopes[earlier + 2]
            d, fourth = step_size * row[earlier + 3], slopes[earlier + 3]
            for k in range(size):
                trial[k] = trial[k] + a * first[k] + b * second[k] + c * third[k] + d * fourth[k]
            earlier += 3
        elif is_begun:
            for k in range(size):
                trial[k] += a * first[k]
        else:
            for k in range(size):
                trial[k] = state[k] + a * first[k]
        earlier, is_begun = earlier + 1, True
    if not is_begun:
        for k in range(size):
            trial[k] = state[k]


@compiled
def advance(
    vectors: RealArray,
    diagonal: RealArray,
    weights: RealArray,
    offsets: IndexArray,
    pad: int,
    coefficients: ComplexArray,
    step_sizes: RealArray,
    tableau: RealArray,
    directions: ComplexArray,
    direction_of: IndexArray,
    strengths: RealArray,
    dwell: RealArray,
    slopes: RealArray,
    trial: RealArray,
) -> None:
    """Advance the rows of `vectors` in place under dy/dt = −iH(t)y.

    H = diag(`diagonal`) + Σ_b c_b B_b + h.c., where B_b[k + offsets[b], k] = weights[b, k] and c_b is
    coefficients[step, stage, b]. Row s of `tableau` combines the slopes for stage s, and its last row ends
    the step. With `directions`, vector p > 0 is the derivative of vector 0 by a parameter that changes c by
    strengths[step, stage, p − 1]·directions[moment, direction_of[p − 1]], where there is one moment for each
    stage of each step, or one for all. `slopes`, with stages·(1 + directions.shape[1]) rows, and `trial` are
    zeros to work in. If `dwell` has a row for each vector, the time integral of each slot's population is
    added to it.
    """
    stages = tableau.shape[1]
    half = uint64(diagonal.shape[0])
    start, stop, whole = uint64(pad), half - uint64(pad), half + half
    for step in range(step_sizes.shape[0]):
        for vector in range(vectors.shape[0]):
            state = vectors[vector]
            for stage in range(stages + 1):
                _combine(trial, state, slopes, tableau[stage], step_sizes[step], stage)
                if stage == stages:
                    break
                moment = step * stages + stage if directions.shape[0] > 1 else 0
                # Term 0 is this stage's slope. For vector 0, further terms give the sources of the rest.
                for term in range(1 + (directions.shape[1] if vector == 0 else 0)):
                    slope = slopes[stage + stages * term]
                    if term == 0:
                        for k in range(start, stop):
                            slope[k] = diagonal[k] * trial[k + half]
                            slope[k + half] = -diagonal[k] * trial[k]
                    else:
                        for k in range(whole):
                            slope[k] = 0.0
                    for band in range(offsets.shape[0]):
                        v = (
                            coefficients[step, stage, band]
                            if term == 0
                            else directions[moment, term - 1, band]
                        )
                        if v.real == 0.0 and v.imag == 0.0:
                            continue
                        # A negative offset wraps round, and so does its sum with an index.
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
                if vector > 0 and directions.shape[1] > 0:
                    slope, source = slopes[stage], slopes[stage + stages * (1 + direction_of[vector - 1])]
                    strength = strengths[step, stage, vector - 1]
                    for k in range(whole):
                        slope[k] += strength * source[k]
            for k in range(whole):
                state[k] = trial[k]
            if dwell.shape[0]:
                total, span = dwell[vector], abs(step_sizes[step])
                for k in range(half):
                    total[k] += span * (state[k] * state[k] + state[k + half] * state[k + half])


@partial(compiled, _nrt=True)
def advance_density(
    packed: RealArray,
    steady: RealArray,
    bands: RealArray,
    coefficients: ComplexArray,
    edges: RealArray,
    tableau: RealArray,
) -> None:
    """Advance R = Re ρ + Im ρ in place under dR/dt = [A, R]ᵀ + GR + RGᵀ + Σ JRJᵀ, the master equation.

    A is Re H, and G is Im H − Σ JᵀJ/2. `steady` stacks the constant A and G on the real jumps J. H gains
    Σ c_b B_b + h.c. from the real `bands`. `coefficients` and `tableau` are as for `advance`.
    """
    size, stages, count = uint64(len(packed)), tableau.shape[1], uint64(len(steady) // len(packed))
    area = size * size
    slopes, trial = np.empty((stages, len(packed) ** 2)), np.empty_like(packed)
    left, product = steady.copy(), np.empty_like(steady)
    # −A Rᵀ + R Gᵀ + Σ (JR) Jᵀ is one product of blocks side by side: at these sizes, calls are dear.
    beside, right, summed = np.empty((len(packed), len(steady))), np.empty_like(steady), np.empty_like(packed)
    for block in range(count):
        right[block * size : (block + 1) * size] = steady[block * size : (block + 1) * size].T
    even, odd = bands + bands.transpose(0, 2, 1), bands - bands.transpose(0, 2, 1)
    even, odd = even.copy().reshape(len(bands), -1), odd.copy().reshape(len(bands), -1)
    state, flat, rest = packed.reshape(-1), trial.reshape(-1), steady.reshape(-1)
    varied, varied_right, resting_right = left.reshape(-1), right.reshape(-1), right.copy().reshape(-1)
    for step in range(len(coefficients)):
        for stage in range(stages + 1):
            _combine(flat, state, slopes, tableau[stage], edges[step + 1] - edges[step], stage)
            if stage == stages:
                break
            for k in range(area):
                varied[k] = rest[k]
            for k in range(area, area + area):
                varied[k], varied_right[k] = rest[k], resting_right[k]
            for band in range(len(bands)):
                value = coefficients[step, stage, band]
                for k in range(area if value.real else uint64(0)):
                    varied[k] += value.real * even[band, k]
                for k in range(area if value.imag else uint64(0)):
                    varied[area + k] += value.imag * odd[band, k]
                    varied_right[area + k] -= value.imag * odd[band, k]
            np.dot(left, trial, product)
            for i in range(size):
                for k in range(size):
                    beside[i, k], beside[i, size + k], right[k, i] = -left[i, k], trial[i, k], trial[i, k]
                for block in range(uint64(2), count):
                    for k in range(size):
                        beside[i, block * size + k] = product[block * size + i, k]
            np.dot(beside, right, summed)
            for i in range(size):
                for k in range(size):
                    slopes[stage, i * size + k] = summed[i, k] + product[size + i, k] + product[k, i]
        for k in range(area):
            state[k] = flat[k]


@partial(compiled, _nrt=True)
def kick_and_step(
    states: ComplexArray, first: ComplexArray, second: ComplexArray, shapes: RealArray, strengths: RealArray
) -> None:
    """For each row of `strengths`, turn the phase of `states` at each point, and then take a step, in place.

    `states` is (rows, cases, states, columns), with a point for each row and column. The symmetric matrices
    `first` and `second` step along those two axes. With p_k = strengths[step, case] · shapes[k, :, point],
    the phase falls by p_0 − Σ p_k² over k > 0.
    """
    rows, cases, count, columns = states.shape
    work, spare = np.empty_like(states), np.empty_like(states)
    angles = np.empty(rows * columns)
    part = np.empty(rows * columns)
    turns = np.empty(rows * columns, np.complex128)
    for step in range(len(strengths)):
        for case in range(cases):
            angles[:] = 0.0
            for order in range(len(shapes)):
                part[:] = 0.0
                for shape in range(shapes.shape[1]):
                    strength, values = strengths[step, case, shape], shapes[order, shape]
                    for k in range(uint64(len(part))):
                        part[k] += strength * values[k]
                for k in range(uint64(len(part))):
                    angles[k] += part[k] * part[k] if order else -part[k]
            for k in range(uint64(len(part))):
                turns[k] = _unit_phase(angles[k])
            for row in range(uint64(rows)):
                for state in range(uint64(count)):
                    for k in range(uint64(columns)):
                        work[row, case, state, k] = (
                            turns[row * uint64(columns) + k] * states[row, case, state, k]
                        )
        if columns > 1:
            np.dot(work.reshape(-1, columns), second, spare.reshape(-1, columns))
        np.dot(first, (spare if columns > 1 else work).reshape(rows, -1), states.reshape(rows, -1))


@partial(compiled, forceinline=True)
def _unit_phase(angle: float) -> complex:
    """exp(i·angle) to 1e-15, from a series for an eighth of it. Unlike the library's, it compiles to SIMD."""
    eighth = (angle - math.tau * np.rint(angle / math.tau)) / 8
    square, cosine, sine = eighth * eighth, 1.0, 1.0
    for order in (12, 10, 8, 6, 4, 2):
        cosine = 1 - square * cosine / (order * (order - 1))
        sine = 1 - square * sine / (order * (order + 1))
    sine *= eighth
    for _ in range(3):
        cosine, sine = cosine * cosine - sine * sine, 2 * cosine * sine
    return complex(cosine, sine)
