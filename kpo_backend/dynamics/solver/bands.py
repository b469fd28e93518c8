"""A pulse's Hamiltonian in Fock space, where every channel is a single band of the matrix."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kpo_backend.dynamics.solver.schemes import Scheme
from kpo_backend.model.channels import Channel
from kpo_backend.model.operators import channel_elements, photon_numbers
from kpo_backend.model.system import NOMINAL, Deviation, System
from kpo_backend.pulses.controls import Control
from kpo_backend.pulses.pulse import Track
from kpo_backend.support.arrays import ComplexArray, IndexArray, RealArray, aligned_zeros


class BandedHamiltonian:
    """H = diag + Σ_b v_b B_b + h.c. in `cutoff` Fock states per oscillator, measured from the cats.

    A Fock state sits in the slot that `_strides` give it. Where the channels conserve a parity, that is the
    parity of the slot, and the even and the odd slots are separate sectors of half the size.
    """

    def __init__(
        self, system: System, channels: Iterable[Channel], cutoff: int, deviation: Deviation = NOMINAL
    ) -> None:
        pumps = [Channel("pump", (index,)) for index in range(system.width)]
        self.channels = tuple(dict.fromkeys([*pumps, *channels]))
        self._deviation = deviation
        strides = _strides(self.channels, system.width, cutoff)
        self._edge_gap = min(system.kerrs) * cutoff**2 / 2
        photons = photon_numbers(system.width, cutoff)
        self._slots = np.dot(strides, photons)
        shifts = np.array([_shift(channel, strides) for channel in self.channels])
        self.sectors = 1 if (shifts % 2).any() else 2
        # The kernel's bands lie below the diagonal, so one above it is written as v*·B† + h.c.
        self._is_adjoint = shifts < 0
        self.offsets = np.abs(shifts) // self.sectors
        self.sector_size = int(self._slots[-1]) // self.sectors + 1
        self.steady = np.zeros(len(self.channels), complex)
        diagonal = np.zeros(photons.shape[1])
        for index, (kerr, mode) in enumerate(zip(system.kerrs, system.modes, strict=True)):
            detuning = deviation.detuning / kerr
            own = mode.diagonal(photons[index], kerr_error=deviation.kerr, detuning_error=detuning)
            diagonal += kerr * (own - mode.cat_energy)
            self.steady[index] = (1 + deviation.pump) * kerr * mode.pump
        self.diagonal = self.to_sectors(diagonal)
        self._cutoff = cutoff
        self._terms = [
            (each.term.adjoint if is_adjoint else each.term, photons[list(each.oscillators)])
            for each, is_adjoint in zip(self.channels, self._is_adjoint, strict=True)
        ]
        bands = [term.elements(own) * term.stays_below(own, cutoff) for term, own in self._terms]
        self.weights = self.to_sectors(np.array(bands))

    def to_sectors(self, states: ComplexArray) -> ComplexArray:
        """From (…, cutoff^width) to (…, sectors, sector_size)."""
        slots = np.zeros((*states.shape[:-1], self.sector_size * self.sectors), states.dtype)
        slots[..., self._slots] = states
        return slots.reshape(*states.shape[:-1], self.sector_size, self.sectors).swapaxes(-1, -2)

    def from_sectors(self, parts: ComplexArray) -> ComplexArray:
        return parts.swapaxes(-1, -2).reshape(*parts.shape[:-2], -1)[..., self._slots]

    def direction(self, controls: Iterable[Control], turn: complex = 1) -> ComplexArray:
        """The change of each band's v when all of `controls` rise by one, on carriers of phase `turn`."""
        direction = np.zeros(len(self.channels), complex)
        for control in controls:
            gain = self._deviation.real_gain if control.quadrature == "real" else self._deviation.imag_gain
            direction[self.channels.index(control.channel)] += turn * control.unit * (1 + gain)
        return self._for_bands(direction)

    def envelopes(self, samples: Mapping[Channel, ComplexArray], shape: tuple[int, ...]) -> ComplexArray:
        """Each band's v, steady pump included, from a pulse's samples; the bands are the last axis."""
        envelopes = np.broadcast_to(self.steady, (*shape, len(self.channels))).copy()
        real_gain, imag_gain = 1 + self._deviation.real_gain, 1 + self._deviation.imag_gain
        for channel, values in samples.items():
            envelopes[..., self.channels.index(channel)] += (
                real_gain * values.real + 1j * imag_gain * values.imag
            )
        return self._for_bands(envelopes)

    def _for_bands(self, envelopes: ComplexArray) -> ComplexArray:
        envelopes.imag[..., self._is_adjoint] *= -1
        return envelopes

    def norm_bound(self, envelopes: ComplexArray) -> float:
        """Gershgorin's bound on ‖H‖ over all the given moments."""
        bands = 2 * np.abs(envelopes) @ self.weights.max(axis=(1, 2))
        return float(np.abs(self.diagonal).max() + bands.max())

    def truncation_error(self, dwell: RealArray, peaks: RealArray) -> float:
        """About the largest error that the cutoff causes in an amplitude between these states.

        It is the phase that the missing Fock states would add, to second order. `dwell` is the time integral
        of the population, (states, sectors, sector_size), and `peaks` the largest |v| of each band.
        """
        beyond = [
            sum(
                way.elements(own) * ~way.stays_below(own, self._cutoff)
                for way in ((term, term.adjoint) if min(term.photons) < 0 else (term,))
            )
            for term, own in self._terms
        ]
        return float((self.from_sectors(dwell) @ (peaks @ beyond) ** 2).max()) / self._edge_gap

    def peaks(self, tracks: Iterable[Track]) -> RealArray:
        """A bound on each band's |v| during a pulse."""
        largest = self.steady.copy()
        for track in tracks:
            step = self.direction([track.control]) * track.waveform.felt_peak
            largest += np.abs(step.real) + 1j * np.abs(step.imag)
        return np.abs(largest)

    def stack(self, sectors: Sequence[int]) -> "Stack":
        """The block-diagonal system that evolves one state of each of `sectors` as a single vector."""
        pad = int(self.offsets.max())
        size = len(sectors) * self.sector_size
        # Whole SIMD registers, so that no loop of the kernel ends in a scalar remainder.
        pad += -pad % 4
        padded = 2 * pad + 8 * math.ceil(size / 8)
        rows = aligned_zeros(1 + len(self.channels), padded)
        diagonal, weights = rows[0], rows[1:]
        diagonal[pad : pad + size] = self.diagonal[list(sectors)].ravel()
        weights[:, pad : pad + size] = self.weights[:, list(sectors)].reshape(-1, size)
        return Stack(diagonal, weights, self.offsets, pad)


