"""Files of format version 2 open whole. Their samples hold what that version added, and are never edited."""

import math
from pathlib import Path

import pytest

from kpo_backend import Device, PulseLibrary, Schedule, read_pulse, score
from kpo_backend.control.entries import decode_entry
from kpo_backend.control.store import FORMAT_VERSION
from kpo_backend.pulses.documents import open_document

TESTS = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def device():
    return Device.load(TESTS / "model" / "samples" / "operated_cats.toml")


def assert_is_as_good_as_recorded(pulse):
    assert score(pulse, tolerance=1e-6).infidelity == pytest.approx(pulse.infidelity, abs=1e-5)


def test_a_device_file(device):
    first, second, third = device.oscillators
    assert (first.cooling_hz, second.bit_flip_time, third.detuning_hz) == (500e3, 100e-6, 10e6)
    pump = device.electronics.line("pump")
    assert (pump.bandwidth_hz, pump.max_amplitude_hz, pump.response) == (400e6, 80e6, (1, 0, 0.05))
    tolerances = device.tolerances
    assert (tolerances.skew, tolerances.gain, tolerances.detuning_hz) == (100e-12, 0.01, 200e3)
    assert tolerances.phase == pytest.approx(math.radians(3))


def test_a_schedule(device):
    schedule = Schedule.load(TESTS / "pulses" / "samples" / "schedule_v2.json")
    assert schedule.device == device
    cx, rz = schedule.instructions
    assert (cx.pulse.gate, cx.oscillators, rz.pulse.system.modes[0].detuning) == ("cx", (1, 0), 1)
    assert_is_as_good_as_recorded(cx.pulse)
    assert_is_as_good_as_recorded(rz.pulse)


def test_a_library_and_a_cache_entry(device):
    library = PulseLibrary.load(TESTS / "control" / "samples" / "pulse_library_v2.json")
    pulse = library.reference("cx", device.system((1, 0)))
    assert_is_as_good_as_recorded(pulse)
    path = TESTS / "control" / "samples" / "cache_entry_v2.json"
    with open_document(path, "cache_entry", FORMAT_VERSION) as content:
        assert decode_entry(content["entry"]) == pulse


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_samples(device, suffix):
    played = Schedule.load(TESTS / "pulses" / "samples" / "schedule_v2.json").instructions[0].pulse
    pulse = read_pulse(TESTS / "pulses" / "samples" / f"waveforms_v2.{suffix}", device)
    assert (pulse.gate, pulse.angle) == ("cx", None)
    assert pulse.system.matches(played.system)
    assert score(pulse, tolerance=1e-6).infidelity == pytest.approx(played.infidelity, abs=1e-5)
