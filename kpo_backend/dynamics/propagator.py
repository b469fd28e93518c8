"""A pulse's propagator between the kept levels, remembered, and interpolated along a family."""

import math
from dataclasses import dataclass

import numpy as np

from kpo_backend.dynamics.levels import Numerics, choose_cutoff, kept_block, resting_cutoff
from kpo_backend.dynamics.memo import Memo
from kpo_backend.model.arrays import ComplexArray, RealArray
from kpo_backend.pulses.family import PulseFamily, chebyshev_terms
from kpo_backend.pulses.pulse import Pulse

__all__ = ["Numerics", "propagator", "propagator_cost"]

_FIRST_FIT_DEGREE = 8
_LAST_FIT_DEGREE = 128


@dataclass(frozen=True, eq=False)
class _FamilyFit:
    """Propagators at the Chebyshev points of a family, or their series once that has converged."""

    requests: int = 0
    nodes: ComplexArray | None = None
    series: ComplexArray | None = None


_propagators: Memo[ComplexArray] = Memo(max_bytes=128 * 2**20, max_entries=128)
_fits: Memo[_FamilyFit] = Memo(max_bytes=256 * 2**20, max_entries=32)


def propagator(pulse: Pulse, numerics: Numerics) -> ComplexArray:
    """The read-only block of U(T) between the kept levels, shape (levels^width,) * 2.

    It is not unitary: the norm that a state loses is the population that went beyond the kept levels.
    """
    block = _propagators.get((pulse, numerics))
    if block is None:
        series = _family_series(pulse.lineage[0], numerics) if pulse.lineage else None
        if series is None or pulse.lineage is None:
            block = _solve(pulse, numerics)
        else:
            block = np.tensordot(chebyshev_terms(pulse.lineage[1], len(series)), series, axes=1)
        block.flags.writeable = False
        _propagators.put((pulse, numerics), block, block.nbytes)
    return block


def propagator_cost(pulse: Pulse, numerics: Numerics) -> float:
    """Roughly the seconds that one uncached propagator takes. It depends on no clock."""
    cutoff = numerics.fock_cutoff or resting_cutoff(pulse.system, numerics.levels, 1e-8) + 8
    norm = pulse.width * cutoff**2 / 2 + 3 * cutoff * (pulse.peak_amplitude + 2)
    elements = (numerics.levels * cutoff) ** pulse.width / 2**pulse.width
    return 0.02 + 1e-8 * pulse.kt * norm * elements


def _solve(pulse: Pulse, numerics: Numerics) -> ComplexArray:
    return kept_block(pulse, numerics, choose_cutoff(pulse, numerics))


def level_weights(levels: int, width: int) -> RealArray:
    """About the largest amplitude that each kept level has in a run that needs that many levels."""
    single = np.where(np.arange(levels) < 2, 1.0, 0.3 * 0.7 ** np.arange(levels))
    return np.kron(single, single) if width == 2 else single


def _family_series(family: PulseFamily, numerics: Numerics) -> ComplexArray | None:
    """The Chebyshev series of the family's propagator, once it has been asked for often enough to pay.

    The fit doubles its nodes each time that as many members have been solved one by one, so it never
    more than doubles the cost. It is used only when its last terms are below the accuracy.
    """
    fit = _fits.get((family, numerics)) or _FamilyFit()
    if fit.series is not None:
        return fit.series
    requests, nodes = fit.requests + 1, fit.nodes
    degree = _FIRST_FIT_DEGREE if nodes is None else 2 * (len(nodes) - 1)
    size = 16 * (degree + 1) * numerics.levels ** (2 * family.gate.width)
    series = None
    if requests >= degree // 2 + 2 and degree <= _LAST_FIT_DEGREE and size <= _fits.max_bytes / 2:
        nodes = _refined_nodes(family, numerics, degree, nodes)
        series = _converged_series(
            nodes, level_weights(numerics.levels, family.gate.width), numerics.accuracy
        )
    fit = _FamilyFit(requests, nodes if series is None else None, series)
    _fits.put((family, numerics), fit, 0 if nodes is None else nodes.nbytes)
    return series


def _node_parameters(degree: int) -> RealArray:
    return (1 - np.cos(math.pi * np.arange(degree + 1) / degree)) / 2


def _refined_nodes(
    family: PulseFamily, numerics: Numerics, degree: int, coarse: ComplexArray | None
) -> ComplexArray:
    return np.array(
        [
            _solve(family.member(parameter), numerics) if coarse is None or index % 2 else coarse[index // 2]
            for index, parameter in enumerate(_node_parameters(degree))
        ]
    )


def _converged_series(nodes: ComplexArray, weights: RealArray, accuracy: float) -> ComplexArray | None:
    terms = np.array([chebyshev_terms(each, len(nodes)) for each in _node_parameters(len(nodes) - 1)])
    series = np.tensordot(np.linalg.inv(terms), nodes, axes=1)
    remainder = np.abs(series[-2:] * weights * weights[:, None]).max()
    return series if remainder <= accuracy else None