def matrix_elements(
    channel: Channel, bras: ComplexArray, kets: ComplexArray, width: int, cutoff: int
) -> tuple[ComplexArray, ComplexArray]:
    """Σ braᵀ B ket and Σ braᵀ B† ket at each moment, for Fock states (moments, pairs, cutoff^width)."""
    weights = channel_elements(channel, width, cutoff)
    shift = _shift(channel, (cutoff, 1)[-width:])
    before = slice(max(-shift, 0), len(weights) - max(shift, 0))
    after = slice(before.start + shift, before.stop + shift)
    raised = (bras[..., after] * kets[..., before]).sum(axis=1) @ weights[before]
    lowered = (bras[..., before] * kets[..., after]).sum(axis=1) @ weights[before]
    return raised, lowered


def _shift(channel: Channel, strides: Sequence[int]) -> int:
    return sum(strides[index] * added for index, added in channel.photons_added.items())


def _strides(channels: Sequence[Channel], width: int, cutoff: int) -> tuple[int, ...]:
    """Strides under which every channel moves by an even number of slots, if there are any.

    The choices make a slot's parity that of both oscillators together, of the second, or of the first.
    """
    odd, even = cutoff | 1, cutoff + cutoff % 2
    choices = [(odd, 1), (even, 1), (1, even)] if width == 2 else [(1,)]
    conserving = (each for each in choices if not any(_shift(channel, each) % 2 for channel in channels))
    return next(conserving, choices[0])


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Parameter p changes the envelopes by strengths[step, stage, p]·directions[direction_of[p]].

    The solve runs in the precision of `strengths`.
    """

    directions: ComplexArray
    direction_of: IndexArray
    strengths: RealArray


NO_SENSITIVITY = Sensitivity(np.zeros((0, 0), complex), np.zeros(0, int), np.zeros((0, 0, 0)))


@dataclass(frozen=True, eq=False)
class Stack:
    """A banded system in the layout of the compiled kernel."""

    diagonal: RealArray
    weights: RealArray
    offsets: IndexArray
    pad: int

    def advance(
        self,
        states: ComplexArray,
        envelopes: ComplexArray,
        edges: RealArray,
        scheme: Scheme,
        sensitivity: Sensitivity = NO_SENSITIVITY,
        dwell: RealArray | None = None,
    ) -> ComplexArray:
        """Evolve each row of `states` through the steps between `edges`.

        With a `sensitivity` there is one state, followed by its derivative by each parameter. Those start as
        zeros unless they are given.
        `dwell`, of shape (rows, len(diagonal)), gains the time integral of each slot's population.
        """
        from kpo_backend.dynamics.solver.kernel import advance

        inside = slice(self.pad, self.pad + states.shape[1])
        real = sensitivity.strengths.dtype
        complex_type = np.complex64 if real == np.float32 else np.complex128
        count = max(len(states), 1 + len(sensitivity.direction_of))
        slopes = (len(scheme.tableau) - 1) * (1 + len(sensitivity.directions))
        memory = aligned_zeros(count + slopes + 1, 2 * len(self.diagonal), real)
        vectors = memory[:count].reshape(count, 2, -1)
        vectors[: len(states), 0, inside], vectors[: len(states), 1, inside] = states.real, states.imag
        advance(
            memory[:count],
            self.diagonal.astype(real, copy=False),
            self.weights.astype(real, copy=False),
            self.offsets,
            self.pad,
            envelopes.astype(complex_type, copy=False),
            (edges[1:] - edges[:-1]).astype(real, copy=False),
            scheme.tableau.astype(real, copy=False),
            sensitivity.directions.astype(complex_type, copy=False),
            sensitivity.direction_of,
            sensitivity.strengths,
            np.zeros((0, 0), real) if dwell is None else dwell,
            memory[count:-1],
            memory[-1],
        )
        result = np.empty((count, states.shape[1]), complex)
        result.real, result.imag = vectors[:, 0, inside], vectors[:, 1, inside]
        return result
