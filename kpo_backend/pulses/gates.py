"""The table of gates that are played as pulses."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from kpo_backend.errors import require_choice
from kpo_backend.model.channels import Channel
from kpo_backend.model.system import System
from kpo_backend.support.arrays import ComplexArray, RealArray

Quadrature = Literal["real", "imag"]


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


@dataclass(frozen=True, eq=False)
class Gate:
    """The rotation exp(−i·angle·generator/2), and how a pulse makes it. Qubit 0 is the leftmost factor.

    `carriers` maps each channel kind that can carry the gate pulse g0 to its control, the preferred one
    first, and `counter_term` carries g1. The analytic pulses have ∫g0 dt = angle·`area_per_angle`, where
    a closed form exists, and g1 = `counter_ratio`·dg0/dt. One pulse serves angles up to `max_angle`.
    Where `scalable`, λ scales the gate pulse and the counter term and nothing else.
    """

    name: str
    width: int
    generator: RealArray
    reference_angle: float
    max_angle: float
    carriers: dict[str, Control]
    counter_term: Control
    scalable: bool
    area_per_angle: Callable[[System], float] | None
    counter_ratio: Callable[[System], float]

    def unitary(self, angle: float | None, flipped: Collection[int] = ()) -> ComplexArray:
        """The gate, between an X before it and an X after it on each of its `flipped` qubits."""
        generator = self._conjugated(flipped)
        if angle is None:
            return generator.astype(complex)
        return math.cos(angle / 2) * np.eye(len(generator)) - 1j * math.sin(angle / 2) * generator

    def _conjugated(self, flipped: Collection[int]) -> RealArray:
        order = np.arange(len(self.generator)) ^ sum(1 << self.width - 1 - qubit for qubit in flipped)
        return self.generator[np.ix_(order, order)]

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether it leaves every qubit in its well."""
        return not (self.generator - np.diag(np.diagonal(self.generator))).any()

    @cached_property
    def is_negatable(self) -> bool:
        """Whether an X on its first qubit, before and after, turns it into the gate of the opposite angle."""
        return np.array_equal(self._conjugated([0]), -self.generator)

    @cached_property
    def is_directed(self) -> bool:
        """Whether it matters which of its qubits comes first."""
        swap = [0, 2, 1, 3]
        return self.width == 2 and not np.array_equal(self.generator[np.ix_(swap, swap)], self.generator)

    def in_order(self, qubits: Sequence[int]) -> tuple[int, ...]:
        """`qubits` as its pulse counts them: as given if it has a direction, and otherwise ascending."""
        return tuple(qubits if self.is_directed else sorted(qubits))

    def is_scaled(self, control: Control) -> bool:
        """Whether λ scales this control. It does those that change sign with the angle."""
        return self.scalable and any(added % 2 for added in control.channel.term.photons)


def _control(channel: str, quadrature: Quadrature) -> Control:
    return Control(Channel.parse(channel), quadrature)


def _cat_size(system: System) -> float:
    """α for one oscillator, and α₀α₁ for two."""
    return math.sqrt(math.prod(system.mean_photons))


def _pump_strength(system: System) -> float:
    """The mean of Kα² over the oscillators."""
    return float(np.dot(system.kerrs, system.mean_photons)) / system.width


GATES = {
    "rz": Gate(
        name="rz",
        width=1,
        generator=np.diag([1.0, -1.0]),
        reference_angle=math.pi,
        max_angle=math.pi,
        carriers={"drive": _control("drive[0]", "real")},
        counter_term=_control("drive[0]", "imag"),
        scalable=True,
        area_per_angle=lambda system: 1 / (4 * _cat_size(system)),
        counter_ratio=lambda system: 1 / (4 * _pump_strength(system)),
    ),
    "rx": Gate(
        name="rx",
        width=1,
        generator=np.array([[0.0, 1.0], [1.0, 0.0]]),
        reference_angle=math.pi / 2,
        max_angle=math.pi,
        carriers={"detuning": _control("detuning[0]", "real")},
        counter_term=_control("pump[0]", "imag"),
        scalable=False,
        area_per_angle=None,
        counter_ratio=lambda system: 1 / (4 * _pump_strength(system)),
    ),
    "rzz": Gate(
        name="rzz",
        width=2,
        generator=np.diag([1.0, -1.0, -1.0, 1.0]),
        reference_angle=math.pi / 2,
        max_angle=math.pi / 2,
        carriers={"squeeze": _control("squeeze[0,1]", "real"), "exchange": _control("exchange[0,1]", "real")},
        counter_term=_control("squeeze[0,1]", "imag"),
        scalable=True,
        area_per_angle=lambda system: 1 / (4 * _cat_size(system)),
        counter_ratio=lambda system: 1 / (2 * _pump_strength(system)),
    ),
}


def gate_named(name: str) -> Gate:
    require_choice("gate", name, GATES)
    return GATES[name]
