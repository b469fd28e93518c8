"""One oscillator of a device, in SI units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kpo_backend.errors import KPOError, require_number
from kpo_backend.model.device.fields import TIMES, with_hints
from kpo_backend.model.junction_mode import JunctionMode
from kpo_backend.model.junctions import Junctions
from kpo_backend.model.mode import Mode
from kpo_backend.model.noise import NoiseRates, flip_rates, require_coolable
from kpo_backend.model.system import System, require_detuning, require_mean_photons
from kpo_backend.model.units import format_frequency, format_time
from kpo_backend.support.arrays import IndexArray, RealArray

# Files and the command take text with units, so people try it here too.
_SI_EXAMPLES = dict.fromkeys(TIMES, "seconds, like 50e-6 for 50 µs")
_SI_EXAMPLES |= dict.fromkeys(
    ("kerr_hz", "white_dephasing_hz", "frequency_hz", "detuning_hz", "cooling_hz"), "Hz, like 10e6 for 10 MHz"
)
# The model's own bit-flip time, typed with the four digits that a refusal gives, is not refused again.
_TYPED_ROUNDING = 1e-3


@with_hints
@dataclass(frozen=True, kw_only=True)
class Oscillator:
    """One Kerr parametric oscillator, H = −(K/2) a†²a² + (Kα²/2)(a†² + a²) + Δ a†a, with its noise.

    Frequencies are ω/2π in Hz, and times are in seconds. A value that looks like another unit, such as
    `t1=50`, gets a warning.

    Args:
        kerr_hz: K/2π in Hz.
        mean_photons: α², the mean photon number of each well.
        t1: The photon lifetime 1/κ in seconds. By default no photon is lost.
        thermal_population: The mean photon number of the bath, from 0 to 1. It needs a finite `t1`.
        white_dephasing_hz: γ/2π in Hz of the dephasing γ D[a†a]. It is not 1/T2.
        readout_error: The chance of a misread bit, or (P(read 1 | well 0), P(read 0 | well 1)).
        readout_duration: How long a measurement takes, in seconds.
        reset_duration: How long a reset takes, in seconds.
        frequency_hz: Half the pump frequency in Hz. It sets the carriers of an export, and junctions need it.
        detuning_hz: Δ/2π in Hz of a static detuning Δ a†a. The cats split unless it is 0, K, 2K…
        cooling_hz: κ₂/2π in Hz of the two-photon loss κ₂ D[a² − α²], which is on while a qubit waits.
            It cannot be combined with a detuning.
        bit_flip_time: The measured time in seconds in which ⟨Z⟩ falls to 1/e. The flips that the model
            lacks are added, so it cannot be longer than the model's own.
        junctions: A `Squid` or a `Snail`, whose whole circuit then takes the place of that H. They cannot be
            combined with a detuning or with cooling.

    Raises:
        KPOError: A value is out of its range, a keyword is unknown, or the junctions cannot have that K or
            cannot hold that cat.

    Example:
        >>> oscillator = Oscillator(kerr_hz=10e6, mean_photons=4, t1=50e-6)
        >>> print(f"1/K is {oscillator.seconds(1.0):.3g} s")
        1/K is 1.59e-08 s
    """

    kerr_hz: float = 10e6
    mean_photons: float = 4.0
    t1: float = math.inf
    thermal_population: float = 0.0
    white_dephasing_hz: float = 0.0
    readout_error: tuple[float, float] = (0.0, 0.0)
    readout_duration: float = 0.0
    reset_duration: float = 0.0
    frequency_hz: float | None = None
    detuning_hz: float = 0.0
    cooling_hz: float = 0.0
    bit_flip_time: float | None = None
    junctions: Junctions | None = None

    def __post_init__(self) -> None:
        for name, example in _SI_EXAMPLES.items():
            if isinstance(value := getattr(self, name), str):
                raise KPOError(f"{name} must be a number of {example}, got {value!r}")
        checked: dict[str, object] = {
            "kerr_hz": require_number("kerr_hz", self.kerr_hz, above=0),
            "mean_photons": require_mean_photons(self.mean_photons),
            "t1": require_number("t1", self.t1, above=0, allow_infinite=True),
            "thermal_population": require_number(
                "thermal_population", self.thermal_population, at_least=0, at_most=1
            ),
            "readout_error": _readout_pair(self.readout_error),
            "detuning_hz": require_number("detuning_hz", self.detuning_hz),
        }
        for name in ("white_dephasing_hz", "cooling_hz", "readout_duration", "reset_duration"):
            checked[name] = require_number(name, getattr(self, name), at_least=0)
        for name in ("frequency_hz", "bit_flip_time"):
            if getattr(self, name) is not None:
                checked[name] = require_number(name, getattr(self, name), above=0)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.thermal_population > 0 and math.isinf(self.t1):
            raise KPOError(
                f"thermal_population = {self.thermal_population:g} has no effect without a finite t1, "
                "because heating runs at thermal_population/t1; give a t1 too"
            )
        require_detuning(self.detuning_hz / self.kerr_hz, self.mean_photons)
        if self.junctions is not None and not isinstance(self.junctions, Junctions):
            raise KPOError(
                "junctions must be like Squid(flux=0.25) or Snail(flux=0.33, ratio=0.1), "
                f"got {self.junctions!r}"
            )
        if self.junctions and self.frequency_hz is None:
            raise KPOError(
                'junctions need a frequency, like frequency_hz=6e9, or in a file frequency = "6 GHz"'
            )
        if isinstance(mode := self.mode, JunctionMode):
            mode.require_cat()
        require_coolable(self.mode, self.cooling_hz)
        if self.bit_flip_time and self.bit_flip_time > (1 + _TYPED_ROUNDING) * self.modelled_bit_flip_time:
            raise KPOError(
                f"bit_flip_time = {format_time(self.bit_flip_time)} is longer than the "
                f"{format_time(self.modelled_bit_flip_time)} that the model allows with this noise; check "
                "its unit, lower thermal_population or the white dephasing, or leave it out"
            )

    def seconds(self, kt: float) -> float:
        """Convert a time from units of 1/K to seconds.

        Args:
            kt: The time in units of 1/K.

        Returns:
            The time in seconds.
        """
        return kt / (math.tau * self.kerr_hz)

    def kt(self, seconds: float) -> float:
        """Convert a time from seconds to units of 1/K.

        Args:
            seconds: The time in seconds.

        Returns:
            The time in units of 1/K.
        """
        return seconds * math.tau * self.kerr_hz

    @property
    def mode(self) -> Mode:
        """Its Hamiltonian in units of its own K."""
        own = self.mean_photons, self.detuning_hz / self.kerr_hz
        if not (self.junctions and self.frequency_hz):
            return Mode(*own)
        # Twelve digits, so that one circuit written in other units is the same one.
        return JunctionMode(
            *own, junctions=self.junctions, frequency=float(f"{self.frequency_hz / self.kerr_hz:.12g}")
        )

    @property
    def readout(self) -> "ReadoutModel":
        """What its `readout_error` does to a reading."""
        return ReadoutModel(*self.readout_error)

    @property
    def modelled_bit_flip_time(self) -> float:
        """The bit-flip time in seconds without a measured one. It is NaN if too long to resolve."""
        rate, _ = flip_rates(self.mode, noise := self._modelled_noise(self))
        return self.seconds(1 / rate) if rate else math.nan if noise else math.inf

    @property
    def is_noisy(self) -> bool:
        """Whether it decays or is cooled. Readout error does not count."""
        return math.isfinite(self.t1) or any((self.white_dephasing_hz, self.cooling_hz, self.bit_flip_time))

    def noise(self, unit: "Oscillator | None" = None) -> NoiseRates:
        """Its rates of loss, heating, dephasing and cooling, and of the flips that a `bit_flip_time` adds.

        Args:
            unit: The oscillator whose K is the unit; by default this one.

        Returns:
            The rates in units of that K.
        """
        unit = unit or self
        noise = self._modelled_noise(unit)
        if self.bit_flip_time is None:
            return noise
        modelled = 1 / unit.kt(self.modelled_bit_flip_time)
        missing = 1 / unit.kt(self.bit_flip_time) - (0.0 if math.isnan(modelled) else modelled)
        return replace(noise, parity_jumps=max(missing, 0.0) / 2)

    def _modelled_noise(self, unit: "Oscillator") -> NoiseRates:
        return _checked_rates(
            kappa=1 / unit.kt(self.t1),
            thermal_population=self.thermal_population,
            dephasing=self.white_dephasing_hz / unit.kerr_hz,
            cooling=self.cooling_hz / unit.kerr_hz,
        )


# Every pulse and wait asks for its noise, and checking the rates again would show in a sweep.
_checked_rates = lru_cache(maxsize=4096)(NoiseRates)


def _if_set(value: float | None, describe: Callable[[float], str]) -> str:
    return describe(value) if value else ""


# Each column of a device's table, with its cell for an oscillator.
OSCILLATOR_COLUMNS: dict[str, Callable[[Oscillator], str]] = {
    "K/2π": lambda each: format_frequency(each.kerr_hz),
    "α²": lambda each: f"{each.mean_photons:g}",
    "detuning": lambda each: _if_set(each.detuning_hz, format_frequency),
    "T1": lambda each: format_time(each.t1),
    "thermal population": lambda each: _if_set(each.thermal_population, "{:g}".format),
    "white dephasing": lambda each: _if_set(each.white_dephasing_hz, format_frequency),
    "cooling": lambda each: _if_set(each.cooling_hz, format_frequency),
    "measured bit-flip time": lambda each: _if_set(each.bit_flip_time, format_time),
    "readout error": lambda each: "{:g}, {:g}".format(*each.readout_error) if any(each.readout_error) else "",
    "readout": lambda each: _if_set(each.readout_duration, format_time),
    "reset": lambda each: _if_set(each.reset_duration, format_time),
    "frequency": lambda each: _if_set(each.frequency_hz, lambda value: format_frequency(value, 7)),
    "junctions": lambda each: str(each.junctions or "").removeprefix("a "),
}


class PlacedNoise(tuple[NoiseRates, ...]):
    """The rates of `oscillators`, which are kept so that a pulse for others can refuse them."""

    oscillators: tuple[Oscillator, ...]


def require_noise_fits(noise: object, system: System) -> None:
    """Refuse the noise of other oscillators than those of `system`, or of its own in the other order."""
    if isinstance(noise, PlacedNoise):
        members = noise.oscillators
        theirs = System([each.mode for each in members], members[-1].kerr_hz / members[0].kerr_hz)
        own = System(system.modes, system.kerr_ratio)
        if not own.matches(theirs):
            raise KPOError(
                f"this noise is that of oscillators with {theirs}, and the pulse is for {own}; give "
                "device.noise the oscillators that the pulse was made for, ascending for rzz and the "
                "control first for cx"
            )


def felt_by_pulses(oscillator: Oscillator) -> tuple[float, Mode, NoiseRates]:
    """Equal for oscillators that play the same pulses with the same errors."""
    return oscillator.kerr_hz, oscillator.mode, oscillator.noise()


class ReadoutModel(NamedTuple):
    """The chance of misreading each physical well. A frame flip inverts the bit only afterwards."""

    from_zero: float
    from_one: float

    @property
    def mean_error(self) -> float:
        """The chance of a misread bit if both wells are equally likely."""
        return (self.from_zero + self.from_one) / 2

    @property
    def confusion(self) -> RealArray:
        """The probability of each reading (columns) of each well (rows)."""
        return np.array([[1 - self.from_zero, self.from_zero], [self.from_one, 1 - self.from_one]])

    def readings(self, wells: IndexArray, rng: np.random.Generator) -> IndexArray:
        """Draw what each shot reads.

        Args:
            wells: The well, 0 or 1, that each shot finds.
            rng: The source of the errors.

        Returns:
            The bit that each reads.
        """
        return wells ^ (rng.random(len(wells)) < np.take(self, wells)) if any(self) else wells


def _readout_pair(error: object) -> tuple[float, ...]:
    pair = tuple(error) if isinstance(error, tuple | list) else (error, error)
    if len(pair) != 2:
        raise KPOError(f"readout_error must be one probability or two, got {error!r}")
    return tuple(require_number("readout_error", value, at_least=0, at_most=0.5) for value in pair)
