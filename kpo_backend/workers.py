"""Work that splits: over threads, local processes, any `Executor`, or a Dask cluster."""

import logging
import multiprocessing
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from cachetools.func import ttl_cache

from kpo_backend.errors import KPOError
from kpo_backend.support.progress import Progress, track

Item = TypeVar("Item")
Result = TypeVar("Result")

# Starting processes and importing the package in them takes about two seconds.
PROCESSES_PAY_SECONDS = 8.0

_EXECUTOR_NEEDED = (
    "executor must be a concurrent.futures.Executor, like ThreadPoolExecutor(), or a Dask Client"
)
_worker = threading.local()

CLUSTER_TIMEOUT_SECONDS = 10


class _BlasLimit:
    """Holds BLAS to one thread while any thread is inside; the limit is global to the process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limiter: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._limiter = _blas_controller().limit(limits=1, user_api="blas")
                _disown_blas()
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._limiter.restore_original_limits()
                    _disown_blas()


def _disown_blas() -> None:
    """From threadpoolctl 3.8, only the thread that set a limit may change it, until it ends such a block."""
    with _blas_controller().limit():
        pass


@cache
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries that are already loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


# On small matrices BLAS's threads only spin, and take the cores from ours.
single_threaded_blas = _BlasLimit()


def usable_cores() -> int:
    """The cores that this thread may keep busy: one inside a worker, which has siblings."""
    return 1 if getattr(_worker, "active", False) else _allowed_cores()


@ttl_cache(ttl=1)
def _allowed_cores() -> int:
    """The cores that the process's affinity and CPU quota allow. Reading them for every solve is too slow."""
    from loky import cpu_count

    return int(cpu_count())


def as_worker(function: Callable[[Item], Result], item: Item) -> Result:
    """Call on one core, as an executor's worker does, so that rounding is the same on any number."""
    was_active, _worker.active = getattr(_worker, "active", False), True
    try:
        with single_threaded_blas():
            return function(item)
    finally:
        _worker.active = was_active


def map_threads(
    function: Callable[[Item], Result], items: Sequence[Item], *, worthwhile: bool, as_workers: bool = False
) -> list[Result]:
    """Map a function that releases the GIL, on every usable core if the work is `worthwhile`.

    A function that uses BLAS or starts threads of its own runs `as_workers`, each on one core.
    """
    threads = min(usable_cores(), len(items)) if worthwhile else 1
    if threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(partial(as_worker, function) if as_workers else function, items))


def as_executor(given: Any) -> Executor | None:
    """The executor that a user gave, checked. A Dask client stands for its own executor."""
    if given is None:
        return None
    if isinstance(given, type) or not callable(getattr(given, "submit", None)):
        raise KPOError(f"{_EXECUTOR_NEEDED}, got {given!r}")
    # Dask would otherwise take tasks with equal arguments for one.
    return given.get_executor(pure=False) if hasattr(given, "get_executor") else given


def map_work(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    executor: Executor | None = None,
    description: str = "Working",
    seconds_each: float = 0.0,
    on_result: Callable[[int, Result], None] | None = None,
) -> list[Result]:
    """Map a picklable `function` over `items`, keeping their order.

    Without an `executor`, local processes are used where `seconds_each` says that they pay. `on_result`
    gets each index and result in this process as soon as it is ready, so that it can be saved.
    """
    executor, work = as_executor(executor), list(items)
    if (
        executor is None
        # A child of `multiprocessing` has siblings, and would wait for ever for its own workers at exit.
        and multiprocessing.parent_process() is None
        and min(usable_cores(), len(work)) > 1
        and seconds_each * len(work) > PROCESSES_PAY_SECONDS
    ):
        executor = local_processes()
    results: dict[int, Result] = {}
    with track(description, len(work)) as progress:
        finished = (
            enumerate(map(function, work))
            if executor is None
            else _completed(executor, function, work, progress)
        )
        for index, result in finished:
            results[index] = result
            if on_result is not None:
                on_result(index, result)
            progress.advance()
    return [results[index] for index in range(len(work))]


