"""Where searches begin: pulses for nearby problems, and the paper's raised cosines."""

import math
from dataclasses import replace

from kpo_backend.control.calibration.analytic import closed_form_pulse, paper_start, raised_cosine
from kpo_backend.control.entries import Entry, reference_of, stored_entries
from kpo_backend.control.methods import Problem
from kpo_backend.control.sample_grid import active_kt
from kpo_backend.pulses.controls import ClosedForm, TurnedPump
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.pulse import Pulse, Track

# Detunings for Rx in units of Kα². The cats only split fast once the wells have merged, beyond −Kα².
_RX_DEPTHS = (2.0, 2.5, 3.0, 1.5)
# For Rx by the pump, how many times its phase goes round. A search keeps the number that it starts with.
_PUMP_TURNS = (3, 4, 2, 5, 1)


def adapted(pulse: Pulse, problem: Problem) -> Pulse:
    """A pulse for a nearby problem, with the part that a closed form gives fitted to this one."""
    gate, pulse = problem.gate, replace(pulse, system=pulse.system.on_lines(pulse.lines))
    if isinstance(gate.form, ClosedForm):
        return closed_form_pulse(problem, like=pulse)
    factor = 1.0
    needed, had = gate.area_per_angle(problem.system), gate.area_per_angle(pulse.system)
    if needed and had:
        was_held = any(track.waveform.shape == "held" for track in pulse.tracks)
        factor = (active_kt(pulse.kt, pulse.system) if was_held else pulse.kt) / active_kt(
            problem.kt, problem.system
        )
        factor *= needed / had
        factor *= problem.angle / pulse.angle if pulse.angle else 1.0
    tracks = tuple(
        Track(track.control, track.waveform.scaled(factor)) if gate.is_scaled(track.control) else track
        for track in pulse.tracks
    )
    return replace(pulse, tracks=tracks)


def is_of_form(entry: Entry, problem: Problem) -> bool:
    """Whether an entry plays the problem's gate in the same form."""
    pulse = reference_of(entry)
    return gate_named(str(pulse.gate)).played_on(pulse.channels) is problem.gate


def nearest_stored(problem: Problem) -> list[Pulse]:
    """The shipped pulses that are closest to the problem and use no control that it lacks, closest first."""
    controls = {control for group in problem.control_groups() for control in group}
    pulses = [
        _at_angle(entry, problem.angle)
        for entry in stored_entries()
        if is_of_form(entry, problem) and {track.control for track in reference_of(entry).tracks} <= controls
    ]

    def distance(pulse: Pulse) -> float:
        return (
            abs(math.log(pulse.kt / active_kt(problem.kt, problem.system)))
            + abs(math.log(pulse.system.mean_photons[0] / problem.system.mean_photons[0]))
            + problem.gate.has_family * abs((pulse.angle or 0.0) - problem.angle % math.tau)
            + 0.2 * (len(controls) - len(pulse.tracks))
            + max(math.log(pulse.peak_amplitude / problem.max_amplitude), 0.0)
            + 1e-3 * math.sqrt(pulse.infidelity or 0.0)
        )

    return sorted(pulses, key=distance)


def _at_angle(entry: Entry, angle: float) -> Pulse:
    if isinstance(entry, PulseFamily) and entry.gate.has_family and 0 < angle % math.tau < math.pi:
        return entry.pulse(angle % math.tau)
    return reference_of(entry)


def cold_starts(problem: Problem) -> list[Pulse]:
    """The paper's starting point, and for Rx, which has many local minima, deeper detunings."""
    if isinstance(problem.gate.form, TurnedPump):
        duration = active_kt(problem.kt, problem.system)
        return [raised_cosine(problem, -math.tau * turns / duration) for turns in _PUMP_TURNS]
    depths = _RX_DEPTHS if problem.gate.is_rugged else ()
    heights = dict.fromkeys(
        -min(depth * problem.system.mean_photons[0], problem.max_amplitude) for depth in depths
    )
    return [paper_start(problem), *(raised_cosine(problem, height) for height in heights)]
