"""How a pulse's infidelity grows with static errors of the oscillators and of the lines."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.analysis.common.number_lists import as_grid
from kpo_backend.analysis.robustness.results import ErrorMap, ErrorScan
from kpo_backend.analysis.robustness.worst_case import worst_infidelities
from kpo_backend.control.calibration import place_of
from kpo_backend.control.scoring import intended_gate
from kpo_backend.errors import KPOError, ResourceError, require_choice, require_integer, require_number
from kpo_backend.model.deviation import ERROR_KINDS, NOMINAL, deviations_of
from kpo_backend.model.device import Device, Tolerances
from kpo_backend.model.device.tolerances import read_size, sizes_by_kind, usual_sizes
from kpo_backend.pulses.pulse import Pulse

__all__ = ["ErrorMap", "ErrorScan", "map_errors", "scan_errors"]

Errors = Mapping[str, float | str | ArrayLike] | Tolerances

DEFAULT_ERRORS = {"detuning": 0.1, "kerr": 0.02, "pump": 0.02, "gain": 0.02}
MOST_POINTS = 100_000


def scan_errors(
    pulse: Pulse,
    errors: Errors | None = None,
    *,
    gate: str | None = None,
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
    gate: str | None = None,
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
    alone = ([deviations_of(kind, size, pulse.lines) for size in sizes[kind]] for kind in sizes)
    choices = [[one.together_with(other) for one, other in product(*pair)] for pair in product(*alone)]
    grid = np.reshape(worst_infidelities(pulse, choices, executor), (len(first), -1))
    return ErrorMap(str(pulse.gate), pulse.angle, tuple(sizes), (first, second), as_grid(grid), kerr_hz)


def _placed(
    pulse: Pulse, gate: str | None, angle: float | None, device: Device | None, qubits: Sequence[int] | None
) -> tuple[Pulse, float | None]:
    """The pulse, labelled as it is judged, and the K/2π that gives it units."""
    row, angle = intended_gate(pulse, gate, angle)
    pulse = replace(pulse, gate=row.name, angle=angle)
    if device is None:
        if qubits is not None:
            raise KPOError("qubits names oscillators of a device; give the device too")
        return pulse, None
    first = place_of(pulse, device, qubits)[0]
    return pulse, device.oscillators[first].kerr_hz


def _sizes(errors: Errors, points: int, kerr_hz: float | None) -> dict[str, tuple[float, ...]]:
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
