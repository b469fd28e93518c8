"""A schedule with a frame flip, a wait, a repeated pulse and a negative carrier, for controllers to play."""

import numpy as np

from kpo_backend import Device, Electronics, Oscillator, Pulse
from kpo_backend.samples.sampled import sample_waveforms
from tests.pulses.builders import schedule_of

FULL_SCALE = 100e6


def example(rate=2e9, frequencies=(5e9, 5.5e9), name="example", **electronics):
    device = Device(
        tuple(Oscillator(frequency_hz=each) for each in frequencies),
        ((0, 1),),
        electronics=Electronics(sample_rate_hz=rate, **{"max_amplitude_hz": FULL_SCALE} | electronics),
    )
    random = np.random.default_rng(0)

    def pulse(count, *channels, qubits):
        samples = {
            each: random.uniform(-3, 3, count) + 1j * random.uniform(-3, 3, count) * ("detuning" not in each)
            for each in channels
        }
        return Pulse.from_samples(
            samples, device.oscillators[0].kt(count / rate), device=device, qubits=qubits
        )

    single = pulse(7, "drive[0]", "detuning[0]", qubits=(0,))
    pair = pulse(41, "exchange[0,1]", "pump[1]", qubits=(0, 1))
    steps = [(single, (0,)), (single, (0,)), ("x", (0,)), ("delay", (0,), 203 / rate), (single, (0,))]
    return schedule_of(*steps, (pair, (0, 1)), ("measure", (0,), 0), device=device, name=name)


def lab_signals(schedule):
    """Each channel's real voltage in the lab frame, over its full scale, at the start of each sample."""
    waveforms = sample_waveforms(schedule)
    # Off the clock by a little, or carriers that are multiples of it would hide the sign of Q.
    times = waveforms.times + 17e-12
    return times, {
        name: (values * np.exp(-2j * np.pi * waveforms.carriers_hz[name] * times)).real / FULL_SCALE
        for name, values in waveforms.channels.items()
    }
