"""Which oscillators of a device play a gate or a pulse, and the pulse that they then feel."""

from collections.abc import Sequence
from dataclasses import replace

from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.pulses.gates import Gate
from kpo_backend.pulses.pulse import Pulse, Track, row_of
from kpo_backend.pulses.sampling import through_electronics


def require_device(device: object) -> None:
    """Refuse anything but a `Device`."""
    if not isinstance(device, Device):
        raise KPOError(f"device must be a Device, such as Device.load(path), got {device!r}")


def device_qubits(device: Device, gate: Gate, qubits: Sequence[int] | None) -> tuple[int, ...]:
    """The oscillators that play `gate`, in its pulse's order: by default 0, or the first coupled pair."""
    require_device(device)
    if qubits is None:
        if gate.width == 2 and not device.couplings:
            raise KPOError(f"{gate.name} needs a coupled pair, and the device has none")
        qubits = device.couplings[0] if gate.width == 2 else (0,)
    if not hasattr(qubits, "__len__") or len(qubits) != gate.width:
        raise KPOError(
            f"qubits must be a tuple of {gate.width} oscillator(s) for {gate.name}, "
            f"like {tuple(range(gate.width))}, got {qubits!r}"
        )
    return gate.in_order([require_integer("a qubit", qubit) for qubit in qubits])


def _place(pulse: Pulse, device: Device, qubits: Sequence[int] | None) -> tuple[int, ...]:
    row = row_of(pulse)
    place = device_qubits(device, row, qubits)
    if qubits is not None:
        return place
    places = (first for first, *_ in device.places(row.width, directed=row.is_directed))
    return next((each for each in places if pulse.system.matches(device.system(each), pulse.lines)), place)


def place_of(pulse: Pulse, device: Device, qubits: Sequence[int] | None) -> tuple[int, ...]:
    """The oscillators that play a labelled pulse, in its order: `qubits`, or else the first that it fits."""
    place = _place(pulse, device, qubits)
    pulse.require_playable(device.system(place))
    return place


def as_played(pulse: Pulse, device: Device, qubits: Sequence[int] | None) -> Pulse:
    """A labelled pulse's waveforms on oscillators that it may not be made for, through their electronics."""
    place = _place(pulse, device, qubits)
    system, kt, tracks = device.system(place), pulse.kt, pulse.tracks
    if not pulse.system.matches(system, pulse.lines):
        moved = replace(pulse.system, modes=system.modes, kerr_ratio=system.kerr_ratio)
        if not moved.matches(system, pulse.lines):
            given = {each.control: replace(each.waveform, smoothing=0.0, response=()) for each in tracks}
            kt, played = through_electronics(given, kt, system, row_of(pulse).levels_before(system))
            tracks = tuple(Track(*each) for each in played.items())
        pulse = Pulse(kt, tracks, system, pulse.gate, pulse.angle, definition=pulse.definition)
    pulse.require_playable(system)
    return pulse
