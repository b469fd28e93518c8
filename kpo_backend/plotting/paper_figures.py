"""The figures of the paper's results. Each takes what an analysis returns, for any number of pulses."""

import math
from collections.abc import Iterable, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from kpo_backend.analysis.amplitude_errors import AmplitudeErrorMap
from kpo_backend.analysis.angle_scaling import AngleScaling
from kpo_backend.analysis.couplings import COUPLING_NAMES, CounterTermScan
from kpo_backend.analysis.gate_times import GateTimeSweep
from kpo_backend.analysis.paper_data import sampled_controls
from kpo_backend.analysis.photon_loss import LossCurve
from kpo_backend.analysis.pulse_motion import PulseMotion
from kpo_backend.control.problem import DEFAULT_TARGET
from kpo_backend.errors import KPOError
from kpo_backend.plotting.evolution import add_wigner_bar, show_wigner
from kpo_backend.plotting.gate_times import FLOOR, mark_target, plot_sweep
from kpo_backend.plotting.style import (
    MUTED,
    PALETTE,
    NotebookFigure,
    add_legend,
    label_color_bar,
    new_figure,
    style_axes,
)
from kpo_backend.pulses.gates import gate_label
from kpo_backend.pulses.pulse import Pulse

_MOTION_PANELS = {
    "photon_number": "mean photon number",
    "qubit_population": "population of the qubit space",
    "eigenstate_overlap": "in two eigenstates of H₀(t)",
}


def draw_waveforms(pulses: Iterable[Pulse]) -> NotebookFigure:
    """Draw the gate pulse g0 and the counter term g1 against time.

    Args:
        pulses: Pulses with the paper's two controls, one for each panel.

    Returns:
        A Matplotlib figure.

    Raises:
        KPOError: There is no pulse, or one has further controls.
    """
    listed = list(pulses)
    figure, (row,) = _panels("The gate pulse g0 and the counter term g1", 1, len(listed))
    for axes, pulse in zip(row, listed, strict=True):
        times, *controls = sampled_controls(pulse)
        for index, values in enumerate(controls):
            axes.plot(times, values, color=PALETTE[index], lw=1.2, label=f"g{index}")
        axes.locator_params("x", nbins=5)
        style_axes(axes, _name(pulse), "Kt", "amplitude / K" * (axes is row[0]))
    _legend_below(figure, row[0])
    return figure


def draw_motion(motions: Iterable[PulseMotion]) -> NotebookFigure:
    """Draw the photon number and the populations against time.

    Args:
        motions: Results of `pulse_motion`. Each pulse gets a row, with a curve for each initial state.

    Returns:
        A Matplotlib figure.

    Raises:
        KPOError: There is no motion.
    """
    listed = list(motions)
    pulses = list(dict.fromkeys(motion.pulse for motion in listed))
    figure, grid = _panels("The oscillator during the gate", len(pulses), len(_MOTION_PANELS))
    for pulse, row in zip(pulses, grid, strict=True):
        for axes, (quantity, label) in zip(row, _MOTION_PANELS.items(), strict=True):
            for motion in (each for each in listed if each.pulse == pulse):
                color, values = PALETTE[motion.initial != "C+"], getattr(motion, quantity)
                axes.plot(motion.times, values, color=color, lw=1.3, label=f"from {_ket(motion)}")
            axes.set_ylim(0, 1.1 * axes.dataLim.y1 if quantity == "photon_number" else 1.03)
            style_axes(axes, _name(pulse), "Kt", label)
    _legend_below(figure, grid[-1][0])
    return figure


