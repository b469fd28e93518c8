"""What a run is asked for."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass

from kpo_backend.dynamics.propagator import Numerics
from kpo_backend.errors import KPOError, require_choice, require_integer, require_number
from kpo_backend.simulation.limits import Cancelled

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
DEFAULT_TOLERANCE = 1e-4
SMALLEST_TOLERANCE = 1e-10
# A result whose truncation or approximation error is above this comes with a warning.
ROUGH_ERROR = 2e-2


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
