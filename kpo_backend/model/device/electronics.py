"""The electronics that drive a device, in SI units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from kpo_backend.errors import KPOError, located, require_choice, require_number
from kpo_backend.model.channels import CHANNEL_KINDS
from kpo_backend.model.device.fields import (
    ELECTRONICS_KEYS,
    LINE_KEYS,
    known_entries,
    read_fields,
    with_hints,
    write_fields,
)
from kpo_backend.model.system import ALL_LINES, checked_response
from kpo_backend.model.units import SAMPLE_RATE, format_frequency, format_quantity


@with_hints
@dataclass(frozen=True, kw_only=True)
class Line:
    """The line of one kind of channel. What is left out is as on the `Electronics`' other lines.

    Args:
        bandwidth_hz: The −3 dB point in Hz of its Gaussian filter.
        max_amplitude_hz: The limit in Hz on each quadrature that the generator puts into it.
        response: Its impulse response, as up to 1,000 real taps that are one sample apart. They act before
            the filter, and their sum is the line's gain.

    Raises:
        KPOError: A limit is not positive, the taps add up to less than 0.5 or more than 2, or a keyword is
            unknown.

    Example:
        >>> echo = Line(response=[1, 0, 0, 0, 0, 0.05])
        >>> Electronics(sample_rate_hz=1e9, bandwidth_hz=3e8, own_lines={"pump": echo}).line("pump")
        Line(bandwidth_hz=300000000.0, max_amplitude_hz=None, response=(1.0, 0.0, 0.0, 0.0, 0.0, 0.05))
    """

    bandwidth_hz: float | None = None
    max_amplitude_hz: float | None = None
    response: Sequence[float] = ()

    def __post_init__(self) -> None:
        _require_positive(self, "bandwidth_hz", "max_amplitude_hz")
        object.__setattr__(self, "response", checked_response(self.response))

    @property
    def filter_sigma(self) -> float:
        """The width in seconds of the filter's impulse response, whose power halves at the bandwidth."""
        return math.sqrt(math.log(2)) / (math.tau * self.bandwidth_hz) if self.bandwidth_hz else 0.0


@with_hints
@dataclass(frozen=True, kw_only=True)
class Electronics:
    """The waveform generator and its lines. `None` means that it sets no such limit.

    Args:
        sample_rate_hz: The generator's clock, in samples per second.
        bandwidth_hz: The −3 dB point in Hz of a Gaussian filter on each quadrature.
        max_amplitude_hz: The limit in Hz on each quadrature of H/2π.
        lines: The kinds of channel that the hardware has, such as "drive".
        own_lines: For some kinds of channel, a `Line` with its own bandwidth, limit or response. It is
            kept as pairs.

    Raises:
        KPOError: A limit is not positive, a name is unknown, or a response has no sample rate.

    Example:
        >>> electronics = Electronics(sample_rate_hz=2.4e9, bandwidth_hz=500e6)
        >>> print(f"{electronics.filter_sigma:.3g} s")
        2.65e-10 s
    """

    sample_rate_hz: float | None = None
    bandwidth_hz: float | None = None
    max_amplitude_hz: float | None = None
    lines: tuple[str, ...] = ALL_LINES
    own_lines: Mapping[str, Line] | tuple[tuple[str, Line], ...] = ()

    def __post_init__(self) -> None:
        _require_positive(self, "sample_rate_hz", "bandwidth_hz", "max_amplitude_hz")
        if isinstance(self.lines, Mapping):
            raise KPOError("lines only names the kinds of channel; give each one's Line in own_lines")
        for kind in self.lines:
            require_choice("each of lines", kind, CHANNEL_KINDS)
        object.__setattr__(self, "lines", tuple(kind for kind in CHANNEL_KINDS if kind in self.lines))
        own = self._checked_own_lines()
        kept = tuple((kind, own[kind]) for kind in self.lines if own.get(kind, Line()) != Line())
        object.__setattr__(self, "own_lines", kept)

    def _checked_own_lines(self) -> dict[str, Line]:
        try:
            own = dict(self.own_lines)
        except (TypeError, ValueError):
            raise KPOError(f"own_lines must be like {{'pump': Line(...)}}, got {self.own_lines!r}") from None
        for kind, line in own.items():
            require_choice("each kind in own_lines", kind, CHANNEL_KINDS)
            if not isinstance(line, Line):
                raise KPOError(f"the {kind} line must be a Line, like Line(bandwidth_hz=3e8), got {line!r}")
            if kind not in self.lines:
                raise KPOError(
                    f"the {kind} line is described but is not among lines; add it, or leave it out"
                )
            if line.response and not self.sample_rate_hz:
                raise KPOError(f"the {kind} line's taps are one sample apart, so give the sample rate too")
        return own

    def line(self, kind: str) -> Line:
        """Look up what holds on one line.

        Args:
            kind: A kind of channel, such as "pump".

        Returns:
            The line, with the shared bandwidth and limit where it has none of its own.

        Raises:
            KPOError: The kind is unknown.
        """
        require_choice("a line's kind", kind, CHANNEL_KINDS)
        own = dict(self.own_lines).get(kind, Line())
        return Line(
            bandwidth_hz=own.bandwidth_hz or self.bandwidth_hz,
            max_amplitude_hz=own.max_amplitude_hz or self.max_amplitude_hz,
            response=own.response,
        )

    @property
    def filter_sigma(self) -> float:
        """The width in seconds of the shared filter's impulse response."""
        return Line(bandwidth_hz=self.bandwidth_hz).filter_sigma


def read_electronics(table: Any) -> Electronics:
    """The electronics of a device file's table, in which each line may have a table of its own."""
    with located("electronics"):
        entries = known_entries(table, [*ELECTRONICS_KEYS, *CHANNEL_KINDS])
        own = {}
        for kind in [key for key in entries if key in CHANNEL_KINDS]:
            with located(kind):
                own[kind] = Line(**read_fields(entries.pop(kind), LINE_KEYS))
        return Electronics(**read_fields(entries, ELECTRONICS_KEYS), own_lines=own)


def electronics_table(electronics: Electronics) -> dict[str, Any]:
    """The inverse of `read_electronics`."""
    own = {kind: write_fields(line, LINE_KEYS) for kind, line in dict(electronics.own_lines).items()}
    return write_fields(electronics, ELECTRONICS_KEYS) | own


def electronics_text(electronics: Electronics) -> str:
    """What holds on all the lines, in a few words."""
    rate = electronics.sample_rate_hz
    parts = [format_quantity(rate, SAMPLE_RATE)] if rate else []
    parts += line_texts(
        Line(bandwidth_hz=electronics.bandwidth_hz, max_amplitude_hz=electronics.max_amplitude_hz)
    )
    if electronics.lines != ALL_LINES:
        parts.append(f"lines: {' '.join(electronics.lines) or 'none'}")
    return ", ".join(parts) or ("as each line states" if electronics.own_lines else "ideal")


def line_texts(line: Line) -> list[str]:
    """A few words on each thing that a line states."""
    limits = {"bandwidth": line.bandwidth_hz, "amplitude up to": line.max_amplitude_hz}
    parts = [f"{name} {format_frequency(hertz)}" for name, hertz in limits.items() if hertz]
    if line.response:
        parts.append(f"a response of {len(line.response)} tap(s) with gain {sum(line.response):.4g}")
    return parts


def _require_positive(part: object, *names: str) -> None:
    for name in names:
        if getattr(part, name) is not None:
            object.__setattr__(part, name, require_number(name, getattr(part, name), above=0))
