"""Rx of any angle as one pulse: a family whose coefficients are Chebyshev series in the angle.

Pulses that are optimized one angle at a time fall into different minima, and nothing lies between them. So
all angles are optimized together, over a range that widens outward from a good Rx(π/2).
"""

import math
from dataclasses import replace

import numpy as np

from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.descent import Candidate
from kpo_backend.control.calibration.search import Search
from kpo_backend.control.library.angle_curves import term_pulses
from kpo_backend.control.methods import Case, Problem
from kpo_backend.control.sample_grid import playable_kt
from kpo_backend.model.system import MEAN_PHOTON_RANGE
from kpo_backend.pulses.controls import TurnedPump
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.pulse import Pulse

# Each stage's share of the whole range of angles, and its number of Chebyshev terms.
_STAGES = ((0.25, 3), (0.5, 4), (0.75, 5), (0.9, 6), (1.0, 6))
_MOST_POLISHES = 4
_OVERSHOOT = 0.004
_EASIER_DURATION = 1.6
_SHORTENING_STEP = 0.9
_CAT_SIZE_STEP = 0.1
_DETUNING_STEP = 0.25
# A range that is this far from the limit does not recover when it is widened.
_HOPELESS = 6.0


def family_problem(problem: Problem, share: float = 1.0, terms: int = _STAGES[-1][1]) -> Problem:
    """The joint problem over the middle `share` of the angles from 0 to π, with π/2 first."""
    # With fewer angles than this, the final search fits them and neglects those between.
    places = np.cos(np.linspace(math.pi, 0, (4 if share == 1 else 2) * terms + 1))
    # Halfway between Chebyshev and even spacing: the error is largest at the ends, but not small between.
    outward = sorted((places + np.linspace(-1, 1, len(places))) / 2, key=abs)
    cases = tuple(Case(math.pi / 2 * (1 + share * place), parameter=(1 + place) / 2) for place in outward)
    if share == 1:
        cases = tuple(_with_firm_end(case, problem) for case in cases)
    return replace(problem, cases=cases, terms=terms)


def _with_firm_end(case: Case, problem: Problem) -> Case:
    """The measured curve has to reach π, so the last case aims firmly at a little more.

    A turned pump can pass through 0 as well, and so needs no second series for small angles.
    """
    if case.parameter == 0 and isinstance(problem.gate.form, TurnedPump):
        return replace(case, angle=-_OVERSHOOT, angle_weight=3.0)
    return replace(case, angle=math.pi + _OVERSHOOT, angle_weight=3.0) if case.parameter == 1 else case


def widen(problem: Problem, search: Search, centre: Pulse) -> Candidate:
    """The family that grows from `centre`. Its error is infinite if it was given up on the way."""
    terms: tuple[Pulse, ...] = (centre,)
    previous = _STAGES[0][0]
    for share, count in _STAGES:
        stage = family_problem(problem, share, count)
        found = search.refine(stage, _extrapolated(stage, terms, share / previous), evaluations=30)
        if found.error > _HOPELESS * search.goal and share < 1:
            return Candidate(found.terms, (math.inf,))
        terms, previous = found.terms, share
    return polished(problem, search, found)


def polished(problem: Problem, search: Search, found: Candidate) -> Candidate:
    """Go on with a family that nearly meets the goal, for as long as that helps."""
    for _ in range(_MOST_POLISHES):
        if not search.goal <= found.error < _HOPELESS * search.goal:
            break
        before, found = found, search.refine(family_problem(problem), found.terms, found, evaluations=40)
        if found.error > 0.9 * before.error:
            break
    return found


def shortened(problem: Problem, search: Search) -> Candidate:
    """Widen a family at a longer duration, which is easier, and shorten it in small steps."""
    kt = _EASIER_DURATION * problem.kt
    longer = replace(problem, kt=playable_kt(kt, problem.system))
    found = widen(longer, search, search.solve(longer, continuation=False).terms[0])
    while kt > problem.kt:
        if found.error > _HOPELESS * search.goal:
            return Candidate(found.terms, (math.inf,))
        kt = max(_SHORTENING_STEP * kt, problem.kt)
        step = family_problem(replace(problem, kt=playable_kt(kt, problem.system)))
        found = search.refine(step, found.terms, evaluations=30)
    return polished(problem, search, found)


def moved(problem: Problem, search: Search, family: PulseFamily) -> Candidate:
    """Follow a stored family to the problem's cat size and detuning, in steps that keep it in its minimum."""
    first, last = family.reference.system.mean_photons[0], problem.system.mean_photons[0]
    (mode,) = problem.system.modes
    steps = math.ceil(max(abs(math.log(last / first)) / _CAT_SIZE_STEP, abs(mode.detuning) / _DETUNING_STEP))
    terms = term_pulses(family)
    for step, photons in enumerate(np.geomspace(first, last, steps + 1)[1:-1].tolist(), 1):
        detuning = max(mode.detuning * step / steps, MEAN_PHOTON_RANGE[0] - photons)
        system = replace(problem.system, mean_photons=(photons,), detunings=(detuning,))
        between = replace(problem, system=system)
        terms = search.refine(family_problem(between), terms, evaluations=15).terms
    return polished(problem, search, search.refine(family_problem(problem), terms, evaluations=40))


def _extrapolated(stage: Problem, terms: tuple[Pulse, ...], stretch: float) -> tuple[Pulse, ...]:
    """The series on a range that is `stretch` times wider, continued by straight lines."""
    ansatz = Ansatz(stage)
    series = ansatz.fit(terms).reshape(stage.terms, -1)
    places = np.linspace(-1, 1, 4 * stage.terms)
    inside = np.clip(stretch * places, -1, 1)
    chebyshev = np.polynomial.chebyshev
    slopes = chebyshev.chebval(inside, chebyshev.chebder(series))
    values = chebyshev.chebval(inside, series) + (stretch * places - inside) * slopes
    return ansatz.term_pulses(chebyshev.chebfit(places, values.T, stage.terms - 1))
