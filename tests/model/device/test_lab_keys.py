"""The keys and keywords of a detuned, cooled or measured cat."""

import math

import pytest

from kpo_backend import Device, KPOError, Oscillator, summarize_device
from kpo_backend.model.noise import flip_rates
from kpo_backend.model.system import System

WARM = {"t1": 20e-6, "thermal_population": 0.05}


def loaded(folder, *lines):
    path = folder / "cat.toml"
    own = ['kerr = "1.2 MHz"', "mean_photons = 4", 't1 = "38.5 us"', "thermal_population = 0.05"]
    path.write_text("\n".join(['kerr_convention = "K"', "[[oscillator]]", *own, *lines]), encoding="utf-8")
    return Device.load(path)


@pytest.mark.parametrize(
    ("line", "field", "value"),
    [
        ('detuning = "4.8 MHz"', "detuning_hz", 4.8e6),
        ('Detuning = "−1,2 MHz"', "detuning_hz", -1.2e6),
        ('detuning = "+2400kHz"', "detuning_hz", 2.4e6),
        ("detuning = 0", "detuning_hz", 0),
        ('cooling = "120 kHz"', "cooling_hz", 120e3),
        ('bit-flip-time = "150 µs"', "bit_flip_time", 150e-6),
    ],
)
def test_a_key_takes_units_and_is_saved_again(tmp_path, line, field, value):
    device = loaded(tmp_path, line)
    assert getattr(device.oscillators[0], field) == value
    for name in ("saved.toml", "saved.json"):
        device.save(tmp_path / name)
        assert Device.load(tmp_path / name) == device


def test_the_kerr_convention_leaves_a_detuning_as_it_is(tmp_path):
    assert loaded(tmp_path, 'detuning = "7.2 MHz"').system([0]).modes[0].is_degenerate
    assert not loaded(tmp_path, 'detuning = "3.6 MHz"').system([0]).modes[0].is_degenerate


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["detuning = 4.8"], "has no unit"),
        (['detuning = "2 K"'], "two conventions"),
        (['detuning = "4.8 GHz"'], "2000 K.*check its sign and its unit"),
        (['detuning = "-12 MHz"'], "where the wells merge"),
        (['delta = "4.8 MHz"'], "did you mean 'detuning'"),
        (['cooling = "120 MHz"'], "cooling is faster than 10 K"),
        (['cooling = "-120 kHz"'], "negative"),
        (['cooling = "120 kHz"', 'detuning = "4.8 MHz"'], "cooling cannot be combined with a detuning"),
        (['bit_flip_time = "150 ms"'], "150 ms is longer than the 770 µs that the model allows"),
        (['bit_flip_time = "15 ns"'], "bit_flip_time is shorter than 1/K"),
        (['bit_flip_time = "inf"'], "finite"),
        (["[electronics]", 'cooling = "120 kHz"'], r"belongs under \[\[oscillator"),
    ],
)
def test_a_slip_is_refused_with_its_cause(tmp_path, lines, cause):
    with pytest.raises(KPOError, match=cause):
        loaded(tmp_path, *lines)


def test_keywords_get_hints():
    with pytest.raises(KPOError, match="did you mean 'detuning_hz'"):
        Device.uniform(1, detuning=1e7)
    with pytest.raises(KPOError, match="cooling_hz must be a number of Hz"):
        Device.uniform(1, cooling_hz="1 MHz")
    with pytest.warns(UserWarning, match="write 150e-6 for 150 µs"):
        Device.uniform(1, bit_flip_time=150)


@pytest.mark.parametrize("others", [{}, WARM, WARM | {"cooling_hz": 5e5}, WARM | {"detuning_hz": 5e6}])
def test_the_total_bit_flip_time_is_the_measured_one(others):
    measured, modelled = Oscillator(bit_flip_time=150e-6, **others), Oscillator(**others)
    bit, phase = flip_rates(measured.mode, measured.noise())
    assert measured.seconds(1 / bit) == pytest.approx(150e-6, rel=1e-9)
    assert phase == flip_rates(modelled.mode, modelled.noise())[1]


def test_the_time_that_a_refusal_gives_is_accepted():
    assert Oscillator(bit_flip_time=400.1e-6, **WARM).noise().parity_jumps == 0


def test_a_pair_has_its_rates_in_the_first_kerr_and_its_detunings_in_their_own():
    second = Oscillator(kerr_hz=20e6, detuning_hz=40e6, bit_flip_time=1e-4)
    device = Device((Oscillator(cooling_hz=1e6), second), ((0, 1),))
    assert device.system((0, 1)).detunings == (0, 2)
    assert device.system((1, 0)).detunings == (2, 0)
    assert device.noise((0, 1))[1].parity_jumps == pytest.approx(1 / (2e-4 * math.tau * 10e6))
    assert device.noise((1, 0))[1].cooling == 0.05


def test_systems_differ_by_their_detuning():
    assert System(detunings=(0.0,)) == System()
    assert not System(detunings=(1.0,)).matches(System())
    assert not System((4.0, 4.0), detunings=(1.0, 2.0)).is_exchange_symmetric


def test_the_summary_shows_the_splitting_and_the_model_alone():
    summary = summarize_device(Device.uniform(1, detuning_hz=5e6, bit_flip_time=1e-4, **WARM))
    (cat,) = summary.oscillators
    assert cat.splitting_hz == pytest.approx(4090, rel=1e-3)
    assert cat.bit_flip_time == pytest.approx(1e-4) and cat.modelled_bit_flip_time > 2e-4
    assert "4.09 kHz" in str(summary) and "turns once about X in 245 µs" in summary.warnings[0]
    assert "splitting" not in str(summarize_device(Device.uniform(1)))
