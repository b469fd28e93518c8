"""The parts of registers, arrays and integers."""

from collections.abc import Sequence
from typing import Any

from kpo_backend.compiler.qasm.version3.evaluation import measured, values
from kpo_backend.compiler.qasm.version3.evaluation.values import Measured, Wires, Word
from kpo_backend.errors import KPOError


def inclusive(first: int, last: int, step: int) -> range:
    return range(first, last + (1 if step > 0 else -1), step)


def place_of(index: int, size: int) -> int:
    if not -size <= index < size:
        raise KPOError(
            f"the index {index} is out of range; use {-size} to {size - 1}, and mind that [a:b] includes b"
        )
    return index % size


def width_of(value: Any) -> int:
    if isinstance(value, Measured):
        measured.require_sized(value)
        return value.width
    return values.word(value).width


def bits_at(value: Any, places: Sequence[int]) -> Any:
    if isinstance(value, Measured):
        return measured.selected(value, places)
    bits = values.word(value).value
    return Word(sum((bits >> place & 1) << order for order, place in enumerate(places)), len(places))


def length_along(value: Any, dimension: int) -> int:
    if isinstance(value, tuple) and dimension >= 0:
        return length_along(value[0], dimension - 1) if dimension else len(value)
    if isinstance(value, Wires) and not dimension:
        return len(value.members)
    raise KPOError("sizeof needs an array that has this dimension; correct it")


def joined(left: Any, right: Any) -> Wires:
    if not (isinstance(left, Wires) and isinstance(right, Wires) and left.is_quantum == right.is_quantum):
        raise KPOError("++ joins qubits to qubits, or bits to bits; correct it")
    if not set(left.members).isdisjoint(right.members):
        raise KPOError("a register cannot be joined to a part of itself; correct it")
    return Wires(left.members + right.members, left.is_quantum)
