"""The duration at which a gate is best under noise.

A short pulse has coherent error. A long one decays, and so do the qubits that wait for it. Under tolerances
the worst case counts, and pulses on one line alone compete too, since no skew can harm them.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import fmean, median

from kpo_backend.control.calibration.descent import Candidate
from kpo_backend.control.calibration.ladder import ANALYTIC_STEP, Ladder, Rung, walk
from kpo_backend.control.calibration.search import Search
from kpo_backend.control.calibration.starts import adapted
from kpo_backend.control.entries import Entry
from kpo_backend.control.library.families import family_problem, measured_family, term_pulses
from kpo_backend.control.library.recipes import Recipe, entry_of, make_entry, recipe_problem
from kpo_backend.control.noisy_fidelity import idle_infidelity, noisy_infidelity
from kpo_backend.control.problem import METHODS, Problem
from kpo_backend.control.scoring import rough_score
from kpo_backend.errors import CalibrationError, KPOError, ResourceError
from kpo_backend.model.deviation import worst_at_once
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.device.oscillator import PlacedNoise, require_noise_fits
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.system import System
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule.exposure import phase_flip_rate

# A rougher pulse throws leaked population higher, so it has to lower the error to this share to be chosen.
# Seven harmonics have lowered an Rx's error by a fifth, and made 100 Cliffords cut 5e-2 in place of 4e-5.
_WORTH_ROUGHNESS = 0.9
# A search may stop once its coherent error is this share of what waiting as long would cost.
_NEGLIGIBLE_SHARE = 0.05
# The worst angle of an Rx family may have this share; a longer family would lose more to decay than it gains.
_FAMILY_SHARE = 0.4
_SMALLEST_GOAL = 1e-7
# More harmonics do not make up for a total that is this many times another kind of pulse's.
_HOPELESS = 2.0
_FINALIST = 1.2
_COARSE_STEP = 1.2
_FINE_STEPS = (1.09, 1.04)
# Static errors need not shrink with the duration, so a robust ladder ends after so many rungs without a gain.
_PATIENCE = 3
# How many oscillators wait, with a phase to lose, for each one that plays in a circuit that is wide enough.

_MOST_WAITING = 2
# The CX is for codes. They correct the phase flips of its decay, but not the bit flips of its leaks.
_CX_DECAY_WEIGHT = 0.05


@dataclass(frozen=True)
class BestRecipe(Recipe):
    """An entry whose duration suits `noise`. Raise `revision` with any change to the search below.

    `others` is the error that the qubits which wait for it add in each 1/K.
    """

    noise: tuple[NoiseRates, ...] = ()
    tolerances: tuple[tuple[str, float], ...] = ()
    others: float = 0.0
    revision: int = 5

    @property
    def decay_weight(self) -> float:
        """How much decay counts beside the pulse's own error."""
        return _CX_DECAY_WEIGHT if self.gate == "cx" else 1.0

    @property
    def waiting_error(self) -> float:
        """The error of waiting for the method's own duration, which sets the scale of what matters."""
        kt = self.row.durations[self.method]
        return self.decay_weight * (idle_infidelity(kt, self.noise, system=self.system) + self.others * kt)

    @property
    def limit(self) -> float:
        # Two digits, because the limit is part of the cache's key and must not depend on rounding.
        return max(super().limit, float(f"{_FAMILY_SHARE * self.waiting_error:.2g}"))

    def is_met_by(self, rung: Rung) -> bool:
        """Whether a pulse's own error is within the set's limit, or is small beside its decay."""
        return rung.found.error <= max(super().limit, _FAMILY_SHARE * rung.added_error)

    def __str__(self) -> str:
        return f"the best {super().__str__()}"


