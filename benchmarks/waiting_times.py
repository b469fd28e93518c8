"""How long a user waits for pulses at another α², and for the paper.

    python benchmarks/waiting_times.py

Everything starts from an empty cache and runs on the local cores.
"""

import math
import os
import tempfile
from functools import partial

from harness import Report, timed

from kpo_backend import Device, PulseLibrary, reproduce

CAT_SIZES = {"sta": (1.5, 2.6, 8.0), "assisted": (2.0, 3.0, 6.0, 8.0)}


def main() -> None:
    report = Report()
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(KPO_CACHE_DIR=folder, KPO_PROGRESS="0")
        for method, sizes in CAT_SIZES.items():
            for size in sizes:
                device, library = Device.uniform(2, mean_photons=size), PulseLibrary(method)
                seconds, _ = timed(partial(library.prepare, device, any_angle=True))
                one, pair = device.system([0]), device.system([0, 1])
                wanted = (("rz", 1.0, one), ("rzz", 1.0, pair), ("rx", math.pi / 2, one), ("rx", 1.0, one))
                kts = ", ".join(f"{library.pulse(*each).kt:g}" for each in wanted)
                report.below(f"{method} at α² = {size:g}, with KT {kts}", seconds, 600, "s")
        for name, limit in (("quick", 120), ("full", 1800)):
            seconds, _ = timed(partial(reproduce, f"{folder}/{name}", quick=name == "quick"))
            report.below(f"The paper, {name} form", seconds, limit, "s")
    report.finish()


if __name__ == "__main__":
    main()
