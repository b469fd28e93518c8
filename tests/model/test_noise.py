import math

import pytest

from kpo_backend import NoiseRates, Oscillator
from kpo_backend.model.mode import Mode
from kpo_backend.model.noise import flip_rates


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
