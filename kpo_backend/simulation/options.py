"""What a run is asked for."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.errors import KPOError, require_choice, require_integer, require_number
from kpo_backend.simulation.limits import Cancelled
from kpo_backend.simulation.timeline import Timeline

METHODS = ("automatic", "fock", "channel")
REPRESENTATIONS = (
    "automatic",
    "statevector",
    "sectors",
    "density_matrix",
    "trajectories",
    "matrix_product_state",
)
MAX_SHOTS = 10_000_000
SMALLEST_TOLERANCE = 1e-10
# The approximation error that an exact run aims at, and the most that any run accepts without a tolerance.
AIMED_ERROR, ROUGH_ERROR = 1e-3, 2e-2
# Pulses are solved as for this tolerance, unless a smaller one is given.
SOLVED_TOLERANCE = 1e-4


@dataclass(frozen=True)
class RunOptions:
    """`tolerance` is a promise on the result's errors. The options after it are chosen if None."""

    shots: int = 1024
    method: str = "automatic"
    solver: str = "native"
    tolerance: float | None = None
    levels: int | None = None
    fock_cutoff: int | None = None
    representation: str | None = None
    max_bond: int | None = None
    max_sectors: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "shots", require_integer("shots", self.shots, at_least=1, at_most=MAX_SHOTS))
        require_choice("method", self.method, METHODS)
        if self.tolerance is not None:
            require_number("tolerance", self.tolerance, at_least=SMALLEST_TOLERANCE, at_most=1)
        if self.representation is not None:
            require_choice("representation", self.representation, REPRESENTATIONS)
        if self.representation == "automatic":
            object.__setattr__(self, "representation", None)
        if self.max_sectors is not None and self.representation is None:
            object.__setattr__(self, "representation", "sectors")
        for name, limited in (("max_bond", "matrix_product_state"), ("max_sectors", "sectors")):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, require_integer(name, getattr(self, name), at_least=1))
                if self.representation not in (None, limited):
                    raise KPOError(
                        f"{name} limits the representation {limited!r}, and this run has "
                        f"{self.representation!r}; leave one of them out"
                    )
        if self.representation is not None or self.max_bond is not None:
            if self.method == "channel":
                raise KPOError(
                    "representation, max_bond and max_sectors belong to the fock method, and channel chooses "
                    "its own; leave them out, or pass method='fock'"
                )
            object.__setattr__(self, "method", "fock")
        self.numerics(2 if self.levels is None else self.levels)

    @property
    def fixed_sizes(self) -> dict[str, int]:
        """The user's limits on the accuracy. With any of them, a rough result warns and is not refused."""
        names = ("levels", "fock_cutoff", "max_bond", "max_sectors")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def numerics(self, levels: int, fitted: bool | None = None, plays: int = 1) -> Numerics:
        """How pulses are solved: well inside the error of so many `plays`, in decades to share solves."""
        accuracy = min(
            min(self.tolerance or 1, SOLVED_TOLERANCE) / 100, (self.tolerance or AIMED_ERROR) / plays
        )
        decade = max(math.floor(math.log10(accuracy) + 1e-9), -13)
        return Numerics(levels, 10.0**decade, self.fock_cutoff, self.solver, fitted)


@dataclass(frozen=True)
class Request:
    """What one group is asked for. `masks` are the parities wanted, and `share` is its part of the error.

    If it `records`, the result keeps the snapshots and the final states. `patience` is the most modelled
    seconds that a finer run may take.
    """

    options: RunOptions
    masks: tuple[int, ...] = ()
    executor: Executor | None = None
    cancelled: Cancelled = None
    share: float = 1.0
    records: bool = False
    patience: float = math.inf

    @property
    def limit(self) -> float:
        """The most error that it accepts."""
        return self.share * (self.options.tolerance or ROUGH_ERROR)

    def aim(self, shots: int | None) -> float:
        """The error to aim at. With `shots` it is a fifth of their noise, 1/√shots."""
        usual = min(0.2 / math.sqrt(shots), ROUGH_ERROR / 2) if shots else AIMED_ERROR
        return self.share * (self.options.tolerance or usual)

    @property
    def rough_limit(self) -> float:
        """The most error for which exact values beat shots. Those blur a mean more than they do counts."""
        return self.limit / 2 if self.masks or self.records else self.aim(self.options.shots)

    def shared_out(self, timelines: Sequence[Timeline]) -> list["Request"]:
        """One for each group, with a share that follows its steps."""
        sizes = [sum(1 for _ in timeline.instructions()) + 1 for timeline in timelines]
        total = sum(sizes)
        return [replace(self, share=size / total) for size in sizes]
