"""The pulses that searches start from: the analytic ones, and stored ones for nearby problems."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np
from scipy.optimize import minimize_scalar

from kpo_backend.control.calibration.ansatz import generated
from kpo_backend.control.calibration.descent import Descent, descend
from kpo_backend.control.entries import Entry, reference_of, stored_entries
from kpo_backend.control.problem import (
    DEFAULT_TARGET,
    Case,
    Problem,
    active_kt,
    default_coupling,
    layer_durations,
    sample_grid,
)
from kpo_backend.control.referee import infidelity, qubit_transform
from kpo_backend.dynamics.levels import Numerics, kept_block, resting_cutoff
from kpo_backend.model.channels import Channel
from kpo_backend.model.system import System
from kpo_backend.pulses.controls import (
    ClosedForm,
    Control,
    Layered,
    Rotation,
    Shortcut,
    TurnedPump,
    turned_pump,
)
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.own_gate import own_gate
from kpo_backend.pulses.pulse import Pulse, Track, row_of
from kpo_backend.pulses.sampling import Waveforms, quadratures
from kpo_backend.pulses.waveform import Waveform
from kpo_backend.support.arrays import ComplexArray

# A spline through this many points follows a closed form to about 1e-5 K.
_KNOTS = 129
# The infidelity at which one pulse of a longer start is left to the search for the whole.
_GOOD_PART, _STARTS_OF_A_PART = 1e-4, 3
# Detunings for Rx in units of Kα². The cats only split fast once the wells have merged, beyond −Kα².
_RX_DEPTHS = (2.0, 2.5, 3.0, 1.5)
# For Rx by the pump, how many times its phase goes round. A search keeps the number that it starts with.
_PUMP_TURNS = (3, 4, 2, 5, 1)


def analytic_pulse(problem: Problem) -> Pulse:
    """The gate's closed form, a half sine of the right area, or else the best raised cosine."""
    area = problem.gate.area_per_angle(problem.system)
    if area is None:
        return paper_start(problem)
    duration = problem.active_kt
    height = math.pi * problem.angle * area / (2 * duration)
    slope = Waveform("half_cosine", (math.pi * height / duration,))
    return _with_counter_term(problem, Waveform("even_fourier", (height,)), slope)


def raised_cosine(problem: Problem, height: float) -> Pulse:
    """g0 = (height/2)(1 − cos 2πt/T), with its counter term if the method has one."""
    form, duration = problem.gate.form, problem.active_kt
    if isinstance(form, TurnedPump):
        ratio = form.counter_ratio(problem.system) if problem.method.counter_term else 0.0
        positions = np.linspace(0, 1, 2 * _KNOTS - 1)
        turn = math.pi * round(height * duration / math.tau)
        envelope = turned_pump(problem.system, height, turn, ratio, duration, positions)
        return _from_envelopes(problem, {form.counter_term.channel: envelope})
    slope = Waveform("odd_fourier", (math.pi * height / duration,))
    return _with_counter_term(problem, Waveform("even_fourier", (0.0, height)), slope)


def paper_start(problem: Problem) -> Pulse:
    """The analytic pulse that a search starts from. Its ends are where the lines rest."""
    if isinstance(problem.gate.form, ClosedForm):
        return _closed_form_pulse(problem)
    if isinstance(problem.gate.form, Layered):
        return _layered_pulse(problem, problem.gate.form)
    area = problem.gate.area_per_angle(problem.system)
    if area is None:
        return raised_cosine(problem, _first_fidelity_peak(problem))
    return raised_cosine(problem, 2 * (problem.angle * area) / problem.active_kt)


def native_problem(problem: Problem, rotation: Rotation, kt: float, lines: Collection[str]) -> Problem:
    """The problem of one rotation in a gate of the user's own, on ideal oscillators with those lines."""
    whole, row = problem.system.without_junctions, GATES[rotation.gate]
    modes = tuple(whole.modes[index] for index in rotation.place)
    system = System(modes, whole.kerr_ratio if modes[1:] else 1.0, lines=tuple(lines))
    cases, coupling = (Case(rotation.angle),), default_coupling(row, system)
    return Problem(row.name, problem.method_name, kt, system, cases, problem.max_amplitude, coupling)


