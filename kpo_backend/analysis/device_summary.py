"""What follows from a device file, so that a slip of a unit shows. Nothing is calibrated."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from itertools import groupby
from typing import Any

from kpo_backend.analysis.lifetimes import FLIP_TIMES_NOTE, flip_times, format_flip_time
from kpo_backend.analysis.model_warnings import device_warnings, gap_hz
from kpo_backend.analysis.results import (
    TabularResult,
    column_table,
    format_bias,
    json_ready,
    note_lines,
)
from kpo_backend.control.placement import require_device
from kpo_backend.control.problem import shortest_playable
from kpo_backend.model.device import Device
from kpo_backend.model.junction_mode import JunctionMode
from kpo_backend.model.noise import flip_rates
from kpo_backend.model.system import ALL_LINES
from kpo_backend.model.units import format_frequency, format_time
from kpo_backend.support.progress import tracked_map
from kpo_backend.support.tables import Table


@dataclass(frozen=True)
class CircuitSummary:
    """The circuit that an oscillator's junctions were fitted to. Energies are E/h in Hz.

    Attributes:
        charging_energy_hz: The E_C of 4 E_C n².
        josephson_energy_hz: E_J: a SQUID's at its bias, or that of one of a SNAIL's large junctions.
        g3_hz: The factor on (a + a†)³ in the Taylor series of the potential.
        g4_hz: The factor on (a + a†)⁴.
        pump_shift_hz: Half the pump's frequency less the unpumped oscillator's, at degenerate cats.
        pump_flux: The amplitude of a SQUID's steady pump in flux quanta. For a SNAIL it is None.
    """

    charging_energy_hz: float
    josephson_energy_hz: float
    g3_hz: float
    g4_hz: float
    pump_shift_hz: float
    pump_flux: float | None


@dataclass(frozen=True)
class OscillatorSummary:
    """One oscillator's scales. Frequencies are ω/2π in Hz, and times are in seconds.

    Attributes:
        kerr_hz: The K of −(K/2) a†²a².
        mean_photons: α², the mean number of photons in a cat.
        pump_hz: The p of (p/2)(a†² + a²).
        gap_hz: From the cats to the nearest other level.
        time_unit: 1/K.
        t1: The lifetime of a photon.
        kappa_over_kerr: The loss rate 1/`t1`, in units of K.
        thermal_population: The mean photon number of the bath.
        white_dephasing_hz: The rate γ of γ D[a†a].
        bit_flip_time: In which ⟨Z⟩ of a waiting qubit decays to 1/e. It is NaN if too long to resolve.
        phase_flip_time: The same for ⟨X⟩.
        bias: The ratio of those two times, or None if they have none.
        kerr_gate_duration: π/K.
        amplitude_limit_hz: The largest quadrature that a pulse may have, on the strongest line.
        shortest_pulse: The shortest that the electronics can play, or 0 if they set no limit.
        detuning_hz: The Δ of Δ a†a.
        photons: ⟨a†a⟩ of |0⟩, which a positive detuning raises above α².
        splitting_hz: Between the two cats. A waiting qubit turns about X at this frequency.
        modelled_bit_flip_time: Where a `bit_flip_time` was measured, the model's own. Otherwise None.
        circuit: What follows from its junctions, if it states any.
    """

    kerr_hz: float
    mean_photons: float
    pump_hz: float
    gap_hz: float
    time_unit: float
    t1: float
    kappa_over_kerr: float
    thermal_population: float
    white_dephasing_hz: float
    bit_flip_time: float
    phase_flip_time: float
    bias: float | None
    kerr_gate_duration: float
    amplitude_limit_hz: float
    shortest_pulse: float
    detuning_hz: float = 0.0
    photons: float | None = None
    splitting_hz: float = 0.0
    modelled_bit_flip_time: float | None = None
    circuit: CircuitSummary | None = None


_ROWS: dict[str, Callable[[OscillatorSummary], str]] = {
    "K/2π of −K a†²a²": lambda each: format_frequency(each.kerr_hz / 2),
    "1/K": lambda each: format_time(each.time_unit),
    "pump p/2π": lambda each: format_frequency(each.pump_hz),
    "pump ε₂/2π = p/4π": lambda each: format_frequency(each.pump_hz / 2),
    "detuning Δ/K": lambda each: f"{each.detuning_hz / each.kerr_hz:.4g}" if each.detuning_hz else "",
    "photons in |0⟩": lambda each: f"{each.photons:.2f}" if each.detuning_hz else "",
    "splitting of the cats": lambda each: format_frequency(each.splitting_hz, 3) if each.detuning_hz else "",
    "gap": lambda each: format_frequency(each.gap_hz),
    "κ/K": lambda each: f"{each.kappa_over_kerr:.2e}" if each.kappa_over_kerr else "0",
    "bit-flip time": lambda each: format_flip_time(each.bit_flip_time),
    "the same, model alone": lambda each: (
        format_flip_time(each.modelled_bit_flip_time) if each.modelled_bit_flip_time else ""
    ),
    "phase-flip time": lambda each: format_time(each.phase_flip_time, 3),
    "bias at rest": lambda each: format_bias(each.bias),
    "Kerr gate, π/K": lambda each: format_time(each.kerr_gate_duration, 3),
    "amplitude limit": lambda each: f"{each.amplitude_limit_hz / each.kerr_hz:.3g} K",
    "shortest pulse": lambda each: format_time(each.shortest_pulse, 3) if each.shortest_pulse else "any",
}
_CIRCUIT_ROWS: dict[str, Callable[[CircuitSummary], str]] = {
    "E_C/h": lambda each: format_frequency(each.charging_energy_hz, 5),
    "E_J/h": lambda each: format_frequency(each.josephson_energy_hz, 5),
    "g₃/2π": lambda each: format_frequency(each.g3_hz),
    "g₄/2π": lambda each: format_frequency(each.g4_hz),
    "shift of half the pump": lambda each: format_frequency(each.pump_shift_hz),
    "flux of the pump": lambda each: f"{each.pump_flux:.3g} Φ₀" if each.pump_flux else "",
}


@dataclass(frozen=True, repr=False)
class DeviceSummary(TabularResult):
    """What follows from a device's figures.

    Attributes:
        device: The device.
        oscillators: Each one's gap, flip times and scales.
        warnings: Where a figure strains the model, or looks like a slip of a unit.
    """

    device: Device
    oscillators: tuple[OscillatorSummary, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Turn the summary into JSON data.

        Returns:
            The given and the derived figures in Hz and seconds, with None for what is infinite.
        """
        device, electronics = self.device, self.device.electronics
        own_lines = dict(electronics.own_lines)
        oscillators = zip(device.oscillators, self.oscillators, strict=True)
        data = {
            "name": device.name,
            "kerr_convention": "K/2",
            "oscillators": [asdict(given) | asdict(derived) for given, derived in oscillators],
            "couplings": device.couplings,
            "electronics": asdict(electronics)
            | {"filter_sigma": electronics.filter_sigma, "own_lines": own_lines},
            "tolerances": device.tolerances,
            "warnings": self.warnings,
        }
        return json_ready(data)

    def table(self) -> Table:
        """Lay the summary out with a column for each run of equal oscillators.

        Returns:
            The table, whose `text()` and `html()` render it.
        """
        runs = [list(run) for _, run in groupby(range(len(self.oscillators)), self.oscillators.__getitem__)]
        columns = []
        for run in runs:
            name = f"{run[0]}–{run[-1]}" if run[1:] else str(run[0])
            first = self.oscillators[run[0]]
            columns.append({"oscillator": name} | {row: cell(first) for row, cell in _ROWS.items()})
            columns[-1] |= {row: cell(first.circuit) for row, cell in _CIRCUIT_ROWS.items() if first.circuit}
        notes = [FLIP_TIMES_NOTE]
        if any(each.circuit for each in self.oscillators):
            notes.append(
                "E_C and E_J are fitted to the frequency and K. The shift is how far half the pump's "
                "frequency lies from the unpumped oscillator's when the cats are degenerate."
            )
        if self.device.electronics.sample_rate_hz:
            notes.append(f"A sample lasts {format_time(self.device.dt, 3)}.")
        if sigma := self.device.electronics.filter_sigma:
            notes.append(f"The filter has σ = {format_time(sigma, 3)}; a pulse includes 4σ at each end.")
        for kind, line in dict(self.device.electronics.own_lines).items():
            if line.response[1:]:
                tail = format_time((len(line.response) - 1) * self.device.dt, 3)
                notes.append(f"A pulse on the {kind} line includes {tail} for the tail of its response.")
        return column_table("What follows", columns, note_lines(notes, self.warnings))

    def __str__(self) -> str:
        return f"{self.device}\n\n{super().__str__()}"

    def _repr_html_(self) -> str:
        return self.device._repr_html_() + super()._repr_html_()


