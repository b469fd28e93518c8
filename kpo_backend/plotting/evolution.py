"""What each oscillator does in time, with a row for each and its pulses shaded behind the curves."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from kpo_backend.errors import KPOError, ResourceError, require_choice
from kpo_backend.plotting.layout.lanes import item_color
from kpo_backend.plotting.layout.scene import Span, checked_qubits, checked_window
from kpo_backend.plotting.layout.time_units import TimeUnit, time_unit
from kpo_backend.plotting.style import (
    GATE_COLORS,
    INK,
    PALETTE,
    NotebookFigure,
    add_legend,
    inline_image,
    new_figure,
    set_title,
    short_name,
    style_axes,
)
from kpo_backend.pulses.labels import gate_title
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.pulses.schedule.outline import given_name, instruction_name
from kpo_backend.simulation.evolution import Evolution
from kpo_backend.support.arrays import RealArray

MAX_OSCILLATORS_SHOWN = 16

Qubits = Iterable[int] | None
Panel = Callable[[Axes, Evolution, int, RealArray], None]

_DEFAULT_QUANTITIES = ("photon_number", "qubit_population", "logical_bloch_vector")
_MOST_INLINE = 6
_SMALLEST_LEAKAGE = 1e-6
_SHADE = 0.13
_VISIBLE_POPULATION = 1e-3


def draw_evolution(
    evolution: Evolution,
    quantities: str | Sequence[str] | None = None,
    *,
    window: Span | None = None,
    qubits: Qubits = None,
    unit: str = "ns",
) -> NotebookFigure:
    """A column for each of the `quantities`, which are keys of `PANELS`. `window` is in seconds."""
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
    """What a notebook shows: the first few oscillators."""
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
        for name, color in GATE_COLORS.items()
        if name in played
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
