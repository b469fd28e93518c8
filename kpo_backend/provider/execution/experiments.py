"""From what `run` is given to checked tasks, before any of them is simulated."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from copy import deepcopy
from os import PathLike
from typing import Any, TypeAlias

from qiskit.circuit import QuantumCircuit

from kpo_backend.compiler.compile import warn_of_splitting
from kpo_backend.compiler.sweep import Sweep
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, located
from kpo_backend.model.device import Device
from kpo_backend.provider.execution.batch import Task
from kpo_backend.provider.execution.bindings import binds_for_each, points_from_binds
from kpo_backend.provider.execution.room import require_room, require_room_for_bits
from kpo_backend.provider.options import Settings
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.same_device import require_same_oscillators
from kpo_backend.support.progress import track

Runnable: TypeAlias = QuantumCircuit | Schedule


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
            gate_named(item.pulse.gate).require_unitary()
    warn_of_splitting(schedule.device, schedule.body)
    return schedule
