"""Pulses and how good they are, as a table and as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from kpo_backend.analysis.common.report import Report, format_error
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_angle, format_frequency, format_time
from kpo_backend.pulses.labels import coupling_notes
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.tables import Table

_HEADER = ("gate", "angle", "qubits", "α²", "KT", "duration", "peak/K", "peak", "infidelity", "origin")


# A pulse, and the oscillators that play it.
PlacedPulse = tuple[Pulse, tuple[int, ...]]


@dataclass(frozen=True)
class PulseReport(Report):
    title: str
    device: Device
    pulses: Sequence[PlacedPulse]
    notes: Sequence[str] = ()

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "gate": pulse.gate,
                "angle": pulse.angle,
                "qubits": qubits,
                "method": pulse.method,
                "mean_photons": pulse.system.mean_photons,
                "detunings_hz": [self.device.oscillators[qubit].detuning_hz for qubit in qubits],
                "kt": pulse.kt,
                "duration": self.device.oscillators[qubits[0]].seconds(pulse.kt),
                "peak_amplitude": pulse.peak_amplitude,
                "peak_amplitude_hz": pulse.peak_amplitude * self.device.oscillators[qubits[0]].kerr_hz,
                "infidelity": pulse.infidelity,
                "worst_infidelity": pulse.worst_infidelity,
                "origin": pulse.origin,
            }
            for pulse, qubits in self.pulses
        ]

    def to_dict(self) -> dict[str, Any]:
        return {"pulses": self.rows()}

    def table(self) -> Table:
        rows = self.rows()
        worst = [
            f"Worst infidelity within the tolerances: {format_error(row['worst_infidelity'])}"
            for row in rows
            if row["worst_infidelity"] is not None
        ]
        couplings = coupling_notes(channel for pulse, _ in self.pulses for channel in pulse.channels)
        detuned = [
            f"Oscillator {qubit} is detuned by {format_frequency(detuning)}."
            for qubit in sorted({qubit for _, qubits in self.pulses for qubit in qubits})
            if (detuning := self.device.oscillators[qubit].detuning_hz)
        ]
        notes = [*worst, *detuned, *self.notes, *couplings]
        return Table(self.title, _HEADER, list(map(_cells, rows)), notes, _HEADER[4:9])


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    return (
        row["gate"],
        "" if row["angle"] is None else format_angle(row["angle"]),
        ",".join(map(str, row["qubits"])),
        ", ".join(f"{photons:g}" for photons in dict.fromkeys(row["mean_photons"])),
        f"{row['kt']:.4g}",
        format_time(row["duration"]),
        f"{row['peak_amplitude']:.1f}",
        format_frequency(row["peak_amplitude_hz"]),
        format_error(row["infidelity"]),
        row["origin"],
    )
