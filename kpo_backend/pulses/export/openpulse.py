"""A schedule's samples as OpenQASM 3 with OpenPulse."""

import json
from collections.abc import Iterator, Sequence

from kpo_backend.model.units import SAMPLE_RATE, exact_text
from kpo_backend.pulses.export.bursts import Output
from kpo_backend.pulses.formats.sampled import SampledWaveforms
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure, Reset
from kpo_backend.support.arrays import ComplexArray

_SAMPLES_PER_LINE = 4


def openpulse_program(schedule: Schedule, waveforms: SampledWaveforms, outputs: Sequence[Output]) -> str:
    """The text of a program with a port and a frame for each output, and one `defcal` that plays them all."""
    names: dict[str, str] = {}
    steps = [step for output in outputs for step in _steps(output, waveforms.num_samples, names)]
    unknown = {index for each in outputs if each.carrier_hz is None for index in each.channel.oscillators}
    qubits = ", ".join(f"${index}" for index in waveforms.qubits)
    lines = [
        "OPENQASM 3.0;",
        *(f"// {note}" for note in _notes(schedule, waveforms, outputs)),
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


def _notes(schedule: Schedule, waveforms: SampledWaveforms, outputs: Sequence[Output]) -> Iterator[str]:
    rate = waveforms.sample_rate_hz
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
