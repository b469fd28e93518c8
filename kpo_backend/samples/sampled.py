"""A schedule as samples on a clock: in Hz for each channel, or in bursts for each output of a controller."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from kpo_backend.control.referee import infidelity
from kpo_backend.control.scoring import rough_score
from kpo_backend.dynamics.levels import cat_block
from kpo_backend.errors import KPOError, ResourceError, require_number
from kpo_backend.model.channels import CHANNEL_KINDS, Channel
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.junction_mode import JunctionMode
from kpo_backend.model.junctions import Squid
from kpo_backend.model.units import (
    SAMPLE_RATE,
    format_frequency,
    format_quantity,
    format_time,
)
from kpo_backend.pulses.gates import coupling_notes, gate_label
from kpo_backend.pulses.pulse import Pulse, Track, row_of
from kpo_backend.pulses.sampling import bin_averages, snapped
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Play, Segment
from kpo_backend.pulses.waveform import Waveform
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.support.progress import track as track_progress

FullScale = float | Mapping[str, float] | None

MAX_VALUES = 10_000_000

# Sampling this fine changes no gate: so many samples for each half oscillation of a smooth waveform, for
# each step of a held one, and for a whole pulse.
_SAMPLES_PER_DETAIL, _SAMPLES_PER_STEP, _FEWEST_SAMPLES = 32, 8, 512
# Coarser sampling may add this share of a pulse's own infidelity, within these bounds.
_ADDED_SHARE, _ADDED_BOUNDS = 0.1, (1e-5, 1e-3)
_SOLVER_TOLERANCE = 1e-6
_IDEAL_KERR = (
    "These pulses are for an ideal Kerr oscillator. State its junctions before a real circuit plays them."
)
_ROUND_RATES = [digit * 10.0**power for power in range(6, 16) for digit in (1, 2, 5)]


@dataclass(frozen=True, eq=False)
class SampledWaveforms:
    """The samples that `export` wrote. Sample k is held from `times[k]` until the next.

    Attributes:
        sample_rate_hz: Samples per second.
        channels: For each channel's name, I + iQ of its term of H/2π, in Hz.
        carriers: Each channel's carrier as a formula, where f[q] is half of oscillator q's pump frequency.
        carriers_hz: Those carriers in Hz, or None where the device lacks an oscillator's frequency.
        source: "schedule" or "pulse".
        qubits: The oscillators that are driven, ascending. For a lone CX, the control is first.
        gate: The gate's name if the samples hold exactly one, and otherwise None.
        angle: That gate's angle in radians, as it is played, or None if it has none.
        schedule: What was sampled. It has the `measurements` and the `final_flips`.
        flux: For each SQUID q that is driven, its whole flux in flux quanta. That is `flux_bias[q]` plus the
            real part of `flux_pump[q]`·exp(−2πi·2f[q]·t), which includes the steady pump.
    """

    sample_rate_hz: float
    channels: dict[str, ComplexArray] = field(repr=False)
    carriers: dict[str, str]
    carriers_hz: dict[str, float | None]
    source: str
    qubits: tuple[int, ...]
    gate: str | None
    angle: float | None
    schedule: Schedule = field(repr=False)
    flux: dict[str, ComplexArray] = field(default_factory=dict, repr=False)

    @property
    def num_samples(self) -> int:
        """The number of samples of each channel."""
        return len(next(iter(self.channels.values())))

    @property
    def times(self) -> RealArray:
        """When each sample starts, in seconds."""
        return np.arange(self.num_samples) / self.sample_rate_hz

    @property
    def caveats(self) -> list[str]:
        """What must be said of these channels wherever the samples go."""
        is_ideal = any(self.schedule.device.oscillators[index].junctions is None for index in self.qubits)
        return [_IDEAL_KERR] * is_ideal + coupling_notes(map(Channel.parse, self.channels))


def sample_waveforms(
    source: Schedule | Pulse,
    *,
    device: Device | None = None,
    qubits: Sequence[int] | None = None,
    sample_rate_hz: float | None = None,
    for_controller: bool = False,
) -> SampledWaveforms:
    """Each channel's samples before any filter, with frame flips in the signs.

    A pulse has no units, so it needs the `device` and the `qubits` that play it. The rate is the device's;
    without one it is `sample_rate_hz`, or else fine enough to keep the gates as good as they are. A
    controller has a rate of its own, so none is chosen `for_controller`.
    """
    schedule = as_schedule(source, device, qubits)
    if for_controller and sample_rate_hz is None and not schedule.device.electronics.sample_rate_hz:
        raise KPOError(
            "a controller needs a sample rate; put it in the device's electronics, so that the pulses are "
            "calibrated for it, or give sample_rate_hz"
        )
    plays = [(item, flipped) for item, flipped in schedule.framed_instructions() if isinstance(item, Play)]
    names = sorted({local.on(play.oscillators) for play, _ in plays for local in play.pulse.channels})
    if not names:
        raise KPOError("there is nothing to export: it plays no pulse")
    rate = _sample_rate(schedule.device, [play for play, _ in plays], sample_rate_hz)
    driven = tuple(sorted({index for play, _ in plays for index in play.oscillators}))
    squids = [index for index in driven if isinstance(schedule.device.oscillators[index].junctions, Squid)]
    count = _sample_count(schedule.duration, rate, len(names) + 2 * len(squids))
    channels = {name: np.zeros(count, complex) for name in names}
    for play, flipped in plays:
        _add_play(channels, schedule.device, play, flipped, rate)
    gate, angle = _gate_played(*plays[0]) if len(plays) == 1 else (None, None)
    return SampledWaveforms(
        sample_rate_hz=rate,
        channels={str(name): values for name, values in channels.items()},
        carriers={str(name): _carrier_formula(name) for name in names},
        carriers_hz={str(name): _carrier_frequency(name, schedule.device) for name in names},
        source="pulse" if isinstance(source, Pulse) else "schedule",
        qubits=plays[0][0].oscillators if len(plays) == 1 else driven,
        gate=gate,
        angle=angle,
        schedule=schedule,
        flux=dict(each for index in squids for each in _flux(schedule.device, index, channels, count)),
    )


def flux_per_hz(oscillator: Oscillator, kind: str) -> float:
    """The flux amplitude in flux quanta that an envelope of 1 Hz on a line makes, if it is a SQUID's flux."""
    mode = oscillator.mode
    per_signal = mode.circuit.flux_per_signal(kind) if isinstance(mode, JunctionMode) else 0.0
    return per_signal * (1 if CHANNEL_KINDS[kind].is_real else 2) / oscillator.kerr_hz


