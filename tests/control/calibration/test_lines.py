"""Pulses through lines that have their own bandwidth, limit and response."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit

from kpo_backend import (
    Device,
    Electronics,
    KPOBackend,
    KPOError,
    Line,
    Pulse,
    PulseLibrary,
    Schedule,
    calibrate,
    export,
    infidelity_gradient,
    read_pulse,
    score,
)
from kpo_backend.model.deviation import Deviation
from tests import lines_reference
from tests.analysis.lab_support import LAB

# Two samples late, with a gain of 1.05 and an echo.
TAPS = [0, 0.1, 0.85, 0, 0, 0.1]


def device_with(**own_lines):
    electronics = Electronics(sample_rate_hz=1e9, bandwidth_hz=400e6, own_lines=own_lines)
    return Device.uniform(1, mean_photons=2.0, electronics=electronics)


ECHOING = device_with(drive=Line(response=TAPS, bandwidth_hz=250e6))


@pytest.fixture(scope="module")
def rz():
    return calibrate("rz", math.pi, kt=3.3, device=ECHOING, harmonics=3, effort=0)


def reference_infidelity(pulse, device, path, bandwidths_hz, responses):
    (oscillator, *_), written = device.oscillators, export(pulse, path, device=device)
    times, samples = lines_reference.delivered(written, oscillator.kerr_hz, bandwidths_hz, responses)
    assert (
        max(np.abs(each[times > pulse.kt]).max() for each in samples.values()) < 1e-4 * pulse.peak_amplitude
    )
    return lines_reference.infidelity(times, samples, [oscillator.mean_photons], pulse.gate, pulse.angle)


def test_a_pulse_is_optimized_through_its_lines_response(rz, tmp_path):
    expected = reference_infidelity(rz, ECHOING, tmp_path / "rz.npz", {"drive": 250e6}, {"drive": TAPS})
    assert rz.infidelity == pytest.approx(expected, abs=1e-6)
    assert rz.infidelity < 1e-3


def test_an_export_is_read_back_as_the_same_pulse(rz, tmp_path):
    export(rz, tmp_path / "rz.csv", device=ECHOING)
    again = read_pulse(tmp_path / "rz.csv", ECHOING)
    assert again.kt == pytest.approx(rz.kt)
    np.testing.assert_allclose(score(again).block, score(rz).block, atol=1e-7)


def test_a_backend_plays_it_and_a_saved_schedule_keeps_the_response(rz, tmp_path):
    library, circuit = PulseLibrary(), QuantumCircuit(1)
    library.add(rz)
    circuit.rz(math.pi, 0)
    schedule = KPOBackend(ECHOING, pulses=library).compile(circuit)
    schedule.save(tmp_path / "schedule.json")
    assert Schedule.load(tmp_path / "schedule.json") == schedule
    assert schedule.duration == pytest.approx(ECHOING.oscillators[0].seconds(rz.kt))


def test_a_stored_library_keeps_its_pulses_response():
    library = PulseLibrary.load(Path(__file__).parents[1] / "samples" / "pulse_library_v2_lines.json")
    pulse = library.pulse("rz", 1.0, ECHOING.system([0]))
    assert {track.waveform.response for track in pulse.tracks} == {tuple(TAPS)}
    assert score(pulse).infidelity == pytest.approx(pulse.infidelity, rel=1e-5)


def test_a_pulse_is_refused_only_if_a_line_that_it_plays_differs(rz):
    own = dict(ECHOING.electronics.own_lines)
    rz.require_playable(device_with(**own, pump=Line(response=TAPS)).system([0]))
    with pytest.raises(KPOError, match="drive response of 6 taps"):
        rz.require_playable(device_with(drive=Line(bandwidth_hz=250e6)).system([0]))


def test_a_pulse_does_not_wait_for_the_tail_of_another_line():
    plain, other = (
        calibrate("rz", math.pi, method="counterdiabatic", kt=1.5, device=each)
        for each in (device_with(), device_with(pump=Line(response=TAPS, bandwidth_hz=50e6)))
    )
    assert other.tracks == plain.tracks


def test_lines_of_unequal_delay_arrive_together():
    def analytic(kt, **own_lines):
        return calibrate("rx", math.pi / 2, method="counterdiabatic", kt=kt, device=device_with(**own_lines))

    period = device_with().system([0]).sample_period
    plain, late = analytic(40 * period), analytic(43 * period, pump=Line(response=[0, 0, 0, 0.8]))
    np.testing.assert_allclose(score(late).block, score(plain).block, atol=1e-5)


def test_a_users_samples_gain_the_tail_and_a_gradient_sees_the_response():
    def made(first):
        return Pulse.from_samples(
            {"drive[0]": [first, 2.0]}, math.tau * 0.02, gate="rz", angle=1.0, device=ECHOING
        )

    (track,) = made(1.0).tracks
    assert track.waveform.coefficients == (0, 0, 0, 1, 2, *[0] * 8)
    slope = (score(made(1.001)).infidelity - score(made(0.999)).infidelity) / 0.002
    assert infidelity_gradient(made(1.0))[1][0][3] == pytest.approx(slope, rel=1e-4)


def test_each_line_keeps_to_its_own_limit():
    electronics = Electronics(max_amplitude_hz=30e6, own_lines={"detuning": Line(max_amplitude_hz=150e6)})
    device = Device.uniform(1, electronics=electronics)
    pulse = calibrate("rx", math.pi / 2, kt=1.2, device=device, harmonics=3, effort=0)
    detuning, pump = (track.waveform.peak for track in pulse.tracks)
    assert pump <= 3 < 2 * 3 < detuning <= 15
    pulse.require_playable(device.system([0]))
    with pytest.raises(KPOError, match="above the detuning line's limit of 4 K"):
        weak = Electronics(own_lines={"detuning": Line(max_amplitude_hz=40e6)})
        pulse.require_playable(Device.uniform(1, electronics=weak).system([0]))


def test_a_preparation_starts_with_the_pump_off_behind_a_response_or_a_skew():
    device = device_with(pump=Line(response=TAPS))
    pulse = calibrate("prepare", kt=3.0, method="counterdiabatic", device=device)
    assert pulse.sample([0.0, pulse.kt])["pump[0]"] == pytest.approx([-1.0, 0.0], abs=1e-9)
    # With a silent second line, a skew only makes the vacuum or the cat wait.
    samples = {"detuning[0]": [0.0, 0.0], "pump[0]": [-1.0, -0.5]}
    steps = Pulse.from_samples(samples, 1.0, gate="prepare", mean_photons=2.0)
    assert score(steps, deviation=Deviation(skew=0.3)).infidelity == pytest.approx(
        score(steps).infidelity, abs=1e-7
    )


@pytest.mark.slow
def test_an_echo_that_spoils_rx_is_corrected(tmp_path):
    echo = [1, *[0] * 11, 0.05]
    device = replace(LAB, electronics=replace(LAB.electronics, own_lines={"detuning": Line(response=echo)}))
    lines = {"detuning": 500e6, "pump": 500e6}, {"detuning": echo}
    export(calibrate("rx", math.pi / 2, kt=1.3, device=LAB, harmonics=4), tmp_path / "rx.csv", device=LAB)
    assert score(read_pulse(tmp_path / "rx.csv", device)).infidelity > 1e-2
    pulse = calibrate("rx", math.pi / 2, kt=1.75, device=device, harmonics=4)
    expected = reference_infidelity(pulse, device, tmp_path / "rx.npz", *lines)
    assert pulse.infidelity == pytest.approx(expected, abs=5e-6)
    assert expected < 1e-3


@pytest.mark.slow
def test_a_pulse_is_made_to_withstand_a_skew_and_a_phase():
    options = {"kt": 1.5, "harmonics": 3, "effort": 0, "device": Device.uniform(1, mean_photons=2.6)}
    plain = calibrate("rx", math.pi / 2, **options)
    robust = calibrate("rx", math.pi / 2, tolerances={"skew": "100 ps", "phase": "3 deg"}, **options)

    def worst(pulse):
        errors = [{"delay": sign * math.tau * 1e-3} for sign in (1, -1)] + [{"phase": -math.pi / 60}]
        return max(lines_reference.misaligned_infidelity(pulse, "pump", **each) for each in errors)

    assert robust.worst_infidelity == pytest.approx(worst(robust), rel=2e-3)
    assert robust.worst_infidelity < worst(plain) / 2
