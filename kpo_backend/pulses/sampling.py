"""From a user's functions and samples to waveforms, and from waveforms to what electronics play."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.model.system import LineModel, System, uniform_system
from kpo_backend.pulses.controls import Control
from kpo_backend.pulses.gates import Gate
from kpo_backend.pulses.waveform import FILTER_TAIL_SIGMAS, MAX_COEFFICIENTS, MAX_KNOTS, Shape, Waveform
from kpo_backend.support.arrays import ComplexArray, RealArray

MeanPhotons = float | tuple[float, ...] | None

# A quadrature this far below its channel's peak is the rounding of a complex phase.
_NEGLIGIBLE = 1e-14

Waveforms = dict[Control, Waveform]

# A time within this many samples of a tick of the clock is on it.
CLOCK_TOLERANCE = 1e-6

# As fractions of the peak. The mean bounds the error of the propagator, and the largest exposes a jump.
_MEAN_ERROR, _LARGEST_ERROR, _LARGEST_DIFFERENCE = 3e-7, 1e-3, 1e-2
# A function is given up at this many knots, or if it is long at so many in each 1/K.
_FIRST_KNOTS, _MANY_KNOTS, _KNOTS_PER_KT = 2**5 + 1, 2**14 + 1, 1000
_FEWEST_PROBES = 2048
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def by_channel(named: Mapping[str, Any]) -> dict[Channel, Any]:
    """A user's dictionary with each channel's name parsed."""
    if not isinstance(named, Mapping) or not named:
        raise KPOError('a pulse needs a dictionary with at least one channel, like {"drive[0]": ...}')
    channels = {Channel.parse(name): value for name, value in named.items()}
    if len(channels) != len(named):
        raise KPOError(f"a channel is named twice among {list(named)}; keep one")
    return channels


def require_ascending(qubits: Sequence[int]) -> None:
    """Refuse a pair that would be turned round, since a pulse without a direction counts upwards."""
    if list(qubits) != sorted(qubits):
        raise KPOError(
            f"a pulse without a direction counts its oscillators in ascending order, got {tuple(qubits)}; "
            "sort qubits, and number the channels to match"
        )


def system_for(
    channels: Sequence[Channel],
    gate: Gate | None,
    mean_photons: MeanPhotons,
    device: Device | None,
    qubits: Sequence[int] | None,
) -> System:
    """The system that a user's pulse is made for. By default it is as wide as its gate or its channels."""
    width = gate.width if gate else min(2, 1 + max(max(each.oscillators) for each in channels))
    if device is not None:
        if mean_photons is not None:
            raise KPOError("give either mean_photons or a device, which has its own")
        is_directed = gate.is_directed if gate else any(each.is_directed for each in channels)
        place = range(width) if qubits is None else qubits
        system = device.system(place)
        if not is_directed:
            require_ascending(place)
        return system
    if qubits is not None:
        raise KPOError("qubits are oscillators of a device; give the device too")
    if isinstance(mean_photons, tuple | list):
        width = len(mean_photons)
    return uniform_system(width, 4.0 if mean_photons is None else mean_photons)


def quadratures(envelopes: Mapping[Channel, ComplexArray], shape: Shape) -> Waveforms:
    """A waveform for each quadrature that is used. A silent channel keeps its real one."""
    waveforms = {}
    for channel, values in envelopes.items():
        floor = _NEGLIGIBLE * np.abs(values).max()
        has_imag = np.abs(values.imag).max() > floor
        if not has_imag or np.abs(values.real).max() > floor:
            waveforms[Control(channel, "real")] = Waveform(shape, tuple(values.real.tolist()))
        if has_imag:
            waveforms[Control(channel, "imag")] = Waveform(shape, tuple(values.imag.tolist()))
    return waveforms


def resolved_knots(function: Callable[[float], complex], kt: float, name: str) -> ComplexArray:
    """Evenly spaced values of `function` on [0, kt], enough for a cubic spline to reproduce it."""
    from scipy.interpolate import CubicSpline

    # Probes on no regular grid, so that a fast oscillation cannot pass for a slow one.
    probes = np.sort(np.arange(1, _FEWEST_PROBES + 1) * _GOLDEN_RATIO % 1 * kt)
    expected, times = _evaluate(function, probes, name), np.linspace(0, kt, _FIRST_KNOTS)
    knots, most = _evaluate(function, times, name), min(max(_MANY_KNOTS, _KNOTS_PER_KT * kt), MAX_KNOTS)
    while True:
        # Fourth differences give the spline's error everywhere, also at a jump that no probe comes near.
        places, errors = times[2:-2], np.abs(np.diff(knots, 4)) / 720
        peak = max(np.abs(expected).max(), np.abs(knots).max())
        if errors.mean() <= _MEAN_ERROR * peak and 720 * errors.max() <= _LARGEST_DIFFERENCE * peak:
            places, errors = probes, np.abs(CubicSpline(times, knots)(probes) - expected)
            if errors.mean() <= _MEAN_ERROR * peak and errors.max() <= _LARGEST_ERROR * peak:
                return knots
        if len(knots) >= most:
            raise KPOError(
                f"the function for {name} jumps or varies too fast near t = {places[errors.argmax()]:.4g} "
                f"for {len(knots)} points to resolve; smooth it, or give its samples to Pulse.from_samples"
            )
        times, coarse = np.linspace(0, kt, 2 * len(knots) - 1), knots
        knots = np.empty(len(times), complex)
        knots[::2], knots[1::2] = coarse, _evaluate(function, times[1::2], name)


