"""One pulse: its waveforms beside their spectra."""

import math
from typing import get_args

import numpy as np
from matplotlib.axes import Axes

from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Oscillator
from kpo_backend.plotting.scene import pulse_curves, role_of
from kpo_backend.plotting.style import NotebookFigure, inline_image, new_figure, short_name, style_axes
from kpo_backend.plotting.timeline_layout import role_color
from kpo_backend.pulses.controls import Role
from kpo_backend.pulses.gates import format_infidelity, gate_label
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import RealArray

_FLOOR_DB = -60.0
_SHOWN_DB = -33.0
_ZERO_PADDING = 16
# A bare K after a number would read as kelvin.
_KERR_UNIT = "× Kerr K"


def draw_pulse(pulse: Pulse, *, kerr_hz: float | None = None) -> NotebookFigure:
    """A figure with a row for each channel, in units of K, or in ns and MHz where `kerr_hz` gives K/2π."""
    time_scale, rate_scale = 1.0, 1.0
    names = ("time (1 / Kerr K)", _KERR_UNIT, f"angular frequency from the carrier ({_KERR_UNIT})")
    if kerr_hz is not None:
        oscillator = Oscillator(kerr_hz=kerr_hz)
        time_scale, rate_scale = oscillator.seconds(1e9), oscillator.kerr_hz / 1e6
        names = ("time (ns)", "MHz", "frequency from the carrier (MHz)")
    rows = max(len(pulse.channels), 1)
    figure = new_figure(9.5, 1.0 + 1.9 * rows, _heading(pulse, kerr_hz))
    grid = figure.subplots(rows, 2, sharex="col", squeeze=False, width_ratios=(3, 2))
    for axes in grid.flat:
        style_axes(axes)
    frequencies, spectra = spectrum(pulse)
    for (left, right), channel in zip(grid, pulse.channels, strict=False):
        roles = {role_of(pulse, track.control) for track in pulse.tracks if track.control.channel == channel}
        color = role_color(pulse, next(role for role in get_args(Role) if role in roles))
        _draw_waveforms(left, pulse, channel, time_scale, rate_scale)
        left.set_ylabel(f"{channel} ({names[1]})".replace("_", "_\n"))
        right.fill_between(
            frequencies * rate_scale, _FLOOR_DB, spectra[channel], color=color, alpha=0.25, lw=0
        )
        right.plot(frequencies * rate_scale, spectra[channel], color=color, linewidth=1.1)
        right.set(ylim=(_FLOOR_DB, 4), ylabel="spectrum (dB)")
        right.margins(x=0)
        right.locator_params(axis="x", nbins=5)
    grid[-1, 0].set(xlabel=names[0], xlim=(0, pulse.kt * time_scale))
    grid[-1, 1].set_xlabel(names[2])
    return figure


def pulse_html(pulse: Pulse) -> str:
    return inline_image(draw_pulse(pulse), _heading(pulse))


def spectrum(pulse: Pulse) -> tuple[RealArray, dict[Channel, RealArray]]:
    """Angular frequencies in K, and each channel's |∫ v(t) e^(iωt) dt| in dB below the largest.

    An envelope e^(−iωt) lies ω above the carrier. Only the band that holds the power is returned.
    """
    detail = max((track.waveform.detail for track in pulse.tracks), default=1)
    count = min(max(1024, 16 * detail), 2**17)
    envelopes = pulse.envelopes((np.arange(count) + 0.5) / count * pulse.kt)
    size = _ZERO_PADDING * count
    frequencies = math.tau * np.fft.fftshift(np.fft.fftfreq(size, pulse.kt / count))
    sizes = {name: np.abs(np.fft.fftshift(np.fft.ifft(values, size))) for name, values in envelopes.items()}
    largest = max((each.max() for each in sizes.values()), default=0.0) or 1.0
    levels = {name: 20 * np.log10(np.maximum(each / largest, 1e-9)) for name, each in sizes.items()}
    loud = [np.abs(frequencies[each > _SHOWN_DB]).max(initial=0.0) for each in levels.values()]
    band = np.abs(frequencies) <= 1.15 * max([*loud, 4 * math.tau / pulse.kt])
    return frequencies[band], {name: np.maximum(each[band], _FLOOR_DB) for name, each in levels.items()}


def _draw_waveforms(axes: Axes, pulse: Pulse, channel: Channel, time_scale: float, rate_scale: float) -> None:
    positions, controls = pulse_curves(pulse, 401, 20_001)
    times = positions * pulse.kt * time_scale
    for control in (each for each in controls if each.channel == channel):
        role, is_real = role_of(pulse, control), control.quadrature == "real"
        color, values = role_color(pulse, role), controls[control] * rate_scale
        label = f"{'I' if is_real else 'Q'}: {role}"
        # A counter term has a colour of its own. Any other Q shares that of its I.
        style = "-" if is_real or role == "counter term" else "--"
        axes.plot(times, values, style, color=color, linewidth=1.6 if is_real else 1.1, label=label)
        if is_real:
            axes.fill_between(times, values, color=color, alpha=0.25, linewidth=0)
    filtered = [
        each
        for each in pulse.tracks
        if each.control.channel == channel and (each.waveform.smoothing or each.waveform.response)
    ]
    for number, track in enumerate(filtered):
        samples = np.array(track.waveform.coefficients) * rate_scale
        edges = np.linspace(0, times[-1], len(samples) + 1)
        color = role_color(pulse, role_of(pulse, track.control))
        label = "" if number else "before the filter"
        axes.stairs(samples, edges, color=color, linewidth=0.7, alpha=0.5, label=label)
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 0.97), ncols=3, frameon=False, fontsize=8, borderaxespad=0
    )


def _heading(pulse: Pulse, kerr_hz: float | None = None) -> str:
    """The figure's title, with the duration and the peak in the units of its axes."""
    duration, peak = f"KT = {pulse.kt:.4g}", f"{pulse.peak_amplitude:.3g} {_KERR_UNIT}"
    if kerr_hz is not None:
        duration = f"{Oscillator(kerr_hz=kerr_hz).seconds(pulse.kt) * 1e9:.4g} ns"
        peak = f"{pulse.peak_amplitude * kerr_hz / 1e6:.4g} MHz"
    score = format_infidelity(pulse.infidelity, pulse.interpolated)
    parts = [
        gate_label(pulse.gate, pulse.angle),
        short_name(pulse.method),
        duration,
        f"peak {peak}",
        score if pulse.infidelity is None else f"infidelity {score}",
    ]
    return "  ·  ".join(parts)
