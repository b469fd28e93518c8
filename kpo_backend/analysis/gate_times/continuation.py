"""The best pulse at each of many gate times, each search starting from its neighbour's result."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

from kpo_backend.analysis.common.resumable import Pieces
from kpo_backend.control.calibration import calibrate
from kpo_backend.control.methods import DEFAULT_TARGET, METHODS
from kpo_backend.errors import CalibrationError, require_choice
from kpo_backend.model.system import DEFAULT_MAX_AMPLITUDE, require_mean_photons
from kpo_backend.pulses.gates import gate_named
from kpo_backend.pulses.labels import gate_label
from kpo_backend.pulses.pulse import Pulse

# Below this infidelity the optimizer's penalty on power decides, so a curve need not fall.
_SEARCH_FLOOR = 1e-6


@dataclass(frozen=True)
class Series:
    """What stays the same along a curve of infidelity against KT.

    Attributes:
        gate: The gate's name, such as "rz".
        angle: Its angle in radians, or None if it has none.
        method: How the pulses are made, such as "sta".
        mean_photons: α², the mean number of photons in a cat.
        max_amplitude: The limit on each quadrature, in K.
        coupling: The channel of the gate pulse, or None for the gate's default.
        doubled_counter_term: Whether the analytic Rz has twice the paper's counter term.
        harmonics: The length of an optimized Fourier series, or None for the default.
        warm_start: Whether a search may start from a shipped pulse.
        seed: The seed of the global search.
    """

    gate: str
    angle: float | None
    method: str
    mean_photons: float = 4.0
    max_amplitude: float = DEFAULT_MAX_AMPLITUDE
    coupling: str | None = None
    doubled_counter_term: bool = False
    harmonics: int | None = None
    warm_start: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        if self.coupling == gate_named(self.gate).form.couplings[0]:
            # Naming the default coupling makes no other series.
            object.__setattr__(self, "coupling", None)
        require_choice("method", self.method, METHODS)
        object.__setattr__(self, "mean_photons", require_mean_photons(self.mean_photons))

    @property
    def is_optimized(self) -> bool:
        """Whether the pulses are searched for, and not given by a formula."""
        return METHODS[self.method].optimized

    @property
    def gate_label(self) -> str:
        """The gate with its angle, such as "Rz(π)"."""
        return gate_label(self.gate, self.angle)

    @property
    def label(self) -> str:
        """The method, and whatever is not its default."""
        extras = (
            self.coupling,
            self.doubled_counter_term and "doubled",
            self.harmonics and f"{self.harmonics} harmonics",
            self.max_amplitude != DEFAULT_MAX_AMPLITUDE and f"{self.max_amplitude:g} K",
        )
        return ", ".join([self.method, *(extra for extra in extras if extra)])


# The pulse at each KT that was tried, or None where none keeps to the amplitude limit.
Curve = dict[float, Pulse | None]


def error_of(pulse: Pulse | None) -> float:
    return math.inf if pulse is None or pulse.infidelity is None else pulse.infidelity


def extend_curves(
    curves: Mapping[Series, Curve],
    kts: Mapping[Series, Iterable[float]],
    pieces: Pieces,
    *,
    effort: float,
    description: str = "Sweeping the gate time",
) -> dict[Series, Curve]:
    """The curves with a pulse at each of `kts` too.

    Each curve is followed from long to short, and the curves advance side by side, one piece each. A global
    search of this `effort` is spent only where a curve first rises above 1e-3.
    """
    extended = {series: dict(curves.get(series, {})) for series in (*curves, *kts)}
    waiting = {series: sorted(set(wanted) - set(extended[series])) for series, wanted in kts.items()}
    with pieces.stage(description, sum(map(len, waiting.values()))):
        while steps := [(series, left.pop()) for series, left in waiting.items() if left]:
            found = pieces.run([_next_search(series, kt, extended[series], effort) for series, kt in steps])
            for (series, kt), pulse in zip(steps, found, strict=True):
                extended[series][kt] = pulse
    return {series: dict(sorted(curve.items())) for series, curve in extended.items()}


def smoothed_curves(curves: Mapping[Series, Curve], pieces: Pieces) -> dict[Series, Curve]:
    """Search again from the next shorter pulse wherever that one is better, a sign of a poor minimum."""
    smoothed = {series: dict(curve) for series, curve in curves.items()}
    steps = [
        (series, longer, curve[shorter])
        for series, curve in curves.items()
        for shorter, longer in pairwise(sorted(curve))
        if series.is_optimized and max(error_of(curve[shorter]), _SEARCH_FLOOR) < error_of(curve[longer])
    ]
    found = pieces.run(
        [partial(_searched, *step) for step in steps], "Searching again where a shorter pulse is better"
    )
    for (series, kt, _), pulse in zip(steps, found, strict=True):
        smoothed[series][kt] = min(smoothed[series][kt], pulse, key=error_of)
    return smoothed


def _next_search(series: Series, kt: float, curve: Curve, effort: float) -> "partial[Pulse | None]":
    longer = [each for each in curve if each > kt and series.is_optimized]
    neighbour = curve[min(longer)] if longer else None
    is_promising = series.is_optimized and (neighbour is None or error_of(neighbour) < DEFAULT_TARGET)
    return partial(_best_pulse, series, kt, neighbour, float(effort) if is_promising else 0.0)


def _best_pulse(series: Series, kt: float, neighbour: Pulse | None, effort: float) -> Pulse | None:
    """The best of the local searches from the paper's start, the neighbour and the nearest shipped pulse."""
    found = [_searched(series, kt)]
    if neighbour is not None:
        found.append(_searched(series, kt, neighbour))
    if series.warm_start and series.is_optimized:
        found.append(_searched(series, kt, stored=True))
    best = min(found, key=error_of)
    if effort and error_of(best) >= DEFAULT_TARGET:
        return min(best, _searched(series, kt, best, effort), key=error_of)
    return best


def _searched(
    series: Series, kt: float, start: Pulse | None = None, effort: float = 0.0, *, stored: bool = False
) -> Pulse | None:
    """None where no pulse keeps to the amplitude limit, which is the only miss without a target."""
    options = vars(replace(series, warm_start=stored))
    try:
        return calibrate(**options, kt=kt, start=start, effort=effort)
    except CalibrationError:
        return None
