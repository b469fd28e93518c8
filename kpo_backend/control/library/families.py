"""Families, which give a gate's pulse at every angle.

One Rz or Rzz pulse serves every smaller angle once its gate pulse and counter term are scaled by λ.

An Rx does not scale, so its coefficients are Chebyshev series in the angle. Pulses that are optimized one
angle at a time fall into different minima, and nothing lies between them. So all angles are optimized
together, over a range that widens outward from a good Rx(π/2).

A series misses its angles by up to a few hundredths of a radian. That is within its infidelity, but it adds
up from gate to gate, so each angle is read off a measured curve. A detuning splits the cats in one direction
only, so that curve stops short of 0, and a second, gentle series serves the angles below it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kpo_backend.control.calibration.ansatz import Ansatz
from kpo_backend.control.calibration.descent import Candidate, Descent, descend
from kpo_backend.control.calibration.search import Search
from kpo_backend.control.calibration.starts import is_of_form, raised_cosine
from kpo_backend.control.entries import Entry, shipped_entries
from kpo_backend.control.problem import Case, Problem
from kpo_backend.control.scoring import intended_gate, score, verdict_on
from kpo_backend.dynamics.levels import driven_cutoff
from kpo_backend.errors import KPOError
from kpo_backend.model.system import MEAN_PHOTON_RANGE
from kpo_backend.pulses.controls import TurnedPump
from kpo_backend.pulses.family import PulseFamily, chebyshev_terms
from kpo_backend.pulses.pulse import Pulse, Track
from kpo_backend.support.arrays import RealArray
from kpo_backend.workers import map_threads

_MEASURED_SCALES = 17
_MEASURED_ANGLES = 97
_MEASURED_SMALL_ANGLES = 25
_NEGLIGIBLE_ANGLE = 5e-4
# Small angles are all within the limit of each other, so only a heavy weight tells them apart.
_SMALL_ANGLE_WEIGHT = 15.0

# Each stage's share of the whole range of angles, and its number of Chebyshev terms.
_STAGES = ((0.25, 3), (0.5, 4), (0.75, 5), (0.9, 6), (1.0, 6))
_MOST_POLISHES = 4
_OVERSHOOT = 0.004
_EASIER_DURATION = 1.6
_SHORTENING_STEP = 0.9
_CAT_SIZE_STEP = 0.1
_DETUNING_STEP = 0.25
# A range that is this far from the limit does not recover when it is widened.
_HOPELESS = 6.0


def _scaled_pulse(pulse: Pulse, scale: float) -> Pulse:
    """The unscored pulse at λ = `scale`. For Rx, where λ is not valid, it scales every control."""
    gate, _ = intended_gate(pulse, None, None)
    if not gate.scalable:
        return pulse.scaled(scale)
    tracks = tuple(
        Track(track.control, track.waveform.scaled(scale)) if gate.is_scaled(track.control) else track
        for track in pulse.tracks
    )
    return Pulse(pulse.kt, tracks, pulse.system)


def angle_curve(pulse: Pulse, scales: Sequence[float]) -> tuple[list[float], list[float]]:
    """At each λ, the angle that the pulse comes closest to, and its re-checked infidelity at that angle."""
    gate, angle = intended_gate(pulse, None, None)
    members = [_scaled_pulse(pulse, scale) for scale in scales]
    # The weakest and the strongest member bracket what the others need.
    cutoff = max(driven_cutoff(_scaled_pulse(pulse, extreme(scales))) for extreme in (min, max))
    verdicts = map_threads(partial(verdict_on, fock_cutoff=cutoff), members, worthwhile=True)
    angles = [
        each.angle(gate.name, scale * (angle or 0.0)) for each, scale in zip(verdicts, scales, strict=True)
    ]
    return angles, [
        each.checked_infidelity(gate.unitary(own)) for each, own in zip(verdicts, angles, strict=True)
    ]


def scaled_family(pulse: Pulse) -> PulseFamily:
    """The family of a scored Rz or Rzz pulse, from λ = 0 to 1, on its measured angle curve."""
    gate, _ = intended_gate(pulse, None, None)
    if not gate.scalable:
        raise KPOError(f"λ does not scale {gate.name}: a scaled pulse is far from every {gate.name} gate")
    scales = np.linspace(0, 1, _MEASURED_SCALES).tolist()
    angles, errors = angle_curve(pulse, scales)
    series = []
    for track in pulse.tracks:
        # λ = (T₀ + T₁)/2 on the family's interval.
        half = track.waveform.scaled(0.5).coefficients
        series.append((half, half) if gate.is_scaled(track.control) else (track.waveform.coefficients,))
    return PulseFamily(replace(pulse, scale=1.0), tuple(series), tuple(scales), tuple(angles), tuple(errors))


def family_problem(problem: Problem, share: float = 1.0, terms: int = _STAGES[-1][1]) -> Problem:
    """The joint problem over the middle `share` of the angles from 0 to π, with π/2 first."""
    # With fewer angles than this, the final search fits them and neglects those between.
    places = np.cos(np.linspace(math.pi, 0, (4 if share == 1 else 2) * terms + 1))
    # Halfway between Chebyshev and even spacing: the error is largest at the ends, but not small between.
    outward = sorted((places + np.linspace(-1, 1, len(places))) / 2, key=abs)
    cases = tuple(Case(math.pi / 2 * (1 + share * place), parameter=(1 + place) / 2) for place in outward)
    if share == 1:
        cases = tuple(_with_firm_end(case, problem) for case in cases)
    return replace(problem, cases=cases, terms=terms)


def _with_firm_end(case: Case, problem: Problem) -> Case:
    """The case, aimed firmly at a little more than π if it is the last, so that the family reaches π.

    A turned pump can pass through 0 as well, and so needs no second series for small angles.
    """
    if case.parameter == 0 and isinstance(problem.gate.form, TurnedPump):
        return replace(case, angle=-_OVERSHOOT, angle_weight=3.0)
    return replace(case, angle=math.pi + _OVERSHOOT, angle_weight=3.0) if case.parameter == 1 else case


def family_candidates(
    problem: Problem, search: Search, centre: Pulse, earlier: Candidate | None, near: Sequence[Entry] = ()
) -> Iterator[Candidate]:
    """Rx families, grown from an earlier or shipped one, then from an Rx(π/2), then from a longer gate."""
    if earlier:
        yield _polished(
            problem, search, search.refine(family_problem(problem), earlier.terms, evaluations=40)
        )
    elif search.warm_start:
        for entry in (*near, *shipped_entries(problem.method_name)):
            if isinstance(entry, PulseFamily) and is_of_form(entry, problem):
                yield _moved(problem, search, entry)
    yield _widen(problem, search, search.refine(problem, (centre,)).terms[0])
    yield _widen(problem, search, search.solve(problem, continuation=False).terms[0])
    if not search.warm_start:
        yield _shortened(problem, search)


def _widen(problem: Problem, search: Search, centre: Pulse) -> Candidate:
    """The family that grows from `centre`. Its error is infinite if it was given up on the way."""
    terms: tuple[Pulse, ...] = (centre,)
    previous = _STAGES[0][0]
    for share, count in _STAGES:
        stage = family_problem(problem, share, count)
        found = search.refine(stage, _extrapolated(stage, terms, share / previous), evaluations=30)
        if found.error > _HOPELESS * search.goal and share < 1:
            return Candidate(found.terms, (math.inf,))
        terms, previous = found.terms, share
    return _polished(problem, search, found)


def _polished(problem: Problem, search: Search, found: Candidate) -> Candidate:
    """Go on with a family that nearly meets the goal, for as long as that helps."""
    for _ in range(_MOST_POLISHES):
        if not search.goal <= found.error < _HOPELESS * search.goal:
            break
        before, found = found, search.refine(family_problem(problem), found.terms, found, evaluations=40)
        if found.error > 0.9 * before.error:
            break
    return found


def _shortened(problem: Problem, search: Search) -> Candidate:
    """Widen a family at a longer duration, which is easier, and shorten it in small steps."""
    kt = _EASIER_DURATION * problem.kt
    longer = problem.with_kt(kt)
    found = _widen(longer, search, search.solve(longer, continuation=False).terms[0])
    for shorter in problem.approached_from(kt, _SHORTENING_STEP):
        if found.error > _HOPELESS * search.goal:
            return Candidate(found.terms, (math.inf,))
        found = search.refine(family_problem(shorter), found.terms, evaluations=30)
    return _polished(problem, search, found)


def _moved(problem: Problem, search: Search, family: PulseFamily) -> Candidate:
    """Follow a stored family to the problem's cat size and detuning, in steps that keep it in its minimum."""
    first, last = family.reference.system.mean_photons[0], problem.system.mean_photons[0]
    (mode,) = problem.system.modes
    steps = math.ceil(max(abs(math.log(last / first)) / _CAT_SIZE_STEP, abs(mode.detuning) / _DETUNING_STEP))
    terms = term_pulses(family)
    is_there = (family.reference.system, family.reference.kt) == (problem.system, problem.kt)
    if is_there and max(family.infidelities) < search.goal:
        return Candidate(terms, (max(family.infidelities),))
    for step, photons in enumerate(np.geomspace(first, last, steps + 1)[1:-1].tolist(), 1):
        detuning = max(mode.detuning * step / steps, MEAN_PHOTON_RANGE[0] - photons)
        system = replace(problem.system, mean_photons=(photons,), detunings=(detuning,))
        between = replace(problem, system=system)
        terms = search.refine(family_problem(between), terms, evaluations=15).terms
    return _polished(problem, search, search.refine(family_problem(problem), terms, evaluations=40))


