"""A V2 estimator for untranspiled circuits and sweeps."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from kpo_backend.errors import ResourceError, require_number
from kpo_backend.provider.device_backend import DeviceBackend
from kpo_backend.provider.execution.batch import Answer
from kpo_backend.provider.execution.bindings import points_from_pub
from kpo_backend.provider.execution.room import require_room
from kpo_backend.provider.options import Settings
from kpo_backend.provider.primitives.base import KPOPrimitive, KPOPrimitiveJob, coerced
from kpo_backend.provider.primitives.observables import (
    Basis,
    MeasuredSweep,
    Term,
    pauli_terms,
    shared_bases,
)
from kpo_backend.simulation.expectation import Parities
from kpo_backend.simulation.options import Outcome
from kpo_backend.support.arrays import RealArray

# A finer precision would take over a million shots, and is met by the exact value instead.
FINEST_SAMPLED_PRECISION = 1e-3

# From the weights of a basis's terms to their sum and its standard error.
Estimate = Callable[[RealArray], tuple[float, float]]


class KPOEstimator(KPOPrimitive, BaseEstimatorV2):
    """A V2 estimator that takes untranspiled circuits and sweeps. `KPOBackend.estimator` makes one.

    Precision p takes 1/p² shots in each basis. Precision 0 sets no target: the value is the limit of
    infinitely many shots, or where only sampling can reach it the mean of `shots` shots. `stds` always
    gives the standard error.

    Every basis is measured on the same pulses, those of `KPOBackend.compile`. The pulses that change the
    basis, leaked outcomes and readout error are all included.

    Args:
        backend: The backend that plays the pulses.
        default_precision: The standard error to aim for in a pub that gives none.
        seed: Repeats its jobs.
        **options: Those of `KPOBackend.run`, in place of the backend's defaults.

    Raises:
        KPOError: If the precision is negative, or an option is unknown or has a bad value.
    """

    def __init__(
        self,
        backend: DeviceBackend,
        *,
        default_precision: float = 0.0,
        seed: int | None = None,
        **options: Any,
    ) -> None:
        self.default_precision = require_number("default_precision", default_precision, at_least=0)
        super().__init__(backend, seed, options)

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> KPOPrimitiveJob:
        """Compile and check each pub now, and estimate them in the background.

        Args:
            pubs: Each is a tuple (circuit, observables[, parameter values[, precision]]).
            precision: For the pubs that give none, in place of `default_precision`.

        Returns:
            The job. Each pub's result has the values `evs` and their standard errors `stds`.

        Raises:
            KPOError: If a pub is malformed or cannot be played.
            ResourceError: If the job would not fit in memory.
        """
        precision = self.default_precision if precision is None else precision
        precision = require_number("precision", precision, at_least=0)
        return self._submit(
            pubs,
            lambda pub, settings: _EstimatorPlan(
                coerced(EstimatorPub, pub, precision), self.backend, settings
            ),
        )


class _EstimatorPlan:
    """One task for each point and each basis that the observables at that point need."""

    def __init__(self, pub: EstimatorPub, backend: DeviceBackend, settings: Settings) -> None:
        self._shape = pub.shape
        self._metadata = deepcopy(pub.circuit.metadata)
        self._precision = require_number("precision", pub.precision, at_least=0)
        self._is_sampled = self._precision >= FINEST_SAMPLED_PRECISION
        self.kept_shots = max(math.ceil(self._precision**-2 - 1e-9), 2) if self._is_sampled else 0
        self.options = replace(settings.simulation, shots=self.kept_shots or settings.simulation.shots)
        require_room(pub.parameter_values.size, pub.size)
        self._observables = [pauli_terms(each) for each in np.asarray(pub.observables).ravel()]
        self._pairs = list(zip(*map(self._numbered, (pub.parameter_values, pub.observables)), strict=True))
        bases = self._needed_bases()
        self._readings = [(point, basis) for point in bases for basis in bases[point]]
        points = points_from_pub(pub)[list(bases)]
        self.sweep = MeasuredSweep(
            pub.circuit, points, list(bases.values()), backend.device, backend.library, settings.compiling
        )

    def _numbered(self, array: Any) -> list[int]:
        """For each entry of the result, the flat index into `array` that broadcasting gives it."""
        return np.broadcast_to(np.arange(array.size).reshape(array.shape), self._shape).ravel().tolist()

    def _needed_bases(self) -> dict[int, list[Basis]]:
        wanted: dict[int, set[int]] = {}
        for point, observable in self._pairs:
            wanted.setdefault(point, set()).add(observable)
        bases = cache(lambda numbers: shared_bases(term for n in numbers for term in self._observables[n]))
        return {point: own for point, numbers in wanted.items() if (own := bases(frozenset(numbers)))}

    def masks(self, position: int) -> tuple[int, ...] | None:
        return None if self._is_sampled else self.sweep.masks(self._readings[position][1])

    def result(self, answers: Sequence[Answer]) -> PubResult:
        runs = [answer.value for answer in answers]
        at_point: dict[int, list[tuple[Basis, Estimate]]] = {}
        for (point, basis), run in zip(self._readings, runs, strict=True):
            estimate = _from_shots(run, self.sweep.masks(basis)) if self._is_sampled else _from_means(run)
            at_point.setdefault(point, []).append((basis, estimate))
        values = [_observed(self._observables[n], at_point.get(point, [])) for point, n in self._pairs]
        evs, stds = (column.reshape(self._shape) for column in np.reshape(values, (-1, 2)).T)
        return PubResult(DataBin(evs=evs, stds=stds, shape=self._shape), metadata=self._described(runs))

    def _described(self, runs: Sequence[Any]) -> dict[str, Any]:
        is_exact = not self._is_sampled and not any(run.is_sampled for run in runs)
        if self._precision and not is_exact and not self._is_sampled:
            raise ResourceError(
                f"precision = {self._precision:g} needs exact values, and this circuit is so large that it "
                f"can only be sampled; ask for {FINEST_SAMPLED_PRECISION:g} or more"
            )
        approximations = [run.approximation_error for run in runs if run.method == "channel"]
        return {
            "target_precision": self._precision,
            "shots": None if is_exact else self.options.shots,
            "circuit_metadata": self._metadata,
            "methods": sorted({run.method for run in runs}),
            "twirled": any(run.details.get("twirled") for run in runs),
            "leakage": max((run.leakage for run in runs), default=0.0),
            "truncation_error": max((run.truncation_error for run in runs), default=0.0),
            **({"approximation_error": max(approximations)} if approximations else {}),
        }


def _from_means(parities: Parities) -> Estimate:
    # How the terms vary together is not known here, so the error is that of the worst case.
    return lambda weights: (float(weights @ parities.values), float(np.abs(weights) @ parities.errors))


def _from_shots(outcome: Outcome, masks: Sequence[int]) -> Estimate:
    counts, shots = Counter(outcome.samples), len(outcome.samples)
    shares = np.array(list(counts.values())) / shots
    odd = np.array([[(bits & mask).bit_count() & 1 for mask in masks] for bits in counts], np.int8)

    def estimate(weights: RealArray) -> tuple[float, float]:
        values = weights.sum() - 2 * (odd @ weights)
        mean = shares @ values
        return mean, math.sqrt(shares @ (values - mean) ** 2 / (shots - 1))

    return estimate


def _observed(weights: dict[Term, float], estimates: Sequence[tuple[Basis, Estimate]]) -> tuple[float, float]:
    """The value of one observable, and its standard error. Different bases are independent runs."""
    parts = [
        estimate(np.array([weights.get(term, 0.0) for term in basis.terms])) for basis, estimate in estimates
    ]
    return weights.get((), 0.0) + sum(value for value, _ in parts), math.hypot(*(error for _, error in parts))
