"""The table of gates that are played as pulses, and how tables and figures name them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kpo_backend.errors import KPOError, require_choice, require_number
from kpo_backend.model.channels import Channel
from kpo_backend.model.system import System
from kpo_backend.model.units import format_angle
from kpo_backend.pulses.controls import (
    CX_CHANNELS,
    ClosedForm,
    Control,
    Layered,
    Shortcut,
    TurnedPump,
    controls_of,
    cx_envelopes,
    ramp_envelopes,
)
from kpo_backend.support.arrays import ComplexArray

PAPER_HARMONICS = 10

_CONDITIONAL = "The conditional channels are third-order couplings in a model, checked against no hardware."


@dataclass(frozen=True, eq=False, kw_only=True)
class Gate:
    """A rotation exp(−i·angle·generator/2), and how a pulse makes it. Qubit 0 is the leftmost factor.

    Attributes:
        name: As circuits and `calibrate` know it.
        generator: A real matrix whose square is 1, or the unitary of a gate of the user's own.
        form: Its controls, and the analytic pulse on them.
        assisting: The further controls of the `assisted` method.
        durations: For each method, the KT of its pulse at α² = 4, from which other searches start.
        harmonics: How many each optimized waveform has, unless a call says otherwise.
        has_angle: Without one, the gate is its generator, which is the rotation by π up to a phase.
        reference_angle: The angle of the pulse that stands for the gate, in radians.
        max_angle: One pulse serves the angles up to this one.
        scalable: Whether the reference pulse, scaled by λ, serves the smaller angles.
        has_one_minimum: Whether one local search finds its best pulse, so that hopping would only cost time.
        is_standard: Whether every backend plays it. The others are calibrated when they are asked for.
        fallback: The same gate in another form, for hardware that lacks this form's line.
        from_vacuum: Whether it takes the vacuum to |+⟩, with the pump off before it. It then has no unitary.
        definition: The `OwnGate` that a user's gate comes from.
    """

    name: str
    generator: NDArray[Any]
    form: Shortcut | ClosedForm | Layered
    assisting: tuple[Control, ...] = ()
    durations: Mapping[str, float]
    harmonics: int = PAPER_HARMONICS
    has_angle: bool = True
    reference_angle: float = math.pi
    max_angle: float = math.pi
    scalable: bool = False
    has_one_minimum: bool = False
    is_standard: bool = False
    fallback: "Gate | None" = None
    from_vacuum: bool = False
    definition: Any = None

    @property
    def couplings(self) -> tuple[str, ...]:
        """The kinds of channel that can carry it, the preferred one first."""
        return self.form.couplings + (self.fallback.couplings if self.fallback else ())

    def carried_by(self, coupling: str) -> "Gate":
        """The row whose form plays it on that kind of channel."""
        return self.fallback if self.fallback and coupling in self.fallback.couplings else self

    def played_on(self, channels: Iterable[Channel]) -> "Gate":
        """The row whose form a pulse on these channels has."""
        is_own = not {channel.kind for channel in channels}.isdisjoint(self.form.couplings)
        return self if is_own else self.fallback or self

    def levels_before(self, system: System) -> dict[Control, float]:
        """The controls that are not zero before the pulse, with their values in K."""
        return {_PUMP[0]: -system.modes[0].pump} if self.from_vacuum else {}

    @cached_property
    def width(self) -> int:
        return len(self.generator).bit_length() - 1

    @property
    def default_angle(self) -> float | None:
        return self.reference_angle if self.has_angle else None

    def checked_angle(self, angle: object, name: str = "angle", **bounds: float) -> float | None:
        """A user's angle for this gate, which is None if it has none."""
        if self.has_angle:
            return require_number(name, angle, **bounds)  # type: ignore[arg-type]
        if angle is not None:
            raise KPOError(f"{self.name} has no angle, got {angle!r}; leave it out")
        return None

    def unitary(self, angle: float | None, flipped: Collection[int] = ()) -> ComplexArray:
        """The gate, between an X before it and an X after it on each of its `flipped` qubits."""
        self.require_unitary()
        generator = self._conjugated(flipped)
        if angle is None or not self.has_angle:
            return generator.astype(complex)
        return math.cos(angle / 2) * np.eye(len(generator)) - 1j * math.sin(angle / 2) * generator

    def require_unitary(self) -> None:
        if self.from_vacuum:
            raise KPOError(
                f"{self.name} starts from the vacuum, so it is no gate on a qubit, and circuits start from "
                "ideal states; calibrate it, then score, budget, export or simulate that pulse"
            )

    def target(self, angle: float | None) -> ComplexArray:
        """The qubit states that its starting states should become, as columns."""
        return np.full((2, 1), math.sqrt(0.5), complex) if self.from_vacuum else self.unitary(angle)

    def _conjugated(self, flipped: Collection[int]) -> NDArray[Any]:
        order = np.arange(len(self.generator)) ^ sum(1 << self.width - 1 - qubit for qubit in flipped)
        return self.generator[np.ix_(order, order)]

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether it leaves every qubit in its well."""
        return not self.from_vacuum and np.allclose(
            self.generator, np.diag(np.diagonal(self.generator)), 0, 1e-9
        )

    @cached_property
    def is_negatable(self) -> bool:
        """Whether an X on its first qubit, before and after, turns it into the gate of the opposite angle."""
        return self.has_angle and np.array_equal(self._conjugated([0]), -self.generator)

    @cached_property
    def is_directed(self) -> bool:
        """Whether it matters which of its qubits comes first."""
        return not np.allclose(in_other_order(self.generator), self.generator, 0, 1e-9)

    @property
    def as_argument(self) -> Any:
        """What stands for it in a public call: its name, or the `definition` of a user's gate."""
        return self.definition or self.name

    @property
    def has_family(self) -> bool:
        """Whether its other angles take a family of pulses that is optimized for them."""
        return self.has_angle and not self.scalable

    @property
    def is_rugged(self) -> bool:
        """Whether its search has many minima, as it does where no closed form is near the gate."""
        return isinstance(self.form, Shortcut) and self.form.area_per_angle is None

    def area_per_angle(self, system: System) -> float | None:
        """∫g0 dt for each radian, where the gate pulse's area sets the angle."""
        form = self.form
        return form.area_per_angle(system) if isinstance(form, Shortcut) and form.area_per_angle else None

    def in_order(self, qubits: Sequence[int]) -> tuple[int, ...]:
        """`qubits` as its pulse counts them: as given if it has a direction, and otherwise ascending."""
        return tuple(qubits if self.is_directed else sorted(qubits))

    def is_scaled(self, control: Control) -> bool:
        """Whether λ scales this control. It does all but those that only assist."""
        return self.scalable and control not in self.assisting


