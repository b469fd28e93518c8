"""The leakage that lost photons cause during a pulse on one oscillator, to first order in κ.

A resting cat stays a qubit state when it loses a photon. A pulse deforms the qubit's states ψ(t), and the
part of aψ(t) that is outside their span ends as leakage. So the chance is κ∫‖(1 − P(t)) a ψ(t)‖² dt, averaged
over the two states.
"""

import numpy as np

from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.pulse_solver import PulseSolver
from kpo_backend.dynamics.levels import Numerics, evolve_levels
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, RealArray

_SEARCH_MOMENTS = 24
_RECHECK_MOMENTS = 256


class JumpLeakage:
    """A residual whose squared norm is that chance, at the problem's κ."""

    weight = 1.0

    def __init__(self, ansatz: Ansatz, solver: PulseSolver) -> None:
        self._solver, self._kappa, self._every = solver, ansatz.problem.kappa, np.arange(ansatz.size)

    def values(self, point: RealArray) -> RealArray:
        return self._rows(*self._solver.history(point, _SEARCH_MOMENTS))[0]

    def jacobian(self, point: RealArray) -> RealArray:
        return self._rows(*self._solver.history(point, _SEARCH_MOMENTS, self._every))[1:].T

    def _rows(self, spans: RealArray, states: ComplexArray) -> RealArray:
        weighted = _left_outside(states) * np.sqrt(self._kappa * spans)[:, None, None, None]
        return np.ascontiguousarray(weighted.swapaxes(0, 1)).reshape(states.shape[1], -1).view(float)


def jump_leakage(pulse: Pulse, kappa: float, cutoff: int) -> float:
    """That chance for a pulse, with `kappa` in K, solved in `cutoff` Fock states."""
    span = pulse.kt / _RECHECK_MOMENTS
    times = [0.0, *(np.arange(_RECHECK_MOMENTS) + 0.5) * span]
    moments = evolve_levels(pulse, Numerics(2, 1e-6), cutoff, times)
    norms = (np.linalg.norm(_left_outside(states[None, None])) for states in moments)
    return kappa * span * float(sum(each**2 for each in norms))


def _left_outside(states: ComplexArray) -> ComplexArray:
    """(1 − P)aψ, for Fock states and then their derivatives, as (moments, 1 + derivatives, 2, cutoff)."""
    own, jumped = states[:, :1], np.roll(states * np.sqrt(np.arange(states.shape[-1])), -1, axis=-1)
    overlaps = jumped @ own.conj().swapaxes(2, 3)
    overlaps[:, 1:] += jumped[:, :1] @ states[:, 1:].conj().swapaxes(2, 3)
    outside = jumped - overlaps @ own
    outside[:, 1:] -= overlaps[:, :1] @ states[:, 1:]
    return outside / np.sqrt(2)
