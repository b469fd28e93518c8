"""What is solved for a family of pulses is smooth in its parameter, so it can be interpolated."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from threading import Lock

import numpy as np

from kpo_backend.dynamics.levels import Numerics, choose_cutoff, family_cutoff
from kpo_backend.pulses.family import PulseFamily, chebyshev_terms
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.memo import memo_table

_FIRST_DEGREE = 8
_LAST_DEGREE = 128

Solve = Callable[[Pulse, Numerics], ComplexArray]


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


_fits, _lock = memo_table(megabytes=384, entries=256), Lock()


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
    return np.array(
        [
            solve(family.member(parameter), shared) if coarse is None or index % 2 else coarse[index // 2]
            for index, parameter in enumerate(_node_parameters(degree))
        ]
    )


def _converged_series(
    nodes: ComplexArray, weights: RealArray | float, accuracy: float
) -> ComplexArray | None:
    terms = np.array([chebyshev_terms(each, len(nodes)) for each in _node_parameters(len(nodes) - 1)])
    series = np.tensordot(np.linalg.inv(terms), nodes, axes=1)
    return series if np.abs(series[-2:] * weights).max() <= accuracy else None
