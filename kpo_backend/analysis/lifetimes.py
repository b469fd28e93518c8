"""A waiting qubit's lifetimes against the size of its cat, or against its detuning."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from kpo_backend.analysis.model_warnings import gap_hz, noise_warnings
from kpo_backend.analysis.results import (
    TabularResult,
    Values,
    format_bias,
    note_lines,
    numbers_of,
)
from kpo_backend.control.placement import require_device
from kpo_backend.errors import KPOError, located, require_integer
from kpo_backend.model.device import Device, Oscillator
from kpo_backend.model.noise import flip_rates
from kpo_backend.model.system import MEAN_PHOTON_RANGE
from kpo_backend.model.units import format_frequency, format_time
from kpo_backend.support.tables import Table
from kpo_backend.workers import map_work

FLIP_TIMES_NOTE = "The flip times are those in which ⟨Z⟩ and ⟨X⟩ of a waiting qubit decay to 1/e."

_USUAL_SIZES = tuple(half / 2 for half in range(2, 33))
_SECONDS_PER_POINT = 0.05


@dataclass(frozen=True, repr=False)
class LifetimeScan(TabularResult):
    """One oscillator's flip times at a series of cat sizes or detunings. A tuple has one value a point.

    Attributes:
        swept: "mean_photons" or "detuning_hz".
        qubit: The oscillator's index.
        oscillator: The oscillator as the device has it.
        mean_photons: α², the pump in units of K.
        detuning_hz: Δ/2π in Hz.
        photons: ⟨a†a⟩ of |0⟩.
        gap_hz: From the cats to the nearest other level.
        splitting_hz: Between the two cats. A waiting qubit turns about X at this frequency.
        bit_flip_times: The seconds in which ⟨Z⟩ decays to 1/e, or NaN if too long to resolve.
        phase_flip_times: The same for ⟨X⟩.
        modelled_bit_flip_times: The bit-flip times without the flips that a measured `bit_flip_time` adds.
        warnings: Where the noise looks like a slip, or flatters the qubit.
    """

    swept: str
    qubit: int
    oscillator: Oscillator
    mean_photons: Values
    detuning_hz: Values
    photons: Values
    gap_hz: Values
    splitting_hz: Values
    bit_flip_times: Values
    phase_flip_times: Values
    modelled_bit_flip_times: Values
    warnings: tuple[str, ...]

    _JSON_OMITS = ("oscillator",)
    _JSON_ADDS = ("biases",)

    @property
    def biases(self) -> tuple[float | None, ...]:
        """Each bit-flip time over its phase-flip time, or None where they have no ratio."""
        ratios = (bit / phase for bit, phase in zip(self.bit_flip_times, self.phase_flip_times, strict=True))
        return tuple(None if math.isnan(ratio) else ratio for ratio in ratios)

    @property
    def title(self) -> str:
        """What was scanned, for a table or a figure."""
        against = "cat size" if self.swept == "mean_photons" else "detuning"
        return f"Lifetimes of oscillator {self.qubit} against its {against}"

    def table(self) -> Table:
        """Lay the scan out with a row for each point.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        columns = {"α²": [f"{size:.4g}" for size in self.mean_photons]}
        notes = [FLIP_TIMES_NOTE]
        if any(self.detuning_hz):
            columns["detuning"] = [format_frequency(each) for each in self.detuning_hz]
            columns["Δ/K"] = [f"{each / self.oscillator.kerr_hz:.4g}" for each in self.detuning_hz]
            columns["photons"] = [f"{each:.2f}" for each in self.photons]
            columns["splitting"] = [format_frequency(each, 3) for each in self.splitting_hz]
            notes.append("K is that of −(K/2) a†²a². Where ⟨Z⟩ oscillates, its time is the envelope's.")
        columns["gap"] = [format_frequency(each) for each in self.gap_hz]
        times = {"bit-flip time": self.bit_flip_times, "phase-flip time": self.phase_flip_times}
        if self.oscillator.bit_flip_time:
            times = {"model alone": self.modelled_bit_flip_times, **times}
            notes.append(
                "The rate that the measured bit_flip_time adds is taken to be the same at each point."
            )
        columns |= {name: list(map(format_flip_time, values)) for name, values in times.items()}
        columns["bias"] = list(map(format_bias, self.biases))
        rows = list(zip(*columns.values(), strict=True))
        return Table(self.title, list(columns), rows, note_lines(notes, self.warnings), numeric=list(columns))

    def draw(self) -> Any:
        """Draw both flip times on a logarithmic axis.

        Returns:
            A Matplotlib figure.
        """
        from kpo_backend.plotting.lifetimes import draw_lifetimes

        return draw_lifetimes(self)


