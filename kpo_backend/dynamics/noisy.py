"""The master equation on the kept levels, during a pulse and during a wait.

In a pulse's interaction picture the only dynamics is the dissipator, with jump operators c(t) = V(t)† c V(t),
where V(t) holds the kept levels evolved without noise. It is weak, so over a stretch of the pulse its
time-ordered exponential is the exponential of its integral (the first Magnus term), and that integral is
again a Lindbladian. Its jump operators are the c(t) at Gauss–Legendre nodes, compressed to the few
combinations that matter. A wait is one exponential, at a cost that hardly grows with its length.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array

from kpo_backend.dynamics.levels import Numerics, choose_cutoff, evolve_levels
from kpo_backend.dynamics.propagator import level_weights, propagator, solved_or_fitted
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.mode import Mode
from kpo_backend.model.noise import NoiseRates, idle_generator
from kpo_backend.model.system import System
from kpo_backend.pulses.pulse import Pulse, row_of
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray
from kpo_backend.support.speed import memoized

# The chance of a jump within one stretch. Ignoring the order of two jumps in a stretch then costs
# under 1e-5. Rzz is allowed more, because it nearly commutes with the noise.
_JUMPS_PER_STAGE, _JUMPS_PER_COMMUTING_STAGE = 0.01, 0.04
# Above so many levels, a wait's coherences between distant ones turn so fast that they only decay.
MIXED_LEVELS = 24
_MAX_STAGES = 64
_MOST_JUMPS = 20


@dataclass(frozen=True, eq=False)
class NoiseStage:
    """The channel exp(Σ J·J† − {decay, ·}/2), with J the `jumps` (count, D, D).

    `decay` − Σ J†J is positive: it is the rate of jumping out of the kept levels.
    """

    jumps: ComplexArray
    decay: ComplexArray

    def apply(self, density: ComplexArray) -> ComplexArray:
        """Act on matrices of shape (…, D, D), by a Taylor series."""
        slices = math.ceil(np.abs(self.decay).sum(axis=1).max() / 2) or 1
        negligible = 1e-11 * np.abs(density).max()
        for _ in range(slices):
            term, order = density, 0
            while np.abs(term).max() > negligible:
                order += 1
                term = self.generate(term) / (order * slices)
                density = density + term
        return density

    def generate(self, density: ComplexArray) -> ComplexArray:
        """The Lindbladian itself, on matrices of shape (…, D, D)."""
        change = -(self.decay @ density + density @ self.decay) / 2
        for jump in self.jumps:
            change += jump @ density @ jump.conj().T
        return change


@dataclass(frozen=True, eq=False)
class NoisyPropagator:
    """The pulse's noiseless block, followed by each stage in turn."""

    unitary: ComplexArray
    stages: tuple[NoiseStage, ...]

    @property
    def nbytes(self) -> int:
        return sum(each.jumps.nbytes + each.decay.nbytes for each in self.stages)

    def apply(self, density: ComplexArray) -> ComplexArray:
        """Act on matrices of shape (…, D, D)."""
        density = self.unitary @ density @ self.unitary.conj().T
        for stage in self.stages:
            density = stage.apply(density)
        return density


@dataclass(frozen=True, eq=False)
class Frame:
    """A moment inside a pulse: ρ = V [the stages of this and all earlier frames](ρ₀) V†, V = `to_fock`."""

    time: float
    to_fock: ComplexArray
    stages: tuple[NoiseStage, ...]


def noisy_propagator(pulse: Pulse, numerics: Numerics, noise: Sequence[NoiseRates]) -> NoisyPropagator:
    """The pulse's channel on the kept levels, with one entry of `noise` for each oscillator."""
    if not any(noise):
        return NoisyPropagator(propagator(pulse, numerics), ())
    return _with_noise(pulse, numerics, tuple(noise))


@memoized(megabytes=512, entries=256)
def _with_noise(pulse: Pulse, numerics: Numerics, noise: tuple[NoiseRates, ...]) -> NoisyPropagator:
    weights = level_weights(numerics.levels, pulse.width)
    solve = partial(_whole_pulse, noise=noise)
    integrals = solved_or_fitted(pulse, numerics, solve, subject=noise, weights=np.outer(weights, weights))
    stages = tuple(_compressed(each, weights, numerics.accuracy) for each in integrals)
    return NoisyPropagator(propagator(pulse, numerics), stages)


def frames_at(
    pulse: Pulse, numerics: Numerics, times: Sequence[float], noise: Sequence[NoiseRates] = ()
) -> Iterator[Frame]:
    """The frames at ascending `times` inside the pulse, in the picture that is anchored at its start."""
    weights = level_weights(numerics.levels, pulse.width)
    for time, (integrals, states) in zip(
        times, _stretches(pulse, numerics, [0.0, *times], noise), strict=True
    ):
        yield Frame(
            time, states.T, tuple(_compressed(each, weights, numerics.accuracy) for each in integrals)
        )


