"""How a pulse fits the electronics: whole samples, with room at both ends for the filter's tails."""

import math
from dataclasses import dataclass

import numpy as np

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.system import System
from kpo_backend.pulses.waveform import FILTER_TAIL_SIGMAS, Waveform
from kpo_backend.support.arrays import RealArray

FEWEST_SAMPLES = 2
MOST_SAMPLES = 4000

_ROUNDING = 1e-6


@dataclass(frozen=True)
class SampleGrid:
    """`active` samples between two runs of `padding` zeros, each held for `period`."""

    period: float
    active: int
    padding: int
    filter_sigma: float

    @property
    def kt(self) -> float:
        return (self.active + 2 * self.padding) * self.period

    @property
    def active_kt(self) -> float:
        return self.active * self.period

    @property
    def centres(self) -> RealArray:
        """The middle of each active sample, as a share of the active time."""
        return (np.arange(self.active) + 0.5) / self.active

    @property
    def highest_order(self) -> int:
        """The most half oscillations in the active time that the filter passes at half amplitude or more.

        A pulse that leaned on faster ones would depend on the filter's tail being exactly Gaussian.
        """
        if not self.filter_sigma:
            return self.active
        passed = math.sqrt(2 * math.log(2)) / self.filter_sigma * self.active_kt / math.pi
        return min(max(math.floor(passed), FEWEST_SAMPLES), self.active)

    def waveform(self, samples: RealArray, level_before: float = 0.0) -> Waveform:
        padded = np.pad(samples, self.padding, constant_values=(level_before, 0.0))
        return Waveform("held", tuple(padded), self.filter_sigma / self.kt)

    def averaged(self, ideal: Waveform, level_before: float = 0.0) -> Waveform:
        """`ideal`, played over the active time. Averages keep its area, which point samples would not."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        positions = self.centres[:, None] + nodes / (2 * self.active)
        return self.waveform(ideal(positions.ravel()).reshape(positions.shape) @ weights / 2, level_before)


def sample_period(system: System) -> float:
    """A filter without a sample rate is fed samples as short as its own width, which it smooths away."""
    return system.sample_period or system.filter_sigma


def _padding(system: System) -> int:
    return math.ceil(FILTER_TAIL_SIGMAS * system.filter_sigma / sample_period(system) - _ROUNDING)


def shortest_playable(system: System, active_kt: float = 0.0) -> float:
    """The shortest KT that leaves `active_kt` between the filter's tails."""
    if not system.has_electronics:
        return active_kt
    period = sample_period(system)
    return (max(math.ceil(active_kt / period - _ROUNDING), FEWEST_SAMPLES) + 2 * _padding(system)) * period


def sample_grid(kt: float, system: System) -> SampleGrid:
    """The grid of the most samples that fit in `kt`."""
    period, padding = sample_period(system), _padding(system)
    count = math.floor(kt / period + _ROUNDING)
    if count < FEWEST_SAMPLES + 2 * padding:
        raise suggesting(
            f"the electronics cannot play a pulse of KT {kt:.4g}, because it has no room for "
            f"{FEWEST_SAMPLES} samples and the filter's tails; the nearest that they can is",
            shortest_playable(system),
        )
    if count > MOST_SAMPLES:
        raise ResourceError(
            f"a pulse of KT {kt:.4g} has {count} samples, and at most {MOST_SAMPLES} are calibrated; "
            "shorten it, or leave out electronics that are this fast"
        )
    return SampleGrid(period, count - 2 * padding, padding, system.filter_sigma)


def playable_kt(kt: float, system: System) -> float:
    """`kt`, rounded down to whole samples where there are any."""
    return sample_grid(kt, system).kt if system.has_electronics else kt


def active_kt(kt: float, system: System) -> float:
    """The part of `kt` that is not left to the filter's tails."""
    return sample_grid(kt, system).active_kt if system.has_electronics else kt


def suggesting(message: str, kt: float, kind: type[KPOError] = KPOError) -> KPOError:
    """An error that ends in a KT, rounded up so that it holds its last sample when it is typed back in."""
    nearest = math.ceil(kt * 1e4 - _ROUNDING) / 1e4
    error = kind(f"{message} KT {nearest:.10g}")
    error.nearest_kt = nearest
    return error
