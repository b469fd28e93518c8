"""A device: oscillators, their couplings and their electronics, in SI units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from kpo_backend.errors import KPOError, located, require_choice, require_integer, require_number
from kpo_backend.model.channels import CHANNEL_KINDS
from kpo_backend.model.device import fields as device_fields
from kpo_backend.model.device.coupling import Coupling, coupled_pairs
from kpo_backend.model.device.file import read_device_file, write_device_file
from kpo_backend.model.device.table import device_table
from kpo_backend.model.mode import Mode
from kpo_backend.model.noise import NoiseRates, require_solvable
from kpo_backend.model.system import ALL_LINES, System, require_mean_photons
from kpo_backend.model.units import format_frequency, normalised
from kpo_backend.support.atomic import PathLike

IDEAL_DT = 1e-12
MAX_OSCILLATORS = 1000

# Files and the command take text with units, so people try it here too.
_SI_EXAMPLES = dict.fromkeys(("t1", "readout_duration", "reset_duration"), "seconds, like 50e-6 for 50 µs")
_SI_EXAMPLES |= dict.fromkeys(("kerr_hz", "white_dephasing_hz", "frequency_hz"), "Hz, like 10e6 for 10 MHz")


@dataclass(frozen=True, kw_only=True)
class Oscillator:
    """One KPO, H = −(K/2) a†²a² + (Kα²/2)(a†² + a²). Frequencies are ω/2π in Hz, and times in seconds.

    `readout_error` is (P(read 1 | well 0), P(read 0 | well 1)). `frequency_hz` only labels exports.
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
        }
        for name in ("white_dephasing_hz", "readout_duration", "reset_duration"):
            checked[name] = require_number(name, getattr(self, name), at_least=0)
        if self.frequency_hz is not None:
            checked["frequency_hz"] = require_number("frequency_hz", self.frequency_hz, above=0)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.thermal_population > 0 and math.isinf(self.t1):
            raise KPOError(
                f"thermal_population = {self.thermal_population:g} has no effect without a finite t1, "
                "because heating runs at thermal_population/t1; give a t1 too"
            )

    def seconds(self, kt: float) -> float:
        """A time in units of 1/K, in seconds. With `kt`, the one conversion between the two."""
        return kt / (math.tau * self.kerr_hz)

    def kt(self, seconds: float) -> float:
        """A time in seconds, in units of 1/K."""
        return seconds * math.tau * self.kerr_hz

    @property
    def mode(self) -> Mode:
        """Its Hamiltonian in units of its own K."""
        return Mode(self.mean_photons)

    @property
    def is_noisy(self) -> bool:
        """Whether it decays. Readout error does not count."""
        return math.isfinite(self.t1) or self.white_dephasing_hz > 0

    def noise(self, unit: "Oscillator | None" = None) -> NoiseRates:
        """Its noise in units of its own K, or of the K of `unit`."""
        unit = unit or self
        return NoiseRates(
            kappa=1 / unit.kt(self.t1),
            thermal_population=self.thermal_population,
            dephasing=self.white_dephasing_hz / unit.kerr_hz,
        )


def _readout_pair(error: object) -> tuple[float, ...]:
    pair = tuple(error) if isinstance(error, tuple | list) else (error, error)
    if len(pair) != 2:
        raise KPOError(f"readout_error must be one probability or two, got {error!r}")
    return tuple(require_number("readout_error", value, at_least=0, at_most=0.5) for value in pair)


@dataclass(frozen=True, kw_only=True)
class Electronics:
    """The waveform generator. `None` means that it sets no such limit.

    `bandwidth_hz` is the −3 dB point of a Gaussian filter on each quadrature, `max_amplitude_hz` limits
    each quadrature of H/2π, and `lines` names the channel kinds that the hardware has.
    """

    sample_rate_hz: float | None = None
    bandwidth_hz: float | None = None
    max_amplitude_hz: float | None = None
    lines: tuple[str, ...] = ALL_LINES

    def __post_init__(self) -> None:
        for name in ("sample_rate_hz", "bandwidth_hz", "max_amplitude_hz"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, require_number(name, getattr(self, name), above=0))
        for line in self.lines:
            require_choice("each of lines", line, CHANNEL_KINDS)
        object.__setattr__(self, "lines", tuple(line for line in CHANNEL_KINDS if line in self.lines))

    @property
    def filter_sigma(self) -> float:
        """The width in seconds of the filter's impulse response, whose power halves at the bandwidth."""
        return math.sqrt(math.log(2)) / (math.tau * self.bandwidth_hz) if self.bandwidth_hz else 0.0


