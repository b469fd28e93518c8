"""How long the page and the timeline take, and how large the page is.

Usage: python benchmarks/drawing.py. It needs the `test` extra, and Chromium on PATH.
"""

import shutil
import tempfile
from importlib.resources import files
from pathlib import Path

import numpy as np
from harness import Report, timed
from playwright.sync_api import sync_playwright
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, Schedule

# The time between frames in milliseconds, with a key that pans pressed in each, there and back.
PAN = """async () => {
  const frames = [];
  for (let step = 0; step <= 60; step += 1) {
    dispatchEvent(new KeyboardEvent("keydown", { key: step % 6 < 3 ? "d" : "a" }));
    frames.push(await new Promise(requestAnimationFrame));
  }
  return (frames[60] - frames[0]) / 60;
}"""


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


def browse(path: Path) -> tuple[float, float]:
    """The seconds until the page is painted, and the frame rate of panning at the worst of four zooms."""
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 720}, offline=True)
        seconds, _ = timed(lambda: (page.goto(path.as_uri()), page.wait_for_selector("body[data-ready]")))
        milliseconds = []
        for steps in (1, 3, 3, 3):
            for _ in range(steps):
                page.keyboard.press("w")
            milliseconds.append(page.evaluate(PAN))
    return seconds, 1000 / max(milliseconds)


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
        seconds, rate = browse(page)
        report.below("Opening that page in Chromium", seconds, 2, "s")
        report.at_least("Panning it", rate, 30, "frames/s")
    report.finish()


if __name__ == "__main__":
    main()
