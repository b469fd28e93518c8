"""The V2 estimator, which reads observables as parities of classical bits after a change of basis."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2

from kpo_backend.compiler.compile import Sweep, compile_circuit
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, ResourceError, require_number
from kpo_backend.model.device import Device
from kpo_backend.provider.experiments import points_from_pub
from kpo_backend.provider.job import Answer, require_room
from kpo_backend.provider.options import Settings
from kpo_backend.provider.sampler import KPOPrimitive, KPOPrimitiveJob, coerced
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Segment, joined
from kpo_backend.simulation.distribution import Outcome
from kpo_backend.simulation.run import Parities
from kpo_backend.support.arrays import RealArray

MAX_PROJECTORS = 16

# The angles of the Rz, and then the Rx, that turn each axis into Z.
_TURNS = {"X": (math.pi / 2, math.pi / 2), "Y": (0.0, math.pi / 2), "Z": (0.0, 0.0)}
_PROJECTORS = {"0": ("Z", 1), "1": ("Z", -1), "+": ("X", 1), "-": ("X", -1), "r": ("Y", 1), "l": ("Y", -1)}

# A Pauli string, as the qubit and axis of each factor that is not the identity.
Term = tuple[tuple[int, str], ...]

# A finer precision would take over a million shots, and is met by the exact value instead.
FINEST_SAMPLED_PRECISION = 1e-3

# From the weights of a basis's terms to their sum, its standard error and its approximation error.
Estimate = Callable[[RealArray], tuple[float, ...]]


def pauli_terms(observable: Mapping[str, float]) -> dict[Term, float]:
    """The weight of each Pauli string. A projector is half of the identity plus or minus its axis."""
    terms: dict[Term, float] = {}
    for label, weight in observable.items():
        if not math.isfinite(weight):
            raise KPOError(f"the term {label} of an observable has the weight {weight}; make it finite")
        if sum(letter in _PROJECTORS for letter in label) > MAX_PROJECTORS:
            raise ResourceError(
                f"a term of an observable has more than {MAX_PROJECTORS} projectors; "
                "take its probability from backend.run or the sampler"
            )
        factors = [_factor(qubit, letter) for qubit, letter in enumerate(reversed(label)) if letter != "I"]
        for choice in product(*factors):
            term = tuple(part for parts, _ in choice for part in parts)
            terms[term] = terms.get(term, 0.0) + weight * math.prod(share for _, share in choice)
    return {term: weight for term, weight in terms.items() if weight}


def _factor(qubit: int, letter: str) -> list[tuple[Term, float]]:
    if letter not in _PROJECTORS:
        return [(((qubit, letter),), 1.0)]
    axis, sign = _PROJECTORS[letter]
    return [((), 0.5), (((qubit, axis),), sign / 2)]


@dataclass
class Basis:
    """An axis for some qubits, and the terms that one measurement along those axes gives."""

    axes: dict[int, str]
    terms: list[Term]

    def masks(self, first_clbit: int) -> tuple[int, ...]:
        """For each term, the classical bits whose parity it is, if the axes are read into bits from there."""
        clbits = {qubit: clbit for clbit, qubit in enumerate(self.axes, first_clbit)}
        return tuple(sum(1 << clbits[qubit] for qubit, _ in term) for term in self.terms)


def shared_bases(terms: Iterable[Term]) -> list[Basis]:
    """Few bases that cover the terms: each, the longest first, joins the first basis that it agrees with."""
    bases: list[Basis] = []
    for term in sorted(set(terms) - {()}, key=lambda term: (-len(term), term)):
        fits = (basis for basis in bases if all(basis.axes.get(qubit, axis) == axis for qubit, axis in term))
        basis = next(fits, None)
        if basis is None:
            basis = Basis({}, [])
            bases.append(basis)
        basis.axes.update(term)
        basis.terms.append(term)
    return bases


def readout_of(
    basis: Basis, layout: tuple[int, ...], first_clbit: int, device: Device, library: PulseLibrary
) -> Schedule:
    """The pulses that turn each qubit's axis into Z, with its measurement as soon as it is turned."""
    circuit = QuantumCircuit(max(layout) + 1, first_clbit + len(basis.axes))
    for clbit, (qubit, axis) in enumerate(basis.axes.items(), first_clbit):
        for rotate, angle in zip((circuit.rz, circuit.rx), _TURNS[axis], strict=True):
            rotate(angle, layout[qubit])
        circuit.measure(layout[qubit], clbit)
    return compile_circuit(circuit, device, library, transpile=False, scheduling="asap")


def followed_by(schedule: Schedule, readout: Schedule) -> Schedule:
    *earlier, last = schedule.body
    turns = Segment(readout.instructions, readout.duration)
    end = [joined([last, turns])] if isinstance(last, Segment) else [last, turns]
    return replace(schedule, body=(*earlier, *end), num_clbits=readout.num_clbits, registers=())


def on_own_wires(circuit: QuantumCircuit) -> QuantumCircuit:
    """A transpiled circuit without the memory of its original, so that layouts speak of its own qubits."""
    if circuit.layout is None:
        return circuit
    own = circuit.copy()
    own._layout = replace(circuit.layout, _input_qubit_count=None)
    return own


