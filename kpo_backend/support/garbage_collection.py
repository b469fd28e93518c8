"""Keeps Python's garbage collector from doubling the time that a long circuit takes to compile."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_LONG_CIRCUIT = 200
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


@contextmanager
def rare_collections(instructions: int) -> Iterator[None]:
    """The compiler makes many small objects that all stay alive, and each collection walks through them."""
    usual = gc.get_threshold()
    # Only the caller that raised the threshold lowers it again, so threads cannot leave it raised.
    is_raised_here = instructions >= _LONG_CIRCUIT and 0 < usual[0] < _ALLOCATIONS_BETWEEN_COLLECTIONS
    if is_raised_here:
        gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS, *usual[1:])
    try:
        yield
    finally:
        if is_raised_here:
            gc.set_threshold(*usual)