def in_other_order(matrix: NDArray[Any]) -> NDArray[Any]:
    """A gate with its qubits exchanged, which turns Qiskit's order into ours and back."""
    return matrix[np.ix_(*[[0, 2, 1, 3]] * 2)] if len(matrix) == 4 else matrix


def _cat_size(system: System) -> float:
    """α for one oscillator, and α₀α₁ for two."""
    return math.sqrt(math.prod(mode.well_photons for mode in system.modes))


def _pump_strength(system: System) -> float:
    """The mean of Kα² over the oscillators."""
    return float(np.dot(system.kerrs, [mode.size for mode in system.modes])) / system.width


_DRIVE, _DETUNING, _PUMP, _SQUEEZE, _EXCHANGE = map(
    controls_of, ("drive[0]", "detuning[0]", "pump[0]", "squeeze[0,1]", "exchange[0,1]")
)

_RZ = Gate(
    name="rz",
    generator=np.diag([1.0, -1.0]),
    form=Shortcut(
        carriers={"drive": _DRIVE[0]},
        counter_term=_DRIVE[1],
        area_per_angle=lambda system: 1 / (4 * _cat_size(system)),
        counter_ratio=lambda system: 1 / (4 * _pump_strength(system)),
    ),
    assisting=_DETUNING + _PUMP,
    durations={"adiabatic": 1.3, "counterdiabatic": 1.2, "shaped": 0.9, "sta": 0.5, "assisted": 0.2},
    scalable=True,
    is_standard=True,
)
_RX_BY_DETUNING = Gate(
    name="rx",
    generator=np.array([[0.0, 1.0], [1.0, 0.0]]),
    form=Shortcut(
        carriers={"detuning": _DETUNING[0]},
        counter_term=_PUMP[1],
        area_per_angle=None,
        counter_ratio=lambda system: 1 / (4 * _pump_strength(system)),
    ),
    assisting=_PUMP[:1],
    durations={"adiabatic": 2.6, "counterdiabatic": 2.6, "shaped": 1.7, "sta": 1.0, "assisted": 0.6},
    reference_angle=math.pi / 2,
    is_standard=True,
)
_RX_BY_PUMP = replace(
    _RX_BY_DETUNING,
    form=TurnedPump({"pump": _PUMP[0]}, _PUMP[1], None, lambda system: 1 / (4 * _pump_strength(system))),
    assisting=(),
    durations={"adiabatic": 2.6, "counterdiabatic": 2.6, "shaped": 1.5, "sta": 1.5, "assisted": 1.5},
)
_RX = replace(_RX_BY_DETUNING, fallback=_RX_BY_PUMP)
_RZZ = Gate(
    name="rzz",
    generator=np.diag([1.0, -1.0, -1.0, 1.0]),
    form=Shortcut(
        carriers={"squeeze": _SQUEEZE[0], "exchange": _EXCHANGE[0]},
        counter_term=_SQUEEZE[1],
        area_per_angle=lambda system: 1 / (4 * _cat_size(system)),
        counter_ratio=lambda system: 1 / (2 * _pump_strength(system)),
    ),
    assisting=tuple(
        sorted(
            controls_of("detuning[0]", "detuning[1]", "pump[0]", "pump[1]"),
            key=lambda control: (control.channel.kind, control.quadrature == "imag"),
        )
    ),
    durations={"adiabatic": 1.2, "counterdiabatic": 0.6, "shaped": 0.8, "sta": 0.2, "assisted": 0.25},
    reference_angle=math.pi / 2,
    max_angle=math.pi / 2,
    scalable=True,
    is_standard=True,
)
_CX = Gate(
    name="cx",
    generator=np.eye(4)[[0, 1, 3, 2]],
    form=ClosedForm(CX_CHANNELS, cx_envelopes),
    assisting=_PUMP,
    durations={"adiabatic": 3.1, "counterdiabatic": 3.1, "shaped": 1.0, "sta": 1.0, "assisted": 0.5},
    harmonics=5,
    has_angle=False,
    has_one_minimum=True,
)
_PREPARE = Gate(
    name="prepare",
    generator=np.eye(2),
    form=ClosedForm(("pump[0]",), ramp_envelopes, counter_term=_PUMP[1], is_time_symmetric=False),
    assisting=_DETUNING,
    durations={"adiabatic": 21.7, "counterdiabatic": 8.4, "shaped": 1.9, "sta": 0.5, "assisted": 0.5},
    harmonics=4,
    has_angle=False,
    has_one_minimum=True,
    from_vacuum=True,
)

