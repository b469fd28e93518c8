"""The states that the page's time cursor moves through, packed to keep the page small."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps

from kpo_backend.plotting.evolution import populated_levels
from kpo_backend.plotting.layout.time_axis import TimeAxis
from kpo_backend.plotting.layout.time_units import TimeUnit
from kpo_backend.plotting.page.packing import packed
from kpo_backend.plotting.wigner import COLOR_MAP, WIGNER_LIMIT, spread, state_label, wigner_grid
from kpo_backend.simulation.evolution import Evolution
from kpo_backend.support.progress import tracked_map

_IMAGES_IN_ALL = 1200
_MOST_FRAMES = 400
_LARGEST_BYTE = 127


def state_data(
    evolution: Evolution, oscillators: Sequence[int], axis: TimeAxis, unit: TimeUnit
) -> dict[str, Any]:
    """The frames within the axis. Wigner functions are deflated signed bytes, in steps of `wignerStep`."""
    outside = np.abs(evolution.times - np.clip(evolution.times, axis.times[0], axis.times[-1]))
    nearest = np.flatnonzero(outside <= outside.min() + 1e-9 * axis.length)
    indices = nearest[spread(len(nearest), min(_IMAGES_IN_ALL // len(oscillators), _MOST_FRAMES))].tolist()
    grid = wigner_grid(evolution)
    levels = max(populated_levels(evolution.fock_populations[index]) for index in oscillators)

    def frames(oscillator: int) -> dict[str, Any]:
        images = np.array([evolution.wigner(oscillator, index, grid) for index in indices])
        bloch = evolution.logical_bloch_vector[oscillator][indices].round(3)
        return {
            "oscillator": oscillator,
            "wigner": packed(np.round(np.clip(images / WIGNER_LIMIT, -1, 1) * _LARGEST_BYTE).astype(np.int8)),
            "fock": evolution.fock_populations[oscillator][indices, :levels].round(4).tolist(),
            "photons": evolution.photon_number[oscillator][indices].round(4).tolist(),
            "population": evolution.qubit_population[oscillator][indices].round(7).tolist(),
            "bloch": np.where(np.isnan(bloch), np.array(None), bloch).tolist(),
            "playing": [state_label(evolution, oscillator, index, ", ") for index in indices],
        }

    return {
        "places": (axis.place(evolution.times[indices]) * unit.per_second).tolist(),
        "grid": grid.round(4).tolist(),
        "wignerStep": WIGNER_LIMIT / _LARGEST_BYTE,
        "colors": colormaps[COLOR_MAP](np.linspace(0, 1, 2 * _LARGEST_BYTE + 1), bytes=True).tolist(),
        "oscillators": tracked_map(frames, oscillators, "Drawing Wigner functions"),
    }
