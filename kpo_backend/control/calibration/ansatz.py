"""The space that a search moves in: a linear map from well-conditioned parameters to waveforms."""

import math
from dataclasses import dataclass

import numpy as np

from kpo_backend.control.problem import Case, Problem, SampleGrid, sample_grid
from kpo_backend.pulses.controls import Control
from kpo_backend.pulses.family import chebyshev_terms
from kpo_backend.pulses.pulse import Pulse, Track
from kpo_backend.pulses.sampling import Waveforms
from kpo_backend.pulses.waveform import Waveform
from kpo_backend.support.arrays import RealArray

# The paper's basis for g0 is nearly dependent. Its weakest directions only add huge, cancelling coefficients.
_WEAKEST_DIRECTION = 3e-3
_POINTS_PER_SAMPLE, _KNOTS_PER_LAYER = 16, 96
# A search needs room between the pulse that it adds to and the limit.
_MOST_OF_LIMIT = 0.99


@dataclass(frozen=True, eq=False)
class Group:
    """Controls that share a waveform.

    `blank` is the waveform where all parameters are zero: nothing, or a ramp down from the level that its
    line has before the pulse. `to_coefficients` takes parameters to what they add to its coefficients, and
    `to_values` to what they add to the generator's output at `positions`. The columns of `to_values` are
    orthogonal, with a mean square of one.
    """

    controls: tuple[Control, ...]
    blank: Waveform
    positions: RealArray
    to_coefficients: RealArray
    to_values: RealArray

    @property
    def size(self) -> int:
        return self.to_values.shape[1]

    def waveform(self, parameters: RealArray) -> Waveform:
        return self.blank.with_coefficients(self.to_coefficients @ parameters + self.blank.coefficients)

    def read(self, waveform: Waveform) -> RealArray:
        """Any waveform at `positions`. A sample takes its bin's mean, because points would lose the area."""
        count = len(self.positions) * (_POINTS_PER_SAMPLE if self.blank.shape == "held" else 1)
        return (
            generated(waveform, (np.arange(count) + 0.5) / count)
            .reshape(len(self.positions), -1)
            .mean(axis=1)
        )

    def basis(self, positions: RealArray) -> RealArray:
        """What the oscillator feels at `positions` from each parameter, as columns."""
        if self.blank.shape not in ("held", "spline"):
            return self.blank.basis(positions) @ self.to_coefficients
        return np.column_stack(
            [self.blank.with_coefficients(each)(positions) for each in self.to_coefficients.T]
        )


class Ansatz:
    """The map from a search's point to a problem's pulses.

    A point has one row of parameters per Chebyshev term, each row running through all the groups. It adds to
    the pulse that the ansatz is `around`, which can have far more detail than the parameters.
    """

    def __init__(self, problem: Problem, around: Pulse | None = None) -> None:
        self.problem = problem
        given = None if around is None else {track.control: track.waveform for track in around.tracks}
        self.groups = [_group(problem, controls, given) for controls in problem.control_groups()]
        self.group_of = np.repeat(np.arange(len(self.groups)), [group.size for group in self.groups])
        self.size = len(self.group_of)

    def split(self, parameters: RealArray) -> list[RealArray]:
        return [parameters[self.group_of == index] for index in range(len(self.groups))]

    def mixing(self, case: Case) -> RealArray:
        """The matrix from a flattened point to the parameters of the pulse that is played in `case`."""
        scaled = np.array([self.problem.gate.is_scaled(group.controls[0]) for group in self.groups])
        gains = np.where(scaled[self.group_of], case.scale, 1.0)
        return np.kron(chebyshev_terms(case.parameter, self.problem.terms), np.diag(gains))

    def pulse(self, parameters: RealArray) -> Pulse:
        tracks = [
            Track(control, group.waveform(part))
            for group, part in zip(self.groups, self.split(parameters), strict=True)
            for control in group.controls
        ]
        return Pulse(self.problem.kt, tuple(tracks), self.problem.system)

    def term_pulses(self, point: RealArray) -> tuple[Pulse, ...]:
        """A point in a form that outlives this ansatz: one pulse for each Chebyshev term."""
        return tuple(self.pulse(row) for row in point.reshape(-1, self.size))

    def fit(self, term_pulses: tuple[Pulse, ...]) -> RealArray:
        """The point nearest to pulses of any duration and shape, stretched to this duration."""
        point = np.zeros((self.problem.terms, self.size))
        for row, pulse in zip(point, term_pulses, strict=False):
            waveforms = {track.control: track.waveform for track in pulse.tracks}
            for index, group in enumerate(self.groups):
                if group.controls[0] in waveforms:
                    values = group.read(waveforms[group.controls[0]]) - group.read(group.blank)
                    row[self.group_of == index] = values @ group.to_values / len(values)
        return point.ravel()


