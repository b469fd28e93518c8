"""The paper's claims, each judged from the computed results by a stated test, and the report on them."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from kpo_backend.analysis.couplings import COUPLING_NAMES
from kpo_backend.analysis.gate_times import error_of, shortest_label
from kpo_backend.analysis.paper_data import (
    CLAIMED_LOSS_RATE,
    CLAIMED_RZ_ERRORS,
    PaperResults,
    sampled_controls,
)
from kpo_backend.analysis.paper_times import (
    OPERATING_KT,
    PAPER_GATES,
    PAPER_PHOTONS,
    PAPER_TIMES,
    STRONG_RX_AMPLITUDE,
    shortest_times,
)
from kpo_backend.analysis.pulse_motion import Snapshot
from kpo_backend.control.problem import DEFAULT_TARGET
from kpo_backend.model.system import DEFAULT_MAX_AMPLITUDE
from kpo_backend.support.tables import Table

# Each topic has a figure and a data file of its name.
TOPICS = {
    "gate_times": "Infidelity against gate time",
    "waveforms": "The optimized waveforms",
    "motion": "The states during Rz and Rx",
    "wigner_rz": "The Wigner function during Rz",
    "wigner_rx": "The Wigner function during Rx",
    "scaling": "Other angles by scaling with λ",
    "amplitude_errors": "Errors in the two amplitudes",
    "loss": "Photon loss",
    "couplings": "The couplings for Rzz",
}
_CITATION = (
    'Kanao and Goto, "Fast elementary gates for universal quantum computation with Kerr parametric '
    'oscillator qubits"'
)
# The optimizer aims a little inside the limit, so a peak above this share of it is held back by it.
_AT_THE_LIMIT = 0.97
_SUMMARY_WIDTH = 100


@dataclass(frozen=True)
class Claim:
    """A claim of the paper, the `test` that stands for it, and what was found. `topic` names its figure."""

    topic: str
    statement: str
    test: str
    found: str
    holds: bool

    @property
    def verdict(self) -> str:
        """The word for it in the report: "holds" or "differs"."""
        return "holds" if self.holds else "differs"


@dataclass(frozen=True, repr=False)
class Reproduction:
    """What `reproduce` found and wrote. It prints the shortest gate times and how they compare.

    Attributes:
        results: All the numbers and pulses.
        claims: Each claim of the paper, with its test and verdict.
        report: The path of `report.md`.
        figures: The paths of the figures.
        data: The paths of the CSV files and `results.json`.
        computed: How many pieces of the work this call computed.
        reused: How many it took from an earlier call.
    """

    results: PaperResults
    claims: tuple[Claim, ...]
    report: Path
    figures: tuple[Path, ...]
    data: tuple[Path, ...]
    computed: int
    reused: int

    def __repr__(self) -> str:
        remarks = [
            fill(remark.replace("`", ""), _SUMMARY_WIDTH, initial_indent="- ", subsequent_indent="  ")
            for remark in _differences(self.results, self.claims)
        ]
        table = shortest_times(self.results.sweeps).text()
        count = fill(_verdict_count(self.results, self.claims), _SUMMARY_WIDTH)
        return "\n".join(
            [table, "", count, "", "Where our pulses differ from the paper's description:", *remarks]
        )

    def to_dict(self) -> dict[str, Any]:
        """Turn the outcome into JSON data.

        Returns:
            The shortest times, the claims and the paths. A shortest KT that was not found is None.
        """
        times = [
            {"gate": gate, "method": method, "kt": pulse and pulse.kt, "paper_kt": theirs[gate]}
            | {"infidelity": pulse and pulse.infidelity}
            for gate in PAPER_GATES
            for method, theirs in PAPER_TIMES.items()
            for pulse in [self.results.sweep(gate, method).shortest()]
        ]
        return {
            "mean_photons": self.results.mean_photons,
            "quick": self.results.quick,
            "shortest_times": times,
            "claims": [asdict(claim) for claim in self.claims],
            "differences": _differences(self.results, self.claims),
            "report": str(self.report),
            "figures": list(map(str, self.figures)),
            "data": list(map(str, self.data)),
            "computed": self.computed,
            "reused": self.reused,
        }


def paper_claims(results: PaperResults) -> tuple[Claim, ...]:
    """Every claim, in the paper's order of topics."""
    topics = (_gate_times, _waveforms, _motion, _wigner, _scaling, _amplitude_errors, _loss, _couplings)
    return tuple(claim for topic in topics for claim in topic(results))


