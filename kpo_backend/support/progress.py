"""Progress on standard error or in a notebook's cell, shown only once work has turned out to be long."""

import importlib
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

QUIET_SECONDS = 2.0
LOG_INTERVAL_SECONDS = 15.0
_REDRAW_SECONDS = 0.1
_BAR_WIDTH = 30

# One display at a time: work nested in, or running beside, reported work stays silent.
_display = threading.Lock()


class Progress:
    """A bar in a terminal or notebook, and an occasional line in a log."""

    def __init__(self, description: str, total: float | None, visible: bool) -> None:
        self._description = description
        self._total = total
        self._visible = visible
        self._done = 0.0
        self._next_report = time.monotonic() + QUIET_SECONDS
        self._console: Any = None
        self._bar: Any = None
        self._cell_output: Any = None

    def advance(self, amount: float = 1.0, note: str = "") -> None:
        """Count `amount` more of the work as done; `note` says where it stands."""
        self._done += amount
        if self._visible and time.monotonic() >= self._next_report:
            self._report(f"{self._description}: {note}" if note else self._description)

    def _report(self, text: str) -> None:
        if self._console is None:
            from rich.console import Console

            self._console = Console(stderr=True)
        share = min(self._done / self._total, 1) if self._total else None
        pause = _REDRAW_SECONDS
        if self._console.is_jupyter:
            self._report_in_notebook(text, share)
        elif self._console.is_terminal:
            self._report_in_terminal(text)
        else:
            self._console.out(text if share is None else f"{text} [{share:.0%}]", highlight=False)
            pause = LOG_INTERVAL_SECONDS
        self._next_report = time.monotonic() + pause

    def _report_in_terminal(self, text: str) -> None:
        from rich import progress

        if self._bar is None:
            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                console=self._console,
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(text, total=self._total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=text, completed=self._done)

    def _report_in_notebook(self, text: str, share: float | None) -> None:
        """Rich's live display needs ipywidgets, and plain text that is updated in place does not."""
        if share is not None:
            text += f" {'█' * round(share * _BAR_WIDTH):░<{_BAR_WIDTH}} {share:.0%}"
        if self._cell_output is None:
            display = importlib.import_module("IPython.display").display
            self._cell_output = display({"text/plain": text}, raw=True, display_id=True)
        else:
            self._cell_output.update({"text/plain": text}, raw=True)

    def close(self) -> None:
        if self._cell_output is not None:
            self._cell_output.update({"text/plain": ""}, raw=True)
        if self._bar is not None:
            self._bar.stop()


@contextmanager
def track(description: str, total: float | None = None) -> Iterator[Progress]:
    """Report on the work in the block. `KPO_PROGRESS=0` silences every report."""
    wanted = os.environ.get("KPO_PROGRESS") != "0" and multiprocessing.parent_process() is None
    visible = wanted and _display.acquire(blocking=False)
    progress = Progress(description, total, visible)
    try:
        yield progress
    finally:
        progress.close()
        if visible:
            _display.release()


def tracked_map(
    function: Callable[[Item], Result], items: Collection[Item], description: str
) -> list[Result]:
    """`function` of each item, computed here, with a report on how many are done."""
    results = []
    with track(description, len(items)) as progress:
        for item in items:
            results.append(function(item))
            progress.advance()
    return results
