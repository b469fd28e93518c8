"""One given state through a pulse, with no propagator: in Fock space, or with noise as a density matrix."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kpo_backend.dynamics.bands import dormand_prince_scheme
from kpo_backend.dynamics.integration import evolve, longest_step, step_edges, stretches_of
from kpo_backend.dynamics.levels import LARGEST_CUTOFF, resting_cutoff
from kpo_backend.errors import ResourceError
from kpo_backend.model.hamiltonian import Hamiltonian
from kpo_backend.model.mode import MAX_LEVELS, parity_signs
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, RealArray, resized
from kpo_backend.support.progress import track

_CHECKS, _PROBES = 8, 33
_FIRST_ACCURACY, _PROBE_AIM = 1e-6, 0.1
# The kernel's estimate of its cutoff's error takes the state to be far below it.
_SAFETY = 10
_ROUNDING = 1e-12
# A step that turns a phase by φ errs by this times φ⁹.
_STEP_ERROR = 6.4e-8


class Followed(NamedTuple):
    """The `states` at each time, their estimated `error`, and the `size` of an oscillator's space."""

    states: ComplexArray
    error: float
    size: int


def follow_mixture(pulse: Pulse, start: ComplexArray, times: RealArray, aim: float) -> Followed:
    """Without noise. `start` and each of the states are vectors (count, Fock states, …) that are mixed.

    The space grows until the solve finds its cutoff harmless, and the steps shrink until it keeps the norm.
    """
    cutoff = _first_cutoff(pulse, start, aim / (1e4 * max(pulse.kt, 1)))
    largest = LARGEST_CUTOFF[pulse.width]
    if pulse.width == 1 and all(track.waveform.is_constant for track in pulse.tracks):
        return _converged(partial(_under_constant, pulse, start), times, aim, cutoff + 4, 4, largest)
    accuracy = min(aim / 100, _FIRST_ACCURACY)
    while True:
        shape, errors = (len(start), *[_within(cutoff, largest)] * pulse.width), list[float]()
        rows = resized(start, shape).reshape(len(start), -1)
        solved = evolve(pulse, rows, cutoff, [0.0, *times], accuracy=accuracy, cutoff_errors=errors)
        states = _collected(solved, cutoff, len(times)).reshape(-1, *shape)
        inner = (len(start), *[cutoff - 2] * pulse.width)
        lost = abs(np.vdot(start, start).real - np.vdot(states[-1], states[-1]).real)
        by_cutoff, by_steps = _SAFETY * len(start) * errors[0], math.sqrt(max(lost - _ROUNDING, 0))
        by_cutoff += float(np.linalg.norm(states[-1] - resized(resized(states[-1], inner), shape))) / 4
        if by_cutoff + by_steps <= aim:
            return Followed(states, by_cutoff + by_steps, cutoff)
        if by_cutoff > aim / 2:
            cutoff = _grown(cutoff, 2 * by_cutoff / aim, 2, largest)
        else:
            accuracy *= max((aim / 4 / by_steps) ** 2, 1e-3)


