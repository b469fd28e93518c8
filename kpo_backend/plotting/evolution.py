"""What each oscillator does in time, with a row for each and its pulses shaded behind the curves."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.arrays import RealArray
from kpo_backend.plotting.lanes import item_color
from kpo_backend.plotting.scene import checked_qubits
from kpo_backend.plotting.style import (
    GATE_COLORS,
    INK,
    PALETTE,
    NotebookFigure,
    new_figure,
    set_heading,
    short_name,
    style_axes,
)
from kpo_backend.plotting.time_units import time_unit
from kpo_backend.pulses.instructions import Play
from kpo_backend.pulses.outline import instruction_name
from kpo_backend.simulation.evolution import Evolution

MAX_OSCILLATORS_SHOWN = 16

Qubits = Iterable[int] | None
Panel = Callable[[Axes, Evolution, int, RealArray], None]

_SHADE = 0.13
_VISIBLE_POPULATION = 1e-3


def draw_evolution(evolution: Evolution, *, qubits: Qubits = None, unit: str = "ns") -> NotebookFigure:
    """The photon number, the qubit-space population and the Bloch vector side by side."""
    return _draw(evolution, (_photon_number, _qubit_population, _bloch_vector), qubits, unit)


def draw_photon_number(evolution: Evolution, *, qubits: Qubits = None, unit: str = "ns") -> NotebookFigure:
    return _draw(evolution, (_photon_number,), qubits, unit)


def draw_qubit_population(evolution: Evolution, *, qubits: Qubits = None, unit: str = "ns") -> NotebookFigure:
    return _draw(evolution, (_qubit_population,), qubits, unit)


def draw_bloch_vector(evolution: Evolution, *, qubits: Qubits = None, unit: str = "ns") -> NotebookFigure:
    """The physical Bloch vector, which a frame flip does not move."""
    return _draw(evolution, (_bloch_vector,), qubits, unit)


def draw_fock_populations(evolution: Evolution, *, qubits: Qubits = None, unit: str = "ns") -> NotebookFigure:
    """The diagonal of each oscillator's reduced state."""
    return _draw(evolution, (_fock_populations,), qubits, unit)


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


def populated_levels(populations: RealArray) -> int:
    """How many Fock states ever hold a visible population."""
    return int(np.flatnonzero(populations.max(axis=0) > _VISIBLE_POPULATION).max(initial=1)) + 1


def _draw(evolution: Evolution, panels: Sequence[Panel], qubits: Qubits, unit: str) -> NotebookFigure:
    scale = time_unit(evolution.schedule.device, unit)
    oscillators, times = shown_oscillators(evolution, qubits), evolution.times * scale.per_second
    figure = new_figure(5.5 + 2.2 * len(panels), 1.2 + 1.55 * len(oscillators))
    grid = figure.subplots(len(oscillators), len(panels), sharex=True, sharey="col", squeeze=False)
    plays = [item for item in evolution.schedule.instructions if isinstance(item, Play)]
    shaded = _fock_populations not in panels
    for row, oscillator in zip(grid, oscillators, strict=True):
        for axes, panel in zip(row, panels, strict=True):
            style_axes(axes)
            axes.margins(x=0)
            panel(axes, evolution, oscillator, times)
            if shaded:
                _shade(axes, [play for play in plays if oscillator in play.oscillators], scale.per_second)
            if oscillator != oscillators[0]:
                axes.set_title("", loc="left")
        row[0].set_ylabel(f"q{oscillator}", rotation=0, ha="right", va="center", weight="bold", size=10)
    for axes in grid[-1]:
        axes.set_xlabel(scale.label)
    set_heading(figure, short_name(evolution.schedule.name) or "Evolution")
    _add_legend(figure, grid[0], plays if shaded else [])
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
    handles = [handle for axes in row for handle in axes.get_legend_handles_labels()[0]]
    handles += [
        Patch(fc=(color, 2 * _SHADE), label=name.capitalize())
        for name, color in GATE_COLORS.items()
        if name in played
    ]
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, fontsize=8)


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=9, color=INK)


def _photon_number(axes: Axes, evolution: Evolution, oscillator: int, times: RealArray) -> None:
    axes.plot(times, evolution.photon_number[oscillator], color=INK, linewidth=1.3)
    axes.ticklabel_format(axis="y", useOffset=False)
    _title(axes, "photon number")


def _qubit_population(axes: Axes, evolution: Evolution, oscillator: int, times: RealArray) -> None:
    axes.plot(times, evolution.qubit_population[oscillator], color=INK, linewidth=1.3)
    axes.ticklabel_format(axis="y", useOffset=False)
    _title(axes, "qubit-space population")


def _bloch_vector(axes: Axes, evolution: Evolution, oscillator: int, times: RealArray) -> None:
    colors = (PALETTE[3], PALETTE[4], INK)
    for name, values, color in zip("XYZ", evolution.bloch_vector[oscillator].T, colors, strict=True):
        axes.plot(times, values, color=color, linewidth=1.3, label=f"⟨{name}⟩")
    axes.set_ylim(-1.08, 1.08)
    _title(axes, "Bloch vector")


def _fock_populations(axes: Axes, evolution: Evolution, oscillator: int, times: RealArray) -> None:
    populations = evolution.fock_populations[oscillator]
    count = max(map(populated_levels, evolution.fock_populations.values()))
    shown = populations[:, :count].T
    mesh = axes.pcolormesh(times, np.arange(len(shown)), shown, shading="nearest", cmap="magma_r", vmin=0)
    mesh.set_rasterized(True)
    axes.grid(visible=False)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.figure.colorbar(mesh, ax=axes, aspect=10, pad=0.02).ax.tick_params(labelsize=8)
    _title(axes, "population of each Fock state")
