"""Wigner functions of an evolution, as snapshots and as an animation."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.image import AxesImage
from matplotlib.text import Text
from numpy.typing import ArrayLike
from PIL import Image

from kpo_backend.errors import KPOError, require_integer, require_number
from kpo_backend.model.units import format_time
from kpo_backend.plotting.evolution import Qubits, evolution_title, shown_oscillators
from kpo_backend.plotting.layout.time_units import time_unit
from kpo_backend.plotting.style import INK, MUTED, NotebookFigure, label_color_bar, new_figure, set_title
from kpo_backend.pulses.labels import gate_label
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.evolution import Evolution
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.atomic import PathLike, atomic_path
from kpo_backend.support.progress import track

# No Wigner function exceeds this, and a coherent state reaches it.
WIGNER_LIMIT = 2 / math.pi
COLOR_MAP = "RdBu_r"
MAX_SNAPSHOTS = 16
MAX_FRAMES = 400

_ANIMATION_COLUMNS = 4


def draw_wigner(
    evolution: Evolution, *, times: int | Sequence[float] = 5, qubits: Qubits = None, unit: str = "ns"
) -> NotebookFigure:
    """A row of snapshots for each oscillator, at the simulated times nearest to `times` in seconds.

    A count spreads that many from start to end.
    """
    scale = time_unit(evolution.schedule.device, unit)
    oscillators, indices = shown_oscillators(evolution, qubits), _snapshot_indices(evolution, times)
    heading = evolution_title(evolution, "Wigner function")
    figure = new_figure(1.5 + 1.75 * len(indices), 0.9 + 1.85 * len(oscillators), heading)
    grid = figure.subplots(len(oscillators), len(indices), sharex=True, sharey=True, squeeze=False)
    for row, oscillator in zip(grid, oscillators, strict=True):
        for axes, index in zip(row, indices, strict=True):
            image = _show(axes, evolution, oscillator, index)
            _gate_text(axes).set_text(state_label(evolution, oscillator, index))
        row[0].set_ylabel(f"q{oscillator}:  y", fontsize=9, color=INK)
    for top, bottom, index in zip(grid[0], grid[-1], indices, strict=True):
        set_title(top, scale.time(evolution.times[index]))
        bottom.set_xlabel("x", fontsize=9, color=INK)
    add_wigner_bar(figure, image, grid)
    return figure


def save_wigner_animation(
    evolution: Evolution, path: PathLike, *, qubits: Qubits = None, frames: int = 80, fps: float = 15
) -> None:
    """Write a GIF of at most `frames` of the simulated times."""
    if Path(path).suffix.lower() != ".gif":
        raise KPOError(f"an animation's name must end in .gif, got {str(path)!r}")
    indices = spread(len(evolution.times), require_integer("frames", frames, at_least=1, at_most=MAX_FRAMES))
    milliseconds = 1000 / require_number("fps", fps, at_least=0.1, at_most=50)
    oscillators = shown_oscillators(evolution, qubits)
    with atomic_path(path) as temporary:
        first, *rest = _frames(evolution, oscillators, indices)
        first.save(temporary, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)


def spread(length: int, count: int) -> list[int]:
    """At most `count` indices below `length`, evenly spread. A single one is the last."""
    return sorted({round(index) for index in np.linspace(length - 1, 0, count)})


def wigner_grid(evolution: Evolution) -> RealArray:
    """Points along x and y that hold the largest state, with some seven to each fringe of a cat."""
    reach = 1.7 + math.sqrt(max(photons.max() for photons in evolution.photon_number.values()))
    return np.linspace(-reach, reach, 2 * min(math.ceil(2.3 * reach**2), 60) + 1)


def state_label(evolution: Evolution, oscillator: int, index: int, separator: str = "\n") -> str:
    """The gate that is playing, and whether the wells have exchanged their meanings."""
    frame = "flipped frame" if evolution.frame_flipped[oscillator][index] else ""
    return separator.join(filter(None, (_playing(evolution, oscillator, index), frame)))


def _playing(evolution: Evolution, oscillator: int, index: int) -> str:
    """The gate that an oscillator is in the middle of, if any."""
    time = evolution.times[index]
    for item in evolution.schedule.instructions:
        inside = abs(time - item.start - item.duration / 2) < item.duration * (0.5 - 1e-9)
        if inside and isinstance(item, Play) and oscillator in item.oscillators:
            return gate_label(item.pulse.gate, item.angle)
    return ""


def _snapshot_indices(evolution: Evolution, times: int | Sequence[float]) -> list[int]:
    if not isinstance(times, Sequence | np.ndarray):
        count = require_integer("times", times, at_least=1, at_most=MAX_SNAPSHOTS)
        return spread(len(evolution.times), count)
    require_integer("the number of times", len(times), at_least=1, at_most=MAX_SNAPSHOTS)
    end = evolution.schedule.duration * (1 + 1e-9)
    moments = [require_number("each of times, in seconds,", time, at_least=0, at_most=end) for time in times]
    return [int(np.abs(evolution.times - moment).argmin()) for moment in moments]


def _show(axes: Axes, evolution: Evolution, oscillator: int, index: int) -> AxesImage:
    grid = wigner_grid(evolution)
    axes.tick_params(colors=MUTED, labelsize=7, length=2)
    axes.spines[:].set_visible(False)
    axes.locator_params(nbins=4, integer=True)
    return show_wigner(axes, evolution.wigner(oscillator, index, grid), grid)


def show_wigner(axes: Axes, values: ArrayLike, grid: Sequence[float] | RealArray) -> AxesImage:
    """Paint W(x, y), given at the points of `grid`, on the colour scale that all Wigner functions share."""
    edge = grid[-1] + (grid[1] - grid[0]) / 2
    axes.grid(visible=False)
    return axes.imshow(
        np.asarray(values),
        origin="lower",
        extent=(-edge, edge, -edge, edge),
        cmap=COLOR_MAP,
        vmin=-WIGNER_LIMIT,
        vmax=WIGNER_LIMIT,
        interpolation="bicubic",
    )


def add_wigner_bar(figure: NotebookFigure, image: AxesImage, panels: np.ndarray) -> None:
    """One colour bar beside a grid of panels."""
    bar = figure.colorbar(image, ax=panels, shrink=0.8, aspect=12 * len(panels), pad=0.015)
    label_color_bar(bar, "W(x, y)")


def _gate_text(axes: Axes) -> Text:
    return axes.text(0.04, 0.96, "", transform=axes.transAxes, va="top", fontsize=8, color=INK)


def _frames(evolution: Evolution, oscillators: list[int], indices: list[int]) -> Iterator[Image.Image]:
    columns = min(len(oscillators), _ANIMATION_COLUMNS)
    rows = math.ceil(len(oscillators) / columns)
    figure = new_figure(0.5 + 2.2 * columns, 0.6 + 2.4 * rows, evolution_title(evolution, "Wigner function"))
    panels = []
    for number, oscillator in enumerate(oscillators, 1):
        axes = figure.add_subplot(rows, columns, number)
        set_title(axes, f"q{oscillator}", weight="bold")
        panels.append((oscillator, _show(axes, evolution, oscillator, indices[0]), _gate_text(axes)))
    clock = figure.supxlabel(" ", fontsize=9, color=INK)
    # Only what moves is drawn again, so the panels also keep their places as the clock's text changes.
    moving: list[Artist] = [clock, *(artist for _, image, text in panels for artist in (image, text))]
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    background, grid, palette = canvas.copy_from_bbox(figure.bbox), wigner_grid(evolution), _palette()
    with track("Drawing frames", len(indices)) as progress:
        for index in indices:
            clock.set_text(format_time(evolution.times[index]))
            for oscillator, image, text in panels:
                image.set_data(evolution.wigner(oscillator, index, grid))
                text.set_text(state_label(evolution, oscillator, index))
            canvas.restore_region(background)
            for artist in moving:
                figure.draw_artist(artist)
            frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            yield frame.quantize(palette=palette, dither=Image.Dither.NONE)
            progress.advance()


def _palette() -> Image.Image:
    """One set of colours for every frame, so that nothing flickers: the map's, and the shades of the text."""
    colors = np.vstack(
        [np.linspace((1, 1, 1), to_rgb(INK), 12), colormaps[COLOR_MAP](np.linspace(0, 1, 201))[:, :3]]
    )
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * colors).astype(np.uint8).tobytes())
    return palette
