"""The report on a reproduction. Every verdict and remark in it is computed from the results."""

from collections.abc import Iterator, Sequence

from kpo_backend.analysis.gate_times import shortest_label
from kpo_backend.analysis.gate_times.continuation import error_of
from kpo_backend.analysis.paper_times import (
    OPERATING_KT,
    PAPER_GATES,
    PAPER_PHOTONS,
    PAPER_TIMES,
    STRONG_RX_AMPLITUDE,
    shortest_times,
)
from kpo_backend.analysis.reproduction.claims import Claim, paper_claims
from kpo_backend.analysis.reproduction.results import PaperResults, sampled_controls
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


def report_text(results: PaperResults) -> str:
    """The report in Markdown, for a folder that has `figures/` and `data/` beside it."""
    claims = paper_claims(results)
    form = "quick form, with coarse grids and little global search" if results.quick else "full form"
    blocks = [
        f"# The paper's results at α² = {results.mean_photons:g}",
        f"This is {_CITATION}, computed afresh in the {form}. Times are in 1/K and amplitudes in K.",
        f"{tally(results, claims)} The paper makes most of them in words, and the tests for them are ours.",
        *_titled(shortest_times(results.sweeps)),
        *_titled(_examined_pulses(results)),
        "## Where our pulses differ from the paper's description",
        "\n".join(f"- {remark}" for remark in differences(results, claims)),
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


def tally(results: PaperResults, claims: Sequence[Claim]) -> str:
    text = f"{sum(claim.holds for claim in claims)} of the paper's {len(claims)} claims hold here."
    if results.mean_photons == PAPER_PHOTONS:
        return text
    return f"{text} It makes them for α² = {PAPER_PHOTONS:g}, so one that differs is no evidence against it."


def differences(results: PaperResults, claims: Sequence[Claim]) -> list[str]:
    """One sentence for each way in which our pulses are not the paper's."""
    # The remarks on the gate times say more than the claims about them do.
    others = (claim for claim in claims if claim.topic != "gate_times" and not claim.holds)
    failed = [f"Paper: {claim.statement} (test: {claim.test}). Ours: {claim.found}." for claim in others]
    return [*_time_remarks(results), *_pulse_remarks(results), *failed]


def markdown_table(table: Table) -> str:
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
