"""A pulse library whose gates last as long as is best under each oscillator's noise."""

from concurrent.futures import Executor

from kpo_backend.control.calibration import require_device
from kpo_backend.control.entries import LibraryFile
from kpo_backend.control.library import PulseLibrary
from kpo_backend.model.device import Device


def best_library(
    device: Device, method: str = "sta", *, native_cx: bool = False, executor: Executor | None = None
) -> PulseLibrary:
    """Make the library that `KPOBackend(device, durations="best")` plays.

    A short gate leaks and a long one decays, so each gate gets the duration with the least error under its
    oscillators' noise. Where the device states tolerances, it is the least error in the worst case, among
    pulses on one line alone too, and circuits build every Rx from the robust Rx(π/2) and Rz. Each pulse is
    found when it is first asked for, and cached.

    Args:
        device: The device, with its noise and electronics.
        method: How the pulses are made, as for `calibrate`.
        native_cx: Whether the CX is among the pulses that are found at once, or before the library is saved.
        executor: If given, Rz, Rx(π/2) and Rzz of every oscillator and pair are found at once, on it.

    Returns:
        A `PulseLibrary` for that device, which it remembers when it is saved.

    Raises:
        KPOError: `device` is not a `Device`, or the method is unknown.
    """
    require_device(device)
    library = PulseLibrary.from_file(LibraryFile(method, (), device=device, native_cx=native_cx))
    if executor is not None:
        library.prepare(device, native_cx=native_cx, executor=executor)
    return library
