"""`kpo calibrate` and `kpo export`."""

import math
from pathlib import Path

import numpy as np
import pytest

from kpo_backend import Device, PulseLibrary, calibrate
from kpo_backend.control.entries import SHIPPED_FOLDER, LibraryFile, reference_of
from tests.analysis.lab_support import LAB_FILE
from tests.cli.conftest import LAB, LINE, bell, feed_forward, qasm


@pytest.mark.parametrize(
    ("flags", "infidelity"),
    [
        ("rz --method adiabatic --kt 1.3", 8.875e-4),
        ("rz --method adiabatic --angle -180deg --kerr 1MHz --duration 206.9ns", 8.875e-4),
        ("rz --method counterdiabatic --kt 0.9 --doubled-counter-term", 7.734e-4),
        ("rzz --method counterdiabatic --kt 0.6 --carrier exchange", 1.036e-3),
    ],
)
def test_one_pulse_has_its_reference_infidelity(kpo, flags, infidelity):
    assert kpo.json("calibrate", *flags.split())["infidelity"] == pytest.approx(infidelity, rel=2e-3)


def test_a_calibrated_pulse_is_then_played(kpo):
    made = kpo.json("calibrate", "rz", "--kt", 0.7, "--target", 5e-4, "--harmonics", 3, "-o", "mine.json")
    (row,) = kpo.json("compile", qasm("rz(pi) q[0];"), "--pulses", "mine.json")["instructions"]
    assert (row["duration"], row["infidelity"]) == pytest.approx(
        (made["duration"], made["infidelity"]), rel=1e-3, abs=0
    )
    assert made["kt"] == 0.7 and made["infidelity"] < 5e-4


def test_a_pulse_file_for_named_qubits_is_played_by_those_alone(kpo):
    def durations(file, body):
        rows = kpo.json("compile", qasm(body, 3), "--pulses", file, "--transpile", "never")["instructions"]
        return [row["duration"] for row in sorted(rows, key=lambda row: row["qubits"])]

    turns, pairs = "rz(pi) q;", "rzz(pi/2) q[0], q[1]; rzz(pi/2) q[1], q[2];"
    slow = ["--method", "adiabatic", "--kt", 2]
    own = pytest.approx(kpo.json("calibrate", "rz", *slow, "-o", "all.json")["duration"], rel=1e-3, abs=0)
    assert durations("all.json", turns) == [own] * 3
    kpo("calibrate", "rz", *slow, "--qubits", 1, "-o", "one.json")
    kpo("export", "--gate", "rz", "--pulses", "all.json", "--sample-rate", "100GS/s", "-o", "rz.npz")
    kpo("export", "rz.npz", "--qubits", 1, "-o", "read.json")
    for file in ("one.json", "read.json"):
        assert [each == own for each in durations(file, turns)] == [False, True, False]
    kpo("calibrate", "rzz", *slow, "--qubits", "2,1", "-o", "pair.json")
    assert "for qubits 1,2 alone; other gates come from the adiabatic set" in kpo.notes
    assert [each == own for each in durations("pair.json", pairs)] == [False, True]


def test_a_device_without_a_file_grows_to_the_qubits_that_a_pulse_file_names(kpo):
    kpo("calibrate", "rzz", "--method", "adiabatic", "--kt", 2, "--qubits", "2,3", "-o", "far.json")
    assert kpo.json("run", qasm("x q[0];", 1), "--pulses", "far.json", "--seed", 1)["counts"]["1"] > 1000
    kpo("export", "--gate", "rz", "--pulses", "far.json", "--sample-rate", "100GS/s")
    Device.uniform(2).save("pair.toml")
    assert "device has only 2 oscillator(s)" in kpo.refusal(
        "compile", bell(), "--pulses", "far.json", "-d", "pair.toml"
    )


def test_another_gate_of_qiskits_is_calibrated_played_exported_and_scored(kpo):
    assert kpo.json("calibrate", "P", "--angle", 1, "--kt", 0.8, "-o", "p.json")["infidelity"] < 1e-4
    (row,) = kpo.json("compile", qasm("p(1) q[0];"), "--pulses", "p.json")["instructions"]
    assert row["gate"] == "p"
    kpo(
        "export", "--gate", "p", "--angle", 1, "--pulses", "p.json", "--sample-rate", "100GS/s", "-o", "p.npz"
    )
    assert kpo.json("export", "p.npz")["infidelity"] < 1e-4
    as_s = kpo.json("export", "p.npz", "--gate", "s")["infidelity"]
    assert as_s == pytest.approx(2 / 3 * math.sin((math.pi / 2 - 1) / 2) ** 2, abs=1e-3)
    assert kpo.json("export", "p.npz", "--gate", "p", "--angle", 1)["infidelity"] < 1e-4
    assert kpo.json("export", "p.npz", "--angle", "pi/2")["infidelity"] == pytest.approx(as_s)
    assert "p takes an angle" in kpo.refusal("calibrate", "p")
    assert "h takes no angle" in kpo.refusal("calibrate", "h", "--angle", 1)
    assert "no pulse" in kpo.refusal("export", "--gate", "h")


