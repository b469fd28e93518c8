"""A Josephson circuit written again for QuTiP, from the charge basis. It imports nothing from the project."""

import math
from functools import reduce

import numpy as np
import qutip
from scipy.optimize import minimize_scalar

from tests.reference import OPTIONS, qubit_states

CHARGES = 260


def spectrum(charging, josephson, flux, ratio=None):
    """The energies, and the matrices of θ and U, of a SQUID, or with a `ratio` of a SNAIL."""
    # A SNAIL's potential has a period of 6π, so its charges come in thirds.
    cells, count = (1, CHARGES) if ratio is None else (3, 2 * CHARGES)
    charges = np.arange(-count, count + 1)
    if ratio is None:
        hops = -0.5 * np.eye(len(charges), k=-1) + 0j
    else:
        bottom = minimize_scalar(
            lambda phase: -ratio * np.cos(phase) - 3 * np.cos((math.tau * flux - phase) / 3), tol=1e-12
        ).x
        hops = -ratio / 2 * np.exp(1j * bottom) * np.eye(len(charges), k=-3)
        hops -= 1.5 * np.exp(1j * (bottom - math.tau * flux) / 3) * np.eye(len(charges), k=-1)
    potential = josephson * (hops + hops.conj().T)
    energies, states = np.linalg.eigh(np.diag(4 * charging * (charges / cells) ** 2) + potential)
    steps, states = np.subtract.outer(charges, charges), states[:, :70]
    phase = states.conj().T @ (1j * cells * (-1.0) ** steps / np.where(steps, steps, np.inf)) @ states
    turns = np.exp(-1j * np.append(0, np.cumsum(np.angle(np.diagonal(phase, 1)))))
    operators = (
        turns.conj()[:, None] * each * turns for each in (phase, states.conj().T @ potential @ states)
    )
    return energies[:70] - energies[0], *(each.real for each in operators)


class Circuit:
    """`size` eigenstates under a steady pump of this `gain`, half of whose frequency is ω01 + `shift`."""

    def __init__(self, frequency, flux, ratio, fit, shift, gain, size, mean_photons):
        energies, phase, potential = spectrum(*fit, flux, ratio)
        self.flux, self.is_squid, self.size, self.mean_photons = flux, ratio is None, size, mean_photons
        self.carrier, self.pump = frequency + shift, gain * mean_photons / 2
        self.energies, self.x = energies[:size], phase[:size, :size] / phase[0, 1]
        self.u = potential[:size, :size] - potential[0, 0] * np.eye(size)

    def terms(self, times, start, envelopes):
        """Each line's operator and its signal at `times`, if the carrier's phase is `start` at time 0."""
        wave = np.exp(-1j * (self.carrier * times + start))
        drive = 2 * (envelopes.get("drive", 0) * wave).real
        pump = 2 * ((self.pump + envelopes.get("pump", 0)) * wave**2).real
        if not self.is_squid:
            return [(self.x, drive + pump * math.sqrt(2) / self.x[0, 2])]
        bias = math.pi * self.flux
        swing = math.sqrt(2) * pump / self.u[0, 2] + np.real(envelopes.get("detuning", 0)) / self.u[1, 1]
        flux = np.cos(bias - swing / math.tan(bias)) / math.cos(bias) - 1
        return [(self.u, flux)] + [(self.x, drive)] * ("drive" in envelopes)

    def waiting(self, duration, start):
        times = np.linspace(0, duration, 50 + math.ceil(30 * duration * self.carrier))
        terms = [[qutip.Qobj(operator), signal] for operator, signal in self.terms(times, start, {})]
        return qutip.QobjEvo([qutip.qdiags(self.energies, 0), *terms], tlist=times, order=5)

    def floquet(self, start, excited=False):
        """The eigenvalues over one period of the pump of the even and odd cats, and those as columns."""
        period = math.pi / self.carrier
        values, states = np.linalg.eig(
            qutip.propagator(self.waiting(period, start), period, options=OPTIONS).full()
        )
        zero, one = qubit_states(self.size, self.mean_photons)
        guesses = [zero + one, zero - one]
        if excited:
            a = qutip.destroy(self.size)
            kerr = ((a.dag() ** 2 - self.mean_photons) * (a**2 - self.mean_photons)).eigenstates()[1]
            guesses = kerr[2:4]
        # A SNAIL's pump is a drive far from resonance, which displaces the cats.
        force = 0 if self.is_squid else self.pump * math.sqrt(2) / self.x[0, 2] / self.carrier
        shaken = qutip.displace(self.size, force * (np.exp(-2j * start) - np.exp(2j * start) / 3))
        turned = shaken * (-1j * start * qutip.num(self.size)).expm()
        overlaps = states.conj().T @ np.hstack([(turned * each).full() for each in guesses])
        nearest = np.abs(overlaps).argmax(axis=0)
        return values[nearest], states[:, nearest] * np.exp(1j * np.angle(overlaps[nearest, [0, 1]]))

    def wells(self, start, duration):
        """|0⟩ and |1⟩ as columns, at first and after waiting for `duration`."""
        values, cats = self.floquet(start)
        periods, rest = divmod(duration, math.pi / self.carrier)
        later = qutip.propagator(self.waiting(rest, start), rest, options=OPTIONS).full() @ cats
        wells = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
        return cats @ wells, (later * values ** int(periods)) @ wells


