"""Stim samples a noisy circuit and PyMatching decodes it, until there are enough errors or shots."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pymatching
import stim
from numpy.typing import NDArray

from kpo_backend.support.progress import Progress, track
from kpo_backend.workers import map_work

_FIRST_SHOTS = 1000
_GROWTH = 10
# A full batch has this many measurements, which take about half a second.
_BATCH_MEASUREMENTS, _BATCH_SECONDS = 2 * 10**7, 0.5
_BATCHES_AT_ONCE = 64


class _Batch(NamedTuple):
    """Shots of one circuit. It is text, as pickling would make it, so that every executor samples alike."""

    owner: int
    circuit: str
    shots: int
    seed: int


@dataclass
class ErrorCount:
    """How many shots were decoded wrongly, and how many were taken."""

    errors: int = 0
    shots: int = 0


def matching_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """Make a circuit's error model for PyMatching, with only the errors of more than two detectors split.

    PyMatching ignores such an error unless it is split. Stim may also split one of two detectors, which
    under biased noise gives its weight to the wrong edges.

    Args:
        circuit: A noisy Stim circuit with detectors, such as one from `backend.noisy_stim`.

    Returns:
        The model, for `pymatching.Matching.from_detector_error_model`.
    """
    split = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    model = stim.DetectorErrorModel()
    for item in split.flattened():
        if item.type == "error" and len(parts := item.target_groups()) > 1:
            whole: set[stim.DemTarget] = set()
            for part in parts:
                whole.symmetric_difference_update(part)
            if sum(target.is_relative_detector_id() for target in whole) <= 2:
                item = stim.DemInstruction("error", item.args_copy(), sorted(whole, key=str))
        model.append(item)
    return model


def count_failures(circuit: str, detections: NDArray[np.uint8], flips: NDArray[np.uint8]) -> int:
    """The shots whose observable is decoded wrongly, from Stim's bit-packed detections and flips."""
    if detections.any():
        flips = flips ^ _matching(circuit).decode_batch(
            detections, bit_packed_shots=True, bit_packed_predictions=True
        )
    return int(np.count_nonzero(flips))


def sample_until(
    circuits: Sequence[stim.Circuit],
    max_errors: int,
    max_shots: int,
    seed: int | None,
    executor: Executor | None,
) -> list[ErrorCount]:
    """Each circuit's count of errors, once it has `max_errors` of them or `max_shots` shots.

    The batches and their seeds follow from the counts alone, so any executor gives the same result.
    """
    counts, rng = [ErrorCount() for _ in circuits], np.random.default_rng(seed)
    texts, sizes = list(map(str, circuits)), [circuit.num_measurements for circuit in circuits]

    def add(batches: list[_Batch], progress: Progress, index: int, errors: int) -> None:
        count = counts[batches[index].owner]
        before = _share_done(count, max_errors, max_shots)
        count.errors, count.shots = count.errors + errors, count.shots + batches[index].shots
        progress.advance(_share_done(count, max_errors, max_shots) - before)

    with track("Sampling and decoding", len(circuits)) as progress:
        while batches := [
            _Batch(owner, texts[owner], shots, int(rng.integers(2**63)))
            for owner, count in enumerate(counts)
            for shots in _next_shots(count, sizes[owner], max_errors, max_shots)
        ]:
            fullness = np.mean([sizes[each.owner] * each.shots for each in batches]) / _BATCH_MEASUREMENTS
            map_work(
                _failures,
                batches,
                executor=executor,
                seconds_each=_BATCH_SECONDS * float(fullness),
                on_result=partial(add, batches, progress),
            )
    return counts


def _share_done(count: ErrorCount, max_errors: int, max_shots: int) -> float:
    return min(max(count.errors / max_errors, count.shots / max_shots), 1.0)


def _next_shots(count: ErrorCount, measurements: int, max_errors: int, max_shots: int) -> list[int]:
    """The sizes of the batches that should just reach `max_errors`, by the rate so far."""
    if count.errors >= max_errors:
        return []
    largest = max(_BATCH_MEASUREMENTS // measurements, 1)
    needed = math.ceil(1.05 * (max_errors - count.errors) * count.shots / max(count.errors, 1))
    wanted = max(min(needed, _GROWTH * count.shots), _FIRST_SHOTS)
    full, rest = divmod(min(wanted, max_shots - count.shots, _BATCHES_AT_ONCE * largest), largest)
    return [largest] * full + [rest] * bool(rest)


@lru_cache(maxsize=32)
def _matching(circuit: str) -> pymatching.Matching:
    return pymatching.Matching.from_detector_error_model(matching_model(stim.Circuit(circuit)))


def _failures(batch: _Batch) -> int:
    sampler = stim.Circuit(batch.circuit).compile_detector_sampler(seed=batch.seed)
    detections, flips = sampler.sample(batch.shots, separate_observables=True, bit_packed=True)
    return count_failures(batch.circuit, detections, flips)
