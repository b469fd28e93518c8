"""The paper's claims, each judged from the computed results by a stated test."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kpo_backend.analysis.couplings import COUPLING_NAMES
from kpo_backend.analysis.gate_times import shortest_label
from kpo_backend.analysis.gate_times.continuation import error_of
from kpo_backend.analysis.paper_times import OPERATING_KT, PAPER_GATES, PAPER_TIMES
from kpo_backend.analysis.pulse_motion import Snapshot
from kpo_backend.analysis.reproduction.results import CLAIMED_LOSS_RATE, CLAIMED_RZ_ERRORS, PaperResults
from kpo_backend.control.methods import DEFAULT_TARGET
from kpo_backend.model.system import DEFAULT_MAX_AMPLITUDE


@dataclass(frozen=True)
class Claim:
    """What the paper says, the `test` that stands for it, and what was found. `topic` names its figure."""

    topic: str
    statement: str
    test: str
    found: str
    holds: bool

    @property
    def verdict(self) -> str:
        return "holds" if self.holds else "differs"


def paper_claims(results: PaperResults) -> tuple[Claim, ...]:
    """Every claim, in the paper's order of topics."""
    topics = (_gate_times, _waveforms, _motion, _wigner, _scaling, _amplitude_errors, _loss, _couplings)
    return tuple(claim for topic in topics for claim in topic(results))


def shortest_kt(results: PaperResults, gate: str, method: str, **options: object) -> float:
    """The shortest KT below 1e-3, which is infinite if none was found."""
    pulse = results.sweep(gate, method, **options).shortest()
    return np.inf if pulse is None else pulse.kt


def _each_gate(texts: dict[str, str]) -> str:
    return "; ".join(f"{gate.capitalize()} {text}" for gate, text in texts.items())


def _gate_times(results: PaperResults) -> Iterator[Claim]:
    def matches(methods: tuple[str, str], *, or_shorter: bool) -> tuple[str, bool]:
        gaps = [shortest_kt(results, g, m) - PAPER_TIMES[m][g] for m in methods for g in PAPER_GATES]
        equal, shorter, longer = (int(np.sum(np.sign(np.round(gaps, 6)) == sign)) for sign in (0, -1, 1))
        holds = not longer and (or_shorter or not shorter)
        return f"{equal} equal, {shorter} shorter, {longer} longer", holds

    analytic = matches(("adiabatic", "counterdiabatic"), or_shorter=False)
    yield Claim("gate_times", "The six analytic gate times", "each is the paper's", *analytic)
    optimized = matches(("shaped", "sta"), or_shorter=True)
    yield Claim("gate_times", "The six optimized gate times", "none is longer than the paper's", *optimized)
    for gate in PAPER_GATES:
        claimed = PAPER_TIMES["adiabatic"][gate] / PAPER_TIMES["sta"][gate]
        slow, fast = (shortest_kt(results, gate, method) for method in ("adiabatic", "sta"))
        is_known = bool(np.isfinite([slow, fast]).all())
        yield Claim(
            "gate_times",
            f"`sta` makes {gate.capitalize()} {claimed:.1f} times faster than `adiabatic`",
            "at least that",
            f"{slow / fast:.1f} times" if is_known else "one of them never gets below 1e-3",
            is_known and slow / fast > claimed - 1e-9,
        )


def _waveforms(results: PaperResults) -> Iterator[Claim]:
    pulse = results.pulses["rx"]
    yield Claim(
        "waveforms",
        f"Rx at KT {OPERATING_KT['rx']:g} needs less than {DEFAULT_MAX_AMPLITUDE:g} K",
        "a pulse within that limit is below 1e-3 there",
        f"{error_of(pulse):.1e} at KT {pulse.kt:g}, with a peak of {pulse.peak_amplitude:.1f} K",
        pulse.kt <= OPERATING_KT["rx"] and error_of(pulse) < DEFAULT_TARGET,
    )


