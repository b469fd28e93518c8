"""A ladder of durations. Each rung gets its own calibration, and the master equation ranks them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from kpo_backend.control.calibration import labelled
from kpo_backend.control.calibration.descent import Candidate
from kpo_backend.control.calibration.search import Search
from kpo_backend.control.calibration.shortest import (
    LONGEST_OPTIMIZED_KT,
    analytic_candidate,
    analytic_durations,
    with_active_kt,
)
from kpo_backend.control.calibration.starts import adapted
from kpo_backend.control.methods import Problem
from kpo_backend.control.noisy_fidelity import idle_infidelity, noisy_infidelity
from kpo_backend.control.sample_grid import active_kt
from kpo_backend.errors import ResourceError
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.progress import Progress

COARSE_STEP = 1.2
FINE_STEPS = (1.09, 1.04)

# Static errors need not shrink with the duration, so a robust ladder ends after so many rungs without a gain.
_PATIENCE = 3


@dataclass(frozen=True)
class Trial:
    """`decay` is what the noise adds to the candidate's own error, which is that of its worst case."""

    problem: Problem
    found: Candidate
    decay: float

    @property
    def pulse(self) -> Pulse:
        """The candidate's pulse, labelled."""
        return labelled(self.found, self.problem)

    @property
    def total(self) -> float:
        """The error that ranks it."""
        return self.found.error + self.decay


class Ladder:
    """The best pulse at each duration that has been tried. `rival` is the total that another kind reached."""

    def __init__(
        self, first: Problem, noise: tuple[NoiseRates, ...], search: Search, progress: Progress, rival: float
    ) -> None:
        self.trials: dict[float, Trial] = {}
        self._first, self._noise, self._rival = first, noise, rival
        self._search, self._progress = search, progress
        self._decay_rate = idle_infidelity(first.kt, noise, system=first.system) / first.kt

    @property
    def best(self) -> Trial:
        """The trial with the least total."""
        return min(self.trials.values(), key=lambda each: each.total)

    def climb(self) -> None:
        """Try ever longer pulses, and then those around the best."""
        is_optimized, fruitless = self._first.method.optimized, 0
        for problem in self._longer_problems() if is_optimized else analytic_durations(self._first):
            trial = (
                self._solve(problem) if is_optimized else self._record(problem, analytic_candidate(problem))
            )
            fruitless = 0 if trial is self.best or not math.isfinite(self.best.total) else fruitless + 1
            if self._is_too_long(trial) or (is_optimized and problem.is_robust and fruitless == _PATIENCE):
                break
        if is_optimized:
            self._settle()

    def continue_from(self, smoother: Trial) -> None:
        """Try the durations around a pulse that has fewer harmonics."""
        problem = replace(self._first, kt=smoother.problem.kt)
        self._record(problem, self._search.refine(problem, smoother.found.terms))
        self._settle()

    def _settle(self) -> None:
        for step in (COARSE_STEP, *FINE_STEPS):
            self._walk(1 / step)
            self._walk(step)
            # Finer steps gain a few percent.
            if self.best.total > COARSE_STEP * self._rival:
                return

    def _longer_problems(self) -> Iterator[Problem]:
        kt = self._first.kt
        while kt <= LONGEST_OPTIMIZED_KT:
            yield with_active_kt(self._first, kt)
            kt *= COARSE_STEP

    def _is_too_long(self, trial: Trial) -> bool:
        """Whether a gate a little longer would lose to the best one by its decay alone."""
        return math.isfinite(trial.total) and 1.1 * trial.decay > min(self.best.total, self._rival)

    def _solve(self, problem: Problem) -> Trial:
        if problem.kt in self.trials:
            return self.trials[problem.kt]
        starts = [self.best.pulse] if self.trials else []
        return self._record(problem, self._search.solve(problem, starts, continuation=False))

    def _walk(self, factor: float) -> None:
        """Carry the best pulse to neighbouring durations for as long as it gains."""
        while True:
            best = self.best
            kt = factor * active_kt(best.problem.kt, self._first.system)
            problem = with_active_kt(self._first, min(kt, LONGEST_OPTIMIZED_KT))
            if problem.kt == best.problem.kt:
                return
            found = self._search.refine(problem, (adapted(best.pulse, problem),))
            if self._record(problem, found).total >= best.total:
                return

    def _noisy_error(self, pulse: Pulse) -> float:
        try:
            return noisy_infidelity(pulse, self._noise)
        except ResourceError:
            # Strong noise and a violent pulse together outrun the solver. A gentler one can still serve.
            if not self.trials:
                raise
            return math.inf

    def _record(self, problem: Problem, found: Candidate) -> Trial:
        trial = Trial(problem, found, self._decay_rate * problem.kt)
        # The master equation is solved only for a pulse that can still win.
        if any(self._noise) and found.error < (self.best.total if self.trials else math.inf):
            trial = replace(trial, decay=self._noisy_error(trial.pulse) - found.errors[0])
        self.trials[problem.kt] = min(trial, self.trials.get(problem.kt, trial), key=lambda each: each.total)
        least = min(self.best.total, self._rival)
        self._progress.advance(0, f"KT {problem.kt:.3g}, least error so far {least:.1e}")
        return trial
