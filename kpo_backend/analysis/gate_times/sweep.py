"""One curve of infidelity against gate time, and how it is shown."""

from dataclasses import dataclass

from kpo_backend.analysis.common.report import AVERAGES, Report
from kpo_backend.analysis.gate_times.continuation import Curve, Series, error_of
from kpo_backend.control.methods import DEFAULT_TARGET
from kpo_backend.control.noisy_fidelity import Average
from kpo_backend.errors import KPOError, require_choice
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.labels import coupling_notes
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.tables import Table


@dataclass(frozen=True, repr=False)
class GateTimeSweep(Report):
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

    @classmethod
    def of_curve(cls, series: Series, curve: Curve) -> "GateTimeSweep":
        """Make a sweep without loss from the results of a search.

        Args:
            series: What the pulses share.
            curve: The pulse at each KT, or None where there is none.

        Returns:
            The sweep.
        """
        return cls(series, tuple(pulse for _, pulse in sorted(curve.items()) if pulse is not None))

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
