"""The pulse library: for each gate and angle, the pulse that a backend plays."""

import threading
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from copy import copy
from dataclasses import replace
from typing import Any

from kpo_backend.control.calibration import require_kt
from kpo_backend.control.entries import Entry, LibraryFile, reference_of, shipped_entries
from kpo_backend.control.library.added import AddedPulses, checked_places, is_playable
from kpo_backend.control.library.best_durations import BestRecipe, best_recipe, make_best_entry
from kpo_backend.control.library.families import scaled_family
from kpo_backend.control.library.recipes import (
    ANY_ANGLE_METHODS,
    Order,
    PulseCache,
    Recipe,
    make_entry,
    unplayable_gates,
)
from kpo_backend.control.placement import require_device
from kpo_backend.control.problem import DEFAULT_TARGET, METHODS
from kpo_backend.control.scoring import score, unsimulated_error
from kpo_backend.errors import KPOError, require_choice
from kpo_backend.model.device import Device
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.system import System
from kpo_backend.model.units import format_angle
from kpo_backend.pulses.family import ANGLE_TOLERANCE, PulseFamily
from kpo_backend.pulses.gates import GATES, gate_label, gate_named, native_gates
from kpo_backend.pulses.own_gate import AnyGate, identified
from kpo_backend.pulses.pulse import Pulse, row_of
from kpo_backend.support.files import PathLike

# A pulse that was made for a typed angle such as 1.5708 is not Rx(π/2), but rounding does not count.
_SAME_ANGLE = 1e3 * ANGLE_TOLERANCE
_SECONDS_PER_CALIBRATION = 10.0
_HARDLY_A_GATE = 0.02

Qubits = tuple[int, ...]


