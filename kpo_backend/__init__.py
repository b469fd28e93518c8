"""A Qiskit backend for qubits made of Kerr parametric oscillators.

Names load on first use, so that the command starts without NumPy or Qiskit.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kpo_backend.analysis.budget import error_budget
    from kpo_backend.analysis.device_budget import device_budget
    from kpo_backend.analysis.device_summary import summarize_device
    from kpo_backend.analysis.durations import best_library
    from kpo_backend.analysis.gate_times import gate_time_sweep
    from kpo_backend.analysis.robustness import map_errors, scan_errors
    from kpo_backend.compiler.qasm import load_circuit
    from kpo_backend.control.calibration import calibrate
    from kpo_backend.control.gradient import infidelity_gradient
    from kpo_backend.control.library import PulseLibrary
    from kpo_backend.control.noisy_fidelity import noisy_infidelity
    from kpo_backend.control.scoring import score
    from kpo_backend.errors import CalibrationError, KPOError, ResourceError
    from kpo_backend.model.device import Device, Electronics, Oscillator
    from kpo_backend.model.noise import NoiseRates
    from kpo_backend.plotting.paper import reproduce
    from kpo_backend.provider.backend import KPOBackend
    from kpo_backend.provider.qiskit_pulse import to_qiskit_pulse
    from kpo_backend.pulses.export import export
    from kpo_backend.pulses.pulse import Pulse
    from kpo_backend.pulses.readback import read_pulse
    from kpo_backend.pulses.schedule import Schedule
    from kpo_backend.simulation.options import TruncationWarning
    from kpo_backend.workers import cluster_executor

__version__ = "0.1.0"

__all__ = [
    "CalibrationError",
    "Device",
    "Electronics",
    "KPOBackend",
    "KPOError",
    "NoiseRates",
    "Oscillator",
    "Pulse",
    "PulseLibrary",
    "ResourceError",
    "Schedule",
    "TruncationWarning",
    "best_library",
    "calibrate",
    "cluster_executor",
    "device_budget",
    "error_budget",
    "export",
    "gate_time_sweep",
    "infidelity_gradient",
    "load_circuit",
    "map_errors",
    "noisy_infidelity",
    "read_pulse",
    "reproduce",
    "scan_errors",
    "score",
    "summarize_device",
    "to_qiskit_pulse",
]

_MODULE_OF = {
    "CalibrationError": "errors",
    "Device": "model.device",
    "Electronics": "model.device",
    "KPOBackend": "provider.backend",
    "KPOError": "errors",
    "NoiseRates": "model.noise",
    "Oscillator": "model.device",
    "Pulse": "pulses.pulse",
    "PulseLibrary": "control.library",
    "ResourceError": "errors",
    "Schedule": "pulses.schedule",
    "TruncationWarning": "simulation.options",
    "best_library": "analysis.durations",
    "calibrate": "control.calibration",
    "cluster_executor": "workers",
    "device_budget": "analysis.device_budget",
    "error_budget": "analysis.budget",
    "export": "pulses.export",
    "gate_time_sweep": "analysis.gate_times",
    "infidelity_gradient": "control.gradient",
    "load_circuit": "compiler.qasm",
    "map_errors": "analysis.robustness",
    "noisy_infidelity": "control.noisy_fidelity",
    "read_pulse": "pulses.readback",
    "reproduce": "plotting.paper",
    "scan_errors": "analysis.robustness",
    "score": "control.scoring",
    "summarize_device": "analysis.device_summary",
    "to_qiskit_pulse": "provider.qiskit_pulse",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
