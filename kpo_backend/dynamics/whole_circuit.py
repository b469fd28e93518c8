"""A pulse on the whole Josephson circuit, in the laboratory frame and with no rotating-wave approximation.

Every line adds a function of θ to H, so in the eigenstates of θ the lines are kicks of the phase, between
exact steps of the unpumped circuit. Evenly spaced kicks are exact to first order in the lines. The gradient
term of Takahashi and Imada, "Monte Carlo calculation of quantum systems. II", takes away their second-order
error, which makes the scheme one of fourth order for one matrix product in a step.

The qubit is the pair of Floquet states of the steady pump that are nearest to the cats, and a pulse is judged
against waiting for the same time.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.linalg import expm

from kpo_backend.dynamics.levels import driven_cutoff
from kpo_backend.errors import ResourceError
from kpo_backend.model.channels import Channel
from kpo_backend.model.deviation import NOMINAL, Deviation
from kpo_backend.model.hamiltonian import Hamiltonian
from kpo_backend.model.junction_mode import JunctionMode
from kpo_backend.pulses.misaligned import as_felt
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.workers import map_threads, single_threaded_blas

# The phase of each oscillator's carrier at the start of a pulse, in each of the cases that are solved.
CARRIER_PHASES = math.pi / 4 * np.array([[0, 5, 2, 7], [0, 3, 5, 6]])

# In a period of the pump. Half as many give the same four digits beyond this ω/K.
_KICKS_PER_PERIOD, _FAST_CARRIER = 16, 2000.0
_MOST_KICKS = 2_000_000
_KICKS_AT_ONCE = 500
_EDGE_POPULATION = 1e-7
_LEAST_OVERLAP = 0.7
# Of 1/sin x − 1/x, which is what a train of kicks adds to the response of a transition.
_COSECANT_SERIES = (0, 1 / 6, 0, 7 / 360, 0, 31 / 15120)

Envelopes = dict[Channel, ComplexArray]


class _Oscillator:
    """A circuit in `size` eigenstates of θ, whose K is `kerr`, at each of its carrier's `phases`."""

    def __init__(self, mode: JunctionMode, kerr: float, size: int, phases: RealArray) -> None:
        self.mode, self.kerr, self.phases, self.circuit = mode, kerr, phases, mode.circuit
        self.carrier = kerr * (mode.frequency + mode.tuning.shift)
        self.points, self.to_eigenstates = np.linalg.eigh(self.circuit.phase[:size, :size])

    def step(self, duration: float, deviation: Deviation) -> ComplexArray:
        """The propagator of the unpumped circuit."""
        ladder = np.arange(len(self.points))
        errors = {"kerr_error": deviation.kerr, "detuning_error": deviation.detuning / self.kerr}
        energies = (
            self.circuit.energies[ladder] + self.mode.diagonal(ladder, **errors) - self.mode.diagonal(ladder)
        )
        return (self.to_eigenstates.T * np.exp(-1j * self.kerr * energies * duration)) @ self.to_eigenstates

    def carried(self, envelope: ComplexArray, photons: int, times: RealArray) -> ComplexArray:
        """An envelope at `times` on the carrier that adds so many photons, with a column for each phase."""
        return envelope * np.outer(
            np.exp(-1j * photons * self.carrier * times), np.exp(-1j * photons * self.phases)
        )

    def strengths(self, signals: dict[str, RealArray]) -> list[RealArray]:
        """The factors on θ and on U that the real signals on its lines make."""
        gains, bias = self.circuit.line_gains, math.pi * self.mode.junctions.flux
        on_phase = sum(gains[kind][0] * signal for kind, signal in signals.items())
        flux = (
            sum(self.circuit.flux_per_signal(kind) * signal for kind, signal in signals.items()) / self.kerr
        )
        return [np.asarray(on_phase), self.kerr * (np.cos(bias + math.pi * flux) / math.cos(bias) - 1)]

    def _shake(self, time: float, response: Callable[[RealArray], RealArray]) -> ComplexArray:
        """For each phase, the unitary by which the steady pump's transitions shake a state, to first order.

        `response` gives a transition's amplitude, for an element of 1, from how far it is off resonance.
        """
        size = len(self.points)
        energies = self.kerr * self.circuit.energies[:size]
        line = self.circuit.line_operator("pump")[:size, :size]
        amplitudes = line * response(np.subtract.outer(energies, energies) - 2 * self.carrier)
        shake = (
            self.carried(np.array(self.kerr * self.mode.pump), 2, np.array([time])).T[..., None] * amplitudes
        )
        return self.to_eigenstates.T @ expm(shake.conj().swapaxes(1, 2) - shake) @ self.to_eigenstates

    def _kicked(self, time: float, kick: float) -> ComplexArray:
        """What takes a state under the steady pump to the one that stands for it between two kicks."""
        return self._shake(time, lambda off: kick / 2 * polyval(off * kick / 2, _COSECANT_SERIES))

    def _wait(self, states: ComplexArray, span: float, kick: float) -> ComplexArray:
        """States (phases, points, count) after `span` under the steady pump, in steps of about `kick`."""
        steady = np.full(max(round(span / kick), 1), self.kerr * self.mode.pump + 0j)
        kicked = (self._kicked(0, span / len(steady)) @ states).swapaxes(0, 1)[..., None]
        later = _advance([self], kicked, {Channel("pump", (0,)): steady}, span)[0][..., 0]
        return self._kicked(span, span / len(steady)).conj().swapaxes(1, 2) @ later.swapaxes(0, 1)

    def resting_states(self, kick: float, duration: float) -> tuple[ComplexArray, ComplexArray]:
        """The two Floquet cats at the start, and after waiting for `duration`, as (phases, points, 2)."""
        size, period = len(self.points), math.pi / self.carrier
        values, vectors = np.linalg.eig(self._wait(np.eye(size, dtype=complex), period, kick))
        cats = (
            np.exp(-1j * np.outer(self.phases, range(size)))[..., None]
            * self.mode.eigenbasis(2, size).vectors
        )
        shake = self._shake(0, lambda off: 1 / np.where(np.abs(off) > self.carrier / 2, off, np.inf))
        overlaps = vectors.conj().swapaxes(1, 2) @ shake @ self.to_eigenstates.T @ cats
        nearest = np.abs(overlaps).argmax(axis=1)[:, None]
        overlaps = np.take_along_axis(overlaps, nearest, axis=1)
        if np.abs(overlaps).min() ** 2 < _LEAST_OVERLAP:
            raise ResourceError(
                f"the steady pump of {self.mode} holds no cat: it is in resonance with other levels, or too "
                "strong; lower mean_photons or K"
            )
        starts = np.take_along_axis(vectors, nearest, axis=2) * overlaps / np.abs(overlaps)
        periods, rest = divmod(duration, period)
        later = starts * np.exp(1j * periods * np.angle(np.take_along_axis(values[:, None], nearest, axis=2)))
        return self._kicked(0, kick) @ starts, self._kicked(duration, kick) @ self._wait(later, rest, kick)


