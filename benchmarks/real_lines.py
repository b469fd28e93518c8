"""How good the best pulses are on imperfect lines, and how smooth.

    python benchmarks/real_lines.py

Everything starts from an empty cache and runs on the local cores.
"""

import math
import os
import tempfile
from dataclasses import replace
from functools import partial
from importlib.resources import files

from harness import Report, timed
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_clifford

from kpo_backend import (
    Device,
    Electronics,
    KPOBackend,
    Line,
    Pulse,
    Tolerances,
    best_library,
    error_budget,
    export,
    read_pulse,
    score,
)

LAB = Device.load(str(files("kpo_backend") / "examples" / "lab.toml"))
TOLERANCES = Tolerances(skew=100e-12, phase=math.radians(3), gain=0.01, detuning_hz=268e3)
# 5% after 5 ns, at 2.4 GS/s.
ECHO = Line(response=[1, *[0] * 11, 0.05])
PLACES = {"rz": (0,), "rx": (0,), "rzz": (0, 1)}


def best(device: Device, gate: str) -> Pulse:
    return best_library(device).reference(gate, device.system(PLACES[gate]), device.noise(PLACES[gate]))


def under_tolerances(report: Report, gate: str) -> None:
    device = replace(LAB, tolerances=TOLERANCES)
    seconds, robust = timed(partial(best, device, gate))
    for name, pulse in ("without", best(LAB, gate)), ("under", robust):
        budget = error_budget(pulse, device, qubits=PLACES[gate])
        alone = budget.total + max(error.added for error in budget.static.values())
        at_once = budget.total + (budget.static_together or 0)
        print(
            f"{gate} chosen {name} tolerances: {budget.duration * 1e9:.1f} ns on {pulse.lines}; "
            f"{budget.total:.2e} as made, {alone:.2e} under one error, {at_once:.2e} under all"
        )
    report.below(f"The robust {gate} under all errors, found in {seconds:.0f} s", at_once, 6e-3)


def through_an_echo(report: Report, folder: str) -> None:
    export(best(LAB, "rx"), f"{folder}/rx.npz", device=LAB)
    for kind in ("detuning", "pump"):
        device = replace(LAB, electronics=replace(LAB.electronics, own_lines={kind: ECHO}))
        spoilt = score(read_pulse(f"{folder}/rx.npz", device)).infidelity
        name = f"Rx with an echo on the {kind} line, down from {spoilt:.1e}"
        report.below(name, score(best(device, "rx")).infidelity, 1e-3)


def long_circuit(report: Report) -> None:
    electronics = Electronics(sample_rate_hz=1e9, bandwidth_hz=350e6)
    device = Device.uniform(1, kerr_hz=2.4e6, t1=38.5e-6, thermal_population=0.05, electronics=electronics)
    circuit = QuantumCircuit(1)
    for seed in range(100):
        circuit.compose(random_clifford(1, seed=seed).to_circuit(), inplace=True)
        circuit.barrier()
    circuit.measure_all()
    result = KPOBackend(device, durations="best").run(circuit, method="fock", shots=1).result()
    report.below("The truncation error of 100 Cliffords", result.data()["truncation_error"], 1e-3)


def main() -> None:
    report = Report()
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(KPO_CACHE_DIR=folder, KPO_PROGRESS="0")
        for gate in PLACES:
            under_tolerances(report, gate)
        through_an_echo(report, folder)
        long_circuit(report)
    report.finish()


if __name__ == "__main__":
    main()
