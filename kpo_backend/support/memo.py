"""Memo tables for large results, bounded in bytes as well as in number."""

from collections.abc import Callable
from threading import Lock
from typing import Any, TypeVar

from cachetools import LRUCache, cached

Function = TypeVar("Function", bound=Callable[..., Any])


def memo_table(megabytes: int, entries: int) -> "LRUCache[Any, Any]":
    """A table for values that have `nbytes`. Each counts as at least its share of `entries`."""
    size = megabytes * 2**20
    return LRUCache(size, getsizeof=lambda value: max(value.nbytes, size // entries))


def memoized(megabytes: int, entries: int) -> Callable[[Function], Function]:
    """Remember a function's results in a `memo_table` that threads can share."""
    return cached(memo_table(megabytes, entries), lock=Lock())  # type: ignore[return-value]
