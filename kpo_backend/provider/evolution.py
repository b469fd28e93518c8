"""What `backend.simulate` takes and gives, in Qiskit's terms."""

from collections.abc import Mapping
from dataclasses import fields
from inspect import signature
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import DensityMatrix, Statevector

from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.evolution import Evolution, simulate

EVOLUTION_OPTIONS = tuple(
    name
    for name, parameter in signature(simulate).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
)


class CircuitEvolution(Evolution):
    """An `Evolution` that also gives its final state as a Qiskit object."""

    @property
    def final_state(self) -> Statevector | DensityMatrix:
        """The state on the qubit space, in the circuit's own qubit order, frame and global phase.

        It is a `DensityMatrix` if it is mixed. What leaked is missing from its norm, so compare it with
        `state_fidelity(..., validate=False)`.
        """
        vector = self.final_vector
        return DensityMatrix(self.final_density) if vector is None else Statevector(vector)


def evolve(schedule: Schedule, device: Device, options: Mapping[str, Any]) -> CircuitEvolution:
    """`simulate`, whose `initial_state` may also be a pure `DensityMatrix`, or a circuit that prepares it."""
    state = options.get("initial_state")
    try:
        if isinstance(state, QuantumCircuit):
            state = Statevector(state)
        elif isinstance(state, DensityMatrix):
            state = state.to_statevector()
    except (QiskitError, TypeError) as error:
        raise KPOError(
            f"initial_state must be a pure state, or a bound circuit of gates ({error})"
        ) from error
    evolution = simulate(schedule, device, **{**options, "initial_state": state})
    return CircuitEvolution(**{each.name: getattr(evolution, each.name) for each in fields(evolution)})
