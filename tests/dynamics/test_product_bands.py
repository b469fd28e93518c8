"""An oscillator with its own matrix elements, and with bands that are products of two envelopes."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import qutip

from kpo_backend import KPOError, NoiseRates, infidelity_gradient, noisy_infidelity, score
from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.objective import Objective, jump_leakage
from kpo_backend.control.noisy_fidelity import idle_infidelity
from kpo_backend.control.problem import Case, Problem
from kpo_backend.model.channels import Band, Channel, Factor
from kpo_backend.model.deviation import Deviation
from kpo_backend.model.mode import Mode
from kpo_backend.model.system import System
from kpo_backend.pulses.documents import encode
from tests import reference
from tests.control.test_gradient import moved
from tests.dynamics.random_pulses import random_pulse
from tests.dynamics.test_propagator import SOLVERS

SOFTENING = 0.01
# Each product's two envelopes, with a star for a conjugate, the photons that it adds, and its strength.
PRODUCTS = [
    ("drive", "drive", 2, 0.05),
    ("drive", "pump*", -1, 0.08),
    ("pump", "pump*", 0, -0.03),
    ("pump", "pump", 4, 0.01),
    ("detuning", "pump", 2, 0.04),
]


class Softened(Mode):
    def elements(self, monomial, photons):
        return super().elements(monomial, photons) / (1 + SOFTENING * (photons + 1))

    @property
    def product_bands(self):
        return tuple(
            Band(
                tuple(Factor(Channel(name.rstrip("*"), (0,)), "*" in name) for name in names),
                lambda photons, strength=strength: strength * (photons + 1),
            )
            for *names, _, strength in PRODUCTS
        )


def operators(cutoff):
    """`Softened` again, as matrices: the operator of each line, and that of each product."""
    up, soft = qutip.create(cutoff), qutip.qdiags(1 / (1 + SOFTENING * np.arange(1, cutoff + 1)), 0)
    lines = {"drive": up * soft, "pump": up**2 * soft, "detuning": qutip.num(cutoff) * soft / 2}
    return lines, [
        qutip.qdiags(strength * np.arange(1, cutoff + 1 - abs(added)), -added)
        for *_, added, strength in PRODUCTS
    ]


def terms(cutoff, photons, kerr, samples):
    """One oscillator's H as pairs of an operator and its coefficient."""
    lines, products = operators(cutoff)
    values = {name: samples.get(name, 0.0) for name in lines}
    values["pump"] = values["pump"] + kerr * photons / 2
    values["pump*"] = np.conj(values["pump"])
    pairs = [(operator, values[name]) for name, operator in lines.items()]
    for operator, (first, second, *_) in zip(products, PRODUCTS, strict=True):
        pairs.append((operator, values[first] * values[second] / kerr))
    own = -kerr * qutip.create(cutoff) ** 2 * qutip.destroy(cutoff) ** 2 / 2
    return [(own, 1.0), *pairs, *((operator.dag(), np.conj(value)) for operator, value in pairs)]


def qubit(cutoff, photons):
    """The mean energy of the top state of each parity, and the two wells that they make."""
    resting = sum(value * operator for operator, value in terms(cutoff, photons, 1.0, {})).full().real
    energies, cats = np.zeros(2), np.zeros((2, cutoff))
    for parity in (0, 1):
        values, vectors = np.linalg.eigh(resting[parity::2, parity::2])
        energies[parity], cats[parity, parity::2] = values[-1], vectors[:, -1] * np.sign(vectors[0, -1])
    return energies.mean(), [qutip.Qobj(cats[0] + sign * cats[1]) / math.sqrt(2) for sign in (1, -1)]


