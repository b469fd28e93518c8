"""A user's own long pulses beside QuTiP at equal error, and maps of many noisy ones.

Ours is the default call, with the pulse made from its function. QuTiP gets the smallest Fock space, and the
fastest method and tolerance, that come as close to its own converged photon numbers.

Usage: python benchmarks/own_pulses.py [--no-map]
"""

import math
import sys
from functools import partial
from itertools import product, starmap

import numpy as np
import qutip
from harness import Report, timed
from qiskit import QuantumCircuit

from kpo_backend import Device, KPOBackend, Pulse

PHOTONS, GAP, TIMES = 4.0, 6.5, 201
# No peer is asked for more than this, in photons.
ENOUGH = 1e-5


def ramp(time: float) -> float:
    return -PHOTONS / 2 * math.cos(math.pi * time / 50) ** 2


# The functions, the duration and the start.
CASES = {
    "Rabi": ({"drive[0]": lambda time: 0.1}, 60, "+"),
    "Spectroscopy": ({"drive[0]": lambda time: 0.01 * math.cos(GAP * time)}, 300, "+"),
    "A ramped pair": ({"pump[0]": ramp, "pump[1]": ramp, "exchange[0,1]": lambda time: 0.05}, 25, "vacuum"),
}
MAPS = {
    "Rabi": (
        lambda drive, kt: Pulse.from_samples({"drive[0]": [drive]}, kt),
        np.linspace(0.01, 0.2, 40),
        np.linspace(2, 60, 50),
    ),
    "spectroscopy": (
        lambda drive, tone: Pulse.from_functions(
            {"drive[0]": lambda time: drive * math.cos(tone * time)}, 300
        ),
        np.linspace(0.002, 0.01, 10).tolist(),
        np.linspace(5.5, 7.5, 200).tolist(),
    ),
}


def ours(functions: dict, kt: float, start: str) -> np.ndarray:
    pulse = Pulse.from_functions(functions, kt)
    return BACKEND.simulate(pulse, initial_state=start).photon_number[0]


def theirs(functions: dict, kt: float, start: str, cutoff: int, method: str, tolerance: float) -> np.ndarray:
    a, one = qutip.destroy(cutoff), qutip.qeye(cutoff)
    lowering = [a & one, one & a] if start == "vacuum" else [a]
    steady = sum(-(b.dag() ** 2 - PHOTONS) * (b**2 - PHOTONS) / 2 for b in lowering)
    first, last = lowering[0], lowering[-1]
    operators = {
        "drive[0]": first,
        "pump[0]": first**2,
        "pump[1]": last**2,
        "exchange[0,1]": first.dag() * last,
    }
    terms = [steady]
    for name, function in functions.items():
        term = operators[name] + operators[name].dag()
        terms.append(function(0) * term if function(0) == function(1) else [term, function])
    cat = (qutip.coherent(cutoff, PHOTONS**0.5, method="analytic") * 2).full()
    cat[1::2] = 0
    state = qutip.basis([cutoff] * 2, [0, 0]) if start == "vacuum" else qutip.Qobj(cat).unit()
    options = {"method": method, "atol": tolerance / 100, "rtol": tolerance, "nsteps": 10**8}
    times, number = np.linspace(0, kt, TIMES), first.dag() * first
    return qutip.sesolve(qutip.QobjEvo(terms), state, times, e_ops=[number], options=options).expect[0]


def long_wait(report: Report) -> None:
    """No integrator reaches 100 µs in minutes, so QuTiP takes the exponential of its Liouvillian."""
    circuit, backend = QuantumCircuit(1), KPOBackend(Device.uniform(1, white_dephasing_hz=20e3))
    circuit.delay(100, 0, "us")
    seconds, evolution = timed(partial(backend.simulate, circuit))
    a = qutip.destroy(evolution.levels)
    steady, number = -(a.dag() ** 2 - PHOTONS) * (a**2 - PHOTONS) / 2, a.dag() * a
    generator = 2000 * math.pi * qutip.liouvillian(steady, [math.sqrt(2e-3) * number]).to("dense")
    peer, channel = timed(generator.expm)
    photons = evolution.photon_number[0][-1]
    theirs = qutip.expect(number, channel(qutip.coherent_dm(evolution.levels, PHOTONS**0.5)))
    print(f"A wait: ours {seconds:.3g} s for {photons:.2f} photons, QuTiP {peer:.3g} s for {theirs:.2f}")
    report.at_least("A wait: times faster than QuTiP", peer / seconds, 3)


def main() -> None:
    report = Report()
    for name, case in CASES.items():
        exact = theirs(*case, 28, "vern9", 1e-9)
        seconds, photons = min((timed(partial(ours, *case)) for _ in range(4)), key=lambda run: run[0])
        error = np.abs(photons - exact).max()
        for cutoff in range(16, 29, 2):
            settings = product(("vern7", "vern9", "adams"), (1e-5, 1e-7))
            runs = [timed(partial(theirs, *case, cutoff, *each)) for each in settings]
            if good := [time for time, found in runs if np.abs(found - exact).max() <= max(error, ENOUGH)]:
                break
        print(f"{name}: ours {seconds:.3g} s with an error of {error:.0e}, QuTiP {min(good):.3g} s")
        report.at_least(f"{name}: times faster than QuTiP", min(good) / seconds, 3)
    long_wait(report)
    noisy = KPOBackend(Device.uniform(1, t1=20e-6, thermal_population=0.02))
    for name, (make, *axes) in MAPS.items() if "--no-map" not in sys.argv else ():
        pulses = list(starmap(make, product(*axes)))
        seconds, _ = timed(partial(noisy.simulate, pulses, initial_state="+", times=2))
        report.below(f"Seconds for 2,000 noisy {name} points", seconds, 60)
    report.finish()


BACKEND = KPOBackend(num_qubits=2)

if __name__ == "__main__":
    main()
