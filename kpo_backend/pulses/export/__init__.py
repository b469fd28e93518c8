"""`export`: a schedule or a pulse as a file for a waveform generator or a controller."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.model.units import SAMPLE_RATE, format_quantity
from kpo_backend.pulses.export.bursts import FullScale, outputs_of
from kpo_backend.pulses.export.channel_samples import as_schedule, is_too_coarse, sample_waveforms
from kpo_backend.pulses.export.openpulse import openpulse_program
from kpo_backend.pulses.formats.sampled import SampledWaveforms, write_csv, write_npz
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.support.atomic import PathLike, write_text

_ARRAY_WRITERS = {".npz": write_npz, ".csv": write_csv}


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
        KPOError: There is no pulse to export, the rate is not the device's, the device cannot play the
            pulse, a full scale is unknown or too small, or the file cannot be written.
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
    if not is_program and suffix not in _ARRAY_WRITERS:
        raise KPOError(f"an export's name must end in .npz or .csv, or in .qasm, got {str(path)!r}")
    if not is_program and full_scale_hz is not None:
        raise KPOError(f"a {suffix} file is in Hz, so a full scale does not apply; leave it out")
    schedule = as_schedule(source, device, qubits)
    has_clock = schedule.device.electronics.sample_rate_hz is not None
    if is_program and not has_clock and sample_rate_hz is None:
        raise KPOError(
            "a controller needs a sample rate; put it in the device's electronics, so that the pulses are "
            "calibrated for it, or give sample_rate_hz"
        )
    waveforms = sample_waveforms(source, device=device, qubits=qubits, sample_rate_hz=sample_rate_hz)
    outputs = outputs_of(schedule, waveforms, full_scale_hz) if is_program else []
    if not has_clock and (is_program or is_too_coarse(schedule, waveforms.sample_rate_hz)):
        warnings.warn(
            f"the pulses were not calibrated for {format_quantity(waveforms.sample_rate_hz, SAMPLE_RATE)}, "
            "and averaging them over its samples may spoil them; put the rate in the device's electronics",
            stacklevel=2,
        )
    if is_program:
        write_text(path, openpulse_program(schedule, waveforms, outputs))
    else:
        _ARRAY_WRITERS[suffix](waveforms, path)
    return waveforms
