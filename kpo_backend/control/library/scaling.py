"""λ scaling: one Rz or Rzz pulse, with its gate pulse and counter term scaled, serves every smaller angle."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kpo_backend.control.scoring import best_angle, converged_cutoff, infidelity, intended_gate, qubit_block
from kpo_backend.errors import KPOError
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.pulse import Pulse, Track
from kpo_backend.workers import map_threads

_MEASURED_SCALES = 17


def scaled_pulse(pulse: Pulse, scale: float) -> Pulse:
    """The unscored pulse at λ = `scale`. For Rx, where λ is not valid, it scales every control."""
    gate, _ = intended_gate(pulse, None, None)
    if not gate.scalable:
        return pulse.scaled(scale)
    tracks = tuple(
        Track(track.control, track.waveform.scaled(scale)) if gate.is_scaled(track.control) else track
        for track in pulse.tracks
    )
    return Pulse(pulse.kt, tracks, pulse.system)


def angle_curve(pulse: Pulse, scales: Sequence[float]) -> tuple[list[float], list[float]]:
    """At each λ, the angle that the pulse comes closest to, and its re-checked infidelity at that angle."""
    gate, angle = intended_gate(pulse, None, None)
    members = [scaled_pulse(pulse, scale) for scale in scales]
    # The weakest and the strongest member bracket what the others need.
    cutoff = max(converged_cutoff(scaled_pulse(pulse, extreme(scales))) for extreme in (min, max))
    blocks = map_threads(lambda member: qubit_block(member, fock_cutoff=cutoff), members, worthwhile=True)
    angles = [
        best_angle(block, gate.name, near=scale * (angle or 0.0))
        for block, scale in zip(blocks, scales, strict=True)
    ]
    return angles, [infidelity(block, gate.unitary(each)) for block, each in zip(blocks, angles, strict=True)]


def scaled_family(pulse: Pulse) -> PulseFamily:
    """The family of a scored Rz or Rzz pulse, from λ = 0 to 1, on its measured angle curve."""
    gate, _ = intended_gate(pulse, None, None)
    if not gate.scalable:
        raise KPOError(f"λ does not scale {gate.name}: a scaled pulse is far from every {gate.name} gate")
    scales = np.linspace(0, 1, _MEASURED_SCALES).tolist()
    angles, errors = angle_curve(pulse, scales)
    series = []
    for track in pulse.tracks:
        # λ = (T₀ + T₁)/2 on the family's interval.
        half = track.waveform.scaled(0.5).coefficients
        series.append((half, half) if gate.is_scaled(track.control) else (track.waveform.coefficients,))
    return PulseFamily(replace(pulse, scale=1.0), tuple(series), tuple(scales), tuple(angles), tuple(errors))
