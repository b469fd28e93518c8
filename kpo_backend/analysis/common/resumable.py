"""Long computations in pieces, each saved as it finishes, so that an interrupted run resumes."""

import hashlib
import json
import operator
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from pydantic_core import to_jsonable_python

from kpo_backend.errors import KPOError
from kpo_backend.pulses.formats.documents import decode, open_document, write_document
from kpo_backend.support.atomic import PathLike
from kpo_backend.support.progress import Progress, track
from kpo_backend.workers import as_worker, map_work

Result = TypeVar("Result")

FORMAT_VERSION = 1

# Everything that a piece's result can depend on, besides its arguments.
_SOURCES = (
    *(f"{package}/**/*.py" for package in ("model", "pulses", "dynamics", "control", "analysis")),
    "control/data/*.json",
    "simulation/evolution/wigner.py",
)


class Pieces:
    """Runs calls, given as `functools.partial` objects, and keeps their results in `folder` if there is one.

    A piece is keyed on its function, its arguments and the package's source. Its function is pure, and has a
    return annotation by which the result is read back. Only this process touches the folder, so the workers
    of an `executor` need no shared disk. `seconds_each` is the estimate that `map_work` goes by.
    """

    def __init__(
        self, folder: PathLike | None = None, *, executor: Executor | None = None, seconds_each: float = 0.0
    ) -> None:
        self.computed = self.reused = 0
        self._folder = None if folder is None else made_folder(folder)
        self._executor = executor
        self._seconds_each = seconds_each
        self._progress: Progress | None = None

    @contextmanager
    def stage(self, description: str, total: int) -> Iterator[None]:
        """Show one progress bar for the next `total` pieces."""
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
        results: dict[int, Result] = {}
        if self._folder is not None:
            for index, call in enumerate(calls):
                with suppress(KPOError):
                    results[index] = self._load(self._folder, call)
        missing = [index for index in range(len(calls)) if index not in results]
        self.reused += len(results)
        self._advance(len(results))

        def finished(place: int, result: Result) -> None:
            results[missing[place]] = result
            self._save(calls[missing[place]], result)
            self.computed += 1
            self._advance(1)

        work = [calls[index] for index in missing]
        map_work(_call, work, executor=self._executor, seconds_each=self._seconds_each, on_result=finished)
        return [results[index] for index in range(len(calls))]

    def _advance(self, count: int) -> None:
        if self._progress is not None:
            self._progress.advance(count)

    def _load(self, folder: Path, call: Any) -> Any:
        key = _key(call)
        with open_document(folder / _file_name(call, key), "piece", FORMAT_VERSION) as content:
            if content["checksum"] != _digest([key, content["result"]]):
                raise KPOError("its checksum is wrong")
            return decode(get_type_hints(call.func)["return"], content["result"])

    def _save(self, call: Any, result: object) -> None:
        if self._folder is not None:
            key, data = _key(call), to_jsonable_python(result)
            content = {"checksum": _digest([key, data]), "result": data}
            write_document(self._folder / _file_name(call, key), "piece", FORMAT_VERSION, content)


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


def _file_name(call: "partial[Any]", key: str) -> str:
    return f"{call.func.__name__.strip('_')}-{key[:20]}.json"


def _key(call: "partial[Any]") -> str:
    name = f"{call.func.__module__}.{call.func.__qualname__}"
    return _digest([source_digest(), name, to_jsonable_python([call.args, call.keywords])])


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@cache
def source_digest() -> str:
    """Changes with the code that computes pieces, so that an edited model never shows an old result."""
    package = Path(__file__).parents[2]
    paths = sorted(path for pattern in _SOURCES for path in package.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
