"""What one calibration is asked for: a gate, a method, and a duration that the electronics can play."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.deviation import NOMINAL, Deviation, extremes_of
from kpo_backend.model.junction_mode import require_circuit_lines
from kpo_backend.model.system import DEFAULT_MAX_AMPLITUDE, LineModel, System
from kpo_backend.pulses.controls import Control, Layered, Layers, TurnedPump
from kpo_backend.pulses.gates import GATES, PAPER_HARMONICS, Gate, gate_named
from kpo_backend.pulses.own_gate import OwnGate
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.pulses.sampling import resting_samples
from kpo_backend.pulses.waveform import Waveform
from kpo_backend.support.arrays import RealArray

DEFAULT_TARGET = 1e-3
# Without electronics, the durations that a search chooses are multiples of this.
KT_RESOLUTION = 0.025
_FEWEST_SAMPLES = 2
_MOST_SAMPLES = 4000

_ROUNDING = 1e-6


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

    With a `kappa`, in K, the leakage that lost photons cause counts as error too. A gate of the user's
    `own` comes with the form in which it is searched.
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
    own: tuple[OwnGate, Layered] | None = None
    # The Fock states that its start is known to need.
    fewest_states: int = 0

    def __post_init__(self) -> None:
        if self.system.own_lines:
            object.__setattr__(self, "system", self.system.on_lines(self.lines))

    @property
    def lines(self) -> tuple[str, ...]:
        """The kinds of channel that the pulse plays."""
        return tuple(dict.fromkeys(group[0].channel.kind for group in self.control_groups()))

    @property
    def gate(self) -> Gate:
        return _searched_row(*self.own) if self.own else gate_named(self.gate_name).carried_by(self.coupling)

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
    def is_assembled(self) -> bool:
        """Whether it is a user's gate on a pair with several layers, each of which has been searched alone.

        A step on the whole takes seconds and gains little, so that search is one short descent.
        """
        return self.own is not None and self.gate.width == 2 and len(self.own[1].layers) > 1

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
    def active_kt(self) -> float:
        """The part of the duration that is not left to the filter's tails."""
        return active_kt(self.kt, self.system)

    def with_kt(self, kt: float) -> "Problem":
        """The problem at `kt`, rounded down to whole samples where there are any."""
        return replace(self, kt=sample_grid(kt, self.system).kt if self.system.has_electronics else kt)

    def with_active_kt(self, kt: float) -> "Problem":
        """The problem at the nearest round or playable duration that has `kt` between the filter's tails."""
        if not self.system.has_electronics:
            kt = round(max(round(kt / KT_RESOLUTION), 1) * KT_RESOLUTION, 6)
        return replace(self, kt=shortest_playable(self.system, kt))

    def approached_from(self, kt: float, factor: float) -> Iterator["Problem"]:
        """The problem at durations that shrink by `factor` from below `kt` down to its own."""
        while kt > self.kt:
            kt = max(factor * kt, self.kt)
            yield self.with_kt(kt)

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
        shared = self.gate.assisting if self.method.assisted else ()
        if (
            self.own
            and self.gate.is_diagonal
            and is_mirrored
            and all(each.on((1, 0)) in product(own, [1]) for each in own)
        ):
            groups, shared = [], own
        for control in shared:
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
        """Refuse a method that needs a line which the device lacks."""
        if isinstance(self.gate.form, TurnedPump) and not self.method.optimized:
            raise KPOError(
                f"{self.gate_name} by the {self.method_name!r} method needs a detuning line; on the pump "
                "alone its pulse has to be optimized, so use 'sta'"
            )
        require_circuit_lines(self.system.modes, self.lines)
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


def layer_durations(layers: Layers, method: str) -> list[float]:
    """The KT that each layer would take with a method's own pulses."""
    return [max(GATES[each.gate].durations[method] for each in layer) for layer in layers]


@lru_cache(maxsize=16)
def _searched_row(gate: OwnGate, form: Layered) -> Gate:
    durations = {method: sum(layer_durations(form.layers, method)) for method in METHODS}
    return replace(gate.row, form=form, durations=durations)


def default_coupling(gate: Gate, system: System) -> str:
    """The gate's preferred carrier among the lines that the hardware has."""
    return next((kind for kind in gate.couplings if kind in system.lines), gate.couplings[0])


