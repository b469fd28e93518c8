"""Where a pulse's error comes from on a noisy device, and which Pauli errors it amounts to."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import get_args

import numpy as np

from kpo_backend.analysis.model_warnings import pulse_warnings
from kpo_backend.analysis.results import (
    AVERAGES,
    SOLVER_ERROR,
    TabularResult,
    format_bias,
    format_error,
    format_places,
    note_lines,
)
from kpo_backend.control.noisy_fidelity import (
    Average,
    channel_infidelity,
    noisy_infidelity,
    qubit_superoperator,
)
from kpo_backend.control.placement import place_of
from kpo_backend.control.referee import infidelity, leakage_of
from kpo_backend.control.scoring import intended_gate, qubit_block, score, unsimulated_error
from kpo_backend.dynamics.levels import Numerics
from kpo_backend.errors import require_choice
from kpo_backend.model.deviation import NOMINAL, Deviation, extremes_of, worst_at_once
from kpo_backend.model.device import Device, Tolerances
from kpo_backend.model.device.tolerances import format_size, usual_sizes
from kpo_backend.model.noise import NoiseRates
from kpo_backend.model.units import format_frequency, format_time
from kpo_backend.pulses.gates import coupling_notes, gate_label
from kpo_backend.pulses.own_gate import AnyGate
from kpo_backend.pulses.pulse import Pulse, labelled
from kpo_backend.simulation.qubit_channels import pulse_reduction
from kpo_backend.support.arrays import ComplexArray
from kpo_backend.support.progress import track
from kpo_backend.support.tables import Table

PARTS = ("coherent", "leakage", "loss", "heating", "dephasing")
MEASURED_FLIPS, JUNCTIONS = "measured flips", "junctions"

_JUNCTIONS_NOTE = (
    "The junctions' row is what the whole circuit adds to the better of an ideal Kerr oscillator and the "
    "effective Hamiltonian. The noise and the Pauli errors are the effective Hamiltonian's."
)

# The bit flips must be this many times their uncertainty to give a bias.
_RESOLVED = 20

# Kept levels to try in turn, by width, until what lies beyond them is too little to move the bit flips.
_PAULI_LEVELS = {1: (20, 32, 48), 2: (6, 8, 12, 16)}
_CUT_SHARE = 0.02
_ROUNDING = 1e-12


@dataclass(frozen=True)
class StaticError:
    """What one static error would add to a budget, in the worse direction and on the worst line.

    Attributes:
        size: In 1/K for a skew, radians for a phase and K for a detuning, and otherwise relative.
        label: That size in ps, degrees, MHz or percent.
        is_stated: Whether the size is among the device's tolerances. If not, it is a usual one.
        added: The rise of the infidelity, solved without noise.
    """

    size: float
    label: str
    is_stated: bool
    added: float


@dataclass(frozen=True, repr=False)
class ErrorBudget(TabularResult):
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
        junctions: What the whole circuit adds, or None without junctions. The coherent error and the leakage
            are then those of the model that suits the pulse better: an ideal Kerr oscillator, or the
            circuit's effective Hamiltonian.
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
    junctions: float | None = None

    _JSON_OMITS = ("pulse",)
    _JSON_ADDS = ("kt", "px", "py", "pz", "bias")

    @property
    def kt(self) -> float:
        """The duration in 1/K."""
        return self.pulse.kt

    @property
    def parts(self) -> dict[str, float]:
        """The five causes of error by name, and "measured flips" and "junctions" where there are any."""
        measured = {MEASURED_FLIPS: self.measured_flips} if self.measured_flips else {}
        circuit = {} if self.junctions is None else {JUNCTIONS: self.junctions}
        return {name: getattr(self, name) for name in PARTS} | measured | circuit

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

    def cells(self) -> dict[str, str]:
        """Format the figures for a table.

        Returns:
            Each row's text by its name, apart from the peaks. A row that does not apply is empty.
        """
        errors = {"sum of the parts": sum(self.parts.values()), "simulated total": self.total}
        errors |= {"pX": self.px, "pY": self.py, "pZ": self.pz}
        doubt, flips, together = self.pauli_uncertainty, self.px + self.py, self.static_together
        is_bound = self.bias is None and self.pz > _RESOLVED * doubt and not self.pulse.from_vacuum
        return {
            "duration": format_time(self.duration, 3),
            "KT": f"{self.pulse.kt:.3g}",
            **dict.fromkeys([*PARTS, MEASURED_FLIPS, JUNCTIONS], ""),
            **{name: format_error(error) for name, error in (self.parts | errors).items()},
            "each within": format_error(doubt) * (_RESOLVED * doubt > flips > SOLVER_ERROR),
            "bias": f">{(self.pz - doubt) / (flips + doubt):.2g}" if is_bound else format_bias(self.bias),
            **{f"+ {error_name(kind, each)}": format_error(each.added) for kind, each in self.static.items()},
            "+ all stated at once": "" if together is None else format_error(together),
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
    """The notes below a table of `budgets`, which explain its figures."""
    if all(each.pulse.from_vacuum for each in budgets):
        return [
            "Errors are 1 − ⟨C+|ρ|C+⟩, starting from the vacuum. Each part is solved alone.",
            "pZ is the chance of ending in the odd cat. A bit flip leaves the even cat as it is.",
        ]
    pairs = " For a pair, pZ sums the errors that flip no bit." * any(each.qubits[1:] for each in budgets)
    return [
        f"Errors are infidelities, averaged over {AVERAGES[budgets[0].average]}. Each part is solved alone.",
        f"The bias is pZ/(pX + pY), with leaked population counted in its well.{pairs}",
        _static_note(budgets[0].static),
        *[_JUNCTIONS_NOTE] * any(each.junctions is not None for each in budgets),
        *coupling_notes(channel for each in budgets for channel in each.pulse.channels),
    ]


class _HeatingAlone(NoiseRates):
    """κn D[a†] without the loss that always comes with it."""

    @property
    def loss(self) -> float:
        return 0.0


def error_budget(
    pulse: Pulse,
    device: Device,
    *,
    qubits: Sequence[int] | None = None,
    gate: AnyGate = None,
    angle: float | None = None,
    average: Average = "haar",
) -> ErrorBudget:
    """Split the error of any pulse on a device into its causes.

    Args:
        pulse: A pulse that was made for oscillators of `device`.
        device: The device whose noise acts.
        qubits: The oscillators that play the pulse, a control first. By default, the first that it fits.
        gate: The gate to judge the pulse as. By default it is the pulse's own.
        angle: That gate's angle in radians. By default it is the pulse's own.
        average: "haar" for the mean over all qubit states, or "cardinal" for Kanao and Goto's six states or
            their 36 products. They differ only for a pair.

    Returns:
        The budget, which prints as a table.

    Raises:
        KPOError: No gate is named, or the pulse does not fit those oscillators or their electronics.

    Example:
        >>> from kpo_backend import Device, PulseLibrary, error_budget
        >>> budget = error_budget(PulseLibrary().reference("rz"), Device.uniform(1, t1=50e-6))
        >>> print(f"leakage {budget.leakage:.0e}, loss {budget.loss:.0e}")
        leakage 9e-04, loss 4e-04
    """
    row, angle = intended_gate(pulse, gate, angle)
    require_choice("average", average, get_args(Average))
    pulse = labelled(pulse, row, angle)
    return solve_budget(pulse, device, place_of(pulse, device, qubits), average)


def solve_budget(pulse: Pulse, device: Device, qubits: tuple[int, ...], average: Average) -> ErrorBudget:
    """The `error_budget` of a labelled pulse, without asking whether the device's electronics can play it."""
    row, angle = intended_gate(pulse, None, None)
    noise, first = device.noise(qubits), device.oscillators[qubits[0]]
    scored = score(pulse)
    unsimulated_error(pulse)
    noiseless, modelled = _noiseless(pulse, scored.block, average), scored.block
    if pulse.system.has_junctions:
        blocks = (
            qubit_block(each) for each in (pulse, replace(pulse, system=pulse.system.without_junctions))
        )
        modelled = min(scored.block, *blocks, key=lambda block: _noiseless(pulse, block, average))
    own, leakage = _noiseless(pulse, modelled, average), leakage_of(modelled)
    added = _added_errors(pulse, noise, average)
    total = max(noiseless, 0.0) + added.pop("together")
    warnings = list(pulse_warnings(pulse, device, qubits))
    static, together = _static_errors(
        pulse,
        device.tolerances,
        first.kerr_hz,
        lambda each: _noiseless(pulse, score(pulse, deviation=each).block, average),
    )
    warnings += _doubling_warnings(static, total)
    peaks = _peaks(pulse, qubits)
    paulis, cut = _pauli_errors(pulse, noise)
    return ErrorBudget(
        gate=row.name,
        angle=angle,
        qubits=qubits,
        duration=first.seconds(pulse.kt),
        peak_drives_hz={name: peak * first.kerr_hz for name, peak in peaks.items()},
        average=average,
        total=total,
        coherent=max(own - leakage, 0.0),
        leakage=leakage,
        loss=added["loss"],
        heating=added["heating"],
        dephasing=added["dephasing"],
        paulis=paulis,
        warnings=tuple(warnings),
        pulse=scored.pulse,
        measured_flips=added[MEASURED_FLIPS],
        static=static,
        static_together=together,
        pauli_uncertainty=max(cut, SOLVER_ERROR),
        junctions=noiseless - own if pulse.system.has_junctions else None,
    )


