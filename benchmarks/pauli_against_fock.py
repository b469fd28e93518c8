"""Holds the Pauli noise of `noisy_stim` against the pulses themselves, on repetition codes.

Each memory circuit runs in Stim and, with its leakage, in `fock`. One decoder judges both. The noise is
strong, so that the few shots that `fock` can afford hold enough errors.

Usage: python benchmarks/pauli_against_fock.py [--cases NAME ...] [--distances D ...] [--shots N]
"""

import argparse
import math
import time

import logical_rates
from harness import Report
from replay import failures_in, native_circuit

from kpo_backend import Device, KPOBackend, PulseLibrary, calibrate
from kpo_backend.qec.codes import memory_circuit, repetition_code
from kpo_backend.qec.decoding import sample_until
from kpo_backend.qec.memory import KINDS, player_for, rate_in_a_round
from kpo_backend.qec.noisy_circuit import noisy_stim

KERR_HZ, LEVELS = 10e6, 8
# κ/K and the thermal population. Most bits are flipped by heating in the first, by the CX's leakage in the
# second, and in the third, with pulses like those of the published rate, by a check that its Rx has leaked.
CASES = {"optimized": (5e-3, 0.2), "analytic": (3e-3, 0.0), "leaked_check": (1e-2, 0.0)}
SHOTS = {3: 4000, 5: 2000}
ANALYTIC_KT = 2.0


def backend_of(case: str) -> KPOBackend:
    loss, thermal = CASES[case]
    device = Device.uniform(
        1, kerr_hz=KERR_HZ, t1=1 / (math.tau * KERR_HZ * loss), thermal_population=thermal
    )
    library = PulseLibrary()
    if case == "leaked_check":
        library = logical_rates.backend_of(4, "optimized", rx_kt=0.7, kt=0.6).library
    if case == "analytic":
        library.add(calibrate("cx", method="adiabatic", kt=ANALYTIC_KT))
    return KPOBackend(device, pulses=library, native_cx=True)


def compare(report: Report, case: str, distance: int, kind: str, rounds: int, shots: int) -> None:
    code = repetition_code(distance)
    player, circuit = player_for(code, backend_of(case)), memory_circuit(code, kind, rounds)
    noisy = noisy_stim(circuit, player)
    (tally,) = sample_until([noisy], 20_000, 10**7, 1, None)
    start = time.process_time()
    result = (
        KPOBackend(player.device, pulses=player.library, native_cx=player.native_cx)
        .run(
            native_circuit(circuit, player),
            shots=shots,
            scheduling="asap",
            transpile=False,
            representation="matrix_product_state",
            levels=LEVELS,
            seed_simulator=1,
        )
        .result()
    )
    pauli = rate_in_a_round(tally.errors, tally.shots, rounds)
    fock = rate_in_a_round(failures_in(result.get_counts(), noisy), shots, rounds)
    print(
        f"{case}, distance {distance}, {kind} flips in a round: Stim {pauli}, fock {fock} from {fock.errors} "
        f"errors; fock cut {result.data(0)['truncation_error']:.1e}, in {time.process_time() - start:.0f} s"
    )
    ratio = (fock.rate or fock.high) / (pauli.rate or pauli.high)
    report.below("  the larger over the smaller", max(ratio, 1 / ratio), 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--distances", nargs="+", type=int, default=list(SHOTS))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--shots", type=int)
    parser.add_argument("--rounds", type=int, default=3)
    options, report = parser.parse_args(), Report()
    for distance in options.distances:
        for case in options.cases:
            for kind in options.kinds:
                shots = options.shots or SHOTS.get(distance, SHOTS[5])
                compare(report, case, distance, kind, options.rounds, shots)
    report.finish()


if __name__ == "__main__":
    main()
