import math

import numpy as np
import pytest

from kpo_backend import score
from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.descent import Descent, descend
from kpo_backend.control.calibration.objective import Objective
from kpo_backend.control.entries import reference_of, shipped_entries
from kpo_backend.control.problem import Case, Problem
from kpo_backend.model.system import System

ONE, QUARTER = System((2.0,)), (Case(math.pi / 2),)
SAMPLED = System((2.0,), sample_period=0.035, filter_sigma=0.02)
FAMILY = (Case(1.0, parameter=0.3), Case(2.0, parameter=0.8))


class Unsymmetric(Problem):
    is_time_symmetric = False


PROBLEMS = {
    "whole": Unsymmetric(
        "rx", "sta", 0.4, System((2.0,)), (Case(0.4, angle_weight=2.0),), 20.0, "detuning", 2
    ),
    "whole pair": Unsymmetric("rzz", "sta", 0.2, System((2.0, 1.5)), QUARTER, 20.0, "squeeze", 1),
    "whole held": Unsymmetric("rz", "sta", 0.4, System((2.0,), 1.0, 0.02, 0.01), QUARTER, 20.0, "drive", 2),
    "rz": Problem("rz", "sta", 0.5, ONE, (*QUARTER, Case(0.8, scale=0.5)), 20.0, "drive", 3),
    "at the limit": Problem("rz", "assisted", 0.3, ONE, QUARTER, 0.5, "drive", 2),
    "robust": Problem("rx", "sta", 0.5, ONE, (Case(1.0),), 20.0, "detuning", 3).within(
        {"gain": 0.1, "skew": 0.02, "phase": 0.1}
    ),
    "under loss": Problem("rx", "assisted", 0.5, ONE, QUARTER, 20.0, "detuning", 2, kappa=0.5),
    "whole under loss": Unsymmetric("rz", "sta", 0.7, SAMPLED, QUARTER, 20.0, "drive", 2, kappa=0.5),
    "family": Problem("rx", "sta", 0.5, ONE, FAMILY, 20.0, "detuning", 2, terms=3),
    "sampled": Problem("rx", "sta", 0.7, SAMPLED, QUARTER, 20.0, "detuning", 3),
    "rzz": Problem("rzz", "assisted", 0.2, System((2.0, 2.0)), QUARTER, 20.0, "squeeze", 2),
    "unequal": Problem("rzz", "assisted", 0.2, System((2.0, 1.5), 1.2), QUARTER, 20.0, "exchange", 1),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_gradient_agrees_with_finite_differences(name):
    ansatz = Ansatz(PROBLEMS[name])
    objective = Objective(ansatz, 14)
    objective.power.weight = 0.01
    point = 0.3 * np.random.default_rng(0).standard_normal(ansatz.size * ansatz.problem.terms)
    gradient = 2 * objective.jacobian(point).T @ objective.residual(point)
    costs = [
        [np.sum(objective.residual(point + sign * step) ** 2) for sign in (1, -1)]
        for step in 1e-5 * np.eye(len(point))
    ]
    differences = -np.diff(costs).ravel() / 2e-5
    np.testing.assert_allclose(gradient, differences, atol=2e-5 * np.abs(differences).max(), rtol=0)


@pytest.mark.parametrize("kind", [Problem, Unsymmetric])
def test_the_squared_residual_is_close_to_the_infidelity(kind):
    pulse = reference_of(shipped_entries("sta")[0])
    ansatz = Ansatz(kind("rz", "sta", pulse.kt, pulse.system, (Case(math.pi),), 20.0, "drive", 3))
    objective = Objective(ansatz, 36)
    objective.residual(ansatz.fit((pulse,)))
    assert objective.case_errors[0] == pytest.approx(score(pulse).infidelity, rel=0.02)


def test_a_search_without_time_symmetry_finds_the_symmetric_optimum_too():
    halved, whole = (
        descend(Descent(kind("rz", "sta", 2.0, ONE, QUARTER, 20.0, "drive", 2), (), 1e-6, kick=0.3)).terms[0]
        for kind in (Problem, Unsymmetric)
    )
    assert halved.is_time_symmetric and not whole.is_time_symmetric
    errors = [score(pulse, "rz", math.pi / 2).infidelity for pulse in (halved, whole)]
    assert errors[1] == pytest.approx(errors[0], rel=0.01) and errors[0] < 1e-3
