"""The duration at which a gate is best under noise.

A short pulse has coherent error and a long one decays. Under tolerances the worst case counts, and pulses
on one line alone compete too, since no skew can harm them.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import fmean

from kpo_backend.control.calibration.search import Search
from kpo_backend.control.calibration.shortest import with_active_kt
from kpo_backend.control.entries import Entry
from kpo_backend.control.library.angle_curves import measured_family, term_pulses
from kpo_backend.control.library.any_angle import family_problem
from kpo_backend.control.library.ladder import FINE_STEPS, Ladder, Trial
from kpo_backend.control.library.recipes import Recipe, make_entry, recipe_problem
from kpo_backend.control.library.scaling import scaled_family
from kpo_backend.control.methods import METHODS
from kpo_backend.control.noisy_fidelity import idle_infidelity, noisy_infidelity
from kpo_backend.control.sample_grid import active_kt
from kpo_backend.control.scoring import score
from kpo_backend.errors import CalibrationError, KPOError
from kpo_backend.model.deviation import worst_at_once
from kpo_backend.model.device import Device
from kpo_backend.model.device.oscillator import PlacedNoise, require_noise_fits
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.system import System
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.progress import Progress, track

# A rougher pulse throws leaked population higher, so it has to lower the error to this share to be chosen.
_WORTH_ROUGHNESS = 0.9
# A search may stop once its coherent error is this share of what waiting as long would cost.
_NEGLIGIBLE_SHARE = 0.05
# The worst angle of an Rx family may have this share; a longer family would lose more to decay than it gains.
_FAMILY_SHARE = 0.4
_SMALLEST_GOAL = 1e-7
# More harmonics do not make up for a total that is this many times another kind of pulse's.
_HOPELESS = 2.0
_FINALIST = 1.2


@dataclass(frozen=True)
class BestRecipe(Recipe):
    """An entry whose duration suits `noise`. Raise `revision` with any change to the search below."""

    noise: tuple[NoiseRates, ...] = ()
    tolerances: tuple[tuple[str, float], ...] = ()
    revision: int = 4

    @property
    def waiting_error(self) -> float:
        """The error of waiting for the method's own duration, which sets the scale of what matters."""
        kt = self.row.durations[self.method]
        return idle_infidelity(kt, self.noise, system=self.system)

    @property
    def limit(self) -> float:
        # Two digits, because the limit is part of the cache's key and must not depend on rounding.
        return max(super().limit, float(f"{_FAMILY_SHARE * self.waiting_error:.2g}"))

    def is_met_by(self, trial: Trial) -> bool:
        """Whether a pulse's own error is within the set's limit, or is small beside its decay."""
        return trial.found.error <= max(super().limit, _FAMILY_SHARE * trial.decay)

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
            return BestRecipe(method, gate, system, noise=tuple(noise), tolerances=tolerances)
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


def make_best_entry(recipe: BestRecipe, centre: Pulse | None = None) -> Entry:
    """The entry with the least error under the noise. An any-angle family grows from `centre`."""
    if recipe.any_angle:
        return _shortened_family(recipe, make_entry(recipe, centre))
    first = recipe_problem(recipe)
    trials: list[Trial] = []
    goal = max(_NEGLIGIBLE_SHARE * recipe.waiting_error, _SMALLEST_GOAL)
    # Hopping between minima pays only where there are many.
    effort = 0.4 if first.gate.is_rugged else 0.0
    with (
        track(f"Finding {recipe}") as progress,
        Search(goal, progress, enough=goal / 10, effort=effort) as search,
    ):
        for variant in (*_on_one_line(recipe), recipe):
            rival = min((each.total for each in trials), default=math.inf)
            trials += _smoothest(variant, search, progress, rival)
    for trial in _ranked(trials, dict(recipe.tolerances)):
        try:
            if math.isfinite(trial.total):
                return scaled_family(trial.pulse) if first.gate.scalable else trial.pulse
        except KPOError:
            continue
    raise CalibrationError(
        f"no duration gives a {recipe.method} pulse for {recipe.gate} at {recipe.system} that serves every "
        f"angle within {first.max_amplitude:.3g} K; check the unit of max_amplitude, or try another method"
    )


def _ranked(trials: list[Trial], tolerances: dict[str, float]) -> list[Trial]:
    """The best first. A search takes one tolerance at a time, but its finalists face all at once."""
    trials = sorted(trials, key=lambda each: each.total)
    count = sum(each.total < _FINALIST * trials[0].total for each in trials) if len(tolerances) > 1 else 0

    def worst_total(trial: Trial) -> float:
        pulse = trial.pulse
        return trial.decay + worst_at_once(
            tolerances,
            pulse.lines,
            lambda each: score(pulse, deviation=each, tolerance=1e-6).infidelity,
            is_time_symmetric=pulse.is_time_symmetric,
        )

    return [*sorted(trials[:count], key=worst_total), *trials[count:]]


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


def _smoothest(recipe: BestRecipe, search: Search, progress: Progress, rival: float) -> list[Trial]:
    """The trials of the fewest harmonics that meet the limit, and of any fewer."""
    first = recipe_problem(recipe).within(dict(recipe.tolerances))
    trials: list[Trial] = []
    for harmonics in recipe.harmonics if first.method.optimized else (first.harmonics,):
        ladder = Ladder(replace(first, harmonics=harmonics), recipe.noise, search, progress, rival)
        best = min(trials, key=lambda each: each.total, default=None)
        if best is None or not math.isfinite(best.total):
            ladder.climb()
        else:
            ladder.continue_from(best)
        if best is None or ladder.best.total < _WORTH_ROUGHNESS * best.total:
            trials, best = [*trials, *ladder.trials.values()], ladder.best
        if recipe.is_met_by(best) or best.total > _HOPELESS * rival:
            break
    return trials


def _shortened_family(recipe: BestRecipe, family: Entry) -> Entry:
    """Shorten an Rx family while it meets the limit and its mean error over the angles still falls."""
    assert isinstance(family, PulseFamily)
    reference = family.reference
    noisy = noisy_infidelity(reference, recipe.noise)
    decay_rate = (noisy - (reference.infidelity or 0.0)) / reference.kt
    problem = family_problem(replace(recipe_problem(recipe), harmonics=recipe.harmonics[0]))
    enough = _NEGLIGIBLE_SHARE * recipe.waiting_error
    with track(f"Shortening {recipe}") as progress, Search(recipe.limit, progress, enough=enough) as search:
        while True:
            kt = family.reference.kt
            problem = with_active_kt(problem, active_kt(kt, problem.system) / FINE_STEPS[0])
            to_beat = fmean(family.infidelities) + decay_rate * (kt - problem.kt)
            found = search.refine(problem, term_pulses(family), evaluations=25)
            if problem.kt >= kt or found.error >= recipe.limit:
                return family
            shorter = measured_family(problem, found.terms, recipe.limit)
            if shorter.worst_infidelity >= recipe.limit or fmean(shorter.infidelities) >= to_beat:
                return family
            family = shorter
