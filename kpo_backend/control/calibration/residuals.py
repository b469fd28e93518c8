"""The terms that a search minimises, each a residual with its exact Jacobian."""

import math
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.half_pulse import HalfPulse
from kpo_backend.control.methods import Case
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.workers import map_threads

# The hinge on the amplitude starts this far inside the limit, because a hinge is always overstepped a little.
_AMPLITUDE_MARGIN = 0.985
# The scheme damps what it cannot resolve. Counting the lost norm stops a search from hiding leakage that way.
_LOST_NORM_WEIGHT = 5.0


class Residual(Protocol):
    """Adds `weight`² times the squared norm of its values to what a search minimises."""

    weight: float

    def values(self, point: RealArray) -> RealArray: ...

    def jacobian(self, point: RealArray) -> RealArray:
        """A row for each value, and a column for each parameter."""


class GateError:
    """One case's error as a gate. Its squared norm is about 1 − F.

    Let W solve the first half of a time-symmetric pulse, so that U = WᵀW, and let ψ be a real eigenvector of
    the target with eigenvalue exp(iθ). Then ‖Uψ − exp(iθ)ψ‖ = 2‖Im(exp(−iθ/2) Wψ)‖, leakage included. These
    imaginary parts are the values. The global phase is set to its best and projected out of the Jacobian.
    """

    def __init__(self, ansatz: Ansatz, solver: HalfPulse, case: Case, weight: float, threads: int) -> None:
        self.weight = weight
        self._solver, self._case, self._mixing = solver, case, ansatz.mixing(case)
        self._chunks = np.array_split(np.arange(ansatz.size), min(threads, ansatz.size))

    def values(self, point: RealArray) -> RealArray:
        return self._rows(self._solver.solve(self._mixing @ point))[0]

    def jacobian(self, point: RealArray) -> RealArray:
        parameters = self._mixing @ point
        first, *others = map_threads(
            lambda chunk: self._solver.solve(parameters, chunk), self._chunks, worthwhile=True
        )
        # Joined before any arithmetic on them, so that the number of cores changes no bit.
        return self._rows(np.concatenate([first, *(each[1:] for each in others)]))[1:].T @ self._mixing

    def _rows(self, states: ComplexArray) -> RealArray:
        """The values in row 0 and their derivatives below."""
        signs = self._solver.signs
        wanted = -signs * self._case.angle / 2
        phases = wanted + np.angle((states[0] ** 2).sum(axis=1) @ np.exp(-1j * wanted))
        turned = states * np.exp(-0.5j * phases)[:, None] / math.sqrt(len(signs))
        rows = 2 * turned.imag.reshape(len(states), -1)
        phase_direction = turned[0].real.ravel() / np.linalg.norm(turned[0].real)
        rows[1:] -= np.outer(rows[1:] @ phase_direction, phase_direction)
        overlaps = (turned * turned[0].conj()).real.sum(axis=(1, 2))
        lost_norm = np.concatenate([[1 - overlaps[0]], -2 * overlaps[1:]])
        # Each eigenvector's phase is half the argument of ψᵀψ, and the angle is their difference.
        squares = (turned * turned[0]).sum(axis=2)
        phase_errors = np.vstack([np.angle(squares[0]), (2 * squares[1:] / squares[0]).imag])
        angle_errors = self._case.angle_weight * phase_errors @ signs / len(signs)
        return np.column_stack([rows, _LOST_NORM_WEIGHT * lost_norm, angle_errors])


class AmplitudeHinge:
    """By how much each control oversteps its limit, counted as if all had the problem's own limit."""

    def __init__(self, ansatz: Ansatz) -> None:
        problem = ansatz.problem
        self.weight, self._limit = 1 / problem.max_amplitude, problem.max_amplitude
        first_half = block_diag(
            *(
                group.to_values[group.positions <= 0.5] * (self._limit / problem.limit_of(group.controls[0]))
                for group in ansatz.groups
            )
        )
        unscaled = {case.parameter: ansatz.mixing(case) for case in problem.cases if case.scale == 1}
        self._to_amplitudes = np.vstack([first_half @ mixing for mixing in unscaled.values()])

    def values(self, point: RealArray) -> RealArray:
        return np.maximum(np.abs(self._to_amplitudes @ point) - _AMPLITUDE_MARGIN * self._limit, 0)

    def jacobian(self, point: RealArray) -> RealArray:
        slopes = np.sign(self._to_amplitudes @ point) * (self.values(point) > 0)
        return slopes[:, None] * self._to_amplitudes

    def is_kept(self, point: RealArray) -> bool:
        return bool(np.abs(self._to_amplitudes @ point).max() <= self._limit)


class Power:
    """The parameters themselves. A small weight on them prefers the gentler of two equally good pulses."""

    weight = 0.0

    def values(self, point: RealArray) -> RealArray:
        return point

    def jacobian(self, point: RealArray) -> RealArray:
        return np.eye(len(point))
