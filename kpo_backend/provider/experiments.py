"""From what `run` is given to checked tasks, before any of them is simulated."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from kpo_backend.compiler.compile import compile_circuit
from kpo_backend.compiler.reading import CircuitReader
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.progress import track
from kpo_backend.provider.batch import Task, blaming
from kpo_backend.provider.options import Settings
from kpo_backend.pulses.schedule import Schedule

Runnable = QuantumCircuit | Schedule


def prepare_run(
    run_input: Any, parameter_binds: Any, device: Device, library: PulseLibrary, settings: Settings
) -> tuple[list[Task], list[dict[str, Any]]]:
    """The tasks, and the metadata of the circuit that each comes from."""
    items = _listed(run_input)
    tasks, metadata = [], []
    with track("Compiling", len(items)) as progress:
        for index, item in enumerate(items):
            label = _label(index, item) if len(items) > 1 else ""
            with blaming(label):
                schedule = (
                    item if isinstance(item, Schedule) else compile_circuit(item, device, library, **settings.compiling)
                )
            tasks.append(Task(schedule, device, settings.simulation, settings.seed_of(index), label))
            tasks[-1].check()
            metadata.append(deepcopy(getattr(item, "metadata", None) or {}))
            progress.advance()
    return tasks, metadata


def _listed(run_input: Any) -> list[Runnable]:
    return [run_input] if isinstance(run_input, Runnable) else list(run_input)


def _label(index: int, item: Runnable) -> str:
    return f"circuit {index} ({item.name!r})"
