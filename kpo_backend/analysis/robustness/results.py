"""What a scan or a map of static errors finds."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from kpo_backend.analysis.common.report import Report, format_error, json_ready, note_lines
from kpo_backend.model.device.tolerances import format_size
from kpo_backend.pulses.labels import gate_label
from kpo_backend.support.tables import Table

_NOTE = (
    "Infidelities are without noise. An error acts on every oscillator, and the qubit states stay nominal."
)
_LINE_NOTE = "A skew or a phase is that of whichever line it harms most."


def _notes(kinds: Collection[str]) -> list[str]:
    return note_lines([_NOTE, _LINE_NOTE] if "skew" in kinds or "phase" in kinds else [_NOTE])


@dataclass(frozen=True, repr=False)
class ErrorScan(Report):
    """A pulse's infidelity under one static error at a time, without noise.

    Attributes:
        gate: The gate that the pulse is judged as.
        angle: Its angle in radians.
        nominal: The infidelity without any error.
        sizes: For each kind of error, its sizes. They are in 1/K, radians or K, or relative.
        infidelities: For each kind of error, a value at each size.
        kerr_hz: K/2π of the device's oscillator, with which sizes are shown in ps and MHz, or None.
    """

    gate: str
    angle: float | None
    nominal: float
    sizes: dict[str, tuple[float, ...]]
    infidelities: dict[str, tuple[float, ...]]
    kerr_hz: float | None = None

    @property
    def worst(self) -> float:
        """The largest infidelity of the scan."""
        return max(map(max, self.infidelities.values()))

    def to_dict(self) -> dict[str, Any]:
        """Turn the scan into JSON data.

        Returns:
            The sizes and infidelities of each kind of error, with the nominal and the worst.
        """
        errors = {
            kind: {"sizes": list(sizes), "infidelities": list(self.infidelities[kind])}
            for kind, sizes in self.sizes.items()
        }
        gate = {"gate": self.gate, "angle": self.angle, "nominal": self.nominal}
        return gate | {"worst": self.worst, "kerr_hz": self.kerr_hz, "errors": errors}

    def table(self) -> Table:
        """Lay the scan out with a row for each kind of error, at its worst size.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        lines = []
        for kind, sizes in self.sizes.items():
            worst, at = max(zip(self.infidelities[kind], sizes, strict=True))
            first, last, at_worst = (
                format_size(kind, size, self.kerr_hz, "+") for size in (sizes[0], sizes[-1], at)
            )
            lines.append((kind, first, last, format_error(worst), at_worst))
        header = ("error", "from", "to", "worst", "at")
        title = f"{gate_label(self.gate, self.angle)} under one error at a time; {self.nominal:.2e} with none"
        return Table(title, header, lines, _notes(self.sizes), numeric=header[1:])

    def draw(self) -> Any:
        """Draw a panel for each kind of error.

        Returns:
            A Matplotlib figure.
        """
        from kpo_backend.plotting.robustness import draw_scan

        return draw_scan(self)


@dataclass(frozen=True, repr=False)
class ErrorMap(Report):
    """A pulse's infidelity under two static errors at once, without noise.

    Attributes:
        gate: The gate that the pulse is judged as.
        angle: Its angle in radians.
        kinds: The two kinds of error.
        sizes: The sizes of each. They are in 1/K, radians or K, or relative.
        infidelities: A row for each size of the first kind, with a column for each size of the second.
        kerr_hz: K/2π of the device's oscillator, with which sizes are shown in ps and MHz, or None.
    """

    gate: str
    angle: float | None
    kinds: tuple[str, ...]
    sizes: tuple[tuple[float, ...], ...]
    infidelities: tuple[tuple[float, ...], ...]
    kerr_hz: float | None = None

    @property
    def worst(self) -> float:
        """The largest infidelity of the map."""
        return max(map(max, self.infidelities))

    def to_dict(self) -> dict[str, Any]:
        """Turn the map into JSON data.

        Returns:
            Its fields as lists, with the worst infidelity.
        """
        return json_ready(vars(self) | {"worst": self.worst})

    def table(self) -> Table:
        """Lay the map out at up to five sizes of each kind, from one end to the other.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        rows, columns = (
            np.unique(np.linspace(0, len(each) - 1, 5).round().astype(int)) for each in self.sizes
        )
        down, across = (
            [format_size(kind, size, self.kerr_hz, "+") for size in sizes]
            for kind, sizes in zip(self.kinds, self.sizes, strict=True)
        )
        header = [" ∖ ".join(self.kinds), *(across[j] for j in columns)]
        lines = [[down[i], *(format_error(self.infidelities[i][j]) for j in columns)] for i in rows]
        title = f"{gate_label(self.gate, self.angle)} under two errors at once; at worst {self.worst:.2e}"
        return Table(title, header, lines, _notes(self.kinds), numeric=header)

    def draw(self) -> Any:
        """Draw the map in colour.

        Returns:
            A Matplotlib figure.
        """
        from kpo_backend.plotting.robustness import draw_map

        return draw_map(self)
