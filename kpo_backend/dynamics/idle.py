"""A waiting oscillator, at a cost that does not grow with the wait."""

import math

import numpy as np
from scipy.linalg import expm

from kpo_backend.model.mode import Mode
from kpo_backend.model.noise import NoiseRates, idle_generator
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.support.memo import memoized


def idle_phases(mode: Mode, levels: int, kt: float) -> ComplexArray:
    """The diagonal of the noiseless propagator."""
    return np.exp(-1j * kt * mode.eigenbasis(levels).energies)


@memoized(megabytes=64, entries=1024)
def idle_superoperator(mode: Mode, levels: int, noise: NoiseRates, kt: float) -> ComplexArray:
    """The read-only channel on ρ.reshape(-1). The trace that it loses has gone beyond the kept levels."""
    generator = idle_generator(mode.eigenbasis(levels), noise, closed=False)
    channel = np.zeros_like(generator)
    # No noise term mixes coherences between equal parities with those between opposite ones.
    row, column = np.divmod(np.arange(levels**2), levels)
    for coherence in (0, 1):
        sector = np.ix_(*[np.flatnonzero((row + column) % 2 == coherence)] * 2)
        channel[sector] = _exponential(generator[sector], kt)
    channel.flags.writeable = False
    return channel


def _exponential(generator: ComplexArray, kt: float) -> ComplexArray:
    """exp(kt·generator), squared up from a short time because SciPy's is wrong for norms near 1e12."""
    norm = np.abs(generator).sum(axis=0).max()
    squarings = math.ceil(math.log2(max(kt * norm / 1e3, 1)))
    time = kt / 2**squarings
    channel = expm(time * generator)
    for _ in range(squarings):
        # Decayed entries would turn subnormal, which is slow.
        channel[np.abs(channel) < 1e-100] = 0
        doubled = channel @ channel
        # Once only rounding changes it, the channel is stationary, and going on would amplify that.
        if np.abs(doubled - channel).max() < np.finfo(float).eps * norm * time:
            break
        channel, time = doubled, 2 * time
    return channel
