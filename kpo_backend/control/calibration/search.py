"""The global search: several starts, basin hopping, and continuation from a longer gate."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from kpo_backend.control.calibration.analytic import paper_start
from kpo_backend.control.calibration.checkpoint import Checkpoint
from kpo_backend.control.calibration.descent import Candidate, Descent, descend
from kpo_backend.control.calibration.starts import adapted, cold_starts, nearest_stored
from kpo_backend.control.methods import Case, Problem
from kpo_backend.control.sample_grid import playable_kt
from kpo_backend.errors import CalibrationError
from kpo_backend.pulses.controls import TurnedPump
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.progress import Progress
from kpo_backend.workers import map_work

# One round of hops, as kicks of every parameter in units of the pulse's own root-mean-square parameter.
_KICKS = (0.25, 0.5, 0.5, 1.0)
_SMALLEST_KICK_UNIT = 1.0
_ROUNDS = 3
_WARM_STARTS = 3
_CONTINUATION_STEP = 0.93
_ANGLE_STEP = 0.5
_SAME_MINIMUM = 1.03
# A start that ends this far from the gate was no guide, so the paper's is tried whatever the effort.
_LOST = 0.05

_NOTHING = Candidate((), (math.inf,))


class Search:
    """Looks for a pulse below `goal`, and stops at the first one.

    A local search runs until it converges or is below `enough`. `effort` scales the number of hops, and 0
    allows one local search only. The work comes in rounds of fixed size with seeds drawn in advance, so the
    result depends on `seed` and not on the `executor`. Inside a `with` block, the local searches that have
    finished outlive an interruption.
    """

    def __init__(
        self,
        goal: float,
        progress: Progress,
        *,
        enough: float = 1e-9,
        seed: int = 0,
        effort: float = 1.0,
        warm_start: bool = True,
        executor: Executor | None = None,
    ) -> None:
        self.goal = goal
        self.warm_start = warm_start
        self._progress = progress
        self._enough = enough
        self._random = np.random.default_rng(seed)
        self._effort = effort
        self._executor = executor
        self._checkpoint: Checkpoint | None = None

    def __enter__(self) -> "Search":
        self._checkpoint = Checkpoint()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._checkpoint and (error is None or isinstance(error, CalibrationError)):
            self._checkpoint.clear()

    def solve(
        self, problem: Problem, starts: Sequence[Pulse] = (), *, continuation: bool = True
    ) -> Candidate:
        """The best pulse from `starts`, the stored pulses, and then the whole search."""
        best = _NOTHING
        stored = nearest_stored(problem) if self.warm_start else []
        for start in [*starts, *stored][: max(len(starts), math.ceil(_WARM_STARTS * self._effort), 1)]:
            best = self.refine(problem, (adapted(start, problem),), best)
            if self._is_done(best) and best.error < max(_LOST, self.goal):
                return best
        first, *others = cold_starts(problem)
        if isinstance(problem.gate.form, TurnedPump) and problem.angle != problem.gate.reference_angle:
            first = self._from_reference_angle(problem)
        best = self.refine(problem, (first,), best)
        if self._is_done(best):
            return best
        best = self._best_of(problem, [self._task(problem, (start,), best) for start in others], best)
        best, is_rugged = self._hop(problem, best, round(_ROUNDS * self._effort))
        if continuation and is_rugged and not self._is_done(best):
            best = min(best, self._continue_down_to(problem), key=lambda each: each.error)
        return best

    def refine(
        self, problem: Problem, start: tuple[Pulse, ...], best: Candidate = _NOTHING, *, evaluations: int = 50
    ) -> Candidate:
        """One local search from `start`; `best` is kept if it is better."""
        return self._best_of(
            problem, [replace(self._task(problem, start, best), evaluations=evaluations)], best
        )

    def follow(self, problem: Problem, neighbour: Candidate) -> Candidate:
        """One step of a continuation: descend from a neighbouring problem's pulse, then hop."""
        start = replace(neighbour.terms[0], gate=problem.gate_name, angle=problem.named_angle)
        best = self.refine(problem, (adapted(start, problem),))
        if best.error >= _LOST and not problem.gate.is_rugged:
            best = self.refine(problem, (paper_start(problem),), best)
        return self._hop(problem, best, math.ceil(self._effort))[0]

    def _is_done(self, best: Candidate) -> bool:
        return best.error < self.goal or self._effort == 0

    def _task(self, problem: Problem, start: tuple[Pulse, ...], best: Candidate) -> Descent:
        return Descent(problem, start, self.goal, self._enough, rival=best.error)

    def _descend_all(self, problem: Problem, tasks: list[Descent]) -> list[Candidate]:
        seconds = len(problem.cases) * (0.6 if problem.gate.width == 1 else 2.0)
        kept = [self._checkpoint.load(task) if self._checkpoint else None for task in tasks]
        missing = [task for task, each in zip(tasks, kept, strict=True) if each is None]

        def keep(index: int, candidate: Candidate) -> None:
            if self._checkpoint:
                self._checkpoint.store(missing[index], candidate)

        fresh = iter(
            map_work(descend, missing, executor=self._executor, seconds_each=seconds, on_result=keep)
        )
        found = [each or next(fresh) for each in kept]
        least = min((each.error for each in found), default=math.inf)
        self._progress.advance(0, f"KT {problem.kt:.3g}" + (f", infidelity {least:.1e}" if least < 1 else ""))
        return found

    def _best_of(self, problem: Problem, tasks: list[Descent], best: Candidate) -> Candidate:
        found = [*self._descend_all(problem, tasks), best]
        return min(found, key=lambda each: each.error)

    def _hop(self, problem: Problem, best: Candidate, rounds: int) -> tuple[Candidate, bool]:
        """Kick the best pulse and descend again. Also says whether the hops found different minima."""
        for _ in range(rounds):
            if self._is_done(best):
                break
            unit = max(best.terms[0].peak_amplitude / 10, _SMALLEST_KICK_UNIT)
            task = self._task(problem, best.terms, best)
            seeds = self._random.integers(2**32, size=len(_KICKS)).tolist()
            tasks = [
                replace(task, kick=unit * kick, seed=seed) for kick, seed in zip(_KICKS, seeds, strict=True)
            ]
            found = self._descend_all(problem, tasks)
            best = min([best, *found], key=lambda each: each.error)
            if sum(each.estimate < _SAME_MINIMUM * best.estimate for each in found) >= len(found) - 1:
                return best, False
        return best, True

    def _from_reference_angle(self, problem: Problem) -> Pulse:
        """A start for another angle. Carrying a good pulse there in steps is far surer than a new search."""
        first = problem.gate.reference_angle
        way = math.remainder(problem.angle - first, math.tau)
        found = self.solve(replace(problem, cases=(Case(first),)), continuation=False)
        for angle in np.linspace(first, first + way, math.ceil(abs(way) / _ANGLE_STEP) + 1)[1:-1].tolist():
            found = self.refine(replace(problem, cases=(Case(angle),)), found.terms, evaluations=12)
        return found.terms[0]

    def _continue_down_to(self, problem: Problem) -> Candidate:
        """Solve a longer gate, which is easier, and shorten it in small steps."""
        kt = max(problem.usual_kt, 1.3 * problem.kt)
        best = self.solve(replace(problem, kt=playable_kt(kt, problem.system)), continuation=False)
        while kt > problem.kt:
            kt = max(kt * _CONTINUATION_STEP, problem.kt)
            best = self.follow(replace(problem, kt=playable_kt(kt, problem.system)), best)
        return self._hop(problem, best, math.ceil(self._effort))[0]
