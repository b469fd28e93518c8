"""What the page says that it shows: the device, the pulses, the noise, the method and the outcomes."""

from collections import Counter
from collections.abc import Iterable

from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.device.table import OSCILLATOR_COLUMNS, electronics_text
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.conditions import bit_name
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.pulses.schedule.shot import Outcomes
from kpo_backend.simulation.evolution import Evolution

_OF_THE_DEVICE = ("K/2π", "α²", "detuning")
# Every other column of the device's table is noise, so that a new kind is never left unsaid.
_NOT_NOISE = (*_OF_THE_DEVICE, "readout", "reset", "frequency")
_MOST_VALUES, _MOST_OUTCOMES = 3, 12


def facts(schedule: Schedule, evolution: Evolution | None, outcomes: Outcomes | None) -> dict[str, str]:
    """`outcomes` are those by which the schedule was resolved, if it was."""
    device = evolution.device if evolution else schedule.device
    noise = _settings(device, (name for name in OSCILLATOR_COLUMNS if name not in _NOT_NOISE))
    return {
        "Device": _device(device),
        "Pulses": _pulses(schedule),
        "Noise": ", ".join(noise) or "none",
        "Method": _method(evolution) if evolution else "not simulated",
        "Outcomes": _outcomes(schedule, evolution, outcomes),
    }


def _few(texts: Iterable[str], most: int, separator: str) -> str:
    listed = list(texts)
    return separator.join(listed[:most] + ["…"] * (len(listed) > most))


def _settings(device: Device, names: Iterable[str]) -> list[str]:
    """Each setting's values among the oscillators. One that is off in all of them is left out."""
    settings = []
    for name in names:
        cell = OSCILLATOR_COLUMNS[name]
        values = list(dict.fromkeys(map(cell, dict.fromkeys(device.oscillators))))
        if name in ("K/2π", "α²") or values != [cell(Oscillator())]:
            settings.append(f"{name} = {_few((value or 'none' for value in values), _MOST_VALUES, ' / ')}")
    return settings


def _device(device: Device) -> str:
    count = f"{device.num_qubits} oscillator{'s' * (device.num_qubits != 1)}"
    electronics = electronics_text(device.electronics)
    parts = [device.name, count, *_settings(device, _OF_THE_DEVICE)]
    return ", ".join(filter(None, parts)) + f"; electronics: {electronics}" * (electronics != "ideal")


def _pulses(schedule: Schedule) -> str:
    methods = Counter(item.pulse.method for item in schedule.all_instructions() if isinstance(item, Play))
    names = _few((name for name, _ in methods.most_common()), _MOST_VALUES, ", ") or "none"
    return names + ", without the phases that no measurement can see" * schedule.phases_dropped


def _method(evolution: Evolution) -> str:
    parts = [f"fock, {evolution.levels} levels"]
    if evolution.largest_bond:
        parts.append(f"matrix product state with bonds up to {evolution.largest_bond}")
    if evolution.trajectories:
        parts.append(f"mean of {evolution.trajectories} trajectories")
    error = evolution.truncation_error
    return ", ".join([*parts, f"truncation error {error:.1e}" if error > 1e-9 else "truncation error < 1e-9"])


def _outcomes(schedule: Schedule, evolution: Evolution | None, key: Outcomes | None) -> str:
    if evolution is None:
        if key is not None:
            return f"the shot {key}"
        return "none followed" + "; every branch is drawn once" * schedule.has_control_flow
    followed = [
        f"{bit_name(measurement.clbit, schedule.registers)} = {bit}"
        for measurement, bit in zip(schedule.measurements, evolution.outcomes, strict=True)
        if bit is not None
    ]
    text = _few(followed, _MOST_OUTCOMES, ", ") or "none followed"
    if len(followed) < len(evolution.outcomes):
        text += f"; {'other' if followed else 'the'} measurements are averaged over, or ignored at the end"
    return text
