"""The backend in the one form that qiskit-ibm-runtime's local mode calls: an `AerSimulator`."""

from copy import copy
from typing import Any

from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator


def _forwarded(name: str) -> property:
    return property(lambda self: getattr(self.backend, name), doc=f"The backend's own `{name}`.")


class RuntimeBackend(AerSimulator):
    """An `AerSimulator` in type alone. Its jobs, Target and options are those of the backend inside.

    Args:
        backend: The `KPOBackend` that plays the pulses.
    """

    def __init__(self, backend: BackendV2) -> None:
        # Aer's own constructor would set up a simulator that nothing may reach.
        self.backend = backend

    def __getattr__(self, name: str) -> Any:
        # Copying and unpickling look for attributes before there is a backend.
        if name == "backend":
            raise AttributeError(name)
        return getattr(self.backend, name)

    # What Aer or `BackendV2` defines is found before `__getattr__` is asked.
    run = _forwarded("run")
    target = _forwarded("target")
    options = _forwarded("options")
    set_options = _forwarded("set_options")
    configuration = _forwarded("configuration")
    num_qubits = _forwarded("num_qubits")
    max_circuits = _forwarded("max_circuits")
    qubit_properties = _forwarded("qubit_properties")
    dt = _forwarded("dt")

    def properties(self) -> None:
        """None, as for any backend that keeps its properties in the Target."""

    def set_max_qubits(self, max_qubits: int) -> None:
        """Do nothing: the runtime lifts Aer's limit with this, and the device's width is fixed.

        Args:
            max_qubits: Not used.
        """

    def __deepcopy__(self, memo: dict[int, Any]) -> "RuntimeBackend":
        """The runtime copies it for each job, to set a seed. The copies share their calibrated pulses."""
        return RuntimeBackend(copy(self.backend))

    def __reduce__(self) -> tuple[Any, ...]:
        return RuntimeBackend, (self.backend,)

    def __repr__(self) -> str:
        return f"{self.backend!r}.for_runtime()"
