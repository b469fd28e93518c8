import json
from pathlib import Path

import pytest

from kpo_backend import Device, KPOBackend, memory_experiment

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
