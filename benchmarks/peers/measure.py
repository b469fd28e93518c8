"""One solver and method on one row, in a process of its own: its fastest setting that meets the accuracy."""

import gc
import importlib
import json
import math
import os
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from types import ModuleType

import numpy as np

from peers.work import ROWS, Row

_REPEAT_SECONDS = 1.5
_TOLERANCES = (1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 1e-9)
_MOST_CUTOFF = 40
# A tolerance is passed over if the error would have to fall this much faster than it to meet the accuracy.
_LUCK = 4.0
_LONGEST_STEP = 30.0
# By name, so that an earlier release is emptied too.
_MEMO_TYPES = ("LRUCache", "Memo")


@dataclass(frozen=True)
class Timing:
    """`setting` is a peer's cutoff, method and tolerance. `stopped` marks a run that was cut short."""

    seconds: float
    error: float
    setting: tuple | str
    compile_seconds: float = 0.0
    stopped: bool = False


def _timed(
    run: Callable[[], np.ndarray], before: Callable[[], None] = lambda: None
) -> tuple[float, np.ndarray]:
    before()
    start = time.perf_counter()
    value = run()
    return time.perf_counter() - start, value


def _best_seconds(
    run: Callable[[], np.ndarray], first: float, before: Callable[[], None] = lambda: None
) -> float:
    repeats = min(int(_REPEAT_SECONDS / first), 30)
    return min([first, *(_timed(run, before)[0] for _ in range(repeats))])


def _cache_emptier() -> Callable[[], None]:
    """Forgets every result that the project remembers. Compiled code and the shipped files stay loaded."""
    memos = [each for each in gc.get_objects() if type(each).__name__ in _MEMO_TYPES]
    functions = [
        value
        for name, module in sys.modules.items()
        if name.startswith("kpo_backend")
        for value in vars(module).values()
        if hasattr(value, "cache_info") and value.cache_info().maxsize is not None
    ]

    def empty() -> None:
        for memo in memos:
            memo.clear()
        for function in functions:
            function.cache_clear()

    return empty


def default_seconds(row: Row) -> float:
    """The public call with no option."""
    row.by_default()
    empty = _cache_emptier()
    return _best_seconds(row.by_default, _timed(row.by_default, empty)[0], empty)


def measure_ours(row: Row) -> list[Timing]:
    """The fastest setting that meets the accuracy, and the defaults."""
    exact = row.converged()
    row.by_default()
    empty = _cache_emptier()

    def measured(setting: str, run: Callable[[], np.ndarray]) -> Timing:
        seconds, value = _timed(run, empty)
        error = float(np.abs(value - exact).max())
        return Timing(
            _best_seconds(run, seconds, empty) if error <= row.accuracy else seconds, error, setting
        )

    attempts = (measured(*attempt) for attempt in row.tuned())
    return [
        next(each for each in attempts if each.error <= row.accuracy),
        measured("defaults", row.by_default),
    ]


class PeerTuner:
    """A run that takes longer than `limit` cannot be the fastest, and ends the process."""

    def __init__(self, peer: ModuleType, name: str, limit: float) -> None:
        self._peer, self._row, self._limit = peer, ROWS[name], limit
        self._prepare, self._exact = (
            getattr(importlib.import_module("peers.tasks"), name),
            ROWS[name].converged(),
        )

    def attempt(self, *setting: object) -> Timing:
        compile_seconds, run = _timed(lambda: self._prepare(self._peer, *setting))
        stopped = Timing(self._limit, math.nan, setting, compile_seconds, stopped=True)
        watch = threading.Timer(self._limit, lambda: (_report([stopped]), os._exit(0)))
        watch.start()
        seconds, value = _timed(run)
        watch.cancel()
        timing = Timing(seconds, float(np.abs(value - self._exact).max()), setting, compile_seconds)
        return replace(timing, seconds=_best_seconds(run, seconds)) if self.meets(timing) else timing

    def meets(self, timing: Timing) -> bool:
        return timing.error <= self._row.accuracy

    def loosest(self, cutoff: int, method: str, first_tolerance: float) -> Timing:
        """Tighten the tolerance until the accuracy is met, or the cutoff is what limits it."""
        tried: list[Timing] = []
        ceiling = first_tolerance
        for tolerance in _TOLERANCES:
            if tolerance > ceiling:
                continue
            tried.append(self.attempt(cutoff, method, tolerance))
            # A solver's error does not fall evenly, so only a long plateau is the cutoff's.
            errors = [each.error for each in tried[-4:]]
            if self.meets(tried[-1]) or (len(errors) == 4 and min(errors) > 0.7 * max(errors)):
                break
            hopeful = _LUCK * tolerance * self._row.accuracy / errors[-1]
            ceiling = max(hopeful, tolerance / _LONGEST_STEP, _TOLERANCES[-1])
        return tried[-1]

    def smallest(self, cutoff: int, method: str, tolerance: float) -> Timing:
        """Add Fock states until some tolerance meets the accuracy."""
        while not self.meets(found := self.loosest(cutoff, method, tolerance)) and cutoff < _MOST_CUTOFF:
            cutoff += 2
        return found


def _report(timings: list[Timing]) -> None:
    print(json.dumps([asdict(each) for each in timings]), flush=True)


def main(solver: str, name: str, options: dict) -> None:
    if solver == "ours":
        return _report(measure_ours(ROWS[name]))
    peer = importlib.import_module(f"peers.with_{solver}")
    tuner = PeerTuner(peer, name, options["limit"])
    search = {"nothing": tuner.attempt, "tolerance": tuner.loosest, "cutoff": tuner.smallest}[options["tune"]]
    return _report([search(*options["setting"])])


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]))
