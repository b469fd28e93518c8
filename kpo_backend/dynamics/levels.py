"""The kept eigenstates through a pulse, by either solver, in a Fock space that is large enough."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import pdtrik

from kpo_backend.dynamics.integration import evolve, evolve_by_qiskit, require_qiskit_dynamics
from kpo_backend.errors import ResourceError, require_choice, require_integer, require_number
from kpo_backend.model.deviation import NOMINAL, Deviation
from kpo_backend.model.mode import MAX_FOCK_CUTOFF, require_fock_cutoff, require_levels
from kpo_backend.model.system import System
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.misaligned import as_felt
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, RealArray

SOLVERS: dict[str, Callable[..., Iterator[ComplexArray]]] = {
    "native": evolve,
    "qiskit-dynamics": evolve_by_qiskit,
}

# The largest cutoff that is chosen automatically, for one oscillator and for two.
LARGEST_CUTOFF = {1: MAX_FOCK_CUTOFF, 2: 96}
_FAMILY_PROBES = 8
_RESTING_MARGIN = 30.0
_LEAKY = 1e-3
# The estimate of the truncation error has come out up to 1.4 times too small.
_SAFETY = 2.0


@dataclass(frozen=True)
class Numerics:
    """How a pulse is solved. `accuracy` is the error aimed at in an amplitude of the qubit states.

    `fitted` says whether the members of a family are interpolated. None does so once that pays, so the last
    digits then depend on what was solved before. `stage_factor` multiplies the stretches into which a
    pulse is cut for its noise.
    """

    levels: int
    accuracy: float = 1e-7
    fock_cutoff: int | None = None
    solver: str = "native"
    fitted: bool | None = None
    stage_factor: int = 1

    def __post_init__(self) -> None:
        require_levels(self.levels)
        require_number("accuracy", self.accuracy, at_least=1e-13)
        if self.fock_cutoff is not None:
            require_integer("fock_cutoff", self.fock_cutoff, at_least=1, at_most=MAX_FOCK_CUTOFF)
        require_choice("solver", self.solver, SOLVERS)
        if self.solver != "native":
            require_qiskit_dynamics()


def kept_states(system: System, levels: int, cutoff: int) -> RealArray:
    """The products of kept eigenstates as rows, shape (levels^width, cutoff^width)."""
    first, *others = (mode.eigenbasis(levels, cutoff).vectors.T for mode in system.modes)
    if not others:
        return first
    return (first[:, None, :, None] * others[0][:, None]).reshape(levels**2, -1)


def evolve_levels(
    pulse: Pulse, numerics: Numerics, cutoff: int, times: Sequence[float], deviation: Deviation = NOMINAL
) -> Iterator[ComplexArray]:
    """Yield the rows of `kept_states`, started at times[0], at each later entry of `times`."""
    starts, to_every = _distinct_states(pulse, numerics.levels, cutoff)
    solve = SOLVERS[numerics.solver]
    return map(to_every, solve(pulse, starts, cutoff, times, accuracy=numerics.accuracy, deviation=deviation))


def _distinct_states(
    pulse: Pulse, levels: int, cutoff: int
) -> tuple[RealArray, Callable[[ComplexArray], ComplexArray]]:
    """The rows of `kept_states` that have to be solved, and how all of them follow from those."""
    states = kept_states(pulse.system, levels, cutoff)
    if not pulse.is_exchange_symmetric:
        return states, lambda solved: solved
    # Swapping the oscillators turns the evolution of |i, j⟩ into that of |j, i⟩.
    first, second = np.nonzero(np.arange(levels)[:, None] <= np.arange(levels))

    def to_every(solved: ComplexArray) -> ComplexArray:
        grids = solved.reshape(-1, cutoff, cutoff)
        every = np.empty((levels, levels, cutoff, cutoff), complex)
        every[second, first] = grids.swapaxes(1, 2)
        every[first, second] = grids
        return every.reshape(levels**2, -1)

    return states[first * levels + second], to_every


def kept_block(pulse: Pulse, numerics: Numerics, cutoff: int, deviation: Deviation = NOMINAL) -> ComplexArray:
    """The propagator between the kept levels, solved in `cutoff` Fock states."""
    pulse = as_felt(pulse, deviation)
    if pulse.is_time_symmetric:
        # H(T − t) = H(t)ᵀ, so the second half of the pulse is the transpose of the first.
        (halfway,) = evolve_levels(pulse, numerics, cutoff, (0, pulse.kt / 2), deviation)
        return halfway @ halfway.T
    (final,) = evolve_levels(pulse, numerics, cutoff, (0, pulse.kt), deviation)
    return kept_states(pulse.system, numerics.levels, cutoff) @ final.T


def from_vacuum(
    pulse: Pulse, numerics: Numerics, cutoff: int, deviation: Deviation = NOMINAL
) -> ComplexArray:
    """The column of amplitudes on the kept levels that the vacuum ends with."""
    pulse = as_felt(pulse, deviation)
    vacuum, solve = np.eye(1, cutoff**pulse.width), SOLVERS[numerics.solver]
    (final,) = solve(pulse, vacuum, cutoff, (0, pulse.kt), accuracy=numerics.accuracy, deviation=deviation)
    return kept_states(pulse.system, numerics.levels, cutoff) @ final.T


def cat_block(
    pulse: Pulse,
    tolerance: float,
    deviation: Deviation = NOMINAL,
    *,
    edge: float | None = None,
    nominal_cutoff: int | None = None,
) -> tuple[ComplexArray, int]:
    """`kept_block` between the cats, or a preparation's `from_vacuum`, and the cutoff that it took.

    The Fock space grows until the solve's estimate of its own truncation error is within `tolerance`, so a
    good first guess makes it the only solve. That estimate takes the pulse to bring the qubit back, so a
    leaky one must also agree with the solve before. With an `edge`, the whole pulse is watched instead, and
    must never put more population than that on the top two Fock states. A `nominal_cutoff`, found so
    without the deviation, is the first guess, and in that space the estimate is enough.
    """
    pulse = as_felt(pulse, deviation)
    size, largest = max(mode.size for mode in pulse.system.modes), LARGEST_CUTOFF[pulse.width]
    halves = 2 if pulse.is_time_symmetric and not (edge or pulse.from_vacuum) else 1
    # One oscillator's steps are twice as long as a pair's, and a margin on them costs little.
    accuracy = aim = tolerance / (4 if pulse.width == 1 and not (edge or nominal_cutoff) else 1)
    if edge:
        cutoff, times = resting_cutoff(pulse.system, 2, edge) + 6, np.linspace(0, pulse.kt, 13).tolist()
    else:
        # The photon number of a resting cat is Poissonian, and a pulse adds a little to its tail.
        cutoff, times = math.ceil(pdtrik(1 - tolerance / _RESTING_MARGIN, size)) + 3, [0, pulse.kt / halves]
    cutoff = nominal_cutoff or cutoff
    previous: ComplexArray | float = math.inf
    while True:
        starts, to_every = _distinct_states(pulse, 2, cutoff)
        if pulse.from_vacuum:
            starts = np.vstack([starts, np.eye(1, cutoff)])
        errors: list[float] = []
        moments = list(
            evolve(pulse, starts, cutoff, times, accuracy=accuracy, deviation=deviation, cutoff_errors=errors)
        )
        final = moments[-1][-1:] if pulse.from_vacuum else to_every(moments[-1])
        block = (final if halves == 2 else kept_states(pulse.system, 2, cutoff)) @ final.T
        excess, is_doubtful = _SAFETY * halves * errors[0] / aim, False
        if edge:
            at_edge = np.indices((cutoff,) * pulse.width).max(axis=0).ravel() >= cutoff - 2
            excess = max(excess, (np.abs(np.array(moments)[..., at_edge]) ** 2).sum(axis=-1).max() / edge)
        elif cutoff != nominal_cutoff:
            is_doubtful = pulse.from_vacuum or np.vdot(block, block).real < len(block) * (1 - _LEAKY)
        if excess <= 1 and not (is_doubtful and np.abs(block - previous).max() > tolerance):
            return block, cutoff
        if cutoff >= largest:
            raise ResourceError(
                f"this pulse drives population beyond {largest} Fock states, the most that are solved; "
                "make it weaker or smoother"
            )
        previous, accuracy = block, aim / (10 if is_doubtful else 1)
        cutoff = min(cutoff + max(4, math.ceil(cutoff * math.log10(max(excess, 1)) / 14)), largest)


@lru_cache(maxsize=256)
def driven_cutoff(pulse: Pulse, edge: float = 1e-9) -> int:
    """A cutoff whose top two states the qubit never populates by over `edge`, by default a re-check's."""
    # Far up, matrix elements are so large that even such a population matters, which the tolerance catches.
    return cat_block(pulse, max(1e3 * edge, 1e-6), edge=edge)[1]


