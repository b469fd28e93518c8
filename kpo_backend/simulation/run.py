"""Running a schedule: its groups by either method, gathered into outcomes or expectation values."""

import heapq
import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.distribution import (
    Accuracy,
    ApproximationWarning,
    GroupResult,
    Outcome,
    TruncationWarning,
    combined_outcome,
)
from kpo_backend.simulation.fock.method import run_fock
from kpo_backend.simulation.fock.operators import IdealOperators
from kpo_backend.simulation.fock.planning import most_levels, plans_for
from kpo_backend.simulation.limits import Cancelled, stop_if
from kpo_backend.simulation.options import ROUGH_ERROR, Request, RunOptions
from kpo_backend.simulation.qubit_channels import QubitOperators
from kpo_backend.simulation.timeline import Timeline, split_schedule, timelines_to_run
from kpo_backend.support.arrays import RealArray, chance_of_any

# The most error that a matrix product state may give to the ideal outcomes.
_IDEAL_TOLERANCE = 1e-5


def check_runnable(schedule: Schedule, device: Device, options: RunOptions) -> float:
    """Refuse at once what can be seen not to run: another device's schedule, or one too wide for memory.

    Returns the modelled seconds of the run on one core, without the solves of its pulses.
    """
    timelines, seconds = timelines_to_run(schedule, device), 0.0
    for timeline, request in zip(timelines, Request(options).shared_out(timelines), strict=True):
        most_levels(timeline, options)
        seconds += plans_for(timeline, _on_qubits(request) if options.method == "channel" else request)[
            0
        ].walking_seconds
    return seconds


def _on_qubits(request: Request) -> Request:
    """The request for the state of the `channel` method. The user's sizes are those of its channels."""
    return replace(request, options=replace(request.options, levels=2, tolerance=None, fock_cutoff=None))


def _run_group(timeline: Timeline, request: Request, seed: np.random.SeedSequence) -> GroupResult:
    stop_if(request.cancelled)
    if request.options.method != "channel":
        return run_fock(timeline, request, seed)[0]
    group, channels = run_fock(timeline, _on_qubits(request), seed, partial(QubitOperators, request))
    assert isinstance(channels, QubitOperators)
    group.leakage = channels.leakage
    group.overflow = channels.cut
    group.details["levels"] = channels.most_levels
    return group


def run_schedule(
    schedule: Schedule,
    device: Device,
    options: RunOptions,
    *,
    seed: np.random.SeedSequence,
    executor: Executor | None = None,
    cancelled: Cancelled = None,
) -> Outcome:
    """Play `schedule` with the noise of `device`. Once `cancelled()` is true, it raises `CancelledError`."""
    groups, accuracy = run_groups(schedule, device, Request(options, (), executor, cancelled), seed)
    return combined_outcome(groups, options.shots, np.random.default_rng(seed), accuracy)


def run_groups(
    schedule: Schedule, device: Device, request: Request, seed: np.random.SeedSequence
) -> tuple[list[GroupResult], Accuracy]:
    """Each group's result, and the accuracy of them all."""
    timelines = timelines_to_run(schedule, device)
    requests, seeds = request.shared_out(timelines), copy(seed).spawn(len(timelines))
    groups = list(map(_run_group, timelines, requests, seeds))
    accuracy = Accuracy(
        leakage=chance_of_any([group.leakage for group in groups]),
        truncation_error=chance_of_any([group.truncation_error for group in groups]),
        method="channel" if request.options.method == "channel" else "fock",
        details=_details(timelines, groups),
        approximation_error=chance_of_any([group.approximation_error for group in groups]),
    )
    warn_if_rough(accuracy.approximation_error, request.options)
    return groups, accuracy


def warn_if_rough(error: float, options: RunOptions) -> None:
    """Only what the user chose can leave a large error: the `channel` method, or a size."""
    start = f"the probabilities may be off by {error:.2g} in total variation"
    if error > ROUGH_ERROR and options.method == "channel":
        warnings.warn(
            f"{start}, and small ones by many times their size. The channel method forgets leakage after "
            "every pulse and wait; method='fock' keeps it",
            ApproximationWarning,
            stacklevel=4,
        )
    elif error > ROUGH_ERROR and options.tolerance is None:
        sizes = " and ".join(f"{name} = {value}" for name, value in options.fixed_sizes.items())
        warnings.warn(f"{start} with {sizes}; raise that, or leave it out", TruncationWarning, stacklevel=4)