def _whole_pulse(pulse: Pulse, numerics: Numerics, noise: Sequence[NoiseRates]) -> ComplexArray:
    """In the picture anchored at the pulse's end, only what ends beyond the kept levels is cut."""
    ((integrals, _),) = _stretches(pulse, numerics, (pulse.kt, 0.0), noise)
    return np.array(integrals[::-1])


def _stretches(
    pulse: Pulse, numerics: Numerics, stops: Sequence[float], noise: Sequence[NoiseRates]
) -> Iterator[tuple[list[ComplexArray], ComplexArray]]:
    """For each of stops[1:], the stages since the last one and the kept levels, evolved from stops[0]."""
    cutoff = choose_cutoff(pulse, numerics)
    rules = [_quadrature(pulse, start, end, noise, numerics.stage_factor) for start, end in pairwise(stops)]
    times = [stops[0]]
    for stop, (nodes, _) in zip(stops[1:], rules, strict=True):
        times += [*nodes.ravel(), stop]
    snapshots = evolve_levels(pulse, numerics, cutoff, times)
    for nodes, weights in rules:
        yield (
            [_integral(snapshots, weights, noise, pulse.system, numerics, cutoff) for _ in nodes],
            next(snapshots),
        )


def _quadrature(
    pulse: Pulse, start: float, end: float, noise: Sequence[NoiseRates], stage_factor: int
) -> tuple[RealArray, RealArray]:
    """The nodes (stages, count) between two times, and the weights that every stage shares."""
    if not any(noise):
        return np.zeros((0, 0)), np.zeros(0)
    if len(noise) != pulse.width:
        raise KPOError(f"noise needs one entry for each of {pulse.width} oscillator(s), got {len(noise)}")
    span = abs(end - start)
    photons = [mode.size for mode in pulse.system.modes]
    jumps = span * sum(float(rates.jump_rate(np.array(n))) for rates, n in zip(noise, photons, strict=True))
    if jumps > _MOST_JUMPS:
        raise ResourceError(
            f"this noise makes about {jumps:.3g} jumps in one pulse, and at most {_MOST_JUMPS} are solved; "
            "check that rates are in units of K, or a device's t1 in seconds and its kerr_hz in Hz"
        )
    commutes = pulse.width == 2 and (pulse.gate is None or row_of(pulse).is_diagonal)
    per_stage = _JUMPS_PER_COMMUTING_STAGE if commutes else _JUMPS_PER_STAGE
    stages = stage_factor * min(math.ceil(jumps / per_stage), _MAX_STAGES)
    # The jump operators turn at a few times the gap, 2Kα², and follow the waveforms.
    detail = min(pulse.detail, 20)
    count = 3 + math.ceil(span / stages * (3 * max(photons) + (6 + detail / 2) / pulse.kt))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    length = (end - start) / stages
    return start + length * (np.arange(stages)[:, None] + (nodes + 1) / 2), weights * abs(length) / 2


def _integral(
    snapshots: Iterator[ComplexArray],
    weights: RealArray,
    noise: Sequence[NoiseRates],
    system: System,
    numerics: Numerics,
    cutoff: int,
) -> ComplexArray:
    """The dissipator over the next snapshots, one for each weight: its jump operators, then its decay."""
    width = system.width
    photons = np.indices((cutoff,) * width).reshape(width, -1)
    # On a pair the products take most of the time, and their rounding is only 1e-7 of a small effect.
    real, precision = (
        (np.float32, np.complex64)
        if width == 2 and numerics.accuracy >= 1e-6
        else (np.float64, np.complex128)
    )
    rate = np.asarray(sum(map(NoiseRates.jump_rate, noise, photons, system.modes)), real)
    elements = [mode.lowering(n).astype(real) for mode, n in zip(system.modes, photons, strict=True)]
    photons = photons.astype(real)
    jumps: list[ComplexArray] = []
    decay = np.zeros((numerics.levels**width,) * 2, complex)
    for weight in weights:
        states = np.multiply(next(snapshots), float(weight) ** 0.25, dtype=precision)
        bras = states.conj()
        decay += math.sqrt(weight) * bras @ (rate * states).T
        for index, rates in enumerate(noise):
            shift = cutoff ** (width - 1 - index)
            lowering = bras[:, :-shift] @ (elements[index] * states)[:, shift:].T
            number = bras @ (photons[index] * states).T if rates.dephasing else lowering
            parity = bras @ ((1 - photons[index] % 2 * 2) * states).T if rates.parity_jumps else None
            jumps += rates.jump_operators(lowering, number, parity)
    return np.array([*jumps, decay])


