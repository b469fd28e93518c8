"""How tables and figures write a pulse's gate and its infidelity."""

from kpo_backend.model.units import format_angle


def gate_label(gate: str | None, angle: float | None) -> str:
    """Such as Rz(π/2), or CX for a gate without an angle."""
    if gate is None:
        return "pulse"
    return gate.upper() if angle is None else f"{gate.capitalize()}({format_angle(angle)})"


def format_infidelity(infidelity: float | None, interpolated: bool) -> str:
    return "not scored" if infidelity is None else f"{'~' * interpolated}{infidelity:.1e}"
