"""What the oscillators feel at given moments of a timeline."""

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.errors import KPOError
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule.instructions import Play, Segment
from kpo_backend.support.arrays import ComplexArray


def felt_envelopes(device: Device, timeline: Segment, times: ArrayLike) -> dict[str, ComplexArray]:
    """Each used channel's term of H/2π in Hz, at `times` in seconds."""
    moments = np.asarray(times, dtype=float)
    if np.isnan(moments).any():
        raise KPOError("times must be numbers, but one is NaN")
    order = np.argsort(moments, axis=None)
    ascending = moments.ravel()[order]
    # Rounding must not let two pulses that meet both claim the same moment.
    slack = 1e-13 * timeline.duration
    samples: dict[Channel, ComplexArray] = {}
    for play, flipped in timeline.framed():
        if not isinstance(play, Play):
            continue
        closing = slack if play.end >= timeline.duration - slack else -slack
        during = slice(*np.searchsorted(ascending, [play.start - slack, play.end + closing]))
        kerr_hz = device.oscillators[play.oscillators[0]].kerr_hz
        local_times = np.clip((ascending[during] - play.start) / play.duration, 0, 1) * play.pulse.kt
        for local, envelope in play.pulse.envelopes(local_times).items():
            channel = local.on(play.oscillators)
            if channel not in samples:
                samples[channel] = np.zeros(moments.size, complex)
            hertz = local.sign_under(play.flips(flipped)) * kerr_hz * envelope
            is_conjugated = local.is_conjugated_on(play.oscillators)
            samples[channel][order[during]] = hertz.conj() if is_conjugated else hertz
    return {str(channel): samples[channel].reshape(moments.shape) for channel in sorted(samples)}
