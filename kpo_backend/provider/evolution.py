"""What `backend.simulate` takes and gives, in Qiskit's terms."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields
from functools import partial
from inspect import signature
from typing import Any

from qiskit.circuit import Gate, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import DensityMatrix, Statevector

from kpo_backend.compiler.passes import in_native_gates
from kpo_backend.control.scoring import unsimulated_error
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.samples.sampled import as_schedule
from kpo_backend.simulation.evolution import VACUUM, Evolution, affordable_count, is_vacuum, simulate
from kpo_backend.workers import map_work

EVOLUTION_OPTIONS = tuple(
    name
    for name, parameter in signature(simulate).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
)
_SECONDS_PER_PULSE, _SECONDS_PER_KT = 0.01, 3e-4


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


def evolve_pulse(pulse: Pulse, device: Device, options: Mapping[str, Any]) -> CircuitEvolution:
    """Follow a pulse on the oscillators `qubits`. A preparation starts from the vacuum by default."""
    chosen = {**options, "qubits": None}
    if pulse.from_vacuum and chosen.get("initial_state") is None and chosen.get("fock_state") is None:
        chosen["initial_state"] = VACUUM
    unsimulated_error(pulse)
    qubits = options.get("qubits")
    place = qubits if qubits is None else tuple(qubits) if isinstance(qubits, Iterable) else (qubits,)
    return _evolve(as_schedule(pulse, device, place), device, chosen)


def evolve_pulses(
    pulses: Sequence[Pulse], device: Device, options: Mapping[str, Any], executor: Executor | None
) -> list[CircuitEvolution]:
    """Follow each pulse as `evolve_pulse` does. So many that they would not fit in memory get fewer times."""
    for pulse in pulses:
        if not isinstance(pulse, Pulse):
            raise KPOError(
                f"a list for simulate must hold only pulses, got a {type(pulse).__name__}; simulate circuits "
                "one at a time"
            )
    times = affordable_count(options.get("times"), sum(pulse.width for pulse in pulses))
    # A pair has about twenty times the states of one oscillator.
    work = sum(pulse.kt * 20 ** (pulse.width - 1) for pulse in pulses) / max(len(pulses), 1)
    return map_work(
        partial(evolve_pulse, device=device, options={**options, "times": times}),
        pulses,
        executor=executor,
        description="Simulating pulses",
        seconds_each=_SECONDS_PER_PULSE + _SECONDS_PER_KT * work,
    )


def evolve(schedule: Schedule, device: Device, options: Mapping[str, Any]) -> CircuitEvolution:
    """Follow a circuit's schedule, which starts from a qubit state."""
    if options.get("fock_state") is not None:
        raise KPOError(
            "circuits start from ideal qubit states, and fock_state is for a Pulse; use initial_state"
        )
    if is_vacuum(options.get("initial_state")):
        raise KPOError(
            f"circuits start from ideal qubit states, and initial_state={VACUUM!r} is for a Pulse, "
            "such as calibrate('prepare')"
        )
    return _evolve(schedule, device, options)


def _evolve(schedule: Schedule, device: Device, options: Mapping[str, Any]) -> CircuitEvolution:
    """`simulate`, whose `initial_state` may also be a pure `DensityMatrix`, or a circuit that prepares it."""
    state = options.get("initial_state")
    try:
        if isinstance(state, QuantumCircuit):
            state = _prepared(state)
        elif isinstance(state, DensityMatrix):
            state = state.to_statevector()
    except (QiskitError, TypeError) as error:
        raise KPOError(
            f"initial_state must be a pure state, or a bound circuit of gates ({error})"
        ) from error
    evolution = simulate(schedule, device, **{**options, "initial_state": state})
    return CircuitEvolution(**{each.name: getattr(evolution, each.name) for each in fields(evolution)})


def _prepared(circuit: QuantumCircuit) -> Statevector:
    """Qiskit resets a qubit by drawing an outcome, and one draw would pass for the whole of a mixed state."""
    joined: set[int] = set()
    for operation, qubits in _unfolded(circuit, range(circuit.num_qubits)):
        if operation.name == "reset" and qubits[0] in joined:
            raise KPOError(
                "initial_state must be a pure state, but it resets a qubit that may be entangled; "
                "put that part at the start of the circuit itself"
            )
        joined.update(qubits if len(qubits) > 1 and operation.name != "barrier" else ())
    return Statevector(in_native_gates(circuit))


def _unfolded(circuit: QuantumCircuit, places: Sequence[int]) -> Iterator[tuple[Any, list[int]]]:
    """Each operation and its qubits, looking into those that may hold a reset."""
    for item in circuit.data:
        qubits = [places[circuit.find_bit(qubit).index] for qubit in item.qubits]
        inner = None if isinstance(item.operation, Gate) else getattr(item.operation, "definition", None)
        yield from [(item.operation, qubits)] if inner is None else _unfolded(inner, qubits)
