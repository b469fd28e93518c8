"""The trade of gate time against infidelity, without photon loss and with it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise

from kpo_backend.analysis.photon_loss import loss_rates_of, lossy_infidelities
from kpo_backend.analysis.results import AVERAGES, TabularResult, numbers_of
from kpo_backend.control.calibration import calibrate
from kpo_backend.control.calibration.ladder import LONGEST_ANALYTIC_KT
from kpo_backend.control.noisy_fidelity import Average
from kpo_backend.control.problem import DEFAULT_TARGET, METHODS
from kpo_backend.control.store import ResumableCalls
from kpo_backend.errors import CalibrationError, KPOError, require_choice, require_number
from kpo_backend.model.system import DEFAULT_MAX_AMPLITUDE, require_mean_photons
from kpo_backend.pulses.gates import coupling_notes, gate_label, gate_named
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.files import PathLike
from kpo_backend.support.tables import Table

# Below this infidelity the optimizer's penalty on power decides, so a curve need not fall.
_SEARCH_FLOOR = 1e-6


@dataclass(frozen=True)
class Series:
    """What stays the same along a curve of infidelity against KT.

    Attributes:
        gate: The gate's name, such as "rz".
        angle: Its angle in radians, or None if it has none.
        method: How the pulses are made, such as "sta".
        mean_photons: α², the mean number of photons in a cat.
        max_amplitude: The limit on each quadrature, in K.
        coupling: The channel of the gate pulse, or None for the gate's default.
        doubled_counter_term: Whether the analytic Rz has twice the paper's counter term.
        harmonics: The length of an optimized Fourier series, or None for the default.
        warm_start: Whether a search may start from a shipped pulse.
        seed: The seed of the global search.
    """

    gate: str
    angle: float | None
    method: str
    mean_photons: float = 4.0
    max_amplitude: float = DEFAULT_MAX_AMPLITUDE
    coupling: str | None = None
    doubled_counter_term: bool = False
    harmonics: int | None = None
    warm_start: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        if self.coupling == gate_named(self.gate).form.couplings[0]:
            # Naming the default coupling makes no other series.
            object.__setattr__(self, "coupling", None)
        require_choice("method", self.method, METHODS)
        object.__setattr__(self, "mean_photons", require_mean_photons(self.mean_photons))

    @property
    def is_optimized(self) -> bool:
        """Whether the pulses are searched for, and not given by a formula."""
        return METHODS[self.method].optimized

    @property
    def gate_label(self) -> str:
        """The gate with its angle, such as "Rz(π)"."""
        return gate_label(self.gate, self.angle)

    @property
    def label(self) -> str:
        """The method, and whatever is not its default."""
        extras = (
            self.coupling,
            self.doubled_counter_term and "doubled",
            self.harmonics and f"{self.harmonics} harmonics",
            self.max_amplitude != DEFAULT_MAX_AMPLITUDE and f"{self.max_amplitude:g} K",
        )
        return ", ".join([self.method, *(extra for extra in extras if extra)])


@dataclass(frozen=True, repr=False)
class GateTimeSweep(TabularResult):
    """The best pulse found at each KT. A KT at which none keeps to the amplitude limit is left out.

    Attributes:
        series: The gate, method and options that the pulses share.
        pulses: The pulses, shortest first.
        loss_rates: The values of κ/K at which they were also scored.
        lossy: A row for each pulse, with its infidelity at each loss rate.
        average: The states that `lossy` is averaged over, "haar" or "cardinal".
    """

    series: Series
    pulses: tuple[Pulse, ...]
    loss_rates: tuple[float, ...] = ()
    lossy: tuple[tuple[float, ...], ...] = ()
    average: Average = "haar"

    @property
    def kts(self) -> tuple[float, ...]:
        """The pulses' durations, in 1/K."""
        return tuple(pulse.kt for pulse in self.pulses)

    def infidelities(self, loss_rate: float = 0.0) -> tuple[float, ...]:
        """Give the curve at one loss rate.

        Args:
            loss_rate: κ/K, which is 0 or one of `loss_rates`.

        Returns:
            The infidelity at each of `kts`.

        Raises:
            KPOError: The sweep was not scored at that rate.
        """
        require_choice("loss_rate", loss_rate, (0.0, *self.loss_rates))
        if loss_rate not in self.loss_rates:
            return tuple(map(error_of, self.pulses))
        return tuple(row[self.loss_rates.index(loss_rate)] for row in self.lossy)

    def shortest(self, target: float = DEFAULT_TARGET, *, loss_rate: float = 0.0) -> Pulse | None:
        """Find the shortest pulse that is good enough.

        Args:
            target: The infidelity to stay below.
            loss_rate: κ/K, which is 0 or one of `loss_rates`.

        Returns:
            The pulse, or None if there is none.
        """
        pairs = zip(self.pulses, self.infidelities(loss_rate), strict=True)
        return next((pulse for pulse, error in pairs if error < target), None)

    def best(self, loss_rate: float = 0.0) -> tuple[Pulse, float]:
        """Find the pulse with the least infidelity.

        Args:
            loss_rate: κ/K, which is 0 or one of `loss_rates`.

        Returns:
            The pulse, and its infidelity at that rate.

        Raises:
            KPOError: The sweep has no pulse, or was not scored at that rate.
        """
        if not self.pulses:
            raise KPOError("no pulse of this sweep keeps to the amplitude limit; sweep longer gate times")
        return min(zip(self.pulses, self.infidelities(loss_rate), strict=True), key=lambda pair: pair[1])

    def table(self) -> Table:
        """Lay the sweep out with a row for each KT and a column for each loss rate.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        rates = tuple(dict.fromkeys((0.0, *self.loss_rates)))
        header = ("KT", "peak/K", *map(loss_label, rates))
        columns = [self.infidelities(rate) for rate in rates]
        lines = [
            (f"{pulse.kt:g}", f"{pulse.peak_amplitude:.3g}", *(f"{error:.2e}" for error in errors))
            for pulse, *errors in zip(self.pulses, *columns, strict=True)
        ]
        title = (
            f"Infidelity of {self.series.gate_label}, {self.series.label}, α² = {self.series.mean_photons:g}"
        )
        is_averaged = self.loss_rates and not gate_named(self.series.gate).from_vacuum
        notes = [f"With loss, the mean is over {AVERAGES[self.average]}."] if is_averaged else []
        notes += coupling_notes(channel for pulse in self.pulses for channel in pulse.channels)
        return Table(title, header, lines, notes, numeric=header)


def loss_label(rate: float) -> str:
    """Name a loss rate for a heading.

    Args:
        rate: κ/K.

    Returns:
        Text such as "κ/K = 0.001" or "no loss".
    """
    return f"κ/K = {rate:g}" if rate else "no loss"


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
    calls = ResumableCalls(folder, executor=executor, seconds_each=1.0 if len(grids) > 1 else 0.0)
    curves = Curves(calls)
    curves.extend(grids, effort)
    curves.smooth()
    sweeps = [curves.sweep(series) for series in grids]
    if not rates:
        return sweeps
    scores = [partial(lossy_infidelities, pulse, rates, average) for each in sweeps for pulse in each.pulses]
    rows = iter(calls.run(scores, "Scoring with photon loss"))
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


def error_of(pulse: Pulse | None) -> float:
    """A pulse's infidelity, which is infinite where there is no pulse."""
    return math.inf if pulse is None or pulse.infidelity is None else pulse.infidelity