def by_qutip(pulse, cutoff):
    """H(t), the qubit states and each oscillator's a."""
    times, dims = np.linspace(0, pulse.kt, 1001), [cutoff] * pulse.width
    samples, parts, wells, lowering = pulse.sample(times), [], [], []
    for index, (photons, kerr) in enumerate(zip(pulse.system.mean_photons, pulse.system.kerrs, strict=True)):
        own = {name.split("[")[0]: values for name, values in samples.items() if name.endswith(f"[{index}]")}
        energy, states = qubit(cutoff, photons)
        for operator, value in [*terms(cutoff, photons, kerr, own), (qutip.qeye(cutoff), -kerr * energy)]:
            parts.append((qutip.expand_operator(operator, dims, index).to("csr"), value))
        wells.append(states)
        lowering.append(qutip.expand_operator(operators(cutoff)[0]["drive"].dag(), dims, index).to("csr"))
    for name in samples.keys() & {"squeeze[0,1]", "exchange[0,1]"}:
        coupling = reference.TERMS[name.split("[")[0]](*lowering)
        parts += [(coupling, samples[name]), (coupling.dag(), samples[name].conj())]
    parts = [[operator, value] if np.ndim(value) else complex(value) * operator for operator, value in parts]
    states = reduce(lambda first, second: [qutip.tensor(a, b) for a in first for b in second], wells)
    return qutip.QobjEvo(parts, tlist=times), states, lowering


def block_by_qutip(pulse, cutoff):
    hamiltonian, states, _ = by_qutip(pulse, cutoff)
    solver = qutip.SESolver(hamiltonian, options=reference.OPTIONS)
    finals = [solver.run(state, [0, pulse.kt]).final_state for state in states]
    return np.array([[row.overlap(final) for final in finals] for row in states])


def under_noise(pulse, noise, cutoff):
    """The qubit's channel, as the image of each |i⟩⟨j|."""
    hamiltonian, wells, (a,) = by_qutip(pulse, cutoff)
    jumps = reference.collapse_operators(a, noise.kappa, noise.thermal_population)
    jumps.append(math.sqrt(noise.dephasing) * qutip.num(cutoff))
    solver = qutip.MESolver(hamiltonian, jumps, options=reference.OPTIONS | {"atol": 1e-10, "rtol": 1e-8})
    finals = [[solver.run(i @ j.dag(), [0, pulse.kt]).final_state for j in wells] for i in wells]
    return np.array([[[[k.overlap(rho @ m) for m in wells] for k in wells] for rho in row] for row in finals])


def mean_infidelity(images, target):
    overlap = np.einsum("ijkl,ki,lj->", images, target.conj(), target)
    return 1 - (overlap + np.einsum("iikk->", images)).real / 6


SINGLE = ["drive[0]", "detuning[0]", "pump[0]"]
ONE, EQUAL = System((Softened(2.0),)), System((Softened(1.0),) * 2)
UNEQUAL = System((Softened(1.0), Softened(1.5)), kerr_ratio=0.8)
PULSES = {
    "every line": random_pulse(0, ONE, SINGLE),
    "by halves": random_pulse(1, ONE, SINGLE, symmetric=True),
    "by parity": random_pulse(2, ONE, SINGLE[1:]),
    "by exchange": random_pulse(3, EQUAL, ["squeeze[0,1]"], symmetric=True, size=0.5),
    "unequal": random_pulse(4, UNEQUAL, ["exchange[0,1]", "drive[1]", "pump[1]"], size=0.5),
}


def gate_of(pulse):
    return "rx" if pulse.width == 1 else "rzz", 0.7


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", PULSES)
def test_the_block_is_qutips(name, solver):
    pulse = PULSES[name]
    expected = block_by_qutip(pulse, 40 if pulse.width == 1 else 20)
    found = score(pulse, *gate_of(pulse), solver=solver).block
    np.testing.assert_allclose(found, expected, atol=1e-7, rtol=0)


def test_an_error_of_gain_enters_both_factors():
    pulse = PULSES["every line"]
    found = score(pulse, *gate_of(pulse), deviation=Deviation(real_gain=0.1, imag_gain=0.1)).block
    np.testing.assert_allclose(found, block_by_qutip(pulse.scaled(1.1), 40), atol=1e-7, rtol=0)


