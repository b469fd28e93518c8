"""A pulse as the oscillators feel it when one of its lines is late, or its carrier is turned."""

import cmath
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.model.channels import Channel
from kpo_backend.model.deviation import NOMINAL, Deviation
from kpo_backend.pulses.pulse import Pulse, row_of
from kpo_backend.support.arrays import ComplexArray, RealArray


@dataclass(frozen=True, repr=False)
class MisalignedPulse(Pulse):
    """The pulse `intended` under a skew or a phase error. It lasts until its latest line has ended."""

    intended: Pulse = field(kw_only=True)
    deviation: Deviation = field(kw_only=True)

    @property
    def is_time_symmetric(self) -> bool:
        return False

    @property
    def is_exchange_symmetric(self) -> bool:
        # Swapping the oscillators conjugates an exchange, and so reverses its phase.
        is_reversed = any(each.term.exchange_sign < 0 and self.turn(each) != 1 for each in self.channels)
        return self.intended.is_exchange_symmetric and not is_reversed

    @property
    def jump_times(self) -> RealArray:
        own = np.concatenate([[0.0], self.intended.jump_times, [self.intended.kt]])
        return np.unique([own + self.start(channel) for channel in self.channels])

    def start(self, channel: Channel) -> float:
        """When this channel's waveforms start, in 1/K."""
        skew = self.deviation.skew if self.kt > self.intended.kt else 0.0
        return max(skew if channel.kind in _late_lines(self, self.deviation) else -skew, 0.0)

    def turn(self, channel: Channel) -> complex:
        """The factor on this channel's envelope."""
        return cmath.exp(1j * self.deviation.phase) if _is_turned(channel, self.deviation) else 1

    def envelopes(self, times: ArrayLike) -> dict[Channel, ComplexArray]:
        starts = {channel: self.start(channel) for channel in self.channels}
        shifted = {
            start: self.intended.envelopes(np.asarray(times) - start) for start in set(starts.values())
        }
        envelopes = {channel: shifted[start][channel] for channel, start in starts.items()}
        levels = row_of(self).levels_before(self.system) if self.gate else {}
        for control, level in levels.items():
            if control.channel in starts:
                envelopes[control.channel] += (
                    control.unit * level * (np.asarray(times) < starts[control.channel])
                )
        return {channel: self.turn(channel) * values for channel, values in envelopes.items()}


def as_felt(pulse: Pulse, deviation: Deviation) -> Pulse:
    """`pulse` under the skew and the phase of `deviation`. Its other errors are the Hamiltonian's."""
    if deviation is NOMINAL:
        return pulse
    is_skewed = deviation.skew and 0 < len(_late_lines(pulse, deviation)) < len(pulse.lines)
    if not is_skewed and not any(_is_turned(channel, deviation) for channel in pulse.channels):
        return pulse
    kt = pulse.kt + (abs(deviation.skew) if is_skewed else 0.0)
    return MisalignedPulse(
        kt,
        pulse.tracks,
        pulse.system,
        pulse.gate,
        pulse.angle,
        definition=pulse.definition,
        intended=pulse,
        deviation=deviation,
    )


def _late_lines(pulse: Pulse, deviation: Deviation) -> set[str]:
    return set(pulse.lines[1:]) if deviation.late_line is None else {deviation.late_line} & set(pulse.lines)


def _is_turned(channel: Channel, deviation: Deviation) -> bool:
    return (
        bool(deviation.phase) and not channel.term.is_real and deviation.turned_line in (None, channel.kind)
    )
