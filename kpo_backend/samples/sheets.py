"""The columns of a CSV or NPZ file of samples, however a lab has spelled and saved them."""

import csv
import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError, ResourceError, located
from kpo_backend.model.channels import CHANNEL_KINDS, Channel
from kpo_backend.model.units import normalised, parse_number
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.support.files import PathLike, as_text, read_bytes

# What a file that `export` wrote says it is.
FORMAT = "kpo_backend.waveforms"
FORMAT_VERSION = 3

MAX_SAMPLE_MEGABYTES = 256
ADD_A_HEADER = 'add a first line like "time (ns),drive[0] I (MHz),drive[0] Q (MHz)"'

_Parts = tuple[dict[str, str], list[str], dict[int, list[str]]]

_KIND = "a file of samples"
_QUADRATURES = {"i": 1, "re": 1, "real": 1, "q": 1j, "im": 1j, "imag": 1j}
_NAME = re.compile(
    rf"(?:(?P<time>time|times|t)|(?P<kind>{'|'.join(CHANNEL_KINDS)})[\s_\[(]*(?P<indices>\d+(?:[\s,;_-]+\d+)?)?[\])]?)?"
    rf"[\s_.:]*(?:(?P<quadrature>{'|'.join(_QUADRATURES)})(?![a-z]))?"
    r"(?:[\s_/(\[]+(?:in\s)?(?P<unit>[^\s()\[\]]+)[\])]?)?",
    re.IGNORECASE,
)
_NOTE = re.compile(r"#?\s*([A-Za-z][\w ]*?)\s*[:=]\s*(.*)")
# A spreadsheet's #DIV/0!, #N/A or #### is a broken sample, not a comment.
_COMMENT = re.compile(r"#(?!#*$|[A-Z/0]+[!?]$|N/A$)")
_UNIT = re.compile(r"-?|[(\[]?([kmgnpuµμ]?(s|hz))[)\]]?", re.IGNORECASE)
_NUMERIC = re.compile(r"\(?[+-]?[.,]?\d[\d.,eEj+-]*\)?")
_DELIMITERS = (",", ";", "\t", "|", " ")
_ROWS_BEFORE_HEADER = 5000
_COULD_BE_ONE_NUMBER = re.compile(r"[+-]?(\d+(,\d+(e[+-]?\d+)?)?|\d{1,3},\d{3}\.\d+)", re.IGNORECASE)
_NO_SAMPLES = re.compile(
    r"channels|carriers(_hz)?|(measurement|reset)_\w+|final_flips|(initial|final)_layout"
)
_COULD_BE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Heading:
    """What a column's name says. `factor` is 1 for I, 1j for Q, and None where it names neither."""

    is_time: bool
    channel: Channel | None
    factor: complex | None
    unit: str | None


@dataclass(frozen=True)
class Sheet:
    """A file's columns by name, and its `notes` on itself under keys in lower case.

    A column without a name is called by its place, like "column 2".
    """

    columns: dict[str, ComplexArray]
    notes: dict[str, str]
    has_header: bool = True


def parse_heading(name: str) -> Heading | None:
    """Read a name such as "time (ns)", "drive[0] I (MHz)", "squeeze_0_1_imag" or "Q"."""
    match = _NAME.fullmatch(normalised(name).lstrip("# ")) if len(name) < 100 else None
    if match is None or not (match["time"] or match["kind"] or match["quadrature"]):
        return None
    channel = None
    if match["kind"]:
        kind = match["kind"].lower()
        indices = re.findall(r"\d+", match["indices"] or "") or range(len(CHANNEL_KINDS[kind].photons))
        channel = Channel(kind, tuple(map(int, indices)))
    factor = _QUADRATURES.get((match["quadrature"] or "").lower())
    return Heading(bool(match["time"]), channel, factor, match["unit"])


def read_sheet(path: PathLike) -> Sheet:
    """The columns and notes of a file. Its content says whether it is NPZ or CSV, whatever its name."""
    raw = read_bytes(path, _KIND, MAX_SAMPLE_MEGABYTES)
    with located(path):
        try:
            return _npz_sheet(raw) if raw.startswith(b"PK") else _csv_sheet(as_text(raw, _KIND))
        except csv.Error as error:
            raise KPOError(f"it is not a readable CSV file: {error}") from error


