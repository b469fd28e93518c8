"""A schedule's totals, and an estimate of its error that needs no simulation."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.noise import flip_rates
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.schedule.instructions import Instruction, Measure, Play, Reset, Segment


@dataclass(frozen=True)
class Summary:
    """A schedule's totals. With control flow all but `pulses` are None, since shots differ.

    Attributes:
        pulses: The number of pulses, in all branches.
        duration: In seconds.
        idle_times: For each oscillator, the seconds outside its pulses, measurements and resets.
        estimated_error: The chance that anything goes wrong, taking its four parts as independent.
        gate_error: The part from the pulses' infidelities.
        decay_error: The chance of a bit or phase flip by decay.
        readout_error: The chance of a misread bit.
        error_by_gate: The pulses' part by the gate's name, largest first.
        splitting_error: The chance of a bit flip by the turn of detuned cats while they wait.
    """

    pulses: int
    duration: float | None = None
    idle_times: tuple[float, ...] | None = None
    estimated_error: float | None = None
    gate_error: float | None = None
    decay_error: float | None = None
    readout_error: float | None = None
    error_by_gate: dict[str, float] | None = None
    splitting_error: float | None = None


def summarize(device: Device, timeline: Segment) -> Summary:
    active: list[list[Instruction]] = [[] for _ in device.oscillators]
    for item in timeline.instructions:
        if isinstance(item, Play | Measure | Reset):
            for index in item.oscillators:
                active[index].append(item)
    plays = [item for item in timeline.instructions if isinstance(item, Play)]
    gate_error = _any_of(play.pulse.infidelity or 0.0 for play in plays)
    decay_error = _any_of(
        _decay(oscillator, items, timeline.duration)
        for oscillator, items in zip(device.oscillators, active, strict=True)
    )
    readout_error = _any_of(
        sum(device.oscillators[item.oscillators[0]].readout_error) / 2
        for item in timeline.instructions
        if isinstance(item, Measure)
    )
    turns = splitting_turns(device, [timeline]).values()
    splitting_error = _any_of(math.sin(min(turn, math.pi) / 2) ** 2 for turn in turns)
    idle = (timeline.duration - math.fsum(item.duration for item in items) for items in active)
    return Summary(
        pulses=len(plays),
        duration=timeline.duration,
        idle_times=tuple(time if time > 1e-12 * timeline.duration else 0.0 for time in idle),
        estimated_error=_any_of((gate_error, decay_error, readout_error, splitting_error)),
        gate_error=gate_error,
        decay_error=decay_error,
        readout_error=readout_error,
        error_by_gate=_error_by_gate(plays),
        splitting_error=splitting_error,
    )


def splitting_turns(device: Device, segments: Sequence[Segment]) -> dict[int, float]:
    """The angle by which each used oscillator whose cats are split turns about X, outside its pulses.

    The segments count as following each other. What comes after a last measurement does not count.
    """
    if all(each.mode.is_degenerate for each in device.oscillators):
        return {}
    played, last, elapsed = [0.0] * device.num_qubits, dict[int, float | None](), 0.0
    for segment in segments:
        for item in segment.instructions:
            for index in item.oscillators if isinstance(item, Play | Measure) else ():
                played[index] += item.duration * isinstance(item, Play)
                last[index] = elapsed + item.start if isinstance(item, Measure) else None
        elapsed += segment.duration
    waits = {index: (elapsed if end is None else end) - played[index] for index, end in sorted(last.items())}
    return {
        index: abs(device.oscillators[index].mode.splitting) * device.oscillators[index].kt(max(wait, 0.0))
        for index, wait in waits.items()
    }


def _error_by_gate(plays: list[Play]) -> dict[str, float]:
    errors = {
        gate: _any_of(play.pulse.infidelity or 0.0 for play in plays if play.pulse.gate == gate)
        for gate in dict.fromkeys([*GATES, *(play.pulse.gate for play in plays)])
        if gate
    }
    return {gate: error for gate, error in sorted(errors.items(), key=lambda pair: -pair[1]) if error}


def _any_of(chances: Iterable[float]) -> float:
    total = 0.0
    for chance in chances:
        total += chance * (1 - total)
    return total


def _decay(oscillator: Oscillator, items: list[Instruction], duration: float) -> float:
    """The chance of a flip at a waiting qubit's rates.

    Bit flips count until the last measurement. A qubit in one well has no phase to lose, so phase flips
    count only from a pulse to the next measurement or reset.
    """
    if not items or not oscillator.is_noisy:
        return 0.0
    exposed, since = 0.0, None
    for item in items:
        if isinstance(item, Play):
            since = item.start if since is None else since
        elif since is not None:
            exposed, since = exposed + item.start - since, None
    if since is not None:
        exposed += duration - since
    lifetime = items[-1].start if isinstance(items[-1], Measure) else duration
    rates = flip_rates(oscillator.mode, oscillator.noise())
    return _any_of(
        -math.expm1(-rate * oscillator.kt(time)) / 2
        for rate, time in zip(rates, (lifetime, exposed), strict=True)
    )
