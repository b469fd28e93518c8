"""The compiled loops of a step on sectors.

Amplitudes are in single precision, with shape (sectors, 2, 2ⁿ): the real parts, then the imaginary ones. A
*group* is the sectors that agree on every oscillator but the step's. With those oscillators leading, a sector
is `size` (2 or 4) rows of equal length. The step's `table` has the same form: row r of entry s is the column
of its matrix for state r of the local sector s. Indices are unsigned, so that the loops compile to SIMD.
"""

from functools import partial

from numba import float32, uint64

from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray
from kpo_backend.support.speed import compiled

# Rows are taken in pieces of this length, which stay in the processor's cache.
_PIECE = 512

_inlined = partial(compiled, forceinline=True)


@compiled
def gather(amplitudes: RealArray, order: IndexArray, first: int, second: int, rows: RealArray) -> None:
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


@compiled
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


@compiled
def add_density(
    rows: RealArray, edges: IndexArray, own: IndexArray, size: int, gram: ComplexArray, density: ComplexArray
) -> None:
    """Add each group's density matrix. Groups start at `edges`, and `own` has each sector's local one."""
    for group in range(len(edges) - 1):
        first, last = edges[group], edges[group + 1]
        _overlaps(rows, first, last, size, gram)
        for i in range((last - first) * size):
            for j in range((last - first) * size):
                row, column = (
                    own[first + i // size] * size + i % size,
                    own[first + j // size] * size + j % size,
                )
                density[row, column] += gram[i, j]


@compiled
def weigh(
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
            weights[group, local] = max(total, 0.0)


@compiled
def choose(
    flat: RealArray, each: int, cap: int, floor: float, mark: float, chosen: IndexArray, scales: RealArray
) -> tuple[int, float, float, float]:
    """Choose at most `cap` of the weights in `flat`, `each` to a group, and the `scales` that give norm 1.

    Those above a threshold, of at least `floor` of the total, are all kept. A lighter one is drawn with the
    chance weight/threshold, and then stands for that much, so every sector keeps its mean weight. The draws
    are evenly spaced from `mark`, in [0, 1). Returns the count, the total, and as shares of that the
    threshold and the weight that is split off for the first time. The chosen get their new weights.
    """
    total = 0.0
    for weight in flat:
        total += weight
    threshold, light, heavy = 2 * total, total, 0
    while light > 0 and heavy < cap:
        lower = max(light / (cap - heavy), floor * total)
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


@compiled
def make(
    rows: RealArray,
    edges: IndexArray,
    own: IndexArray,
    table: RealArray,
    groups: IndexArray,
    locals_: IndexArray,
    scales: RealArray,
    made: RealArray,
) -> None:
    """Make the amplitudes of these local sectors of these groups, times their `scales`."""
    size = round((table.shape[2] // len(table)) ** 0.5)
    length, outputs = rows.shape[2] // size, size * len(table)
    count = min(length, _PIECE)
    for piece in range(0, length, _PIECE):
        for index in range(len(groups)):
            target, scale = made[index], scales[index]
            for state in range(size):
                at, entry = state * length + piece, locals_[index] * size + state
                for k in range(uint64(count)):
                    target[0, uint64(at) + k] = target[1, uint64(at) + k] = 0
                for sector in range(edges[groups[index]], edges[groups[index] + 1]):
                    columns = table[own[sector]]
                    for row in range(0, size, 2):
                        place = row * outputs + entry
                        a = scale * complex(columns[0, place], columns[1, place])
                        b = scale * complex(columns[0, place + outputs], columns[1, place + outputs])
                        _add_rows(target, at, rows[sector], row * length + piece, length, count, a, b)
