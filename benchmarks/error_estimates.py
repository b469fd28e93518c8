"""`approximation_error` beside the true distance. Usage: python benchmarks/error_estimates.py [WORD ...]

The true distance is the total variation from the whole state vector or density matrix at many more levels. A
group of cases is met if no estimate is below its distance, and the median one is within ten times it. The
distance of a sampled run counts only as far as it exceeds what shot noise explains.
"""

import math
import sys
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from harness import Report
from qiskit import QuantumCircuit
from simulation_reach import K

from kpo_backend import Device, KPOBackend

KINDS = ("random", "periodic", "resonant", "train")
LOSS = {"t1": 20e-6}
HEAT = {"t1": 20e-6, "thermal_population": 0.05, "white_dephasing_hz": 1e3}
SHOTS = 20_000
# The fewest levels of the reference, by the width: without noise, and with it.
LEVELS = {1: (44, 30), 2: (32, 16), 3: (32, 12), 4: (22, None), 5: (18, None)}


def layers(kind: str, width: int, depth: int, seed: int) -> QuantumCircuit:
    """Rz, Rzz along a line and Rx: at new angles, at the same ones, or at those whose leaks add in step.

    A train has its Rx only at the ends, so that its leaks interfere in full.
    """
    rng, half = np.random.default_rng(seed), math.pi / 2
    angles = (
        (math.pi, half, 0.2) if kind == "resonant" else (rng.uniform(0.3, 3), half, rng.uniform(0.3, half))
    )
    gap, circuit = rng.uniform(0, 1.2) * (seed > 0), QuantumCircuit(width)
    circuit.rx(half, range(width))
    for _ in range(depth):
        z, zz, x = (rng.uniform(-3, 3), rng.choice([-half, 0.7, half]), half) if kind == "random" else angles
        circuit.rz(z, range(width))
        for first in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzz(zz, first, first + 1)
        circuit.rx(x * (kind != "train"), range(width))
        circuit.barrier()
        circuit.delay(gap / K, unit="s")
    circuit.rx(-half * (kind == "train"), range(width))
    circuit.measure_all()
    return circuit


class Group(NamedTuple):
    """Each of the `sizes` is a width and a depth. The median must be within ten times if it `is_tight`."""

    sizes: list[tuple[int, int]]
    seeds: int
    options: list[dict[str, Any]] = [{}]  # noqa: RUF012  (it is never changed)
    noise: dict[str, float] = {}  # noqa: RUF012
    is_tight: bool = True


CHAIN = "matrix_product_state"
GROUPS = {
    "default, one qubit": Group([(1, 3), (1, 40), (1, 400)], 12, is_tight=False),
    "default, 2 to 5 qubits": Group(
        [(2, 3), (2, 40), (2, 200), (3, 10), (3, 60), (4, 10), (5, 3), (5, 10)], 3
    ),
    "capped sectors": Group(
        [(3, 40), (5, 10)], 2, [{"max_sectors": cap, "levels": 18} for cap in (1, 30, 300)]
    ),
    "chains": Group(
        [(4, 10), (5, 3)], 2, [{"representation": CHAIN, "max_bond": bond} for bond in (3, 16, 48)]
    ),
    "noise, exact with loss": Group([(1, 40), (2, 3), (2, 10), (3, 2)], 1, noise=LOSS),
    "noise, exact with heating": Group([(1, 40), (2, 3), (2, 10)], 1, noise=HEAT),
    "noise, sampled": Group([(1, 200), (2, 6)], 1, [{"max_sectors": cap} for cap in (2, 16)], LOSS, False),
    "channel": Group([(1, 12), (2, 3), (3, 10)], 3, [{"method": "channel"}], is_tight=False),
}


def compared(group: Group) -> Iterator[tuple[str, float, float]]:
    """Each case's name, its true distance, and its estimate."""
    for (width, depth), kind, seed in product(group.sizes, KINDS, range(group.seeds)):
        backend = KPOBackend(Device.uniform(width, **group.noise), shots=SHOTS, seed_simulator=seed)
        schedule = backend.compile(layers(kind, width, depth, seed))
        results = [backend.run(schedule, **options).result() for options in group.options]
        levels = LEVELS[width][bool(group.noise)]
        if width < 3:
            levels = max(levels, *(result.results[0].metadata["levels"] + 4 for result in results))
        whole = "density_matrix" if group.noise else "statevector"
        right = backend.run(schedule, representation=whole, levels=levels).result().data(0)["probabilities"]
        for options, result in zip(group.options, results, strict=True):
            found, allowed = result.data(0).get("probabilities"), 0.0
            if found is None:
                found = {key: count / SHOTS for key, count in result.get_counts().items()}
                allowed = 1.5 * sum(math.sqrt(p * (1 - p) / SHOTS) for p in right.values())
            distance = sum(abs(found.get(key, 0) - right.get(key, 0)) for key in {*found, *right}) / 2
            name = f"{kind} on {width}, {depth} layers, seed {seed}, {options or 'default'}"
            yield name, max(distance - allowed, 1e-15), result.data(0)["approximation_error"]


def main() -> None:
    # Many cases fix a small size on purpose.
    warnings.simplefilter("ignore")
    report, words = Report(), sys.argv[1:] or [""]
    for title, group in GROUPS.items():
        if not any(word in title for word in words):
            continue
        cases = sorted(compared(group), key=lambda case: case[2] / case[1])
        ratios = [estimate / distance for _, distance, estimate in cases]
        report.at_least(
            f"{title}: the least estimate over distance, of {len(cases)}", min(ratios[0], 1e3), 1, "×"
        )
        print("    {}: {:.1e}, estimated {:.1e}".format(*cases[0]))
        if group.is_tight:
            report.below("    the median", float(np.median(ratios)), 10, "×")
        print(f"    largest distance {max(case[1] for case in cases):.1e}, median {np.median(ratios):.3g}")
    report.finish()


if __name__ == "__main__":
    main()
