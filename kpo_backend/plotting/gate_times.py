"""Infidelity against gate time, for several gates, methods and loss rates."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from kpo_backend.analysis.gate_times import GateTimeSweep, loss_label
from kpo_backend.control.problem import DEFAULT_TARGET, METHODS
from kpo_backend.errors import KPOError
from kpo_backend.plotting.style import (
    INK,
    PALETTE,
    NotebookFigure,
    add_legend,
    new_figure,
    style_axes,
)

METHOD_COLORS = dict(zip(METHODS, (PALETTE[7], PALETTE[4], PALETTE[2], PALETTE[0], PALETTE[1]), strict=True))
# A logarithmic axis cannot show an exact gate.
FLOOR = 1e-10
# Near this a search stops, so what lies below says nothing about the gate.
_LOWEST_SHOWN = 1e-8
_ENTRIES_PER_PANEL = 2.4


def draw_gate_times(
    sweeps: GateTimeSweep | Sequence[GateTimeSweep], *, logarithmic_time: bool = False
) -> NotebookFigure:
    """Draw infidelity against KT, with a column for each gate and a row for each loss rate.

    Args:
        sweeps: The result of `gate_time_sweep`, or a list of them.
        logarithmic_time: Whether the KT axis is logarithmic too.

    Returns:
        A Matplotlib figure, in which a ring marks the first KT below 1e-3.

    Raises:
        KPOError: `sweeps` is empty or holds something else.
    """
    listed = [sweeps] if isinstance(sweeps, GateTimeSweep) else sweeps
    if not (isinstance(listed, Sequence) and listed and all(isinstance(s, GateTimeSweep) for s in listed)):
        raise KPOError("draw_gate_times takes the result of gate_time_sweep, or a list of them")
    gates = list(dict.fromkeys(sweep.series.gate_label for sweep in listed))
    rates = sorted({0.0, *(rate for sweep in listed for rate in sweep.loss_rates)})
    sizes = sorted({sweep.series.mean_photons for sweep in listed})
    heading = "Infidelity against gate time at α² = " + ", ".join(f"{size:g}" for size in sizes)
    figure = new_figure(max(3.6 * len(gates), 5.5), 1.1 + 2.7 * len(rates), heading)
    grid = figure.subplots(len(rates), len(gates), sharex="col", sharey="row", squeeze=False)
    for rate, row in zip(rates, grid, strict=True):
        for gate, axes in zip(gates, row, strict=True):
            for sweep in listed:
                if sweep.series.gate_label == gate and rate in (0.0, *sweep.loss_rates):
                    size = f", α² = {sweep.series.mean_photons:g}" * (len(sizes) > 1)
                    plot_sweep(
                        axes, sweep, rate, sweep.series.label + size, sizes.index(sweep.series.mean_photons)
                    )
            title = gate if len(rates) == 1 else f"{gate}, {loss_label(rate)}"
            style_axes(axes, title, "KT" * (rate == rates[-1]), "infidelity" * (gate == gates[0]))
            mark_target(axes)
            if logarithmic_time:
                _logarithmic_time(axes)
        row[0].set_ylim(max(row[0].get_ylim()[0], _LOWEST_SHOWN), 1)
    entries = {line.get_label(): line for axes in grid[0] for line in axes.get_legend_handles_labels()[0]}
    entries["first KT below 1e-3"] = Line2D([], [], ls="", marker="o", color=INK, mfc="none", ms=8)
    columns = min(len(entries), int(_ENTRIES_PER_PANEL * len(gates)))
    add_legend(figure, entries.values(), entries, ncols=columns)
    return figure


def plot_sweep(axes: Axes, sweep: GateTimeSweep, rate: float, label: str, variant: int = 0) -> None:
    """Draw a sweep at the loss rate κ/K in its method's colour, dashed if an option is not the default.

    `variant` chooses the marker, to tell curves of one method apart.
    """
    color, errors = METHOD_COLORS[sweep.series.method], np.maximum(sweep.infidelities(rate), FLOOR)
    dashes = "-" if sweep.series.label == sweep.series.method else "--"
    marker = ".s^vD"[variant % 5]
    axes.semilogy(sweep.kts, errors, color=color, ls=dashes, lw=1.3, marker=marker, ms=3.5, label=label)
    first = sweep.shortest(loss_rate=rate)
    if first is not None:
        axes.plot(first.kt, errors[sweep.pulses.index(first)], "o", color=color, mfc="none", ms=8)


def mark_target(axes: Axes) -> None:
    """Draw a dotted line at an infidelity of 1e-3."""
    axes.axhline(DEFAULT_TARGET, color=INK, lw=0.8, ls=":")


def _logarithmic_time(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
