"""The figures of an evolution: curves against time, snapshots of the Wigner function, and its animation."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from html import escape
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.text import Text
from numpy.typing import ArrayLike
from PIL import Image

from kpo_backend.errors import KPOError, ResourceError, require_choice, require_integer, require_number
from kpo_backend.model.units import format_time
from kpo_backend.plotting.scene import Span, TimeUnit, checked_qubits, checked_window, time_unit
from kpo_backend.plotting.style import (
    INK,
    MUTED,
    PALETTE,
    NotebookFigure,
    add_legend,
    gate_colors,
    inline_image,
    label_color_bar,
    new_figure,
    set_title,
    short_name,
    style_axes,
)
from kpo_backend.plotting.timeline_layout import item_color
from kpo_backend.pulses.gates import gate_label, gate_title
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.pulses.schedule.table import given_name, instruction_name
from kpo_backend.simulation.evolution import Evolution
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.files import PathLike, atomic_path
from kpo_backend.support.progress import track

MAX_OSCILLATORS_SHOWN = 16

Qubits = Iterable[int] | None
Panel = Callable[[Axes, Evolution, int, RealArray], None]

_DEFAULT_QUANTITIES = ("photon_number", "qubit_population", "logical_bloch_vector")
_MOST_INLINE = 6
_SMALLEST_LEAKAGE = 1e-6
_SHADE = 0.13
_VISIBLE_POPULATION = 1e-3

# No Wigner function exceeds this, and a coherent state reaches it.
WIGNER_LIMIT = 2 / math.pi
COLOR_MAP = "RdBu_r"
MAX_SNAPSHOTS = 16
MAX_FRAMES = 400

_ANIMATION_COLUMNS = 4


def draw_evolution(
    evolution: Evolution,
    quantities: str | Sequence[str] | None = None,
    *,
    window: Span | None = None,
    qubits: Qubits = None,
    unit: str = "ns",
) -> NotebookFigure:
    """Draw a row for each oscillator, with its pulses shaded behind the curves.

    There is a column for each of the `quantities`, which are keys of `PANELS`. `window` is in seconds.
    """
    names = [quantities] if isinstance(quantities, str) else list(quantities or _DEFAULT_QUANTITIES)
    for name in names:
        require_choice("each of quantities", name, PANELS)
    scale = time_unit(evolution.schedule.device, unit)
    span = None if window is None else checked_window(window, float(evolution.times[-1]))
    figure = _draw(evolution, dict(PANELS[name] for name in names), qubits, scale)
    if span:
        figure.axes[0].set_xlim(span[0] * scale.per_second, span[1] * scale.per_second)
    return figure


def evolution_html(evolution: Evolution) -> str:
    """The picture of the first few oscillators that a notebook shows."""
    shown = evolution.oscillators[:_MOST_INLINE]
    picture = inline_image(draw_evolution(evolution, qubits=shown), "The evolution") if shown else ""
    return f"{picture}<p>{escape(repr(evolution))}</p>"


def shown_oscillators(evolution: Evolution, qubits: Qubits) -> list[int]:
    simulated = list(evolution.oscillators)
    chosen = simulated if qubits is None else checked_qubits(qubits, evolution.schedule.device.num_qubits)
    if not chosen or not set(chosen) <= set(simulated):
        raise KPOError(f"qubits must be among the oscillators that were simulated, {simulated}, got {chosen}")
    if len(chosen) > MAX_OSCILLATORS_SHOWN:
        raise ResourceError(
            f"a figure shows at most {MAX_OSCILLATORS_SHOWN} oscillators, not {len(chosen)}; choose qubits"
        )
    return chosen


def evolution_title(evolution: Evolution, otherwise: str) -> str:
    """The circuit's name, if it has one."""
    return short_name(given_name(evolution.schedule.name)) or otherwise


def populated_levels(populations: RealArray) -> int:
    """How many Fock states ever hold a visible population."""
    return int(np.flatnonzero(populations.max(axis=0) > _VISIBLE_POPULATION).max(initial=1)) + 1


def _draw(
    evolution: Evolution, panels: Mapping[str, Panel], qubits: Qubits, scale: TimeUnit
) -> NotebookFigure:
    oscillators, times = shown_oscillators(evolution, qubits), evolution.times * scale.per_second
    heading = evolution_title(evolution, "Evolution")
    figure = new_figure(5.5 + 2.2 * len(panels), 1.2 + 1.55 * len(oscillators), heading)
    grid = figure.subplots(len(oscillators), len(panels), sharex=True, sharey="col", squeeze=False)
    plays = [item for item in evolution.schedule.instructions if isinstance(item, Play)]
    for row, oscillator in zip(grid, oscillators, strict=True):
        for axes, (title, panel) in zip(row, panels.items(), strict=True):
            style_axes(axes)
            axes.margins(x=0)
            panel(axes, evolution, oscillator, times)
            if panel is not _fock_populations:
                _shade(axes, [play for play in plays if oscillator in play.oscillators], scale.per_second)
            if oscillator == oscillators[0]:
                set_title(axes, title, loc="left")
        row[0].set_ylabel(f"q{oscillator}", rotation=0, ha="right", va="center", weight="bold", size=10)
    for axes in grid[-1]:
        axes.set_xlabel(scale.label)
    _add_legend(figure, grid[0], [] if list(panels.values()) == [_fock_populations] else plays)
    return figure


