"""The units in which a figure gives times and amplitudes."""

from dataclasses import dataclass

from kpo_backend.errors import require_choice
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_frequency, format_time, normalised


@dataclass(frozen=True)
class TimeUnit:
    """`per_second` scales times. Amplitudes are in units of `kerr_hz`, if that is set."""

    label: str
    per_second: float
    kerr_hz: float | None = None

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
        return TimeUnit("KT" if alike else "KT, with oscillator 0's K", first.kt(1.0), first.kerr_hz)
    return TimeUnit("time (ns)", 1e9) if name == "ns" else TimeUnit("time (µs)", 1e6)
