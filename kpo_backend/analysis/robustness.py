"""How a pulse's infidelity grows with static errors of the oscillators and of the lines."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.analysis.results import (
    Grid,
    TabularResult,
    Values,
    as_grid,
    format_error,
    note_lines,
)
from kpo_backend.control.placement import place_of
from kpo_backend.control.scoring import intended_gate, worst_infidelities
from kpo_backend.errors import KPOError, ResourceError, require_choice, require_integer, require_number
from kpo_backend.model.deviation import ERROR_KINDS, NOMINAL, Deviation, deviations_of
from kpo_backend.model.device import Device, Tolerances
from kpo_backend.model.device.tolerances import format_size, read_size, sizes_by_kind, usual_sizes
from kpo_backend.pulses.gates import gate_label
from kpo_backend.pulses.own_gate import AnyGate
from kpo_backend.pulses.pulse import Pulse, labelled
from kpo_backend.support.tables import Table

_NOTE = (
    "Infidelities are without noise. An error acts on every oscillator, and the qubit states stay nominal."
)
_LINE_NOTE = "A skew or a phase is that of whichever line it harms most."

Errors = Mapping[str, float | str | ArrayLike] | Tolerances

DEFAULT_ERRORS = {"detuning": 0.1, "kerr": 0.02, "pump": 0.02, "gain": 0.02}
MOST_POINTS = 100_000


def _notes(kinds: Collection[str]) -> list[str]:
    return note_lines([_NOTE, _LINE_NOTE] if "skew" in kinds or "phase" in kinds else [_NOTE])


@dataclass(frozen=True, repr=False)
class ErrorScan(TabularResult):
    """A pulse's infidelity under one static error at a time, without noise.

    Attributes:
        gate: The gate that the pulse is judged as.
        angle: Its angle in radians.
        nominal: The infidelity without any error.
        sizes: For each kind of error, its sizes. They are in 1/K, radians or K, or relative.
        infidelities: For each kind of error, a value at each size.
        kerr_hz: K/2π of the device's oscillator, with which sizes are shown in ps and MHz, or None.
    """

    gate: str
    angle: float | None
    nominal: float
    sizes: dict[str, Values]
    infidelities: dict[str, Values]
    kerr_hz: float | None = None

    _JSON_OMITS = ("sizes", "infidelities")
    _JSON_ADDS = ("worst", "errors")

    @property
    def worst(self) -> float:
        """The largest infidelity of the scan."""
        return max(map(max, self.infidelities.values()))

    @property
    def errors(self) -> dict[str, dict[str, Values]]:
        """For each kind of error, its "sizes" beside its "infidelities"."""
        return {
            kind: {"sizes": self.sizes[kind], "infidelities": self.infidelities[kind]} for kind in self.sizes
        }

    def table(self) -> Table:
        """Lay the scan out with a row for each kind of error, at its worst size.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        lines = []
        for kind, sizes in self.sizes.items():
            worst, at = max(zip(self.infidelities[kind], sizes, strict=True))
            first, last, at_worst = (
                format_size(kind, size, self.kerr_hz, "+") for size in (sizes[0], sizes[-1], at)
            )
            lines.append((kind, first, last, format_error(worst), at_worst))
        header = ("error", "from", "to", "worst", "at")
        title = f"{gate_label(self.gate, self.angle)} under one error at a time; {self.nominal:.2e} with none"
        return Table(title, header, lines, _notes(self.sizes), numeric=header[1:])

    def draw(self) -> Any:
        """Draw a panel for each kind of error.

        Returns:
            A Matplotlib figure.
        """
        from kpo_backend.plotting.robustness import draw_scan

        return draw_scan(self)


@dataclass(frozen=True, repr=False)
class ErrorMap(TabularResult):
    """A pulse's infidelity under two static errors at once, without noise.

    Attributes:
        gate: The gate that the pulse is judged as.
        angle: Its angle in radians.
        kinds: The two kinds of error.
        sizes: The sizes of each. They are in 1/K, radians or K, or relative.
        infidelities: A row for each size of the first kind, with a column for each size of the second.
        kerr_hz: K/2π of the device's oscillator, with which sizes are shown in ps and MHz, or None.
    """

    gate: str
    angle: float | None
    kinds: tuple[str, ...]
    sizes: Grid
    infidelities: Grid
    kerr_hz: float | None = None

    _JSON_ADDS = ("worst",)

    @property
    def worst(self) -> float:
        """The largest infidelity of the map."""
        return max(map(max, self.infidelities))

    def table(self) -> Table:
        """Lay the map out at up to five sizes of each kind, from one end to the other.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        rows, columns = (
            np.unique(np.linspace(0, len(each) - 1, 5).round().astype(int)) for each in self.sizes
        )
        down, across = (
            [format_size(kind, size, self.kerr_hz, "+") for size in sizes]
            for kind, sizes in zip(self.kinds, self.sizes, strict=True)
        )
        header = [" ∖ ".join(self.kinds), *(across[j] for j in columns)]
        lines = [[down[i], *(format_error(self.infidelities[i][j]) for j in columns)] for i in rows]
        title = f"{gate_label(self.gate, self.angle)} under two errors at once; at worst {self.worst:.2e}"
        return Table(title, header, lines, _notes(self.kinds), numeric=header)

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
    gate: AnyGate = None,
    angle: float | None = None,
    points: int = 21,
    device: Device | None = None,
    qubits: Sequence[int] | None = None,
    executor: Executor | None = None,
) -> ErrorScan:
    """Score any pulse under one static error at a time, without noise.

    Args:
        pulse: The pulse.
        errors: Maps "detuning" (in K), "skew" (in 1/K), "phase" (in radians), or "kerr", "pump" or "gain"
            (relative) to a list of sizes. A single size stands for `points` values from minus to plus that.
            With a `device`, a size may be text like "100 ps", "3 deg" or "0.2 MHz", or all may be
            `device.tolerances`. By default the first and the last three are scanned, and with a device all.
        gate: The gate to judge the pulse as. By default it is the pulse's own.
        angle: That gate's angle in radians. By default it is the pulse's own.
        points: How many values a single size stands for.
        device: The device that plays the pulse. Sizes are then shown in ps and MHz.
        qubits: Its oscillators that play it. By default, the first that the pulse fits.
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
    pulse, kerr_hz = _placed(pulse, gate, angle, device, qubits)
    if errors is None:
        errors = DEFAULT_ERRORS if kerr_hz is None else usual_sizes(kerr_hz) | DEFAULT_ERRORS
    sizes = _sizes(errors, points, kerr_hz)
    _require_few(sum(map(len, sizes.values())))
    choices = [deviations_of(kind, size, pulse.lines) for kind in sizes for size in sizes[kind]]
    found = iter(worst_infidelities(pulse, [[NOMINAL], *choices], executor))
    nominal = next(found)
    curves = {kind: tuple(next(found) for _ in sizes[kind]) for kind in sizes}
    return ErrorScan(str(pulse.gate), pulse.angle, nominal, sizes, curves, kerr_hz)


