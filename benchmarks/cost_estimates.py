"""The modelled times beside measured ones. Usage: python benchmarks/cost_estimates.py [WORD ...]

The models choose the representation, the levels and the size of the state. Each case runs twice
in a process of its own: with its pulses still to solve, and with them remembered. The times are processor
time, and a row is met if neither the model nor the clock is five times the other.
"""

import math
import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from harness import Report
from qiskit import QuantumCircuit
from simulation_reach import K, ghz, qaoa_ring, random_pulses, waited

from kpo_backend import Device, KPOBackend
from kpo_backend.simulation.fock.planning import plans_for
from kpo_backend.simulation.run import Request, RunOptions, run_schedule
from kpo_backend.simulation.timeline import split_schedule

MOST_FACTOR = 5
# No choice depends on times shorter than this, so they count as equal.
INSTANT = 0.1
LOSS = {"t1": 1e3 / K}
HEAT = {"t1": 20e-6, "thermal_population": 0.05}
LINE = {"coupling": "line"}


def watched(width: int, rounds: int, bits: int = 1) -> QuantumCircuit:
    """The last qubit is measured again and again, into so many bits in turn."""
    circuit = QuantumCircuit(width, bits)
    for index in range(rounds):
        for qubit in range(width - 1):
            circuit.rzz(math.pi / 2, qubit, width - 1)
        circuit.rx(math.pi / 2, width - 1)
        circuit.delay(1, unit="us")
        circuit.measure(width - 1, index % bits)
    return circuit


def rzz_train(width: int, count: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width, 1)
    circuit.rzz(0.3, range(width - 1), range(1, width))
    circuit.rx(math.pi / 2, 0)
    for _ in range(count):
        circuit.rzz(math.pi / 2, 0, 1)
        circuit.barrier(0, 1)
    circuit.measure(0, 0)
    return circuit


@dataclass(frozen=True)
class Case:
    circuit: Callable[[], QuantumCircuit]
    levels: int
    representation: str | None = None
    device: dict[str, object] = field(default_factory=dict)
    shots: int = 1000
    native_cx: bool = False


CHAIN = "matrix_product_state"
CASES = {
    "vector, 2 qubits, 28 levels": Case(lambda: ghz(2), 28, "statevector"),
    "vector, 2 qubits, 300 angles": Case(lambda: random_pulses(2, 300), 16, "statevector"),
    "vector, 3 qubits, 1,000 Rzz": Case(lambda: rzz_train(3, 1000), 18, "statevector"),
    "vector, 7 qubits": Case(lambda: random_pulses(7, 60), 8, "statevector"),
    "vector, 30 measurements": Case(lambda: watched(2, 30, 30), 8, "statevector", shots=100),
    "vector, a native CX, 20 levels": Case(lambda: ghz(2), 20, "statevector", native_cx=True),
    "density, a native CX": Case(lambda: ghz(2), 12, "density_matrix", LOSS, native_cx=True),
    "density, a wait, 40 levels": Case(lambda: waited(1e4), 40, "density_matrix", HEAT),
    "density, 200 measurements": Case(lambda: watched(1, 200), 30, "density_matrix", HEAT),
    "density, 2 qubits, 16 levels": Case(lambda: ghz(2), 16, "density_matrix", HEAT),
    "density, 2 qubits, 60 angles": Case(lambda: random_pulses(2, 60), 8, "density_matrix", LOSS),
    "density, 3 qubits": Case(lambda: ghz(3), 10, "density_matrix", LOSS),
    "density, 3 qubits, 20 measurements": Case(lambda: watched(3, 20), 6, "density_matrix", LOSS),
    "density, 4 qubits": Case(lambda: ghz(4), 6, "density_matrix", LOSS),
    "trajectories, a wait, 30 levels": Case(lambda: waited(1e4), 30, "trajectories", HEAT),
    "trajectories, 200 measurements": Case(lambda: watched(1, 200), 12, "trajectories", HEAT, 30),
    "trajectories, 3 qubits, 12 levels": Case(lambda: ghz(3), 12, "trajectories", LOSS),
    "trajectories, 5 qubits": Case(lambda: qaoa_ring(5, 2), 8, "trajectories", LOSS),
    "chain, GHZ on 100": Case(lambda: ghz(100), 12, CHAIN, LINE),
    "chain, 1,000 Rzz": Case(lambda: rzz_train(10, 1000), 16, CHAIN, LINE),
    "chain, 2 QAOA layers on 16": Case(lambda: qaoa_ring(16, 2), 6, CHAIN, {"coupling": "ring"}),
    "chain, GHZ on 20 with loss": Case(lambda: ghz(20), 8, CHAIN, LINE | LOSS, 200),
    "sectors, 10 qubits": Case(lambda: random_pulses(10, 200), 16, "sectors"),
    "sectors, 8 qubits with loss": Case(lambda: qaoa_ring(8, 3), 12, "sectors", LOSS),
    "sectors, 15 qubits with loss": Case(lambda: qaoa_ring(15, 1), 12, "sectors", LOSS, 200),
    "rare jumps, 6 qubits": Case(lambda: qaoa_ring(6, 2), 12, None, LOSS),
}


def measure(name: str) -> dict[str, tuple[float, float]]:
    """The modelled and the measured seconds of each kind of run that has a model."""
    case = CASES[name]
    circuit = case.circuit()
    schedule = KPOBackend(
        Device.uniform(circuit.num_qubits, **case.device), native_cx=case.native_cx
    ).compile(circuit)
    options = RunOptions(case.shots, levels=case.levels, representation=case.representation)
    (program,) = split_schedule(schedule, schedule.device)

    def seconds() -> float:
        start = time.process_time()
        run_schedule(schedule, schedule.device, options, seed=np.random.SeedSequence(0))
        return time.process_time() - start

    first, again = seconds(), seconds()
    plan = plans_for(program, Request(options))[0]
    return {
        "first": (plan.solving_seconds + plan.walking_seconds, first),
        "again": (plan.walking_seconds, again),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    report, words = Report(), sys.argv[1:] or [""]
    # Loaded here, the solver's compiled code is in no case's time.
    KPOBackend(Device.uniform(1)).run(waited(1), levels=2).result()
    # A child of `multiprocessing` starts no workers, so all the time is its own.
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        for name in (name for name in CASES if any(word in name for word in words)):
            for kind, times in pool.apply(measure, (name,)).items():
                factor = max(*times, INSTANT) / max(min(times), INSTANT)
                report.below(f"{name}, {kind}: {times[0]:.2g} s for {times[1]:.2g}", factor, MOST_FACTOR, "×")
    report.finish()


if __name__ == "__main__":
    main()
