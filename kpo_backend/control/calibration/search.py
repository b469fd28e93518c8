"""The global search: several starts, basin hopping, and continuation from a longer gate."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import replace
from multiprocessing import current_process
from pathlib import Path
from typing import Any

import numpy as np

from kpo_backend.control.calibration.descent import Candidate, Descent, descend
from kpo_backend.control.calibration.starts import adapted, cold_starts, nearest_stored, paper_start
from kpo_backend.control.problem import Case, Problem
from kpo_backend.control.store import OPTIMIZER_VERSION, Store, cache_folder
from kpo_backend.errors import CalibrationError, KPOError
from kpo_backend.pulses.controls import TurnedPump
from kpo_backend.pulses.documents import decode, encode
from kpo_backend.pulses.pulse import Pulse, labelled
from kpo_backend.support.progress import track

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
_ABANDONED_SECONDS = 30 * 24 * 3600

_NOTHING = Candidate((), (math.inf,))


class Search:
    """Looks for a pulse below `goal`, and stops at the first one.

    A local search runs until it converges or is below `enough`. `effort` scales the number of hops, and 0
    allows one local search only. The work comes in rounds of fixed size with seeds drawn in advance, so the
    result depends on `seed` and not on the `executor`. Use it in a `with` block, which shows its progress
    under `description`. The local searches that have finished outlive an interruption.
    """

    def __init__(
        self,
        description: str,
        goal: float,
        *,
        enough: float = 1e-9,
        seed: int = 0,
        effort: float = 1.0,
        warm_start: bool = True,
        executor: Executor | None = None,
    ) -> None:
        self.goal = goal
        self.warm_start = warm_start
        self._description = description
        self._enough = enough
        self._random = np.random.default_rng(seed)
        self._effort = effort
        self._executor = executor
        self._finished = _FinishedDescents()
        self._display = ExitStack()

    def __enter__(self) -> "Search":
        self._progress = self._display.enter_context(track(self._description))
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._display.close()
        if error is None or isinstance(error, CalibrationError):
            self._finished.clear()

    def report(self, kt: float, error: float) -> None:
        """Show which duration was just tried, and how good its pulse is."""
        self._progress.advance(0, f"KT {kt:.3g}" + (f", infidelity {error:.1e}" if error < 1 else ""))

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
        elif problem.system.has_junctions:
            # The best pulse of an ideal oscillator is far nearer than any closed form.
            first = self.refine(replace(problem, system=problem.system.without_junctions), (first,)).terms[0]
        best = self.refine(problem, (first,), best)
        if self._is_done(best) or problem.is_assembled:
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
        start = labelled(neighbour.terms[0], problem.gate, problem.named_angle)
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
        loaded = self._finished.load(tasks)
        found = self._finished.complete(descend, tasks, loaded, executor=self._executor, seconds_each=seconds)
        self.report(problem.kt, min((each.error for each in found), default=math.inf))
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
        kt = max(problem.gate.durations[problem.method_name], 1.3 * problem.kt)
        best = self.solve(problem.with_kt(kt), continuation=False)
        for shorter in problem.approached_from(kt, _CONTINUATION_STEP):
            best = self.follow(shorter, best)
        return self._hop(problem, best, math.ceil(self._effort))[0]


class _FinishedDescents(Store[Descent, Candidate]):
    """The local searches of a calibration, kept until it is over. No fault in keeping them fails a run.

    A search is repeatable, so one that is run again asks for the same descents and finds them here.
    """

    kind = "finished_start"
    folder: Path

    def __init__(self) -> None:
        super().__init__(cache_folder() / "unfinished")
        self._used: set[Path] = set()

    def identify(self, task: Descent) -> tuple[str, Any]:
        starts = [(pulse.kt, pulse.tracks) for pulse in task.start]
        return "own" if task.problem.own else task.problem.gate_name, [
            OPTIMIZER_VERSION,
            repr((replace(task, start=()), starts)),
        ]

    def encode(self, task: Descent, result: Candidate) -> Any:
        # The numbers are text, because JSON has no infinity.
        errors = list(map(str, result.errors))
        return {"terms": list(map(encode, result.terms)), "errors": errors, "estimate": str(result.estimate)}

    def decode(self, task: Descent, data: Any) -> Candidate:
        terms = tuple(decode(Pulse, each) for each in data["terms"])
        return Candidate(terms, tuple(map(float, data["errors"])), float(data["estimate"]))

    def locate(self, task: Descent) -> tuple[Path, str]:
        path, key = super().locate(task)
        self._used.add(path)
        return path, key

    def save(self, task: Descent, result: Candidate) -> None:
        with suppress(OSError, KPOError):
            # A cluster's worker keeps no cache, so no worker makes the cache's folder.
            self.folder.mkdir(parents=current_process().name == "MainProcess", exist_ok=True)
            super().save(task, result)

    def clear(self) -> None:
        """Remove this calibration's files, and those of any that was never taken up again."""
        with suppress(OSError):
            for path in self._used:
                path.unlink(missing_ok=True)
            for path in self.folder.glob("*.json"):
                if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                    path.unlink()
            self.folder.rmdir()
