"""One local search, and the re-check that decides what it is worth."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.objective import Objective, jump_leakage
from kpo_backend.control.problem import Case, Problem
from kpo_backend.control.referee import Verdict, best_angle
from kpo_backend.control.scoring import qubit_block, verdict_on
from kpo_backend.dynamics.levels import driven_cutoff, resting_cutoff
from kpo_backend.errors import ResourceError
from kpo_backend.pulses.gates import Gate
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import RealArray
from kpo_backend.workers import single_threaded_blas

_RECHECK_EXTRA_STATES = 6
_MOST_ENLARGEMENTS = 3
_REWEIGHTINGS = 2
_POLISH_EVALUATIONS = 10
# How often, and by what factor, the cost of power is raised for a pulse that is too strong for its circuit.
_MOST_SOFTENINGS, _SOFTENING = 3, 3.0


@dataclass(frozen=True)
class Candidate:
    """What a search found: one pulse per Chebyshev term, and each case's re-checked infidelity.

    Under a problem's `kappa`, a last error adds the leakage by loss to the worst of those.
    `estimate` is the worst case in the search's own space. It tells minima apart and is never reported.
    """

    terms: tuple[Pulse, ...]
    errors: tuple[float, ...]
    estimate: float = math.inf

    @property
    def error(self) -> float:
        return max(self.errors)


@dataclass(frozen=True)
class Descent:
    """A local search from `start`, after a random `kick` (in K) of every parameter.

    It stops early below `enough`. A result that is no better than `rival` even in the search's own small
    space is not worth a re-check, and comes back with an infinite error.
    """

    problem: Problem
    start: tuple[Pulse, ...]
    goal: float
    enough: float = 1e-9
    evaluations: int = 50
    kick: float = 0.0
    seed: int = 0
    rival: float = math.inf


class _Stop(Exception):
    def __init__(self, point: RealArray) -> None:
        self.point = point


def _search_cutoff(problem: Problem) -> int:
    """A Fock space for the search, which grows if the re-check disagrees with it."""
    gate = problem.gate
    headroom = 16 if gate.width == 1 else 2 if gate.is_diagonal else 12 if problem.own else 6
    headroom += 6 * problem.method.assisted
    return max(resting_cutoff(problem.system, 2, 1e-6) + headroom, problem.fewest_states)


def descend(task: Descent) -> Candidate:
    """The best pulse of one local search, which goes on in a larger space while the re-check disagrees."""
    with single_threaded_blas():
        ansatz = Ansatz(task.problem, task.start[0] if task.problem.own else None)
        point = ansatz.fit(task.start)
        point += task.kick * np.random.default_rng(task.seed).standard_normal(len(point))
        cutoff, fineness = _search_cutoff(task.problem), 1.0
        best = Candidate(ansatz.term_pulses(point), (math.inf,))
        for enlargement in range(_MOST_ENLARGEMENTS + 1):
            objective = Objective(ansatz, cutoff, fineness=fineness)
            objective.power.weight = math.sqrt(task.goal) * 0.005
            point = _minimize(objective, ansatz, point, task, task.evaluations // (2 if enlargement else 1))
            estimate = float(objective.case_errors.max())
            if estimate >= 1.05 * min(task.rival, best.error):
                best = best if enlargement else replace(best, estimate=estimate)
                break
            candidate = replace(_recheck(ansatz, point, cutoff, is_whole=False), estimate=estimate)
            best = min(candidate, best, key=lambda each: each.error)
            # An optimizer exploits the edge of its space, and then the re-check comes out worse.
            acceptable = max(task.enough, task.goal if enlargement else 0.0)
            if candidate.error <= max(1.1 * estimate + 1e-8, acceptable):
                break
            cutoff, fineness = math.ceil(1.25 * cutoff), 1.1 * fineness
        if task.problem.system.has_junctions and math.isfinite(best.error):
            return _refereed(task, ansatz, objective, best)
        return best


def _refereed(task: Descent, ansatz: Ansatz, objective: Objective, found: Candidate) -> Candidate:
    """A candidate with the whole circuit's errors. It is made gentler while that adds much to them."""
    point, cutoff = ansatz.fit(found.terms), objective.cutoff
    best, simulated = _recheck(ansatz, point, cutoff), found.error
    for _ in range(_MOST_SOFTENINGS):
        if best.error < max(1.5 * simulated, task.enough, 0.1 * task.goal) or simulated > task.goal:
            break
        objective.power.weight *= _SOFTENING
        point = _minimize(objective, ansatz, point, replace(task, enough=0.0), 2 * _POLISH_EVALUATIONS)
        best = min(best, _recheck(ansatz, point, cutoff), key=lambda each: each.error)
        simulated = float(objective.case_errors.max())
    if len(task.problem.cases) == 1 and task.problem.gate.has_angle and best.error < task.goal:
        best = min(best, _aimed_again(task, ansatz, objective, best), key=lambda each: each.error)
    return replace(best, estimate=found.estimate)


