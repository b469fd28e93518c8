"""What every controller needs: each line's bursts of samples, in units of its full scale, on the clock."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.channels import CHANNEL_KINDS, Channel
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_frequency
from kpo_backend.pulses.formats.sampled import SampledWaveforms
from kpo_backend.pulses.sampling import snapped
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure, Play, Reset
from kpo_backend.support.arrays import ComplexArray

FullScale = float | Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Output:
    """One channel. Each burst is the index of its first sample, and v over the full scale from there."""

    channel: Channel
    full_scale_hz: float
    carrier_hz: float | None
    bursts: list[tuple[int, ComplexArray]]

    @property
    def name(self) -> str:
        """The channel's name as an identifier, like squeeze_0_1."""
        return "_".join([self.channel.kind, *map(str, self.channel.oscillators)])

    @property
    def is_mirrored(self) -> bool:
        """Whether its carrier f is negative, so that it is played at −f with the conjugate samples."""
        return (self.carrier_hz or 0) < 0

    @property
    def has_q(self) -> bool:
        return any(samples.imag.any() for _, samples in self.bursts)


def outputs_of(schedule: Schedule, waveforms: SampledWaveforms, full_scale_hz: FullScale) -> list[Output]:
    """The channels of `waveforms`, which are the samples of `schedule`. Nothing is clipped."""
    _require_known_lines(full_scale_hz, waveforms)
    _warn_of_missing_steps(schedule)
    spans = _spans(schedule, waveforms.sample_rate_hz)
    outputs = []
    for name, values in waveforms.channels.items():
        channel = Channel.parse(name)
        scale, peak = _full_scale(channel, schedule.device, full_scale_hz), float(np.abs(values).max())
        if peak > scale * (1 + 1e-9):
            raise KPOError(
                f"|I + iQ| on {name} reaches {format_frequency(peak, 5)}, above its full scale of "
                f"{format_frequency(scale, 5)}, and a controller would clip it; if the line has that much, "
                "give full_scale_hz, and otherwise calibrate with a lower max_amplitude"
            )
        bursts = [(first, values[first:end] / scale) for first, end in spans[channel]]
        output = Output(channel, scale, waveforms.carriers_hz[name], bursts)
        if output.carrier_hz == 0 and output.has_q:
            raise KPOError(
                f"{name} has a Q quadrature but a carrier of 0 Hz, where no line can play one; "
                "give its oscillators different frequencies"
            )
        outputs.append(output)
    return outputs


def _require_known_lines(full_scale_hz: FullScale, waveforms: SampledWaveforms) -> None:
    for key in full_scale_hz if isinstance(full_scale_hz, Mapping) else ():
        if key not in CHANNEL_KINDS and str(Channel.parse(key)) != key:
            raise KPOError(f"full_scale_hz names {key!r}; write it like {next(iter(waveforms.channels))!r}")


def _full_scale(channel: Channel, device: Device, given: FullScale) -> float:
    if isinstance(given, Mapping):
        given = given.get(str(channel), given.get(channel.kind))
    if given is None:
        given = device.electronics.line(channel.kind).max_amplitude_hz
    if given is None:
        raise KPOError(
            f"a controller counts in units of each line's full scale, and none is stated for {channel}; "
            "put max_amplitude in the device's electronics, or give full_scale_hz"
        )
    return require_number(f"the full scale of {channel} (in Hz)", given, above=0)


def _spans(schedule: Schedule, rate: float) -> dict[Channel, list[list[int]]]:
    """Each channel's pulses as ranges of samples. Two that share a sample are joined."""
    spans: dict[Channel, list[list[int]]] = defaultdict(list)
    plays = (item for item in schedule.instructions if isinstance(item, Play))
    for play in sorted(plays, key=lambda each: each.start):
        first, end = math.floor(snapped(play.start * rate)), math.ceil(snapped(play.end * rate))
        for own in (spans[local.on(play.oscillators)] for local in play.pulse.channels):
            if own and first < own[-1][1]:
                own[-1][1] = end
            else:
                own.append([first, end])
    return spans


def _warn_of_missing_steps(schedule: Schedule) -> None:
    collapsed: set[int] = set()
    for item in schedule.instructions:
        if isinstance(item, Measure | Reset):
            collapsed.update(item.oscillators)
        elif isinstance(item, Play) and (used := collapsed.intersection(item.oscillators)):
            warnings.warn(
                f"oscillator {min(used)} is measured or reset between its pulses. The program leaves the "
                "time for that but has no pulse for it, so add your own",
                stacklevel=2,
            )
            return