def _motion(results: PaperResults) -> Iterator[Claim]:
    rz = results.rz_motion
    change = np.abs(np.array(rz.photon_number) / rz.photon_number[0] - 1).max()
    statement = "During Rz the photon number is almost unchanged"
    yield Claim("motion", statement, "by at most 10%", f"by up to {change:.1%}", bool(change <= 0.1))
    least = min(rz.qubit_population)
    statement = "During Rz the population of the qubit space is almost unchanged"
    yield Claim("motion", statement, "it stays above 0.9", f"it falls to {least:.3f}", least > 0.9)
    overlap = min(rz.eigenstate_overlap)
    yield Claim(
        "motion",
        "During Rz the state is no instantaneous eigenstate of H₀(t)",
        "at some time, no two eigenstates hold 0.9 of it",
        f"the best two hold as little as {overlap:.3f}",
        overlap < 0.9,
    )
    photons = min(min(each.photon_number) / each.photon_number[0] for each in results.rx_motions)
    population = min(min(each.qubit_population) for each in results.rx_motions)
    yield Claim(
        "motion",
        "During Rx the photon number and the population of the qubit space become small",
        "both fall below half",
        f"they fall to {photons:.0%} and {population:.0%} of their first values",
        max(photons, population) < 0.5,
    )


def _well_height(snapshot: Snapshot, alpha: float) -> float:
    """The lower of the two wells' peaks, each taken from the half plane beyond ±α/2."""
    grid, wigner = np.array(snapshot.grid), np.array(snapshot.wigner)
    return float(min(wigner[:, sign * grid > alpha / 2].max() for sign in (1, -1)))


