"""An error profile: which pulses, waits and readouts move a circuit's result, and why."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.observables_array import ObservablesArray

from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_angle
from kpo_backend.provider.estimator import Basis, followed_by, pauli_terms, readout_of, shared_bases
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Measure, Play, Reset
from kpo_backend.pulses.schedule.table import given_name, instruction_name
from kpo_backend.simulation.fock.label_maps import CAUSES
from kpo_backend.simulation.profile import Attribution, attribute
from kpo_backend.simulation.timeline import active_oscillators, require_same_oscillators
from kpo_backend.support.files import PathLike
from kpo_backend.support.tables import Line, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_SAMPLES, _MOST_SAMPLES = 1000, 20_000
REMAINDER = "remainder"
_SHOWN_STEPS, _SHOWN_TOTALS = 15, 8
# A part below this share of the largest is printed as nothing.
_FAINT = 1e-4

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Profile:
    """Each step's part in how far a circuit's result is from ideal. `backend.profile` makes one.

    `print` lists the worst steps. A part is negative where a step moves the result the other way.

    Attributes:
        schedule: What was profiled.
        total: The total variation of the counts from ideal, or the observable's mean less its ideal one.
        standard_error: That of `total`, or None if it was not sampled.
        has_observable: Whether `total` is an observable's shift.
        is_simulated: Whether `total` comes from the simulator of `run`. Otherwise that would have been slow,
            and it comes from the same model as the parts.
    """

    schedule: Schedule
    total: float
    standard_error: float | None
    has_observable: bool
    is_simulated: bool
    _steps: Sequence[Row] = field(repr=False)

    def table(self) -> list[Row]:
        """List the steps as data, the worst first.

        Returns:
            A dictionary for each pulse, wait and measurement, and a last one for the "remainder" that they
            miss of the total. It has `start` and `duration` in seconds, the oscillators as `qubits`, `gate`,
            `angle`, `error`, its `standard_error` if sampled, and the part of each cause: `coherent`,
            `leakage`, `loss`, `heating`, `dephasing`, `measured_flips` and `readout`.
        """
        missed = self.total - math.fsum(row["error"] for row in self._steps)
        remainder = _row(0.0, self.schedule.duration, (), REMAINDER, None) | {"error": missed}
        return [*map(dict, self._steps), remainder]

    @property
    def by_cause(self) -> dict[str, float]:
        """The sum of the parts for each cause, the largest first."""
        return self._sums(lambda row: [(cause, row[cause]) for cause in CAUSES])

    @property
    def by_gate(self) -> dict[str, float]:
        """The same for each gate's name, with "wait" and "measure"."""
        return self._sums(lambda row: [(row["gate"], row["error"])])

    @property
    def by_qubit(self) -> dict[int, float]:
        """The same for each oscillator. A pulse on a pair counts half for each."""
        return self._sums(lambda row: [(each, row["error"] / len(row["qubits"])) for each in row["qubits"]])

    def compare(self, other: "Profile") -> Table:
        """Put the totals of two profiles side by side.

        Args:
            other: The profile of another circuit, schedule or device.

        Returns:
            A table to print, with the total and its sums by cause, gate and qubit, and how each changes.

        Raises:
            KPOError: `other` is no profile, or only one of the two is of an observable.
        """
        if not isinstance(other, Profile) or other.has_observable != self.has_observable:
            raise KPOError(
                "a profile compares only with another of its kind: two of counts, or two of observables"
            )
        lines: list[Line] = [("total", *_beside(self.total, other.total))]
        for (title, own), others in zip(self._groups().items(), other._groups().values(), strict=True):
            names = [name for name in own | others if own.get(name) or others.get(name)]
            lines += [
                title,
                *((f"  {name}", *_beside(own.get(name, 0), others.get(name, 0))) for name in names),
            ]
        lines.append((REMAINDER, *_beside(self.table()[-1]["error"], other.table()[-1]["error"])))
        header = ("", "this", "other", "change")
        notes = [f"{name}: {each.headline}" for name, each in (("This", self), ("Other", other))]
        return Table("Two error profiles", header, lines, notes, header[1:])

    def draw(self) -> "Figure":
        """Draw the timeline, with each step coloured by its part.

        Returns:
            A Matplotlib figure, with the sums by cause below the timeline.
        """
        from kpo_backend.plotting.profile import draw_profile

        return draw_profile(self)

    def save_page(self, path: PathLike) -> None:
        """Write a page that works offline, with the parts on its timeline and in its table.

        Args:
            path: A name that ends in `.html`.

        Raises:
            KPOError: The name has another ending, or the file cannot be written.
        """
        from kpo_backend.plotting.page import write_page

        write_page(self.schedule, path, None, profile=self)

    def to_dict(self) -> dict[str, Any]:
        """Turn the profile into JSON data.

        Returns:
            Its figures and sums by name, with the rows of `table` as "steps".
        """
        names = (
            "total",
            "standard_error",
            "has_observable",
            "is_simulated",
            "by_cause",
            "by_gate",
            "by_qubit",
        )
        return {name: getattr(self, name) for name in names} | {"steps": self.table()}

    @property
    def headline(self) -> str:
        """The total in words."""
        spread = "" if self.standard_error is None else f" ± {self.standard_error:.2g}"
        if self.has_observable:
            return f"the observable is shifted by {self.total:+.3g}{spread}"
        return f"the counts are {self.total:.3g}{spread} from ideal"

    def text_table(self, top: int = _SHOWN_STEPS) -> Table:
        """Lay the profile out as `print` does.

        Args:
            top: How many of the worst steps to list.

        Returns:
            The table, with the sums below it.
        """
        *steps, remainder = self.table()
        floor = _FAINT * max((abs(row["error"]) for row in steps), default=0)
        sampled = ["standard_error"] * any(row["standard_error"] is not None for row in steps)
        keys = ["error", *sampled, *(cause for cause, part in self.by_cause.items() if abs(part) > floor)]

        def numbers(row: Mapping[str, Any]) -> list[str]:
            return [f"{row[key]:.1e}" if abs(row.get(key) or 0) > floor else "" for key in keys]

        lines: list[Line] = [(*_place(row), *numbers(row)) for row in steps[:top]]
        if rest := steps[top:]:
            sums = {key: math.fsum(row[key] for row in rest) for key in ("error", *CAUSES)}
            lines.append(("", "", "", f"{len(rest)} more", *numbers(sums)))
        lines.append(("", "", "", REMAINDER, f"{remainder['error']:.1e}", *[""] * (len(keys) - 1)))
        notes = [f"{title.capitalize()}: {_listed(sums, floor)}" for title, sums in self._groups().items()]
        if not self.is_simulated:
            notes.append("The total comes from the same model as the parts, and not from a run.")
        names = ["±" if key == "standard_error" else key.replace("_", " ") for key in keys]
        title = f"Error profile{f' of {name}' if (name := given_name(self.schedule.name)) else ''}"
        header = ("start/ns", "duration/ns", "qubits", "gate", *names)
        return Table(f"{title}: {self.headline}", header, lines, notes, (*header[:2], *names))

    def _groups(self) -> dict[str, dict[str, float]]:
        qubits = {f"q{index}": part for index, part in self.by_qubit.items()}
        return {"by cause": self.by_cause, "by gate": self.by_gate, "by qubit": qubits}

    def _sums(self, shares: Callable[[Row], Iterable[tuple[Any, float]]]) -> dict[Any, float]:
        sums: defaultdict[Any, float] = defaultdict(float)
        for row in self._steps:
            for key, share in shares(row):
                sums[key] += share
        return dict(sorted(sums.items(), key=lambda pair: -abs(pair[1])))

    def __str__(self) -> str:
        return self.text_table().text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from kpo_backend.plotting.style import inline_image

        return inline_image(self.draw(), "The timeline, coloured by error") + self.text_table().html()  # type: ignore[arg-type]


