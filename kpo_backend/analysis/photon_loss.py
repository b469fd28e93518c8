"""A pulse's infidelity against the rate of photon loss, beside that of waiting as long."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

from kpo_backend.analysis.results import Values, numbers_of
from kpo_backend.control.noisy_fidelity import Average, idle_infidelity, noisy_infidelity
from kpo_backend.control.scoring import score
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.progress import tracked_map


@dataclass(frozen=True)
class LossCurve:
    """A pulse's infidelity under photon loss.

    Attributes:
        pulse: The pulse. Its own `infidelity` is without loss, and is the mean over all states.
        rates: The values of κ/K.
        infidelities: One for each rate.
        idle: At each rate, the infidelity of waiting for as long as the pulse lasts.
        idle_estimate: The closed form for `idle`, which for one oscillator is (1 − exp(−2α²κT))/3.
        lossless: The pulse's infidelity over the same states without loss.
        average: Those states, "haar" or "cardinal". The paper's stored results, which omit it, are cardinal.
    """

    pulse: Pulse
    rates: Values
    infidelities: Values
    idle: Values
    idle_estimate: Values
    lossless: float
    average: Average = "cardinal"


def loss_curve(pulse: Pulse, rates: Iterable[float], *, average: Average = "haar") -> LossCurve:
    """Solve the master equation for a pulse at several loss rates.

    Args:
        pulse: A pulse that names its gate.
        rates: The values of κ/K, from 0 to 1.
        average: "haar" for the mean over all qubit states, or "cardinal" for Kanao and Goto's six states or
            their 36 products. They differ only for a pair.

    Returns:
        Its infidelities, beside those of waiting as long.

    Raises:
        KPOError: The pulse names no gate, or a rate is out of range.
    """
    checked = loss_rates_of(rates)
    scored = score(pulse).pulse
    lossless, *lossy = lossy_infidelities(pulse, (0.0, *checked), average)
    idle = tuple(idle_infidelity(pulse.kt, rate, system=pulse.system, average=average) for rate in checked)
    estimate = tuple(_idle_estimate(pulse, rate, average) for rate in checked)
    return LossCurve(scored, checked, tuple(lossy), idle, estimate, lossless, average)


def lossy_infidelities(pulse: Pulse, rates: Values, average: Average = "haar") -> Values:
    """A pulse's infidelity at each of the loss rates κ/K."""
    error_at = partial(noisy_infidelity, pulse, average=average)
    return tuple(tracked_map(error_at, rates, "Solving the master equation"))


def loss_rates_of(rates: object, fewest: int = 1) -> Values:
    """A user's list of loss rates κ/K as a tuple, checked to hold at least `fewest` numbers from 0 to 1."""
    return numbers_of("the loss rates (κ/K)", rates, at_least=0, at_most=1, fewest=fewest)


def _idle_estimate(pulse: Pulse, rate: float, average: Average) -> float:
    flips = [-math.expm1(-2 * mode.well_photons * rate * pulse.kt) / 2 for mode in pulse.system.modes]
    if average == "cardinal":
        return 1 - math.prod(1 - 2 * flip / 3 for flip in flips)
    return (1 - math.prod(1 - flip for flip in flips)) / (1 + 0.5**pulse.width)
