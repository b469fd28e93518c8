"""The adapter to Qiskit Aer: it runs the `channel` method, and hands the channels to users."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError

from kpo_backend.errors import KPOError, ResourceError, require_number
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.gates import native_gates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.channel.aer_circuit import CircuitWriter
from kpo_backend.simulation.channel.program import channel_program, waiting_channel
from kpo_backend.simulation.channel.qubit_channels import QubitChannel, pulse_reduction
from kpo_backend.simulation.distribution import confusion_matrix
from kpo_backend.simulation.fock.operators import Wait
from kpo_backend.simulation.options import RunOptions, memory_budget
from kpo_backend.simulation.program import Program, require_same_oscillators, split_schedule
from kpo_backend.support.arrays import RealArray
from kpo_backend.workers import usable_cores

if TYPE_CHECKING:
    from kpo_backend.control.library import PulseLibrary

_EXPORT_LEVELS = {1: 24, 2: 10}


def kraus(pulse: Pulse, noise: Sequence[NoiseRates] = ()) -> Kraus:
    """A pulse's whole channel, gate included, with `noise` as `Device.noise(qubits)` gives it.

    Its qubit 0 is the pulse's first oscillator.
    """
    return _as_kraus(_pulse_channel(pulse, noise))


def idle_kraus(oscillator: Oscillator, seconds: float) -> Kraus:
    """The channel of a qubit that waits."""
    wait = Wait(oscillator, oscillator.kt(require_number("seconds", seconds, at_least=0)))
    return _as_kraus(waiting_channel(wait).channel)


def noise_model(device: Device, library: "PulseLibrary", native_cx: bool = False) -> NoiseModel:
    """The errors of Rz(π), Rx(π/2), Rzz(π/2), a native CX and readout, for circuits of those gates and x.

    Aer attaches an error to a gate's name, so every angle gets the same one, and waiting gets none.
    `noisy_circuit` has neither limit.
    """
    gates = {gate.name: gate for gate in native_gates(native_cx)}
    model = NoiseModel(basis_gates=[*gates, "x", "id"])
    errors: dict[object, QuantumError] = {}
    places: dict[int, list[tuple[int, ...]]] = {
        1: [(qubit,) for qubit in range(device.num_qubits)],
        2: list(device.couplings),
    }
    for name, gate in gates.items():
        for qubits in places[gate.width]:
            for order in dict.fromkeys((qubits, qubits[::-1])):
                own = gate.in_order(order)
                system, noise = device.system(own, in_order=True), device.noise(own, in_order=True)
                key = (name, system, noise, order == own)
                if key not in errors:
                    error = _pulse_channel(library.reference(name, system, noise), noise).error()
                    errors[key] = QuantumError(
                        _as_kraus(error) if order == own else Kraus(list(error.kraus()))
                    )
                model.add_quantum_error(errors[key], name, order)
    for qubit, oscillator in enumerate(device.oscillators):
        if any(oscillator.readout_error):
            model.add_readout_error(ReadoutError(confusion_matrix(oscillator)), [qubit])
    return model


def noisy_circuit(schedule: Schedule, device: Device | None = None) -> QuantumCircuit:
    """The schedule as a circuit of Kraus channels for `AerSimulator`, with the noise of `device` or its own.

    Qubit i is oscillator i. A spare qubit after them carries out any readout error.
    """
    if schedule.has_control_flow:
        raise KPOError(
            "noisy_circuit needs a schedule without control flow; take one with schedule.resolve(outcomes)"
        )
    device = device or schedule.device
    require_same_oscillators(schedule, device)
    (program,) = split_schedule(schedule, device, together=range(device.num_qubits))
    writer = CircuitWriter(channel_program(program, RunOptions()).program, for_users=True)
    circuit = QuantumCircuit(writer.circuit.num_qubits, name=schedule.name or None)
    for name, size in schedule.registers or (("c", schedule.num_clbits),):
        circuit.add_register(ClassicalRegister(size, name))
    return circuit.compose(writer.circuit, clbits=list(writer.clbits))


def _pulse_channel(pulse: Pulse, noise: Sequence[NoiseRates]) -> QubitChannel:
    return pulse_reduction(pulse, noise, RunOptions().numerics(_EXPORT_LEVELS[pulse.width])).channel


def _as_kraus(channel: QubitChannel) -> Kraus:
    operators = channel.kraus()
    if len(channel.ideal) == 4:
        # Qiskit's first qubit is the rightmost factor.
        operators = operators.reshape(-1, 2, 2, 2, 2).transpose(0, 2, 1, 4, 3).reshape(-1, 4, 4)
    return Kraus(list(operators))


def _run(circuit: QuantumCircuit, method: str, **options: Any) -> Any:
    simulator = AerSimulator(
        method=method,
        max_memory_mb=max(int(memory_budget() / 2**20), 1),
        max_parallel_threads=usable_cores(),
        # The channels are fused already, and Aer's own pass would be repeated for every shot.
        fusion_enable=False,
    )
    result = simulator.run(circuit, **options).result()
    if not result.success:
        raise ResourceError(f"Aer's {method} method failed: {' '.join(str(result.status).split())}")
    return result.data(0)


def final_probabilities(program: Program) -> RealArray:
    """The probability of each string of qubits, shape (2,) * width, before the final measurements."""
    circuit = CircuitWriter(program).circuit
    circuit.save_probabilities()
    return np.reshape(_run(circuit, "density_matrix", shots=1)["probabilities"], (2,) * program.width).T


class Sampler:
    """Draws the classical bits of shots, and counts how often they go round each while loop."""

    def __init__(self, program: Program, method: str, twirled: bool) -> None:
        self._program, self._method = program, method
        self._writer = CircuitWriter(program, twirled=twirled)
        self._circuit = self._writer.circuit
        for clbit, (axis, _) in self._writer.unread.items():
            self._circuit.measure(axis, self._writer.clbits[clbit])
        self._iterations: defaultdict[int, list[int]] = defaultdict(list)

    def sample(self, shots: int, rng: np.random.Generator) -> list[int]:
        if not self._circuit.num_clbits:
            return [0] * shots
        seed = int(rng.integers(2**62))
        data = _run(self._circuit, self._method, shots=shots, memory=True, seed_simulator=seed)
        # Aer gives no memory for a circuit that measures nothing.
        memory = data.get("memory", ["0x0"] * shots)
        # Sorted, the shots do not depend on how Aer shares them among its threads.
        values = np.array(sorted(int(text, 16) for text in memory), dtype=object)
        self._count_loops(values)
        samples = values * 0
        for place, clbit in enumerate(self._writer.clbits):
            bits = (values >> place & 1).astype(int)
            if clbit in self._writer.unread:
                axis, inverted = self._writer.unread[clbit]
                errors = self._program.members[axis].readout_error
                bits ^= rng.random(shots) < np.take(errors, bits ^ inverted)
            samples |= bits.astype(object) << clbit
        return samples.tolist()  # type: ignore[no-any-return]

    def _count_loops(self, values: np.ndarray) -> None:
        for loop, counter, start, overrun in self._writer.loops:
            if (values >> self._circuit.find_bit(overrun).index & 1).any():
                raise ResourceError(
                    f"the loop 'while {loop.condition}' has not ended after {loop.max_iterations} "
                    "iterations; make it end, or raise max_iterations"
                )
            counts = values >> self._circuit.find_bit(counter[0]).index & 2 ** len(counter) - 1
            # A shot that never came to the loop has left its counter at 0.
            self._iterations[id(loop)] += [count - start for count in counts.tolist() if count >= start]

    def rounds(self) -> dict[int, int]:
        """Each loop's iterations by its `id`: their root mean square, as leaks may add in amplitude."""
        return {
            loop: max(math.ceil(math.hypot(*counts) / math.sqrt(len(counts)) - 1e-9), 1)
            for loop, counts in self._iterations.items()
            if counts
        }
