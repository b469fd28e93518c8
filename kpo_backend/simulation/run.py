"""Running a schedule: the choice of method, and the outcome of all its groups together."""

import math
import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np

from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.channel.method import choose_simulator, run_channel
from kpo_backend.simulation.distribution import Tally, chance_of_any, combined_outcome
from kpo_backend.simulation.fock.levels import (
    FEWEST_LEVELS,
    ROUGH_ERROR,
    most_levels,
    require_fock_fits,
    strategies,
)
from kpo_backend.simulation.fock.method import Request, child_seeds, run_fock
from kpo_backend.simulation.options import Cancelled, Outcome, RunOptions, TruncationWarning, stop_if
from kpo_backend.simulation.program import Program, require_same_oscillators, split_schedule

__all__ = ["Outcome", "RunOptions", "TruncationWarning", "check_runnable", "run_schedule"]

# The modelled seconds up to which `automatic` takes the Fock model.
_AUTOMATIC_FOCK_SECONDS = 20.0


def check_runnable(schedule: Schedule, device: Device, options: RunOptions) -> float:
    """Refuse at once what can be seen not to run: another device's schedule, or one too wide for memory.

    Returns the modelled seconds of the run on one core, without the solves of its pulses.
    """
    programs, method = _prepare(schedule, device, options)
    if method == "fock":
        return _fock_seconds(programs, options)
    return sum(choose_simulator(program, options).seconds for program in programs)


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
    tallies, method, details = run_groups(schedule, device, options, (), seed, executor, cancelled)
    return combined_outcome(tallies, options.shots, np.random.default_rng(seed), method, details)


def run_groups(
    schedule: Schedule,
    device: Device,
    options: RunOptions,
    masks: tuple[int, ...],
    seed: np.random.SeedSequence,
    executor: Executor | None,
    cancelled: Cancelled,
) -> tuple[list[Tally], str, dict[str, Any]]:
    """Each group's tally, the method that ran, and the details of how."""
    programs, method = _prepare(schedule, device, options, prefer_exact=bool(masks))
    request = Request(options, masks, len(programs), executor, cancelled)
    stop_if(cancelled)
    seeds = child_seeds(seed, len(programs))
    run_group = run_fock if method == "fock" else run_channel
    tallies = [run_group(program, request, own) for program, own in zip(programs, seeds, strict=True)]
    warn_if_rough(chance_of_any([tally.truncation_error for tally in tallies]), options)
    return tallies, method, _details(programs, tallies)


def warn_if_rough(error: float, options: RunOptions) -> None:
    if options.tolerance is None and error > ROUGH_ERROR:
        warnings.warn(
            f"{error:.1%} of the population went beyond the kept levels, so probabilities may be off by "
            "about that much. Leaky pulses put it there, and so do heating and dephasing in a long wait; "
            "set a tolerance or more levels",
            TruncationWarning,
            stacklevel=4,
        )


def _prepare(
    schedule: Schedule, device: Device, options: RunOptions, *, prefer_exact: bool = False
) -> tuple[list[Program], str]:
    require_same_oscillators(schedule, device)
    programs = split_schedule(schedule, device)
    method = options.method
    if method == "automatic":
        method = "fock" if _fock_seconds(programs, options) <= _AUTOMATIC_FOCK_SECONDS else "channel"
        if prefer_exact and method == "fock" and _only_channel_is_exact(programs, options):
            method = "channel"
    for program in programs:
        most_levels(program, options)
        if method == "fock":
            require_fock_fits(program, options)
        else:
            choose_simulator(program, options)
    return programs, method


def _fock_seconds(programs: list[Program], options: RunOptions) -> float:
    """Infinite if a group does not fit. The pulses are not counted, since both methods have to solve them."""
    seconds = 0.0
    for program in programs:
        fitting = strategies(program, options)
        if not fitting:
            return math.inf
        seconds += fitting[0].walking_seconds(options.levels or FEWEST_LEVELS)
    return seconds


def _only_channel_is_exact(programs: list[Program], options: RunOptions) -> bool:
    """Sampling would spoil an expectation value more than mapping leakage back does."""
    return any(strategies(program, options)[0].sampled for program in programs) and all(
        choose_simulator(program, options).is_exact for program in programs
    )


def _details(programs: list[Program], tallies: list[Tally]) -> dict[str, Any]:
    """Those of the widest group, which decides the cost."""
    widths = [program.width for program in programs]
    widest = (
        tallies[widths.index(max(widths))].details
        if widths
        else {"levels": 2, "representation": "statevector"}
    )
    twirled = any(tally.details.get("twirled") for tally in tallies)
    return {**widest, "twirled": twirled, "oscillators": sum(widths), "groups": len(programs)}
