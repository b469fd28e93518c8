"""Logical errors in a round of the repetition code at κ/K = 1e-3: three CX compared, and the best design.

The search walks downhill over a grid, one setting at a time, and samples its winner again, longer and with
another seed, so that luck in the walk does not count. The conditional channels are couplings in a model,
checked against no hardware.

Usage: python benchmarks/logical_rates.py compare
       python benchmarks/logical_rates.py search [--thermal-population N] [--no-cooling] [--no-walk]
"""

import argparse
import math
from functools import cache
from typing import NamedTuple

from harness import Report

from kpo_backend import (
    CalibrationError,
    Device,
    KPOBackend,
    Pulse,
    PulseLibrary,
    calibrate,
    memory_experiment,
)
from kpo_backend.qec.rates import MemoryResult

KERR_HZ, LOSS, METHOD = 10e6, 1e-3, "assisted"
SECONDS_PER_KT = 1 / (math.tau * KERR_HZ)
# A step must gain this much, which is about the noise of a trial.
WORTHWHILE = 0.85


class Design(NamedTuple):
    """Times are in 1/K and the cooling rate in K. `rx_loss` is the loss that the checks' Rx is made for."""

    distance: int
    settling: float
    cooling: float
    rx_kt: float
    rx_loss: float | None
    cx_kt: float
    mean_photons: float


GRID = Design(
    distance=(3, 5, 7, 9, 11, 13, 15, 17, 21, 25),
    settling=(0.0, 0.25, 0.5, 1.0),
    cooling=(0.0, 0.05, 0.2, 0.5),
    rx_kt=(0.45, 0.55, 0.65, 0.8),
    rx_loss=(None, LOSS),
    cx_kt=(0.4, 0.5, 0.6),
    mean_photons=(4, 6, 8, 10),
)
# Where the walks start, with cooling and without.
STARTS = {True: Design(15, 0.5, 0.5, 0.65, LOSS, 0.5, 8), False: Design(7, 0.0, 0.0, 0.65, LOSS, 0.5, 8)}


def device_of(mean_photons: float, **noise: float) -> Device:
    return Device.uniform(2, kerr_hz=KERR_HZ, mean_photons=mean_photons, t1=SECONDS_PER_KT / LOSS, **noise)


@cache
def rx_pulse(mean_photons: float, kt: float, loss: float | None = LOSS) -> Pulse:
    return calibrate("rx", math.pi / 2, kt=kt, kappa=loss, method=METHOD, mean_photons=mean_photons)


@cache
def cx_pulse(mean_photons: float, kt: float) -> Pulse:
    """Half of its leaks flip a bit that no check corrects, so it is searched as far as it will go."""
    options = {"kt": kt, "method": METHOD, "mean_photons": mean_photons}
    try:
        return calibrate("cx", target_infidelity=1e-7, **options)
    except CalibrationError:
        return calibrate("cx", **options)


def backend_of(device: Device, *pulses: Pulse) -> KPOBackend:
    library = PulseLibrary(METHOD)
    for pulse in pulses:
        library.add(pulse)
    return KPOBackend(device, pulses=library, native_cx=True)


def measured(design: Design, thermal: float, **options: object) -> MemoryResult:
    device = device_of(design.mean_photons, thermal_population=thermal, cooling_hz=design.cooling * KERR_HZ)
    rx = rx_pulse(design.mean_photons, design.rx_kt, design.rx_loss)
    backend = backend_of(device, rx, cx_pulse(design.mean_photons, design.cx_kt))
    return memory_experiment(
        backend, distances=[design.distance], settling=design.settling * SECONDS_PER_KT, **options
    )


def search(thermal: float, has_cooling: bool, walks: bool) -> float:
    @cache
    def rate(design: Design) -> float:
        (point,) = measured(design, thermal, max_errors=100, max_shots=40_000, seed=1).points
        print(f"{tuple(design)}: phase {point.phase}, bit {point.bit}", flush=True)
        return point.total.rate or point.total.high

    best = STARTS[has_cooling]
    for name, values in GRID._asdict().items() if walks else ():
        for way in (1, -1) if has_cooling or name not in ("cooling", "settling") else ():
            while 0 <= (place := values.index(getattr(best, name)) + way) < len(values):
                if rate(other := best._replace(**{name: values[place]})) > WORTHWHILE * rate(best):
                    break
                best = other
    result = measured(best, thermal, max_errors=400, max_shots=400_000, budget=True, seed=2)
    print(f"{best}\n{result}")
    return result.points[0].total.rate or math.inf


def compare() -> None:
    device = device_of(4)
    backends = {
        "built": KPOBackend(device, pulses=METHOD, durations="best"),
        "analytic": backend_of(device, calibrate("cx", method="adiabatic", kt=4.0), rx_pulse(4, 0.55)),
        "optimized": backend_of(
            device, calibrate("cx", method=METHOD, kt=0.6, target_infidelity=5e-6), rx_pulse(4, 0.65)
        ),
    }
    for name, backend in backends.items():
        (point,) = memory_experiment(
            backend, distances=[5], max_errors=10_000, max_shots=10**6, seed=2
        ).points
        print(f"{name:<10} phase {point.phase}, bit {point.bit}, both {point.total}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["compare", "search"])
    parser.add_argument("--thermal-population", type=float, default=0.0)
    parser.add_argument("--no-cooling", action="store_true")
    parser.add_argument(
        "--no-walk", action="store_true", help="take only the design that the walk starts from"
    )
    options, report = parser.parse_args(), Report()
    if options.task == "compare":
        compare()
    else:
        rate = search(options.thermal_population, not options.no_cooling, not options.no_walk)
        report.below("Logical errors in a round", rate, math.inf if options.no_cooling else 1e-5)
    report.finish()


if __name__ == "__main__":
    main()
