"""Each line's bursts of samples in units of its full scale, and the OpenPulse program that plays them."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.channels import CHANNEL_KINDS, Channel
from kpo_backend.model.device import Device
from kpo_backend.model.units import SAMPLE_RATE, exact_text, format_frequency
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.sampling import snapped
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure, Play, Reset
from kpo_backend.samples.files import SampledWaveforms
from kpo_backend.support.arrays import ComplexArray

FullScale = float | Mapping[str, float] | None

_SAMPLES_PER_LINE = 4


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


def openpulse_program(waveforms: SampledWaveforms, outputs: Sequence[Output]) -> str:
    """The text of a program with a port and a frame for each output, and one `defcal` that plays them all."""
    names: dict[str, str] = {}
    steps = [step for output in outputs for step in _steps(output, waveforms.num_samples, names)]
    unknown = {index for each in outputs if each.carrier_hz is None for index in each.channel.oscillators}
    qubits = ", ".join(f"${index}" for index in waveforms.qubits)
    lines = [
        "OPENQASM 3.0;",
        *(f"// {note}" for note in _notes(waveforms, outputs)),
        'defcalgrammar "openpulse";',
        *(f"input float[64] f{index};" for index in sorted(unknown)),
        "cal {",
        # The specification writes `extern port`, which its own reference parser refuses.
        *(f"    port {each.name};" for each in outputs),
        *(
            f"    frame {each.name}_frame = newframe({each.name}, {_frequency(each)}, 0.0);"
            for each in outputs
        ),
        *(f"    waveform {name} = {literal};" for literal, name in names.items()),
        "}",
        f"defcal pulses {qubits} {{",
        *(f"    {step}" for step in steps),
        "}",
        f"pulses {qubits};",
    ]
    return "\n".join(lines) + "\n"


def _steps(output: Output, total: int, names: dict[str, str]) -> Iterator[str]:
    """One frame's plays and delays. `names` gains each waveform that it has not seen."""
    frame, now = f"{output.name}_frame", 0
    for first, samples in output.bursts:
        if first > now:
            yield f"delay[{first - now}dt] {frame};"
        # Our v rides on exp(−2πift) and a frame on exp(+2πift).
        literal = _literal(samples if output.is_mirrored else samples.conj())
        yield f"play({frame}, {names.setdefault(literal, f'samples_{len(names)}')});"
        now = first + len(samples)
    if total > now:
        yield f"delay[{total - now}dt] {frame};"


def _literal(samples: ComplexArray) -> str:
    # Adding zero turns −0 into 0, so that equal waveforms have equal text.
    values = [f"{each.real + 0.0:.12g} {each.imag + 0.0:+.12g}im" for each in samples]
    rows = (", ".join(values[at : at + _SAMPLES_PER_LINE]) for at in range(0, len(values), _SAMPLES_PER_LINE))
    return "{\n        " + ",\n        ".join(rows) + "\n    }"


def _frequency(output: Output) -> str:
    if output.carrier_hz is not None:
        return repr(abs(output.carrier_hz))
    terms = (f"{added:+}.0 * f{index}" for index, added in output.channel.photons_added.items() if added)
    return " ".join(terms).removeprefix("+")


def _notes(waveforms: SampledWaveforms, outputs: Sequence[Output]) -> Iterator[str]:
    schedule, rate = waveforms.schedule, waveforms.sample_rate_hz
    for kind, name in (("Circuit", schedule.name), ("Device", schedule.device.name)):
        if name:
            # Escaped, so that no name can end the comment.
            yield f"{kind}: {json.dumps(name)}"
    yield from waveforms.caveats
    yield f"Every port must run at {exact_text(rate, SAMPLE_RATE)}, which sets dt."
    yield "f0, f1, ... are half of each oscillator's pump frequency, in Hz."
    yield "A sample of 1 is the port's full scale, given here as the envelope v of its term in H/h."
    yield "Frames turn as exp(+2 pi i f t), so a sample is the complex conjugate of v."
    for each in outputs:
        turned = "; its carrier is negative, so its samples are v itself" * each.is_mirrored
        yield f"Port {each.name}: full scale {each.full_scale_hz:.12g} Hz{turned}."
    yield "The steady pumps are not in this program. Keep them on, locked in phase to the frames."
    if waveforms.gate and gate_named(waveforms.gate).from_vacuum:
        yield "For this preparation, switch the steady pump on only with the first sample, which cancels it."
    for index in waveforms.qubits:
        oscillator = schedule.device.oscillators[index]
        pump_hz = oscillator.mode.pump * oscillator.kerr_hz
        yield f"Oscillator {index}: steady pump v = {pump_hz:.12g} Hz at 2 f{index}."
        if oscillator.cooling_hz:
            yield f"Oscillator {index}: add your cooling, and switch it off while a pulse plays on it."
    for item, flipped in schedule.framed_instructions():
        if isinstance(item, Measure | Reset):
            step = f"oscillator {item.oscillators[0]} at sample {item.start * rate:.10g}"
            if isinstance(item, Reset):
                yield f"Add your reset of {step}."
            else:
                inverted = ", and invert it" * (item.oscillators[0] in flipped)
                yield f"Add your readout of {step} into bit {item.clbit}{inverted}."
    for index in schedule.final_flips:
        yield f"Oscillator {index} ends with its frame flipped, so its wells are exchanged."
    if schedule.final_layout:
        start, end = list(schedule.initial_layout), list(schedule.final_layout)
        yield f"The qubits start on oscillators {start} and end on {end}."
