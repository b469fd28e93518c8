"""The scan of `kpo device`."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from kpo_backend.analysis.common.number_lists import MOST_POINTS
from kpo_backend.analysis.lifetimes import LifetimeScan, scan_lifetimes
from kpo_backend.errors import KPOError, require_integer
from kpo_backend.model.device import Device
from kpo_backend.model.units import normalised, parse_frequency, parse_number

# In K. The steps are fine, and meet the whole numbers, because the lifetime has narrow peaks there.
_USUAL_DETUNINGS = np.arange(81) / 20
_USUAL_POINTS = 41
_EXAMPLES = "mean-photons, detuning, mean-photons=1:12:23 or detuning=0:40MHz:81"


def scan_over(device: Device, over: str | None, qubit: int, executor: Executor | None) -> LifetimeScan:
    """The scan that `--over` asks for: NAME, or NAME=FIRST:LAST with an optional :POINTS."""
    require_integer("--qubit", qubit, at_most=device.num_qubits - 1)
    name, sign, span = normalised("mean-photons" if over is None else over).partition("=")
    name = name.strip().lower().replace("_", "-")
    if name == "mean-photons":
        sizes = _points(span, parse_number) if sign else None
        return scan_lifetimes(device, mean_photons=sizes, qubit=qubit, executor=executor)
    if name != "detuning":
        raise KPOError(f"--over must be like {_EXAMPLES}, got {over!r}")
    usual = _USUAL_DETUNINGS * device.oscillators[qubit].kerr_hz
    detunings = _points(span, parse_frequency) if sign else usual.tolist()
    return scan_lifetimes(device, detuning_hz=detunings, qubit=qubit, executor=executor)


def _points(span: str, parse: Callable[[str, str], float]) -> list[float]:
    parts = [part.strip() for part in span.split(":")]
    if len(parts) not in (2, 3):
        raise KPOError(f"the range of --over is FIRST:LAST:POINTS, as in {_EXAMPLES}, got {span!r}")
    first, last = (parse(part, "an end of --over") for part in parts[:2])
    count = parse_number(parts[2], "the number of points of --over") if parts[2:] else _USUAL_POINTS
    if count != int(count) or not 2 <= count <= MOST_POINTS:
        raise KPOError(f"--over takes a whole number of points from 2 to {MOST_POINTS}, got {count:g}")
    return np.linspace(first, last, int(count)).tolist()  # type: ignore[no-any-return]
