"""The finished local searches of a calibration, kept on disk until it is over.

A search is repeatable, so one that is run again asks for the same descents and finds them here.
"""

import hashlib
import time
from contextlib import suppress
from dataclasses import replace
from multiprocessing import current_process
from pathlib import Path

from kpo_backend.control.cache_folder import OPTIMIZER_VERSION, cache_folder
from kpo_backend.control.calibration.descent import Candidate, Descent
from kpo_backend.errors import KPOError
from kpo_backend.pulses.formats.documents import decode, encode, open_document, write_document
from kpo_backend.pulses.pulse import Pulse

FORMAT_VERSION = 1

_KIND = "finished_start"
_ABANDONED_SECONDS = 30 * 24 * 3600


class Checkpoint:
    """Like the cache it is only a shortcut, so no fault in it fails a run."""

    def __init__(self) -> None:
        self._folder = cache_folder() / "unfinished"
        self._used: set[Path] = set()

    def load(self, task: Descent) -> Candidate | None:
        with suppress(KPOError), open_document(self._path(task), _KIND, FORMAT_VERSION) as content:
            terms = tuple(decode(Pulse, each) for each in content["terms"])
            found = Candidate(terms, tuple(map(float, content["errors"])), float(content["estimate"]))
            if content["checksum"] == _checksum(found):
                return found
        return None

    def store(self, task: Descent, found: Candidate) -> None:
        # As text, because JSON has no infinity.
        content = {
            "checksum": _checksum(found),
            "terms": list(map(encode, found.terms)),
            "errors": list(map(str, found.errors)),
            "estimate": str(found.estimate),
        }
        with suppress(OSError, KPOError):
            # A cluster's worker keeps no cache, so no worker makes the cache's folder.
            self._folder.mkdir(parents=current_process().name == "MainProcess", exist_ok=True)
            write_document(self._path(task), _KIND, FORMAT_VERSION, content)

    def clear(self) -> None:
        """Remove this calibration's files, and those of any that was never taken up again."""
        with suppress(OSError):
            for path in self._used:
                path.unlink(missing_ok=True)
            for path in self._folder.glob("*.json"):
                if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                    path.unlink()
            self._folder.rmdir()

    def _path(self, task: Descent) -> Path:
        starts = [(pulse.kt, pulse.tracks) for pulse in task.start]
        path = self._folder / f"{_digest(OPTIMIZER_VERSION, replace(task, start=()), starts)[:32]}.json"
        self._used.add(path)
        return path


def _checksum(found: Candidate) -> str:
    return _digest([pulse.tracks for pulse in found.terms], list(map(str, found.errors)))


def _digest(*content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()
