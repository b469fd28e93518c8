"""The per-user cache of calibrated entries. It is only ever a shortcut: no fault in it fails a run."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from kpo_backend.control.cache_folder import OPTIMIZER_VERSION, cache_folder
from kpo_backend.control.entries import SHIPPED_FOLDER, Entry, decode_entry, encode_entry, with_origin
from kpo_backend.control.library.recipes import Recipe
from kpo_backend.errors import KPOError
from kpo_backend.pulses.formats.documents import encode, open_document, write_document
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.progress import track
from kpo_backend.workers import map_work

FORMAT_VERSION = 2

AnyRecipe = TypeVar("AnyRecipe", bound=Recipe)


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@cache
def _starting_points() -> str:
    """The shipped pulses are where searches start, so they change the result too."""
    return _digest([path.read_text(encoding="utf-8") for path in sorted(SHIPPED_FOLDER.glob("*.json"))])


def _key(recipe: Recipe) -> str:
    # Twelve digits, so that one device written in other units has the same key.
    rounded = json.loads(json.dumps(encode(recipe)), parse_float=lambda text: f"{float(text):.12g}")
    return _digest([OPTIMIZER_VERSION, _starting_points(), recipe.limit, rounded])


def _path(recipe: Recipe) -> Path:
    return cache_folder() / f"{recipe.method}-{recipe.gate}-{_key(recipe)[:20]}.json"


def load(recipe: Recipe) -> Entry | None:
    """The cached entry, or None if it is missing or damaged in any way."""
    with suppress(KPOError), open_document(_path(recipe), "cache_entry", FORMAT_VERSION) as content:
        if content["checksum"] == _digest([_key(recipe), content["entry"]]):
            return with_origin(decode_entry(content["entry"]), "cached")
    return None


def store(recipe: Recipe, entry: Entry) -> None:
    data = encode_entry(entry)
    content = {"checksum": _digest([_key(recipe), data]), "entry": data}
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        write_document(_path(recipe), "cache_entry", FORMAT_VERSION, content)
    except (OSError, KPOError):
        warnings.warn(
            f"the pulse cache {cache_folder()} cannot be written, so the next run calibrates again; "
            "set KPO_CACHE_DIR to a writable folder",
            stacklevel=2,
        )


def load_or_make_all(
    jobs: Sequence[tuple[AnyRecipe, Pulse | None]],
    make: Callable[[tuple[AnyRecipe, Pulse | None]], Entry],
    keep: Callable[[AnyRecipe, Entry], object],
    **sharing: Any,
) -> None:
    """Hand each job's entry to `keep`. `map_work` makes the missing ones, with the options `sharing`."""
    missing = []
    for job in jobs:
        if (entry := load(job[0])) is None:
            missing.append(job)
        else:
            keep(job[0], entry)

    def save(index: int, entry: Entry) -> None:
        keep(missing[index][0], entry)
        store(missing[index][0], entry)

    map_work(make, missing, on_result=save, **sharing)


def load_or_make(recipe: Recipe, make: Callable[[], Entry]) -> Entry:
    """The cached entry, or a new one. Of two processes that want the same one, the second waits for it."""
    entry = load(recipe)
    if entry is None:
        with _locked(recipe):
            entry = load(recipe)
            if entry is None:
                entry = make()
                store(recipe, entry)
    return entry


@contextmanager
def _locked(recipe: Recipe) -> Iterator[None]:
    """Hold the entry's lock if the folder allows one. The system frees it when its holder is killed.

    A soft lock, which is only a file, would outlive its holder. With none, both processes calibrate.
    """
    with ExitStack() as held:
        with (
            suppress(OSError, NotImplementedError),
            track(f"Waiting for another process's {recipe}") as progress,
        ):
            cache_folder().mkdir(parents=True, exist_ok=True)
            lock = FileLock(_path(recipe).with_suffix(".lock"), fallback_to_soft=False)
            while not lock.is_locked:
                with suppress(Timeout):
                    held.enter_context(lock.acquire(timeout=0.5))
                progress.advance()
        yield
