"""Decodes the sampler's shots with PyMatching, until there are enough errors or shots."""

import math
import operator
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import astuple, dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pymatching
import sinter
import stim

from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.qec.mean_noise import noisy_circuit
from kpo_backend.qec.sampler import Bits, LeakSampler
from kpo_backend.qec.tables import GatePlayer
from kpo_backend.qec.timeline import StimTimeline, without_feedback
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.progress import Progress, track
from kpo_backend.workers import map_work

_FIRST_SHOTS = 1000
_GROWTH = 10
# A full batch has this many measurements, which take about half a second.
_BATCH_MEASUREMENTS, _BATCH_SECONDS = 2 * 10**7, 0.5
_BATCHES_AT_ONCE = 64
_ERROR = re.compile(r"^error(?:\[.*?\])?\((.*?)\) (.*)$", re.MULTILINE)


def matching_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """Make a circuit's error model for PyMatching, with only the errors of more than two detectors split.

    PyMatching ignores such an error unless it is split. Stim may also split one of two detectors, which
    under biased noise gives its weight to the wrong edges. Errors with the same detectors all get the
    observables of the likeliest, since PyMatching would take those of the first.

    Args:
        circuit: A noisy Stim circuit with detectors, such as one from `backend.noisy_stim`.

    Returns:
        The model, for `pymatching.Matching.from_detector_error_model`.
    """
    split = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    errors, rivals = [], defaultdict[str, defaultdict[str, float]](lambda: defaultdict(float))
    for chance, targets in _ERROR.findall(str(split.flattened())):
        parts = [part.split() for part in targets.split("^")]
        whole = sorted(name for name in set(targets.split()) - {"^"} if targets.split().count(name) % 2)
        parts = [whole] if sum(name[0] == "D" for name in whole) <= 2 else list(map(sorted, parts))
        edges = [[" ".join(name for name in part if name[0] == kind) for kind in "DL"] for part in parts]
        errors.append((chance, edges))
        for detectors, observables in edges:
            rivals[detectors][observables] += float(chance)
    likeliest = {edge: max(own, key=own.__getitem__) for edge, own in rivals.items() if edge}
    lines = [
        f"error({chance}) " + " ^ ".join(f"{edge} {likeliest.get(edge, own)}" for edge, own in edges)
        for chance, edges in errors
    ]
    counts = {"detector D": split.num_detectors, "logical_observable L": split.num_observables}
    return stim.DetectorErrorModel(
        "\n".join([*lines, *(f"{name}{n - 1}" for name, n in counts.items() if n)])
    )


@dataclass(frozen=True)
class ErrorCount:
    """How many `shots` were taken, and how many `failed`.

    Of those that had failed in the warm-up, some `stayed` wrong and some `recovered` by a second flip.
    `blame` shares the other failures among the sampler's origins.
    """

    shots: int = 0
    failed: int = 0
    stayed: int = 0
    recovered: int = 0
    blame: RealArray = field(default_factory=lambda: np.zeros(1))

    @property
    def errors(self) -> int:
        """How many more shots are wrong at the end than after the warm-up."""
        return max(self.failed - self.stayed - self.recovered, 0)

    def __add__(self, other: "ErrorCount") -> "ErrorCount":
        return ErrorCount(*map(operator.add, astuple(self), astuple(other)))


class Experiment(NamedTuple):
    """A circuit's sampler, and its decoder's model as text. Its `warm_up` is its first rounds alone."""

    sampler: LeakSampler
    model: str
    warm_up: "Experiment | None" = None

    @classmethod
    def of(
        cls, timeline: StimTimeline, leaks: RealArray | None = None, *, traces: bool = False
    ) -> "Experiment":
        noisy = noisy_circuit(timeline, leaks)
        try:
            model = str(matching_model(noisy))
        except ValueError as error:
            raise KPOError(
                f"this circuit cannot be decoded by matching ({str(error).splitlines()[0].rstrip('.')}); "
                "take its shots from backend.sample_stim to a decoder of your own"
            ) from error
        return cls(LeakSampler(timeline, leaks, traces=traces), model)

    def fails(self, events: Bits, flips: Bits) -> Bits:
        """For each shot, whether any observable is decoded wrongly. Both arrays are bit-packed."""
        if events.any():
            flips = flips ^ _matching(self.model).decode_batch(
                events, bit_packed_shots=True, bit_packed_predictions=True
            )
        return flips.any(axis=1)  # type: ignore[return-value]

    def failures(self, shots: int, seed: int) -> ErrorCount:
        """The failures. Each is blamed evenly on the origins without whose errors the shot would succeed."""
        rng, total = np.random.default_rng(seed), ErrorCount()
        for done in range(0, shots, self.sampler.batch):
            batch = min(self.sampler.batch, shots - done), int(rng.integers(2**63))
            # One seed gives both circuits the same errors in the rounds that they share.
            late, first = self.fails(*self.sampler.one_batch(*batch)), self.warm_up
            early = first.fails(*first.sampler.one_batch(*batch)) if first else np.zeros_like(late)
            new, blame = np.flatnonzero(late & ~early), np.zeros(1)
            if len(new) and self.sampler.origins:
                is_cured = ~self.fails(*self.sampler.one_batch(*batch, new)).reshape(len(new), -1)
                blame = (is_cured / np.maximum(is_cured.sum(axis=1, keepdims=True), 1)).sum(axis=0)
            failed, stayed, recovered = (int(each.sum()) for each in (late, late & early, early & ~late))
            total += ErrorCount(batch[0], failed, stayed, recovered, blame)
        return total


