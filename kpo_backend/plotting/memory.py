"""Logical error rates against a code's distance."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from kpo_backend.errors import KPOError
from kpo_backend.plotting.style import (
    INK,
    MUTED,
    PALETTE,
    NotebookFigure,
    add_legend,
    new_figure,
    short_name,
    style_axes,
)
from kpo_backend.qec.rates import LogicalRate, MemoryResult

_PANELS = {"phase": "phase flips", "bit": "bit flips", "total": "both"}


def draw_memory(results: MemoryResult | Mapping[str, MemoryResult]) -> NotebookFigure:
    """Draw the logical phase flips, the bit flips and their sum against the distance.

    Args:
        results: The result of `memory_experiment`, or several under their labels.

    Returns:
        A Matplotlib figure. Bars are 95% confidence intervals, and a triangle is a bound.

    Raises:
        KPOError: `results` is empty or holds something else.
    """
    named = {"": results} if isinstance(results, MemoryResult) else results
    if not (
        isinstance(named, Mapping)
        and named
        and all(isinstance(each, MemoryResult) for each in named.values())
    ):
        raise KPOError("draw_memory takes the result of memory_experiment, or a dict of them by label")
    heading = results.title if isinstance(results, MemoryResult) else "Logical errors in a round"
    figure = new_figure(9.0, 3.8, heading)
    panels = figure.subplots(1, len(_PANELS), sharex=True, sharey=True)
    colors = [PALETTE[index % len(PALETTE)] for index in range(len(named))]
    if any(point.distance is None for result in named.values() for point in result.points):
        raise KPOError("a circuit of your own has one rate and no distance to plot it against; print it")
    # Rectangles have no order of their own, so they stand at their number of oscillators.
    has_pairs = any(isinstance(point.distance, tuple) for result in named.values() for point in result.points)
    across = "oscillators" if has_pairs else "distance"
    distances = sorted({getattr(point, across) for result in named.values() for point in result.points})
    bounds: set[str] = set()
    for axes, (kind, title) in zip(panels, _PANELS.items(), strict=True):
        for result, color in zip(named.values(), colors, strict=True):
            bounds |= _plot(
                axes, {getattr(point, across): getattr(point, kind) for point in result.points}, color
            )
        axes.set(yscale="log", xticks=distances[:: 1 + len(distances) // 12])
        axes.margins(x=0.1)
        style_axes(axes, title, across)
        axes.tick_params(which="minor", colors=MUTED, labelsize=8)
    panels[0].set_ylabel("chance in a round")
    entries = [
        (short_name(str(name)), "o", color) for name, color in zip(named, colors, strict=True) if name != ""
    ]
    entries += [
        (f"{side} bound", mark, INK) for side, mark in (("upper", "v"), ("lower", "^")) if mark in bounds
    ]
    if entries:
        handles = [Line2D([], [], marker=mark, color=color, linestyle="none") for _, mark, color in entries]
        labels = [label.replace("$", r"\$") for label, *_ in entries]
        add_legend(figure, handles, labels, ncols=4)
    return figure


def _plot(axes: Axes, rates: Mapping[int, LogicalRate], color: str) -> set[str]:
    """Draw rates against the distance, and return the markers of those that are only bounds."""
    known = {distance: rate.rate for distance, rate in rates.items() if rate.rate is not None}
    axes.plot(list(known), list(known.values()), "o-", color=color, markersize=4, linewidth=1.2)
    markers = set()
    for distance, rate in rates.items():
        if distance in known:
            axes.vlines(distance, rate.low, rate.high, color=color, linewidth=1.2)
        else:
            marker, bound = ("^", rate.low) if rate.is_lower_bound else ("v", rate.high)
            axes.plot(distance, bound, marker, color=color, markersize=6)
            markers.add(marker)
    return markers
