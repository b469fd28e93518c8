"""The effective Hamiltonian of a Josephson circuit in the rotating frame, and the tuning of its steady pump.

It has the circuit's own energies, the resonant band of each line, and to second order what the lines' other
bands do: one band for each product of two envelopes. `dynamics/whole_circuit.py` is its referee.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial, reduce
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from kpo_backend.errors import KPOError
from kpo_backend.model.channels import (
    CHANNEL_KINDS,
    COUNT,
    RAISE,
    RAISE_TWICE,
    Band,
    Channel,
    Factor,
    Monomial,
)
from kpo_backend.model.junctions import Circuit, Junctions, fitted_circuit
from kpo_backend.model.mode import Mode
from kpo_backend.support.arrays import IndexArray, RealArray

_LINE_OF = {RAISE: "drive", RAISE_TWICE: "pump", COUNT: "detuning"}
# How many photons a line adds or takes at most, on the way between two states.
_WIDEST_BAND = 6
# Where the ladder's steps have shrunk to this share of the first, other transitions come into resonance.
_NARROWEST_STEP = 0.75
# A transition within about this many K of a carrier is no small correction. The referee sees what it does.
_RESONANCE_WIDTH = 20.0
# Larger cats are split by less than rounding at any pump frequency, so theirs is continued from these sizes.
_RESOLVED_SIZES = (4.0, 6.0, 8.0)
# A SQUID's steady flux may change its Josephson energy, or the slope of that, by at most this share.
_WIDEST_SWING = 0.5


def require_circuit_lines(modes: Sequence[Mode], kinds: Collection[str]) -> None:
    """Refuse lines that an oscillator's junctions cannot have, whatever its electronics are."""
    for mode, kind in product(modes, sorted(kinds)):
        if isinstance(mode, JunctionMode) and kind not in mode.lines:
            fix = "use 'sta' or 'shaped' pulses, which play an Rx on the pump"
            if kind != "detuning":
                fix = "the couplers of a native cx have no circuit, so leave native_cx (--native-cx) out"
            raise KPOError(f"{mode.junctions} has no {kind} line; {fix}")


class Tuning(NamedTuple):
    """Half the pump's frequency less ω01, in K, and the steady pump over that of a Kerr oscillator."""

    shift: float
    gain: float


