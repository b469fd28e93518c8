"""A run's counts beside the ideal ones, as a table and as JSON."""

import heapq
from collections.abc import Mapping
from typing import Any

from qiskit.result import Counts, Result

from kpo_backend.analysis.common.report import Report, format_error
from kpo_backend.cli.common.output import tell
from kpo_backend.errors import KPOError
from kpo_backend.model.units import format_time
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.ideal_outcomes import IdealOutcomes, ideal_outcomes
from kpo_backend.support.tables import Table

# An ideal outcome that was never seen is listed if it is expected at least this often.
_LISTED_COUNT = 0.05


class CountsReport(Report):
    """The table has the `top` outcomes that are the most frequent, in the run or ideally."""

    def __init__(self, schedule: Schedule, result: Result, *, top: int, with_ideal: bool) -> None:
        experiment, data = result.results[0], result.data(0)
        self._schedule, self._top = schedule, top
        self._shots, self._seed = experiment.shots, experiment.seed_simulator
        self._details = experiment.metadata
        measures = any(row["clbit"] is not None for row in schedule.table())
        self._counts = {int(key, 16): count for key, count in data["counts"].items()} if measures else {}
        exact = data.get("probabilities", {}) if measures else {}
        self._probabilities = {int(key.replace(" ", ""), 2): chance for key, chance in exact.items()}
        self._ideal = self._find_ideal() if with_ideal and measures else None
        self._expected = self._expected_chances()

    def _find_ideal(self) -> IdealOutcomes | None:
        try:
            return ideal_outcomes(self._schedule, shots=self._shots, seed=self._seed)
        except KPOError as error:
            tell(f"the ideal outcomes are left out: {error}")
            return None

    def _expected_chances(self) -> dict[int, float]:
        """The ideal probability of every outcome that was seen, and of the likeliest others."""
        if self._ideal is None:
            return {}
        likeliest = self._ideal.likeliest(max(self._top, 256))
        chances = {bits: self._ideal.probability(bits) for bits in {*self._counts, *likeliest}}
        return {
            bits: chance
            for bits, chance in chances.items()
            if bits in self._counts or chance * self._shots >= _LISTED_COUNT
        }

    def _keyed(self, values: Mapping[int, Any]) -> dict[str, Any]:
        """With the keys of `Result.get_counts`."""
        sizes = [[name, size] for name, size in self._schedule.registers if size] or None
        return dict(
            Counts(dict(sorted(values.items())), creg_sizes=sizes, memory_slots=self._schedule.num_clbits)
        )

    def _distance(self) -> float | None:
        """From the exact probabilities where there are any. Two samples would show only their shot noise."""
        if self._ideal is None or self._ideal.shots:
            return None
        frequencies = {bits: count / self._shots for bits, count in self._counts.items()}
        return self._ideal.distance(self._probabilities or frequencies)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self._schedule.name,
            "shots": self._shots,
            "seed": self._seed,
            "counts": self._keyed(self._counts),
            "probabilities": self._keyed(self._probabilities) or None,
            "ideal": self._keyed(self._expected) if self._ideal else None,
            "ideal_shots": self._ideal.shots if self._ideal else None,
            "distance": self._distance(),
            "pulses": self._schedule.summary().pulses,
            "standard_error": None,
            "approximation_error": None,
            **self._details,
        }

    def table(self) -> Table:
        listed = sorted({*self._counts, *self._expected})
        shown = sorted(heapq.nlargest(self._top, listed, key=self._weight))
        columns = {"outcome": list(self._keyed(dict.fromkeys(shown)))}
        columns["counts"] = [str(self._counts.get(bits, 0)) for bits in shown]
        if self._ideal:
            columns["ideal counts"] = [f"{self._expected[bits] * self._shots:.1f}" for bits in shown]
        if self._probabilities:
            columns["probability"] = [f"{self._probabilities.get(bits, 0):.5f}" for bits in shown]
        if self._probabilities and self._ideal:
            columns["ideal"] = [f"{self._expected[bits]:.5f}" for bits in shown]
        lines: list[Any] = list(zip(*columns.values(), strict=True)) or ["nothing is measured"]
        if len(listed) > len(shown):
            rest = self._shots - sum(self._counts.get(bits, 0) for bits in shown)
            lines.append(f"… and {rest:,} shots with other outcomes; see --top and --json")
        title = f"{self._schedule.name or 'Schedule'}: {self._shots:,} shots"
        return Table(title, list(columns), lines, self._notes(), list(columns)[1:])

    def _weight(self, bits: int) -> float:
        return max(self._counts.get(bits, 0), self._expected.get(bits, 0) * self._shots)

    def _notes(self) -> list[str]:
        details, pulses = self._details, self._schedule.summary().pulses
        duration = (
            f"differs from shot to shot, with {pulses} pulse(s) in all branches"
            if details["duration"] is None
            else f"{format_time(details['duration'])}, with {pulses} pulse(s)"
        )
        notes = [f"Duration: {duration}", f"Leakage: {format_error(details['leakage'])}"]
        distance = self._distance()
        if distance is not None:
            kind = "total variation" + ("" if self._probabilities else " of the counts, shot noise included")
            notes.append(f"Distance from ideal: {format_error(distance)} ({kind})")
        elif self._ideal:
            notes.append("The ideal counts were sampled too, so they have shot noise of their own.")
        how = [details["method"], details["representation"].replace("_", " "), f"{details['levels']} levels"]
        how += [f"largest bond {details['largest_bond']}"] if "largest_bond" in details else []
        how += ["Pauli-twirled"] if details["twirled"] else []
        how.append(f"truncation error {format_error(details['truncation_error'])}")
        for kind in ("approximation", "standard"):
            if f"{kind}_error" in details:
                how.append(f"{kind} error {format_error(details[f'{kind}_error'])}")
        return [*notes, f"Method: {', '.join(how)}"]
