"""The rates at which a waiting qubit forgets its well and its parity, without a full diagonalisation.

Every jump operator is real and has a definite parity. So the Lindbladian acts on the real matrix Re ρ + Im ρ,
and keeps coherences between equal parities apart from those between opposite ones. In each of these two
sectors, one factorisation and a short Arnoldi iteration find the mode that carries most of the decay.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from kpo_backend.model.mode import ENERGY_ROUNDING, parity_signs
from kpo_backend.support.arrays import ComplexArray, RealArray

Solve = Callable[[RealArray], RealArray]

_MOST_STEPS = 120
_CONVERGED = 1e-11
# A rate below this share of the phase-flip rate is found from the flow between the wells.
_SLOW = 1e-5
_POLISHES = 10
# The rounding of a jump operator's elements, relative to the largest.
_ELEMENT_ROUNDING = 1e-15
# A rate must exceed what rounding alone would give by this much, which leaves it an error below 1%.
_MARGIN = 1e5


def parity_decay(energies: RealArray, jumps: Sequence[RealArray]) -> float:
    """The decay rate of ⟨X⟩, from the kept levels' energies and jump operators."""
    generator, parity = _sector(energies, jumps, 0), np.diag(parity_signs(len(energies)))
    start, observable = _flat(_on_cats(parity), 0), _flat(parity, 0)
    initial = sum(jump[1::2, 0] @ jump[1::2, 0] + jump[::2, 1] @ jump[::2, 1] for jump in jumps)
    if not initial:
        return 0.0
    # The answer is near the initial rate, and may equal it, which would leave nothing to invert.
    shift = -0.97 * float(initial)
    inverse, _ = _dominant_mode(_inverter(generator, shift), start, observable)
    return max(-(shift + 1 / inverse).real, 0.0)


def well_decay(energies: RealArray, jumps: Sequence[RealArray]) -> float:
    """The decay rate of ⟨Z⟩, or 0 if it is too slow to tell from rounding."""
    well = np.eye(len(energies))[np.arange(len(energies)) ^ 1]
    start, observable = _flat(_on_cats(well), 1), _flat(well, 1)
    scale = sum(float((jump[:, :2] ** 2).sum()) for jump in jumps)
    shift = _SLOW * scale
    solve = _inverter(_sector(energies, jumps, 1), shift)
    inverse, vector = _dominant_mode(solve, start, observable)
    if abs(value := shift + 1 / inverse) > shift:
        return max(-value.real, 0.0)
    # The eigenvalue is now a small difference of large rates. The flow out of a well is no such difference.
    mode = (vector / (observable @ vector)).real
    for _ in range(_POLISHES):
        mode = solve(mode)
        mode /= observable @ mode
    rate = -float(_flat(_change_of(well, energies, jumps), 1) @ mode)
    splittings = np.abs(energies[:, None] - energies)
    doubtful = _flat(well * (splittings < 1e3 * ENERGY_ROUNDING) * (1 - _on_cats(splittings == 0)), 1)
    rounding = _ELEMENT_ROUNDING**2 * scale + ENERGY_ROUNDING**2 / scale * float(doubtful @ np.abs(mode))
    return rate if rate > _MARGIN * rounding else 0.0


def _on_cats(matrix: RealArray) -> RealArray:
    return np.pad(matrix[:2, :2], (0, len(matrix) - 2))


def _flat(matrix: RealArray, coherence: int) -> RealArray:
    """The elements between equal parities (0) or opposite ones (1)."""
    return np.concatenate([matrix[row::2, row ^ coherence :: 2].ravel() for row in (0, 1)])


def _sector(energies: RealArray, jumps: Sequence[RealArray], coherence: int) -> RealArray:
    """The Lindbladian on `_flat(Re ρ + Im ρ, coherence)`."""
    levels = len(energies)
    identity, drift = np.eye(levels), -sum(jump.T @ jump for jump in jumps) / 2
    left, right = np.array([*jumps, drift, identity]), np.array([*jumps, identity, drift])
    blocks = np.empty((2, levels // 2, levels // 2) * 2)
    for to, source in np.ndindex(2, 2):
        factors = left[:, to::2, source::2], right[:, to ^ coherence :: 2, source ^ coherence :: 2]
        blocks[to, :, :, source] = np.tensordot(*factors, axes=(0, 0)).swapaxes(1, 2)
    generator = blocks.reshape(levels**2 // 2, -1)
    # The Hamiltonian turns Re ρ into Im ρ and back, which couples each element to its transpose.
    places = np.arange(levels**2).reshape(levels, levels)
    rows, columns = np.argsort(_flat(places, coherence)), np.argsort(_flat(places.T, coherence))
    generator[rows, columns] += _flat(energies - energies[:, None], coherence)[rows]
    return generator


def _change_of(well: RealArray, energies: RealArray, jumps: Sequence[RealArray]) -> RealArray:
    """The matrix that gives d⟨Z⟩/dt from Re ρ + Im ρ. Every term holds a factor that links the wells."""
    change = well * (energies[:, None] - energies)
    for jump in jumps:
        crossing = (jump - well @ jump @ well) / 2
        mixed = crossing.T @ (jump - crossing)
        change += (mixed - mixed.T - 2 * crossing.T @ crossing) @ well
    return change


def _inverter(generator: RealArray, shift: float) -> Solve:
    """Apply (generator − shift)⁻¹. The generator is used up."""
    generator[np.diag_indices_from(generator)] -= shift
    return partial(lu_solve, lu_factor(generator, overwrite_a=True, check_finite=False), check_finite=False)


def _dominant_mode(solve: Solve, start: RealArray, observable: RealArray) -> tuple[complex, ComplexArray]:
    """The eigenvalue and the mode of `solve` that hold the most of `observable` in `start`."""
    steps = min(_MOST_STEPS, len(start))
    basis, reduced = np.zeros((steps + 1, len(start))), np.zeros((steps + 1, steps))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, steps + 1):
        vector = solve(basis[size - 1])
        for _ in range(2):
            overlaps = basis[:size] @ vector
            vector -= overlaps @ basis[:size]
            reduced[:size, size - 1] += overlaps
        rest = reduced[size, size - 1] = np.linalg.norm(vector)
        values, modes = np.linalg.eig(reduced[:size, :size])
        weights = (basis[:size] @ observable @ modes) * np.linalg.solve(modes, np.eye(size)[0])
        best = np.argmax(np.abs(weights))
        if rest * abs(modes[-1, best]) <= _CONVERGED * abs(values[best]):
            break
        basis[size] = vector / rest
    return complex(values[best]), modes[:, best] @ basis[:size]
