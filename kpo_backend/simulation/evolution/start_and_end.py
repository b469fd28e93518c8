"""Where an evolution starts and ends: its initial state, times, outcomes and final qubit state."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.errors import KPOError, ResourceError, require_integer
from kpo_backend.model.mode import MAX_LEVELS
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import Branch, WhileLoop, all_nodes
from kpo_backend.pulses.schedule.instructions import Barrier, Flip, Measure, Play, Reset
from kpo_backend.pulses.schedule.shot import Outcomes, outcome_reader
from kpo_backend.simulation.fock.states.tensors import in_wells
from kpo_backend.simulation.options import beyond_budget, memory_budget
from kpo_backend.simulation.program import Program
from kpo_backend.support.arrays import ComplexArray, RealArray

MAX_TIMES = 100_000
MAX_INITIAL_QUBITS = 16
VACUUM = "vacuum"

# For each path, its probability and what gives the vectors (count, 2, …, 2) that its qubits end in.
Ends = Sequence[tuple[float, Callable[[], ComplexArray]]]

_MOST_PLACED = 22
_TIMES_PER_PULSE = 32
_LABELS = {"0": (1, 0), "1": (0, 1), "+": (1, 1), "-": (1, -1), "r": (1, 1j), "l": (1, -1j)}


def initial_qubits(schedule: Schedule, state: ArrayLike | str | None) -> ComplexArray | None:
    """The amplitudes with one axis for each qubit of the circuit, qubit 0 first."""
    if state is None:
        return None
    count = len(schedule.initial_layout)
    if count > MAX_INITIAL_QUBITS:
        raise ResourceError(
            f"initial_state serves up to {MAX_INITIAL_QUBITS} qubits, not {count}; prepare it with gates"
        )
    if isinstance(state, str):
        if len(state) != count or set(state) - set(_LABELS):
            raise KPOError(
                f"initial_state must have one of 0, 1, +, -, r, l for each of {count} qubit(s), got {state!r}"
            )
        product = np.ravel(reduce(np.multiply.outer, [_LABELS[sign] for sign in state], 1))  # type: ignore
        state = product / np.linalg.norm(product)
    try:
        vector = np.asarray(state, dtype=complex)
    except (TypeError, ValueError):
        raise KPOError(
            f"initial_state must be a state vector or a label, got a {type(state).__name__}"
        ) from None
    if vector.shape != (2**count,):
        raise KPOError(
            f"initial_state must be {2**count} amplitudes for {count} qubit(s), got shape {vector.shape}"
        )
    norm = float(np.linalg.norm(vector))
    if not abs(norm - 1) < 1e-6:
        raise KPOError(f"initial_state must have norm 1, got {norm:g}; divide it by its norm")
    return (vector / norm).reshape((2,) * count).T


def placed(qubits: ComplexArray | None, layout: Sequence[int], group: Sequence[int]) -> ComplexArray | None:
    """The group's amplitudes on the cat states, or None for |0…0⟩. One group has all the qubits."""
    if qubits is None or not layout or layout[0] not in group:
        return None
    if len(group) > _MOST_PLACED:
        raise ResourceError(
            f"initial_state serves up to {_MOST_PLACED} interacting oscillators, but routing has joined "
            f"{len(group)}; prepare it with gates"
        )
    order = [*layout, *(oscillator for oscillator in group if oscillator not in layout)]
    for _ in order[len(layout) :]:
        qubits = np.multiply.outer(qubits, [1, 0])
    return in_wells(qubits.transpose([order.index(oscillator) for oscillator in group]), range(len(group)))


def is_vacuum(state: object) -> bool:
    return isinstance(state, str) and state == VACUUM


def vacuum_of(program: Program) -> ComplexArray:
    """The amplitudes of a group of empty oscillators, on as many levels as are ever kept."""
    if program.width > 2:
        raise KPOError(f"initial_state {VACUUM!r} serves one or two oscillators, not {program.width}")
    vacua = [member.mode.eigenbasis(MAX_LEVELS).vectors[0] for member in program.members]
    return reduce(np.multiply.outer, vacua).astype(complex)


def selected_bits(schedule: Schedule, outcomes: Outcomes | None) -> tuple[Schedule, list[int | None]]:
    """The static schedule, and the bit to follow at each of its measurements, or None if there is none."""
    if outcomes is None:
        if schedule.has_control_flow:
            raise KPOError(
                "a schedule with control flow plays differently from shot to shot; give outcomes to follow "
                "one shot, or simulate schedule.resolve(outcomes)"
            )
        return schedule, [None] * len(schedule.measurements)
    static, recorded = schedule.resolve(outcomes), outcome_reader(outcomes, schedule.num_clbits)
    conditions = (node.condition for node in all_nodes(schedule.body) if isinstance(node, Branch | WhileLoop))
    deciding = {clbit for condition in conditions for clbit in condition.clbits}
    bits: list[int | None] = []
    used_later: set[int] = set()
    position = len(static.measurements)
    for item in reversed(static.instructions):
        if isinstance(item, Measure):
            position -= 1
            matters = item.clbit in deciding or item.oscillators[0] in used_later
            is_listed = (
                isinstance(outcomes, str) or not isinstance(outcomes, Sequence) or position < len(outcomes)
            )
            bits.append(recorded(position, item.clbit) if matters and is_listed else None)
        if isinstance(item, Play | Reset):
            used_later.update(item.oscillators)
    return static, bits[::-1]


