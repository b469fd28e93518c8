"""Logical error rates: their intervals, their budget, and the size of code that a wanted rate needs."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaincinv

from kpo_backend.analysis.results import TabularResult, note_lines
from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.units import format_time
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.tables import Line, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONFIDENCE = 0.95
CODE_NAMES = {"repetition": "repetition code", "xzzx": "XZZX surface code"}
# A logical qubit that flips this often is a random bit.
RANDOM = 0.5
KINDS = ("phase", "bit")
# The part of a budget that no single origin explains.
SEVERAL = "several"
_LEAST_SHARE = 0.02
_DRAWS, _LARGEST_DISTANCE = 1000, 101

Distance = int | tuple[int, int]


@dataclass(frozen=True)
class BudgetPart:
    """The logical flips in a round that go back to one cause in one operation.

    Attributes:
        operation: A gate's name in Stim, "wait", "readout", or the pulses of "prepare Y" or "measure Y".
        cause: As in a profile: "coherent", "leakage", "loss", "heating", "dephasing", "measured_flips" or
            "readout". Both are "several" for failures that outlast the removal of any one origin.
        is_leak: Whether the cause made a leak, which then did the harm.
        rate: Its part of the rate.
    """

    operation: str
    cause: str
    is_leak: bool
    rate: float


@dataclass(frozen=True)
class LogicalRate:
    """The chance of a logical flip in one round.

    Attributes:
        rate: The estimate. It is None if no shot failed, and `high` is then the bound. It is also None if
            the shots cannot be told from random bits, and `low` is then the bound.
        low: The lower end of its 95% confidence interval.
        high: The upper end.
        errors: The shots that failed, less those that had failed in a long run's warm-up.
        shots: The shots that were taken.
        rounds: The rounds of checks that count in each shot.
        budget: If it was asked for, the parts of `rate`, the largest first.
    """

    rate: float | None
    low: float
    high: float
    errors: int
    shots: int
    rounds: int = 1
    budget: tuple[BudgetPart, ...] = ()

    @property
    def by_cause(self) -> dict[str, float]:
        """The sums of the `budget` for each cause."""
        return self._sums("cause")

    @property
    def by_operation(self) -> dict[str, float]:
        """The sums of the `budget` for each operation."""
        return self._sums("operation")

    def _sums(self, field: str) -> dict[str, float]:
        names = {getattr(part, field) for part in self.budget}
        sums = {
            name: sum(part.rate for part in self.budget if getattr(part, field) == name)
            for name in sorted(names)
        }
        return dict(sorted(sums.items(), key=lambda pair: -pair[1]))

    @property
    def is_lower_bound(self) -> bool:
        """Whether so many shots failed that only `low` is known."""
        return self.rate is None and self.errors > 0

    def __str__(self) -> str:
        if self.rate is None:
            return f"> {self.low:.2e}" if self.is_lower_bound else f"< {self.high:.2e}"
        return f"{self.rate:.2e} ({self.low:.2e} to {self.high:.2e})"


def rate_in_a_round(
    failed: int, shots: int, rounds: int, observables: int = 1, *, stayed: int = 0, recovered: int = 0
) -> LogicalRate:
    """The rate in one of `rounds`, in which two flips cancel, with Clopper and Pearson's interval.

    Shots that were wrong before those rounds either `stayed` so or `recovered`. They and as many right ones
    tell nothing, and their noise widens the interval as if there were fewer shots.
    """
    from sinter import shot_error_rate_to_piece_error_rate

    telling = max(shots - 2 * (stayed + recovered), 1)
    errors, changed = min(max(failed - stayed - recovered, 0), telling), failed - stayed + recovered
    share = min(max(errors, 1 + math.sqrt(2 * recovered)) / telling, RANDOM)
    variance = changed * (1 - share) ** 2 + (shots - changed) * share**2
    widening = max(variance / (telling * share * (1 - share)), 1) if stayed or recovered else 1
    wrong, right, tail = errors / widening, (telling - errors) / widening, (1 - CONFIDENCE) / 2
    ends = (
        betaincinv(wrong, right + 1, tail) if wrong else 0,
        betaincinv(wrong + 1, right, 1 - tail) if right else 1,
    )
    rate, low, high = (
        shot_error_rate_to_piece_error_rate(float(each), pieces=rounds, values=observables)
        if each < RANDOM
        else RANDOM
        for each in (errors / telling, *ends)
    )
    return LogicalRate(rate if errors and high < RANDOM else None, low, high, errors, shots, rounds)


@dataclass(frozen=True)
class MemoryPoint:
    """A code at one distance.

    Attributes:
        distance: The code's distance, or those against bit flips and phase flips. None for your own circuit.
        oscillators: Its data and check qubits.
        rounds: The most rounds of checks in a shot.
        round_duration: One round's length in seconds.
        phase: The logical phase flips in a round.
        bit: The logical bit flips in a round.
        total: Their sum, whose interval adds their ends. For your own circuit it is the rate at which any
            observable flips, and the other two are None.
    """

    distance: Distance | None
    oscillators: int
    rounds: int
    round_duration: float
    phase: LogicalRate | None
    bit: LogicalRate | None
    total: LogicalRate

    @property
    def kinds(self) -> dict[str, LogicalRate]:
        """The rates that were sampled, by name."""
        return {"phase": self.phase, "bit": self.bit} if self.phase and self.bit else {"any": self.total}


def sum_of(rates: Sequence[LogicalRate]) -> LogicalRate:
    errors, shots = sum(each.errors for each in rates), sum(each.shots for each in rates)
    origins = Counter[tuple[str, str, bool]]()
    for part in (part for each in rates for part in each.budget):
        origins[part.operation, part.cause, part.is_leak] += part.rate  # type: ignore[assignment]
    is_known = errors and all(each.high < RANDOM for each in rates)
    return LogicalRate(
        sum(each.rate or 0.0 for each in rates) if is_known else None,
        sum(each.low for each in rates),
        sum(each.high for each in rates),
        errors,
        shots,
        max(each.rounds for each in rates),
        tuple(BudgetPart(*origin, rate) for origin, rate in origins.most_common()),
    )


@dataclass(frozen=True)
class Footprint:
    """The size of code that a wanted rate needs, **extrapolated** from a fit over the measured distances.

    Attributes:
        rate: The wanted logical flips in a round.
        distance: The smallest code's distance, or None if no code up to distance 101 reaches the rate.
        oscillators: Its data and check qubits.
        low: The lower end of their 95% interval, which covers the sampling and the scatter around the fit.
        high: The upper end. Either is None if at that end no code reaches the rate.
        least_rate: The lowest rate of any of those codes, by the fit.
        is_extrapolated: Always true. Rare bursts of leaks can set a floor that the fit does not show.
    """

    rate: float
    distance: Distance | None
    oscillators: int | None
    low: int | None
    high: int | None
    least_rate: float
    is_extrapolated: bool = True

    def __str__(self) -> str:
        start = f"Extrapolated, not measured: a rate of {self.rate:.2g} in a round"
        if self.oscillators is None:
            return f"{start} is out of this code's reach. Its lowest is about {self.least_rate:.1e}."
        return (
            f"{start} needs {self.oscillators:,} oscillators, at distance {format_distance(self.distance)} "
            f"(95% interval {self.low or 'none'} to {self.high or 'out of reach'})."
        )


@dataclass(frozen=True, repr=False)
class MemoryResult(TabularResult):
    """What `memory_experiment` measured. It prints as a table.

    Attributes:
        code: "repetition", "xzzx", or "circuit" for your own.
        native_cx: Whether each CX was one bias-preserving pulse.
        points: One for each distance, ascending.
        is_long_run: Whether the rates are those of a long run, without its start and end.
        confidence: That of every interval, 0.95.
    """

    code: str
    native_cx: bool
    points: tuple[MemoryPoint, ...]
    is_long_run: bool = False

    confidence = CONFIDENCE
    _JSON_ADDS = ("confidence",)

    @property
    def title(self) -> str:
        """The code and its CX, in words."""
        gate = "the bias-preserving CX" if self.native_cx else "a CX of Rx, Rz and Rzz"
        return f"Logical errors in a round: the {CODE_NAMES.get(self.code, 'Stim circuit')}, with {gate}"

    def table(self) -> Table:
        """Lay the rates out, with a row for each distance and kind of flip.

        Returns:
            The table that `print` shows.
        """
        header = (
            "distance",
            "oscillators",
            "round",
            "flips",
            "rate (95% interval)",
            "errors",
            "shots",
            "rounds",
        )
        lines: list[Line] = []
        for point in self.points:
            code = [
                format_distance(point.distance),
                str(point.oscillators),
                format_time(point.round_duration, 3),
            ]
            for kind, rate in point.kinds.items():
                lines.append(
                    [*code, kind, str(rate), f"{rate.errors:,}", f"{rate.shots:,}", str(rate.rounds)]
                )
                lines += [
                    ["", "", "", "", f"{part.rate:.1e}  {_origin(part)}", "", "", ""]
                    for part in rate.budget
                    if part.rate >= _LEAST_SHARE * (rate.rate or 0)
                ]
                code = [""] * len(code)
            lines += [[*code, "both", str(point.total), "", "", ""]] * (len(point.kinds) > 1)
        numeric = [name for name in header if name not in header[3:5]]
        return Table(self.title, header, lines, note_lines(self._notes()), numeric)

    def footprint(self, rate: float) -> Footprint:
        """Extrapolate to the smallest code with a wanted total rate.

        Args:
            rate: The logical flips in a round, like 1e-9.

        Returns:
            The number of oscillators, with its uncertainty. A rectangle's side that never varied is kept.

        Raises:
            KPOError: There are too few distances with a rate, or they mix squares and rectangles.
        """
        require_number("rate", rate, above=0, at_most=RANDOM)
        measured = [point.distance for point in self.points]
        if len({type(each) for each in measured}) > 1 or measured[0] is None:
            raise KPOError("a fit needs one code at several distances: all of them numbers, or all pairs")
        odd = range(3, _LARGEST_DISTANCE + 1, 2)
        wanted: list[Distance] = list(odd)
        if isinstance(measured[0], tuple):
            bits, phases = (
                odd if len(set((np.array(side) + 1) // 2)) > 1 else sorted(set(side))
                for side in zip(*measured, strict=True)
            )
            wanted = [(bit, phase) for bit in bits for phase in phases]
        totals = sum(_fitted_rates(self.code, self.points, kind, wanted) for kind in KINDS)
        sizes = np.where(totals <= rate, [oscillators_of(self.code, each) for each in wanted], math.inf)
        least = sizes.min(axis=1)
        ends = np.quantile(least[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], method="nearest")
        best, low, high = (int(each) if each < math.inf else None for each in (least[0], *ends))
        distance = None if best is None else wanted[int(sizes[0].argmin())]
        return Footprint(rate, distance, best, low, high, float(np.min(totals, axis=1)[0]))

    def _notes(self) -> list[str]:
        rates = [rate for point in self.points for rate in point.kinds.values()]
        run = "The rates are a long run's" if self.is_long_run else "The circuit's start and end count too"
        notes = [f"{run}. Errors are Pauli-twirled, and the intervals cover the sampling alone."]
        if any(not rate.errors for rate in rates):
            notes.append("< marks a bound, since no shot failed.")
        if any(rate.is_lower_bound for rate in rates):
            notes.append("> marks a bound, since the shots look random; take fewer rounds or more shots.")
        if self.native_cx:
            notes.append(
                "The CX's conditional channels are couplings in a model, checked against no hardware."
            )
        return notes

    def draw(self) -> "Figure":
        """Plot the rates against the distance, with their intervals and bounds.

        Returns:
            A Matplotlib figure.
        """
        from kpo_backend.plotting.memory import draw_memory

        return draw_memory(self)


def _origin(part: BudgetPart) -> str:
    if part.cause == SEVERAL:
        return "several causes at once"
    route = "leak by " * (part.is_leak and part.cause != "leakage")
    return f"{part.operation}: {route}{part.cause.replace('_', ' ')}"


def oscillators_of(code: str, distance: Distance) -> int:
    """The data and check qubits of a code."""
    if isinstance(distance, tuple):
        return (2 * distance[0] - 1) * (2 * distance[1] - 1)
    return 2 * (distance if code == "repetition" else distance**2) - 1


def format_distance(distance: Distance | None) -> str:
    return "×".join(map(str, distance)) if isinstance(distance, tuple) else str(distance or "")


def _sides(code: str, distance: Distance) -> tuple[int, int]:
    """The distances against bit flips and against phase flips."""
    return distance if isinstance(distance, tuple) else (1 if code == "repetition" else distance, distance)


def _fitted_rates(
    code: str, points: Sequence[MemoryPoint], kind: str, wanted: Sequence[Distance]
) -> RealArray:
    """One kind of rate at the `wanted` distances: by the best fit, and then by fits drawn around it.

    The rate falls by one factor for each more error that the code corrects, and grows with its other side.
    """

    def terms(distances: Sequence[Distance]) -> tuple[RealArray, RealArray]:
        own, other = np.array([_sides(code, each) for each in distances]).T[:: -1 if kind == "phase" else 1]
        return np.stack([np.ones(len(own)), (own + 1) // 2], axis=1), np.log(other - 0.5)

    known = [(point.distance, getattr(point, kind)) for point in points if getattr(point, kind).rate]
    size = 1 + (np.ptp(terms([point.distance for point in points])[0][:, 1]) > 0)  # type: ignore[misc]
    if len(known) <= size or np.linalg.matrix_rank(terms([each for each, _ in known])[0]) < size:  # type: ignore[misc]
        raise KPOError(
            f"a fit needs the {kind} flips of at least {size + 1} distances, and {len(known)} have a rate; "
            "take more distances, or more shots"
        )
    design, offsets = terms([each for each, _ in known])  # type: ignore[misc]
    weights = np.sqrt([rate.errors for _, rate in known])
    design = design[:, :size] * weights[:, None]
    logs = (np.log([rate.rate for _, rate in known]) - offsets) * weights
    best = np.linalg.lstsq(design, logs, rcond=None)[0]
    # Points that miss the line by more than their noise widen the interval.
    misfit = max(float(np.sum((design @ best - logs) ** 2)) / (len(known) - size), 1)
    draws = np.random.default_rng(size).multivariate_normal(
        best, misfit * np.linalg.inv(design.T @ design), _DRAWS
    )
    design, offsets = terms(wanted)
    return np.exp(np.minimum(np.vstack([best, draws]) @ design[:, :size].T + offsets, 0))
