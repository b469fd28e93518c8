"""`sample_stim` beside Stim and leakysim: its speed, its memory, and its shots against leakysim's.

Usage: python benchmarks/stim_sampling.py PYTHON, where PYTHON has leakysim, which needs an older Stim:
       python3 -m venv leaky && leaky/bin/pip install leakysim
"""

import json
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import stim
from harness import Report, timed

from kpo_backend import Device, KPOBackend
from kpo_backend.qec.tables import LABELS, GatePlayer, Table
from kpo_backend.qec.timeline import ANNOTATIONS, StimTimeline

SHOTS = 200_000


def surface_code(distance: int, rounds: int) -> stim.Circuit:
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=rounds)


def transitions(table: Table, has_twins: bool) -> list[tuple[list[int], list[int], str, float]]:
    """In leakysim a leaked qubit is random, while a cat keeps its well.

    So for equal shots each qubit has a twin that holds its label. For the timing it has none, and a leaked
    one takes no Pauli.
    """
    width = 1 + (len(table.chances) > LABELS)
    labels, paulis = list(product(range(LABELS), repeat=width)), list(product("IXYZ", repeat=width))
    found = []
    for (before, after, pauli), chance in np.ndenumerate(table.chances):
        if chance and has_twins:
            own = [0] * width
            found.append(
                (
                    [*own, *labels[before]],
                    [*own, *labels[after]],
                    "".join(paulis[pauli]) + "I" * width,
                    chance,
                )
            )
        elif chance:
            kept = (
                letter if not (a or b) else "I"
                for letter, a, b in zip(paulis[pauli], labels[before], labels[after], strict=True)
            )
            found.append((labels[before], labels[after], "".join(kept), chance))
    return sorted(found, key=lambda each: -each[3])


def by_leakysim(
    circuit: stim.Circuit, backend: KPOBackend, shots: int, *, has_twins: bool
) -> tuple[float, np.ndarray]:
    """The seconds that it takes on the same tables, and its detection events."""
    timeline = StimTimeline(
        circuit.flattened(), GatePlayer(backend.device, backend.library, backend.native_cx)
    )
    tables, lines = dict[Table, int](), []
    for operation in timeline.played:
        for noise in (operation.before, None, operation.after):
            lines += [str(operation.instruction)] * (
                noise is None and operation.instruction.name not in ANNOTATIONS
            )
            for table, qubits in noise or ():
                targets = [*qubits, *(qubit + timeline.width for qubit in qubits if has_twins)]
                lines.append(
                    f"I[leaky<{tables.setdefault(table, len(tables))}>] {' '.join(map(str, targets))}"
                )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "circuit.stim").write_text("\n".join(lines), encoding="utf-8")
        (folder / "channels.json").write_text(
            json.dumps([transitions(each, has_twins) for each in tables]), encoding="utf-8"
        )
        command = [sys.argv[1], Path(__file__).parent / "peers" / "with_leakysim.py", folder, str(shots)]
        seconds, readings = float(subprocess.check_output(command)), np.load(folder / "readings.npy")
    return seconds, circuit.compile_m2d_converter().convert(measurements=readings, append_observables=False)


def memory_beyond_results(backend: KPOBackend, rounds: int) -> float:
    tracemalloc.start()
    events, _ = backend.sample_stim(surface_code(7, rounds), 4096, bit_packed=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # One batch is held beside the results.
    return peak - 2 * events.nbytes


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    report, circuit = Report(), surface_code(7, 20)
    backend = KPOBackend(
        Device.uniform(circuit.num_qubits, t1=100e-6, thermal_population=0.02), native_cx=True
    )
    noisy = backend.noisy_stim(circuit)
    plain = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=7, rounds=20, after_clifford_depolarization=1e-3
    )
    backend.sample_stim(circuit, 10)
    ours = timed(lambda: backend.sample_stim(circuit, SHOTS, bit_packed=True))[0]
    print(f"sample_stim takes {SHOTS / ours:,.0f} shots in a second")
    for name, each in (("noisy_stim's circuit", noisy), ("its own depolarized circuit", plain)):
        theirs = timed(partial(each.compile_detector_sampler().sample, SHOTS, bit_packed=True))[0]
        report.below(f"Over Stim, on {name}", ours / theirs, 5, "×")
    report.at_least(
        "Faster than leakysim by",
        by_leakysim(circuit, backend, 2000, has_twins=False)[0] / 2000 * SHOTS / ours,
        20,
        "×",
    )
    short, long = (memory_beyond_results(backend, rounds) for rounds in (20, 400))
    report.below("Memory beyond the results, at 400 rounds over 20", long / short, 1.2, "×")
    small = surface_code(3, 30)
    warm = KPOBackend(Device.uniform(small.num_qubits, t1=50e-6, thermal_population=0.5), native_cx=True)
    events = warm.sample_stim(small, SHOTS, seed=1)[0], by_leakysim(small, warm, 20_000, has_twins=True)[1]
    # A detector beside that of the round before shows whether leaks last.
    for name, (own, theirs) in {
        "Detectors": events,
        "Pairs of them": [each[:, 8:] & each[:, :-8] for each in events],
    }.items():
        spread = np.sqrt(own.var(axis=0) * (1 / len(own) + 1 / len(theirs)))
        deviations = (own.mean(axis=0) - theirs.mean(axis=0)) / spread
        report.below(
            f"{name}: from leakysim's, in standard errors (rms)", np.sqrt(np.mean(deviations**2)), 1.5
        )
    report.finish()


if __name__ == "__main__":
    main()
