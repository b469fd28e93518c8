"""A schedule's samples as an experiment for LabOne Q, which drives Zurich Instruments' generators."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.model.units import SAMPLE_RATE, format_quantity
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.sampling import snapped
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Barrier, Flip, Measure, Play, Reset
from kpo_backend.samples.sampled import FullScale, Output, as_schedule, outputs_of, sample_waveforms

_GENERATORS = ("HDAWG", "SHFSG", "SHFQC")
# LabOne Q clocks an HDAWG at the rate of these instruments whenever one of them is in the setup.
_SHF_INSTRUMENTS, _SHF_RATE = ("SHFSG", "SHFQA", "SHFQC"), 2e9
# In samples: the shortest waveform or wait that an instrument plays, and the grid on which a readout starts.
_SHORTEST, _GRID = 32, 16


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

    The experiment has one real-time loop, which holds one section, "pulses". It ends when the last
    readout is due. The carriers are those that `setup` calibrates for its signals. The steady pumps and the
    readout are left for you to add.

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
            multiple of the device's; a full scale is unknown or too small; a measurement or reset comes
            between pulses; or LabOne Q is not installed.
    """
    dsl = _laboneq()
    if not isinstance(setup, dsl.DeviceSetup) or not isinstance(signals, Mapping):
        raise KPOError("give a LabOne Q DeviceSetup, and then its signals like {'drive[0]': 'q0/drive'}")
    schedule = as_schedule(source, device, qubits)
    _require_no_step_between_pulses(schedule)
    if schedule.device.electronics.sample_rate_hz is None:
        raise KPOError(
            "the pulses were made without a sample rate; put the instruments' rate in the device's "
            "electronics, and compile again"
        )
    waveforms = sample_waveforms(schedule)
    outputs = outputs_of(waveforms, full_scale_hz)
    mapped = {each.name: _logical_signal(setup, signals, each) for each in outputs}
    if len({signal.uid for signal in mapped.values()}) < len(mapped):
        raise KPOError("two channels have the same logical signal; give each its own, with its own carrier")
    rate, mapped = _rate_and_signals(setup, mapped)
    repeats = snapped(rate / waveforms.sample_rate_hz)
    if not repeats or not repeats.is_integer():
        raise KPOError(
            f"these instruments play {format_quantity(rate, SAMPLE_RATE)}, and the pulses were made for "
            f"{format_quantity(waveforms.sample_rate_hz, SAMPLE_RATE)}; put the instruments' rate in the "
            "device's electronics, and compile again"
        )
    sounding = max(first + len(samples) for each in outputs for first, samples in each.bursts) * repeats
    length = max(snapped(_last_readout_time(schedule) * rate), sounding, _SHORTEST)
    experiment = _experiment(schedule.name or "pulses", mapped)
    pulses: dict[bytes, Any] = {}
    with (
        experiment.acquire_loop_rt(count=require_integer("shots", shots, at_least=1), uid="shots"),
        experiment.section(uid="pulses", length=math.ceil(length / _GRID) * _GRID / rate),
    ):
        for output in outputs:
            now = 0
            for first, samples in output.bursts:
                if first > now:
                    experiment.delay(output.name, (first - now) * repeats / rate)
                # LabOne Q's mixers have our sign, exp(−2πift).
                held = np.repeat(samples.conj() if output.is_mirrored else samples, int(repeats))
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


def _experiment(name: str, mapped: Mapping[str, Any]) -> Any:
    dsl = _laboneq()
    signals = [dsl.ExperimentSignal(uid, map_to=signal) for uid, signal in mapped.items()]
    return dsl.Experiment(name=name, signals=signals)


def _require_no_step_between_pulses(schedule: Schedule) -> None:
    """Refuse a measurement or reset between pulses. A reset before the first is how any experiment starts."""
    played, measured, reset = set[int](), set[int](), set[int]()
    for item in schedule.instructions:
        blocked = (
            measured | reset if isinstance(item, Play) else reset if isinstance(item, Measure) else set()
        )
        if used := blocked.intersection(item.oscillators):
            raise KPOError(
                f"oscillator {min(used)} is measured or reset in the middle of the circuit, and a LabOne Q "
                "experiment has room for a readout only after all pulses; export the parts one by one, or "
                "export to .npz, which gives the time of each measurement and reset"
            )
        if isinstance(item, Play):
            played.update(item.oscillators)
        elif isinstance(item, Measure):
            measured.update(item.oscillators)
        elif isinstance(item, Reset):
            reset.update(played.intersection(item.oscillators))


def _last_readout_time(schedule: Schedule) -> float:
    """The schedule's end, less the time that its last measurements and resets take."""
    lasting = (item for item in schedule.instructions if not isinstance(item, Barrier | Flip | Reset))
    return max(item.start if isinstance(item, Measure) else item.end for item in lasting)


def _rate_and_signals(setup: Any, mapped: dict[str, Any]) -> tuple[float, dict[str, Any]]:
    """The instruments' sample rate, and the signals that an experiment must have to be compiled for it.

    The compiler overlooks an SHF instrument on which the experiment has no signal, but the HDAWG is clocked
    by it all the same. A silent signal there makes the two agree, with or without a later readout.
    """
    shf = [each.uid for each in setup.instruments if type(each).__name__ in _SHF_INSTRUMENTS]
    rate = _compiled_rate(setup, mapped)
    if not shf or rate == _SHF_RATE:
        return rate, mapped
    every = (
        each for group in setup.logical_signal_groups.values() for each in group.logical_signals.values()
    )
    on_shf = [each for each in every if each.physical_channel.uid.split("/")[0] in shf]
    has_hub = any(type(each).__name__ in ("PQSC", "QHUB") for each in setup.instruments)
    if not (on_shf and has_hub):
        raise KPOError(
            f"LabOne Q would compile for {format_quantity(rate, SAMPLE_RATE)}, but it clocks an HDAWG at "
            f"{format_quantity(_SHF_RATE, SAMPLE_RATE)} while {shf[0]} is in the setup; leave that out of "
            "the setup, or give it a logical signal and join the two with a PQSC"
        )
    # An input is preferred, since it switches no output on.
    mapped = mapped | {"shared_clock": min(on_shf, key=lambda each: each.direction.name != "IN")}
    return _compiled_rate(setup, mapped), mapped


def _compiled_rate(setup: Any, mapped: Mapping[str, Any]) -> float:
    """The generators' rate in a silent experiment on these signals, by LabOne Q's own compiler."""
    from laboneq.core.exceptions import LabOneQException

    silent = _experiment("rate", mapped)
    with silent.acquire_loop_rt(count=1), silent.section(length=1e-6):
        pass
    try:
        compiled = _laboneq().compile_experiment(setup, silent)
    except LabOneQException as error:
        raise KPOError(f"LabOne Q refuses this setup: {error}") from error
    instruments = compiled.scheduled_experiment.artifacts.initializations
    return max(each.config.sampling_rate or 0.0 for each in instruments)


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
    oscillator = signal.oscillator
    # On a real output, LabOne Q's automatic choice is a software oscillator.
    in_software = ("SOFTWARE",) if signal.physical_channel.type.name == "IQ_CHANNEL" else ("SOFTWARE", "AUTO")
    if oscillator and oscillator.frequency and oscillator.modulation_type.name in in_software:
        raise KPOError(
            f"{signal.uid} has a software oscillator, which restarts its phase in every shot and so loses "
            "its lock to the pump; give it a hardware one"
        )
    return signal