def _shade(axes: Axes, plays: Sequence[Play], per_second: float) -> None:
    spans = [(play.start * per_second, play.end * per_second) for play in plays]
    bands = PolyCollection(
        [[(start, 0), (end, 0), (end, 1), (start, 1)] for start, end in spans],
        facecolors=[(item_color(play), _SHADE) for play in plays],
        edgecolors="white",
        linewidths=0.5,
        transform=axes.get_xaxis_transform(),
        zorder=0,
    )
    axes.add_collection(bands, autolim=False)


def _add_legend(figure: NotebookFigure, row: Sequence[Axes], plays: Sequence[Play]) -> None:
    played = {instruction_name(play) for play in plays}
    curves = {line.get_label(): line for axes in row for line in axes.get_legend_handles_labels()[0]}
    handles = list(curves.values())
    handles += [
        Patch(fc=(color, 2 * _SHADE), label="own pulse" if name == "pulse" else gate_title(name))
        for name, color in gate_colors(played).items()
    ]
    if handles:
        add_legend(figure, handles=handles, ncols=len(handles))


def _curve(quantity: str, axes: Axes, evolution: Evolution, oscillator: int, times: RealArray) -> None:
    axes.plot(times, getattr(evolution, quantity)[oscillator], color=INK, linewidth=1.3)
    axes.ticklabel_format(axis="y", useOffset=False)


def _leakage(axes: Axes, evolution: Evolution, oscillator: int, times: RealArray) -> None:
    leakage = np.maximum(1 - evolution.qubit_population[oscillator], _SMALLEST_LEAKAGE / 10)
    axes.semilogy(times, leakage, color=INK, linewidth=1.3)
    axes.set_ylim(_SMALLEST_LEAKAGE, 2)
    axes.minorticks_off()


def _vector(quantity: str, axes: Axes, evolution: Evolution, oscillator: int, times: RealArray) -> None:
    vectors = getattr(evolution, quantity)[oscillator]
    for name, values, color in zip("XYZ", vectors.T, (PALETTE[3], PALETTE[4], INK), strict=True):
        axes.plot(times, values, color=color, linewidth=1.3, label=f"⟨{name}⟩")
    axes.set_ylim(-1.08, 1.08)


def _fock_populations(axes: Axes, evolution: Evolution, oscillator: int, times: RealArray) -> None:
    populations = evolution.fock_populations[oscillator]
    count = max(map(populated_levels, evolution.fock_populations.values()))
    shown = populations[:, :count].T
    most = max(each.max() for each in evolution.fock_populations.values())
    mesh = axes.pcolormesh(
        times, np.arange(len(shown)), shown, shading="nearest", cmap="Blues", vmin=0, vmax=most
    )
    mesh.set_rasterized(True)
    axes.grid(visible=False)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.figure.colorbar(mesh, ax=axes, aspect=10, pad=0.02).ax.tick_params(labelsize=8)


# For each quantity, the title of its column and what draws it.
PANELS: dict[str, tuple[str, Panel]] = {
    "photon_number": ("photon number", partial(_curve, "photon_number")),
    "qubit_population": ("qubit-space population", partial(_curve, "qubit_population")),
    "leakage": ("population outside the qubit space", _leakage),
    "bloch_vector": ("Bloch vector of the oscillator", partial(_vector, "bloch_vector")),
    "logical_bloch_vector": ("Bloch vector in the circuit's frame", partial(_vector, "logical_bloch_vector")),
    "fock_populations": ("population of each Fock state", _fock_populations),
}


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
    indices = even_indices(
        len(evolution.times), require_integer("frames", frames, at_least=1, at_most=MAX_FRAMES)
    )
    milliseconds = 1000 / require_number("fps", fps, at_least=0.1, at_most=50)
    oscillators = shown_oscillators(evolution, qubits)
    with atomic_path(path) as temporary:
        first, *rest = _frames(evolution, oscillators, indices)
        first.save(temporary, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)


def even_indices(length: int, count: int) -> list[int]:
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
        return even_indices(len(evolution.times), count)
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
