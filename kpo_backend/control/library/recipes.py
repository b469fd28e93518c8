"""How each entry of a pulse set is made: its limit, and the shortest, smoothest pulse that meets it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from kpo_backend.control.calibration import labelled
from kpo_backend.control.calibration.descent import Candidate
from kpo_backend.control.calibration.search import Search
from kpo_backend.control.calibration.shortest import (
    analytic_candidate,
    analytic_durations,
    lengthened,
    out_of_reach,
    with_active_kt,
)
from kpo_backend.control.calibration.starts import is_of_form
from kpo_backend.control.entries import Entry, shipped_entries
from kpo_backend.control.library.angle_curves import measured_family
from kpo_backend.control.library.any_angle import (
    family_problem,
    moved,
    polished,
    shortened,
    widen,
)
from kpo_backend.control.library.scaling import scaled_family
from kpo_backend.control.methods import DEFAULT_TARGET, METHODS, Case, Problem, default_coupling
from kpo_backend.control.sample_grid import active_kt, playable_kt
from kpo_backend.errors import CalibrationError, KPOError
from kpo_backend.model.device import Device
from kpo_backend.model.system import System
from kpo_backend.pulses.controls import TurnedPump
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.gates import GATES, Gate, native_gates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.progress import track

ANY_ANGLE_METHODS = ("sta", "assisted")

# The infidelity that every angle stays below, where it is not 1e-3.
_LIMITS = {
    ("sta", "rx"): 3e-4,
    ("assisted", "rz"): 2e-5,
    ("assisted", "rx"): 2e-5,
    ("assisted", "rzz"): 1e-4,
    **{(method, "cx"): 1e-4 for method in ("shaped", "sta", "assisted")},
}
# Rough pulses throw leaked population ever higher, so the fewest harmonics that meet the limit are used.
_HARMONICS, _RUGGED_HARMONICS = (3, 4, 6, 10), (3, 4, 5, 7)
# A pump whose phase goes round three times needs this many to follow it.
_TURNED_HARMONICS = (7, 10)
# More harmonics gain about this much at most; beyond it, only a longer gate helps.
_WITHIN_REACH = 5.0
# Angles between the measured ones may be slightly worse, so the measured ones keep a margin.
_MARGIN = 0.97


@dataclass(frozen=True)
class Recipe:
    """Everything that decides an entry. `any_angle` asks for the Rx family and not Rx(π/2) alone.

    With a `kt` the duration is fixed and the entry is the best found. Otherwise it starts from the method's
    own and grows until the limit is met.
    """

    method: str
    gate: str
    system: System
    any_angle: bool = False
    kt: float | None = None
    warm_start: bool = True

    @property
    def row(self) -> Gate:
        """The gate, in the form that the system has the lines for."""
        return GATES[self.gate].carried_by(default_coupling(GATES[self.gate], self.system))

    @property
    def limit(self) -> float:
        return _LIMITS.get((self.method, self.gate), DEFAULT_TARGET)

    @property
    def harmonics(self) -> tuple[int, ...]:
        """The counts to try in turn. A start from a shipped entry skips the one that is too few for it."""
        if isinstance(self.row.form, TurnedPump):
            return _TURNED_HARMONICS
        is_demanding = self.any_angle or (self.method, self.gate) == ("assisted", "rzz")
        counts = _RUGGED_HARMONICS if GATES[self.gate].is_rugged else _HARMONICS
        return counts[1 if is_demanding and self.warm_start else 0 :]

    @property
    def effort(self) -> float:
        """Hopping between minima pays only where there are many."""
        return 0.1 if not GATES[self.gate].is_rugged else 0.4 if self.warm_start else 1.0

    def __str__(self) -> str:
        return f"{self.method} {'any-angle ' if self.any_angle else ''}{self.gate} for {self.system}"


def recipe_problem(recipe: Recipe) -> Problem:
    """What the recipe asks of the optimizer, at the method's own duration."""
    gate, system = recipe.row, recipe.system
    cases = tuple(Case(scale * gate.reference_angle, scale=scale) for scale in _joint_scales(recipe))
    kt = gate.durations[recipe.method]
    problem = Problem(
        recipe.gate, recipe.method, kt, system, cases, system.amplitude_limit, default_coupling(gate, system)
    )
    problem.require_lines()
    return problem


def unplayable_gates(device: Device, method: str, native_cx: bool = False) -> dict[str, str]:
    """The gates that the hardware has no lines for, and why."""
    reasons = {}
    for gate in native_gates(native_cx):
        for qubits in (device.couplings if gate.width == 2 else ((0,),))[:1]:
            recipe = Recipe(method, gate.name, device.system(qubits))
            try:
                recipe_problem(recipe)
            except KPOError as error:
                reasons[gate.name] = str(error)
    return reasons


