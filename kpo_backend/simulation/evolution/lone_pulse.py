"""A pulse by itself: the Fock states that it may start from, and its evolution without a propagator."""

from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.dynamics.given_state import follow_density, follow_mixture
from kpo_backend.dynamics.levels import LARGEST_CUTOFF, cat_block
from kpo_backend.errors import KPOError
from kpo_backend.model.device import Device
from kpo_backend.model.mode import MAX_LEVELS
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Play
from kpo_backend.simulation.evolution.result import Evolution, FinalState, unplayed_turns
from kpo_backend.simulation.fock.operators import between_cats, ideal_gate
from kpo_backend.simulation.fock.processes import mixture_of
from kpo_backend.simulation.timeline import Timeline
from kpo_backend.support.arrays import ComplexArray, RealArray, resized

# The error of a state. A short pulse without noise can afford far less.
_AIM, _AIM_PER_KT = 3e-4, 1e-6
_ROUNDING = 1e-6


def fock_mixture(state: ArrayLike, width: int) -> ComplexArray:
    """A user's ket or density matrix in the Fock basis, as the vectors (count, size, …) that it mixes."""
    try:
        array = np.asarray(state, dtype=complex)
    except (TypeError, ValueError):
        raise KPOError(f"fock_state must be an array, such as a Qobj's full(), got {state!r:.60}") from None
    if not array.ndim:
        raise KPOError(f"fock_state must be amplitudes, such as [0, 1] for one photon, got {state!r}")
    array = array.ravel() if array.shape[1:] == (1,) else array
    size = round(len(array) ** (1 / width))
    if array.shape not in ((size**width,), (size**width,) * 2) or not 0 < size <= LARGEST_CUTOFF[width]:
        raise KPOError(
            f"fock_state must be a ket or a density matrix with the same number of Fock states, at most "
            f"{LARGEST_CUTOFF[width]}, for each of {width} oscillator(s), got shape {array.shape}"
        )
    total = float((np.vdot(array, array) if array.ndim == 1 else array.trace()).real)
    if not abs(total - 1) < _ROUNDING:
        raise KPOError(f"fock_state must have a total population of 1, got {total:.7g}; normalise it")
    rows = array[None] if array.ndim == 1 else mixture_of(array)
    if array.ndim == 2 and not np.abs(rows.T @ rows.conj() - array).max() < _ROUNDING:
        raise KPOError("fock_state is no density matrix: it must be Hermitian, with no negative eigenvalue")
    return rows.reshape(-1, *[size] * width) / total**0.5


def on_levels(mixture: ComplexArray, timeline: Timeline, levels: int = MAX_LEVELS) -> ComplexArray:
    """Fock vectors (count, …), with an axis for each of the timeline's oscillators, on their eigenstates."""
    for member in timeline.members:
        vectors = member.mode.eigenbasis(levels).vectors
        mixture = np.tensordot(mixture, resized(vectors, (mixture.shape[1], levels)), (1, 0))
    return mixture


def from_cats(cats: ComplexArray | None, timeline: Timeline) -> ComplexArray:
    """The Fock vector (1, …) of amplitudes on the cat states, or of |0…0⟩ for None."""
    zeros = np.full((2,) * timeline.width, 0.5 ** (timeline.width / 2), complex)
    bases = [member.mode.eigenbasis(2).vectors for member in timeline.members]
    return reduce(partial(np.tensordot, axes=(1, 1)), bases, (zeros if cats is None else cats)[None])


def follow_pulse(
    schedule: Schedule,
    device: Device,
    timeline: Timeline,
    start: ComplexArray,
    times: RealArray,
    tolerance: float | None,
) -> Evolution:
    """The evolution of a schedule of one pulse, from Fock vectors in the order of its timeline."""
    (play,) = schedule.instructions
    assert isinstance(play, Play)
    pulse, noise, aim = play.pulse, device.noise(play.oscillators), min(tolerance or _AIM, _AIM)
    moments = np.minimum(times / play.duration, 1) * pulse.kt
    if any(noise):
        densities, error, size = follow_density(pulse, start, noise[0], np.append(moments, pulse.kt), aim)
        reduced, final = [densities], mixture_of(densities[-1])
    else:
        # The pulse may count its two oscillators in the other order.
        turn = partial(np.swapaxes, axis1=-1, axis2=-1 - (play.oscillators != timeline.oscillators))
        aim = min(aim, _AIM_PER_KT * max(pulse.kt, 1) ** 2)
        states, error, size = follow_mixture(pulse, turn(start), np.append(moments, pulse.kt), aim)
        states = turn(states)
        columns = [np.moveaxis(states, 2 + axis, 1) for axis in range(pulse.width)]
        flat = [each.reshape(len(states), size, -1) for each in columns]
        reduced, final = [each @ each.conj().swapaxes(1, 2) for each in flat], states[-1]
    ends = [(1.0, partial(np.asarray, on_levels(final, timeline, 2)))]
    phase = 0.0 if any(noise) else -_phase_beyond_its_gate(pulse)
    edge = sum(float(each[:, -2:, -2:].trace(axis1=1, axis2=2).real.max()) for each in reduced)
    return Evolution(
        schedule,
        times,
        edge,
        size,
        None,
        {oscillator: each[:-1] for oscillator, each in zip(timeline.oscillators, reduced, strict=True)},
        _final=FinalState([(timeline, ends)], schedule.final_layout, unplayed_turns(schedule), (), phase),
        approximation_error=error,
        device=device,
        outcomes=(),
    )


def _phase_beyond_its_gate(pulse: Pulse) -> float:
    if pulse.gate is None or pulse.from_vacuum:
        return 0.0
    return float(np.angle(np.vdot(between_cats(ideal_gate(pulse)), cat_block(pulse, _ROUNDING)[0])))
