"""The errors that users see, and the argument checks that raise them."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real


class KPOError(ValueError):
    """Input that cannot be served. The message names the cause and the fix.

    It is a `ValueError`, and the base of `CalibrationError` and `ResourceError`.

    Attributes:
        nearest_kt: Where the fix is a duration that the electronics can play, that duration in units of
            1/K. Otherwise None.

    Example:
        >>> from kpo_backend import Device
        >>> try:
        ...     Device.uniform(2, t1=-1)
        ... except KPOError as error:
        ...     print(error)
        t1 must be above 0, got -1
    """

    nearest_kt: float | None = None


class CalibrationError(KPOError):
    """No pulse meets the request. The message says how close the search came."""


class ResourceError(KPOError):
    """The work is past a stated limit. The message says what it would take."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, unless it is empty, before the message of any refusal in the block."""
    try:
        yield
    except KPOError as error:
        if place:
            error.args = (f"{place}: {error}",)
        raise


def require_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    allow_infinite: bool = False,
) -> float:
    """Return `value` as a float, or raise an error that gives the argument, the rule and the value."""
    # The built-in type comes first, since an abstract one is slow to test.
    if isinstance(value, bool) or not isinstance(value, (float, Real)):
        raise KPOError(f"{name} must be a real number, got {value!r}")
    number = float(value)
    if math.isnan(number) or (math.isinf(number) and not allow_infinite):
        raise KPOError(f"{name} must be a finite number, got {number}")
    if above is not None and number <= above:
        raise KPOError(f"{name} must be above {above:g}, got {number:g}")
    if at_least is not None and number < at_least:
        raise KPOError(f"{name} must be at least {at_least:g}, got {number:g}")
    if at_most is not None and number > at_most:
        raise KPOError(f"{name} must be at most {at_most:g}, got {number:g}")
    return number


def require_integer(name: str, value: object, *, at_least: int = 0, at_most: int | None = None) -> int:
    """Return `value` as an int, or raise an error that gives the argument, the rule and the value."""
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):
        raise KPOError(f"{name} must be an integer, got {value!r}")
    number = int(value)
    if number < at_least:
        raise KPOError(f"{name} must be at least {at_least}, got {number}")
    if at_most is not None and number > at_most:
        raise KPOError(f"{name} must be at most {at_most}, got {number}")
    return number


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise an error that lists `choices` unless `value` is one of them."""
    if value not in list(choices):
        raise KPOError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
