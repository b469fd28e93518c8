"""Running a schedule: choosing the method, and gathering its groups' outcomes or expectation values."""

import heapq
import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError, ResourceError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.channel.method import ChannelPlan, choose_simulator, plan_channel, run_channel
from kpo_backend.simulation.distribution import (
    Accuracy,
    ApproximationWarning,
    GroupResult,
    Outcome,
    TruncationWarning,
    combined_outcome,
)
from kpo_backend.simulation.fock.method import run_fock
from kpo_backend.simulation.fock.planning import FEWEST_LEVELS, most_levels, require_fock_fits, strategies
from kpo_backend.simulation.limits import Cancelled, stop_if
from kpo_backend.simulation.options import ROUGH_ERROR, Request, RunOptions
from kpo_backend.simulation.timeline import Timeline, split_schedule
from kpo_backend.support.arrays import RealArray, chance_of_any

# In modelled seconds: a Fock run that is quick, and the longest that is preferred to a rough answer.
QUICK_SECONDS = 20.0
LONGEST_SECONDS = 600.0

# The most weight that a matrix product state may drop from an ideal state.
_IDEAL_TOLERANCE = 1e-6


class MethodChoice:
    """The groups of one run. Making it refuses, without solving a pulse, what can be seen not to run."""

    def __init__(self, timelines: list[Timeline], request: Request) -> None:
        self._timelines, self._options = timelines, request.options
        self._request = replace(request, parts=len(timelines))
        self._method = self._options.method
        if self._method == "automatic" and self._is_fock_best():
            self._method = "fock"
        for timeline in timelines:
            most_levels(timeline, self._options, as_channel=self._method != "fock")
            if self._method == "fock":
                require_fock_fits(timeline, self._options)
            else:
                choose_simulator(timeline, self._options)

    @property
    def seconds(self) -> float:
        """The modelled time on one core, without the solves of the pulses, which both methods need."""
        return self._fock_seconds if self._method == "fock" else self._channel_seconds

    def run(self, seed: np.random.SeedSequence) -> tuple[list[GroupResult], str]:
        """Each group's result, and the method that ran."""
        seeds = copy(seed).spawn(len(self._timelines))
        if self._method == "channel" or (
            self._method == "automatic" and self._fock_seconds > LONGEST_SECONDS
        ):
            return self._run_channel(seeds), "channel"
        rough = None
        if self._method == "automatic" and self._channel_error() < self._accepted_error:
            rough = self._run_channel(seeds)
            # Only the run itself tells how often a while loop goes round.
            if chance_of_any([group.approximation_error for group in rough]) < self._accepted_error:
                return rough, "channel"
        try:
            return self._run_fock(seeds), "fock"
        except ResourceError:
            # A state can turn out too entangled. A tolerance that is out of reach must still be refused.
            if self._options.method == "fock" or self._options.tolerance or math.isinf(self._channel_seconds):
                raise
        return rough or self._run_channel(seeds), "channel"

    def _is_fock_best(self) -> bool:
        """Whether that is plain before the channels and their error are known."""
        if self._fock_seconds <= QUICK_SECONDS:
            return not self._only_channel_is_exact()
        return self._channel_seconds > max(self._fock_seconds, LONGEST_SECONDS)

    def _only_channel_is_exact(self) -> bool:
        """Sampling would spoil an expectation value more than a small approximation error does."""
        return (
            bool(self._request.masks)
            and any(strategies(timeline, self._options)[0].sampled for timeline in self._timelines)
            and math.isfinite(self._channel_seconds)
            and all(choose_simulator(timeline, self._options).is_exact for timeline in self._timelines)
        )

    @cached_property
    def _accepted_error(self) -> float:
        """Shot noise would miss a tolerance too, so there `channel` stays, and warns."""
        return ROUGH_ERROR if self._only_channel_is_exact() else self._options.accepted_approximation

    @cached_property
    def _fock_seconds(self) -> float:
        """Infinite if a group does not fit."""
        seconds = 0.0
        for timeline in self._timelines:
            fitting = strategies(timeline, self._options)
            if not fitting:
                return math.inf
            seconds += fitting[0].walking_seconds(self._options.levels or FEWEST_LEVELS)
        return seconds

    @cached_property
    def _channel_seconds(self) -> float:
        """Infinite if a group does not fit."""
        with suppress(ResourceError):
            return sum(choose_simulator(timeline, self._options).seconds for timeline in self._timelines)
        return math.inf

    @cached_property
    def _plans(self) -> list[ChannelPlan]:
        return [plan_channel(timeline, self._request) for timeline in self._timelines]

    def _channel_error(self) -> float:
        """1 if the channels cannot meet the tolerance."""
        with suppress(ResourceError):
            return chance_of_any([plan.error for plan in self._plans])
        return 1.0

    def _run_channel(self, seeds: list[np.random.SeedSequence]) -> list[GroupResult]:
        return [run_channel(plan, self._request, seed) for plan, seed in zip(self._plans, seeds, strict=True)]

    def _run_fock(self, seeds: list[np.random.SeedSequence]) -> list[GroupResult]:
        return [
            run_fock(each, self._request, seed) for each, seed in zip(self._timelines, seeds, strict=True)
        ]