def _noiseless(pulse: Pulse, block: ComplexArray, average: Average) -> float:
    row, angle = intended_gate(pulse, None, None)
    if row.from_vacuum:
        return infidelity(block, row.target(angle))
    return channel_infidelity(np.kron(block, block.conj()), row.unitary(angle), average)


def _added_errors(pulse: Pulse, noise: tuple[NoiseRates, ...], average: Average) -> dict[str, float]:
    """What each kind of noise adds alone, and what they add together."""
    sources: dict[str, Iterable[NoiseRates]] = {
        "loss": (NoiseRates(each.loss) for each in noise),
        "heating": (
            _HeatingAlone(each.kappa, each.thermal_population) if each.heating else NoiseRates()
            for each in noise
        ),
        "dephasing": (NoiseRates(dephasing=each.dephasing) for each in noise),
        MEASURED_FLIPS: (NoiseRates(parity_jumps=each.parity_jumps) for each in noise),
        "together": noise,
    }
    added = dict.fromkeys(sources, 0.0)
    if not any(noise):
        return added
    # From the same solver, so that its own error cancels even where the noise is faint.
    baseline = noisy_infidelity(pulse, 0.0, average=average)
    with track("Solving the error budget", len(sources)) as progress:
        for name, source in sources.items():
            if any(rates := tuple(source)):
                added[name] = noisy_infidelity(pulse, rates, average=average) - baseline
            progress.advance()
    return added


