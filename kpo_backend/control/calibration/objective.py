"""What a search minimises: a list of residuals, each with its exact Jacobian. A new target is one more."""

import math
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.pulse_solver import PulseSolver
from kpo_backend.control.problem import Case
from kpo_backend.dynamics.levels import Numerics, evolve_levels
from kpo_backend.model.channels import Channel
from kpo_backend.model.junction_mode import JunctionMode
from kpo_backend.model.mode import Mode
from kpo_backend.model.system import System
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.workers import map_threads, usable_cores

# The hinge on the amplitude starts this far inside the limit, because a hinge is always overstepped a little.
_AMPLITUDE_MARGIN = 0.985
# The scheme damps what it cannot resolve. Counting the lost norm stops a search from hiding leakage that way.
_LOST_NORM_WEIGHT = 5.0
_LEAST_OVERLAP = 0.1

# The states in the best global phase, the values, and each state's error of phase; all with derivatives.
_Comparison = tuple[ComplexArray, RealArray, RealArray]

_SEARCH_MOMENTS = 24
_RECHECK_MOMENTS = 256


class Residual(Protocol):
    """Adds `weight`² times the squared norm of its values to what a search minimises."""

    weight: float

    def values(self, point: RealArray) -> RealArray: ...

    def jacobian(self, point: RealArray) -> RealArray:
        """A row for each value, and a column for each parameter."""


class PulseError:
    """How far one case's final states are from the wanted ones. Its squared norm is about 1 − F.

    Leakage is included. The global phase is set to its best and projected out of the Jacobian.
    """

    def __init__(self, ansatz: Ansatz, solver: PulseSolver, case: Case, weight: float, threads: int) -> None:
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
        states = np.concatenate([first, *(each[1:] for each in others)]) if others else first
        return self._rows(states)[1:].T @ self._mixing

    def _rows(self, states: ComplexArray) -> RealArray:
        """The values in row 0 and their derivatives below."""
        signs = self._solver.signs
        compare = self._from_half if self._solver.is_halved else self._from_whole
        turned, rows, phase_errors = compare(states, -signs * self._case.angle / 2)
        overlaps = (turned * turned[0].conj()).real.sum(axis=(1, 2))
        lost_norm = np.concatenate([[1 - overlaps[0]], -2 * overlaps[1:]])
        angle_errors = self._case.angle_weight * phase_errors @ signs / len(signs)
        return np.column_stack([rows, _LOST_NORM_WEIGHT * lost_norm, angle_errors])

    def _from_whole(self, states: ComplexArray, wanted: RealArray) -> _Comparison:
        """The values are exp(−iθ)Uψ − φ, for a start ψ that should become exp(iθ)φ."""
        ends = self._solver.ends / math.sqrt(len(wanted))
        phases = wanted + np.angle((states[0] * ends.conj()).sum(axis=1) @ np.exp(-1j * wanted))
        turned = states * np.exp(-1j * phases)[:, None] / math.sqrt(len(wanted))
        overlaps = (turned * ends.conj()).sum(axis=2)
        # The phase follows the overlap, which is held away from zero for a pulse that is still far off.
        phase_slopes = overlaps[1:].sum(axis=1).imag / max(overlaps[0].sum().real, _LEAST_OVERLAP)
        misses = np.concatenate(
            [turned[:1] - ends, turned[1:] - 1j * phase_slopes[:, None, None] * turned[0]]
        )
        phase_errors = np.vstack([np.angle(overlaps[0]), (overlaps[1:] / overlaps[0]).imag])
        return turned, misses.reshape(len(states), -1).view(float), phase_errors

    def _from_half(self, states: ComplexArray, wanted: RealArray) -> _Comparison:
        """The values are 2 Im(exp(−iθ/2)Wψ), where W solves the first half of a time-symmetric pulse.

        Their norm is ‖Uψ − exp(iθ)ψ‖, because U = WᵀW and ψ is real.
        """
        phases = wanted + np.angle((states[0] ** 2).sum(axis=1) @ np.exp(-1j * wanted))
        turned = states * np.exp(-0.5j * phases)[:, None] / math.sqrt(len(wanted))
        rows = 2 * turned.imag.reshape(len(states), -1)
        phase_direction = turned[0].real.ravel() / np.linalg.norm(turned[0].real)
        rows[1:] -= np.outer(rows[1:] @ phase_direction, phase_direction)
        # Each eigenvector's phase is half the argument of ψᵀψ, and the angle is their difference.
        squares = (turned * turned[0]).sum(axis=2)
        phase_errors = np.vstack([np.angle(squares[0]), (2 * squares[1:] / squares[0]).imag])
        return turned, rows, phase_errors