def whole_circuit_blocks(
    pulse: Pulse, deviation: Deviation = NOMINAL, tolerance: float | None = None
) -> ComplexArray:
    """The propagator between the cats, or from the vacuum, at each of `CARRIER_PHASES`, along the first axis.

    Their elements are good to about 1e-4. With a `tolerance`, the steps are halved until they meet that.
    """
    modes = [each for each in pulse.system.modes if isinstance(each, JunctionMode)]
    kicks = _KICKS_PER_PERIOD // (2 if min(mode.frequency for mode in modes) > _FAST_CARRIER else 1)
    solve = partial(_in_enough_states, as_felt(pulse, deviation), modes, deviation, tolerance or math.inf)
    blocks, size = solve(_first_size(pulse, modes), kicks)
    while tolerance:
        coarse, kicks = blocks, 2 * kicks
        blocks, size = solve(size, kicks)
        # The error falls with at least the square of the step. A global phase is none.
        turns = np.exp(1j * np.angle((coarse.conj() * blocks).sum(axis=(1, 2), keepdims=True)))
        if np.abs(blocks - turns * coarse).max() <= 3 * tolerance:
            break
    return blocks


def _in_enough_states(
    pulse: Pulse, modes: Sequence[JunctionMode], deviation: Deviation, tolerance: float, size: int, kicks: int
) -> tuple[ComplexArray, int]:
    """The blocks, and the number of eigenstates, from `size` on, whose top ones the pulse did not reach."""
    most = min(len(mode.circuit.energies) for mode in modes)
    # A pair's products are large enough to be worth a core for each phase.
    shares = np.split(CARRIER_PHASES, CARRIER_PHASES.shape[1] if pulse.width == 2 else 1, axis=1)
    while True:
        solve = partial(_blocks, pulse, modes, min(size, most), deviation, kicks)
        with single_threaded_blas():
            blocks, edges = zip(*map_threads(solve, shares, worthwhile=True), strict=True)
        if max(edges) < min(_EDGE_POPULATION, tolerance / 100):
            return np.concatenate(blocks), size
        if size >= most:
            raise ResourceError(
                f"this pulse drives its circuit beyond the {most} states that are solved in its well; "
                "make it weaker or smoother"
            )
        size += max(6, size // 4)


def _first_size(pulse: Pulse, modes: Sequence[JunctionMode]) -> int:
    """About how many eigenstates the pulse reaches, where a pump through the drive line displaces them."""
    peak = max(
        (each.waveform.peak for each in pulse.tracks if each.control.channel.kind == "pump"), default=0.0
    )
    shift = max(
        abs(mode.circuit.line_operator("pump")[0, 1]) * (mode.pump + peak / kerr) / mode.frequency
        for mode, kerr in zip(modes, pulse.system.kerrs, strict=True)
    )
    return math.ceil((math.sqrt(driven_cutoff(pulse) - 3) + shift) ** 2)


def _blocks(
    pulse: Pulse,
    modes: Sequence[JunctionMode],
    size: int,
    deviation: Deviation,
    kicks: int,
    phases: RealArray,
) -> tuple[ComplexArray, float]:
    """The blocks at these `phases`, and the most population that was seen in the top states."""
    system = pulse.system
    members = [
        _Oscillator(mode, kerr, size, own)
        for mode, kerr, own in zip(modes, system.kerrs, phases, strict=False)
    ]
    count = max(math.ceil(kicks * pulse.kt * max(each.carrier for each in members) / math.pi), 4)
    if count > _MOST_KICKS:
        raise ResourceError(
            f"a pulse of KT {pulse.kt:g} takes {count:.1e} steps on its whole circuit, and the limit is "
            f"{_MOST_KICKS:.0e}; shorten it, loosen any tolerance, or leave out the junctions"
        )
    starts, ends = zip(*(each.resting_states(pulse.kt / count, pulse.kt) for each in members), strict=True)
    if pulse.from_vacuum:
        starts = (np.tile(members[0].to_eigenstates[0, :, None] + 0j, (phases.shape[1], 1, 1)),)
    final, edge = _advance(
        members, _products(starts), _envelopes(pulse, deviation, count), pulse.kt, deviation
    )
    return np.einsum("apib,apjb->pij", _products(ends).conj(), final), edge


def _envelopes(pulse: Pulse, deviation: Deviation, count: int) -> Envelopes:
    """Each envelope, with the steady pump, in `count` steps. A jump inside a step counts where it is."""
    terms = Hamiltonian(pulse.system.kerrs, pulse.system.modes, pulse.channels, deviation)
    edges = np.linspace(0, pulse.kt, count + 1)
    cuts = np.union1d(edges, pulse.jump_times.clip(0, pulse.kt))
    middles = (cuts[1:] + cuts[:-1]) / 2
    areas = terms.added_by(pulse.envelopes(middles), middles.shape) * np.diff(cuts)[:, None]
    means = np.add.reduceat(areas, np.searchsorted(cuts, edges[:-1])) / edges[1]
    # Gregory's correction of the midpoint rule, for a waveform that sets in with a slope.
    means[[0, -1]] -= (means[[1, -2]] - means[[0, -1]]) / 24
    return dict(zip(terms.channels, (terms.steady + means).T, strict=True))


def _products(states: Sequence[ComplexArray]) -> ComplexArray:
    """Products of each oscillator's states, as (the first's points, phases, states, the second's points)."""
    if len(states) == 1:
        return states[0].swapaxes(0, 1)[..., None]
    joint = np.einsum("pai,pbj->apijb", *states)
    return joint.reshape(*joint.shape[:2], -1, joint.shape[-1])


def _advance(
    members: Sequence[_Oscillator],
    states: ComplexArray,
    envelopes: Envelopes,
    duration: float,
    deviation: Deviation = NOMINAL,
) -> tuple[ComplexArray, float]:
    """`states`, laid out as by `_products`, after one kicked step for each value of the envelopes.

    With them comes the largest mean population that was seen in an oscillator's top two states.
    """
    from kpo_backend.dynamics.kernel import kick_and_step

    count = len(next(iter(envelopes.values())))
    kick = duration / count
    shapes = _shapes(members)
    for axis, each in enumerate(members, 1):
        shapes[axis] *= math.sqrt(each.kerr * each.circuit.charging_energy * kick**3 / 3)
    shapes[0] *= kick

    def steps(span: float) -> list[ComplexArray]:
        return [*(each.step(span, deviation) for each in members), np.ones((1, 1), complex)][:2]

    def stepped(states: ComplexArray, span: float) -> ComplexArray:
        first, second = steps(span)
        return np.ascontiguousarray(np.tensordot(first, states, axes=1) @ second)

    states, whole, edge = stepped(states, kick / 2), steps(kick), 0.0
    for start in range(0, count, _KICKS_AT_ONCE):
        own = np.arange(start, min(start + _KICKS_AT_ONCE, count))
        strengths = _strengths(
            members, {key: each[own] for key, each in envelopes.items()}, kick * (own + 0.5)
        )
        kick_and_step(states, *whole, shapes, strengths)
        for each, axis in zip(members, (0, 3), strict=False):
            edge = max(
                edge, float(np.linalg.norm(np.tensordot(each.to_eigenstates[-2:], states, axes=(1, axis))))
            )
    return stepped(states, -kick / 2), edge**2 / math.prod(states.shape[1:3])


def _shapes(members: Sequence[_Oscillator]) -> RealArray:
    """θ and U of each oscillator, and a pair's θθ, at each point. Their slopes along each θ follow them."""
    shapes = np.zeros((1 + len(members), 3 * len(members) - 1, *(len(each.points) for each in members)))
    grids = np.meshgrid(*(each.points for each in members), indexing="ij")
    for index, (each, grid) in enumerate(zip(members, grids, strict=True)):
        heights = each.circuit.potential_at(grid) - each.circuit.potential_at(0.0)
        shapes[0, 2 * index], shapes[0, 2 * index + 1] = grid, heights
        shapes[1 + index, 2 * index] = 1
        shapes[1 + index, 2 * index + 1] = each.circuit.potential_at(grid, 1)
    if len(members) == 2:
        shapes[:, -1] = grids[0] * grids[1], grids[1], grids[0]
    return shapes.reshape(*shapes.shape[:2], -1)


def _strengths(
    members: Sequence[_Oscillator], envelopes: dict[Channel, ComplexArray], times: RealArray
) -> RealArray:
    """The factor on each of the `_shapes`, as (times, phases, shapes)."""
    signals: list[dict[str, RealArray]] = [{} for _ in members]
    coupler = np.zeros((len(times), len(members[0].phases)))
    for channel, envelope in envelopes.items():
        carried = reduce(
            lambda so_far, own: members[own[0]].carried(so_far, own[1], times),
            channel.photons_added.items(),
            envelope[:, None],
        )
        signal = carried.real * (1 if channel.term.is_real else 2)
        if channel.term.width == 2:
            coupler += signal * math.prod(each.circuit.line_gains["drive"][0] for each in members)
        else:
            signals[channel.oscillators[0]][channel.kind] = signal
    own = [part for each, played in zip(members, signals, strict=True) for part in each.strengths(played)]
    return np.stack([*own, coupler][: 3 * len(members) - 1], axis=-1)