def sample_until(
    experiments: Sequence[Experiment],
    max_errors: int,
    max_shots: int,
    seed: int | None,
    executor: Executor | None,
) -> list[ErrorCount]:
    """Each experiment's count of errors, once it has `max_errors` of them or `max_shots` shots.

    The batches and their seeds follow from the counts alone, so any executor gives the same result.
    """
    counts, rng = [ErrorCount() for _ in experiments], np.random.default_rng(seed)
    sizes, so_far = [each.sampler.measurements for each in experiments], list(counts)

    def add(batches: list[tuple[int, int]], progress: Progress, index: int, found: ErrorCount) -> None:
        owner = batches[index][0]
        before = _share_done(so_far[owner], max_errors, max_shots)
        so_far[owner] += found
        progress.advance(_share_done(so_far[owner], max_errors, max_shots) - before)

    with track("Sampling and decoding", len(experiments)) as progress:
        while batches := [
            (owner, shots)
            for owner, count in enumerate(counts)
            for shots in _next_shots(count, sizes[owner], max_errors, max_shots)
        ]:
            fullness = np.mean([sizes[owner] * shots for owner, shots in batches]) / _BATCH_MEASUREMENTS
            results = map_work(
                _failures,
                [(experiments[owner], shots, int(rng.integers(2**63))) for owner, shots in batches],
                executor=executor,
                seconds_each=_BATCH_SECONDS * float(fullness),
                on_result=partial(add, batches, progress),
            )
            # Sums in the order of the batches round alike on every executor.
            for (owner, _), found in zip(batches, results, strict=True):
                counts[owner] += found
    return counts


def _share_done(count: ErrorCount, max_errors: int, max_shots: int) -> float:
    return min(max(count.errors / max_errors, count.shots / max_shots), 1.0)


def _next_shots(count: ErrorCount, measurements: int, max_errors: int, max_shots: int) -> list[int]:
    """The sizes of the batches that should just reach `max_errors`, by the rate so far."""
    if count.errors >= max_errors:
        return []
    largest = max(_BATCH_MEASUREMENTS // max(measurements, 1), 1)
    needed = math.ceil(1.05 * (max_errors - count.errors) * count.shots / max(count.errors, 1))
    wanted = max(min(needed, _GROWTH * count.shots), _FIRST_SHOTS)
    full, rest = divmod(min(wanted, max_shots - count.shots, _BATCHES_AT_ONCE * largest), largest)
    return [largest] * full + [rest] * bool(rest)


@lru_cache(maxsize=32)
def _matching(model: str) -> pymatching.Matching:
    return pymatching.Matching.from_detector_error_model(stim.DetectorErrorModel(model))


def _failures(batch: tuple[Experiment, int, int]) -> ErrorCount:
    return Experiment.failures(*batch)


@dataclass(frozen=True)
class SinterSampler(sinter.Sampler):
    """Gives sinter the failures of its tasks' noiseless circuits, when they are played on a device."""

    device: Device
    library: PulseLibrary
    native_cx: bool

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        if task.postselection_mask is not None or task.postselected_observables_mask is not None:
            raise KPOError("this sampler does not postselect; take the shots from backend.sample_stim")
        player = GatePlayer(self.device, self.library, self.native_cx)
        return _CompiledForSinter(Experiment.of(StimTimeline(without_feedback(task.circuit), player)))


@dataclass(frozen=True)
class _CompiledForSinter(sinter.CompiledSampler):
    experiment: Experiment

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start = time.monotonic()
        errors = self.experiment.failures(
            suggested_shots, int(np.random.default_rng().integers(2**63))
        ).errors
        return sinter.AnonTaskStats(shots=suggested_shots, errors=errors, seconds=time.monotonic() - start)
