import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kpo_backend import Device, Electronics, KPOError, Line, Tolerances

FILE = """
kerr_convention = "K"

[[oscillator]]
kerr = "6.7 MHz"
mean_photons = 2.6

[electronics]
sample_rate = "1 GS/s"
bandwidth = "500 MHz"
max_amplitude = "150 MHz"

[electronics.pump]
bandwidth = "250 MHz"
response = [1, 0, "5 %", 0]

[electronics.drive]
max_amplitude = "0.3 GHz"

[tolerances]
skew = "100 ps"
phase = "3°"
gain = "1 %"
detuning = "268 kHz"
"""


def loaded(tmp_path, old="", new=""):
    assert old in FILE
    (path := tmp_path / "device.toml").write_text(FILE.replace(old, new), encoding="utf-8")
    return Device.load(path)


def test_a_line_takes_what_it_leaves_out_from_the_electronics(tmp_path):
    electronics = loaded(tmp_path).electronics
    assert electronics.line("pump") == Line(bandwidth_hz=250e6, max_amplitude_hz=150e6, response=(1, 0, 0.05))
    assert electronics.line("drive") == Line(bandwidth_hz=500e6, max_amplitude_hz=300e6)
    assert electronics.line("squeeze") == Line(bandwidth_hz=500e6, max_amplitude_hz=150e6)


def test_lines_and_tolerances_reach_the_model_in_units_of_k(tmp_path):
    device = loaded(tmp_path)
    system = device.system((0,))
    assert system.line("pump").filter_sigma == pytest.approx(math.sqrt(math.log(2)) * 13.4 / 250)
    assert system.line("drive").max_amplitude == pytest.approx(300 / 13.4)
    expected = {"skew": math.tau * 13.4e6 * 100e-12, "phase": math.pi / 60, "gain": 0.01, "detuning": 0.02}
    assert device.tolerances.in_units_of(13.4e6) == pytest.approx(expected)
    assert "Tolerances: skew 100 ps, phase 3°, gain 1%, detuning 0.268 MHz" in str(device)
    assert "The pump line: bandwidth 250 MHz, a response of 3 tap(s) with gain 1.05" in str(device)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"100 ps"', '"±0,1 ns"'),
        ('"3°"', '"+/- 3 Degrees"'),
        ('"3°"', '"3 º"'),
        ('"1 %"', "0.01"),
        ("[electronics.pump]", "[electronics.PUMP]"),
        ('max_amplitude = "0.3 GHz"', 'Max-Amplitude = "300MHz"'),
    ],
)
def test_other_spellings_mean_the_same(tmp_path, old, new):
    assert loaded(tmp_path, old, new) == loaded(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"100 ps"', "100", 'skew = 100 has no unit; write it like "100 ps"'),
        ('"100 ps"', '"100 ns"', "tolerance on skew .* check its unit"),
        ('"100 ps"', '"-100 ps"', "give its magnitude"),
        ('"3°"', "3", 'no unit; write it like "3 deg"'),
        ('"3°"', '"3 rad"', r"phase \(in radians\) must be at most"),
        ('"1 %"', "1", 'if it is a percentage, write "1 %"'),
        ('"268 kHz"', '"0.02 K"', "two conventions"),
        ('"268 kHz"', '"268 MHz"', "tolerance on detuning .* check its unit"),
        ("skew =", "scew =", "did you mean 'skew'"),
        ("[tolerances]", "", r"belongs under \[tolerances\]"),
        ("[electronics.pump]", "[electronics.pmup]", "did you mean 'pump'"),
        ("[electronics.pump]", "[pump]", r"as in \[electronics.pump\]"),
        ('[electronics.pump]\nbandwidth = "250 MHz"', "", "belongs under a line's own table"),
        ('"250 MHz"', '"250 kHz"', "pump line's bandwidth is below K/20"),
        ('[1, 0, "5 %", 0]', "[100, 0, 5]", "add up to 105"),
        ('[1, 0, "5 %", 0]', "[0, 0, 0.05]", "with the direct path"),
        ('[1, 0, "5 %", 0]', '[1, "0.05+0.01j"]', "complex taps"),
        ('[1, 0, "5 %", 0]', '"taps.csv"', "must be a list of taps"),
        ('[1, 0, "5 %", 0]', str([0.001] * 1001), "the limit is 1000"),
        ('sample_rate = "1 GS/s"', "", "give the sample rate"),
        ('bandwidth = "500 MHz"', 'lines = ["drive"]', "pump line is described but is not among lines"),
    ],
    ids=lambda value: value[:20],
)
def test_a_slip_is_refused_with_its_cause(tmp_path, old, new, cause):
    with pytest.raises(KPOError, match=cause):
        loaded(tmp_path, old, new)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    phase=st.floats(0, 0.5),
    skew=st.floats(0, 1e-9),
    taps=st.lists(st.floats(-0.1, 0.1), max_size=4),
    suffix=st.sampled_from([".toml", ".json"]),
)
def test_a_saved_device_is_read_as_an_equal_one(tmp_path_factory, phase, skew, taps, suffix):
    own = {"pump": Line(response=[1, *taps]), "drive": Line(bandwidth_hz=1e8)}
    electronics = Electronics(sample_rate_hz=1e9, own_lines=own)
    device = Device.uniform(2, electronics=electronics, tolerances=Tolerances(skew=skew, phase=phase))
    device.save(path := tmp_path_factory.mktemp("device") / f"device{suffix}")
    assert Device.load(path) == device
    assert hash(Device.load(path)) == hash(device)


def test_python_values_in_another_unit_are_refused():
    with pytest.raises(KPOError, match="check its unit"):
        Device.uniform(1, tolerances=Tolerances(skew=100))
    with pytest.raises(KPOError, match="did you mean 'detuning_hz'"):
        Tolerances(detuning=0.02)
    with pytest.raises(KPOError, match="must be like Tolerances"):
        Device.uniform(1, tolerances={"skew": 1e-10})
