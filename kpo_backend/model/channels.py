"""The control channels, each a term v·B + h.c. in the Hamiltonian."""

import re
from dataclasses import dataclass

from kpo_backend.errors import KPOError, require_choice


@dataclass(frozen=True)
class ChannelKind:
    """`photons` is how many photons B adds to each of its oscillators. For none, the term is v·a†a."""

    photons: tuple[int, ...]
    term: str

    @property
    def is_real(self) -> bool:
        return not any(self.photons)

    @property
    def follows_frame(self) -> bool:
        """Whether an X on one of its oscillators, which takes a to −a, negates the envelope."""
        return self.photons[0] % 2 == 1


CHANNEL_KINDS = {
    "drive": ChannelKind((1,), "v a† + h.c."),
    "detuning": ChannelKind((0,), "v a†a"),
    "pump": ChannelKind((2,), "v a†² + h.c."),
    "squeeze": ChannelKind((1, 1), "v a_q† a_r† + h.c."),
    "exchange": ChannelKind((1, -1), "v a_q† a_r + h.c."),
}


@dataclass(frozen=True, order=True)
class Channel:
    """One kind of control on one oscillator, or on a pair in ascending order."""

    kind: str
    oscillators: tuple[int, ...]

    def __post_init__(self) -> None:
        require_choice("a channel's kind", self.kind, CHANNEL_KINDS)
        width = len(CHANNEL_KINDS[self.kind].photons)
        if len(self.oscillators) != width or list(self.oscillators) != sorted(set(self.oscillators)):
            example = Channel(self.kind, tuple(range(width)))
            raise KPOError(f"channel {self} needs {width} ascending oscillator(s), as in {example}")

    @classmethod
    def parse(cls, name: str) -> "Channel":
        """Read a name such as `drive[0]` or `squeeze[0,1]`."""
        match = re.fullmatch(r"(\w+)\[(\d+(?:,\d+)*)\]", "".join(str(name).split()))
        if match is None:
            raise KPOError(f"{name!r} is not a channel name; write it like 'drive[0]' or 'squeeze[0,1]'")
        return cls(match[1], tuple(int(index) for index in match[2].split(",")))

    @property
    def follows_frame(self) -> bool:
        return CHANNEL_KINDS[self.kind].follows_frame

    def on(self, oscillators: tuple[int, ...]) -> "Channel":
        """A pulse's channel, moved to the device's `oscillators`."""
        return Channel(self.kind, tuple(oscillators[local] for local in self.oscillators))

    def __str__(self) -> str:
        return f"{self.kind}[{','.join(map(str, self.oscillators))}]"
