"""Deep and noisy circuits by the default call, beside an earlier commit and beside Aer.

    python benchmarks/deep_circuits.py FOLDER [ROW ...]

The folder holds QASMBench's circuits. Every figure is from a new process with an empty pulse cache, for 1,000
shots and with the circuit's compiling included. Only Numba's compiled code is already on disk. Aer runs
`noisy_circuit`, whose channels forget leakage, and its time includes making them.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import Report, earlier_tree, peak_gigabytes, timed
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp

from kpo_backend import Device, KPOBackend, load_circuit

SHOTS = 1000
NOISY = {"t1": 20e-6}
LOSSY_LINE = {"t1": 1e3 / (math.tau * 10e6), "coupling": "line"}
# The terms of a hydrogen molecule on four qubits, which take five bases.
TERMS = ["IIIZ", "IIZI", "IZII", "ZIII", "IIZZ", "IZIZ", "ZIIZ", "IZZI", "ZIZI", "ZZII"]
TERMS += ["XXXX", "YYYY", "XXYY", "YYXX"]


def from_file(name: str, folder: Path) -> QuantumCircuit:
    return load_circuit(next(folder.rglob(f"{name}.qasm")))


def qaoa(width: int) -> QuantumCircuit:
    """Two layers on a random 3-regular graph: a ring, and a pairing of its nodes."""
    rng, ring = np.random.default_rng(0), [(node, (node + 1) % width) for node in range(width)]
    while (np.isin(np.abs(np.diff(chords := rng.permutation(width).reshape(-1, 2))), (1, width - 1))).any():
        pass
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for cost, mixer in ((0.5, 1.1), (0.9, 0.6)):
        for first, second in [*ring, *chords.tolist()]:
            circuit.rzz(cost, first, second)
        circuit.rx(mixer, range(width))
    return circuit.measure_all(inplace=False)


def train(count: int, width: int = 2) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for _ in range(count):
        circuit.rx(math.pi / 2, range(width))
        circuit.rz(1, range(width))
        circuit.rzz(math.pi / 2, range(width - 1), range(1, width))
    return circuit.measure_all(inplace=False)


def ghz(width: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit.measure_all(inplace=False)


class Row(NamedTuple):
    """The targets are in seconds, gigabytes, times Aer's time, and times quicker than the earlier commit."""

    circuit: Callable[[Path], QuantumCircuit]
    device: dict[str, object]
    call: str = "run"
    seconds: float = math.inf
    gigabytes: float = math.inf
    over_aer: float = math.inf
    gain: float = 0.0


ROWS = {
    **{name: Row(partial(from_file, name), {}, seconds=6) for name in ("dnn_n8", "adder_n10")},
    **{
        f"{name}_noisy": Row(partial(from_file, name), NOISY, seconds=15, over_aer=3)
        for name in ("sat_n7", "dnn_n8", "adder_n10")
    },
    "qaoa16_noisy": Row(lambda _: qaoa(16), NOISY, seconds=60, gigabytes=2),
    "vqe_energy": Row(lambda _: efficient_su2(4, reps=2), NOISY, "energy", seconds=0.1),
    "train50": Row(lambda _: train(50), {}, seconds=2),
    "simulate100": Row(lambda _: train(100), {}, "simulate", seconds=10, gigabytes=1),
    "ghz50_noisy": Row(lambda _: ghz(50), LOSSY_LINE, gain=3),
}
# A circuit of a size, the device, and the smaller size.
SCALING = {
    "train": (train, {}, 50),
    "layers6": (partial(train, width=6), {}, 5),
    "layers6_noisy": (partial(train, width=6), NOISY, 3),
}