def test_a_robust_pulse_reports_its_worst_case_and_is_drawn(kpo):
    flags = ["rz", "--method", "adiabatic", "--kt", 3, "--robust", "gain=5%,detuning=0,01", "-o", "rz.png"]
    made = kpo.json("calibrate", *flags)
    assert made["worst_infidelity"] == pytest.approx(2 / 3 * math.sin(0.05 * math.pi / 2) ** 2, rel=0.1)
    assert Path("rz.png").read_bytes().startswith(b"\x89PNG")


def test_a_skew_and_a_phase_are_typed_in_a_labs_units_or_taken_from_its_file(kpo):
    Path("tolerant.toml").write_text(LAB_FILE.read_text("utf-8") + '[tolerances]\nskew = "0.1 ns"', "utf-8")
    request = ["calibrate", "rx", "--method", "counterdiabatic", "--kt", 3, "-d", "tolerant.toml"]
    typed = kpo.json(*request, "--robust", "skew=100ps,phase=3°")
    assert typed == kpo.json(*request, "--robust", "device", "--robust", "phase=3deg")
    assert typed["worst_infidelity"] > typed["infidelity"]
    assert "[tolerances]" in kpo.refusal("calibrate", "rx", "--robust", "device")


def test_a_set_for_another_size_of_cat_is_cached(kpo):
    flags = ["--method", "counterdiabatic", "--mean-photons", 3]
    rows = kpo.json("calibrate", *flags, "-o", "set.json")["pulses"]
    assert {row["gate"] for row in rows if row["infidelity"] < 1e-3} == {"rz", "rx", "rzz"}
    assert {row["origin"] for row in kpo.json("calibrate", *flags)["pulses"]} == {"cached"}
    saved = PulseLibrary.load("set.json").reference("rz", Device.uniform(1, mean_photons=3).system([0]))
    assert (saved.kt, saved.origin) == next((row["kt"], "optimized") for row in rows if row["gate"] == "rz")


@pytest.mark.slow
def test_the_shipped_set_is_made_again(kpo):
    kpo("calibrate", "--shipped", "--method", "adiabatic", "-o", "data")
    made, shipped = (
        {
            pulse.gate: pulse.infidelity
            for pulse in map(reference_of, LibraryFile.read(folder / "adiabatic.json").entries)
        }
        for folder in (Path("data"), SHIPPED_FOLDER)
    )
    assert made == pytest.approx(shipped, rel=1e-3)
    rows = kpo.json("calibrate", "--method", "adiabatic", "--native-cx")["pulses"]
    assert {row["gate"]: row["infidelity"] for row in rows} == pytest.approx(shipped, rel=1e-3)
    assert {row["origin"] for row in rows} == {"optimized"}


def test_a_circuits_samples_have_their_carriers(kpo):
    data = kpo.json("export", bell(), "--device", LINE, "--sample-rate", "20GS/s")
    assert data["channels"]["squeeze[0,1]"]["carrier_hz"] == pytest.approx(12.4e9)
    with np.load("bell.npz") as file:
        assert (file["sample_rate_hz"], len(file["squeeze[0,1]"])) == (20e9, data["samples"])


def test_a_dynamic_circuit_is_exported_one_shot_at_a_time(kpo):
    assert "--outcomes" in kpo.refusal("export", feed_forward())
    # The SX is played only in the shot that reads 1.
    file = qasm("h q[1]; measure q[1] -> c[1]; if (c == 2) sx q[0]; measure q[0] -> c[0];")
    taken, skipped = (kpo.json("export", file, "--outcomes", bits) for bits in ("11", "00"))
    assert set(taken["channels"]) - set(skipped["channels"]) >= {"detuning[0]", "pump[0]"}
    assert taken["samples"] > skipped["samples"] > 0


