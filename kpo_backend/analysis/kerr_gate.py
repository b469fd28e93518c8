"""The Kerr gate: Rx(±π/2) by switching the pump off for π/K, which is how labs rotate a cat today."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kpo_backend.control.noisy_fidelity import noisy_infidelity
from kpo_backend.errors import require_choice
from kpo_backend.model.device import Device
from kpo_backend.model.system import System
from kpo_backend.model.units import format_frequency, format_time
from kpo_backend.pulses.controls import controls_of, turned_pump
from kpo_backend.pulses.pulse import Pulse, Track
from kpo_backend.pulses.sampling import snapped
from kpo_backend.pulses.waveform import Waveform

METHOD = "kerr gate"

# The wells turn home this many times slower than the gap, and so leak far less than they decay.
_SLOWNESS = 10.0
_SAMPLES_WITHOUT_CLOCK = 256


def kerr_gate(mean_photons: float = 4.0, *, sign: int = 1, detuning: float = 0.0) -> Pulse:
    """Make the Rx(±π/2) that cancels the pump for π/K, at a detuning of ∓K/2.

    Args:
        mean_photons: α², the mean number of photons in a cat.
        sign: The sign of the angle, 1 or −1.
        detuning: The oscillator's static detuning in K, which the pulse cancels.

    Returns:
        A pulse that switches instantly, and is exact without noise.

    Raises:
        KPOError: An argument is out of range.

    Example:
        >>> from kpo_backend import score
        >>> from kpo_backend.analysis.kerr_gate import kerr_gate
        >>> score(kerr_gate()).infidelity < 1e-7
        True
    """
    require_choice("sign", sign, (1, -1))
    system = System((mean_photons,), detunings=(detuning,))
    tracks = tuple(
        Track(controls_of(name)[0], Waveform("held", (level,)))
        for name, level in _levels(system, sign).items()
    )
    return Pulse(math.pi, tracks, system, "rx", sign * math.pi / 2, METHOD)


def played_kerr_gate(device: Device, qubit: int = 0) -> Pulse:
    """Make the Kerr gate as a device plays it, for `PulseLibrary.add`, `export` or `simulate`.

    Without a detuning line, the steps leave the wells a quarter turn away. A lab turns its frames to follow
    them. Frames are fixed here, so the pump comes back at that phase and turns the wells home.

    Args:
        device: The device.
        qubit: The oscillator that plays it.

    Returns:
        The Rx(π/2) pulse, through the device's clock and filter. A partial sample keeps the steps' area.
    """
    if "detuning" in device.electronics.lines:
        return _played_steps(device, qubit)
    system = device.system((qubit,))
    mode = system.modes[0]
    # Only a positive detuning leaves the cats degenerate.
    turn = -math.pi * _levels(system, 1)["detuning[0]"] % math.tau
    duration = _SLOWNESS * max(turn, 1.0) / -float(mode.eigenbasis(4).energies[2:].max())
    period = system.sample_period or math.pi / _SAMPLES_WITHOUT_CLOCK
    count = math.ceil((math.pi + duration) / period)
    starts = period * np.arange(count)
    positions = np.clip((starts + period / 2 - math.pi) / duration, 0, 1)
    homeward = turned_pump(system, 2 * turn / duration, turn, 1 / (4 * mode.size), duration, positions)
    shares_on = np.clip((starts + period - math.pi) / period, 0, 1)
    samples = {"pump[0]": (shares_on * (homeward + mode.pump) - mode.pump) / system.line("pump").gain}
    pulse = Pulse.from_samples(
        samples, count * period, gate="rx", angle=math.pi / 2, device=device, qubits=(qubit,)
    )
    return replace(pulse, method=METHOD)


def _played_steps(device: Device, qubit: int) -> Pulse:
    system = device.system((qubit,))
    lines = {name: system.line(name.partition("[")[0]) for name in _levels(system, 1)}
    levels = {name: level / lines[name].gain for name, level in _levels(system, 1).items()}
    made = partial(Pulse.from_samples, gate="rx", angle=math.pi / 2, device=device, qubits=(qubit,))
    if period := system.sample_period:
        length, delays = snapped(math.pi / period), [line.delay for line in lines.values()]
        shares = np.minimum(length - np.arange(math.ceil(length)), 1)
        # The quicker line waits for the slower, so that both steps arrive together.
        samples = {
            name: np.pad(levels[name] * shares, (max(delays) - line.delay, line.delay - min(delays)))
            for name, line in lines.items()
        }
        pulse = made(samples, (len(shares) + max(delays) - min(delays)) * period)
    else:
        pulse = made({name: [level] * 2 for name, level in levels.items()}, math.pi, interpolation="spline")
    return replace(pulse, method=METHOD)


def _levels(system: System, sign: int) -> dict[str, float]:
    (mode,) = system.modes
    return {"pump[0]": -mode.pump, "detuning[0]": -sign / 2 - mode.detuning}


def kerr_gate_limits(device: Device, qubit: int) -> tuple[str, float | None]:
    """A sentence on how the Kerr gate meets the limits of a device's electronics, and its infidelity there.

    That is with noise, through the clock and filter. It is None if the device has neither.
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
    played = _played_steps(device, qubit)
    total = noisy_infidelity(played, device.noise((qubit,)))
    duration = format_time(oscillator.seconds(played.kt), 3)
    return (
        f"{text}; sampled and filtered, not tuned again, it takes {duration} with an error of {total:.2e}",
        total,
    )
