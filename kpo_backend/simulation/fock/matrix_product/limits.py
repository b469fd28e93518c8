"""What a chain may drop and take, what a split costs, and the refusal of a state that is too entangled."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from kpo_backend.errors import ResourceError
from kpo_backend.simulation.fock.states.representation import SECONDS_PER_PRODUCT
from kpo_backend.simulation.options import beyond_budget
from kpo_backend.support.arrays import RealArray

Size = TypeVar("Size", float, RealArray)

ADVICE = (
    "set max_bond to drop more of the state, which truncation_error then shows, or use fewer levels, "
    "a shallower circuit, or run it with method='channel'"
)

_SECONDS_PER_ENTRY = 4e-8
_SECONDS_PER_SPLIT = 1.5e-4


class Limits(NamedTuple):
    """Each split drops the fraction `cut` of the weight. `copies` states are held at once in `memory` bytes.

    `seconds` is the modelled time that the splits of one path may take.
    """

    cut: float
    max_bond: int | None = None
    memory: float = math.inf
    copies: float = 1.0
    seconds: float = math.inf

    def require_room(self, entries: int, seconds: float, left: int, right: int, levels: int) -> None:
        """Refuse a split between the bonds `left` and `right`, in a chain of so many `entries`."""
        size = self.copies * 16 * entries + split_bytes(left, right, levels)
        if size <= self.memory and seconds <= self.seconds:
            return
        needs = beyond_budget(size) if size > self.memory else "far more time than was foreseen"
        insist = "" if size > self.memory else "; or insist with representation='matrix_product_state'"
        raise ResourceError(
            f"the state is too entangled: at {levels} levels its bond has reached {max(left, right)}, "
            f"and going on needs {needs}; {ADVICE}{insist}"
        )


def split_bytes(left: Size, right: Size, levels: int) -> Size:
    """The joint tensor, its copies and its Gram matrix, with the two factors at their largest."""
    return 6 * 16 * left * right * levels**2


def split_seconds(left: Size, right: Size, bond: Size, levels: int) -> Size:
    """Joining two sites, applying a pulse, and splitting them at `bond`."""
    entries, side = left * right * levels**2, np.minimum(left, right) * levels
    products = entries * (levels**2 + side / 2 + 3 * bond) + 12 * side * bond**2 + 60 * bond**3
    return _SECONDS_PER_SPLIT + entries * _SECONDS_PER_ENTRY + products * SECONDS_PER_PRODUCT