class MeasuredSweep(Sweep):
    """The circuit's own schedule at each point, followed by a measurement in each of that point's `bases`.

    Every qubit is turned as soon as that schedule ends, and read as soon as it is turned. So no value depends
    on what else is measured.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        values: RealArray,
        bases: Sequence[Sequence[Basis]],
        device: Device,
        library: PulseLibrary,
        compiling: Mapping[str, Any],
    ) -> None:
        super().__init__(on_own_wires(circuit), values, device, library, compiling, is_measured_later=True)
        self._bases, self.first_clbit = bases, circuit.num_clbits
        self._readouts: dict[tuple[int, tuple[int, ...]], Schedule] = {}

    def __len__(self) -> int:
        return sum(map(len, self._bases))

    def schedules(self) -> Iterator[Schedule]:
        """One for each basis of each point."""
        for prepared, bases in zip(super().schedules(), self._bases, strict=True):
            for basis in bases:
                key = id(basis), prepared.final_layout
                if key not in self._readouts:
                    self._readouts[key] = readout_of(
                        basis, key[1], self.first_clbit, self._device, self._library
                    )
                yield followed_by(prepared, self._readouts[key])


class KPOEstimator(KPOPrimitive, BaseEstimatorV2):
    """A V2 estimator that takes untranspiled circuits and sweeps. `KPOBackend.estimator` makes one.

    Precision p takes 1/p² shots in each basis. Precision 0 sets no target: the value is the limit of
    infinitely many shots, or where only sampling can reach it the mean of `shots` shots. `stds` always
    gives the standard error, and the metadata's `approximation_error` how far the simulation may have moved
    each value.

    The circuit is compiled by itself, so every basis is measured on the same pulses. Those that change the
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
        backend: BackendV2,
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

    def __init__(self, pub: EstimatorPub, backend: BackendV2, settings: Settings) -> None:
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
        return None if self._is_sampled else self._readings[position][1].masks(self.sweep.first_clbit)

    def result(self, answers: Sequence[Answer]) -> PubResult:
        runs = [answer.value for answer in answers]
        at_point: dict[int, list[tuple[Basis, Estimate]]] = {}
        for (point, basis), run in zip(self._readings, runs, strict=True):
            estimate = (
                _from_shots(run, basis.masks(self.sweep.first_clbit))
                if self._is_sampled
                else _from_means(run)
            )
            at_point.setdefault(point, []).append((basis, estimate))
        values = [_observed(self._observables[n], at_point.get(point, [])) for point, n in self._pairs]
        evs, stds, errors = (column.reshape(self._shape) for column in np.reshape(values, (-1, 3)).T)
        metadata = {**self._described(runs), "approximation_error": errors if self._shape else float(errors)}
        return PubResult(DataBin(evs=evs, stds=stds, shape=self._shape), metadata=metadata)

    def _described(self, runs: Sequence[Any]) -> dict[str, Any]:
        is_exact = not self._is_sampled and not any(run.is_sampled for run in runs)
        if self._precision and not is_exact and not self._is_sampled:
            raise ResourceError(
                f"precision = {self._precision:g} needs exact values, and this circuit is so large that it "
                f"can only be sampled; ask for {FINEST_SAMPLED_PRECISION:g} or more"
            )
        return {
            "target_precision": self._precision,
            "shots": None if is_exact else self.options.shots,
            "circuit_metadata": self._metadata,
            "methods": sorted({run.method for run in runs}),
            "leakage": max((run.leakage for run in runs), default=0.0),
            "truncation_error": max((run.truncation_error for run in runs), default=0.0),
        }


def _from_means(parities: Parities) -> Estimate:
    # How the terms vary together is not known here, so the error is that of the worst case.
    errors = np.stack([parities.errors, parities.biases], axis=1)
    return lambda weights: (float(weights @ parities.values), *np.abs(weights) @ errors)


def _from_shots(outcome: Outcome, masks: Sequence[int]) -> Estimate:
    counts, shots = Counter(outcome.samples), len(outcome.samples)
    shares = np.array(list(counts.values())) / shots
    odd = np.array([[(bits & mask).bit_count() & 1 for mask in masks] for bits in counts], np.int8)

    def estimate(weights: RealArray) -> tuple[float, float, float]:
        values = weights.sum() - 2 * (odd @ weights)
        mean = shares @ values
        spread = math.sqrt(shares @ (values - mean) ** 2 / (shots - 1))
        return mean, spread, 2 * outcome.approximation_error * float(np.abs(weights).sum())

    return estimate


def _observed(weights: dict[Term, float], estimates: Sequence[tuple[Basis, Estimate]]) -> tuple[float, ...]:
    """One observable's value and its two errors. Different bases are independent runs."""
    parts = [
        estimate(np.array([weights.get(term, 0.0) for term in basis.terms])) for basis, estimate in estimates
    ]
    values, spreads, biases = np.reshape(parts, (-1, 3)).T
    return weights.get((), 0.0) + values.sum(), math.hypot(*spreads), biases.sum()
