import math

import numpy as np
import pytest
import qutip

from kpo_backend import KPOError, NoiseRates, PulseLibrary, calibrate, noisy_infidelity
from tests import reference

CARDINAL = np.array([[2**0.5, 0], [0, 2**0.5], [1, 1], [1, -1], [1, 1j], [1, -1j]]) / 2**0.5


def master_equation_infidelity(pulse, noise, cutoff):
    """The mean over the cardinal states, from QuTiP's evolution of each |i⟩⟨j|."""
    wells = reference.product_states(cutoff, pulse.system.mean_photons)
    jumps = [
        jump
        for a, rates in zip(reference.lowering_operators(cutoff, pulse.width), noise, strict=True)
        for jump in reference.collapse_operators(a, rates.kappa, rates.thermal_population, rates.dephasing)
    ]
    options = reference.OPTIONS | {"atol": 1e-9, "rtol": 1e-7, "method": "vern7"}
    solver = qutip.MESolver(reference.pulse_hamiltonian(pulse, cutoff), jumps, options=options)
    images = np.zeros((len(wells),) * 4, complex)
    for i, j in zip(*np.triu_indices(len(wells)), strict=True):
        final = solver.run(wells[i] @ wells[j].dag(), [0, pulse.kt]).final_state
        images[i, j] = [[final.matrix_element(row, column) for column in wells] for row in wells]
        images[j, i] = images[i, j].conj().T
    starts = CARDINAL if pulse.width == 1 else np.kron(CARDINAL, CARDINAL)
    ends = starts @ reference.ideal(pulse.gate, pulse.angle).T
    total = np.einsum("si,sj,ijkl,sk,sl->", starts, starts.conj(), images, ends.conj(), ends)
    return 1 - total.real / len(starts)


@pytest.mark.parametrize(("method", "gate"), [("sta", "rx"), ("assisted", "rz")])
@pytest.mark.parametrize("noise", [NoiseRates(1e-3), NoiseRates(1e-2, 0.1, 1e-3)])
def test_one_oscillator_agrees_with_qutips_master_equation(method, gate, noise):
    pulse = PulseLibrary(method).reference(gate)
    expected = master_equation_infidelity(pulse, [noise], 40)
    assert noisy_infidelity(pulse, noise) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_two_oscillators_with_their_own_noise_agree_with_qutips_master_equation():
    pulse = calibrate("rzz", math.pi / 2, kt=0.6, method="counterdiabatic", mean_photons=(2.0, 1.5))
    noise = [NoiseRates(5e-3, 0.1), NoiseRates(1e-3, 0.0, 1e-3)]
    expected = master_equation_infidelity(pulse, noise, 14)
    assert noisy_infidelity(pulse, noise, average="cardinal") == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("gate", ["rz", "rx", "rzz"])
def test_without_noise_the_average_over_all_states_is_the_gate_fidelity(gate):
    pulse = PulseLibrary().reference(gate)
    assert noisy_infidelity(pulse, 0.0) == pytest.approx(pulse.infidelity, abs=1e-6)


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        (-1e-3, "kappa must be at least 0"),
        (25000, "units of K"),
        (math.nan, "kappa must be.*finite"),
        ("1e-3", "one NoiseRates for each"),
        ([NoiseRates(1e-3)] * 2, "each of 1 oscillator"),
    ],
)
def test_bad_noise_is_refused(noise, cause):
    with pytest.raises(KPOError, match=cause):
        noisy_infidelity(PulseLibrary().reference("rz"), noise)
