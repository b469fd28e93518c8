"""A pulse of an ansatz, solved with its derivatives by the search's parameters."""

import math

import numpy as np

from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.scoring import qubit_transform
from kpo_backend.dynamics.levels import kept_states
from kpo_backend.dynamics.solver.bands import BandedHamiltonian, Sensitivity
from kpo_backend.dynamics.solver.integration import step_edges
from kpo_backend.dynamics.solver.schemes import classic_scheme
from kpo_backend.model.system import Deviation
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray


class PulseSolver:
    """Solves a pulse for all its starting states at once, and only to its middle if it `is_halved`.

    A gate starts from its generator's eigenvectors, whose eigenvalues are `signs`. `ends` holds the state
    that each start should become, up to the phase that its sign and the angle give it.
    """

    def __init__(self, ansatz: Ansatz, cutoff: int, deviation: Deviation, fineness: float = 1.0) -> None:
        self._ansatz, self._fineness = ansatz, fineness
        problem = ansatz.problem
        self.is_halved = problem.is_time_symmetric_under(deviation)
        self._blank = ansatz.pulse(np.zeros(ansatz.size))
        self._span = problem.kt / 2 if self.is_halved else problem.kt
        self._hamiltonian = BandedHamiltonian(problem.system, self._blank.channels, cutoff, deviation)
        self._directions = np.array([self._hamiltonian.direction(group.controls) for group in ansatz.groups])
        self._grids: dict[int, tuple[RealArray, RealArray]] = {}
        wells = qubit_transform(problem.gate.width)
        generator = wells @ problem.gate.generator @ wells
        cats = self._hamiltonian.to_sectors(kept_states(problem.system, 2, cutoff))
        sectors, signs, starts = [], [], []
        for sector in range(self._hamiltonian.sectors):
            members = np.flatnonzero(cats[:, sector].any(axis=1))
            values, vectors = np.linalg.eigh(generator[np.ix_(members, members)])
            sectors += [sector] * len(members)
            signs += np.sign(values).tolist()
            starts.append(vectors.T @ cats[members, sector])
        self.signs = np.array(signs)
        self._start = np.concatenate(starts).reshape(1, -1)
        self.ends = self._start.reshape(len(signs), -1)
        self._stack = self._hamiltonian.stack(sectors)

    def solve(self, parameters: RealArray, derivatives: IndexArray | None = None) -> ComplexArray:
        """The states, then their derivative by each parameter in `derivatives`: (1 + count, states, size)."""
        edges, basis = self._grid(self._steps(parameters))
        sensitivity = None
        if derivatives is not None:
            # Derivatives only steer the search. Six digits do for that, and come twice as fast.
            strengths = np.ascontiguousarray(basis[..., derivatives], np.float32)
            sensitivity = Sensitivity(self._directions, self._ansatz.group_of[derivatives], strengths)
        envelopes = self._envelopes(basis, parameters)
        states = self._stack.advance(self._start, envelopes, edges, classic_scheme(), sensitivity)
        return states.reshape(len(states), len(self.signs), -1)

    def _envelopes(self, basis: RealArray, parameters: RealArray) -> ComplexArray:
        per_band = parameters[:, None] * self._directions[self._ansatz.group_of]
        flat = basis.reshape(-1, len(parameters)) @ per_band.view(float)
        return self._hamiltonian.steady + flat.view(complex).reshape(*basis.shape[:-1], -1)

    def _steps(self, parameters: RealArray) -> int:
        fewest = 2 * max(group.blank.detail for group in self._ansatz.groups) + 8
        fewest *= 1 if self.is_halved else 2
        norm = self._hamiltonian.norm_bound(self._envelopes(self._grid(fewest)[1], parameters))
        needed = self._fineness * max(norm * self._span / classic_scheme().stable_phase, fewest)
        # A coarse ladder of step counts keeps the objective smooth and lets the grids be reused.
        return math.ceil(1.1 ** math.ceil(math.log(needed, 1.1)))

    def _grid(self, steps: int) -> tuple[RealArray, RealArray]:
        if steps not in self._grids:
            edges = step_edges(self._blank, 0, self._span, self._span / steps)
            positions = classic_scheme().stage_times(edges) / self._blank.kt
            columns = [group.basis(positions.ravel()) for group in self._ansatz.groups]
            self._grids[steps] = edges, np.hstack(columns).reshape(*positions.shape, -1)
        return self._grids[steps]
