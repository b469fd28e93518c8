"""A `tolerance` is a promise, and a looser one does less work."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kpo_backend import (
    KPOError,
    NoiseRates,
    PulseLibrary,
    calibrate,
    infidelity_gradient,
    noisy_infidelity,
    scan_errors,
    score,
)
from kpo_backend.model.deviation import Deviation, deviations_of
from kpo_backend.model.system import System
from tests.control.test_noisy_fidelity import master_equation_infidelity
from tests.dynamics.random_pulses import random_pulse

SINGLE = ["drive[0]", "detuning[0]", "pump[0]"]
PAIR = ["drive[1]", "pump[0]", "squeeze[0,1]", "exchange[0,1]", "conditional_pump[1,0]"]
TOLERANCES = (1e-2, 1e-4, 1e-6, 1e-8)


def assert_kept(pulse, *gate, **options):
    scores = [score(pulse, *gate, tolerance=each, **options) for each in TOLERANCES]
    exact = score(pulse, *gate, fock_cutoff=scores[-1].fock_cutoff + 10, **options).block
    for tolerance, found in zip(TOLERANCES, scores, strict=True):
        assert np.abs(found.block - exact).max() <= tolerance
    assert scores[0].fock_cutoff < scores[-1].fock_cutoff


@settings(max_examples=12)
@given(st.data(), st.booleans(), st.booleans(), st.integers(0, 99))
def test_random_pulses_keep_it(data, is_pair, symmetric, seed):
    channels = data.draw(
        st.lists(st.sampled_from(PAIR if is_pair else SINGLE), min_size=1, max_size=3, unique=True)
    )
    system = System((1.0, 2.0), kerr_ratio=1.2) if is_pair else System((3.0,))
    pulse = random_pulse(seed, system, channels, symmetric=symmetric, size=0.4 if is_pair else 3)
    assert_kept(pulse, "rzz" if is_pair else "rz", 1.0)


def test_it_holds_where_the_edge_is_hardly_reached_but_matters():
    """A long wait adds up the cutoff's shift of the energies, and a strong pump reaches across the edge."""
    assert_kept(calibrate("rz", 3.0, kt=10, method="adiabatic", mean_photons=9))
    assert_kept(PulseLibrary("assisted").reference("rz"))
    assert_kept(PulseLibrary("shaped").reference("rz"))
    assert_kept(PulseLibrary().reference("rx"), deviation=Deviation(pump=0.5, kerr=-0.3))


def test_a_scan_keeps_its_digits_under_errors_that_throw_the_state_far_up():
    pulse, sizes = PulseLibrary().reference("rx"), {"phase": 0.3, "skew": 0.075, "pump": -0.3, "kerr": -0.3}
    found = scan_errors(pulse, {kind: [size] for kind, size in sizes.items()}).infidelities
    for kind, size in sizes.items():
        solved = [
            score(pulse, deviation=each, fock_cutoff=90) for each in deviations_of(kind, size, pulse.lines)
        ]
        assert found[kind][0] == pytest.approx(max(each.infidelity for each in solved), abs=1e-7)


def test_the_gradient_keeps_it():
    pulse = PulseLibrary().reference("rx").scaled(1.05)
    exact, loose = (
        np.hstack([value, *slopes])
        for value, slopes in (
            infidelity_gradient(pulse, "rx", 1.5, fock_cutoff=56, accuracy=1e-10),
            infidelity_gradient(pulse, "rx", 1.5, tolerance=1e-5),
        )
    )
    assert 1e-10 < np.abs(loose - exact).max() < 1e-5


@pytest.mark.parametrize("tolerance", [1e-3, pytest.param(1e-7, marks=pytest.mark.slow)])
def test_the_noisy_infidelity_keeps_it(tolerance):
    pulse, rates = calibrate("rx", 1.5, kt=2, method="adiabatic", mean_photons=2), (3e-3, 0.1, 2e-4)
    found = noisy_infidelity(pulse, NoiseRates(*rates), tolerance=tolerance)
    assert found == pytest.approx(master_equation_infidelity(pulse, [NoiseRates(*rates)], 22), abs=tolerance)


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"tolerance": 1e-6, "fock_cutoff": 30}])
def test_a_tolerance_that_cannot_be_kept_is_refused(options):
    with pytest.raises(KPOError, match="tolerance"):
        score(PulseLibrary().reference("rz"), **options)
