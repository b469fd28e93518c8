"""A pulse of an ansatz, solved with its derivatives by the search's parameters."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import logm

from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.referee import qubit_transform
from kpo_backend.dynamics.bands import NO_SENSITIVITY, BandedHamiltonian, Sensitivity, classic_scheme
from kpo_backend.dynamics.integration import step_edges
from kpo_backend.dynamics.levels import kept_states
from kpo_backend.model.deviation import Deviation
from kpo_backend.pulses.misaligned import MisalignedPulse, as_felt
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray

_ANY_PHASE = 0.1234


class _Grid(NamedTuple):
    """The steps, and at their stages what each parameter adds and the envelopes without any."""

    edges: RealArray
    basis: RealArray
    blank: ComplexArray


class PulseSolver:
    """Solves a pulse for all its starting states at once, and only to its middle if it `is_halved`.

    A gate starts from its generator's eigenvectors, whose eigenvalues are `signs`, and a preparation from
    the vacuum. `ends` holds what each start should become, up to the phase that its sign and the angle give.
    """

    def __init__(self, ansatz: Ansatz, cutoff: int, deviation: Deviation, fineness: float = 1.0) -> None:
        self._ansatz, self._fineness = ansatz, fineness
        problem = ansatz.problem
        self.is_halved = problem.is_time_symmetric_under(deviation)
        self._blank = felt = as_felt(ansatz.pulse(np.zeros(ansatz.size)), deviation)
        self._span = felt.kt / 2 if self.is_halved else felt.kt
        self._hamiltonian = BandedHamiltonian(problem.system, self._blank.channels, cutoff, deviation)
        self._terms = self._hamiltonian.terms
        # When each group's waveform begins, and what a unit of it adds to the envelopes.
        self._delays, directions = [], []
        for group in ansatz.groups:
            channel = group.controls[0].channel
            start, turn = (
                (felt.start(channel), felt.turn(channel)) if isinstance(felt, MisalignedPulse) else (0.0, 1)
            )
            self._delays.append(start)
            directions.append(
                self._terms.added_by({each.channel: turn * each.unit for each in group.controls})
            )
        self._directions = np.array(directions)
        self._grids: dict[int, _Grid] = {}
        self._sectors, self.signs, starts, self.ends = self._states(cutoff)
        self._start, self._stack = starts.reshape(1, -1), self._hamiltonian.stack(self._sectors)

    def _states(self, cutoff: int) -> tuple[list[int], RealArray, RealArray, RealArray]:
        """Each state's sector, sign, start and end."""
        problem = self._ansatz.problem
        cats = self._hamiltonian.to_sectors(kept_states(problem.system, 2, cutoff))
        if problem.gate.from_vacuum:
            return [0], np.zeros(1), np.eye(1, cats.shape[2]), cats[:1, 0]
        wells = qubit_transform(problem.gate.width)
        generator = wells @ problem.gate.generator @ wells
        if problem.own:
            # Its logarithm, which makes it a rotation by π like the others. The shift keeps clear of the cut.
            generator = 2j / math.pi * logm(generator * np.exp(_ANY_PHASE * 1j))
            generator = generator.real if problem.is_time_symmetric else generator
        sectors, signs, starts = [], [], []
        for sector in range(self._hamiltonian.sectors):
            members = np.flatnonzero(cats[:, sector].any(axis=1))
            values, vectors = np.linalg.eigh(generator[np.ix_(members, members)])
            sectors += [sector] * len(members)
            signs += values.round(12).tolist()
            starts.append(vectors.T @ cats[members, sector])
        return sectors, np.array(signs), np.concatenate(starts), np.concatenate(starts)

    def solve(self, parameters: RealArray, derivatives: IndexArray | None = None) -> ComplexArray:
        """The states, then their derivative by each parameter in `derivatives`: (1 + count, states, size)."""
        grid = self._grid(self._steps(parameters))
        (final,) = self._advance(grid, parameters, derivatives, [0, len(grid.edges) - 1])
        return final

    def history(
        self, parameters: RealArray, moments: int, derivatives: IndexArray | None = None
    ) -> tuple[RealArray, ComplexArray]:
        """The time that each moment stands for, and what `solve` gives at it, in plain Fock space.

        The moments of a halved pulse stand for their mirror images too.
        """
        grid = self._grid(self._steps(parameters))
        stops = np.unique(np.searchsorted(grid.edges, (np.arange(moments) + 0.5) * self._span / moments))
        states = np.array(list(self._advance(grid, parameters, derivatives, [0, *stops])))
        in_sectors = np.eye(self._hamiltonian.sectors)[self._sectors][:, :, None] * states[..., None, :]
        times = grid.edges[stops]
        spans = np.diff([0, *(times[1:] + times[:-1]) / 2, self._span]) * (1 + self.is_halved)
        return spans, self._hamiltonian.from_sectors(in_sectors)

    def _advance(
        self, grid: _Grid, parameters: RealArray, derivatives: IndexArray | None, stops: list[int]
    ) -> Iterator[ComplexArray]:
        states, envelopes, sensitivity = self._start, self._envelopes(grid, parameters), NO_SENSITIVITY
        for first, last in pairwise(stops):
            stretch = envelopes[first:last]
            if derivatives is not None:
                # Derivatives only steer the search. Six digits do for that, and come twice as fast.
                strengths = np.ascontiguousarray(grid.basis[first:last][..., derivatives], np.float32)
                slopes = self._terms.slopes(stretch, self._directions)
                sensitivity = Sensitivity(slopes, self._ansatz.group_of[derivatives], strengths)
            coefficients, edges = self._terms.coefficients(stretch), grid.edges[first : last + 1]
            states = self._stack.advance(states, coefficients, edges, classic_scheme(), sensitivity)
            yield states.reshape(len(states), len(self.signs), -1)

    def _envelopes(self, grid: _Grid, parameters: RealArray) -> ComplexArray:
        per_channel = parameters[:, None] * self._directions[self._ansatz.group_of]
        flat = grid.basis.reshape(-1, len(parameters)) @ per_channel.view(float)
        return grid.blank + flat.view(complex).reshape(grid.blank.shape)

    def _steps(self, parameters: RealArray) -> int:
        fewest = 2 * self._terms.degree * max(group.blank.detail for group in self._ansatz.groups) + 8
        fewest *= 1 if self.is_halved else 2
        envelopes = self._envelopes(self._grid(fewest), parameters)
        norm = self._hamiltonian.norm_bound(self._terms.coefficients(envelopes))
        needed = self._fineness * max(norm * self._span / classic_scheme().stable_phase, fewest)
        # A coarse ladder of step counts keeps the objective smooth and lets the grids be reused.
        return math.ceil(1.1 ** math.ceil(math.log(needed, 1.1)))

    def _grid(self, steps: int) -> _Grid:
        if steps not in self._grids:
            edges = step_edges(self._blank, 0, self._span, self._span / steps)
            times, columns, blanks = classic_scheme().stage_times(edges), [], []
            for group, start in zip(self._ansatz.groups, self._delays, strict=True):
                positions = (times.ravel() - start) / self._ansatz.problem.kt
                inside = np.clip(positions, 0, 1)
                columns.append(group.basis(inside) * (inside == positions)[:, None])
                blanks.append(group.blank(inside) if any(group.blank.coefficients) else 0 * inside)
            blank = self._terms.steady + np.column_stack(blanks) @ self._directions
            shape = (*times.shape, -1)
            self._grids[steps] = _Grid(edges, np.hstack(columns).reshape(shape), blank.reshape(shape))
        return self._grids[steps]
