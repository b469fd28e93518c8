"""QuTiP, with sparse operators and array coefficients."""

from collections.abc import Callable

import numpy as np
import qutip

from peers.model import Stretch

NEEDS_HERMITIAN = False

# With 400, the spline alone costs 2e-6.
_SPLINE_POINTS = 2000


def evolver(stretch: Stretch, states: np.ndarray, method: str, tolerance: float) -> Callable:
    """A function that evolves kets as columns, or under noise a stack of density matrices."""
    times = np.linspace(0, stretch.duration, _SPLINE_POINTS)
    # Operators that share their diagonals are fastest in the diagonal format.
    driven = [
        [qutip.Qobj(term.operator).to("dia"), np.array([term.value(time) for time in times])]
        for term in stretch.terms
    ]
    hamiltonian = qutip.QobjEvo([qutip.Qobj(stretch.static).to("dia"), *driven], tlist=times)
    options = {"method": method, "rtol": tolerance, "atol": tolerance / 100, "nsteps": 10**7}
    options["normalize_output"] = False
    span = [0, stretch.duration]
    if stretch.jumps:
        solver = qutip.MESolver(
            hamiltonian, [qutip.Qobj(c).to("dia") for c in stretch.jumps], options=options
        )
        return lambda each: np.array([solver.run(qutip.Qobj(rho), span).final_state.full() for rho in each])
    solver = qutip.SESolver(hamiltonian, options=options)
    return lambda kets: solver.run(qutip.Qobj(kets), span).final_state.full()
