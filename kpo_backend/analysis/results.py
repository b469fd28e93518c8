"""What the analyses share: results that print as tables and turn into JSON, and checked lists of numbers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from itertools import chain, islice
from textwrap import wrap
from typing import Any

from kpo_backend.errors import KPOError, require_number
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.tables import Line, Table

# The norm that the solver may lose by itself.
SOLVER_ERROR = 1e-8

AVERAGES = {"haar": "all qubit states (Haar)", "cardinal": "the six cardinal states or their 36 products"}

_NOTE_WIDTH = 110
_MOST_PLACES = 4
_MOST_COLUMNS = 6
_MOST_HTML_LINES = 200

# Results hold tuples and not arrays, so that they compare and save exactly.
Values = tuple[float, ...]
Grid = tuple[Values, ...]

MOST_POINTS = 2000


class TabularResult(ABC):
    """A result that prints as its table, in a terminal and in a notebook, and turns into JSON data."""

    @abstractmethod
    def table(self) -> Table:
        """Lay the result out.

        Returns:
            The table, whose `text()` and `html()` render it.
        """

    def to_dict(self) -> dict[str, Any]:
        """Turn the result into JSON data.

        Returns:
            Its figures by name, in the units of its attributes, with None for what is infinite or unresolved.
        """
        return json_fields(self)

    def __str__(self) -> str:
        return self.table().text()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.table().html(_MOST_HTML_LINES)


def json_ready(value: Any) -> Any:
    """The value as plain data, with None for what is infinite, since JSON has no such number."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: json_ready(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(each) for each in value]
    return json_fields(value) if is_dataclass(value) else value


def json_fields(result: Any) -> dict[str, Any]:
    """A dataclass's fields as plain data. Its `_JSON_OMITS` and `_JSON_ADDS` may name other attributes."""
    names = [each.name for each in fields(result) if each.name not in getattr(result, "_JSON_OMITS", ())]
    return {name: json_ready(getattr(result, name)) for name in (*names, *getattr(result, "_JSON_ADDS", ()))}


def note_lines(notes: Iterable[str], warnings: Iterable[str] = ()) -> list[str]:
    """The notes below a table and then the warnings, broken into lines that fit a terminal."""
    texts = [*notes, *(f"Warning: {warning}." for warning in warnings)]
    return [
        line
        for text in texts
        for line in wrap(text, _NOTE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    ]


def column_table(title: str, columns: Sequence[Mapping[str, str]], notes: Sequence[str]) -> Table:
    """A table of these columns of named cells, in as many blocks as fit a terminal, without empty rows."""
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
    """An infidelity as text, or as a bound where it is below what the solver resolves."""
    if abs(error) < SOLVER_ERROR:
        return f"<{SOLVER_ERROR:g}" if error else "0"
    return f"{error:.2e}"


def format_bias(bias: float | None) -> str:
    """A noise bias as text, with a dash for None."""
    return "–" if bias is None else "∞" if math.isinf(bias) else f"{bias:.3g}"


def format_places(places: Sequence[Sequence[int]]) -> str:
    """Oscillators or pairs as text, such as "0, 2" or "0–1, 1–2"."""
    shown = ", ".join("–".join(map(str, place)) for place in places[:_MOST_PLACES])
    return shown + f" and {len(places) - _MOST_PLACES} more" * (len(places) > _MOST_PLACES)


def numbers_of(name: str, values: object, *, at_least: float, at_most: float, fewest: int = 1) -> Values:
    """A user's list of numbers as a tuple, once its length and each value are checked."""
    if isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) != 1:
        raise KPOError(f"{name} must be a list of numbers, got {values!r}")
    listed = list(islice(values, MOST_POINTS + 1))
    if not fewest <= len(listed) <= MOST_POINTS:
        count = "more" if len(listed) > MOST_POINTS else len(listed)
        raise KPOError(f"{name} must hold {fewest} to {MOST_POINTS} numbers, got {count}")
    return tuple(
        require_number(f"each of {name}", each, at_least=at_least, at_most=at_most) for each in listed
    )


def as_values(array: RealArray) -> Values:
    """A vector as a tuple of floats."""
    return tuple(array.tolist())


def as_grid(array: RealArray) -> Grid:
    """A matrix as a tuple of rows."""
    return tuple(map(as_values, array))