def native_controls(
    problem: Problem, layers: Iterable[Iterable[Rotation]], lines: Collection[str]
) -> tuple[Control, ...]:
    """The controls on which the native pulses of these rotations are played."""
    controls = (
        control.on(rotation.place)[0]
        for rotation in chain(*layers)
        for control in chain(*native_problem(problem, rotation, 1.0, lines).control_groups())
    )
    return tuple(dict.fromkeys(controls))


def _layered_pulse(problem: Problem, form: Layered) -> Pulse:
    """The pulses of the layers one after another, each fitted to its share of the duration."""
    shares = np.array(layer_durations(form.layers, problem.method_name))
    edges = np.append(0, np.cumsum(shares)) / shares.sum()
    positions = np.linspace(0, 1, _KNOTS * len(shares))
    envelopes: dict[Channel, ComplexArray] = {
        each.channel: np.zeros(len(positions), complex) for each in form.shape
    }
    for layer, (start, end) in zip(form.layers, pairwise(edges), strict=True):
        inside = (positions > start) & (positions < end)
        for place, part in _parts(problem, form, layer, round((end - start) * problem.active_kt, 12)):
            kerr = problem.system.kerrs[place[0]]
            for track in _part_pulse(part).tracks:
                control, sign = track.control.on(place)
                if control.channel in envelopes:
                    values = track.waveform((positions[inside] - start) / (end - start))
                    envelopes[control.channel][inside] += sign * kerr * control.unit * values
    return _from_envelopes(problem, envelopes)


def _parts(
    problem: Problem, form: Layered, layer: tuple[Rotation, ...], kt: float
) -> list[tuple[tuple[int, ...], Problem]]:
    """The problems of one layer, each with its oscillators.

    An Rz disturbs an Rzz beside it, and a search over a long gate is too coarse and too slow to mend that.
    So such a layer is one problem.
    """
    natives = [
        native_problem(problem, each, kt * problem.system.kerrs[each.place[0]], problem.lines)
        for each in layer
    ]
    pair = next((each for each in natives if each.system.width == 2), None)
    if pair is None or len(layer) == 1 or len(form.layers) == 1:
        return [(rotation.place, each) for rotation, each in zip(layer, natives, strict=True)]
    wells = 1 - 2 * np.indices((2, 2)).reshape(2, -1)[::-1]
    phases = sum(each.angle * wells[list(each.place)].prod(axis=0) for each in layer)
    gate = own_gate("layer", (), np.diag(np.exp(-0.5j * phases)))
    own = gate, Layered((layer,), native_controls(problem, [layer], problem.lines))
    return [
        ((0, 1), replace(pair, cases=(Case(math.pi),), coupling="", harmonics=problem.harmonics, own=own))
    ]


@lru_cache(maxsize=64)
def _part_pulse(problem: Problem) -> Pulse:
    stored = nearest_stored(problem)[:_STARTS_OF_A_PART]
    starts = [adapted(each, problem) for each in stored] or [paper_start(problem)]
    found = []
    for start in starts:
        found.append(descend(Descent(problem, (start,), DEFAULT_TARGET, _GOOD_PART)))
        if found[-1].error < DEFAULT_TARGET:
            break
    return min(found, key=lambda each: each.error).terms[0]


def _closed_form_pulse(problem: Problem, like: Pulse | None = None) -> Pulse:
    """The gate's closed form, plus whatever a pulse that it should be `like` adds to its own."""
    form, positions = problem.gate.form, np.linspace(0, 1, _KNOTS)
    assert isinstance(form, ClosedForm)
    envelopes: dict[Channel, ComplexArray] = defaultdict(lambda: np.zeros(_KNOTS, complex))

    def add(source: Problem | Pulse, sign: int) -> None:
        duration = active_kt(source.kt, source.system)
        for name, values in form.envelopes(source.system, problem.angle, duration, positions).items():
            envelopes[Channel.parse(name)] += sign * values

    add(problem, 1)
    if like is not None:
        add(like, -1)
        for track in like.tracks:
            envelopes[track.control.channel] += track.control.unit * generated(track.waveform, positions)
    return _from_envelopes(problem, envelopes)