def _npz_sheet(raw: bytes) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_SAMPLE_MEGABYTES << 20:
                raise ResourceError(f"it unpacks to more than the limit of {MAX_SAMPLE_MEGABYTES} MB")
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in names}
    except KPOError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError) as error:
        raise KPOError(f"it is a truncated or damaged NPZ file ({error}); save it again") from error
    if not arrays:
        raise KPOError("it is a ZIP archive with no arrays in it, not an NPZ file; save it as NPZ or CSV")
    columns, notes = {}, {}
    for name, array in arrays.items():
        if array.ndim == 0 or (array.size == 1 and parse_heading(name) is None):
            value = array.item()
            notes[name.lower()] = as_text(value, _KIND) if isinstance(value, bytes) else str(value)
        elif _NO_SAMPLES.fullmatch(name):
            notes[name] = " ".join(map(str, array.tolist()))
        else:
            columns[name] = array.ravel() if array.size == max(array.shape) else array
    return Sheet(columns, notes)


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    npy = np.lib.format
    with archive.open(name) as file:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise KPOError(f"{name!r} holds pickled objects, which are never loaded; save plain arrays")
    if math.prod(shape) * dtype.itemsize > archive.getinfo(name).file_size:
        raise ValueError(f"{name!r} is shorter than it says")
    with archive.open(name) as file:
        return npy.read_array(file, allow_pickle=False)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield reader.line_num, _rejoined(cells, delimiter) if "[" in "".join(cells) else cells


def _rejoined(cells: list[str], delimiter: str) -> list[str]:
    """Mend a name such as squeeze[0,1], which was split at its comma for want of quotes."""
    mended: list[str] = []
    for cell in cells:
        if mended and re.search(r"\[\d+$", mended[-1]) and re.match(r"\d+\]", cell):
            mended[-1] += delimiter + cell
        else:
            mended.append(cell)
    return mended


def _find_header(text: str) -> tuple[str, int] | None:
    """The delimiter and the line that name the most columns, at least one of which holds samples."""
    opening = "\n".join(text.split("\n", _ROWS_BEFORE_HEADER)[:_ROWS_BEFORE_HEADER])
    best, found = 0, None
    for delimiter in _DELIMITERS:
        for line, cells in _rows(opening, delimiter):
            if all(re.fullmatch(r"[\d\s.,;|eE+-]*", cell) for cell in cells):
                continue
            headings = [heading for heading in map(parse_heading, cells) if heading]
            mostly_names = 2 * len(headings) >= len(list(filter(None, cells)))
            if len(headings) > best and mostly_names and not all(each.is_time for each in headings):
                best, found = len(headings), (delimiter, line)
        if found and delimiter == "|":
            break
    return found


def _csv_sheet(text: str) -> Sheet:
    found = _find_header(text)
    notes, header, rows = _csv_parts(text, *found) if found else _headerless_parts(text)
    if not rows:
        raise KPOError("it names its columns but has no samples under them")
    if len(header) == 1:
        _refuse_empty_cell(text, list(rows))
    names = [name or f"column {index + 1}" for index, name in enumerate(header)]
    if len(set(names)) < len(names):
        raise KPOError("it names a column twice; keep one")
    known = [index for index, name in enumerate(names) if parse_heading(name) or not found]
    commas = _has_decimal_commas([row[index] for row in rows.values() for index in known])
    columns = {}
    for index, name in enumerate(names):
        cells = [row[index] for row in rows.values()]
        if index in known:
            numbers = zip(cells, rows, strict=True)
            columns[name] = np.array([_number(cell, commas, line, name) for cell, line in numbers])
        elif any(_NUMERIC.fullmatch(normalised(cell)) for cell in cells):
            # These may be a misspelled channel. Only an index is let pass, so only whole numbers are kept.
            whole = (re.fullmatch(r"(\d+)([.,]0*)?", cell) for cell in cells)
            columns[name] = np.array([float(each[1]) if each else math.nan for each in whole])
    return Sheet(columns, notes, has_header=bool(found))


def _refuse_empty_cell(text: str, sample_lines: list[int]) -> None:
    """Refuse a blank row in a single column. It may be an empty cell, and skipping it shortens the pulse."""
    lines = dict(enumerate(map(str.strip, text.split("\n")), start=1))
    blank = [line for line in range(sample_lines[0], sample_lines[-1]) if not lines[line]]
    is_double_spaced = len(blank) >= len(sample_lines) - 1
    if empty := [line for line, cell in lines.items() if cell == '""'] or ([] if is_double_spaced else blank):
        raise KPOError(f"line {empty[0]} is empty; write 0 where it is silent, or remove the line")


