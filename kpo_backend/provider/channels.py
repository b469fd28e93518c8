"""The channels of gates, waits and whole schedules, as Qiskit and Aer take them."""

from collections.abc import Iterable, Sequence

from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Kraus, Operator, SuperOp

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.gates import gate_named, native_gates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.channel.aer_circuit import CircuitWriter
from kpo_backend.simulation.channel.approximation import approximation_error
from kpo_backend.simulation.channel.program import channel_program, waiting_channel
from kpo_backend.simulation.channel.qubit_channels import QubitChannel, pulse_reduction
from kpo_backend.simulation.options import Request, RunOptions
from kpo_backend.simulation.program import split_schedule
from kpo_backend.simulation.run import warn_if_approximate
from kpo_backend.simulation.same_device import active_oscillators
from kpo_backend.simulation.waits import Idling

_EXPORT_LEVELS = {1: 24, 2: 10}


def gate_kraus(
    device: Device,
    library: PulseLibrary,
    gate: str,
    qubits: int | Sequence[int],
    angle: float | None,
    native_cx: bool,
) -> Kraus:
    """The pulses and flips that a circuit's gate becomes, one after another."""
    row = gate_named(gate)
    if row not in native_gates(native_cx):
        raise KPOError(f"{row.name} is not one pulse on this backend; make it with native_cx=True")
    places = tuple(qubits) if isinstance(qubits, Iterable) else (qubits,)
    if len(places) != row.width:
        raise KPOError(f"{row.name} acts on {row.width} qubit(s), got {places}")
    device.system(places)
    circuit = QuantumCircuit(max(places) + 1)
    angle = row.default_angle if angle is None else row.checked_angle(angle)
    getattr(circuit, row.name)(*([] if angle is None else [angle]), *places)
    channel = SuperOp(Operator.from_label("I" * row.width))
    for item in compile_circuit(circuit, device, library, transpile=False, native_cx=native_cx).instructions:
        if isinstance(item, Play):
            noise = device.noise(item.oscillators)
            step = kraus(item.pulse if item.sign > 0 else item.pulse.negated(), noise)
        else:
            step = Operator(XGate())
        channel = channel.compose(step, qargs=[places.index(oscillator) for oscillator in item.oscillators])
    return Kraus(channel)


def kraus(pulse: Pulse, noise: Sequence[NoiseRates] = ()) -> Kraus:
    """A pulse's whole channel, gate included, with `noise` as `Device.noise(qubits)` gives it.

    Its qubit 0 is the pulse's first oscillator.
    """
    numerics = RunOptions().numerics(_EXPORT_LEVELS[pulse.width])
    return _as_kraus(pulse_reduction(pulse, noise, numerics).channel)


def idle_kraus(oscillator: Oscillator, seconds: float) -> Kraus:
    """The channel of a qubit that waits."""
    wait = Idling(oscillator, oscillator.kt(require_number("seconds", seconds, at_least=0)))
    return _as_kraus(waiting_channel(wait).channel)


def noisy_circuit(schedule: Schedule, device: Device) -> QuantumCircuit:
    """The schedule as a circuit of Kraus channels for `AerSimulator`, with the noise of `device`.

    Qubit i is oscillator i. A spare qubit after them carries out any readout error.
    """
    if schedule.has_control_flow:
        raise KPOError(
            "noisy_circuit needs a schedule without control flow; take one with schedule.resolve(outcomes)"
        )
    circuit = QuantumCircuit(device.num_qubits, name=schedule.name or None)
    for name, size in schedule.registers or (("c", schedule.num_clbits),):
        circuit.add_register(ClassicalRegister(size, name))
    return append_channels(circuit, schedule, device, range(device.num_qubits))


def append_channels(
    circuit: QuantumCircuit, schedule: Schedule, device: Device, watched: Iterable[int]
) -> QuantumCircuit:
    """`circuit` with the channels of the oscillators that play, are measured or are `watched`."""
    if not (oscillators := {*active_oscillators(schedule), *watched}):
        return circuit
    (program,) = split_schedule(schedule, device, together=oscillators)
    options = RunOptions(method="channel")
    lowered = channel_program(program, Request(options)).program
    warn_if_approximate(approximation_error(lowered, twirled=False), options)
    writer = CircuitWriter(lowered, for_users=True)
    spares = writer.circuit.qubits[program.width :]
    circuit.add_bits(spares)
    return circuit.compose(writer.circuit, [*program.oscillators, *spares], list(writer.clbits))


def _as_kraus(channel: QubitChannel) -> Kraus:
    operators = channel.kraus()
    if len(channel.ideal) == 4:
        # Qiskit's first qubit is the rightmost factor.
        operators = operators.reshape(-1, 2, 2, 2, 2).transpose(0, 2, 1, 4, 3).reshape(-1, 4, 4)
    return Kraus(list(operators))
