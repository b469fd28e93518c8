"""Analytic pulses on the pump alone: a detuning played as the pump's phase, and the ramp from the vacuum."""

import math
from functools import lru_cache

import numpy as np

from kpo_backend.model.mode import Mode
from kpo_backend.model.system import System
from kpo_backend.support.arrays import ComplexArray, RealArray

# It holds the top levels of the largest cat.
_GAP_CUTOFF = 64


def turned_pump(
    system: System, height: float, turn: float, counter_ratio: float, kt: float, positions: RealArray
) -> ComplexArray:
    """The pump envelope that acts like a raised cosine of detuning, `height` at its middle.

    In the frame that turns by θ = ∫Δ dt, a detuning Δ and a pump envelope v are the pump envelope
    (p/2 + v)e^(2iθ) − p/2. A second harmonic bends Δ so that θ grows by `turn`, and θ ends at 0. If `turn` is
    a multiple of π, the pump also begins at rest, and an odd one swaps the wells. The counter term is
    v = i·`counter_ratio`·dΔ/dt.
    """
    bend, phases = 2 * turn / kt - height, math.tau * positions
    angles = turn * (positions - 1)
    angles -= kt * (2 * height * np.sin(phases) + bend * np.sin(2 * phases)) / (4 * math.tau)
    slope = math.pi * (height * np.sin(phases) + 2 * bend * np.sin(2 * phases)) / kt
    steady = system.modes[0].pump
    return (steady + 1j * counter_ratio * slope) * np.exp(2j * angles) - steady


def ramp_envelopes(system: System, angle: float, kt: float, positions: RealArray) -> dict[str, ComplexArray]:
    """The whole pump rising as sin²(πt/2T), which takes the vacuum to the even cat. There is no `angle`.

    The imaginary part is the counter term. Squeezing at the rate (dα²/dt)/(2·gap) cancels the leak from the
    growing cat to the next even level.
    """
    steady = system.modes[0].pump
    size = steady * (1 - np.cos(math.pi * positions))
    growth = steady * math.pi * np.sin(math.pi * positions) / kt
    return {"pump[0]": size / 2 - steady + 0.5j * growth / np.array([_even_gap(each) for each in size])}


@lru_cache(maxsize=1024)
def _even_gap(mean_photons: float) -> float:
    return -float(Mode(mean_photons).eigenbasis(4, _GAP_CUTOFF).energies[2])
