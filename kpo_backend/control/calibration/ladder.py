"""The search over durations: a ladder of them is climbed until a rule says stop, and then walked back."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from kpo_backend.control.calibration.descent import Candidate, case_error
from kpo_backend.control.calibration.search import Search
from kpo_backend.control.calibration.starts import adapted, analytic_pulse, paper_start
from kpo_backend.control.entries import Entry
from kpo_backend.control.problem import KT_RESOLUTION, Problem, sample_period, shortest_playable
from kpo_backend.errors import CalibrationError
from kpo_backend.pulses.pulse import Pulse, labelled

LONGEST_ANALYTIC_KT = 30.0
LONGEST_OPTIMIZED_KT = 8.0
ANALYTIC_STEP = 0.1

_PROBE_EVALUATIONS = 20
# The share of its duration to which a gate of many layers is shortened, since each try takes so long.
_ASSEMBLED_RESOLUTION = 0.06


@dataclass(frozen=True)
class Rung:
    """What was found at one duration.

    `added_error` is what a ladder's judge adds to the candidate's own error, such as its decay under noise.
    `entry` is the library's entry, if the judge had to make it.
    """

    problem: Problem
    found: Candidate
    added_error: float = 0.0
    entry: Entry | None = None

    @property
    def total(self) -> float:
        """The error by which rungs are ranked."""
        return self.found.error + self.added_error

    @property
    def pulse(self) -> Pulse:
        """The candidate's pulse, labelled with what it is for and how good it is."""
        problem, errors = self.problem, self.found.errors
        return labelled(
            self.found.terms[0],
            problem.gate,
            problem.named_angle,
            method=problem.method_name,
            infidelity=errors[0],
            worst_infidelity=max(errors[: len(problem.cases)]) if problem.is_robust else None,
            scale=1.0 if problem.gate.scalable else None,
            origin="optimized",
        )


class Ladder:
    """The best pulse for a problem at each duration that has been tried, in `rungs` by its KT.

    `optimize` gives the candidates at one duration, and is not asked for an analytic method. `judge` sees
    each rung before it is ranked, and may add to its error.
    """

    def __init__(
        self,
        problem: Problem,
        search: Search,
        optimize: Callable[[Problem], Iterable[Candidate]],
        judge: Callable[[Rung], Rung] = lambda rung: rung,
    ) -> None:
        self.rungs: dict[float, Rung] = {}
        self._problem, self._search, self._optimize, self._judge = problem, search, optimize, judge

    @property
    def best(self) -> Rung:
        """The rung with the least total."""
        return min(self.rungs.values(), key=lambda each: each.total)

    def add(self, problem: Problem, found: Candidate) -> Rung:
        """The rung of a candidate, which is kept unless its duration already has a better one."""
        rung = self._judge(Rung(problem, found))
        self.rungs[problem.kt] = min(rung, self.rungs.get(problem.kt, rung), key=lambda each: each.total)
        self._search.report(problem.kt, rung.total)
        return rung

    def attempt(self, problem: Problem, stop: Callable[[Rung], bool]) -> Rung | None:
        """The first rung at the problem's own duration that `stop` accepts, or None."""
        candidates = self._optimize(problem) if problem.method.optimized else [analytic_candidate(problem)]
        return next(filter(stop, (self.add(problem, found) for found in candidates)), None)

    def climb(self, kt: float, stop: Callable[[Rung], bool], growth: float | None = None) -> Rung | None:
        """The first rung that `stop` accepts, from the active duration `kt` up, or None past the longest.

        An optimized pulse grows by the factor `growth`, or by default the more the further it is from the
        search's goal. An analytic pulse's error oscillates, so none of its steps of 0.1 is skipped.
        """
        for problem in self._upward(kt, growth):
            if problem.kt not in self.rungs and (rung := self.attempt(problem, stop)):
                return rung
        return None

    def out_of_reach(self, target: float) -> CalibrationError:
        """The error that says how close the ladder came to `target`."""
        problem, closest = self._problem, self.best
        relaxed = "the target or the tolerances" if problem.is_robust else "the target"
        return CalibrationError(
            f"no {problem.method_name} pulse for {problem.gate_name} at {problem.system} reached "
            f"{problem.error_phrase} of {target:g} within {problem.max_amplitude:.3g} K, up to KT "
            f"{max(self.rungs):.3g}; the closest was {closest.total:.2e} at KT {closest.problem.kt:.3g}. "
            f"Relax {relaxed}, or allow more amplitude or controls"
        )

    def _upward(self, kt: float, growth: float | None) -> Iterator[Problem]:
        problem, goal = self._problem, self._search.goal
        if not problem.method.optimized:
            for step in range(round(kt / ANALYTIC_STEP), round(LONGEST_ANALYTIC_KT / ANALYTIC_STEP) + 1):
                yield replace(problem, kt=shortest_playable(problem.system, round(step * ANALYTIC_STEP, 6)))
        elif growth:
            while kt <= LONGEST_OPTIMIZED_KT:
                yield problem.with_active_kt(kt)
                kt *= growth
        else:
            yield (problem := problem.with_active_kt(kt))
            while (kt := problem.active_kt) < LONGEST_OPTIMIZED_KT:
                error = self.rungs[problem.kt].found.error
                factor = 1.4 if error > 10 * goal else 1.25 if error > 2.5 * goal else 1.12
                yield (problem := problem.with_active_kt(max(factor * kt, kt + KT_RESOLUTION)))


