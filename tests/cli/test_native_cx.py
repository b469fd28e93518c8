"""The bias-preserving CX in each command."""

from pathlib import Path

import pytest

from kpo_backend import Device, Electronics, Oscillator
from tests.cli.conftest import qasm


def test_compile_plays_cx_only_with_the_flag(kpo):
    circuit = qasm("cx q[1], q[0];")
    (row,) = kpo.json("compile", circuit, "--native-cx")["instructions"]
    assert (row["gate"], row["qubits"], row["angle"]) == ("cx", [1, 0], None)
    assert "cx" not in {row["gate"] for row in kpo.json("compile", circuit)["instructions"]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["calibrate", "cx", "--angle", "pi"], "cx has no angle"),
        (["export", "--gate", "cx", "--angle", "pi", "-o", "a.csv"], "cx has no angle"),
        (["calibrate", "rz", "--native-cx"], "--native-cx does not apply"),
        (["device", "plain.toml", "--native-cx"], "--native-cx does not apply without --budget"),
        (
            ["device", "plain.toml", "--budget", "--native-cx"],
            "lacks: conditional_pump, conditional_detuning",
        ),
        (["calibrate", "-d", "plain.toml", "--native-cx"], "lacks: conditional_pump"),
        (["run", "circuit.qasm", "-d", "plain.toml", "--native-cx"], "lacks: conditional_pump"),
    ],
)
def test_refusals(kpo, arguments, message):
    lines = Electronics(lines=("drive", "detuning", "pump", "squeeze"))
    Device(Device.uniform(2).oscillators, ((0, 1),), electronics=lines).save("plain.toml")
    qasm("cx q[1], q[0];")
    assert kpo.status(*arguments) != 0
    assert message in " ".join(kpo.notes.split())


@pytest.mark.slow
def test_an_unequal_pair_is_calibrated_exported_scored_and_played_control_first(kpo):
    pair = (Oscillator(mean_photons=2, t1=50e-6), Oscillator(mean_photons=3, kerr_hz=12e6))
    Device(pair, ((0, 1),)).save("pair.toml")
    arguments = ["calibrate", "cx", "-d", "pair.toml", "--qubits", "1,0", "--kt", "4"]
    made = kpo.json(*arguments, "--method", "counterdiabatic", "-o", "cx.npz")
    assert (made["qubits"], made["mean_photons"], made["angle"]) == ([1, 0], [3, 2], None)
    assert made["duration"] == pytest.approx(pair[1].seconds(4))
    scored = kpo.json("export", "cx.npz", "-d", "pair.toml")
    assert scored["qubits"] == scored["budget"]["qubits"] == [1, 0]
    assert scored["infidelity"] == pytest.approx(made["infidelity"], rel=0.01)
    assert scored["budget"]["loss"] == pytest.approx(0.8 * 2 * made["duration"] / 50e-6, rel=0.2)
    assert "checked against no hardware" in kpo(*arguments, "--method", "counterdiabatic", "-o", "cx.json")
    assert Path("cx.json").exists()


@pytest.mark.slow
def test_the_budget_of_a_device_has_the_cx_in_both_directions(kpo):
    Device.uniform(2).save("quiet.toml")
    entry = kpo.json("device", "quiet.toml", "--budget", "--native-cx")["budget"]["gates"][-1]
    assert (entry["gate"], entry["places"]) == ("cx", [[0, 1], [1, 0]])
    assert entry["total"] == pytest.approx(5.1e-5, rel=0.02)
