"""How long compiling takes. Usage: python benchmarks/compile_speed.py"""

from collections.abc import Callable
from functools import partial

import numpy as np
from harness import Report, timed
from qiskit import QuantumCircuit

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.target import build_target
from kpo_backend.control.library import PulseLibrary
from kpo_backend.model.device import Device

NATIVE = ("rz", "rx", "rzz", "x")
FOREIGN = ("h", "t", "ry", "cx", "cx", "cp")

Work = Callable[[PulseLibrary], object]


def random_circuit(names: tuple[str, ...], width: int, size: int, seed: int = 0) -> QuantumCircuit:
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(width)
    for name in rng.choice(names, size):
        angles = [rng.uniform(-np.pi, np.pi)] if name in ("rz", "rx", "ry", "rzz", "cp") else []
        qubits = rng.choice(width, 2 if name in ("rzz", "cx", "cp") else 1, replace=False)
        getattr(circuit, name)(*angles, *qubits.tolist())
    circuit.measure_all()
    return circuit


def _long_circuit(names: tuple[str, ...], width: int, coupling: str = "full") -> Work:
    circuit, device = random_circuit(names, width, 10_000), Device.uniform(width, coupling=coupling)
    return partial(compile_circuit, circuit, device)


def _small_circuits() -> Work:
    sweep, device = [random_circuit(FOREIGN, 4, 30, seed) for seed in range(200)], Device.uniform(4)
    return lambda library: [compile_circuit(circuit, device, library) for circuit in sweep]


def _wide_target() -> Work:
    return lambda library: build_target(Device.uniform(70), library)


# Each has a title, a limit in seconds, and what prepares its work.
CASES: dict[str, tuple[str, float, Callable[[], Work]]] = {
    "native": ("10,000 gates, native, played as written", 5, partial(_long_circuit, NATIVE, 10)),
    "foreign": ("10,000 gates, not native", 5, partial(_long_circuit, FOREIGN, 10)),
    "narrow": ("10,000 gates, not native, on three qubits", 5, partial(_long_circuit, FOREIGN, 3)),
    "routed": ("10,000 gates, routed on a line of 10", 5, partial(_long_circuit, FOREIGN, 10, "line")),
    "small": ("200 circuits of 30 gates on 4 qubits", 2.5, _small_circuits),
    "target": ("The Target of 70 fully coupled qubits", 0.5, _wide_target),
}


def seconds_of(name: str) -> float:
    work, library = CASES[name][2](), PulseLibrary()
    # What is loaded on first use is timed by startup.py.
    compile_circuit(random_circuit(FOREIGN, 4, 30), Device.uniform(4), library)
    return timed(partial(work, library))[0]


def main() -> None:
    report = Report()
    for name, (title, limit, _) in CASES.items():
        report.below(title, seconds_of(name), limit, "s")
    report.finish()


if __name__ == "__main__":
    main()
