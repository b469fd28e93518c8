"""The control channels, each a term v·B + h.c. in the Hamiltonian.

A channel is defined by its monomials alone. Its matrix, its band, its carrier, its sign under a frame flip
and the symmetries that it keeps all follow from them, so a new channel is one more row of `CHANNEL_KINDS`.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from kpo_backend.errors import KPOError, require_choice
from kpo_backend.support.arrays import IndexArray, RealArray


class Monomial(NamedTuple):
    """a†^raised a^lowered on one oscillator."""

    raised: int
    lowered: int

    @property
    def added(self) -> int:
        """How many photons it adds."""
        return self.raised - self.lowered

    @property
    def adjoint(self) -> "Monomial":
        return Monomial(self.lowered, self.raised)

    def squared_elements(self, photons: IndexArray | RealArray) -> RealArray:
        """The square of its one matrix element out of each of these Fock states."""
        # A state with too few photons to lower has a zero among the first factors.
        steps = (*range(0, -self.lowered, -1), *range(1 - self.lowered, 1 + self.added))
        return reduce(mul, (photons + float(step) for step in steps))


@dataclass(frozen=True)
class ChannelKind:
    """B is the product of `monomials`, one on each of the channel's oscillators, in order.

    A Hermitian product has a real envelope and the term v·B, so there B stands for half of it.
    `limit` bounds each quadrature of a calibrated pulse, in K, where the kind is weaker than other lines.
    """

    monomials: tuple[Monomial, ...]
    limit: float = math.inf

    @property
    def width(self) -> int:
        return len(self.monomials)

    @cached_property
    def photons(self) -> tuple[int, ...]:
        """How many photons B adds to each of its oscillators, which sets its carrier."""
        return tuple(each.added for each in self.monomials)

    @property
    def is_real(self) -> bool:
        return not any(self.photons)

    @property
    def adjoint(self) -> "ChannelKind":
        return ChannelKind(tuple(each.adjoint for each in self.monomials))

    @cached_property
    def exchange_sign(self) -> int:
        """1 if swapping its oscillators keeps B, −1 if that gives B†, and 0 if it has a direction."""
        swapped = self.monomials[::-1]
        return 1 if swapped == self.monomials else -1 if swapped == self.adjoint.monomials else 0

    def elements(self, photons: IndexArray) -> RealArray:
        """B's matrix element out of each Fock state. `photons` has a row for each of its oscillators."""
        squares = (each.squared_elements(n) for each, n in zip(self.monomials, photons, strict=True))
        return np.sqrt(reduce(mul, squares)) / (2 if self.is_real else 1)

    def stays_below(self, photons: IndexArray, cutoff: int) -> Any:
        """Whether B takes each of these Fock states to one below `cutoff`."""
        return reduce(mul, (n < cutoff - added for added, n in zip(self.photons, photons, strict=True)))


RAISE, LOWER, COUNT, RAISE_TWICE = Monomial(1, 0), Monomial(0, 1), Monomial(1, 1), Monomial(2, 0)

CHANNEL_KINDS = {
    "drive": ChannelKind((RAISE,)),
    "detuning": ChannelKind((COUNT,)),
    "pump": ChannelKind((RAISE_TWICE,)),
    "squeeze": ChannelKind((RAISE, RAISE)),
    "exchange": ChannelKind((RAISE, LOWER)),
    # Of third order in the modes, and so weaker than the rest.
    "conditional_pump": ChannelKind((LOWER, RAISE_TWICE), limit=2.0),
    "conditional_detuning": ChannelKind((RAISE, COUNT), limit=2.0),
}


@dataclass(frozen=True, order=True)
class Channel:
    """One kind of control on one oscillator or a pair.

    Attributes:
        kind: The name of a row of `CHANNEL_KINDS`, such as "drive".
        oscillators: Those that it acts on. A pair ascends, unless the kind has a direction.
    """

    kind: str
    oscillators: tuple[int, ...]

    def __post_init__(self) -> None:
        require_choice("a channel's kind", self.kind, CHANNEL_KINDS)
        width, distinct = self.term.width, sorted(set(self.oscillators))
        in_order = self.is_directed or list(self.oscillators) == distinct
        if not (len(self.oscillators) == len(distinct) == width and in_order):
            example = Channel(self.kind, tuple(range(width)))
            which = "different" if self.is_directed else "ascending"
            raise KPOError(f"channel {self} needs {width} {which} oscillator(s), as in {example}")

    @classmethod
    def parse(cls, name: str) -> "Channel":
        """Read a channel's name.

        Args:
            name: Text such as `drive[0]` or `squeeze[0,1]`.

        Returns:
            The channel.

        Raises:
            KPOError: The text names no channel.
        """
        match = re.fullmatch(r"(\w+)\[(\d+(?:,\d+)*)\]", "".join(str(name).split()))
        if match is None:
            raise KPOError(f"{name!r} is not a channel name; write it like 'drive[0]' or 'squeeze[0,1]'")
        return cls(match[1], tuple(int(index) for index in match[2].split(",")))

    @property
    def term(self) -> ChannelKind:
        """The definition of its kind."""
        return CHANNEL_KINDS[self.kind]

    @property
    def is_directed(self) -> bool:
        """Whether swapping its oscillators makes it another channel."""
        return self.term.exchange_sign == 0

    @property
    def photons_added(self) -> dict[int, int]:
        """For each of its oscillators, how many photons B adds."""
        return dict(zip(self.oscillators, self.term.photons, strict=True))

    def sign_under(self, flipped: Collection[int]) -> int:
        """Find what frame flips do to the channel.

        Args:
            flipped: The oscillators on which a becomes −a.

        Returns:
            The factor on its envelope, 1 or −1.
        """
        return (-1) ** (sum(added for index, added in self.photons_added.items() if index in flipped) % 2)

    def on(self, oscillators: tuple[int, ...]) -> "Channel":
        """Move a pulse's channel to a device. See `is_conjugated_on` for its envelope.

        Args:
            oscillators: The device's oscillators that play the pulse, in the pulse's order.

        Returns:
            The device's channel.
        """
        moved = [oscillators[local] for local in self.oscillators]
        return Channel(self.kind, tuple(moved if self.is_directed else sorted(moved)))

    def is_conjugated_on(self, oscillators: tuple[int, ...]) -> bool:
        """Tell whether the envelope is conjugated when the channel is moved to a device.

        Args:
            oscillators: The device's oscillators that play the pulse, in the pulse's order.

        Returns:
            Whether `on` has to turn its pair round, and that makes B† of B.
        """
        first, last = (oscillators[self.oscillators[end]] for end in (0, -1))
        return first > last and self.term.exchange_sign == -1

    def __str__(self) -> str:
        return f"{self.kind}[{','.join(map(str, self.oscillators))}]"
