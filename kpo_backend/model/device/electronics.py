"""The electronics that drive a device, in SI units."""

import math
from dataclasses import dataclass

from kpo_backend.errors import require_choice, require_number
from kpo_backend.model.channels import CHANNEL_KINDS
from kpo_backend.model.device.keywords import with_hints
from kpo_backend.model.system import ALL_LINES


@with_hints
@dataclass(frozen=True, kw_only=True)
class Electronics:
    """The waveform generator and its lines. `None` means that it sets no such limit.

    Args:
        sample_rate_hz: The generator's clock, in samples per second.
        bandwidth_hz: The −3 dB point in Hz of a Gaussian filter on each quadrature.
        max_amplitude_hz: The limit in Hz on each quadrature of H/2π.
        lines: The kinds of channel that the hardware has, such as "drive".

    Raises:
        KPOError: A limit is not positive, or a line or a keyword is unknown.

    Example:
        >>> electronics = Electronics(sample_rate_hz=2.4e9, bandwidth_hz=500e6)
        >>> print(f"{electronics.filter_sigma:.3g} s")
        2.65e-10 s
    """

    sample_rate_hz: float | None = None
    bandwidth_hz: float | None = None
    max_amplitude_hz: float | None = None
    lines: tuple[str, ...] = ALL_LINES

    def __post_init__(self) -> None:
        for name in ("sample_rate_hz", "bandwidth_hz", "max_amplitude_hz"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, require_number(name, getattr(self, name), above=0))
        for line in self.lines:
            require_choice("each of lines", line, CHANNEL_KINDS)
        object.__setattr__(self, "lines", tuple(line for line in CHANNEL_KINDS if line in self.lines))

    @property
    def filter_sigma(self) -> float:
        """The width in seconds of the filter's impulse response, whose power halves at the bandwidth."""
        return math.sqrt(math.log(2)) / (math.tau * self.bandwidth_hz) if self.bandwidth_hz else 0.0
