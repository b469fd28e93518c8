import json
from pathlib import Path

import pytest

from kpo_backend import Device, KPOBackend, PulseLibrary, memory_experiment

SMALL = ("--t1", "20us", "--distances", "3", "--max-errors", 20, "--seed", 0)


@pytest.mark.slow
def test_memory_prints_and_saves_what_the_library_gives(kpo):
    backend = KPOBackend(Device.uniform(1, t1=20e-6))
    expected = memory_experiment(backend, "xzzx", distances=[3], rounds=2, max_errors=20, seed=0)
    assert kpo.json("memory", "XZZX", *SMALL, "--rounds", 2, "-o", "rates.json") == expected.to_dict()
    assert json.loads(Path("rates.json").read_text()) == expected.to_dict()
    assert kpo("memory", "xzzx", *SMALL, "--rounds", 2, "-o", "rates.svg").strip() == str(expected)
    assert "<svg" in Path("rates.svg").read_text()


@pytest.mark.slow
def test_a_code_plays_the_pulse_that_a_file_has_for_one_of_its_oscillators(kpo):
    kpo("calibrate", "rx", "--method", "adiabatic", "--kt", 20, "--qubits", 3, "-o", "slow.json")
    found = kpo.json("memory", *SMALL, "--rounds", 2, "--pulses", "slow.json")
    backend = KPOBackend(Device.uniform(5, t1=20e-6), pulses=PulseLibrary.load("slow.json"))
    assert found == memory_experiment(backend, distances=[3], rounds=2, max_errors=20, seed=0).to_dict()
    assert found != kpo.json("memory", *SMALL, "--rounds", 2, "--pulses", "adiabatic")


@pytest.mark.slow
def test_the_native_cx_brings_the_bit_flips_down(kpo):
    built, native = (kpo.json("memory", *SMALL, *flag)["points"][0]["bit"] for flag in ([], ["--native-cx"]))
    assert native["high"] < built["low"] / 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["toric"], "code must be one of"),
        (["--distances", "3-7"], "--distances must be like 3,5,7"),
        (["--max-shots", "0"], "--max-shots must be at least 1"),
        (["--coupling", "line"], "--coupling does not apply"),
        (["-o", "rates.csv"], "--output must end in"),
    ],
)
def test_bad_input_is_refused(kpo, arguments, message):
    assert message in kpo.refusal("memory", *arguments)


def test_a_stim_file_gets_its_rate_and_its_budget(kpo):
    Path("own.stim").write_text("\ufeffM 0\r\nOBSERVABLE_INCLUDE(0) rec[-1]\r\n", encoding="utf-8")
    (point,) = kpo.json("memory", "own.stim", "--rounds", 1, "--readout-error", "10%", "--budget")["points"]
    assert point["total"]["budget"][0]["rate"] == pytest.approx(0.1, rel=0.15)
    Path("own.stim").write_text("HADAMARD 0", encoding="utf-8")
    assert "as a Stim circuit" in kpo.refusal("memory", "own.stim", "--rounds", 1)


@pytest.mark.slow
def test_rectangles_and_a_target(kpo):
    data = kpo.json("memory", "xzzx", *SMALL, "--native-cx", "--distances", "2x3,2x5,2x7", "--target", "1e-9")
    assert [point["oscillators"] for point in data["points"]] == [15, 27, 39]
    assert data["footprint"]["oscillators"] is None