class AmplitudeHinge:
    """By how much each control oversteps its limit, counted as if all had the problem's own limit."""

    def __init__(self, ansatz: Ansatz) -> None:
        problem = ansatz.problem
        self.weight, self._limit = 1 / problem.max_amplitude, problem.max_amplitude
        last = 0.5 if problem.is_time_symmetric else 1.0
        blocks, blanks = [], []
        for group in ansatz.groups:
            watched, gain = group.positions <= last, self._limit / problem.limit_of(group.controls[0])
            blocks.append(group.to_values[watched] * gain)
            blanks.append(group.read(group.blank)[watched] * gain)
        to_values = block_diag(*blocks)
        unscaled = {case.parameter: ansatz.mixing(case) for case in problem.cases if case.scale == 1}
        self._to_amplitudes = np.vstack([to_values @ mixing for mixing in unscaled.values()])
        self._blanks = np.concatenate(blanks * len(unscaled))

    def _amplitudes(self, point: RealArray) -> RealArray:
        return self._to_amplitudes @ point + self._blanks

    def values(self, point: RealArray) -> RealArray:
        return np.maximum(np.abs(self._amplitudes(point)) - _AMPLITUDE_MARGIN * self._limit, 0)

    def jacobian(self, point: RealArray) -> RealArray:
        slopes = np.sign(self._amplitudes(point)) * (self.values(point) > 0)
        return slopes[:, None] * self._to_amplitudes

    def is_kept(self, point: RealArray) -> bool:
        return bool(np.abs(self._amplitudes(point)).max() <= self._limit)


class Power:
    """The parameters themselves. A small weight on them prefers the gentler of two equally good pulses."""

    weight = 0.0

    def values(self, point: RealArray) -> RealArray:
        return point

    def jacobian(self, point: RealArray) -> RealArray:
        return np.eye(len(point))


class Ringing:
    """The amplitude that a Josephson circuit's fast terms take where a waveform begins or ends with a slope.

    The effective Hamiltonian does not see it, and a search would otherwise make the ends ever steeper.
    """

    weight = 1.0

    def __init__(self, ansatz: Ansatz) -> None:
        system, step = ansatz.problem.system, 1e-6
        blocks = []
        for group in ansatz.groups:
            slopes = np.diff(group.basis(np.array([0, step, 1 - step, 1])), axis=0)[::2] / (
                step * ansatz.problem.kt
            )
            blocks.append(slopes * math.hypot(*(_ringing(system, each.channel) for each in group.controls)))
        cases = ansatz.problem.cases
        # At the worst phase of the carrier, both ends add in step.
        rows = np.vstack([block_diag(*blocks) @ ansatz.mixing(case) for case in cases]) * math.sqrt(
            2 / len(cases)
        )
        self._matrix = np.linalg.qr(rows).R

    def values(self, point: RealArray) -> RealArray:
        return self._matrix @ point

    def jacobian(self, point: RealArray) -> RealArray:
        return self._matrix


def _ringing(system: System, channel: Channel) -> float:
    """A coupler acts on each of its oscillators as a drive, times the amplitude of the other's cat."""
    total = 0.0
    for index in channel.oscillators:
        mode = system.modes[index]
        others = (system.modes[each].size for each in channel.oscillators if each != index)
        assert isinstance(mode, JunctionMode)
        own = mode.ringing(channel.kind if channel.term.width == 1 else "drive") / system.kerrs[index] ** 2
        total += own * math.sqrt(math.prod(others))
    return total


