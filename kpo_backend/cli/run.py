"""`kpo run`, and its table of counts beside the ideal ones."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from kpo_backend.cli.options import (
    AsJson,
    CircuitFlags,
    Seed,
    Source,
    given,
    integer_option,
    option,
    output_option,
    switch,
)
from kpo_backend.cli.output import (
    check_output,
    print_result,
    tell,
    write_json,
)
from kpo_backend.errors import KPOError, require_integer
from kpo_backend.support.tables import Table

if TYPE_CHECKING:
    from kpo_backend.pulses.schedule import Schedule
    from kpo_backend.simulation.run import IdealOutcomes

# An ideal outcome that was never seen is listed if it is expected at least this often.
_LISTED_COUNT = 0.05


@dataclass(frozen=True)
class SimulationFlags:
    shots: Annotated[int | None, integer_option("1024 by default, and at most 10,000,000.")] = None
    method: Annotated[
        str | None, option("NAME", "automatic (the default) or fock, which keep leakage, or channel.")
    ] = None
    tolerance: Annotated[
        float | None, option("NUMBER", "The most approximation or truncation error to accept.")
    ] = None
    levels: Annotated[
        int | None, integer_option("Eigenstates kept for each oscillator; chosen by default.")
    ] = None
    fock_cutoff: Annotated[int | None, integer_option("The size of the Fock space; chosen by default.")] = (
        None
    )
    representation: Annotated[
        str | None,
        option(
            "NAME",
            "For fock: statevector, sectors, density_matrix, trajectories or matrix_product_state; chosen by "
            "default.",
        ),
    ] = None
    max_bond: Annotated[
        int | None, integer_option("The largest bond of a matrix product state; chosen by default.")
    ] = None
    max_sectors: Annotated[int | None, integer_option("The most sectors to keep; chosen by default.")] = None
    solver: Annotated[str | None, option("NAME", "native (the default) or qiskit-dynamics.")] = None


def run(
    file: Source,
    *,
    simulation: SimulationFlags,
    seed: Seed = None,
    top: Annotated[int, integer_option("The most outcomes in the table; 16 by default.")] = 16,
    no_ideal: Annotated[bool, switch("--no-ideal", "Do not compute the ideal outcomes.")] = False,
    output: Annotated[Path | None, output_option("Save what --json prints, as .json.")] = None,
    as_json: AsJson = False,
    setup: CircuitFlags,
) -> None:
    """Simulate a circuit's pulses, and print its counts.

    A circuit that measures nothing has every qubit measured at its end. The most frequent outcomes stand
    beside the ideal ones, which are those of the same schedule with perfect gates and no noise. These are
    exact unless there are too many to list. Then they are sampled with as many shots, and the output says so.

    \b
    What is printed, by its key in the JSON:
      counts, shots, seed  --seed with that seed repeats the run
      probabilities        Keyed like the counts; null if the simulation sampled
      ideal                The ideal probability of each outcome that was seen,
                           and of the likeliest others
      ideal_shots          null if those are exact
      distance             The total variation from ideal: of the probabilities,
                           or else of the counts, shot noise included; null if
                           the ideal was sampled
      duration, pulses     The duration is null with control flow
      leakage              The chance that an oscillator ends outside its qubit
      truncation_error     The population that went beyond the kept levels
      approximation_error  The estimated total variation from the converged answer
      standard_error       The largest of any frequency, if the simulation sampled
      method, representation, levels, largest_bond
                           How it was simulated
    """
    from kpo_backend import KPOBackend
    from kpo_backend.cli.inputs import executor_at, load_schedule
    from kpo_backend.provider.options import DEFAULTS, settings_from

    check_output(output, [".json"], file, setup.hardware.device, setup.pulse_set.pulses)
    require_integer("--top", top, at_least=1, at_most=100_000)
    options = given(simulation)
    options["seed_simulator"] = None if seed is None else require_integer("--seed", seed)
    # Checked before compiling, which may have to calibrate.
    settings_from(DEFAULTS, options)
    with executor_at(setup.scheduler) as executor:
        schedule, device, _ = load_schedule(file, setup, executor, must_measure=True)
        backend = KPOBackend(device, executor=executor)
        result = backend.run(schedule, **options).result()
    report = _CountsReport(schedule, result, top=top, with_ideal=not no_ideal)
    data = report.to_dict()
    if output is not None:
        write_json(data, output)
    print_result(report.table().text(), data, as_json)


class _CountsReport:
    """A run as JSON, and as a table of the `top` outcomes that are most frequent in it or ideally."""

    def __init__(self, schedule: "Schedule", result: Any, *, top: int, with_ideal: bool) -> None:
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

    def _find_ideal(self) -> "IdealOutcomes | None":
        from kpo_backend.simulation.run import ideal_outcomes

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
        """`values` under the keys of `Result.get_counts`."""
        from qiskit.result import Counts

        sizes = [[name, size] for name, size in self._schedule.registers if size] or None
        return dict(
            Counts(dict(sorted(values.items())), creg_sizes=sizes, memory_slots=self._schedule.num_clbits)
        )

    def _distance(self) -> float | None:
        """The total variation from ideal, unless that was sampled: two samples differ by shot noise."""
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
        from kpo_backend.analysis.results import format_error
        from kpo_backend.model.units import format_time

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
        how.append(f"truncation error {format_error(details['truncation_error'])}")
        for kind in ("approximation", "standard"):
            if f"{kind}_error" in details:
                how.append(f"{kind} error {format_error(details[f'{kind}_error'])}")
        return [*notes, f"Method: {', '.join(how)}"]
