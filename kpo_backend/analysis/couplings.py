"""Which coupling of two oscillators works as a counter term for Rzz."""

from collections.abc import Iterable
from dataclasses import dataclass

from kpo_backend.analysis.results import Values, numbers_of
from kpo_backend.control.calibration import calibrate
from kpo_backend.control.scoring import score
from kpo_backend.errors import require_choice
from kpo_backend.pulses.controls import Control, Shortcut
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.pulse import Pulse, Track

COUPLING_NAMES = {"squeeze": "two-mode squeezing", "exchange": "beam splitter"}


@dataclass(frozen=True)
class CounterTermScan:
    """The infidelity of the analytic Rzz(π/2) against the strength of its counter term.

    Attributes:
        kt: The duration in 1/K.
        coupling: The channel of the gate pulse g0.
        counter_coupling: The channel of the counter term g1: i(a₁†a₂† − a₁a₂) for "squeeze", and the
            antisymmetric i(a₁†a₂ − a₂†a₁) for "exchange".
        strengths: The values of g1, in units of ġ0/(2Kα²).
        infidelities: One for each strength.
        uncorrected: The infidelity without a counter term.
    """

    kt: float
    coupling: str
    counter_coupling: str
    strengths: Values
    infidelities: Values
    uncorrected: float

    @property
    def best(self) -> tuple[float, float]:
        """The least infidelity, and its strength."""
        return min(zip(self.infidelities, self.strengths, strict=True))


def counter_term_scan(
    kt: float,
    strengths: Iterable[float],
    *,
    coupling: str = "squeeze",
    counter_coupling: str = "squeeze",
    mean_photons: float = 4.0,
) -> CounterTermScan:
    """Try a counter term for the analytic Rzz(π/2) at several strengths.

    Args:
        kt: The duration in 1/K.
        strengths: The values of g1 in units of ġ0/(2Kα²), from −10 to 10.
        coupling: The channel of the gate pulse g0, "squeeze" or "exchange".
        counter_coupling: The channel of the counter term g1, likewise.
        mean_photons: α², the mean number of photons in a cat.

    Returns:
        The infidelity at each strength, and without the term.

    Raises:
        KPOError: A coupling is unknown, or a number is out of range.
    """
    gate = GATES["rzz"]
    form = gate.form
    assert isinstance(form, Shortcut)
    require_choice("counter_coupling", counter_coupling, form.carriers)
    checked = numbers_of("strengths", strengths, at_least=-10, at_most=10)
    analytic = calibrate(
        "rzz",
        gate.reference_angle,
        kt=kt,
        method="counterdiabatic",
        mean_photons=mean_photons,
        coupling=coupling,
    )
    waveforms = {track.control: track.waveform for track in analytic.tracks}
    gate_pulse = Track(form.carriers[coupling], waveforms[form.carriers[coupling]])
    control = Control(form.carriers[counter_coupling].channel, "imag")

    def error_at(strength: float) -> float:
        counter_term = Track(control, waveforms[form.counter_term].scaled(strength))
        pulse = Pulse(analytic.kt, (gate_pulse, counter_term), analytic.system)
        return score(pulse, "rzz", gate.reference_angle).infidelity

    errors = tuple(map(error_at, checked))
    return CounterTermScan(analytic.kt, coupling, counter_coupling, checked, errors, error_at(0.0))
