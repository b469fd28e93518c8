"""The channels of gates, waits and whole schedules, as Qiskit and Aer take them."""

from collections.abc import Iterable, Sequence

from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Kraus, Operator, SuperOp
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError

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
from kpo_backend.simulation.channel.program import channel_program, waiting_channel
from kpo_backend.simulation.channel.qubit_channels import QubitChannel, pulse_reduction
from kpo_backend.simulation.distribution import confusion_matrix
from kpo_backend.simulation.fock.operators import Wait
from kpo_backend.simulation.options import Request, RunOptions
from kpo_backend.simulation.program import split_schedule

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
    return _as_kraus(_pulse_channel(pulse, noise))


def idle_kraus(oscillator: Oscillator, seconds: float) -> Kraus:
    """The channel of a qubit that waits."""
    wait = Wait(oscillator, oscillator.kt(require_number("seconds", seconds, at_least=0)))
    return _as_kraus(waiting_channel(wait).channel)


def noise_model(device: Device, library: PulseLibrary, native_cx: bool) -> NoiseModel:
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
                system, noise = device.system(own), device.noise(own)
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


def noisy_circuit(schedule: Schedule, device: Device) -> QuantumCircuit:
    """The schedule as a circuit of Kraus channels for `AerSimulator`, with the noise of `device`.

    Qubit i is oscillator i. A spare qubit after them carries out any readout error.
    """
    if schedule.has_control_flow:
        raise KPOError(
            "noisy_circuit needs a schedule without control flow; take one with schedule.resolve(outcomes)"
        )
    (program,) = split_schedule(schedule, device, together=range(device.num_qubits))
    writer = CircuitWriter(channel_program(program, Request(RunOptions())).program, for_users=True)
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
