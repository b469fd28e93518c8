"""The control channels, each a term v·B + h.c. in the Hamiltonian, and the bands that they make in it.

A channel is defined by its monomials alone. Its band, its carrier, its sign under a frame flip and the
symmetries that it keeps all follow from them, so a new channel is one more row of `CHANNEL_KINDS`. The matrix
elements of a monomial are those that the oscillator's `Mode` gives it.
"""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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

    @cached_property
    def exchange_sign(self) -> int:
        """1 if swapping its oscillators keeps B, −1 if that gives B†, and 0 if it has a direction."""
        swapped, adjoint = self.monomials[::-1], tuple(each.adjoint for each in self.monomials)
        return 1 if swapped == self.monomials else -1 if swapped == adjoint else 0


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


class Factor(NamedTuple):
    """A channel's envelope or its conjugate, as a factor of a band's coefficient."""

    channel: Channel
    is_conjugated: bool = False


@dataclass(frozen=True, eq=False)
class Band:
    """A term c·B + h.c. of the Hamiltonian, whose coefficient c is the product of one or two `factors`.

    B adds the photons that its factors add, and a conjugated factor takes its photons away. So the term is
    resonant, and keeps every parity that its channels keep. `elements` gives B's real matrix elements. It
    takes an array for each oscillator of the factors, with the lower of the two photon numbers that B links.
    """

    factors: tuple[Factor, ...]
    elements: Callable[..., RealArray]

    @cached_property
    def photons_added(self) -> dict[int, int]:
        """For each of its oscillators, how many photons B adds."""
        added: dict[int, int] = {}
        for channel, is_conjugated in self.factors:
            for index, count in channel.photons_added.items():
                added[index] = added.get(index, 0) + (-count if is_conjugated else count)
        return added

    def shift(self, strides: Sequence[int] | IndexArray) -> int:
        """How far B moves a Fock state, where a photon of each oscillator moves it by that one's stride."""
        return sum(strides[index] * added for index, added in self.photons_added.items())

    def cut_at(self, width: int, cutoff: int, *, adjoint: bool = False) -> tuple[RealArray, RealArray]:
        """The element of B, or of B†, out of each Fock state: those that stay below `cutoff`, and others."""
        photons, lower = np.arange(cutoff), []
        exists = stays = np.ones((cutoff,) * width, bool)
        for index, added in self.photons_added.items():
            start = photons.reshape(-1, *(1,) * (width - 1 - index))
            end = start - added if adjoint else start + added
            lower.append(np.maximum(np.minimum(start, end), 0))
            exists, stays = exists & (end >= 0), stays & (end < cutoff)
        elements = self.elements(*lower) * exists
        inside = elements * stays
        return inside.ravel(), (elements - inside).ravel()
