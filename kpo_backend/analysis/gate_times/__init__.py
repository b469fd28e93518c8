"""The trade of gate time against infidelity, without photon loss and with it."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import islice

from kpo_backend.analysis.common.number_lists import numbers_of
from kpo_backend.analysis.common.report import AVERAGES
from kpo_backend.analysis.common.resumable import Pieces
from kpo_backend.analysis.gate_times.continuation import Series, extend_curves, smoothed_curves
from kpo_backend.analysis.gate_times.sweep import GateTimeSweep, loss_label
from kpo_backend.analysis.photon_loss import loss_rates_of, lossy_infidelities
from kpo_backend.control.calibration.shortest import LONGEST_ANALYTIC_KT
from kpo_backend.control.noisy_fidelity import Average
from kpo_backend.errors import require_choice, require_number
from kpo_backend.model.system import DEFAULT_MAX_AMPLITUDE
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.labels import coupling_notes
from kpo_backend.support.atomic import PathLike
from kpo_backend.support.tables import Table


def gate_time_sweep(
    gate: str,
    method: str,
    kts: Iterable[float],
    *,
    angle: float | None = None,
    mean_photons: float = 4.0,
    loss_rates: Iterable[float] = (),
    average: Average = "haar",
    max_amplitude: float = DEFAULT_MAX_AMPLITUDE,
    coupling: str | None = None,
    doubled_counter_term: bool = False,
    harmonics: int | None = None,
    warm_start: bool = True,
    effort: float = 0.0,
    seed: int = 0,
    folder: PathLike | None = None,
    executor: Executor | None = None,
) -> GateTimeSweep:
    """Calibrate a gate at several durations without loss, and score each pulse with loss.

    Args:
        gate: The gate's name, such as "rz".
        method: How the pulses are made, as for `calibrate`.
        kts: The durations, in 1/K.
        angle: In radians. By default it is π for Rz, and π/2 for Rx and Rzz. CX takes none.
        mean_photons: α², the mean number of photons in a cat.
        loss_rates: The values of κ/K at which each pulse is also scored.
        average: "haar" for the mean over all qubit states, or "cardinal" for Kanao and Goto's six states or
            their 36 products. They differ only for a pair.
        max_amplitude: The limit on each quadrature, in K.
        coupling: The channel of the gate pulse of Rzz, "squeeze" (the default) or "exchange".
        doubled_counter_term: Whether the analytic Rz has twice the paper's counter term.
        harmonics: The length of an optimized Fourier series, by default 10, or 5 for CX.
        warm_start: Whether the nearest shipped pulse is tried as a start.
        effort: At 0, each KT gets a few local searches. Above 0, a global search of this effort also runs
            where the infidelity first rises above 1e-3.
        seed: The seed of that search.
        folder: Where finished points are saved, so that an interrupted sweep resumes.
        executor: Where the work runs. By default, long work runs on the local cores.

    Returns:
        The sweep, which prints as a table.

    Raises:
        KPOError: A name is unknown, a number is out of range, or the folder cannot be made.

    Example:
        >>> from kpo_backend import gate_time_sweep
        >>> gate_time_sweep("rz", "adiabatic", [1.2, 1.3, 1.4]).shortest(1e-3).kt
        1.3
    """
    series = Series(
        gate,
        gate_named(gate).default_angle if angle is None else gate_named(gate).checked_angle(angle),
        method,
        mean_photons,
        require_number("max_amplitude (in K)", max_amplitude, above=0),
        coupling,
        doubled_counter_term,
        harmonics,
        warm_start,
        seed,
    )
    return gate_time_sweeps(
        {series: kts}, loss_rates=loss_rates, average=average, effort=effort, folder=folder, executor=executor
    )[0]


def gate_time_sweeps(
    kts: Mapping[Series, Iterable[float]],
    *,
    loss_rates: Iterable[float] = (),
    average: Average = "haar",
    effort: float = 0.0,
    folder: PathLike | None = None,
    executor: Executor | None = None,
) -> list[GateTimeSweep]:
    """Run several sweeps side by side.

    Args:
        kts: For each series, its durations in 1/K.
        loss_rates: The values of κ/K at which each pulse is also scored.
        average: "haar" for the mean over all qubit states, or "cardinal" for Kanao and Goto's six states or
            their 36 products. They differ only for a pair.
        effort: The effort of the global search, as for `gate_time_sweep`.
        folder: Where finished points are saved, so that an interrupted run resumes.
        executor: Where the work runs. By default, long work runs on the local cores.

    Returns:
        A sweep for each series, in their order.

    Raises:
        KPOError: A number is out of range, or the folder cannot be made.
    """
    grids = {
        series: numbers_of("kts", each, at_least=1e-3, at_most=LONGEST_ANALYTIC_KT)
        for series, each in kts.items()
    }
    rates = loss_rates_of(loss_rates, fewest=0)
    require_choice("average", average, AVERAGES)
    require_number("effort", effort, at_least=0)
    pieces = Pieces(folder, executor=executor, seconds_each=1.0 if len(grids) > 1 else 0.0)
    curves = smoothed_curves(extend_curves({}, grids, pieces, effort=effort), pieces)
    sweeps = [GateTimeSweep.of_curve(*each) for each in curves.items()]
    if not rates:
        return sweeps
    calls = [partial(lossy_infidelities, pulse, rates, average) for each in sweeps for pulse in each.pulses]
    rows = iter(pieces.run(calls, "Scoring with photon loss"))
    return [
        replace(each, loss_rates=rates, lossy=tuple(islice(rows, len(each.pulses))), average=average)
        for each in sweeps
    ]


def best_times(sweeps: Sequence[GateTimeSweep]) -> Table:
    """Compare sweeps by their shortest and their best durations.

    Args:
        sweeps: The sweeps, one for each row.

    Returns:
        A table of the shortest KT below 1e-3 without loss, and the best KT at each loss rate.
    """
    rates = sorted({rate for sweep in sweeps for rate in sweep.loss_rates if rate})
    header = ("Gate", "Method", "Shortest KT below 1e-3", *(f"Best at {loss_label(rate)}" for rate in rates))

    def best(sweep: GateTimeSweep, rate: float) -> str:
        if rate not in sweep.loss_rates or not sweep.pulses:
            return "not scored"
        pulse, error = sweep.best(rate)
        return f"{error:.1e} at KT {pulse.kt:g}"

    lines = []
    for each in sweeps:
        named = (each.series.gate_label, each.series.label)
        lines.append((*named, shortest_label(each), *(best(each, rate) for rate in rates)))
    notes = coupling_notes(channel for each in sweeps for pulse in each.pulses for channel in pulse.channels)
    notes += sorted({f"With loss, the mean is over {AVERAGES[each.average]}." for each in sweeps if rates})
    return Table("Gate times", header, lines, notes)


def shortest_label(sweep: GateTimeSweep) -> str:
    """Word a sweep's shortest duration for a table.

    Args:
        sweep: The sweep.

    Returns:
        The shortest KT below 1e-3, or how far the sweep looked in vain.
    """
    pulse = sweep.shortest()
    if pulse is None:
        return f"none up to {sweep.kts[-1]:g}" if sweep.pulses else "none"
    return str(round(pulse.kt, 6))
