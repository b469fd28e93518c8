"""Runs a folder of OpenQASM files, and checks each result against the ideal one.

    python benchmarks/circuit_suite.py FOLDER

Files in a subfolder named `broken` must be refused with their line. Every other file must run by
default, with no warning, both without noise and at T1 = 20 µs. Without noise it must end no further
from Qiskit's ideal distribution than its gate errors and shot noise explain. The distance is the
angle arccos Σ √(pq), which is at most the angle between the two states and obeys the triangle inequality.
"""

import argparse
import math
import re
import warnings
from pathlib import Path

import numpy as np
from harness import Report, timed
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

from kpo_backend import ApproximationWarning, Device, KPOBackend, KPOError, Schedule, TruncationWarning
from kpo_backend.compiler.qasm import load_circuit
from kpo_backend.pulses.schedule.instructions import Play

SHOTS = 1000
IDEAL_SHOTS = 200_000
# Average infidelities add up if the errors are unrelated. A state's infidelity can be 3/2 of the average,
# and coherent errors that repeat get as much again.
ERROR_ALLOWANCE = 3.0
RESAMPLINGS = 1000
T1 = 20e-6

Distribution = dict[str, float]


def ideal_distribution(circuit: QuantumCircuit) -> Distribution:
    method = "statevector" if circuit.num_qubits <= 16 else "matrix_product_state"
    simulator = AerSimulator(method=method, shot_branching_enable=True, shot_branching_sampling_enable=True)
    unrolled = transpile(circuit, simulator, optimization_level=0)
    counts = simulator.run(unrolled, shots=IDEAL_SHOTS, seed_simulator=1).result().get_counts()
    return {key: count / IDEAL_SHOTS for key, count in counts.items()}


def distance(first: Distribution, second: Distribution) -> float:
    return math.acos(min(sum(math.sqrt(p * second.get(key, 0.0)) for key, p in first.items()), 1.0))


def shot_noise(ideal: Distribution, shots: int) -> float:
    """The largest distance among many samples of the ideal distribution itself."""
    chances = np.array(list(ideal.values()))
    drawn = np.random.default_rng(0).multinomial(shots, chances / chances.sum(), RESAMPLINGS) / shots
    return math.acos(min(np.sqrt(drawn * chances).sum(axis=1).min(), 1.0))


def gate_error(schedule: Schedule) -> float:
    """The sum of the infidelities of its pulses, in every branch."""
    return sum(item.pulse.infidelity for item in schedule.all_instructions() if isinstance(item, Play))


def check_result(path: Path, report: Report) -> None:
    circuit = load_circuit(path)
    if not circuit.num_clbits:
        circuit.measure_all()
    backend = KPOBackend(num_qubits=circuit.num_qubits)
    schedule = backend.compile(circuit)
    seconds, result = timed(lambda: backend.run(schedule, shots=SHOTS, seed_simulator=1).result())
    data, ideal = result.data(0), ideal_distribution(circuit)
    error = gate_error(schedule)
    explained = math.asin(math.sqrt(-math.expm1(-ERROR_ALLOWANCE * error))) + shot_noise(ideal, IDEAL_SHOTS)
    found = data.get("probabilities")
    if found is None:
        found = {key: count / SHOTS for key, count in result.get_counts().items()}
        explained += shot_noise(ideal, SHOTS)
    name = f"{path.stem:<22} gate error {error:.4f} {seconds:5.1f} s"
    report.below(name, distance(ideal, found), round(explained, 3), "rad")
    noisy = KPOBackend(Device.uniform(circuit.num_qubits, t1=T1))
    seconds, result = timed(lambda: noisy.run(circuit, shots=SHOTS, seed_simulator=1).result())
    errors = data["approximation_error"], result.data(0)["approximation_error"]
    report.below(f"    error {errors[0]:.1e}, and with noise, in {seconds:.1f} s", errors[1], 0.02)


def check_refusal(path: Path, report: Report) -> None:
    try:
        load_circuit(path)
        message = "it was accepted"
    except KPOError as error:
        message = str(error)
    print(message)
    report.at_least(f"{path.stem}: lines named", len(re.findall(r", line \d+:", message)), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description="Check a folder of OpenQASM files against ideal results.")
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.rglob("*.qasm"))
    if not paths:
        parser.error("the folder holds no .qasm file")
    for unwanted in (TruncationWarning, ApproximationWarning):
        warnings.simplefilter("error", unwanted)
    report, failures = Report(), 0
    for path in paths:
        try:
            (check_refusal if path.parent.name == "broken" else check_result)(path, report)
        except KPOError as error:
            print(f"{path.stem}: {error}")
            failures += 1
    report.below("Files that did not run", failures, 1)
    report.finish()


if __name__ == "__main__":
    main()