def test_a_pulse_and_a_wait_under_noise_are_qutips():
    pulse, noise = random_pulse(0, ONE, SINGLE, size=0.7), NoiseRates(0.03, 0.2, 0.003)
    expected = mean_infidelity(under_noise(pulse, noise, 20), reference.ideal("rx", 0.7))
    assert noisy_infidelity(pulse, noise, gate="rx", angle=0.7) == pytest.approx(expected, abs=1e-5)
    expected = mean_infidelity(under_noise(replace(pulse, tracks=()), noise, 20), np.eye(2))
    assert idle_infidelity(pulse.kt, noise, system=ONE) == pytest.approx(expected, abs=1e-7)


def test_the_leakage_by_loss_is_qutips():
    pulse = PULSES["every line"]
    hamiltonian, wells, (a,) = by_qutip(pulse, 30)
    times = np.linspace(0, pulse.kt, 201)
    paths = [qutip.sesolve(hamiltonian, well, times, options=reference.OPTIONS).states for well in wells]
    rates = [
        np.mean([((1 - pair[0].proj() - pair[1].proj()) @ a @ state).norm() ** 2 for state in pair])
        for pair in zip(*paths, strict=True)
    ]
    expected = pulse.kt * np.mean(np.convolve(rates, [0.5, 0.5], "valid"))
    assert jump_leakage(pulse, 1.0, 30) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", PULSES)
def test_the_gradient_agrees_with_finite_differences(name):
    pulse, gate = PULSES[name], gate_of(PULSES[name])
    _, gradient = infidelity_gradient(pulse, *gate)
    directions = [np.random.default_rng(seed).standard_normal(len(row)) for seed, row in enumerate(gradient)]
    ahead, behind = (score(moved(pulse, directions, step), *gate).infidelity for step in (1e-4, -1e-4))
    assert sum(map(np.dot, gradient, directions)) == pytest.approx((ahead - behind) / 2e-4, abs=2e-7)


PROBLEMS = {
    "under loss": Problem("rx", "assisted", 0.5, ONE, (Case(1.0),), 20.0, "detuning", 2, kappa=0.5),
    "robust": Problem("rz", "assisted", 0.3, ONE, (Case(1.0),), 20.0, "drive", 1).within(
        {"gain": 0.1, "skew": 0.02, "phase": 0.1}
    ),
    "pair": Problem("rzz", "assisted", 0.2, UNEQUAL, (Case(1.0),), 20.0, "exchange", 1),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_searchs_jacobian_agrees_with_finite_differences(name):
    ansatz = Ansatz(PROBLEMS[name])
    objective = Objective(ansatz, 14)
    point = 0.5 * np.random.default_rng(0).standard_normal(ansatz.size)
    gradient = 2 * objective.jacobian(point).T @ objective.residual(point)
    ahead, behind = (
        np.array([np.sum(objective.residual(point + step) ** 2) for step in size * np.eye(len(point))])
        for size in (1e-5, -1e-5)
    )
    differences = (ahead - behind) / 2e-5
    np.testing.assert_allclose(gradient, differences, atol=2e-5 * np.abs(differences).max(), rtol=0)


def test_the_search_solves_the_same_pulse_as_score():
    ansatz = Ansatz(Problem("rz", "assisted", 0.3, ONE, (Case(0.0),), 20.0, "drive", 1))
    objective, point = Objective(ansatz, 24), 0.5 * np.random.default_rng(0).standard_normal(ansatz.size)
    objective.residual(point)
    # With the best global phase, the mean of ‖Uψ − ψ‖² over the qubit's states.
    distance = 2 - abs(np.trace(score(ansatz.pulse(point), "rz", 0.0).block))
    assert objective.case_errors[0] == pytest.approx(distance, rel=1e-3)


def test_it_is_never_taken_for_a_kerr_oscillator():
    assert not ONE.matches(System((2.0,)))
    assert replace(ONE, mean_photons=(3.0,)).modes == (Softened(3.0),)
    assert replace(System((3.0,)), modes=ONE.modes) == ONE
    with pytest.raises(ValueError, match="oscillators of another kind cannot be stored"):
        encode(PULSES["every line"])
    with pytest.raises(KPOError, match="only on an ideal Kerr oscillator"):
        idle_infidelity(1.0, NoiseRates(1e-3, cooling=0.1), system=ONE)
