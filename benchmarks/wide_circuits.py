"""Wide circuits in the Fock model. Usage: python benchmarks/wide_circuits.py [CASE ...]

Every run is `backend.run` with 1,000 shots, and its time includes compiling. The cases with a target in
seconds use the default options and a process of their own, so they also solve their pulses. The others
compare the best of three runs at 8 levels, with the pulses solved. `quimb` needs the `benchmark` extra.
"""

import math
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from harness import Report, peak_gigabytes, timed
from qiskit import QuantumCircuit
from simulation_reach import LOSS, K, ghz

from kpo_backend import Device, KPOBackend, TruncationWarning
from kpo_backend.workers import single_threaded_blas

SHOTS = 1000
LEVELS = 8
PEER_SHOTS = 20


def ising(width: int, layers: int = 4) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for _ in range(layers):
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzz(0.9, qubit, qubit + 1)
        circuit.rx(0.7, range(width))
    circuit.measure_all()
    return circuit


def echoed(layers: int) -> QuantumCircuit:
    """Diagonal gates on 20 qubits, which entangle them no further however many there are."""
    circuit = QuantumCircuit(20)
    circuit.h(range(20))
    for _ in range(layers):
        for qubit in [*range(0, 19, 2), *range(1, 19, 2)]:
            circuit.rzz(0.9, qubit, qubit + 1)
        circuit.rz(0.7, range(20))
        circuit.barrier()
    circuit.h(range(20))
    circuit.measure_all()
    return circuit


def line(width: int, noise: float = 0.0) -> KPOBackend:
    return KPOBackend(Device.uniform(width, coupling="line", t1=1 / (noise * K) if noise else math.inf))


# A title, the circuit, κ/K, and the most seconds and gigabytes.
CASES: dict[str, tuple[str, Callable[[], QuantumCircuit], float, float, float | None]] = {
    "ghz100": ("GHZ on a line of 100", partial(ghz, 100), 0.0, 5, 0.5),
    "ising50": ("Four Ising layers on a line of 50", partial(ising, 50), 0.0, 15, None),
    "loss50": ("GHZ on a line of 50 with loss", partial(ghz, 50), LOSS, 60, None),
}
# A title, the circuit of a size, the smaller size, and the options of both runs.
SCALING: dict[str, tuple[str, Callable[[int], QuantumCircuit], int, dict[str, Any]]] = {
    "ghz_width": ("GHZ, width", ghz, 50, {}),
    "ising_width": ("Four Ising layers at a bond of 16, width", ising, 30, {"max_bond": 16}),
    "depth": ("Rzz and Rz on 20 at a bond of 8, layers", echoed, 10, {"max_bond": 8}),
}


def play(backend: KPOBackend, circuit: QuantumCircuit, **options: Any) -> dict[str, Any]:
    return backend.run(circuit, shots=SHOTS, seed_simulator=0, **options).result().results[0].metadata


def measure(name: str) -> tuple[float, float, dict[str, Any]]:
    _, make, noise, _, _ = CASES[name]
    circuit = make()
    seconds, metadata = timed(lambda: play(line(circuit.num_qubits, noise), circuit))
    return seconds, peak_gigabytes(), metadata


def best_seconds(work: Callable[[], Any]) -> float:
    work()
    return min(timed(work)[0] for _ in range(3))


def report_case(report: Report, name: str) -> None:
    title, _, _, most_seconds, most_gigabytes = CASES[name]
    command = [sys.executable, __file__, "--measure", name]
    seconds, gigabytes, found = pickle.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    )
    if found["method"] != "fock":
        raise AssertionError(f"{title} ran by {found['method']}")
    report.below(title, seconds, most_seconds, "s")
    if most_gigabytes:
        report.below("    memory", gigabytes, most_gigabytes, "GB")
    report.below(
        f"    error ({found['levels']} levels, bond {found['largest_bond']})",
        found["approximation_error"],
        0.02,
    )


def report_scaling(report: Report, name: str) -> None:
    title, make, size, options = SCALING[name]
    small, large = (
        best_seconds(
            partial(play, line(circuit.num_qubits), circuit, method="fock", levels=LEVELS, **options)
        )
        for circuit in (make(size), make(10 * size))
    )
    report.below(f"{title}: {10 * size} ({large:.2f} s) over {size}", large / small, 12, "×")


def report_quimb(report: Report) -> None:
    from peers.with_quimb import QuimbRun

    for title, circuit, lead in (("GHZ on 100", ghz(100), 3), ("Ising on 50", ising(50), 1)):
        backend = line(circuit.num_qubits)
        peer = QuimbRun(backend.compile(circuit), LEVELS)
        state = peer.evolved()
        # The norm is what the bonds have dropped, so it shows that both did the same work.
        report.below(
            f"{title}: difference of the norms", abs(abs(state.H @ state) + peer.our_state.dropped - 1), 1e-5
        )
        ours = best_seconds(partial(play, backend, circuit, method="fock", levels=LEVELS))
        # quimb draws one shot after another, so a few of them give the time of all.
        evolving = best_seconds(peer.evolved)
        theirs = evolving + SHOTS / PEER_SHOTS * (best_seconds(partial(peer.sampled, PEER_SHOTS)) - evolving)
        report.at_least(f"    quimb ({theirs:.2f} s) over ours ({ours:.2f} s)", theirs / ours, lead, "×")
        ours, theirs = best_seconds(peer.our_evolution), evolving
        report.at_least(f"    without the shots ({theirs:.3f} s, {ours:.3f} s)", theirs / ours, lead, "×")


def main() -> None:
    report = Report()
    # The comparisons fix few levels on purpose.
    warnings.simplefilter("ignore", TruncationWarning)
    # The first run after installing compiles the solver's inner loop, once for all later ones.
    play(line(2), ghz(2))
    for name in sys.argv[1:] or [*CASES, *SCALING, "quimb"]:
        if name in CASES:
            report_case(report, name)
        elif name in SCALING:
            report_scaling(report, name)
        else:
            # Our runs hold BLAS to one thread, and quimb is faster so too.
            with single_threaded_blas():
                report_quimb(report)
    report.finish()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        sys.stdout.buffer.write(pickle.dumps(measure(sys.argv[2])))
    else:
        main()
