"""A schedule's samples as an experiment for LabOne Q, which drives Zurich Instruments' generators."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.model.units import SAMPLE_RATE, format_quantity
from kpo_backend.pulses.export.bursts import FullScale, Output, outputs_of
from kpo_backend.pulses.export.channel_samples import as_schedule, sample_waveforms
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule import Schedule

# An HDAWG runs at 2.4 GS/s, unless it shares a setup with SHF instruments and takes their rate.
_HDAWG_RATE, _SHF_RATE = 2.4e9, 2e9
_GENERATORS = ("HDAWG", "SHFSG", "SHFQC")


def to_laboneq(
    source: Schedule | Pulse,
    setup: Any,
    signals: Mapping[str, str],
    *,
    device: Device | None = None,
    qubits: Sequence[int] | None = None,
    full_scale_hz: FullScale = None,
    shots: int = 1,
) -> Any:
    """Make a LabOne Q experiment that plays a schedule or a pulse. It needs the extra `laboneq`.

    The experiment has one real-time loop, which holds one section, "pulses". The carriers are those that
    `setup` calibrates for its signals. The steady pumps and the readout are left for you to add.

    Args:
        source: A schedule without control flow, or one pulse.
        setup: The LabOne Q `DeviceSetup` of your instruments.
        signals: For each channel, the logical signal that plays it, like {"drive[0]": "q0/drive"}.
        device: For a pulse, the device that plays it and so gives it units.
        qubits: For a pulse, the oscillators that play it; by default the first one or two.
        full_scale_hz: The envelope of H/2π, in Hz, that an amplitude of 1 gives: one number, or one for
            each kind of line or each channel. By default it is the line's `max_amplitude`.
        shots: How often the loop repeats.

    Returns:
        A `laboneq` `Experiment`, with its signals mapped.

    Raises:
        KPOError: A channel has no signal, or one that cannot play it; the instruments' sample rate is no
            multiple of the device's; a full scale is unknown or too small; or LabOne Q is not installed.
    """
    dsl = _laboneq()
    if not isinstance(setup, dsl.DeviceSetup) or not isinstance(signals, Mapping):
        raise KPOError("give a LabOne Q DeviceSetup, and then its signals like {'drive[0]': 'q0/drive'}")
    schedule = as_schedule(source, device, qubits)
    rate, repeats = _rate_and_repeats(setup, schedule.device)
    waveforms = sample_waveforms(schedule)
    outputs = outputs_of(schedule, waveforms, full_scale_hz)
    mapped = {each.name: _logical_signal(setup, signals, each) for each in outputs}
    if len({signal.uid for signal in mapped.values()}) < len(mapped):
        raise KPOError("two channels have the same logical signal; give each its own, with its own carrier")
    experiment = dsl.Experiment(
        name=schedule.name or "pulses",
        signals=[dsl.ExperimentSignal(name, map_to=signal) for name, signal in mapped.items()],
    )
    pulses: dict[bytes, Any] = {}
    with (
        experiment.acquire_loop_rt(count=require_integer("shots", shots, at_least=1), uid="shots"),
        experiment.section(uid="pulses", length=waveforms.num_samples * repeats / rate),
    ):
        for output in outputs:
            now = 0
            for first, samples in output.bursts:
                if first > now:
                    experiment.delay(output.name, (first - now) * repeats / rate)
                # LabOne Q's mixers have our sign, exp(−2πift).
                held = np.repeat(samples.conj() if output.is_mirrored else samples, repeats)
                pulse = dsl.pulse_library.sampled_pulse(held, uid=f"samples_{len(pulses)}")
                experiment.play(output.name, pulses.setdefault(held.tobytes(), pulse))
                now = first + len(samples)
    return experiment


def _laboneq() -> Any:
    try:
        import laboneq.simple
    except ImportError as error:
        raise KPOError(
            "this needs LabOne Q; install the extra with pip install '.[laboneq]' in the project's folder"
        ) from error
    return laboneq.simple


def _rate_and_repeats(setup: Any, device: Device) -> tuple[float, int]:
    """The instruments' sample rate, and how many of their samples hold one of the device's unchanged."""
    has_shf = any(type(each).__name__ in ("SHFSG", "SHFQA", "SHFQC") for each in setup.instruments)
    rate, own = _SHF_RATE if has_shf else _HDAWG_RATE, device.electronics.sample_rate_hz
    if own is None or not math.isclose(rate / own, round(rate / own), rel_tol=1e-9):
        made = f"for {format_quantity(own, SAMPLE_RATE)}" if own else "without a sample rate"
        raise KPOError(
            f"these instruments play {format_quantity(rate, SAMPLE_RATE)}, and the pulses were made {made}; "
            "put the instruments' rate in the device's electronics, and compile again"
        )
    return rate, round(rate / own)


def _logical_signal(setup: Any, signals: Mapping[str, str], output: Output) -> Any:
    channel = str(output.channel)
    if channel not in signals:
        raise KPOError(f"signals has no entry for {channel}; add one like {{{channel!r}: 'q0/line'}}")
    try:
        signal = setup.logical_signal_by_uid(getattr(signals[channel], "uid", signals[channel]))
    except KeyError:
        raise KPOError(
            f"the setup has no logical signal {signals[channel]!r}; name one like 'q0/line'"
        ) from None
    instrument, port = signal.physical_channel.uid.split("/")
    if type(setup.instrument_by_uid(instrument)).__name__ not in _GENERATORS or port.startswith("qachannels"):
        raise KPOError(
            f"{signal.uid} is no generator's output; play {channel} on an {' or '.join(_GENERATORS)}"
        )
    if output.has_q and signal.physical_channel.type.name != "IQ_CHANNEL":
        raise KPOError(
            f"{channel} has a Q quadrature, which the real signal {signal.uid} would drop; use an IQ one"
        )
    if output.has_q and output.carrier_hz is None and min(output.channel.term.photons) < 0:
        raise KPOError(
            f"the sign of {channel}'s carrier decides that of its Q; give each oscillator's frequency"
        )
    return signal
