"""What the sampler and the estimator share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any, Protocol

from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from kpo_backend.compiler.sweep import Sweep
from kpo_backend.errors import KPOError, located
from kpo_backend.provider.device_backend import DeviceBackend
from kpo_backend.provider.execution.batch import Answer, Batch, Task
from kpo_backend.provider.execution.bindings import with_loop_variables_filled
from kpo_backend.provider.execution.experiments import compile_all
from kpo_backend.provider.execution.room import require_room, require_room_for_bits
from kpo_backend.provider.job import KPOJob
from kpo_backend.provider.options import Settings, settings_from
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.options import RunOptions


class KPOPrimitiveJob(KPOJob, BasePrimitiveJob):
    """A `KPOJob` whose result has one entry for each pub.

    Args:
        backend: The backend that it runs on.
        batch: Its schedules, with their options and seeds.
        assemble: Makes the result from the job's id and the answers, with None where there is none yet.
    """


class PubPlan(Protocol):
    """One pub: a sweep to compile, the options that run its schedules, and the result of their answers."""

    options: RunOptions
    kept_shots: int

    @property
    def sweep(self) -> Sweep: ...

    def masks(self, position: int) -> tuple[int, ...] | None:
        """The parities wanted of one schedule, or None for its shots."""

    def result(self, answers: Sequence[Answer]) -> Any: ...


class KPOPrimitive:
    """`options` are those of `KPOBackend.run`, and go before the backend's own."""

    def __init__(self, backend: DeviceBackend, seed: int | None, options: Mapping[str, Any]) -> None:
        self.backend = backend
        self.options = dict(options) if seed is None else {**options, "seed_simulator": seed}
        settings_from(backend.options, self.options)

    @property
    def _backend(self) -> DeviceBackend:
        """The name under which qiskit-experiments looks for a sampler's backend."""
        return self.backend

    def _submit(self, pubs: Iterable[Any], plan_of: Callable[[Any, Settings], PubPlan]) -> KPOPrimitiveJob:
        if isinstance(pubs, QuantumCircuit) or not isinstance(pubs, Iterable):
            raise KPOError("run takes a list of pubs, even for one circuit; put it in a list")
        settings = settings_from(self.backend.options, self.options)
        plans, labels = [], []
        for index, pub in enumerate(pubs):
            labels.append(f"pub {index}")
            with located(labels[-1]):
                plans.append(plan_of(pub, settings))
        device, sweeps = self.backend.device, [plan.sweep for plan in plans]
        require_room(sum(map(len, sweeps)), sum(len(plan.sweep) * plan.kept_shots for plan in plans))
        tasks = [
            Task(schedule, device, plan.options, settings.seed_of(index, at), labels[index], plan.masks(at))
            for index, (plan, schedules) in enumerate(zip(plans, compile_all(sweeps, labels), strict=True))
            for at, schedule in enumerate(schedules)
        ]
        require_room_for_bits(tasks, lists_shots=True)
        job = KPOPrimitiveJob(
            self.backend, Batch(tasks, settings.executor), partial(_result, plans, settings)
        )
        job.submit()
        return job


def coerced(kind: Any, pub: Any, default: Any) -> Any:
    """Qiskit's reading of a pub, whose complaints become ours."""
    if isinstance(pub[0] if isinstance(pub, tuple | list) and pub else pub, Schedule):
        raise KPOError("the primitives take circuits; give a schedule to backend.run")
    try:
        return kind.coerce(with_loop_variables_filled(pub, 2 if kind is EstimatorPub else 1), default)
    except (ValueError, TypeError, QiskitError) as error:
        raise KPOError(" ".join(getattr(error, "message", str(error)).split())) from error


def _result(
    plans: Sequence[PubPlan], settings: Settings, job_id: str, answers: Sequence[Any]
) -> PrimitiveResult:
    remaining = iter(answers)
    shares = [list(islice(remaining, len(plan.sweep))) for plan in plans]
    results = [None if None in own else plan.result(own) for plan, own in zip(plans, shares, strict=True)]
    return PrimitiveResult(results, metadata={"version": 2, "seed_simulator": settings.seed})
