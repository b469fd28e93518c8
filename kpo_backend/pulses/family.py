"""A smooth family of pulses that serves every angle of one gate."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError
from kpo_backend.pulses.gates import Gate, gate_named
from kpo_backend.pulses.pulse import Pulse, Track
from kpo_backend.support.arrays import RealArray

ANGLE_TOLERANCE = 1e-12

_DENSE_POINTS = 32
_NEAR_ZERO = 1e-3


def chebyshev_terms(parameter: float, count: int) -> RealArray:
    """T₀ … T_(count−1) at 2·parameter − 1, for a parameter in [0, 1]."""
    return np.cos(np.arange(count) * math.acos(2 * parameter - 1))


@dataclass(frozen=True)
class PulseFamily:
    """Pulses whose coefficients are Chebyshev series in a parameter from 0 to 1.

    The parameter is λ for Rz and Rzz, and about θ/π for Rx. `series` holds, for each track of `reference`,
    one row of coefficients per Chebyshev term. `angles` and `infidelities` were measured at `parameters`.
    `small_angles` serves the angles below the first of those.
    """

    reference: Pulse
    series: tuple[tuple[tuple[float, ...], ...], ...]
    parameters: tuple[float, ...]
    angles: tuple[float, ...]
    infidelities: tuple[float, ...]
    small_angles: "PulseFamily | None" = None

    def __post_init__(self) -> None:
        sizes = [{len(row) for row in rows} for rows in self.series]
        if sizes != [{len(track.waveform.coefficients)} for track in self.reference.tracks]:
            raise KPOError("a family's series must match its reference pulse, track by track")
        if not 2 <= len(self.parameters) == len(self.angles) == len(self.infidelities):
            raise KPOError("a family needs an angle and an infidelity at each of two or more parameters")
        if not all(low < high for low, high in pairwise(self.angles)):
            raise KPOError("a family's angle must grow with its parameter")

    @property
    def gate(self) -> Gate:
        return gate_named(str(self.reference.gate))

    @property
    def worst_infidelity(self) -> float:
        """Over all the gate's angles, which may reach a little beyond the measured ones."""
        lowest = self.small_angles or self
        ends = lowest._infidelity(0.0, 0.0), self._infidelity(self.gate.max_angle, 1.0)
        return max(*self.infidelities, *lowest.infidelities, *ends)

    def member(self, parameter: float) -> Pulse:
        """The unscored pulse at `parameter`."""
        return Pulse(self.reference.kt, self._tracks(parameter), self.reference.system)

    def pulse(self, angle: float) -> Pulse:
        """The pulse for a positive `angle`, with its infidelity read off the measured curve."""
        if abs(angle - (self.reference.angle or 0.0)) <= ANGLE_TOLERANCE:
            return self.reference
        if self.small_angles is not None and angle < self.angles[0]:
            return replace(self.small_angles.pulse(angle), origin=self.reference.origin)
        parameter = min(max(float(self._parameter_curve(self._nearest(angle))), 0.0), 1.0)
        scalable = self.gate.scalable
        return replace(
            self.reference,
            tracks=self._tracks(parameter),
            angle=angle,
            infidelity=self._infidelity(angle, parameter),
            interpolated=True,
            scale=parameter if scalable else None,
            origin="scaled" if scalable else self.reference.origin,
            worst_infidelity=None,
            lineage=(self, parameter),
        )

    def _nearest(self, angle: float) -> float:
        return min(max(angle, self.angles[0]), self.angles[-1])

    def _infidelity(self, angle: float, parameter: float) -> float:
        states = 2**self.gate.width
        wrong_angle = states / (states + 1) * math.sin((angle - self._nearest(angle)) / 2) ** 2
        value = float(self._error_curve(parameter))
        return (max(value, 0.0) if self._is_error_smooth else value**2) + wrong_angle

    def _tracks(self, parameter: float) -> tuple[Track, ...]:
        return tuple(
            Track(
                track.control, track.waveform.with_coefficients(chebyshev_terms(parameter, len(rows)) @ rows)
            )
            for track, rows in zip(self.reference.tracks, self._series_arrays, strict=True)
        )

    @cached_property
    def _series_arrays(self) -> list[RealArray]:
        return [np.array(rows) for rows in self.series]

    @cached_property
    def _parameter_curve(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.angles, self.parameters)

    @cached_property
    def _is_error_smooth(self) -> bool:
        errors = self.infidelities
        return len(errors) > _DENSE_POINTS and min(errors) > _NEAR_ZERO * max(errors)

    @cached_property
    def _error_curve(self) -> Any:
        from scipy.interpolate import PchipInterpolator, make_interp_spline

        if self._is_error_smooth:
            # The error of a long series wiggles at its ends, and only a high degree follows that.
            return make_interp_spline(self.parameters, self.infidelities, k=7)
        # Infidelity is the square of an amplitude, and near 0 it is the amplitude that varies smoothly.
        return PchipInterpolator(self.parameters, np.sqrt(np.maximum(self.infidelities, 0)))
