"""What every benchmark shares: timing, peak memory, and a table of figures beside their targets."""

import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

Value = TypeVar("Value")


def timed(work: Callable[[], Value]) -> tuple[float, Value]:
    """The wall time of one call in seconds, and its result."""
    start = time.perf_counter()
    value = work()
    return time.perf_counter() - start, value


def peak_gigabytes() -> float:
    """The most memory that this process has held so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


@contextmanager
def earlier_tree(commit: str) -> Iterator[Path]:
    """A folder with the package and the benchmarks of that commit."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", commit, "kpo_backend", "benchmarks"]
        archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


class Report:
    """Prints each figure as it comes, and exits with status 1 at the end if any missed its target."""

    def __init__(self) -> None:
        self._missed = 0

    def below(self, name: str, value: float, limit: float, unit: str = "") -> None:
        self._row(name, f"{value:.3g} {unit}", f"< {limit:g} {unit}" * math.isfinite(limit), value < limit)

    def at_least(self, name: str, value: float, limit: float, unit: str = "") -> None:
        self._row(name, f"{value:.3g} {unit}", f"≥ {limit:g} {unit}" * bool(limit), value >= limit)

    def _row(self, name: str, value: str, target: str, met: bool) -> None:
        self._missed += not met
        print(f"{name:<64} {value:>12} {target:>12}  {'ok' if met else 'MISSED'}", flush=True)

    def finish(self) -> None:
        sys.exit(1 if self._missed else 0)
