"""How each entry of a pulse set is made and cached: the shortest, smoothest pulse that meets its limit."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from kpo_backend.control.calibration.descent import Candidate
from kpo_backend.control.calibration.ladder import Ladder, Rung
from kpo_backend.control.calibration.search import Search
from kpo_backend.control.entries import (
    CAT_SIZES,
    SHIPPED_FOLDER,
    Entry,
    decode_entry,
    encode_entry,
    reference_of,
    shipped_entries,
    with_origin,
)
from kpo_backend.control.library.families import family_candidates, measured_family, scaled_family
from kpo_backend.control.problem import DEFAULT_TARGET, METHODS, Case, Problem, active_kt, default_coupling
from kpo_backend.control.store import OPTIMIZER_VERSION, Store, cache_folder, digest
from kpo_backend.dynamics.levels import cat_block
from kpo_backend.errors import CalibrationError, KPOError
from kpo_backend.model.device import Device
from kpo_backend.model.system import System
from kpo_backend.pulses.controls import TurnedPump
from kpo_backend.pulses.documents import encode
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
# The same with junctions: for every `assisted` gate, and for the `sta` Rx(π/2).
_ASSISTED_JUNCTION_LIMIT, _JUNCTION_RX_LIMIT = 2e-4, 1e-4
# Rough pulses throw leaked population ever higher, so the fewest harmonics that meet the limit are used.
_HARMONICS, _RUGGED_HARMONICS = (3, 4, 6, 10), (3, 4, 5, 7)
# A pump whose phase goes round three times needs this many to follow it.
_TURNED_HARMONICS = (7, 10)
_JUNCTION_RX_HARMONICS = (5, 7, 10)
# More harmonics gain about this much at most; beyond it, only a longer gate helps.
_WITHIN_REACH = 5.0
# Angles between the measured ones may be slightly worse, so the measured ones keep a margin.
_MARGIN = 0.97
_ROUGH_BLOCK = 1e-3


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
        """The infidelity that every angle has to stay below."""
        if not self.system.has_junctions:
            return _LIMITS.get((self.method, self.gate), DEFAULT_TARGET)
        if self.method == "assisted":
            return _ASSISTED_JUNCTION_LIMIT
        return (
            _JUNCTION_RX_LIMIT
            if (self.method, self.gate, self.any_angle) == ("sta", "rx", False)
            else DEFAULT_TARGET
        )

    @property
    def harmonics(self) -> tuple[int, ...]:
        """The numbers of harmonics to try in turn, without one that is too few for a shipped start."""
        if isinstance(self.row.form, TurnedPump):
            return _TURNED_HARMONICS
        is_demanding = self.any_angle or (self.method, self.gate) == ("assisted", "rzz")
        if self.system.has_junctions and GATES[self.gate].is_rugged:
            return _JUNCTION_RX_HARMONICS
        counts = _RUGGED_HARMONICS if GATES[self.gate].is_rugged else _HARMONICS
        return counts[1 if is_demanding and self.warm_start else 0 :]

    @property
    def effort(self) -> float:
        """The effort of the search. Hopping between minima pays only where there are many."""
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


def _neighbours(recipe: Recipe) -> list[Entry]:
    """The shipped entries of the sizes on either side, the nearer first, if the oscillators are plain."""
    size, row = fmean(recipe.system.mean_photons), recipe.row
    is_plain = type(recipe) is Recipe and recipe.system == System(
        recipe.system.mean_photons, recipe.system.kerr_ratio
    )
    if not (is_plain and recipe.warm_start and recipe.kt is None) or row.has_family != recipe.any_angle:
        return []
    known = {
        reference_of(entry).system.mean_photons[0]: entry
        for entry in (*shipped_entries(recipe.method), *shipped_entries(CAT_SIZES))
        if (reference_of(entry).method, reference_of(entry).gate) == (recipe.method, recipe.gate)
    }
    if not min(known, default=math.inf) <= size <= max(known):
        return []
    sides = max(each for each in known if each <= size), min(each for each in known if each >= size)
    return [known[each] for each in sorted(set(sides), key=lambda each: abs(each - size))]


def make_entry(
    recipe: Recipe, centre: Pulse | None = None, *, neighbours: Sequence[Entry] | None = None
) -> Entry:
    """Calibrate an entry, from its `neighbours` if any. A family may grow from `centre`, its Rx(π/2)."""
    first, near = recipe_problem(recipe), _neighbours(recipe) if neighbours is None else neighbours
    kt = active_kt(centre.kt, first.system) if centre else first.kt
    starts, fewest, goal, enough = [reference_of(each) for each in near], 0, _MARGIN * recipe.limit, 1e-9
    if starts:
        sizes, kts = zip(*sorted((each.system.mean_photons[0], each.kt) for each in starts), strict=True)
        kt = float(np.interp(fmean(first.system.mean_photons), sizes, kts))
        fewest = len(starts[0].tracks[0].waveform.coefficients) // 2
        first = replace(first, fewest_states=cat_block(starts[0], _ROUGH_BLOCK)[1])
        # Going on beyond what its neighbours reach would take most of the time, and roughen the pulse.
        enough = min(0.9 * goal, math.inf if centre else 1.5 * max(each.infidelity or 0 for each in starts))
    first = first.with_active_kt(kt) if recipe.kt is None else first.with_kt(recipe.kt)
    search = Search(
        f"Calibrating {recipe}", goal, enough=enough, effort=recipe.effort, warm_start=recipe.warm_start
    )
    best: Candidate | None = None

    def rougher_pulses(problem: Problem) -> Iterator[Candidate]:
        nonlocal best
        errors: list[float] = []
        for harmonics in (each for each in recipe.harmonics if each >= fewest):
            smooth = replace(problem, harmonics=harmonics)
            if centre is not None:
                found = _any_angle(smooth, search, centre, best, near[:1])
            elif errors and best and not problem.gate.is_rugged:
                found = search.refine(smooth, best.terms)
            else:
                is_rugged = problem.gate.is_rugged and not recipe.warm_start
                found = search.solve(smooth, best.terms if best else starts[:1], continuation=is_rugged)
            yield found
            errors.append(found.error)
            best = found if math.isfinite(found.error) and found.error == min(errors) else best
            if recipe.warm_start and recipe.kt is None and found.error > _WITHIN_REACH * search.goal:
                break

    def measure(rung: Rung) -> Rung:
        """A rung that meets the goal is judged by its entry's worst angle."""
        entry = entry_of(rung, recipe, first) if rung.total < search.goal else None
        worst = entry.worst_infidelity if isinstance(entry, PulseFamily) else 0.0
        return replace(rung, entry=entry, added_error=max(worst - rung.total, 0.0))

    def is_met(rung: Rung) -> bool:
        if rung.entry is not None and rung.total < search.goal:
            return True
        if recipe.kt is None:
            _require_slow_turn(recipe, rung.problem.kt)
        return False

    ladder = Ladder(first, search, rougher_pulses, measure)
    with search:
        if recipe.kt is None:
            rung = ladder.climb(first.active_kt, is_met)
        else:
            rung = ladder.attempt(first, is_met) or ladder.best
    entry = (rung.entry or entry_of(rung, recipe, first)) if rung else None
    if entry is None:
        raise ladder.out_of_reach(recipe.limit)
    return entry


