from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kpo_backend import Device, KPOError, ResourceError
from kpo_backend.samples.export import export
from kpo_backend.samples.readback import read_pulse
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
    for path in (tmp_path / f"new.{suffix}", *(SAMPLES / f"waveforms_v{n}.{suffix}" for n in (1, 3))):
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
    "newer format version 4": EXPORTED.replace("version: 1", "version: 4"),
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


FRAME = pd.DataFrame({"drive[0] I (MHz)": VALUES.real, "drive[0] Q (MHz)": VALUES.imag})


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_axis(range(7, 11)),
        FRAME.set_axis([0, 1, 0, 1]),
        FRAME.assign(t_ns=np.arange(4) / 2.4).set_axis([0, 2, 4, 6]),
        FRAME.reset_index(names="Unnamed: 0"),
    ],
)
def test_the_index_that_pandas_writes_is_no_column_of_samples(read, frame):
    assert_is_lab_pulse(read(frame.to_csv()))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("drive[0] I (MHz),\n1,5\n2,6", "column 2 holds numbers but has no name"),
        (",drive[0] Q (MHz)\n5,1\n12,2\n3,1", "column 1 holds numbers but has no name"),
        (FRAME.set_axis(np.arange(4) * 1e-9).to_csv(), "column 1 holds numbers but has no name"),
        (FRAME.assign(**{"Unnamed: 2": [1, 2, 3, 4]}).to_csv(), "'Unnamed: 2' is no time or channel"),
        (FRAME.assign(sample=[0.5, 2, 3, 1]).to_csv(), "'sample' is no time or channel"),
    ],
)
def test_numbers_that_are_neither_samples_nor_an_index_are_refused(read, text, cause):
    with pytest.raises(KPOError, match=cause):
        read(text)


BARE = {"channel": "drive[0]", "unit": "MHz", "sample_rate_hz": 2.4e9}


@pytest.mark.parametrize(
    ("delimiter", "mark"), [(",", "."), (", ", "."), (" ", "."), (";", ","), ("\t", ",")]
)
@pytest.mark.parametrize("step", [None, 1 / 2.4e9, 1 / 2.4])
@pytest.mark.parametrize("has_q", [False, True])
def test_a_file_with_no_header_is_read_as_the_call_describes_it(read, delimiter, mark, step, has_q):
    columns = [(np.arange(4) - 2) * step] if step else []
    columns += [VALUES.real, VALUES.imag][: 1 + has_q]
    rows = (delimiter.join(f"{value:.6e}" for value in row) for row in zip(*columns, strict=True))
    text = "\n".join(rows).replace(".", mark)
    if mark == "," and len(columns) == 1:
        with pytest.raises(KPOError, match="commas may separate columns or be part of the numbers"):
            read(text, **BARE)
    elif has_q:
        assert_is_lab_pulse(read(text, **BARE))
    else:
        assert read(text, **BARE) == read({"I": VALUES.real}, **BARE)


def test_a_file_with_no_header_may_hold_complex_numbers(read):
    assert_is_lab_pulse(read("# from savetxt\n" + "\n".join(map(str, VALUES)), **BARE))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5.0\n1e-9,12.0\n2e-9,3.0", "looks like times, but not at 2.4 GS/s"),
        ("0,5.0\n0.5,12.0\n1.0,3.0", "sample rates differ"),
        (ROWS.replace("0.417,12.0,3\n", ""), "equal steps"),
        ("5.0,1,2\n12.0,1,2\n-14.0,1,2", "looks like times"),
        ("1.0,2,3,4\n1.0,2,3,4", "4 unnamed column"),
        ("1.0,2,3", "1 row"),
        ("5.0\n\n12.0\n3.0", "line 2 is empty"),
        (pd.Series([np.nan, 5.0, 3.0], name="I").to_csv(index=False), "line 2 is empty"),
        ("5.0,1\n12.0\n3.0,1", "line 2: 'column 2' needs a number"),
        ("Second,Volt\n0,1\n1,2", "line 1 starts with 'Second'"),
        ("pump[0] I\n1\n2", r"drive\[0\] is not among them"),
    ],
)
def test_a_file_that_does_not_fit_the_call_is_refused(read, text, cause):
    with pytest.raises(KPOError, match=cause):
        read(text, **BARE)


def test_samples_that_the_device_cannot_play_are_refused(read):
    with pytest.raises(KPOError, match=r"above the device's limit.*check the unit"):
        read(HEADER.replace("MHz", "GHz") + ROWS)


@pytest.mark.parametrize("step", [("measure", (0,), 0), ("reset", (0,))])
@pytest.mark.parametrize("name", ["two.csv", "two.npz"])
def test_pulses_around_a_measurement_or_reset_are_not_read_as_one(tmp_path, step, name):
    export(schedule_of((RZ, (0,)), step, (RZ, (0,)), (RX, (1,))), tmp_path / name)
    with pytest.raises(KPOError, match=r"oscillator 0 has a .* between its pulses"):
        read_pulse(tmp_path / name, DEVICE, qubits=[0])
    assert read_pulse(tmp_path / name, DEVICE, qubits=[1]).kt == pytest.approx(RX.kt, rel=0.01)
