"""Fock states through a pulse, by the project's own solver or by qiskit-dynamics."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np

from kpo_backend.dynamics.bands import BandedHamiltonian, Stack, dormand_prince_scheme
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.channels import Channel
from kpo_backend.model.deviation import NOMINAL, Deviation
from kpo_backend.model.hamiltonian import Hamiltonian, band_operator, channel_operator, kpo_hamiltonian
from kpo_backend.pulses.controls import Control, Quadrature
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
    cutoff_errors: list[float] | None = None,
) -> Iterator[ComplexArray]:
    """Yield `states` (count, cutoff^width), given at times[0], at each later entry of `times`.

    The times may run backwards. `accuracy` is the error aimed at in an amplitude of the qubit states. At the
    end, `cutoff_errors` gains an estimate of the error in such an amplitude that is due to `cutoff`.
    """
    hamiltonian = BandedHamiltonian(pulse.system, pulse.channels, cutoff, deviation)
    detail = hamiltonian.terms.degree * pulse.detail
    sizes = np.abs(hamiltonian.coefficients(pulse, (np.arange(8 * detail) + 0.5) / (8 * detail) * pulse.kt))
    step = longest_step(pulse, hamiltonian.norm_bound(sizes), detail, accuracy)
    parts = hamiltonian.to_sectors(states.astype(complex))
    dwell = None if cutoff_errors is None else np.zeros(parts.shape)
    stretches = [step_edges(pulse, start, end, step)[1:] for start, end in pairwise(times)]
    steps = (1 + sum(map(len, stretches))) / max(len(stretches), 1)
    is_long = int(parts.any(axis=2).sum()) * hamiltonian.sector_size * steps > _THREADED_WORK
    batches = _batches(hamiltonian, parts, usable_cores() if is_long else 1)
    for pieces in stretches_of(times[0], stretches, partial(hamiltonian.coefficients, pulse)):
        for coefficients, edges in pieces:
            map_threads(partial(_advance, parts, coefficients, edges, dwell), batches, worthwhile=is_long)
        yield hamiltonian.from_sectors(parts)
    if cutoff_errors is not None and dwell is not None:
        cutoff_errors.append(hamiltonian.truncation_error(dwell, sizes.max(axis=0)))


def stretches_of(
    start: float, stretches: Sequence[RealArray], coefficients_at: Callable[[RealArray], ComplexArray]
) -> Iterator[Iterator[tuple[ComplexArray, RealArray]]]:
    """For each stretch, given by its steps' ends, the coefficients and the edges of those steps, in pieces.

    The coefficients are evaluated for many steps at once, however short or long the stretches are.
    """
    edges = np.concatenate([[start], *stretches])

    @lru_cache(maxsize=1)
    def block(first: int) -> ComplexArray:
        return coefficients_at(dormand_prince_scheme().stage_times(edges[first:][: _STEPS_PER_CALL + 1]))

    def pieces(done: int, stop: int) -> Iterator[tuple[ComplexArray, RealArray]]:
        while done < stop:
            offset = done % _STEPS_PER_CALL
            steps = min(stop - done, _STEPS_PER_CALL - offset)
            yield block(done - offset)[offset:][:steps], edges[done:][: steps + 1]
            done += steps

    return starmap(pieces, pairwise(accumulate(map(len, stretches), initial=0)))


def _batches(hamiltonian: BandedHamiltonian, parts: ComplexArray, shares: int) -> list[_Batch]:
    """The rows that occupy each sector, cut so that there is a batch for each of `shares` cores."""
    return [
        (hamiltonian.stack([sector]), sector, rows)
        for sector in range(hamiltonian.sectors)
        for rows in np.array_split(np.flatnonzero(parts[:, sector].any(axis=1)), shares)
        if len(rows)
    ]


def _advance(
    parts: ComplexArray, coefficients: ComplexArray, edges: RealArray, dwell: RealArray | None, batch: _Batch
) -> None:
    stack, sector, rows = batch
    padded = None if dwell is None else np.zeros((len(rows), len(stack.diagonal)))
    scheme = dormand_prince_scheme()
    parts[rows, sector] = stack.advance(parts[rows, sector], coefficients, edges, scheme, dwell=padded)
    if dwell is not None and padded is not None:
        dwell[rows, sector] += padded[:, stack.pad :][:, : dwell.shape[2]]


def longest_step(pulse: Pulse, norm: float, detail: int, accuracy: float) -> float:
    """Short enough for the fastest phase in the space, and for the finest detail of the coefficients."""
    scheme = dormand_prince_scheme()
    fineness = min((accuracy / 1e-6) ** (1 / scheme.order), 1.0)
    step = fineness * min(scheme.stable_phase / norm, pulse.kt / (1.5 * detail))
    if pulse.kt / step > MAX_STEPS:
        raise ResourceError(
            f"a pulse of KT {pulse.kt:g} that peaks at {pulse.peak_amplitude:.3g} K needs "
            f"{pulse.kt / step:.1e} integration steps, and the limit is {MAX_STEPS:.0e}; "
            "check that its amplitudes are in units of K, not Hz"
        )
    return step


def step_edges(pulse: Pulse, start: float, end: float, longest: float) -> RealArray:
    """Steps from `start` to `end` that no jump of a waveform falls inside."""
    low, high = sorted((start, end))
    jumps = pulse.jump_times
    if not len(jumps):
        steps = math.ceil((high - low) / longest)
        return start + (end - start) / max(steps, 1) * np.arange(steps + 1)
    margin = 1e-9 * pulse.kt
    corners = [low, *jumps[(jumps > low + margin) & (jumps < high - margin)], high]
    edges = np.concatenate(
        [np.linspace(a, b, math.ceil((b - a) / longest), endpoint=False) for a, b in pairwise(corners)]
        + [np.array([high])]
    )
    return edges if start <= end else edges[::-1].copy()


def require_qiskit_dynamics() -> Any:
    """The `qiskit_dynamics` module, or an error that says how to get it."""
    try:
        import qiskit_dynamics
    except ImportError as error:
        raise KPOError(
            "this needs qiskit-dynamics; install the extra with pip install '.[dynamics]' in the project's "
            "folder, which selects Qiskit 1.3, the last release that qiskit-dynamics runs on"
        ) from error
    return qiskit_dynamics


def quadrature_operator(channel: Channel, quadrature: Quadrature, width: int, cutoff: int) -> Any:
    """The Hermitian sparse operator that one quadrature of a channel multiplies, on Kerr oscillators."""
    term = Control(channel, quadrature).unit * channel_operator(channel, width, cutoff)
    return (term + term.conj().T).tocsr()


def evolve_by_qiskit(
    pulse: Pulse,
    states: ComplexArray,
    cutoff: int,
    times: Sequence[float],
    *,
    accuracy: float,
    deviation: Deviation = NOMINAL,
) -> Iterator[ComplexArray]:
    """The twin of `evolve`, on a `qiskit_dynamics.Solver`."""
    if deviation != NOMINAL:
        raise KPOError("a deviation from the model needs solver='native'")
    dynamics = require_qiskit_dynamics()
    terms = Hamiltonian(pulse.system.kerrs, pulse.system.modes, pulse.channels)
    directions = [terms.added_by({track.control.channel: track.control.unit}) for track in pulse.tracks]
    resting = terms.coefficients(terms.steady)

    def changes(values: Sequence[float]) -> RealArray:
        """The real and imaginary part, in turn, of what the tracks' `values` add to each coefficient."""
        return (terms.coefficients(terms.steady + np.dot(values, directions)) - resting).view(float)

    @lru_cache(maxsize=1)
    def changes_at(time: float) -> RealArray:
        return changes([track.waveform(np.array([time / pulse.kt]))[0] for track in pulse.tracks])

    # Values in no simple ratio cancel in no product, so they show which parts the tracks can change.
    played = np.flatnonzero(changes([math.exp(1 / (1 + index)) for index in range(len(directions))]))
    operators = [
        band_operator(terms.bands[part // 2], pulse.width, cutoff, (1, 1j)[part % 2]) for part in played
    ]
    signals = [dynamics.Signal(lambda time, part=part: changes_at(float(time))[part]) for part in played]
    solver = dynamics.Solver(
        static_hamiltonian=kpo_hamiltonian(pulse.system.kerrs, pulse.system.modes, cutoff),
        hamiltonian_operators=operators or None,
        array_library="scipy_sparse",
    )
    columns = states.T.astype(complex)
    for start, end in pairwise(times):
        for span in pairwise(step_edges(pulse, start, end, pulse.kt)):
            options = {"method": "DOP853", "atol": accuracy / 100, "rtol": accuracy / 10, "t_eval": [span[1]]}
            result = solver.solve(t_span=span, y0=columns, signals=signals or None, **options)
            if not result.success:
                raise KPOError(f"qiskit-dynamics failed on a pulse: {result.message}")
            columns = np.asarray(result.y[-1])
        yield columns.T