def like(mode, size):
    """The circuit with a mode's own fit and tuning, which are tested by themselves."""
    shape, fit = vars(mode.junctions), (mode.circuit.charging_energy, mode.circuit.josephson_energy)
    return Circuit(
        mode.frequency, shape["flux"], shape.get("ratio"), fit, *mode.tuning, size, mode.mean_photons
    )


def signals(circuits, pulse, starts, times):
    """Each line's operators, one for each circuit, and its signal."""
    samples, terms = pulse.sample(times), []
    for index, (circuit, start) in enumerate(zip(circuits, starts, strict=True)):
        own = {name.split("[")[0]: values for name, values in samples.items() if name.endswith(f"[{index}]")}
        for operator, signal in circuit.terms(times, start, own):
            terms.append(([operator if each is circuit else np.eye(each.size) for each in circuits], signal))
    for name, sign in (("squeeze[0,1]", 1), ("exchange[0,1]", -1)):
        if name in samples:
            phases = (circuits[0].carrier + sign * circuits[1].carrier) * times + starts[0] + sign * starts[1]
            terms.append(([each.x for each in circuits], 2 * (samples[name] * np.exp(-1j * phases)).real))
    return terms


def block(circuits, pulse, starts, tolerance=1e-8):
    """The pulse's propagator between the qubit states, solved in the laboratory frame."""
    times = np.linspace(0, pulse.kt, math.ceil(20 * pulse.kt * max(each.carrier for each in circuits)))
    terms = [
        [qutip.Qobj(reduce(np.kron, operators)).to("csr").tidyup(1e-7), signal]
        for operators, signal in signals(circuits, pulse, starts, times)
    ]
    static = qutip.qdiags(reduce(np.add.outer, [each.energies for each in circuits]).ravel(), 0).to("csr")
    wells = [each.wells(start, pulse.kt) for each, start in zip(circuits, starts, strict=True)]
    first, last = (reduce(np.kron, each) for each in zip(*wells, strict=True))
    solver = qutip.SESolver(
        qutip.QobjEvo([static, *terms], tlist=times, order=5),
        options=OPTIONS | {"atol": tolerance, "rtol": tolerance},
    )
    finals = [solver.run(qutip.Qobj(state), [0, pulse.kt]).final_state.full() for state in first.T]
    return last.conj().T @ np.hstack(finals)


def distance(first, second):
    """The largest difference of two blocks' elements, apart from a global phase."""
    return np.abs(first - second * np.exp(1j * np.angle(np.vdot(second, first)))).max()
