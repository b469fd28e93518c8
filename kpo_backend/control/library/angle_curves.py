"""From an optimized Rx series to a family that plays exactly the angle that is asked for.

A series misses its angles by up to a few hundredths of a radian. That is within its infidelity, but it adds
up from gate to gate, so each angle is read off a measured curve. A detuning splits the cats in one direction
only, so that curve stops short of 0, and a second, gentle series serves the angles below it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kpo_backend.control.calibration.analytic import raised_cosine
from kpo_backend.control.calibration.descent import Descent, descend
from kpo_backend.control.methods import Case, Problem
from kpo_backend.control.scoring import best_angle, infidelity, qubit_block, score
from kpo_backend.errors import KPOError
from kpo_backend.pulses.family import PulseFamily, chebyshev_terms
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import RealArray
from kpo_backend.workers import map_threads

_MEASURED_ANGLES = 97
_MEASURED_SMALL_ANGLES = 25
_NEGLIGIBLE_ANGLE = 5e-4
# Small angles are all within the limit of each other, so only a heavy weight tells them apart.
_SMALL_ANGLE_WEIGHT = 15.0


def measured_family(problem: Problem, terms: tuple[Pulse, ...], limit: float) -> PulseFamily:
    """The family of a solved `family_problem`, re-checked at many more angles than were optimized."""
    family = _measured(problem, terms, _MEASURED_ANGLES)
    reference = score(replace(family.pulse(math.pi / 2), lineage=None)).pulse
    return replace(family, reference=reference, small_angles=_small_angles(problem, family.angles[0], limit))


def term_pulses(family: PulseFamily) -> tuple[Pulse, ...]:
    """A family in the form that a search starts from."""
    return tuple(_with_coefficients(family.reference, rows) for rows in zip(*family.series, strict=True))


def _small_angles(problem: Problem, gap: float, limit: float) -> PulseFamily | None:
    """A family from no pulse at all to a little past `gap`, if one is needed and meets the limit."""
    if gap < _NEGLIGIBLE_ANGLE:
        return None
    top = 1.2 * gap + 0.005
    # The angle grows faster than the detuning.
    cases = tuple(
        Case(top * share * (share + 0.3) / 1.3, parameter=share, angle_weight=_SMALL_ANGLE_WEIGHT)
        for share in (1 - np.cos(np.linspace(0, math.pi, 17))) / 2
    )
    gentle = replace(problem, cases=cases, terms=4)
    half = raised_cosine(gentle, -problem.system.mean_photons[0] / 8)
    terms = descend(Descent(gentle, (half, half), limit, evaluations=60)).terms
    try:
        family = _measured(gentle, terms, _MEASURED_SMALL_ANGLES)
    except KPOError:
        return None
    is_useful = max(family.infidelities) < limit and family.angles[0] < gap <= family.angles[-1]
    return family if is_useful else None


def _measured(problem: Problem, terms: tuple[Pulse, ...], count: int) -> PulseFamily:
    """Its reference is its last member. It raises if the angle does not grow with the parameter."""
    series = tuple(
        tuple(track.waveform.coefficients for track in tracks)
        for tracks in zip(*(term.tracks for term in terms), strict=True)
    )
    top = max(case.angle for case in problem.cases)

    def scored(parameter: float) -> Pulse:
        weights = chebyshev_terms(parameter, len(terms))
        member = _with_coefficients(terms[0], [weights @ rows for rows in series])
        block = qubit_block(member)
        angle = best_angle(block, problem.gate_name, near=parameter * top)
        error = infidelity(block, problem.gate.unitary(angle))
        return replace(member, gate=problem.gate_name, angle=angle, infidelity=error)

    parameters = np.linspace(0, 1, count).tolist()
    members = map_threads(scored, parameters, worthwhile=True)
    angles, errors = zip(*((member.angle, member.infidelity) for member in members), strict=True)
    reference = replace(members[-1], method=problem.method_name, origin="optimized")
    return PulseFamily(reference, series, tuple(parameters), angles, errors)


def _with_coefficients(pulse: Pulse, rows: Sequence[Sequence[float] | RealArray]) -> Pulse:
    tracks = tuple(
        replace(track, waveform=track.waveform.with_coefficients(np.array(row)))
        for track, row in zip(pulse.tracks, rows, strict=True)
    )
    return Pulse(pulse.kt, tracks, pulse.system)
