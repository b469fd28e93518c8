"""How long a user waits for the command and for the import, each in a fresh process.

    python benchmarks/startup.py

Each figure is the median of several runs, with an empty pulse cache. The very first run after installing
also compiles the inner loops, and is timed once.
"""

import os
import statistics
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from harness import Report, timed

import kpo_backend

REPEATS = 5
COMMAND = Path(sysconfig.get_path("scripts")) / "kpo"
EXAMPLE = Path(kpo_backend.__file__).parent / "examples" / "ghz.qasm"
TIMED_IMPORT = "import time, qiskit; start = time.perf_counter(); {}; print(time.perf_counter() - start)"


def launch(*arguments: str | Path, **environment: str) -> tuple[float, str]:
    """The wall time of a process, and what it printed."""
    with tempfile.TemporaryDirectory() as cache:
        variables = {**os.environ, "KPO_CACHE_DIR": cache, **environment}
        return timed(lambda: subprocess.check_output(arguments, env=variables, text=True))


def command_seconds(*arguments: str | Path) -> float:
    return statistics.median(launch(COMMAND, *arguments)[0] for _ in range(REPEATS))


def import_seconds(statement: str) -> float:
    """What the statement takes once Qiskit is loaded."""
    code = TIMED_IMPORT.format(statement)
    return statistics.median(float(launch(sys.executable, "-c", code)[1]) for _ in range(REPEATS))


def main() -> None:
    report = Report()
    report.below("kpo --help", command_seconds("--help"), 0.5, "s")
    report.below("import kpo_backend, after Qiskit", import_seconds("import kpo_backend"), 0.5, "s")
    seconds = import_seconds("from kpo_backend import KPOBackend")
    print(f"  names load on first use, and KPOBackend then takes {seconds:.3g} s", flush=True)
    report.below("kpo run ghz.qasm", command_seconds("run", EXAMPLE), 5, "s")
    with tempfile.TemporaryDirectory() as compiled:
        seconds, _ = launch(COMMAND, "run", EXAMPLE, NUMBA_CACHE_DIR=compiled)
    report.below("kpo run ghz.qasm, the first time after installing", seconds, 5, "s")
    report.finish()


if __name__ == "__main__":
    main()
