"""What the analyses' results share: they print as tables, show in notebooks and turn into JSON."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from textwrap import wrap
from typing import Any

from kpo_backend.model.device import Oscillator
from kpo_backend.model.units import format_time
from kpo_backend.support.tables import Line, Table

# The norm that the solver may lose by itself.
SOLVER_ERROR = 1e-8

AVERAGES = {"haar": "all qubit states (Haar)", "cardinal": "the six cardinal states or their 36 products"}
FLIP_TIMES_NOTE = "The flip times are those in which ⟨Z⟩ and ⟨X⟩ of a waiting qubit decay to 1/e."

_NOTE_WIDTH = 110
_MOST_PLACES = 4
_MOST_COLUMNS = 6
_MOST_HTML_LINES = 200


class Report(ABC):
    @abstractmethod
    def table(self) -> Table: ...

    def __str__(self) -> str:
        return self.table().text()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.table().html(_MOST_HTML_LINES)


def json_ready(value: Any) -> Any:
    """Plain data with None for what is infinite, since JSON has no such number."""
    if isinstance(value, Mapping):
        return {key: json_ready(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def note_lines(notes: Iterable[str], warnings: Iterable[str] = ()) -> list[str]:
    """The notes below a table and then the warnings, broken into lines that fit a terminal."""
    texts = [*notes, *(f"Warning: {warning}." for warning in warnings)]
    return [
        line
        for text in texts
        for line in wrap(text, _NOTE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    ]


def column_table(title: str, columns: Sequence[Mapping[str, str]], notes: Sequence[str]) -> Table:
    """Columns of named cells, side by side, in as many blocks as fit a terminal. Empty rows are left out."""
    width = len(columns) if len(columns) <= _MOST_COLUMNS + 1 else _MOST_COLUMNS
    lines: list[Line] = []
    for start in range(0, len(columns), width):
        block = columns[start : start + width]
        rows = [
            (name, *(each.get(name, "") for each in block), *[""] * (width - len(block)))
            for name in dict.fromkeys(chain(*block))
        ]
        lines += ["", *(row for row in rows if any(row[1:]))]
    _, header, *body = lines
    return Table(title, header, body, notes, numeric=header[1:])


def format_error(error: float) -> str:
    if abs(error) < SOLVER_ERROR:
        return f"<{SOLVER_ERROR:g}" if error else "0"
    return f"{error:.2e}"


def flip_times(oscillator: Oscillator, bit_rate: float, phase_rate: float) -> tuple[float, float]:
    """The seconds in which ⟨Z⟩ and ⟨X⟩ decay. Any noise flips bits, so a rate of 0 is unresolved: NaN."""
    never = math.nan if oscillator.noise() else math.inf
    bit, phase = 1 / bit_rate if bit_rate else never, 1 / phase_rate if phase_rate else math.inf
    return oscillator.seconds(bit), oscillator.seconds(phase)


def format_flip_time(seconds: float) -> str:
    return "too long to resolve" if math.isnan(seconds) else format_time(seconds, 3)


def format_bias(bias: float | None) -> str:
    return "–" if bias is None else "∞" if math.isinf(bias) else f"{bias:.3g}"


def format_places(places: Sequence[Sequence[int]]) -> str:
    """Oscillators or pairs, such as "0, 2" or "0–1, 1–2"."""
    shown = ", ".join("–".join(map(str, place)) for place in places[:_MOST_PLACES])
    return shown + f" and {len(places) - _MOST_PLACES} more" * (len(places) > _MOST_PLACES)
