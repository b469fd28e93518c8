"""Real waveforms on the unit interval s = t/T, each linear in its coefficients."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, get_args

import numpy as np

from kpo_backend.errors import KPOError, require_choice, require_number
from kpo_backend.support.arrays import RealArray

Shape = Literal["even_fourier", "odd_fourier", "half_cosine", "held", "spline"]

FILTER_TAIL_SIGMAS = 4.0
MAX_COEFFICIENTS, MAX_KNOTS = 100_000, 2**21 + 1

# The elements of the largest basis that is worth its memory.
_MOST_REMEMBERED = 100_000
_FIXED_PARITY = {"even_fourier": 1, "odd_fourier": -1, "half_cosine": -1}


@dataclass(frozen=True)
class Waveform:
    """A waveform with coefficients c₁, c₂, … in units of K.

    | `shape` | value |
    |---|---|
    | `even_fourier` | Σ c₂ₙ₋₁ sin((2n − 1)πs) + (c₂ₙ/2)(1 − cos 2πns), Kanao and Goto's g0 |
    | `odd_fourier` | Σ cₙ sin 2πns, their g1 |
    | `half_cosine` | Σ cₙ cos((2n − 1)πs), the slope of a half sine |
    | `held` | each cₙ held for an equal time, then filtered by a Gaussian of width `smoothing`·T, cut at 4σ |
    | `spline` | the cubic spline through evenly spaced cₙ, both ends included |

    A `held` waveform's values are convolved with the taps of its line's `response` before they are held.
    Before the pulse, the line is taken to have been at the first value.
    """

    shape: Shape
    coefficients: tuple[float, ...]
    smoothing: float = 0.0
    response: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require_choice("a waveform's shape", self.shape, get_args(Shape))
        require_number("smoothing", self.smoothing, at_least=0, at_most=1)
        if self.response and (self.shape != "held" or not all(map(math.isfinite, self.response))):
            raise KPOError("a waveform's response takes finite taps, and only a held waveform has one")
        fewest, most = (2, MAX_KNOTS) if self.shape == "spline" else (1, MAX_COEFFICIENTS)
        if not fewest <= len(self.coefficients) <= most:
            raise KPOError(f"a waveform takes {fewest} to {most} values, got {len(self.coefficients)}")
        object.__setattr__(self, "coefficients", tuple(map(float, self.coefficients)))
        if not all(map(math.isfinite, self.coefficients)):
            raise KPOError("a waveform's values must be finite, but one is NaN or infinite")

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the spline that it has cached, which is several times its size."""
        return Waveform, (self.shape, self.coefficients, self.smoothing, self.response)

    def __call__(self, positions: RealArray) -> RealArray:
        """The values at a one-dimensional array of positions in [0, 1]."""
        if self.shape == "spline":
            return self._spline(positions)
        if self.shape == "held":
            return _held(self._delivered, self.smoothing, positions)
        return _fourier_basis(self.shape, len(self.coefficients), positions) @ self.coefficients

    def evenly(self, points: int) -> RealArray:
        """The values at so many evenly spaced positions, from 0 to 1."""
        if self.shape in _FIXED_PARITY and points * len(self.coefficients) <= _MOST_REMEMBERED:
            return _even_basis(self.shape, len(self.coefficients), points) @ self.coefficients
        return self(np.linspace(0, 1, points))

    def basis(self, positions: RealArray) -> RealArray:
        """The matrix that takes coefficients to the values at `positions`."""
        if self.shape in _FIXED_PARITY:
            return _fourier_basis(self.shape, len(self.coefficients), positions)
        units = np.eye(len(self.coefficients))
        return np.stack([self.with_coefficients(unit)(positions) for unit in units], axis=1)

    def with_coefficients(self, coefficients: RealArray) -> "Waveform":
        return replace(self, coefficients=tuple(coefficients.tolist()))

    def scaled(self, factor: float) -> "Waveform":
        return self.with_coefficients(factor * np.array(self.coefficients))

    def has_parity(self, sign: int) -> bool:
        """Whether w(1 − s) = sign·w(s)."""
        if self.shape in _FIXED_PARITY:
            return _FIXED_PARITY[self.shape] == sign
        values = self._delivered
        return bool(np.abs(values[::-1] - sign * values).max() <= 1e-13 * np.abs(values).max())

    @property
    def jumps(self) -> int:
        """Into how many equal pieces its discontinuities cut it."""
        return len(self.coefficients) if self.shape == "held" and not self.smoothing else 1

    @property
    def is_constant(self) -> bool:
        values = self._delivered
        return not (values.any() if self.shape in _FIXED_PARITY else np.ptp(values))

    @cached_property
    def detail(self) -> int:
        """About how many half oscillations it can make, which sets how finely to sample it."""
        count = len(self.coefficients)
        if self.shape == "held":
            return max(count, math.ceil(1 / self.smoothing)) if self.smoothing else count
        if self.shape == "spline":
            # A tone that turns by φ from knot to knot has fourth differences of φ⁴ times its height.
            roughness = np.abs(np.diff(self._delivered, 4)).max(initial=0) / (np.ptp(self._delivered) or 1)
            return math.ceil(min(count / 4, 8 + count * roughness**0.25 / 2))
        return count if self.shape == "even_fourier" else 2 * count

    @cached_property
    def peak(self) -> float:
        """The largest magnitude that the generator must produce, so before any filter."""
        if self.shape == "held":
            return max(map(abs, self.coefficients))
        return float(np.abs(self.evenly(64 * self.detail + 1)).max())

    @cached_property
    def _delivered(self) -> RealArray:
        values = np.array(self.coefficients)
        if not self.response:
            return values
        return np.convolve(np.pad(values, (len(self.response) - 1, 0), mode="edge"), self.response, "valid")

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(np.linspace(0, 1, len(self.coefficients)), self.coefficients)


@lru_cache(maxsize=32)
def _even_basis(shape: str, count: int, points: int) -> RealArray:
    return _fourier_basis(shape, count, np.linspace(0, 1, points))


def _fourier_basis(shape: str, count: int, positions: RealArray) -> RealArray:
    phases = math.pi * positions[:, None]
    orders = np.arange(1, count + 1)
    if shape == "odd_fourier":
        return np.sin(2 * orders * phases)
    if shape == "half_cosine":
        return np.cos((2 * orders - 1) * phases)
    basis = np.empty((len(positions), count))
    basis[:, ::2] = np.sin(orders[::2] * phases)
    basis[:, 1::2] = (1 - np.cos(orders[1::2] * phases)) / 2
    return basis


def _held(samples: RealArray, smoothing: float, positions: RealArray) -> RealArray:
    count = len(samples)
    places = positions * count
    own = np.clip(np.floor(places).astype(int), 0, count - 1)
    if not smoothing:
        return samples[own]
    from scipy.special import erf

    sigma = smoothing * count
    reach = math.ceil(FILTER_TAIL_SIGMAS * sigma)
    # Outside the pulse a line stays at its first or last value, which is not zero for a pump that is off.
    padded = np.pad(samples, reach, mode="edge")

    def step_response(edge: RealArray) -> RealArray:
        return erf(np.clip((places - edge) / sigma, -FILTER_TAIL_SIGMAS, FILTER_TAIL_SIGMAS) / math.sqrt(2))

    values = np.zeros(len(positions))
    rising = step_response(own - reach)
    for offset in range(-reach, reach + 1):
        falling = step_response(own + offset + 1)
        values += padded[own + offset + reach] * (rising - falling)
        rising = falling
    return values / (2 * math.erf(FILTER_TAIL_SIGMAS / math.sqrt(2)))
