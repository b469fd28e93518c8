"""What stops a run: the limit on its memory, and a job's cancellation."""

import os
from collections.abc import Callable
from concurrent.futures import CancelledError

from kpo_backend.errors import KPOError, require_number

DEFAULT_MEMORY_GB = 4.0

Cancelled = Callable[[], bool] | None


def memory_budget() -> float:
    """The bytes that a run's states may take. `KPO_MEMORY_GB` sets it."""
    text = os.environ.get("KPO_MEMORY_GB") or DEFAULT_MEMORY_GB
    try:
        return require_number("KPO_MEMORY_GB", float(text), above=0) * 2**30
    except ValueError:
        raise KPOError(f"KPO_MEMORY_GB must be a positive number of gigabytes, got {text!r}") from None


def beyond_budget(size: float) -> str:
    """The end of a refusal that gives the size needed beside the size allowed."""
    return (
        f"{size / 2**30:.3g} GB of memory, and the limit is {memory_budget() / 2**30:.3g} GB (KPO_MEMORY_GB)"
    )


def stop_if(cancelled: Cancelled) -> None:
    """Raise `CancelledError` if the job has been cancelled."""
    if cancelled is not None and cancelled():
        raise CancelledError
