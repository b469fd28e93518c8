"""The slowest decay of a well in plain Fock space, with 60 digits. It imports nothing from the project."""

from decimal import Decimal, localcontext

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def bit_flip_rate(pump, kappa, thermal=0.0, cooling=0.0, detuning=0.0, cutoff=60):
    """Newton's method on the eigenpair. Steps are solved in doubles, and residuals are found in decimals."""
    with localcontext(prec=60):
        rows, columns, entries, size = _generator(
            *map(Decimal, (pump, kappa, thermal, cooling, detuning)), cutoff
        )
        matrix = sparse.csc_matrix((entries.astype(float), (rows, columns)), shape=(size, size))
        # The element that is held at 1 lies at the wells' photon number.
        photons = round(pump + detuning)
        held = (photons * cutoff + photons + 1) // 2
        guess, solve = (
            np.eye(1, size, held)[0],
            splu(matrix - 1e-6 * kappa * sparse.eye(size, format="csc")).solve,
        )
        for _ in range(30):
            earlier = guess
            guess = solve(guess)
            guess /= guess[held]
        value = 1e-6 * kappa + 1 / solve(earlier)[held]
        jacobian = (matrix - value * sparse.eye(size)).tolil()
        jacobian[:, held] = -guess[:, None]
        solve = splu(jacobian.tocsc()).solve
        mode, value = np.array([Decimal(each) for each in guess]), Decimal(value)
        for _ in range(6):
            residual = -value * mode
            np.add.at(residual, rows, entries * mode[columns])
            step = np.array([Decimal(each) for each in solve(residual.astype(float))])
            value, step[held] = value - step[held], 0
            mode = mode - step
        return -float(value)


def _generator(pump, kappa, thermal, cooling, detuning, cutoff):
    """The Lindbladian on the elements of Re ρ + Im ρ between opposite parities, as a list of entries."""
    one = {(n, n): Decimal(1) for n in range(cutoff)}
    lower = {(n - 1, n): Decimal(n).sqrt() for n in range(1, cutoff)}
    pairs = _product(lower, lower)
    hamiltonian = {(n, n): detuning * n - Decimal(n * (n - 1)) / 2 for n in range(cutoff)}
    hamiltonian |= {place: pump * each / 2 for place, each in (pairs | _transposed(pairs)).items()}
    # Each term is weight · left M rightᵀ, or the same with Mᵀ.
    terms = [(-1, hamiltonian, one, True), (1, one, hamiltonian, True)]
    cooled = pairs | dict.fromkeys(one, -pump)
    for rate, jump in (
        (kappa * (1 + thermal), lower),
        (kappa * thermal, _transposed(lower)),
        (cooling, cooled),
    ):
        decay = _product(_transposed(jump), jump)
        terms += [(rate, jump, jump, False), (-rate / 2, decay, one, False), (-rate / 2, one, decay, False)]
    found = [
        ((i * cutoff + j) // 2, (m * cutoff + k if turned else k * cutoff + m) // 2, weight * x * y)
        for weight, left, right, turned in terms
        if weight
        for (i, k), x in left.items()
        for (j, m), y in right.items()
        if (i + j) % 2
    ]
    return *map(np.array, zip(*found, strict=True)), cutoff**2 // 2


def _transposed(matrix):
    return {(j, i): each for (i, j), each in matrix.items()}


def _product(left, right):
    result = {}
    for (i, k), x in left.items():
        for (m, j), y in right.items():
            if k == m:
                result[i, j] = result.get((i, j), 0) + x * y
    return result