def _compressed(integral: ComplexArray, importance: RealArray, accuracy: float) -> NoiseStage:
    """Mix the jumps unitarily, which keeps the channel, and leave out the mixtures that hardly occur."""
    jumps, decay = integral[:-1], integral[-1]
    weighted = (jumps * importance).reshape(len(jumps), -1)
    strengths, mixtures = np.linalg.eigh(weighted.conj() @ weighted.T)
    mixed = np.tensordot(mixtures.T, jumps, axes=1)
    rare = np.cumsum(strengths) < min(accuracy, 1e-5 * strengths[-1])
    dropped = mixed[rare].reshape(-1, len(decay))
    return NoiseStage(np.ascontiguousarray(mixed[~rare][::-1]), decay - dropped.conj().T @ dropped)


def idle_phases(mode: Mode, levels: int, kt: float) -> ComplexArray:
    """The diagonal of a noiseless wait's propagator."""
    return np.exp(-1j * kt * mode.eigenbasis(levels).energies)


@memoized(megabytes=64, entries=1024)
def idle_superoperator(
    mode: Mode, levels: int, noise: NoiseRates, kt: float, closed: bool = False
) -> ComplexArray:
    """A wait's read-only channel on ρ.reshape(-1). Unless `closed`, it loses what leaves the kept levels."""
    channel = np.zeros((levels**2,) * 2, complex)
    for places, values in _idle_entries(mode, levels, noise, kt, closed, levels):
        channel[places] = values
    channel.flags.writeable = False
    return channel


def sparse_idle_superoperator(mode: Mode, levels: int, noise: NoiseRates, kt: float) -> csr_array:
    """The closed one as a sparse matrix, which is far smaller above `MIXED_LEVELS`.

    It is not exactly completely positive, so it has no Kraus operators.
    """
    parts = [
        np.broadcast_arrays(*places, values)
        for places, values in _idle_entries(mode, levels, noise, kt, True, MIXED_LEVELS)
    ]
    to, source, values = (np.concatenate(each, axis=None) for each in zip(*parts, strict=True))
    return csr_array((values, (to, source)), shape=(levels**2,) * 2)


def _idle_entries(
    mode: Mode, levels: int, noise: NoiseRates, kt: float, closed: bool, mixed_levels: int
) -> Iterator[tuple[tuple[IndexArray, ...], ComplexArray]]:
    row, column = np.divmod(np.arange(levels**2), levels)
    is_mixed = (np.maximum(row, column) < mixed_levels) | (np.abs(row // 2 - column // 2) <= 2)
    if len(lone := np.flatnonzero(~is_mixed)):
        yield (
            (lone, lone),
            np.exp(kt * idle_generator(mode.eigenbasis(levels), noise, lone, lone, closed=closed)),
        )
    # No noise term mixes coherences between equal parities with those between opposite ones.
    for coherence in (0, 1):
        members = np.flatnonzero(is_mixed & ((row + column) % 2 == coherence))
        generator = _idle_block(mode, levels, noise, tuple(members.tolist()), closed)
        # On Re ρ + Im ρ the channel is real, which takes a quarter of the time.
        turned = np.searchsorted(members, (column * levels + row)[members])
        real = _exponential(generator.real + generator.imag[:, turned], kt)
        mirrored = real[np.ix_(turned, turned)]
        yield np.ix_(members, members), (real + mirrored + 1j * (real - mirrored)[:, turned]) / 2


def idle_escapes(mode: Mode, levels: int, noise: NoiseRates) -> RealArray:
    """The rate at which a waiting oscillator leaves the kept levels from each of them, in units of K."""
    among_populations = _idle_block(mode, levels, noise, tuple(range(0, levels**2, levels + 1)), False).real
    escapes = -among_populations.sum(axis=0)
    return np.where(escapes > 1e-13 * np.abs(among_populations).max(), escapes, 0.0)


@memoized(megabytes=64, entries=192)
def _idle_block(
    mode: Mode, levels: int, noise: NoiseRates, members: tuple[int, ...], closed: bool
) -> ComplexArray:
    return idle_generator(mode.eigenbasis(levels), noise, *np.ix_(members, members), closed=closed)


def _exponential(generator: RealArray, kt: float) -> RealArray:
    """exp(kt·generator), squared up from a short time because SciPy's is wrong for norms near 1e12."""
    norm = np.abs(generator).sum(axis=0).max()
    squarings = math.ceil(math.log2(max(kt * norm / 1e3, 1)))
    time = kt / 2**squarings
    channel = expm(time * generator)
    for _ in range(squarings):
        # Decayed entries would turn subnormal, which is slow.
        channel[np.abs(channel) < 1e-100] = 0
        doubled = channel @ channel
        # Once only rounding changes it, the channel is stationary, and going on would amplify that.
        if np.abs(doubled - channel).max() < np.finfo(float).eps * norm * time:
            break
        channel, time = doubled, 2 * time
    return channel
