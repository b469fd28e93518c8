"""Late, turned and echoing lines, written again for QuTiP. It imports nothing from the project."""

import math

import numpy as np
import qutip
from scipy.signal import fftconvolve

from tests import reference

_POINTS_PER_SAMPLE = 200


def infidelity(times, samples, mean_photons, gate, angle, cutoff=44):
    """Of equal oscillators under named envelopes, with times in 1/K and values in K."""
    system = reference.hamiltonian(times, samples, mean_photons, [1.0] * len(mean_photons), cutoff)
    states = reference.product_states(cutoff, mean_photons)
    options = reference.OPTIONS | {"atol": 1e-9, "rtol": 1e-7, "max_step": (times[-1] - times[0]) / 50}
    finals = [qutip.sesolve(system, each, times[[0, -1]], options=options).final_state for each in states]
    block = np.array([[row.overlap(final) for final in finals] for row in states])
    return reference.block_infidelity(block, reference.ideal(gate, angle))


def misaligned_infidelity(pulse, line, *, delay=0.0, phase=0.0, cutoff=44):
    """With the channels of one kind late by `delay`, and their carrier turned by `phase`."""
    times = np.linspace(-abs(delay), pulse.kt + abs(delay), 4001)
    moved = {name: each * np.exp(1j * phase) for name, each in pulse.sample(times - delay).items()}
    samples = pulse.sample(times) | {name: each for name, each in moved.items() if name.startswith(line)}
    return infidelity(times, samples, pulse.system.mean_photons, pulse.gate, pulse.angle, cutoff)


def delivered(written, kerr_hz, bandwidths_hz, responses):
    """The times in 1/K and the envelopes in K that exported samples give, far past the last of them."""
    rate, samples = written.sample_rate_hz, {}
    step, count = 1 / (rate * _POINTS_PER_SAMPLE), written.num_samples + 40
    for name, values in written.channels.items():
        kind = name.partition("[")[0]
        echoed = np.zeros(count, complex)
        for lag, tap in enumerate(responses.get(kind, [1.0])):
            echoed[lag : lag + len(values)] += tap * values
        sigma = math.sqrt(math.log(2)) / (math.tau * bandwidths_hz[kind])
        reach = math.ceil(6 * sigma / step)
        kernel = np.exp(-((np.arange(-reach, reach + 1) * step / sigma) ** 2) / 2)
        samples[name] = (
            fftconvolve(echoed.repeat(_POINTS_PER_SAMPLE), kernel / kernel.sum(), "same") / kerr_hz
        )
    return (np.arange(count * _POINTS_PER_SAMPLE) + 0.5) * step * math.tau * kerr_hz, samples