class Curves:
    """The best pulse of several series at each KT that was tried, each found from its neighbour's.

    `pulses[series][kt]` is None where no pulse keeps to the amplitude limit.
    """

    def __init__(self, calls: ResumableCalls) -> None:
        self.pulses: dict[Series, dict[float, Pulse | None]] = {}
        self._calls = calls

    def sweep(self, series: Series) -> GateTimeSweep:
        """One series' curve as a sweep without loss."""
        return GateTimeSweep(
            series, tuple(pulse for _, pulse in sorted(self.pulses[series].items()) if pulse)
        )

    def extend(
        self,
        kts: Mapping[Series, Iterable[float]],
        effort: float,
        description: str = "Sweeping the gate time",
    ) -> None:
        """Find a pulse at each of `kts` too.

        Each curve is followed from long to short, and the curves advance side by side, one call each. A
        global search of this `effort` is spent only where a curve first rises above 1e-3.
        """
        waiting = {
            series: sorted(set(wanted) - set(self.pulses.setdefault(series, {})))
            for series, wanted in kts.items()
        }
        with self._calls.stage(description, sum(map(len, waiting.values()))):
            while steps := [(series, left.pop()) for series, left in waiting.items() if left]:
                found = self._calls.run([self._next_search(series, kt, effort) for series, kt in steps])
                for (series, kt), pulse in zip(steps, found, strict=True):
                    self.pulses[series][kt] = pulse

    def smooth(self) -> None:
        """Search again from the next shorter pulse wherever that one is better, a sign of a poor minimum."""
        steps = [
            (series, longer, curve[shorter])
            for series, curve in self.pulses.items()
            for shorter, longer in pairwise(sorted(curve))
            if series.is_optimized and max(error_of(curve[shorter]), _SEARCH_FLOOR) < error_of(curve[longer])
        ]
        found = self._calls.run(
            [partial(_searched, *step) for step in steps], "Searching again where a shorter pulse is better"
        )
        for (series, kt, _), pulse in zip(steps, found, strict=True):
            self.pulses[series][kt] = min(self.pulses[series][kt], pulse, key=error_of)

    def _next_search(self, series: Series, kt: float, effort: float) -> "partial[Pulse | None]":
        curve = self.pulses[series]
        longer = [each for each in curve if each > kt and series.is_optimized]
        neighbour = curve[min(longer)] if longer else None
        is_promising = series.is_optimized and (neighbour is None or error_of(neighbour) < DEFAULT_TARGET)
        return partial(_best_pulse, series, kt, neighbour, float(effort) if is_promising else 0.0)


def _best_pulse(series: Series, kt: float, neighbour: Pulse | None, effort: float) -> Pulse | None:
    """The best of the local searches from the paper's start, the neighbour and the nearest shipped pulse."""
    found = [_searched(series, kt)]
    if neighbour is not None:
        found.append(_searched(series, kt, neighbour))
    if series.warm_start and series.is_optimized:
        found.append(_searched(series, kt, stored=True))
    best = min(found, key=error_of)
    if effort and error_of(best) >= DEFAULT_TARGET:
        return min(best, _searched(series, kt, best, effort), key=error_of)
    return best


def _searched(
    series: Series, kt: float, start: Pulse | None = None, effort: float = 0.0, *, stored: bool = False
) -> Pulse | None:
    """The pulse of one `calibrate`, or None where none keeps to the amplitude limit."""
    options = vars(replace(series, warm_start=stored))
    try:
        return calibrate(**options, kt=kt, start=start, effort=effort)
    except CalibrationError:
        return None
