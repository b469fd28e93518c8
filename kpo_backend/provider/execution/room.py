"""Refusing a job whose schedules and shots would not fit in memory."""

from collections.abc import Sequence

from kpo_backend.errors import ResourceError
from kpo_backend.provider.execution.batch import Task
from kpo_backend.simulation.options import beyond_budget, memory_budget

# A shot is a Python integer in a list until the result is built, and a small schedule holds about this much.
_BYTES_PER_SHOT = 40
_BYTES_PER_SCHEDULE = 20_000
# Python keeps 30 bits of an integer in 4 bytes.
_BYTES_PER_BIT = 4 / 30


def require_room(schedules: int, shots: int) -> None:
    """Refuse what is too large however few bits a shot has. It needs no compiling."""
    size = schedules * _BYTES_PER_SCHEDULE + shots * _BYTES_PER_SHOT
    if size > memory_budget():
        raise ResourceError(
            f"{schedules:,} circuit(s) with {shots:,} shots in all need {beyond_budget(size)}; "
            "split the job, or take fewer shots"
        )


def require_room_for_bits(tasks: Sequence[Task], *, lists_shots: bool) -> None:
    """Refuse shots that are too wide. With `lists_shots` the result holds each one, and not only counts."""
    sampled = [task for task in tasks if task.masks is None]
    kept = passing = 0.0
    for task in sampled:
        integer = task.written_width * _BYTES_PER_BIT
        listed = task.schedule.num_clbits if lists_shots else 0
        kept += task.options.shots * (_BYTES_PER_SHOT + integer + listed / 8)
        # One circuit at a time has copies of its integers, and its shots spelt out at a byte for each bit.
        passing = max(passing, task.options.shots * 2 * (integer + listed))
    if kept + passing > memory_budget():
        shots = sum(task.options.shots for task in sampled)
        width = max(task.schedule.num_clbits for task in sampled)
        raise ResourceError(
            f"{shots:,} shots of up to {width:,} classical bits need {beyond_budget(kept + passing)}; "
            "take fewer shots, or use fewer classical bits"
        )
