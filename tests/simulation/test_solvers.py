"""The same runs on qiskit-dynamics, which exists only for Qiskit 1."""

import numpy as np
import pytest
import qiskit
from qiskit import QuantumCircuit

from kpo_backend.errors import KPOError
from kpo_backend.simulation.evolution import simulate
from kpo_backend.simulation.run import RunOptions
from tests.simulation.support import compiled, entangler, lossy, run, worst_difference

IS_QISKIT_1 = qiskit.__version__.startswith("1.")
needs_dynamics = pytest.mark.skipif(not IS_QISKIT_1, reason="qiskit-dynamics does not run on Qiskit 2")


@pytest.fixture
def solves(monkeypatch):
    """Grows with each call of qiskit-dynamics' `Solver.solve`."""
    from qiskit_dynamics import Solver

    calls, solve = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda *args, **options: calls.append(1) or solve(*args, **options))
    return calls


@needs_dynamics
@pytest.mark.parametrize("kappa", [0, pytest.param(3e-3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", ["fock", "channel"])
def test_both_solvers_give_the_same_probabilities(solves, method, kappa):
    schedule = compiled(entangler(), lossy(2, kappa) if kappa else None)
    native = run(schedule, method=method, levels=4)
    assert not solves
    other = run(schedule, method=method, levels=4, solver="qiskit-dynamics")
    assert other.probabilities != native.probabilities
    assert worst_difference(native.probabilities, other.probabilities) < 1e-5
    assert other.leakage == pytest.approx(native.leakage, abs=1e-5)


@needs_dynamics
def test_both_solvers_give_the_same_evolution_with_loss(solves):
    circuit = QuantumCircuit(1)
    circuit.rz(2.0, 0)
    schedule = compiled(circuit, lossy(1, 1e-2))
    native, other = (
        simulate(schedule, schedule.device, initial_state="+", times=4, levels=6, solver=solver)
        for solver in ("native", "qiskit-dynamics")
    )
    assert solves
    assert np.abs(native.bloch_vector[0] - other.bloch_vector[0]).max() < 1e-5


@pytest.mark.skipif(IS_QISKIT_1, reason="qiskit-dynamics is installed with Qiskit 1")
def test_without_qiskit_dynamics_the_error_says_how_to_get_it():
    with pytest.raises(KPOError, match=r"\[dynamics\].*Qiskit 1\.3"):
        RunOptions(solver="qiskit-dynamics")
