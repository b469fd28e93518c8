"""How an oscillator moves during a pulse, starting from a cat state."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from kpo_backend.analysis.results import MOST_POINTS, Grid, Values, as_grid, as_values, numbers_of
from kpo_backend.dynamics.integration import evolve
from kpo_backend.dynamics.levels import driven_cutoff, kept_states
from kpo_backend.errors import KPOError, require_choice, require_integer
from kpo_backend.model.hamiltonian import channel_operator, kpo_hamiltonian
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.simulation.evolution.result import wigner_function
from kpo_backend.support.arrays import ComplexArray, RealArray

Cat = Literal["C+", "C-"]
CATS: tuple[Cat, ...] = ("C+", "C-")

_WIGNER_STEP = 0.125
_WIGNER_MARGIN = 2.0


@dataclass(frozen=True)
class Snapshot:
    """The Wigner function at one moment.

    Attributes:
        time: In 1/K.
        grid: The points along x and along y, where x + iy = ⟨a⟩.
        wigner: W(x, y), with a row for each y and a column for each x.
    """

    time: float
    grid: Values
    wigner: Grid


@dataclass(frozen=True)
class PulseMotion:
    """An oscillator's expectation values during a pulse.

    Attributes:
        pulse: The pulse.
        initial: The cat state that it starts from, "C+" or "C-".
        times: In 1/K. The next four have a value for each.
        photon_number: ⟨a†a⟩.
        qubit_population: The population of the two cat states.
        vacuum_population: The population of the Fock state without photons.
        eigenstate_overlap: The population of the two fullest eigenstates of H₀(t), the Hamiltonian without
            the counter term. It is 1 for a qubit that follows any pair of them.
        snapshots: The Wigner functions.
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
    """Follow one oscillator through a pulse, without noise.

    Args:
        pulse: A pulse on one oscillator.
        initial: The cat state to start from, "C+" (even) or "C-" (odd).
        points: How many times to record, evenly spread.
        snapshots: When to take a Wigner function, as shares of the duration from 0 to 1.

    Returns:
        The expectation values and the snapshots.

    Raises:
        KPOError: The pulse is on two oscillators, or an option is out of range.
    """
    if not isinstance(pulse, Pulse) or pulse.width != 1:
        raise KPOError(
            f"pulse must be a Pulse on one oscillator, got {pulse!r}; for two, use backend.simulate"
        )
    require_choice("initial", initial, CATS)
    times = np.linspace(0, pulse.kt, require_integer("points", points, at_least=2, at_most=MOST_POINTS))
    moments = pulse.kt * np.array(numbers_of("snapshots", snapshots, at_least=0, at_most=1, fewest=0))
    cats = kept_states(pulse.system, 2, driven_cutoff(pulse))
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
    steps = math.ceil((math.sqrt(pulse.system.modes[0].size) + _WIGNER_MARGIN) / _WIGNER_STEP)
    grid = _WIGNER_STEP * np.arange(-steps, steps + 1)
    return Snapshot(time, as_values(grid), as_grid(wigner_function(np.outer(state, state.conj()), grid)))