def follow_density(
    pulse: Pulse, start: ComplexArray, noise: NoiseRates, times: RealArray, aim: float
) -> Followed:
    """One oscillator with noise, from a `start` as above. The states are density matrices in Fock space."""
    # Two solves in few levels would both miss a resonance with a higher one, which Fock space shows.
    (mode,) = pulse.system.modes
    probes, _, cutoff = follow_mixture(pulse, start, np.linspace(0, pulse.kt, _PROBES), _PROBE_AIM)
    basis = mode.eigenbasis(min(cutoff // 2 * 2, MAX_LEVELS))
    amplitudes = np.linalg.norm(probes @ resized(basis.vectors, (cutoff, len(basis.energies))), axis=1).max(
        axis=0
    )
    levels = min(max(np.flatnonzero(amplitudes > 3 * aim).max(initial=0) // 2 * 2 + 2, 6), MAX_LEVELS - 2)
    pace = float((amplitudes * np.abs(basis.energies) ** 9)[:levels].sum())
    densities, error, size = _converged(
        partial(_densities, pulse, start, noise, pace), times, aim, int(levels), 2, MAX_LEVELS
    )
    vectors = mode.eigenbasis(size).vectors[: mode.fock_states_needed(size, 1e-12)]
    return Followed(vectors @ densities @ vectors.T, error, size)


def _first_cutoff(pulse: Pulse, start: ComplexArray, tail: float) -> int:
    populations = (np.abs(start) ** 2).sum(axis=0)
    highest = np.indices(populations.shape).max(axis=0)
    tails = np.bincount(highest.ravel(), populations.ravel())[::-1].cumsum()
    return max(int(np.count_nonzero(tails > tail)), resting_cutoff(pulse.system, 2, tail))


def _grown(size: int, excess: float, unit: int, largest: int) -> int:
    step = unit * math.ceil(size * math.log10(excess) / (14 * unit) + 1e-9)
    return max(min(size + step, largest), size + unit)


def _within(size: int, largest: int) -> int:
    if size > largest:
        raise ResourceError(
            f"this pulse and its start need more than {largest} states of an oscillator, the most that are "
            "solved; make it weaker or smoother, or give a larger tolerance"
        )
    return size


def _collected(states: Iterable[ComplexArray], size: int, count: int) -> ComplexArray:
    found = []
    with track(f"Following the pulse in {size} states", count) as progress:
        for state in states:
            found.append(state)
            progress.advance()
    return np.array(found)


def _converged(
    solve: Callable[[int, float, RealArray], Iterable[ComplexArray]],
    times: RealArray,
    aim: float,
    size: int,
    unit: int,
    largest: int,
) -> Followed:
    """Solve in ever more states and with ever less error in the steps, until two solves agree."""
    checked, excess = np.unique(np.linspace(len(times) - 1, 0, _CHECKS).astype(int)), 1.0
    accuracy = aim / 2
    coarse = _collected(solve(_within(size, largest), accuracy, times[checked]), size, len(checked))
    while True:
        size, accuracy = _within(_grown(size, excess, unit, largest), largest), accuracy / 8
        states = _collected(solve(size, accuracy, times), size, len(times))
        misses = states[checked] - resized(coarse, states[checked].shape)
        error = float(np.linalg.norm(misses.reshape(len(misses), -1), axis=1).max())
        if error <= aim:
            return Followed(states, error, size)
        coarse, excess = states[checked], error / aim


def _under_constant(
    pulse: Pulse, start: ComplexArray, cutoff: int, _: float, times: RealArray
) -> ComplexArray:
    """A Hamiltonian that stays as it is needs no steps."""
    terms = Hamiltonian(pulse.system.kerrs, pulse.system.modes, pulse.channels)
    values = terms.coefficients(terms.steady + terms.added_by(pulse.envelopes(0.0)))
    half = np.tensordot(values, _band_matrices(terms, cutoff), 1)
    energies, vectors = np.linalg.eigh(np.diag(terms.diagonal(cutoff)) + half + half.conj().T)
    amplitudes = resized(start, (len(start), cutoff)) @ vectors.conj()
    return (np.exp(-1j * np.outer(times, energies))[:, None] * amplitudes) @ vectors.T


def _band_matrices(terms: Hamiltonian, cutoff: int) -> RealArray:
    """Each band of one oscillator as a dense matrix. Building sparse ones would take as long as a solve."""
    return np.array([np.eye(cutoff, k=-band.shift([1])) * band.cut_at(1, cutoff)[0] for band in terms.bands])


def _densities(
    pulse: Pulse,
    start: ComplexArray,
    noise: NoiseRates,
    pace: float,
    levels: int,
    accuracy: float,
    times: RealArray,
) -> Iterator[ComplexArray]:
    """Between the top eigenstates, whose energies span far less than Fock space and so allow longer steps.

    `pace` sums the ninth powers of those energies, each times the largest amplitude that its state gets.
    """
    from kpo_backend.dynamics.kernel import advance_density

    (mode,), scheme = pulse.system.modes, dormand_prince_scheme()
    basis, terms = mode.eigenbasis(levels), Hamiltonian(pulse.system.kerrs, (mode,), pulse.channels)
    vectors, resting = basis.vectors, terms.coefficients(terms.steady)
    bands = vectors.T @ _band_matrices(terms, len(vectors)) @ vectors
    jumps = np.array(noise.jump_operators(basis.annihilation, basis.number, np.diag(parity_signs(levels))))
    decay = np.einsum("jki,jkl->il", jumps, jumps)

    def changes(moments: RealArray) -> ComplexArray:
        added = terms.added_by(pulse.envelopes(moments), moments.shape)
        return terms.coefficients(terms.steady + added) - resting

    detail = terms.degree * pulse.detail
    driven = np.abs(changes(np.linspace(0, pulse.kt, 8 * detail))) @ np.linalg.norm(bands, 2, axis=(1, 2))
    added = 4 * driven.max() + 2 * np.linalg.norm(decay, 2)
    step = min(
        longest_step(pulse, np.ptp(basis.energies) + added, detail, accuracy),
        (accuracy / (_STEP_ERROR * pulse.kt * (pace + added**9))) ** (1 / 8),
    )
    rows = resized(start, (len(start), len(vectors))) @ vectors
    density = rows.T @ rows.conj()
    packed, steady = density.real + density.imag, np.vstack([np.diag(basis.energies), -decay / 2, *jumps])
    stretches = [step_edges(pulse, *span, step)[1:] for span in pairwise([0.0, *times])]
    for pieces in stretches_of(0.0, stretches, changes):
        for coefficients, edges in pieces:
            advance_density(packed, steady, bands, coefficients, edges, scheme.tableau)
        yield (packed + packed.T + 1j * (packed - packed.T)) / 2