def check_runnable(schedule: Schedule, device: Device, options: RunOptions) -> float:
    """Refuse at once what can be seen not to run: another device's schedule, or one too wide for memory.

    Returns the modelled seconds of the run on one core, without the solves of its pulses.
    """
    return MethodChoice(split_schedule(schedule, device), Request(options)).seconds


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
    timelines = split_schedule(schedule, device)
    choice = MethodChoice(timelines, request)
    stop_if(request.cancelled)
    groups, method = choice.run(seed)
    approximation = chance_of_any([group.approximation_error for group in groups])
    accuracy = Accuracy(
        leakage=chance_of_any([group.leakage for group in groups]),
        truncation_error=chance_of_any([group.truncation_error for group in groups]),
        method=method,
        details=_details(timelines, groups),
        approximation_error=approximation if method == "channel" else None,
    )
    warn_if_rough(accuracy.truncation_error, request.options)
    warn_if_approximate(accuracy.approximation_error, request.options)
    return groups, accuracy


def warn_if_rough(error: float, options: RunOptions) -> None:
    if options.tolerance is not None or error <= ROUGH_ERROR:
        return
    cause, advice = "went beyond the kept levels or sectors", "set a tolerance or more levels"
    if options.max_bond is not None:
        cause += f" or was dropped to keep max_bond = {options.max_bond}"
        advice += ", or a larger max_bond"
    warnings.warn(
        f"{error:.1%} of the population {cause}, so probabilities may be off by about that much. Leaky "
        f"pulses add to it, and so do heating and dephasing in a long wait; {advice}",
        TruncationWarning,
        stacklevel=4,
    )


def warn_if_approximate(error: float | None, options: RunOptions) -> None:
    if error is None or error <= options.accepted_approximation:
        return
    advice = "method='fock' keeps it"
    if options.method == "automatic":
        advice = (
            "it ran because the fock method would take over ten minutes or too much memory, or could only "
            "sample an expectation value. Use fewer qubits or shots, or pulses that leak less, or insist "
            "with method='fock'"
        )
    warnings.warn(
        f"the probabilities may be off by {error:.2g} in total variation, and small ones by many times "
        f"their size. The channel method forgets leakage after every pulse and wait; {advice}",
        ApproximationWarning,
        stacklevel=4,
    )


def _details(timelines: list[Timeline], groups: list[GroupResult]) -> dict[str, Any]:
    """Those of the widest group, which decides the cost."""
    widths = [timeline.width for timeline in timelines]
    details = dict(
        groups[widths.index(max(widths))].details
        if widths
        else {"levels": 2, "representation": "statevector"}
    )
    if bond := max((group.largest_bond for group in groups), default=0):
        details["largest_bond"] = bond
    twirled = any(group.details.get("twirled") for group in groups)
    return {**details, "twirled": twirled, "oscillators": sum(widths), "groups": len(timelines)}


@dataclass(frozen=True)
class Parities(Accuracy):
    """A value and its standard error for each mask."""

    values: RealArray
    errors: RealArray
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
    is_sampled = any(group.samples and group.writes_bits for group in groups)
    return Parities(values, np.sqrt(variances), is_sampled, **vars(accuracy))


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
        group = run_fock(replace(timeline, is_ideal=True), request, own)
        chances = group.probabilities()
        if chances is None:
            counts, is_sampled = Counter(group.draw(shots, np.random.default_rng(own))), True
            chances = {bits: count / shots for bits, count in counts.items()}
        # No weight is lost here but by rounding, which would keep a certain outcome below 1.
        total = math.fsum(chances.values())
        factors.append((timeline.clbit_mask, {bits: chance / total for bits, chance in chances.items()}))
    return IdealOutcomes(tuple(factors), shots if is_sampled else None)
