"""The other benchmarks' work, beside an earlier commit. None may take over 10% longer than it did there.

Usage: python benchmarks/against_release.py [--commit 4ea19c4] [--repeats 3] [ROW ...]

The two take turns, each with its own benchmark code in a fresh process with an empty pulse cache, and the
best time counts. It takes about 35 minutes, and needs a git clone and the `test` extra.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import compile_speed
import drawing
import simulation_reach
import sweep
from harness import Report, earlier_tree, timed
from peers import work
from peers.measure import default_seconds

from kpo_backend import Device, PulseLibrary, reproduce

ROOT = Path(__file__).parents[1]
LIMIT = 1.1
EXAMPLE = ("-m", "kpo_backend", "run", str(ROOT / "kpo_backend/examples/ghz.qasm"))


def seconds_of(run: Callable[..., object], *arguments: object, **options: object) -> float:
    return timed(partial(run, *arguments, **options))[0]


def command(*arguments: str, is_first: bool = False) -> float:
    """The best of three. The first run after installing also compiles the inner loops."""
    times = []
    for attempt in range(3):
        variables = {**os.environ, "NUMBA_CACHE_DIR": f"compiled{attempt}"} if is_first else None
        times.append(seconds_of(subprocess.check_output, [sys.executable, *arguments], env=variables))
    return min(times)


def new_set(method: str, mean_photons: float) -> float:
    device = Device.uniform(2, mean_photons=mean_photons)
    return seconds_of(PulseLibrary(method).prepare, device, any_angle=True)


def long_view(name: str) -> float:
    return seconds_of(drawing.long_schedule(6, 2000).save_view, name)


# Each returns its own seconds, and runs in an empty folder.
ROWS: dict[str, Callable[[], float]] = {
    "help": partial(command, "-m", "kpo_backend", "--help"),
    "import": partial(command, "-c", "from kpo_backend import KPOBackend"),
    "example": partial(command, *EXAMPLE),
    "first_example": partial(command, *EXAMPLE, is_first=True),
    **{f"compile_{name}": partial(compile_speed.seconds_of, name) for name in compile_speed.CASES},
    **{name: partial(default_seconds, row) for name, row in work.ROWS.items()},
    "estimator": lambda: sweep.estimate()[0],
    "sampler": lambda: sweep.sample()[0],
    **{name: lambda name=name: simulation_reach.measure(name)[0] for name in simulation_reach.CASES},
    "ghz_page": partial(seconds_of, drawing.write_ghz_page, Path("page.html")),
    "timeline": partial(long_view, "timeline.png"),
    "long_page": partial(long_view, "page.html"),
    "sta_set": partial(new_set, "sta", 2.6),
    "assisted_set": partial(new_set, "assisted", 3.0),
    "paper": partial(seconds_of, reproduce, "paper", quick=True),
}


def measured_in(tree: Path, name: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        variables = {**os.environ, "PYTHONPATH": str(tree), "KPO_CACHE_DIR": folder, "KPO_PROGRESS": "0"}
        arguments = [sys.executable, str(tree / "benchmarks" / Path(__file__).name), "--measure", name]
        return float(subprocess.check_output(arguments, env=variables, cwd=folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    parser.add_argument("--commit", default="4ea19c4")
    parser.add_argument("--repeats", type=int, default=3)
    options, report = parser.parse_args(), Report()
    with earlier_tree(options.commit) as earlier:
        trees = earlier, ROOT.resolve()
        for tree in trees:
            # An installation compiles its modules and its inner loops once.
            compileall.compile_dir(tree / "kpo_backend", quiet=1)
            measured_in(tree, "optimize")
        for name in options.rows:
            rounds = [[measured_in(tree, name) for tree in trees] for _ in range(options.repeats)]
            before, now = map(min, zip(*rounds, strict=True))
            report.below(f"{name}: {now:.3g} s over {before:.3g} s", now / before, LIMIT, "×")
    report.finish()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(ROWS[sys.argv[2]]())
    else:
        main()