def resting_cutoff(system: System, levels: int, tail: float) -> int:
    """The cutoff that holds the kept levels of idle oscillators."""
    return max(mode.fock_states_needed(levels, tail) for mode in system.modes)


def choose_cutoff(pulse: Pulse, numerics: Numerics) -> int:
    """The user's cutoff, or one that holds the kept levels and all that the pulse makes of the qubit."""
    if numerics.fock_cutoff is not None:
        return require_fock_cutoff(numerics.fock_cutoff, pulse.system.modes, numerics.levels)
    # Leaked levels start higher and the pulse lifts them too, but they carry far less population.
    driven = max(driven_cutoff(probe, numerics.accuracy) for probe in _probes(pulse))
    driven += (numerics.levels - 2) // 2
    return min(max(driven, resting_cutoff(pulse.system, numerics.levels, 1e-8)), MAX_FOCK_CUTOFF)


def family_cutoff(family: PulseFamily, numerics: Numerics) -> int:
    """One cutoff that serves every member."""
    steps = range(_FAMILY_PROBES + 1)
    return max(choose_cutoff(family.member(step / _FAMILY_PROBES), numerics) for step in steps)


def _probes(pulse: Pulse) -> list[Pulse]:
    """A member of a family needs no larger a cutoff than its neighbours, so a few stand for all."""
    if pulse.lineage is None:
        return [pulse]
    family, parameter = pulse.lineage
    above = math.ceil(parameter * _FAMILY_PROBES)
    # A smaller λ only weakens the pulse.
    steps = [above] if family.gate.scalable else [max(above - 1, 0), above]
    return [family.member(step / _FAMILY_PROBES) for step in steps]
