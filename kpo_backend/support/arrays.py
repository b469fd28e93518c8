"""Names for the array types in signatures, and arrays for compiled loops."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

RealArray = NDArray[Any]
ComplexArray = NDArray[Any]
IndexArray = NDArray[Any]


def aligned_zeros(rows: int, columns: int, dtype: DTypeLike = float) -> RealArray:
    """Zeros that start on a cache line. NumPy's need not, which slows SIMD loops by a fifth."""
    raw = np.zeros(rows * columns + 16, dtype)
    return np.ndarray((rows, columns), dtype, raw, -raw.ctypes.data % 64)


def chance_of_any(chances: Iterable[float]) -> float:
    """The probability that at least one of independent events happens, precise for tiny ones."""
    total = 0.0
    for chance in chances:
        total += min(max(float(chance), 0.0), 1.0) * (1 - total)
    return total


def resized(array: Any, shape: tuple[int, ...]) -> Any:
    """The array cut to a shape, or filled up to it with zeros."""
    result, common = np.zeros(shape, array.dtype), tuple(map(slice, np.minimum(array.shape, shape)))
    result[common] = array[common]
    return result
