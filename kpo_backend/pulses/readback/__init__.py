"""An exported or a lab's own file of samples, as the pulse that a device would play."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kpo_backend.errors import KPOError, ResourceError, located
from kpo_backend.model import units
from kpo_backend.model.device import Device
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.pulse import MAX_KT, Pulse
from kpo_backend.pulses.readback.columns import read_sheet
from kpo_backend.pulses.readback.envelopes import check_format, read_envelopes, sample_rate_of
from kpo_backend.pulses.readback.placement import on_own_oscillators, oscillators_of
from kpo_backend.pulses.sampling import silence
from kpo_backend.pulses.waveform import MAX_COEFFICIENTS
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.support.atomic import PathLike


class Readback(NamedTuple):
    """A pulse, the oscillators that play it, and the columns, like "drive[0] Q", that were taken as zero."""

    pulse: Pulse
    qubits: tuple[int, ...]
    missing: list[str]


def read_pulse(
    path: PathLike,
    device: Device,
    *,
    qubits: Sequence[int] | None = None,
    sample_rate_hz: float | None = None,
    unit: str | None = None,
    channel: str | None = None,
) -> Pulse:
    r"""Read a file of I/Q samples as the pulse that a device would play from it.

    Each sample is held until the next and filtered by the device's electronics, and the pulse is padded
    for the filter's tails. A channel with an I column and no Q is read as Q = 0, and the other way round.
    Samples on a line that the device lacks, or above its amplitude limit, give a warning.

    Args:
        path: An NPZ or CSV file, written by `export` or by a lab's own tools.
        device: The device that plays the samples.
        qubits: The oscillators that play it; by default those that the file names. They move the pulse,
            or pick one or two oscillators out of a wider file. A CX that is moved takes the first as its
            control.
        sample_rate_hz: The rate in samples per second, where neither the file nor the device has one.
        unit: The unit of the values, like "MHz", where the file states none.
        channel: The channel of bare I and Q columns, like "drive[0]".

    Returns:
        The pulse, in units of its first oscillator's K. It has no infidelity until `score` gives it one.

    Raises:
        KPOError: The file cannot be read, lacks a channel, unit or rate, or does not fit the device.
        ResourceError: The file is above 256 MB, or the pulse is too long.

    Example:
        >>> from pathlib import Path
        >>> from kpo_backend import Device
        >>> _ = Path("own.csv").write_text("time (ns),drive[0] I (MHz)\n0,2\n1,5\n2,5\n3,2")
        >>> round(read_pulse("own.csv", Device.uniform(1, kerr_hz=10e6)).kt, 3)
        0.251
    """
    return read_placed_pulse(path, device, qubits, sample_rate_hz, unit, channel).pulse


def read_placed_pulse(
    path: PathLike,
    device: Device,
    qubits: Sequence[int] | None,
    sample_rate_hz: float | None,
    unit: str | None,
    channel: str | None,
) -> Readback:
    """`read_pulse`, together with the oscillators that play the pulse."""
    sheet = read_sheet(path)
    with located(path):
        check_format(sheet)
        envelopes, times, missing = read_envelopes(sheet, unit, channel)
        rate = sample_rate_of(sheet, times, device, sample_rate_hz)
        named, played_on = oscillators_of(sheet, envelopes, qubits)
        device.system(played_on)
        first = device.oscillators[played_on[0]]
        local = on_own_oscillators(envelopes, named)
        samples = np.array(list(local.values())) / first.kerr_hz
        too_long = samples.shape[1] > min(MAX_COEFFICIENTS, first.seconds(MAX_KT) * rate)
        if too_long or sheet.notes.get("source") == "schedule":
            samples = _without_silence(samples, rate, first.seconds(MAX_KT))
        gate = sheet.notes.get("gate") if len(local) == len(envelopes) else None
        has_angle = gate and gate_named(gate).has_angle
        pulse = Pulse.from_samples(
            dict(zip(map(str, local), samples, strict=True)),
            first.kt(samples.shape[1] / rate),
            gate=gate,
            angle=units.parse_number(sheet.notes.get("angle"), "the gate's angle") if has_angle else None,
            device=device,
            qubits=played_on,
        )
    try:
        pulse.require_playable(device.system(pulse.in_order(played_on)))
    except KPOError as obstacle:
        warnings.warn(f"the device cannot play these samples: {obstacle}", stacklevel=3)
    return Readback(pulse, tuple(played_on), missing)


def _without_silence(samples: ComplexArray, rate: float, longest: float) -> ComplexArray:
    """Waiting before or after a pulse is no part of it."""
    before, after = silence(samples)
    kept = samples[:, before : samples.shape[1] - after] if samples.any() else samples[:, :1]
    if kept.shape[1] > min(MAX_COEFFICIENTS, longest * rate):
        raise ResourceError(
            f"it plays {kept.shape[1]} samples over {units.format_time(kept.shape[1] / rate)}, and the limit "
            f"is {MAX_COEFFICIENTS} over {units.format_time(longest)}; check its time unit, or shorten it"
        )
    return kept
