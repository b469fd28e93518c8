"""How far each method reaches. Usage: python benchmarks/simulation_reach.py [CASE ...]

Each case runs in a process of its own, so no pulse has been solved before and the peak memory is its own.
The times include compiling and solving the pulses, and every run takes 1,000 shots.
"""

import math
import pickle
import resource
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from harness import Report, peak_gigabytes, timed
from qiskit import QuantumCircuit

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import ResourceError
from kpo_backend.model.device import Device
from kpo_backend.simulation.distribution import Outcome
from kpo_backend.simulation.options import RunOptions
from kpo_backend.simulation.run import run_schedule
from kpo_backend.workers import local_processes, usable_cores

K = math.tau * 10e6
LOSS = 1e-3


def random_pulses(width: int, count: int, seed: int = 0) -> QuantumCircuit:
    """Exactly `count` pulses of differing angles, a third of each kind, which entangle all the qubits."""
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(width)
    for index in range(count):
        qubit = index // 3 % width
        if index % 3 == 0:
            circuit.rx(rng.uniform(0.1, 3.0), qubit)
        elif index % 3 == 1:
            circuit.rzz(rng.uniform(-1.5, 1.5), qubit, (qubit + 1) % width)
        else:
            circuit.rz(rng.uniform(-3.0, 3.0), int(rng.integers(width)))
    circuit.measure_all()
    return circuit


def qaoa_ring(width: int, layers: int, seed: int = 0) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for cost, mixer in np.random.default_rng(seed).uniform(0.2, 1.5, (layers, 2)):
        for qubit in [*range(0, width, 2), *range(1, width, 2)]:
            circuit.rzz(cost, qubit, (qubit + 1) % width)
        circuit.rx(mixer, range(width))
    circuit.measure_all()
    return circuit


