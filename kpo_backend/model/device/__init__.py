"""A device: oscillators, their couplings and their electronics, in SI units."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, groupby
from operator import lt
from typing import Any

from kpo_backend.errors import KPOError, located, require_integer
from kpo_backend.model.device import fields as device_fields
from kpo_backend.model.device.electronics import (
    Electronics,
    Line,
    electronics_table,
    electronics_text,
    line_texts,
    read_electronics,
)
from kpo_backend.model.device.fields import with_hints
from kpo_backend.model.device.file import read_device_file, write_device_file
from kpo_backend.model.device.oscillator import OSCILLATOR_COLUMNS, Oscillator, PlacedNoise, felt_by_pulses
from kpo_backend.model.device.tolerances import Tolerances
from kpo_backend.model.junctions import Junctions
from kpo_backend.model.noise import NoiseRates, require_solvable
from kpo_backend.model.system import MIXED_PAIR, LineModel, System
from kpo_backend.model.units import format_frequency, normalised
from kpo_backend.support.files import PathLike
from kpo_backend.support.tables import Table

__all__ = ["Device", "Electronics", "Line", "Oscillator", "Tolerances"]

IDEAL_DT = 1e-12
MAX_OSCILLATORS = 1000
_MOST_PAIRS_SHOWN = 20

Coupling = str | Iterable[Sequence[int]]


@dataclass(frozen=True)
class Device:
    """Oscillators, the pairs of them that are coupled, and the electronics that drive them.

    `Device.uniform` makes one of equal oscillators, and `Device.load` reads one from a file.

    Args:
        oscillators: One for each qubit, up to 1,000.
        couplings: The pairs of oscillators that can play a two-qubit pulse; by default none.
        electronics: The limits of the waveform generator; by default none.
        name: A label for tables and files.
        tolerances: The static errors that its best pulses have to withstand; by default none.

    Raises:
        KPOError: There are no oscillators or too many, or a pair names one that does not exist.

    Example:
        >>> device = Device((Oscillator(kerr_hz=10e6), Oscillator(kerr_hz=12e6)), couplings=((0, 1),))
        >>> device.is_coupled(1, 0)
        True
    """

    oscillators: tuple[Oscillator, ...]
    couplings: tuple[tuple[int, int], ...] = ()
    electronics: Electronics = field(default_factory=Electronics, kw_only=True)
    name: str = field(default="", kw_only=True)
    tolerances: Tolerances = field(default_factory=Tolerances, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.tolerances, Tolerances):
            raise KPOError(f"tolerances must be like Tolerances(skew=100e-12), got {self.tolerances!r}")
        if not isinstance(self.electronics, Electronics):
            raise KPOError(
                f"electronics must be like Electronics(sample_rate_hz=1e9), got {self.electronics!r}"
            )
        if isinstance(self.oscillators, Mapping | Set):
            raise KPOError("oscillators must be a list, with an Oscillator for each qubit in order")
        object.__setattr__(self, "oscillators", tuple(self.oscillators))
        require_integer("the number of oscillators", self.num_qubits, at_least=1, at_most=MAX_OSCILLATORS)
        object.__setattr__(self, "couplings", coupled_pairs(self.couplings, self.num_qubits))
        if len({each.junctions is None for each in self.oscillators}) > 1:
            for first, second in self.couplings:
                if (self.oscillators[first].junctions is None) != (
                    self.oscillators[second].junctions is None
                ):
                    raise KPOError(f"pair {first}–{second}: {MIXED_PAIR}")
        for kerr_hz in {each.kerr_hz for each in self.oscillators} if self.tolerances else ():
            self.tolerances.in_units_of(kerr_hz)

    @classmethod
    @with_hints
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
        detuning_hz: float = 0.0,
        cooling_hz: float = 0.0,
        bit_flip_time: float | None = None,
        frequency_hz: float | None = None,
        junctions: Junctions | None = None,
        coupling: Coupling = "full",
        electronics: Electronics | None = None,
        tolerances: Tolerances | None = None,
    ) -> "Device":
        """Make a device of equal oscillators.

        Args:
            num_qubits: The number of oscillators, up to 1,000.
            kerr_hz: K/2π in Hz.
            mean_photons: α², the mean photon number of each well.
            t1: The photon lifetime 1/κ in seconds. By default no photon is lost.
            thermal_population: The mean photon number of the bath, from 0 to 1. It needs a finite `t1`.
            white_dephasing_hz: γ/2π in Hz of the dephasing γ D[a†a]. It is not 1/T2.
            readout_error: The chance of a misread bit, or (P(read 1 | well 0), P(read 0 | well 1)).
            readout_duration: How long a measurement takes, in seconds.
            reset_duration: How long a reset takes, in seconds.
            detuning_hz: Δ/2π in Hz of a static detuning Δ a†a. The cats split unless it is 0, K, 2K…
            cooling_hz: κ₂/2π in Hz of the two-photon loss κ₂ D[a² − α²], which is on while a qubit waits.
                It cannot be combined with a detuning.
            bit_flip_time: The measured time in seconds in which ⟨Z⟩ falls to 1/e. The flips that the model
                lacks are added, so it cannot be longer than the model's own.
            frequency_hz: Half the pump frequency in Hz.
            junctions: A `Squid` or a `Snail`, which needs `frequency_hz`. By default the Kerr term is ideal.
            coupling: "full", "line", "ring", or a list of pairs.
            electronics: The limits of the waveform generator; by default none.
            tolerances: The static errors that its best pulses have to withstand; by default none.

        Returns:
            The device. A value that looks like another unit, such as `t1=50`, gets a warning.

        Raises:
            KPOError: A value is out of its range, or a keyword is unknown.

        Example:
            >>> Device.uniform(3, t1=50e-6, coupling="line").couplings
            ((0, 1), (1, 2))
        """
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
            detuning_hz=detuning_hz,
            cooling_hz=cooling_hz,
            bit_flip_time=bit_flip_time,
            frequency_hz=frequency_hz,
            junctions=junctions,
        )
        pairs = coupled_pairs(coupling, count)
        return cls(
            (oscillator,) * count,
            pairs,
            electronics=electronics or Electronics(),
            tolerances=tolerances or Tolerances(),
        )

    @property
    def num_qubits(self) -> int:
        """The number of oscillators."""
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
        """Tell whether two oscillators can play a pulse together.

        Args:
            first: One oscillator's index.
            second: The other's, in either order.

        Returns:
            Whether the pair is among `couplings`.
        """
        return (min(first, second), max(first, second)) in self._coupled

    def places(self, width: int, *, directed: bool = False) -> list[list[tuple[int, ...]]]:
        """Where gates can be played, grouped where their pulses and their noise are the same.

        Args:
            width: 1 for the oscillators, or 2 for the coupled pairs.
            directed: Whether to list each pair in both orders.

        Returns:
            The groups, each a list of tuples of oscillators.
        """
        kinds = list(map(felt_by_pulses, self.oscillators))
        pairs = [*self.couplings, *(pair[::-1] for pair in self.couplings if directed)]
        groups: dict[object, list[tuple[int, ...]]] = {}
        for place in pairs if width == 2 else [(index,) for index in range(self.num_qubits)]:
            groups.setdefault(tuple(kinds[index] for index in place), []).append(place)
        return list(groups.values())

    def system(self, qubits: Sequence[int]) -> System:
        """What a pulse on one oscillator, or on a coupled pair, must be made for.

        Args:
            qubits: One oscillator or two, in the pulse's order: ascending for Rzz, and the control first
                for a CX.

        Returns:
            The oscillators and their electronics, in units of the first one's K.

        Raises:
            KPOError: If the device has no such oscillator or coupled pair.
        """
        indices = self._indices(qubits)
        if len(indices) not in (1, 2):
            raise KPOError(f"qubits must name one oscillator or two, got {tuple(qubits)}")
        if len(indices) == 2 and not self.is_coupled(*indices):
            raise KPOError(
                f"oscillators {indices[0]} and {indices[1]} are not coupled; choose a coupled pair"
            )
        first, last = self.oscillators[indices[0]], self.oscillators[indices[-1]]
        electronics = self.electronics

        def in_k(hertz: float | None) -> float | None:
            return hertz / first.kerr_hz if hertz else None

        own = {kind: electronics.line(kind) for kind in dict(electronics.own_lines)}
        return System(
            tuple(self.oscillators[index].mode for index in indices),
            kerr_ratio=last.kerr_hz / first.kerr_hz,
            sample_period=first.kt(self.dt) if electronics.sample_rate_hz else 0.0,
            filter_sigma=first.kt(electronics.filter_sigma),
            max_amplitude=in_k(electronics.max_amplitude_hz),
            lines=electronics.lines,
            own_lines=tuple(
                LineModel(
                    kind, first.kt(line.filter_sigma), in_k(line.max_amplitude_hz), tuple(line.response)
                )
                for kind, line in own.items()
            ),
        )

    def noise(self, qubits: Sequence[int]) -> tuple[NoiseRates, ...]:
        """The noise of each oscillator of `system(qubits)`, in its units.

        Every pulse gets its noise here, so this is where noise too strong to solve is refused.

        Args:
            qubits: One oscillator or two, in the pulse's order.

        Returns:
            Each one's rates, in units of the first one's K. A pulse for other oscillators refuses them.

        Raises:
            ResourceError: If the noise is too strong to solve.
        """
        indices = self._indices(qubits)
        for index in indices:
            require_solvable(self.oscillators[index].noise(), f"oscillator {index}")
        members = tuple(self.oscillators[index] for index in indices)
        noise = PlacedNoise(member.noise(members[0]) for member in members)
        noise.oscillators = members
        return noise

    def _indices(self, qubits: Sequence[int]) -> list[int]:
        return [require_integer("a qubit", qubit, at_most=self.num_qubits - 1) for qubit in qubits]

    @classmethod
    def load(cls, path: PathLike) -> "Device":
        """Read a device file.

        Args:
            path: A TOML or JSON file, with a unit on each frequency and time.

        Returns:
            The device, in SI units and with K as in −(K/2) a†²a², whatever the file's convention.

        Raises:
            KPOError: The file cannot be read, or a key or value is wrong. The message names it.
            ResourceError: The file is above 16 MB.

        Example:
            >>> Device.uniform(2, t1=50e-6).save("lab.toml")
            >>> Device.load("lab.toml").oscillators[0].t1
            5e-05
        """
        tables = read_device_file(path)
        with located(path):
            device = cls.from_dict(tables)
            device._refuse_slips()
        return device

    def save(self, path: PathLike) -> None:
        """Write a device file, which `load` reads as an equal device.

        Args:
            path: A name that ends in `.toml` or `.json`.

        Raises:
            KPOError: The file cannot be written, or `load` would refuse a value as a slip of a unit.
        """
        self._refuse_slips()
        write_device_file(path, self.to_dict())

    @classmethod
    def from_dict(cls, tables: Any) -> "Device":
        """Make the device that the content of a device file describes.

        Args:
            tables: The file's keys and values, as `to_dict` gives them.

        Returns:
            The device.

        Raises:
            KPOError: A key is unknown or missing, or a value is wrong.
        """
        entries = device_fields.known_entries(tables, device_fields.TOP_KEYS)
        factor = device_fields.kerr_factor(entries.get("kerr_convention"))
        oscillators = []
        for index, table in enumerate(device_fields.oscillator_tables(entries, MAX_OSCILLATORS)):
            with located(f"oscillator {index}"):
                fields = device_fields.read_fields(table, device_fields.OSCILLATOR_KEYS)
                oscillators.append(Oscillator(**fields | {"kerr_hz": factor * fields["kerr_hz"]}))
        electronics = read_electronics(entries.get("electronics", {}))
        with located("tolerances"):
            sizes = device_fields.read_fields(entries.get("tolerances", {}), device_fields.TOLERANCE_KEYS)
        coupling = entries.get("coupling", "full")
        coupling = normalised(coupling).lower() if isinstance(coupling, str) else coupling
        pairs = coupled_pairs(coupling, len(oscillators))
        name = str(entries.get("name", ""))
        return cls(
            tuple(oscillators), pairs, electronics=electronics, name=name, tolerances=Tolerances(**sizes)
        )

    def to_dict(self) -> dict[str, Any]:
        """Describe it as a device file does.

        Returns:
            Plain data, with each frequency and time as text with its unit.
        """
        keys = device_fields.OSCILLATOR_KEYS
        tables = {
            "name": self.name,
            "kerr_convention": "K/2",
            "coupling": self._coupling(),
            "oscillator": [device_fields.write_fields(each, keys) for each in self.oscillators],
            "electronics": electronics_table(self.electronics),
            "tolerances": device_fields.write_fields(self.tolerances, device_fields.TOLERANCE_KEYS),
        }
        return {key: value for key, value in tables.items() if value not in ("", {})}

    def _refuse_slips(self) -> None:
        for index, oscillator in enumerate(self.oscillators):
            with located(f"oscillator {index}"):
                device_fields.refuse_slips(vars(oscillator), vars(self.electronics))

    def _coupling(self) -> str | list[list[int]]:
        """The couplings by name, where they have one."""
        for name in ("line", "ring", "full"):
            is_possible = name != "full" or len(self.couplings) == math.comb(self.num_qubits, 2)
            if self.couplings and is_possible and self.couplings == coupled_pairs(name, self.num_qubits):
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

    def _table(self) -> Table:
        """One row for each run of equal oscillators, without the columns that would be empty."""
        runs = [list(run) for _, run in groupby(range(self.num_qubits), key=self.oscillators.__getitem__)]
        columns = {"oscillator": [f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs]}
        for heading, cell in OSCILLATOR_COLUMNS.items():
            cells = [cell(self.oscillators[run[0]]) for run in runs]
            if any(cells):
                columns[heading] = cells
        coupling, own_lines = self._coupling(), dict(self.electronics.own_lines)
        if not isinstance(coupling, str):
            shown, hidden = coupling[:_MOST_PAIRS_SHOWN], len(coupling[_MOST_PAIRS_SHOWN:])
            coupling = ", ".join(f"{a}–{b}" for a, b in shown) + f" and {hidden} more" * bool(hidden)
        notes = [
            f"Coupling: {coupling or 'none'}",
            f"Electronics: {electronics_text(self.electronics)}",
            *(f"The {kind} line: {', '.join(line_texts(line))}" for kind, line in own_lines.items()),
            *([f"Tolerances: {self.tolerances}"] if self.tolerances else []),
            "K is that of −(K/2) a†²a².",
        ]
        rows = list(zip(*columns.values(), strict=True))
        return Table(
            f"Device {self.name}".strip(), list(columns), rows, notes, numeric=list(OSCILLATOR_COLUMNS)
        )

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def _is_in_order(pairs: tuple[Any, ...], count: int) -> bool:
    """Whether these are a device's own pairs already, of which there can be half a million."""
    are_plain = all(
        type(pair) is tuple
        and len(pair) == 2
        and type(pair[0]) is type(pair[1]) is int
        and 0 <= pair[0] < pair[1] < count
        for pair in pairs
    )
    return are_plain and all(map(lt, pairs, pairs[1:]))


