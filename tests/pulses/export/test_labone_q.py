"""Experiments go through LabOne Q's own compiler and output simulator, with no instrument."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

from kpo_backend import Device, Electronics, KPOError, Oscillator, to_laboneq
from kpo_backend.samples.sampled import sample_waveforms
from tests.pulses.builders import schedule_of
from tests.pulses.export.support import example, lab_signals
from tests.test_docs import blocks

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(importlib.util.find_spec("laboneq") is None, reason="needs the extra laboneq"),
]
SIGNALS = {"detuning[0]": "q/flux", "drive[0]": "q/a", "exchange[0,1]": "q/b", "pump[1]": "q/c"}


OPTIONS = {"HDAWG": "HDAWG8/MF", "SHFSG": "SHFSG8", "SHFQC": "SHFQC/QC6CH"}
MANUAL = Path(__file__).parents[3] / "docs" / "controllers.md"


def make_setup(kind, *others, signals=None):
    """The first instrument has the signals, and an SHFQC has q0/measure and q0/acquire."""
    from laboneq import simple as dsl

    def connect(instrument, signal, ports):
        setup.add_connections(instrument, dsl.create_connection(to_signal=signal, ports=ports))
        if instrument != "hdawg":
            oscillator = dsl.Oscillator(uid=f"{ports[:2]}_lo", frequency=5e9)
            calibration = dsl.SignalCalibration(local_oscillator=oscillator, range=0)
            setup.logical_signal_by_uid(signal).calibration = calibration

    setup = dsl.DeviceSetup("offline")
    setup.add_dataserver("localhost", 8004)
    for index, each in enumerate((kind, *others)):
        options = {"address": f"dev1200{index}", "device_options": OPTIONS.get(each)}
        setup.add_instruments(getattr(dsl, each)(uid=each.lower(), **options))
    for index, signal in enumerate(signals or SIGNALS.values()):
        ports = [f"SIGOUTS/{2 * index}", f"SIGOUTS/{2 * index + 1}"][: 1 if signal == "q/flux" else 2]
        connect(kind.lower(), signal, ports if kind == "HDAWG" else f"SGCHANNELS/{index}/OUTPUT")
    if "SHFQC" in (kind, *others):
        connect("shfqc", "q0/measure", "QACHANNELS/0/OUTPUT")
        connect("shfqc", "q0/acquire", "QACHANNELS/0/INPUT")
    return setup


def output_of(setup, compiled, signal, rate):
    """The samples that come out, which must lie on a clock of that rate."""
    from laboneq.simple import OutputSimulator

    output = OutputSimulator(compiled).get_snippet(
        setup.logical_signal_by_uid(signal).physical_channel, 0, 1e-6
    )
    np.testing.assert_allclose(np.diff(output.time) * rate, 1)
    samples = np.zeros(4000, complex)
    samples[np.round(output.time * rate).astype(int)] = output.wave
    return samples


@pytest.mark.parametrize(
    ("kinds", "rate", "repeats"),
    [
        ("SHFQC", 2e9, 1),
        ("HDAWG SHFQC PQSC", 2e9, 1),
        ("HDAWG SHFSG PQSC", 2e9, 1),
        ("SHFSG", 2e9, 1),
        ("SHFSG", 1e9, 2),
        ("HDAWG", 2.4e9, 1),
    ],
)
def test_the_samples_that_come_out_are_ours_at_our_times(kinds, rate, repeats, caplog):
    from laboneq.simple import compile_experiment

    schedule, setup = example(rate, name='my "circuit"\n'), make_setup(*kinds.split())
    compiled = compile_experiment(setup, to_laboneq(schedule, setup, SIGNALS))
    assert "clipped" not in caplog.text and "dropped" not in caplog.text
    times, expected = lab_signals(schedule)
    for (channel, signal), carrier in zip(SIGNALS.items(), (0, 5e9, 0.5e9, 11e9), strict=True):
        samples = output_of(setup, compiled, signal, rate * repeats)
        assert not samples[len(times) * repeats :].any()
        for held in samples[: len(times) * repeats].reshape(-1, repeats).T:
            # LabOne Q's mixers turn as exp(−2πift).
            found = (held * np.exp(-2j * np.pi * carrier * times)).real
            np.testing.assert_allclose(found, expected[channel], atol=1e-12)


@pytest.mark.parametrize(
    ("schedule", "signals", "cause"),
    [
        (example(2e9), {}, "play 2.4 GS/s, and the pulses were made for 2 GS/s"),
        (example(2.4e9), {"drive[0]": "q/flux", "detuning[0]": "q/a"}, "real signal q/flux would drop"),
        (example(2.4e9), {"drive[0]": "q/b"}, "same logical signal"),
        (example(2.4e9), {"drive[0]": "q/z"}, "no logical signal 'q/z'"),
        (example(2.4e9, frequencies=(None, None)), {}, r"sign of exchange\[0,1\]'s carrier"),
    ],
)
def test_what_the_instrument_would_play_wrongly_is_refused(schedule, signals, cause):
    with pytest.raises(KPOError, match=cause):
        to_laboneq(schedule, make_setup("HDAWG"), SIGNALS | signals)


def test_a_channel_without_a_signal_is_named():
    with pytest.raises(KPOError, match=r"no entry for detuning\[0\]"):
        to_laboneq(example(2.4e9), make_setup("HDAWG"), {})


@pytest.mark.parametrize(
    ("kinds", "rate"), [("HDAWG", 2.4e9), ("SHFSG", 2e9), ("SHFQC", 2e9), ("HDAWG SHFQC PQSC", 2e9)]
)
def test_the_manuals_example_plays_its_pulse_and_then_the_readout(kinds, rate):
    from laboneq import simple as dsl

    has_analyzer = "SHFQC" in kinds
    setup = make_setup(*kinds.split(), signals=["q0/drive", "q0/measure"][: 1 if has_analyzer else 2])
    names = {"setup": setup}
    exec(blocks(MANUAL, "python")[0].replace("sample_rate_hz=2e9", f"sample_rate_hz={rate}"), names)
    making, readout = blocks(MANUAL, "py")
    exec(making, names)
    expected = sample_waveforms(names["schedule"]).channels["drive[0]"] / 150e6
    alone = output_of(setup, dsl.compile_experiment(setup, names["experiment"]), "q0/drive", rate)
    # Only an analyzer can acquire.
    exec("\n".join(line for line in readout.split("\n") if has_analyzer or '"acquire"' not in line), names)
    for samples in (alone, output_of(setup, names["compiled"], "q0/drive", rate)):
        np.testing.assert_allclose(samples[:32], np.pad(expected, (0, 32 - len(expected))), atol=1e-12)
    assert np.flatnonzero(output_of(setup, names["compiled"], "q0/measure", rate))[0] == 32


def test_the_readout_does_not_wait_for_its_own_duration():
    oscillator = Oscillator(frequency_hz=5e9, readout_duration=1e-6)
    device = Device((oscillator,), electronics=Electronics(sample_rate_hz=2e9, max_amplitude_hz=1e8))
    steps = (example().instructions[0].pulse, (0,)), ("delay", (0,), 50e-9), ("measure", (0,), 0)
    schedule = schedule_of(*steps, device=device)
    (section,) = to_laboneq(schedule, make_setup("SHFSG"), SIGNALS).get_rt_acquire_loop().sections
    assert 0 <= section.length - schedule.measurements[0].time < 8e-9


@pytest.mark.parametrize(
    ("kinds", "rate", "cause"),
    [
        ("HDAWG SHFQC PQSC", 2.4e9, "play 2 GS/s, and the pulses were made for 2.4 GS/s"),
        ("HDAWG SHFQC", 2.4e9, "clocks an HDAWG at 2 GS/s while shfqc is in the setup"),
        ("HDAWG SHFQC", 2e9, "would compile for 2.4 GS/s"),
    ],
)
def test_an_idle_shfqc_cannot_stretch_or_shorten_the_pulses(kinds, rate, cause):
    with pytest.raises(KPOError, match=cause):
        to_laboneq(example(rate), make_setup(*kinds.split()), SIGNALS)


def test_only_a_reset_at_the_start_may_come_before_a_pulse():
    play, device = (example().instructions[0].pulse, (0,)), example().device
    reading, reset, setup = ("measure", (0,), 0), ("reset", (0,)), make_setup("SHFSG")
    assert to_laboneq(schedule_of(reset, play, reading, reset, device=device), setup, SIGNALS).signals
    for steps in ((play, reading, play), (play, reset, play), (play, reset, reading)):
        with pytest.raises(KPOError, match="oscillator 0 is measured or reset in the middle"):
            to_laboneq(schedule_of(*steps, device=device), setup, SIGNALS)


@pytest.mark.parametrize(("signal", "modulation"), [("q/a", "SOFTWARE"), ("q/flux", "AUTO")])
def test_a_software_oscillator_is_refused(signal, modulation):
    from laboneq import simple as dsl

    setup, kind = make_setup("HDAWG"), dsl.ModulationType[modulation]
    setup.logical_signal_by_uid(signal).oscillator = dsl.Oscillator(frequency=1e8, modulation_type=kind)
    with pytest.raises(KPOError, match=f"{signal} has a software oscillator"):
        to_laboneq(example(2.4e9), setup, SIGNALS)
