"""Sampled waveforms, and how they are written as NPZ and CSV."""

import csv
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kpo_backend.model.channels import Channel
from kpo_backend.model.units import FREQUENCY, SAMPLE_RATE, exact_text
from kpo_backend.pulses.labels import coupling_notes
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Reset
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.atomic import PathLike, atomic_path
from kpo_backend.support.progress import track

FORMAT = "kpo_backend.waveforms"
FORMAT_VERSION = 3

_CONVENTION = (
    "v = I + iQ is the envelope in H/h before any filter. Each sample is held until the next. "
    "In the lab frame it is v exp(-2 pi i carrier t). f[q] is half the pump frequency of oscillator q. "
    "A measurement reads the well, and its bit is the opposite where it is inverted. "
    "An oscillator in final_flips ends with its wells exchanged."
)
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class SampledWaveforms:
    """The samples that `export` wrote. Sample k is held from `times[k]` until the next.

    Attributes:
        sample_rate_hz: Samples per second.
        channels: For each channel's name, I + iQ of its term of H/2π, in Hz.
        carriers: Each channel's carrier as a formula, where f[q] is half of oscillator q's pump frequency.
        carriers_hz: Those carriers in Hz, or None where the device lacks an oscillator's frequency.
        source: "schedule" or "pulse".
        qubits: The oscillators that are driven, ascending. For a lone CX, the control is first.
        gate: The gate's name if the samples hold exactly one, and otherwise None.
        angle: That gate's angle in radians, as it is played, or None if it has none.
        schedule: What was sampled. It has the `measurements` and the `final_flips`.
    """

    sample_rate_hz: float
    channels: dict[str, ComplexArray] = field(repr=False)
    carriers: dict[str, str]
    carriers_hz: dict[str, float | None]
    source: str
    qubits: tuple[int, ...]
    gate: str | None
    angle: float | None
    schedule: Schedule = field(repr=False)

    @property
    def num_samples(self) -> int:
        """The number of samples of each channel."""
        return len(next(iter(self.channels.values())))

    @property
    def times(self) -> RealArray:
        """When each sample starts, in seconds."""
        return np.arange(self.num_samples) / self.sample_rate_hz

    @property
    def caveats(self) -> list[str]:
        """What must be said of these channels wherever the samples go."""
        return coupling_notes(map(Channel.parse, self.channels))


def _notes(waveforms: SampledWaveforms) -> dict[str, Any]:
    notes = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "convention": _CONVENTION,
        "units": "Hz",
        "samples": waveforms.num_samples,
        "source": waveforms.source,
        "qubits": " ".join(map(str, waveforms.qubits)),
    }
    optional = {
        "gate": waveforms.gate,
        "angle": waveforms.angle,
        "caveat": " ".join(waveforms.caveats) or None,
    }
    return notes | {name: value for name, value in optional.items() if value is not None}


def _steps_without_samples(schedule: Schedule) -> dict[str, Any]:
    """Arrays of all that a schedule does besides its pulses. Two circuits may differ only in these."""
    readings = schedule.measurements
    resets = [item for item in schedule.instructions if isinstance(item, Reset)]
    return {
        "measurement_time_s": np.array([each.time for each in readings], float),
        "measurement_oscillator": np.array([each.oscillator for each in readings], int),
        "measurement_clbit": np.array([each.clbit for each in readings], int),
        "measurement_inverted": np.array([each.inverted for each in readings], int),
        "reset_time_s": np.array([each.start for each in resets], float),
        "reset_oscillator": np.array([each.oscillators[0] for each in resets], int),
        "final_flips": np.array(schedule.final_flips, int),
        "initial_layout": np.array(schedule.initial_layout, int),
        "final_layout": np.array(schedule.final_layout, int),
    }


def write_npz(waveforms: SampledWaveforms, path: PathLike) -> None:
    arrays = _notes(waveforms) | {
        **_steps_without_samples(waveforms.schedule),
        "sample_rate_hz": waveforms.sample_rate_hz,
        "time_s": waveforms.times,
        "channels": list(waveforms.channels),
        "carriers": list(waveforms.carriers.values()),
        "carriers_hz": [math.nan if hertz is None else hertz for hertz in waveforms.carriers_hz.values()],
    }
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **arrays, **waveforms.channels)  # type: ignore[arg-type]


def write_csv(waveforms: SampledWaveforms, path: PathLike) -> None:
    notes = _notes(waveforms) | {"sample_rate": exact_text(waveforms.sample_rate_hz, SAMPLE_RATE)}
    for key, array in _steps_without_samples(waveforms.schedule).items():
        notes[key] = " ".join(map(str, array.tolist()))
    header, columns = ["time (s)"], [waveforms.times]
    for name, values in waveforms.channels.items():
        hertz = waveforms.carriers_hz[name]
        known = f" = {exact_text(hertz, FREQUENCY)}" if hertz else ""
        notes[f"carrier {name}"] = waveforms.carriers[name] + known
        header += [f"{name} I (Hz)", f"{name} Q (Hz)"]
        columns += [values.real, values.imag]
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
        track("Writing samples", waveforms.num_samples) as progress,
    ):
        file.writelines(f"# {key}: {value}".rstrip() + "\n" for key, value in notes.items())
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for first in range(0, waveforms.num_samples, _ROWS_AT_ONCE):
            block = np.column_stack([column[first : first + _ROWS_AT_ONCE] for column in columns])
            writer.writerows(block.tolist())
            progress.advance(len(block))
