"""From outcomes to Qiskit's `Result`."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any

from qiskit.result import Result
from qiskit.result.models import ExperimentResultData

from kpo_backend.provider.execution.batch import Answer, Task
from kpo_backend.provider.options import Settings
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.options import Outcome

_NOT_RUN = (
    "this circuit has not been run; take the finished ones with "
    "[result.get_counts(i) for i, each in enumerate(result.results) if each.success]"
)


class _ExperimentData(ExperimentResultData):
    """Drops what describes the counts when they are replaced, as Qiskit's `marginal_counts` does."""

    def __init__(self, metadata: dict[str, Any], **data: Any) -> None:
        super().__init__(**data)
        self._metadata = metadata

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "counts" and hasattr(self, "counts"):
            for stale in {"probabilities", "standard_error"}.intersection(self._data_attributes):
                self._data_attributes.remove(stale)
                self._metadata.pop(stale, None)
                delattr(self, stale)
        super().__setattr__(name, value)


def build_result(
    backend: Any,
    tasks: Sequence[Task],
    metadata: Sequence[Mapping[str, Any]],
    settings: Settings,
    job_id: str,
    answers: Sequence[Answer | None],
) -> Result:
    """`metadata` holds each circuit's own. A circuit without an answer is marked as not run."""
    is_complete = None not in answers
    result = Result.from_dict(
        {
            "backend_name": backend.name,
            "backend_version": backend.backend_version,
            "qobj_id": "",
            "job_id": job_id,
            "success": is_complete,
            "status": "COMPLETED" if is_complete else "PARTIAL COMPLETED",
            "date": datetime.now().astimezone().isoformat(),
            "time_taken": sum(answer.seconds for answer in answers if answer),
            "metadata": {"seed_simulator": settings.seed},
            "results": [_experiment(*each, settings) for each in zip(tasks, metadata, answers, strict=True)],
        }
    )
    for experiment in result.results:
        experiment.data = _ExperimentData(getattr(experiment, "metadata", {}), **experiment.data.to_dict())
    return result


def _errors(outcome: Outcome) -> dict[str, float]:
    names = ("leakage", "truncation_error", "approximation_error", "standard_error")
    return {name: value for name in names if (value := getattr(outcome, name)) is not None}


def _experiment(
    task: Task, metadata: Mapping[str, Any], answer: Answer | None, settings: Settings
) -> dict[str, Any]:
    schedule = task.schedule
    experiment = {
        "shots": task.options.shots,
        "seed_simulator": settings.seed,
        "header": {
            "name": schedule.name,
            "memory_slots": schedule.num_clbits,
            "creg_sizes": [list(register) for register in _shown_registers(schedule)],
            "n_qubits": len(schedule.initial_layout),
            "metadata": metadata,
        },
    }
    if answer is None:
        return {**experiment, "success": False, "status": _NOT_RUN, "data": {}}
    outcome, duration = answer.value, None if schedule.has_control_flow else schedule.duration
    return {
        **experiment,
        "success": True,
        "status": "DONE",
        "data": _data(outcome, schedule, settings.memory),
        "metadata": {"method": outcome.method, **_errors(outcome), **outcome.details, "duration": duration},
        "time_taken": answer.seconds,
    }


def _data(outcome: Outcome, schedule: Schedule, memory: bool) -> dict[str, Any]:
    counts = sorted(Counter(outcome.samples).items())
    data = {"counts": {hex(bits): count for bits, count in counts}, "method": outcome.method}
    if memory:
        names = {bits: hex(bits) for bits, _ in counts}
        data["memory"] = [names[bits] for bits in outcome.samples]
    if outcome.probabilities is not None:
        key = _key_writer(schedule)
        data["probabilities"] = {key(bits): value for bits, value in outcome.probabilities.items()}
    return {**data, **_errors(outcome)}


def _shown_registers(schedule: Schedule) -> list[tuple[str, int]]:
    """A register without bits would only put a stray space into the keys."""
    return [(name, size) for name, size in schedule.registers if size]


def _key_writer(schedule: Schedule) -> Callable[[int], str]:
    """Writes classical bits as `Result.get_counts` does."""
    width, parts = schedule.num_clbits, []
    start = 0
    for _, size in reversed(_shown_registers(schedule) or [("", max(width, 1))]):
        parts.append(slice(start, start + size))
        start += size

    def key(bits: int) -> str:
        digits = f"{bits:0{width}b}"
        return " ".join([digits[part] for part in parts])

    return key
