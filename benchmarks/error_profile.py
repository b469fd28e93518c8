"""What `least_noise` gains over `alap`, what it costs to compile, and how quick and complete a profile is.

Usage: python benchmarks/error_profile.py FOLDER, where FOLDER holds OpenQASM files such as QASMBench's small
ones. Every oscillator has a T1 of 20 µs.
"""

import sys
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from harness import Report, timed
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, load_circuit
from kpo_backend.simulation.run import ideal_outcomes

T1, SHOTS = 20e-6, 20_000


def distance(backend: KPOBackend, circuit: QuantumCircuit, scheduling: str) -> tuple[float, bool]:
    """The simulated total variation from ideal, and whether it is free of shot noise."""
    schedule = backend.compile(circuit, scheduling=scheduling)
    result = backend.run(schedule, shots=SHOTS, seed_simulator=1).result()
    exact = result.data(0).get("probabilities")
    chances = exact or {key: count / SHOTS for key, count in result.get_counts().items()}
    by_bits = {int(key.replace(" ", ""), 2): chance for key, chance in chances.items()}
    return ideal_outcomes(schedule).distance(by_bits), bool(exact)


def layers(width: int, count: int) -> QuantumCircuit:
    """A native circuit in which every angle is different."""
    circuit, rng = QuantumCircuit(width), np.random.default_rng(0)
    for layer in range(count):
        for qubit in range(width):
            circuit.rx(rng.uniform(0, 3), qubit)
            circuit.rz(rng.uniform(0, 3), qubit)
        for qubit in range(layer % 2, width - 1, 2):
            circuit.rzz(rng.uniform(0, 1.5), qubit, qubit + 1)
    return circuit.measure_all(inplace=False)


def main() -> None:
    files = sorted(Path(sys.argv[1]).glob("*.qasm")) if len(sys.argv) == 2 else []
    if not files:
        sys.exit(__doc__)
    report, backend = Report(), KPOBackend(Device.uniform(10, t1=T1))
    report.below(
        "A profile of 196 pulses on 10 qubits", timed(lambda: backend.profile(layers(10, 8)))[0], 5, "s"
    )
    for circuit in (layers(3, 2), layers(10, 400)):
        ours, late = (
            min(timed(partial(backend.compile, circuit, scheduling=name))[0] for _ in range(5))
            for name in ("least_noise", "alap")
        )
        report.below(f"Compiling {circuit.size()} gates, over alap", ours / late, 1.2, "×")
    print(f"{'Distance from ideal':<24}{'alap':>9}{'least_noise':>13}{'parts / it':>12}")
    gains, losses, misses = [], [], []
    for circuit in map(load_circuit, files):
        backend = KPOBackend(Device.uniform(circuit.num_qubits, t1=T1))
        (late, _), (ours, is_exact) = (distance(backend, circuit, name) for name in ("alap", "least_noise"))
        share = np.nan
        if is_exact and 1e-4 < ours < 0.1 and not backend.compile(circuit).has_control_flow:
            share = sum(backend.profile(circuit).by_cause.values()) / ours
            misses.append(abs(share - 1))
        print(f"{circuit.name:<24}{late:9.4f}{ours:13.4f}{share:12.3f}" + "  sampled" * (not is_exact))
        gains += [late / ours] * (ours > 1e-4)
        losses.append(ours - late)
    print(f"Closer by {median(gains):.2f} times in the median, and by {min(gains):.2f} to {max(gains):.2f}")
    report.below("Further from ideal than alap, at worst", max(losses), 1e-3)
    report.below("Missed by a profile's parts, at worst", max(misses), 0.15)
    report.finish()


if __name__ == "__main__":
    main()