@dataclass(frozen=True)
class SampleGrid:
    """`active` samples, each held for `period`, between two runs of `padding` zeros and before `tail` more.

    A line that delays its samples less than the slowest one plays them later, so that they arrive together.
    """

    period: float
    active: int
    padding: int
    tail: int
    system: System

    @property
    def kt(self) -> float:
        return (self.active + 2 * self.padding + self.tail) * self.period

    @property
    def active_kt(self) -> float:
        return self.active * self.period

    @property
    def centres(self) -> RealArray:
        """The middle of each active sample, as a share of the active time."""
        return (np.arange(self.active) + 0.5) / self.active

    def highest_order(self, kind: str) -> int:
        """The most half oscillations in the active time that the filter passes at half amplitude or more.

        A pulse that leaned on faster ones would depend on the filter's tail being exactly Gaussian.
        """
        sigma = self.system.line(kind).filter_sigma
        if not sigma:
            return self.active
        passed = math.sqrt(2 * math.log(2)) / sigma * self.active_kt / math.pi
        return min(max(math.floor(passed), _FEWEST_SAMPLES), self.active)

    def silence(self, kind: str) -> tuple[int, int]:
        """How many zeros a line is given before the active samples, and after them."""
        wait = _wait(self.system, self.system.line(kind))
        return self.padding + wait, self.padding + self.tail - wait

    def waveform(self, samples: RealArray, kind: str, level_before: float = 0.0) -> Waveform:
        line = self.system.line(kind)
        padded = tuple(np.pad(samples, self.silence(kind), constant_values=(level_before / line.gain, 0.0)))
        return Waveform("held", padded, line.filter_sigma / self.kt, line.response)

    def averaged(self, ideal: Waveform, kind: str, level_before: float = 0.0) -> Waveform:
        """`ideal` as samples over the active time. Each is its bin's mean, so that the area is kept."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        positions = self.centres[:, None] + nodes / (2 * self.active)
        means = ideal(positions.ravel()).reshape(positions.shape) @ weights / 2
        return self.waveform(means / self.system.line(kind).gain, kind, level_before)


def sample_period(system: System) -> float:
    """How long a sample is held. Without a sample rate it is the filter's width, which smooths steps away."""
    widths = [line.filter_sigma for line in system.line_models if line.filter_sigma]
    return system.sample_period or min(widths, default=0.0)


def _padding(system: System) -> int:
    return resting_samples(system.line_models, sample_period(system))


def _wait(system: System, line: LineModel) -> int:
    """The samples by which a line is held back, so that it arrives with the slowest one."""
    return max(each.delay for each in system.line_models) - line.delay


def _tail(system: System) -> int:
    return max(_wait(system, line) + line.tail for line in system.line_models)


def _silent_samples(system: System) -> int:
    return 2 * _padding(system) + _tail(system)


def shortest_playable(system: System, active_kt: float = 0.0) -> float:
    """The shortest KT that leaves `active_kt` between the filter's tails."""
    if not system.has_electronics:
        return active_kt
    period = sample_period(system)
    return (
        max(math.ceil(active_kt / period - _ROUNDING), _FEWEST_SAMPLES) + _silent_samples(system)
    ) * period


def sample_grid(kt: float, system: System) -> SampleGrid:
    """The grid of the most samples that fit in `kt`."""
    period, silent = sample_period(system), _silent_samples(system)
    count = math.floor(kt / period + _ROUNDING)
    if count < _FEWEST_SAMPLES + silent:
        raise error_with_nearest_kt(
            f"the electronics cannot play a pulse of KT {kt:.4g}, because it has no room for "
            f"{_FEWEST_SAMPLES} samples and the filter's tails; the nearest that they can is",
            shortest_playable(system),
        )
    if count > _MOST_SAMPLES:
        raise ResourceError(
            f"a pulse of KT {kt:.4g} has {count} samples, and at most {_MOST_SAMPLES} are calibrated; "
            "shorten it, or leave out electronics that are this fast"
        )
    return SampleGrid(period, count - silent, _padding(system), _tail(system), system)


def active_kt(kt: float, system: System) -> float:
    """The part of `kt` that is not left to the filter's tails."""
    return sample_grid(kt, system).active_kt if system.has_electronics else kt


def error_with_nearest_kt(message: str, kt: float, kind: type[KPOError] = KPOError) -> KPOError:
    """An error that ends in a KT, rounded up so that it holds its last sample when it is typed back in."""
    nearest = math.ceil(kt * 1e4 - _ROUNDING) / 1e4
    error = kind(f"{message} KT {nearest:.10g}")
    error.nearest_kt = nearest
    return error
