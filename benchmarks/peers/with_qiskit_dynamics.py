"""qiskit-dynamics with sparse operators: through SciPy, or compiled whole by JAX in double precision."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.sparse import BCOO
from qiskit_dynamics import Signal, solve_lmde
from qiskit_dynamics.models import HamiltonianModel, LindbladModel
from scipy import sparse

from peers.model import Stretch

NEEDS_HERMITIAN = False

jax.config.update("jax_enable_x64", True)


def evolver(stretch: Stretch, states: np.ndarray, method: str, tolerance: float) -> Callable:
    """A function that evolves kets as columns, or under noise a stack of density matrices."""
    coefficients = [term.coefficients for term in stretch.terms]
    solve = partial(_solve, _model(stretch, method), stretch, method, tolerance, coefficients)
    if method == "jax_odeint":
        solve = jax.jit(solve).lower(states[0] if stretch.jumps else states).compile()
    return lambda each: np.array([solve(rho) for rho in each] if stretch.jumps else solve(each))


def differentiator(
    stretch: Stretch, kets: np.ndarray, cost: Callable, method: str, tolerance: float
) -> Callable:
    """A function from each term's coefficients to `cost` of the final kets, and its gradient."""
    solve = partial(_solve, _model(stretch, "jax_odeint"), stretch, "jax_odeint", tolerance)
    both = jax.value_and_grad(lambda each: cost(solve(each, kets)))
    return jax.jit(both).lower([term.coefficients for term in stretch.terms]).compile()


def _model(stretch: Stretch, method: str) -> Any:
    static, operators = (
        stretch.static.astype(complex),
        [term.operator.astype(complex) for term in stretch.terms],
    )
    jumps, options = stretch.jumps, {"array_library": "scipy_sparse", "validate": False}
    if method == "jax_odeint":
        options["array_library"] = "jax_sparse"
        # Its Lindblad model takes dense matrices and makes them sparse itself.
        if jumps:
            static, operators, jumps = (
                static.toarray(),
                *(np.array([m.toarray() for m in each]) for each in (operators, jumps)),
            )
        else:
            stacked = BCOO.from_scipy_sparse(sparse.vstack(operators)).reshape(
                (len(operators), *static.shape)
            )
            static, operators = BCOO.from_scipy_sparse(static), stacked
    if stretch.jumps:
        return LindbladModel(static, operators, static_dissipators=jumps, **options)
    return HamiltonianModel(static, operators, **options)


def _solve(
    model: Any, stretch: Stretch, method: str, tolerance: float, coefficients: list, state: Any
) -> Any:
    xp = jnp if method == "jax_odeint" else np
    pairs = zip(stretch.terms, coefficients, strict=True)
    signals = [Signal(partial(term.value, coefficients=own, xp=xp)) for term, own in pairs]
    model.signals = (signals, None) if stretch.jumps else signals
    span = [0.0, stretch.duration]
    return solve_lmde(model, span, state, method, t_eval=span, rtol=tolerance, atol=tolerance / 100).y[-1]
