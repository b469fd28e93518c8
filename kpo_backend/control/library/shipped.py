"""Makes the shipped pulses, from nothing but the paper's starting points and a fixed seed."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from kpo_backend.control.calibration import calibrate
from kpo_backend.control.entries import (
    CAT_SIZES,
    SHIPPED_FOLDER,
    STARTS,
    Entry,
    LibraryFile,
    reference_of,
    shipped_entries,
    with_origin,
)
from kpo_backend.control.library import PulseLibrary
from kpo_backend.control.library.recipes import ANY_ANGLE_METHODS, Recipe, make_entry
from kpo_backend.control.problem import METHODS
from kpo_backend.control.store import made_folder
from kpo_backend.errors import require_choice
from kpo_backend.model.system import uniform_system
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.gates import GATES, native_gates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.files import PathLike
from kpo_backend.workers import map_work

SHIPPED_SETS = (*METHODS, STARTS, CAT_SIZES)

# The α² whose sets are kept as starting points, so that a set for any between them takes seconds.
_OTHER_SIZES = (3.6, 3.3, 3.0, 2.75, 2.5, 2.25, 2.0), (4.5, 5.0, 5.6, 6.3, 7.1, 8.0)

# The fast pulses that take a global search to find, kept as starting points. Each row is a gate, a method,
# and the KT and target of each pulse; a pulse starts from the one before it.
_FAST_PULSES = (
    ("rzz", "assisted", ((0.15, 5e-4), (0.1, 5e-4), (0.075, 1e-3))),
    ("rx", "assisted", ((0.5, 1e-5), (0.45, 5e-4), (0.425, 1e-3))),
    ("rx", "sta", ((0.7, 1e-6), (0.6, 5e-4))),
    ("rz", "assisted", ((0.15, 1e-5), (0.1, 8e-4), (0.075, 1e-3))),
    ("rx", "shaped", ((1.7, 5e-4),)),
)

_SECONDS_EACH = 30.0


def make_set(method: str, *, mean_photons: float = 4.0, executor: Executor | None = None) -> PulseLibrary:
    """A method's whole set, calibrated without any shipped or cached pulse."""
    require_choice("method", method, METHODS)
    uniform_system(1, mean_photons)
    return PulseLibrary.from_file(LibraryFile(method, _set_entries(method, mean_photons, executor)))


def regenerate(
    methods: Sequence[str] | None = None, *, folder: PathLike | None = None, executor: Executor | None = None
) -> list[Path]:
    """Make the files of `SHIPPED_SETS` again, by default in place, saving each as soon as it is done."""
    names = SHIPPED_SETS if methods is None else methods
    for name in names:
        require_choice("a shipped set", name, SHIPPED_SETS)
    destination = made_folder(SHIPPED_FOLDER if folder is None else folder)
    for name in names:
        make = {STARTS: _fast_pulses, CAT_SIZES: _other_sizes}.get(name, partial(_set_entries, name, 4.0))
        entries = make(executor)
        shipped = tuple(with_origin(entry, "shipped") for entry in entries)
        LibraryFile(name if name in METHODS else "assisted", shipped).write(destination / f"{name}.json")
    return [destination / f"{name}.json" for name in names]


def _set_entries(method: str, mean_photons: float, executor: Executor | None) -> tuple[Entry, ...]:
    recipes = [
        Recipe(method, gate.name, uniform_system(gate.width, mean_photons), warm_start=False)
        for gate in GATES.values()
    ]
    seconds = _SECONDS_EACH if METHODS[method].optimized else 0.0
    made = map_work(
        _gate_entries, recipes, executor=executor, description=f"Making {method}", seconds_each=seconds
    )
    return tuple(entry for entries in made for entry in entries)


def _gate_entries(recipe: Recipe) -> list[Entry]:
    entry = make_entry(recipe)
    if not GATES[recipe.gate].has_family or recipe.method not in ANY_ANGLE_METHODS:
        return [entry]
    return [entry, make_entry(replace(recipe, any_angle=True), reference_of(entry))]


def _other_sizes(executor: Executor | None) -> tuple[Entry, ...]:
    walks = list(product(ANY_ANGLE_METHODS, (gate.name for gate in native_gates()), _OTHER_SIZES))
    description = "Making the sets of other cat sizes"
    made = map_work(_walk, walks, executor=executor, description=description, seconds_each=_SECONDS_EACH)
    return tuple(entry for walk in made for entry in walk)


def _walk(task: tuple[str, str, tuple[float, ...]]) -> list[Entry]:
    """A gate's entries at those sizes, without the measured angles that a start has no use for.

    A large cat's family grows from the one before it, since a search from further away often fails.
    """
    method, gate, sizes = task
    entries = [each for each in shipped_entries(method) if reference_of(each).gate == gate][-1:]
    for size in sizes:
        recipe = Recipe(method, gate, uniform_system(GATES[gate].width, size))
        entry: Entry = reference_of(make_entry(recipe, neighbours=()))
        if GATES[gate].has_family:
            family = make_entry(
                replace(recipe, any_angle=True), reference_of(entry), neighbours=entries[-1:] * (size > 4)
            )
            assert isinstance(family, PulseFamily)
            curve, step = ("parameters", "angles", "infidelities"), len(family.angles) - 1
            entry = replace(
                family, small_angles=None, **{name: getattr(family, name)[::step] for name in curve}
            )
        entries.append(entry)
    return entries[1:]


def _fast_pulses(executor: Executor | None) -> tuple[Entry, ...]:
    description = "Searching for the fastest pulses"
    made = map_work(
        _chain, _FAST_PULSES, executor=executor, description=description, seconds_each=_SECONDS_EACH
    )
    return tuple(pulse for chain in made for pulse in chain)


def _chain(row: tuple[str, str, tuple[tuple[float, float], ...]]) -> list[Pulse]:
    gate, method, steps = row
    pulses: list[Pulse] = []
    for kt, target in steps:
        start = pulses[-1] if pulses else None
        options: dict[str, Any] = {"kt": kt, "method": method, "warm_start": False}
        angle = GATES[gate].default_angle
        found = calibrate(gate, angle, target_infidelity=target, start=start, effort=2, **options)
        # A search with a target stops there; without one, it goes on to the bottom of that minimum.
        polished = calibrate(gate, angle, start=found, effort=0, **options)
        pulses.append(min(found, polished, key=lambda pulse: pulse.infidelity or 0.0))
    return pulses
