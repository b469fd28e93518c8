"""Following a schedule in time: from which state, through which outcomes, and at which times."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.errors import KPOError, ResourceError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import Branch, Outcomes, WhileLoop, all_nodes, outcome_reader
from kpo_backend.pulses.schedule.instructions import Measure, Play, Reset
from kpo_backend.simulation.distribution import GroupResult
from kpo_backend.simulation.evolution.lone_pulse import fock_mixture, follow_pulse, from_cats, on_levels
from kpo_backend.simulation.evolution.recording import fock_histories, pulse_phases, with_snapshots
from kpo_backend.simulation.evolution.result import Evolution, FinalState, shown_duration, unplayed_turns
from kpo_backend.simulation.fock.method import run_fock
from kpo_backend.simulation.fock.operators import Operators
from kpo_backend.simulation.fock.planning import most_levels, plans_for
from kpo_backend.simulation.fock.state import in_wells
from kpo_backend.simulation.limits import beyond_budget, memory_budget
from kpo_backend.simulation.options import MAX_SHOTS, Request, RunOptions
from kpo_backend.simulation.run import warn_if_rough
from kpo_backend.simulation.timeline import Timeline, split_schedule
from kpo_backend.support.arrays import ComplexArray, RealArray, chance_of_any
from kpo_backend.workers import single_threaded_blas

MAX_INITIAL_QUBITS = 16
VACUUM = "vacuum"

_MOST_PLACED = 22
_LABELS = {"0": (1, 0), "1": (0, 1), "+": (1, 1), "-": (1, -1), "r": (1, 1j), "l": (1, -1j)}

MAX_TIMES = 100_000

_TIMES_PER_PULSE, _USUAL_TIMES = 32, 201
# The most trajectories that are started for each one that is wanted.
_MOST_STARTED = 1000

_TYPICAL_STATE_BYTES = 2 * 16 * 56**2


def initial_qubits(schedule: Schedule, state: ArrayLike | str | None) -> ComplexArray | None:
    """The amplitudes with one axis for each qubit of the circuit, qubit 0 first."""
    if state is None:
        return None
    if schedule.phases_dropped:
        raise KPOError(
            "this schedule leaves out phases that do nothing to |0…0⟩, so it cannot start from another "
            "state; compile it with keep_phases=True"
        )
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
    used_later, measured_later = set[int](), set[int]()
    for item in reversed(static.instructions):
        if isinstance(item, Measure):
            matters = item.clbit in deciding or item.oscillators[0] in used_later
            is_key = isinstance(outcomes, str | Mapping)
            if is_key and item.clbit in measured_later and item.oscillators[0] in used_later:
                raise KPOError(
                    f"classical bit {item.clbit} is measured again, so one value cannot stand for both "
                    "results; list each measurement's bit in order, like [1, 0]"
                )
            measured_later.add(item.clbit)
            is_listed = is_key or not isinstance(outcomes, Sequence) or item.number < len(outcomes)
            bits.append(recorded(item.number, item.clbit) if matters and is_listed else None)
        if isinstance(item, Play | Reset | Measure):
            used_later.update(item.oscillators)
    return static, bits[::-1]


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
        return np.linspace(0, end, (count or _USUAL_TIMES) if end else 1)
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


def simulate(
    schedule: Schedule,
    device: Device,
    *,
    initial_state: ArrayLike | str | None = None,
    fock_state: ArrayLike | None = None,
    times: ArrayLike | int | None = None,
    outcomes: Outcomes | None = None,
    qubits: Iterable[int] | None = None,
    tolerance: float | None = None,
    levels: int | None = None,
    fock_cutoff: int | None = None,
    representation: str | None = None,
    max_bond: int | None = None,
    max_sectors: int | None = None,
    solver: str = "native",
    trajectories: int = 256,
    seed: int | None = 0,
) -> Evolution:
    """Follow `schedule` with the noise of `device`.

    `initial_state` holds the amplitudes of the circuit's qubits in Qiskit's order, a label such as "0+", or
    "vacuum" for empty oscillators. A `fock_state` stands in its place, for one oscillator or a pair.
    `times` are ascending seconds, or how many to choose. Final measurements are ignored. The others are
    averaged over, unless `outcomes` (as for `Schedule.resolve`) says which results to follow; control flow
    needs them. `trajectories` and `seed` matter only where a density matrix would be too slow.
    All oscillators are simulated, but with `qubits` only those are recorded, which is quicker.
    """
    shots = require_integer("trajectories", trajectories, at_least=1, at_most=MAX_SHOTS)
    options = RunOptions(
        shots, "fock", solver, tolerance, levels, fock_cutoff, representation, max_bond, max_sectors
    )
    root = np.random.SeedSequence(None if seed is None else require_integer("seed", seed))
    static, bits = selected_bits(schedule, outcomes)
    fock, end = _fock_start(static, initial_state, fock_state), shown_duration(static)
    start = initial_qubits(static, initial_state) if fock is None else None
    idle = [q for q in static.final_layout if q < device.num_qubits]
    timelines = split_schedule(static, device, idle, () if start is None else static.initial_layout)
    recorded = _recorded(qubits, sorted(q for timeline in timelines for q in timeline.oscillators))
    moments = evolution_times(static, times, end)
    if (fewer := affordable_count(times, len(recorded), len(moments))) is not times:
        moments = evolution_times(static, fewer, end)
    if _is_solved_directly(static, timelines, options) and qubits is None:
        (timeline,) = timelines
        if fock is None:
            fock = from_cats(placed(start, static.initial_layout, timeline.oscillators), timeline)
        with single_threaded_blas():
            return follow_pulse(static, device, timeline, fock, moments, tolerance)
    if fock is not None and len(fock) > 1:
        if options.representation not in (None, "density_matrix") or max_bond:
            raise KPOError(
                "a mixed fock_state is followed as a 'density_matrix'; leave representation and its caps out"
            )
        options = replace(options, representation="density_matrix")
    measured = list(zip(bits, static.measurements, strict=True))
    timelines = [
        with_snapshots(each, end, [bit for bit, m in measured if m.oscillator in each.oscillators])
        for each in timelines
    ]
    requests = Request(options, records=True).shared_out(timelines)
    for timeline, request in zip(timelines, requests, strict=True):
        most_levels(timeline, options)
        plans_for(timeline, request)
    states: dict[int, ComplexArray] = {}
    groups, phase = [], static.global_phase
    with single_threaded_blas():
        for timeline, request, own in zip(timelines, requests, root.spawn(len(timelines)), strict=True):
            if fock is None:
                first = placed(start, static.initial_layout, timeline.oscillators)
            else:
                first = on_levels(fock, timeline)[0 if len(fock) == 1 else slice(None)]
            group, operators = _followed(timeline, request, own, first)
            axes = {q: axis for axis, q in enumerate(timeline.oscillators) if q in recorded}
            histories = fock_histories(operators, group.snapshots, moments, list(axes.values()))
            states.update(zip(axes, map(_stacked, histories), strict=True))
            groups.append(replace(group, snapshots={}))
            phase -= pulse_phases(operators)
    error = chance_of_any([group.approximation_error for group in groups])
    warn_if_rough(error, options)
    ends = [(timeline, group.ends) for timeline, group in zip(timelines, groups, strict=True)]
    final = FinalState(ends, static.final_layout, unplayed_turns(static), static.final_flips, phase)
    return Evolution(
        static,
        moments,
        chance_of_any([group.truncation_error for group in groups]),
        max((group.details["levels"] for group in groups), default=2),
        min((len(group.samples) for group in groups if group.samples), default=None),
        states,
        _final=final,
        approximation_error=error,
        largest_bond=max((group.largest_bond for group in groups), default=0) or None,
        device=device,
        outcomes=tuple(bits),
    )


def _fock_start(
    schedule: Schedule, initial_state: object, fock_state: ArrayLike | None
) -> ComplexArray | None:
    """The start's Fock vectors with the oscillators ascending, or None if it is a state of the qubits."""
    if fock_state is None and not is_vacuum(initial_state):
        return None
    if fock_state is not None and initial_state is not None:
        raise KPOError("give initial_state or fock_state, not both")
    layout = schedule.initial_layout
    if len(layout) > 2:
        raise KPOError(f"initial_state {VACUUM!r} serves one or two oscillators, not {len(layout)}")
    mixture = fock_mixture([1] if fock_state is None else fock_state, len(layout))
    return mixture.transpose(0, *(1 + np.argsort(layout)))


