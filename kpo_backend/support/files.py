"""Reading files as editors and spreadsheets save them, and writing them whole or not at all."""

import math
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kpo_backend.errors import KPOError, ResourceError, located

PathLike = str | os.PathLike[str]

_ABANDONED_SECONDS = 24 * 3600


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` when the block succeeds.

    A file that is replaced keeps its permissions.
    """
    target = Path(path).expanduser().resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    _remove_abandoned(target.parent)
    try:
        old = target.stat() if target.exists() else None
        temporary.touch(0o600 if old else 0o666)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if old:
            # Windows has no groups, and some file systems have no modes.
            with suppress(OSError, AttributeError):
                os.chown(temporary, -1, old.st_gid)
            with suppress(OSError):
                temporary.chmod(old.st_mode & 0o777)
        temporary.replace(target)
    except OSError as error:
        raise KPOError(
            f"cannot write {path}: {error.strerror or error}; choose a file in a writable folder that exists"
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _remove_abandoned(folder: Path) -> None:
    """Remove the temporary files that killed writes left there more than a day ago."""
    with suppress(OSError):
        for file in folder.glob(f".{'[0-9a-f]' * 32}*.partial*"):
            with suppress(OSError):
                if time.time() - file.stat().st_mtime > _ABANDONED_SECONDS:
                    file.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def read_bytes(path: PathLike, kind: str, max_megabytes: int) -> bytes:
    """A file's content. `kind` names the file in a refusal, as in "a device file"."""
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
    from charset_normalizer import from_bytes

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
    """A file's text, decoded by `as_text`."""
    raw = read_bytes(path, kind, max_megabytes)
    with located(path):
        return as_text(raw, kind)
