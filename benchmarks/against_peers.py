"""The project beside QuTiP, dynamiqs and qiskit-dynamics, at equal error against a converged answer.

    python benchmarks/against_peers.py [--dynamics-python PATH] [ROW ...]

qiskit-dynamics needs an older Qiskit, so it runs in an environment of its own, which is made in a temporary
folder unless `--dynamics-python` names one.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import Report, timed
from peers.measure import Timing
from peers.work import ROWS

FOLDER = Path(__file__).resolve().parent
# A JAX that qiskit-dynamics 0.6 is known to run on.
DYNAMICS_REQUIREMENTS = (f"{FOLDER.parent}[dynamics]", "jax==0.4.30", "jaxlib==0.4.30")
METHODS = {
    "qutip": ("vern7", "vern9", "dop853", "tsit5", "adams"),
    "dynamiqs": ("Dopri8", "Tsit5"),
    "qiskit_dynamics": ("jax_odeint", "DOP853"),
}
PEERS = tuple(METHODS)
# QuTiP does not differentiate its solvers, and 30 finite differences are slower than either of the others.
NEEDS_GRADIENTS = ("gradient", "optimize")

# Where each row's search starts. One Fock state fewer, or two for GHZ, uses up the accuracy by truncation.
STARTS = {"block": (22, 3e-6), "gradient": (22, 1e-6), "loss": (18, 1e-4), "ghz": (22, 1e-4)}
# BFGS needs no more than this to reach 1e-3.
OPTIMIZING = (20, 1e-5)
_FAR_BEHIND = 2.0
_PATIENT_SECONDS = 20.0
_LONGEST_SECONDS = 1800.0


def measure(python: str, solver: str, name: str, **options: object) -> list[Timing]:
    command = [python, "-W", "ignore", "-m", "peers.measure", solver, name, json.dumps(options)]
    environment = os.environ | {"KPO_PROGRESS": "0"}
    output = subprocess.run(command, cwd=FOLDER, env=environment, stdout=subprocess.PIPE, check=True).stdout
    return [Timing(**each) for each in json.loads(output.splitlines()[-1])]


def first_settings(peer: str, name: str, found: dict[tuple[str, str], Timing]) -> list[tuple]:
    """No method wins every row, so each tries them all, but for the QAOA layer, which is too long."""
    if name == "qaoa":
        return [tuple(found["ghz", peer].setting)]
    cutoff, tolerance = STARTS.get(name, OPTIMIZING)
    # SciPy's solvers have no gradients.
    methods = [each for each in METHODS[peer] if each != "DOP853" or name not in NEEDS_GRADIENTS]
    return [(cutoff, method, tolerance) for method in methods]


def race(python: str, peer: str, name: str, found: dict[tuple[str, str], Timing]) -> Timing:
    """A peer's best on a row."""
    accuracy = ROWS[name].accuracy
    rivals = [timing for (row, _), timing in found.items() if row == name]
    timings: list[Timing] = []
    for cutoff, method, tolerance in first_settings(peer, name, found):
        good = [each for each in rivals + timings if each.error <= accuracy]
        tune = "cutoff" if name in STARTS else "nothing"
        if name in STARTS and good:
            # Truncation is the same for every solver.
            cutoff, tune = good[0].setting[0], "tolerance"
        limit = max(1.2 * min((each.seconds for each in good), default=_LONGEST_SECONDS), _PATIENT_SECONDS)
        timings += measure(python, peer, name, setting=(cutoff, method, tolerance), tune=tune, limit=limit)
        show(peer, timings[-1])
    # A run that was stopped has no error, and might have met the accuracy.
    return min(timings, key=lambda each: (each.error > accuracy, each.seconds))


def contenders(name: str, found: dict[tuple[str, str], Timing]) -> tuple[str, ...]:
    """JAX takes many minutes and over 10 GB to compile the QAOA layer, so a peer far behind is spared it."""
    if name != "qaoa":
        return PEERS[1:] if name in NEEDS_GRADIENTS else PEERS
    fastest = min(found["ghz", peer].seconds for peer in PEERS)
    return tuple(peer for peer in PEERS if found["ghz", peer].seconds < _FAR_BEHIND * fastest)


def show(solver: str, timing: Timing) -> None:
    seconds = f"{'> ' if timing.stopped else ''}{timing.seconds:.3g} s"
    error = "" if math.isnan(timing.error) else f"error {timing.error:.1e}"
    setting = timing.setting
    if not isinstance(setting, str):
        setting = (
            "{} Fock states, {}, rtol {:g}".format(*setting) + f"; {timing.compile_seconds:.2g} s to prepare"
        )
    print(f"  {solver:<16}{seconds:>11}  {error:<15}{setting}", flush=True)


def compile_seconds() -> float:
    """What the first search after installing takes more than the second: both precisions of the kernel."""
    script = "import kpo_backend; kpo_backend.calibrate('rz', 3.14, kt=0.5)"
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        first, second = (
            timed(lambda: subprocess.run([sys.executable, "-c", script], env=environment, check=True))[0]
            for _ in range(2)
        )
    return first - second


def make_dynamics_environment(folder: str) -> str:
    print("Installing qiskit-dynamics in its own environment", flush=True)
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    python = str(Path(folder) / ("Scripts" if os.name == "nt" else "bin") / "python")
    subprocess.run([python, "-m", "pip", "install", "--quiet", *DYNAMICS_REQUIREMENTS], check=True)
    return python


def compare(names: list[str], dynamics_python: str) -> None:
    report, found = Report(), {}
    print(f"The project's kernel compiles once for each installation, in {compile_seconds():.1f} s")
    for name in names:
        row = ROWS[name]
        print(row.title, flush=True)
        tuned, by_default = measure(sys.executable, "ours", name)
        show("kpo_backend", tuned)
        show("kpo_backend", by_default)
        peers = contenders(name, found)
        for peer in peers:
            python = dynamics_python if peer == "qiskit_dynamics" else sys.executable
            found[name, peer] = race(python, peer, name, found)
        # A peer that was stopped, or missed the accuracy, counts with the time that it had used.
        fastest = min(found[name, peer].seconds for peer in peers)
        report.at_least("  against the fastest peer", fastest / tuned.seconds, row.target, "×")
        if row.default_target:
            report.at_least(
                "  the same with no option", fastest / by_default.seconds, row.default_target, "×"
            )
    report.finish()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; all by default")
    parser.add_argument(
        "--dynamics-python",
        help=f"a Python with {' '.join(DYNAMICS_REQUIREMENTS[1:])} and the dynamics extra",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no row is called {unknown.pop()!r}")
    wanted = set(arguments.rows or ROWS)
    wanted |= {"ghz"} if "qaoa" in wanted else set()
    with tempfile.TemporaryDirectory() as folder:
        python = arguments.dynamics_python or make_dynamics_environment(folder)
        compare([name for name in ROWS if name in wanted], str(Path(python).absolute()))


if __name__ == "__main__":
    main()
