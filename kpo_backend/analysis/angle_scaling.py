"""What a pulse does when its gate pulse and counter term are scaled by λ."""

from dataclasses import dataclass

import numpy as np

from kpo_backend.analysis.results import MOST_POINTS, Values, as_values
from kpo_backend.control.library.families import angle_curve
from kpo_backend.control.scoring import intended_gate
from kpo_backend.errors import KPOError, require_integer
from kpo_backend.pulses.pulse import Pulse


@dataclass(frozen=True)
class AngleScaling:
    """The gate that a pulse becomes as it is scaled by λ.

    Attributes:
        pulse: The pulse at λ = 1.
        scales: The values of λ.
        angles: At each λ, the angle in radians whose gate the scaled pulse is closest to.
        infidelities: At each λ, the infidelity as that gate.
    """

    pulse: Pulse
    scales: Values
    angles: Values
    infidelities: Values

    @property
    def worst(self) -> tuple[float, float]:
        """The largest infidelity, and its λ."""
        return max(zip(self.infidelities, self.scales, strict=True))


def angle_scaling(pulse: Pulse, *, points: int = 21) -> AngleScaling:
    """Scale a pulse from λ = 0 to 1, and find the angle that it turns at each step.

    Args:
        pulse: A pulse that names its gate. Rx is accepted, to show that scaling fails for it.
        points: How many values of λ to take, at least 2.

    Returns:
        The angles and their infidelities.

    Raises:
        KPOError: `points` is out of range, or the gate has no angle.
    """
    if not intended_gate(pulse, None, None)[0].has_angle:
        raise KPOError(f"{pulse.gate} has no angle to scale; give a pulse of rz, rx or rzz")
    scales = as_values(np.linspace(0, 1, require_integer("points", points, at_least=2, at_most=MOST_POINTS)))
    angles, errors = angle_curve(pulse, scales)
    return AngleScaling(pulse, scales, tuple(angles), tuple(errors))