def _aimed_again(task: Descent, ansatz: Ansatz, objective: Objective, found: Candidate) -> Candidate:
    """The candidate aimed short of its angle by what the whole circuit adds, unseen by the search."""
    problem, verdict = task.problem, verdict_on(found.terms[0])
    seen = best_angle(verdict.simulated, problem.gate_name, near=problem.angle)
    angle = problem.angle + seen - verdict.angle(problem.gate_name, problem.angle)
    aimed = Objective(
        Ansatz(replace(problem, cases=(replace(problem.cases[0], angle=angle),))),
        objective.cutoff,
        fineness=1.2,
    )
    aimed.power.weight = objective.power.weight
    point = _minimize(aimed, ansatz, ansatz.fit(found.terms), replace(task, enough=0.0), _POLISH_EVALUATIONS)
    return _recheck(ansatz, point, objective.cutoff)


def _minimize(
    objective: Objective, ansatz: Ansatz, point: RealArray, task: Descent, evaluations: int
) -> RealArray:
    """Least squares, until the pulse is within the amplitude limit. It leaves `case_errors` up to date."""
    point = _least_squares(objective, point, evaluations, task.enough)
    # A family only has to meet its goal, but a robust pulse is judged by its worst case.
    settled = task.enough if task.problem.is_robust else 0.8 * task.goal
    for _ in range(_REWEIGHTINGS if len(task.problem.cases) > 1 else 0):
        objective.residual(point)
        if not settled < objective.case_errors.max() < 4 * task.goal:
            break
        objective.favour_worst_cases()
        point = _least_squares(objective, point, _POLISH_EVALUATIONS, task.enough)
    for _ in range(2):
        if _load(ansatz, point) > 1:
            objective.hinge.weight *= 4
            point = _least_squares(objective, point, _POLISH_EVALUATIONS, 0.0)
    blank = _load(ansatz, 0 * point)
    point = point * min(1.0, (1 - 1e-9 - blank) / max(_load(ansatz, point) - blank, 1e-9))
    objective.residual(point)
    return point


def _least_squares(objective: Objective, start: RealArray, evaluations: int, enough: float) -> RealArray:
    costs: list[float] = []
    patience, gain = (2, 0.9) if objective.problem.is_assembled else (8, 0.98)

    # SciPy's first trust radius is the norm of its start, or 1 at zero. A step of 1 K suits any start.
    def residual(step: RealArray) -> RealArray:
        values = objective.residual(start + step)
        cost = float(values @ values)
        stalled = len(costs) >= patience and gain * costs[-patience] < cost < costs[-1]
        if stalled or (objective.case_errors.max() < enough and objective.hinge.is_kept(start + step)):
            raise _Stop(start + step)
        costs.append(min([cost, *costs[-1:]]))
        return values

    try:
        result = least_squares(
            residual,
            np.zeros(len(start)),
            lambda step: objective.jacobian(start + step),
            max_nfev=evaluations,
            x_scale=1.0,
            ftol=1e-5,
            gtol=None,
        )
    except _Stop as stop:
        return stop.point
    return start + result.x


def _load(ansatz: Ansatz, point: RealArray) -> float:
    problem = ansatz.problem
    return max(problem.load(ansatz.pulse(ansatz.mixing(case) @ point)) for case in problem.cases)


def _recheck(ansatz: Ansatz, point: RealArray, cutoff: int, *, is_whole: bool = True) -> Candidate:
    """Every case again, with the other integrator, in a space whose edge the pulse does not reach."""
    problem, fewest_states = ansatz.problem, cutoff + _RECHECK_EXTRA_STATES
    errors = tuple(
        case_error(
            ansatz.pulse(ansatz.mixing(case) @ point), problem.gate, case, fewest_states, is_whole=is_whole
        )
        for case in problem.cases
    )
    if problem.kappa and math.isfinite(max(errors)):
        pulse = ansatz.pulse(point)
        leakage = jump_leakage(pulse, problem.kappa, max(driven_cutoff(pulse), fewest_states))
        errors = (*errors, max(errors) + leakage)
    return Candidate(ansatz.term_pulses(point), errors)


def case_error(
    pulse: Pulse, gate: Gate, case: Case, fewest_states: int = 0, *, is_whole: bool = True
) -> float:
    """The re-checked infidelity, plus any weight on the angle, if `is_whole` on any junctions' whole circuit.

    It is infinite if no Fock space holds the pulse, or if the simulator would misjudge it.
    """
    if gate.from_vacuum:
        pulse = replace(pulse, gate=gate.name)
    try:
        cutoff = max(driven_cutoff(pulse), fewest_states)
        block = qubit_block(pulse, deviation=case.deviation, fock_cutoff=cutoff)
        verdict = Verdict.on(pulse, block, case.deviation) if is_whole else Verdict(block, block[None])
        error = verdict.checked_infidelity(gate.target(case.angle))
    except ResourceError:
        return math.inf
    angle_error = verdict.angle(gate.name, case.angle) - case.angle if case.angle_weight else 0.0
    return error + (case.angle_weight * angle_error / 2) ** 2
