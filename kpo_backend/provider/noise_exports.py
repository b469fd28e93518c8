"""The backend's methods that hand its noise to other simulators. Aer and Stim are imported on first use."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any

from qiskit.circuit import QuantumCircuit

from kpo_backend.provider.device_backend import DeviceBackend
from kpo_backend.provider.execution.experiments import Runnable
from kpo_backend.qec import require_qec

if TYPE_CHECKING:
    import stim
    from qiskit.quantum_info import Kraus
    from qiskit_aer.noise import NoiseModel


class NoiseExports(DeviceBackend):
    """Gives the noise of the device's pulses and waits to Qiskit, Aer and Stim."""

    def noise_model(self) -> "NoiseModel":
        """Give Aer the noise of every pulse, wait and readout, so that it runs each `noisy_circuit`.

        Returns:
            A model for `AerSimulator(noise_model=...)`. It takes transpiled circuits with bound parameters
            and no control flow, which may end in Aer's `save` instructions. The job refuses any other.
        """
        from kpo_backend.provider.aer_noise_model import PulseNoiseModel

        return PulseNoiseModel(copy(self))

    def noisy_circuit(self, circuit: Runnable, **options: Any) -> QuantumCircuit:
        """Write a circuit out for Aer, with a channel for each pulse and each wait.

        Args:
            circuit: A circuit or a `Schedule`, without control flow.
            **options: Those of `compile`.

        Returns:
            A circuit in which qubit i is oscillator i. One spare qubit carries out any readout error.

        Raises:
            KPOError: If the circuit cannot be played, or has control flow.
        """
        from kpo_backend.provider.channels import noisy_circuit

        return noisy_circuit(self._schedule(circuit, options), self._device)

    def noisy_stim(self, circuit: "stim.Circuit") -> "stim.Circuit":
        """Give a Stim circuit the Pauli-twirled noise of its pulses, its waits and its readout.

        Leakage and heating are charged the bit flip that they will cause later.

        Args:
            circuit: A circuit without noise. Its qubit q is oscillator q, and nothing is routed.

        Returns:
            The same instructions, detectors and `REPEAT` blocks, with Pauli channels between them.

        Raises:
            KPOError: If the `qec` extra is not installed, a pair is not coupled, or an instruction has noise
                or cannot be played.

        Example:
            >>> import stim
            >>> from kpo_backend import Device, KPOBackend
            >>> print(KPOBackend(Device.uniform(1, readout_error=0.01)).noisy_stim(stim.Circuit("M 0")))
            M(0.01) 0
        """
        require_qec()
        from kpo_backend.qec.noisy_circuit import noisy_stim
        from kpo_backend.qec.played_gates import GatePlayer

        return noisy_stim(circuit, GatePlayer(self._device, self._library, self.native_cx))

    def kraus(self, gate: str, qubits: int | Sequence[int], angle: float | None = None) -> "Kraus":
        """Give the whole channel of a native gate, with its rotation and its noise.

        Args:
            gate: "rz", "rx", "rzz", or a native "cx".
            qubits: The qubit, or the coupled pair, that it acts on. A control comes first.
            angle: In radians. By default π for "rz", and π/2 for "rx" and "rzz". "cx" takes none.

        Returns:
            The channel on those qubits, in their order.

        Raises:
            KPOError: If the gate is unknown, or the device cannot play it on those qubits.
        """
        from kpo_backend.provider.channels import gate_kraus

        return gate_kraus(self._device, self._library, gate, qubits, angle, self.native_cx)

    def idle_kraus(self, qubit: int, seconds: float) -> "Kraus":
        """Give the channel of a qubit that waits.

        Args:
            qubit: Its index.
            seconds: How long it waits.

        Returns:
            The channel on that qubit.

        Raises:
            KPOError: If the device has no such qubit, or the time is negative.
        """
        from kpo_backend.provider.channels import idle_kraus

        return idle_kraus(self._oscillator(qubit), seconds)
