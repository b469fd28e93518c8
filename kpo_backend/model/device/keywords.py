"""Hints for the keywords and units that people get wrong when they describe a device in Python."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from numbers import Real
from typing import Any, TypeVar, cast

from kpo_backend.errors import KPOError
from kpo_backend.model.device.fields import advice

Made = TypeVar("Made", bound=Callable[..., Any])

# No known Kerr oscillator lives longer, or has a smaller K/2π.
LONGEST_SECONDS = 0.1
_SMALLEST_KERR_HZ = 1e3
TIMES = ("t1", "readout_duration", "reset_duration", "bit_flip_time")


def with_hints(make: Made) -> Made:
    """Have a method or class refuse an unknown keyword with advice, and warn of a likely slip of a unit."""
    if isinstance(make, type):
        make.__init__ = with_hints(make.__init__)  # type: ignore[misc]
        return cast(Made, make)
    known = list(inspect.signature(make).parameters)[1:]

    @wraps(make)
    def hinted(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in known:
                raise KPOError(f"unknown argument {name!r}; {advice(name.lower(), known)}")
        made = make(*arguments, **keywords)
        # What the package passes on was read with its unit, or has been warned of already.
        caller = getattr(inspect.currentframe(), "f_back", None)
        if caller and not caller.f_globals.get("__name__", "").startswith(("kpo_backend.", "dataclasses")):
            for slip in _slips({name: value for name, value in keywords.items() if isinstance(value, Real)}):
                warnings.warn(slip, stacklevel=2)
        return made

    return cast(Made, hinted)


def _slips(values: Mapping[str, Any]) -> Iterator[str]:
    kerr = values.get("kerr_hz", math.inf)
    # With a K/2π of 1 or less, the device is written in units of K on purpose.
    if 1 < kerr < _SMALLEST_KERR_HZ:
        yield f"kerr_hz={kerr} is very small: frequencies are in Hz, so write {kerr}e6 for {kerr} MHz"
    for name in ("detuning_hz", "cooling_hz"):
        if kerr >= _SMALLEST_KERR_HZ and 0 < abs(rate := values.get(name, 0)) < _SMALLEST_KERR_HZ:
            yield f"{name}={rate} is very small: frequencies are in Hz, not in MHz or in units of K"
    for name in TIMES:
        if kerr > 1 and LONGEST_SECONDS < (time := values.get(name, 0)) < math.inf:
            yield f"{name}={time} is very long: times are in seconds, so write {time}e-6 for {time} µs"
