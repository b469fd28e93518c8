"""What a run is asked for, what it gives back, and the limits that it keeps to."""

import math
import os
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor
from dataclasses import dataclass
from typing import Any

from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.errors import KPOError, require_choice, require_integer, require_number

METHODS = ("automatic", "fock", "channel")
REPRESENTATIONS = ("automatic", "statevector", "density_matrix", "trajectories", "matrix_product_state")
MAX_SHOTS = 10_000_000
DEFAULT_TOLERANCE = 1e-4
SMALLEST_TOLERANCE = 1e-10
DEFAULT_MEMORY_GB = 4.0
# A result whose truncation or approximation error is above this comes with a warning.
ROUGH_ERROR = 2e-2

Cancelled = Callable[[], bool] | None


class TruncationWarning(UserWarning):
    """So much population went beyond the kept levels that the result is only rough."""


class ApproximationWarning(UserWarning):
    """The `channel` method ran, and its `approximation_error` is above 0.02.

    The probabilities may then be that far from those of the `fock` method, in total variation. Where
    `automatic` chose the method, a smaller `tolerance` takes the place of 0.02.
    """


@dataclass(frozen=True)
class RunOptions:
    """`tolerance` is a promise on the truncation error. The options after it are chosen if None."""

    shots: int = 1024
    method: str = "automatic"
    solver: str = "native"
    tolerance: float | None = None
    levels: int | None = None
    fock_cutoff: int | None = None
    representation: str | None = None
    max_bond: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "shots", require_integer("shots", self.shots, at_least=1, at_most=MAX_SHOTS))
        require_choice("method", self.method, METHODS)
        if self.tolerance is not None:
            require_number("tolerance", self.tolerance, at_least=SMALLEST_TOLERANCE, at_most=1)
        if self.representation is not None:
            require_choice("representation", self.representation, REPRESENTATIONS)
        if self.representation == "automatic":
            object.__setattr__(self, "representation", None)
        if self.max_bond is not None:
            object.__setattr__(self, "max_bond", require_integer("max_bond", self.max_bond, at_least=1))
            if self.representation not in (None, "matrix_product_state"):
                raise KPOError(
                    f"max_bond limits a matrix product state, but representation is {self.representation!r}; "
                    "leave one of them out"
                )
        if self.representation is not None or self.max_bond is not None:
            if self.method == "channel":
                raise KPOError(
                    "representation and max_bond belong to the fock method, and channel chooses its own; "
                    "leave them out, or pass method='fock'"
                )
            object.__setattr__(self, "method", "fock")
        self.numerics(2 if self.levels is None else self.levels)

    @property
    def accepted_approximation(self) -> float:
        """How far `channel` may be off in silence. A tolerance binds it unless it was asked for by name."""
        if self.method == "channel" or self.tolerance is None:
            return ROUGH_ERROR
        return min(self.tolerance, ROUGH_ERROR)

    def numerics(self, levels: int, fitted: bool | None = None) -> Numerics:
        """How pulses are solved: well inside the tolerance, and in whole decades to share solves."""
        decade = math.floor(math.log10(min(self.tolerance or DEFAULT_TOLERANCE, DEFAULT_TOLERANCE)) + 1e-9)
        return Numerics(levels, 10.0 ** (decade - 2), self.fock_cutoff, self.solver, fitted)


@dataclass(frozen=True)
class Request:
    """What every group of one run shares. `masks` are the parities wanted, and `parts` counts the groups."""

    options: RunOptions
    masks: tuple[int, ...] = ()
    executor: Executor | None = None
    cancelled: Cancelled = None
    parts: int = 1


@dataclass(frozen=True, kw_only=True)
class Report:
    """How a result was found, and how far to trust it.

    Only the `channel` method has an `approximation_error`, an estimate of its distance from `fock`.
    """

    leakage: float
    truncation_error: float
    method: str
    details: dict[str, Any]
    approximation_error: float | None


@dataclass(frozen=True)
class Outcome(Report):
    """The result of one schedule. Bit i of a sample, or of a key of `probabilities`, is classical bit i.

    `probabilities` is None where they were not computed exactly, or are too many to list. `standard_error`
    is the largest of any outcome's frequency when the simulation itself sampled, and otherwise None.
    """

    samples: list[int]
    probabilities: dict[int, float] | None
    standard_error: float | None


def memory_budget() -> float:
    """The bytes that a run's states may take. `KPO_MEMORY_GB` sets it."""
    text = os.environ.get("KPO_MEMORY_GB") or DEFAULT_MEMORY_GB
    try:
        return require_number("KPO_MEMORY_GB", float(text), above=0) * 2**30
    except ValueError:
        raise KPOError(f"KPO_MEMORY_GB must be a positive number of gigabytes, got {text!r}") from None


def beyond_budget(size: float) -> str:
    """The end of a refusal that gives the size needed beside the size allowed."""
    return (
        f"{size / 2**30:.3g} GB of memory, and the limit is {memory_budget() / 2**30:.3g} GB (KPO_MEMORY_GB)"
    )


def stop_if(cancelled: Cancelled) -> None:
    """Raise `CancelledError` if the job has been cancelled."""
    if cancelled is not None and cancelled():
        raise CancelledError
