"""A pulse's propagator between the kept levels, remembered, and interpolated along a family.

What is solved for a family of pulses is smooth in its parameter, so a short Chebyshev series holds it.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from threading import Lock

import numpy as np
from scipy.linalg import polar

from kpo_backend.dynamics.levels import (
    Numerics,
    choose_cutoff,
    driven_cutoff,
    family_cutoff,
    kept_block,
    resting_cutoff,
)
from kpo_backend.dynamics.whole_circuit import whole_circuit_blocks
from kpo_backend.pulses.family import PulseFamily, chebyshev_terms
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.speed import memo_table, memoized
from kpo_backend.workers import map_threads

_FIRST_DEGREE = 8
_LAST_DEGREE = 128
_TURN_ACCURACY = 1e-4

_fits, _lock = memo_table(megabytes=384, entries=256), Lock()

Solve = Callable[[Pulse, Numerics], ComplexArray]


@memoized(megabytes=128, entries=128)
def propagator(pulse: Pulse, numerics: Numerics) -> ComplexArray:
    """The read-only block of U(T) between the kept levels, shape (levels^width,) * 2.

    It is not unitary: the norm that a state loses is the population that went beyond the kept levels. With
    junctions, the qubit is turned as on the whole circuit.
    """
    weights = level_weights(numerics.levels, pulse.width)
    block = solved_or_fitted(pulse, numerics, _solve, subject="block", weights=np.outer(weights, weights))
    if pulse.system.has_junctions and not pulse.from_vacuum:
        cats = np.flatnonzero(weights == 1)
        turn = solved_or_fitted(
            pulse, Numerics(2, _TURN_ACCURACY, fitted=numerics.fitted), _turn, subject="turn"
        )
        block = block.copy()
        block[cats] = polar(turn)[0] @ block[cats]
    block.flags.writeable = False
    return block


@memoized(megabytes=1, entries=1024)
def _turn(pulse: Pulse, numerics: Numerics) -> ComplexArray:
    """About the unitary on the cats from the effective Hamiltonian's gate to the whole circuit's mean one.

    It is a few thousandths of a radian, which no infidelity shows, but it adds up from pulse to pulse.
    """
    effective = kept_block(pulse, Numerics(2), driven_cutoff(pulse))
    turns = whole_circuit_blocks(pulse) @ effective.conj().T
    turns *= np.exp(-1j * np.angle(np.trace(turns, axis1=1, axis2=2)))[:, None, None]
    # What the pulse's parity forbids averages out over the carrier's phase, and leaks are not turned.
    return turns.mean(axis=0) * (effective != 0) + np.eye(len(effective)) - effective @ effective.conj().T


def propagator_cost(pulse: Pulse, numerics: Numerics) -> float:
    """Roughly the seconds that one uncached propagator takes. It depends on no clock."""
    cutoff = numerics.fock_cutoff or resting_cutoff(pulse.system, numerics.levels, 1e-8) + 8
    norm = pulse.width * cutoff**2 / 2 + 3 * cutoff * (pulse.peak_amplitude + 2)
    elements = (numerics.levels * cutoff) ** pulse.width / 2**pulse.width
    # Every channel is a band, and beyond a few they outweigh the rest of a step.
    bands = max(len(pulse.channels) / 3, 1)
    return 0.005 + 2e-9 * pulse.kt * norm * elements * bands


def _solve(pulse: Pulse, numerics: Numerics) -> ComplexArray:
    return kept_block(pulse, numerics, choose_cutoff(pulse, numerics))


def level_weights(levels: int, width: int) -> RealArray:
    """About the largest amplitude that each kept level has in a run that needs that many levels."""
    single = np.where(np.arange(levels) < 2, 1.0, 0.3 * 0.7 ** np.arange(levels))
    return np.kron(single, single) if width == 2 else single


@dataclass(frozen=True, eq=False)
class _Fit:
    """The values at the Chebyshev points of a family, or their series once that has converged."""

    requests: int = 0
    nodes: ComplexArray | None = None
    series: ComplexArray | None = None

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in (self.nodes, self.series) if each is not None)

    @property
    def next_degree(self) -> int:
        return _FIRST_DEGREE if self.nodes is None else 2 * (len(self.nodes) - 1)

    def can_grow(self, node_bytes: int) -> bool:
        has_room = (self.next_degree + 1) * node_bytes <= _fits.maxsize / 3
        return self.series is None and self.next_degree <= _LAST_DEGREE and has_room

    def at(self, parameter: float) -> ComplexArray | None:
        if self.series is None:
            return None
        return np.tensordot(chebyshev_terms(parameter, len(self.series)), self.series, axes=1)


def solved_or_fitted(
    pulse: Pulse, numerics: Numerics, solve: Solve, *, subject: Hashable, weights: RealArray | float = 1.0
) -> ComplexArray:
    """`solve(pulse, numerics)`, from a Chebyshev series once the family has been asked for often enough.

    `subject` tells the functions that are fitted apart. The fit doubles its nodes each time that as many
    members have been solved one by one, so it adds at most twice their cost. It is used only when its last
    terms, times `weights`, are below the accuracy.
    """
    if pulse.lineage is None:
        return solve(pulse, numerics)
    family, parameter = pulse.lineage
    key = (subject, family, numerics)
    with _lock:
        fit = _fits.get(key) or _Fit()
    if (known := fit.at(parameter)) is not None:
        return known
    # Without its lineage, a solve that is built on another starts no second fit.
    value = solve(replace(pulse, lineage=None), replace(numerics, fock_cutoff=choose_cutoff(pulse, numerics)))
    if numerics.fitted is False:
        return value
    fit = replace(fit, requests=fit.requests + 1)
    while fit.can_grow(value.nbytes) and (numerics.fitted or fit.requests >= fit.next_degree // 2 + 2):
        nodes = _refined_nodes(family, numerics, solve, fit.next_degree, fit.nodes)
        series = _converged_series(nodes, weights, numerics.accuracy)
        fit = _Fit(fit.requests, nodes if series is None else None, series)
    with _lock:
        _fits[key] = fit
    known = fit.at(parameter)
    return value if known is None else known


def _node_parameters(degree: int) -> RealArray:
    return (1 - np.cos(math.pi * np.arange(degree + 1) / degree)) / 2


def _refined_nodes(
    family: PulseFamily, numerics: Numerics, solve: Solve, degree: int, coarse: ComplexArray | None
) -> ComplexArray:
    # A cutoff that changed from node to node would put steps into the curve.
    shared = replace(numerics, fock_cutoff=family_cutoff(family, numerics))
    parameters = _node_parameters(degree)[slice(None) if coarse is None else slice(1, None, 2)]
    members = [family.member(parameter) for parameter in parameters]
    nodes = np.array(
        map_threads(
            lambda each: solve(each, shared), members, worthwhile=members[0].width == 2, as_workers=True
        )
    )
    return nodes if coarse is None else np.insert(coarse, np.arange(1, len(coarse)), nodes, axis=0)


def _converged_series(
    nodes: ComplexArray, weights: RealArray | float, accuracy: float
) -> ComplexArray | None:
    terms = np.array([chebyshev_terms(each, len(nodes)) for each in _node_parameters(len(nodes) - 1)])
    series = np.tensordot(np.linalg.inv(terms), nodes, axes=1)
    return series if np.abs(series[-2:] * weights).max() <= accuracy else None