def map_errors(
    pulse: Pulse,
    errors: Errors,
    *,
    gate: AnyGate = None,
    angle: float | None = None,
    points: int = 21,
    device: Device | None = None,
    qubits: Sequence[int] | None = None,
    executor: Executor | None = None,
) -> ErrorMap:
    """Score any pulse on a grid of two static errors that act together, without noise.

    Args:
        pulse: The pulse.
        errors: Two kinds of error with their sizes, given as for `scan_errors`.
        gate: The gate to judge the pulse as. By default it is the pulse's own.
        angle: That gate's angle in radians. By default it is the pulse's own.
        points: How many values a single size stands for.
        device: The device that plays the pulse. Sizes are then shown in ps and MHz.
        qubits: Its oscillators that play it. By default, the first that the pulse fits.
        executor: Where the work runs. By default, long work runs on the local cores.

    Returns:
        The map, which prints as a table and can be drawn.

    Raises:
        KPOError: No gate is named, there are not two kinds of error that vary, or a size is out of range.
        ResourceError: The map has more than 100,000 points.
    """
    pulse, kerr_hz = _placed(pulse, gate, angle, device, qubits)
    sizes = _sizes(errors, points, kerr_hz)
    if len(sizes) != 2 or min(map(len, sizes.values())) < 2:
        raise KPOError("a map needs two kinds of error that vary, like {'detuning': 0.1, 'gain': 0.02}")
    first, second = sizes.values()
    _require_few(len(first) * len(second))
    rows, columns = ([deviations_of(kind, size, pulse.lines) for size in sizes[kind]] for kind in sizes)
    grid = infidelity_grid(pulse, rows, columns, executor)
    return ErrorMap(str(pulse.gate), pulse.angle, tuple(sizes), (first, second), grid, kerr_hz)


def infidelity_grid(
    pulse: Pulse, rows: list[list[Deviation]], columns: list[list[Deviation]], executor: Executor | None
) -> Grid:
    """The infidelity under each row's error together with each column's, in the worst way that they list."""
    choices = [[one.together_with(other) for one, other in product(*pair)] for pair in product(rows, columns)]
    return as_grid(np.reshape(worst_infidelities(pulse, choices, executor), (len(rows), -1)))


def _placed(
    pulse: Pulse, gate: AnyGate, angle: float | None, device: Device | None, qubits: Sequence[int] | None
) -> tuple[Pulse, float | None]:
    """The pulse, labelled as it is judged, and the K/2π that gives it units."""
    row, angle = intended_gate(pulse, gate, angle)
    pulse = labelled(pulse, row, angle)
    if device is None:
        if qubits is not None:
            raise KPOError("qubits names oscillators of a device; give the device too")
        return pulse, None
    first = place_of(pulse, device, qubits)[0]
    return pulse, device.oscillators[first].kerr_hz


def _sizes(errors: Errors, points: int, kerr_hz: float | None) -> dict[str, Values]:
    require_integer("points", points, at_least=2, at_most=MOST_POINTS)
    if not isinstance(errors, Mapping | Tolerances) or not errors:
        raise KPOError(f"errors must be like {{'detuning': 0.1, 'gain': [-0.01, 0, 0.01]}}, got {errors!r}")
    sizes = {}
    for kind, given in sizes_by_kind(errors, "errors", kerr_hz).items():
        require_choice("each kind of error", kind, ERROR_KINDS)
        name = f"the {kind} error"
        values: Any = given
        if isinstance(given, Real | str):
            half = require_number(name, read_size(kind, given, name, kerr_hz), at_least=0)
            values = half * ((2 * np.arange(points) - (points - 1)) / (points - 1))
        values = values.tolist() if isinstance(values, np.ndarray) else values
        if not isinstance(values, Sequence):
            raise KPOError(f"{name} must be a number or a list of numbers, got {given!r}")
        if not values:
            raise KPOError(f"{name} has no sizes; give at least one")
        _require_few(len(values))
        sizes[kind] = tuple(sorted({read_size(kind, each, name, kerr_hz) for each in values}))
    return sizes


def _require_few(count: int) -> None:
    if count > MOST_POINTS:
        raise ResourceError(f"this scan has {count} points, and the limit is {MOST_POINTS}; take fewer")
