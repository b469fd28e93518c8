"""Compares three CX by the logical errors of a repetition code of distance 5, each at its best durations.

Each walks downhill over a grid of durations for its two-qubit pulse, and for an Rx that is calibrated under
the loss. The built CX also tries `durations="best"`. The winner is sampled again, longer and with another
seed, so that its luck in the walk does not count. The conditional channels are couplings in a model, checked
against no hardware.

Usage: python benchmarks/logical_rates.py [--mean-photons 4|8] [--gates NAME ...] [--no-search]
"""

import argparse
import math
from functools import cache
from itertools import product

from harness import Report

from kpo_backend import Device, KPOBackend, Pulse, PulseLibrary, calibrate, memory_experiment

KERR_HZ, LOSS = 10e6, 1e-3
THERMAL_POPULATION = {4: 0.0, 8: 0.02}
METHODS = {4: "assisted", 8: "sta"}
# The KT at which a walk starts and its step: for Rx, and then for the CX or the built one's Rzz.
GRIDS = {
    (4, "optimized"): ((0.65, 0.05), (0.6, 0.1)),
    (4, "analytic"): ((0.65, 0.05), (4.0, 0.2)),
    (4, "built"): ((0.55, 0.05), (0.25, 0.05)),
    (8, "optimized"): ((0.8, 0.1), (0.4, 0.1)),
    (8, "analytic"): ((0.8, 0.1), (2.0, 0.2)),
    (8, "built"): ((0.8, 0.1), (0.2, 0.05)),
}
# The errors at which a circuit stops, in the walk and for the published rate.
WALKING_ERRORS, FINAL_ERRORS = 10_000, 50_000


def device_of(mean_photons: int) -> Device:
    t1, thermal = 1 / (math.tau * KERR_HZ * LOSS), THERMAL_POPULATION[mean_photons]
    return Device.uniform(2, kerr_hz=KERR_HZ, mean_photons=mean_photons, t1=t1, thermal_population=thermal)


@cache
def rx_under_loss(mean_photons: int, kt: float) -> Pulse:
    options = {"method": METHODS[mean_photons], "mean_photons": mean_photons}
    return calibrate("rx", math.pi / 2, kt=kt, kappa=LOSS, **options)


def backend_of(mean_photons: int, gate: str, rx_kt: float, kt: float) -> KPOBackend:
    durations = {"optimized": {"cx": kt}, "analytic": {}, "built": {"rzz": kt}}[gate]
    library = PulseLibrary(METHODS[mean_photons], durations=durations)
    library.add(rx_under_loss(mean_photons, rx_kt))
    if gate == "analytic":
        library.add(calibrate("cx", method="adiabatic", kt=kt, mean_photons=mean_photons))
    return KPOBackend(device_of(mean_photons), pulses=library, native_cx=gate != "built")


def measured(label: str, backend: KPOBackend, errors: int, seed: int) -> float:
    limits = {"max_errors": errors, "max_shots": 400 * errors}
    (point,) = memory_experiment(backend, distances=[5], seed=seed, **limits).points
    print(f"{label:<48} phase {point.phase}, bit {point.bit}, both {point.total}", flush=True)
    return point.total.rate or point.total.high


def least_errors(mean_photons: int, gate: str, search: bool) -> float:
    grid, tried = GRIDS[mean_photons, gate], []

    def attempt(label: str, backend: KPOBackend) -> float:
        label = f"α² = {mean_photons}, {gate}, {label}"
        tried.append((measured(label, backend, WALKING_ERRORS, seed=1), label, backend))
        return tried[-1][0]

    @cache
    def errors_at(steps: tuple[int, ...]) -> float:
        rx_kt, kt = (round(start + count * step, 6) for (start, step), count in zip(grid, steps, strict=True))
        if min(rx_kt, kt) <= 0:
            return math.inf
        return attempt(f"KT {kt:g}, Rx {rx_kt:g}", backend_of(mean_photons, gate, rx_kt, kt))

    best, before = (0, 0), None
    errors_at(best)
    while search and best != before:
        before = best
        for axis, sign in product((0, 1), (1, -1)):
            while errors_at(on := (best[0] + sign * (1 - axis), best[1] + sign * axis)) < errors_at(best):
                best = on
    if search and gate == "built":
        device = device_of(mean_photons)
        attempt("durations='best'", KPOBackend(device, pulses=METHODS[mean_photons], durations="best"))
    _, label, backend = min(tried, key=lambda each: each[0])
    return measured(f"Best: {label}", backend, FINAL_ERRORS, seed=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mean-photons", nargs="+", type=int, choices=[4, 8], default=[4, 8])
    gates = ["optimized", "analytic", "built"]
    parser.add_argument("--gates", nargs="+", choices=gates, default=gates)
    parser.add_argument("--no-search", action="store_true", help="take only the first durations of each gate")
    options, report = parser.parse_args(), Report()
    for size in options.mean_photons:
        errors = {gate: least_errors(size, gate, not options.no_search) for gate in options.gates}
        if size == 4 and {"analytic", "optimized"} <= errors.keys():
            gain = errors["analytic"] / errors["optimized"]
            report.at_least("α² = 4: the analytic CX's logical errors over the optimized one's", gain, 5)
    report.finish()


if __name__ == "__main__":
    main()
