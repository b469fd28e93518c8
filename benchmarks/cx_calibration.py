"""How long a bias-preserving CX takes to calibrate, and how fast its two channels are solved.

python benchmarks/cx_calibration.py

Times are CPU seconds, summed over threads, and so bound the wait on an idle machine.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from harness import Report, Value

from kpo_backend import Pulse, calibrate, score

# α², the method, KT, the infidelity to reach, and the seconds allowed.
CASES = [(4, "sta", 1.0, 1e-4, 60), (4, "assisted", 0.5, 1e-4, 60), (8, "sta", 0.5, 1e-5, 180)]
CUTOFF = 32


def cpu_timed(work: Callable[[], Value]) -> tuple[float, Value]:
    start = time.process_time()
    value = work()
    return time.process_time() - start, value


def solving_time(*couplings: str) -> float:
    """The best of some solves. The drives break every symmetry, so that all pulses need the same states."""
    seconds = []
    for repeat in range(7):
        height = 0.02 + 1e-4 * repeat
        shapes = {
            name: lambda t, scale=height * count: scale * complex(t, 0.5) * math.sin(math.pi * t)
            for count, name in enumerate(("drive[0]", "drive[1]", *couplings), 1)
        }
        pulse = Pulse.from_functions(shapes, kt=1.0)
        seconds.append(cpu_timed(partial(score, pulse, "rzz", 1.0, fock_cutoff=CUTOFF))[0])
    return min(seconds)


def main() -> None:
    report = Report()
    old = solving_time("squeeze[0,1]", "exchange[0,1]")
    new = solving_time("conditional_pump[0,1]", "conditional_detuning[0,1]")
    report.below("The conditional channels' time, over that of Rzz's two", new / old, 1.25)
    # Threads keep all the work in this process, where it is counted.
    with ThreadPoolExecutor(2) as executor:
        for photons, method, kt, infidelity, limit in CASES:
            options = {"mean_photons": photons, "method": method, "kt": kt, "executor": executor}
            seconds, pulse = cpu_timed(partial(calibrate, "cx", warm_start=False, **options))
            report.below(
                f"{method} at α² = {photons} and KT {kt}, from the analytic pulse", seconds, limit, "s"
            )
            report.below("  its re-checked infidelity", pulse.infidelity, infidelity)
        seconds, pulse = cpu_timed(partial(calibrate, "cx", executor=executor))
        report.below(f"The shortest sta pulse below 1e-3 at α² = 4, of KT {pulse.kt:g}", seconds, 60, "s")
    report.finish()


if __name__ == "__main__":
    main()