def generated(waveform: Waveform, positions: RealArray) -> RealArray:
    """The waveform before any filter, without the steady samples that make room for the filter's tails."""
    if waveform.shape != "held" or not any(waveform.coefficients):
        return waveform(positions)
    samples = np.array(waveform.coefficients)
    if waveform.smoothing or waveform.response:
        samples = samples[np.argmax(samples != samples[0]) :]
    samples = np.trim_zeros(samples)
    return samples[np.minimum(positions * len(samples), len(samples) - 1).astype(int)]


def _group(problem: Problem, controls: tuple[Control, ...], around: Waveforms | None) -> Group:
    """Under time symmetry, real quadratures are even about T/2 and imaginary ones odd. Otherwise both are."""
    own = 1 if controls[0].quadrature == "real" else -1
    parities = (own,) if problem.is_time_symmetric else (1, -1)
    level = problem.gate.levels_before(problem.system).get(controls[0], 0.0)
    ramp = Waveform("spline", tuple(level * (1 + np.cos(np.linspace(0, math.pi, 33))) / 2))
    points = 16 * problem.harmonics + 16
    if around is not None:
        points = max(points, 2 * _KNOTS_PER_LAYER * len(problem.own[1].layers if problem.own else ()))
        values = generated(around.get(controls[0], ramp), np.linspace(0, 1, points // 2 + 1))
        values = (values + own * values[::-1]) / 2 if problem.is_time_symmetric else values
        limit = _MOST_OF_LIMIT * problem.limit_of(controls[0])
        ramp = ramp.with_coefficients(np.clip(values, -limit, limit))
        ramp = ramp.scaled(min(limit / (ramp.peak or 1), 1))
    if problem.system.has_electronics:
        grid, kind = sample_grid(problem.kt, problem.system), controls[0].channel.kind
        values = np.hstack([_sampled_sines(grid, kind, parity, problem.harmonics) for parity in parities])
        blank = grid.averaged(ramp, kind, level)
        return Group(controls, blank, grid.centres, np.pad(values, (grid.silence(kind), (0, 0))), values)
    positions = (np.arange(points) + 0.5) / points
    series = [_series(parity, problem.harmonics, positions) for parity in parities]
    if problem.is_time_symmetric and around is None:
        ((blank, to_coefficients),) = series
    else:
        knots = np.linspace(0, 1, points // 2 + 1)
        blank = ramp.with_coefficients(ramp(knots))
        to_coefficients = np.hstack([each.basis(knots) @ directions for each, directions in series])
    values = np.hstack([each.basis(positions) @ directions for each, directions in series])
    return Group(controls, blank, positions, to_coefficients, values)


def _sampled_sines(grid: SampleGrid, kind: str, parity: int, harmonics: int) -> RealArray:
    orders = np.arange(1 if parity == 1 else 2, grid.highest_order(kind) + 1, 2)
    orders = orders[: harmonics * (2 if parity == 1 else 1)]
    values = np.sin(math.pi * grid.centres[:, None] * orders)
    values = (values + parity * values[::-1]) / 2
    return values / np.sqrt((values**2).mean(axis=0))


def _series(parity: int, harmonics: int, positions: RealArray) -> tuple[Waveform, RealArray]:
    """The paper's series of this parity, and orthonormal directions among its coefficients."""
    count = harmonics * (2 if parity == 1 else 1)
    blank = Waveform("even_fourier" if parity == 1 else "odd_fourier", (0.0,) * count)
    basis = blank.basis(positions) / math.sqrt(len(positions))
    _, strengths, directions = np.linalg.svd(basis, full_matrices=False)
    kept = strengths > _WEAKEST_DIRECTION * strengths[0]
    return blank, directions[kept].T / strengths[kept]
