"""File writes that either finish or leave the old file as it was."""

import os
import platform
import re
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kpo_backend.errors import KPOError

PathLike = str | os.PathLike[str]

# A temporary file is named after the machine and the process that write it.
_MACHINE = f"{zlib.crc32(platform.node().encode()):08x}"
_TEMPORARY = re.compile(
    r"\.[0-9a-f]{32}(?:-(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9}))?\.partial(\.[^.]*)?"
)
_ABANDONED_SECONDS = 24 * 3600


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` when the block succeeds.

    A file that is replaced keeps its permissions.
    """
    target = Path(path).expanduser().resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}-{_MACHINE}-{os.getpid()}.partial{target.suffix}")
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
    """Remove what killed writes left: at once if their process is known to be gone, or else after a day."""
    with suppress(OSError):
        for file in folder.glob(".*.partial*"):
            with suppress(OSError):
                if (name := _TEMPORARY.fullmatch(file.name)) and (
                    (name["machine"] == _MACHINE and _has_ended(int(name["process"])))
                    or time.time() - file.stat().st_mtime > _ABANDONED_SECONDS
                ):
                    file.unlink()


def _has_ended(process: int) -> bool:
    try:
        # Signal 0 only asks, but on Windows it would end the process.
        if os.name == "posix":
            os.kill(process, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