def _is_solved_directly(schedule: Schedule, timelines: Sequence[Timeline], options: RunOptions) -> bool:
    """Whether it is a pulse by itself, and neither a noisy pair nor a user's choice needs its propagator."""
    if len(timelines) != 1 or options.fixed_sizes or options.representation or options.solver != "native":
        return False
    (timeline,), (play, *others) = timelines, schedule.instructions or [None]
    return (
        isinstance(play, Play)
        and not (others or schedule.global_phase or play.start or play.end != schedule.duration)
        and play.pulse.width == timeline.width
        and (timeline.width == 1 or not timeline.is_noisy)
    )


def _followed(
    timeline: Timeline, request: Request, seed: np.random.SeedSequence, cats: ComplexArray | None
) -> tuple[GroupResult, Operators]:
    """Few trajectories may meet the outcomes that are followed, and then more are started."""
    wanted = started = request.options.shots
    most = min(_MOST_STARTED * wanted, MAX_SHOTS)
    while True:
        own = replace(request, options=replace(request.options, shots=started))
        group, operators = run_fock(timeline, own, seed, cats=cats)
        if len(group.samples) >= wanted / 2 or not group.is_sampled or started == most:
            break
        started = min(math.ceil(started * wanted / max(len(group.samples), 1)), most)
    if not group.ends:
        rarely = f", or too rarely for {started:,} trajectories; raise those, or" if group.is_sampled else ";"
        raise KPOError(
            f"these outcomes never occur in this schedule{rarely} give those of a shot that it can produce"
        )
    return group, operators


def _recorded(qubits: Iterable[int] | None, simulated: list[int]) -> set[int]:
    if qubits is None:
        return set(simulated)
    listed = qubits if isinstance(qubits, Iterable) else [qubits]
    chosen = {require_integer("each of qubits", each) for each in listed}
    if not chosen or not chosen <= set(simulated):
        raise KPOError(f"qubits must be among the schedule's oscillators, {simulated}, got {sorted(chosen)}")
    return chosen


def affordable_count(times: Any, width: int, usual: int = _USUAL_TIMES) -> Any:
    """`times` for so many oscillators. None stays if its `usual` number fits in memory, or becomes fewer."""
    each = width * _TYPICAL_STATE_BYTES
    if times is None and each * usual > memory_budget():
        times = max(int(memory_budget() / 4 / each), 2)
    count = usual if times is None else int(times) if isinstance(times, Integral) else np.size(times)
    if each * count > memory_budget():
        raise ResourceError(
            f"{width} oscillators at {count} times need {beyond_budget(each * count)}; "
            "ask for fewer times or qubits"
        )
    return times


def _stacked(states: Sequence[ComplexArray]) -> ComplexArray:
    stack = np.zeros((len(states), *max(state.shape for state in states)), complex)
    for slot, state in zip(stack, states, strict=True):
        slot[: len(state), : len(state)] = state
    return stack
