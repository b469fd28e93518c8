"""A device as a table."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

from kpo_backend.model.system import ALL_LINES
from kpo_backend.model.units import SAMPLE_RATE, format_frequency, format_quantity, format_time
from kpo_backend.support.tables import Table

_MOST_PAIRS = 20

# Each column's cell for an oscillator. A column whose cells are all empty is left out.
OSCILLATOR_COLUMNS: dict[str, Callable[[Any], str]] = {
    "K/2π": lambda each: format_frequency(each.kerr_hz),
    "α²": lambda each: f"{each.mean_photons:g}",
    "detuning": lambda each: _if_set(each.detuning_hz, format_frequency),
    "T1": lambda each: format_time(each.t1),
    "thermal population": lambda each: _if_set(each.thermal_population, "{:g}".format),
    "white dephasing": lambda each: _if_set(each.white_dephasing_hz, format_frequency),
    "cooling": lambda each: _if_set(each.cooling_hz, format_frequency),
    "measured bit-flip time": lambda each: _if_set(each.bit_flip_time, format_time),
    "readout error": lambda each: "{:g}, {:g}".format(*each.readout_error) if any(each.readout_error) else "",
    "readout": lambda each: _if_set(each.readout_duration, format_time),
    "reset": lambda each: _if_set(each.reset_duration, format_time),
    "frequency": lambda each: _if_set(each.frequency_hz, lambda value: format_frequency(value, 7)),
}


def _if_set(value: float | None, describe: Callable[[float], str]) -> str:
    return describe(value) if value else ""


def device_table(
    name: str,
    oscillators: Sequence[Any],
    coupling: str | Sequence[Sequence[int]],
    electronics: Any,
    tolerances: Any,
) -> Table:
    """One row for each run of equal oscillators."""
    runs = [list(run) for _, run in groupby(range(len(oscillators)), key=oscillators.__getitem__)]
    columns = {"oscillator": [f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs]}
    for heading, cell in OSCILLATOR_COLUMNS.items():
        cells = [cell(oscillators[run[0]]) for run in runs]
        if any(cells):
            columns[heading] = cells
    notes = [
        f"Coupling: {_coupling_text(coupling)}",
        f"Electronics: {electronics_text(electronics)}",
        *(f"The {kind} line: {', '.join(_line_parts(line))}" for kind, line in electronics.own_lines),
        *([f"Tolerances: {tolerances}"] if tolerances else []),
        "K is that of −(K/2) a†²a².",
    ]
    rows = list(zip(*columns.values(), strict=True))
    return Table(f"Device {name}".strip(), list(columns), rows, notes, numeric=list(OSCILLATOR_COLUMNS))


def _coupling_text(coupling: str | Sequence[Sequence[int]]) -> str:
    if isinstance(coupling, str):
        return coupling
    shown = ", ".join(f"{first}–{second}" for first, second in coupling[:_MOST_PAIRS])
    return shown + f" and {len(coupling) - _MOST_PAIRS} more" * (len(coupling) > _MOST_PAIRS) or "none"


def electronics_text(electronics: Any) -> str:
    parts = [
        _if_set(electronics.sample_rate_hz, lambda rate: format_quantity(rate, SAMPLE_RATE)),
        *_limit_parts(electronics),
        "" if electronics.lines == ALL_LINES else f"lines: {' '.join(electronics.lines) or 'none'}",
    ]
    return ", ".join(filter(None, parts)) or ("as each line states" if electronics.own_lines else "ideal")


def _limit_parts(line: Any) -> list[str]:
    return [
        _if_set(line.bandwidth_hz, lambda width: f"bandwidth {format_frequency(width)}"),
        _if_set(line.max_amplitude_hz, lambda peak: f"amplitude up to {format_frequency(peak)}"),
    ]


def _line_parts(line: Any) -> list[str]:
    taps = f"a response of {len(line.response)} tap(s) with gain {sum(line.response):.4g}" * bool(
        line.response
    )
    return list(filter(None, [*_limit_parts(line), taps]))
