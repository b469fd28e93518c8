"""Compares three CX by the logical errors of a repetition code of distance 5, each at its best duration.

The built CX is made of Rx, Rz and Rzz, with their usual durations or with `durations="best"`. The analytic
and the optimized CX walk downhill over a grid of durations. Their conditional channels are couplings in a
model, checked against no hardware.

Usage: python benchmarks/logical_rates.py [--mean-photons 4|8] [--gates NAME ...] [--no-search]
"""

import argparse
import math
from functools import cache

from harness import Report

from kpo_backend import Device, KPOBackend, PulseLibrary, calibrate, memory_experiment

KERR_HZ, LOSS = 10e6, 1e-3
THERMAL_POPULATION = {4: 0.0, 8: 0.02}
# The pulse set. Of the shipped ones, `assisted` has the Rx that leaves a check qubit least leaked.
PULSES = {4: ("assisted", {}), 8: ("sta", {"rz": 0.5, "rx": 1.0, "rzz": 0.2})}
# The KT at which each walk starts, and its step.
GRIDS = {
    (4, "analytic"): (4.0, 0.5),
    (4, "optimized"): (1.0, 0.25),
    (8, "analytic"): (2.0, 0.5),
    (8, "optimized"): (0.5, 0.25),
}


def measured(label: str, backend: KPOBackend) -> float:
    (point,) = memory_experiment(backend, distances=[5], max_errors=2000, max_shots=2_000_000, seed=1).points
    print(f"{label:<36} phase {point.phase}, bit {point.bit}, both {point.total}", flush=True)
    return point.total.rate or point.total.high


def least_errors(mean_photons: int, gate: str, search: bool) -> float:
    device = Device.uniform(
        2,
        kerr_hz=KERR_HZ,
        mean_photons=mean_photons,
        t1=1 / (math.tau * KERR_HZ * LOSS),
        thermal_population=THERMAL_POPULATION[mean_photons],
    )
    label, (method, durations) = f"α² = {mean_photons}, {gate}", PULSES[mean_photons]
    if gate == "built":
        choices = {"usual": durations} | ({"best": "best"} if search else {})
        backends = {name: KPOBackend(device, pulses=method, durations=choices[name]) for name in choices}
        return min(measured(f"{label}, {name}", backend) for name, backend in backends.items())
    start, step = GRIDS[mean_photons, gate]

    @cache
    def errors_at(steps: int) -> float:
        kt = start + steps * step
        if gate == "optimized":
            library = PulseLibrary(method, durations=durations | {"cx": kt})
        else:
            library = PulseLibrary(method, durations=durations)
            library.add(calibrate("cx", method="adiabatic", kt=kt, mean_photons=mean_photons))
        return measured(f"{label}, KT {kt:g}", KPOBackend(device, pulses=library, native_cx=True))

    best = 0
    for direction in (1, -1) if search else ():
        while start + (best + direction) * step > 0 and errors_at(best) > errors_at(best + direction):
            best += direction
    return errors_at(best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mean-photons", nargs="+", type=int, choices=[4, 8], default=[4, 8])
    gates = ["optimized", "analytic", "built"]
    parser.add_argument("--gates", nargs="+", choices=gates, default=gates)
    parser.add_argument("--no-search", action="store_true", help="take only the first duration of each gate")
    options, report = parser.parse_args(), Report()
    for size in options.mean_photons:
        errors = {gate: least_errors(size, gate, not options.no_search) for gate in options.gates}
        if size == 4 and {"analytic", "optimized"} <= errors.keys():
            gain = errors["analytic"] / errors["optimized"]
            report.at_least("α² = 4: the analytic CX's logical errors over the optimized one's", gain, 5)
    report.finish()


if __name__ == "__main__":
    main()
