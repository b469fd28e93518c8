"""Logical error rates in a round, with their confidence intervals, as a table or as plain data."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from scipy.stats import binomtest

from kpo_backend.analysis.common.report import Report, note_lines
from kpo_backend.model.units import format_time
from kpo_backend.support.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONFIDENCE = 0.95
CODE_NAMES = {"repetition": "repetition code", "xzzx": "rotated XZZX surface code"}
# A logical qubit that flips this often is a random bit.
RANDOM = 0.5


@dataclass(frozen=True)
class LogicalRate:
    """The chance of a logical flip in one round.

    Attributes:
        rate: The estimate. It is None if no shot failed, and `high` is then the bound. It is also None if
            the shots cannot be told from random bits, and `low` is then the bound.
        low: The lower end of its 95% confidence interval.
        high: The upper end.
        errors: The shots that failed.
        shots: The shots that were taken.
    """

    rate: float | None
    low: float
    high: float
    errors: int
    shots: int

    @property
    def is_lower_bound(self) -> bool:
        """Whether so many shots failed that only `low` is known."""
        return self.rate is None and self.errors > 0

    def __str__(self) -> str:
        if self.rate is None:
            return f"> {self.low:.2e}" if self.is_lower_bound else f"< {self.high:.2e}"
        return f"{self.rate:.2e} ({self.low:.2e} to {self.high:.2e})"


def rate_in_a_round(errors: int, shots: int, rounds: int) -> LogicalRate:
    """Clopper and Pearson's interval, spread over rounds in which two flips cancel."""
    from sinter import shot_error_rate_to_piece_error_rate

    interval = binomtest(errors, shots).proportion_ci(CONFIDENCE)
    rate, low, high = (
        shot_error_rate_to_piece_error_rate(float(each), pieces=rounds) if each < RANDOM else RANDOM
        for each in (errors / shots, interval.low, interval.high)
    )
    return LogicalRate(rate if errors and high < RANDOM else None, low, high, errors, shots)


@dataclass(frozen=True)
class MemoryPoint:
    """A code at one distance.

    Attributes:
        distance: The code's distance.
        oscillators: Its data and check qubits.
        rounds: The rounds of checks in each shot.
        round_duration: One round's length in seconds.
        phase: The logical phase flips in a round.
        bit: The logical bit flips in a round.
    """

    distance: int
    oscillators: int
    rounds: int
    round_duration: float
    phase: LogicalRate
    bit: LogicalRate

    @property
    def total(self) -> LogicalRate:
        """The sum of both rates. Its interval adds their ends, and so is a little too wide."""
        both = self.phase, self.bit
        errors, high = sum(each.errors for each in both), sum(each.high for each in both)
        is_known = errors and all(each.high < RANDOM for each in both)
        rate = sum(each.rate or 0.0 for each in both) if is_known else None
        return LogicalRate(
            rate, sum(each.low for each in both), high, errors, sum(each.shots for each in both)
        )


@dataclass(frozen=True, repr=False)
class MemoryResult(Report):
    """What `memory_experiment` measured. It prints as a table.

    Attributes:
        code: "repetition" or "xzzx".
        native_cx: Whether each CX was one bias-preserving pulse.
        points: One for each distance, ascending.
    """

    code: str
    native_cx: bool
    points: tuple[MemoryPoint, ...]

    @property
    def title(self) -> str:
        """The code and its CX, in words."""
        gate = "the bias-preserving CX" if self.native_cx else "a CX of Rx, Rz and Rzz"
        return f"Logical errors in a round: the {CODE_NAMES[self.code]}, with {gate}"

    def table(self) -> Table:
        """Lay the rates out, with a row for each distance and kind of flip.

        Returns:
            The table that `print` shows.
        """
        header = (
            "distance",
            "oscillators",
            "round",
            "rounds",
            "flips",
            "rate (95% interval)",
            "errors",
            "shots",
        )
        lines = []
        for point in self.points:
            code = [str(point.distance), str(point.oscillators), format_time(point.round_duration, 3)]
            code.append(str(point.rounds))
            for kind, rate in (("phase", point.phase), ("bit", point.bit)):
                lines.append([*code, kind, str(rate), f"{rate.errors:,}", f"{rate.shots:,}"])
                code = [""] * len(code)
            lines.append([*code, "both", str(point.total), "", ""])
        numeric = [name for name in header if name not in header[4:6]]
        return Table(self.title, header, lines, note_lines(self._notes()), numeric)

    def _notes(self) -> list[str]:
        rates = [rate for point in self.points for rate in (point.phase, point.bit)]
        notes = [
            "The noise is Pauli-twirled, and leakage is charged the bit flip that it will cause. "
            "The intervals cover the sampling alone."
        ]
        if any(not rate.errors for rate in rates):
            notes.append("< marks a bound, since no shot failed.")
        if any(rate.is_lower_bound for rate in rates):
            notes.append("> marks a bound, since the shots look random; take fewer rounds or more shots.")
        if self.native_cx:
            notes.append(
                "The CX's conditional channels are couplings in a model, checked against no hardware."
            )
        return notes

    def to_dict(self) -> dict[str, Any]:
        """Give the result as `kpo memory --json` prints it.

        Returns:
            Plain data, with times in seconds.
        """
        points = [asdict(point) | {"total": asdict(point.total)} for point in self.points]
        return {"code": self.code, "native_cx": self.native_cx, "confidence": CONFIDENCE, "points": points}

    def draw(self) -> "Figure":
        """Plot the rates against the distance, with their intervals and bounds.

        Returns:
            A Matplotlib figure.
        """
        from kpo_backend.plotting.memory import draw_memory

        return draw_memory(self)