def coupled_pairs(coupling: Coupling, count: int) -> tuple[tuple[int, int], ...]:
    """The sorted pairs q < r of a named or listed coupling among `count` oscillators."""
    if isinstance(coupling, str) or not isinstance(coupling, Iterable):
        line = [(index, index + 1) for index in range(count - 1)]
        named = {"full": combinations(range(count), 2), "line": line, "ring": line}
        if not isinstance(coupling, str) or coupling not in named:
            raise KPOError(f"coupling must be 'full', 'line', 'ring' or a list of pairs, got {coupling!r}")
        closing = [(0, count - 1)] if coupling == "ring" and count > 2 else []
        return tuple(sorted([*named[coupling], *closing]))
    if isinstance(coupling, tuple) and _is_in_order(coupling, count):
        return coupling
    pairs = set()
    for pair in coupling:
        members = list(pair) if isinstance(pair, Iterable) and not isinstance(pair, Mapping) else []
        # The edges of a networkx graph are a mapping, to an empty one where an edge carries nothing.
        carried = [coupling[pair]] if isinstance(coupling, Mapping) else members[2:]
        if any(not isinstance(each, Mapping) or each for each in carried):
            raise KPOError(
                f"a coupling is a pair of oscillators and has no strength, got {pair!r} with {carried[0]!r}; "
                "list the pairs alone, like [[0, 1]], and limit their pulses with a line's max_amplitude"
            )
        if len(members) != 2 or members[0] == members[1]:
            raise KPOError(f"each coupling must be two different oscillators, like [0, 1], got {pair!r}")
        first, second = sorted(
            require_integer("counting from 0, an oscillator in a coupling", member, at_most=count - 1)
            for member in members
        )
        pairs.add((first, second))
    return tuple(sorted(pairs))