def make_entry(recipe: Recipe, centre: Pulse | None = None) -> Entry:
    """Calibrate an entry. An any-angle family grows from `centre`, the set's Rx(π/2)."""
    problem = recipe_problem(recipe)
    system, kt = problem.system, problem.kt
    if recipe.kt is not None:
        problem = replace(problem, kt=playable_kt(recipe.kt, system))
    else:
        problem = with_active_kt(problem, active_kt(centre.kt, system) if centre else kt)
    tried: list[Candidate] = []
    with (
        track(f"Calibrating {recipe}") as progress,
        Search(
            _MARGIN * recipe.limit, progress, effort=recipe.effort, warm_start=recipe.warm_start
        ) as search,
    ):
        for found, entry in _attempts(recipe, problem, search, centre):
            progress.advance(0, f"KT {found.terms[0].kt:.3g}, infidelity {found.error:.1e}")
            if entry is not None and found.error < search.goal:
                return entry
            tried.append(found)
            if recipe.kt is None:
                _require_slow_turn(recipe, found.terms[0].kt)
    best = min(tried, key=lambda each: each.error)
    entry = _entry(recipe, problem, best) if recipe.kt is not None else None
    if entry is None:
        raise out_of_reach(problem, recipe.limit, tried)
    return entry


def _require_slow_turn(recipe: Recipe, kt: float) -> None:
    """Scaled to a small angle, a pulse is a wait. Once split cats turn too far in that, longer is no help."""
    if not GATES[recipe.gate].scalable or METHODS[recipe.method].assisted:
        return
    system = recipe.system
    splitting = max(abs(mode.splitting) * kerr for mode, kerr in zip(system.modes, system.kerrs, strict=True))
    if (splitting * kt) ** 2 / 6 > recipe.limit:
        raise CalibrationError(
            f"no {recipe} reached an infidelity of {recipe.limit:g} at every angle: the cats are split by "
            f"{splitting:.2g} K, and from KT {kt:.3g} on they turn too far meanwhile. Make the detuning 0 or "
            f"a positive multiple of K, or accept the best pulse of one duration with "
            f"durations={{'{recipe.gate}': {recipe.row.durations[recipe.method]}}}"
        )


def _joint_scales(recipe: Recipe) -> tuple[float, ...]:
    """The λ that are optimized together. A pulse that is only good at λ = 1 need not scale at all."""
    method = METHODS[recipe.method]
    if not (GATES[recipe.gate].scalable and method.optimized):
        return (1.0,)
    # Assisting controls are not scaled, so even λ = 0 has to be made right.
    return (1.0, 0.7, 0.35, 0.0) if method.assisted else (1.0, 0.5)


def _attempts(
    recipe: Recipe, problem: Problem, search: Search, centre: Pulse | None
) -> Iterator[tuple[Candidate, Entry | None]]:
    """Ever rougher and longer candidates; each that meets the goal is measured over all its angles."""
    for found in _candidates(recipe, problem, search, centre):
        entry = _entry(recipe, problem, found) if found.error < search.goal else None
        if isinstance(entry, PulseFamily):
            found = replace(found, errors=(*found.errors, entry.worst_infidelity))
        yield found, entry


def _candidates(recipe: Recipe, first: Problem, search: Search, centre: Pulse | None) -> Iterator[Candidate]:
    if not first.method.optimized:
        durations = analytic_durations(first, active_kt(first.kt, first.system))
        yield from map(analytic_candidate, durations if recipe.kt is None else [first])
        return
    problem: Problem | None = first
    best: Candidate | None = None
    while problem is not None:
        errors: list[float] = []
        for harmonics in recipe.harmonics:
            smooth = replace(problem, harmonics=harmonics)
            if centre is not None:
                found = _any_angle(smooth, search, centre, best)
            elif errors and best and not first.gate.is_rugged:
                found = search.refine(smooth, best.terms)
            else:
                is_rugged = first.gate.is_rugged and not recipe.warm_start
                found = search.solve(smooth, best.terms if best else (), continuation=is_rugged)
            yield found
            errors.append(found.error)
            best = found if math.isfinite(found.error) and found.error == min(errors) else best
            if recipe.warm_start and recipe.kt is None and found.error > _WITHIN_REACH * search.goal:
                break
        problem = lengthened(problem, min(errors), search.goal) if recipe.kt is None else None


def _any_angle(problem: Problem, search: Search, centre: Pulse, earlier: Candidate | None) -> Candidate:
    """The first family that comes within reach of the goal, or else the best."""
    tried = []
    for found in _families(problem, search, centre, earlier):
        tried.append(found)
        if found.error < _WITHIN_REACH * search.goal:
            break
    return min(tried, key=lambda each: each.error)


def _families(
    problem: Problem, search: Search, centre: Pulse, earlier: Candidate | None
) -> Iterator[Candidate]:
    """From an earlier attempt or the shipped family, then from an Rx(π/2), then from a longer gate."""
    if earlier:
        yield polished(problem, search, search.refine(family_problem(problem), earlier.terms, evaluations=40))
    elif search.warm_start:
        for entry in shipped_entries(problem.method_name):
            if isinstance(entry, PulseFamily) and is_of_form(entry, problem):
                yield moved(problem, search, entry)
    yield widen(problem, search, search.refine(problem, (centre,)).terms[0])
    yield widen(problem, search, search.solve(problem, continuation=False).terms[0])
    if not search.warm_start:
        yield shortened(problem, search)


def _entry(recipe: Recipe, problem: Problem, found: Candidate) -> Entry | None:
    """The entry of a candidate, or None if it is no use at some angle."""
    if not math.isfinite(found.error):
        return None
    try:
        if recipe.any_angle:
            return measured_family(problem, found.terms, _MARGIN * recipe.limit)
        pulse = labelled(found, problem)
        return scaled_family(pulse) if problem.gate.scalable else pulse
    except KPOError:
        return None