def _flux(
    device: Device, index: int, channels: Mapping[Channel, ComplexArray], count: int
) -> Iterator[tuple[str, ComplexArray]]:
    oscillator = device.oscillators[index]
    assert oscillator.junctions is not None
    slow, fast = (
        channels.get(Channel(kind, (index,)), np.zeros(count, complex)) for kind in ("detuning", "pump")
    )
    yield f"flux_bias[{index}]", oscillator.junctions.flux + flux_per_hz(oscillator, "detuning") * slow.real
    yield (
        f"flux_pump[{index}]",
        flux_per_hz(oscillator, "pump") * (oscillator.mode.pump * oscillator.kerr_hz + fast),
    )


def _gate_played(play: Play, flipped: frozenset[int]) -> tuple[str | None, float | None]:
    """The gate and angle that one pulse makes under its frame flips, or None if that has no name."""
    name, angle = play.pulse.gate, play.pulse.angle
    if play.pulse.from_vacuum:
        return name, None
    if name is not None:
        gate = row_of(play.pulse)
        for candidate in (angle, angle and -angle):
            if np.allclose(gate.unitary(angle, play.flips(flipped)), gate.unitary(candidate), 0, 1e-12):
                return name, candidate
    return None, None


def as_schedule(source: Schedule | Pulse, device: Device | None, qubits: Sequence[int] | None) -> Schedule:
    """A schedule as it is, or the schedule in which `qubits` of `device` play one pulse."""
    if isinstance(source, Schedule):
        if qubits is not None or device not in (None, source.device):
            raise KPOError("a schedule has its own device and qubits; leave out both")
        return source
    if not isinstance(source, Pulse):
        raise KPOError(f"only a Schedule or a Pulse can be exported, got {type(source).__name__}")
    if device is None:
        raise KPOError("a pulse has no units of its own; give the device that plays it")
    chosen = range(source.width) if qubits is None else qubits
    if len(chosen) != source.width:
        raise KPOError(f"this pulse plays on {source.width} oscillator(s), got qubits {list(chosen)}")
    oscillators = source.in_order(chosen)
    source.require_playable(device.system(oscillators))
    duration = device.oscillators[oscillators[0]].seconds(source.kt)
    body, layout = (Segment((Play(0.0, duration, oscillators, source),), duration),), tuple(map(int, chosen))
    return Schedule(device, body, initial_layout=layout, final_layout=layout)


def _sample_rate(device: Device, plays: Sequence[Play], requested: float | None) -> float:
    """The device's rate, the requested one or a fine one. A rate that spoils a pulse is refused."""
    clock = device.electronics.sample_rate_hz
    if requested is not None:
        requested = require_number("sample_rate_hz", requested, above=0)
        if clock and not math.isclose(requested, clock, rel_tol=1e-9):
            raise KPOError(
                f"the pulses are made for the device's {format_quantity(clock, SAMPLE_RATE)}, not for "
                f"{format_quantity(requested, SAMPLE_RATE)}; leave the rate out, or change the device's"
            )
    rate = clock or requested or _default_rate(plays)
    harm = _harm_of_sampling(plays, rate)
    if harm is None:
        return rate
    # Below one sample for each pulse there is nothing to try.
    floor = max(rate, *(1 / play.duration for play in plays))
    enough = next(each for each in _ROUND_RATES if each > floor and not _harm_of_sampling(plays, each))
    if not (clock or requested):
        return enough
    fix = (
        "start it on a tick of the device's clock"
        if clock
        else f"{format_quantity(enough, SAMPLE_RATE)} would do, or put your rate in the device's "
        "electronics, so that the pulses are calibrated for it"
    )
    raise KPOError(f"sampling at {format_quantity(rate, SAMPLE_RATE)} spoils {harm}; {fix}")


