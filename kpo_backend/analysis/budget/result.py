"""An error budget, and how it is shown."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from kpo_backend.analysis.common.report import (
    AVERAGES,
    SOLVER_ERROR,
    Report,
    format_bias,
    format_error,
    format_places,
    json_ready,
    note_lines,
)
from kpo_backend.analysis.robustness.sensitivity import StaticError, static_cells, static_note
from kpo_backend.model.units import format_frequency, format_time
from kpo_backend.pulses.labels import coupling_notes, gate_label
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.tables import Table

PARTS = ("coherent", "leakage", "loss", "heating", "dephasing")
MEASURED_FLIPS = "measured flips"

# The bit flips must be this many times their uncertainty to give a bias.
_RESOLVED = 20


@dataclass(frozen=True, repr=False)
class ErrorBudget(Report):
    """A pulse's infidelity under noise, in total and by cause.

    Attributes:
        gate: The gate that the pulse is judged as.
        angle: Its angle in radians, or None if it has none.
        qubits: The oscillators that play it, a control first.
        duration: In seconds.
        peak_drives_hz: For each channel, the largest quadrature that the generator must produce.
        average: The states that the errors are averaged over, "haar" or "cardinal".
        total: The infidelity with all the noise. It is simulated, and is not the sum of the parts.
        coherent: The infidelity without noise that is not leakage, such as a wrong angle.
        leakage: The population that leaves the qubit space without noise.
        loss: What κ(1 + n) D[a] adds when it acts alone, with the leakage that it causes.
        heating: The same for κn D[a†].
        dephasing: The same for γ D[a†a].
        paulis: The chance of each Pauli error after the ideal gate, once the error is twirled. Leaked
            population counts as the bit of its well.
        warnings: Where the pulse strains the model.
        pulse: The pulse itself.
        measured_flips: What the flips of a measured `bit_flip_time` add alone, or 0 without one.
        static: What a "skew", "phase", "gain" or "detuning" would add to the total, at the size of the
            device's tolerance or else at a usual one, and the same for its other tolerances.
        static_together: What the device's tolerances add when all strike at once, if it states several.
        pauli_uncertainty: The most by which a Pauli error's chance, or a sum of them, may be off.
    """

    gate: str
    angle: float | None
    qubits: tuple[int, ...]
    duration: float
    peak_drives_hz: dict[str, float]
    average: str
    total: float
    coherent: float
    leakage: float
    loss: float
    heating: float
    dephasing: float
    paulis: dict[str, float]
    warnings: tuple[str, ...]
    pulse: Pulse
    measured_flips: float = 0.0
    static: dict[str, StaticError] = field(default_factory=dict)
    static_together: float | None = None
    pauli_uncertainty: float = SOLVER_ERROR

    @property
    def parts(self) -> dict[str, float]:
        """The five causes of error by name, and "measured flips" where there are any."""
        measured = {MEASURED_FLIPS: self.measured_flips} if self.measured_flips else {}
        return {name: getattr(self, name) for name in PARTS} | measured

    @property
    def px(self) -> float:
        """The chance of a Pauli error that has an X and no Y."""
        return sum(chance for label, chance in self.paulis.items() if "X" in label and "Y" not in label)

    @property
    def py(self) -> float:
        """The chance of a Pauli error that has a Y."""
        return sum(chance for label, chance in self.paulis.items() if "Y" in label)

    @property
    def pz(self) -> float:
        """The chance of a Pauli error that flips no bit."""
        return sum(chance for label, chance in self.paulis.items() if set(label) <= set("IZ"))

    @property
    def bias(self) -> float | None:
        """pZ/(pX + pY), or None where the bit flips are too few to resolve, and for a preparation."""
        flips = self.px + self.py
        return self.pz / flips if flips >= _RESOLVED * self.pauli_uncertainty else None

    def to_dict(self) -> dict[str, Any]:
        """Turn the budget into JSON data.

        Returns:
            Its figures in Hz and seconds, with None for a bias that is not resolved.
        """
        stored = {name: value for name, value in vars(self).items() if name != "pulse"}
        derived = {"kt": self.pulse.kt, "px": self.px, "py": self.py, "pz": self.pz, "bias": self.bias}
        static = {"static": {kind: asdict(error) for kind, error in self.static.items()}}
        return json_ready(stored | derived | static)

    def cells(self) -> dict[str, str]:
        """Format the figures for a table.

        Returns:
            Each row's text by its name, apart from the peaks. A row that does not apply is empty.
        """
        errors = {"sum of the parts": sum(self.parts.values()), "simulated total": self.total}
        errors |= {"pX": self.px, "pY": self.py, "pZ": self.pz}
        doubt, flips = self.pauli_uncertainty, self.px + self.py
        is_bound = self.bias is None and self.pz > _RESOLVED * doubt and not self.pulse.from_vacuum
        return {
            "duration": format_time(self.duration, 3),
            "KT": f"{self.pulse.kt:.3g}",
            **dict.fromkeys([*PARTS, MEASURED_FLIPS], ""),
            **{name: format_error(error) for name, error in (self.parts | errors).items()},
            "each within": format_error(doubt) * (_RESOLVED * doubt > flips > SOLVER_ERROR),
            "bias": f">{(self.pz - doubt) / (flips + doubt):.2g}" if is_bound else format_bias(self.bias),
            **static_cells(self.static, self.static_together),
        }

    def table(self) -> Table:
        """Lay the budget out in one column.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        peaks = [(f"peak {name}", format_frequency(peak, 3)) for name, peak in self.peak_drives_hz.items()]
        rows = [row for row in self.cells().items() if row[1]]
        place = f"{'pair' if self.qubits[1:] else 'oscillator'} {format_places([self.qubits])}"
        label = gate_label(self.gate, self.angle)
        notes = note_lines(budget_notes([self]), self.warnings)
        return Table(
            f"Error budget on {place}", ("", label), [*rows[:2], *peaks, *rows[2:]], notes, numeric=[label]
        )


def budget_notes(budgets: Sequence[ErrorBudget]) -> list[str]:
    """What a reader needs to know of the figures in a table of `budgets`."""
    if all(each.pulse.from_vacuum for each in budgets):
        return [
            "Errors are 1 − ⟨C+|ρ|C+⟩, starting from the vacuum. Each part is solved alone.",
            "pZ is the chance of ending in the odd cat. A bit flip leaves the even cat as it is.",
        ]
    pairs = " For a pair, pZ sums the errors that flip no bit." * any(each.qubits[1:] for each in budgets)
    return [
        f"Errors are infidelities, averaged over {AVERAGES[budgets[0].average]}. Each part is solved alone.",
        f"The bias is pZ/(pX + pY), with leaked population counted in its well.{pairs}",
        static_note(budgets[0].static),
        *coupling_notes(channel for each in budgets for channel in each.pulse.channels),
    ]
