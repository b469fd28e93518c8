"""Shares a schedule's error out among its pulses, waits and readouts."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Instruction, Play
from kpo_backend.simulation.distribution import MAX_PROBABILITIES, ListedReadout, Readout
from kpo_backend.simulation.fock.label_maps import CAUSES
from kpo_backend.simulation.fock.planning import plans_for
from kpo_backend.simulation.options import Request, RunOptions
from kpo_backend.simulation.profile.exact import (
    WIDEST_AMPLITUDES,
    WIDEST_DENSITY,
    WIDEST_WITH_LABELS,
    AmplitudePasses,
    DensityPasses,
)
from kpo_backend.simulation.profile.sampled import WIDEST_VECTOR, PureRuns, Samples
from kpo_backend.simulation.profile.steps import QubitCircuit
from kpo_backend.simulation.run import parity_expectations, run_schedule
from kpo_backend.simulation.timeline import active_oscillators, split_schedule, timelines_to_run
from kpo_backend.support.arrays import RealArray
from kpo_backend.workers import single_threaded_blas

# The modelled seconds of an exact run that is quick enough to give the total, and the shots of any other.
_QUICK_RUN, _SHOTS = 0.5, 4000
# Leaks below this share of the estimated error are followed roughly, unless the circuit is this narrow.
_SLIGHT_SHARE, _ALWAYS_LABELS = 0.1, 6
# Leaks no longer interfere once they have had this many lifetimes to relax.
_MOST_RELAXATION = 0.5


class Part(NamedTuple):
    """A step, its oscillators on the device, its part by cause, and the standard error of their sum."""

    item: Instruction
    oscillators: tuple[int, ...]
    causes: RealArray
    standard_error: float


@dataclass(frozen=True)
class Attribution:
    """The parts of a `total`, which comes from `run`'s own simulation if it `is_simulated`."""

    parts: list[Part]
    total: float
    standard_error: float
    is_simulated: bool
    is_sampled: bool


class _Distance:
    """The total variation is the shift of a mean: that of −1 on the outcomes which have become rarer."""

    masks = ()

    def __init__(self, ideal: Readout, rng: np.random.Generator) -> None:
        self._rng = rng
        self._is_whole = isinstance(ideal, ListedReadout) and ideal.probabilities.size <= MAX_PROBABILITIES
        if isinstance(ideal, ListedReadout) and self._is_whole:
            self._keys = ideal.keys(np.arange(ideal.probabilities.size))
        elif listed := ideal.listed(1.0):
            self._keys = list(listed)
        else:
            raise ResourceError(
                f"the ideal circuit has more than {MAX_PROBABILITIES:,} outcomes, too many to profile their "
                "distance; give an observable, or measure fewer qubits"
            )

    def features(self, readout: Readout) -> RealArray:
        if isinstance(readout, ListedReadout) and self._is_whole:
            return readout.probabilities.ravel()
        return self._among(readout.listed(1.0), readout)

    def weights(self, shift: RealArray) -> RealArray:
        return -1.0 * (shift < 0)

    def values(self, weights: RealArray, ideal: ListedReadout) -> RealArray:
        return weights

    def simulated(
        self, schedule: Schedule, device: Device, seed: np.random.SeedSequence
    ) -> tuple[RealArray, bool]:
        outcome = run_schedule(schedule, device, RunOptions(_SHOTS), seed=seed)
        chances = outcome.probabilities or {key: n / _SHOTS for key, n in Counter(outcome.samples).items()}
        return self._among(chances, None), outcome.probabilities is None

    def shot_noise(self, features: RealArray, weights: RealArray) -> float:
        rarer = min(max(-float(features @ weights), 1 / _SHOTS), 1 - 1 / _SHOTS)
        return math.sqrt(rarer * (1 - rarer) / _SHOTS)

    def _among(self, chances: Mapping[int, float] | None, readout: Readout | None) -> RealArray:
        if chances is None and readout is not None:
            chances = {key: n / _SHOTS for key, n in Counter(readout.draw(_SHOTS, self._rng)).items()}
        return np.array([(chances or {}).get(key, 0.0) for key in self._keys])


class _Parities:
    """A sum of parities of the classical bits, each with its mask and its weight."""

    def __init__(self, terms: Mapping[int, float]) -> None:
        self.masks, self._weights = tuple(terms), np.array(list(terms.values()))

    def features(self, readout: Readout) -> RealArray:
        return np.array([readout.parity(mask) for mask in self.masks])

    def weights(self, shift: RealArray) -> RealArray:
        return self._weights

    def values(self, weights: RealArray, ideal: ListedReadout) -> RealArray:
        bits = np.indices(ideal.probabilities.shape).reshape(len(ideal.clbits), -1)
        counted = np.array([[mask >> clbit & 1 for clbit in ideal.clbits] for mask in self.masks])
        return weights @ (1 - 2 * (counted @ bits % 2))

    def simulated(
        self, schedule: Schedule, device: Device, seed: np.random.SeedSequence
    ) -> tuple[RealArray, bool]:
        found = parity_expectations(schedule, device, RunOptions(_SHOTS), self.masks, seed=seed)
        self._errors = found.errors
        return found.values, found.is_sampled

    def shot_noise(self, features: RealArray, weights: RealArray) -> float:
        return float(np.abs(weights) @ self._errors)


