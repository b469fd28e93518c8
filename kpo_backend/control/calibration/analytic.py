"""The analytic pulses, which are also the starting points for optimization."""

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import minimize_scalar

from kpo_backend.control.calibration.ansatz import generated
from kpo_backend.control.methods import Problem
from kpo_backend.control.sample_grid import active_kt, sample_grid
from kpo_backend.control.scoring import infidelity, qubit_transform
from kpo_backend.dynamics.levels import Numerics, kept_block, resting_cutoff
from kpo_backend.model.channels import Channel
from kpo_backend.pulses.analytic.pump_envelopes import turned_pump
from kpo_backend.pulses.controls import ClosedForm, Shortcut, TurnedPump
from kpo_backend.pulses.custom import quadratures
from kpo_backend.pulses.pulse import Pulse, Track
from kpo_backend.pulses.sampling import Waveforms
from kpo_backend.pulses.waveform import Waveform
from kpo_backend.support.arrays import ComplexArray

# A spline through this many points follows a closed form to about 1e-5 K.
_KNOTS = 129


def analytic_pulse(problem: Problem) -> Pulse:
    """The gate's closed form, a half sine of the right area, or else the best raised cosine."""
    area = problem.gate.area_per_angle(problem.system)
    if area is None:
        return paper_start(problem)
    duration = active_kt(problem.kt, problem.system)
    height = math.pi * problem.angle * area / (2 * duration)
    slope = Waveform("half_cosine", (math.pi * height / duration,))
    return _with_counter_term(problem, Waveform("even_fourier", (height,)), slope)


def raised_cosine(problem: Problem, height: float) -> Pulse:
    """g0 = (height/2)(1 − cos 2πt/T), with its counter term if the method has one."""
    form, duration = problem.gate.form, active_kt(problem.kt, problem.system)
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
        return closed_form_pulse(problem)
    area = problem.gate.area_per_angle(problem.system)
    if area is None:
        return raised_cosine(problem, first_fidelity_peak(problem))
    return raised_cosine(problem, 2 * (problem.angle * area) / active_kt(problem.kt, problem.system))


def closed_form_pulse(problem: Problem, like: Pulse | None = None) -> Pulse:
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


def first_fidelity_peak(problem: Problem) -> float:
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
