"""From the circuits and parameter values of `run` to checked tasks, and from their answers to a `Result`."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from copy import deepcopy
from datetime import datetime
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.result import Result
from qiskit.result.models import ExperimentResultData

from kpo_backend.compiler.compat import listed_loop_variables
from kpo_backend.compiler.compile import Sweep, warn_of_splitting
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, located
from kpo_backend.model.device import Device
from kpo_backend.provider.job import Answer, Task, require_room, require_room_for_bits
from kpo_backend.provider.options import Settings
from kpo_backend.pulses.pulse import row_of
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.distribution import Outcome
from kpo_backend.simulation.timeline import require_same_oscillators
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.progress import track

Runnable: TypeAlias = QuantumCircuit | Schedule

_NOT_RUN = (
    "this circuit has not been run; take the finished ones with "
    "[result.get_counts(i) for i, each in enumerate(result.results) if each.success]"
)


def binds_for_each(parameter_binds: Any, count: int) -> Sequence[Mapping[Any, Any]]:
    """Aer's `parameter_binds`: one mapping for each of `count` circuits."""
    if parameter_binds is None or (isinstance(parameter_binds, Sequence) and not parameter_binds):
        return [{}] * count
    listed = [parameter_binds] if isinstance(parameter_binds, Mapping) else parameter_binds
    if not isinstance(listed, Sequence) or not all(isinstance(each, Mapping) for each in listed):
        advice = f"; for shots, write shots={listed}" if isinstance(listed, int) else ""
        raise KPOError(f"parameter_binds must be a list of mappings, like [{{theta: [0.1, 0.2]}}]{advice}")
    if len(listed) != count:
        raise KPOError(
            f"parameter_binds has {len(listed)} mapping(s) for {count} circuit(s); give one for each "
            "circuit, with a list of values for each parameter"
        )
    return listed


def points_from_binds(circuit: QuantumCircuit, binds: Mapping[Any, Any]) -> RealArray:
    """Keys are parameters, their names or vectors. A lone value serves all points; lists go side by side."""
    columns: dict[str, RealArray] = {each.name: np.zeros(()) for each in listed_loop_variables(circuit)}
    for key, given in binds.items():
        columns.update(_columns(key, given))
    names = [parameter.name for parameter in circuit.parameters]
    for name in columns.keys() - set(names):
        raise KPOError(f"parameter_binds names {name!r}, which is no parameter of the circuit; remove it")
    if missing := [repr(name) for name in names if name not in columns]:
        raise KPOError(
            f"the circuit has the unbound parameter {', '.join(missing[:8])}{', …' if missing[8:] else ''}; "
            "bind it with assign_parameters, or pass parameter_binds"
        )
    lengths = sorted({len(column) for column in columns.values() if column.ndim})
    if len(lengths) > 1:
        raise KPOError(
            f"parameter_binds has lists of {lengths[0]} and of {lengths[-1]} values; make them equal"
        )
    points = np.empty((lengths[0] if lengths else 1, len(names)))
    for place, name in enumerate(names):
        points[:, place] = columns[name]
    return _finite(circuit, points)


def with_loop_variables_filled(pub: Any, place: int) -> Any:
    """Qiskit 1 demands a value for a loop's variable. It is put among those at `place`, and never used."""
    parts = list(pub) if isinstance(pub, tuple | list) else [pub]
    if not (parts and isinstance(parts[0], QuantumCircuit) and (loops := listed_loop_variables(parts[0]))):
        return pub
    parts += [None] * (place + 1 - len(parts))
    given = {} if parts[place] is None else parts[place]
    if not isinstance(given, Mapping | BindingsArray):
        given = {tuple(each for each in parts[0].parameters if each not in loops): given}
    bindings = BindingsArray.coerce(given)
    parts[place] = {**bindings.data, tuple(loops): np.zeros((*bindings.shape, len(loops)))}
    return tuple(parts)


def points_from_pub(pub: Any) -> RealArray:
    """The points of a sampler's or an estimator's pub, flattened."""
    bindings, parameters = pub.parameter_values, list(pub.circuit.parameters)
    if not parameters:
        return np.empty((bindings.size, 0))
    try:
        points = bindings.as_array(parameters)
    except ValueError as error:
        raise KPOError(f"{error} Give one value for each parameter of the circuit.") from error
    return _finite(pub.circuit, points.reshape(bindings.size, len(parameters)))


