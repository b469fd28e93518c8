"""How an oscillator moves during a pulse, starting from a cat state."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from kpo_backend.analysis.common.number_lists import MOST_POINTS, Grid, Values, as_grid, as_values, numbers_of
from kpo_backend.control.scoring import converged_cutoff
from kpo_backend.dynamics.levels import kept_states
from kpo_backend.dynamics.solver.integration import evolve
from kpo_backend.errors import KPOError, require_choice, require_integer
from kpo_backend.model.operators import channel_operator, kpo_hamiltonian
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.simulation.evolution.wigner import wigner_function
from kpo_backend.support.arrays import ComplexArray, RealArray

Cat = Literal["C+", "C-"]
CATS: tuple[Cat, ...] = ("C+", "C-")

_WIGNER_STEP = 0.125
_WIGNER_MARGIN = 2.0


@dataclass(frozen=True)
class Snapshot:
    """W(x, y) at x + iy = ⟨a⟩, with rows along y and columns along x, both at the points of `grid`."""

    time: float
    grid: Values
    wigner: Grid


@dataclass(frozen=True)
class PulseMotion:
    """Expectation values at `times`, in 1/K, from the cat state `initial`.

    H₀(t) is the Hamiltonian without the counter term. `eigenstate_overlap` is the population of those two of
    its eigenstates that hold the most, so it is 1 for a qubit that follows any pair of them.
    """

    pulse: Pulse
    initial: Cat
    times: Values
    photon_number: Values
    qubit_population: Values
    vacuum_population: Values
    eigenstate_overlap: Values
    snapshots: tuple[Snapshot, ...]


def pulse_motion(
    pulse: Pulse, initial: Cat = "C+", *, points: int = 201, snapshots: Iterable[float] = (0.0, 0.5, 1.0)
) -> PulseMotion:
    """Follow a pulse on one oscillator, with a Wigner function at each of `snapshots`, as shares of KT."""
    if not isinstance(pulse, Pulse) or pulse.width != 1:
        raise KPOError(
            f"pulse must be a Pulse on one oscillator, got {pulse!r}; for two, use backend.simulate"
        )
    require_choice("initial", initial, CATS)
    times = np.linspace(0, pulse.kt, require_integer("points", points, at_least=2, at_most=MOST_POINTS))
    moments = pulse.kt * np.array(numbers_of("snapshots", snapshots, at_least=0, at_most=1, fewest=0))
    cats = kept_states(pulse.system, 2, converged_cutoff(pulse))
    states, shown = np.split(
        _states_at(pulse, cats[CATS.index(initial)], np.append(times, moments)), [points]
    )
    populations = np.abs(states) ** 2
    return PulseMotion(
        pulse,
        initial,
        as_values(times),
        photon_number=as_values(populations @ np.arange(states.shape[1])),
        qubit_population=as_values((np.abs(states @ cats.T) ** 2).sum(axis=1)),
        vacuum_population=as_values(populations[:, 0]),
        eigenstate_overlap=_eigenstate_overlaps(pulse, times, states),
        snapshots=tuple(_snapshot(pulse, *each) for each in zip(moments.tolist(), shown, strict=True)),
    )


def _states_at(pulse: Pulse, start: RealArray, times: RealArray) -> ComplexArray:
    stops, places = np.unique(times, return_inverse=True)
    later = evolve(pulse, start[None], len(start), stops.tolist(), accuracy=1e-8)
    return np.vstack([start, *(state.copy() for state in later)])[places]


def _eigenstate_overlaps(pulse: Pulse, times: RealArray, states: ComplexArray) -> Values:
    cutoff = states.shape[1]
    gate_pulse = replace(
        pulse, tracks=tuple(each for each in pulse.tracks if each.control.quadrature == "real")
    )
    resting = kpo_hamiltonian(pulse.system.kerrs, pulse.system.modes, cutoff).toarray()
    terms = [
        (channel_operator(channel, 1, cutoff).toarray(), values.real)
        for channel, values in gate_pulse.envelopes(times).items()
    ]
    overlaps = []
    for index, state in enumerate(states):
        hamiltonian = resting + sum(values[index] * (operator + operator.T) for operator, values in terms)
        weights = np.abs(state @ np.linalg.eigh(hamiltonian)[1]) ** 2
        overlaps.append(float(np.sort(weights)[-2:].sum()))
    return tuple(overlaps)


def _snapshot(pulse: Pulse, time: float, state: ComplexArray) -> Snapshot:
    steps = math.ceil((math.sqrt(pulse.system.mean_photons[0]) + _WIGNER_MARGIN) / _WIGNER_STEP)
    grid = _WIGNER_STEP * np.arange(-steps, steps + 1)
    return Snapshot(time, as_values(grid), as_grid(wigner_function(np.outer(state, state.conj()), grid)))