def entry_of(rung: Rung, recipe: Recipe, first: Problem) -> Entry | None:
    """A rung's entry, or None if it is no use at some angle. `first` is the problem that was first asked."""
    if not math.isfinite(rung.total):
        return None
    try:
        if recipe.any_angle:
            return measured_family(first, rung.found.terms, _MARGIN * recipe.limit)
        return scaled_family(rung.pulse) if first.gate.scalable else rung.pulse
    except KPOError:
        return None


def _require_slow_turn(recipe: Recipe, kt: float) -> None:
    """Give up at a duration in which split cats turn too far by themselves.

    Scaled to a small angle, a pulse is a wait, so no longer one can meet the limit either.
    """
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


def _any_angle(
    problem: Problem, search: Search, centre: Pulse, earlier: Candidate | None, near: Sequence[Entry]
) -> Candidate:
    """The first family that comes within reach of the goal, or else the best."""
    tried = []
    for found in family_candidates(problem, search, centre, earlier, near):
        tried.append(found)
        if found.error < _WITHIN_REACH * search.goal:
            break
    return min(tried, key=lambda each: each.error)


# The arguments of `make_entry`.
Order = tuple[Recipe, Pulse | None]


class PulseCache(Store[Order, Entry]):
    """The user's cache of calibrated entries. It is only ever a shortcut: no fault in it fails a run."""

    kind = "cache_entry"
    folder: Path

    def __init__(self) -> None:
        super().__init__(cache_folder())

    def identify(self, task: Order) -> tuple[str, Any]:
        recipe, _ = task
        # Twelve digits, so that one device written in other units has the same key.
        rounded = json.loads(json.dumps(encode(recipe)), parse_float=lambda text: f"{float(text):.12g}")
        name = f"{recipe.method}-{recipe.gate}"
        return name, [OPTIMIZER_VERSION, _shipped_digest(), recipe.limit, rounded]

    def encode(self, task: Order, result: Entry) -> Any:
        return encode_entry(result)

    def decode(self, task: Order, data: Any) -> Entry:
        return with_origin(decode_entry(data), "cached")

    def save(self, task: Order, result: Entry) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            super().save(task, result)
        except (OSError, KPOError):
            warnings.warn(
                f"the pulse cache {self.folder} cannot be written, so the next run calibrates again; "
                "set KPO_CACHE_DIR to a writable folder",
                stacklevel=2,
            )

    def load_or_make(self, order: Order, make: Callable[[Order], Entry]) -> Entry:
        """The cached entry, or a new one. Of two processes that want the same one, the second waits."""
        if loaded := self.load([order]):
            return loaded[0]
        with self._locked(order):
            if loaded := self.load([order]):
                return loaded[0]
            entry = make(order)
            self.save(order, entry)
        return entry

    @contextmanager
    def _locked(self, order: Order) -> Iterator[None]:
        """Hold the entry's lock if the folder allows one. The system frees it when its holder is killed.

        A soft lock, which is only a file, would outlive its holder. With none, both processes calibrate.
        """
        with ExitStack() as held:
            with (
                suppress(OSError, NotImplementedError),
                track(f"Waiting for another process's {order[0]}") as progress,
            ):
                self.folder.mkdir(parents=True, exist_ok=True)
                lock = FileLock(self.locate(order)[0].with_suffix(".lock"), fallback_to_soft=False)
                while not lock.is_locked:
                    with suppress(Timeout):
                        held.enter_context(lock.acquire(timeout=0.5))
                    progress.advance()
            yield


@cache
def _shipped_digest() -> str:
    """The SHA-256 of the shipped pulses. Searches start from them, so they change a result too.

    Those of other cat sizes are left out: they only shorten a search, and an older entry is as good.
    """
    paths = sorted(path for path in SHIPPED_FOLDER.glob("*.json") if path.stem != CAT_SIZES)
    return digest([path.read_text(encoding="utf-8") for path in paths])
