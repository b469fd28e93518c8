"""What a device can do: each gate at its best duration, with its error budget."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

from kpo_backend.analysis.budget import ErrorBudget, budget_notes, solve_budget
from kpo_backend.analysis.kerr_gate import METHOD, kerr_gate, kerr_gate_limits
from kpo_backend.analysis.model_warnings import pulse_warnings
from kpo_backend.analysis.results import TabularResult, column_table, format_places, json_ready, note_lines
from kpo_backend.control.library import best_library
from kpo_backend.control.library.recipes import unplayable_gates
from kpo_backend.control.noisy_fidelity import Average
from kpo_backend.errors import KPOError, require_choice
from kpo_backend.model.channels import CHANNEL_KINDS, Channel
from kpo_backend.model.device import Device
from kpo_backend.model.units import format_frequency
from kpo_backend.pulses.controls import require_cx_lines
from kpo_backend.pulses.gates import gate_label, native_gates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.support.tables import Table
from kpo_backend.workers import map_work

Qubits = tuple[int, ...]

KERR = "kerr"

_SECONDS_PER_BUDGET = 1.0


@dataclass(frozen=True)
class GateBudget:
    """One gate's budget, on all the oscillators or pairs that share it.

    Attributes:
        name: "rz", "rx", "rzz", "cx" or, for the Kerr gate, "kerr".
        places: The oscillators or pairs.
        budget: The errors. Those of the Kerr gate are for instant switching.
        electronics: For the Kerr gate, how it relates to the device's limits.
        played_total: For the Kerr gate, its error through the device's clock and filter.
    """

    name: str
    places: tuple[Qubits, ...]
    budget: ErrorBudget
    electronics: str | None = None
    played_total: float | None = None

    @property
    def label(self) -> str:
        """The gate's name in a table."""
        return "Kerr gate" if self.name == KERR else gate_label(self.budget.gate, self.budget.angle)

    def cells(self) -> dict[str, str]:
        """Format the figures for a table.

        Returns:
            Each row's text by its name, with one peak for each kind of channel.
        """
        peaks: dict[str, float] = {}
        for name, peak in self.budget.peak_drives_hz.items():
            kind = Channel.parse(name).kind
            peaks[kind] = max(peak, peaks.get(kind, 0.0))
        drives = {
            f"peak {kind}": format_frequency(peaks[kind], 3) if kind in peaks else ""
            for kind in CHANNEL_KINDS
        }
        figures = list(self.budget.cells().items())
        return dict([("on", format_places(self.places)), *figures[:2], *drives.items(), *figures[2:]])


