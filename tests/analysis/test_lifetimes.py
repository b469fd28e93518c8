import json
import math

import numpy as np
import pytest

from kpo_backend import Device, KPOError, Oscillator, scan_lifetimes, summarize_device
from tests import detuned_reference

# κ/K = 1e-3 at K/2π = 10 MHz.
T1 = 1e3 / (math.tau * 10e6)
WARM = {"t1": T1, "thermal_population": 0.05}


def assert_agrees_with_qutip(scan, cooling=0.0):
    points = zip(scan.mean_photons, scan.detuning_hz, scan.bit_flip_times, scan.phase_flip_times, strict=True)
    for pump, detuning_hz, *times in points:
        cutoff = 2 * round(12 + 1.5 * (pump + detuning_hz / 10e6))
        rates = detuned_reference.flip_rates(
            cutoff, pump, detuning_hz / 10e6, kappa=1e-3, thermal=0.05, cooling=cooling
        )
        assert times == pytest.approx([1e-3 * T1 / rate for rate in rates], rel=1e-3, abs=0)


def test_a_scan_over_the_detuning_agrees_with_qutip():
    assert_agrees_with_qutip(scan_lifetimes(Device.uniform(1, **WARM), detuning_hz=[-5e6, 13e6, 20e6]))


@pytest.mark.slow
@pytest.mark.parametrize("cooling", [0.0, 0.05])
def test_a_scan_over_the_cat_size_agrees_with_qutip(cooling):
    device = Device.uniform(1, cooling_hz=cooling * 10e6, **WARM)
    assert_agrees_with_qutip(scan_lifetimes(device, mean_photons=np.linspace(1, 16, 11)), cooling)


def test_a_measured_time_is_met_and_caps_the_curve():
    device = Device((Oscillator(), Oscillator(bit_flip_time=100e-6, **WARM)))
    scan = scan_lifetimes(device, mean_photons=[1, 4, 8], qubit=1)
    assert scan.bit_flip_times[1] == pytest.approx(100e-6)
    assert scan.modelled_bit_flip_times[1:] == pytest.approx([20 * T1, 48.99 * T1], rel=1e-3)
    assert 1 / scan.bit_flip_times[2] == pytest.approx(
        1 / 100e-6 - 1 / (20 * T1) + 1 / (48.99 * T1), rel=1e-3
    )
    assert "model alone" in str(scan)
    curves = {line.get_label(): line.get_ydata() for line in scan.draw().axes[0].lines}
    assert curves["bit flip"][1] == pytest.approx(100) and "measured" in curves


def test_an_infinite_time_is_null_and_is_not_drawn():
    scan = scan_lifetimes(Device.uniform(1, white_dephasing_hz=100), mean_photons=[2, 1])
    assert json.loads(json.dumps(scan.to_dict(), allow_nan=False))["phase_flip_times"] == [None, None]
    bit, phase = scan.draw().axes[0].lines
    assert list(bit.get_xdata()) == [1, 2] and np.isnan(phase.get_ydata()).all()


def test_detunings_in_megahertz_get_a_warning():
    assert "they are in Hz" in scan_lifetimes(Device.uniform(1, **WARM), detuning_hz=[0, 10]).warnings[0]


@pytest.mark.parametrize(
    ("device", "options", "cause"),
    [
        (WARM, {"mean_photons": [4], "detuning_hz": [0]}, "give only one"),
        (WARM, {"mean_photons": 4}, "a list of numbers"),
        (WARM, {"mean_photons": [4, 17]}, "at most 16"),
        (WARM, {"mean_photons": range(10**9)}, "1 to 2000"),
        (WARM, {"detuning_hz": [0, 1e9]}, "detuning_hz = 1e.09: the detuning is 100 K"),
        (WARM, {"qubit": 1}, "qubit must be at most 0"),
        (WARM | {"cooling_hz": 1e5}, {"detuning_hz": [1e7]}, "cooling cannot be combined"),
        ({}, {}, "does not decay"),
    ],
)
def test_a_bad_scan_is_refused(device, options, cause):
    with pytest.raises(KPOError, match=cause):
        scan_lifetimes(Device.uniform(1, **device), **options)


@pytest.mark.slow
def test_a_flip_time_beyond_rounding_is_not_called_infinite():
    device = Device.uniform(1, mean_photons=16, detuning_hz=45e6, t1=0.1)
    scan, summary = scan_lifetimes(device, mean_photons=[16]), summarize_device(device)
    assert math.isnan(scan.bit_flip_times[0]) and math.isnan(summary.oscillators[0].bit_flip_time)
    measured = Device.uniform(1, mean_photons=16, detuning_hz=45e6, t1=0.1, bit_flip_time=0.05).oscillators[0]
    assert math.isnan(measured.modelled_bit_flip_time)
    assert measured.noise().parity_jumps == pytest.approx(0.5 / measured.kt(0.05), abs=0)
    assert scan.biases == (None,) and summary.oscillators[0].bias is None
    assert "too long to resolve" in str(scan) and "too long to resolve" in str(summary)
