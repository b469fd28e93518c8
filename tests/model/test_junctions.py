"""The fit of a circuit, the tuning of its pump, and junctions in a device and its file."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kpo_backend import Device, KPOError, Oscillator, Snail, Squid, scan_lifetimes, summarize_device
from tests import circuit_reference
from tests.junction_devices import SNAIL, SNAILS, SQUID, SQUIDS, changed, snail, squid

FILE = 'kerr_convention = "K/2"\n[[oscillator]]\nkerr = "10 MHz"\nmean_photons = 4\nfrequency = "6 GHz"\n'


@pytest.mark.parametrize(
    ("oscillator", "charging", "shift", "gain"),
    [
        (squid(600), 0.99626, -0.07974, 0.99781),
        (squid(2400), 0.99906, -0.01998, 0.99946),
        (snail(2400), 5.5466, -0.05352, 1.00386),
        (snail(6000), 5.5116, -0.02124, 1.00153),
    ],
)
def test_the_fit_and_the_tuning_are_those_of_the_floquet_states(oscillator, charging, shift, gain):
    (summary,) = summarize_device(Device([oscillator])).oscillators
    assert summary.circuit.charging_energy_hz / oscillator.kerr_hz == pytest.approx(charging, rel=1e-5)
    assert summary.circuit.pump_shift_hz / oscillator.kerr_hz == pytest.approx(shift, abs=2e-5)
    assert summary.pump_hz / oscillator.kerr_hz / 4 == pytest.approx(gain, abs=5e-5)


@settings(max_examples=4)
@given(st.floats(300, 2000), st.floats(0.2, 0.33), st.sampled_from([None, 0.08, 0.12]))
def test_the_spectrum_is_that_of_the_charge_basis(frequency, flux, ratio):
    junctions = Squid(flux=flux) if ratio is None else Snail(flux=flux, ratio=ratio)
    circuit = Oscillator(frequency_hz=frequency * 1e7, mean_photons=2, junctions=junctions).mode.circuit
    energies, phase, potential = circuit_reference.spectrum(
        circuit.charging_energy, circuit.josephson_energy, flux, ratio
    )
    assert (energies[1], 2 * energies[1] - energies[2]) == pytest.approx((frequency, 1), abs=1e-6)
    assert circuit.energies[:30] == pytest.approx(energies[:30], abs=1e-5)
    assert circuit.phase[:30, :30] == pytest.approx(phase[:30, :30], abs=1e-6)
    assert circuit.potential[:30, :30] == pytest.approx(
        (potential - potential[0, 0] * np.eye(70))[:30, :30], abs=1e-3
    )


def test_the_nonlinearities_give_the_kerr_term_and_the_flux_gives_the_pump():
    for device in (SQUIDS, SNAILS):
        circuit = summarize_device(device).oscillators[0].circuit
        kerr = 60 * circuit.g3_hz**2 / 6e9 - 12 * circuit.g4_hz
        assert kerr == pytest.approx(device.oscillators[0].kerr_hz, rel=0.01)
        assert circuit.pump_flux == (pytest.approx(0.0085, abs=5e-5) if device is SQUIDS else None)


@pytest.mark.parametrize("size", [0.5, 7.9, 8.1, 16])
def test_the_shift_of_a_cat_of_any_size_is_the_pumps_stark_shift(size):
    assert squid(mean_photons=size).mode.tuning.shift == pytest.approx(-3 * size**2 / 600, rel=0.025)


def test_a_circuit_of_a_high_frequency_lives_as_a_kerr_oscillator_does():
    noise = {"t1": 20e-6, "thermal_population": 0.02}
    ideal, near, far = (
        scan_lifetimes(Device([each]), mean_photons=[3, 6])
        for each in (Oscillator(**noise), squid(20000, **noise), squid(**noise))
    )
    assert near.bit_flip_times == pytest.approx(ideal.bit_flip_times, rel=5e-3)
    assert far.phase_flip_times == pytest.approx(ideal.phase_flip_times, rel=0.03)
    assert far.bit_flip_times != pytest.approx(ideal.bit_flip_times, rel=5e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Oscillator(junctions=SQUID), "need a frequency"),
        (lambda: Oscillator(frequency_hz=6e9, junctions="squid"), r"like Squid\(flux=0.25\)"),
        (lambda: Oscillator(frequency_hz=6, junctions=SQUID), "check the units"),
        (lambda: Squid(flux=math.pi / 4), "between 0 and 0.5 flux quanta"),
        (lambda: Snail(flux=0.3, ratio=10), "below 1/3"),
        (lambda: replace(snail(), junctions=Snail(flux=0.45, ratio=0.1)), "past its Kerr-free flux"),
        (lambda: replace(snail(), junctions=Snail(flux=0.404, ratio=0.1)), "Kerr-free flux|cannot hold"),
        (lambda: squid(60), "cannot hold a cat of α² = 4: that needs"),
        (lambda: replace(squid(), junctions=Squid(flux=0.01)), "would swing the flux"),
        (lambda: squid(detuning_hz=20e6), "a detuning cannot be combined with junctions"),
        (lambda: squid(cooling_hz=1e6), "cooling is modelled only on an ideal Kerr oscillator"),
        (lambda: Device([squid(), Oscillator()], [(0, 1)]), "pair 0–1: .* give both their junctions"),
    ],
)
def test_what_cannot_be_modelled_is_refused_with_the_cause(make, cause):
    with pytest.raises(KPOError, match=cause):
        make()


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_junctions_outlive_a_device_file(tmp_path, suffix):
    device = Device([squid(), snail(), Oscillator()], [(0, 1)])
    device.save(tmp_path / f"device.{suffix}")
    assert Device.load(tmp_path / f"device.{suffix}") == device


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[oscillator.squid]\nflux = 0.25", SQUID),
        ('[oscillator.SQUID]\nFlux = " 0.25 Φ₀"', SQUID),
        ('squid = {flux = "0.25 Phi_0"}', SQUID),
        ('[oscillator.snail]\nflux = "0.33 flux quanta"\nratio = "10 %"', SNAIL),
        ("[oscillator.snail]\nflux = 0.33", "snail: ratio is missing"),
        ("[oscillator.squid]\nflux = 0.25\nratio = 0.1", r"belongs under \[oscillator.snail\]"),
        ('[oscillator.squid]\nflux = 0.25\nt1 = "20 us"', r"belongs under \[\[oscillator\]\]"),
        ("flux = 0.25", r"belongs under \[oscillator.squid\]"),
        ("[squid]\nflux = 0.25", r"as in \[oscillator.squid\]"),
        ("squid.flux = 0.25\nsnail = {flux = 0.33, ratio = 0.1}", "squid and snail both give its junctions"),
    ],
)
def test_junctions_are_read_as_people_type_them(tmp_path, text, expected):
    (tmp_path / "device.toml").write_text(FILE + text, encoding="utf-8")
    if isinstance(expected, str):
        with pytest.raises(KPOError, match=expected):
            Device.load(tmp_path / "device.toml")
    else:
        assert Device.load(tmp_path / "device.toml").oscillators[0].junctions == expected


def test_only_the_same_circuit_matches():
    system = SQUIDS.system([0])
    assert system.matches(changed(SQUIDS, kerr_hz=10e6 / 3, frequency_hz=2e9).system([0]))
    others = (
        SQUIDS.system([1]),
        changed(SQUIDS, junctions=Squid(flux=0.3)).system([0]),
        system.without_junctions,
    )
    assert not any(system.matches(each) or each.matches(system) for each in others)
