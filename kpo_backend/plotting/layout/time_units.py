"""The units in which a figure gives times and amplitudes."""

from dataclasses import dataclass

from kpo_backend.errors import require_choice
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_frequency, format_time, normalised


@dataclass(frozen=True)
class TimeUnit:
    """`per_second` scales times. Amplitudes are in units of `kerr_hz`, if that is set.

    `decimals` of it resolve about a picosecond.
    """

    label: str
    symbol: str
    per_second: float
    decimals: int
    kerr_hz: float | None = None

    @property
    def amplitude_symbol(self) -> str:
        return "K" if self.kerr_hz else "MHz"

    @property
    def amplitude_hz(self) -> float:
        return self.kerr_hz or 1e6

    def time(self, seconds: float) -> str:
        return f"KT {seconds * self.per_second:.4g}" if self.kerr_hz else format_time(seconds)

    def amplitude(self, hertz: float) -> str:
        return f"{hertz / self.kerr_hz:.3g} K" if self.kerr_hz else format_frequency(hertz, 3)


def time_unit(device: Device, unit: str) -> TimeUnit:
    name = normalised(str(unit)).lower().replace("μ", "u")
    require_choice("unit", name, ("ns", "us", "kt"))
    first = device.oscillators[0]
    if name == "kt":
        alike = all(each.kerr_hz == first.kerr_hz for each in device.oscillators)
        return TimeUnit("KT" if alike else "KT, with oscillator 0's K", "KT", first.kt(1.0), 4, first.kerr_hz)
    return TimeUnit("time (ns)", "ns", 1e9, 3) if name == "ns" else TimeUnit("time (µs)", "µs", 1e6, 6)
