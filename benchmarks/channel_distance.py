"""How far `channel` is from `fock`. Usage: python benchmarks/channel_distance.py

The distance is the total variation between the two methods' exact probabilities. A row is met if it is below
the leakage that `fock` reports, which is all that `channel` leaves out.
"""

import math

import numpy as np
from harness import Report
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from simulation_reach import K, ghz, qaoa_ring, random_pulses

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.control.library import PulseLibrary
from kpo_backend.model.device import Device
from kpo_backend.simulation.run import RunOptions, run_schedule

CIRCUITS = {
    "20 random pulses on 2": random_pulses(2, 20),
    "100 random pulses on 2": random_pulses(2, 100),
    "GHZ on 3": ghz(3),
    "GHZ on 4": ghz(4),
    "a QAOA layer on 4": qaoa_ring(4, 1),
    "100 random pulses on 4": random_pulses(4, 100),
}
# The levels at which `fock` follows a density matrix, by the width. Without noise it gets a tolerance.
NOISY_LEVELS = {2: 12, 3: 12, 4: 6}
NOISY_CIRCUITS = ("20 random pulses on 2", "100 random pulses on 2", "GHZ on 3", "GHZ on 4")


def distance(first: dict[int, float], second: dict[int, float]) -> float:
    return sum(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second}) / 2


def compare(report: Report, name: str, circuit: QuantumCircuit, noisy: bool) -> None:
    width = circuit.num_qubits
    device = Device.uniform(width, t1=1e3 / K if noisy else math.inf, thermal_population=0.02 * noisy)
    schedule = compile_circuit(circuit, device, PulseLibrary())
    precise = {"levels": NOISY_LEVELS[width]} if noisy else {"tolerance": 1e-5}
    fock, channel = (
        run_schedule(schedule, device, options, seed=np.random.SeedSequence(0))
        for options in (RunOptions(shots=10**6, method="fock", **precise), RunOptions(method="channel"))
    )
    ideal = dict(enumerate(Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()))
    report.below(
        f"{name}, {'noisy' if noisy else 'no noise'}",
        distance(fock.probabilities, channel.probabilities),
        fock.leakage,
    )
    print(
        f"    fock from the ideal {distance(fock.probabilities, ideal):.2g}, cut by fock "
        f"{fock.truncation_error:.2g}, leakage by channel {channel.leakage:.2g}"
    )


def main() -> None:
    report = Report()
    for name, circuit in CIRCUITS.items():
        compare(report, name, circuit, noisy=False)
    for name in NOISY_CIRCUITS:
        compare(report, name, CIRCUITS[name], noisy=True)
    report.finish()


if __name__ == "__main__":
    main()
