"""The trade of gate time against infidelity, without photon loss and with it."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from kpo_backend.analysis.common.continuation import Curve, Series, error_of, extend_curves, smoothed_curves
from kpo_backend.analysis.common.number_lists import numbers_of
from kpo_backend.analysis.common.resumable import Pieces
from kpo_backend.analysis.photon_loss import loss_rates_of, lossy_infidelities
from kpo_backend.control.calibration.shortest import LONGEST_ANALYTIC_KT
from kpo_backend.control.methods import DEFAULT_TARGET
from kpo_backend.control.noisy_fidelity import Average
from kpo_backend.errors import KPOError, require_choice, require_number
from kpo_backend.model.system import DEFAULT_MAX_AMPLITUDE
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.labels import coupling_notes
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.atomic import PathLike
from kpo_backend.support.tables import Table

_AVERAGES = {"cardinal": "the six cardinal states or their 36 products", "haar": "all states"}


@dataclass(frozen=True, repr=False)
class GateTimeSweep:
    """The best pulse found at each KT. A KT at which none keeps to the amplitude limit is left out.

    Attributes:
        series: The gate, method and options that the pulses share.
        pulses: The pulses, shortest first.
        loss_rates: The values of κ/K at which they were also scored.
        lossy: A row for each pulse, with its infidelity at each loss rate.
        average: The states that `lossy` is averaged over, "cardinal" or "haar".
    """

    series: Series
    pulses: tuple[Pulse, ...]
    loss_rates: tuple[float, ...] = ()
    lossy: tuple[tuple[float, ...], ...] = ()
    average: Average = "cardinal"

    @classmethod
    def of_curve(cls, series: Series, curve: Curve) -> "GateTimeSweep":
        """Make a sweep without loss from the results of a search.

        Args:
            series: What the pulses share.
            curve: The pulse at each KT, or None where there is none.

        Returns:
            The sweep.
        """
        return cls(series, _pulses(curve))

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
        notes = [f"With loss, the mean is over {_AVERAGES[self.average]}."] if self.loss_rates else []
        notes += coupling_notes(channel for pulse in self.pulses for channel in pulse.channels)
        return Table(title, header, lines, notes, numeric=header)

    def __repr__(self) -> str:
        return self.table().text()

    def _repr_html_(self) -> str:
        return self.table().html()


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
    average: Average = "cardinal",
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
    average: Average = "cardinal",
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
    require_choice("average", average, _AVERAGES)
    require_number("effort", effort, at_least=0)
    pieces = Pieces(folder, executor=executor, seconds_each=1.0 if len(grids) > 1 else 0.0)
    curves = smoothed_curves(extend_curves({}, grids, pieces, effort=effort), pieces)
    if not rates:
        return [GateTimeSweep.of_curve(*each) for each in curves.items()]
    pulses = {series: _pulses(curve) for series, curve in curves.items()}
    calls = [partial(lossy_infidelities, pulse, rates, average) for own in pulses.values() for pulse in own]
    with pieces.stage("Scoring with photon loss", len(calls)):
        rows = iter(pieces.run(calls))
    return [
        GateTimeSweep(series, own, rates, tuple(next(rows) for _ in own), average)
        for series, own in pulses.items()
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

    lines = [
        (
            each.series.gate_label,
            each.series.label,
            shortest_label(each),
            *(best(each, rate) for rate in rates),
        )
        for each in sweeps
    ]
    return Table("Gate times", header, lines)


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


def _pulses(curve: Curve) -> tuple[Pulse, ...]:
    return tuple(pulse for _, pulse in sorted(curve.items()) if pulse is not None)
