"""Kanao and Goto's curves of infidelity against KT, and their table of shortest gate times."""

from collections.abc import Sequence
from typing import Any

from kpo_backend.analysis.gate_times import Curves, GateTimeSweep, Series, shortest_label
from kpo_backend.control.store import ResumableCalls
from kpo_backend.pulses.gates import gate_named
from kpo_backend.support.tables import Table

PAPER_PHOTONS = 4.0
PAPER_GATES = ("rz", "rzz", "rx")
# The paper's shortest KT below 1e-3, in steps of 0.1.
PAPER_TIMES = {
    "adiabatic": {"rz": 1.3, "rzz": 1.2, "rx": 2.6},
    "counterdiabatic": {"rz": 1.2, "rzz": 0.6, "rx": 2.6},
    "shaped": {"rz": 0.9, "rzz": 0.8, "rx": 1.7},
    "sta": {"rz": 0.5, "rzz": 0.2, "rx": 0.6},
}
# The KT at which the paper examines its `sta` pulses.
OPERATING_KT = {"rz": 0.5, "rzz": 0.2, "rx": 1.0}
# Under loss, pulses this many times longer are examined too.
LOSS_KT_FACTORS = (1.0, 1.4, 2.0)
# The paper limits no amplitude, and says that its fastest Rx pulses can pass this many K.
STRONG_RX_AMPLITUDE = 50.0

# Curves beside the twelve of the table.
_VARIANTS: tuple[tuple[str, str, dict[str, Any]], ...] = (
    ("rz", "counterdiabatic", {"doubled_counter_term": True}),
    ("rzz", "counterdiabatic", {"coupling": "exchange"}),
    ("rzz", "sta", {"coupling": "exchange"}),
    ("rx", "sta", {"max_amplitude": STRONG_RX_AMPLITUDE}),
)
# Gate times are counted in tenths here, so that equal ones are equal floats.
_FIRST_TENTHS = range(1, 31)
# Where to look next, for analytic and for optimized pulses, while a curve stays above 1e-3.
_LATER_TENTHS = ((range(31, 61), (15, 20, 25, 30, 40, 50, 60)), (range(61, 101), (70, 80, 90, 100)))
_QUICK_TENTHS = (4, 6, 8, 10, 12, 15, 20)
_VARIANT_TENTHS = (range(4, 11), (4, 6, 8, 10))
_FULL_EFFORT = 1.0


def paper_series(gate: str, method: str, mean_photons: float = PAPER_PHOTONS, **options: Any) -> Series:
    """Describe one of the paper's curves.

    Args:
        gate: "rz", "rzz" or "rx".
        method: How the pulses are made, as for `calibrate`.
        mean_photons: α², the mean number of photons in a cat.
        **options: Other fields of `Series`, such as `coupling`.

    Returns:
        The series for the paper's angle of that gate, searched without any shipped pulse.
    """
    return Series(gate, gate_named(gate).reference_angle, method, mean_photons, warm_start=False, **options)


def paper_sweeps(
    *, quick: bool = False, mean_photons: float = PAPER_PHOTONS, pieces: ResumableCalls | None = None
) -> tuple[GateTimeSweep, ...]:
    """Compute the paper's twelve curves of infidelity against KT, and four variants.

    Each curve's first KT below 1e-3 is resolved to 0.1. One that stays above 1e-3 is followed up to KT 10.

    Args:
        quick: Whether to use coarse grids and search less.
        mean_photons: α², the mean number of photons in a cat.
        pieces: Where the work runs and is saved. By default it runs here and is not saved.

    Returns:
        A sweep for each curve.
    """
    curves, effort = Curves(pieces or ResumableCalls()), 0.0 if quick else _FULL_EFFORT
    main = [paper_series(gate, method, mean_photons) for gate in PAPER_GATES for method in PAPER_TIMES]
    variants = [paper_series(gate, method, mean_photons, **options) for gate, method, options in _VARIANTS]
    grids = {series: _first_grid(series, quick, series in variants) for series in (*main, *variants)}
    # Rx has many poor minima, so even the quick form starts its fast pulses from one global search.
    anchors = {each: [OPERATING_KT["rx"]] for each in grids if (each.gate, each.method) == ("rx", "sta")}
    curves.extend(anchors, _FULL_EFFORT, "Searching for a fast Rx")
    curves.extend(grids, effort)
    for tenths in _LATER_TENTHS:
        longer = {
            each: _kts(tenths[each.is_optimized]) for each in grids if not curves.sweep(each).shortest()
        }
        curves.extend(longer, 0.0, "Trying longer gates")
    curves.smooth()
    curves.extend({each: _skipped(curves, each) for each in grids}, effort, "Resolving the shortest times")
    return tuple(map(curves.sweep, grids))


def shortest_times(sweeps: Sequence[GateTimeSweep]) -> Table:
    """Set our shortest gate times beside the paper's.

    Args:
        sweeps: The result of `paper_sweeps`.

    Returns:
        A table with a row for each method.
    """
    photons = sweeps[0].series.mean_photons
    found = {sweep.series: sweep for sweep in sweeps}
    header, lines = ["Method"], [[method] for method in PAPER_TIMES]
    for gate in PAPER_GATES:
        header += [paper_series(gate, "sta").gate_label, "paper"]
        for line, (method, times) in zip(lines, PAPER_TIMES.items(), strict=True):
            line += [shortest_label(found[paper_series(gate, method, photons)]), str(times[gate])]
    notes = [] if photons == PAPER_PHOTONS else [f"The paper's times are for α² = {PAPER_PHOTONS:g}."]
    title = f"Shortest KT with an infidelity below 1e-3, at α² = {photons:g}"
    return Table(title, header, lines, notes, numeric=header[1:])


def _kts(tenths: Sequence[int]) -> list[float]:
    return [each / 10 for each in tenths]


def _first_grid(series: Series, quick: bool, is_variant: bool) -> list[float]:
    """The KTs to try first. An analytic pulse's error oscillates, so none of its steps is skipped."""
    if not series.is_optimized:
        return _kts(_FIRST_TENTHS)
    if is_variant:
        return _kts(_VARIANT_TENTHS[quick])
    return _kts(_QUICK_TENTHS if quick else _FIRST_TENTHS)


def _skipped(curves: Curves, series: Series) -> list[float]:
    """The steps of 0.1 that a coarse grid left out before its first success, and the KTs to be examined."""
    shortest = curves.sweep(series).shortest()
    if shortest is None:
        return []
    first, curve = shortest.kt, curves.pulses[series]
    longer = (round(factor * first, 1) for factor in LOSS_KT_FACTORS)
    examined = [OPERATING_KT[series.gate], *(kt for kt in longer if kt > max(curve))]
    before = max((kt for kt in curve if kt < first), default=0.0)
    return _kts(range(round(10 * before) + 1, round(10 * first))) + examined * (series.label == "sta")
