"""The duration at which a gate is best under noise.

A short pulse has coherent error and a long one decays. Each duration on a ladder gets its own calibration,
and the master equation ranks them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import fmean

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
from kpo_backend.control.entries import Entry
from kpo_backend.control.library.angle_curves import measured_family, term_pulses
from kpo_backend.control.library.any_angle import family_problem
from kpo_backend.control.library.recipes import Recipe, make_entry, recipe_problem
from kpo_backend.control.library.scaling import scaled_family
from kpo_backend.control.methods import Problem
from kpo_backend.control.noisy_fidelity import idle_infidelity, noisy_infidelity
from kpo_backend.control.sample_grid import active_kt
from kpo_backend.errors import CalibrationError, KPOError, ResourceError
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.progress import Progress, track

# The paper's ten harmonics gain a few percent more, but rough pulses throw leaked population ever higher.
_HARMONICS = 7
_COARSE_STEP = 1.2
_FINE_STEPS = (1.09, 1.04)
# A search may stop once its coherent error is this share of what waiting as long would cost.
_NEGLIGIBLE_SHARE = 0.05
# The worst angle of an Rx family may have this share; a longer family would lose more to decay than it gains.
_FAMILY_SHARE = 0.4
_SMALLEST_GOAL = 1e-7


@dataclass(frozen=True)
class BestRecipe(Recipe):
    """An entry whose duration suits `noise`. Raise `revision` with any change to the search below."""

    noise: tuple[NoiseRates, ...] = ()
    revision: int = 2

    @property
    def waiting_error(self) -> float:
        """The error of waiting for the method's own duration, which sets the scale of what matters."""
        kt = GATES[self.gate].durations[self.method]
        return idle_infidelity(kt, self.noise, system=self.system, average="haar")

    @property
    def limit(self) -> float:
        # Two digits, because the limit is part of the cache's key and must not depend on rounding.
        return max(super().limit, float(f"{_FAMILY_SHARE * self.waiting_error:.2g}"))

    def __str__(self) -> str:
        return f"the best {super().__str__()}"


def make_best_entry(recipe: BestRecipe, centre: Pulse | None = None) -> Entry:
    """The entry with the least error under the noise. An any-angle family grows from `centre`."""
    if recipe.any_angle:
        return _shortened_family(recipe, make_entry(recipe, centre))
    first = recipe_problem(recipe)
    with track(f"Finding {recipe}") as progress:
        ladder = _Ladder(recipe, replace(first, harmonics=min(_HARMONICS, first.gate.harmonics)), progress)
        ladder.climb()
    for trial in sorted(ladder.trials.values(), key=lambda each: each.total):
        try:
            if math.isfinite(trial.total):
                return scaled_family(trial.pulse) if first.gate.scalable else trial.pulse
        except KPOError:
            continue
    raise CalibrationError(
        f"no duration gives a {recipe.method} pulse for {recipe.gate} at {recipe.system} that serves every "
        f"angle within {first.max_amplitude:.3g} K; check the unit of max_amplitude, or try another method"
    )


def _shortened_family(recipe: BestRecipe, family: Entry) -> Entry:
    """Shorten an Rx family while it meets the limit and its mean error over the angles still falls."""
    assert isinstance(family, PulseFamily)
    reference = family.reference
    noisy = noisy_infidelity(reference, recipe.noise, average="haar")
    decay_rate = (noisy - (reference.infidelity or 0.0)) / reference.kt
    problem = family_problem(replace(recipe_problem(recipe), harmonics=_HARMONICS))
    with track(f"Shortening {recipe}") as progress:
        search = Search(recipe.limit, progress, enough=_NEGLIGIBLE_SHARE * recipe.waiting_error)
        while True:
            kt = family.reference.kt
            problem = with_active_kt(problem, active_kt(kt, recipe.system) / _FINE_STEPS[0])
            to_beat = fmean(family.infidelities) + decay_rate * (kt - problem.kt)
            found = search.refine(problem, term_pulses(family), evaluations=25)
            if problem.kt >= kt or found.error >= recipe.limit:
                return family
            shorter = measured_family(problem, found.terms, recipe.limit)
            if shorter.worst_infidelity >= recipe.limit or fmean(shorter.infidelities) >= to_beat:
                return family
            family = shorter


@dataclass(frozen=True)
class _Trial:
    """`decay` is what the noise adds to the candidate's own error."""

    problem: Problem
    found: Candidate
    decay: float

    @property
    def pulse(self) -> Pulse:
        return labelled(self.found, self.problem)

    @property
    def total(self) -> float:
        return self.found.error + self.decay


class _Ladder:
    """The best pulse at each duration that has been tried."""

    def __init__(self, recipe: BestRecipe, first: Problem, progress: Progress) -> None:
        self.trials: dict[float, _Trial] = {}
        self._noise, self._first, self._progress = recipe.noise, first, progress
        self._decay_rate = recipe.waiting_error / first.kt
        goal = max(_NEGLIGIBLE_SHARE * recipe.waiting_error, _SMALLEST_GOAL)
        # Hopping between minima pays only where there are many.
        self._search = Search(goal, progress, enough=goal / 10, effort=0.4 if first.gate.is_rugged else 0.0)

    @property
    def best(self) -> _Trial:
        return min(self.trials.values(), key=lambda each: each.total)

    def climb(self) -> None:
        if not self._first.method.optimized:
            for problem in analytic_durations(self._first):
                if self._is_too_long(self._record(problem, analytic_candidate(problem))):
                    break
            return
        for problem in self._longer_problems():
            if self._is_too_long(self._solve(problem)):
                break
        for step in (_COARSE_STEP, *_FINE_STEPS):
            self._walk(1 / step)
            self._walk(step)

    def _longer_problems(self) -> Iterator[Problem]:
        kt = self._first.kt
        while kt <= LONGEST_OPTIMIZED_KT:
            yield with_active_kt(self._first, kt)
            kt *= _COARSE_STEP

    def _is_too_long(self, trial: _Trial) -> bool:
        """Whether a gate a little longer would lose to the best one by its decay alone."""
        return math.isfinite(trial.total) and 1.1 * trial.decay > self.best.total

    def _solve(self, problem: Problem) -> _Trial:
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
            return noisy_infidelity(pulse, self._noise, average="haar")
        except ResourceError:
            # Strong noise and a violent pulse together outrun the solver. A gentler one can still serve.
            if not self.trials:
                raise
            return math.inf

    def _record(self, problem: Problem, found: Candidate) -> _Trial:
        decay = self._decay_rate * problem.kt
        trial = _Trial(problem, found, decay)
        # The master equation is solved only for a pulse that can still win.
        if found.error < min((each.total for each in self.trials.values()), default=math.inf):
            trial = replace(trial, decay=self._noisy_error(trial.pulse) - found.errors[0])
        self.trials[problem.kt] = min(trial, self.trials.get(problem.kt, trial), key=lambda each: each.total)
        self._progress.advance(0, f"KT {problem.kt:.3g}, least error so far {self.best.total:.1e}")
        return trial