def walk(problem: Problem, *, factor: float = 1.0, less: float = 0.0) -> Iterator[Problem]:
    """The problem at further durations, each `factor` times the last minus `less`, while they differ."""
    while True:
        kt = factor * problem.active_kt - less
        moved = problem.with_active_kt(min(kt, LONGEST_OPTIMIZED_KT) if factor > 1 else kt)
        if moved.kt == problem.kt:
            return
        yield (problem := moved)


def analytic_candidate(problem: Problem) -> Candidate:
    """The analytic pulse and its re-checked errors, which are infinite if it breaks the amplitude limit."""
    pulse = analytic_pulse(problem)
    if problem.load(pulse) > 1:
        return Candidate((pulse,), (math.inf,))
    return Candidate((pulse,), tuple(case_error(pulse, problem.gate, case) for case in problem.cases))


def shortest_rung(problem: Problem, search: Search, starts: Sequence[Pulse], kt: float) -> Rung:
    """The shortest pulse that meets the search's goal. An optimized one is first tried at the active `kt`."""

    def optimize(longer: Problem) -> Iterator[Candidate]:
        previous = ladder.rungs[max(ladder.rungs)].found.terms if ladder.rungs else starts
        yield search.solve(longer, previous, continuation=False)

    ladder, is_optimized = Ladder(problem, search, optimize), problem.method.optimized
    best = ladder.climb(kt if is_optimized else ANALYTIC_STEP, lambda rung: rung.total < search.goal)
    if best is None:
        raise ladder.out_of_reach(search.goal)
    too_short = max(set(ladder.rungs) - {best.problem.kt}, default=0.0)
    resolution = sample_period(problem.system) or KT_RESOLUTION
    resolution = max(resolution, _ASSEMBLED_RESOLUTION * best.problem.kt * problem.is_assembled)
    step = max(0.15 * best.problem.kt, resolution)
    while is_optimized and step > resolution / 2:
        for shorter in walk(best.problem, less=max(step, resolution)):
            if shorter.kt <= too_short:
                break
            if problem.gate.has_one_minimum or problem.is_assembled:
                # With the goal as the one to beat, a miss is not re-checked.
                start = (
                    paper_start(shorter) if problem.is_assembled else adapted(best.found.terms[0], shorter)
                )
                goal = Candidate((), (search.goal,))
                found = search.refine(shorter, (start,), goal, evaluations=_PROBE_EVALUATIONS)
                too_short = too_short if found.error < search.goal else shorter.kt
            else:
                found = search.follow(shorter, best.found)
                if found.error >= search.goal and step <= resolution:
                    found = search.solve(shorter, continuation=False)
            if found.error >= search.goal:
                break
            best = Rung(shorter, found)
        step /= 2
    return best
