"""The schedules of a job, and how they are shared out over workers."""

import math
import time
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from kpo_backend.errors import located
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure
from kpo_backend.simulation.expectation import parity_expectations
from kpo_backend.simulation.options import Cancelled, RunOptions, stop_if
from kpo_backend.simulation.run import check_runnable, run_schedule, warn_if_approximate, warn_if_rough
from kpo_backend.support.progress import Progress, track
from kpo_backend.workers import PROCESSES_PAY_SECONDS, map_work, usable_cores

# Circuits that keep more cores than this busy gain nothing from processes.
_BUSY_CORES = 1.3
_SILENT_HOURS = 1.0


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
                "fewer shots, circuits or entangled qubits, or the channel method in place of fock",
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
            warn_if_rough(answer.value.truncation_error, self.tasks[first + index].options)
            warn_if_approximate(answer.value.approximation_error, self.tasks[first + index].options)
            progress.advance()
            stop_if(cancelled)

        stop_if(cancelled)
        tasks = self.tasks[first : first + count]
        map_work(perform, tasks, executor=self.executor, seconds_each=seconds_each, on_result=keep)
