"""The channels of gates, waits and whole schedules, as Qiskit and Aer take them."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, ClassicalRegister, Delay, Instruction, QuantumCircuit, Qubit
from qiskit.circuit.library import CXGate, XGate, get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.quantum_info import Kraus, Operator, SuperOp
from qiskit_aer.library.save_instructions.save_data import SaveData
from qiskit_aer.noise import NoiseModel

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.own_gates import as_qiskit
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.noise import NoiseRates
from kpo_backend.pulses.gates import native_gates
from kpo_backend.pulses.own_gate import AnyGate, identified
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure, Play, Reset, frame_after
from kpo_backend.simulation.fock.processes import Overflow
from kpo_backend.simulation.options import Request, RunOptions
from kpo_backend.simulation.qubit_channels import (
    FLIP,
    IDENTITY,
    QubitChannel,
    QubitOperators,
    conjugated,
    pulse_reduction,
    waiting_channel,
)
from kpo_backend.simulation.run import warn_if_rough
from kpo_backend.simulation.timeline import NumberedPlay, active_oscillators, split_schedule
from kpo_backend.simulation.waits import Idling, Wait
from kpo_backend.support.arrays import ComplexArray, RealArray

_EXPORT_LEVELS = {1: 24, 2: 10}


def gate_kraus(
    device: Device,
    library: PulseLibrary,
    gate: AnyGate,
    qubits: int | Sequence[int],
    angle: float | None,
    native_cx: bool,
) -> Kraus:
    """The pulses and flips that a circuit's gate becomes, one after another."""
    if isinstance(gate, str) and (gate != "cx" or not native_cx):
        gate = library.added.gate_called(gate)
    row, angle = identified(gate, angle)
    if not row.definition and row not in native_gates(native_cx):
        raise KPOError(f"{row.name} is not one pulse on this backend; make it with native_cx=True")
    places = tuple(qubits) if isinstance(qubits, Iterable) else (qubits,)
    if len(places) != row.width:
        raise KPOError(f"{row.name} acts on {row.width} qubit(s), got {places}")
    device.system(places)
    circuit = QuantumCircuit(max(places) + 1)
    angle = row.default_angle if angle is None else row.checked_angle(angle)
    if row.definition:
        circuit.append(as_qiskit(row.definition), places)
    else:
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
    (timeline,) = split_schedule(schedule, device, together=oscillators)
    options = RunOptions(method="channel")
    operators = QubitOperators(Request(options), timeline, options.numerics(2))
    if any(
        any(timeline.members[each.oscillators[0]].readout)
        for each in timeline.instructions()
        if isinstance(each, Measure)
    ):
        circuit.add_bits([Qubit()])
    # Channels on one qubit are gathered, and folded into the next one on a pair.
    gathered = [IDENTITY] * timeline.width
    overflow = Overflow.none(timeline.width)
    flipped = frozenset[int]()

    def release(axis: int) -> None:
        if gathered[axis] is not IDENTITY:
            circuit.append(_instruction(gathered[axis].kraus()), [timeline.oscillators[axis]])
        gathered[axis] = IDENTITY

    for item in timeline.instructions():
        axes, channel = item.oscillators, FLIP
        qubits, flipped = [timeline.oscillators[axis] for axis in axes], frame_after(item, flipped)
        if isinstance(item, NumberedPlay | Wait):
            step = item.idling if isinstance(item, Wait) else item.number
            overflow.add(operators.reductions[step].worst_leak, operators.single(step), axes)
            channel = conjugated(
                operators.reductions[step].channel, () if isinstance(item, Wait) else item.flips()
            )
        if len(axes) == 2:
            before = gathered[axes[0]].beside(gathered[axes[1]])
            # Qiskit's first qubit is the rightmost factor.
            circuit.append(_instruction(before.then(channel).kraus()), qubits[::-1])
            gathered[axes[0]] = gathered[axes[1]] = IDENTITY
        elif isinstance(item, Reset):
            gathered[axes[0]], overflow.amplitudes[axes[0]] = IDENTITY, 0.0
            circuit.reset(qubits)
        elif isinstance(item, Measure):
            release(axes[0])
            confusion = timeline.members[axes[0]].readout.confusion
            _append_reading(
                circuit, qubits[0], item.clbit, np.flip(confusion) if axes[0] in flipped else confusion
            )
        else:
            gathered[axes[0]] = gathered[axes[0]].then(channel)
    for axis in range(timeline.width):
        release(axis)
    warn_if_rough(overflow.as_channels, options)
    return circuit


