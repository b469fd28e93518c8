"""The I/Q samples that a waveform generator is given, for a schedule or a pulse."""

import math
from collections.abc import Sequence

import numpy as np

from kpo_backend.errors import KPOError, ResourceError, require_number
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.model.units import SAMPLE_RATE, format_quantity, format_time
from kpo_backend.pulses.formats.sampled import MAX_VALUES, SampledWaveforms
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.sampling import bin_averages, snapped
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Play, Segment
from kpo_backend.pulses.waveform import Waveform
from kpo_backend.support.arrays import ComplexArray

# Without a clock: samples for each half oscillation of a smooth waveform, and the fewest for a pulse.
_SAMPLES_PER_DETAIL = 32
_FEWEST_SAMPLES = 512
# The default pulses keep their infidelity down to about this fraction of those counts.
_COARSE_FRACTION = 0.1


def sample_waveforms(
    source: Schedule | Pulse,
    *,
    device: Device | None = None,
    qubits: Sequence[int] | None = None,
    sample_rate_hz: float | None = None,
) -> SampledWaveforms:
    """Each channel's samples before any filter, with frame flips in the signs.

    A pulse has no units, so it needs the `device` and the `qubits` that play it. The rate is the device's;
    without one it is `sample_rate_hz`, or else fine enough to keep the gates as good as they are.
    """
    schedule = as_schedule(source, device, qubits)
    plays = [(item, flipped) for item, flipped in schedule.framed_instructions() if isinstance(item, Play)]
    names = sorted({local.on(play.oscillators) for play, _ in plays for local in play.pulse.channels})
    if not names:
        raise KPOError("there is nothing to export: it plays no pulse")
    rate = _sample_rate(schedule.device, [play for play, _ in plays], sample_rate_hz)
    count = _sample_count(schedule.duration, rate, len(names))
    channels = {name: np.zeros(count, complex) for name in names}
    for play, flipped in plays:
        _add_play(channels, schedule.device, play, flipped, rate)
    gate, angle = _gate_played(*plays[0]) if len(plays) == 1 else (None, None)
    driven = tuple(sorted({index for play, _ in plays for index in play.oscillators}))
    return SampledWaveforms(
        sample_rate_hz=rate,
        channels={str(name): values for name, values in channels.items()},
        carriers={str(name): carrier_formula(name) for name in names},
        carriers_hz={str(name): carrier_frequency(name, schedule.device) for name in names},
        source="pulse" if isinstance(source, Pulse) else "schedule",
        qubits=plays[0][0].oscillators if len(plays) == 1 else driven,
        gate=gate,
        angle=angle,
    )


def _gate_played(play: Play, flipped: frozenset[int]) -> tuple[str | None, float | None]:
    """What the samples of one pulse do, with the frame flips in them. Flips can leave that without a name."""
    name, angle = play.pulse.gate, play.pulse.angle
    if play.pulse.from_vacuum:
        return name, None
    if name is not None:
        gate = gate_named(name)
        for candidate in (angle, angle and -angle):
            if np.array_equal(gate.unitary(angle, play.flips(flipped)), gate.unitary(candidate)):
                return name, candidate
    return None, None


def as_schedule(source: Schedule | Pulse, device: Device | None, qubits: Sequence[int] | None) -> Schedule:
    if isinstance(source, Schedule):
        if qubits is not None or device not in (None, source.device):
            raise KPOError("a schedule has its own device and qubits; leave out both")
        return source
    if not isinstance(source, Pulse):
        raise KPOError(f"only a Schedule or a Pulse can be exported, got {type(source).__name__}")
    if device is None:
        raise KPOError("a pulse has no units of its own; give the device that plays it")
    chosen = range(source.width) if qubits is None else qubits
    oscillators = source.in_order(chosen)
    source.require_playable(device.system(oscillators))
    duration = device.oscillators[oscillators[0]].seconds(source.kt)
    body, layout = (Segment((Play(0.0, duration, oscillators, source),), duration),), tuple(map(int, chosen))
    return Schedule(device, body, initial_layout=layout, final_layout=layout)


