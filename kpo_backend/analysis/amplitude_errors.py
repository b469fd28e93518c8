"""A pulse's infidelity when its gate pulse is played as (1 + δ₀)·g0 and its counter term as (1 + δ₁)·g1."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from kpo_backend.analysis.results import Grid, Values, as_values, numbers_of
from kpo_backend.analysis.robustness import infidelity_grid
from kpo_backend.control.problem import DEFAULT_TARGET
from kpo_backend.control.scoring import intended_gate, score
from kpo_backend.dynamics.levels import driven_cutoff
from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.deviation import Deviation
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import RealArray

LARGEST_ERROR = 0.5

_MOST_POINTS = 201
_SMALLEST_SPAN = 1e-6
_STENCIL_STEP = 1e-3


@dataclass(frozen=True)
class AmplitudeErrorMap:
    """A pulse's infidelity over the relative errors δ₀ of its gate pulse and δ₁ of its counter term.

    Attributes:
        pulse: The pulse without errors.
        gate_errors: The values of δ₀.
        counter_errors: The values of δ₁.
        infidelities: A row for each δ₁, with a column for each δ₀.
        tolerated: The largest |δ₀|, and the largest |δ₁|, that alone stays below 1e-3 at both signs. The
            search ends at 0.5.
        possible_gain: By how much the best (δ₀, δ₁) would lower the infidelity, judged by the slope and
            curvature at no error. It is 0 at an optimum.
        correlation: From −1 to 1, by the same curvature. It is positive where errors of equal sign cancel.
    """

    pulse: Pulse
    gate_errors: Values
    counter_errors: Values
    infidelities: Grid
    tolerated: tuple[float, float]
    possible_gain: float
    correlation: float


def amplitude_error_map(
    pulse: Pulse,
    *,
    spans: tuple[float, float] | None = None,
    points: int = 21,
    executor: Executor | None = None,
) -> AmplitudeErrorMap:
    """Score a pulse on a grid of errors: δ₀ on every real quadrature, and δ₁ on every imaginary one.

    Args:
        pulse: A pulse that names its gate.
        spans: The largest |δ₀| and |δ₁|, each up to 0.5. By default they are wide enough to show where the
            infidelity passes 1e-3.
        points: The grid's points along each side, from 3 to 201.
        executor: Where the work runs. By default, long work runs on the local cores.

    Returns:
        The map, and the errors that the pulse tolerates.

    Raises:
        KPOError: The pulse names no gate, or `spans` or `points` is out of range.
    """
    intended_gate(pulse, None, None)
    require_integer("points", points, at_least=3, at_most=_MOST_POINTS)
    # One Fock space for all, so that differences of the infidelity are smooth.
    cutoff = driven_cutoff(pulse)

    def error_at(gate_error: float, counter_error: float) -> float:
        deviation = Deviation(real_gain=gate_error, imag_gain=counter_error)
        return score(pulse, deviation=deviation, fock_cutoff=cutoff).infidelity

    slope, curvature = _derivatives(error_at)
    inverse = np.linalg.pinv(curvature, rcond=1e-7)
    if spans is None:
        nominal = error_at(0.0, 0.0)
        spans = (_span(inverse[0, 0], nominal), _span(inverse[1, 1], nominal))
    reaches = numbers_of("spans", spans, at_least=_SMALLEST_SPAN, at_most=LARGEST_ERROR)
    if len(reaches) != 2:
        raise KPOError(f"spans must be the largest |δ₀| and |δ₁|, like (0.02, 0.1), got {spans!r}")
    gate_errors, counter_errors = (as_values(reach * np.linspace(-1, 1, points)) for reach in reaches)
    rows = [[Deviation(imag_gain=each)] for each in counter_errors]
    grid = infidelity_grid(pulse, rows, [[Deviation(real_gain=each)] for each in gate_errors], executor)
    tolerated = (_tolerated(lambda size: error_at(size, 0.0)), _tolerated(lambda size: error_at(0.0, size)))
    scale = math.sqrt(max(curvature[0, 0] * curvature[1, 1], 0.0))
    correlation = float(-curvature[0, 1] / scale) if scale else 0.0
    gain = float(slope @ inverse @ slope) / 2
    return AmplitudeErrorMap(pulse, gate_errors, counter_errors, grid, tolerated, gain, correlation)


def _derivatives(error_at: Callable[[float, float], float]) -> tuple[RealArray, RealArray]:
    steps = (-_STENCIL_STEP, 0.0, _STENCIL_STEP)
    values = np.array([[error_at(first, second) for second in steps] for first in steps])
    slope = np.array([values[2, 1] - values[0, 1], values[1, 2] - values[1, 0]]) / (2 * _STENCIL_STEP)
    mixed = (values[2, 2] - values[2, 0] - values[0, 2] + values[0, 0]) / 4
    curvature = [[np.diff(values[:, 1], 2)[0], mixed], [mixed, np.diff(values[1], 2)[0]]]
    return slope, np.array(curvature) / _STENCIL_STEP**2


def _span(inverse_curvature: float, nominal: float) -> float:
    """A little more than the reach of the ellipse at 1e-3, or for a worse pulse, at twice its infidelity."""
    if inverse_curvature <= 1e-9:
        return LARGEST_ERROR
    rise = max(DEFAULT_TARGET - nominal, DEFAULT_TARGET / 10) if nominal < DEFAULT_TARGET else nominal
    return min(float(f"{1.5 * math.sqrt(2 * rise * inverse_curvature):.2g}"), LARGEST_ERROR)


def _tolerated(error_at: Callable[[float], float]) -> float:
    def excess(size: float) -> float:
        return max(error_at(size), error_at(-size)) - DEFAULT_TARGET

    if excess(0.0) >= 0:
        return 0.0
    inside, outside = 0.0, LARGEST_ERROR / 128
    while excess(outside) < 0:
        if outside >= LARGEST_ERROR:
            return LARGEST_ERROR
        inside, outside = outside, 2 * outside
    return float(brentq(excess, inside, outside, rtol=1e-3))
