"""Reading text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.support.atomic import PathLike


def read_bytes(path: PathLike, noun: str, max_megabytes: int) -> bytes:
    limit = max_megabytes << 20
    try:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise KPOError(f"cannot read {path}: {error.strerror}") from error
    if len(raw) > limit:
        raise ResourceError(f"{path} is larger than {max_megabytes} MB, the limit for a {noun}")
    return raw


def read_text(path: PathLike, noun: str, max_megabytes: int) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with "\\n" ending every line."""
    raw = read_bytes(path, noun, max_megabytes)
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if wide else ("utf-8-sig", "cp1252"):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise KPOError(f"{path} is not a {noun}: it is not text; save it as UTF-8")
