"""Jobs, which run one after another on a background thread."""

import atexit
import os
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

from qiskit.providers import JobError, JobStatus, JobTimeoutError, JobV1
from qiskit.providers.jobstatus import JOB_FINAL_STATES

from kpo_backend.errors import require_number
from kpo_backend.provider.execution.batch import Batch

# Windows delivers Ctrl-C only between waits.
_WAIT_SECONDS = 0.2
# A thread that is still inside compiled code when the interpreter ends can crash it.
_EXIT_SECONDS = 10.0


class KPOJob(JobV1):
    """Circuits that are being simulated in the background. `KPOBackend.run` makes one.

    Args:
        backend: The backend that it runs on.
        batch: Its schedules, with their options and seeds.
        assemble: Makes the result from the job's id and the answers, with None where there is none yet.
    """

    def __init__(self, backend: Any, batch: Batch, assemble: Callable[[str, list[Any]], Any]) -> None:
        super().__init__(backend, str(uuid.uuid4()))
        self._batch = batch
        self._assemble = assemble
        self._status = JobStatus.INITIALIZING
        self._lock = threading.Lock()
        self._ended = threading.Event()
        self._result: Any = None
        self._error: BaseException | None = None

    def submit(self) -> None:
        """Check every circuit, and only then queue the job. `run` has done this already.

        Raises:
            KPOError: If a circuit can be seen not to run.
            JobError: If the job has been submitted before.
        """
        self._batch.check()
        if not self._move(JobStatus.QUEUED):
            raise JobError("this job has been submitted already; call run again for a new one")
        _queue.add(self)

    def status(self) -> JobStatus:
        """Tell how far the job is, without waiting.

        Returns:
            QUEUED or RUNNING, and in the end DONE, CANCELLED or ERROR.
        """
        return self._status

    def progress(self) -> tuple[int, int]:
        """Count the circuits, without waiting. Each point of a sweep is one.

        Returns:
            How many are finished, and how many there are.
        """
        return len(self._batch.answers), len(self._batch.tasks)

    def cancel(self) -> bool:
        """Stop at the next pulse or circuit. What is finished stays in `partial_result`.

        Returns:
            False if the job had ended already.
        """
        return self._move(JobStatus.CANCELLED)

    def result(self, timeout: float | None = None) -> Any:
        """Wait for the result. Ctrl-C cancels the job.

        Args:
            timeout: The longest wait in seconds, or None for no limit.

        Returns:
            A Qiskit `Result`, or a `PrimitiveResult` for a sampler's or an estimator's job.

        Raises:
            JobTimeoutError: If the time runs out. The job goes on.
            JobError: If the job was cancelled.
            KPOError: If the simulation refused a circuit.
        """
        self.wait_for_final_state(timeout)
        if self._status is JobStatus.CANCELLED:
            done, total = self.progress()
            raise JobError(f"the job was cancelled after {done} of its {total} circuit(s)")
        if self._error is not None:
            raise self._error
        return self._result

    def partial_result(self) -> Any:
        """Give the result so far, at once. It works after a cancellation or an error too.

        Returns:
            A result in which every circuit keeps its place. An unfinished one has `success` False, and an
            unfinished pub is None.
        """
        if self._result is not None:
            return self._result
        answers = self._batch.answers
        return self._assemble(self.job_id(), [answers.get(index) for index in range(len(self._batch.tasks))])

    def wait_for_final_state(
        self, timeout: float | None = None, wait: float = 5, callback: Callable[..., None] | None = None
    ) -> None:
        """Wait until the job ends, however it ends. Ctrl-C cancels it.

        Args:
            timeout: The longest wait in seconds, or None for no limit.
            wait: The seconds between calls of `callback`. The job's end is seen at once, whatever this is.
            callback: Called with the job's id, its status and the job.

        Raises:
            JobTimeoutError: If the time runs out. The job goes on.
        """
        start = next_call = time.monotonic()
        limit = float("inf") if timeout is None else require_number("timeout", timeout, allow_infinite=True)
        try:
            while not self._ended.is_set():
                now = time.monotonic()
                if now - start >= limit:
                    raise JobTimeoutError(f"the job has not ended after {limit:g} s; it is still running")
                if callback is not None and now >= next_call:
                    callback(self.job_id(), self._status, self)
                    next_call = now + wait
                self._ended.wait(min(_WAIT_SECONDS, start + limit - now))
        except KeyboardInterrupt:
            self.cancel()
            raise

    def __getstate__(self) -> dict[str, Any]:
        """As with Qiskit's own jobs, pickling waits for the end. The executor stays in this process."""
        self.wait_for_final_state()
        batch, result = replace(self._batch, executor=None), self.partial_result()
        local = dict.fromkeys(("_assemble", "_lock", "_ended"))
        return {**self.__dict__, **local, "_batch": batch, "_result": result}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock(), _ended=threading.Event())
        self._ended.set()

    def __repr__(self) -> str:
        done, total = self.progress()
        return f"<{type(self).__name__} {self.job_id()}: {self._status.name}, {done} of {total} circuit(s)>"

    def _execute(self) -> None:
        if not self._move(JobStatus.RUNNING):
            return
        try:
            self._batch.run(self.cancelled)
            self._result = self.partial_result()
        except (CancelledError, KeyboardInterrupt):
            # Ctrl-C in a terminal also reaches worker processes, which pass it on.
            self.cancel()
        except BaseException as error:
            # It is raised again in the thread that asks for the result.
            self._error = error
            self._move(JobStatus.ERROR)
        else:
            self._move(JobStatus.DONE)

    def _move(self, status: JobStatus) -> bool:
        """Take the next status, unless the job is past it."""
        with self._lock:
            is_repeat = status is JobStatus.QUEUED and self._status is not JobStatus.INITIALIZING
            if is_repeat or self._status in JOB_FINAL_STATES:
                return False
            self._status = status
        if status in JOB_FINAL_STATES:
            self._ended.set()
        return True


class _Queue:
    """One job at a time, since each may take every core and the whole memory budget."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._jobs: deque[KPOJob] = deque()
        self._thread: threading.Thread | None = None

    def add(self, job: KPOJob) -> None:
        with self._lock:
            self._jobs.append(job)
            if self._thread is None:
                self._thread = threading.Thread(target=self._serve, name="kpo_backend jobs", daemon=True)
                self._thread.start()

    def _serve(self) -> None:
        while True:
            self._jobs[0]._execute()
            with self._lock:
                self._jobs.popleft()
                if not self._jobs:
                    self._thread = None
                    return

    def close(self) -> None:
        """Nobody can ask for a result any more, so the jobs are cancelled rather than finished."""
        with self._lock:
            thread = self._thread
            for job in self._jobs:
                job.cancel()
        if thread is not None:
            thread.join(_EXIT_SECONDS)


_queue = _Queue()
atexit.register(_queue.close)
if hasattr(os, "register_at_fork"):
    # A forked child has the queue, but not its thread.
    os.register_at_fork(after_in_child=_queue.forget)
