"""`memory_experiment`: how often a logical qubit flips while its code is checked."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

from scipy.stats import binomtest

from kpo_backend.analysis.results import TabularResult, note_lines
from kpo_backend.errors import KPOError, ResourceError, require_choice, require_integer
from kpo_backend.model.device import MAX_OSCILLATORS, Device
from kpo_backend.model.units import format_time
from kpo_backend.qec import require_qec
from kpo_backend.support.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kpo_backend.qec.codes import Code
    from kpo_backend.qec.played_gates import GatePlayer

CONFIDENCE = 0.95
CODE_NAMES = {"repetition": "repetition code", "xzzx": "rotated XZZX surface code"}
# A logical qubit that flips this often is a random bit.
RANDOM = 0.5
KINDS = ("phase", "bit")
MOST_CHECKS = 100_000
_MOST_SHOTS = 10**12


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
    """The rate in one of `rounds`, in which two flips cancel, with Clopper and Pearson's interval."""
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

    _JSON_ADDS = ("total",)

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
class MemoryResult(TabularResult):
    """What `memory_experiment` measured. It prints as a table.

    Attributes:
        code: "repetition" or "xzzx".
        native_cx: Whether each CX was one bias-preserving pulse.
        points: One for each distance, ascending.
        confidence: That of every interval, 0.95.
    """

    code: str
    native_cx: bool
    points: tuple[MemoryPoint, ...]

    confidence = CONFIDENCE
    _JSON_ADDS = ("confidence",)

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

    def draw(self) -> "Figure":
        """Plot the rates against the distance, with their intervals and bounds.

        Returns:
            A Matplotlib figure.
        """
        from kpo_backend.plotting.memory import draw_memory

        return draw_memory(self)


def memory_experiment(
    backend: Any,
    code: str = "repetition",
    *,
    distances: Iterable[int] = (3, 5, 7),
    rounds: int | None = None,
    max_errors: int = 1000,
    max_shots: int = 1_000_000,
    seed: int | None = None,
    executor: Executor | None = None,
) -> MemoryResult:
    """Measure a code's logical phase flips and bit flips in a round, under the noise of the pulses.

    The code gets the layout that it needs, of copies of the device's first oscillator, with the device's
    electronics and the backend's pulses. Each kind of flip has its own circuit, which Stim samples with the
    noise of `backend.noisy_stim`, and PyMatching decodes.

    Args:
        backend: A `KPOBackend` of any size. With `native_cx=True` the checks keep the noise bias.
        code: "repetition", which corrects phase flips alone, or "xzzx", the rotated XZZX surface code.
        distances: Each from 3 up to what 1,000 oscillators hold.
        rounds: The rounds of checks in a shot, by default the distance. Preparing and reading the data count
            as part of them.
        max_errors: A circuit's sampling stops after the batch of shots that reaches this many errors.
        max_shots: It also stops at this many shots.
        seed: Repeats the result, on any executor, with the same Stim and kind of processor. By default it
            is the backend's `seed_simulator`.
        executor: Where the batches run. By default it is the backend's, or else local cores for long work.

    Returns:
        The rates with their 95% confidence intervals. Print it, or call its `draw` or `to_dict`.

    Raises:
        KPOError: If the `qec` extra is not installed, or an argument has a bad value.
        ResourceError: If a code needs more than 1,000 oscillators, or a shot more than 100,000 checks.

    Example:
        >>> from kpo_backend import Device, KPOBackend, memory_experiment
        >>> backend = KPOBackend(Device.uniform(1, t1=20e-6))
        >>> (point,) = memory_experiment(backend, distances=[3], max_errors=100, seed=1).points
        >>> point.oscillators, point.bit.low > point.phase.high
        (5, True)
    """
    if not all(hasattr(backend, name) for name in ("device", "library", "native_cx")):
        raise KPOError(f"backend must be a KPOBackend, got {type(backend).__name__}")
    lengths = _checked_rounds(code, distances, rounds)
    require_integer("max_errors", max_errors, at_least=1)
    require_integer("max_shots", max_shots, at_least=1, at_most=_MOST_SHOTS)
    seed = backend.options.seed_simulator if seed is None else require_integer("seed", seed)
    require_qec()
    from kpo_backend.qec.codes import CODES, memory_circuit
    from kpo_backend.qec.decoding import sample_until
    from kpo_backend.qec.noisy_circuit import noisy_stim, playing_time

    circuits, shapes = [], []
    for distance, count in lengths.items():
        layout = CODES[code](distance)
        player = player_for(layout, backend)
        circuits += [noisy_stim(memory_circuit(layout, kind, count), player) for kind in KINDS]
        one, two = (playing_time(memory_circuit(layout, "bit", each), player) for each in (1, 2))
        shapes.append((distance, len(layout.qubits), count, two - one))
    executor = backend.options.executor if executor is None else executor
    counts = iter(sample_until(circuits, max_errors, max_shots, seed, executor))
    points = []
    for shape in shapes:
        phase, bit = (rate_in_a_round(each.errors, each.shots, shape[2]) for each in islice(counts, 2))
        points.append(MemoryPoint(*shape, phase, bit))
    return MemoryResult(code, backend.native_cx, tuple(points))


def player_for(code: "Code", backend: Any) -> "GatePlayer":
    """The backend's pulses on the code's layout, made of its device's first oscillator."""
    from kpo_backend.qec.played_gates import GatePlayer

    oscillators = backend.device.oscillators[:1] * len(code.qubits)
    device = Device(oscillators, code.couplings, electronics=backend.device.electronics)
    return GatePlayer(device, backend.library, backend.native_cx)


def _checked_rounds(code: str, distances: object, rounds: int | None) -> dict[int, int]:
    """The rounds of each distance, ascending."""
    require_choice("code", code, CODE_NAMES)
    is_list = isinstance(distances, Iterable) and not isinstance(distances, str)
    listed = list(islice(distances, MAX_OSCILLATORS)) if is_list else []  # type: ignore[call-overload]
    if not listed:
        raise KPOError(f"distances must be a list like [3, 5, 7], got {distances!r}")
    lengths = {}
    for distance in sorted(require_integer("each distance", each, at_least=3) for each in listed):
        data = distance if code == "repetition" else distance**2
        if 2 * data - 1 > MAX_OSCILLATORS:
            raise ResourceError(
                f"the {CODE_NAMES[code]} of distance {distance} has {2 * data - 1:,} oscillators, and the "
                f"limit is {MAX_OSCILLATORS:,}; choose smaller distances"
            )
        lengths[distance] = distance if rounds is None else require_integer("rounds", rounds, at_least=1)
        if (checks := lengths[distance] * (data - 1)) > MOST_CHECKS:
            raise ResourceError(
                f"{lengths[distance]:,} rounds at distance {distance} make {checks:,} checks in a shot, "
                f"and the limit is {MOST_CHECKS:,}; take fewer rounds"
            )
    return lengths
