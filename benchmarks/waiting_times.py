"""How long a user waits for a first circuit at another α², and for the paper.

    python benchmarks/waiting_times.py

Everything starts from an empty cache and runs on the local cores.
"""

import os
import tempfile
from functools import partial
from itertools import product

from harness import Report, timed
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, reproduce

CAT_SIZES = (2.0, 2.1, 2.4, 2.9, 3.5, 4.3, 5.3, 6.7, 7.6, 8.0)
SECONDS = {"sta": 10, "assisted": 40}


def main() -> None:
    report = Report()
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(KPO_CACHE_DIR=folder, KPO_PROGRESS="0")
        circuit = QuantumCircuit(2)
        circuit.h(0)
        circuit.rzz(1.0, 0, 1)
        circuit.ry(0.7, 1)
        for (method, limit), size in product(SECONDS.items(), CAT_SIZES):
            backend = KPOBackend(Device.uniform(2, mean_photons=size), pulses=method)
            seconds, schedule = timed(partial(backend.compile, circuit))
            kts = {each.pulse.gate: each.pulse.kt for each in schedule.instructions if hasattr(each, "pulse")}
            report.below(f"{method} at α² = {size:g}, with KT {kts}", seconds, limit, "s")
        for name, limit in (("quick", 120), ("full", 1800)):
            seconds, _ = timed(partial(reproduce, f"{folder}/{name}", quick=name == "quick"))
            report.below(f"The paper, {name} form", seconds, limit, "s")
    report.finish()


if __name__ == "__main__":
    main()
