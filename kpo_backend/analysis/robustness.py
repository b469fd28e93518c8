"""How a pulse's infidelity grows with static errors of the detuning, K, the pump and the gain."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import astuple, dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.analysis.common.report import Report, format_error, note_lines
from kpo_backend.control.methods import ERROR_KINDS, deviation_of
from kpo_backend.control.scoring import converged_cutoff, intended_gate, score
from kpo_backend.errors import KPOError, ResourceError, require_choice, require_integer, require_number
from kpo_backend.model.mode import MAX_FOCK_CUTOFF
from kpo_backend.model.system import Deviation
from kpo_backend.pulses.labels import gate_label
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.tables import Table
from kpo_backend.workers import map_work

Errors = Mapping[str, float | ArrayLike]

DEFAULT_ERRORS = {"detuning": 0.1, "kerr": 0.02, "pump": 0.02, "gain": 0.02}
MOST_POINTS = 100_000

_LARGEST = {"detuning": 2.0, "kerr": 0.5, "pump": 0.5, "gain": 0.5}
_POINTS_PER_TASK = 16
_SECONDS_PER_POINT = {1: 0.005, 2: 0.03}
_NOTE = (
    "Infidelities are without noise. An error acts on every oscillator, and the qubit states stay nominal."
)


def format_size(kind: str, size: float) -> str:
    """The size of an error with its unit: K for a detuning, and otherwise percent."""
    return f"{size:+.3g} K" if kind == "detuning" else f"{100 * size:+.3g}%"


@dataclass(frozen=True, repr=False)
class ErrorScan(Report):
    """A pulse's infidelity under one static error at a time, without noise.

    Attributes:
        gate: The gate that the pulse is judged as.
        angle: Its angle in radians.
        nominal: The infidelity without any error.
        sizes: For each kind of error, its sizes. A detuning is in K, and the others are relative.
        infidelities: For each kind of error, a value at each size.
    """

    gate: str
    angle: float | None
    nominal: float
    sizes: dict[str, tuple[float, ...]]
    infidelities: dict[str, tuple[float, ...]]

    @property
    def worst(self) -> float:
        """The largest infidelity of the scan."""
        return max(map(max, self.infidelities.values()))

    def to_dict(self) -> dict[str, Any]:
        """Turn the scan into JSON data.

        Returns:
            The sizes and infidelities of each kind of error, with the nominal and the worst.
        """
        errors = {
            kind: {"sizes": list(sizes), "infidelities": list(self.infidelities[kind])}
            for kind, sizes in self.sizes.items()
        }
        return {
            "gate": self.gate,
            "angle": self.angle,
            "nominal": self.nominal,
            "worst": self.worst,
            "errors": errors,
        }

    def table(self) -> Table:
        """Lay the scan out with a row for each kind of error, at its worst size.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        lines = []
        for kind, sizes in self.sizes.items():
            worst, at = max(zip(self.infidelities[kind], sizes, strict=True))
            first, last, at_worst = (format_size(kind, size) for size in (sizes[0], sizes[-1], at))
            lines.append((kind, first, last, format_error(worst), at_worst))
        header = ("error", "from", "to", "worst", "at")
        title = f"{gate_label(self.gate, self.angle)} under one error at a time; {self.nominal:.2e} with none"
        return Table(title, header, lines, note_lines([_NOTE]), numeric=header[1:])

    def draw(self) -> Any:
        """Draw a panel for each kind of error.

        Returns:
            A Matplotlib figure.
        """
        from kpo_backend.plotting.robustness import draw_scan

        return draw_scan(self)