def _columns(key: Any, given: Any) -> dict[str, RealArray]:
    if not isinstance(key, Parameter | ParameterVector | str):
        raise KPOError(f"the keys of parameter_binds must be parameters or their names, got {key!r}")
    name = key if isinstance(key, str) else key.name
    try:
        values = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise KPOError(f"the values of {name!r} in parameter_binds must be real numbers") from None
    if isinstance(key, ParameterVector):
        if values.ndim not in (1, 2) or values.shape[-1] != len(key):
            raise KPOError(
                f"the vector {name!r} needs rows of {len(key)} values, got the shape {values.shape}"
            )
        return {element.name: values[..., place] for place, element in enumerate(key)}
    if values.ndim > 1:
        raise KPOError(f"{name!r} needs one value or a flat list of them, got the shape {values.shape}")
    return {name: values}


def _finite(circuit: QuantumCircuit, points: RealArray) -> RealArray:
    for point, place in np.argwhere(~np.isfinite(points))[:1].tolist():
        value = "NaN" if np.isnan(points[point, place]) else points[point, place]
        raise KPOError(
            f"the parameter {circuit.parameters[place].name!r} is {value} at point {point}; "
            "give it a finite value"
        )
    return points


def prepare_run(
    run_input: Any, parameter_binds: Any, device: Device, library: PulseLibrary, settings: Settings
) -> tuple[list[Task], list[dict[str, Any]]]:
    """The tasks, and the metadata of the circuit that each comes from."""
    items = _listed(run_input)
    labels = [
        f"circuit {index} ({item.name!r})" if len(items) > 1 else "" for index, item in enumerate(items)
    ]
    sources = []
    for item, binds, label in zip(items, binds_for_each(parameter_binds, len(items)), labels, strict=True):
        with located(label):
            sources.append(_source(item, binds, device, library, settings))
    count = sum(map(len, sources))
    require_room(count, count * settings.simulation.shots)
    tasks: list[Task] = []
    metadata = []
    for item, label, schedules in zip(items, labels, compile_all(sources, labels), strict=True):
        for schedule in schedules:
            tasks.append(Task(schedule, device, settings.simulation, settings.seed_of(len(tasks)), label))
            metadata.append(deepcopy(getattr(item, "metadata", None) or {}))
    require_room_for_bits(tasks, lists_shots=settings.memory)
    return tasks, metadata


def compile_all(sources: Sequence[Sweep | list[Schedule]], labels: Sequence[str]) -> list[list[Schedule]]:
    """The schedules of each source."""
    count = sum(map(len, sources))
    compiled: list[list[Schedule]] = []
    # A lone circuit leaves the display to its calibrations.
    with track("Compiling", count) if count > 1 else nullcontext() as progress:
        for source, label in zip(sources, labels, strict=True):
            compiled.append([])
            with located(label):
                for schedule in source.schedules() if isinstance(source, Sweep) else source:
                    compiled[-1].append(schedule)
                    if progress is not None:
                        progress.advance()
    return compiled


def _listed(run_input: Any) -> list[Runnable]:
    is_batch = isinstance(run_input, Iterable) and not isinstance(run_input, Runnable | str | bytes | Mapping)
    items = list(run_input) if is_batch else [run_input]
    for index, item in enumerate(items):
        if not isinstance(item, Runnable):
            raise KPOError(
                f"{f'item {index} of the batch' if is_batch else 'what is run'} {wrong_kind(item)}"
            )
    return items


def wrong_kind(item: object) -> str:
    """The end of the refusal of something that is neither a circuit nor a schedule."""
    advice = ""
    if isinstance(item, str | PathLike):
        advice = "; read a file with kpo_backend.load_circuit or Schedule.load"
    elif isinstance(item, tuple):
        advice = "; pubs go to backend.sampler().run or backend.estimator().run"
    return f"must be a QuantumCircuit or a kpo_backend.Schedule, got {type(item).__name__}{advice}"


def _source(
    item: Runnable, binds: Mapping[Any, Any], device: Device, library: PulseLibrary, settings: Settings
) -> Sweep | list[Schedule]:
    if isinstance(item, QuantumCircuit):
        return Sweep(item, points_from_binds(item, binds), device, library, settings.compiling)
    if binds:
        raise KPOError("a schedule has no parameters; give it an empty mapping in parameter_binds")
    require_same_oscillators(runnable(item), device)
    return [item]


def runnable(schedule: Schedule) -> Schedule:
    """A user's schedule, if it keeps the rules and every pulse of it acts on a qubit.

    It gets the warning that compiling gives, since it may have been compiled long ago.
    """
    schedule.validate()
    for item in schedule.all_instructions():
        if isinstance(item, Play) and item.pulse.gate is not None:
            row_of(item.pulse).require_unitary()
    warn_of_splitting(schedule.device, schedule.body)
    return schedule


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
