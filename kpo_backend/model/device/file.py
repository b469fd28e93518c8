"""The syntax of device files, TOML and JSON. `fields` knows what the keys mean."""

import json
import re
import tomllib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from kpo_backend.errors import KPOError, located
from kpo_backend.support.files import PathLike, read_text, write_text

MAX_DEVICE_MEGABYTES = 16

_JSON_OPENING = re.compile(r"\s*(\{|/[/*]|```json)")
_CIRCUIT_LINE = re.compile(r"^OPENQASM \d", re.MULTILINE)
_CONVENTIONS = '  # "K" for -K a†²a², or "K/2" for -(K/2) a†²a²; every frequency is ω/2π'


def read_device_file(path: PathLike) -> Any:
    """The file's tables. Its content says whether it is TOML or JSON, whatever its name."""
    # Text that is pasted from a page or a PDF has no-break spaces, which neither syntax allows.
    text = read_text(path, "a device file", MAX_DEVICE_MEGABYTES).replace("\u00a0", " ")
    with located(path):
        if not text.strip():
            raise KPOError("the file is empty; it needs a kerr_convention and an [[oscillator]]")
        if _CIRCUIT_LINE.search(text):
            raise KPOError("this is an OpenQASM circuit; a device is a .toml or .json file")
        try:
            tables = _parse_json(text) if _JSON_OPENING.match(text) else _parse_toml(text)
        except KPOError:
            raise
        except (RecursionError, ValueError) as error:
            raise KPOError(
                "this is not a device file: it is nested too deeply or holds a huge number"
            ) from error
        if str(tables.get("format")).startswith("kpo_backend."):
            kind = tables["format"].removeprefix("kpo_backend.").replace("_", " ")
            raise KPOError(f"this is a saved {kind!r}, not a device file")
        if "gap_hz" in str(tables.get("oscillators"))[:1000]:
            raise KPOError(
                "this is a device's summary; 'kpo device FILE --output NAME.json' writes the device"
            )
    return tables


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise KPOError(f"invalid JSON: {error.msg}{_quoted_line(text, error.lineno)}") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise KPOError(f"{key!r} is given twice; keep one")
        table[key] = value
    return table


def _parse_toml(text: str) -> Any:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        problem, _, place = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = int(found[1]) if found else text.rstrip().count("\n") + 1
        raise KPOError(f"invalid TOML: {problem}{_quoted_line(text, number)}") from error


def _quoted_line(text: str, number: int) -> str:
    line = text.split("\n")[number - 1].strip()[:80]
    unquoted = re.fullmatch(r"(\w+)\s*=\s*([^\"'\[#]+?)\s*(#.*)?", line)
    fix = ""
    if re.search("[“”„‘’]", line):
        fix = '; use straight quotes (")'
    elif line.startswith(("```", "//", "/*")):
        fix = "; remove that line"
    elif line.startswith(("}", "]")):
        fix = "; look for a stray comma before it"
    elif line.replace(" ", "") == "[oscillator]":
        fix = "; start each oscillator with [[oscillator]]"
    elif unquoted and not re.fullmatch(r"[\d.]+", unquoted[2]):
        fix = f'; put the value in quotes: {unquoted[1]} = "{unquoted[2]}"'
    return f" in line {number}, {line!r}{fix}"


def write_device_file(path: PathLike, tables: dict[str, Any]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in (".toml", ".json"):
        raise KPOError(f"a device file's name must end in .toml or .json, got {str(path)!r}")
    write_text(path, json.dumps(tables, indent=2) + "\n" if suffix == ".json" else _toml(tables))


def _toml(tables: dict[str, Any]) -> str:
    top = {key: value for key, value in tables.items() if key != "oscillator" and not isinstance(value, dict)}
    sections = [
        ("", top),
        *chain.from_iterable(
            [("[[oscillator]]\n", table), *_sections(table, "oscillator.")] for table in tables["oscillator"]
        ),
        *_sections(tables),
    ]
    return "\n".join(
        heading
        + "".join(_toml_line(key, value) for key, value in table.items() if not isinstance(value, dict))
        for heading, table in sections
    )


def _sections(tables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    for name, table in tables.items():
        if isinstance(table, dict):
            yield f"[{prefix}{name}]\n", table
            yield from _sections(table, f"{prefix}{name}.")


def _toml_line(key: str, value: Any) -> str:
    # JSON's numbers, lists and strings are TOML's too, once DEL is escaped.
    # A no-break space must be escaped to outlive reading.
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f").replace("\xa0", "\\u00a0")
    if re.search("[\ud800-\udfff]", text):
        raise KPOError(f"the device's {key} {value!r} is not valid Unicode; rename it")
    return f"{key} = {text}{_CONVENTIONS if key == 'kerr_convention' else ''}\n"
