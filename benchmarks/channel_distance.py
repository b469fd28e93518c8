"""How far `channel` is from `fock`. Usage: python benchmarks/channel_distance.py

The distance is the total variation between the two methods' probabilities, or frequencies where `channel`
samples. A row is met if it is below the `approximation_error` that `channel` reports.
"""

import math
import warnings
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np
from harness import Report
from kpo_backend.simulation.channel import method
from qiskit import QuantumCircuit
from simulation_reach import K, ghz, qaoa_ring, random_pulses

from kpo_backend import ApproximationWarning, Device, KPOBackend
from kpo_backend.simulation.run import Outcome, RunOptions, run_schedule

NOISY = {"t1": 1e3 / K, "thermal_population": 0.02}


def train(gate: str, count: int, width: int, gap: float = 0.0, turned: bool = True) -> QuantumCircuit:
    """Rz(π) or Rzz(π/2) again and again at the end of a joined line, `gap`/K apart, maybe between two Rx."""
    circuit = QuantumCircuit(width, 1)
    for qubit in range(gate == "rzz", width - 1):
        circuit.rzz(0.3, qubit, qubit + 1)
    circuit.rx(turned * math.pi / 2, 0)
    for _ in range(count):
        circuit.rz(math.pi, 0) if gate == "rz" else circuit.rzz(math.pi / 2, 0, 1)
        circuit.barrier(0)
        circuit.delay(gap / K, 0, "s")
    circuit.rx(turned * math.pi / 2, 0)
    circuit.measure(0, 0)
    return circuit


def watched(count: int) -> QuantumCircuit:
    circuit = QuantumCircuit(1, 1)
    for _ in range(count):
        circuit.delay(1, 0, "us")
        circuit.measure(0, 0)
    return circuit


@dataclass(frozen=True)
class Case:
    """`fock` has the options of the run that is taken as right."""

    circuit: QuantumCircuit
    device: dict[str, Any] = field(default_factory=dict)
    fock: dict[str, Any] = field(default_factory=lambda: {"tolerance": 1e-5})
    twirled: bool = False


CASES = {
    "20 random pulses on 2": Case(random_pulses(2, 20)),
    "100 random pulses on 2": Case(random_pulses(2, 100)),
    "GHZ on 3": Case(ghz(3)),
    "GHZ on 4": Case(ghz(4)),
    "a QAOA layer on 4": Case(qaoa_ring(4, 1)),
    "100 random pulses on 4": Case(random_pulses(4, 100)),
    "20 random pulses on 2, noisy": Case(random_pulses(2, 20), NOISY, {"levels": 12}),
    "100 random pulses on 2, noisy": Case(random_pulses(2, 100), NOISY, {"levels": 12}),
    "GHZ on 3, noisy": Case(ghz(3), NOISY, {"levels": 12}),
    "GHZ on 4, noisy": Case(ghz(4), NOISY, {"levels": 6}),
    "12 Rz whose leaks add up": Case(train("rz", 12, 1, gap=0.33)),
    "100 Rzz, twirled": Case(train("rzz", 100, 2), fock={"levels": 20}, twirled=True),
    "1,000 Rz on a line of 10": Case(train("rz", 1000, 10, turned=False), {"coupling": "line"}, {}),
    "1,000 Rzz on a line of 3": Case(train("rzz", 1000, 3), {"coupling": "line"}, {"levels": 20}),
    "200 measurements with heating": Case(
        watched(200), {"mean_photons": 8, "t1": 20e-6, "thermal_population": 0.05}
    ),
}


def chances(outcome: Outcome) -> dict[int, float]:
    counts = Counter(outcome.samples)
    return outcome.probabilities or {bits: count / counts.total() for bits, count in counts.items()}


def compare(report: Report, name: str, case: Case) -> None:
    schedule = KPOBackend(Device.uniform(case.circuit.num_qubits, **case.device)).compile(case.circuit)

    def run(**options: Any) -> Outcome:
        return run_schedule(schedule, schedule.device, RunOptions(**options), seed=np.random.SeedSequence(0))

    right = run(shots=10**6, method="fock", **case.fock)
    # Only a circuit too wide to be checked would be twirled by itself.
    twirling = mock.patch.object(
        method, "choose_simulator", lambda *_: method.Simulator("statevector", True, 1, 0)
    )
    with twirling if case.twirled else nullcontext():
        channel = run(shots=10_000, method="channel")
    first, second = chances(right), chances(channel)
    distance = sum(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second}) / 2
    report.below(name, distance, float(f"{channel.approximation_error:.2g}"))
    print(
        f"    leakage by fock {right.leakage:.2g} and by channel {channel.leakage:.2g}, "
        f"cut by fock {right.truncation_error:.2g}"
    )


def main() -> None:
    warnings.simplefilter("ignore", ApproximationWarning)
    report = Report()
    for name, case in CASES.items():
        compare(report, name, case)
    report.finish()


if __name__ == "__main__":
    main()
