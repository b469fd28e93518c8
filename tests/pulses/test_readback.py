from pathlib import Path

import numpy as np
import pytest

from kpo_backend import Device, KPOError, ResourceError
from kpo_backend.pulses.export import export
from kpo_backend.pulses.readback import read_pulse
from tests.pulses.builders import DEVICE, LAB, RX, RZ, RZZ, lab_pulse, schedule_of

SAMPLES = Path(__file__).with_name("samples")
EXPORTED = (SAMPLES / "waveforms_v1.csv").read_text()
HEADER = "time (ns),drive[0] I (MHz),drive[0] Q (MHz)\n"
ROWS = "0.000,5.0,0\n0.417,12.0,3\n0.833,-4.0,-1\n1.250,2.0,0\n"
VALUES = np.array([5, 12 + 3j, -4 - 1j, 2])


@pytest.fixture
def read(tmp_path):
    def read(content, device=LAB, **options):
        path = tmp_path / "samples.dat"
        with path.open("wb") as file:
            if isinstance(content, dict):
                np.savez(file, **content)
            else:
                file.write(content if isinstance(content, bytes) else content.encode())
        return read_pulse(path, device, **options)

    return read


def assert_is_lab_pulse(pulse):
    expected, times = lab_pulse(), np.linspace(0, 0.4, 41)
    assert pulse.kt == pytest.approx(expected.kt)
    assert list(pulse.sample(times)) == ["drive[0]"]
    assert pulse.sample(times)["drive[0]"] == pytest.approx(expected.sample(times)["drive[0]"])


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_an_export_reads_back_with_its_gate_and_so_do_stored_ones(tmp_path, suffix):
    export(lab_pulse(), tmp_path / f"new.{suffix}", device=LAB, qubits=[1])
    for path in (tmp_path / f"new.{suffix}", SAMPLES / f"waveforms_v1.{suffix}"):
        pulse = read_pulse(path, LAB)
        assert_is_lab_pulse(pulse)
        assert (pulse.gate, pulse.angle, pulse.infidelity) == ("rz", 0.5, None)


LAB_FILES = {
    "plain": HEADER + ROWS,
    "windows": (HEADER + ROWS).replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": (HEADER + ROWS).replace(",", "\t").encode("utf-16"),
    "decimal commas": (HEADER + ROWS).replace(",", ";").replace(".", ","),
    "title and blank rows": "Run 7, fridge B\n\n" + HEADER + ",,\n" + ROWS + "# the end\n\n",
    "row of units": "time,drive[0] I,drive[0] Q\nns,[MHz],(MHz)\n" + ROWS,
    "remarks": HEADER.replace("\n", ",Bemerkung\n") + ROWS.replace(",3\n", ",3,peak 1\n"),
    "index": "," + HEADER + "".join(f"{index},{row}\n" for index, row in enumerate(ROWS.split())),
    "savetxt": "# t_ns drive_0_re_MHz drive_0_im_MHz\n" + ROWS.replace(",", " "),
    "complex": "drive[0] (MHz)\n" + "".join(f"{complex(value)}\n" for value in VALUES),
    "true minus": HEADER + ROWS.replace("-", "−"),
    "npz": {"drive[0]": VALUES * 1e6, "units": "Hz", "sample_rate_hz": 2.4e9},
    "npz of columns": {"drive_0_i_ghz": VALUES.real[:, None] / 1e3, "drive_0_q_mhz": VALUES.imag},
}


@pytest.mark.parametrize("name", LAB_FILES)
def test_a_labs_own_file_is_read_however_it_was_saved(read, name):
    assert_is_lab_pulse(read(LAB_FILES[name]))


def test_options_supply_what_a_file_leaves_out(read):
    bare = {"I": VALUES.real, "Q": VALUES.imag}
    assert_is_lab_pulse(read(bare, unit="MHz", channel="drive[0]"))
    with pytest.raises(KPOError, match="give sample_rate_hz"):
        read(bare, DEVICE, unit="MHz", channel="drive[0]")
    pulse = read(bare, DEVICE, unit="MHz", channel="drive[0]", sample_rate_hz=1e9)
    assert DEVICE.oscillators[0].seconds(pulse.kt) == pytest.approx(4e-9, rel=1e-12, abs=0)


def test_a_pairs_name_needs_no_quotes(read):
    assert str(read("squeeze[0,1] I (MHz),squeeze[0,1] Q (MHz)\n1,2\n").channels[0]) == "squeeze[0,1]"


