"""Names for the array types in signatures."""

from typing import Any

from numpy.typing import NDArray

RealArray = NDArray[Any]
ComplexArray = NDArray[Any]
IndexArray = NDArray[Any]
