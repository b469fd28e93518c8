"""Warnings about what the language defines, but people seldom mean."""

import warnings
from typing import Any


def warn(node: Any, doubt: str) -> None:
    warnings.warn(f"line {node.span.start_line}: {doubt}" if node.span else doubt, stacklevel=2)


class Rounded(int):
    """An integer that came from a division with a remainder. That is doubtful once it is used as a real."""

    division: tuple[Any, int, int]

    @classmethod
    def of(cls, value: int, division: tuple[Any, int, int]) -> "Rounded":
        """`division` has its node, its dividend and its divisor."""
        rounded = cls(value)
        rounded.division = division
        return rounded


def as_real(value: Any) -> Any:
    """The same value, after a warning if it has lost a fraction."""
    if isinstance(value, Rounded):
        node, left, right = value.division
        warn(node, f"{left} / {right} drops its remainder; for the fraction make one a float, like {left}.0")
    return value
