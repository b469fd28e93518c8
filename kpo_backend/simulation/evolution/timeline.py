"""Which outcomes an evolution follows, and the times at which it is recorded."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from kpo_backend.errors import KPOError, require_integer
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import Branch, WhileLoop, all_nodes
from kpo_backend.pulses.schedule.instructions import Barrier, Flip, Measure, Play, Reset
from kpo_backend.pulses.schedule.shot import Outcomes, outcome_reader
from kpo_backend.support.arrays import RealArray

MAX_TIMES = 100_000

_TIMES_PER_PULSE = 32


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
    position = len(static.measurements)
    for item in reversed(static.instructions):
        if isinstance(item, Measure):
            position -= 1
            matters = item.clbit in deciding or item.oscillators[0] in used_later
            is_key = isinstance(outcomes, str | Mapping)
            if is_key and item.clbit in measured_later and item.oscillators[0] in used_later:
                raise KPOError(
                    f"classical bit {item.clbit} is measured again, so one value cannot stand for both "
                    "results; list each measurement's bit in order, like [1, 0]"
                )
            measured_later.add(item.clbit)
            is_listed = is_key or not isinstance(outcomes, Sequence) or position < len(outcomes)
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
