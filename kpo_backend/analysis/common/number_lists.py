"""The lists of numbers that sweeps take and return. They are tuples, so results compare and save exactly."""

from collections.abc import Iterable
from itertools import islice

from kpo_backend.errors import KPOError, require_number
from kpo_backend.support.arrays import RealArray

Values = tuple[float, ...]
Grid = tuple[Values, ...]

MOST_POINTS = 2000


def numbers_of(name: str, values: object, *, at_least: float, at_most: float, fewest: int = 1) -> Values:
    """A user's list of numbers, checked."""
    if isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) != 1:
        raise KPOError(f"{name} must be a list of numbers, got {values!r}")
    listed = list(islice(values, MOST_POINTS + 1))
    if not fewest <= len(listed) <= MOST_POINTS:
        count = "more" if len(listed) > MOST_POINTS else len(listed)
        raise KPOError(f"{name} must hold {fewest} to {MOST_POINTS} numbers, got {count}")
    return tuple(
        require_number(f"each of {name}", each, at_least=at_least, at_most=at_most) for each in listed
    )


def as_values(array: RealArray) -> Values:
    return tuple(array.tolist())


def as_grid(array: RealArray) -> Grid:
    return tuple(map(as_values, array))
