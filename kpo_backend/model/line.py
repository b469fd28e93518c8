"""What one line does to the generator's samples on their way to an oscillator, without units."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kpo_backend.errors import KPOError, require_choice, require_number
from kpo_backend.model.channels import CHANNEL_KINDS

MOST_TAPS = 1000

# Outside these sums, taps are in another unit. The second bound keeps out taps that mostly cancel.
_GAIN_RANGE = (0.5, 2.0)
_LARGEST_TOTAL = 10.0


def checked_response(taps: Any) -> tuple[float, ...]:
    """An impulse response without its last zeros. It is empty if it changes nothing."""
    taps = taps.tolist() if isinstance(taps, np.ndarray) else taps
    if not isinstance(taps, list | tuple):
        raise KPOError(f"response must be a list of taps such as [1, 0, 0.05], got {str(taps)[:40]!r}")
    if len(taps) > MOST_TAPS:
        raise KPOError(f"response has {len(taps)} taps, and the limit is {MOST_TAPS}; cut off its faint tail")
    values = [require_number("each tap of response", tap) for tap in taps]
    if values and not _GAIN_RANGE[0] <= sum(values) <= _GAIN_RANGE[1]:
        raise KPOError(
            f"the taps of response add up to {sum(values):.4g}, and their sum is the line's gain; give the "
            "response to one sample, with the direct path, and scale it to a sum near 1"
        )
    if sum(map(abs, values)) > _LARGEST_TOTAL:
        raise KPOError(
            "the taps of response are large and mostly cancel; check that they are one sample apart"
        )
    while values and not values[-1]:
        values.pop()
    return () if values == [1.0] else tuple(values)


@dataclass(frozen=True)
class LineModel:
    """The line of one `kind` of channel: its taps, then its Gaussian filter. The units are a `System`'s."""

    kind: str
    filter_sigma: float = 0.0
    max_amplitude: float | None = None
    response: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require_choice("a line's kind", self.kind, CHANNEL_KINDS)
        require_number("filter_sigma", self.filter_sigma, at_least=0)
        if self.max_amplitude is not None:
            require_number("max_amplitude", self.max_amplitude, above=0)
        object.__setattr__(self, "response", checked_response(self.response))

    @property
    def gain(self) -> float:
        """The factor on a constant, and so on a pulse's area."""
        return sum(self.response) or 1.0

    @property
    def delay(self) -> int:
        """After how many samples the strongest tap comes."""
        return int(np.abs(self.response).argmax()) if self.response else 0

    @property
    def tail(self) -> int:
        """For how many samples the taps ring on after the generator's last one."""
        return max(len(self.response) - 1, 0)

    def has_effect_of(self, other: "LineModel", tolerance: float) -> bool:
        is_same_filter = math.isclose(self.filter_sigma, other.filter_sigma, rel_tol=tolerance)
        return is_same_filter and self.response == other.response
