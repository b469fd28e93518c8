"""The Qiskit Target of a device and its pulse library."""

from collections.abc import Sequence
from functools import cache
from itertools import count
from typing import Any

from qiskit import circuit
from qiskit.circuit import Delay, Measure, Parameter, Reset
from qiskit.circuit.library import CXGate, IGate, RXGate, RZGate, RZZGate, XGate, YGate
from qiskit.transpiler import InstructionProperties, Target

from kpo_backend.compiler.compat import BOX_TYPES
from kpo_backend.compiler.own_gates import as_qiskit
from kpo_backend.compiler.pulse_source import PulseSource, whole_samples
from kpo_backend.control.library import PulseLibrary
from kpo_backend.control.noisy_fidelity import estimated_infidelity
from kpo_backend.model.device import Device
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.own_gate import OwnGate, identified

_CONTROL_FLOW = {
    "if_else": circuit.IfElseOp,
    "switch_case": circuit.SwitchCaseOp,
    "for_loop": circuit.ForLoopOp,
    "while_loop": circuit.WhileLoopOp,
    "break_loop": circuit.BreakLoopOp,
    "continue_loop": circuit.ContinueLoopOp,
} | dict.fromkeys(["box"] if BOX_TYPES else [], *BOX_TYPES)


class QuarterTurnProperties(InstructionProperties):
    """Marks an Rx that is one pulse only at ±π/2. Any other angle takes two, and three Rz."""


class OwnProperties(InstructionProperties):
    """Marks where a gate of the user's own is one pulse."""


def has_native_cx(target: Target) -> bool:
    return "cx" in target and not any(isinstance(each, OwnProperties) for each in target["cx"].values())


def own_places(target: Target) -> dict[OwnGate, set[tuple[int, ...]]]:
    """Each gate of the user's own in a target, and where it is one pulse."""
    found = {}
    for name in set(target.operation_names).difference(_CONTROL_FLOW, ("rz", "rx", "rzz")):
        if places := {qubits for qubits, each in target[name].items() if isinstance(each, OwnProperties)}:
            found[identified(target.operation_from_name(name))[0].definition] = places
    return found


def build_target(device: Device, library: PulseLibrary, native_cx: bool = False) -> Target:
    """The Target whose gates are the pulses of `library` on `device`.

    Durations are those of Rz(π), Rx(π/2) and Rzz(π/2), rounded to `dt`, and errors include the noise.
    No angle bounds are declared: parameters bound later would escape them, and the compiler folds any angle.
    """
    source = PulseSource(device, library, native_cx)
    singles = [(qubit,) for qubit in range(device.num_qubits)]
    # The synthesis plugin knows our targets by this description.
    target = Target(description="Kerr-cat qubits", num_qubits=device.num_qubits, dt=device.dt)
    angle = Parameter("θ")
    for gate in (RZGate(angle), RXGate(angle)):
        target.add_instruction(gate, _pulse_table(source, gate.name, singles))
    pairs = [ordered for pair in device.couplings for ordered in (pair, pair[::-1])]
    if pairs:
        for gate in (RZZGate(angle), CXGate()) if native_cx else (RZZGate(angle),):
            target.add_instruction(gate, _pulse_table(source, gate.name, pairs))
    for gate in (XGate(), IGate()):
        target.add_instruction(gate, {qubits: InstructionProperties(0.0, 0.0) for qubits in singles})
    target.add_instruction(YGate(), _pulse_table(source, "rz", singles))
    for own in source.own_gates:
        _add_own(target, source, own, singles if own.row.width == 1 else pairs)
    _add_readout(target, device)
    target.add_instruction(Delay(Parameter("t")), dict.fromkeys(singles))
    for name, operation in _CONTROL_FLOW.items():
        target.add_instruction(operation, name=name)
    return target


def _pulse_table(
    source: PulseSource, gate: str, places: Sequence[tuple[int, ...]]
) -> dict[tuple[int, ...], InstructionProperties]:
    """The duration and error of `gate` on each of `places`, worked out once for each kind of place."""
    values: dict[tuple[int, ...], tuple[float, float | None]] = {}
    table, row, dt = {}, GATES[gate], source.device.dt
    for qubits in places:
        kind = source.kind(row.in_order(qubits))
        if kind not in values:
            pulse = source.reference(gate, qubits)
            error = estimated_infidelity(pulse, source.device.noise(pulse.in_order(qubits)))
            values[kind] = round(source.seconds(pulse, qubits) / dt) * dt, error
        is_limited = gate == "rx" and not source.has_any_rx(qubits[0])
        # Users may change one place's properties, so each gets an object of its own.
        table[qubits] = (QuarterTurnProperties if is_limited else InstructionProperties)(*values[kind])
    return table


def _add_own(target: Target, source: PulseSource, gate: OwnGate, places: Sequence[tuple[int, ...]]) -> None:
    """A Target holds one gate of each name, so one with other parameters gets a number too."""
    table, device, error_of = {}, source.device, cache(estimated_infidelity)
    for qubits in places:
        if pulse := source.own_pulse(gate, qubits):
            seconds = round(source.seconds(pulse, qubits) / device.dt) * device.dt
            table[qubits] = OwnProperties(seconds, error_of(pulse, device.noise(pulse.in_order(qubits))))
    operation = as_qiskit(gate)
    if gate.name in ("x", "y", "id") and target.operation_from_name(gate.name) == operation:
        for qubits, properties in table.items():
            target.update_instruction_properties(gate.name, qubits, properties)
    elif table:
        names = (f"{gate.name}_{number}" if number > 1 else gate.name for number in count(1))
        target.add_instruction(operation, table, name=next(name for name in names if name not in target))


def _add_readout(target: Target, device: Device) -> None:
    measure: dict[tuple[int], Any] = {}
    reset: dict[tuple[int], Any] = {}
    for qubit, oscillator in enumerate(device.oscillators):
        readout_time, reset_time = (
            whole_samples(seconds, device.dt) * device.dt
            for seconds in (oscillator.readout_duration, oscillator.reset_duration)
        )
        measure[qubit,] = InstructionProperties(readout_time, oscillator.readout.mean_error)
        reset[qubit,] = InstructionProperties(reset_time, 0.0)
    target.add_instruction(Measure(), measure)
    target.add_instruction(Reset(), reset)