def ghz(width: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    circuit.measure_all()
    return circuit


def waited(kt: float) -> QuantumCircuit:
    circuit = QuantumCircuit(1)
    circuit.rx(math.pi / 2, 0)
    circuit.delay(kt / K, 0, "s")
    circuit.rx(math.pi / 2, 0)
    circuit.measure_all()
    return circuit


@dataclass(frozen=True)
class Case:
    """`noise` is κ/K. A case without `seconds` only serves a comparison."""

    title: str
    circuits: Callable[[], list[QuantumCircuit]]
    method: str
    seconds: float | None = None
    gigabytes: float = 4.0
    error: float | None = None
    noise: float = 0.0
    thermal_population: float = 0.0
    coupling: str = "full"
    levels: int | None = None


CASES = {
    "fock6": Case("fock, 6 qubits, 100 pulses", lambda: [random_pulses(6, 100)], "fock", 10, 2, 1e-3),
    "fock8": Case("fock, 8 qubits, 100 pulses", lambda: [random_pulses(8, 100)], "fock", 30, 4, 1e-3),
    "loss5": Case(
        "fock, 5 qubits, 100 pulses, loss", lambda: [random_pulses(5, 100)], "fock", 60, noise=LOSS
    ),
    "qaoa10": Case(
        "channel, 2 QAOA layers on a ring of 10, loss",
        lambda: [qaoa_ring(10, 2)],
        "channel",
        60,
        noise=LOSS,
        coupling="ring",
    ),
    "ghz50": Case(
        "channel, GHZ on a line of 50, loss", lambda: [ghz(50)], "channel", 60, noise=LOSS, coupling="line"
    ),
    "sweep": Case(
        "200 points of a 4-qubit QAOA layer",
        lambda: [qaoa_ring(4, 1, seed) for seed in range(200)],
        "automatic",
        10,
    ),
    **{
        f"{method}_hour": Case(
            f"{method}, heating, a delay of an hour",
            lambda: [waited(3600 * K)],
            method,
            3,
            noise=LOSS,
            thermal_population=0.01,
        )
        for method in ("fock", "channel")
    },
}

# Each gives a case for a size, two sizes, and the most that the larger may cost over the smaller.
SCALING: dict[str, tuple[Callable[[int], Case], int, int, float]] = {
    "fock_depth": (
        lambda size: Case("fock, 4 qubits, pulses", lambda: [random_pulses(4, size)], "fock"),
        100,
        1000,
        11,
    ),
    "loss_depth": (
        lambda size: Case(
            "fock, 3 qubits, loss, pulses", lambda: [random_pulses(3, size)], "fock", noise=LOSS
        ),
        30,
        300,
        11,
    ),
    "channel_depth": (
        lambda size: Case(
            "channel, 10 qubits, loss, pulses", lambda: [random_pulses(10, size)], "channel", noise=LOSS
        ),
        50,
        500,
        11,
    ),
    **{
        f"{method}_delay": (
            lambda size, method=method: Case(
                f"{method}, heating, delay in 1/K",
                lambda: [waited(size)],
                method,
                noise=LOSS,
                thermal_population=0.01,
                levels=16,
            ),
            10**5,
            10**11,
            2,
        )
        for method in ("fock", "channel")
    },
}


def play(case: Case, circuit: QuantumCircuit, library: PulseLibrary) -> Outcome:
    device = Device.uniform(
        circuit.num_qubits,
        t1=1 / (case.noise * K) if case.noise else math.inf,
        thermal_population=case.thermal_population,
        coupling=case.coupling,
    )
    schedule = compile_circuit(circuit, device, library)
    options = RunOptions(shots=1000, method=case.method, levels=case.levels)
    return run_schedule(schedule, device, options, seed=np.random.SeedSequence(0))


def measure(name: str, size: int | None = None) -> tuple[float, float, Outcome]:
    """Seconds, gigabytes, and the outcome with the largest error."""
    case = CASES[name] if size is None else SCALING[name][0](size)
    circuits, library = case.circuits(), PulseLibrary()
    seconds, outcomes = timed(lambda: [play(case, circuit, library) for circuit in circuits])
    local_processes().shutdown()
    # Trajectories go to one worker for each core, and each counts as much as the largest.
    workers = (
        resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        / resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    )
    gigabytes = peak_gigabytes() * (1 + usable_cores() * workers)
    return seconds, gigabytes, max(outcomes, key=lambda outcome: outcome.approximation_error)


def alone(name: str, size: int | None = None) -> tuple[float, float, Outcome]:
    """A whole new interpreter, since a child of `multiprocessing` would start no workers of its own."""
    command = [sys.executable, __file__, "--measure", name, *([str(size)] if size else [])]
    return pickle.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def refuse_wide_circuit() -> None:
    try:
        play(CASES["fock8"], random_pulses(20, 1000), PulseLibrary())
    except ResourceError:
        return
    raise AssertionError("20 qubits were not refused")


def main() -> None:
    report, names = Report(), sys.argv[1:] or [*CASES, *SCALING, "refusal"]
    # The first run after installing compiles the solver's inner loop, once for all later ones.
    play(CASES["fock6"], waited(1), PulseLibrary())
    for name in names:
        if name in CASES:
            case, (seconds, gigabytes, outcome) = CASES[name], alone(name)
            report.below(case.title, seconds, case.seconds, "s")
            report.below("    memory", gigabytes, case.gigabytes, "GB")
            how = ", ".join(f"{key} {outcome.details[key]}" for key in ("levels", "representation"))
            report.below(f"    error ({how})", outcome.approximation_error, case.error or math.inf)
        elif name in SCALING:
            make, small, large, limit = SCALING[name]
            first, second = (alone(name, size)[0] for size in (small, large))
            title = f"{make(small).title}: {large:g} ({second:.1f} s) over {small:g}"
            report.below(title, second / first, limit, "×")
        else:
            report.below("fock refuses 20 deeply entangled qubits", timed(refuse_wide_circuit)[0], 3, "s")
    report.finish()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        sys.stdout.buffer.write(pickle.dumps(measure(sys.argv[2], *map(int, sys.argv[3:]))))
    else:
        main()
