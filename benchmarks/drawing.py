"""How long the page and the timeline take, and how large the page is. Usage: python benchmarks/drawing.py"""

import tempfile
from importlib.resources import files
from pathlib import Path

import numpy as np
from harness import Report, timed
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, Schedule


def write_ghz_page(path: Path) -> None:
    circuit = QuantumCircuit.from_qasm_str(
        (files("kpo_backend") / "examples" / "ghz.qasm").read_text("utf-8")
    )
    KPOBackend(num_qubits=3).simulate(circuit).save_page(path)


def long_schedule(width: int, pulses: int) -> Schedule:
    """Every pulse has an angle of its own, so that none can reuse another's curves."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(width)
    for name in rng.choice(["rz", "rx", "rzz"], pulses):
        first = int(rng.integers(width - (name == "rzz")))
        getattr(circuit, name)(rng.uniform(0.1, 1.5), *range(first, first + 1 + (name == "rzz")))
    return KPOBackend(Device.uniform(width, coupling="line")).compile(circuit)


def main() -> None:
    report, schedule = Report(), long_schedule(6, 2000)
    assert schedule.summary().pulses == 2000
    with tempfile.TemporaryDirectory() as name:
        page, picture = Path(name) / "page.html", Path(name) / "timeline.png"
        seconds, _ = timed(lambda: write_ghz_page(page))
        report.below("The page of a 3-qubit GHZ circuit: compile, simulate and write", seconds, 20, "s")
        report.below("Its size", page.stat().st_size / 1e6, 10, "MB")
        seconds, _ = timed(lambda: schedule.save_view(picture))
        report.below("The timeline of 2,000 pulses on 6 qubits, as PNG", seconds, 10, "s")
        seconds, _ = timed(lambda: schedule.save_view(page))
        report.below("The same as a page", seconds, 10, "s")
    report.finish()


if __name__ == "__main__":
    main()
