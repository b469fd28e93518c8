"""Ways to spare Python work: results in memory, compiled code on disk, and fewer garbage collections."""

import gc
import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Lock
from typing import Any, TypeVar

from cachetools import LRUCache, cached

Function = TypeVar("Function", bound=Callable[..., Any])

_LONG_CIRCUIT = 200
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


def memo_table(megabytes: int, entries: int) -> "LRUCache[Any, Any]":
    """An LRU cache for values that have `nbytes`, bounded in bytes and in number."""
    size = megabytes * 2**20
    return LRUCache(size, getsizeof=lambda value: max(value.nbytes, size // entries))


def memoized(megabytes: int, entries: int) -> Callable[[Function], Function]:
    """Remember a function's results in a `memo_table` that threads can share."""
    return cached(memo_table(megabytes, entries), lock=Lock())  # type: ignore[return-value]


def compiled(function: Callable[..., Any], **own: Any) -> Any:
    """A loop that allocates nothing, compiled by Numba on first use. It releases the GIL."""
    import numba

    # Counting references to each slice would cost more than the arithmetic.
    options = {
        "nogil": True,
        "fastmath": True,
        "error_model": "numpy",
        "_nrt": False,
        "no_cfunc_wrapper": True,
    }
    return keep_compiled(numba.njit(**options | own)(function))


def keep_compiled(function: Any) -> Any:
    """A function of `numba.njit` with a cache on disk. Damaged or unstorable code is only compiled again."""
    with suppress(RuntimeError):
        function.enable_caching()
        # Numba has no public hook for this. Should these names change, its plain cache remains.
        with suppress(AttributeError):
            function._cache._cache_file = _CheckedFiles(function._cache._cache_file)
    return function


class _CheckedFiles:
    """Adds a checksum to Numba's files, since damaged machine code would crash, or compute wrongly."""

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: object) -> Any:
        try:
            checksum, code = self._files.load(key) or (None, b"")
            return pickle.loads(code) if checksum == zlib.crc32(code) else None
        except Exception:  # A damaged pickle can raise any kind.
            self.flush()
            return None

    def save(self, key: object, data: object) -> None:
        from numba.core.serialize import dumps

        with suppress(Exception):
            code = dumps(data)
            self._files.save(key, (zlib.crc32(code), code))

    def flush(self) -> None:
        with suppress(OSError):
            self._files.flush()


@contextmanager
def rare_collections(instructions: int) -> Iterator[None]:
    """Collect garbage rarely in the block, if it compiles a circuit of this many `instructions`.

    The compiler makes many small objects that all stay alive. Each collection walks through them, which
    doubles the time that a long circuit takes.
    """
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
