"""What a pulse does when its gate pulse and counter term are scaled by λ."""

from dataclasses import dataclass

import numpy as np

from kpo_backend.analysis.common.number_lists import MOST_POINTS, Values, as_values
from kpo_backend.control.library.scaling import angle_curve
from kpo_backend.errors import require_integer
from kpo_backend.pulses.pulse import Pulse


@dataclass(frozen=True)
class AngleScaling:
    """At each λ of `scales`, the angle whose gate the scaled pulse is closest to, and the infidelity."""

    pulse: Pulse
    scales: Values
    angles: Values
    infidelities: Values

    @property
    def worst(self) -> tuple[float, float]:
        """The largest infidelity, and its λ."""
        return max(zip(self.infidelities, self.scales, strict=True))


def angle_scaling(pulse: Pulse, *, points: int = 21) -> AngleScaling:
    """Scale a pulse from λ = 0 to 1. Rx is accepted, to show that λ fails for it."""
    scales = as_values(np.linspace(0, 1, require_integer("points", points, at_least=2, at_most=MOST_POINTS)))
    angles, errors = angle_curve(pulse, scales)
    return AngleScaling(pulse, scales, tuple(angles), tuple(errors))
