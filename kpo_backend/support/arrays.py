"""Names for the array types in signatures, and arrays for compiled loops."""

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
