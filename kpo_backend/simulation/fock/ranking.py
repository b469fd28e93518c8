"""Choosing how a group is represented."""

import math
from dataclasses import replace

from kpo_backend.errors import ResourceError
from kpo_backend.simulation.fock.costs import Strategy
from kpo_backend.simulation.fock.levels import FEWEST_LEVELS, usual_levels
from kpo_backend.simulation.options import RunOptions, beyond_budget, memory_budget
from kpo_backend.simulation.program import Program

_EXACT_SECONDS = 10.0
_EXPECTATION_SECONDS = 120.0
# Up to this long, a state that drops nothing between oscillators is preferred.
_DENSE_SECONDS = 20.0
_CHAIN = "matrix_product_state"


def strategies(program: Program, options: RunOptions) -> list[Strategy]:
    """The ways to simulate a group that fit in memory, best first: exact ones, unless they are slow."""
    ranked = _ranked(_sampling(program, options))
    if options.representation is not None or program.width <= 2:
        return ranked
    # A tolerance is pursued to the levels that it needs, however long they take.
    levels = options.levels or (usual_levels(options.tolerance) if options.tolerance else FEWEST_LEVELS)
    seconds = ranked[0].seconds_if_fitting(levels) if ranked else math.inf
    if seconds <= _DENSE_SECONDS:
        return ranked
    chains = _ranked(Strategy(program, options, _CHAIN, True))
    return chains + ranked if chains and chains[0].walking_seconds(levels) < seconds else ranked + chains


def exact_first(candidates: list[Strategy]) -> list[Strategy]:
    """For expectation values, which sampling would blur, every path of a chain is worth a longer wait."""
    best = candidates[0]
    if not (best.sampled and best.form.has_bonds) or best.program.is_noisy:
        return candidates
    exact = replace(best, sampled=False)
    is_worthwhile = exact.seconds_if_fitting(best.options.levels or FEWEST_LEVELS) <= _EXPECTATION_SECONDS
    return [exact, *candidates] if is_worthwhile else candidates


def _sampling(program: Program, options: RunOptions) -> Strategy:
    """The one that the options name, or else the state vector that follows shots."""
    name = options.representation
    if name in ("density_matrix", _CHAIN):
        return Strategy(program, options, name, name == _CHAIN)
    return Strategy(program, options, "trajectories" if program.is_noisy else "statevector", True)


def _ranked(last: Strategy) -> list[Strategy]:
    """`last`, after the exact strategies that are worth trying before it, if they fit in memory."""
    program, options = last.program, last.options
    names = ["density_matrix"] if options.representation is None and not last.form.has_bonds else []
    if not program.is_noisy and last.sampled and options.representation != "trajectories":
        names.append(last.representation)
    exact = [Strategy(program, options, name, False) for name in names]
    levels = options.levels or FEWEST_LEVELS
    # Exact runs are compared at the levels that they are likely to need, where the ranking can differ.
    exact.sort(key=lambda strategy: strategy.walking_seconds(options.levels or 2 * FEWEST_LEVELS))
    patience = max(_EXACT_SECONDS / (1 if program.is_noisy else 20), 2 * last.walking_seconds(levels))
    ranked = [strategy for strategy in exact if strategy.walking_seconds(levels) <= patience] + [last]
    # The size of a chain is only a forecast, so one that is insisted on runs until it outgrows the memory.
    is_insisted = options.representation == _CHAIN
    return [strategy for strategy in ranked if is_insisted or strategy.memory(levels) <= memory_budget()]


def require_fock_fits(
    program: Program, options: RunOptions, otherwise: str = "run it with method='channel'"
) -> None:
    if strategies(program, options):
        return
    levels, named = options.levels or FEWEST_LEVELS, _sampling(program, options)
    start = f"{program.width} interacting oscillators at {levels} levels each"
    if options.representation is not None:
        raise ResourceError(
            f"as a {options.representation}, {start} need {beyond_budget(named.memory(levels))}; "
            "leave representation out, or use fewer qubits or levels"
        )
    size = min(named.memory(levels), Strategy(program, options, _CHAIN, True).memory(levels))
    raise ResourceError(
        f"{start} are too entangled for a matrix product state, and need {beyond_budget(size)}; "
        f"{otherwise}, set max_bond to drop part of the state, or use fewer qubits or levels"
    )
