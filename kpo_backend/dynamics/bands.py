"""A pulse's Hamiltonian as the bands of a matrix in Fock space, and Runge–Kutta steps under it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from kpo_backend.model.channels import Band, Channel
from kpo_backend.model.deviation import NOMINAL, Deviation
from kpo_backend.model.hamiltonian import Hamiltonian
from kpo_backend.model.system import System
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray, aligned_zeros


@dataclass(frozen=True, eq=False)
class Scheme:
    """A Runge–Kutta scheme, whose steps need h‖H‖ ≤ `stable_phase`. The last row of `tableau` ends a step."""

    order: int
    tableau: RealArray
    stable_phase: float

    def stage_times(self, edges: RealArray) -> RealArray:
        """When H is read in each step between `edges`, shape (steps, stages)."""
        # Just inside the step, so that a waveform that jumps at an edge is read on this side of it.
        fractions = np.clip(self.tableau[:-1].sum(axis=1), 1e-9, 1 - 1e-9)
        return edges[:-1, None] + np.diff(edges)[:, None] * fractions


@cache
def classic_scheme() -> Scheme:
    """The cheap scheme, for searching."""
    tableau = np.zeros((5, 4))
    tableau[[1, 2, 3], [0, 1, 2]] = 0.5, 0.5, 1.0
    tableau[4] = np.array([1, 2, 2, 1]) / 6
    return Scheme(order=4, tableau=tableau, stable_phase=2.7)


@cache
def dormand_prince_scheme() -> Scheme:
    """The precise scheme, for every reported number."""
    from scipy.integrate import DOP853

    return Scheme(order=8, tableau=np.vstack([DOP853.A, DOP853.B]), stable_phase=5.5)


class BandedHamiltonian:
    """A system's `Hamiltonian`, which is `terms`, in `cutoff` Fock states per oscillator.

    A Fock state sits in the slot that `_strides` give it. Where the bands conserve a parity, that is the
    parity of the slot, and the even and the odd slots are separate sectors of half the size.
    """

    def __init__(
        self, system: System, channels: Iterable[Channel], cutoff: int, deviation: Deviation = NOMINAL
    ) -> None:
        self.terms = Hamiltonian(system.kerrs, system.modes, channels, deviation)
        self._width, self._cutoff = system.width, cutoff
        self._edge_gap = min(system.kerrs) * cutoff**2 / 2
        strides = _strides(self.terms.bands, system.width, cutoff)
        self._slots = np.dot(strides, np.indices((cutoff,) * system.width).reshape(system.width, -1))
        shifts = np.array([band.shift(strides) for band in self.terms.bands])
        self.sectors = 1 if (shifts % 2).any() else 2
        self.offsets = shifts // self.sectors
        self.sector_size = int(self._slots[-1]) // self.sectors + 1
        self.diagonal = self.to_sectors(self.terms.diagonal(cutoff))
        inside, self._beyond = np.array(
            [band.cut_at(system.width, cutoff) for band in self.terms.bands]
        ).swapaxes(0, 1)
        self.weights = self.to_sectors(inside)
        self._largest_elements = np.abs(inside).max(axis=1)

    def to_sectors(self, states: ComplexArray) -> ComplexArray:
        """From (…, cutoff^width) to (…, sectors, sector_size)."""
        slots = np.zeros((*states.shape[:-1], self.sector_size * self.sectors), states.dtype)
        slots[..., self._slots] = states
        return slots.reshape(*states.shape[:-1], self.sector_size, self.sectors).swapaxes(-1, -2)

    def from_sectors(self, parts: ComplexArray) -> ComplexArray:
        """The inverse of `to_sectors`."""
        return parts.swapaxes(-1, -2).reshape(*parts.shape[:-2], -1)[..., self._slots]

    def coefficients(self, pulse: Pulse, times: RealArray) -> ComplexArray:
        """The bands' coefficients at `times` of a pulse, along a new last axis."""
        added = self.terms.added_by(pulse.envelopes(times), times.shape)
        return self.terms.coefficients(self.terms.steady + added)

    def norm_bound(self, coefficients: ComplexArray) -> float:
        """Gershgorin's bound on ‖H‖ over all the given moments."""
        return float(np.abs(self.diagonal).max() + 2 * (np.abs(coefficients) @ self._largest_elements).max())

    def truncation_error(self, dwell: RealArray, peaks: RealArray) -> float:
        """About the largest error that the cutoff causes in an amplitude between these states.

        It is the phase that the missing Fock states would add, to second order. `dwell` is the time integral
        of the population, (states, sectors, sector_size), and `peaks` the largest |c| of each band.
        """
        outwards = peaks @ np.abs(self._beyond)
        for band, peak in zip(self.terms.bands, peaks, strict=True):
            if min(band.photons_added.values()) < 0:
                outwards += peak * np.abs(band.cut_at(self._width, self._cutoff, adjoint=True)[1])
        return float((self.from_sectors(dwell) @ outwards**2).max()) / self._edge_gap

    def stack(self, sectors: Sequence[int]) -> "Stack":
        """The block-diagonal system that evolves one state of each of `sectors` as a single vector."""
        pad = int(np.abs(self.offsets).max())
        size = len(sectors) * self.sector_size
        # Whole SIMD registers, so that no loop of the kernel ends in a scalar remainder.
        pad += -pad % 4
        padded = 2 * pad + 8 * math.ceil(size / 8)
        rows = aligned_zeros(1 + len(self.offsets), padded)
        diagonal, weights = rows[0], rows[1:]
        diagonal[pad : pad + size] = self.diagonal[list(sectors)].ravel()
        weights[:, pad : pad + size] = self.weights[:, list(sectors)].reshape(-1, size)
        return Stack(diagonal, weights, self.offsets, pad)