def draw_snapshots(motions: Iterable[PulseMotion]) -> NotebookFigure:
    """Draw the Wigner functions during pulses.

    Args:
        motions: Results of `pulse_motion`, one for each row.

    Returns:
        A Matplotlib figure.

    Raises:
        KPOError: They hold no snapshot.
    """
    listed = list(motions)
    columns = max((len(motion.snapshots) for motion in listed), default=0)
    if not columns:
        raise KPOError("there is no snapshot to draw; give pulse_motion some, like snapshots=(0, 0.5, 1)")
    names = dict.fromkeys(_name(motion.pulse) for motion in listed)
    heading = f"The Wigner function during {' and '.join(names)}"
    figure = new_figure(1.5 + 1.85 * columns, 0.7 + 2.05 * len(listed), heading)
    grid = figure.subplots(len(listed), columns, sharex=True, sharey=True, squeeze=False)
    for motion, row in zip(listed, grid, strict=True):
        for axes, snapshot in zip(row, motion.snapshots, strict=False):
            up = f"from {_ket(motion)}:  y" * (axes is row[0])
            style_axes(axes, f"Kt = {snapshot.time:.3g}", "x" * (motion is listed[-1]), up)
            image = show_wigner(axes, snapshot.wigner, snapshot.grid)
    add_wigner_bar(figure, image, grid)
    return figure


def draw_scaling(scalings: Iterable[AngleScaling]) -> NotebookFigure:
    """Draw the angle against λ, and below it the infidelity as the gate of that angle.

    Args:
        scalings: Results of `angle_scaling`, one for each column.

    Returns:
        A Matplotlib figure.

    Raises:
        KPOError: There is no scaling.
    """
    listed = list(scalings)
    figure, (top, bottom) = _panels(
        "Each pulse scaled by λ, as the gate that it is closest to", 2, len(listed)
    )
    for upper, lower, scaling in zip(top, bottom, listed, strict=True):
        angles = np.array(scaling.angles) / math.pi
        upper.plot((0, 1), (0, angles[-1]), color=MUTED, lw=0.8, ls="--", label="proportional to λ")
        upper.plot(scaling.scales, angles, ".", color=PALETTE[0], ms=5, label="computed")
        style_axes(upper, _name(scaling.pulse), "", "angle / π" * (upper is top[0]))
        lower.semilogy(
            scaling.scales, np.maximum(scaling.infidelities, FLOOR), ".-", color=PALETTE[0], lw=1.2
        )
        lower.set_ylim(1e-7, 1)
        mark_target(lower)
        style_axes(lower, "", "λ", "infidelity" * (lower is bottom[0]))
    _legend_below(figure, top[0])
    return figure


def draw_error_maps(maps: Iterable[AmplitudeErrorMap]) -> NotebookFigure:
    """Draw the infidelity over the amplitude errors δ₀ and δ₁, with a white line at 1e-3.

    Args:
        maps: Results of `amplitude_error_map`, one for each panel.

    Returns:
        A Matplotlib figure.

    Raises:
        KPOError: There is no map.
    """
    listed = list(maps)
    figure, (row,) = _panels(
        "Errors in the two amplitudes; the white line is 1e-3", 1, len(listed), height=3.2
    )
    for axes, errors in zip(row, listed, strict=True):
        across, up = 100 * np.array(errors.gate_errors), 100 * np.array(errors.counter_errors)
        values = np.maximum(errors.infidelities, FLOOR)
        mesh = axes.pcolormesh(
            across, up, values, norm=LogNorm(1e-4, 1e-2), cmap="viridis", shading="gouraud"
        )
        if values.min() < DEFAULT_TARGET < values.max():
            axes.contour(across, up, values, [DEFAULT_TARGET], colors="white", linewidths=1.2)
        style_axes(axes, _name(errors.pulse), "δ₀, on g0 (%)", "δ₁, on g1 (%)" * (axes is row[0]))
        axes.grid(visible=False)
    label_color_bar(figure.colorbar(mesh, ax=row, extend="both", pad=0.015), "infidelity")
    return figure


