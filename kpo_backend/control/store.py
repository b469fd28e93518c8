"""Results kept on disk, so that nothing is computed twice and interrupted work resumes."""

import hashlib
import json
import operator
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar, get_type_hints

from platformdirs import user_cache_path
from pydantic_core import to_jsonable_python

from kpo_backend.errors import KPOError
from kpo_backend.pulses.documents import decode, encode, open_document, write_document
from kpo_backend.support.files import PathLike
from kpo_backend.support.progress import Progress, track
from kpo_backend.workers import as_worker, map_work

Task = TypeVar("Task")
Result = TypeVar("Result")

# Raise this with any change to the model, the optimizer or the recipes that changes a pulse.
OPTIMIZER_VERSION = 1
FORMAT_VERSION = 2

# Everything that the result of a resumable call can depend on, besides its arguments.
_SOURCES = (
    *(f"{package}/**/*.py" for package in ("model", "pulses", "dynamics", "control", "analysis")),
    "control/data/*.json",
    "simulation/evolution/result.py",
)


class Store(ABC, Generic[Task, Result]):
    """A folder with a file for each finished task, whose checksum covers the task's key and its result.

    A file that is missing or damaged in any way only means that its task is run again. Without a folder,
    nothing is kept.
    """

    kind: str

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    @abstractmethod
    def identify(self, task: Task) -> tuple[str, Any]:
        """How the name of a task's file begins, and as JSON data, everything that decides its result."""

    @abstractmethod
    def encode(self, task: Task, result: Result) -> Any:
        """A result as JSON data."""

    @abstractmethod
    def decode(self, task: Task, data: Any) -> Result:
        """The inverse of `encode`."""

    def locate(self, task: Task) -> tuple[Path, str]:
        """A task's file and its key."""
        assert self.folder is not None
        name, inputs = self.identify(task)
        key = digest(inputs)
        return self.folder / f"{name}-{key[:20]}.json", key

    def load(self, tasks: Sequence[Task]) -> dict[int, Result]:
        """The results that are on disk, by the index of their task."""
        results = {}
        for index, task in enumerate(tasks if self.folder else ()):
            path, key = self.locate(task)
            with suppress(KPOError), open_document(path, self.kind, FORMAT_VERSION) as content:
                if content["checksum"] == digest([key, content["entry"]]):
                    results[index] = self.decode(task, content["entry"])
        return results

    def save(self, task: Task, result: Result) -> None:
        """Write a task's result, or raise `KPOError`."""
        if self.folder:
            (path, key), data = self.locate(task), self.encode(task, result)
            write_document(path, self.kind, FORMAT_VERSION, {"checksum": digest([key, data]), "entry": data})

    def complete(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        loaded: dict[int, Result],
        **options: Any,
    ) -> list[Result]:
        """Every task's result. `map_work` runs those not in `loaded`, and each is saved as it finishes."""
        missing = [task for index, task in enumerate(tasks) if index not in loaded]
        fresh = iter(
            map_work(
                function, missing, on_result=lambda index, each: self.save(missing[index], each), **options
            )
        )
        return [loaded[index] if index in loaded else next(fresh) for index in range(len(tasks))]


class ResumableCalls(Store[Any, Any]):
    """Runs calls, given as `functools.partial` objects, and keeps their results in `folder` if there is one.

    A call is keyed on its function, its arguments and the package's source. Its function is pure, and has a
    return annotation by which the result is read back. Only this process touches the folder, so the workers
    of an `executor` need no shared disk. `seconds_each` is the estimate that `map_work` goes by.
    """

    kind = "piece"

    def __init__(
        self, folder: PathLike | None = None, *, executor: Executor | None = None, seconds_each: float = 0.0
    ) -> None:
        super().__init__(None if folder is None else made_folder(folder))
        self.computed = self.reused = 0
        self._options = {"executor": executor, "seconds_each": seconds_each}
        self._progress: Progress | None = None

    @contextmanager
    def stage(self, description: str, total: int) -> Iterator[None]:
        """Show one progress bar for the next `total` calls."""
        with track(description, total) as self._progress:
            yield
        self._progress = None

    def run(self, calls: Sequence[Callable[[], Result]], stage: str = "") -> list[Result]:
        """The result of each call, in order. Those that are missing or damaged are computed.

        With the name of a `stage`, the calls get a progress bar of their own.
        """
        if stage:
            with self.stage(stage, len(calls)):
                return self.run(calls)
        loaded = self.load(calls)
        self.reused += len(loaded)
        self._advance(len(loaded))
        return self.complete(_call, calls, loaded, **self._options)

    def identify(self, task: Any) -> tuple[str, Any]:
        name = f"{task.func.__module__}.{task.func.__qualname__}"
        arguments = to_jsonable_python([task.args, task.keywords])
        return task.func.__name__.strip("_"), [source_digest(), name, arguments]

    def encode(self, task: Any, result: Any) -> Any:
        return encode(result, kind=get_type_hints(task.func)["return"])

    def decode(self, task: Any, data: Any) -> Any:
        return decode(get_type_hints(task.func)["return"], data)

    def save(self, task: Any, result: Any) -> None:
        super().save(task, result)
        self.computed += 1
        self._advance(1)

    def _advance(self, count: int) -> None:
        if self._progress is not None:
            self._progress.advance(count)


def cache_folder() -> Path:
    """The user's folder for calibrated pulses, which `KPO_CACHE_DIR` chooses."""
    chosen = os.environ.get("KPO_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else user_cache_path("kpo_backend")


def made_folder(folder: PathLike) -> Path:
    """The folder, created with its parents if need be."""
    try:
        path = Path(folder).expanduser()
        path.mkdir(parents=True, exist_ok=True)
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise KPOError(f"cannot make the folder {folder}: {cause}; choose a writable one") from error
    return path


def _call(call: Callable[[], Result]) -> Result:
    # A search amplifies rounding, which must therefore not depend on how many threads share its work.
    return as_worker(operator.call, call)


def digest(content: Any) -> str:
    """The SHA-256 of JSON data."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@cache
def source_digest() -> str:
    """The SHA-256 of the physics' source, so that an edited model never shows an old result."""
    package = Path(__file__).parents[1]
    paths = sorted(path for pattern in _SOURCES for path in package.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
