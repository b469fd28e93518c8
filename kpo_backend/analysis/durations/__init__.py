"""A pulse library whose gates last as long as is best under each oscillator's noise."""

import math
import warnings
from concurrent.futures import Executor
from dataclasses import replace

from kpo_backend.analysis.durations.best_pulse import BestRecipe, make_best_entry
from kpo_backend.control.calibration import require_device
from kpo_backend.control.entries import Entry, LibraryFile, reference_of
from kpo_backend.control.library import PulseLibrary, cache
from kpo_backend.control.library.recipes import ANY_ANGLE_METHODS, Recipe, recipe_problem
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.system import System
from kpo_backend.pulses.family import ANGLE_TOLERANCE
from kpo_backend.pulses.gates import GATES, native_gates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.atomic import PathLike

Qubits = tuple[int, ...]
_Job = tuple[BestRecipe, Pulse | None]

_SECONDS_PER_SEARCH = 6.0


def best_library(
    device: Device, method: str = "sta", *, native_cx: bool = False, executor: Executor | None = None
) -> "BestLibrary":
    """Make the library that `KPOBackend(device, durations="best")` plays.

    A short gate leaks and a long one decays, so each gate gets the duration with the least error under its
    oscillators' noise. Where the device states tolerances, it is the least error in the worst case, among
    pulses on one line alone too. Each pulse is found when it is first asked for, and cached.

    Args:
        device: The device, with its noise and electronics.
        method: How the pulses are made, as for `calibrate`.
        native_cx: Whether the CX is among the pulses that are found at once, or before the library is saved.
        executor: If given, Rz, Rx(π/2) and Rzz of every oscillator and pair are found at once, on it.

    Returns:
        A `PulseLibrary` for that device alone.

    Raises:
        KPOError: `device` is not a `Device`, or the method is unknown.
    """
    library = BestLibrary(device, method, native_cx=native_cx)
    if executor is not None:
        library.prepare(device, native_cx=native_cx, executor=executor)
    return library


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