def draw_loss(curves: Iterable[LossCurve]) -> NotebookFigure:
    """Draw the infidelity against κ/K, beside that of waiting as long.

    Args:
        curves: Results of `loss_curve`. Each gate gets a panel, with a colour for each KT.

    Returns:
        A Matplotlib figure.

    Raises:
        KPOError: There is no curve.
    """
    listed = list(curves)
    names = [gate_label(curve.pulse.gate, curve.pulse.angle) for curve in listed]
    gates = list(dict.fromkeys(names))
    figure, (row,) = _panels(
        "Photon loss; dashed lines wait as long, with no gate", 1, len(gates), height=3.2
    )
    for axes, gate in zip(row, gates, strict=True):
        own = (curve for curve, name in zip(listed, names, strict=True) if name == gate)
        for curve, color in zip(own, cycle(PALETTE)):
            label = f"KT {curve.pulse.kt:g}"
            axes.loglog(curve.rates, curve.infidelities, ".-", color=color, lw=1.3, label=label)
            axes.loglog(curve.rates, curve.idle, "--", color=color, lw=0.9)
        mark_target(axes)
        axes.legend(frameon=False, fontsize=8, loc="upper left")
        over = " over 6 or 36 states" if listed[0].average == "cardinal" else ""
        style_axes(axes, gate, "κ/K", f"infidelity{over}" * (axes is row[0]))
    return figure


def draw_couplings(scans: Iterable[CounterTermScan], sweeps: Iterable[GateTimeSweep]) -> NotebookFigure:
    """Draw Rzz against KT by either coupling, and against the strength of either counter term.

    Args:
        scans: Results of `counter_term_scan`.
        sweeps: Sweeps of Rzz, for the first panel.

    Returns:
        A Matplotlib figure.

    Raises:
        KPOError: There is no scan.
    """
    listed = list(scans)
    if not listed:
        raise KPOError("there is nothing to draw; give at least one result of counter_term_scan")
    couplings = list(dict.fromkeys(scan.coupling for scan in listed))
    figure, ((first, *others),) = _panels("The couplings for Rzz(π/2)", 1, 1 + len(couplings), height=3.2)
    for sweep in sweeps:
        plot_sweep(
            first, sweep, 0.0, f"{sweep.series.method}, {COUPLING_NAMES[sweep.series.coupling or 'squeeze']}"
        )
    first.set(xlim=(0, 2 * listed[0].kt), ylim=(1e-7, 30))
    mark_target(first)
    first.legend(frameon=False, fontsize=7, loc="upper right")
    style_axes(first, "With the two-mode squeezing counter term", "KT", "infidelity")
    for scan in listed:
        axes, is_antisymmetric = others[couplings.index(scan.coupling)], scan.counter_coupling == "exchange"
        label = "g1 by the antisymmetric\nbeam splitter" if is_antisymmetric else "g1 by two-mode\nsqueezing"
        color = PALETTE[3 if is_antisymmetric else 4]
        axes.semilogy(scan.strengths, scan.infidelities, ".-", color=color, lw=1.3, label=label)
        title = f"Analytic g0 by {COUPLING_NAMES[scan.coupling]}, KT {scan.kt:g}"
        style_axes(axes, title, "g1, in units of ġ0/(2Kα²)")
    for axes in others:
        mark_target(axes)
        axes.legend(fontsize=7, loc="best", edgecolor="none", framealpha=1)
    return figure


def _panels(
    heading: str, rows: int, columns: int, *, height: float = 2.6
) -> tuple[NotebookFigure, Sequence[list[Axes]]]:
    if not rows * columns:
        raise KPOError("there is nothing to draw; give a list of at least one result")
    figure = new_figure(max(3.6 * columns, 5.0), 0.6 + height * rows, heading)
    return figure, figure.subplots(rows, columns, squeeze=False).tolist()


def _name(pulse: Pulse) -> str:
    return f"{gate_label(pulse.gate, pulse.angle)} at KT {pulse.kt:g}"


def _ket(motion: PulseMotion) -> str:
    return motion.initial.replace("-", "−")


def _legend_below(figure: NotebookFigure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    add_legend(figure, handles, labels, ncols=len(labels))
