"""A waiting qubit's lifetimes against its cat size or detuning."""

import math

import numpy as np

from kpo_backend.analysis.lifetimes import LifetimeScan
from kpo_backend.model.units import FREQUENCY, best_unit
from kpo_backend.plotting.style import INK, MUTED, PALETTE, NotebookFigure, add_legend, new_figure, style_axes

_MICROSECOND = 1e-6


def draw_lifetimes(scan: LifetimeScan) -> NotebookFigure:
    """Draw the bit-flip and phase-flip times on a logarithmic axis. An infinite time is left out."""
    figure = new_figure(6.4, 4.0, scan.title)
    axes, oscillator = figure.subplots(), scan.oscillator
    unit, power = best_unit(oscillator.kerr_hz, FREQUENCY)
    is_detuning = scan.swept == "detuning_hz"
    scale = 10.0**power if is_detuning else 1.0
    places = np.array(getattr(scan, scan.swept)) / scale
    order = np.argsort(places)
    curves = [("bit flip", scan.bit_flip_times, ".-", 0), ("phase flip", scan.phase_flip_times, ".-", 1)]
    if oscillator.bit_flip_time:
        curves.append(("bit flip, model alone", scan.modelled_bit_flip_times, "--", 0))
    for label, times, style, color in curves:
        shown = np.where(np.isfinite(times), times, np.nan)[order] / _MICROSECOND
        axes.plot(places[order], shown, style, color=PALETTE[color], lw=1.4, ms=4, label=label)
    if oscillator.bit_flip_time:
        measured = getattr(oscillator, scan.swept) / scale, oscillator.bit_flip_time / _MICROSECOND
        axes.plot(*measured, "o", color=INK, fillstyle="none", label="measured")
    if math.isfinite(oscillator.t1):
        axes.axhline(oscillator.t1 / _MICROSECOND, color=MUTED, lw=0.9, linestyle=":", label="T1")
    across = f"detuning Δ/2π ({unit})" if is_detuning else "cat size α²"
    axes.set_yscale("log")
    style_axes(axes, across=across, up="lifetime (µs)")
    if is_detuning:
        kerr = oscillator.kerr_hz / scale
        top = axes.secondary_xaxis("top", (lambda x: np.asarray(x) / kerr, lambda x: np.asarray(x) * kerr))
        top.set_xlabel("Δ/K, with K of −(K/2) a†²a²", color=INK, fontsize=9)
        top.tick_params(colors=MUTED, labelsize=8, length=3)
    add_legend(figure, ncols=5)
    return figure
