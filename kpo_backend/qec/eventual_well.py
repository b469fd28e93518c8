"""The well that a state will be in once its leakage has relaxed.

A leaked oscillator mostly changes wells later, by tunnelling. The waiting Lindbladian's slowest left
eigenoperator of odd parity is the one observable that this does not change, so it reads the flip in advance.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kpo_backend.model.mode import Mode
from kpo_backend.model.noise import NoiseRates, idle_generator
from kpo_backend.support.arrays import ComplexArray

# In units of K. Eigenvalues closer than this differ by rounding alone.
_SAME_RATE = 1e-11


@dataclass(frozen=True, eq=False)
class EventualWell:
    """`operator` is Z on the qubit, and on a leaked level the ⟨Z⟩ that it is bound for.

    `turning` is the rate, in K, at which a waiting qubit turns about X. Only split cats do, and only under
    noise too weak to damp it.
    """

    operator: ComplexArray
    turning: float


@lru_cache(maxsize=64)
def eventual_well(mode: Mode, noise: NoiseRates) -> EventualWell:
    """Without noise no mode decays, and those that stand still are the average over time."""
    levels = 2 * math.ceil(7 + mode.size + 20 * noise.thermal_population)
    row, column = np.divmod(np.arange(levels**2), levels)
    odd = np.flatnonzero((row + column) % 2)
    generator = idle_generator(mode.eigenbasis(levels), noise, closed=True)
    values, modes = np.linalg.eig(generator[np.ix_(odd, odd)])
    which_well = 1.0 * (row ^ 1 == column)[odd]
    qubit_z = which_well * (row < 2)[odd]
    terms = (which_well @ modes)[:, None] * np.linalg.inv(modes)
    slow = values[np.argmax(np.abs(terms @ qubit_z))]
    is_slow = np.minimum(np.abs(values - slow), np.abs(values - slow.conjugate())) < _SAME_RATE
    left = terms[is_slow].sum(axis=0)
    operator = np.zeros(levels**2, complex)
    operator[odd] = 2 * left / (left @ qubit_z)
    matrix = operator.reshape(levels, levels)
    hermitian = (matrix.T + matrix.conj()) / 2
    hermitian.flags.writeable = False
    return EventualWell(hermitian, abs(slow.imag) if abs(slow.imag) > _SAME_RATE else 0.0)
