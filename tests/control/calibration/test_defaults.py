"""What `calibrate` takes from a start or a device when the call leaves it out."""

import math
from dataclasses import replace

import pytest

from kpo_backend import Device, Electronics, Oscillator, Tolerances, calibrate
from tests import reference


@pytest.mark.slow
def test_a_start_brings_its_cat_size():
    start = calibrate("rz", math.pi, kt=1.5, method="adiabatic", mean_photons=3)
    pulse = calibrate("rz", math.pi, kt=0.7, start=start, harmonics=3, effort=0)
    assert pulse.system.mean_photons == (3,)
    assert pulse.infidelity == pytest.approx(reference.infidelity(pulse, cutoff=32), rel=1e-2)


def test_a_start_brings_all_that_the_call_does_not_name():
    oscillators = Oscillator(mean_photons=2, detuning_hz=10e6), Oscillator(kerr_hz=12e6, mean_photons=2.5)
    electronics = Electronics(sample_rate_hz=5e8, bandwidth_hz=2e8, max_amplitude_hz=5e7)
    device, options = (
        Device(oscillators, ((0, 1),), electronics=electronics),
        {"kt": 2, "method": "adiabatic"},
    )
    start = calibrate("rzz", 1.0, device=device, **options)
    assert calibrate("rzz", 1.0, start=start, **options) == start
    larger = calibrate("rzz", 1.0, start=start, mean_photons=3, **options)
    assert larger.system == replace(start.system, mean_photons=(3, 3))


def test_a_device_brings_its_tolerances():
    options = {"kt": 3, "method": "adiabatic", "device": Device.uniform(1, tolerances=Tolerances(gain=0.05))}
    wrong_angle = 2 / 3 * math.sin(0.05 * math.pi / 2) ** 2
    assert calibrate("rz", math.pi, **options).worst_infidelity == pytest.approx(wrong_angle, rel=0.05)
    assert calibrate("rz", math.pi, tolerances={}, **options).worst_infidelity is None
