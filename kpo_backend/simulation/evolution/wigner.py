"""The Wigner function of a state in the Fock basis."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.errors import KPOError
from kpo_backend.support.arrays import ComplexArray, RealArray

MAX_GRID_POINTS = 1001


def wigner_function(density: ComplexArray, grid: ArrayLike) -> RealArray:
    """W(x, y) at x + iy = ⟨a⟩, with rows along y and columns along x, both at the points of `grid`.

    With q = √2·x and p = √2·y it is (2/π) ∫ ⟨q − u|ρ|q + u⟩ exp(2ipu) du, which integrates to tr ρ.
    """
    points = np.asarray(grid, dtype=float)
    if points.ndim != 1 or not 1 <= len(points) <= MAX_GRID_POINTS or not np.isfinite(points).all():
        raise KPOError(
            f"grid must be a list of 1 to {MAX_GRID_POINTS} finite numbers, like np.linspace(-4, 4, 81)"
        )
    left, right, waves = _kernel(points.tobytes(), len(density))
    real, imag = (
        np.einsum("xun,xun->ux", left @ part.copy(), right) for part in (density.real, density.imag)
    )
    return waves.real @ real - waves.imag @ imag


@lru_cache(maxsize=4)
def _kernel(grid: bytes, cutoff: int) -> tuple[RealArray, RealArray, ComplexArray]:
    """The Fock wave functions at q ∓ u, and the Fourier transform over u ≥ 0."""
    reach = math.sqrt(2 * cutoff) + 4
    # Past its reach the state is nothing, so far points need no finer steps.
    points = np.clip(math.sqrt(2) * np.frombuffer(grid), -reach, reach)
    # The integrand has no frequency above 2(reach + |p|), so the trapezoid rule with this step is exact.
    step = math.pi / (reach + np.abs(points).max())
    shifts = np.arange(0, reach, step)
    weights = np.where(shifts == 0, 1, 2) * 2 * step / math.pi
    waves = weights * np.exp(2j * np.outer(points, shifts))
    return (
        _wave_functions(points[:, None] - shifts, cutoff),
        _wave_functions(points[:, None] + shifts, cutoff),
        waves,
    )


def _wave_functions(positions: RealArray, cutoff: int) -> RealArray:
    values = [np.zeros_like(positions), np.exp(-(positions**2) / 2) / math.pi**0.25]
    for photons in range(1, cutoff):
        values.append(
            math.sqrt(2 / photons) * positions * values[-1] - math.sqrt(1 - 1 / photons) * values[-2]
        )
    return np.stack(values[1:], axis=-1)