class PulseLibrary:
    """One method's pulse set, and any pulses of the user's own.

    A pulse is looked for among the added ones, then the shipped ones, then in the cache, and is otherwise
    calibrated. `best_library` makes one whose durations follow a device's noise.

    Args:
        method: "adiabatic", "counterdiabatic", "shaped", "sta" or "assisted".
        durations: Fixes the KT of some gates, like {"rx": 0.8}. Their pulses are the best found at that KT.

    Raises:
        KPOError: If the method or a gate is unknown, or a duration is out of range.

    Example:
        >>> PulseLibrary("sta").pulse("rz", 1.0).kt
        0.5
    """

    def __init__(self, method: str = "sta", *, durations: Mapping[str, float] | None = None) -> None:
        require_choice("pulses", method, METHODS)
        self.method = method
        self.durations = {
            gate_named(gate).name: require_kt(f"the KT of {gate}", kt)
            for gate, kt in (durations or {}).items()
        }
        for gate in self.durations:
            gate_named(gate).require_unitary()
        self.added = AddedPulses()
        self._entries = [
            entry
            for entry in shipped_entries(method)
            if self.durations.get(str(reference_of(entry).gate)) in (None, reference_of(entry).kt)
        ]
        self._device: Device | None = None
        self._native_cx, self._has_any_angle = False, method in ANY_ANGLE_METHODS
        self._best: dict[Recipe, list[Entry]] = {}
        self._serving: dict[tuple[Recipe, Qubits], list[Entry]] = {}
        self._lock = threading.RLock()

    def pulse(
        self,
        gate: AnyGate,
        angle: float | None = None,
        system: System | None = None,
        noise: tuple[NoiseRates, ...] = (),
        *,
        qubits: Sequence[int] = (),
    ) -> Pulse:
        """The pulse that plays a gate, calibrated first if need be.

        Args:
            gate: The gate's name, such as "rz" or that of an added pulse, or the Qiskit gate of one.
            angle: In radians: in (0, π], or (0, π/2] for Rzz. A gate without an angle takes none.
            system: The oscillators, from `Device.system`. By default they are those of a best library's
                device, or of the gate's last added pulse, or else equal ones with α² = 4.
            noise: Their noise, from `Device.noise`. It matters only to a library whose durations follow it.
            qubits: Which oscillators of the device they are, for pulses that were added for those alone.

        Returns:
            The pulse, with its infidelity.

        Raises:
            KPOError: If no single pulse of this set plays that angle, or the oscillators are in doubt.
            CalibrationError: If no pulse meets the set's limit on these oscillators.
        """
        if isinstance(gate, str) and gate not in GATES:
            gate = self.added.gate_called(gate)
        (row, angle), place = identified(gate, angle), tuple(qubits)
        if row.definition:
            if own := self.added.own_pulse(row.definition, system, place):
                return own
            raise KPOError(
                f"no pulse was added for this {row.name} on these oscillators; name the qubits that have "
                "one, or calibrate one and add it"
            )
        gate = row.name
        row.require_unitary()
        given = row.checked_angle(angle)
        angle = row.reference_angle if given is None else given
        if not 0 < angle <= row.max_angle + _SAME_ANGLE:
            fix = "take the positive angle's negated()" if row.is_negatable and angle < 0 else "use calibrate"
            raise KPOError(
                f"one {gate} pulse serves angles in (0, {row.max_angle:.6g}], got {angle:g}; {fix}, "
                "or compile a circuit, which folds any angle"
            )
        recipe = self._recipe(gate, system, noise)
        if not self.serves(gate, angle, recipe.system, qubits=place):
            raise KPOError(
                f"this {self.method} set has {gate} only at {format_angle(row.reference_angle)}, not at "
                f"{angle:g}; compile a circuit, which builds it from several pulses, or add a pulse"
            )
        entry = self._find(recipe, angle, place) or self._calibrate(recipe, angle)
        pulse = entry.pulse(angle) if isinstance(entry, PulseFamily) else entry
        if gate in self.durations and (reference_of(entry).infidelity or 0.0) > _HARDLY_A_GATE:
            warnings.warn(
                f"at KT {pulse.kt:.3g} the best {gate} pulse has an infidelity of "
                f"{reference_of(entry).infidelity:.2g}; give it a longer duration",
                stacklevel=1,
            )
        return pulse

    def reference(
        self,
        gate: str,
        system: System | None = None,
        noise: tuple[NoiseRates, ...] = (),
        *,
        qubits: Sequence[int] = (),
    ) -> Pulse:
        """The pulse that stands for a gate, such as Rz(π), Rx(π/2) or Rzz(π/2).

        Args:
            gate: The gate's name.
            system: The oscillators, as for `pulse`.
            noise: Their noise, as for `pulse`.
            qubits: Their place on the device, as for `pulse`.

        Returns:
            The pulse, with its infidelity.
        """
        return self.pulse(gate, gate_named(gate).default_angle, system, noise, qubits=qubits)

    def serves(self, gate: str, angle: float, system: System, *, qubits: Sequence[int] = ()) -> bool:
        """Whether one pulse plays this angle. It calibrates nothing.

        Args:
            gate: The gate's name.
            angle: In radians.
            system: The oscillators, from `Device.system`.
            qubits: Their place on the device, as for `pulse`.

        Returns:
            False if a circuit has to build the gate from several pulses.
        """
        in_set = self._has_any_angle or not _needs_any_angle(gate, angle)
        return in_set or self._find(Recipe(self.method, gate, system), angle, tuple(qubits)) is not None

    def add(
        self,
        pulse: Pulse,
        gate: AnyGate = None,
        angle: float | None = None,
        *,
        qubits: Sequence[Any] | None = None,
    ) -> Pulse:
        """Play `pulse` from now on for its gate and angle, on oscillators like those that it was made for.

        An Rz(π) or Rzz(π/2) also serves the smaller angles by λ, if none of them is worse than 1e-3 or twice
        its own infidelity.

        Args:
            pulse: Any pulse.
            gate: The gate that it plays, by default its own: a name, a Qiskit gate or a unitary.
            angle: That gate's angle in radians, by default its own.
            qubits: Only these play it, and prefer it to a pulse for all: oscillators like [1, 3], or for a
                gate on two one pair like [0, 1] or a list of pairs.

        Returns:
            The pulse, scored.

        Raises:
            KPOError: If it names no gate, or circuits never play its angle.
            ResourceError: If it is for junctions, and the simulator would misjudge it.
        """
        pulse = score(pulse, gate, angle).pulse
        row = row_of(pulse)
        row.require_unitary()
        places = None if qubits is None else checked_places(qubits, row)
        unsimulated_error(pulse)
        playable = pulse.negated() if row.is_negatable and (pulse.angle or 0.0) < 0 else pulse
        if row.has_angle and not 0 < (playable.angle or 0.0) <= row.max_angle + _SAME_ANGLE:
            raise KPOError(
                f"circuits are folded so that {row.name} plays angles in (0, {row.max_angle:.6g}], and this "
                f"pulse, at {pulse.angle:g}, would never be used; make it for an angle in that range"
            )
        if (pulse.infidelity or 0.0) > _HARDLY_A_GATE:
            warnings.warn(
                f"this pulse has an infidelity of {pulse.infidelity:.2g} as "
                f"{gate_label(row.name, pulse.angle)}, and circuits will play it all the same; "
                "check its gate, angle and duration",
                stacklevel=2,
            )
        with self._lock:
            self.added = self.added.with_entry(_with_scaling(playable), places)
            self._serving.clear()
        return pulse

    @property
    def revision(self) -> int:
        """A count that grows with each `add`, so that what was derived from the library can be made again."""
        return len(self.added.general) + len(self.added.placed)

    def require_fits(self, device: Device) -> None:
        """Refuse a device on which an added pulse could never be played.

        Args:
            device: The device that is to play this library.

        Raises:
            KPOError: If an added pulse was made for other oscillators, or is beyond the electronics.
        """
        self.added.require_fits(device)

    def for_part(self, device: Device, qubits: Sequence[int]) -> "PulseLibrary":
        """Make the library of a device that is cut out of another.

        Args:
            device: The smaller device.
            qubits: The oscillators of the whole that it consists of, in its own order.

        Returns:
            A library with the added pulses that the part can play, which shares all the others with this one.
        """
        part = copy(self)
        part.added, part._serving = self.added.for_part(device, qubits), {}
        return part

    def prepare(
        self,
        device: Device,
        *,
        any_angle: bool = False,
        native_cx: bool = False,
        executor: Executor | None = None,
    ) -> None:
        """Calibrate Rz, Rx and Rzz for each distinct oscillator and pair, side by side, and cache each.

        A best library leaves out the gates that the device has no lines for.

        Args:
            device: The device that is to play this library.
            any_angle: Whether to find the Rx of every angle too.
            native_cx: Whether to find the CX too, in both directions.
            executor: Where the work runs. By default, long work runs on the local cores.

        Raises:
            CalibrationError: If no pulse meets the set's limit.
        """
        recipes = self._recipes(device, native_cx)
        is_slow = self._device or METHODS[self.method].optimized
        references = [(each, GATES[each.gate].reference_angle) for each in recipes]
        others = [(each, 1.0) for each in recipes if any_angle and GATES[each.gate].has_family]
        for wanted in (references, others):
            orders = [
                self._order(recipe, angle)
                for recipe, angle in wanted
                if self.serves(recipe.gate, angle, recipe.system) and self._find(recipe, angle) is None
            ]
            cache = PulseCache()
            entries = cache.complete(
                _make,
                orders,
                cache.load(orders),
                executor=executor,
                description=f"Calibrating the {self.method} pulses for this device",
                seconds_each=_SECONDS_PER_CALIBRATION if is_slow else 0.0,
            )
            for (recipe, _), entry in zip(orders, entries, strict=True):
                self._keep(recipe, entry)

    def save(self, path: PathLike) -> None:
        """Write the added pulses, and every pulse of the set that is shipped or has been looked up.

        A best library first finds all its pulses, and writes its device too.

        Args:
            path: The JSON file to write.

        Raises:
            KPOError: If it cannot be written.
        """
        best = []
        if self._device:
            self.prepare(self._device, any_angle=True, native_cx=self._native_cx)
            for recipe, qubits in self._recipes(self._device, native_cx=True).items():
                best += [(qubits, entry) for entry in self._best.get(recipe, ())]
        file = LibraryFile(self.method, tuple(self._entries), self.added.general, self.durations)
        replace(
            file, device=self._device, native_cx=self._native_cx, best=tuple(best), placed=self.added.placed
        ).write(path)

    @classmethod
    def load(cls, path: PathLike) -> "PulseLibrary":
        """Read what `save` wrote.

        Args:
            path: The JSON file.

        Returns:
            The library.

        Raises:
            KPOError: If the file is missing, damaged, of another kind or from a newer release.
        """
        return cls.from_file(LibraryFile.read(path))

    @classmethod
    def from_file(cls, file: LibraryFile) -> "PulseLibrary":
        """The library of a file's entries, which come before any shipped ones.

        Args:
            file: The content of a library file.

        Returns:
            The library.
        """
        library = cls(file.method, durations=file.durations)
        library.added = AddedPulses(file.added, file.placed)
        library._entries = list(dict.fromkeys([*file.entries, *library._entries]))
        if device := file.device:
            library._device, library._native_cx = device, file.native_cx
            if device.tolerances:
                # Only Rx(π/2) is made robust, so the set's own Rx of other angles must not be played.
                library._has_any_angle, library._entries = False, []
            for qubits, entry in file.best:
                gate = str(reference_of(entry).gate)
                library._keep(library._recipe(gate, device.system(qubits), device.noise(qubits)), entry)
        return library

    def __repr__(self) -> str:
        best = f" at the best durations for {self._device!r}" if self._device else ""
        return f"<PulseLibrary {self.method!r}{best} with {self.revision} added pulse(s)>"

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _recipe(self, gate: str, system: System | None, noise: tuple[NoiseRates, ...]) -> Recipe:
        if self._device:
            best = best_recipe(self._device, self.method, gate, system, noise)
            # Beside the CX, an Rx prepares a code's checks, and a shorter one would leak them more often.
            is_kept = self._native_cx and gate == "rx" and not getattr(best, "tolerances", ())
            return Recipe(self.method, gate, best.system) if is_kept else best
        if system is None:
            added = (
                pulse.system for pulse in map(reference_of, self.added.general) if _is_native(pulse, gate)
            )
            system = next(added, System((4.0,) * GATES[gate].width))
        return Recipe(self.method, gate, system, kt=self.durations.get(gate))

    def _recipes(self, device: Device, native_cx: bool) -> dict[Recipe, tuple[int, ...]]:
        """The recipe of each gate on each kind of oscillator or pair, with a place that plays it."""
        left_out = unplayable_gates(device, self.method, native_cx) if self._device else {}
        return {
            self._recipe(gate.name, device.system(first), device.noise(first) if self._device else ()): first
            for gate in native_gates(native_cx)
            if gate.name not in left_out
            for first, *_ in device.places(gate.width, directed=gate.is_directed)
        }

    def _own(self, recipe: Recipe) -> list[Entry]:
        """The list that holds a recipe's entries. A pulse does not record the noise that it is best under."""
        if isinstance(recipe, BestRecipe):
            return self._best.setdefault(replace(recipe, any_angle=False), [])
        return self._entries

    def _find(self, recipe: Recipe, angle: float, qubits: Qubits = ()) -> Entry | None:
        key = recipe, qubits if self.added.placed else ()
        entries = self._serving.get(key)
        if entries is None:
            with self._lock:
                entries = self._serving[key] = [
                    entry
                    for entry in (*self.added.on(qubits), *self._own(recipe))
                    if _is_native(reference_of(entry), recipe.gate) and is_playable(entry, recipe.system)
                ]
        for entry in entries:
            if (
                isinstance(entry, PulseFamily)
                or entry.angle is None
                or abs(entry.angle - angle) <= _SAME_ANGLE
            ):
                return entry
        return None

    def _order(self, recipe: Recipe, angle: float) -> Order:
        if not _needs_any_angle(recipe.gate, angle):
            return recipe, None
        # The family grows from the set's own Rx(π/2), so that added pulses never change a cached entry.
        own = (each for each in self._own(recipe) if isinstance(each, Pulse) and each.gate == recipe.gate)
        centre = next((each for each in own if is_playable(each, recipe.system)), None)
        centre = centre or reference_of(self._calibrate(recipe, GATES[recipe.gate].reference_angle))
        return replace(recipe, any_angle=True), centre

    def _calibrate(self, recipe: Recipe, angle: float) -> Entry:
        return self._keep(recipe, PulseCache().load_or_make(self._order(recipe, angle), _make))

    def _keep(self, recipe: Recipe, entry: Entry) -> Entry:
        with self._lock:
            self._own(recipe).append(entry)
            self._serving.clear()
        return entry