def summarize_device(device: Device) -> DeviceSummary:
    """Work out each oscillator's gap and flip times, to check a device before anything is calibrated.

    Args:
        device: The device.

    Returns:
        The figures, with warnings where the model is strained. It prints as a table.

    Raises:
        KPOError: `device` is not a `Device`.

    Example:
        >>> from kpo_backend import Device, summarize_device
        >>> (cat,) = summarize_device(Device.uniform(1, t1=50e-6, thermal_population=0.01)).oscillators
        >>> print(f"phase flips in {cat.phase_flip_time:.0e} s, bit flips in {cat.bit_flip_time:.0e} s")
        phase flips in 6e-06 s, bit flips in 5e-03 s
    """
    require_device(device)
    distinct = {oscillator: index for index, oscillator in enumerate(device.oscillators)}
    solved = tracked_map(partial(_summarize, device), distinct.values(), "Solving for the flip times")
    summaries = dict(zip(distinct, solved, strict=True))
    oscillators = tuple(summaries[each] for each in device.oscillators)
    return DeviceSummary(device, oscillators, tuple(device_warnings(device)))


def _summarize(device: Device, index: int) -> OscillatorSummary:
    oscillator = device.oscillators[index]
    system, noise = device.system((index,)), oscillator.noise()
    bit_flip_time, phase_flip_time = flip_times(oscillator, *flip_rates(oscillator.mode, noise))
    bias = bit_flip_time / phase_flip_time
    return OscillatorSummary(
        kerr_hz=oscillator.kerr_hz,
        mean_photons=oscillator.mean_photons,
        pump_hz=2 * oscillator.kerr_hz * oscillator.mode.pump,
        gap_hz=gap_hz(oscillator),
        time_unit=oscillator.seconds(1.0),
        t1=oscillator.t1,
        kappa_over_kerr=noise.kappa,
        thermal_population=oscillator.thermal_population,
        white_dephasing_hz=oscillator.white_dephasing_hz,
        bit_flip_time=bit_flip_time,
        phase_flip_time=phase_flip_time,
        bias=None if math.isnan(bias) else bias,
        kerr_gate_duration=oscillator.seconds(math.pi),
        amplitude_limit_hz=system.amplitude_limit * oscillator.kerr_hz,
        shortest_pulse=oscillator.seconds(
            min(shortest_playable(system.on_lines([kind])) for kind in system.lines or ALL_LINES)
        ),
        detuning_hz=oscillator.detuning_hz,
        photons=oscillator.mode.photons,
        splitting_hz=abs(oscillator.mode.splitting) * oscillator.kerr_hz,
        modelled_bit_flip_time=oscillator.modelled_bit_flip_time if oscillator.bit_flip_time else None,
        circuit=_circuit(mode, oscillator.kerr_hz)
        if isinstance(mode := oscillator.mode, JunctionMode)
        else None,
    )


def _circuit(mode: JunctionMode, kerr_hz: float) -> CircuitSummary:
    circuit = mode.circuit
    return CircuitSummary(
        charging_energy_hz=circuit.charging_energy * kerr_hz,
        josephson_energy_hz=circuit.josephson_energy * kerr_hz,
        g3_hz=circuit.nonlinearity(3) * kerr_hz,
        g4_hz=circuit.nonlinearity(4) * kerr_hz,
        pump_shift_hz=mode.tuning.shift * kerr_hz,
        pump_flux=mode.pump_flux or None,
    )