class BestLibrary(PulseLibrary):
    """Pulses for one device, which differ between oscillators that differ only in their noise.

    Rz and Rzz serve every angle by λ. Rx at other angles than π/2 is a family of its own, which is longer
    where it must be; under tolerances, circuits build those angles from the robust Rx(π/2) and Rz. With
    neither decay nor tolerances no duration is best, and an oscillator keeps the method's own pulses.

    Args:
        device: The device, with its noise and electronics.
        method: How the pulses are made, as for `calibrate`.
        native_cx: Whether `save` finds the CX too. It is served when asked for in either case.
    """

    def __init__(self, device: Device, method: str = "sta", *, native_cx: bool = False) -> None:
        require_device(device)
        super().__init__(method)
        self.device = device
        self._native_cx = native_cx
        self._plain = PulseLibrary(method)
        self._entries = []
        self._best: dict[BestRecipe, Entry] = {}
        self._tolerances: dict[tuple[System, tuple[NoiseRates, ...]], tuple[tuple[str, float], ...]] = {}

    def serves(self, gate: str, angle: float, system: System) -> bool:
        """Whether one pulse plays this angle. It calibrates nothing.

        Args:
            gate: The gate's name.
            angle: In radians.
            system: The oscillators, from `Device.system`.

        Returns:
            False if a circuit has to build the gate from several pulses.
        """
        if self.device.tolerances and _needs_family(gate, angle):
            return self._find(gate, angle, system) is not None
        return super().serves(gate, angle, system)

    def prepare(
        self,
        device: Device,
        *,
        any_angle: bool = False,
        native_cx: bool = False,
        executor: Executor | None = None,
    ) -> None:
        """Find each gate that the device has the lines for, side by side, caching them as they finish.

        Args:
            device: The device whose oscillators and pairs need pulses.
            any_angle: Whether to find the Rx of every angle too.
            native_cx: Whether to find the CX too, in both directions.
            executor: Where the work runs. By default, long work runs on the local cores.
        """
        unplayable = unplayable_gates(device, self.method, native_cx)
        wanted = [
            self._recipe(gate.name, device.system(qubits), device.noise(qubits))
            for gate in native_gates(native_cx)
            if gate.name not in unplayable
            for qubits, *_ in device.places(gate.width, directed=gate.is_directed)
        ]
        noisy = [recipe for recipe in dict.fromkeys(wanted) if any(recipe.noise) or recipe.tolerances]
        self._find_all([(recipe, None) for recipe in noisy], executor)
        if any_angle and self.method in ANY_ANGLE_METHODS and not self.device.tolerances:
            centres = [recipe for recipe in noisy if GATES[recipe.gate].has_family]
            self._find_all(list(map(self._family_job, centres)), executor)
        for recipe in wanted:
            if recipe not in noisy:
                self._plain.reference(recipe.gate, recipe.system)
                if (
                    any_angle
                    and GATES[recipe.gate].has_angle
                    and self._plain.serves(recipe.gate, 1.0, recipe.system)
                ):
                    self._plain.pulse(recipe.gate, 1.0, recipe.system)

    def save(self, path: PathLike) -> None:
        """Find and write every pulse. A file holds one set for each kind of oscillator.

        Args:
            path: The JSON file to write.

        Raises:
            KPOError: Two oscillators differ only in their noise, which a file cannot tell apart.
        """
        systems = [self.device.system(qubits) for qubits, *_ in self.device.places(1)]
        pairs = [self.device.system(qubits) for qubits, *_ in self.device.places(2)]
        if len({*systems, *pairs}) < len(systems) + len(pairs):
            raise KPOError(
                "a library file cannot tell apart the pulses of oscillators that differ only in their noise; "
                "keep the device file, from which best_library finds them in the cache"
            )
        if self.device.tolerances and self.method in ANY_ANGLE_METHODS:
            warnings.warn(
                "loaded from a file, this library plays Rx at other angles than π/2 as one pulse that "
                "ignores the tolerances; to keep those robust too, use durations='best' with the device",
                stacklevel=2,
            )
        self.prepare(self.device, any_angle=True, native_cx=self._native_cx)
        # Rx(π/2) comes before the family, which would otherwise serve that angle too.
        found = [self._best[recipe] for recipe in sorted(self._best, key=lambda each: each.any_angle)]
        LibraryFile(self.method, (*found, *self._plain._entries), tuple(self._added)).write(path)

    def __repr__(self) -> str:
        return f"<PulseLibrary {self.method!r} at the best durations for {self.device!r}>"

    def _calibrate_under(
        self, noise: tuple[NoiseRates, ...], gate: str, angle: float, system: System
    ) -> Entry:
        row = GATES[gate]
        if not noise:
            qubits = self._first_place(system, row.is_directed)
            system = self.device.system(qubits)
            noise = self.device.noise(qubits)
        recipe = self._recipe(gate, system, noise)
        if not (any(noise) or recipe.tolerances):
            return self._plain.pulse(gate, angle if row.has_angle else None, system)
        if not _needs_family(gate, angle):
            return self._entry(recipe, None)
        return self._entry(*self._family_job(recipe))

    def _recipe(self, gate: str, system: System, noise: tuple[NoiseRates, ...]) -> BestRecipe:
        if self.device.tolerances and (system, noise) not in self._tolerances:
            self._tolerances[system, noise] = self._widest_tolerances(system, noise)
        return BestRecipe(
            self.method, gate, system, noise=noise, tolerances=self._tolerances.get((system, noise), ())
        )

    def _widest_tolerances(
        self, system: System, noise: tuple[NoiseRates, ...]
    ) -> tuple[tuple[str, float], ...]:
        """Places that are alike in units of K share a pulse, though their tolerances in K may differ."""
        device = self.device
        places = [qubits for qubits, *_ in device.places(system.width, directed=True)]
        fitting = [each for each in places if system.matches(device.system(each))]
        alike = [each for each in fitting if device.noise(each) == noise]
        sizes = [
            device.tolerances.in_units_of(device.oscillators[each[0]].kerr_hz)
            for each in alike or fitting or [self._first_place(system, True)]
        ]
        return tuple((kind, max(each[kind] for each in sizes)) for kind in sizes[0])

    def _first_place(self, system: System, directed: bool) -> Qubits:
        """For a caller who names no noise, the first oscillators that are such a system, limits aside."""
        for qubits, *_ in self.device.places(system.width, directed=directed):
            if system.matches(self.device.system(qubits)):
                return qubits
        raise KPOError(
            f"this library is for {self.device!r}, which has no oscillators of {system}; "
            "ask for device.system(qubits) and device.noise(qubits)"
        )

    def _family_job(self, recipe: BestRecipe) -> _Job:
        return replace(recipe, any_angle=True), reference_of(self._entry(recipe, None))

    def _entry(self, recipe: BestRecipe, centre: Pulse | None) -> Entry:
        if recipe not in self._best:
            self._best[recipe] = cache.load_or_make(recipe, lambda: make_best_entry(recipe, centre))
        return self._best[recipe]

    def _find_all(self, jobs: list[_Job], executor: Executor | None) -> None:
        cache.load_or_make_all(
            [job for job in jobs if job[0] not in self._best],
            _make,
            self._best.__setitem__,
            executor=executor,
            description=f"Finding the best durations of the {self.method} pulses",
            seconds_each=_SECONDS_PER_SEARCH,
        )


def _needs_family(gate: str, angle: float) -> bool:
    row = GATES[gate]
    return row.has_family and not math.isclose(angle, row.reference_angle, abs_tol=ANGLE_TOLERANCE)


def _make(job: _Job) -> Entry:
    return make_best_entry(*job)
