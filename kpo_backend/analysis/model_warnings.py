"""Warnings for devices and pulses that strain the model, or that look like a slip in the file."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from kpo_backend.analysis.results import format_places
from kpo_backend.model.device import Device, Line, Oscillator
from kpo_backend.model.device.fields import LONGEST_SECONDS, TIMES
from kpo_backend.model.system import ALL_LINES, DEFAULT_MAX_AMPLITUDE
from kpo_backend.model.units import format_frequency, format_time
from kpo_backend.pulses.pulse import Pulse

# Stands in for an oscillator's frequency where the file gives none.
TYPICAL_FREQUENCY_HZ = 6e9

# The rotating-wave approximation drops terms of relative size rate/frequency.
_LARGEST_SHARE_OF_FREQUENCY = 0.05
_NEAR_EDGE = 0.95 * DEFAULT_MAX_AMPLITUDE
_FASTEST_UNFILTERED = 5e-9
_LEAST_PLAYED_SHARE = 0.5
_SMALLEST_CAT = 1.5
_LARGEST_KAPPA = 0.02
_HOTTEST = 0.2
_HIGHEST_FREQUENCY_HZ = 300e9


def gap_hz(oscillator: Oscillator) -> float:
    """The distance in Hz from the cats to the nearest other level."""
    return oscillator.mode.gap * oscillator.kerr_hz


def device_warnings(device: Device) -> list[str]:
    """Each warning about a device once, with the oscillators or pairs that it concerns."""
    places: dict[tuple[str, str], list[Sequence[int]]] = {}
    for index, oscillator in enumerate(device.oscillators):
        found = (
            noise_warnings(oscillator),
            _detuning_warnings(oscillator),
            _scale_warnings(oscillator, device),
        )
        for text in chain(*found):
            places.setdefault(("oscillator", text), []).append((index,))
    gaps = [gap_hz(each) for each in device.oscillators]
    for pair in device.couplings:
        first, second = (device.oscillators[index].frequency_hz for index in pair)
        if first and second and abs(first - second) < max(gaps[index] for index in pair):
            text = "their frequencies lie within a gap of each other, and the model has no static coupling"
            places.setdefault(("pair", text), []).append(pair)
    named = [f"{noun} {format_places(each)}: {text}" for (noun, text), each in places.items()]
    return [*named, *_electronics_warnings(device)]


def noise_warnings(oscillator: Oscillator) -> Iterator[str]:
    """Warnings where the noise looks like a slip of a unit, or flatters the qubit."""
    noise = oscillator.noise()
    if noise.kappa > _LARGEST_KAPPA:
        yield f"κ/K = {noise.kappa:.2g} is far above the usual 1e-3 to 1e-2; check the units of t1 and kerr"
    for name in TIMES:
        if LONGEST_SECONDS < (seconds := getattr(oscillator, name) or 0.0) < math.inf:
            yield f"a {name} of {format_time(seconds)} is far beyond any known device's; check its unit"
    if noise.thermal_population > _HOTTEST:
        yield f"a thermal population of {noise.thermal_population:g} is far above the usual few percent"
    if noise.kappa and not (noise.thermal_population or noise.dephasing or oscillator.bit_flip_time):
        yield "loss alone overstates the bit-flip time by orders of magnitude; give a thermal_population"
    if noise.dephasing > noise.kappa > 0:
        yield (
            "white dephasing is faster than loss; a rate taken from a Ramsey T2 is mostly slow noise, "
            "and understates the bit-flip time"
        )


def _detuning_warnings(oscillator: Oscillator) -> Iterator[str]:
    mode, kerr = oscillator.mode, oscillator.kerr_hz
    if mode.splitting:
        nearest = format_frequency(max(round(mode.detuning), 0) * kerr, 7)
        yield (
            f"at Δ = {mode.detuning:.4g} K its cats are split, so a waiting qubit turns once about X in "
            f"{format_time(1 / abs(mode.splitting * kerr), 3)}; the nearest detuning without it is {nearest}"
        )


def _scale_warnings(oscillator: Oscillator, device: Device) -> Iterator[str]:
    if oscillator.mode.well_photons < _SMALLEST_CAT:
        yield f"at {oscillator.mode} the wells overlap, so the ideal readout flatters it"
    if _frequency(oscillator) > _HIGHEST_FREQUENCY_HZ:
        yield f"a frequency of {format_frequency(_frequency(oscillator))} is no microwave's; check its unit"
    is_approximate = oscillator.junctions is None
    if is_approximate and gap_hz(oscillator) > _LARGEST_SHARE_OF_FREQUENCY * _frequency(oscillator):
        yield f"its gap of {format_frequency(gap_hz(oscillator), 3)} {_beyond_rotating_wave(oscillator)}"
    lines = _lines(device)
    limit = max(line.max_amplitude_hz or 0.0 for line in lines)
    if is_approximate and limit > DEFAULT_MAX_AMPLITUDE * oscillator.kerr_hz:
        yield (
            f"max_amplitude is {limit / oscillator.kerr_hz:.3g} K, so pulses may pass "
            f"{DEFAULT_MAX_AMPLITUDE:g} K, the edge of the rotating-wave approximation"
        )
    if min(line.bandwidth_hz or math.inf for line in lines) < gap_hz(oscillator):
        yield "the bandwidth is below its gap, so shaped pulses gain little over adiabatic ones"


def _lines(device: Device) -> list[Line]:
    return list(map(device.electronics.line, device.electronics.lines or ALL_LINES))


def _electronics_warnings(device: Device) -> Iterator[str]:
    rate = device.electronics.sample_rate_hz
    if rate and max(line.bandwidth_hz or math.inf for line in _lines(device)) > rate / 2:
        yield "electronics: no filter below half the sample rate, so the oscillators feel each sample's edges"


def pulse_warnings(pulse: Pulse, device: Device, qubits: Sequence[int]) -> Iterator[str]:
    """Warnings where the pulse is too strong or too fast for the model to be trusted."""
    members = [device.oscillators[index] for index in pulse.in_order(qubits)]
    lowest = min(members, key=_frequency)
    peak_hz, duration = pulse.peak_amplitude * members[0].kerr_hz, members[0].seconds(pulse.kt)
    peak = peak_hz / min(each.kerr_hz for each in members)
    # The figure of a pulse for junctions comes from the whole circuit.
    is_approximate = not pulse.system.has_junctions
    if is_approximate and peak > _NEAR_EDGE:
        yield (
            f"it peaks at {peak:.3g} K, and {DEFAULT_MAX_AMPLITUDE:g} K is the edge of the rotating-wave "
            "approximation"
        )
    if is_approximate and peak_hz > _LARGEST_SHARE_OF_FREQUENCY * _frequency(lowest):
        yield f"its peak of {format_frequency(peak_hz, 3)} {_beyond_rotating_wave(lowest)}"
    if is_approximate and 1 / duration > _LARGEST_SHARE_OF_FREQUENCY * _frequency(lowest):
        yield f"at {format_time(duration, 3)}, its spectral width {_beyond_rotating_wave(lowest)}"
    elif duration < _FASTEST_UNFILTERED and not all(
        device.electronics.line(kind).bandwidth_hz for kind in pulse.lines
    ):
        yield f"it lasts {format_time(duration, 3)}, which few generators can shape; give their bandwidth"
    if (share := _played_share(pulse)) < _LEAST_PLAYED_SHARE:
        yield f"only {share:.0%} of its peak passes the filter, so it relies on the Gaussian shape"
    first, last = members[0].frequency_hz, members[-1].frequency_hz
    if len(members) == 2 and first and last and abs(first - last) < max(peak_hz, 1 / duration):
        yield (
            f"the oscillators are only {format_frequency(abs(first - last), 3)} apart, less than its peak or "
            "its spectral width, and the model has no crosstalk"
        )


def _played_share(pulse: Pulse) -> float:
    """The largest quadrature that the oscillators feel, over the largest that the generator makes."""
    waveforms = [track.waveform for track in pulse.tracks]
    if not (pulse.peak_amplitude and any(each.smoothing for each in waveforms)):
        return 1.0
    played = max(np.abs(each(np.linspace(0, 1, 8 * each.detail + 1))).max() for each in waveforms)
    return float(played) / pulse.peak_amplitude


def _frequency(oscillator: Oscillator) -> float:
    return oscillator.frequency_hz or TYPICAL_FREQUENCY_HZ


def _beyond_rotating_wave(oscillator: Oscillator) -> str:
    whose = "the oscillator's" if oscillator.frequency_hz else "a typical oscillator's"
    return (
        f"is over {_LARGEST_SHARE_OF_FREQUENCY:.0%} of {whose} {format_frequency(_frequency(oscillator))}, "
        "which strains the rotating-wave approximation"
    )