@dataclass(frozen=True)
class JunctionMode(Mode):
    """An oscillator made of `junctions`, whose ω01 is `frequency` in units of its K.

    Its Fock states are the eigenstates of the unpumped circuit. Far up the well, where no qubit goes, its
    matrix elements go on as a Kerr oscillator's do.
    """

    junctions: Junctions = field(kw_only=True)
    frequency: float = field(kw_only=True)

    @property
    def circuit(self) -> Circuit:
        return fitted_circuit(self.junctions, self.frequency)

    @property
    def tuning(self) -> Tuning:
        """The pump at which the cats are degenerate, and as far from the next pair as Kerr cats are."""
        return _tuning(self)

    @property
    def pump(self) -> float:
        return self.tuning.gain * self.mean_photons / 2

    @property
    def pump_flux(self) -> float:
        """The amplitude of the steady pump's flux in flux quanta, or 0 if the pump is no flux."""
        return abs(2 * self.pump * self.circuit.flux_per_signal("pump"))

    @property
    def is_degenerate(self) -> bool:
        return True

    def diagonal(
        self, photons: IndexArray | RealArray, *, kerr_error: float = 0.0, detuning_error: float = 0.0
    ) -> RealArray:
        errors = super().diagonal(photons, kerr_error=kerr_error, detuning_error=detuning_error)
        return errors + self._beyond_kerr(photons) - self.tuning.shift * photons

    def _beyond_kerr(self, photons: IndexArray | RealArray) -> RealArray:
        ladder = np.arange(_reach(self.circuit))
        rest = self.circuit.energies[ladder] - self.frequency * ladder + ladder * (ladder - 1) / 2
        return np.interp(photons, ladder, rest) + (rest[-1] - rest[-2]) * np.maximum(photons - ladder[-1], 0)

    def elements(self, monomial: Monomial, photons: IndexArray) -> RealArray:
        last = np.clip(photons, monomial.lowered, _reach(self.circuit) - 1).astype(int)
        own = self.circuit.line_operator(_LINE_OF[monomial])[last + monomial.added, last]
        return own * super().elements(monomial, photons) / super().elements(monomial, last)

    @property
    def lines(self) -> Collection[str]:
        return self.junctions.lines

    @property
    def product_bands(self) -> tuple[Band, ...]:
        return _product_bands((self.circuit,), (1.0,), ())

    def pair_bands(
        self, other: Mode, kerrs: Sequence[float], channels: Sequence[Channel]
    ) -> tuple[Band, ...]:
        assert isinstance(other, JunctionMode)
        return _product_bands((self.circuit, other.circuit), tuple(kerrs), tuple(channels))

    def ringing(self, kind: str) -> float:
        """The amplitude that a cat loses to a line's fast bands when its envelope's slope jumps by 1 K²."""
        cat = self.eigenbasis(2, min(self.ample_cutoff(2), _reach(self.circuit))).vectors[:, 0]
        ladder, (carried,) = np.arange(len(cat)), CHANNEL_KINDS[kind].photons
        mismatch = (np.subtract.outer(ladder, ladder) - carried) * self.frequency
        kick = (
            self.circuit.line_operator(kind)[np.ix_(ladder, ladder)]
            / np.where(mismatch, mismatch, np.inf) ** 2
        )
        moved = (kick + kick.T * bool(carried)) @ cat
        return float(np.linalg.norm(moved - (cat @ moved) * cat))

    def require_cat(self) -> None:
        """Refuse a circuit that cannot have this K, or cannot hold this cat."""
        if self.detuning:
            raise KPOError(
                "a detuning cannot be combined with junctions, whose pump is tuned until the cats are "
                "degenerate; leave one of the two out"
            )
        held, needed = _reach(self.circuit), Mode(self.mean_photons).fock_states_needed(2, 1e-6)
        if held < needed:
            raise KPOError(
                f"{self.circuit_text} cannot hold a cat of α² = {self.mean_photons:g}: that needs {needed} "
                f"states of its well, which has {max(held, 0)} that are nearly evenly spaced; lower "
                "mean_photons or K, or raise the frequency"
            )
        swing = abs(math.pi * self.mean_photons * self.circuit.flux_per_signal("pump"))
        slope = math.tan(math.pi * self.junctions.flux)
        if swing > _WIDEST_SWING * min(slope, 1 / slope):
            raise KPOError(
                f"{self.circuit_text} cannot hold a cat of α² = {self.mean_photons:g}: its pump would swing "
                f"the flux by {swing / math.pi:.2g} quanta; bias it nearer 0.25, or lower mean_photons or K"
            )
        _tuning(self)

    @property
    def circuit_text(self) -> str:
        return f"{self.junctions} (ω/K = {self.frequency:.10g})"

    def __str__(self) -> str:
        return f"{super().__str__()} on {self.circuit_text}"


def _reach(circuit: Circuit) -> int:
    """How many of the circuit's states the effective Hamiltonian describes."""
    even = np.count_nonzero(np.diff(circuit.energies) > _NARROWEST_STEP * circuit.frequency)
    return min(int(even), len(circuit.energies) - _WIDEST_BAND - 4)


@lru_cache(maxsize=4096)
def _tuning(mode: JunctionMode) -> Tuning:
    size, kerr = mode.mean_photons, Mode(mode.mean_photons)
    gap, ladder = kerr.eigenbasis(4).energies[2:].mean(), np.arange(kerr.ample_cutoff(4))
    unshifted = kerr.diagonal(ladder) + mode._beyond_kerr(ladder)
    continued = None
    if size > _RESOLVED_SIZES[-1]:
        shifts = [replace(mode, mean_photons=each).tuning.shift for each in _RESOLVED_SIZES]
        continued = np.polyval(np.polyfit(_RESOLVED_SIZES, shifts, 2), size)

    def misses(point: RealArray) -> RealArray:
        diagonal, pump = unshifted - point[0] * ladder, point[1] * size / 2
        even, odd = (mode.spectrum(ladder[parity::2], diagonal[parity::2], pump)[0] for parity in (0, 1))
        first = even[0] - odd[0] if continued is None else point[0] - continued
        return np.array([first, (even[1] + odd[1] - even[0] - odd[0]) / 2 - gap])

    # The cats are degenerate at many frequencies. The right one is near the lowest step's Stark shift.
    stark = next(band for band in mode.product_bands if band.factors == _tones([Channel("pump", (0,))]))
    point = np.array([size**2 / 2 * float(stark.elements(np.array(1))), 1.0])
    for _ in range(12):
        now = misses(point)
        slopes = np.column_stack([misses(point + 1e-4 * unit) - now for unit in np.eye(2)]) / 1e-4
        point -= (step := np.linalg.solve(slopes, now))
        if np.abs(step).max() < 1e-7 and abs(point[1] - 1) < 0.5:
            return Tuning(*point.tolist())
    raise KPOError(
        f"{mode.circuit_text} cannot hold a cat of α² = {size:g}: no pump makes its two cats degenerate; "
        "lower mean_photons or K"
    )