def best_recipe(
    device: Device, method: str, gate: str, system: System | None, noise: tuple[NoiseRates, ...]
) -> Recipe:
    """The recipe of a gate on `device`. With neither decay nor tolerances it is the method's own.

    Unless `noise` is that of the device's own oscillators, those that fit `system` stand in for them.
    """
    members = noise.oscillators if isinstance(noise, PlacedNoise) else ()
    if system and members and all(each in device.oscillators for each in members):
        require_noise_fits(noise, system)
        tolerances = tuple(device.tolerances.in_units_of(members[0].kerr_hz).items())
        if any(noise) or tolerances:
            others = _waiting_error(device, members)
            return BestRecipe(method, gate, system, noise=tuple(noise), tolerances=tolerances, others=others)
        return Recipe(method, gate, system)
    places = [first for first, *_ in device.places(GATES[gate].width, directed=GATES[gate].is_directed)]
    fitting = [each for each in places if not system or system.matches(device.system(each))]
    recipes = {
        best_recipe(device, method, gate, device.system(each), device.noise(each))
        for each in [each for each in fitting if device.noise(each) == noise] or fitting
    }
    if len(recipes) != 1:
        raise KPOError(
            f"this library is for {device!r}, which has {'different' if recipes else 'no'} {gate} pulses for "
            f"{system or 'its oscillators'}; ask with its device.system(qubits) and "
            "device.noise(qubits), or make the best_library of the device that is to play"
        )
    return recipes.pop()


def _waiting_error(device: Device, playing: Sequence[Oscillator]) -> float:
    """The infidelity in each 1/K of the typical oscillators that wait. A lone pair mostly plays as one."""
    # Uncoupled oscillators never wait for each other. Six pairs always join four.
    coupled = len({index for pair in device.couplings[:6] for index in pair})
    waiting = len(playing) * min(max(coupled - 2, 0), _MOST_WAITING)
    flips = playing[0].seconds(median(map(phase_flip_rate, device.oscillators)))
    # Two digits, because it is part of the cache's key.
    return float(f"{2 / 3 * waiting * flips:.2g}")


def make_best_entry(recipe: BestRecipe, centre: Pulse | None = None) -> Entry:
    """The entry with the least error under the noise. An any-angle family grows from `centre`."""
    if recipe.any_angle:
        return _shortened_family(recipe, make_entry(recipe, centre))
    first = recipe_problem(recipe)
    rungs: list[Rung] = []
    goal = max(_NEGLIGIBLE_SHARE * recipe.waiting_error, _SMALLEST_GOAL)
    # Hopping between minima pays only where there are many.
    effort = 0.4 if first.gate.is_rugged else 0.0
    with Search(f"Finding {recipe}", goal, enough=goal / 10, effort=effort) as search:
        for variant in (*_on_one_line(recipe), recipe):
            rungs += _smoothest(variant, search, min((each.total for each in rungs), default=math.inf))
    for rung in _ranked(rungs, dict(recipe.tolerances)):
        if entry := entry_of(rung, recipe, first):
            return entry
    raise CalibrationError(
        f"no duration gives a {recipe.method} pulse for {recipe.gate} at {recipe.system} that serves every "
        f"angle within {first.max_amplitude:.3g} K; check the unit of max_amplitude, or try another method"
    )


def _ranked(rungs: list[Rung], tolerances: dict[str, float]) -> list[Rung]:
    """The rungs, best first. A search takes one tolerance at a time, but its finalists face all at once."""
    rungs = sorted(rungs, key=lambda each: each.total)
    count = sum(each.total < _FINALIST * rungs[0].total for each in rungs) if len(tolerances) > 1 else 0

    def worst_total(rung: Rung) -> float:
        pulse = rung.pulse
        return rung.added_error + worst_at_once(
            tolerances,
            pulse.lines,
            lambda each: rough_score(pulse, each).infidelity,
            is_time_symmetric=pulse.is_time_symmetric,
        )

    return [*sorted(rungs[:count], key=worst_total), *rungs[count:]]


def _on_one_line(recipe: BestRecipe) -> Iterator[BestRecipe]:
    """Under tolerances, the gate on each line that can play it alone, by the fullest such method."""
    lines, own = recipe_problem(recipe).lines, METHODS[recipe.method]
    methods = [recipe.method, *(("sta", "shaped") if own.optimized else ("adiabatic",))]
    for line in lines if recipe.tolerances and len(lines) > 1 else ():
        for method in methods:
            variant = replace(recipe, method=method, system=replace(recipe.system, lines=(line,)))
            with suppress(KPOError):
                recipe_problem(variant)
                yield variant
                break


