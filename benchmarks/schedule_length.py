"""Schedule lengths against Qiskit's optimization level 3.

Usage: python benchmarks/schedule_length.py FOLDER, where FOLDER holds OpenQASM files such as QASMBench's
small ones. Circuits with control flow, a reset or a measurement in mid-circuit are left out.
"""

import sys
from pathlib import Path
from statistics import geometric_mean, median

from harness import Report
from qiskit import QuantumCircuit, transpile

from kpo_backend import Device, PulseLibrary
from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.qasm import load_circuit

# The KT of the sta set. Every Rzz counts as one pulse, whatever its angle, which favours the baseline.
GATE_TIMES = {"rz": 0.5, "sx": 1.0, "rzz": 0.2}
COLUMNS = ("Qiskit", "with free X", "sta", "phases kept", "assisted")


def measures_only_at_the_end(circuit: QuantumCircuit) -> bool:
    measured: set[object] = set()
    for item in circuit.data:
        if item.name == "measure":
            measured.update(item.qubits)
        elif (
            item.name == "reset"
            or item.clbits
            or getattr(item, "condition", None)
            or (item.name != "barrier" and measured.intersection(item.qubits))
        ):
            return False
    return True


def baseline_length(circuit: QuantumCircuit, *free_gates: str) -> float:
    basis = [*GATE_TIMES, *free_gates]
    native = transpile(circuit, basis_gates=basis, optimization_level=3, seed_transpiler=0)
    free = dict.fromkeys(native.qubits, 0.0)
    for item in native.data:
        end = max(free[qubit] for qubit in item.qubits) + GATE_TIMES.get(item.name, 0.0)
        free.update(dict.fromkeys(item.qubits, end))
    return max(free.values())


def our_length(circuit: QuantumCircuit, pulses: str, keep_phases: bool = False) -> float:
    device = Device.uniform(circuit.num_qubits)
    schedule = compile_circuit(circuit, device, PulseLibrary(pulses), transpile=True, keep_phases=keep_phases)
    return device.oscillators[0].kt(schedule.duration)


def lengths(circuit: QuantumCircuit) -> dict[str, float]:
    ours = [our_length(circuit, "sta"), our_length(circuit, "sta", True), our_length(circuit, "assisted")]
    return dict(zip(COLUMNS, [baseline_length(circuit), baseline_length(circuit, "x"), *ours], strict=True))


def ratios(rows: list[dict[str, float]], baseline: str, pulses: str) -> list[float]:
    """A circuit that compiles to no pulse at all has no finite ratio, and is left out."""
    return [row[baseline] / row[pulses] for row in rows if row[pulses]]


def main() -> None:
    files = sorted(Path(sys.argv[1]).glob("*.qasm")) if len(sys.argv) == 2 else []
    if not files:
        sys.exit(__doc__)
    print(f"{'Length in KT':<24}" + "".join(f"{name:>13}" for name in COLUMNS))
    rows = []
    for circuit in filter(measures_only_at_the_end, map(load_circuit, files)):
        rows.append(lengths(circuit))
        print(f"{circuit.name:<24}" + "".join(f"{length:13.2f}" for length in rows[-1].values()))
    report, sta, assisted = Report(), ratios(rows, "Qiskit", "sta"), ratios(rows, "Qiskit", "assisted")
    print(f"{len(rows)} circuits, of which {len(rows) - len(sta)} need no pulse and have no ratio")
    for pulses in COLUMNS[2:]:
        plain, free_x = ratios(rows, "Qiskit", pulses), ratios(rows, "with free X", pulses)
        print(
            f"{pulses}: median {median(plain):.2f}, geometric mean {geometric_mean(plain):.2f}, "
            f"least {min(plain):.2f}, most {max(plain):.2f}; against a free X, "
            f"median {median(free_x):.2f}, geometric mean {geometric_mean(free_x):.2f}"
        )
    report.at_least("sta: shorter by, median", median(sta), 1.8, "×")
    report.at_least("sta: shorter by, geometric mean", geometric_mean(sta), 1.8, "×")
    report.at_least("sta: shorter by, at worst", round(min(sta), 9), 1, "×")
    report.at_least("assisted: shorter by, geometric mean", geometric_mean(assisted), 3, "×")
    report.finish()


if __name__ == "__main__":
    main()
