"""The compiled loops of a step on sectors.

Amplitudes are in single precision, with shape (sectors, 2, 2ⁿ): the real parts, then the imaginary ones. A
*group* is the sectors that agree on every oscillator but the step's. With those oscillators leading, a sector
is `size` (2 or 4) rows of equal length. The step's `table` has the same form: row r of entry s is the column
of its matrix for state r of the local sector s. Indices are unsigned, so that the loops compile to SIMD.
"""

from functools import partial

import numpy as np
from numba import float32, uint64

from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray
from kpo_backend.support.speed import compiled

# Rows are taken in pieces of this length, which stay in the processor's cache.
_PIECE = 512

# Lighter sectors are not worth a place, and single precision could not weigh them.
_FLOOR = 1e-12

_inner = partial(compiled, no_cpython_wrapper=True)
_inlined = partial(_inner, forceinline=True)
# A whole step is one call, since threads lose more than they gain if they take turns at Python any oftener.
_allocating = partial(compiled, _nrt=True)


@_allocating
def advance(
    keys: IndexArray,
    amplitudes: RealArray,
    weights: RealArray,
    place: tuple[int, int, int, int, int],
    table: RealArray,
    overflows: RealArray,
    cap: int,
    mark: float,
) -> tuple[IndexArray, RealArray, RealArray, float, float, float, float]:
    """The keys, amplitudes and weights after a step, and the figures of `_choose` with the overflow.

    `place` has the number of labels, the unit in a key of each of the step's oscillators, and the stride of
    each one's bit. The second unit and stride are 0 for a single oscillator.
    """
    pairs, first_unit, second_unit, _, second = place
    rows, edges, own, others, order = _grouped(keys, amplitudes, place)
    size, each = 4 if second else 2, len(table)
    side, flat = min(len(rows), each) * size, np.empty((len(edges) - 1) * each)
    work = np.empty((2, 2, size * each), np.float32)
    _weigh(rows, edges, own, table, np.empty((side, side), np.complex128), work, flat)
    chosen, scales = np.empty(min(cap, len(flat)), np.int64), np.empty(min(cap, len(flat)))
    count, total, threshold, split_off = _choose(flat, each, len(chosen), mark, chosen, scales)
    made = np.empty((count, 2, rows.shape[2]), np.float32)
    new_keys = np.empty(count, np.int64)
    new_weights = np.empty(count)
    _make(rows, edges, own, table, chosen, scales, made)
    for index in range(count):
        group, local = chosen[index] // each, chosen[index] % each
        label = local // pairs if second else local
        new_keys[index] = others[group] + label * first_unit + local % pairs * second_unit
        new_weights[index] = flat[chosen[index]]
    overflow = 0.0
    for index in range(len(order)):
        overflow += weights[order[index]] * overflows[own[index]]
    return new_keys, made, new_weights, total, threshold, split_off, overflow


