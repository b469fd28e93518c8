"""The analytic CX of Puri et al., "Bias-preserving gates with stabilized cat qubits".

When the control is |1⟩, the target's two wells turn by φ, from 0 to π, and stay apart all the way. With
u = α_t²(e^(2iφ) − 1)/(2α_c), the target's H becomes −(K_t/2)L†L for L = a_t² − α_t² − u(α_c − a_c), whose
dark states are those wells. The counter term −φ̇(a_t†a_t − α_t²)(2α_c − a_c − a_c†)/(4α_c) carries the state
along with them.
"""

import math
from collections.abc import Collection

import numpy as np

from kpo_backend.errors import KPOError
from kpo_backend.model.channels import Channel
from kpo_backend.model.system import System
from kpo_backend.support.arrays import ComplexArray, RealArray

CX_CHANNELS = (
    "conditional_pump[0,1]",
    "conditional_detuning[0,1]",
    "pump[1]",
    "detuning[1]",
    "drive[0]",
    "detuning[0]",
)


def require_cx_lines(lines: Collection[str]) -> None:
    """Refuse a native CX on a device whose `lines` cannot play one."""
    needed = dict.fromkeys(Channel.parse(name).kind for name in CX_CHANNELS)
    missing = [kind for kind in needed if kind not in lines]
    if missing:
        raise KPOError(
            f"a native cx needs lines that the device lacks: {', '.join(missing)}; "
            "add them to its lines, or leave native_cx (--native-cx) out"
        )


def cx_envelopes(system: System, angle: float, kt: float, positions: RealArray) -> dict[str, ComplexArray]:
    """The envelope of each of `CX_CHANNELS`, with oscillator 0 as the control. The gate has no `angle`."""
    if system.detunings:
        raise KPOError(
            "the bias-preserving CX is not available on detuned cats; leave the detuning out, or build the "
            "CX from Rx and Rzz by leaving native_cx off"
        )
    control, target_photons = math.sqrt(system.mean_photons[0]), system.mean_photons[1]
    turn = math.pi * positions - np.sin(math.tau * positions) / 2
    speed = math.pi * (1 - np.cos(math.tau * positions)) / kt
    shift = target_photons * (np.exp(2j * turn) - 1) / (2 * control)
    strength = system.kerr_ratio / 2
    # The turn gives the control's |1⟩ the geometric phase −πα_t², which an Rz takes back.
    half_turns = math.remainder(target_photons, 2)
    envelopes = (
        -strength * shift,
        speed / (4 * control),
        strength * shift * control,
        -speed / 2,
        strength * (target_photons + shift * control) * shift.conj()
        + speed * (half_turns - target_photons) / (4 * control),
        -strength * np.abs(shift) ** 2,
    )
    return {name: each.astype(complex) for name, each in zip(CX_CHANNELS, envelopes, strict=True)}