@pytest.mark.parametrize(("gate", "angle", "name"), [("rz", "-pi/2", "a.csv"), ("rx", "1", "a.npz")])
def test_an_exported_gate_scores_as_the_library_says(kpo, gate, angle, name):
    kpo("export", "--gate", gate, "--angle", angle, "--qubits", 2, "-o", name)
    scored = kpo.json("export", name)
    expected = PulseLibrary().pulse(gate, abs(scored["angle"])).infidelity
    assert (scored["gate"], scored["qubits"]) == (gate, [2])
    assert scored["infidelity"] == pytest.approx(expected, rel=0.05)
    assert kpo.json("export", name, "--angle", "pi")["infidelity"] > 0.1


def test_a_labs_own_file_is_scored_and_then_played(kpo):
    # At α = 2, a drive g turns the qubit by 8∫g dt, which is π here.
    values = 0.25 * math.pi / 0.4 / math.tau * np.sin(math.pi * (np.arange(400) + 0.5) / 400) ** 2
    Path("own.csv").write_text("I,Q\n" + "".join(f"{value},0\n" for value in values))
    flags = ["--sample-rate", "1GS/s", "--unit", "MHz", "--channel", "drive[0]"]
    assert "give --unit" in kpo.refusal("export", "own.csv", *flags[:2], *flags[4:])
    assert "--gate rz" in kpo.refusal("export", "own.csv", *flags)
    assert kpo.json("export", "own.csv", *flags, "--gate", "rz", "-o", "own.json")["infidelity"] < 1e-5
    played = kpo.json("compile", qasm("rz(pi) q[0];"), "--pulses", "own.json")
    assert played["duration"] == pytest.approx(400e-9)


def test_a_missing_quadrature_is_read_as_zero_and_named(kpo):
    Path("bare.csv").write_text("t_ns,drive[0] I (MHz)\n0,1\n1,2\n")
    Path("full.csv").write_text("t_ns,drive[0] I (MHz),drive[0] Q (MHz)\n0,1,0\n1,2,0\n")
    assert "no column for drive[0] Q, which was read as 0" in kpo("export", "bare.csv", "--gate", "rz")
    bare, full = (kpo.json("export", name, "--gate", "rz") for name in ("bare.csv", "full.csv"))
    assert (bare.pop("read_as_zero"), full.pop("read_as_zero")) == (["drive[0] Q"], [])
    assert bare == full


@pytest.mark.slow
def test_a_gate_for_real_electronics_reads_back_with_its_budget(kpo):
    assert (
        kpo.json("export", "--gate", "rz", "-d", LAB, "--qubits", 1, "-o", "rz.csv")["sample_rate_hz"]
        == 2.4e9
    )
    scored = kpo.json("export", "rz.csv", "-d", LAB)
    assert scored["infidelity"] < 1e-3 < scored["budget"]["total"]
    # The second oscillator has no heating, and the first has.
    assert scored["budget"]["heating"] == 0


def test_limits_in_hertz_are_those_in_units_of_k(kpo):
    request = ["calibrate", "rz", "--kt", 1.5, "--harmonics", 1, "--effort", 0, "--kerr", "8MHz"]
    in_hertz = kpo.json(*request, "--max-amplitude", "3MHz", "--robust", "detuning=250kHz")
    assert in_hertz == kpo.json(*request, "--max-amplitude", 0.375, "--robust", "detuning=0.03125")
    assert in_hertz["peak_amplitude_hz"] <= 3e6


def test_a_circuit_is_exported_as_openpulse(kpo):
    arguments = "export", bell(), "--sample-rate", "20GS/s", "-o", "pulses.qasm"
    assert "give --full-scale" in kpo.refusal(*arguments)
    kpo(*arguments, "--full-scale", "400 MHz")
    assert "Port squeeze_0_1: full scale 400000000 Hz" in Path("pulses.qasm").read_text()


def test_a_pulse_against_loss_is_that_of_the_oscillators_loss_rate(kpo):
    flags = ["calibrate", "rz", "--kt", 0.5, "--harmonics", 2, "--effort", 0, "--against-loss"]
    options = {"kt": 0.5, "harmonics": 2, "effort": 0, "kappa": 1 / (math.tau * 10e6 * 1e-6)}
    wanted = calibrate("rz", math.pi, **options).infidelity
    assert kpo.json(*flags, "--t1", "1us")["infidelity"] == pytest.approx(wanted, rel=1e-6)
    assert "--against-loss needs a T1" in kpo.refusal(*flags)
    assert "--against-loss is for" in kpo.refusal("calibrate", "rzz", *flags[2:], "--t1", "1us")