def _headerless_parts(text: str) -> _Parts:
    """As `_csv_parts`, for a file of nothing but numbers and comments."""
    lines = [line for line in map(str.strip, text.split("\n")) if line and not _COMMENT.match(line)]
    first = lines[0] if lines else ""
    spaces_or_commas = " " if re.search(r"\d +[^ ,]", first) else ","
    delimiter = next((each for each in ";\t|" if each in first), spaces_or_commas)
    notes: dict[str, str] = {}
    rows = {}
    for line, cells in _rows(text, delimiter):
        if _COMMENT.match(cells[0]):
            notes |= _note(cells, delimiter)
        else:
            rows[line] = cells[: max(index for index, cell in enumerate(cells) if cell) + 1]
    if not rows:
        raise KPOError("it is empty")
    if not _NUMERIC.fullmatch(normalised(opening := rows[min(rows)][0])):
        raise KPOError(
            f"no line names its columns, and line {min(rows)} starts with {opening[:40]!r}; {ADD_A_HEADER}, "
            "or keep only the numbers"
        )
    seconds = [cell for row in rows.values() for cell in row[1:]]
    if all(map(_COULD_BE_ONE_NUMBER.fullmatch, lines)) and any(cell.strip("0") for cell in seconds):
        raise KPOError(f"its commas may separate columns or be part of the numbers; {ADD_A_HEADER}")
    width = max(map(len, rows.values()))
    return notes, [""] * width, {line: row + [""] * (width - len(row)) for line, row in rows.items()}


def _csv_parts(text: str, delimiter: str, header_line: int) -> _Parts:
    """The notes, the names of the columns, and the rows of samples by their line."""
    _refuse_earlier_table(text, delimiter, header_line)
    notes: dict[str, str] = {}
    header: list[str] = []
    rows: dict[int, list[str]] = {}
    for line, cells in _rows(text, delimiter):
        if line == header_line:
            # Between spaces, the "#" that NumPy's savetxt puts before its header names no column.
            header = cells[1:] if delimiter == " " and cells[0] == "#" else cells
        elif line < header_line or _COMMENT.match(cells[0]):
            notes |= _note(cells, delimiter)
        elif cells != header:
            if any(cells[len(header) :]):
                raise KPOError(
                    f"line {line} has {len(cells)} values under {len(header)} names; "
                    "if its numbers have decimal commas, separate them with semicolons"
                )
            row = cells + [""] * (len(header) - len(cells))
            if not rows and all(map(_UNIT.fullmatch, row)):
                header = list(map(_with_unit, header, row))
            else:
                rows[line] = row
    return notes, header, rows


def _refuse_earlier_table(text: str, delimiter: str, header_line: int) -> None:
    """Refuse a table above the header, whose samples would be skipped as title rows."""
    above = takewhile(lambda row: row[0] < header_line, _rows(text, delimiter))
    for (line, names), (_, cells) in pairwise(above):
        if all(map(parse_heading, filter(None, names))) and all(map(_NUMERIC.fullmatch, filter(None, cells))):
            raise KPOError(f"it has tables at lines {line} and {header_line}; put their columns side by side")


def _with_unit(name: str, cell: str) -> str:
    """A column's name with the unit that stands in the row under it."""
    heading, unit = parse_heading(name), cell.strip("()[]- ")
    if heading is None or not unit or heading.unit == unit:
        return name
    if heading.unit:
        raise KPOError(f"{name!r} has the unit {unit!r} under it; keep one unit")
    return f"{name} ({unit})"


def _note(cells: list[str], delimiter: str) -> dict[str, str]:
    """Read "# key: value", or a key and its value in two cells."""
    filled = list(filter(None, cells))
    match = _NOTE.fullmatch(delimiter.join(filled)) or _NOTE.fullmatch(":".join(filled[:2]))
    return {"_".join(match[1].lower().split()): match[2].strip(",;\t ")} if match else {}


def _has_decimal_commas(cells: list[str]) -> bool:
    """Whether some cell shows that the comma is the decimal mark, and none that the point is."""
    if not any("," in cell for cell in cells):
        return False
    telling = [cell for cell in cells if cell.count(",") + cell.count(".") == 1]
    return {"," in cell for cell in telling if not _COULD_BE_GROUPED.fullmatch(cell)} == {True}


def _number(cell: str, decimal_commas: bool, line: int, name: str) -> complex:
    if decimal_commas and _COULD_BE_GROUPED.fullmatch(cell):
        cell = cell.replace(".", "").replace(",", ".")
    if cell.startswith("(") and "j" not in cell:
        raise KPOError(f"line {line}: {name!r} has {cell} in brackets; write a negative number with a minus")
    try:
        value = complex(cell)
        if math.isfinite(abs(value)):
            return value
    except (ValueError, OverflowError):
        pass
    if not cell or "%" in cell:
        raise KPOError(f"line {line}: {name!r} needs a number, got {cell!r}; write 0 where it is silent")
    return parse_number(cell, f"line {line}: {name!r}")
