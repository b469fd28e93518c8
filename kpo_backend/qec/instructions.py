"""Which of Stim's instructions a device can play."""

from collections.abc import Iterator

import stim

from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device

ANNOTATIONS = frozenset({"DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "MPAD", "TICK"})
# The basis of each measurement and reset.
BASES = {kind + basis.strip("Z"): basis for kind in ("M", "R", "MR") for basis in "XYZ"}


def qubits_of(group: list[stim.GateTarget]) -> tuple[int, ...]:
    return tuple(target.value for target in group)


def played_qubits(circuit: object, device: Device) -> list[int]:
    """The qubits that a circuit acts on. Whatever cannot be played is refused here, before any work."""
    if not isinstance(circuit, stim.Circuit):
        raise KPOError(
            f"circuit must be a stim.Circuit, got {type(circuit).__name__}; make one with stim.Circuit(text)"
        )
    qubits: set[int] = set()
    for instruction in _operations(circuit):
        _require_playable(instruction)
        for group in map(qubits_of, instruction.target_groups()):
            written = f"{instruction.name} {' '.join(map(str, group))}"
            if max(group) >= device.num_qubits:
                raise KPOError(
                    f"{written} needs oscillator {max(group)}, but the device has only {device.num_qubits}; "
                    f"Stim's qubit q is oscillator q, so use a device of {circuit.num_qubits}"
                )
            if len(group) == 2 and not device.is_coupled(*group):
                raise KPOError(
                    f"{written} acts on oscillators {group[0]} and {group[1]}, which are not coupled; "
                    "a Stim circuit is not routed, so add that pair to the device"
                )
            qubits.update(group)
    return sorted(qubits)


def _operations(circuit: stim.Circuit) -> Iterator[stim.CircuitInstruction]:
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield from _operations(item.body_copy())
        elif item.name not in ANNOTATIONS or (item.name == "MPAD" and any(item.gate_args_copy())):
            yield item


def _require_playable(instruction: stim.CircuitInstruction) -> None:
    name, gate = instruction.name, stim.gate_data(instruction.name)
    is_readout = name in BASES or name in ("MPP", "MXX", "MYY", "MZZ")
    if any(instruction.gate_args_copy()) or not (is_readout or gate.is_unitary):
        raise KPOError(
            f"{name} carries noise, and the circuit must have none; pass circuit.without_noise(), and add "
            "noise of your own to the result"
        )
    if gate.takes_pauli_targets or (is_readout and name not in BASES):
        raise KPOError(f"{name} cannot be played; write it with gates and measurements of single qubits")
    if not all(target.is_qubit_target for target in instruction.targets_copy()):
        raise KPOError(
            f"{name} under a measurement record or a sweep bit cannot be played; "
            "move such feedback into the detectors with circuit.with_inlined_feedback()"
        )