@_allocating
def add_density(
    keys: IndexArray, amplitudes: RealArray, place: tuple[int, int, int, int, int], density: ComplexArray
) -> None:
    """Add the density matrix of the oscillators at `place`, sector by sector."""
    rows, edges, own, _, _ = _grouped(keys, amplitudes, place)
    size = 4 if place[4] else 2
    side = min(len(rows) * size, len(density))
    gram = np.empty((side, side), np.complex128)
    for group in range(len(edges) - 1):
        first, last = edges[group], edges[group + 1]
        _overlaps(rows, first, last, size, gram)
        for i in range((last - first) * size):
            row = own[first + i // size] * size + i % size
            for j in range((last - first) * size):
                density[row, own[first + j // size] * size + j % size] += gram[i, j]


@partial(_inner, _nrt=True)
def _grouped(
    keys: IndexArray, amplitudes: RealArray, place: tuple[int, int, int, int, int]
) -> tuple[RealArray, IndexArray, IndexArray, IndexArray, IndexArray]:
    """The sectors in groups: their rows, where each group starts, their local sectors, its key, the order."""
    pairs, first_unit, second_unit, first, second = place
    count, slots = len(keys), 4 * len(keys) + 3
    # A hash table numbers the groups, and a counting sort orders the sectors by them.
    numbers, edges = np.empty(slots, np.int64), np.empty(count + 1, np.int64)
    groups, others = np.empty(count, np.int64), np.empty(count, np.int64)
    locals_, own, order = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    for slot in range(slots):
        numbers[slot] = -1
    found = 0
    for index in range(count):
        label, other = keys[index] // first_unit % pairs, keys[index] // second_unit % pairs if second else 0
        key = keys[index] - label * first_unit - other * second_unit
        slot = (key * 0x1E3779B97F4A7C15 >> 24) % slots
        while numbers[slot] >= 0 and others[numbers[slot]] != key:
            slot = (slot + 1) % slots
        if numbers[slot] < 0:
            numbers[slot], others[found], edges[found], found = found, key, 0, found + 1
        groups[index], locals_[index] = numbers[slot], label * pairs + other if second else label
        edges[numbers[slot]] += 1
    for group in range(1, found):
        edges[group] += edges[group - 1]
    edges[found] = count
    for index in range(count):
        edges[groups[index]] -= 1
        order[edges[groups[index]]], own[edges[groups[index]]] = index, locals_[index]
    rows = np.empty(amplitudes.shape, np.float32)
    _gather(amplitudes, order, first, second, rows)
    return rows, edges[: found + 1], own, others, order


@_inner
def _gather(amplitudes: RealArray, order: IndexArray, first: int, second: int, rows: RealArray) -> None:
    """Copy the sectors in `order`, with the bits of strides `first` and `second` (0 for none) leading."""
    size = 4 if second else 2
    length = uint64(amplitudes.shape[2] // size)
    low, high = (min(first, second), max(first, second)) if second else (first, amplitudes.shape[2])
    above_low, above_high = ~uint64(low - 1), ~uint64(high - 1)
    for sector in range(rows.shape[0]):
        for row in range(2 * size):
            source, target = amplitudes[order[sector], row & 1], rows[sector, row & 1]
            state = row >> 1
            base = uint64((state >> 1) * first + (state & 1) * second if second else state * first)
            start = uint64(state) * length
            if low < 16:
                for k in range(length):
                    spread = k + (k & above_low)
                    target[start + k] = source[base + spread + (spread & above_high)]
                continue
            for run in range(length // uint64(low)):
                done = run * uint64(low)
                spread = done + (done & above_low)
                spread += base + (spread & above_high)
                for k in range(uint64(low)):
                    target[start + done + k] = source[spread + k]


@_inlined
def _add_rows(
    target: RealArray, at: int, source: RealArray, start: int, apart: int, count: int, a: complex, b: complex
) -> None:
    """target[at:] += a·source[start:] + b·source[start + apart:], over `count` amplitudes."""
    to, first, second = uint64(at), uint64(start), uint64(start + apart)
    a_re, a_im, b_re, b_im = float32(a.real), float32(a.imag), float32(b.real), float32(b.imag)
    for k in range(uint64(count)):
        x_re, x_im = source[0, first + k], source[1, first + k]
        y_re, y_im = source[0, second + k], source[1, second + k]
        target[0, to + k] += a_re * x_re - a_im * x_im + b_re * y_re - b_im * y_im
        target[1, to + k] += a_re * x_im + a_im * x_re + b_re * y_im + b_im * y_re


@_inner
def _overlaps(rows: RealArray, first: int, last: int, size: int, gram: ComplexArray) -> None:
    """gram[i, j] = Σ row i · conj(row j), over the rows of the sectors from `first` up to `last`."""
    length, count = rows.shape[2] // size, (last - first) * size
    shift = size // 2
    for piece in range(0, length, _PIECE):
        for i in range(count):
            ket, x = rows[first + (i >> shift)], uint64((i & size - 1) * length + piece)
            for j in range(i + 1):
                bra, y = rows[first + (j >> shift)], uint64((j & size - 1) * length + piece)
                re = im = float32(0)
                for k in range(uint64(min(length, _PIECE))):
                    re += ket[0, x + k] * bra[0, y + k] + ket[1, x + k] * bra[1, y + k]
                    im += ket[1, x + k] * bra[0, y + k] - ket[0, x + k] * bra[1, y + k]
                total = complex(re, im) + (gram[i, j] if piece else 0)
                gram[i, j], gram[j, i] = total, total.conjugate()


@_inner
def _weigh(
    rows: RealArray,
    edges: IndexArray,
    own: IndexArray,
    table: RealArray,
    gram: ComplexArray,
    work: RealArray,
    weights: RealArray,
) -> None:
    """Find the weight of each local sector that each group could become, without making its vector."""
    outputs = work.shape[2]
    size = outputs // len(table)
    length, shift = rows.shape[2] // size, size // 2
    mixed, sums = work[0], work[1, 0]
    for group in range(len(edges) - 1):
        first, last = edges[group], edges[group + 1]
        count = (last - first) * size
        # Rows that are shorter than they are many are quicker to take column by column.
        by_gram = count < length
        if by_gram:
            _overlaps(rows, first, last, size, gram)
        for k in range(uint64(outputs)):
            sums[k] = 0
        for j in range(count if by_gram else length):
            for k in range(uint64(outputs)):
                mixed[0, k] = mixed[1, k] = 0
            for i in range(0, count, 2):
                sector, state = first + (i >> shift), i & size - 1
                if by_gram:
                    a, b = gram[i, j], gram[i + 1, j]
                else:
                    at = state * length + j
                    a = complex(rows[sector, 0, at], rows[sector, 1, at])
                    b = complex(rows[sector, 0, at + length], rows[sector, 1, at + length])
                _add_rows(mixed, 0, table[own[sector]], state * outputs, outputs, outputs, a, b)
            other = table[own[first + (j >> shift)]] if by_gram else mixed
            start = uint64((j & size - 1) * outputs if by_gram else 0)
            for k in range(uint64(outputs)):
                sums[k] += mixed[0, k] * other[0, start + k] + mixed[1, k] * other[1, start + k]
        for local in range(len(table)):
            total = 0.0
            for state in range(size):
                total += sums[local * size + state]
            weights[group * len(table) + local] = max(total, 0.0)


@_inner
def _choose(
    flat: RealArray, each: int, cap: int, mark: float, chosen: IndexArray, scales: RealArray
) -> tuple[int, float, float, float]:
    """Choose at most `cap` of the weights in `flat`, `each` to a group, and the `scales` that give norm 1.

    Those above a threshold are all kept. A lighter one is drawn with the
    chance weight/threshold, and then stands for that much, so every sector keeps its mean weight. The draws
    are evenly spaced from `mark`, in [0, 1). Returns the count, the total, and as shares of that the
    threshold and the weight that is split off for the first time. The chosen get their new weights.
    """
    total = 0.0
    for weight in flat:
        total += weight
    threshold, light, heavy = 2 * total, total, 0
    while light > 0 and heavy < cap:
        lower = max(light / (cap - heavy), _FLOOR * total)
        if lower >= threshold:
            break
        threshold, light, heavy = lower, 0.0, 0
        for weight in flat:
            light += weight if weight <= threshold else 0.0
            heavy += weight > threshold
    count, due, split_off, kept = 0, mark * threshold, 0.0, 0.0
    for group in range(len(flat) // each):
        group_weight = missed = 0.0
        for place in range(group * each, (group + 1) * each):
            weight = flat[place]
            group_weight += weight
            if weight <= threshold:
                due -= weight
                missed += weight * (threshold - weight)
            if (weight > threshold or due < 0) and count < cap:
                due += threshold if weight <= threshold else 0.0
                chosen[count], scales[count] = place, max(weight, threshold)
                kept, count = kept + scales[count], count + 1
        # A group as light as the threshold has been split off before.
        if group_weight > min(2 * threshold, total / 10):
            split_off += missed / threshold
    for index in range(count):
        weight = flat[chosen[index]]
        flat[chosen[index]] = scales[index] / kept
        scales[index] = (scales[index] / (weight * kept)) ** 0.5
    return count, total, threshold / total, split_off / total


@_inner
def _make(
    rows: RealArray,
    edges: IndexArray,
    own: IndexArray,
    table: RealArray,
    chosen: IndexArray,
    scales: RealArray,
    made: RealArray,
) -> None:
    """Make the amplitudes of the `chosen` sectors, times their `scales`."""
    size = 4 if table.shape[2] == 16 * len(table) else 2
    length, outputs = rows.shape[2] // size, size * len(table)
    count = min(length, _PIECE)
    for piece in range(0, length, _PIECE):
        for index in range(len(made)):
            target, scale = made[index], scales[index]
            group, local = chosen[index] // len(table), chosen[index] % len(table)
            for state in range(size):
                at, entry = state * length + piece, local * size + state
                for k in range(uint64(count)):
                    target[0, uint64(at) + k] = target[1, uint64(at) + k] = 0
                for sector in range(edges[group], edges[group + 1]):
                    columns = table[own[sector]]
                    for row in range(0, size, 2):
                        place = row * outputs + entry
                        a = scale * complex(columns[0, place], columns[1, place])
                        b = scale * complex(columns[0, place + outputs], columns[1, place + outputs])
                        _add_rows(target, at, rows[sector], row * length + piece, length, count, a, b)
