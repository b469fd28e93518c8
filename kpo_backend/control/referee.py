"""How near a pulse's block is to a gate, and the whole circuit's verdict where there are junctions."""

import math
from dataclasses import dataclass
from functools import cache, reduce
from statistics import fmean

import numpy as np

from kpo_backend.dynamics.whole_circuit import whole_circuit_blocks
from kpo_backend.errors import ResourceError
from kpo_backend.model.deviation import NOMINAL, Deviation
from kpo_backend.model.mode import well_transform
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, RealArray

# The two models disagree if their infidelities differ by more than this, and by more than this share.
_LARGEST_GAP, _LARGEST_SHARE = 1e-4, 0.2


@dataclass(frozen=True, eq=False)
class Verdict:
    """A pulse's block between the qubit states: as it is `simulated`, and as it is `played`.

    With junctions, `played` has the whole circuit's block at each phase of the carrier. Otherwise it has the
    simulated one alone.
    """

    simulated: ComplexArray
    played: ComplexArray

    @classmethod
    def on(
        cls,
        pulse: Pulse,
        block: ComplexArray,
        deviation: Deviation = NOMINAL,
        tolerance: float | None = None,
    ) -> "Verdict":
        """The verdict on a pulse whose simulated block is `block`."""
        if not pulse.system.has_junctions:
            return cls(block, block[None])
        return cls(block, between_wells(whole_circuit_blocks(pulse, deviation, tolerance)))

    def worst(self, target: ComplexArray) -> ComplexArray:
        """The played block that is furthest from `target`."""
        return max(self.played, key=lambda block: infidelity(block, target))

    def infidelity(self, target: ComplexArray) -> float:
        """The figure to report, which is that of the `worst` block."""
        return max(infidelity(block, target) for block in self.played)

    def angle(self, gate: str, near: float) -> float:
        """The mean `best_angle` of the played blocks."""
        return fmean(best_angle(block, gate, near=near) for block in self.played)

    def agrees(self, target: ComplexArray) -> bool:
        """Whether simulating the pulse tells how it would fare."""
        played = self.infidelity(target)
        return abs(played - infidelity(self.simulated, target)) <= max(_LARGEST_GAP, _LARGEST_SHARE * played)

    def checked_infidelity(self, target: ComplexArray) -> float:
        """The figure to report for a pulse that may be played. Any other is refused."""
        if not self.agrees(target):
            raise ResourceError(
                f"this pulse has an infidelity of {self.infidelity(target):.2g} on the whole circuit and of "
                f"{infidelity(self.simulated, target):.2g} in the effective Hamiltonian, so it cannot be "
                "simulated or played; make it weaker, longer or smoother, or give the electronics a bandwidth"
            )
        return self.infidelity(target)


def between_wells(cats: ComplexArray) -> ComplexArray:
    """Blocks between the cats, or columns on them, as those of the qubit states."""
    wells = qubit_transform(cats.shape[-2] // 2)
    return wells @ cats if cats.shape[-1] == 1 else wells @ cats @ wells


@cache
def qubit_transform(width: int) -> RealArray:
    """The read-only change between cat states and qubit states, which is its own inverse."""
    transform = reduce(np.kron, [well_transform(2)] * width)
    transform.flags.writeable = False
    return transform


def infidelity(block: ComplexArray, target: ComplexArray) -> float:
    """1 − (|tr U0†U|² + tr UU†)/(d(d + 1)), with U the qubit block and U0 the target.

    For one starting state, both are columns, and it is 1 − |U0†U|².
    """
    if block.shape[1] == 1:
        return max(1 - abs(complex(np.vdot(target, block))) ** 2, 0.0)
    dimension = len(block)
    total = abs(np.vdot(target, block)) ** 2 + np.vdot(block, block).real
    return max(1 - float(total) / (dimension * (dimension + 1)), 0.0)


def leakage_of(block: ComplexArray) -> float:
    """The mean population that a block's starting states lose."""
    return max(1 - float(np.linalg.norm(block)) ** 2 / block.shape[1], 0.0)


def best_angle(block: ComplexArray, gate: str, *, near: float = 0.0) -> float:
    """The angle of `gate` that is closest to `block` in fidelity, taken within π of `near`."""
    total, signed = np.trace(block), np.trace(gate_named(gate).generator @ block)
    angle = float(np.angle((total - signed) * np.conj(total + signed)))
    return near + math.remainder(angle - near, math.tau)
