"""Stored JSON files: the keys that name their kind and version, and dataclasses as their data."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from kpo_backend.errors import KPOError
from kpo_backend.model.system import ALL_LINES
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.files import PathLike, read_text, write_text

MAX_DOCUMENT_MEGABYTES = 256

_PREFIX = "kpo_backend."
_LINES_OF_VERSION_1 = ["drive", "detuning", "pump", "squeeze", "exchange"]
_NOT_NATIVE = {"lineage", "definition"}
_LEFT_OUT: dict[type, Any] = {
    Pulse: _NOT_NATIVE,
    PulseFamily: {"reference": _NOT_NATIVE, "small_angles": {"reference": _NOT_NATIVE}},
}

Data = TypeVar("Data")


def write_document(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    """Write `content` as JSON, under the keys that name its kind and version."""
    document = {"format": _PREFIX + kind, "version": version, **content}
    write_text(path, json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n")


@contextmanager
def open_document(path: PathLike, kind: str, newest_version: int) -> Iterator[dict[str, Any]]:
    """Yield a file's content. A fault that the block finds in it is reported as damage to the file."""
    noun = kind.replace("_", " ")
    document = _read_json(path, noun)
    found = document.get("format") if isinstance(document, dict) else None
    if found != _PREFIX + kind:
        ours = isinstance(found, str) and found.startswith(_PREFIX)
        other = "a " + str(found).removeprefix(_PREFIX).replace("_", " ") if ours else "another kind of JSON"
        raise KPOError(f"{path} is not a saved {noun}: it is {other} file")
    version = document.get("version")
    if not isinstance(version, int) or version < 1:
        raise KPOError(f"{path} is a damaged {noun}: its format version is {version!r}")
    if version > newest_version:
        raise KPOError(
            f"{path} has the newer format version {version}, and this release reads up to version "
            f"{newest_version}; upgrade kpo_backend"
        )
    try:
        if version == 1:
            _widen_lines({key: value for key, value in document.items() if key not in ("body", "device")})
        yield document
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise KPOError(f"{path} is a damaged {noun}: {place}: {first['msg']}") from error
    except KeyError as error:
        raise KPOError(f"{path} is a damaged {noun}: {error} is missing") from error
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        raise KPOError(f"{path} is a damaged {noun}: {error}") from error


def _widen_lines(data: Any) -> None:
    """Give every line to each pulse that has all of version 1's, since its hardware had no limit on them."""
    if isinstance(data, dict) and data.get("lines") == _LINES_OF_VERSION_1:
        data["lines"] = list(ALL_LINES)
    for inner in data.values() if isinstance(data, dict) else data:
        if isinstance(inner, dict | list):
            _widen_lines(inner)


def _read_json(path: PathLike, noun: str) -> Any:
    text = read_text(path, f"a saved {noun}", MAX_DOCUMENT_MEGABYTES)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        opening = "".join(text[:200].split())
        signature = f'{{"format":"{_PREFIX}'
        if opening.startswith(signature) or signature.startswith(opening):
            problem = "is truncated or damaged: its JSON does not parse; save it again"
            raise KPOError(f"{path} {problem}" if text else f"{path} is empty or truncated") from error
        raise KPOError(f"{path} is not a saved {noun}: it is another kind of file, not JSON") from error


# Building one takes milliseconds.
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def encode(value: Any, without: Any = None, *, kind: Any = None) -> Any:
    """A frozen dataclass, or a value of the type `kind`, as JSON data. `without` is pydantic's `exclude`."""
    kind = kind or type(value)
    without = {"lineage"} if isinstance(value, Pulse) and value.definition else without
    return _adapter(kind).dump_python(value, mode="json", exclude=without or _LEFT_OUT.get(kind))


def decode(kind: type[Data], data: Any) -> Data:
    """The checked inverse of `encode`."""
    value: Data = _adapter(kind).validate_python(data)
    return value
