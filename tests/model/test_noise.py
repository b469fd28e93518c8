import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kpo_backend import KPOError, NoiseRates, Oscillator
from kpo_backend.model.mode import Mode
from kpo_backend.model.noise import flip_rates, idle_generator
from tests.model.exact_decay import bit_flip_rate


@pytest.mark.parametrize("mean_photons", [1.5, 4.0, 8.0])
def test_loss_flips_the_phase_at_the_closed_form_rate(mean_photons):
    expected = 2e-3 * mean_photons / math.tanh(2 * mean_photons)
    assert flip_rates(Mode(mean_photons), NoiseRates(1e-3))[1] == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(("thermal_population", "lifetime"), [(0, 1.11e6), (0.01, 100), (0.05, 20)])
def test_heating_sets_the_bit_flip_time(thermal_population, lifetime):
    rate = flip_rates(Mode(4.0), NoiseRates(1e-3, thermal_population))[0]
    assert 1e-3 / rate == pytest.approx(lifetime, rel=0.01)


@pytest.mark.parametrize(("dephasing_hz", "microseconds"), [(0, 193), (230, 112)])
def test_the_bit_flip_time_of_a_lab_device(dephasing_hz, microseconds):
    oscillator = Oscillator(
        kerr_hz=13.4e6, mean_photons=2.6, t1=15.5e-6, thermal_population=0.08, white_dephasing_hz=dephasing_hz
    )
    lifetime = oscillator.seconds(1 / flip_rates(Mode(2.6), oscillator.noise())[0])
    assert lifetime * 1e6 == pytest.approx(microseconds, abs=0.5)


@pytest.mark.parametrize(
    ("pump", "detuning", "cooling", "lifetime"),
    [
        (4, 0, 0, 20.0),
        (4, 0.5, 0, 14.66),
        (4, 1, 0, 94.42),
        (4, 2, 0, 332.4),
        (4, 3, 0, 919.1),
        (4, 0, 0.05, 30.88),
        (8, 0, 0, 48.99),
        (8, 0, 0.05, 1250),
    ],
)
def test_detuning_and_cooling_set_the_bit_flip_time(pump, detuning, cooling, lifetime):
    rate = flip_rates(Mode(pump, detuning), NoiseRates(1e-3, 0.05, cooling=cooling))[0]
    assert 1e-3 / rate == pytest.approx(lifetime, rel=4e-4)


@pytest.mark.parametrize(
    ("detuning", "splitting", "gap", "photons"),
    [
        (0, 0, 6.5454, 4),
        (0.5, 4.09e-4, 7.4084, 4.5321),
        (1, 0, 8.0623, 5.0582),
        (2, 0, 9.0798, 6.0985),
        (3, 0, 9.9624, 7.129),
    ],
)
def test_the_levels_of_a_detuned_cat(detuning, splitting, gap, photons):
    mode = Mode(4.0, detuning)
    assert abs(mode.splitting) == pytest.approx(splitting, rel=1e-3, abs=0)
    assert (mode.gap, mode.photons) == pytest.approx((gap, photons), rel=5e-5)


@pytest.mark.parametrize("mean_photons", [2.0, 4.0, 6.0, 6.1, 8.0])
def test_faint_loss_flips_the_bit_at_the_first_order_rate(mean_photons):
    expected = 1e-8 * mean_photons / math.sinh(4 * mean_photons)
    assert flip_rates(Mode(mean_photons), NoiseRates(1e-8))[0] == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("pump", "kappa", "thermal", "cooling", "detuning"),
    [
        (6, 1e-3, 0, 0, 0),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (12, 1e-7, 0, 0, 0),
                (16, 1e-3, 0, 0, 0),
                (16, 1e-3, 0.05, 1, 0),
                (16, 1e-4, 0, 0, 0.5),
            ]
        ),
    ],
)
def test_tiny_rates_agree_with_sixty_digits(pump, kappa, thermal, cooling, detuning):
    exact = bit_flip_rate(pump, kappa, thermal, cooling, detuning, cutoff=2 * (14 + 2 * pump))
    rate = flip_rates(Mode(pump, detuning), NoiseRates(kappa, thermal, cooling=cooling))[0]
    assert exact < 2e-12 and rate == pytest.approx(exact, rel=1e-4, abs=0)


def test_a_rate_that_rounding_could_give_is_zero():
    # At this detuning the cats' splitting is below the rounding of their energies.
    assert flip_rates(Mode(16.0, 4.5), NoiseRates(1e-7))[0] == 0


@settings(max_examples=6, derandomize=True, deadline=None)
@given(
    pump=st.floats(0.5, 2.5),
    detuning=st.sampled_from([0.0, 0.3, 1.0]),
    kappa=st.floats(1e-4, 0.1),
    thermal=st.sampled_from([0.0, 0.05]),
    dephasing=st.sampled_from([0.0, 1e-4]),
    parity=st.sampled_from([0.0, 1e-3]),
)
def test_the_rates_are_eigenvalues_of_the_waiting_lindbladian(
    pump, detuning, kappa, thermal, dephasing, parity
):
    mode, noise = (
        Mode(pump, detuning),
        NoiseRates(kappa, thermal, dephasing, parity, 0.0 if detuning else 0.1),
    )
    generator = idle_generator(mode.eigenbasis(20), noise, *np.ogrid[:400, :400], closed=True)
    row, column = np.divmod(np.arange(400), 20)
    for rate, coherence in zip(flip_rates(mode, noise), (1, 0), strict=True):
        sector = np.flatnonzero((row + column) % 2 == coherence)
        decays = -np.linalg.eigvals(generator[np.ix_(sector, sector)]).real
        assert rate > 0 and np.abs(decays / rate - 1).min() < 1e-4


def test_rates_that_cannot_be_served_are_refused():
    with pytest.raises(KPOError, match="cooling cannot be combined with a detuning"):
        flip_rates(Mode(4.0, 1.0), NoiseRates(1e-3, cooling=0.1))
    with pytest.raises(KPOError, match="photon parity"):
        NoiseRates(parity_jumps=1e-3).jump_operators(np.eye(2), np.eye(2))