def _append_reading(circuit: QuantumCircuit, qubit: int, clbit: int, confusion: RealArray) -> None:
    """A readout error acts on the last qubit, which takes a copy of the bit, so it needs no control flow."""
    circuit.measure(qubit, clbit)
    if confusion.trace() < 2:
        basis, spare = np.eye(2, dtype=complex), circuit.qubits[-1]
        moves = [
            p**0.5 * np.outer(basis[read], basis[well]) for (well, read), p in np.ndenumerate(confusion) if p
        ]
        circuit.reset(spare)
        circuit.append(_instruction(CXGate().to_matrix()[None]), [qubit, spare])
        circuit.append(_instruction(np.array(moves)), [spare])
        circuit.measure(spare, clbit)


def _instruction(operators: ComplexArray) -> Instruction:
    return Instruction("kraus", operators.shape[-1].bit_length() - 1, 0, list(operators))


def _as_kraus(channel: QubitChannel) -> Kraus:
    operators = channel.kraus()
    if len(channel.ideal) == 4:
        # Qiskit's first qubit is the rightmost factor.
        operators = operators.reshape(-1, 2, 2, 2, 2).transpose(0, 2, 1, 4, 3).reshape(-1, 4, 4)
    return Kraus(list(operators))


class PulseNoiseModel(NoiseModel):
    """A noise model with which Aer runs each circuit of native gates as its `noisy_circuit`.

    Aer's table of errors by gate cannot hold this noise, which depends on each angle, wait and frame.
    """

    def __init__(self, backend: BackendV2) -> None:
        gates = [gate.name for gate in native_gates(backend.native_cx)]
        own = (
            each.name
            for each in backend.library.added.own_gates
            if each.name in get_standard_gate_name_mapping()
        )
        super().__init__(basis_gates=[*gates, *own, "x", "y", "id"])
        self._custom_noise_passes = [_ChannelPass(backend)]

    def _pass_manager(self) -> "_ChannelPass":
        if self.noise_instructions:
            raise KPOError(
                "this noise model replaces each gate by its channel, so errors that are added to it would be "
                "lost; put the noise in the Device, or add instructions to backend.noisy_circuit(circuit)"
            )
        # Aer gives the pass only the circuits that it has listed as holding a delay.
        for kinds in _variables_of_aer()["optypes"]:
            kinds.add(Delay)
        return self._custom_noise_passes[0]

    def to_dict(self, serializable: bool = False) -> dict[str, Any]:
        """The empty table that Aer runs the channels with. Any other reader would take it for no noise."""
        _variables_of_aer()
        return super().to_dict(serializable)


def _variables_of_aer() -> dict[str, Any]:
    """Those of the function that called a method of the model, which has to be part of Aer's simulator."""
    caller = sys._getframe(2)
    if not caller.f_globals.get("__name__", "").startswith("qiskit_aer.backends"):
        raise KPOError(
            "this noise depends on each circuit's angles and waits, so it is no table of errors and works "
            "only in an AerSimulator; take backend.noisy_circuit(circuit) or backend.kraus"
        )
    return caller.f_locals


class _ChannelPass:
    def __init__(self, backend: BackendV2) -> None:
        self._backend = backend

    def run(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        return [self._with_channels(circuit) for circuit in circuits]

    def _with_channels(self, circuit: QuantumCircuit) -> QuantumCircuit:
        # Aer has turned any control flow into jumps by now.
        if circuit.parameters or "jump" in circuit.count_ops():
            raise KPOError(
                "noise_model cannot follow control flow or unbound parameters; give the circuit to "
                "backend.run, backend.sampler() or backend.estimator()"
            )
        played = circuit.copy()
        saves: list[CircuitInstruction] = []
        while played.data and isinstance(played.data[-1].operation, SaveData):
            saves.insert(0, played.data.pop())
        schedule = self._backend.compile(played, transpile=False)
        saved = [circuit.find_bit(qubit).index for save in saves for qubit in save.qubits]
        # Unlike an empty copy, this has no layout, which would object to the spare qubit.
        empty = QuantumCircuit(
            circuit.qubits, circuit.clbits, *circuit.cregs, name=circuit.name, metadata=circuit.metadata
        )
        noisy = append_channels(empty, schedule, self._backend.device, saved)
        for save in saves:
            noisy.append(save)
        return noisy