def _completed(
    executor: Executor, function: Callable[[Item], Result], work: list[Item], progress: Progress
) -> Iterator[tuple[int, Result]]:
    """Each item's index and result, in the order in which the executor finishes them."""
    futures: dict[Future[Result], int] = {}
    # Waiting on the futures themselves would look at all of them for each that ends.
    ended: SimpleQueue[Future[Result]] = SimpleQueue()
    try:
        for index, item in enumerate(work):
            future = executor.submit(as_worker, function, item)
            if not isinstance(future, Future):
                raise KPOError(f"{_EXECUTOR_NEEDED}, but {executor!r} returns another kind of future")
            futures[future] = index
            future.add_done_callback(ended.put)
        while futures:
            try:
                done = [ended.get(timeout=1), *(ended.get() for _ in range(ended.qsize()))]
            except Empty:
                progress.advance(0)
                _warn_without_workers(executor)
                continue
            # A failure comes last, so that what finished beside it is still saved.
            for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
                if future.cancelled():
                    raise BrokenExecutor
                yield futures.pop(future), future.result()
    except KeyboardInterrupt:
        if hasattr(executor, "_kpo_owned"):
            executor.shutdown(wait=False, kill_workers=True)  # type: ignore[call-arg]
            # loky now fails them itself, and prints a traceback if one is cancelled meanwhile.
            futures.clear()
        raise
    except Exception as error:
        # Not a KPOError, which a search would take for a pulse that does not exist.
        if loss := _loss(executor, error):
            raise BrokenExecutor(loss) from error
        raise
    finally:
        for future in futures:
            future.cancel()


def _loss(executor: Executor, error: Exception) -> str | None:
    """What to tell the user, if `error` comes from the executor and not from the work."""
    cluster = _dask_client(executor)
    if cluster is not None and cluster.status != "running":
        return "the connection to the Dask scheduler was lost; start the scheduler, and run this again"
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        fewer = "fewer workers" + " (set LOKY_MAX_CPU_COUNT)" * hasattr(executor, "_kpo_owned")
        return f"a worker was stopped, perhaps for want of memory; try again with more memory or {fewer}"
    return None


def local_processes() -> Executor:
    """One process per core, shared by all callers and ended when idle.

    loky's processes, unlike the standard library's, are safe beside threads and do not import the user's
    script again, so the script needs no `if __name__ == "__main__"`.
    """
    from loky import get_reusable_executor

    executor = get_reusable_executor(
        max_workers=usable_cores(), timeout=30, initializer=_end_with_parent, initargs=(_lifeline()[0],)
    )
    executor._kpo_owned = True
    return executor  # type: ignore[no-any-return]


@cache
def _lifeline() -> tuple[Any, Any]:
    """A pipe that is never written to. The system closes it when this process ends, even by a kill."""
    return multiprocessing.Pipe(duplex=False)


def _end_with_parent(lifeline: Any) -> None:
    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _dask_client(executor: Executor) -> Any:
    """The client behind an executor of Dask's, and None for any other."""
    return getattr(executor, "_client", None) if type(executor).__name__ == "ClientExecutor" else None


def _warn_without_workers(executor: Executor) -> None:
    """Warn if this is a Dask cluster on which work would wait for ever."""
    cluster = _dask_client(executor)
    with suppress(OSError):
        if cluster is not None and cluster.status == "running" and not cluster.nthreads():
            warnings.warn("the Dask cluster has no workers; work waits until you start one", stacklevel=1)


@contextmanager
def cluster_executor(address: str) -> Iterator[Executor]:
    """Connect to a Dask cluster for the length of a `with` block.

    The cluster's workers need the same version of this package, but no shared disk. Work that loses the
    scheduler, or whose task kills one worker after another, raises `concurrent.futures.BrokenExecutor`.

    Args:
        address: The scheduler's address, like "tcp://host:8786".

    Yields:
        An executor, for the `executor` argument of `calibrate`, `backend.run` and the analyses.

    Raises:
        KPOError: The `cluster` extra is not installed, or no scheduler answers within 10 s.
    """
    try:
        from distributed import Client
    except ImportError as error:
        raise KPOError(
            "a cluster needs Dask; install the extra with pip install '.[cluster]' in the project's folder"
        ) from error
    try:
        client = Client(address, timeout=CLUSTER_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise KPOError(
            f"no Dask scheduler answers at {address}; give a running one's address, like tcp://host:8786"
        ) from error

    def while_connected(record: logging.LogRecord) -> bool:
        """A lost scheduler is reported once, by the work that it stops, without Dask's tracebacks."""
        return bool(client.status == "running")

    log = logging.getLogger("distributed.client")
    log.addFilter(while_connected)
    try:
        with client:
            executor = client.get_executor(pure=False)
            _warn_without_workers(executor)
            yield executor
    finally:
        log.removeFilter(while_connected)