def _from_envelopes(problem: Problem, envelopes: dict[Channel, ComplexArray]) -> Pulse:
    if problem.is_time_symmetric:
        # Rounding would hide the symmetry from the solver.
        envelopes = {channel: (each + each[::-1].conj()) / 2 for channel, each in envelopes.items()}
    controls = {control for group in problem.control_groups() for control in group}
    waveforms = quadratures(envelopes, "spline")
    return _played(problem, {control: each for control, each in waveforms.items() if control in controls})


def _with_counter_term(problem: Problem, gate_pulse: Waveform, slope: Waveform) -> Pulse:
    form = problem.gate.form
    assert isinstance(form, Shortcut)
    waveforms = {form.carriers[problem.coupling]: gate_pulse}
    if problem.method.counter_term:
        ratio = form.counter_ratio(problem.system) * (2 if problem.doubled_counter_term else 1)
        waveforms[form.counter_term] = slope.scaled(ratio)
    return _played(problem, waveforms)


def _played(problem: Problem, waveforms: Waveforms) -> Pulse:
    if problem.system.has_electronics:
        grid = sample_grid(problem.kt, problem.system)
        before = problem.gate.levels_before(problem.system)
        waveforms = {
            control: grid.averaged(each, control.channel.kind, before.get(control, 0.0))
            for control, each in waveforms.items()
        }
    return Pulse(problem.kt, tuple(Track(*each) for each in waveforms.items()), problem.system)


def _first_fidelity_peak(problem: Problem) -> float:
    """The negative detuning nearest zero at which the raised cosine's fidelity has a real peak.

    The ripples of a pulse that hardly rotates do not count. Without any real peak it is the best detuning.
    """
    target = problem.gate.unitary(problem.angle)
    wells = qubit_transform(problem.gate.width)
    cutoff = resting_cutoff(problem.system, 2, 1e-10) + 6

    def error(height: float) -> float:
        block = kept_block(raised_cosine(problem, height), Numerics(2, 1e-6), cutoff)
        return infidelity(wells @ block @ wells, target)

    step = min(problem.system.mean_photons[0] / 16, 1 / problem.kt, problem.max_amplitude / 4)
    heights = -np.arange(0, min(problem.max_amplitude, 5 * problem.system.mean_photons[0]), step)
    errors = [error(0.0)]
    for height in heights[1:]:
        errors.append(error(height))
        if errors[-1] > errors[-2] and errors[-2] <= errors[0] / 2:
            break
    best = heights[np.argmin(errors)]
    bounds = (max(best - step, -problem.max_amplitude), min(best + step, 0.0))
    return float(minimize_scalar(error, bounds=bounds, options={"xatol": 1e-6}).x)


def adapted(pulse: Pulse, problem: Problem) -> Pulse:
    """A pulse for a nearby problem, with the part that a closed form gives fitted to this one."""
    gate, pulse = problem.gate, replace(pulse, system=pulse.system.on_lines(pulse.lines))
    if isinstance(gate.form, ClosedForm):
        return _closed_form_pulse(problem, like=pulse)
    if isinstance(gate.form, Layered):
        # The area of a line that adds single photons sets an angle.
        ratio = active_kt(pulse.kt, pulse.system) / problem.active_kt
        stretched = (
            Track(each.control, each.waveform.scaled(ratio if 1 in each.control.channel.term.photons else 1))
            for each in pulse.tracks
        )
        return replace(pulse, tracks=tuple(stretched))
    factor = 1.0
    needed, had = gate.area_per_angle(problem.system), gate.area_per_angle(pulse.system)
    if needed and had:
        was_held = any(track.waveform.shape == "held" for track in pulse.tracks)
        factor = (active_kt(pulse.kt, pulse.system) if was_held else pulse.kt) / problem.active_kt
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
    return row_of(pulse).played_on(pulse.channels) is problem.gate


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
            abs(math.log(pulse.kt / problem.active_kt))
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
        duration = problem.active_kt
        return [raised_cosine(problem, -math.tau * turns / duration) for turns in _PUMP_TURNS]
    depths = _RX_DEPTHS if problem.gate.is_rugged else ()
    heights = dict.fromkeys(
        -min(depth * problem.system.mean_photons[0], problem.max_amplitude) for depth in depths
    )
    return [paper_start(problem), *(raised_cosine(problem, height) for height in heights)]
