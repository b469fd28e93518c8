"""The look of every figure. Nothing here touches pyplot or Matplotlib's global settings."""

import base64
import io
from collections.abc import Collection
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colorbar import Colorbar
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from kpo_backend.errors import KPOError
from kpo_backend.support.files import PathLike, atomic_path
from kpo_backend.support.tables import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers, then a violet and a grey.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B5B95", "#7F7F7F")
INK, MUTED, FAINT = "#1F2933", "#616E7C", "#D9DEE3"
FLIPPED_FRAME = "#FFF3CC"
BLOCK = "#6B5B95"
GATE_COLORS = {
    "rz": PALETTE[0],
    "rx": PALETTE[1],
    "rzz": PALETTE[2],
    "cx": "#882255",
    "prepare": "#999933",
    "pulse": PALETTE[3],
}
IMAGE_SUFFIXES = (".png", ".svg", ".pdf")

DPI = 110
_LONGEST_NAME = 70


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=DPI)
        return image.getvalue()


def new_figure(
    width: float, height: float, heading: str = "", *, automatic_layout: bool = True
) -> NotebookFigure:
    """A figure of this size in inches. Its heading is shown as typed: dollar signs start no formula."""
    layout: Any = "constrained" if automatic_layout else "none"
    figure = NotebookFigure(figsize=(width, height), dpi=DPI, facecolor="white", layout=layout)
    FigureCanvasAgg(figure)
    if heading:
        figure.suptitle(heading, x=0.01, ha="left", fontsize=11, color=INK, parse_math=False, usetex=False)
    return figure


def style_axes(axes: Axes, title: str = "", across: str = "", up: str = "") -> None:
    """Give a panel the package's look, with a title and the labels of its two axes."""
    set_title(axes, title)
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(colors=MUTED, labelsize=8, length=3)
    axes.grid(color=FAINT, linewidth=0.5, alpha=0.7)
    axes.set_axisbelow(True)
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set(color=INK, fontsize=9)


def label_color_bar(bar: Colorbar, label: str) -> None:
    bar.ax.tick_params(which="both", labelsize=8, colors=MUTED)
    bar.set_label(label, fontsize=9, color=INK)


def set_title(axes: Axes, text: str, **style: Any) -> None:
    axes.set_title(text, fontsize=9, color=INK, **style)


def add_legend(figure: Figure, *entries: Any, loc: Any = "outside lower center", **style: Any) -> Legend:
    """Add a legend in the package's look. The arguments are those of `Figure.legend`."""
    return figure.legend(*entries, loc=loc, frameon=False, fontsize=8, **style)


def short_name(name: str) -> str:
    """A user's name for something, fit for a title."""
    text = printable(name)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


@cache
def tint(color: str, strength: float) -> str:
    """`color` thinned with white."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(color))
    return to_hex((red, green, blue))


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a PNG, SVG or PDF, by the suffix."""
    suffix = Path(path).suffix.lower()
    if suffix not in IMAGE_SUFFIXES:
        raise KPOError(f"a figure's name must end in {', '.join(IMAGE_SUFFIXES)}, got {str(path)!r}")
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=suffix[1:], dpi=DPI)


def inline_image(figure: NotebookFigure, description: str) -> str:
    """An HTML image that holds the figure."""
    data = base64.b64encode(figure._repr_png_()).decode()
    return f'<img alt="{escape(description)}" style="max-width:100%" src="data:image/png;base64,{data}">'


def gate_color(name: str) -> str:
    """A user's own gates share the colour of a pulse that names none."""
    return GATE_COLORS.get(name, GATE_COLORS["pulse"])


def gate_colors(played: Collection[str]) -> dict[str, str]:
    """The colour of each of these gates, the native ones first."""
    return {name: gate_color(name) for name in (*GATE_COLORS, *sorted(played)) if name in played}
