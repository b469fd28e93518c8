"""A pulse's propagator between the kept levels, remembered, and interpolated along a family."""

import numpy as np

from kpo_backend.dynamics.family_fit import solved_or_fitted
from kpo_backend.dynamics.levels import Numerics, choose_cutoff, kept_block, resting_cutoff
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.memo import memoized

__all__ = ["Numerics", "propagator", "propagator_cost"]


@memoized(megabytes=128, entries=128)
def propagator(pulse: Pulse, numerics: Numerics) -> ComplexArray:
    """The read-only block of U(T) between the kept levels, shape (levels^width,) * 2.

    It is not unitary: the norm that a state loses is the population that went beyond the kept levels.
    """
    weights = level_weights(numerics.levels, pulse.width)
    block = solved_or_fitted(pulse, numerics, _solve, subject="block", weights=np.outer(weights, weights))
    block.flags.writeable = False
    return block


def propagator_cost(pulse: Pulse, numerics: Numerics) -> float:
    """Roughly the seconds that one uncached propagator takes. It depends on no clock."""
    cutoff = numerics.fock_cutoff or resting_cutoff(pulse.system, numerics.levels, 1e-8) + 8
    norm = pulse.width * cutoff**2 / 2 + 3 * cutoff * (pulse.peak_amplitude + 2)
    elements = (numerics.levels * cutoff) ** pulse.width / 2**pulse.width
    # Every channel is a band, and beyond a few they outweigh the rest of a step.
    bands = max(len(pulse.channels) / 3, 1)
    return 0.005 + 2e-9 * pulse.kt * norm * elements * bands


def _solve(pulse: Pulse, numerics: Numerics) -> ComplexArray:
    return kept_block(pulse, numerics, choose_cutoff(pulse, numerics))


def level_weights(levels: int, width: int) -> RealArray:
    """About the largest amplitude that each kept level has in a run that needs that many levels."""
    single = np.where(np.arange(levels) < 2, 1.0, 0.3 * 0.7 ** np.arange(levels))
    return np.kron(single, single) if width == 2 else single