@dataclass(frozen=True)
class Device:
    """Oscillators and the pairs of them that can play Rzz."""

    oscillators: tuple[Oscillator, ...]
    couplings: tuple[tuple[int, int], ...] = ()
    electronics: Electronics = field(default_factory=Electronics, kw_only=True)
    name: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "oscillators", tuple(self.oscillators))
        require_integer("the number of oscillators", self.num_qubits, at_least=1, at_most=MAX_OSCILLATORS)
        object.__setattr__(self, "couplings", coupled_pairs(self.couplings, self.num_qubits))

    @classmethod
    def uniform(
        cls,
        num_qubits: int,
        *,
        kerr_hz: float = 10e6,
        mean_photons: float = 4.0,
        t1: float = math.inf,
        thermal_population: float = 0.0,
        white_dephasing_hz: float = 0.0,
        readout_error: float | tuple[float, float] = 0.0,
        readout_duration: float = 0.0,
        reset_duration: float = 0.0,
        coupling: Coupling = "full",
        electronics: Electronics | None = None,
    ) -> "Device":
        """Equal oscillators. `coupling` is "full", "line", "ring" or a list of pairs."""
        count = require_integer("num_qubits", num_qubits, at_least=1, at_most=MAX_OSCILLATORS)
        oscillator = Oscillator(
            kerr_hz=kerr_hz,
            mean_photons=mean_photons,
            t1=t1,
            thermal_population=thermal_population,
            white_dephasing_hz=white_dephasing_hz,
            readout_error=readout_error,  # type: ignore[arg-type]
            readout_duration=readout_duration,
            reset_duration=reset_duration,
        )
        pairs = coupled_pairs(coupling, count)
        return cls((oscillator,) * count, pairs, electronics=electronics or Electronics())

    @property
    def num_qubits(self) -> int:
        return len(self.oscillators)

    @property
    def dt(self) -> float:
        """The sample period in seconds, or 1 ps without one."""
        rate = self.electronics.sample_rate_hz
        return 1 / rate if rate else IDEAL_DT

    @cached_property
    def _coupled(self) -> frozenset[tuple[int, int]]:
        return frozenset(self.couplings)

    def is_coupled(self, first: int, second: int) -> bool:
        return (min(first, second), max(first, second)) in self._coupled

    def places(self, width: int, *, directed: bool = False) -> list[list[tuple[int, ...]]]:
        """Where gates can be played, grouped where their pulses and their noise are the same.

        Args:
            width: 1 for the oscillators, or 2 for the coupled pairs.
            directed: Whether to list each pair in both orders.

        Returns:
            The groups, each a list of tuples of oscillators.
        """
        kinds = [(each.kerr_hz, each.mode, each.noise()) for each in self.oscillators]
        pairs = [*self.couplings, *(pair[::-1] for pair in self.couplings if directed)]
        groups: dict[object, list[tuple[int, ...]]] = {}
        for place in pairs if width == 2 else [(index,) for index in range(self.num_qubits)]:
            groups.setdefault(tuple(kinds[index] for index in place), []).append(place)
        return list(groups.values())

    def system(self, qubits: Sequence[int], *, in_order: bool = False) -> System:
        """What a pulse on one oscillator, or on a coupled pair, must be made for.

        Args:
            qubits: One oscillator or two.
            in_order: Take a pair as it is given, as a gate with a direction does, and not ascending.

        Returns:
            The oscillators and their electronics, in units of the first one's K.

        Raises:
            KPOError: If the device has no such oscillator or coupled pair.
        """
        indices = [require_integer("a qubit", qubit, at_most=self.num_qubits - 1) for qubit in qubits]
        indices = indices if in_order else sorted(indices)
        if len(indices) not in (1, 2):
            raise KPOError(f"qubits must name one oscillator or two, got {tuple(qubits)}")
        if len(indices) == 2 and not self.is_coupled(*indices):
            raise KPOError(
                f"oscillators {indices[0]} and {indices[1]} are not coupled; choose a coupled pair"
            )
        first, last = self.oscillators[indices[0]], self.oscillators[indices[-1]]
        electronics = self.electronics
        limit = electronics.max_amplitude_hz
        return System(
            tuple(self.oscillators[index].mean_photons for index in indices),
            kerr_ratio=last.kerr_hz / first.kerr_hz,
            sample_period=first.kt(self.dt) if electronics.sample_rate_hz else 0.0,
            filter_sigma=first.kt(electronics.filter_sigma),
            max_amplitude=limit / first.kerr_hz if limit else None,
            lines=electronics.lines,
        )

    def noise(self, qubits: Sequence[int], *, in_order: bool = False) -> tuple[NoiseRates, ...]:
        """The noise of each oscillator of `system(qubits)`, in its units.

        Every pulse gets its noise here, so this is where noise too strong to solve is refused.

        Args:
            qubits: One oscillator or two.
            in_order: Take a pair as it is given, and not ascending.

        Returns:
            Each one's rates, in units of the first one's K.

        Raises:
            ResourceError: If the noise is too strong to solve.
        """
        for index in qubits:
            require_solvable(self.oscillators[index].noise(), f"oscillator {index}")
        members = [self.oscillators[index] for index in (qubits if in_order else sorted(qubits))]
        return tuple(member.noise(members[0]) for member in members)

    @classmethod
    def load(cls, path: PathLike) -> "Device":
        """Read a device file, TOML or JSON."""
        tables = read_device_file(path)
        with located(path):
            device = cls.from_dict(tables)
            device._refuse_slips()
        return device

    def save(self, path: PathLike) -> None:
        """Write a `.toml` or `.json` file, which `load` reads as an equal device."""
        self._refuse_slips()
        write_device_file(path, self.to_dict())

    @classmethod
    def from_dict(cls, tables: Any) -> "Device":
        """The device that the content of a device file describes."""
        entries = device_fields.known_entries(tables, device_fields.TOP_KEYS)
        factor = device_fields.kerr_factor(entries.get("kerr_convention"))
        oscillators = []
        for index, table in enumerate(device_fields.oscillator_tables(entries, MAX_OSCILLATORS)):
            with located(f"oscillator {index}"):
                fields = device_fields.read_fields(table, device_fields.OSCILLATOR_KEYS)
                oscillators.append(Oscillator(**fields | {"kerr_hz": factor * fields["kerr_hz"]}))
        with located("electronics"):
            limits = device_fields.read_fields(entries.get("electronics", {}), device_fields.ELECTRONICS_KEYS)
        coupling = entries.get("coupling", "full")
        coupling = normalised(coupling).lower() if isinstance(coupling, str) else coupling
        pairs = coupled_pairs(coupling, len(oscillators))
        name = str(entries.get("name", ""))
        return cls(tuple(oscillators), pairs, electronics=Electronics(**limits), name=name)

    def to_dict(self) -> dict[str, Any]:
        """The content of its device file."""
        keys = device_fields.OSCILLATOR_KEYS
        tables = {
            "name": self.name,
            "kerr_convention": "K/2",
            "coupling": self._coupling(),
            "oscillator": [device_fields.write_fields(each, keys) for each in self.oscillators],
            "electronics": device_fields.write_fields(self.electronics, device_fields.ELECTRONICS_KEYS),
        }
        return {key: value for key, value in tables.items() if value not in ("", {})}

    def _refuse_slips(self) -> None:
        for index, oscillator in enumerate(self.oscillators):
            with located(f"oscillator {index}"):
                device_fields.refuse_slips(vars(oscillator), vars(self.electronics))

    def _coupling(self) -> str | list[list[int]]:
        """The couplings by name, where they have one."""
        for name in ("line", "ring", "full"):
            if self.couplings and self.couplings == coupled_pairs(name, self.num_qubits):
                return name
        return [list(pair) for pair in self.couplings]

    def __repr__(self) -> str:
        kerrs = sorted({each.kerr_hz for each in self.oscillators})
        photons = sorted({each.mean_photons for each in self.oscillators})
        span = f" to {format_frequency(kerrs[-1])}" if kerrs[1:] else ""
        return (
            f"<Device{f' {self.name!r}' if self.name else ''}: {self.num_qubits} oscillator(s), "
            f"K/2π = {format_frequency(kerrs[0])}{span}, "
            f"α² = {photons[0]:g}{f' to {photons[-1]:g}' if photons[1:] else ''}, "
            f"{'noisy' if any(each.is_noisy for each in self.oscillators) else 'no decay'}>"
        )

    def __str__(self) -> str:
        return device_table(self.name, self.oscillators, self._coupling(), self.electronics).text()

    def _repr_html_(self) -> str:
        return device_table(self.name, self.oscillators, self._coupling(), self.electronics).html()
