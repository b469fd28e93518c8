"""The calibration methods, and what is asked of one calibration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from kpo_backend.errors import KPOError
from kpo_backend.model.deviation import NOMINAL, Deviation, extremes_of
from kpo_backend.model.system import DEFAULT_MAX_AMPLITUDE, System
from kpo_backend.pulses.controls import Control, TurnedPump
from kpo_backend.pulses.gates import PAPER_HARMONICS, Gate, gate_named
from kpo_backend.pulses.pulse import Pulse

DEFAULT_TARGET = 1e-3


@dataclass(frozen=True)
class Method:
    """Whether a method optimizes its pulse, plays a counter term, and uses the assisting controls."""

    optimized: bool
    counter_term: bool
    assisted: bool


METHODS = {
    "adiabatic": Method(False, False, False),
    "counterdiabatic": Method(False, True, False),
    "shaped": Method(True, False, False),
    "sta": Method(True, True, False),
    "assisted": Method(True, True, True),
}


@dataclass(frozen=True)
class Case:
    """One of the situations that a search serves together.

    `parameter` places it in a family, and `scale` is its λ. `angle_weight` makes a wrong angle cost more than
    its infidelity, which counts it with a weight of about 1.
    """

    angle: float
    parameter: float = 0.5
    scale: float = 1.0
    deviation: Deviation = NOMINAL
    angle_weight: float = 0.0


@dataclass(frozen=True)
class Problem:
    """A pulse to find, or a family of them whose coefficients are Chebyshev series of `terms` terms.

    With a `kappa`, in K, the leakage that lost photons cause counts as error too.
    """

    gate_name: str
    method_name: str
    kt: float
    system: System
    cases: tuple[Case, ...]
    max_amplitude: float
    coupling: str
    harmonics: int = PAPER_HARMONICS
    terms: int = 1
    doubled_counter_term: bool = False
    kappa: float = 0.0

    def __post_init__(self) -> None:
        if self.system.own_lines:
            object.__setattr__(self, "system", self.system.on_lines(self.lines))

    @property
    def lines(self) -> tuple[str, ...]:
        """The kinds of channel that the pulse plays."""
        return tuple(dict.fromkeys(group[0].channel.kind for group in self.control_groups()))

    @property
    def gate(self) -> Gate:
        return gate_named(self.gate_name).carried_by(self.coupling)

    @property
    def method(self) -> Method:
        return METHODS[self.method_name]

    @property
    def angle(self) -> float:
        """The angle of the first case, which is the one that the pulse is named for."""
        return self.cases[0].angle

    @property
    def named_angle(self) -> float | None:
        """The angle that the pulse is labelled with, which is None for a gate without one."""
        return self.angle if self.gate.has_angle else None

    @property
    def error_phrase(self) -> str:
        """What a message calls the figure that the search lowers."""
        return "a worst-case infidelity" if self.is_robust else "an infidelity"

    @property
    def is_robust(self) -> bool:
        return len({case.deviation for case in self.cases}) > 1

    @property
    def is_time_symmetric(self) -> bool:
        """Whether the search keeps to waveforms with H(T − t) = H(t)ᵀ, which have half the parameters."""
        return self.gate.form.is_time_symmetric and not any(line.response for line in self.system.line_models)

    def is_time_symmetric_under(self, deviation: Deviation) -> bool:
        """Whether the oscillators feel that symmetry too, so that half of the pulse gives all of it."""
        return self.is_time_symmetric and not (deviation.skew or deviation.phase)

    @property
    def usual_kt(self) -> float:
        """The duration of the method's own pulse for this gate at α² = 4."""
        return self.gate.durations[self.method_name]

    def limit_of(self, control: Control) -> float:
        """The largest amplitude that a control may have, in K."""
        unstated = DEFAULT_MAX_AMPLITUDE if self.system.has_amplitude_limit else math.inf
        own = self.system.line(control.channel.kind).max_amplitude or unstated
        return min(self.max_amplitude, own, control.channel.term.limit)

    def load(self, pulse: Pulse) -> float:
        """The largest share of its limit that any control reaches."""
        return max(track.waveform.peak / self.limit_of(track.control) for track in pulse.tracks)

    def control_groups(self) -> list[tuple[Control, ...]]:
        """The controls to shape. Those in one group share a waveform, which keeps exchange symmetry."""
        own = self.gate.form.controls(self.coupling, counter_term=self.method.counter_term)
        groups: list[tuple[Control, ...]] = [(control,) for control in own]
        is_mirrored = self.system.is_exchange_symmetric and not self.gate.is_directed
        for control in self.gate.assisting if self.method.assisted else ():
            groups.append(tuple(sorted({control, control.on((1, 0))[0]})) if is_mirrored else (control,))
        return list(dict.fromkeys(groups))

    def within(self, tolerances: Mapping[str, float]) -> "Problem":
        """The problem with a case more at each end of each tolerance, taken one at a time."""
        errors = (
            each
            for kind, size in tolerances.items()
            for each in extremes_of(kind, size, self.lines, is_time_symmetric=self.is_time_symmetric)
        )
        cases = (*self.cases, *(replace(self.cases[0], deviation=each) for each in errors))
        return replace(self, cases=tuple(dict.fromkeys(cases)))

    def require_lines(self) -> None:
        if isinstance(self.gate.form, TurnedPump) and not self.method.optimized:
            raise KPOError(
                f"{self.gate_name} by the {self.method_name!r} method needs a detuning line; on the pump "
                "alone its pulse has to be optimized, so use 'sta'"
            )
        missing = sorted(set(self.lines) - set(self.system.lines))
        if missing:
            fix = "add it to the device"
            for name, counter_term in (("shaped", False), ("sta", True)):
                controls = self.gate.form.controls(self.coupling, counter_term=counter_term)
                if all(control.channel.kind in self.system.lines for control in controls):
                    fix = f"use {name!r}, which does without it"
            raise KPOError(
                f"{self.gate_name} by the {self.method_name!r} method needs a {missing[0]} line, "
                f"which the device lacks; {fix}"
            )


def default_coupling(gate: Gate, system: System) -> str:
    """The gate's preferred carrier among the lines that the hardware has."""
    return next((kind for kind in gate.couplings if kind in system.lines), gate.couplings[0])
