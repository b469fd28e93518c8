"""Reading text files as editors and spreadsheets save them."""

import math
from pathlib import Path

from charset_normalizer import from_bytes

from kpo_backend.errors import KPOError, ResourceError, located
from kpo_backend.support.atomic import PathLike


def read_bytes(path: PathLike, kind: str, max_megabytes: int) -> bytes:
    """`kind` names the file in a refusal, as in "a device file"."""
    limit = max_megabytes << 20
    try:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise KPOError(f"cannot read {path}: {error.strerror}; give the path of {kind}") from error
    if len(raw) > limit:
        raise ResourceError(f"{path} is larger than {max_megabytes} MB, the limit for {kind}")
    return raw


def as_text(raw: bytes, kind: str) -> str:
    """The text in UTF-8, UTF-16 or Windows-1252, with "\\n" ending every line."""
    # The library's scoring is made for prose, and misjudges short files of numbers and units. With these
    # settings it is off, and the first encoding that fits is taken.
    match = from_bytes(
        raw,
        cp_isolation=["utf_8", "utf_16", "cp1252"],
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        preemptive_behaviour=False,
    ).best()
    if match is None or "\0" in str(match):
        raise KPOError(f"it is not a text file; give {kind}, saved as UTF-8")
    return str(match).replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike, kind: str, max_megabytes: int) -> str:
    raw = read_bytes(path, kind, max_megabytes)
    with located(path):
        return as_text(raw, kind)
