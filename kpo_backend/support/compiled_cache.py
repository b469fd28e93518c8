"""Numba's cache on disk, made safe: code that is damaged or cannot be stored is only compiled again."""

import pickle
import zlib
from contextlib import suppress
from typing import Any

from numba.core.serialize import dumps


def keep_compiled(function: Any) -> Any:
    """Give a function of `numba.njit` a checked cache, where a folder can be written."""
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
        with suppress(Exception):
            code = dumps(data)
            self._files.save(key, (zlib.crc32(code), code))

    def flush(self) -> None:
        with suppress(OSError):
            self._files.flush()
