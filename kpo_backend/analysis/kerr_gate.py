"""The Kerr gate: Rx(±π/2) by switching the pump off for π/K, which is how labs rotate a cat today."""

import math
from dataclasses import replace

from kpo_backend.control.noisy_fidelity import noisy_infidelity
from kpo_backend.errors import require_choice
from kpo_backend.model.device import Device
from kpo_backend.model.system import require_mean_photons
from kpo_backend.model.units import format_frequency, format_time
from kpo_backend.pulses.pulse import Pulse

METHOD = "kerr gate"


def kerr_gate(mean_photons: float = 4.0, *, sign: int = 1) -> Pulse:
    """Make the Rx(±π/2) that cancels the pump for π/K, at a detuning of ∓K/2.

    Args:
        mean_photons: α², the mean number of photons in a cat.
        sign: The sign of the angle, 1 or −1.

    Returns:
        A pulse that switches instantly, and is exact without noise.

    Raises:
        KPOError: `sign` or `mean_photons` is out of range.

    Example:
        >>> from kpo_backend import score
        >>> from kpo_backend.analysis.kerr_gate import kerr_gate
        >>> score(kerr_gate()).infidelity < 1e-7
        True
    """
    require_choice("sign", sign, (1, -1))
    samples = {name: [value] for name, value in _levels(require_mean_photons(mean_photons), sign).items()}
    pulse = Pulse.from_samples(
        samples, math.pi, gate="rx", angle=sign * math.pi / 2, mean_photons=mean_photons
    )
    return replace(pulse, method=METHOD)


def played_kerr_gate(device: Device, qubit: int = 0) -> Pulse:
    """Put the Kerr gate's steps through a device's clock and filter.

    Args:
        device: The device.
        qubit: The oscillator that plays it.

    Returns:
        The Rx(π/2) pulse. Its last sample is partial, which keeps the steps' area.
    """
    (mean_photons,) = device.system((qubit,)).mean_photons
    gains = {
        name: device.system((qubit,)).line(name.partition("[")[0]).gain for name in _levels(mean_photons, 1)
    }
    samples = {name: [value / gains[name]] * 2 for name, value in _levels(mean_photons, 1).items()}
    pulse = Pulse.from_samples(
        samples, math.pi, interpolation="spline", gate="rx", angle=math.pi / 2, device=device, qubits=(qubit,)
    )
    return replace(pulse, method=METHOD)


def _levels(mean_photons: float, sign: int) -> dict[str, float]:
    return {"pump[0]": -mean_photons / 2, "detuning[0]": -sign / 2}


def kerr_gate_limits(device: Device, qubit: int) -> tuple[str, float | None]:
    """Set the Kerr gate against a device's electronics.

    Args:
        device: The device.
        qubit: The oscillator that plays it.

    Returns:
        A sentence on the limits that it meets, and its infidelity with noise through the clock and filter.
        The latter is None if the device has neither.
    """
    oscillator, electronics = device.oscillators[qubit], device.electronics
    step, limit = oscillator.kerr_hz * oscillator.mean_photons / 2, electronics.line("pump").max_amplitude_hz
    text = f"it steps the pump by {format_frequency(step, 3)}"
    if limit:
        text += f", {'within' if step <= limit else 'beyond'} the limit of {format_frequency(limit)}"
    if "pump" not in electronics.lines:
        text += ", which takes a pump line that the device lacks"
    if "detuning" not in electronics.lines:
        text += "; without a detuning line, a shift of the pump's phase must stand in for its detuning"
    if not device.system((qubit,)).has_electronics:
        return f"{text}; the device states no clock or filter that would slow the step", None
    played = played_kerr_gate(device, qubit)
    total = noisy_infidelity(played, device.noise((qubit,)), average="haar")
    duration = format_time(oscillator.seconds(played.kt), 3)
    return (
        f"{text}; sampled and filtered, not tuned again, it takes {duration} with an error of {total:.2e}",
        total,
    )
