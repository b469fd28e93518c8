"""What a search minimises: a list of residuals. A new target or tolerance is one more."""

import math

import numpy as np

from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.jump_leakage import JumpLeakage
from kpo_backend.control.calibration.pulse_solver import PulseSolver
from kpo_backend.control.calibration.residuals import AmplitudeHinge, Power, PulseError, Residual
from kpo_backend.support.arrays import RealArray
from kpo_backend.workers import map_threads, usable_cores


class Objective:
    """The error of each of a problem's cases, a hinge on the amplitude, and a small cost on power."""

    def __init__(self, ansatz: Ansatz, cutoff: int, *, fineness: float = 1.0) -> None:
        cases = ansatz.problem.cases
        deviations = dict.fromkeys(case.deviation for case in cases)
        solvers = {each: PulseSolver(ansatz, cutoff, each, fineness) for each in deviations}
        weight, threads = 1 / math.sqrt(len(cases)), usable_cores() if len(cases) == 1 else 1
        self.errors: list[Residual] = [
            PulseError(ansatz, solvers[case.deviation], case, weight, threads) for case in cases
        ]
        self.hinge, self.power = AmplitudeHinge(ansatz), Power()
        self.penalties: list[Residual] = [self.hinge, self.power]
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