def attribute(
    schedule: Schedule,
    device: Device,
    terms: Mapping[int, float] | None,
    samples: int,
    seed: np.random.SeedSequence,
) -> Attribution:
    """The parts of the distance from ideal, or of the shift of `terms`, which weigh parities by mask."""
    if any(isinstance(item, Play) and item.pulse.gate is None for item in schedule.instructions):
        raise KPOError("a pulse of this schedule names no gate, so it has no ideal to be profiled against")
    (timeline,) = split_schedule(schedule, device, together=active_oscillators(schedule))
    circuit, rng = QubitCircuit(timeline), np.random.default_rng(seed)
    with single_threaded_blas():
        runs, ideal = _ideal_run(circuit)
        question = _Distance(ideal, rng) if terms is None else _Parities(terms)
        follows_leaks, has_lasting_leaks = _leaks(schedule, circuit)
        passes: list[AmplitudePasses | DensityPasses] = [AmplitudePasses(circuit)] if follows_leaks else []
        with_labels = timeline.is_noisy and circuit.width <= (
            WIDEST_WITH_LABELS if has_lasting_leaks else _ALWAYS_LABELS
        )
        if timeline.is_noisy or not follows_leaks:
            circuit.add_errors(with_pulses=not follows_leaks, with_labels=with_labels)
        drawn = None
        if any(step.errors for step in circuit.steps) and circuit.width <= WIDEST_DENSITY:
            passes.append(DensityPasses(circuit, with_labels))
        elif any(step.errors for step in circuit.steps):
            drawn = Samples(runs, circuit, question.features, samples, rng)
        expected = question.features(ideal)
        shifts = (question.features(each.readout) - expected for each in passes)
        shift = sum(shifts, drawn.shift if drawn else 0 * expected)
        # Where the model is rough, the total must come from the simulator, however long that takes.
        is_simulated = (
            not passes
            or (has_lasting_leaks and not with_labels)
            or _is_quick(schedule, device, question.masks)
        )
        found, has_shots = (
            question.simulated(schedule, device, seed) if is_simulated else (expected + shift, False)
        )
        weights = question.weights(shift if has_shots else found - expected)
        nothing = np.zeros((len(circuit.steps), len(CAUSES))), np.zeros(len(circuit.steps)), 0.0
        parts, errors, error = drawn.parts(weights) if drawn else nothing
        for each in passes:
            parts += each.parts(question.values(weights, cast(ListedReadout, ideal)))
    if is_simulated:
        error = question.shot_noise(found, weights) if has_shots else 0.0
    named = [
        Part(step.item, tuple(timeline.oscillators[index] for index in step.item.oscillators), own, spread)
        for step, own, spread in zip(circuit.steps, parts, errors.tolist(), strict=True)
        if step.item
    ]
    return Attribution(named, float(weights @ (found - expected)), error, is_simulated, drawn is not None)


def _ideal_run(circuit: QubitCircuit) -> tuple[PureRuns, Readout]:
    runs = PureRuns(circuit)
    try:
        return runs, runs.run({})[0]
    except ResourceError as error:
        raise ResourceError(
            f"the circuit is too entangled to profile on {circuit.width} qubits, where each reset and each "
            f"measurement in mid-circuit counts as one more; profile a part on at most {WIDEST_VECTOR}"
        ) from error


def _leaks(schedule: Schedule, circuit: QubitCircuit) -> tuple[bool, bool]:
    """Whether the pulses' own errors are followed as amplitudes, and whether the other leaks are many."""
    summary, relaxation, by_noise = schedule.summary(), 0.0, 0.0
    for each in circuit.timeline.members:
        noise, kt, photons = each.noise(), each.kt(schedule.duration), each.mode.size
        relaxation = max(relaxation, kt * (noise.kappa + 4 * photons * noise.cooling))
        by_noise += kt * (noise.heating + photons * noise.dephasing)
    by_pulses, slight = summary.gate_error or 0.0, _SLIGHT_SHARE * (summary.estimated_error or 0.0)
    is_worthwhile = by_pulses >= slight or not _ALWAYS_LABELS < circuit.width <= WIDEST_DENSITY
    as_amplitudes = circuit.width <= WIDEST_AMPLITUDES and relaxation <= _MOST_RELAXATION and is_worthwhile
    return as_amplitudes, max(by_noise, 0.0 if as_amplitudes else by_pulses) > slight


def _is_quick(schedule: Schedule, device: Device, masks: tuple[int, ...]) -> bool:
    try:
        plans = [
            plans_for(each, Request(RunOptions(_SHOTS), masks))[0]
            for each in timelines_to_run(schedule, device)
        ]
    except ResourceError:
        return False
    return (
        all(plan.work.shots is None for plan in plans)
        and sum(plan.walking_seconds for plan in plans) <= _QUICK_RUN
    )
