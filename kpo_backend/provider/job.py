"""Jobs: their tasks, how those are shared out over workers, and the background thread that runs them."""

import atexit
import math
import os
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.providers import JobError, JobStatus, JobTimeoutError, JobV1
from qiskit.providers.jobstatus import JOB_FINAL_STATES

from kpo_backend.errors import ResourceError, located, require_number
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure
from kpo_backend.simulation.limits import Cancelled, beyond_budget, memory_budget, stop_if
from kpo_backend.simulation.options import RunOptions
from kpo_backend.simulation.run import (
    check_runnable,
    parity_expectations,
    run_schedule,
    warn_if_rough,
)
from kpo_backend.support.progress import Progress, track
from kpo_backend.workers import PROCESSES_PAY_SECONDS, map_work, usable_cores

# Circuits that keep more cores than this busy gain nothing from processes.
_BUSY_CORES = 1.3
_SILENT_HOURS = 1.0

# A shot is a Python integer in a list until the result is built, and a small schedule holds about this much.
_BYTES_PER_SHOT = 40
_BYTES_PER_SCHEDULE = 20_000
# Python keeps 30 bits of an integer in 4 bytes.
_BYTES_PER_BIT = 4 / 30

# Windows delivers Ctrl-C only between waits.
_WAIT_SECONDS = 0.2
# A thread that is still inside compiled code when the interpreter ends can crash it.
_EXIT_SECONDS = 10.0


@dataclass(frozen=True)
class Task:
    """One schedule to run: for its outcome, or with `masks` for those parities of its classical bits."""

    schedule: Schedule
    device: Device
    options: RunOptions
    seed: np.random.SeedSequence
    label: str = ""
    masks: tuple[int, ...] | None = None

    @property
    def written_width(self) -> int:
        """The number of classical bits up to the last that a measurement writes."""
        items = self.schedule.all_instructions()
        return max((item.clbit + 1 for item in items if isinstance(item, Measure)), default=0)

    @property
    def leaves_bits_unwritten(self) -> bool:
        return self.masks is None and self.schedule.num_clbits > 0 and not self.written_width

    def check(self) -> float:
        """Refuse what can be seen not to run, and otherwise return its modelled seconds."""
        with located(self.label):
            return check_runnable(self.schedule, self.device, self.options)


@dataclass(frozen=True)
class Answer:
    """What a task gave, and the wall time that it took."""

    value: Any
    seconds: float


def perform(task: Task, executor: Executor | None = None, cancelled: Cancelled = None) -> Answer:
    start = time.perf_counter()
    run: Any = run_schedule if task.masks is None else partial(parity_expectations, masks=task.masks)
    with located(task.label):
        value = run(
            task.schedule, task.device, task.options, seed=task.seed, executor=executor, cancelled=cancelled
        )
    return Answer(value, time.perf_counter() - start)


@dataclass
class Batch:
    """`answers` fills up as tasks finish, so they outlive an interruption."""

    tasks: list[Task]
    executor: Executor | None = None
    answers: dict[int, Answer] = field(default_factory=dict)

    def check(self) -> None:
        """Refuse any task that can be seen not to run, and warn if all together would take hours."""
        hours = sum(task.check() for task in self.tasks) / 3600
        if blind := next((task for task in self.tasks if task.leaves_bits_unwritten), None):
            warnings.warn(
                f"{blind.label or 'the circuit'} has classical bits but measures nothing, so every shot "
                "reads all zeros; add measurements, as with measure or measure_all",
                UserWarning,
                stacklevel=4,
            )
        if hours > _SILENT_HOURS:
            warnings.warn(
                f"this job may take about {float(f'{hours:.2g}'):,g} hours on one core; to shorten it, take "
                "fewer shots, circuits or entangled qubits",
                RuntimeWarning,
                stacklevel=4,
            )

    def run(self, cancelled: Cancelled) -> None:
        if len(self.tasks) == 1:
            # Its trajectories take the executor, and its pulses the progress bar.
            self.answers[0] = perform(self.tasks[0], self.executor, cancelled)
            return
        with track(f"Running {len(self.tasks)} circuits", len(self.tasks)) as progress:
            if self.executor is not None:
                self._share_out(len(self.tasks), 0.0, progress, cancelled)
                return
            seconds_each = self._run_here(progress, cancelled)
            while len(self.answers) < len(self.tasks):
                # Python cannot end before all work in a pool is done, so that work is handed over in rounds.
                count = usable_cores() * max(2, math.ceil(PROCESSES_PAY_SECONDS / seconds_each))
                self._share_out(count, seconds_each, progress, cancelled)

    def _run_here(self, progress: Progress, cancelled: Cancelled) -> float:
        """Run tasks until their processor time shows that processes would pay, and return that of one."""
        times = []
        for index, task in enumerate(self.tasks):
            before = time.process_time()
            self.answers[index] = perform(task, None, cancelled)
            progress.advance()
            times.append((time.process_time() - before, self.answers[index].seconds))
            if index and (index < 8 or index % 8 == 0):
                # The early ones also load compiled code, and solve pulses that the others share.
                cpu, wall = np.median(times[(index + 1) // 2 :], axis=0)
                left = len(self.tasks) - index - 1
                has_settled = sum(seconds for seconds, _ in times) > PROCESSES_PAY_SECONDS / 2
                has_room = min(usable_cores(), left) > 1 and cpu < _BUSY_CORES * wall
                if has_settled and has_room and cpu * left > 2 * PROCESSES_PAY_SECONDS:
                    return float(cpu)
        return 0.0

    def _share_out(self, count: int, seconds_each: float, progress: Progress, cancelled: Cancelled) -> None:
        """Hand the next `count` tasks to the workers."""
        first = len(self.answers)

        def keep(index: int, answer: Answer) -> None:
            self.answers[first + index] = answer
            # A warning in another process would not reach the user's filters.
            warn_if_rough(answer.value.approximation_error, self.tasks[first + index].options)
            progress.advance()
            stop_if(cancelled)

        stop_if(cancelled)
        tasks = self.tasks[first : first + count]
        map_work(perform, tasks, executor=self.executor, seconds_each=seconds_each, on_result=keep)


def require_room(schedules: int, shots: int) -> None:
    """Refuse what is too large however few bits a shot has. It needs no compiling."""
    size = schedules * _BYTES_PER_SCHEDULE + shots * _BYTES_PER_SHOT
    if size > memory_budget():
        raise ResourceError(
            f"{schedules:,} circuit(s) with {shots:,} shots in all need {beyond_budget(size)}; "
            "split the job, or take fewer shots"
        )


def require_room_for_bits(tasks: Sequence[Task], *, lists_shots: bool) -> None:
    """Refuse shots that are too wide. With `lists_shots` the result holds each one, and not only counts."""
    sampled = [task for task in tasks if task.masks is None]
    kept = passing = 0.0
    for task in sampled:
        integer = task.written_width * _BYTES_PER_BIT
        listed = task.schedule.num_clbits if lists_shots else 0
        kept += task.options.shots * (_BYTES_PER_SHOT + integer + listed / 8)
        # One circuit at a time has copies of its integers, and its shots spelt out at a byte for each bit.
        passing = max(passing, task.options.shots * 2 * (integer + listed))
    if kept + passing > memory_budget():
        shots = sum(task.options.shots for task in sampled)
        width = max(task.schedule.num_clbits for task in sampled)
        raise ResourceError(
            f"{shots:,} shots of up to {width:,} classical bits need {beyond_budget(kept + passing)}; "
            "take fewer shots, or use fewer classical bits"
        )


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
