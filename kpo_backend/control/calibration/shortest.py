"""The search for the shortest gate that meets a target."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from kpo_backend.control.calibration.analytic import analytic_pulse
from kpo_backend.control.calibration.descent import Candidate, case_error
from kpo_backend.control.calibration.search import Search
from kpo_backend.control.calibration.starts import adapted
from kpo_backend.control.methods import Problem
from kpo_backend.control.sample_grid import active_kt, sample_period, shortest_playable
from kpo_backend.errors import CalibrationError
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.progress import Progress

LONGEST_ANALYTIC_KT = 30.0
LONGEST_OPTIMIZED_KT = 8.0

_ANALYTIC_STEP = 0.1
_RESOLUTION = 0.025
_PROBE_EVALUATIONS = 20


def analytic_candidate(problem: Problem) -> Candidate:
    """The analytic pulse and its re-checked errors, which are infinite if it breaks the amplitude limit."""
    pulse = analytic_pulse(problem)
    if problem.load(pulse) > 1:
        return Candidate((pulse,), (math.inf,))
    return Candidate((pulse,), tuple(case_error(pulse, problem.gate, case) for case in problem.cases))


def analytic_durations(problem: Problem, first: float = _ANALYTIC_STEP) -> Iterator[Problem]:
    """The problem at each KT in steps of 0.1. An analytic pulse's error oscillates, so none is skipped."""
    steps = range(round(first / _ANALYTIC_STEP), round(LONGEST_ANALYTIC_KT / _ANALYTIC_STEP) + 1)
    for kt in dict.fromkeys(
        shortest_playable(problem.system, round(step * _ANALYTIC_STEP, 6)) for step in steps
    ):
        yield replace(problem, kt=kt)


def shortest_analytic(problem: Problem, target: float, progress: Progress) -> Candidate:
    tried = []
    for each in analytic_durations(problem):
        tried.append(analytic_candidate(each))
        progress.advance(0, f"KT {each.kt:.3g}, infidelity {tried[-1].error:.1e}")
        if tried[-1].error < target:
            return tried[-1]
    raise out_of_reach(problem, target, tried)


def with_active_kt(problem: Problem, kt: float) -> Problem:
    """The problem at the nearest round or playable duration that has `kt` between the filter's tails."""
    rounded = (
        kt if problem.system.has_electronics else round(max(round(kt / _RESOLUTION), 1) * _RESOLUTION, 6)
    )
    return replace(problem, kt=shortest_playable(problem.system, rounded))


def lengthened(problem: Problem, error: float, target: float) -> Problem | None:
    """The next duration to try after a miss, the further on the worse the miss; None past the longest."""
    active = active_kt(problem.kt, problem.system)
    factor = 1.4 if error > 10 * target else 1.25 if error > 2.5 * target else 1.12
    longer = with_active_kt(problem, max(factor * active, active + _RESOLUTION))
    return longer if active < LONGEST_OPTIMIZED_KT else None


def shortest_optimized(problem: Problem, search: Search, starts: Sequence[Pulse] = ()) -> Candidate:
    """Lengthen `problem` until it meets the search's goal, then shorten it while it still does."""
    tried = [search.solve(problem, starts, continuation=False)]
    too_short = 0.0
    while tried[-1].error >= search.goal:
        too_short, longer = problem.kt, lengthened(problem, tried[-1].error, search.goal)
        if longer is None:
            raise out_of_reach(problem, search.goal, tried)
        problem = longer
        tried.append(search.solve(problem, tried[-1].terms, continuation=False))
    best = tried[-1]
    resolution = sample_period(problem.system) or _RESOLUTION
    step = max(0.15 * problem.kt, resolution)
    while step > resolution / 2:
        shorter = with_active_kt(problem, active_kt(problem.kt, problem.system) - max(step, resolution))
        found = None
        if too_short < shorter.kt < problem.kt and problem.gate.has_one_minimum:
            # With the goal as the one to beat, a miss is not re-checked.
            start, goal = adapted(best.terms[0], shorter), Candidate((), (search.goal,))
            found = search.refine(shorter, (start,), goal, evaluations=_PROBE_EVALUATIONS)
            too_short = too_short if found.error < search.goal else shorter.kt
        elif too_short < shorter.kt < problem.kt:
            found = search.follow(shorter, best)
            if found.error >= search.goal and step <= resolution:
                found = search.solve(shorter, continuation=False)
        if found is not None and found.error < search.goal:
            problem, best = shorter, found
        else:
            step /= 2
    return best


def out_of_reach(problem: Problem, target: float, tried: Sequence[Candidate]) -> CalibrationError:
    closest = min(tried, key=lambda each: each.error)
    relaxed = "the target or the tolerances" if problem.is_robust else "the target"
    return CalibrationError(
        f"no {problem.method_name} pulse for {problem.gate_name} at {problem.system} reached "
        f"{problem.error_phrase} of {target:g} within {problem.max_amplitude:.3g} K, up to KT "
        f"{tried[-1].terms[0].kt:.3g}; the closest was {closest.error:.2e} at KT {closest.terms[0].kt:.3g}. "
        f"Relax {relaxed}, or allow more amplitude or controls"
    )