@dataclass(frozen=True, repr=False)
class DeviceBudget(TabularResult):
    """The error budget of each gate of a device, at its best duration.

    Attributes:
        method: How the pulses were made.
        average: The states that the errors are averaged over, "haar" or "cardinal".
        gates: Rz(π), Rx(π/2) and the Kerr gate of each distinct oscillator, then the Rzz(π/2) of each
            distinct pair, and a native CX in each direction.
        warnings: The gates that were left out, and where a pulse strains the model.
    """

    method: str
    average: str
    gates: tuple[GateBudget, ...]
    warnings: tuple[str, ...]

    def of(self, gate: str, *qubits: int) -> ErrorBudget:
        """Look up one gate's budget, as in `of("rzz", 0, 1)`.

        Args:
            gate: "rz", "rx", "kerr", "rzz" or "cx".
            *qubits: The oscillators that it acts on, a control first.

        Returns:
            The budget, with its pulse.

        Raises:
            KPOError: The device has no such gate there.
        """
        for each in self.gates:
            if each.name == gate and each.budget.pulse.in_order(qubits) in each.places:
                return each.budget
        raise KPOError(f"the budget has no {gate!r} on {qubits}; ask like of('rx', 0) or of('rzz', 0, 1)")

    def to_dict(self) -> dict[str, Any]:
        """Turn the budgets into JSON data.

        Returns:
            Each gate's figures in Hz and seconds, with its places. A bias that is not resolved is None.
        """
        gates = []
        for each in self.gates:
            named: dict[str, Any] = {"gate": each.name, "places": each.places}
            if each.name == KERR:
                named |= {"electronics": each.electronics, "played_total": each.played_total}
            gates.append(each.budget.to_dict() | named)
        return json_ready(vars(self) | {"gates": gates})

    def table(self) -> Table:
        """Lay the budgets out with a column for each gate.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        columns = [{"gate": each.label} | each.cells() for each in self.gates]
        notes = budget_notes([each.budget for each in self.gates])
        if any(each.name == KERR for each in self.gates):
            notes.append("The Kerr gate is Rx(π/2) with the pump off for π/K, switched instantly.")
        notes += [
            f"On oscillator {format_places(each.places)} {each.electronics}."
            for each in self.gates
            if each.electronics
        ]
        title = f"Each gate at its best duration, with {self.method} pulses"
        return column_table(title, columns, note_lines(notes, self.warnings))


def device_budget(
    device: Device,
    method: str = "sta",
    *,
    average: Average = "haar",
    native_cx: bool = False,
    executor: Executor | None = None,
) -> DeviceBudget:
    """Find each gate's best duration on a device, and split its error there into causes.

    The pulses are those of `best_library(device, method)`. A new device takes a minute or so, and its pulses
    are then cached. A gate that the device has no line for is left out, with a warning.

    Args:
        device: The device, with its noise and electronics.
        method: How the pulses are made, as for `calibrate`.
        average: "haar" for the mean over all qubit states, or "cardinal" for Kanao and Goto's six states or
            their 36 products. They differ only for a pair.
        native_cx: Whether to add the bias-preserving CX.
        executor: Where the work runs. By default, long work runs on the local cores.

    Returns:
        A budget for each distinct oscillator and pair, with the Kerr gate beside Rx. It prints as a table.

    Raises:
        KPOError: The method or the average is unknown, or the device lacks the lines of a native CX.
        CalibrationError: No pulse was found for a gate.
    """
    library = best_library(device, method)
    require_choice("average", average, get_args(Average))
    if native_cx:
        require_cx_lines(device)
    refusals = unplayable_gates(device, method, native_cx)
    library.prepare(device, native_cx=native_cx, executor=executor)
    jobs = []
    playable = [gate for gate in native_gates(native_cx) if gate.name not in refusals]
    for width, directed in ((1, False), (2, False), (2, True)):
        gates = [gate.name for gate in playable if (gate.width, gate.is_directed) == (width, directed)]
        for places in device.places(width, directed=directed):
            system, noise = device.system(places[0]), device.noise(places[0])
            pulses = [library.reference(gate, system, noise) for gate in gates]
            if width == 1 and not system.has_junctions:
                pulses.append(kerr_gate(*system.mean_photons, detuning=system.modes[0].detuning))
            jobs += [(pulse, tuple(places)) for pulse in pulses]
    budgets = map_work(
        partial(_gate_budget, device, average),
        jobs,
        executor=executor,
        description="Solving the error budgets",
        seconds_each=_SECONDS_PER_BUDGET,
    )
    return DeviceBudget(method, average, tuple(budgets), (*refusals.values(), *_warnings(device, budgets)))


def _gate_budget(device: Device, average: Average, job: tuple[Pulse, tuple[Qubits, ...]]) -> GateBudget:
    pulse, places = job
    budget = solve_budget(pulse, device, places[0], average)
    if pulse.method == METHOD:
        return GateBudget(KERR, places, budget, *kerr_gate_limits(device, *places[0]))
    return GateBudget(budget.gate, places, budget)


def _warnings(device: Device, budgets: list[GateBudget]) -> Iterator[str]:
    quiet = [(index,) for index, each in enumerate(device.oscillators) if not each.noise()]
    if quiet:
        yield (
            f"oscillator {format_places(quiet)}: without decay no duration is best, so the method's own "
            "are shown; give a t1"
        )
    if circuits := [(index,) for index, each in enumerate(device.oscillators) if each.junctions]:
        yield f"oscillator {format_places(circuits)}: the Kerr gate is not modelled on junctions"
    for each in budgets:
        for warning, places in _places_by_warning(device, each).items():
            yield f"{each.label} on {format_places(places)}: {warning}"


def _places_by_warning(device: Device, gate: GateBudget) -> dict[str, list[Qubits]]:
    """Each warning about a gate, with its places. Those that share a pulse may differ in frequency."""
    pulse, warned = gate.budget.pulse, dict[str, list[Qubits]]()
    of_the_first = list(pulse_warnings(pulse, device, gate.places[0]))
    shared = [each for each in gate.budget.warnings if each not in of_the_first]
    known: dict[object, list[str]] = {}
    for place in gate.places:
        key = tuple(device.oscillators[index].frequency_hz for index in place)
        if key not in known:
            known[key] = [*pulse_warnings(pulse, device, place), *shared]
        for warning in known[key]:
            warned.setdefault(warning, []).append(place)
    return warned
