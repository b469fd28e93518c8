"""A gate's error as a least-squares residual, with its exact Jacobian.

Let W solve the first half of a time-symmetric pulse, so that U = WᵀW, and let ψ be a real eigenvector of
the target with eigenvalue exp(iθ). Then ‖Uψ − exp(iθ)ψ‖ = 2‖Im(exp(−iθ/2) Wψ)‖, leakage included. These
imaginary parts are the residual. The global phase is set to its best value and projected out of the Jacobian.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.methods import Case
from kpo_backend.control.scoring import qubit_transform
from kpo_backend.dynamics.levels import kept_states
from kpo_backend.dynamics.solver.bands import BandedHamiltonian, Sensitivity
from kpo_backend.dynamics.solver.integration import step_edges
from kpo_backend.dynamics.solver.schemes import classic_scheme
from kpo_backend.model.system import Deviation
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray
from kpo_backend.workers import map_threads, usable_cores

# The hinge on the amplitude starts this far inside the limit, because a hinge is always overstepped a little.
_AMPLITUDE_MARGIN = 0.985
# The scheme damps what it cannot resolve. Counting the lost norm stops a search from hiding leakage that way.
_LOST_NORM_WEIGHT = 5.0


class HalfPulse:
    """Solves half a pulse of an ansatz for all the target's eigenvectors at once."""

    def __init__(self, ansatz: Ansatz, cutoff: int, deviation: Deviation, fineness: float = 1.0) -> None:
        self._ansatz, self._fineness = ansatz, fineness
        problem = ansatz.problem
        self._blank = ansatz.pulse(np.zeros(ansatz.size))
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
        self._stack = self._hamiltonian.stack(sectors)

    def solve(self, parameters: RealArray, derivatives: IndexArray | None = None) -> ComplexArray:
        """Wψ, then its derivative by each of the parameters in `derivatives`: (1 + count, states, size)."""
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
        norm = self._hamiltonian.norm_bound(self._envelopes(self._grid(fewest)[1], parameters))
        needed = self._fineness * max(norm * self._blank.kt / 2 / classic_scheme().stable_phase, fewest)
        # A coarse ladder of step counts keeps the objective smooth and lets the grids be reused.
        return math.ceil(1.1 ** math.ceil(math.log(needed, 1.1)))

    def _grid(self, steps: int) -> tuple[RealArray, RealArray]:
        if steps not in self._grids:
            kt = self._blank.kt
            edges = step_edges(self._blank, 0, kt / 2, kt / 2 / steps)
            positions = classic_scheme().stage_times(edges) / kt
            columns = [group.basis(positions.ravel()) for group in self._ansatz.groups]
            self._grids[steps] = edges, np.hstack(columns).reshape(*positions.shape, -1)
        return self._grids[steps]


def gate_residual(states: ComplexArray, signs: RealArray, case: Case) -> RealArray:
    """The residual in row 0 and its derivatives below, from `HalfPulse.solve`. Its square is about 1 − F."""
    wanted = -signs * case.angle / 2
    phases = wanted + np.angle((states[0] ** 2).sum(axis=1) @ np.exp(-1j * wanted))
    turned = states * np.exp(-0.5j * phases)[:, None] / math.sqrt(len(signs))
    rows = 2 * turned.imag.reshape(len(states), -1)
    phase_direction = turned[0].real.ravel() / np.linalg.norm(turned[0].real)
    rows[1:] -= np.outer(rows[1:] @ phase_direction, phase_direction)
    overlaps = (turned * turned[0].conj()).real.sum(axis=(1, 2))
    lost_norm = np.concatenate([[1 - overlaps[0]], -2 * overlaps[1:]])
    # Each eigenvector's phase is half the argument of ψᵀψ, and the angle is their difference.
    squares = (turned * turned[0]).sum(axis=2)
    phase_errors = np.vstack([np.angle(squares[0]), (2 * squares[1:] / squares[0]).imag])
    angle_errors = case.angle_weight * phase_errors @ signs / len(signs)
    return np.column_stack([rows, _LOST_NORM_WEIGHT * lost_norm, angle_errors])


