"""How long compiling takes. Usage: python benchmarks/compile_speed.py"""

import numpy as np
from harness import Report, timed
from qiskit import QuantumCircuit

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.target import build_target
from kpo_backend.control.library import PulseLibrary
from kpo_backend.model.device import Device

NATIVE = ("rz", "rx", "rzz", "x")
FOREIGN = ("h", "t", "ry", "cx", "cx", "cp")


def random_circuit(names: tuple[str, ...], width: int, size: int, seed: int = 0) -> QuantumCircuit:
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(width)
    for name in rng.choice(names, size):
        angles = [rng.uniform(-np.pi, np.pi)] if name in ("rz", "rx", "ry", "rzz", "cp") else []
        qubits = rng.choice(width, 2 if name in ("rzz", "cx", "cp") else 1, replace=False)
        getattr(circuit, name)(*angles, *qubits.tolist())
    circuit.measure_all()
    return circuit


def main() -> None:
    report, library = Report(), PulseLibrary()
    for label, circuit, coupling in (
        ("native, played as written", random_circuit(NATIVE, 10, 10_000), "full"),
        ("not native", random_circuit(FOREIGN, 10, 10_000), "full"),
        ("not native, on three qubits", random_circuit(FOREIGN, 3, 10_000), "full"),
        ("not native, routed on a line of 10", random_circuit(FOREIGN, 10, 10_000), "line"),
    ):
        device = Device.uniform(circuit.num_qubits, coupling=coupling)
        seconds, _ = timed(lambda: compile_circuit(circuit, device, library))  # noqa: B023
        report.below(f"10,000 gates, {label}", seconds, 5, "s")
    sweep, device = [random_circuit(FOREIGN, 4, 30, seed) for seed in range(200)], Device.uniform(4)
    seconds, _ = timed(lambda: [compile_circuit(circuit, device, library) for circuit in sweep])
    report.below("200 circuits of 30 gates on 4 qubits", seconds, 2.5, "s")
    seconds, _ = timed(lambda: build_target(Device.uniform(70), library))
    report.below("The Target of 70 fully coupled qubits", seconds, 0.5, "s")
    report.finish()


if __name__ == "__main__":
    main()
