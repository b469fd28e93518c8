import math

import pytest
import qutip

from kpo_backend import Device, Electronics, KPOError, PulseLibrary, calibrate, score
from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.objective import Objective, jump_leakage
from kpo_backend.control.problem import Case, Problem
from tests import reference

KAPPA, CUTOFF = 1e-3, 40


def leakage_by_qutip(pulse, kappa):
    inside = sum(state.proj() for state in reference.qubit_states(CUTOFF, 4.0))
    jumps = reference.collapse_operators(qutip.destroy(CUTOFF), kappa)
    hamiltonian = reference.pulse_hamiltonian(pulse, CUTOFF)
    options = reference.OPTIONS | {"atol": 1e-10, "rtol": 1e-8}
    final = qutip.mesolve(hamiltonian, inside / 2, [0, pulse.kt], jumps, options=options).final_state
    return 1 - qutip.expect(inside, final)


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["rx", "rz"])
def test_it_is_what_loss_adds_to_the_leakage_in_the_master_equation(gate):
    pulse = PulseLibrary("assisted").reference(gate)
    added = leakage_by_qutip(pulse, KAPPA) - leakage_by_qutip(pulse, 0)
    assert jump_leakage(pulse, KAPPA, CUTOFF) == pytest.approx(added, rel=0.01)


def test_a_resting_cat_does_not_leak_when_it_loses_a_photon():
    assert jump_leakage(PulseLibrary().reference("rx").scaled(0), KAPPA, CUTOFF) < 1e-15


@pytest.mark.parametrize("is_halved", [True, False])
def test_the_search_sees_the_same_leakage_as_the_recheck(is_halved):
    pulse = PulseLibrary("sta").reference("rx")
    kind = type("Kind", (Problem,), {"is_time_symmetric": is_halved})
    ansatz = Ansatz(kind("rx", "sta", 1.0, pulse.system, (Case(pulse.angle),), 20.0, "detuning", kappa=KAPPA))
    objective = Objective(ansatz, CUTOFF)
    objective.residual(ansatz.fit((pulse,)))
    wanted = pulse.infidelity + jump_leakage(pulse, KAPPA, CUTOFF)
    assert objective.case_errors[0] == pytest.approx(wanted, rel=0.05)


@pytest.mark.slow
def test_an_rx_that_is_made_under_loss_leaks_less_in_the_master_equation():
    options = {"kt": 0.8, "method": "assisted", "harmonics": 4, "effort": 0}
    plain, aware = (calibrate("rx", math.pi / 2, **options, kappa=each) for each in (None, KAPPA))
    assert leakage_by_qutip(aware, KAPPA) < 0.9 * leakage_by_qutip(plain, KAPPA)
    assert aware.infidelity == pytest.approx(reference.infidelity(aware), rel=0.01, abs=1e-8)


def test_with_electronics_and_tolerances_both_infidelities_stay_noiseless():
    device = Device.uniform(1, electronics=Electronics(sample_rate_hz=1e9, bandwidth_hz=350e6))
    options = {"device": device, "harmonics": 2, "effort": 0, "tolerances": {"gain": 1e-6}}
    pulse = calibrate("rz", math.pi, kt=1.2, kappa=0.05, **options)
    assert jump_leakage(pulse, 0.05, CUTOFF) > 0.1 * pulse.infidelity
    assert pulse.infidelity == pytest.approx(score(pulse).infidelity, rel=1e-3)
    assert pulse.worst_infidelity == pytest.approx(pulse.infidelity, rel=0.01)


@pytest.mark.parametrize(
    ("gate", "options", "message"),
    [
        (("cx",), {}, "not for cx"),
        (("prepare",), {}, "not for prepare"),
        (("rx", 1.0), {"method": "adiabatic"}, "'adiabatic' method"),
        (("rx", 1.0), {"kt": None}, "give kt"),
        (("rx", 1.0), {"target_infidelity": 1e-3}, "no target_infidelity"),
        (("rx", 1.0), {"kappa": 2e4}, "in K.* at most 0.05"),
        (("rx", 1.0), {"kappa": -1e-3}, "at least 0"),
    ],
)
def test_what_it_cannot_serve_is_refused(gate, options, message):
    with pytest.raises(KPOError, match=message):
        calibrate(*gate, **{"kt": 1.0, "kappa": KAPPA} | options)
