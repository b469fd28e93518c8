import json
import math
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kpo_backend.analysis.device_summary import summarize_device
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device, Electronics, Oscillator
from tests.pulses.builders import HOSTILE_NAME, static_schedule

SAMPLES = Path(__file__).parents[1] / "samples"
TEXT = (SAMPLES / "every_key.toml").read_text(encoding="utf-8")
EVERY_KEY = Device(
    (
        Oscillator(
            kerr_hz=13.4e6,
            mean_photons=2.6,
            t1=15.5e-6,
            thermal_population=0.08,
            white_dephasing_hz=230,
            readout_error=(0.005, 0.01),
            readout_duration=300e-9,
            reset_duration=500e-9,
            frequency_hz=6e9,
        ),
        Oscillator(kerr_hz=10e6, mean_photons=4),
    ),
    ((0, 1),),
    electronics=Electronics(
        sample_rate_hz=2.4e9,
        bandwidth_hz=500e6,
        max_amplitude_hz=150e6,
        lines=("drive", "detuning", "pump", "squeeze"),
    ),
    name="every key",
)


@pytest.fixture
def load(tmp_path):
    def load(content, name="device.toml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return Device.load(tmp_path / name)

    return load


@pytest.mark.parametrize("name", ["every_key.toml", "every_key.json"])
def test_stored_files_keep_opening(name):
    assert Device.load(SAMPLES / name) == EVERY_KEY


@pytest.mark.parametrize("name", ["lab.toml", "line3.toml"])
def test_the_examples_say_that_they_are_illustrative(name):
    assert "illustrative" in Device.load(files("kpo_backend") / "examples" / name).name


def test_both_kerr_conventions_give_the_same_device(load):
    other = TEXT.replace('"K"', '"K/2"').replace("6.7 MHz", "13.4 MHz").replace('"5 MHz"', '"10 MHz"')
    assert load(other) == EVERY_KEY


def test_si_values_become_units_of_the_first_oscillators_k():
    system, kerr = EVERY_KEY.system((0, 1)), math.tau * 13.4e6
    assert system.kerr_ratio == pytest.approx(10 / 13.4)
    assert system.sample_period == pytest.approx(kerr / 2.4e9)
    assert system.max_amplitude == pytest.approx(150 / 13.4)
    assert math.exp(-((system.filter_sigma * 500 / 13.4) ** 2)) == pytest.approx(0.5)
    noise = EVERY_KEY.noise((0, 1))[0]
    assert (noise.kappa, noise.dephasing) == pytest.approx(
        (1 / (15.5e-6 * kerr), 230 / 13.4e6), abs=0, rel=1e-12
    )


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\u00a0"),
        TEXT.replace("t1 =", "T1 =").replace("mean_photons", "Mean-Photons"),
        TEXT.replace("2.6", '"2,6"').replace("6.7 MHz", "6,7MHz"),
        (SAMPLES / "every_key.json").read_text(),
    ],
    ids=[
        "bom",
        "utf-16",
        "windows-1252",
        "crlf",
        "cr",
        "no-break spaces",
        "keys",
        "decimal commas",
        "json named toml",
    ],
)
def test_a_file_is_read_however_it_was_saved(load, content):
    assert load(content) == EVERY_KEY


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('kerr_convention = "K"', "", "kerr_convention is missing.*−K a†²a²"),
        ('"K"', '"2K"', "kerr_convention = '2K' is unknown"),
        ('"15.5 µs"', "60e-6", 't1 = .* has no unit.*"60 µs"'),
        ('"6.7 MHz"', "6.7e6", 'kerr = .* has no unit.*"6.7 MHz"'),
        ('"6.7 MHz"', "6.7", 'oscillator 0: kerr = 6.7 has no unit.*"6.7 MHz"'),
        ('"6.7 MHz"', "6.7 MHz", 'line 6.*quotes: kerr = "6.7 MHz"'),
        ('"6.7 MHz"', "“6.7 MHz”", "line 6.*straight quotes"),
        ('"6.7 MHz"', '"-6.7 MHz"', "kerr .* is negative; give its magnitude"),
        ('"6.7 MHz"', '"6.7 GHz"', "kerr .*check its unit"),
        ('"5 MHz"', '"5,000 kHz"', "oscillator 1: kerr: 5,000 is ambiguous"),
        ('kerr = "5 MHz"', "", "oscillator 1: kerr is missing"),
        ("mean_photons = 4", "mean_photon = 4", "'mean_photon'; did you mean 'mean_photons'"),
        ("mean_photons = 4", "mean_photons = -4", "oscillator 1: mean_photons"),
        ("mean_photons = 4", 'mean_photons = 4\nt2 = "3 us"', "not white dephasing"),
        ("mean_photons = 4", "mean_photons = 4\nthermal_population = 0.1", "give a t1 too"),
        ("mean_photons = 4", 'mean_photons = 4\ncoupling = "line"', "belongs at the top"),
        ("15.5 µs", "15.5 ps", "t1 is shorter than 1/K"),
        ('"8 %"', "8", 'thermal_population .* write "8 %"'),
        ("230 Hz", "230 MHz", "white_dephasing is faster than K"),
        ("[0.005, 0.01]", "[0.005, 0.01, 0]", "readout_error must be one probability"),
        ("300 ns", "inf", "readout_duration must be a finite"),
        ("2.4 GS/s", "2.4 S/s", "sample_rate is below"),
        ("500 MHz", "0 MHz", "electronics: bandwidth .* leave out"),
        ('"squeeze"', '"squeze"', "did you mean 'squeeze'"),
        ("[[1, 0]]", "[[1, 2]]", "coupling must be at most 1"),
        ("[[1, 0]]", "[0, 1]", r"like \[0, 1\]"),
        ("[[1, 0]]", '"star"', "'full', 'line', 'ring'"),
        ("[0.005, 0.01]", "0.98", "fidelity, write 0.02"),
        ("[[oscillator]]", "[oscillator]", r"start each oscillator with \[\[oscillator\]\]"),
    ],
)
def test_a_slip_is_refused_with_the_file_the_field_and_the_fix(load, right, wrong, message):
    assert right in TEXT
    with pytest.raises(KPOError, match=f"device.toml: .*{message}"):
        load(TEXT.replace(right, wrong))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"\x89PNG\0\0", "not a text file"),
        ('{"kerr_convention": "K", "oscill', "invalid JSON"),
        ('{"name": "a", "name": "b"}', "given twice"),
        ('// saved today\n{"name": "a"}', "invalid JSON.*remove that line"),
        ('kerr_convention = "K"', r"1 to 1000 \[\[oscillator\]\]"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("// Bell\nOPENQASM 2.0;", "an OpenQASM circuit"),
        (json.dumps(summarize_device(Device.uniform(1)).to_dict()), "a device's summary"),
    ],
    ids=[
        "empty",
        "image",
        "truncated",
        "repeated key",
        "comment",
        "no oscillator",
        "nested",
        "circuit",
        "summary",
    ],
)
def test_what_is_no_device_file_is_refused(load, content, message):
    with pytest.raises(KPOError, match=message):
        load(content)


