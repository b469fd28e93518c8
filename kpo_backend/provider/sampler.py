"""The V2 sampler, and what it shares with the estimator."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import count, islice
from typing import Any, Protocol

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import (
    BasePrimitiveJob,
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2

from kpo_backend.compiler.compile import Sweep
from kpo_backend.errors import KPOError, located
from kpo_backend.provider.experiments import compile_all, points_from_pub, with_loop_variables_filled
from kpo_backend.provider.job import Answer, Batch, KPOJob, Task, require_room, require_room_for_bits
from kpo_backend.provider.options import Settings, require_shots, settings_from
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.options import RunOptions

_LOOSE_BITS = "loose_bits"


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

    def __init__(self, backend: BackendV2, seed: int | None, options: Mapping[str, Any]) -> None:
        self.backend = backend
        self.options = dict(options) if seed is None else {**options, "seed_simulator": seed}
        settings_from(backend.options, self.options)

    @property
    def _backend(self) -> BackendV2:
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


class KPOSampler(KPOPrimitive, BaseSamplerV2):
    """A V2 sampler that takes untranspiled circuits and sweeps. `KPOBackend.sampler` makes one.

    Args:
        backend: The backend that plays the pulses.
        default_shots: The shots of a pub that gives none. By default, the backend's `shots`.
        seed: Repeats its jobs.
        **options: Those of `KPOBackend.run`, in place of the backend's defaults.

    Raises:
        KPOError: If an option is unknown or has a bad value.
    """

    def __init__(
        self,
        backend: BackendV2,
        *,
        default_shots: int | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> None:
        if default_shots is not None:
            options["shots"] = require_shots("default_shots", default_shots)
        super().__init__(backend, seed, options)

    @property
    def default_shots(self) -> int:
        """The backend's `shots`, unless the sampler was given its own."""
        return settings_from(self.backend.options, self.options).simulation.shots

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> KPOPrimitiveJob:
        """Compile and check each pub now, and sample them in the background.

        Args:
            pubs: Each is a circuit, or a tuple (circuit, parameter values[, shots]).
            shots: For the pubs that give none, in place of `default_shots`.

        Returns:
            The job. Each pub's result has a `BitArray` for each classical register, and one named
            `loose_bits` for any bits outside them. Its metadata has the `method`, `leakage` and
            errors of each point.

        Raises:
            KPOError: If a pub is malformed or cannot be played.
            ResourceError: If the shots would not fit in memory.
        """
        shots = self.default_shots if shots is None else require_shots("shots", shots)
        return self._submit(
            pubs, lambda pub, settings: _SamplerPlan(_sampler_pub(pub, shots), self.backend, settings)
        )


def _sampler_pub(pub: Any, default_shots: int) -> SamplerPub:
    if isinstance(pub, tuple | list) and len(pub) == 3 and isinstance(pub[2], float):
        pub = (*pub[:2], require_shots("shots", pub[2]))
    return coerced(SamplerPub, pub, default_shots)


class _SamplerPlan:
    def __init__(self, pub: SamplerPub, backend: BackendV2, settings: Settings) -> None:
        circuit = pub.circuit
        self._shape = pub.shape
        self.options = replace(settings.simulation, shots=pub.shots)
        self._metadata = deepcopy(circuit.metadata)
        self._width = circuit.num_clbits
        self._registers = {
            register.name: [circuit.find_bit(bit).index for bit in register] for register in circuit.cregs
        }
        places = map(circuit.find_bit, circuit.clbits)
        if loose := [place.index for place in places if not place.registers]:
            names = (_LOOSE_BITS + "_" * extra for extra in count())
            self._registers[next(name for name in names if name not in self._registers)] = loose
        _require_fields(self._registers)
        self.kept_shots = self.options.shots
        self.sweep = Sweep(circuit, points_from_pub(pub), backend.device, backend.library, settings.compiling)

    def masks(self, position: int) -> None:
        return None

    def result(self, answers: Sequence[Answer]) -> SamplerPubResult:
        outcomes = [answer.value for answer in answers]
        shots = self.options.shots
        packed = {
            name: np.zeros((len(outcomes), shots, (len(clbits) + 7) // 8), np.uint8)
            for name, clbits in self._registers.items()
        }
        for point, outcome in enumerate(outcomes):
            bits = _bit_table(outcome.samples, self._width)
            for name, clbits in self._registers.items():
                packed[name][point] = np.packbits(bits[:, clbits], axis=1, bitorder="little")[:, ::-1]
        fields = {
            name: BitArray(array.reshape(*self._shape, *array.shape[1:]), len(self._registers[name]))
            for name, array in packed.items()
        }
        metadata = {"shots": shots, "circuit_metadata": self._metadata}
        for name in ("method", "leakage", "truncation_error", "approximation_error"):
            metadata[name] = np.reshape([getattr(outcome, name) for outcome in outcomes], self._shape)
            metadata[name] = metadata[name] if self._shape else metadata[name].item()
        return SamplerPubResult(DataBin(**fields, shape=self._shape), metadata=metadata)


def _bit_table(samples: Sequence[int], width: int) -> np.ndarray:
    """Shape (shots, `width`): column i holds classical bit i."""
    size = (width + 7) // 8
    data = np.frombuffer(b"".join([bits.to_bytes(size, "little") for bits in samples]), np.uint8)
    return np.unpackbits(data.reshape(len(samples), size), axis=1, count=width, bitorder="little")


def _require_fields(names: Iterable[str]) -> None:
    if not names:
        warnings.warn("the circuit has no classical bits, so its result is empty; measure it", stacklevel=6)
    for name in names:
        try:
            DataBin(**{name: 0}, shape=())
        except (ValueError, TypeError):
            raise KPOError(f"Qiskit's results cannot hold a register named {name!r}; rename it") from None