def _extrapolated(stage: Problem, terms: tuple[Pulse, ...], stretch: float) -> tuple[Pulse, ...]:
    """The series on a range that is `stretch` times wider, continued by straight lines."""
    ansatz = Ansatz(stage)
    series = ansatz.fit(terms).reshape(stage.terms, -1)
    places = np.linspace(-1, 1, 4 * stage.terms)
    inside = np.clip(stretch * places, -1, 1)
    chebyshev = np.polynomial.chebyshev
    slopes = chebyshev.chebval(inside, chebyshev.chebder(series))
    values = chebyshev.chebval(inside, series) + (stretch * places - inside) * slopes
    return ansatz.term_pulses(chebyshev.chebfit(places, values.T, stage.terms - 1))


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
    terms = descend(Descent(gentle, (half, half), limit, evaluations=60, rival=limit)).terms
    try:
        family = _measured(gentle, terms, _MEASURED_SMALL_ANGLES)
    except KPOError:
        return None
    is_useful = max(family.infidelities) < limit and family.angles[0] < gap <= family.angles[-1]
    return family if is_useful else None


def _measured(problem: Problem, terms: tuple[Pulse, ...], count: int) -> PulseFamily:
    """The family of `terms`, scored at `count` members. It raises unless their angles grow in order."""
    series = tuple(
        tuple(track.waveform.coefficients for track in tracks)
        for tracks in zip(*(term.tracks for term in terms), strict=True)
    )
    top = max(case.angle for case in problem.cases)

    def scored(parameter: float) -> Pulse:
        weights = chebyshev_terms(parameter, len(terms))
        member = _with_coefficients(terms[0], [weights @ rows for rows in series])
        verdict = verdict_on(member)
        angle = verdict.angle(problem.gate_name, parameter * top)
        error = verdict.checked_infidelity(problem.gate.unitary(angle))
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