def _shortest_kt(results: PaperResults, gate: str, method: str, **options: object) -> float:
    """The shortest KT below 1e-3, which is infinite if none was found."""
    pulse = results.sweep(gate, method, **options).shortest()
    return np.inf if pulse is None else pulse.kt


def _each_gate(texts: dict[str, str]) -> str:
    return "; ".join(f"{gate.capitalize()} {text}" for gate, text in texts.items())


def _gate_times(results: PaperResults) -> Iterator[Claim]:
    def matches(methods: tuple[str, str], *, or_shorter: bool) -> tuple[str, bool]:
        gaps = [_shortest_kt(results, g, m) - PAPER_TIMES[m][g] for m in methods for g in PAPER_GATES]
        equal, shorter, longer = (int(np.sum(np.sign(np.round(gaps, 6)) == sign)) for sign in (0, -1, 1))
        holds = not longer and (or_shorter or not shorter)
        return f"{equal} equal, {shorter} shorter, {longer} longer", holds

    analytic = matches(("adiabatic", "counterdiabatic"), or_shorter=False)
    yield Claim("gate_times", "The six analytic gate times", "each is the paper's", *analytic)
    optimized = matches(("shaped", "sta"), or_shorter=True)
    yield Claim("gate_times", "The six optimized gate times", "none is longer than the paper's", *optimized)
    for gate in PAPER_GATES:
        claimed = PAPER_TIMES["adiabatic"][gate] / PAPER_TIMES["sta"][gate]
        slow, fast = (_shortest_kt(results, gate, method) for method in ("adiabatic", "sta"))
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
        _shortest_kt(results, "rzz", "sta") < _shortest_kt(results, "rzz", "sta", coupling="exchange"),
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


def report_text(results: PaperResults) -> str:
    """The report in Markdown, for a folder that has `figures/` and `data/` beside it."""
    claims = paper_claims(results)
    count = _verdict_count(results, claims)
    form = "quick form, with coarse grids and little global search" if results.quick else "full form"
    blocks = [
        f"# The paper's results at α² = {results.mean_photons:g}",
        f"This is {_CITATION}, computed afresh in the {form}. Times are in 1/K and amplitudes in K.",
        f"{count} The paper makes most of them in words, and the tests for them are ours.",
        *_titled(shortest_times(results.sweeps)),
        *_titled(_examined_pulses(results)),
        "## Where our pulses differ from the paper's description",
        "\n".join(f"- {remark}" for remark in _differences(results, claims)),
    ]
    for topic, title in TOPICS.items():
        blocks += [
            f"## {title}",
            f"![{title}](figures/{topic}.png)",
            f"Data: [{topic}.csv](data/{topic}.csv)",
        ]
        lines = [(c.statement, c.test, c.found, c.verdict) for c in claims if c.topic == topic]
        blocks.append(markdown_table(Table(title, ("The paper", "Test", "Ours", "Verdict"), lines)))
    return "\n\n".join(blocks) + "\n"


def _verdict_count(results: PaperResults, claims: Sequence[Claim]) -> str:
    text = f"{sum(claim.holds for claim in claims)} of the paper's {len(claims)} claims hold here."
    if results.mean_photons == PAPER_PHOTONS:
        return text
    return f"{text} It makes them for α² = {PAPER_PHOTONS:g}, so one that differs is no evidence against it."


