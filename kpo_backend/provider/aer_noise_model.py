"""A noise model with which Aer runs each circuit as its `noisy_circuit`.

Aer's table of errors by gate cannot hold this noise, which depends on each angle, wait and frame.
"""

import sys
from typing import TYPE_CHECKING, Any

from qiskit.circuit import CircuitInstruction, Delay, QuantumCircuit
from qiskit_aer.library.save_instructions.save_data import SaveData
from qiskit_aer.noise import NoiseModel

from kpo_backend.errors import KPOError
from kpo_backend.provider.channels import append_channels
from kpo_backend.pulses.gates import native_gates

if TYPE_CHECKING:
    from kpo_backend.provider.device_backend import DeviceBackend


class PulseNoiseModel(NoiseModel):
    """The noise of a backend's pulses, waits and readout, for circuits of its native gates."""

    def __init__(self, backend: "DeviceBackend") -> None:
        gates = [gate.name for gate in native_gates(backend.native_cx)]
        super().__init__(basis_gates=[*gates, "x", "y", "id"])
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
    def __init__(self, backend: "DeviceBackend") -> None:
        self._backend = backend

    def run(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        return [self._with_channels(circuit) for circuit in circuits]

    def _with_channels(self, circuit: QuantumCircuit) -> QuantumCircuit:
        # Aer has turned any control flow into jumps by now.
        if circuit.parameters or "jump" in circuit.count_ops():
            raise KPOError(
                "noise_model cannot follow control flow or unbound parameters; give the circuit to "
                "backend.run, backend.sampler() or backend.estimator(), with method='channel' for Aer"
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
