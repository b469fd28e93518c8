"""The two jobs of `kpo export`: writing samples, and scoring a file of them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from kpo_backend.analysis.common.report import format_error
from kpo_backend.cli.common.devices import device_from, executor_at, library_from
from kpo_backend.cli.common.gate_options import SampleOptions
from kpo_backend.cli.common.options import CircuitOptions, DeviceOptions
from kpo_backend.cli.common.output import print_result, tell_written
from kpo_backend.cli.common.pulse_report import PulseReport
from kpo_backend.cli.common.schedules import schedule_of
from kpo_backend.cli.common.values import parse_angle, parse_outcomes, parse_qubits
from kpo_backend.cli.tasks.calibration import gate_angle, gate_place, save_pulse
from kpo_backend.control.scoring import score
from kpo_backend.errors import KPOError
from kpo_backend.model.units import (
    SAMPLE_RATE,
    format_frequency,
    format_quantity,
    format_time,
    parse_frequency,
    parse_sample_rate,
)
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure, Reset
from kpo_backend.samples.export import export
from kpo_backend.samples.readback import read_placed_pulse
from kpo_backend.support.tables import Table

# Without a device file, any pair that a file names must exist.
_DEFAULT_OSCILLATORS = 64


def write_gate(setup: CircuitOptions, path: Path, samples: SampleOptions, as_json: bool) -> None:
    """Export the pulse that a backend would play for the gate."""
    row = gate_named(str(samples.gate).lower())
    angle, (device, qubits) = gate_angle(row, samples.angle), gate_place(row, samples.qubits, setup.hardware)
    is_negated = angle is not None and row.is_negatable and angle < 0
    if angle is not None and -math.pi < angle < 0 and not row.is_negatable:
        raise KPOError(
            f"a circuit plays rx({angle:.6g}) as a frame flip and --angle {angle + math.pi:.15g}; "
            "export that, or make a pulse of its own with 'kpo calibrate rx --angle ... -o FILE'"
        )
    with executor_at(setup.scheduler) as executor:
        library = library_from(setup.pulse_set, device, executor)
    system, noise = device.system(qubits), device.noise(qubits)
    pulse = library.pulse(row.name, -angle if angle and is_negated else angle, system, noise)
    _write(pulse.negated() if is_negated else pulse, path, samples, as_json, device=device, qubits=qubits)


def write_circuit(
    file: Path, setup: CircuitOptions, outcomes: str | None, path: Path, samples: SampleOptions, as_json: bool
) -> None:
    shot, schedule = parse_outcomes(outcomes), schedule_of(file, setup)
    if shot is None and schedule.has_control_flow:
        raise KPOError("with control flow, shots play different samples; choose one with --outcomes")
    _write(schedule if shot is None else schedule.resolve(shot), path, samples, as_json)


def _rate(samples: SampleOptions) -> float | None:
    return None if samples.sample_rate is None else parse_sample_rate(samples.sample_rate, "--sample-rate")


def _write(source: Schedule | Pulse, path: Path, samples: SampleOptions, as_json: bool, **place: Any) -> None:
    full_scale = None if samples.full_scale is None else parse_frequency(samples.full_scale, "--full-scale")
    written = export(source, path, sample_rate_hz=_rate(samples), full_scale_hz=full_scale, **place)
    tell_written(path)
    channels, lines = {}, []
    for name, values in written.channels.items():
        peak = float(np.abs([values.real, values.imag]).max())
        formula, hertz = written.carriers[name], written.carriers_hz[name]
        channels[name] = {"peak_hz": peak, "carrier": formula, "carrier_hz": hertz}
        lines.append(
            (name, format_frequency(peak), f"{formula} = {format_frequency(hertz, 7)}" if hertz else formula)
        )
    count, rate = written.num_samples, written.sample_rate_hz
    title = f"{count:,} samples at {format_quantity(rate, SAMPLE_RATE)}, lasting {format_time(count / rate)}"
    notes = ["f[q] is half the pump frequency of oscillator q.", *written.caveats]
    if any(isinstance(item, Measure | Reset) for item in written.schedule.instructions):
        notes.append("Readouts and resets have no samples. The file says when each is due.")
    table = Table(title, ("channel", "peak", "carrier"), lines, notes, ["peak"])
    data = {"samples": count, "sample_rate_hz": rate, "duration": count / rate, "channels": channels}
    print_result(table.text(), data | {"output": str(path)}, as_json)


def score_file(
    file: Path, samples: SampleOptions, hardware: DeviceOptions, output: Path | None, as_json: bool
) -> None:
    """Without noise, and on a noisy device with its error budget too."""
    device = device_from(hardware, _DEFAULT_OSCILLATORS)
    pulse, qubits, missing = read_placed_pulse(
        file, device, parse_qubits(samples.qubits), _rate(samples), samples.unit, samples.channel
    )
    gate = pulse.gate if samples.gate is None else samples.gate.lower()
    angle = None if samples.angle is None else parse_angle(samples.angle, "--angle")
    if gate is None:
        raise KPOError(f"{file} does not say which gate it is; name one, like --gate rz --angle pi")
    if angle is None and gate != pulse.gate:
        angle = gate_named(gate).default_angle
    scored = score(pulse, gate, angle)
    notes = [f"Leakage: {format_error(scored.leakage)}"]
    if missing:
        notes.append(f"The file has no column for {' or '.join(missing)}, which was read as 0.")
    if hardware.device is None:
        assumed = device.oscillators[0]
        notes.append(
            f"No --device was given, so it was played at K/2π = {format_frequency(assumed.kerr_hz)} "
            f"and α² = {assumed.mean_photons:g}, with no filter."
        )
    report = PulseReport(f"{file.name}, without noise", device, [(scored.pulse, qubits)], notes)
    text, data = str(report), report.rows()[0] | {"leakage": scored.leakage, "read_as_zero": missing}
    if any(device.noise(qubits)):
        from kpo_backend.analysis.budget import error_budget

        budget = error_budget(scored.pulse, device, qubits=qubits)
        text, data = f"{text}\n\n{budget}", data | {"budget": budget.to_dict()}
    if output is not None:
        save_pulse(scored.pulse, qubits, device, output)
    print_result(text, data, as_json)