def best_library(
    device: Device, method: str = "sta", *, native_cx: bool = False, executor: Executor | None = None
) -> PulseLibrary:
    """Make the library that `KPOBackend(device, durations="best")` plays.

    A short gate leaks and a long one decays, so each gate gets the duration with the least error under its
    oscillators' noise. Where the device states tolerances, it is the least error in the worst case, among
    pulses on one line alone too, and circuits build every Rx from the robust Rx(π/2) and Rz. Each pulse is
    found when it is first asked for, and cached.

    Args:
        device: The device, with its noise and electronics.
        method: How the pulses are made, as for `calibrate`.
        native_cx: Whether it is for codes with the CX, which is then among the pulses that are found at once
            or before the library is saved. Rx then keeps its usual duration.
        executor: If given, Rz, Rx(π/2) and Rzz of every oscillator and pair are found at once, on it.

    Returns:
        A `PulseLibrary` for that device, which it remembers when it is saved.

    Raises:
        KPOError: `device` is not a `Device`, or the method is unknown.
    """
    require_device(device)
    library = PulseLibrary.from_file(LibraryFile(method, (), device=device, native_cx=native_cx))
    if executor is not None:
        library.prepare(device, native_cx=native_cx, executor=executor)
    return library


def _make(order: Order) -> Entry:
    recipe, centre = order
    return make_best_entry(recipe, centre) if isinstance(recipe, BestRecipe) else make_entry(recipe, centre)


def _is_native(pulse: Pulse, gate: str) -> bool:
    return pulse.gate == gate and pulse.definition is None


def _needs_any_angle(gate: str, angle: float) -> bool:
    return GATES[gate].has_family and abs(angle - GATES[gate].reference_angle) > _SAME_ANGLE


def _with_scaling(pulse: Pulse) -> Entry:
    """The pulse's λ family where that is valid, and otherwise the pulse alone."""
    row = row_of(pulse)
    if not row.scalable or abs((pulse.angle or 0.0) - row.max_angle) > _SAME_ANGLE:
        return pulse
    try:
        family = scaled_family(pulse)
    except KPOError:
        return pulse
    return family if family.worst_infidelity <= max(DEFAULT_TARGET, 2 * (pulse.infidelity or 0.0)) else pulse