def _row(start: float, duration: float, qubits: tuple[int, ...], gate: str, angle: float | None) -> Row:
    place = {"start": start, "duration": duration, "qubits": qubits, "gate": gate, "angle": angle}
    return place | {"error": 0.0, "standard_error": None} | dict.fromkeys(CAUSES, 0.0)


def _place(row: Row) -> tuple[str, ...]:
    gate = row["gate"] + ("" if row["angle"] is None else f"({format_angle(row['angle'])})")
    return (
        f"{row['start'] * 1e9:.1f}",
        f"{row['duration'] * 1e9:.1f}",
        ",".join(map(str, row["qubits"])),
        gate,
    )


def _beside(own: float, other: float) -> tuple[str, ...]:
    return f"{own:.2e}", f"{other:.2e}", f"{other - own:+.2e}"


def _listed(sums: Mapping[str, float], floor: float) -> str:
    texts = [f"{name.replace('_', ' ')} {part:.1e}" for name, part in sums.items() if abs(part) > floor]
    return ", ".join(texts[:_SHOWN_TOTALS] + ["…"] * (len(texts) > _SHOWN_TOTALS)) or "nothing"


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """An observable is of the state that they would destroy."""
    kept, used = [], set[object]()
    for item in reversed(circuit.data):
        if item.name != "measure" or used.intersection([*item.qubits, *item.clbits]):
            kept.append(item)
            used.update(() if item.name == "barrier" else [*item.qubits, *item.clbits])
    bare = circuit.copy_empty_like()
    for item in reversed(kept):
        bare.append(item)
    return bare


