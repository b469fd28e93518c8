"""`kpo device` and `kpo reproduce`."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from kpo_backend import Device, Tolerances
from kpo_backend.plotting import paper
from tests.cli.conftest import LAB


def test_a_device_file_gives_its_flip_times(kpo):
    data = kpo.json("device", LAB)
    first = data["oscillators"][0]
    assert first["bit_flip_time"] == pytest.approx(112e-6, rel=5e-3)
    assert first["phase_flip_time"] == pytest.approx(15.5e-6 / (2 * (1.08 * 2.6 + 0.08 * 3.6)), rel=5e-3)
    assert kpo.json("device", "--device", LAB) == data
    assert "µs" in kpo("device", LAB)


def test_an_infinite_time_is_null(kpo):
    assert kpo.json("device", LAB, "--no-noise")["oscillators"][0]["bit_flip_time"] is None


def test_a_changed_device_is_saved(kpo):
    kpo("device", LAB, "--t1", "inf", "-o", "copy.json")
    saved, original = Device.load("copy.json"), Device.load(LAB)
    assert saved.oscillators[0].thermal_population == 0 and saved.electronics == original.electronics


@pytest.mark.slow
def test_the_budget_has_the_kerr_gate_beside_rx(kpo):
    Device.uniform(1, mean_photons=2.0, t1=20e-6).save("one.toml")
    gates = kpo.json("device", "one.toml", "--budget", "--pulses", "adiabatic", "-o", "b.svg")["budget"][
        "gates"
    ]
    assert {row["gate"] for row in gates} == {"rz", "rx", "kerr"}
    assert all(
        label in Path("b.svg").read_text("utf-8") for label in ("<svg", "Kerr gate on 0", "Rx(π/2) on 0")
    )


def test_reproduce_passes_its_options_on(kpo, monkeypatch):
    def echo(folder, **options):
        return SimpleNamespace(report=folder / "report.md", to_dict=lambda: options)

    # The paper's results have tests of their own, and take too long to compute twice.
    monkeypatch.setattr(paper, "reproduce", echo)
    assert kpo.json("reproduce", "--quick", "-d", LAB, "-o", "out") == {
        "quick": True,
        "mean_photons": 2.6,
        "executor": None,
    }
    assert str(Path("out", "report.md")) in kpo.notes


def test_a_calibration_withstands_the_files_tolerances_unless_told_none(kpo):
    Device.uniform(1, tolerances=Tolerances(gain=0.05)).save("tolerant.toml")
    request = ["calibrate", "rz", "--method", "adiabatic", "--kt", 3, "-d", "tolerant.toml"]
    assert kpo.json(*request) == kpo.json(*request, "--robust", "gain=5%")
    assert kpo.json(*request, "--robust", "none")["worst_infidelity"] is None