def _pauli_errors(pulse: Pulse, noise: tuple[NoiseRates, ...]) -> tuple[dict[str, float], float]:
    """Each Pauli error's chance, and the population beyond the kept levels, whose well is unknown."""
    if pulse.from_vacuum:
        odd = float(qubit_superoperator(pulse, noise).real.ravel() @ (1, -1, -1, 1)) / 2
        return {"X": 0.0, "Y": 0.0, "Z": odd if odd > _ROUNDING else 0.0}, 0.0
    for levels in _PAULI_LEVELS[pulse.width]:
        reduction = pulse_reduction(pulse, noise, Numerics(levels))
        chances = reduction.channel.pauli_errors()
        flips = sum(chance for label, chance in chances.items() if set(label) & set("XY"))
        if reduction.cut <= max(_CUT_SHARE * flips, SOLVER_ERROR):
            break
    return {
        label: chance if chance > _ROUNDING else 0.0 for label, chance in chances.items() if label.strip("I")
    }, reduction.cut


def _peaks(pulse: Pulse, qubits: tuple[int, ...]) -> dict[str, float]:
    peaks: dict[str, float] = {}
    for each in pulse.tracks:
        name = str(each.control.channel.on(qubits))
        peaks[name] = max(each.waveform.peak, peaks.get(name, 0.0))
    return peaks


def _static_errors(
    pulse: Pulse, tolerances: Tolerances, kerr_hz: float, infidelity: Callable[[Deviation], float]
) -> tuple[dict[str, StaticError], float | None]:
    """What each error adds alone to `infidelity`, and what several stated ones add at once."""
    stated, infidelity = tolerances.in_units_of(kerr_hz), cache(infidelity)

    def added(deviation: Deviation) -> float:
        return max(infidelity(deviation) - infidelity(NOMINAL), 0.0)

    errors, is_symmetric = {}, pulse.is_time_symmetric
    for kind, size in (usual_sizes(kerr_hz) | stated).items():
        worst = max(map(added, extremes_of(kind, size, pulse.lines, is_time_symmetric=is_symmetric)))
        errors[kind] = StaticError(size, format_size(kind, size, kerr_hz), kind in stated, worst)
    if len(stated) < 2:
        return errors, None
    return errors, worst_at_once(stated, pulse.lines, added, is_time_symmetric=is_symmetric)


def error_name(kind: str, error: StaticError) -> str:
    """The name of an error with its size. A usual detuning is in K, so that unequal oscillators share it."""
    is_in_k = kind == "detuning" and not error.is_stated
    return f"{kind} of {format_size(kind, error.size) if is_in_k else error.label}"


def _static_note(errors: Mapping[str, StaticError]) -> str:
    """The note that explains the rows of static errors in a table."""
    usual = [kind for kind, error in errors.items() if not error.is_stated]
    sizes = "The sizes are the device's tolerances"
    if len(usual) == len(errors):
        sizes = "The sizes are usual ones, since the device states no tolerances"
    elif usual:
        sizes += f", but usual ones for {' and '.join(usual)}"
    return f"Each + is what a static error would add to the total, at its worse sign. {sizes}."


def _doubling_warnings(errors: Mapping[str, StaticError], total: float) -> Iterator[str]:
    """One warning for the usual errors that would each double `total`, and one for the stated ones."""
    for is_stated in (False, True):
        large = ", ".join(
            f"{kind} of {error.label} adds {error.added:.1e}"
            for kind, error in errors.items()
            if error.is_stated == is_stated and error.added >= max(total, 100 * SOLVER_ERROR)
        )
        if large and is_stated:
            yield f"its error can double within the tolerances: {large}"
        elif large:
            yield f"a usual static error would double its error: {large}; state the device's [tolerances]"