def _default_rate(plays: Sequence[Play]) -> float:
    placed = [(play, track.waveform) for play in plays for track in play.pulse.tracks]
    own = max(len(waveform.coefficients) / play.duration for play, waveform in placed)
    if all(_is_held_on_clock(play, waveform, own) for play, waveform in placed):
        return own
    return max(_fine_count(waveform, per_step=1) / play.duration for play, waveform in placed)


def _harm_of_sampling(plays: Sequence[Play], rate: float) -> str | None:
    """A description of the first pulse that this rate spoils, or None if it spoils none."""
    with track_progress("Scoring the sampled pulses", len(plays)) as progress:
        for play in plays:
            progress.advance()
            length = snapped(play.duration * rate) or play.duration * rate
            if all(
                _is_held_on_clock(play, track.waveform, rate) or length >= _fine_count(track.waveform)
                for track in play.pulse.tracks
            ):
                continue
            # Rounded, so that pulses which lie alike on the clock are solved once.
            own, sampled = _errors(play.pulse, round(snapped(play.start * rate) % 1, 4), length)
            if sampled - own > np.clip(_ADDED_SHARE * own, *_ADDED_BOUNDS):
                return (
                    f"the {gate_label(play.pulse.gate, play.angle)} at {format_time(play.start)} on "
                    f"oscillator(s) {list(play.oscillators)}, whose error rises from {own:.2e} to "
                    f"{sampled:.2e}"
                )
    return None


@lru_cache(maxsize=1024)
def _errors(pulse: Pulse, offset: float, length: float) -> tuple[float, float]:
    """A pulse's infidelity, and that of its `length` samples when it starts `offset` into the first one.

    A pulse that names no gate has no error of its own, and its samples are compared with what it does.
    """
    stretch = math.ceil(offset + length) / length
    intended = _qubit_block(pulse)
    gate = row_of(pulse).target(pulse.angle) if pulse.gate else None
    own = 0.0 if gate is None else infidelity(intended, gate)
    try:
        tracks = []
        for track in pulse.tracks:
            smooth, samples = track.waveform, tuple(bin_averages(track.waveform, offset, length))
            held = Waveform("held", samples, smooth.smoothing / stretch, smooth.response)
            tracks.append(Track(track.control, held))
        played = _qubit_block(replace(pulse, kt=pulse.kt * stretch, tracks=tuple(tracks), lineage=None))
    except KPOError:
        # The pulse itself was solved, so samples that cannot be are far from it.
        return own, 1.0
    if gate is not None:
        return own, infidelity(played, gate)
    phase = np.exp(1j * np.angle(np.vdot(intended, played)))
    return own, float(np.linalg.norm(played - phase * intended)) ** 2 / len(played)


@lru_cache(maxsize=16)
def _qubit_block(pulse: Pulse) -> ComplexArray:
    if pulse.gate:
        return rough_score(pulse).block
    return cat_block(pulse, _SOLVER_TOLERANCE)[0]


def _is_held_on_clock(play: Play, waveform: Waveform, rate: float) -> bool:
    repeats = snapped(play.duration * rate) / len(waveform.coefficients)
    return waveform.shape == "held" and repeats.is_integer() and snapped(play.start * rate).is_integer()


def _fine_count(waveform: Waveform, per_step: int = _SAMPLES_PER_STEP) -> int:
    is_held = waveform.shape == "held"
    pieces = per_step * len(waveform.coefficients) if is_held else _SAMPLES_PER_DETAIL * waveform.detail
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


def _carrier_formula(channel: Channel) -> str:
    """The frequency of the photons that the channel adds, where f[q] is half of oscillator q's pump's."""
    terms = "".join(
        f" {'+' if photons > 0 else '-'} {f'{abs(photons)} ' * (abs(photons) > 1)}f[{index}]"
        for index, photons in sorted(_photons(channel), key=lambda each: each[1] < 0)
    )
    return terms.removeprefix(" +").strip() or "0"


def _carrier_frequency(channel: Channel, device: Device) -> float | None:
    """The channel's carrier in Hz, or None where the device lacks an oscillator's frequency."""
    total = 0.0
    for index, photons in _photons(channel):
        frequency = device.oscillators[index].frequency_hz
        if frequency is None:
            return None
        total += photons * frequency
    return total


@dataclass(frozen=True, eq=False)
class Output:
    """One channel of a controller. A burst is its first sample's index, and its samples over full scale."""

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


def outputs_of(waveforms: SampledWaveforms, full_scale_hz: FullScale) -> list[Output]:
    """The channels of `waveforms` as a controller takes them. Nothing is clipped."""
    _require_known_lines(full_scale_hz, waveforms)
    schedule = waveforms.schedule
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
