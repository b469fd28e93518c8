"""Fock states through a pulse, with the project's own solver."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from kpo_backend.dynamics.bands import BandedHamiltonian, Stack
from kpo_backend.dynamics.schemes import Scheme, dormand_prince_scheme
from kpo_backend.errors import ResourceError
from kpo_backend.model.arrays import ComplexArray, RealArray
from kpo_backend.model.system import NOMINAL, Deviation
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.workers import map_threads, usable_cores

MAX_STEPS = 5_000_000

_STEPS_PER_CALL = 4096
# Below this many element updates, starting a thread costs more than it saves.
_THREADED_WORK = 3e6


def evolve(
    pulse: Pulse,
    states: ComplexArray,
    cutoff: int,
    times: Sequence[float],
    *,
    accuracy: float,
    deviation: Deviation = NOMINAL,
) -> Iterator[ComplexArray]:
    """Yield `states` (count, cutoff^width), given at times[0], at each later entry of `times`.

    The times may run backwards. `accuracy` is the error aimed at in an amplitude of the qubit states.
    """
    hamiltonian = BandedHamiltonian(pulse.system, pulse.channels, cutoff, deviation)
    scheme = dormand_prince_scheme()
    longest_step = _longest_step(pulse, hamiltonian, scheme, accuracy)
    parts = hamiltonian.to_sectors(states.astype(complex))
    batches = [
        (hamiltonian.stack([sector]), sector, rows)
        for sector in range(hamiltonian.sectors)
        for rows in np.array_split(np.flatnonzero(parts[:, sector].any(axis=1)), usable_cores())
        if len(rows)
    ]
    for start, end in pairwise(times):
        edges = step_edges(pulse, start, end, longest_step)
        for first in range(0, len(edges) - 1, _STEPS_PER_CALL):
            chunk = edges[first : first + _STEPS_PER_CALL + 1]
            moments = scheme.stage_times(chunk)
            envelopes = hamiltonian.envelopes(pulse.envelopes(moments), moments.shape)
            _advance_batches(parts, batches, envelopes, chunk, scheme)
        yield hamiltonian.from_sectors(parts)


def _advance_batches(
    parts: ComplexArray,
    batches: list[tuple[Stack, int, RealArray]],
    envelopes: ComplexArray,
    edges: RealArray,
    scheme: Scheme,
) -> None:
    def advance(batch: tuple[Stack, int, RealArray]) -> None:
        stack, sector, rows = batch
        parts[rows, sector] = stack.advance(parts[rows, sector], envelopes, edges, scheme)

    map_threads(advance, batches, worthwhile=parts.size * envelopes.size > _THREADED_WORK)


def _longest_step(pulse: Pulse, hamiltonian: BandedHamiltonian, scheme: Scheme, accuracy: float) -> float:
    """Short enough for the fastest phase in the space, and for the finest detail of the waveforms."""
    detail = max((track.waveform.detail for track in pulse.tracks), default=1)
    probes = (np.arange(8 * detail) + 0.5) / (8 * detail) * pulse.kt
    norm = hamiltonian.norm_bound(hamiltonian.envelopes(pulse.envelopes(probes), probes.shape))
    fineness = min((accuracy / 1e-6) ** (1 / scheme.order), 1.0)
    step = fineness * min(scheme.stable_phase / norm, pulse.kt / (1.5 * detail))
    if pulse.kt / step > MAX_STEPS:
        raise ResourceError(
            f"a pulse of KT {pulse.kt:g} that peaks at {pulse.peak_amplitude:.3g} K needs "
            f"{pulse.kt / step:.1e} integration steps, and the limit is {MAX_STEPS:.0e}; "
            "check that its amplitudes are in units of K, not Hz"
        )
    return step


def step_edges(pulse: Pulse, start: float, end: float, longest_step: float) -> RealArray:
    """Steps from `start` to `end` that no jump of a waveform falls inside."""
    low, high = sorted((start, end))
    pieces = {track.waveform.jumps for track in pulse.tracks} - {1}
    jumps = np.unique(np.concatenate([[], *(np.arange(1, count) / count for count in pieces)])) * pulse.kt
    margin = 1e-9 * pulse.kt
    corners = [low, *jumps[(jumps > low + margin) & (jumps < high - margin)], high]
    edges = np.concatenate(
        [np.linspace(a, b, math.ceil((b - a) / longest_step), endpoint=False) for a, b in pairwise(corners)]
        + [np.array([high])]
    )
    return edges if start <= end else edges[::-1].copy()