def test_a_schedule_a_missing_file_and_a_huge_one_are_named_as_such(tmp_path, load):
    static_schedule().save(tmp_path / "schedule.json")
    with pytest.raises(KPOError, match="saved 'schedule', not a device"):
        Device.load(tmp_path / "schedule.json")
    with pytest.raises(KPOError, match="cannot read"):
        Device.load(tmp_path / "absent.toml")
    with pytest.raises(ResourceError, match="16 MB"):
        load(TEXT + " " * 2**24)


oscillators = st.builds(
    Oscillator,
    kerr_hz=st.floats(1e5, 1e8),
    mean_photons=st.floats(1.5, 8),
    t1=st.floats(1e-5, 1),
    thermal_population=st.floats(0, 1),
    white_dephasing_hz=st.floats(0, 1e4),
    readout_error=st.tuples(st.floats(0, 0.5), st.floats(0, 0.5)),
    readout_duration=st.floats(0, 1e-5),
    frequency_hz=st.none() | st.floats(1e9, 1e10),
)


@settings(max_examples=30)
@given(
    st.lists(oscillators, min_size=3, max_size=4),
    st.sampled_from(["full", "line", "ring", [], [(2, 0)]]),
    st.sampled_from([Electronics(), EVERY_KEY.electronics, Electronics(lines=())]),
    st.text() | st.just('\u00a0\x7f"\\'),
)
@pytest.mark.filterwarnings("ignore:.*is very long")
def test_saving_and_loading_gives_an_equal_device(tmp_path_factory, members, coupling, electronics, name):
    device = Device(members, coupling, electronics=electronics, name=name)
    for suffix in (".toml", ".json"):
        path = tmp_path_factory.getbasetemp() / f"device{suffix}"
        device.save(path)
        assert Device.load(path) == device


def test_a_saved_file_states_its_convention_and_units(tmp_path):
    EVERY_KEY.save(tmp_path / "device.json")
    tables = json.loads((tmp_path / "device.json").read_text())
    assert (tables["kerr_convention"], tables["oscillator"][0]["kerr"]) == ("K/2", "13.4 MHz")
    with pytest.raises(KPOError, match=r"\.toml or \.json"):
        EVERY_KEY.save(tmp_path / "device.yaml")


def test_a_device_shows_itself_with_its_name_as_text():
    device = replace(EVERY_KEY, name=HOSTILE_NAME + "\x1b[2J")
    assert all(part in str(device) for part in (HOSTILE_NAME, "13.4 MHz", "15.5 µs", "2.4 GS/s"))
    assert "\x1b" not in str(device) + repr(device)
    assert "&lt;/script&gt;&lt;b&gt;$x_" in device._repr_html_()
    assert "0–69" in str(Device.uniform(70))
