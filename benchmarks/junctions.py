"""Pulses for junctions: the whole circuit's solve beside QuTiP, and the sets from an empty cache.

    python benchmarks/junctions.py [peer] [sets] [bell]

QuTiP gets its fastest frame, method, tolerance and space that are as near to a converged solve as we are. Its
time is that of the solves alone, for the qubit's states at four phases of the carrier. Ours is all of
`score`, with the Floquet states and the effective Hamiltonian.
"""

import math
import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial, reduce
from importlib.resources import files
from itertools import product
from pathlib import Path

import numpy as np
import qutip
from harness import Report, timed
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, Pulse, PulseLibrary, score
from kpo_backend.control.scoring import verdict_on
from kpo_backend.dynamics.levels import driven_cutoff
from kpo_backend.dynamics.whole_circuit import CARRIER_PHASES

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import circuit_reference

SQUIDS, SNAILS = (
    Device.load(files("kpo_backend") / "examples" / f"{name}.toml") for name in ("squids", "snails")
)
METHODS, TOLERANCES = ("vern7", "dop853", "adams"), (1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)


def peer_solve(pulse: Pulse, size: int, is_rotating: bool) -> Callable[[str, float], np.ndarray]:
    """QuTiP's block at the first phase, by its method and tolerance. A rotating frame drops no term."""
    circuits = [circuit_reference.like(mode, size) for mode in pulse.system.modes]
    starts = CARRIER_PHASES[: pulse.width, 0]
    times = np.linspace(0, pulse.kt, math.ceil(40 * pulse.kt * max(each.carrier for each in circuits)))
    frame = reduce(np.add.outer, [each.carrier * np.arange(size) * is_rotating for each in circuits]).ravel()
    static = reduce(np.add.outer, [each.energies for each in circuits]).ravel() - frame
    gaps, terms = np.subtract.outer(frame, frame).round(6), []
    for operators, signal in circuit_reference.signals(circuits, pulse, starts, times):
        matrix = reduce(np.kron, operators)
        matrix *= np.abs(matrix) * np.abs(signal).max() > 1e-3
        for gap in np.unique(gaps[matrix != 0]):
            terms.append([qutip.Qobj(matrix * (gaps == gap)).to("csr"), signal * np.exp(1j * gap * times)])
    wells = [each.wells(start, pulse.kt) for each, start in zip(circuits, starts, strict=True)]
    first, last = (reduce(np.kron, each) for each in zip(*wells, strict=True))
    centred = qutip.qdiags(static - static @ np.abs(first[:, 0]) ** 2, 0).to("csr")
    hamiltonian = qutip.QobjEvo([centred, *terms], tlist=times)

    def solve(method: str, tolerance: float) -> np.ndarray:
        options = {
            "method": method,
            "atol": tolerance,
            "rtol": tolerance,
            "nsteps": 10**8,
            "normalize_output": False,
        }
        solver = qutip.SESolver(hamiltonian, options=options)
        finals = np.hstack(
            [solver.run(qutip.Qobj(each), [0, pulse.kt]).final_state.full() for each in first.T]
        )
        return last.conj().T @ (np.exp(-1j * frame * pulse.kt)[:, None] * finals)

    return solve


def report_peer(report: Report) -> None:
    cases = {
        "Rx, SQUID": (SQUIDS, "rx", [0]),
        "Rx, SNAIL": (SNAILS, "rx", [1]),
        "Rzz, SQUIDs": (SQUIDS, "rzz", [0, 1]),
    }
    for name, (device, gate, qubits) in cases.items():
        pulse = PulseLibrary().reference(gate, device.system(qubits))
        seconds = min(driven_cutoff.cache_clear() or timed(partial(score, pulse))[0] for _ in range(5))
        size = driven_cutoff(pulse) + 8
        right = peer_solve(pulse, size, False)("vern9", 1e-11)
        error, fastest = circuit_reference.distance(verdict_on(pulse).played[0], right), math.inf
        while (
            circuit_reference.distance(peer_solve(pulse, size - 2, False)("vern9", 1e-10), right) < error / 2
        ):
            size -= 2
        for solve, method in product([peer_solve(pulse, size, each) for each in (False, True)], METHODS):
            for tolerance in TOLERANCES:
                taken, block = timed(partial(solve, method, tolerance))
                if circuit_reference.distance(block, right) <= error:
                    fastest = min(fastest, taken)
                if taken >= fastest:
                    break
        peer = fastest * CARRIER_PHASES.shape[1]
        report.at_least(
            f"{name}, to {error:.0e}: QuTiP ({peer:.3g} s) over ours ({seconds:.2g} s)",
            peer / seconds,
            10,
            "×",
        )


def report_sets(report: Report) -> None:
    """The worst of 41 angles, each scored anew."""
    sets = [
        ("SQUIDs", SQUIDS, "sta", 1e-3),
        ("SQUIDs", SQUIDS, "assisted", 2e-4),
        ("SNAILs", SNAILS, "sta", 1e-3),
    ]
    for (name, device, method, limit), gate in product(sets, ("rz", "rx", "rzz")):
        library, system = PulseLibrary(method), device.system(range(len(gate) - 1))
        first, reference = timed(partial(library.reference, gate, system))
        angles = np.linspace(1e-3, math.pi / system.width, 41)
        rest, pulses = timed(lambda: [library.pulse(gate, each, system) for each in angles])  # noqa: B023
        label = f"{name} {method} {gate}, KT {reference.kt:g}: {reference.infidelity:.1e} in {first:.0f} s"
        worst = max(score(each).infidelity for each in pulses)
        report.below(f"{label}; all, KT {pulses[1].kt:g}, {rest:.0f} s", worst, limit)


def report_bell(report: Report) -> None:
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    for name, device, limit in (("SQUIDs", SQUIDS, 120), ("SNAILs", SNAILS, math.inf)):
        seconds, _ = timed(lambda device=device: KPOBackend(device).run(circuit).result())
        report.below(f"A Bell circuit on the {name}", seconds, limit, "s")


def main() -> None:
    report, parts = Report(), {"bell": report_bell, "peer": report_peer, "sets": report_sets}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["KPO_CACHE_DIR"] = folder
            parts[name](report)
    report.finish()


if __name__ == "__main__":
    main()
