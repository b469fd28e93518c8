import numpy as np

from kpo_backend import Pulse
from kpo_backend.model.channels import Channel
from kpo_backend.pulses.controls import Control
from kpo_backend.pulses.pulse import Track
from kpo_backend.pulses.waveform import Waveform


def random_pulse(seed, system, channels, *, kt=0.3, symmetric=False, size=1.5):
    """Random waveforms on every quadrature of `channels`."""
    random = np.random.default_rng(seed)
    tracks = []
    for name in channels:
        for quadrature in ("real",) if name.startswith("detuning") else ("real", "imag"):
            shape = {"real": "even_fourier", "imag": "odd_fourier"}[quadrature] if symmetric else "spline"
            waveform = Waveform(shape, tuple(size * random.standard_normal(4)))
            tracks.append(Track(Control(Channel.parse(name), quadrature), waveform))
    return Pulse(kt, tuple(tracks), system)
