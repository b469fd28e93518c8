"""The pulses that a user has added to a library, and which oscillators play them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kpo_backend.control.entries import Entry, Places, reference_of
from kpo_backend.errors import KPOError, located
from kpo_backend.model.device import Device
from kpo_backend.model.system import System
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.gates import Gate
from kpo_backend.pulses.own_gate import OwnGate, are_alike
from kpo_backend.pulses.pulse import Pulse, row_of


@dataclass(frozen=True)
class AddedPulses:
    """The `general` entries, for all oscillators that fit, and the `placed` ones. The newest come first."""

    general: tuple[Entry, ...] = ()
    placed: tuple[tuple[Places, Entry], ...] = ()

    def with_entry(self, entry: Entry, places: Places | None) -> "AddedPulses":
        if places is None:
            return replace(self, general=(entry, *self.general))
        return replace(self, placed=((places, entry), *self.placed))

    def on(self, qubits: Sequence[int]) -> list[Entry]:
        """The entries that these oscillators may play, the preferred ones first."""
        own = (
            entry for places, entry in self.placed if row_of(reference_of(entry)).in_order(qubits) in places
        )
        return [*own, *self.general]

    def own_pulse(self, gate: OwnGate, system: System | None, qubits: Sequence[int]) -> Pulse | None:
        """The pulse for a gate of the user's own on those oscillators, if they have one."""
        pulses = (each for each in map(reference_of, self.on(qubits)) if are_alike(gate, each.definition))
        return next((each for each in pulses if system is None or is_playable(each, system)), None)

    @property
    def own_gates(self) -> list[OwnGate]:
        pulses = map(reference_of, [*(entry for _, entry in self.placed), *self.general])
        return list(dict.fromkeys(pulse.definition for pulse in pulses if pulse.definition))

    def gate_called(self, name: str) -> OwnGate | str:
        """The one gate of the user's own with this name, or the name itself if there are none or several."""
        named = [gate for gate in self.own_gates if gate.name == name]
        return named[0] if len(named) == 1 else name

    @property
    def singled_out(self) -> set[int]:
        """The oscillators that have any pulse of their own."""
        return {qubit for places, _ in self.placed for place in places for qubit in place}

    def require_fits(self, device: Device) -> None:
        """Refuse a device on which one of them could never be played."""
        for places, entry in self.placed:
            for place in places:
                with located(f"the pulse that was added for qubits {list(place)}"):
                    if max(place) >= device.num_qubits:
                        raise KPOError(
                            f"the device has only {device.num_qubits} oscillator(s); give a larger one"
                        )
                    reference_of(entry).require_playable(device.system(place))
        for pulse in map(reference_of, self.general):
            groups = device.places(pulse.width, directed=pulse.is_directed)
            systems = list(dict.fromkeys(device.system(first) for first, *_ in groups))
            matching = [system for system in systems if pulse.system.matches(system, pulse.lines)]
            if systems and not any(is_playable(pulse, system) for system in matching):
                pulse.require_playable((matching or systems)[0])

    def for_part(self, device: Device, qubits: Sequence[int]) -> "AddedPulses":
        """Those that `device` can play, which consists of the oscillators `qubits` of the whole."""
        placed = []
        for places, entry in self.placed:
            if inside := tuple(tuple(map(qubits.index, each)) for each in places if set(each) <= set(qubits)):
                placed.append((inside, entry))
        groups = [*device.places(1), *device.places(2, directed=True)]
        systems = [device.system(first) for first, *_ in groups]
        general = (entry for entry in self.general if any(is_playable(entry, each) for each in systems))
        return AddedPulses(tuple(general), tuple(placed))


def checked_places(qubits: Sequence[Any], row: Gate) -> Places:
    """A user's oscillators or pairs, each in the order of the gate's pulse."""
    try:
        places = np.array(qubits).reshape(-1, row.width)
        is_valid = places.size and places.dtype.kind in "iu" and places.min() >= 0 and np.diff(places).all()
    except ValueError:
        is_valid = False
    if not is_valid or (row.width == 2 and np.shape(qubits)[-1] != 2):
        example = "oscillators, like [1, 3]" if row.width == 1 else "a pair like [0, 1], or a list of pairs"
        raise KPOError(f"qubits for {row.name} must be {example}, got {qubits!r}")
    return tuple(map(row.in_order, places.tolist()))


def is_playable(entry: Entry, system: System) -> bool:
    pulses = [reference_of(entry)]
    if isinstance(entry, PulseFamily) and system.has_amplitude_limit and entry.gate.has_family:
        for family in filter(None, (entry, entry.small_angles)):
            pulses += map(family.member, family.parameters)
    try:
        for pulse in pulses:
            pulse.require_playable(system)
    except KPOError:
        return False
    return True
