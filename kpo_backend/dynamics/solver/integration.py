"""Fock states through a pulse, with the project's own solver."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from kpo_backend.dynamics.solver.bands import BandedHamiltonian, Stack
from kpo_backend.dynamics.solver.schemes import dormand_prince_scheme
from kpo_backend.errors import ResourceError
from kpo_backend.model.system import NOMINAL, Deviation
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray
from kpo_backend.workers import map_threads, usable_cores

MAX_STEPS = 5_000_000

_STEPS_PER_CALL = 4096
# Below this many elements times steps, starting a thread costs more than it saves.
_THREADED_WORK = 1e5

_Batch = tuple[Stack, int, IndexArray]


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
    probes = (np.arange(8 * _detail(pulse)) + 0.5) / (8 * _detail(pulse)) * pulse.kt
    norm = hamiltonian.norm_bound(hamiltonian.envelopes(pulse.envelopes(probes), probes.shape))
    yield from _stepped(hamiltonian, pulse, states, times, _longest_step(pulse, norm, accuracy))


def evolve_checked(
    pulse: Pulse, states: ComplexArray, cutoff: int, end: float, *, accuracy: float, deviation: Deviation
) -> tuple[ComplexArray, float]:
    """`evolve` from 0 to `end`, and an estimate of the error in an amplitude that is due to `cutoff`."""
    hamiltonian = BandedHamiltonian(pulse.system, pulse.channels, cutoff, deviation)
    peaks = hamiltonian.peaks(pulse.tracks)
    longest_step = _longest_step(pulse, hamiltonian.norm_bound(peaks), accuracy)
    dwell = np.zeros((len(states), hamiltonian.sectors, hamiltonian.sector_size))
    (final,) = _stepped(hamiltonian, pulse, states, (0.0, end), longest_step, dwell)
    return final, hamiltonian.truncation_error(dwell, peaks)


def _stepped(
    hamiltonian: BandedHamiltonian,
    pulse: Pulse,
    states: ComplexArray,
    times: Sequence[float],
    longest_step: float,
    dwell: RealArray | None = None,
) -> Iterator[ComplexArray]:
    """`dwell` gains the time integral of each Fock state's population."""
    parts = hamiltonian.to_sectors(states.astype(complex))
    stretches = [step_edges(pulse, start, end, longest_step)[1:] for start, end in pairwise(times)]
    edges = np.concatenate([times[:1], *stretches])
    work = int(parts.any(axis=2).sum()) * hamiltonian.sector_size * len(edges) / max(len(stretches), 1)
    batches = _batches(hamiltonian, parts, usable_cores() if work > _THREADED_WORK else 1)
    done = 0
    for stop in accumulate(map(len, stretches)):
        while done < stop:
            offset = done % _STEPS_PER_CALL
            if offset == 0:
                moments = dormand_prince_scheme().stage_times(edges[done : done + _STEPS_PER_CALL + 1])
                envelopes = hamiltonian.envelopes(pulse.envelopes(moments), moments.shape)
            steps = min(stop - done, _STEPS_PER_CALL - offset)
            advance = partial(_advance, parts, envelopes[offset:][:steps], edges[done:][: steps + 1], dwell)
            map_threads(advance, batches, worthwhile=work > _THREADED_WORK)
            done += steps
        yield hamiltonian.from_sectors(parts)


def _batches(hamiltonian: BandedHamiltonian, parts: ComplexArray, shares: int) -> list[_Batch]:
    """The rows that occupy each sector, cut so that there is a batch for each of `shares` cores."""
    return [
        (hamiltonian.stack([sector]), sector, rows)
        for sector in range(hamiltonian.sectors)
        for rows in np.array_split(np.flatnonzero(parts[:, sector].any(axis=1)), shares)
        if len(rows)
    ]


def _advance(
    parts: ComplexArray, envelopes: ComplexArray, edges: RealArray, dwell: RealArray | None, batch: _Batch
) -> None:
    stack, sector, rows = batch
    padded = None if dwell is None else np.zeros((len(rows), len(stack.diagonal)))
    scheme = dormand_prince_scheme()
    parts[rows, sector] = stack.advance(parts[rows, sector], envelopes, edges, scheme, dwell=padded)
    if dwell is not None and padded is not None:
        dwell[rows, sector] += padded[:, stack.pad :][:, : dwell.shape[2]]


def _detail(pulse: Pulse) -> int:
    return max((track.waveform.detail for track in pulse.tracks), default=1)


def _longest_step(pulse: Pulse, norm: float, accuracy: float) -> float:
    """Short enough for the fastest phase in the space, and for the finest detail of the waveforms."""
    scheme = dormand_prince_scheme()
    fineness = min((accuracy / 1e-6) ** (1 / scheme.order), 1.0)
    step = fineness * min(scheme.stable_phase / norm, pulse.kt / (1.5 * _detail(pulse)))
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
    jumps = pulse.jump_times
    if not len(jumps):
        steps = math.ceil((high - low) / longest_step)
        return start + (end - start) / max(steps, 1) * np.arange(steps + 1)
    margin = 1e-9 * pulse.kt
    corners = [low, *jumps[(jumps > low + margin) & (jumps < high - margin)], high]
    edges = np.concatenate(
        [np.linspace(a, b, math.ceil((b - a) / longest_step), endpoint=False) for a, b in pairwise(corners)]
        + [np.array([high])]
    )
    return edges if start <= end else edges[::-1].copy()