def _strides(bands: Sequence[Band], width: int, cutoff: int) -> tuple[int, ...]:
    """Strides under which every band moves by an even number of slots, if there are any.

    The choices make a slot's parity that of both oscillators together, of the second, or of the first.
    """
    odd, even = cutoff | 1, cutoff + cutoff % 2
    choices = [(odd, 1), (even, 1), (1, even)] if width == 2 else [(1,)]
    conserving = (each for each in choices if not any(band.shift(each) % 2 for band in bands))
    return next(conserving, choices[0])


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """How parameters change the coefficients: p by strengths[step, stage, p]·directions[:, direction_of[p]].

    `directions` are the `Hamiltonian.slopes` at those stages.
    The solve runs in the precision of `strengths`.
    """

    directions: ComplexArray
    direction_of: IndexArray
    strengths: RealArray


NO_SENSITIVITY = Sensitivity(np.zeros((1, 0, 0), complex), np.zeros(0, int), np.zeros((0, 0, 0)))


@dataclass(frozen=True, eq=False)
class Stack:
    """A banded system in the layout of the compiled kernel."""

    diagonal: RealArray
    weights: RealArray
    offsets: IndexArray
    pad: int

    def advance(
        self,
        states: ComplexArray,
        coefficients: ComplexArray,
        edges: RealArray,
        scheme: Scheme,
        sensitivity: Sensitivity = NO_SENSITIVITY,
        dwell: RealArray | None = None,
    ) -> ComplexArray:
        """Evolve each row of `states` through the steps between `edges`.

        With a `sensitivity` there is one state, followed by its derivative by each parameter. Those start as
        zeros unless they are given.
        `dwell`, of shape (rows, len(diagonal)), gains the time integral of each slot's population.
        """
        from kpo_backend.dynamics.kernel import advance

        inside = slice(self.pad, self.pad + states.shape[1])
        real = sensitivity.strengths.dtype
        complex_type = np.complex64 if real == np.float32 else np.complex128
        count = max(len(states), 1 + len(sensitivity.direction_of))
        slopes = (len(scheme.tableau) - 1) * (1 + sensitivity.directions.shape[1])
        memory = aligned_zeros(count + slopes + 1, 2 * len(self.diagonal), real)
        vectors = memory[:count].reshape(count, 2, -1)
        vectors[: len(states), 0, inside], vectors[: len(states), 1, inside] = states.real, states.imag
        advance(
            memory[:count],
            self.diagonal.astype(real, copy=False),
            self.weights.astype(real, copy=False),
            self.offsets,
            self.pad,
            coefficients.astype(complex_type, copy=False),
            (edges[1:] - edges[:-1]).astype(real, copy=False),
            scheme.tableau.astype(real, copy=False),
            sensitivity.directions.astype(complex_type, copy=False),
            sensitivity.direction_of,
            sensitivity.strengths,
            np.zeros((0, 0), real) if dwell is None else dwell,
            memory[count:-1],
            memory[-1],
        )
        result = np.empty((count, states.shape[1]), complex)
        result.real, result.imag = vectors[:, 0, inside], vectors[:, 1, inside]
        return result
