"""The two jobs of `kpo export`: writing samples, and scoring a file of them."""

import math
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kpo_backend.analysis.common.report import format_error
from kpo_backend.cli.common.devices import device_from, library_from
from kpo_backend.cli.common.gate_options import SampleOptions
from kpo_backend.cli.common.options import DeviceOptions, PulseOptions
from kpo_backend.cli.common.output import print_result, tell_written
from kpo_backend.cli.common.pulse_report import PlacedPulse, PulseReport
from kpo_backend.cli.common.values import parse_angle, parse_outcomes, parse_qubits
from kpo_backend.cli.tasks.calibration import gate_angle, save_pulse
from kpo_backend.control.calibration import device_qubits
from kpo_backend.control.scoring import score
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.model.units import (
    SAMPLE_RATE,
    format_frequency,
    format_quantity,
    format_time,
    parse_frequency,
    parse_sample_rate,
)
from kpo_backend.pulses.export import export
from kpo_backend.pulses.formats.sampled import SampledWaveforms
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.readback import read_placed_pulse
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.support.tables import Table

# Without a device file, any pair that a file names must exist.
_DEFAULT_OSCILLATORS = 64


def gate_pulse(
    samples: SampleOptions, hardware: DeviceOptions, pulse_set: PulseOptions, executor: Executor | None
) -> tuple[PlacedPulse, Device]:
    """The pulse that a backend would play for the gate."""
    row, chosen = gate_named(str(samples.gate).lower()), parse_qubits(samples.qubits)
    angle = gate_angle(row, samples.angle)
    device = device_from(hardware, max(chosen or (1,)) + 1)
    qubits = row.in_order(device_qubits(device, row, chosen))
    is_negated = angle is not None and row.is_negatable and angle < 0
    if angle is not None and -math.pi < angle < 0 and not row.is_negatable:
        raise KPOError(
            f"a circuit plays rx({angle:.6g}) as a frame flip and --angle {angle + math.pi:.15g}; "
            "export that, or make a pulse of its own with 'kpo calibrate rx --angle ... -o FILE'"
        )
    library = library_from(pulse_set, device, executor)
    system, noise = device.system(qubits, in_order=True), device.noise(qubits, in_order=True)
    pulse = library.pulse(row.name, -angle if angle and is_negated else angle, system, noise)
    return PlacedPulse(pulse.negated() if is_negated else pulse, qubits), device


def one_shot(schedule: Schedule, outcomes: str | None) -> Schedule:
    if (shot := parse_outcomes(outcomes)) is not None:
        return schedule.resolve(shot)
    if schedule.has_control_flow:
        raise KPOError("with control flow, shots play different samples; choose one with --outcomes")
    return schedule


def _rate(samples: SampleOptions) -> float | None:
    return None if samples.sample_rate is None else parse_sample_rate(samples.sample_rate, "--sample-rate")


def write_samples(
    source: Schedule | tuple[PlacedPulse, Device], path: Path, samples: SampleOptions, as_json: bool
) -> None:
    full_scale = None if samples.full_scale is None else parse_frequency(samples.full_scale, "--full-scale")
    write = partial(export, path=path, sample_rate_hz=_rate(samples), full_scale_hz=full_scale)
    if isinstance(source, Schedule):
        written = write(source)
    else:
        (pulse, qubits), device = source
        written = write(pulse, device=device, qubits=qubits)
    tell_written(path)
    data = _samples_data(written) | {"output": str(path)}
    print_result(_samples_table(data, written.caveats).text(), data, as_json)


def _samples_data(written: SampledWaveforms) -> dict[str, Any]:
    channels = {
        name: {
            "peak_hz": float(np.abs([values.real, values.imag]).max()),
            "carrier": written.carriers[name],
            "carrier_hz": written.carriers_hz[name],
        }
        for name, values in written.channels.items()
    }
    return {
        "samples": written.num_samples,
        "sample_rate_hz": written.sample_rate_hz,
        "duration": written.num_samples / written.sample_rate_hz,
        "channels": channels,
    }


def _samples_table(data: dict[str, Any], caveats: list[str]) -> Table:
    lines = [
        (
            name,
            format_frequency(each["peak_hz"]),
            each["carrier"] + (f" = {format_frequency(each['carrier_hz'], 7)}" if each["carrier_hz"] else ""),
        )
        for name, each in data["channels"].items()
    ]
    rate = format_quantity(data["sample_rate_hz"], SAMPLE_RATE)
    title = f"{data['samples']:,} samples at {rate}, lasting {format_time(data['duration'])}"
    notes = ["f[q] is half the pump frequency of oscillator q.", *caveats]
    return Table(title, ("channel", "peak", "carrier"), lines, notes, ["peak"])


def score_file(
    file: Path, samples: SampleOptions, hardware: DeviceOptions, output: Path | None, as_json: bool
) -> None:
    """Without noise, and on a noisy device with its error budget too."""
    device = device_from(hardware, _DEFAULT_OSCILLATORS)
    pulse, qubits, missing = read_placed_pulse(
        file,
        device,
        qubits=parse_qubits(samples.qubits),
        sample_rate_hz=_rate(samples),
        unit=samples.unit,
        channel=samples.channel,
    )
    gate = pulse.gate if samples.gate is None else samples.gate.lower()
    angle = None if samples.angle is None else parse_angle(samples.angle, "--angle")
    if gate is None:
        raise KPOError(f"{file} does not say which gate it is; name one, like --gate rz --angle pi")
    if angle is None and gate != pulse.gate:
        angle = gate_named(gate).default_angle
    scored = score(pulse, gate, angle)
    placed = PlacedPulse(scored.pulse, qubits)
    notes = [f"Leakage: {format_error(scored.leakage)}"]
    if missing:
        notes.append(f"The file has no column for {' or '.join(missing)}, which was read as 0.")
    if hardware.device is None:
        assumed = device.oscillators[0]
        notes.append(
            f"No --device was given, so it was played at K/2π = {format_frequency(assumed.kerr_hz)} "
            f"and α² = {assumed.mean_photons:g}, with no filter."
        )
    report = PulseReport(f"{file.name}, without noise", device, [placed], notes)
    text, data = str(report), report.rows()[0] | {"leakage": scored.leakage, "read_as_zero": missing}
    if any(device.noise(qubits)):
        from kpo_backend.analysis.budget import error_budget

        budget = error_budget(scored.pulse, device, qubits=qubits)
        text, data = f"{text}\n\n{budget}", data | {"budget": budget.to_dict()}
    if output is not None:
        save_pulse(placed, device, output)
    print_result(text, data, as_json)
