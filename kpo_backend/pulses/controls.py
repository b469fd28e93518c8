"""The controls that play a gate, and the analytic pulses on them from which every search starts."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from kpo_backend.errors import KPOError
from kpo_backend.model.channels import Channel
from kpo_backend.model.device import Device
from kpo_backend.model.junction_mode import require_circuit_lines
from kpo_backend.model.mode import Mode
from kpo_backend.model.system import System
from kpo_backend.support.arrays import ComplexArray, RealArray

Quadrature = Literal["real", "imag"]
Role = Literal["gate pulse", "counter term", "assisting control"]

# This many Fock states hold the top levels of the largest cat.
_GAP_CUTOFF = 64

CX_CHANNELS = (
    "conditional_pump[0,1]",
    "conditional_detuning[0,1]",
    "pump[1]",
    "detuning[1]",
    "drive[0]",
    "detuning[0]",
)


@dataclass(frozen=True, order=True)
class Control:
    """One quadrature of one channel."""

    channel: Channel
    quadrature: Quadrature

    @property
    def unit(self) -> complex:
        return 1j if self.quadrature == "imag" else 1.0

    def on(self, oscillators: tuple[int, ...]) -> tuple["Control", int]:
        """A pulse's control moved to the device's `oscillators`, and the sign that its waveform takes."""
        is_negated = self.quadrature == "imag" and self.channel.is_conjugated_on(oscillators)
        return Control(self.channel.on(oscillators), self.quadrature), -1 if is_negated else 1


def controls_of(*names: str) -> tuple[Control, ...]:
    """Every quadrature of the channels with these names."""
    quadratures: tuple[Quadrature, ...] = ("real", "imag")
    return tuple(
        Control(channel, quadrature)
        for channel in map(Channel.parse, names)
        for quadrature in quadratures[: 1 if channel.term.is_real else 2]
    )


@dataclass(frozen=True, eq=False)
class Shortcut:
    """Kanao and Goto's form: a gate pulse g0 on one control, and a counter term g1 on another.

    `carriers` maps each channel kind that can carry g0 to its control, the preferred one first. The analytic
    pulses have ∫g0 dt = angle·`area_per_angle`, where a closed form exists, and g1 = `counter_ratio`·dg0/dt.
    """

    carriers: Mapping[str, Control]
    counter_term: Control
    area_per_angle: Callable[[System], float] | None
    counter_ratio: Callable[[System], float]
    is_time_symmetric: bool = True

    @property
    def couplings(self) -> tuple[str, ...]:
        return tuple(self.carriers)

    def controls(self, coupling: str, *, counter_term: bool) -> tuple[Control, ...]:
        return (self.carriers[coupling], self.counter_term)[: 2 if counter_term else 1]

    def role(self, control: Control) -> Role | None:
        if control == self.counter_term:
            return "counter term"
        return "gate pulse" if control in self.carriers.values() else None


class TurnedPump(Shortcut):
    """A shortcut whose gate pulse is a detuning, played as the phase of the pump. It carries both terms."""

    def controls(self, coupling: str, *, counter_term: bool) -> tuple[Control, ...]:
        return controls_of(str(self.counter_term.channel))

    def role(self, control: Control) -> Role | None:
        return "gate pulse" if control.channel == self.counter_term.channel else None


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """A gate that needs all of its `channels` at once. A method may leave out only a `counter_term`.

    `envelopes`(system, angle, KT, positions) gives each one's analytic envelope at positions from 0 to 1.
    If it `is_time_symmetric`, real parts are even about the middle, and imaginary ones odd.
    """

    channels: tuple[str, ...]
    envelopes: Callable[[System, float, float, RealArray], Mapping[str, ComplexArray]]
    counter_term: Control | None = None
    is_time_symmetric: bool = True

    @property
    def couplings(self) -> tuple[str, ...]:
        return (Channel.parse(self.channels[0]).kind,)

    def controls(self, coupling: str, *, counter_term: bool) -> tuple[Control, ...]:
        return tuple(
            each for each in controls_of(*self.channels) if counter_term or each != self.counter_term
        )

    def role(self, control: Control) -> Role | None:
        if control == self.counter_term:
            return "counter term"
        return "gate pulse" if str(control.channel) in self.channels else None


class Rotation(NamedTuple):
    """A native gate with its angle, on some of a pulse's oscillators."""

    gate: str
    angle: float
    place: tuple[int, ...]


