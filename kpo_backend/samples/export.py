"""`export`: the I/Q samples of a schedule or a pulse, written as NPZ, as CSV or as an OpenPulse program."""

import csv
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.model.units import (
    FREQUENCY,
    SAMPLE_RATE,
    exact_text,
)
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure, Play, Reset
from kpo_backend.samples.sampled import (
    FullScale,
    Output,
    SampledWaveforms,
    flux_per_hz,
    outputs_of,
    sample_waveforms,
)
from kpo_backend.samples.sheets import FORMAT, FORMAT_VERSION
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.support.files import PathLike, atomic_path, write_text
from kpo_backend.support.progress import track as track_progress

_CONVENTION = (
    "v = I + iQ is the envelope in H/h before any filter. Each sample is held until the next. "
    "In the lab frame it is v exp(-2 pi i carrier t). f[q] is half the pump frequency of oscillator q. "
    "A measurement reads the well, and its bit is the opposite where it is inverted. "
    "An oscillator in final_flips ends with its wells exchanged."
)
FLUX_CONVENTION = "A SQUID's whole flux is flux_bias + Re(flux_pump exp(-2 pi i 2 f[q] t)), in flux quanta."
_ROWS_AT_ONCE = 20_000
_SAMPLES_PER_LINE = 4


def export(
    source: Schedule | Pulse,
    path: PathLike,
    *,
    device: Device | None = None,
    qubits: Sequence[int] | None = None,
    sample_rate_hz: float | None = None,
    full_scale_hz: FullScale = None,
) -> SampledWaveforms:
    """Write the I/Q samples that a waveform generator is given for a schedule or a pulse.

    The samples are each channel's term of H/2π in Hz, before any filter, with frame flips in the signs.
    The file also lists the measurements, the resets and the frame flips that are left at the end. It has
    each SQUID's flux too, and without junctions it says that it is for an ideal Kerr oscillator.

    Args:
        source: A schedule without control flow, or one pulse.
        path: A name that ends in `.npz` or `.csv` for arrays, or in `.qasm` for OpenQASM 3 with OpenPulse.
        device: For a pulse, the device that plays it and so gives it units.
        qubits: For a pulse, the oscillators that play it, a control first; by default the first one or two.
        sample_rate_hz: The rate in samples per second, where the device has none. By default it is fine
            enough to keep the gates as good as they are.
        full_scale_hz: For `.qasm`, the envelope of H/2π in Hz that an amplitude of 1 gives: one number, or
            one for each kind of line or each channel. By default it is the line's `max_amplitude`.

    Returns:
        The samples that were written, with their rate and carriers.

    Raises:
        KPOError: There is no pulse to export, the rate is not the device's or spoils a pulse, the device
            cannot play the pulse, a full scale is unknown or too small, or the file cannot be written.
        ResourceError: There would be more than 10⁷ samples over all channels.

    Example:
        >>> from kpo_backend import Device, PulseLibrary
        >>> pulse = PulseLibrary().reference("rz")
        >>> written = export(pulse, "rz.csv", device=Device.uniform(1), sample_rate_hz=20e9)
        >>> written.num_samples, written.carriers
        (160, {'drive[0]': 'f[0]'})
    """
    suffix = Path(path).suffix.lower()
    is_program = suffix == ".qasm"
    if not is_program and suffix not in (".npz", ".csv"):
        raise KPOError(f"an export's name must end in .npz or .csv, or in .qasm, got {str(path)!r}")
    if not is_program and full_scale_hz is not None:
        raise KPOError(f"a {suffix} file is in Hz, so a full scale does not apply; leave it out")
    waveforms = sample_waveforms(
        source, device=device, qubits=qubits, sample_rate_hz=sample_rate_hz, for_controller=is_program
    )
    if is_program:
        write_text(path, _openpulse_program(waveforms, outputs_of(waveforms, full_scale_hz)))
    else:
        (_write_npz if suffix == ".npz" else _write_csv)(waveforms, path)
    return waveforms


