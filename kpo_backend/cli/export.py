"""`kpo export`: writing samples, and scoring a file of them."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from kpo_backend.cli.calibrate import pulse_report, save_pulse
from kpo_backend.cli.options import (
    Angle,
    AsJson,
    CircuitFlags,
    DeviceFlags,
    Shot,
    argument,
    given,
    option,
    output_option,
    parsed_option,
    refuse_unused,
)
from kpo_backend.cli.output import check_output, print_result, tell_written
from kpo_backend.errors import KPOError
from kpo_backend.support.tables import Table

if TYPE_CHECKING:
    from kpo_backend import Pulse, Schedule

_SAMPLE_SUFFIXES = (".npz", ".csv")
# Without a device file, any pair that a file names must exist.
_DEFAULT_OSCILLATORS = 64


@dataclass(frozen=True)
class SampleFlags:
    gate: Annotated[
        str | None,
        option(
            "GATE", "Like rx, or h if --pulses has it: the one gate to export, or what a file is scored as."
        ),
    ] = None
    angle: Angle = None
    qubits: Annotated[
        Any, parsed_option("QUBITS", "The oscillators that play that gate, a control first, like 1,0.")
    ] = None
    sample_rate: Annotated[
        float | None,
        parsed_option("SAMPLES/S", "Like 2.4GS/s, where neither the device nor the file has one."),
    ] = None
    full_scale: Annotated[
        float | None,
        parsed_option(
            "FREQUENCY",
            "What an amplitude of 1 gives in a .qasm, like 200MHz, if not each line's max_amplitude.",
        ),
    ] = None
    unit: Annotated[str | None, option("UNIT", "Of the values in a file that states none, like MHz.")] = None
    channel: Annotated[str | None, option("NAME", "Of a file's bare or unnamed columns, like drive[0].")] = (
        None
    )


def export(
    file: Annotated[
        Path | None, argument("FILE", "A circuit or a saved schedule to export, or a .npz or .csv to score.")
    ] = None,
    *,
    output: Annotated[
        Path | None,
        output_option(
            "A .npz or .csv, or a .qasm for OpenPulse; by default FILE's name with .npz. "
            "A scored file goes to a .json for --pulses, with --qubits for those oscillators alone."
        ),
    ] = None,
    outcomes: Shot = None,
    as_json: AsJson = False,
    samples: SampleFlags,
    setup: CircuitFlags,
) -> None:
    """Write I/Q samples or a controller's program, or read samples back and score them.

    The samples are those of a whole circuit, or with --gate and no FILE, of one gate. They are what a
    waveform generator is given, before its filter. A dynamic circuit is exported one shot at a time, chosen
    by --outcomes. The table has each channel's peak and carrier.

    A .npz or .csv FILE is played through the device's electronics, and its infidelity and leakage are
    printed, with its error budget if the device is noisy. --gate, --angle, --qubits, --sample-rate, --unit
    and --channel supply what it does not say. A missing I or Q column is read as 0, and is named below the
    table and under "read_as_zero" in the JSON.
    """
    if file is not None and file.suffix.lower() in _SAMPLE_SUFFIXES:
        unused = (
            given(setup.pulse_set)
            | given(setup.compiling)
            | {"outcomes": outcomes, "scheduler": setup.scheduler}
        )
        refuse_unused(unused | {"full_scale": samples.full_scale}, "to samples that are read back")
        check_output(output, [".json"], setup.hardware.device)
        _score_file(file, samples, setup.hardware, output, as_json)
        return
    if file is None and samples.gate is None:
        raise KPOError("give a circuit, a schedule or a file of samples, or name one gate with --gate")
    refuse_unused({"unit": samples.unit, "channel": samples.channel}, "unless a .npz or .csv is read back")
    path = output or Path(f"{file.stem if file else samples.gate}.npz")
    check_output(path, (*_SAMPLE_SUFFIXES, ".qasm"), file)
    if file is None:
        refuse_unused(given(setup.compiling) | {"outcomes": outcomes}, "to one gate")
        _write_gate(setup, path, samples, as_json)
    else:
        one_gate = {"gate": samples.gate, "angle": samples.angle, "qubits": samples.qubits}
        refuse_unused(one_gate, "to a whole circuit")
        _write_circuit(file, setup, outcomes, path, samples, as_json)


def _write_gate(setup: CircuitFlags, path: Path, samples: SampleFlags, as_json: bool) -> None:
    """Export the pulse that a backend would play for the gate."""
    from kpo_backend.cli.inputs import executor_at, gate_from, with_library

    row, angle, device, qubits = gate_from(str(samples.gate), samples.angle, samples.qubits, setup.hardware)
    is_negated = angle is not None and row.is_negatable and angle < 0
    if angle is not None and -math.pi < angle < 0 and not row.is_negatable:
        raise KPOError(
            f"a circuit plays rx({angle:.6g}) as a frame flip and --angle {angle + math.pi:.15g}; "
            "export that, or make a pulse of its own with 'kpo calibrate rx --angle ... -o FILE'"
        )
    with executor_at(setup.scheduler) as executor:
        device, library = with_library(device, setup.hardware, setup.pulse_set, executor)
    system, noise = device.system(qubits), device.noise(qubits)
    pulse = library.pulse(
        row.as_argument, -angle if angle and is_negated else angle, system, noise, qubits=qubits
    )
    _write(pulse.negated() if is_negated else pulse, path, samples, as_json, device=device, qubits=qubits)


def _write_circuit(
    file: Path, setup: CircuitFlags, shot: Any, path: Path, samples: SampleFlags, as_json: bool
) -> None:
    from kpo_backend.cli.inputs import schedule_of

    schedule = schedule_of(file, setup)
    if shot is None and schedule.has_control_flow:
        raise KPOError("with control flow, shots play different samples; choose one with --outcomes")
    _write(schedule if shot is None else schedule.resolve(shot), path, samples, as_json)


def _write(source: "Schedule | Pulse", path: Path, samples: SampleFlags, as_json: bool, **place: Any) -> None:
    from kpo_backend import export
    from kpo_backend.model.units import SAMPLE_RATE, format_frequency, format_quantity, format_time
    from kpo_backend.pulses.schedule.instructions import Measure, Reset
    from kpo_backend.samples.export import FLUX_CONVENTION

    written = export(
        source, path, sample_rate_hz=samples.sample_rate, full_scale_hz=samples.full_scale, **place
    )
    tell_written(path)
    channels, lines = {}, []
    for name, values in written.channels.items():
        peak = float(max(abs(values.real).max(), abs(values.imag).max()))
        formula, hertz = written.carriers[name], written.carriers_hz[name]
        channels[name] = {"peak_hz": peak, "carrier": formula, "carrier_hz": hertz}
        lines.append(
            (name, format_frequency(peak), f"{formula} = {format_frequency(hertz, 7)}" if hertz else formula)
        )
    flux = {name: float(abs(values).max()) for name, values in written.flux.items()}
    lines += [
        (name, f"{peak:.4g} Φ₀", f"2 f{name[name.index('[') :]}" if "pump" in name else "0")
        for name, peak in flux.items()
    ]
    count, rate = written.num_samples, written.sample_rate_hz
    title = f"{count:,} samples at {format_quantity(rate, SAMPLE_RATE)}, lasting {format_time(count / rate)}"
    notes = ["f[q] is half the pump frequency of oscillator q.", *written.caveats]
    notes += [FLUX_CONVENTION] * bool(flux)
    if any(isinstance(item, Measure | Reset) for item in written.schedule.instructions):
        notes.append("Readouts and resets have no samples. The file says when each is due.")
    table = Table(title, ("channel", "peak", "carrier"), lines, notes, ["peak"])
    data = {"samples": count, "sample_rate_hz": rate, "duration": count / rate, "channels": channels}
    print_result(
        table.text(), data | {"peak_flux": flux, "caveats": written.caveats, "output": str(path)}, as_json
    )


def _score_file(
    file: Path, samples: SampleFlags, hardware: DeviceFlags, output: Path | None, as_json: bool
) -> None:
    """Print how well a file of samples plays its gate, and on a noisy device its error budget too."""
    from kpo_backend import score
    from kpo_backend.analysis.results import format_error
    from kpo_backend.cli.inputs import device_from, typed_gate
    from kpo_backend.model.units import format_frequency
    from kpo_backend.samples.readback import read_placed_pulse

    device = device_from(hardware, _DEFAULT_OSCILLATORS)
    pulse, qubits, missing = read_placed_pulse(
        file, device, samples.qubits, samples.sample_rate, samples.unit, samples.channel
    )
    gate, angle = None, samples.angle
    if not (name := samples.gate or pulse.gate):
        raise KPOError(f"{file} does not say which gate it is; name one, like --gate rz --angle pi")
    # The file's own gate keeps its matrix and angle, unless another angle is given.
    if name.lower() != (pulse.gate or "").lower() or angle is not None:
        row, angle = typed_gate(name, angle)
        gate = row.as_argument
    scored = score(pulse, gate, angle)
    notes = [f"Leakage: {format_error(scored.leakage)}"]
    if scored.effective_infidelity is not None:
        notes.append(
            f"In the effective Hamiltonian, which runs use: {format_error(scored.effective_infidelity)}"
        )
    if missing:
        notes.append(f"The file has no column for {' or '.join(missing)}, which was read as 0.")
    if hardware.device is None:
        assumed = device.oscillators[0]
        notes.append(
            f"No --device was given, so it was played at K/2π = {format_frequency(assumed.kerr_hz)} "
            f"and α² = {assumed.mean_photons:g}, with no filter."
        )
    text, (figures,) = pulse_report(f"{file.name}, without noise", device, [(scored.pulse, qubits)], notes)
    data = figures | {"leakage": scored.leakage, "read_as_zero": missing}
    if any(device.noise(qubits)):
        from kpo_backend import error_budget

        budget = error_budget(scored.pulse, device, qubits=qubits)
        text, data = f"{text}\n\n{budget}", data | {"budget": budget.to_dict()}
    if output is not None:
        save_pulse(scored.pulse, qubits, device, output, is_placed=samples.qubits is not None)
    print_result(text, data, as_json)
