"""Running a schedule: the outcome of all its groups together, and the warnings that it deserves."""

import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np

from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.simulation.choice import MethodChoice
from kpo_backend.simulation.distribution import Tally, chance_of_any, combined_outcome
from kpo_backend.simulation.options import (
    ROUGH_ERROR,
    ApproximationWarning,
    Cancelled,
    Outcome,
    Report,
    Request,
    RunOptions,
    TruncationWarning,
    stop_if,
)
from kpo_backend.simulation.program import Program, split_schedule

__all__ = ["Outcome", "RunOptions", "TruncationWarning", "check_runnable", "run_schedule"]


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
    tallies, report = run_groups(schedule, device, Request(options, (), executor, cancelled), seed)
    return combined_outcome(tallies, options.shots, np.random.default_rng(seed), report)


def run_groups(
    schedule: Schedule, device: Device, request: Request, seed: np.random.SeedSequence
) -> tuple[list[Tally], Report]:
    """Each group's tally, and the report on them all."""
    programs = split_schedule(schedule, device)
    choice = MethodChoice(programs, request)
    stop_if(request.cancelled)
    tallies, method = choice.run(seed)
    approximation = chance_of_any([tally.approximation_error for tally in tallies])
    report = Report(
        leakage=chance_of_any([tally.leakage for tally in tallies]),
        truncation_error=chance_of_any([tally.truncation_error for tally in tallies]),
        method=method,
        details=_details(programs, tallies),
        approximation_error=approximation if method == "channel" else None,
    )
    warn_if_rough(report.truncation_error, request.options)
    warn_if_approximate(report.approximation_error, request.options)
    return tallies, report


def warn_if_rough(error: float, options: RunOptions) -> None:
    if options.tolerance is not None or error <= ROUGH_ERROR:
        return
    cause, advice = "went beyond the kept levels", "set a tolerance or more levels"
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


def _details(programs: list[Program], tallies: list[Tally]) -> dict[str, Any]:
    """Those of the widest group, which decides the cost."""
    widths = [program.width for program in programs]
    details = dict(
        tallies[widths.index(max(widths))].details
        if widths
        else {"levels": 2, "representation": "statevector"}
    )
    if bond := max((tally.largest_bond for tally in tallies), default=0):
        details["largest_bond"] = bond
    twirled = any(tally.details.get("twirled") for tally in tallies)
    return {**details, "twirled": twirled, "oscillators": sum(widths), "groups": len(programs)}
