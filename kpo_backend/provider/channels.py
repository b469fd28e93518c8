"""The noisy channel of a native gate, as a Qiskit `Kraus`."""

from collections.abc import Sequence

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Kraus, Operator, SuperOp

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.pulses.gates import gate_named, native_gates
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.channel import aer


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
    places = tuple(qubits) if isinstance(qubits, Sequence) else (qubits,)
    if len(places) != row.width:
        raise KPOError(f"{row.name} acts on {row.width} qubit(s), got {places}")
    device.system(places)
    circuit = QuantumCircuit(max(places) + 1)
    angle = row.default_angle if angle is None else row.checked_angle(angle)
    getattr(circuit, row.name)(*([] if angle is None else [angle]), *places)
    channel = SuperOp(Operator.from_label("I" * row.width))
    for item in compile_circuit(circuit, device, library, transpile=False, native_cx=native_cx).instructions:
        if isinstance(item, Play):
            noise = device.noise(item.oscillators, in_order=True)
            step = aer.kraus(item.pulse if item.sign > 0 else item.pulse.negated(), noise)
        else:
            step = Operator(XGate())
        channel = channel.compose(step, qargs=[places.index(oscillator) for oscillator in item.oscillators])
    return Kraus(channel)
