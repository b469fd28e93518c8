"""The way that one shot takes through a schedule's branches and loops."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from kpo_backend.errors import KPOError
from kpo_backend.pulses.schedule.control_flow import Body, Cursor, all_nodes, next_segment
from kpo_backend.pulses.schedule.instructions import Instruction, Measure, Segment

Outcomes = str | Sequence[int] | Mapping[int, int]


def one_shot(body: Body, outcomes: Outcomes, num_clbits: int) -> Segment:
    """All that a shot with these outcomes plays."""
    recorded = outcome_reader(outcomes, num_clbits)
    segments: list[Segment] = []
    cursor, bits, count = Cursor(body), 0, 0
    steering: set[int] = set()
    while step := next_segment(cursor, bits):
        segment, cursor = step
        segments.append(segment)
        measured = [item.clbit for item in segment.instructions if isinstance(item, Measure)]
        if isinstance(outcomes, str | Mapping) and (overwritten := steering.intersection(measured)):
            raise KPOError(
                f"classical bit {min(overwritten)} steers this shot and is then measured again, so one value "
                "cannot stand for both results; list each measurement's bit in order, like [1, 0]"
            )
        for clbit in measured:
            if _is_read_later(clbit, cursor):
                steering.add(clbit)
                bits = bits & ~(1 << clbit) | recorded(count, clbit) << clbit
            count += 1
    return joined(segments)


def joined(segments: Sequence[Segment]) -> Segment:
    if len(segments) == 1:
        return segments[0]
    instructions: list[Instruction] = []
    elapsed = 0.0
    for segment in segments:
        instructions += [replace(item, start=item.start + elapsed) for item in segment.instructions]
        elapsed += segment.duration
    return Segment(tuple(instructions), elapsed)


def _is_read_later(clbit: int, cursor: Cursor | None) -> bool:
    while cursor is not None:
        ahead = cursor.body[cursor.position :] + ((cursor.loop,) if cursor.loop else ())
        conditions = (getattr(node, "condition", None) for node in all_nodes(ahead))
        if any(condition is not None and clbit in condition.clbits for condition in conditions):
            return True
        cursor = cursor.outer
    return False


def outcome_reader(outcomes: Outcomes, num_clbits: int) -> Callable[[int, int], int]:
    """A function from a measurement's position and classical bit to the value that it records."""
    if isinstance(outcomes, str):
        digits = outcomes.replace(" ", "")
        if len(digits) != num_clbits or set(digits) - {"0", "1"}:
            raise KPOError(f"outcomes must be a key of the counts, with {num_clbits} bits, got {outcomes!r}")
        outcomes = dict(enumerate(map(int, reversed(digits))))
    if not isinstance(outcomes, Iterable):
        raise KPOError(f"outcomes must be a list of bits, a key of the counts or a mapping, got {outcomes!r}")
    by_clbit = isinstance(outcomes, Mapping)
    values = dict(outcomes) if isinstance(outcomes, Mapping) else dict(enumerate(outcomes))

    def recorded(position: int, clbit: int) -> int:
        value = values.get(clbit if by_clbit else position)
        if value not in (0, 1):
            raise KPOError(
                f"outcomes needs a 0 or a 1 for measurement {position} (classical bit {clbit}), got {value!r}"
            )
        return int(value)

    return recorded
