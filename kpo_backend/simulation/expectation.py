"""Expectation values of parities of the classical bits, for an estimator."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.distribution import chance_of_any, total_approximation
from kpo_backend.simulation.options import Cancelled, RunOptions
from kpo_backend.simulation.run import run_groups
from kpo_backend.support.arrays import RealArray


class Parities(NamedTuple):
    """A value and its standard error for each mask, and how they were found."""

    values: RealArray
    errors: RealArray
    is_sampled: bool
    leakage: float
    truncation_error: float
    method: str
    details: dict[str, Any]
    approximation_error: float | None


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
    tallies, method, details = run_groups(schedule, device, options, tuple(masks), seed, executor, cancelled)
    values, variances = np.ones(len(masks)), np.zeros(len(masks))
    for tally in tallies:
        means, spreads = tally.parities[0], tally.parity_variances()
        variances = variances * (means**2 + spreads) + values**2 * spreads
        values = values * means
    return Parities(
        values,
        np.sqrt(variances),
        any(tally.samples and tally.writes_bits for tally in tallies),
        chance_of_any([tally.leakage for tally in tallies]),
        chance_of_any([tally.truncation_error for tally in tallies]),
        method,
        details,
        total_approximation(tallies, method),
    )
