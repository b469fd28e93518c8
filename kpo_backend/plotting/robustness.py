"""Scans and maps of a pulse's infidelity over static errors."""

import math
from collections.abc import Mapping
from itertools import cycle, repeat

import numpy as np
from matplotlib.colors import LogNorm

from kpo_backend.analysis.robustness import ErrorMap, ErrorScan
from kpo_backend.errors import KPOError
from kpo_backend.model.device.tolerances import shown_unit
from kpo_backend.plotting.style import (
    PALETTE,
    NotebookFigure,
    add_legend,
    label_color_bar,
    new_figure,
    short_name,
    style_axes,
)
from kpo_backend.pulses.gates import gate_label
from kpo_backend.support.arrays import RealArray

_AXIS_NAMES = {"kerr": "error of K", "pump": "error of the pump", "gain": "error of the gain"}
# A logarithmic axis cannot show an exact gate.
_FLOOR = 1e-9
_MOST_COLUMNS = 4


def draw_scan(scans: ErrorScan | Mapping[str, ErrorScan]) -> NotebookFigure:
    """Draw the infidelity in a panel for each kind of static error.

    Args:
        scans: The result of `scan_errors`, or several by name, which then share the panels.

    Returns:
        A Matplotlib figure.

    Raises:
        KPOError: `scans` is empty or holds something else.
    """
    named = scans if isinstance(scans, Mapping) else {"": scans}
    if not named or not all(isinstance(scan, ErrorScan) for scan in named.values()):
        raise KPOError("draw_scan takes the result of scan_errors, or several, like {'robust': scan}")
    kinds = list(dict.fromkeys(kind for scan in named.values() for kind in scan.sizes))
    rows = 1 if len(kinds) <= _MOST_COLUMNS else 2
    columns = math.ceil(len(kinds) / rows)
    gates = dict.fromkeys(gate_label(scan.gate, scan.angle) for scan in named.values())
    heading = f"{', '.join(gates)} under one error at a time, without noise"
    figure = new_figure(max(1.0 + 2.3 * columns, 6.0), 0.8 + 2.4 * rows, heading)
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for unused in grid.flat[len(kinds) :]:
        unused.remove()
    panels = dict(zip(kinds, grid.flat, strict=False))
    # Scans share an axis in ps or MHz only if each of them has such units.
    has_units = all(scan.kerr_hz for scan in named.values())
    lines, labels = [], {}
    for scan, color in zip(named.values(), cycle(PALETTE)):
        for kind, sizes in scan.sizes.items():
            errors = np.maximum(scan.infidelities[kind], _FLOOR)
            kerr_hz = scan.kerr_hz if has_units else None
            labels[kind] = _axis_label(kind, kerr_hz)
            (line,) = panels[kind].semilogy(
                _shown(kind, sizes, kerr_hz), errors, ".-", color=color, lw=1.4, ms=3
            )
        lines.append(line)
    for number, (kind, axes) in enumerate(panels.items()):
        style_axes(axes, across=labels[kind], up="" if number % columns else "infidelity")
    if isinstance(scans, Mapping):
        legend = add_legend(figure, lines, [" "] * len(lines), loc="outside right center")
        for text, name in zip(legend.get_texts(), named, strict=True):
            text.set(text=short_name(str(name)), parse_math=False)
    return figure


def draw_map(errors: ErrorMap) -> NotebookFigure:
    """Draw the infidelity over two static errors, the first across, with a line at each power of ten."""
    heading = f"{gate_label(errors.gate, errors.angle)} under two errors at once, without noise"
    figure = new_figure(5.6, 4.3, heading)
    axes = figure.subplots()
    across, up = map(_shown, errors.kinds, errors.sizes, repeat(errors.kerr_hz))
    values = np.maximum(errors.infidelities, _FLOOR).T
    mesh = axes.pcolormesh(across, up, values, norm=LogNorm(), cmap="viridis", shading="nearest")
    exponents = np.log10(values)
    decades = np.arange(np.floor(exponents.min()) + 1, exponents.max())
    if len(decades):
        lines = axes.contour(
            across, up, exponents, decades, colors="white", linewidths=0.8, linestyles="solid"
        )
        axes.clabel(lines, fmt=lambda exponent: f"1e{exponent:.0f}", fontsize=8)
    style_axes(axes, "", *(_axis_label(kind, errors.kerr_hz) for kind in errors.kinds))
    axes.grid(False)
    label_color_bar(figure.colorbar(mesh), "infidelity")
    return figure


def _shown(kind: str, sizes: tuple[float, ...], kerr_hz: float | None) -> RealArray:
    return np.array(sizes) * shown_unit(kind, kerr_hz)[1]


def _axis_label(kind: str, kerr_hz: float | None) -> str:
    return f"{_AXIS_NAMES.get(kind, kind)} ({shown_unit(kind, kerr_hz)[0]})"