def _smoothest(recipe: BestRecipe, search: Search, rival: float) -> list[Rung]:
    """The rungs of the fewest harmonics that meet the limit, and of any fewer."""
    first = recipe_problem(recipe).within(dict(recipe.tolerances))
    rungs: list[Rung] = []
    for harmonics in recipe.harmonics if first.method.optimized else (first.harmonics,):
        best = min(rungs, key=lambda each: each.total, default=None)
        ladder = _ladder_under_noise(replace(first, harmonics=harmonics), recipe, search, rival, best)
        if best is None or ladder.best.total < _WORTH_ROUGHNESS * best.total:
            rungs, best = [*rungs, *ladder.rungs.values()], ladder.best
        if recipe.is_met_by(best) or best.total > _HOPELESS * rival:
            break
    return rungs


def _ladder_under_noise(
    first: Problem, recipe: BestRecipe, search: Search, rival: float, smoother: Rung | None
) -> Ladder:
    """The durations around the best one, ranked by the master equation.

    `rival` is the total that another kind of pulse reached. The search goes on from `smoother`, a pulse with
    fewer harmonics, if there is one.
    """
    noise = recipe.noise
    decay_rate = idle_infidelity(first.kt, noise, system=first.system) / first.kt
    is_optimized, fruitless = first.method.optimized, 0

    def optimize(problem: Problem) -> Iterator[Candidate]:
        yield search.solve(problem, [ladder.best.pulse] if ladder.rungs else [], continuation=False)

    def add_decay(rung: Rung) -> Rung:
        decay, others = decay_rate * rung.problem.kt, recipe.others * rung.problem.kt
        # The master equation is solved only for a pulse that can still win.
        if any(noise) and rung.total + recipe.decay_weight * others < (
            ladder.best.total if ladder.rungs else math.inf
        ):
            try:
                decay = noisy_infidelity(rung.pulse, noise) - rung.found.errors[0]
            except ResourceError:
                # Strong noise and a violent pulse together outrun the solver. A gentler one can still serve.
                if not ladder.rungs:
                    raise
                decay = math.inf
        return replace(rung, added_error=recipe.decay_weight * (decay + others))

    def is_past_the_best(rung: Rung) -> bool:
        nonlocal fruitless
        best = ladder.best
        fruitless = 0 if rung is best or not math.isfinite(best.total) else fruitless + 1
        loses_by_decay = math.isfinite(rung.total) and 1.1 * rung.added_error > min(best.total, rival)
        return loses_by_decay or (is_optimized and first.is_robust and fruitless == _PATIENCE)

    ladder = Ladder(first, search, optimize, add_decay)
    if smoother and math.isfinite(smoother.total):
        problem = replace(first, kt=smoother.problem.kt)
        ladder.add(problem, search.refine(problem, smoother.found.terms))
    else:
        ladder.climb(first.kt if is_optimized else ANALYTIC_STEP, is_past_the_best, _COARSE_STEP)
    for step in (_COARSE_STEP, *_FINE_STEPS) if is_optimized else ():
        for factor in (1 / step, step):
            for problem in walk(ladder.best.problem, factor=factor):
                best = ladder.best
                found = search.refine(problem, (adapted(best.pulse, problem),))
                if ladder.add(problem, found).total >= best.total:
                    break
        # Finer steps gain only a few percent.
        if ladder.best.total > _COARSE_STEP * rival:
            break
    return ladder


def _shortened_family(recipe: BestRecipe, family: Entry) -> Entry:
    """Shorten an Rx family while it meets the limit and its mean error over the angles still falls."""
    assert isinstance(family, PulseFamily)
    reference = family.reference
    noisy = noisy_infidelity(reference, recipe.noise)
    decay_rate = (noisy - (reference.infidelity or 0.0)) / reference.kt + recipe.others
    first = family_problem(replace(recipe_problem(recipe), kt=reference.kt, harmonics=recipe.harmonics[0]))
    enough = _NEGLIGIBLE_SHARE * recipe.waiting_error
    with Search(f"Shortening {recipe}", recipe.limit, enough=enough) as search:
        for problem in walk(first, factor=1 / _FINE_STEPS[0]):
            to_beat = fmean(family.infidelities) + decay_rate * (family.reference.kt - problem.kt)
            found = search.refine(problem, term_pulses(family), evaluations=25)
            if found.error >= recipe.limit:
                break
            shorter = measured_family(problem, found.terms, recipe.limit)
            if shorter.worst_infidelity >= recipe.limit or fmean(shorter.infidelities) >= to_beat:
                break
            family = shorter
    return family
