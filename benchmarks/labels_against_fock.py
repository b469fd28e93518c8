"""Holds `sample_stim` against the pulses themselves, on memory circuits.

Each circuit is sampled with labels and simulated in `fock`, and one decoder judges both. The noise is strong,
so that the few shots that `fock` can afford hold enough errors.

Usage: python benchmarks/labels_against_fock.py [CASE ...]
"""

import math
import sys

import numpy as np
from harness import Report, timed
from replay import sample_in_fock

from kpo_backend import Device, KPOBackend
from kpo_backend.qec.codes import code_of, memory_circuit
from kpo_backend.qec.decoding import Experiment
from kpo_backend.qec.memory import player_for
from kpo_backend.qec.timeline import StimTimeline

# The code, its distance, the kinds of flip, the rounds, κ/K, the thermal population, and the shots of fock.
CASES = {
    "short-3": ("repetition", 3, ("phase", "bit"), 10, 3e-3, 0.2, 4000),
    "short-5": ("repetition", 5, ("phase", "bit"), 10, 3e-3, 0.2, 2000),
    "long-3": ("repetition", 3, ("phase",), 100, 1e-3, 0.5, 600),
    "xzzx-3": ("xzzx", 3, ("phase",), 3, 3e-3, 0.05, 400),
}
# Detectors are compared over this last part of the rounds.
LATE = 0.2


def compare(report: Report, name: str, ours: np.ndarray, theirs: np.ndarray) -> None:
    """From each shot's value. It passes within 25%, or within twice the sampling error."""
    ratio, spread = theirs.mean() / ours.mean(), theirs.std() / math.sqrt(len(theirs)) / ours.mean()
    label = f"  {name}: {ours.mean():.3g}; fock {ratio:.2f} ± {spread:.2f} times that"
    report.below(label, abs(ratio - 1), max(0.25, 2 * spread))


def main() -> None:
    report = Report()
    for case in sys.argv[1:] or CASES:
        name, distance, kinds, rounds, loss, thermal, shots = CASES[case]
        device = Device.uniform(1, t1=1 / (math.tau * 10e6 * loss), thermal_population=thermal)
        code = code_of(name, distance)
        player = player_for(code, KPOBackend(device, native_cx=True))
        for kind in kinds:
            circuit = memory_circuit(code, kind, rounds)
            experiment = Experiment.of(StimTimeline(circuit, player))
            ours = experiment.sampler.sample(200_000, 1, bit_packed=True)
            seconds, theirs = timed(lambda: sample_in_fock(circuit, player, shots, levels=10))  # noqa: B023
            print(f"{case}, {kind} flips: fock took {seconds:.0f} s")
            compare(report, "failures", experiment.fails(*ours), experiment.fails(*theirs))
            if count := circuit.num_detectors:
                events = (np.unpackbits(each[0], 1, count, "little") for each in (ours, theirs))
                compare(
                    report,
                    "late detectors",
                    *(each[:, round((1 - LATE) * count) :].mean(axis=1) for each in events),
                )
    report.finish()


if __name__ == "__main__":
    main()