def test_a_flipped_gate_reads_back_with_the_angle_that_is_played(tmp_path):
    export(schedule_of(("delay", (1,), 1e-8), ("x", (1,)), (RZZ, (1, 2))), tmp_path / "one.npz")
    pulse = read_pulse(tmp_path / "one.npz", DEVICE)
    assert (pulse.gate, pulse.angle, pulse.kt) == ("rzz", -RZZ.angle, pytest.approx(RZZ.kt, rel=0.01))


def test_qubits_pick_one_pulse_out_of_a_schedule(tmp_path):
    path = tmp_path / "three.npz"
    export(schedule_of((RX, (0,)), (RZ, (1,)), (RX, (2,))), path)
    assert read_pulse(path, DEVICE, qubits=[1]).kt == pytest.approx(RZ.kt)
    with pytest.raises(KPOError, match="choose them with qubits"):
        read_pulse(path, DEVICE)
    with pytest.raises(KPOError, match="at most 0"):
        read_pulse(path, Device.uniform(1), qubits=[2])


BAD_FILES = {
    "it is empty": "",
    "no line names its columns": ROWS,
    "no samples under them": HEADER,
    "has no unit": HEADER.replace(" (MHz)", "") + ROWS,
    "unknown unit 'V'": HEADER.replace("MHz", "V") + ROWS,
    "keep one unit": HEADER + "us,MHz,MHz\n" + ROWS,
    "'drvie.*is no time or channel": HEADER.replace("drive[0] Q", "drvie[0] Q") + ROWS,
    "line 4.*in brackets": HEADER + ROWS.replace("-4.0", "(4.0)"),
    "line 2.*#DIV/0!": HEADER + ROWS.replace("0.000", "#DIV/0!"),
    "line 3.*needs a number": HEADER + ROWS.replace(",3", ","),
    "line 3.*NaN": HEADER + ROWS.replace("12.0", "NaN"),
    "decimal commas": HEADER + ROWS.replace(".", ","),
    "equal steps": HEADER + ROWS.replace("0.417,12.0,3\n", ""),
    "sample rates differ": HEADER.replace("ns", "us") + ROWS,
    "holds 9, so it is truncated": EXPORTED[: EXPORTED.rstrip().rindex("\n")],
    "newer format version 3": EXPORTED.replace("version: 1", "version: 3"),
    "truncated or damaged NPZ": (SAMPLES / "waveforms_v1.npz").read_bytes()[:900],
    "pickled objects": {"drive[0]": np.array([1, None])},
    "equally long": {"drive[0] I": [1, 2], "drive[0] Q": [1, 2, 3], "units": "MHz"},
    "a second time": {"drive[0]": [1j, 2], "drive[0] Q": [1, 2], "units": "MHz"},
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_doubtful_file_is_refused_with_the_cause(read, message):
    with pytest.raises(KPOError, match=f"samples.dat: .*{message}"):
        read(BAD_FILES[message])


def test_a_pulse_past_the_limit_is_refused(read):
    with pytest.raises(ResourceError, match="limit"):
        read({"drive[0]": np.ones(200_000), "units": "MHz"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time (ns),t (us),drive[0] I (MHz)\n0,0,1\n1,1,2", "other times than an earlier column"),
        (
            "t_ns,drive[0] I (MHz)\n0,1\n1,2\n\nt_ns,pump[0] I (MHz),pump[0] Q (MHz)\n0,3,1\n1,4,1",
            "tables at lines 1 and 5",
        ),
    ],
)
def test_no_part_of_a_file_is_dropped_in_silence(tmp_path, text, cause):
    (tmp_path / "own.csv").write_text(text)
    with pytest.raises(KPOError, match=cause):
        read_pulse(tmp_path / "own.csv", Device.uniform(1))


def test_numbers_under_no_name_get_a_warning_unless_they_are_an_index(tmp_path, recwarn):
    (tmp_path / "own.csv").write_text(",time (ns),t (us),drive[0] I (MHz),\n0,0,0,1,5\n1,1,0.001,2,5")
    assert read_pulse(tmp_path / "own.csv", Device.uniform(1)).kt == pytest.approx(2 * np.pi * 10e6 * 2e-9)
    (warning,) = recwarn
    assert "column 5 holds numbers but has no name" in str(warning.message) and warning.filename == __file__
