"""Refusing a device that differs from a schedule's own in more than its noise."""

import math
from collections.abc import Iterator

from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.units import format_time
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import (
    Instruction,
    Measure,
    Play,
    Reset,
)


def require_same_oscillators(schedule: Schedule, device: Device) -> None:
    """Refuse a device on which the schedule's waveforms would not do what they were made for."""
    if schedule.device is device:
        return
    for index in active_oscillators(schedule):
        if index >= device.num_qubits:
            raise KPOError(
                f"the schedule uses oscillator {index}, but the device has only {device.num_qubits}; "
                "compile the circuit for this device"
            )
        made, here = schedule.device.oscillators[index], device.oscillators[index]
        if not all(map(math.isclose, _hamiltonian(made), _hamiltonian(here))):
            raise KPOError(
                f"the schedule was made for {_described(made)} on oscillator {index}, but the device has "
                f"{_described(here)}; compile the circuit for this device"
            )
    plays = (item for item in schedule.all_instructions() if isinstance(item, Play))
    for play in {(id(play.pulse), play.oscillators): play for play in plays}.values():
        play.pulse.require_playable(device.system(play.oscillators))
    _require_same_waits(schedule, device)


def _require_same_waits(schedule: Schedule, device: Device) -> None:
    """A schedule's times are fixed, so another length of a readout or reset would be ignored."""
    for item in _awaited(schedule):
        index, key = item.oscillators[0], "reset_duration" if isinstance(item, Reset) else "readout_duration"
        if index < device.num_qubits:
            made, here = (getattr(each.oscillators[index], key) for each in (schedule.device, device))
            if not math.isclose(made, here):
                raise KPOError(
                    f"the schedule was made for a {key} of {format_time(made)} on oscillator {index}, but "
                    f"the device has {format_time(here)}; compile the circuit for this device"
                )


def _awaited(schedule: Schedule) -> Iterator[Instruction]:
    """The readouts and resets whose length may delay a pulse or a measurement."""
    has_control_flow = schedule.has_control_flow
    last_start, used_later = -math.inf, set[int]()
    for item in reversed(list(schedule.all_instructions())):
        if isinstance(item, Measure | Reset) and (
            has_control_flow or item.start < last_start or item.oscillators[0] in used_later
        ):
            yield item
        if isinstance(item, Play | Measure):
            last_start = max(last_start, item.start)
            used_later.update(item.oscillators)


def _hamiltonian(oscillator: Oscillator) -> tuple[float, ...]:
    return oscillator.kerr_hz, oscillator.mean_photons, oscillator.detuning_hz


def _described(oscillator: Oscillator) -> str:
    detuning = f", a detuning of {oscillator.detuning_hz:.10g} Hz" * bool(oscillator.detuning_hz)
    return f"K/2π = {oscillator.kerr_hz:.10g} Hz{detuning} and α² = {oscillator.mean_photons:.10g}"


def active_oscillators(schedule: Schedule) -> list[int]:
    """Those that are driven or measured. The others cannot change a result."""
    acting = (item for item in schedule.all_instructions() if isinstance(item, Play | Measure))
    return sorted({oscillator for item in acting for oscillator in item.oscillators})