# The gates of circuits. A pulse may also be made for the preparation.
GATES = {gate.name: gate for gate in (_RZ, _RX, _RZZ, _CX)}


def gate_named(name: str) -> Gate:
    """The row of a gate, or of the preparation. Any other name is refused."""
    if isinstance(name, str) and name in GATES:
        return GATES[name]
    require_choice("gate", name, [*GATES, _PREPARE.name])
    return _PREPARE


def native_gates(native_cx: bool = False) -> list[Gate]:
    """The gates that a backend plays as pulses."""
    return [gate for gate in GATES.values() if gate.is_standard or (native_cx and gate is _CX)]


def gate_title(gate: str) -> str:
    """A gate's name as a title, such as Rz or CX."""
    if gate == _PREPARE.name or (gate in GATES and GATES[gate].has_angle):
        return gate.capitalize()
    return gate.upper() if len(gate) <= 4 else gate


def gate_label(gate: str | None, angle: float | None) -> str:
    """A gate's title with its angle, such as Rz(π/2), or CX for a gate without one."""
    if gate is None:
        return "pulse"
    return gate_title(gate) if angle is None else f"{gate_title(gate)}({format_angle(angle)})"


def coupling_notes(channels: Iterable[Channel]) -> list[str]:
    """The caveats to print beside any figure for pulses on these channels."""
    return [_CONDITIONAL] * any(channel.is_directed for channel in channels)


def format_infidelity(infidelity: float | None, interpolated: bool) -> str:
    """An infidelity as text, with "~" before one that is interpolated."""
    return "not scored" if infidelity is None else f"{'~' * interpolated}{infidelity:.1e}"