def _evaluate(function: Callable[[float], complex], times: RealArray, name: str) -> ComplexArray:
    if not callable(function):
        raise KPOError(f"{name} needs a function of time, got {type(function).__name__}; see from_samples")
    return finite_samples([function(time) for time in times.tolist()], f"the function for {name}")


def finite_samples(values: Any, name: str) -> ComplexArray:
    """`values` as a complex vector. Anything else, and a NaN or an infinity, is refused."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "biufc" or array.ndim != 1 or not array.size:
        raise KPOError(f"{name} must give one real or complex number for each time")
    if not np.isfinite(array).all():
        raise KPOError(f"{name} must be finite, but value {np.isfinite(array).argmin()} is NaN or infinite")
    return array.astype(complex)


def bin_averages(waveform: Waveform, offset: float, length: float) -> RealArray:
    """The waveform before any filter, averaged over each tick of a clock.

    It starts `offset` ticks (less than one) into the first bin and lasts `length` ticks. Averages keep
    its area, which sets the gate's angle; point samples do not.
    """
    values = np.array(waveform.coefficients)
    repeats = length / len(values)
    if waveform.shape == "held" and offset == 0 and repeats.is_integer():
        return np.repeat(values, int(repeats))
    edges = np.clip((np.arange(math.ceil(offset + length) + 1) - offset) / length, 0, 1)
    if waveform.shape == "held":
        areas = np.append(0, np.cumsum(values)) / len(values)
        return np.diff(np.interp(edges, np.linspace(0, 1, len(areas)), areas)) * length
    from scipy.interpolate import CubicSpline

    grid = np.linspace(0, 1, len(values) if waveform.shape == "spline" else 128 * waveform.detail + 1)
    return np.diff(CubicSpline(grid, waveform(grid)).antiderivative()(edges)) * length


def snapped(ticks: float) -> float:
    """A number of ticks, without the rounding that keeps it from being whole."""
    return float(round(ticks)) if abs(ticks - round(ticks)) <= CLOCK_TOLERANCE else ticks


def through_electronics(
    waveforms: Mapping[Control, Waveform], kt: float, system: System, levels_before: Mapping[Control, float]
) -> tuple[float, Waveforms]:
    """The duration and waveforms that `system` plays: held, filtered, and padded for each line's tails."""
    lines = [system.line(control.channel.kind) for control in waveforms]
    sigma = min((line.filter_sigma for line in lines if line.filter_sigma), default=0.0)
    if not (system.sample_period or sigma) or not waveforms:
        return kt, dict(waveforms)
    detail = max(waveform.detail for waveform in waveforms.values())
    period = _sample_period(next(iter(waveforms.values())), kt, system.sample_period, sigma, detail)
    lead = resting_samples(lines, period)
    length = snapped(kt / period)
    if (most := length + 2 * lead + max(line.tail for line in lines)) > MAX_COEFFICIENTS:
        raise ResourceError(
            f"with the filter's tails this pulse has {most:.0f} samples, and the limit is "
            f"{MAX_COEFFICIENTS}; shorten it or sample it less finely"
        )
    samples = np.array([bin_averages(waveform, 0, length) for waveform in waveforms.values()])
    # Before the pulse, the generator is at the value that the line's gain takes to the wanted level.
    gains = np.array([[line.gain] for line in lines])
    levels = np.array([[levels_before.get(control, 0.0)] for control in waveforms]) / gains
    before = silence(~np.isclose(samples, levels, rtol=1e-9, atol=0))[0]
    after = min(
        silence(row[None])[1] - line.tail * row.any() for row, line in zip(samples, lines, strict=True)
    )
    samples = np.hstack([levels.repeat(max(lead - before, 0), axis=1), samples])
    samples = np.pad(samples, ((0, 0), (0, max(lead - after, 0))))
    duration = samples.shape[1] * period
    return duration, {
        control: Waveform("held", tuple(row), line.filter_sigma / duration, line.response)
        for control, row, line in zip(waveforms, samples, lines, strict=True)
    }


def resting_samples(lines: Sequence[LineModel], period: float) -> int:
    """For how many samples these lines rest at both ends of a pulse, besides the tail of a response.

    That is room for the widest filter. A response takes the first sample for the level before the pulse.
    """
    widest = max(line.filter_sigma for line in lines)
    return max(
        math.ceil(snapped(FILTER_TAIL_SIGMAS * widest / period)), int(any(line.response for line in lines))
    )


def _sample_period(waveform: Waveform, kt: float, clock: float, sigma: float, detail: int) -> float:
    count = len(waveform.coefficients)
    if waveform.shape != "held":
        return clock or kt / math.ceil(max(2 * kt / sigma, 8 * detail))
    if clock and not (snapped(kt / clock) / count).is_integer():
        raise KPOError(
            f"{count} samples in kt = {kt:.6g} are off the device's clock, whose period is {clock:.6g}/K; "
            f'give kt = {count * clock!r}, or interpolation="spline" to have them sampled again'
        )
    return clock or kt / count


def silence(samples: np.ndarray) -> tuple[int, int]:
    """For how many samples every row is zero, at the start and at the end."""
    sounding = np.flatnonzero(samples.any(axis=0))
    count = samples.shape[1]
    return (int(sounding[0]), count - 1 - int(sounding[-1])) if sounding.size else (count, count)