def scan_lifetimes(
    device: Device,
    *,
    mean_photons: Iterable[float] | None = None,
    detuning_hz: Iterable[float] | None = None,
    qubit: int = 0,
    executor: Executor | None = None,
) -> LifetimeScan:
    """Find a waiting qubit's bit-flip and phase-flip times at several cat sizes, or several detunings.

    All else stays as the device has it. That includes the rate which a measured `bit_flip_time` adds, so the
    curve passes through the measured point and levels off.

    Args:
        device: The device, with its noise.
        mean_photons: Up to 2,000 values of α². By default, 1 to 16 in steps of 0.5.
        detuning_hz: Values of Δ/2π in Hz, to scan in place of α².
        qubit: The oscillator.
        executor: Where the work runs. By default, long work runs on the local cores.

    Returns:
        The scan, which prints as a table and has `draw()`.

    Raises:
        KPOError: Both lists are given, a value is out of range, the oscillator does not decay, or a cooled
            oscillator is detuned.

    Example:
        >>> from kpo_backend import Device, scan_lifetimes
        >>> device = Device.uniform(1, t1=20e-6, thermal_population=0.05)
        >>> scan = scan_lifetimes(device, detuning_hz=[0, 10e6, 20e6])
        >>> [f"{time * 1e3:.1f} ms" for time in scan.bit_flip_times]
        ['0.4 ms', '1.9 ms', '6.6 ms']
    """
    require_device(device)
    index = require_integer("qubit", qubit, at_most=device.num_qubits - 1)
    oscillator = device.oscillators[index]
    swept, values = _swept(oscillator, mean_photons, detuning_hz)
    (noise,) = device.noise((index,))
    if not noise:
        raise KPOError(f"oscillator {index} does not decay, so it has no lifetimes to scan; give it a t1")
    points = []
    for value in values:
        with located(f"{swept} = {value:g}"):
            changed: dict[str, Any] = {swept: value, "bit_flip_time": None}
            points.append(replace(oscillator, **changed))
    rates = map_work(
        _flip_rates,
        points,
        executor=executor,
        description="Solving for the flip times",
        seconds_each=_SECONDS_PER_POINT,
    )
    times = [flip_times(oscillator, bit + 2 * noise.parity_jumps, phase) for bit, phase in rates]
    return LifetimeScan(
        swept=swept,
        qubit=index,
        oscillator=oscillator,
        mean_photons=tuple(each.mean_photons for each in points),
        detuning_hz=tuple(each.detuning_hz for each in points),
        photons=tuple(each.mode.photons for each in points),
        gap_hz=tuple(gap_hz(each) for each in points),
        splitting_hz=tuple(abs(each.mode.splitting) * each.kerr_hz for each in points),
        bit_flip_times=tuple(bit for bit, _ in times),
        phase_flip_times=tuple(phase for _, phase in times),
        modelled_bit_flip_times=tuple(flip_times(points[0], *each)[0] for each in rates),
        warnings=(*noise_warnings(oscillator), *_unit_warnings(oscillator, swept, values)),
    )


def flip_times(oscillator: Oscillator, bit_rate: float, phase_rate: float) -> tuple[float, float]:
    """The seconds in which ⟨Z⟩ and ⟨X⟩ decay. Any noise flips bits, so a rate of 0 is unresolved: NaN."""
    never = math.nan if oscillator.noise() else math.inf
    bit, phase = 1 / bit_rate if bit_rate else never, 1 / phase_rate if phase_rate else math.inf
    return oscillator.seconds(bit), oscillator.seconds(phase)


def format_flip_time(seconds: float) -> str:
    """A time from `flip_times` as text."""
    return "too long to resolve" if math.isnan(seconds) else format_time(seconds, 3)


def _swept(oscillator: Oscillator, mean_photons: object, detuning_hz: object) -> tuple[str, Values]:
    smallest, largest = MEAN_PHOTON_RANGE
    if detuning_hz is None:
        if mean_photons is None:
            mean_photons = [size for size in _USUAL_SIZES if size + oscillator.mode.detuning >= smallest]
        return "mean_photons", numbers_of("mean_photons", mean_photons, at_least=smallest, at_most=largest)
    if mean_photons is not None:
        raise KPOError("a scan is over mean_photons or over detuning_hz; give only one")
    return "detuning_hz", numbers_of("detuning_hz", detuning_hz, at_least=-math.inf, at_most=math.inf)


def _unit_warnings(oscillator: Oscillator, swept: str, values: Values) -> list[str]:
    if swept == "detuning_hz" and 0 < max(map(abs, values)) < 1e-4 * oscillator.kerr_hz:
        return [f"every detuning is far below K/2π = {format_frequency(oscillator.kerr_hz)}; they are in Hz"]
    return []


def _flip_rates(oscillator: Oscillator) -> tuple[float, float]:
    return flip_rates(oscillator.mode, oscillator.noise())
