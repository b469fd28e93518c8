"""Prints the numbers of docs/gate_times.md and draws its figure. An optional folder makes it resumable."""

import sys
from pathlib import Path

from kpo_backend.analysis.gate_times import Series, best_times, gate_time_sweeps
from kpo_backend.analysis.paper_report import markdown_table
from kpo_backend.control.problem import METHODS
from kpo_backend.plotting.gate_times import draw_gate_times
from kpo_backend.plotting.style import save_figure
from kpo_backend.pulses.gates import GATES

LOSS_RATES = (3e-4, 1e-3)


def tenths(first: int, last: int) -> list[float]:
    return [each / 10 for each in range(first, last + 1)]


def gate_times(gate: str, method: str) -> list[float]:
    if not METHODS[method].optimized:
        return tenths(2, 30)
    if method == "assisted":
        return (
            [0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.8, 1]
            if gate == "rx"
            else [0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5]
        )
    if gate == "rx":
        return [*tenths(4, 10), 1.5, 2] if method == "sta" else [*tenths(12, 20), 3]
    return [*tenths(1, 12), 1.5, 2]


def main() -> None:
    kts = {
        Series(name, GATES[name].reference_angle, method): gate_times(name, method)
        for name in ("rz", "rzz", "rx")
        for method in METHODS
    }
    sweeps = gate_time_sweeps(
        kts, loss_rates=LOSS_RATES, average="cardinal", folder=sys.argv[1] if sys.argv[1:] else None
    )
    print(markdown_table(best_times(sweeps)))
    save_figure(draw_gate_times(sweeps, logarithmic_time=True), Path(__file__).with_name("gate_times.png"))


if __name__ == "__main__":
    main()
