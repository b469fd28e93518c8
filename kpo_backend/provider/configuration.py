"""What the backend tells clients that ask about it in older ways than its Target."""

from dataclasses import dataclass

from kpo_backend.simulation.options import MAX_SHOTS


@dataclass(frozen=True)
class Configuration:
    """The part of Qiskit 1's `BackendConfiguration` that clients still read.

    Attributes:
        backend_name: The backend's name.
        backend_version: The version of this package.
        num_qubits: The number of oscillators.
        coupling_map: Each coupled pair, in both orders.
        dt: The sample period in seconds.
        max_shots: The most shots that one circuit may take.
        simulator: True, so clients leave out their checks for hardware.
        local: True, since no job leaves this machine unless an executor takes it.
    """

    backend_name: str
    backend_version: str
    num_qubits: int
    coupling_map: list[list[int]]
    dt: float
    max_shots: int = MAX_SHOTS
    simulator: bool = True
    local: bool = True

    @property
    def n_qubits(self) -> int:
        """The older name of `num_qubits`."""
        return self.num_qubits
