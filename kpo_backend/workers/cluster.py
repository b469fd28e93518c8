"""Connecting to a Dask cluster."""

import logging
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

from kpo_backend.errors import KPOError

CLUSTER_TIMEOUT_SECONDS = 10


def dask_client(executor: Executor) -> Any:
    """The client behind an executor of Dask's, and None for any other."""
    return getattr(executor, "_client", None) if type(executor).__name__ == "ClientExecutor" else None


def warn_without_workers(executor: Executor) -> None:
    """Warn if this is a Dask cluster on which work would wait for ever."""
    cluster = dask_client(executor)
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
            warn_without_workers(executor)
            yield executor
    finally:
        log.removeFilter(while_connected)
