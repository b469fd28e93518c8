"""What the commands print and write. Results go to standard output, and all else to standard error."""

import json
import os
import sys
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer

from kpo_backend.errors import KPOError
from kpo_backend.support.files import write_text
from kpo_backend.support.tables import printable

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
# What a shell reports for a program whose reader has gone, as in `kpo compile big.qasm | head`.
BROKEN_PIPE = 141


def print_text(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python flushes once more as it exits, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise typer.Exit(BROKEN_PIPE) from None
        raise KPOError(f"cannot write to standard output: {error.strerror}") from error


def json_text(data: Mapping[str, Any]) -> str:
    """Strict JSON, with null for what is infinite."""
    from kpo_backend.analysis.results import json_ready

    return json.dumps(json_ready(data), indent=2, allow_nan=False)


def print_result(text: object, data: Mapping[str, Any], as_json: bool) -> None:
    print_text(json_text(data) if as_json else str(text))


def tell(message: str) -> None:
    """One line on standard error."""
    with suppress(OSError):
        print(f"kpo: {printable(' '.join(message.splitlines()))}", file=sys.stderr, flush=True)


def tell_written(path: Path) -> None:
    tell(f"wrote {path}")


def write_json(data: Mapping[str, Any], path: Path) -> None:
    write_text(path, json_text(data) + "\n")
    tell_written(path)


def write_figure(figure: Any, path: Path) -> None:
    from kpo_backend.plotting.style import save_figure

    save_figure(figure, path)
    tell_written(path)


def check_output(path: Path | None, suffixes: Collection[str], *inputs: Path | str | None) -> None:
    """Refuse, before any work, a file that could not be written or that is one of the `inputs`."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise KPOError(f"--output must end in {' or '.join(suffixes)}, got {str(path)!r}")
    try:
        target = path.expanduser().resolve()
        is_writable = not target.is_dir() and target.parent.is_dir() and os.access(target.parent, os.W_OK)
    except (OSError, RuntimeError):
        is_writable = False
    if not is_writable:
        raise KPOError(f"cannot write {path}; choose a file in a writable folder that exists")
    for source in filter(None, inputs):
        with suppress(OSError):
            if target.samefile(source):
                raise KPOError(f"--output would overwrite the input {source}; choose another name")
