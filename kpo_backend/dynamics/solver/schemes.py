"""The two Runge–Kutta schemes: a cheap one for searching, and a precise one for every reported number."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from kpo_backend.support.arrays import RealArray


@dataclass(frozen=True, eq=False)
class Scheme:
    """`tableau` is the Butcher matrix with the weights as its last row. Steps need h‖H‖ ≤ `stable_phase`."""

    order: int
    tableau: RealArray
    stable_phase: float

    def stage_times(self, edges: RealArray) -> RealArray:
        """When H is read in each step between `edges`, shape (steps, stages)."""
        # Just inside the step, so that a waveform that jumps at an edge is read on this side of it.
        fractions = np.clip(self.tableau[:-1].sum(axis=1), 1e-9, 1 - 1e-9)
        return edges[:-1, None] + np.diff(edges)[:, None] * fractions


@cache
def classic_scheme() -> Scheme:
    tableau = np.zeros((5, 4))
    tableau[[1, 2, 3], [0, 1, 2]] = 0.5, 0.5, 1.0
    tableau[4] = np.array([1, 2, 2, 1]) / 6
    return Scheme(order=4, tableau=tableau, stable_phase=2.7)


@cache
def dormand_prince_scheme() -> Scheme:
    from scipy.integrate import DOP853

    return Scheme(order=8, tableau=np.vstack([DOP853.A, DOP853.B]), stable_phase=5.5)