def _wigner(results: PaperResults) -> Iterator[Claim]:
    heights = [_well_height(each, results.mean_photons**0.5) for each in results.rz_motion.snapshots]
    kept = min(heights) / heights[0]
    test = "in every snapshot both keep 80% of their height"
    yield Claim("wigner_rz", "Rz keeps the two peaks of the cat", test, f"they keep {kept:.0%}", kept >= 0.8)
    even, odd = results.rx_motions
    vacuum, cat = even.vacuum_population[len(even.times) // 2], odd.qubit_population[len(odd.times) // 2]
    for start, resembled, overlap in (("C+", "the vacuum", vacuum), ("C−", "C−", cat)):
        statement = f"Halfway through Rx, {start} resembles {resembled}"
        yield Claim("wigner_rx", statement, "an overlap above 0.5", f"{overlap:.3f}", overlap > 0.5)


def _scaling(results: PaperResults) -> Iterator[Claim]:
    for gate, scaling in results.scalings.items():
        error, scale = scaling.worst
        found = f"the worst is {error:.1e}, at λ = {scale:.3g}"
        if gate == "rx":
            test = "some λ is above 1e-3 from every Rx"
            yield Claim("scaling", "λ does not scale Rx", test, found, error > DEFAULT_TARGET)
        else:
            statement = f"λ gives {gate.capitalize()} of every smaller angle"
            yield Claim("scaling", statement, "below 1e-3 from λ = 0 to 1", found, error < DEFAULT_TARGET)


def _amplitude_errors(results: PaperResults) -> Iterator[Claim]:
    maps, topic = results.error_maps, "amplitude_errors"
    for index, (size, error) in enumerate(zip(CLAIMED_RZ_ERRORS, results.rz_with_errors, strict=True)):
        found = f"{error:.1e}; it tolerates {maps['rz'].tolerated[index]:.1%}"
        statement = f"Rz tolerates {size:.0%} on g{index}"
        yield Claim(topic, statement, "below 1e-3 at both signs", found, error < DEFAULT_TARGET)
    yield Claim(
        topic,
        "Each pulse is at an optimum of its two amplitudes",
        "the best δ₀ and δ₁ lower the infidelity by less than 1e-5",
        _each_gate({gate: f"by {each.possible_gain:.2e}" for gate, each in maps.items()}),
        all(abs(each.possible_gain) < 1e-5 for each in maps.values()),
    )
    yield Claim(
        topic,
        "Rx, more than the others, tolerates errors with δ₀ ≈ δ₁",
        "its correlation of δ₀ and δ₁ is positive, and the largest",
        _each_gate({gate: f"{each.correlation:.2f}" for gate, each in maps.items()}),
        maps["rx"].correlation > max(0.0, maps["rz"].correlation, maps["rzz"].correlation),
    )


def _loss(results: PaperResults) -> Iterator[Claim]:
    for gate, own in results.loss_curves.items():
        error, kt = min(
            (each.infidelities[each.rates.index(CLAIMED_LOSS_RATE)], each.pulse.kt) for each in own
        )
        statement = f"At κ/K = {CLAIMED_LOSS_RATE:g}, {gate.capitalize()} has a KT below 1e-3"
        test = "the best of the figure's pulses"
        yield Claim("loss", statement, test, f"{error:.1e} at KT {kt:g}", error < DEFAULT_TARGET)
    curves = {gate: results.loss_curve(gate) for gate in PAPER_GATES}
    shares = {gate: curve.infidelities[-1] / curve.idle[-1] for gate, curve in curves.items()}
    strong = f"at κ/K = {curves['rx'].rates[-1]:g}"
    yield Claim(
        "loss",
        "Under strong loss, Rz and Rzz are as good as waiting",
        f"within 10% of the idle infidelity {strong}",
        _each_gate({gate: f"{shares[gate]:.2f} times it" for gate in ("rz", "rzz")}),
        all(abs(shares[gate] - 1) <= 0.1 for gate in ("rz", "rzz")),
    )
    statement, test = "Under strong loss, Rx beats waiting", f"below the idle infidelity {strong}"
    yield Claim("loss", statement, test, f"{shares['rx']:.2f} times it", shares["rx"] < 1)
    pairs = {gate: (curve.lossless, error_of(curve.pulse)) for gate, curve in curves.items()}
    yield Claim(
        "loss",
        "Without loss, the mean over 6 or 36 states agrees with that over all states",
        "within 10%, or 1e-8",
        _each_gate({gate: f"{some:.3e} and {every:.3e}" for gate, (some, every) in pairs.items()}),
        all(abs(some - every) <= max(0.1 * every, 1e-8) for some, every in pairs.values()),
    )
    gap = max(np.abs(np.array(each.idle_estimate) / each.idle - 1).max() for each in curves.values())
    statement = "Waiting costs (1 − exp(−2α²κT))/3 for each oscillator"
    yield Claim("loss", statement, "within 10% at every rate", f"within {gap:.2%}", bool(gap <= 0.1))


def _couplings(results: PaperResults) -> Iterator[Claim]:
    scans = {(scan.coupling, scan.counter_coupling): scan for scan in results.counter_terms}
    squeezing = [scans[each, "squeeze"] for each in COUPLING_NAMES]
    errors = [scan.infidelities[scan.strengths.index(1.0)] for scan in squeezing]
    yield Claim(
        "couplings",
        "With the analytic counter term, two-mode squeezing beats the beam splitter",
        f"a lower infidelity at KT {results.counter_terms[0].kt:g}",
        f"{errors[0]:.3e} against {errors[1]:.3e}",
        errors[0] < errors[1],
    )
    sweeps = (results.sweep("rzz", "sta"), results.sweep("rzz", "sta", coupling="exchange"))
    yield Claim(
        "couplings",
        "With optimized waveforms, two-mode squeezing beats the beam splitter",
        "a shorter KT below 1e-3",
        " against ".join(map(shortest_label, sweeps)),
        shortest_kt(results, "rzz", "sta") < shortest_kt(results, "rzz", "sta", coupling="exchange"),
    )
    gains = {key: 1 - scan.best[0] / scan.uncorrected for key, scan in scans.items()}
    antisymmetric = max(gains[coupling, "exchange"] for coupling in COUPLING_NAMES)
    yield Claim(
        "couplings",
        "The antisymmetric beam-splitter term is no counter term",
        "with either gate pulse, no strength removes 1% of the infidelity",
        f"it removes {antisymmetric:.1%} at best, and two-mode squeezing {gains['squeeze', 'squeeze']:.1%}",
        antisymmetric < 0.01,
    )