def _array_notes(waveforms: SampledWaveforms) -> dict[str, Any]:
    notes = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "convention": _CONVENTION,
        "units": "Hz",
        "samples": waveforms.num_samples,
        "source": waveforms.source,
        "qubits": " ".join(map(str, waveforms.qubits)),
    }
    first = next(each for each in waveforms.schedule.instructions if isinstance(each, Play))
    own = first.pulse.definition if waveforms.gate else None
    optional = {
        "gate": waveforms.gate,
        "angle": waveforms.angle,
        "parameters": " ".join(map(repr, own.parameters)) or None if own else None,
        "unitary": " ".join(map(repr, own.matrix.view(float).ravel().tolist())) if own else None,
        "caveat": " ".join(waveforms.caveats) or None,
        "junctions": "; ".join(_circuit_notes(waveforms)) or None,
        "flux": FLUX_CONVENTION if waveforms.flux else None,
    }
    return notes | {name: value for name, value in optional.items() if value is not None}


def _circuit_notes(waveforms: SampledWaveforms) -> Iterator[str]:
    for index in waveforms.qubits:
        if (oscillator := waveforms.schedule.device.oscillators[index]).junctions:
            yield f"Oscillator {index} is {oscillator.junctions}"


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


def _write_npz(waveforms: SampledWaveforms, path: PathLike) -> None:
    arrays = _array_notes(waveforms) | {
        **_steps_without_samples(waveforms.schedule),
        "sample_rate_hz": waveforms.sample_rate_hz,
        "time_s": waveforms.times,
        "channels": list(waveforms.channels),
        "carriers": list(waveforms.carriers.values()),
        "carriers_hz": [math.nan if hertz is None else hertz for hertz in waveforms.carriers_hz.values()],
    }
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **arrays, **waveforms.channels, **waveforms.flux)  # type: ignore[arg-type]


def _write_csv(waveforms: SampledWaveforms, path: PathLike) -> None:
    notes = _array_notes(waveforms) | {"sample_rate": exact_text(waveforms.sample_rate_hz, SAMPLE_RATE)}
    for key, array in _steps_without_samples(waveforms.schedule).items():
        notes[key] = " ".join(map(str, array.tolist()))
    header, columns = ["time (s)"], [waveforms.times]
    for name, values in waveforms.channels.items():
        hertz = waveforms.carriers_hz[name]
        known = f" = {exact_text(hertz, FREQUENCY)}" if hertz else ""
        notes[f"carrier {name}"] = waveforms.carriers[name] + known
        header += [f"{name} I (Hz)", f"{name} Q (Hz)"]
        columns += [values.real, values.imag]
    for name, values in waveforms.flux.items():
        parts = {" I": values.real, " Q": values.imag} if np.iscomplexobj(values) else {"": values}
        header += [f"{name}{part} (Phi0)" for part in parts]
        columns += parts.values()
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
        track_progress("Writing samples", waveforms.num_samples) as progress,
    ):
        file.writelines(f"# {key}: {value}".rstrip() + "\n" for key, value in notes.items())
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for first in range(0, waveforms.num_samples, _ROWS_AT_ONCE):
            block = np.column_stack([column[first : first + _ROWS_AT_ONCE] for column in columns])
            writer.writerows(block.tolist())
            progress.advance(len(block))


def _openpulse_program(waveforms: SampledWaveforms, outputs: Sequence[Output]) -> str:
    """The text of a program with a port and a frame for each output, and one `defcal` that plays them all."""
    names: dict[str, str] = {}
    steps = [step for output in outputs for step in _steps(output, waveforms.num_samples, names)]
    unknown = {index for each in outputs if each.carrier_hz is None for index in each.channel.oscillators}
    qubits = ", ".join(f"${index}" for index in waveforms.qubits)
    lines = [
        "OPENQASM 3.0;",
        *(f"// {note}" for note in _program_notes(waveforms, outputs)),
        'defcalgrammar "openpulse";',
        *(f"input float[64] f{index};" for index in sorted(unknown)),
        "cal {",
        # The specification writes `extern port`, which its own reference parser refuses.
        *(f"    port {each.name};" for each in outputs),
        *(
            f"    frame {each.name}_frame = newframe({each.name}, {_frequency(each)}, 0.0);"
            for each in outputs
        ),
        *(f"    waveform {name} = {literal};" for literal, name in names.items()),
        "}",
        f"defcal pulses {qubits} {{",
        *(f"    {step}" for step in steps),
        "}",
        f"pulses {qubits};",
    ]
    return "\n".join(lines) + "\n"


