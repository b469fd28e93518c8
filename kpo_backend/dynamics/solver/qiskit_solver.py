"""The adapter that solves pulses with qiskit-dynamics."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from kpo_backend.dynamics.solver.integration import step_edges
from kpo_backend.errors import KPOError
from kpo_backend.model.channels import Channel
from kpo_backend.model.operators import channel_operator, kpo_hamiltonian
from kpo_backend.model.system import NOMINAL, Deviation
from kpo_backend.pulses.controls import Control, Quadrature
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray


def require_qiskit_dynamics() -> Any:
    """The `qiskit_dynamics` module, or an error that says how to get it."""
    try:
        import qiskit_dynamics
    except ImportError as error:
        raise KPOError(
            "this needs qiskit-dynamics; install the extra with pip install '.[dynamics]' in the project's "
            "folder, which selects Qiskit 1.3, the last release that qiskit-dynamics runs on"
        ) from error
    return qiskit_dynamics


def quadrature_operator(channel: Channel, quadrature: Quadrature, width: int, cutoff: int) -> Any:
    """The Hermitian sparse operator that one quadrature of a channel multiplies."""
    term = Control(channel, quadrature).unit * channel_operator(channel, width, cutoff)
    return (term + term.conj().T).tocsr()


def evolve(
    pulse: Pulse,
    states: ComplexArray,
    cutoff: int,
    times: Sequence[float],
    *,
    accuracy: float,
    deviation: Deviation = NOMINAL,
) -> Iterator[ComplexArray]:
    """The twin of `integration.evolve`, on a `qiskit_dynamics.Solver`."""
    if deviation != NOMINAL:
        raise KPOError("a deviation from the model needs solver='native'")
    dynamics = require_qiskit_dynamics()
    operators = [
        quadrature_operator(track.control.channel, track.control.quadrature, pulse.width, cutoff)
        for track in pulse.tracks
    ]
    solver = dynamics.Solver(
        static_hamiltonian=kpo_hamiltonian(pulse.system.kerrs, pulse.system.modes, cutoff),
        hamiltonian_operators=operators or None,
        array_library="scipy_sparse",
    )
    signals = [
        dynamics.Signal(lambda time, wave=track.waveform: wave(np.atleast_1d(time / pulse.kt))[0])
        for track in pulse.tracks
    ]
    columns = states.T.astype(complex)
    for start, end in pairwise(times):
        for span in pairwise(step_edges(pulse, start, end, pulse.kt)):
            options = {"method": "DOP853", "atol": accuracy / 100, "rtol": accuracy / 10, "t_eval": [span[1]]}
            result = solver.solve(t_span=span, y0=columns, signals=signals or None, **options)
            if not result.success:
                raise KPOError(f"qiskit-dynamics failed on a pulse: {result.message}")
            columns = np.asarray(result.y[-1])
        yield columns.T