def _details(timelines: list[Timeline], groups: list[GroupResult]) -> dict[str, Any]:
    """Those of the widest group, which decides the cost."""
    widths = [timeline.width for timeline in timelines]
    details = dict(
        groups[widths.index(max(widths))].details if widths else {"levels": 2, "representation": "sectors"}
    )
    if bond := max((group.largest_bond for group in groups), default=0):
        details["largest_bond"] = bond
    return {**details, "oscillators": sum(widths), "groups": len(timelines)}


@dataclass(frozen=True)
class Parities(Accuracy):
    """For each mask a value, its standard error, and an estimate of its approximation error."""

    values: RealArray
    errors: RealArray
    biases: RealArray
    is_sampled: bool


def parity_expectations(
    schedule: Schedule,
    device: Device,
    options: RunOptions,
    masks: Sequence[int],
    *,
    seed: np.random.SeedSequence,
    executor: Executor | None = None,
    cancelled: Cancelled = None,
) -> Parities:
    """⟨(−1)^popcount(bits & mask)⟩ for each mask, and its standard error.

    Where the simulation is exact, these are the limits of infinitely many shots and the errors are 0.
    Otherwise they are means over `options.shots` trajectories.
    """
    groups, accuracy = run_groups(schedule, device, Request(options, tuple(masks), executor, cancelled), seed)
    values, variances = np.ones(len(masks)), np.zeros(len(masks))
    for group in groups:
        means, spreads = group.parities[0], group.parity_variances()
        variances = variances * (means**2 + spreads) + values**2 * spreads
        values = values * means
    is_sampled = any(group.samples and group.bits for group in groups)
    # A parity lies between −1 and 1, and depends only on the groups that write its bits.
    biases = [2 * sum(each.approximation_error for each in groups if each.bits & mask) for mask in masks]
    return Parities(values, np.sqrt(variances), np.array(biases), is_sampled, **vars(accuracy))


@dataclass(frozen=True)
class IdealOutcomes:
    """Bit i of an outcome is classical bit i. `shots` is None if the probabilities are exact.

    `factors` holds the mask and the distribution of each independent group of bits. Their product is never
    listed, since fifty fair coins have too many outcomes.
    """

    factors: tuple[tuple[int, Mapping[int, float]], ...]
    shots: int | None

    def probability(self, bits: int) -> float:
        if bits & ~sum(mask for mask, _ in self.factors):
            return 0.0
        return math.prod((chances.get(bits & mask, 0.0) for mask, chances in self.factors), start=1.0)

    def likeliest(self, count: int) -> list[int]:
        best = [(1.0, 0)]
        for _, chances in self.factors:
            own = heapq.nlargest(count, chances, key=chances.__getitem__)
            best = heapq.nlargest(count, ((p * chances[new], bits | new) for p, bits in best for new in own))
        return [bits for _, bits in best]

    def distance(self, probabilities: Mapping[int, float]) -> float:
        """The total variation distance from a distribution that sums to 1."""
        shared = math.fsum(min(chance, self.probability(bits)) for bits, chance in probabilities.items())
        return max(1 - shared, 0.0)


def ideal_outcomes(schedule: Schedule, *, shots: int = 1024, seed: int = 0) -> IdealOutcomes:
    """The outcomes with ideal gates and no noise. Where they cannot all be listed, `shots` are drawn."""
    if any(isinstance(item, Play) and item.pulse.gate is None for item in schedule.all_instructions()):
        raise KPOError("a pulse of this schedule names no gate, so it has no ideal outcomes")
    request = Request(RunOptions(shots, "fock", tolerance=_IDEAL_TOLERANCE, levels=2))
    noiseless = Device.uniform(schedule.device.num_qubits, coupling=())
    timelines = [
        each for each in split_schedule(replace(schedule, device=noiseless), noiseless) if each.clbit_mask
    ]
    seeds = np.random.SeedSequence(require_integer("seed", seed)).spawn(len(timelines))
    factors, is_sampled = [], False
    for timeline, own in zip(timelines, seeds, strict=True):
        group = run_fock(timeline, request, own, IdealOperators)[0]
        chances = group.probabilities()
        if chances is None:
            counts, is_sampled = Counter(group.draw(shots, np.random.default_rng(own))), True
            chances = {bits: count / shots for bits, count in counts.items()}
        # No weight is lost here but by rounding, which would keep a certain outcome below 1.
        total = math.fsum(chances.values())
        factors.append((timeline.clbit_mask, {bits: chance / total for bits, chance in chances.items()}))
    return IdealOutcomes(tuple(factors), shots if is_sampled else None)