Layers = tuple[tuple[Rotation, ...], ...]


@dataclass(frozen=True)
class Layered:
    """Any gate, as `layers` of native rotations in turn, and the controls that may `shape` its pulse."""

    layers: Layers = ()
    shape: tuple[Control, ...] = ()
    couplings = ("",)

    @cached_property
    def is_time_symmetric(self) -> bool:
        rounded = [{each._replace(angle=round(each.angle, 9)) for each in layer} for layer in self.layers]
        return rounded == rounded[::-1]

    def controls(self, coupling: str, *, counter_term: bool) -> tuple[Control, ...]:
        return self.shape

    def role(self, control: Control) -> Role | None:
        return "gate pulse" if control.quadrature == "real" else "counter term"


def turned_pump(
    system: System, height: float, turn: float, counter_ratio: float, kt: float, positions: RealArray
) -> ComplexArray:
    """The pump envelope that acts like a raised cosine of detuning, `height` at its middle.

    In the frame that turns by θ = ∫Δ dt, a detuning Δ and a pump envelope v are the pump envelope
    (p/2 + v)e^(2iθ) − p/2. A second harmonic bends Δ so that θ grows by `turn`, and θ ends at 0. If `turn` is
    a multiple of π, the pump also begins at rest, and an odd one swaps the wells. The counter term is
    v = i·`counter_ratio`·dΔ/dt.
    """
    bend, phases = 2 * turn / kt - height, math.tau * positions
    angles = turn * (positions - 1)
    angles -= kt * (2 * height * np.sin(phases) + bend * np.sin(2 * phases)) / (4 * math.tau)
    slope = math.pi * (height * np.sin(phases) + 2 * bend * np.sin(2 * phases)) / kt
    steady = system.modes[0].pump
    return (steady + 1j * counter_ratio * slope) * np.exp(2j * angles) - steady


def ramp_envelopes(system: System, angle: float, kt: float, positions: RealArray) -> dict[str, ComplexArray]:
    """The whole pump rising as sin²(πt/2T), which takes the vacuum to the even cat. There is no `angle`.

    The imaginary part is the counter term. Squeezing at the rate (dα²/dt)/(2·gap) cancels the leak from the
    growing cat to the next even level.
    """
    steady = system.modes[0].pump
    size = steady * (1 - np.cos(math.pi * positions))
    growth = steady * math.pi * np.sin(math.pi * positions) / kt
    return {"pump[0]": size / 2 - steady + 0.5j * growth / np.array([_even_gap(each) for each in size])}


@lru_cache(maxsize=1024)
def _even_gap(mean_photons: float) -> float:
    return -float(Mode(mean_photons).eigenbasis(4, _GAP_CUTOFF).energies[2])


def require_cx_lines(device: Device) -> None:
    """Refuse a native CX on a device that cannot play one."""
    needed = dict.fromkeys(Channel.parse(name).kind for name in CX_CHANNELS)
    require_circuit_lines([each.mode for each in set(device.oscillators)], needed)
    missing = [kind for kind in needed if kind not in device.electronics.lines]
    if missing:
        raise KPOError(
            f"a native cx needs lines that the device lacks: {', '.join(missing)}; "
            "add them to its lines, or leave native_cx (--native-cx) out"
        )


def cx_envelopes(system: System, angle: float, kt: float, positions: RealArray) -> dict[str, ComplexArray]:
    """The envelope of each of `CX_CHANNELS`, with oscillator 0 as the control. The gate has no `angle`.

    It is the CX of Puri et al., "Bias-preserving gates with stabilized cat qubits". When the control is |1⟩,
    the target's two wells turn by φ, from 0 to π, and stay apart all the way. With
    u = α_t²(e^(2iφ) − 1)/(2α_c), the target's H becomes −(K_t/2)L†L for L = a_t² − α_t² − u(α_c − a_c), whose
    dark states are those wells. The counter term −φ̇(a_t†a_t − α_t²)(2α_c − a_c − a_c†)/(4α_c) carries the
    state along with them.
    """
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