def measure(circuit: QuantumCircuit, device: dict[str, object], call: str) -> dict[str, float]:
    backend, error = KPOBackend(Device.uniform(circuit.num_qubits, **device)), math.nan
    if call == "aer":
        from qiskit_aer import AerSimulator

        job = partial(AerSimulator().run, shots=SHOTS)
        # A run that fails returns a result too, and only its counts raise.
        seconds, _ = timed(lambda: job(backend.noisy_circuit(circuit)).result().get_counts())
    elif call == "simulate":
        seconds, evolution = timed(lambda: backend.simulate(circuit))
        error = getattr(evolution, "approximation_error", error)
    elif call == "energy":
        points = np.random.default_rng(0).uniform(-3, 3, (12, circuit.num_parameters))
        pubs = [[(circuit, SparsePauliOp(TERMS, 0.1), point)] for point in points]
        runs = [timed(lambda pub=pub: backend.estimator().run(pub).result()[0]) for pub in pubs]
        seconds, metadata = float(np.median([each for each, _ in runs[4:]])), runs[-1][1].metadata
        seconds, error = (
            math.inf if metadata["shots"] else seconds,
            metadata.get("approximation_error", error),
        )
    else:
        seconds, result = timed(lambda: backend.run(circuit, shots=SHOTS, seed_simulator=0).result())
        error = result.data(0).get("approximation_error", error)
    return {"seconds": seconds, "gigabytes": peak_gigabytes(), "error": error}


def alone(tree: Path, patience: float, *arguments: object) -> dict[str, float]:
    """A run that fails or is stopped takes infinitely long."""
    with tempfile.TemporaryDirectory() as cache:
        variables = {**os.environ, "PYTHONPATH": str(tree), "KPO_CACHE_DIR": cache, "KPO_PROGRESS": "0"}
        command = [sys.executable, __file__, "--measure", *map(str, arguments)]
        try:
            return json.loads(subprocess.check_output(command, env=variables, timeout=patience))
        except subprocess.SubprocessError:
            return dict.fromkeys(("seconds", "gigabytes", "error"), math.inf)


def report_row(report: Report, name: str, folder: Path, trees: list[Path], patience: float) -> None:
    row = ROWS[name]
    now, before = (
        alone(tree, limit, name, folder, row.call) for tree, limit in zip(trees, (600, patience), strict=True)
    )
    report.below(f"{name}, with an error of {now['error']:.1e}", now["seconds"], row.seconds, "s")
    report.below("    memory", now["gigabytes"], row.gigabytes, "GB")
    earlier = (
        f"{before['seconds']:.3g} s" if math.isfinite(before["seconds"]) else f"no result in {patience:g} s"
    )
    report.at_least(
        f"    the earlier commit ({earlier}) over ours", before["seconds"] / now["seconds"], row.gain, "×"
    )
    if row.call == "run":
        aer = alone(trees[0], patience, name, folder, "aer")["seconds"]
        report.below(f"    ours over Aer ({aer:.3g} s)", now["seconds"] / aer, row.over_aer, "×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("rows", nargs="*", default=[*ROWS, *SCALING], help=", ".join([*ROWS, *SCALING]))
    parser.add_argument("--commit", default="4ea19c4")
    parser.add_argument(
        "--patience", type=float, default=60, help="the seconds after which a peer is stopped"
    )
    options, report = parser.parse_args(), Report()
    with earlier_tree(options.commit) as earlier:
        trees = [Path(__file__).resolve().parents[1], earlier]
        alone(trees[0], 600, "layers6", 1, "run")
        alone(trees[0], 600, "sat_n7_noisy", options.folder, "run")
        alone(earlier, 600, "train", 1, "run")
        for name in options.rows:
            if name in ROWS:
                report_row(report, name, options.folder, trees, options.patience)
                continue
            size = SCALING[name][2]
            small, large = (alone(trees[0], 600, name, each, "run")["seconds"] for each in (size, 10 * size))
            report.below(f"{name}: {10 * size} layers ({large:.2g} s) over {size}", large / small, 12, "×")
    report.finish()


if __name__ == "__main__":
    if sys.argv[1:2] != ["--measure"]:
        main()
    warnings.simplefilter("ignore")
    name, argument, call = sys.argv[2:]
    if name in ROWS:
        print(json.dumps(measure(ROWS[name].circuit(Path(argument)), ROWS[name].device, call)))
    else:
        print(json.dumps(measure(SCALING[name][0](int(argument)), SCALING[name][1], call)))