def _steps(output: Output, total: int, names: dict[str, str]) -> Iterator[str]:
    """One frame's plays and delays. `names` gains each waveform that it has not seen."""
    frame, now = f"{output.name}_frame", 0
    for first, samples in output.bursts:
        if first > now:
            yield f"delay[{first - now}dt] {frame};"
        # Our v rides on exp(−2πift) and a frame on exp(+2πift).
        literal = _literal(samples if output.is_mirrored else samples.conj())
        yield f"play({frame}, {names.setdefault(literal, f'samples_{len(names)}')});"
        now = first + len(samples)
    if total > now:
        yield f"delay[{total - now}dt] {frame};"


def _literal(samples: ComplexArray) -> str:
    # Adding zero turns −0 into 0, so that equal waveforms have equal text.
    values = [f"{each.real + 0.0:.12g} {each.imag + 0.0:+.12g}im" for each in samples]
    rows = (", ".join(values[at : at + _SAMPLES_PER_LINE]) for at in range(0, len(values), _SAMPLES_PER_LINE))
    return "{\n        " + ",\n        ".join(rows) + "\n    }"


def _frequency(output: Output) -> str:
    if output.carrier_hz is not None:
        return repr(abs(output.carrier_hz))
    terms = (f"{added:+}.0 * f{index}" for index, added in output.channel.photons_added.items() if added)
    return " ".join(terms).removeprefix("+")


def _flux_text(device: Device, channel: Channel, envelope_hz: float) -> str:
    flux = envelope_hz * flux_per_hz(device.oscillators[channel.oscillators[0]], channel.kind)
    return f" (a flux amplitude of {flux:.9g} flux quanta)" * bool(flux)


def _program_notes(waveforms: SampledWaveforms, outputs: Sequence[Output]) -> Iterator[str]:
    schedule, rate = waveforms.schedule, waveforms.sample_rate_hz
    for kind, name in (("Circuit", schedule.name), ("Device", schedule.device.name)):
        if name:
            # Escaped, so that no name can end the comment.
            yield f"{kind}: {json.dumps(name)}"
    yield from waveforms.caveats
    yield from (f"{note}." for note in _circuit_notes(waveforms))
    yield f"Every port must run at {exact_text(rate, SAMPLE_RATE)}, which sets dt."
    yield "f0, f1, ... are half of each oscillator's pump frequency, in Hz."
    yield "A sample of 1 is the port's full scale, given here as the envelope v of its term in H/h."
    yield "Frames turn as exp(+2 pi i f t), so a sample is the complex conjugate of v."
    for each in outputs:
        turned = "; its carrier is negative, so its samples are v itself" * each.is_mirrored
        flux = _flux_text(schedule.device, each.channel, each.full_scale_hz)
        yield f"Port {each.name}: full scale {each.full_scale_hz:.12g} Hz{flux}{turned}."
    yield "The steady pumps are not in this program. Keep them on, locked in phase to the frames."
    if waveforms.gate == "prepare":
        yield "For this preparation, switch the steady pump on only with the first sample, which cancels it."
    for index in waveforms.qubits:
        oscillator = schedule.device.oscillators[index]
        pump_hz = oscillator.mode.pump * oscillator.kerr_hz
        flux = _flux_text(schedule.device, Channel("pump", (index,)), pump_hz)
        yield f"Oscillator {index}: steady pump v = {pump_hz:.12g} Hz{flux} at 2 f{index}."
        if oscillator.cooling_hz:
            yield f"Oscillator {index}: add your cooling, and switch it off while a pulse plays on it."
    for item, flipped in schedule.framed_instructions():
        if isinstance(item, Measure | Reset):
            step = f"oscillator {item.oscillators[0]} at sample {item.start * rate:.10g}"
            if isinstance(item, Reset):
                yield f"Add your reset of {step}."
            else:
                inverted = ", and invert it" * (item.oscillators[0] in flipped)
                yield f"Add your readout of {step} into bit {item.clbit}{inverted}."
    for index in schedule.final_flips:
        yield f"Oscillator {index} ends with its frame flipped, so its wells are exchanged."
    if schedule.final_layout:
        start, end = list(schedule.initial_layout), list(schedule.final_layout)
        yield f"The qubits start on oscillators {start} and end on {end}."