class Objective:
    """The residuals of all of a problem's cases, a hinge on the amplitude, and a small cost on power."""

    def __init__(self, ansatz: Ansatz, cutoff: int, *, fineness: float = 1.0) -> None:
        self._ansatz = ansatz
        problem = ansatz.problem
        self._cases = problem.cases
        self._mixings = {case: ansatz.mixing(case) for case in self._cases}
        deviations = dict.fromkeys(case.deviation for case in self._cases)
        self._solvers = {each: HalfPulse(ansatz, cutoff, each, fineness) for each in deviations}
        first_half = block_diag(*(group.to_values[group.positions <= 0.5] for group in ansatz.groups))
        unscaled = {case.parameter: self._mixings[case] for case in self._cases if case.scale == 1}
        self._to_amplitudes = np.vstack([first_half @ mixing for mixing in unscaled.values()])
        self._hinge_start = _AMPLITUDE_MARGIN * problem.max_amplitude
        self.hinge_weight = 1 / problem.max_amplitude
        self.power_weight = 0.0
        self._case_weights = np.full(len(self._cases), 1 / math.sqrt(len(self._cases)))
        self.case_errors = np.ones(len(self._cases))

    def residual(self, point: RealArray) -> RealArray:
        """Also leaves each case's squared residual in `case_errors`."""
        rows = [self._rows(case, self._states(point, case))[0] for case in self._cases]
        self.case_errors = np.array([row @ row for row in rows])
        excess = np.maximum(np.abs(self._to_amplitudes @ point) - self._hinge_start, 0)
        weighted = [weight * row for weight, row in zip(self._case_weights, rows, strict=True)]
        return np.concatenate([*weighted, self.hinge_weight * excess, self.power_weight * point])

    def jacobian(self, point: RealArray) -> RealArray:
        def block(case: Case) -> RealArray:
            return self._rows(case, self._states_and_derivatives(point, case))[1:].T @ self._mixings[case]

        unweighted = map_threads(block, self._cases, worthwhile=True)
        blocks = [weight * each for weight, each in zip(self._case_weights, unweighted, strict=True)]
        amplitudes = self._to_amplitudes @ point
        slopes = self.hinge_weight * np.sign(amplitudes) * (np.abs(amplitudes) > self._hinge_start)
        return np.vstack(
            [*blocks, slopes[:, None] * self._to_amplitudes, self.power_weight * np.eye(len(point))]
        )

    def favour_worst_cases(self) -> None:
        """Move the weights towards those whose least-squares optimum also minimises the worst case."""
        weights = self._case_weights * (self.case_errors + 0.05 * self.case_errors.max()) ** 0.5
        self._case_weights = weights / np.linalg.norm(weights)

    def is_within_limit(self, point: RealArray) -> bool:
        return bool(np.abs(self._to_amplitudes @ point).max() <= self._ansatz.problem.max_amplitude)

    def _states(self, point: RealArray, case: Case, derivatives: IndexArray | None = None) -> ComplexArray:
        return self._solvers[case.deviation].solve(self._mixings[case] @ point, derivatives)

    def _states_and_derivatives(self, point: RealArray, case: Case) -> ComplexArray:
        """Joined before any arithmetic on them, so that the number of cores changes no bit."""
        shares = usable_cores() if len(self._cases) == 1 else 1
        chunks = np.array_split(np.arange(self._ansatz.size), min(shares, self._ansatz.size))
        first, *others = map_threads(lambda chunk: self._states(point, case, chunk), chunks, worthwhile=True)
        return np.concatenate([first, *(each[1:] for each in others)])

    def _rows(self, case: Case, states: ComplexArray) -> RealArray:
        return gate_residual(states, self._solvers[case.deviation].signs, case)