def profile_of(
    schedule: Schedule,
    device: Device,
    library: PulseLibrary,
    observable: Any = None,
    samples: int = DEFAULT_SAMPLES,
    seed: int | None = None,
) -> Profile:
    """The profile of `schedule` on `device`. `library` plays the pulses that turn an observable's axes."""
    samples = require_integer("samples", samples, at_least=10, at_most=_MOST_SAMPLES)
    seeds = np.random.SeedSequence(None if seed is None else require_integer("seed", seed))
    if schedule.has_control_flow:
        raise KPOError(
            "control flow cannot be profiled, since shots play different pulses; write the conditions as "
            "controlled gates, or profile the part before them"
        )
    require_same_oscillators(schedule, device)
    schedule = replace(schedule, device=device)
    layout = schedule.final_layout or tuple(active_oscillators(schedule))
    if not layout:
        raise KPOError("the circuit has no qubits, so there is nothing to profile")

    def measured_in(basis: Basis) -> Schedule:
        return followed_by(schedule, readout_of(basis, layout, schedule.num_clbits, device, library))

    found: list[Attribution] = []
    if observable is not None:
        weights = _weights(observable, len(layout))
        last = {
            index: item
            for item in schedule.instructions
            if isinstance(item, Play | Measure | Reset)
            for index in item.oscillators
        }
        if any(
            axis != "Z" and isinstance(last.get(layout[qubit]), Measure)
            for term in weights
            for qubit, axis in term
        ):
            raise KPOError(
                "the schedule ends by measuring a qubit whose X or Y is wanted; give the circuit instead"
            )
        for basis in shared_bases(weights):
            terms = dict(
                zip(basis.masks(schedule.num_clbits), map(weights.__getitem__, basis.terms), strict=True)
            )
            found.append(attribute(measured_in(basis), device, terms, samples, *seeds.spawn(1)))
    else:
        if not any(isinstance(item, Measure) for item in schedule.instructions):
            schedule = measured_in(Basis(dict.fromkeys(range(len(layout)), "Z"), []))
        found.append(attribute(schedule, device, None, samples, seeds))
    spread = math.hypot(*(each.standard_error for each in found))
    total, is_simulated = math.fsum(each.total for each in found), all(each.is_simulated for each in found)
    return Profile(schedule, total, spread or None, observable is not None, is_simulated, _rows(found))


def _weights(observable: Any, width: int) -> dict[Any, float]:
    try:
        coerced = ObservablesArray.coerce(observable)
    except (QiskitError, TypeError, ValueError) as error:
        raise KPOError(f"observable must be a Pauli label like 'ZZ' or a SparsePauliOp: {error}") from error
    if coerced.shape:
        raise KPOError("a profile is of one observable; add them up, or profile each")
    labels = np.asarray(coerced).item()
    if (size := len(next(iter(labels)))) != width:
        hint = "put a sign into a SparsePauliOp" if str(observable)[0] in "+-" else "make them agree"
        raise KPOError(f"the observable is on {size} qubit(s), and the circuit has {width}; {hint}")
    return pauli_terms(labels)


def _rows(found: Sequence[Attribution]) -> list[Row]:
    """The steps, the worst first. One that is played for several bases has the sum of its parts."""
    rows: dict[tuple[Any, ...], Row] = {}
    for each in found:
        for item, qubits, causes, spread in each.parts:
            place = item.start, item.duration, qubits, instruction_name(item), getattr(item, "angle", None)
            row = rows.setdefault(place, _row(*place))
            for key, part in zip(("error", *CAUSES), [causes.sum(), *causes], strict=True):
                row[key] += float(part)
            if each.is_sampled:
                row["standard_error"] = math.hypot(row["standard_error"] or 0, spread)
    return sorted(rows.values(), key=lambda row: -abs(row["error"]))
