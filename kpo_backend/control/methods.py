"""The calibration methods, and what is asked of one calibration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from kpo_backend.errors import KPOError, require_choice, require_number
from kpo_backend.model.channels import Channel
from kpo_backend.model.system import NOMINAL, Deviation, System
from kpo_backend.pulses.gates import GATES, Control, Gate

PAPER_HARMONICS = 10
DEFAULT_TARGET = 1e-3


@dataclass(frozen=True)
class Method:
    """`durations` are the KT of the method's pulse set at α² = 4, from which other searches start."""

    optimized: bool
    counter_term: bool
    assisted: bool
    durations: Mapping[str, float]


METHODS = {
    "adiabatic": Method(False, False, False, {"rz": 1.3, "rzz": 1.2, "rx": 2.6}),
    "counterdiabatic": Method(False, True, False, {"rz": 1.2, "rzz": 0.6, "rx": 2.6}),
    "shaped": Method(True, False, False, {"rz": 0.9, "rzz": 0.8, "rx": 1.7}),
    "sta": Method(True, True, False, {"rz": 0.5, "rzz": 0.2, "rx": 1.0}),
    "assisted": Method(True, True, True, {"rz": 0.2, "rzz": 0.25, "rx": 0.6}),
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
    """A pulse to find, or a family of them whose coefficients are Chebyshev series of `terms` terms."""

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

    @property
    def gate(self) -> Gate:
        return GATES[self.gate_name]

    @property
    def method(self) -> Method:
        return METHODS[self.method_name]

    @property
    def angle(self) -> float:
        """The angle of the first case, which is the one that the pulse is named for."""
        return self.cases[0].angle

    @property
    def error_phrase(self) -> str:
        """What a message calls the figure that the search lowers."""
        return "a worst-case infidelity" if self.is_robust else "an infidelity"

    @property
    def is_robust(self) -> bool:
        return len({case.deviation for case in self.cases}) > 1

    @property
    def carrier(self) -> Control:
        return self.gate.carriers[self.coupling]

    def control_groups(self) -> list[tuple[Control, ...]]:
        """The controls to shape. Those in one group share a waveform, which keeps exchange symmetry."""
        groups: list[tuple[Control, ...]] = [(self.carrier,)]
        if self.method.counter_term:
            groups.append((self.gate.counter_term,))
        if self.method.assisted:
            for kind, quadrature in (("detuning", "real"), ("pump", "real"), ("pump", "imag")):
                controls = tuple(
                    Control(Channel(kind, (index,)), quadrature)  # type: ignore[arg-type]
                    for index in range(self.gate.width)
                )
                groups += [controls] if self.system.is_exchange_symmetric else [(each,) for each in controls]
        return list(dict.fromkeys(groups))

    def require_lines(self) -> None:
        needed = {control.channel.kind for group in self.control_groups() for control in group}
        missing = sorted(needed - set(self.system.lines))
        if missing:
            plain = self.carrier.channel.kind in self.system.lines
            fix = "use 'shaped', which needs only the gate's own line" if plain else "add it to the device"
            raise KPOError(
                f"{self.gate_name} by the {self.method_name!r} method needs a {missing[0]} line, "
                f"which the device lacks; {fix}"
            )


def default_coupling(gate: Gate, system: System) -> str:
    """The gate's preferred carrier among the lines that the hardware has."""
    return next((kind for kind in gate.carriers if kind in system.lines), next(iter(gate.carriers)))


ERROR_KINDS = ("detuning", "kerr", "pump", "gain")


def deviation_of(kind: str, size: float) -> Deviation:
    """One static error: a detuning in K, or a relative error of K, the pump or both quadratures' gain."""
    require_choice("each kind of error", kind, ERROR_KINDS)
    return Deviation(real_gain=size, imag_gain=size) if kind == "gain" else Deviation(**{kind: size})


def tolerance_cases(angle: float, tolerances: Mapping[str, float] | None) -> tuple[Case, ...]:
    """The nominal case, then both ends of each tolerance, taken one at a time."""
    if tolerances is not None and not isinstance(tolerances, Mapping):
        raise KPOError(f"tolerances must be like {{'detuning': 0.05, 'gain': 0.01}}, got {tolerances!r}")
    cases = [Case(angle)]
    for kind, size in (tolerances or {}).items():
        largest = 2.0 if kind == "detuning" else 0.5
        require_number(f"the tolerance on {kind} (in K, or relative)", size, at_least=0, at_most=largest)
        cases += [Case(angle, deviation=deviation_of(kind, math.copysign(size, sign))) for sign in (1, -1)]
    return tuple(dict.fromkeys(cases))
