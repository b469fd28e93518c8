"""Error budgets as stacked bars."""

from typing import Any

import numpy as np

from kpo_backend.analysis.budget import ErrorBudget, error_name
from kpo_backend.analysis.device_budget import DeviceBudget
from kpo_backend.analysis.results import AVERAGES, SOLVER_ERROR, format_places
from kpo_backend.errors import KPOError
from kpo_backend.model.units import format_time
from kpo_backend.plotting.style import INK, PALETTE, NotebookFigure, add_legend, new_figure, style_axes
from kpo_backend.pulses.gates import gate_label

_TALLEST = 60.0
_LEAST_SHARE = 1e-3


def draw_budget(budget: DeviceBudget | ErrorBudget) -> NotebookFigure:
    """Draw a bar of the parts of each gate's error, with its total, and beside it the static errors.

    Args:
        budget: The result of `device_budget` or `error_budget`.

    Returns:
        A Matplotlib figure.

    Raises:
        KPOError: `budget` is something else.
    """
    if isinstance(budget, DeviceBudget):
        bars = {f"{each.label} on {format_places(each.places)}": each.budget for each in budget.gates}
    elif isinstance(budget, ErrorBudget):
        bars = {f"{gate_label(budget.gate, budget.angle)} on {format_places([budget.qubits])}": budget}
    else:
        raise KPOError(f"draw_budget takes the result of device_budget or error_budget, got {budget!r}")
    figure = new_figure(10.5, min(2.0 + 0.33 * len(bars), _TALLEST), "Error budget")
    axes, beside = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    rows, left = np.arange(len(bars)), np.zeros(len(bars))
    handles: list[Any] = []
    parts = list(dict.fromkeys(part for each in bars.values() for part in each.parts))
    for part, color in zip(parts, PALETTE, strict=False):
        widths = np.maximum([each.parts.get(part, 0.0) for each in bars.values()], 0)
        handles.append(axes.barh(rows, widths, left=left, height=0.62, color=color))
        left = left + widths
    totals = [each.total for each in bars.values()]
    marks = axes.plot(totals, rows, "|", color=INK, markersize=18, markeredgewidth=1.5)
    axes.set_yticks(rows, [f"{name}, {format_time(each.duration, 3)}" for name, each in bars.items()])
    is_preparation = all(each.pulse.from_vacuum for each in bars.values())
    start = "starting from the vacuum" if is_preparation else f"averaged over {AVERAGES[budget.average]}"
    axes.set_ylim(len(bars) - 0.4, -0.6)
    axes.set_xlim(0, 1.04 * max(*totals, *left, 1e-9))
    axes.ticklabel_format(axis="x", scilimits=(-3, 0), useMathText=True)
    style_axes(axes, across=f"infidelity, {start}")
    axes.grid(False, axis="y")
    labels = [*parts, "simulated total"]
    add_legend(figure, [*handles, *marks], labels, loc="outside lower left", ncols=4)
    points = _draw_static_errors(beside, list(bars.values()))
    add_legend(figure, handles=points, loc="outside lower right", ncols=2)
    return figure


def _draw_static_errors(axes: Any, budgets: list[ErrorBudget]) -> list[Any]:
    """Mark what each error adds over the total, and return the marks. The left edge stands for any less."""
    points, rows = [], np.arange(len(budgets))
    for (kind, first), marker in zip(budgets[0].static.items(), "osD^vP", strict=False):
        shares = [
            max(each.static[kind].added / max(each.total, SOLVER_ERROR), _LEAST_SHARE) for each in budgets
        ]
        style = {"color": INK, "fillstyle": "none", "markersize": 6, "clip_on": False}
        points += axes.semilogx(shares, rows, marker, label=error_name(kind, first), **style)
    axes.axvline(1, color=INK, linewidth=0.8, linestyle=":")
    axes.set_xlim(_LEAST_SHARE, max(3.0, axes.get_xlim()[1]))
    style_axes(axes, across="what a static error adds, over the total")
    return points
