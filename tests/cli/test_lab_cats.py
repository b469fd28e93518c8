"""The flags of a detuned, cooled or measured cat, and `kpo device --scan`."""

from pathlib import Path

import pytest

from tests.cli.conftest import LAB, qasm


def test_the_flags_set_every_oscillator(kpo):
    first = kpo.json("device", LAB, "--cooling", "500kHz", "--bit-flip-time", "50us")["oscillators"][0]
    assert (first["cooling_hz"], first["bit_flip_time"]) == pytest.approx((500e3, 50e-6))
    assert kpo.json("device", LAB, "--detuning", "-1MHz")["oscillators"][1]["detuning_hz"] == -1e6


def test_no_noise_leaves_the_detuning(kpo):
    kpo("device", LAB, "--detuning", "13.4MHz", "--bit-flip-time", "50us", "-o", "cat.toml")
    first = kpo.json("device", "cat.toml", "--no-noise")["oscillators"][0]
    assert (first["detuning_hz"], first["bit_flip_time"]) == (13.4e6, None)


def test_a_run_flips_at_the_measured_rate(kpo):
    circuit = qasm("rz(pi) q[0]; measure q -> c;", width=1)
    assert (
        170
        < kpo.json("run", circuit, "--bit-flip-time", "20ns", "--shots", 1200, "--seed", 1)["counts"]["1"]
        < 230
    )


def test_a_scan_is_listed_and_drawn(kpo):
    data = kpo.json("device", LAB, "--scan", "--over", "mean_photons=1.6:3,6:3", "-o", "scan.svg")
    assert data["scan"]["mean_photons"] == pytest.approx([1.6, 2.6, 3.6])
    assert data["scan"]["bit_flip_times"][1] == pytest.approx(data["oscillators"][0]["bit_flip_time"])
    assert "against its cat size" in Path("scan.svg").read_text("utf-8")
    printed = kpo("device", LAB, "--scan", "--over", "detuning=0:10 MHz:2", "--qubit", 1)
    assert "Lifetimes of oscillator 1 against its detuning" in printed


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--over detuning", "does not apply without --scan"),
        ("--qubit 0", "does not apply without --scan"),
        ("--scan --over t1", "--over must be like"),
        ("--scan --over detuning=0:40", "has no unit"),
        ("--scan --over mean-photons=4", "FIRST:LAST:POINTS"),
        ("--scan --over mean-photons=1:4:1e9", "from 2 to 2000"),
        ("--scan --qubit 2", "--qubit must be at most 1"),
        ("--scan --budget -o both.png", "one figure"),
        ("--bit-flip-time 1s", "that the model allows"),
        ("--cooling 1MHz --detuning 1MHz", "cannot be combined"),
    ],
)
def test_a_slip_is_refused(kpo, flags, cause):
    assert cause in kpo.refusal("device", LAB, *flags.split())
