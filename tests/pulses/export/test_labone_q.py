"""Experiments go through LabOne Q's own compiler and output simulator, with no instrument."""

import importlib.util

import numpy as np
import pytest

from kpo_backend import KPOError, to_laboneq
from tests.pulses.export.support import example, lab_signals

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(importlib.util.find_spec("laboneq") is None, reason="needs the extra laboneq"),
]
SIGNALS = {"detuning[0]": "q/flux", "drive[0]": "q/a", "exchange[0,1]": "q/b", "pump[1]": "q/c"}


def make_setup(kind):
    from laboneq import simple as dsl

    setup = dsl.DeviceSetup("offline")
    setup.add_dataserver("localhost", 8004)
    setup.add_instruments(getattr(dsl, kind)(uid="awg", address="dev12000", device_options=f"{kind}8"))
    for index, signal in enumerate(SIGNALS.values()):
        ports = [f"SIGOUTS/{2 * index}", f"SIGOUTS/{2 * index + 1}"][: 2 if index else 1]
        ports = ports if kind == "HDAWG" else f"SGCHANNELS/{index}/OUTPUT"
        setup.add_connections("awg", dsl.create_connection(to_signal=signal, ports=ports))
        if kind == "SHFSG":
            calibration = dsl.SignalCalibration(local_oscillator=dsl.Oscillator(frequency=5e9), range=0)
            setup.logical_signal_by_uid(signal).calibration = calibration
    return setup


@pytest.mark.parametrize(
    ("kind", "rate", "repeats"), [("SHFSG", 2e9, 1), ("SHFSG", 1e9, 2), ("HDAWG", 2.4e9, 1)]
)
def test_the_samples_that_come_out_are_ours_at_our_times(kind, rate, repeats, caplog):
    schedule, setup = example(rate, name='my "circuit"\n'), make_setup(kind)
    # Only now, since LabOne Q's compiler cannot be the first of its modules to be imported.
    from laboneq.core.utilities.compile_experiment import compile_experiment
    from laboneq.simple import OutputSimulator

    simulator = OutputSimulator(compile_experiment(setup, to_laboneq(schedule, setup, SIGNALS)))
    assert "clipped" not in caplog.text and "dropped" not in caplog.text
    times, expected = lab_signals(schedule)
    for (channel, signal), carrier in zip(SIGNALS.items(), (0, 5e9, 0.5e9, 11e9), strict=True):
        output = simulator.get_snippet(setup.logical_signal_by_uid(signal).physical_channel, 0, 1e-6)
        samples = np.zeros(4000, complex)
        samples[np.round(output.time * rate * repeats).astype(int)] = output.wave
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