def _tones(channels: Sequence[Channel]) -> tuple[Factor, ...]:
    """Each envelope and its conjugate, which ride on opposite carriers. A real envelope has only itself."""
    return tuple(Factor(each, flag) for each in channels for flag in (False, True)[: 2 - each.term.is_real])


def _conjugate(tone: Factor) -> Factor:
    return tone if tone.channel.term.is_real else Factor(tone.channel, not tone.is_conjugated)


@lru_cache(maxsize=256)
def _product_bands(
    circuits: tuple[Circuit, ...], kerrs: tuple[float, ...], channels: tuple[Channel, ...]
) -> tuple[Band, ...]:
    """The products among all lines of one circuit, or for two those among `channels` that have a coupler."""
    tones = _tones(channels or [Channel(kind, (0,)) for kind in circuits[0].line_gains])
    bands, seen = [], set()
    for pair in combinations_with_replacement(tones, 2):
        mirrored = frozenset(map(_conjugate, pair))
        if mirrored in seen or max(each.channel.term.width for each in pair) < len(circuits):
            continue
        seen.add(frozenset(pair))
        table = sum(_second_order(circuits, kerrs, *order) for order in dict.fromkeys([pair, pair[::-1]]))
        if mirrored == frozenset(pair):
            # The term is its own adjoint, and its value in the vacuum is only a global phase.
            table = (table - np.ravel(table)[0]) / 2
        # `Band.elements` takes the oscillators in the order in which the factors name them.
        order = list(dict.fromkeys(index for each in pair for index in each.channel.oscillators))
        bands.append(Band(pair, partial(_looked_up, np.transpose(table, order))))
    return tuple(bands)


def _looked_up(table: RealArray, *photons: IndexArray) -> RealArray:
    return table[tuple(np.minimum(each, size - 1) for each, size in zip(photons, table.shape, strict=True))]


class _Hop(NamedTuple):
    """One oscillator's way through an intermediate state, from each of its own.

    `before` and `after` are by how much that state lies above the first and the last one, beyond the photons
    that the carriers bring.
    """

    is_resonant: bool
    amplitude: RealArray
    before: RealArray
    after: RealArray


def _second_order(
    circuits: Sequence[Circuit], kerrs: Sequence[float], first: Factor, then: Factor
) -> RealArray:
    """The elements of the band that one tone and `then` another make, by the lower photon numbers."""
    total = np.zeros([_reach(each) for each in circuits])
    ways = (
        list(_hops(*own, index, first, then)) for index, own in enumerate(zip(circuits, kerrs, strict=True))
    )
    for hops in product(*ways):
        resonances, amplitudes, *excesses = zip(*hops, strict=True)
        for excess in () if all(resonances) else (reduce(np.add.outer, each) for each in excesses):
            inverse = -np.expm1(-((excess / _RESONANCE_WIDTH) ** 2)) / np.where(excess, excess, 1.0)
            total -= reduce(np.multiply.outer, amplitudes) * inverse / 2
    if len(circuits) == 1:
        # A SQUID's Josephson energy is a cosine of its flux, whose curvature mixes two signals directly.
        circuit, added = circuits[0], abs(_photons(first, 0) + _photons(then, 0))
        angles = math.prod(math.pi * circuit.flux_per_signal(each.channel.kind) for each in (first, then))
        total -= angles / 2 * np.diagonal(circuit.potential, added)[: len(total)]
    return total


def _photons(tone: Factor, oscillator: int) -> int:
    return tone.channel.photons_added.get(oscillator, 0) * (-1 if tone.is_conjugated else 1)


def _hops(circuit: Circuit, kerr: float, oscillator: int, first: Factor, then: Factor) -> Iterator[_Hop]:
    def operator(tone: Factor) -> RealArray:
        if oscillator not in tone.channel.oscillators:
            return np.eye(len(circuit.energies))
        return circuit.line_operator(tone.channel.kind if tone.channel.term.width == 1 else "drive")

    given, added = _photons(first, oscillator), _photons(first, oscillator) + _photons(then, oscillator)
    starts = np.arange(_reach(circuit)) + max(-added, 0)
    energies = kerr * circuit.energies
    carrier = kerr * circuit.frequency
    out = operator(first)
    back = operator(then)
    for step in range(-_WIDEST_BAND, _WIDEST_BAND + 1):
        between, ends = np.maximum(starts + step, 0), starts + added
        amplitude = back[ends, between] * out[between, starts] * (starts + step >= 0)
        if np.abs(amplitude).max() > 1e-7:
            before = energies[between] - energies[starts] - given * carrier
            after = energies[between] - energies[ends] + (added - given) * carrier
            yield _Hop(step == given, amplitude, before, after)
