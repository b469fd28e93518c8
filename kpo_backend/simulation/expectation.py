"""Expectation values of parities of the classical bits, for an estimator."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.options import Cancelled, Report, Request, RunOptions
from kpo_backend.simulation.run import run_groups
from kpo_backend.support.arrays import RealArray


@dataclass(frozen=True)
class Parities(Report):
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
    tallies, report = run_groups(schedule, device, Request(options, tuple(masks), executor, cancelled), seed)
    values, variances = np.ones(len(masks)), np.zeros(len(masks))
    for tally in tallies:
        means, spreads = tally.parities[0], tally.parity_variances()
        variances = variances * (means**2 + spreads) + values**2 * spreads
        values = values * means
    is_sampled = any(tally.samples and tally.writes_bits for tally in tallies)
    return Parities(values, np.sqrt(variances), is_sampled, **vars(report))
