"""A Qiskit backend for qubits made of Kerr parametric oscillators.

Names load on first use, so that the command starts without NumPy or Qiskit.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kpo_backend.control.calibration import calibrate
    from kpo_backend.control.library import PulseLibrary
    from kpo_backend.control.scoring import score
    from kpo_backend.errors import CalibrationError, KPOError, ResourceError
    from kpo_backend.model.device import Device, Electronics, Oscillator
    from kpo_backend.provider.backend import KPOBackend
    from kpo_backend.pulses.pulse import Pulse
    from kpo_backend.pulses.schedule import Schedule

__version__ = "0.1.0"

__all__ = [
    "CalibrationError",
    "Device",
    "Electronics",
    "KPOBackend",
    "KPOError",
    "Oscillator",
    "Pulse",
    "PulseLibrary",
    "ResourceError",
    "Schedule",
    "calibrate",
    "score",
]

_MODULE_OF = {
    "CalibrationError": "errors",
    "Device": "model.device",
    "Electronics": "model.device",
    "KPOBackend": "provider.backend",
    "KPOError": "errors",
    "Oscillator": "model.device",
    "Pulse": "pulses.pulse",
    "PulseLibrary": "control.library",
    "ResourceError": "errors",
    "Schedule": "pulses.schedule",
    "calibrate": "control.calibration",
    "score": "control.scoring",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
