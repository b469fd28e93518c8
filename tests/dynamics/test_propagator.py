import math

import numpy as np
import pytest
import qiskit
import qutip

from kpo_backend import KPOError, Pulse, PulseLibrary, ResourceError, noisy_infidelity, score
from kpo_backend.dynamics.propagator import Numerics, propagator
from kpo_backend.model.deviation import Deviation
from kpo_backend.model.mode import well_transform
from kpo_backend.model.system import System
from tests import reference
from tests.dynamics.random_pulses import random_pulse

HAS_DYNAMICS = qiskit.__version__.startswith("1.")
ONE, EQUAL, UNEQUAL = System((4.0,)), System((2.0, 2.0)), System((2.0, 2.5), kerr_ratio=0.8)
SOLVERS = [
    "native",
    pytest.param("qiskit-dynamics", marks=pytest.mark.skipif(not HAS_DYNAMICS, reason="needs Qiskit 1.3")),
]
CASES = {
    "every channel": random_pulse(0, ONE, ["drive[0]", "detuning[0]", "pump[0]"]),
    "by halves": random_pulse(1, ONE, ["drive[0]", "detuning[0]", "pump[0]"], symmetric=True),
    "by parity": random_pulse(2, ONE, ["detuning[0]", "pump[0]"]),
    "by exchange": random_pulse(3, EQUAL, ["squeeze[0,1]"], symmetric=True, size=0.5),
    "antisymmetric exchange": random_pulse(4, EQUAL, ["exchange[0,1]"], symmetric=True, size=0.5),
    "unequal": random_pulse(5, UNEQUAL, ["squeeze[0,1]", "exchange[0,1]", "drive[1]"], size=0.5),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", CASES)
def test_every_shortcut_gives_qutips_block(name, solver):
    pulse = CASES[name]
    block = score(pulse, "rz" if pulse.width == 1 else "rzz", 0.0, solver=solver).block
    np.testing.assert_allclose(block, reference.qubit_block(pulse, 64 // pulse.width**2 + 8), atol=2e-7)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_pump_off_kerr_gate_is_exact(sign, solver):
    pulse = Pulse.from_samples({"pump[0]": [-2.0], "detuning[0]": [-sign / 2]}, math.pi)
    assert score(pulse, "rx", sign * math.pi / 2, solver=solver).infidelity < 1e-7


@pytest.mark.skipif(not HAS_DYNAMICS, reason="needs Qiskit 1.3")
def test_both_solvers_agree_under_loss():
    pulse = PulseLibrary().reference("rz")
    found = noisy_infidelity(pulse, 1e-3, solver="qiskit-dynamics")
    assert found == pytest.approx(noisy_infidelity(pulse, 1e-3), abs=1e-7)


@pytest.mark.skipif(HAS_DYNAMICS, reason="the extra can be installed here")
def test_without_the_extra_the_solver_says_how_to_install_it():
    with pytest.raises(KPOError, match=r"\[dynamics\].*Qiskit 1\.3"):
        score(PulseLibrary().reference("rz"), solver="qiskit-dynamics")


def test_static_errors_change_the_hamiltonian_as_documented():
    pulse, a = PulseLibrary().reference("rx"), qutip.destroy(64)
    extra = 0.05 * a.dag() * a - 0.02 * a.dag() ** 2 * a**2 / 2 - 0.03 * 2 * (a**2 + a.dag() ** 2)
    deviation = Deviation(detuning=0.05, kerr=0.02, pump=-0.03, real_gain=0.01, imag_gain=0.01)
    expected = reference.qubit_block(pulse.scaled(1.01), extra=extra)
    np.testing.assert_allclose(score(pulse, deviation=deviation).block, expected, atol=2e-7)


@pytest.mark.parametrize("gate", ["rz", "rx"])
def test_a_familys_fit_takes_over_and_equals_a_solve_at_every_angle(gate, monkeypatch):
    # No other test has this accuracy, so none has left a fit behind.
    library, numerics = PulseLibrary(), Numerics(6, 0.99e-6)
    angles = np.random.default_rng(0).uniform(0.03, 3.1, 60)
    for angle in angles[:52]:
        propagator(library.pulse(gate, angle), numerics)
    pulses = [library.pulse(gate, angle) for angle in (0.03, *angles[52:], 3.1)]
    with monkeypatch.context() as patch:
        patch.setattr("kpo_backend.dynamics.propagator._solve", lambda *_: pytest.fail("it was not fitted"))
        fitted = np.array([propagator(pulse, numerics) for pulse in pulses])
    solved = np.array([propagator(pulse, Numerics(6, 1e-9, fitted=False)) for pulse in pulses])
    np.testing.assert_allclose(fitted[..., :2], solved[..., :2], atol=5e-6, rtol=0)
    # A leaked level holds little, so its column may be less exact.
    np.testing.assert_allclose(fitted, solved, atol=1e-4, rtol=0)
    wells = well_transform(2)
    expected = reference.qubit_block(pulses[1])
    np.testing.assert_allclose(wells @ fitted[1, :2, :2] @ wells, expected, atol=5e-6, rtol=0)


def test_amplitudes_in_hertz_are_refused_at_once():
    with pytest.raises(ResourceError, match="units of K, not Hz"):
        score(Pulse.from_samples({"drive[0]": [5e6, 5e6]}, 1.0), "rz", math.pi)