def shown_duration(schedule: Schedule) -> float:
    """The schedule's duration, less the time that its last measurements take."""
    if not any(isinstance(item, Measure) and item.duration for item in schedule.instructions):
        return schedule.duration
    lasting = (item for item in schedule.instructions if not isinstance(item, Barrier | Flip))
    return max(item.start if isinstance(item, Measure) else item.end for item in lasting)


def evolution_times(schedule: Schedule, times: ArrayLike | int | None, end: float) -> RealArray:
    if times is None or isinstance(times, Integral):
        count = None if times is None else require_integer("times", times, at_least=2, at_most=MAX_TIMES)
        return _chosen_times(schedule, count, end)
    try:
        moments = np.array(times, dtype=float)
    except (TypeError, ValueError):
        raise KPOError(f"times must be a count or a list of seconds, got {times!r}") from None
    if moments.ndim != 1 or not 1 <= len(moments) <= MAX_TIMES or not (np.diff(moments) >= 0).all():
        raise KPOError(f"times must be a count, or a list of 1 to {MAX_TIMES} ascending seconds")
    if not 0 <= moments[0] <= moments[-1] <= schedule.duration * (1 + 1e-9):
        raise KPOError(
            f"times must lie between 0 and the schedule's {schedule.duration:.6g} s, "
            f"got {moments[0]:.6g} to {moments[-1]:.6g}"
        )
    return moments


def _chosen_times(schedule: Schedule, count: int | None, end: float) -> RealArray:
    """Evenly spaced, except that a long silence gets no more of them than all the pulses together.

    Without a `count`, short pulses get as many as long ones, and their edges are among them.
    """
    plays = [item for item in schedule.instructions if isinstance(item, Play)]
    if not plays:
        return np.linspace(0, end, (count or 201) if end else 1)
    edges = np.unique([0.0, end, *(edge for play in plays for edge in (play.start, play.end))])
    middles, longest = (edges[1:] + edges[:-1]) / 2, max(play.duration for play in plays)
    rates = np.zeros(len(middles))
    for play in plays:
        inside = slice(*np.searchsorted(middles, (play.start, play.end)))
        rates[inside] = np.maximum(rates[inside], 1 / (longest if count else play.duration))
    busy = np.diff(edges) * rates
    marks = np.append(0, np.cumsum(np.where(rates, busy, np.minimum(np.diff(edges) / longest, busy.sum()))))
    if count:
        return np.interp(np.linspace(0, marks[-1], count), marks, edges)
    steps = min(max(math.ceil(_TIMES_PER_PULSE * marks[-1]), 200), 1000)
    places, first = np.unique(np.round(marks / marks[-1] * steps), return_index=True)
    return np.interp(np.arange(steps + 1), places, np.append(edges[first[:-1]], edges[-1]))


@dataclass(frozen=True, eq=False)
class FinalState:
    """Each group with the ends of its paths, and the circuit's view of them."""

    groups: Sequence[tuple[Program, Ends]]
    layout: tuple[int, ...]
    flips: tuple[int, ...]
    phase: float

    def vector(self) -> ComplexArray | None:
        """Oscillators that only helped to route are taken in |0⟩, where they belong at the end."""
        if any(program.is_noisy or len(ends) > 1 for program, ends in self.groups):
            return None
        self._require_room(2)
        if any(len(ends[0][1]()) > 1 for _, ends in self.groups):
            return None
        factors = [(qubits, vectors[0]) for qubits, vectors in self._factors()]
        return cmath.exp(1j * self.phase) * self._product(factors, 1).ravel()

    def density(self) -> ComplexArray:
        self._require_room(4)
        factors = [
            (qubits, np.tensordot(vectors, vectors.conj(), (0, 0))) for qubits, vectors in self._factors()
        ]
        return self._product(factors, 2).reshape(2 ** len(self.layout), -1)

    def _factors(self) -> list[tuple[list[int], ComplexArray]]:
        """For each group, its oscillators that hold a qubit, and their mixture in the circuit's frame."""
        factors = []
        for program, ends in self.groups:
            group = program.oscillators
            mixture = np.concatenate([math.sqrt(share) * part() for share, part in ends])
            wells = in_wells(mixture, range(1, mixture.ndim))
            wells = np.flip(wells, tuple(axis + 1 for axis, q in enumerate(group) if q in self.flips))
            helpers = [axis + 1 for axis, q in enumerate(group) if q not in self.layout]
            qubits = [q for q in group if q in self.layout]
            factors.append(
                (qubits, np.moveaxis(wells, helpers, range(len(helpers))).reshape(-1, *[2] * len(qubits)))
            )
        return factors

    def _product(self, factors: list[tuple[list[int], ComplexArray]], sides: int) -> ComplexArray:
        tensor = reduce(np.multiply.outer, [factor for _, factor in factors], np.ones((), complex))
        names = [(side, q) for qubits, _ in factors for side in range(sides) for q in qubits]
        return tensor.transpose(
            [names.index((side, q)) for side in range(sides) for q in reversed(self.layout)]
        )

    def _require_room(self, entries_per_qubit: int) -> None:
        size = 32 * float(entries_per_qubit) ** min(len(self.layout), 400)
        size += sum(48 * len(ends) * 2.0 ** min(program.width, 400) for program, ends in self.groups)
        if size > memory_budget():
            raise ResourceError(
                f"the final state of {len(self.layout)} qubits needs {beyond_budget(size)}; "
                "use each oscillator's reduced state"
            )
