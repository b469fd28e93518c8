"""The model written again for QuTiP in plain Fock space. It imports nothing from the project."""

import itertools
import math
import re

import numpy as np
import qutip

OPTIONS = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**8, "method": "vern9", "normalize_output": False}

GENERATORS = {"rz": np.diag([1, -1]), "rx": np.array([[0, 1], [1, 0]]), "rzz": np.diag([1, -1, -1, 1])}

# The B of each channel's term v·B + h.c., from the lowering operators of its oscillators.
TERMS = {
    "drive": lambda a: a.dag(),
    "detuning": lambda a: a.dag() * a / 2,
    "pump": lambda a: a.dag() ** 2,
    "squeeze": lambda a, b: a.dag() * b.dag(),
    "exchange": lambda a, b: a.dag() * b,
    "conditional_pump": lambda c, t: c * t.dag() ** 2,
    "conditional_detuning": lambda c, t: c.dag() * t.dag() * t,
}


def ideal(gate, angle):
    if gate == "cx":
        return np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]])
    generator = GENERATORS[gate]
    return math.cos(angle / 2) * np.eye(len(generator)) - 1j * math.sin(angle / 2) * generator


def kpo(a, mean_photons):
    """H_KPO/K, measured from the cats."""
    return -(a.dag() ** 2 - mean_photons) * (a**2 - mean_photons) / 2


def qubit_states(cutoff, mean_photons):
    """|0⟩ and |1⟩, from the closed form of the cats."""
    plus, minus = (qutip.coherent(cutoff, s * math.sqrt(mean_photons), method="analytic") for s in (1, -1))
    even, odd = (plus + minus).unit(), (plus - minus).unit()
    return (even + odd) / math.sqrt(2), (even - odd) / math.sqrt(2)


def well_states(cutoff, mean_photons):
    """For each bit, the states that read it, as the columns of a matrix. The cutoff is even."""
    a = qutip.destroy(cutoff)
    matrix, position = kpo(a, mean_photons).full().real, (a + a.dag()).full().real
    even, odd = np.zeros((2, cutoff, cutoff // 2))
    even[::2] = np.linalg.eigh(matrix[::2, ::2])[1][:, ::-1]
    odd[1::2] = np.linalg.eigh(matrix[1::2, 1::2])[1][:, ::-1]
    odd *= np.sign(np.einsum("ik,ij,jk->k", even, position, odd))
    return (even + odd) / math.sqrt(2), (even - odd) / math.sqrt(2)


def lowering_operators(cutoff, count):
    return [qutip.expand_operator(qutip.destroy(cutoff), [cutoff] * count, q).to("csr") for q in range(count)]


def hamiltonian(times, samples, mean_photons, kerrs, cutoff):
    """H(t) from named channel samples. All frequencies are angular, in one over the unit of `times`."""
    a = lowering_operators(cutoff, len(mean_photons))
    terms = [sum(kerr * kpo(each, n) for each, n, kerr in zip(a, mean_photons, kerrs, strict=True))]
    for name, values in samples.items():
        indices = [int(index) for index in re.findall(r"\d+", name)]
        raising = TERMS[name.split("[")[0]](*(a[index] for index in indices))
        terms += [[raising, values], [raising.dag(), values.conj()]]
    return qutip.QobjEvo(terms, tlist=times)


def collapse_operators(a, kappa, thermal_population=0.0, dephasing=0.0):
    rates = (kappa * (1 + thermal_population), kappa * thermal_population, dephasing)
    return [math.sqrt(r) * c for r, c in zip(rates, (a, a.dag(), a.dag() * a), strict=True) if r > 0]


def pulse_hamiltonian(pulse, cutoff, points=2001):
    times = np.linspace(0, pulse.kt, points)
    return hamiltonian(times, pulse.sample(times), pulse.system.mean_photons, pulse.system.kerrs, cutoff)


def product_states(cutoff, mean_photons):
    factors = [qubit_states(cutoff, n) for n in mean_photons]
    return [qutip.tensor(*states) for states in itertools.product(*factors)]


def qubit_block(pulse, cutoff=None, extra=0):
    """The pulse's propagator between the qubit states; `extra` is added to its Hamiltonian."""
    cutoff = cutoff or (64 if pulse.width == 1 else 32)
    system = pulse_hamiltonian(pulse, cutoff) + extra
    states = product_states(cutoff, pulse.system.mean_photons)
    finals = [qutip.sesolve(system, state, [0, pulse.kt], options=OPTIONS).final_state for state in states]
    return np.array([[row.overlap(final) for final in finals] for row in states])


def block_infidelity(block, target):
    d = len(block)
    return 1 - (abs(np.trace(target.conj().T @ block)) ** 2 + np.linalg.norm(block) ** 2) / (d * (d + 1))


def infidelity(pulse, gate=None, angle=None, cutoff=None):
    target = ideal(gate or pulse.gate, pulse.angle if angle is None else angle)
    return block_infidelity(qubit_block(pulse, cutoff), target)