class JumpLeakage:
    """The leakage that lost photons cause during a pulse on one oscillator, to first order in κ.

    A resting cat stays a qubit state when it loses a photon. A pulse deforms the qubit's states ψ(t), and the
    part of aψ(t) that is outside their span ends as leakage. So the chance, which is the squared norm of the
    values, is κ∫‖(1 − P(t)) a ψ(t)‖² dt, averaged over the two states.
    """

    weight = 1.0

    def __init__(self, ansatz: Ansatz, solver: PulseSolver) -> None:
        self._solver, self._kappa, self._every = solver, ansatz.problem.kappa, np.arange(ansatz.size)
        self._mode = ansatz.problem.system.modes[0]

    def values(self, point: RealArray) -> RealArray:
        return self._rows(*self._solver.history(point, _SEARCH_MOMENTS))[0]

    def jacobian(self, point: RealArray) -> RealArray:
        return self._rows(*self._solver.history(point, _SEARCH_MOMENTS, self._every))[1:].T

    def _rows(self, spans: RealArray, states: ComplexArray) -> RealArray:
        weighted = _left_outside(states, self._mode) * np.sqrt(self._kappa * spans)[:, None, None, None]
        return np.ascontiguousarray(weighted.swapaxes(0, 1)).reshape(states.shape[1], -1).view(float)


def jump_leakage(pulse: Pulse, kappa: float, cutoff: int) -> float:
    """The chance of `JumpLeakage` for any pulse, with `kappa` in K, solved in `cutoff` Fock states."""
    span = pulse.kt / _RECHECK_MOMENTS
    times = [0.0, *(np.arange(_RECHECK_MOMENTS) + 0.5) * span]
    moments = evolve_levels(pulse, Numerics(2, 1e-6), cutoff, times)
    norms = (np.linalg.norm(_left_outside(states[None, None], pulse.system.modes[0])) for states in moments)
    return kappa * span * float(sum(each**2 for each in norms))


def _left_outside(states: ComplexArray, mode: Mode) -> ComplexArray:
    """(1 − P)aψ, for Fock states and then their derivatives, as (moments, 1 + derivatives, 2, cutoff)."""
    own, jumped = states[:, :1], np.roll(states * mode.lowering(np.arange(states.shape[-1])), -1, axis=-1)
    overlaps = jumped @ own.conj().swapaxes(2, 3)
    overlaps[:, 1:] += jumped[:, :1] @ states[:, 1:].conj().swapaxes(2, 3)
    outside = jumped - overlaps @ own
    outside[:, 1:] -= overlaps[:, :1] @ states[:, 1:]
    return outside / np.sqrt(2)


class Objective:
    """The error of each of a problem's cases, a hinge on the amplitude, and a small cost on power."""

    def __init__(self, ansatz: Ansatz, cutoff: int, *, fineness: float = 1.0) -> None:
        self.problem, self.cutoff, cases = ansatz.problem, cutoff, ansatz.problem.cases
        deviations = dict.fromkeys(case.deviation for case in cases)
        solvers = {each: PulseSolver(ansatz, cutoff, each, fineness) for each in deviations}
        weight, threads = 1 / math.sqrt(len(cases)), usable_cores() if len(cases) == 1 else 1
        self.errors: list[Residual] = [
            PulseError(ansatz, solvers[case.deviation], case, weight, threads) for case in cases
        ]
        self.hinge, self.power = AmplitudeHinge(ansatz), Power()
        self.penalties: list[Residual] = [self.hinge, self.power]
        if ansatz.problem.system.has_junctions:
            self.penalties.append(Ringing(ansatz))
        # What every case suffers alike.
        self.common: list[Residual] = (
            [JumpLeakage(ansatz, solvers[cases[0].deviation])] if ansatz.problem.kappa else []
        )
        self.case_errors = np.ones(len(cases))

    def residual(self, point: RealArray) -> RealArray:
        """Also leaves each case's squared residual in `case_errors`, the common ones included."""
        terms = [*self.errors, *self.common, *self.penalties]
        values = [term.values(point) for term in terms]
        squares, cases = np.array([each @ each for each in values[: -len(self.penalties)]]), len(self.errors)
        self.case_errors = squares[:cases] + squares[cases:].sum()
        return np.concatenate([term.weight * each for term, each in zip(terms, values, strict=True)])

    def jacobian(self, point: RealArray) -> RealArray:
        def block(term: Residual) -> RealArray:
            return term.weight * term.jacobian(point)

        solved = map_threads(block, [*self.errors, *self.common], worthwhile=True)
        return np.vstack([*solved, *map(block, self.penalties)])

    def favour_worst_cases(self) -> None:
        """Move the weights towards those whose least-squares optimum also minimises the worst case."""
        weights = np.array([term.weight for term in self.errors])
        weights *= (self.case_errors + 0.05 * self.case_errors.max()) ** 0.5
        for term, weight in zip(self.errors, weights / np.linalg.norm(weights), strict=True):
            term.weight = weight
