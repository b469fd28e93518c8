"""How tables and figures write a pulse's gate and its infidelity."""

from collections.abc import Iterable

from kpo_backend.model.channels import Channel
from kpo_backend.model.units import format_angle
from kpo_backend.pulses.gates import gate_named

_CONDITIONAL = "The conditional channels are third-order couplings in a model, checked against no hardware."


def gate_title(gate: str) -> str:
    """Such as Rz, or CX for a gate without an angle."""
    row = gate_named(gate)
    return gate.capitalize() if row.has_angle or row.from_vacuum else gate.upper()


def gate_label(gate: str | None, angle: float | None) -> str:
    """Such as Rz(π/2), or CX for a gate without an angle."""
    if gate is None:
        return "pulse"
    return gate_title(gate) if angle is None else f"{gate_title(gate)}({format_angle(angle)})"


def coupling_notes(channels: Iterable[Channel]) -> list[str]:
    """What must be said beside the figures of pulses that play these channels."""
    return [_CONDITIONAL] * any(channel.is_directed for channel in channels)


def format_infidelity(infidelity: float | None, interpolated: bool) -> str:
    return "not scored" if infidelity is None else f"{'~' * interpolated}{infidelity:.1e}"