def _sample_rate(device: Device, plays: Sequence[Play], requested: float | None) -> float:
    clock = device.electronics.sample_rate_hz
    if requested is not None:
        requested = require_number("sample_rate_hz", requested, above=0)
        if clock and not math.isclose(requested, clock, rel_tol=1e-9):
            raise KPOError(
                f"the pulses are made for the device's {format_quantity(clock, SAMPLE_RATE)}, not for "
                f"{format_quantity(requested, SAMPLE_RATE)}; leave the rate out, or change the device's"
            )
    if rate := clock or requested:
        return rate
    placed = [(play, track.waveform) for play in plays for track in play.pulse.tracks]
    own = max(len(waveform.coefficients) / play.duration for play, waveform in placed)
    if all(_is_held_on_clock(play, waveform, own) for play, waveform in placed):
        return own
    return max(_fine_count(waveform) / play.duration for play, waveform in placed)


def is_too_coarse(schedule: Schedule, rate: float) -> bool:
    """Whether averaging over samples of this rate may spoil a pulse."""
    return any(
        play.duration * rate < _COARSE_FRACTION * _fine_count(track.waveform)
        and not _is_held_on_clock(play, track.waveform, rate)
        for play in schedule.instructions
        if isinstance(play, Play)
        for track in play.pulse.tracks
    )


def _is_held_on_clock(play: Play, waveform: Waveform, rate: float) -> bool:
    repeats = snapped(play.duration * rate) / len(waveform.coefficients)
    return waveform.shape == "held" and repeats.is_integer() and snapped(play.start * rate).is_integer()


def _fine_count(waveform: Waveform) -> int:
    pieces = len(waveform.coefficients) if waveform.shape == "held" else _SAMPLES_PER_DETAIL * waveform.detail
    return pieces * math.ceil(_FEWEST_SAMPLES / pieces)


def _sample_count(duration: float, rate: float, channels: int) -> int:
    if duration * rate * channels > MAX_VALUES:
        raise ResourceError(
            f"{format_time(duration)} on {channels} channel(s) at {format_quantity(rate, SAMPLE_RATE)} is "
            f"{duration * rate * channels:.3g} samples, and the limit is {MAX_VALUES:.0e}; "
            "give a lower sample rate, or export a shorter schedule"
        )
    return max(math.ceil(snapped(duration * rate)), 1)


def _add_play(
    channels: dict[Channel, ComplexArray], device: Device, play: Play, flipped: frozenset[int], rate: float
) -> None:
    first, offset = divmod(snapped(play.start * rate), 1)
    length = snapped(play.duration * rate) or play.duration * rate
    for track in play.pulse.tracks:
        control, sign = play.placed(track.control, flipped)
        factor = sign * device.oscillators[play.oscillators[0]].kerr_hz
        values = bin_averages(track.waveform, offset, length)
        # Rounding can add a last bin with nothing in it, past the end of the schedule.
        target = channels[control.channel][int(first) : int(first) + len(values)]
        target += factor * track.control.unit * values[: len(target)]


def _photons(channel: Channel) -> list[tuple[int, int]]:
    return [(index, photons) for index, photons in channel.photons_added.items() if photons]


def carrier_formula(channel: Channel) -> str:
    """The frequency of the photons that the channel adds, where f[q] is half of oscillator q's pump's."""
    terms = "".join(
        f" {'+' if photons > 0 else '-'} {f'{abs(photons)} ' * (abs(photons) > 1)}f[{index}]"
        for index, photons in sorted(_photons(channel), key=lambda each: each[1] < 0)
    )
    return terms.removeprefix(" +").strip() or "0"


def carrier_frequency(channel: Channel, device: Device) -> float | None:
    """That formula in Hz, where the device gives the frequencies."""
    total = 0.0
    for index, photons in _photons(channel):
        frequency = device.oscillators[index].frequency_hz
        if frequency is None:
            return None
        total += photons * frequency
    return total