def _differences(results: PaperResults, claims: Sequence[Claim]) -> list[str]:
    """One sentence for each way in which our pulses are not the paper's."""
    # The remarks on the gate times say more than the claims about them do.
    others = (claim for claim in claims if claim.topic != "gate_times" and not claim.holds)
    failed = [f"Paper: {claim.statement} (test: {claim.test}). Ours: {claim.found}." for claim in others]
    return [*_time_remarks(results), *_pulse_remarks(results), *failed]


def markdown_table(table: Table) -> str:
    """A table's header and rows in Markdown."""
    rule = ["---:" if name in table.numeric else "---" for name in table.header]
    return "\n".join(f"| {' | '.join(line)} |" for line in (table.header, rule, *table.lines))


def _titled(table: Table) -> list[str]:
    return [f"## {table.title}", markdown_table(table), *table.notes]


def _examined_pulses(results: PaperResults) -> Table:
    header = ("Gate", "KT", "The paper's KT", "Infidelity", "Peak of g0", "Peak of g1")
    lines = [
        (
            results.sweep(gate, "sta").series.gate_label,
            str(pulse.kt),
            str(OPERATING_KT[gate]),
            f"{error_of(pulse):.2e}",
            *(f"{track.waveform.peak:.1f}" for track in pulse.tracks),
        )
        for gate, pulse in results.pulses.items()
    ]
    return Table("The `sta` pulses that are examined below", header, lines, numeric=header[1:])


def _time_remarks(results: PaperResults) -> Iterator[str]:
    for gate in PAPER_GATES:
        for method, times in PAPER_TIMES.items():
            sweep = results.sweep(gate, method)
            pulse, name = sweep.shortest(), f"The `{method}` {sweep.series.gate_label}"
            if pulse is None:
                yield f"{name} has no KT below 1e-3 ({shortest_label(sweep)}); the paper has {times[gate]}."
            elif pulse.kt != times[gate]:
                yield (
                    f"{name} is {'faster' if pulse.kt < times[gate] else 'slower'} here: KT {pulse.kt} "
                    f"({error_of(pulse):.2e}, peak {pulse.peak_amplitude:.1f} K) against {times[gate]}."
                )
    printed, doubled = (
        shortest_label(results.sweep("rz", "counterdiabatic", doubled_counter_term=each))
        for each in (False, True)
    )
    if printed != doubled:
        yield (
            "The table uses the counter term for Rz as the paper prints it. Doubled, as the paper's own "
            f"displacement calls for, it gives KT {doubled} instead of {printed}."
        )


def _pulse_remarks(results: PaperResults) -> Iterator[str]:
    limit = DEFAULT_MAX_AMPLITUDE
    held = [gate for gate, each in results.pulses.items() if each.peak_amplitude > _AT_THE_LIMIT * limit]
    yield (
        f"Every quadrature is kept within {limit:g} K, where the paper sets no limit. Examined pulses that "
        f"are at the limit: {', '.join(map(str.capitalize, held)) or 'none'}."
    )
    weak, strong = (results.sweep("rx", "sta", max_amplitude=each) for each in (limit, STRONG_RX_AMPLITUDE))
    yield (
        f"The paper's Rx can pass {STRONG_RX_AMPLITUDE:g} K at KT 0.9 and below. Our shortest KT is "
        f"{shortest_label(weak)} within {limit:g} K, and {shortest_label(strong)} within "
        f"{STRONG_RX_AMPLITUDE:g} K."
    )
    for gate, pulse in results.pulses.items():
        if pulse.kt != OPERATING_KT[gate]:
            yield f"{gate.capitalize()} is examined at KT {pulse.kt}, not the paper's {OPERATING_KT[gate]}."
    analytic = results.sweep("rx", "adiabatic").shortest()
    if analytic is not None:
        _, gate_pulse, _ = sampled_controls(analytic)
        detuning = f"{max(gate_pulse, key=abs):.3f}".replace("-", "−")
        yield f"The paper gives no Δ for its `adiabatic` Rx. Ours is {detuning} K, at KT {analytic.kt}."
