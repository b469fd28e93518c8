"""dynamiqs in double precision, with sparse diagonal operators, compiled whole by JAX."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dynamiqs as dq
import jax
import jax.numpy as jnp
import numpy as np

from peers.model import Stretch

NEEDS_HERMITIAN = True

dq.set_precision("double")
dq.set_progress_meter(False)


def evolver(stretch: Stretch, states: np.ndarray, method: str, tolerance: float) -> Callable:
    """A function that evolves kets as columns, or under noise a stack of density matrices."""
    coefficients = [term.coefficients for term in stretch.terms]
    compiled = jax.jit(partial(_solver(stretch, method, tolerance), coefficients)).lower(states).compile()
    return lambda each: np.asarray(compiled(each))


def differentiator(
    stretch: Stretch, kets: np.ndarray, cost: Callable, method: str, tolerance: float
) -> Callable:
    """A function from each term's coefficients to `cost` of the final kets, and its gradient."""
    solve = _solver(stretch, method, tolerance)
    both = jax.value_and_grad(lambda each: cost(solve(each, kets)))
    return jax.jit(both).lower([term.coefficients for term in stretch.terms]).compile()


def _solver(stretch: Stretch, method: str, tolerance: float) -> Callable:
    static, jumps = _banded(stretch.static), [_banded(jump) for jump in stretch.jumps]
    operators = [_banded(term.operator) for term in stretch.terms]
    scheme = getattr(dq.method, method)(rtol=tolerance, atol=tolerance / 100)
    span = jnp.array([0, stretch.duration])

    def solve(coefficients: list, states: Any) -> Any:
        hamiltonian = dq.constant(static)
        for term, own, operator in zip(stretch.terms, coefficients, operators, strict=True):
            hamiltonian += dq.modulated(partial(term.value, coefficients=own, xp=jnp), operator)
        if jumps:
            return dq.mesolve(hamiltonian, jumps, states, span, method=scheme).final_state.to_jax()
        return (
            dq.sesolve(hamiltonian, states.T[..., None], span, method=scheme).final_state.to_jax()[..., 0].T
        )

    return solve


def _banded(operator: Any) -> Any:
    matrix = operator.todia()
    diagonals = {int(offset): matrix.diagonal(offset).astype(complex) for offset in matrix.offsets}
    return dq.sparsedia_from_dict(diagonals)
