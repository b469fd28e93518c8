"""The controls that play a gate, and the analytic pulse on them from which every search starts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from kpo_backend.model.channels import Channel
from kpo_backend.model.system import System
from kpo_backend.support.arrays import ComplexArray, RealArray

Quadrature = Literal["real", "imag"]
Role = Literal["gate pulse", "counter term", "assisting control"]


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
