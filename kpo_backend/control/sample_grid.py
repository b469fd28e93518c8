"""How a pulse fits the electronics: whole samples, with room for the tails of the lines."""

import math
from dataclasses import dataclass

import numpy as np

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.line import LineModel
from kpo_backend.model.system import System
from kpo_backend.pulses.sampling import resting_samples
from kpo_backend.pulses.waveform import Waveform
from kpo_backend.support.arrays import RealArray

FEWEST_SAMPLES = 2
MOST_SAMPLES = 4000

_ROUNDING = 1e-6


@dataclass(frozen=True)
class SampleGrid:
    """`active` samples, each held for `period`, between two runs of `padding` zeros and before `tail` more.

    A line that delays its samples less than the slowest one plays them later, so that they arrive together.
    """

    period: float
    active: int
    padding: int
    tail: int
    system: System

    @property
    def kt(self) -> float:
        return (self.active + 2 * self.padding + self.tail) * self.period

    @property
    def active_kt(self) -> float:
        return self.active * self.period

    @property
    def centres(self) -> RealArray:
        """The middle of each active sample, as a share of the active time."""
        return (np.arange(self.active) + 0.5) / self.active

    def highest_order(self, kind: str) -> int:
        """The most half oscillations in the active time that the filter passes at half amplitude or more.

        A pulse that leaned on faster ones would depend on the filter's tail being exactly Gaussian.
        """
        sigma = self.system.line(kind).filter_sigma
        if not sigma:
            return self.active
        passed = math.sqrt(2 * math.log(2)) / sigma * self.active_kt / math.pi
        return min(max(math.floor(passed), FEWEST_SAMPLES), self.active)

    def silence(self, kind: str) -> tuple[int, int]:
        """How many zeros a line is given before the active samples, and after them."""
        wait = _wait(self.system, self.system.line(kind))
        return self.padding + wait, self.padding + self.tail - wait

    def waveform(self, samples: RealArray, kind: str, level_before: float = 0.0) -> Waveform:
        line = self.system.line(kind)
        padded = tuple(np.pad(samples, self.silence(kind), constant_values=(level_before / line.gain, 0.0)))
        return Waveform("held", padded, line.filter_sigma / self.kt, line.response)

    def averaged(self, ideal: Waveform, kind: str, level_before: float = 0.0) -> Waveform:
        """`ideal`, played over the active time. Averages keep its area, which point samples would not."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        positions = self.centres[:, None] + nodes / (2 * self.active)
        means = ideal(positions.ravel()).reshape(positions.shape) @ weights / 2
        return self.waveform(means / self.system.line(kind).gain, kind, level_before)


def sample_period(system: System) -> float:
    """A filter without a sample rate is fed samples as short as its own width, which it smooths away."""
    widths = [line.filter_sigma for line in system.line_models if line.filter_sigma]
    return system.sample_period or min(widths, default=0.0)


def _padding(system: System) -> int:
    return resting_samples(system.line_models, sample_period(system))


def _wait(system: System, line: LineModel) -> int:
    return max(each.delay for each in system.line_models) - line.delay


def _tail(system: System) -> int:
    return max(_wait(system, line) + line.tail for line in system.line_models)


def _silent_samples(system: System) -> int:
    return 2 * _padding(system) + _tail(system)


def shortest_playable(system: System, active_kt: float = 0.0) -> float:
    """The shortest KT that leaves `active_kt` between the filter's tails."""
    if not system.has_electronics:
        return active_kt
    period = sample_period(system)
    return (max(math.ceil(active_kt / period - _ROUNDING), FEWEST_SAMPLES) + _silent_samples(system)) * period


def sample_grid(kt: float, system: System) -> SampleGrid:
    """The grid of the most samples that fit in `kt`."""
    period, silent = sample_period(system), _silent_samples(system)
    count = math.floor(kt / period + _ROUNDING)
    if count < FEWEST_SAMPLES + silent:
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
    return SampleGrid(period, count - silent, _padding(system), _tail(system), system)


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