@dataclass(frozen=True, repr=False)
class ErrorMap(Report):
    """A pulse's infidelity under two static errors at once, without noise.

    Attributes:
        gate: The gate that the pulse is judged as.
        angle: Its angle in radians.
        kinds: The two kinds of error.
        sizes: The sizes of each. A detuning is in K, and the others are relative.
        infidelities: A row for each size of the first kind, with a column for each size of the second.
    """

    gate: str
    angle: float | None
    kinds: tuple[str, ...]
    sizes: tuple[tuple[float, ...], ...]
    infidelities: tuple[tuple[float, ...], ...]

    @property
    def worst(self) -> float:
        """The largest infidelity of the map."""
        return max(map(max, self.infidelities))

    def to_dict(self) -> dict[str, Any]:
        """Turn the map into JSON data.

        Returns:
            Its fields as lists, with the worst infidelity.
        """
        return {
            "gate": self.gate,
            "angle": self.angle,
            "kinds": list(self.kinds),
            "sizes": list(map(list, self.sizes)),
            "infidelities": list(map(list, self.infidelities)),
            "worst": self.worst,
        }

    def table(self) -> Table:
        """Lay the map out at up to five sizes of each kind, from one end to the other.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        rows, columns = (
            np.unique(np.linspace(0, len(each) - 1, 5).round().astype(int)) for each in self.sizes
        )
        header = [" ∖ ".join(self.kinds), *(format_size(self.kinds[1], self.sizes[1][j]) for j in columns)]
        lines = [
            [
                format_size(self.kinds[0], self.sizes[0][i]),
                *(format_error(self.infidelities[i][j]) for j in columns),
            ]
            for i in rows
        ]
        title = f"{gate_label(self.gate, self.angle)} under two errors at once; at worst {self.worst:.2e}"
        return Table(title, header, lines, note_lines([_NOTE]), numeric=header)

    def draw(self) -> Any:
        """Draw the map in colour.

        Returns:
            A Matplotlib figure.
        """
        from kpo_backend.plotting.robustness import draw_map

        return draw_map(self)


def scan_errors(
    pulse: Pulse,
    errors: Errors | None = None,
    *,
    gate: str | None = None,
    angle: float | None = None,
    points: int = 21,
    executor: Executor | None = None,
) -> ErrorScan:
    """Score any pulse under one static error at a time, without noise.

    Args:
        pulse: The pulse.
        errors: Maps "detuning" (in K), "kerr", "pump" or "gain" (relative) to a list of sizes. A single size
            stands for `points` values from minus to plus that. By default those four are scanned.
        gate: The gate to judge the pulse as. By default it is the pulse's own.
        angle: That gate's angle in radians. By default it is the pulse's own.
        points: How many values a single size stands for.
        executor: Where the work runs. By default, long work runs on the local cores.

    Returns:
        The scan, which prints as a table and can be drawn.

    Raises:
        KPOError: No gate is named, a kind of error is unknown, or a size is out of range.
        ResourceError: The scan has more than 100,000 points.

    Example:
        >>> from kpo_backend import PulseLibrary, scan_errors
        >>> scan = scan_errors(PulseLibrary().reference("rz"), {"gain": 0.05}, points=3)
        >>> print(f"{scan.nominal:.0e} becomes {scan.worst:.0e}")
        9e-04 becomes 5e-03
    """
    row, angle = intended_gate(pulse, gate, angle)
    sizes = _sizes(DEFAULT_ERRORS if errors is None else errors, points)
    _require_few(sum(map(len, sizes.values())))
    deviations = [deviation_of(kind, size) for kind in sizes for size in sizes[kind]]
    found = iter(_infidelities(pulse, row.name, angle, [Deviation(), *deviations], executor))
    nominal = next(found)
    curves = {kind: tuple(next(found) for _ in sizes[kind]) for kind in sizes}
    return ErrorScan(row.name, angle, nominal, sizes, curves)


def map_errors(
    pulse: Pulse,
    errors: Errors,
    *,
    gate: str | None = None,
    angle: float | None = None,
    points: int = 21,
    executor: Executor | None = None,
) -> ErrorMap:
    """Score any pulse on a grid of two static errors that act together, without noise.

    Args:
        pulse: The pulse.
        errors: Two kinds of error with their sizes, given as for `scan_errors`.
        gate: The gate to judge the pulse as. By default it is the pulse's own.
        angle: That gate's angle in radians. By default it is the pulse's own.
        points: How many values a single size stands for.
        executor: Where the work runs. By default, long work runs on the local cores.

    Returns:
        The map, which prints as a table and can be drawn.

    Raises:
        KPOError: No gate is named, there are not two kinds of error that vary, or a size is out of range.
        ResourceError: The map has more than 100,000 points.
    """
    row, angle = intended_gate(pulse, gate, angle)
    sizes = _sizes(errors, points)
    if len(sizes) != 2 or min(map(len, sizes.values())) < 2:
        raise KPOError("a map needs two kinds of error that vary, like {'detuning': 0.1, 'gain': 0.02}")
    first, second = sizes.values()
    _require_few(len(first) * len(second))
    alone = ([np.array(astuple(deviation_of(kind, size))) for size in sizes[kind]] for kind in sizes)
    deviations = [Deviation(*(one + other).tolist()) for one, other in product(*alone)]
    grid = np.reshape(_infidelities(pulse, row.name, angle, deviations, executor), (len(first), -1))
    return ErrorMap(row.name, angle, tuple(sizes), (first, second), tuple(map(tuple, grid.tolist())))


def _sizes(errors: Errors, points: int) -> dict[str, tuple[float, ...]]:
    require_integer("points", points, at_least=2, at_most=MOST_POINTS)
    if not isinstance(errors, Mapping) or not errors:
        raise KPOError(f"errors must be like {{'detuning': 0.1, 'gain': [-0.01, 0, 0.01]}}, got {errors!r}")
    sizes = {}
    for kind, given in errors.items():
        require_choice("each kind of error", kind, ERROR_KINDS)
        name = f"the {kind} error ({'in K' if kind == 'detuning' else 'relative, so 0.01 for 1%'})"
        values: Any = given
        if isinstance(given, Real):
            half = require_number(name, given, at_least=0, at_most=_LARGEST[kind])
            values = half * ((2 * np.arange(points) - (points - 1)) / (points - 1))
        values = values.tolist() if isinstance(values, np.ndarray) else values
        if isinstance(values, str) or not isinstance(values, Sequence):
            raise KPOError(f"{name} must be a number or a list of numbers, got {given!r}")
        if not values:
            raise KPOError(f"{name} has no sizes; give at least one")
        _require_few(len(values))
        checked = (
            require_number(name, each, at_least=-_LARGEST[kind], at_most=_LARGEST[kind]) for each in values
        )
        sizes[kind] = tuple(sorted(set(checked)))
    return sizes


def _require_few(count: int) -> None:
    if count > MOST_POINTS:
        raise ResourceError(f"this scan has {count} points, and the limit is {MOST_POINTS}; take fewer")


def _infidelities(
    pulse: Pulse, gate: str, angle: float | None, deviations: list[Deviation], executor: Executor | None
) -> list[float]:
    tasks = [
        (pulse, gate, angle, deviations[start : start + _POINTS_PER_TASK])
        for start in range(0, len(deviations), _POINTS_PER_TASK)
    ]
    seconds = _POINTS_PER_TASK * _SECONDS_PER_POINT[pulse.width]
    found = map_work(
        _score_all, tasks, executor=executor, description="Scanning errors", seconds_each=seconds
    )
    return [each for part in found for each in part]


def _score_all(task: tuple[Pulse, str, float, list[Deviation]]) -> list[float]:
    pulse, gate, angle, deviations = task
    return [
        score(pulse, gate, angle, deviation=each, fock_cutoff=_cutoff(pulse, each)).infidelity
        for each in deviations
    ]


def _cutoff(pulse: Pulse, deviation: Deviation) -> int:
    """The pulse's own Fock space, with room for what the errors add to the cat or to the drive."""
    photons = max(pulse.system.mean_photons)
    cat = (1 + deviation.pump + abs(deviation.detuning) / photons) / (1 + deviation.kerr)
    growth = max(cat, 1.0) * max(1 + deviation.real_gain, 1.0)
    return min(round(converged_cutoff(pulse) * growth), MAX_FOCK_CUTOFF)
