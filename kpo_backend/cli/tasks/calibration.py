"""The three jobs of `kpo calibrate`: one pulse, a set for a device, and the shipped files."""

import math
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from kpo_backend.cli.common.devices import device_from
from kpo_backend.cli.common.gate_options import GateOptions
from kpo_backend.cli.common.options import DeviceOptions, given
from kpo_backend.cli.common.output import (
    FIGURE_SUFFIXES,
    check_output,
    print_result,
    tell_written,
    write_figure,
)
from kpo_backend.cli.common.pulse_report import PlacedPulse, PulseReport
from kpo_backend.cli.common.values import parse_angle, parse_assignments, parse_qubits
from kpo_backend.control.calibration import calibrate, device_qubits
from kpo_backend.control.entries import STARTS, LibraryFile, reference_of
from kpo_backend.control.library import PulseLibrary
from kpo_backend.control.library.shipped import make_set, regenerate
from kpo_backend.control.methods import METHODS
from kpo_backend.errors import KPOError, require_choice
from kpo_backend.model.device import Device
from kpo_backend.model.device.tolerances import format_size, read_size
from kpo_backend.model.units import parse_frequency, parse_number, parse_time
from kpo_backend.pulses.analytic.bias_preserving_cx import require_cx_lines
from kpo_backend.pulses.family import PulseFamily
from kpo_backend.pulses.gates import Gate, gate_named, native_gates
from kpo_backend.pulses.pulse import Pulse
from kpo_backend.samples.export import export

_PULSE_SUFFIXES = (".json", ".npz", ".csv", ".qasm", *FIGURE_SUFFIXES)
_PASSED_AS_TYPED = ("target_infidelity", "harmonics", "doubled_counter_term", "effort", "seed")


def make_pulse(
    gate: str,
    method: str,
    wanted: GateOptions,
    hardware: DeviceOptions,
    output: Path | None,
    as_json: bool,
    executor: Executor | None,
) -> None:
    check_output(output, _PULSE_SUFFIXES, hardware.device)
    row = gate_named(gate)
    angle = gate_angle(row, wanted.angle)
    if angle is not None and abs(angle) > math.tau:
        raise KPOError(f"--angle is in radians, within ±2π, got {angle:g}; for degrees write {angle:g}deg")
    if output is not None and output.suffix.lower() == ".json":
        _require_playable(row, angle)
    device, qubits = gate_place(row, wanted.qubits, hardware)
    options = _search_options(wanted, device, qubits)
    try:
        pulse = calibrate(
            gate, angle, method=method, device=device, qubits=qubits, executor=executor, **options
        )
    except KPOError as error:
        if error.nearest_kt is not None:
            # Rounded up, so that it holds its last sample when it is typed in.
            picoseconds = math.ceil(device.oscillators[qubits[0]].seconds(error.nearest_kt) * 1e12)
            error.args = (f"{error} ({picoseconds / 1e3:.10g} ns)",)
        raise
    if output is not None:
        save_pulse(pulse, qubits, device, output)
    kerr_hz = device.oscillators[qubits[0]].kerr_hz
    sizes = [f"{kind} {format_size(kind, size, kerr_hz)}" for kind, size in options["tolerances"].items()]
    notes = [f"Tolerances, one at a time: {', '.join(sizes)}"] if sizes else []
    report = PulseReport(f"Calibrated by the {method} method", device, [(pulse, qubits)], notes)
    print_result(report, report.rows()[0], as_json)


def gate_angle(gate: Gate, typed: str | None) -> float | None:
    """The angle of --angle, or else the gate's own."""
    return gate.default_angle if typed is None else gate.checked_angle(parse_angle(typed, "--angle"))


def gate_place(gate: Gate, typed: str | None, hardware: DeviceOptions) -> tuple[Device, tuple[int, ...]]:
    """The device, and the oscillators of --qubits or else its first, in the order of the gate's pulse."""
    chosen = parse_qubits(typed)
    device = device_from(hardware, max(chosen or (1,)) + 1)
    return device, device_qubits(device, gate, chosen)


def _require_playable(row: Gate, angle: float | None) -> None:
    """A pulse file would refuse it only after the search."""
    if row.from_vacuum:
        raise KPOError(
            f"circuits never play {row.name}, so a pulse file has no use for it; write .npz or .csv"
        )
    if angle is not None and not 0 < (abs(angle) if row.is_negatable else angle) <= row.max_angle + 1e-9:
        raise KPOError(
            f"circuits play {row.name} at angles in (0, {row.max_angle:.6g}], so a pulse file has no use for "
            f"{angle:g}; change --angle, or write .npz or .csv"
        )


def _search_options(wanted: GateOptions, device: Device, qubits: tuple[int, ...]) -> dict[str, Any]:
    options = {name: value for name, value in given(wanted).items() if name in _PASSED_AS_TYPED}
    device.system(qubits)
    first = device.oscillators[qubits[0]]
    if wanted.duration is not None:
        if wanted.kt is not None:
            raise KPOError("--kt and --duration both set the duration; give one")
        options["kt"] = first.kt(parse_time(wanted.duration, "--duration"))
    if wanted.kt is not None:
        options["kt"] = parse_number(wanted.kt, "--kt (in 1/K; a time goes to --duration)")

    if (limit := wanted.max_amplitude) is not None:
        is_frequency = limit.strip().lower().endswith("hz")
        parse, unit = (parse_frequency, first.kerr_hz) if is_frequency else (parse_number, 1.0)
        options["max_amplitude"] = parse(limit, "--max-amplitude") / unit
    if wanted.against_loss:
        options["kappa"] = first.noise().kappa
        if not options["kappa"]:
            raise KPOError(f"--against-loss needs a T1, and oscillator {qubits[0]} has none; give it one")
        if "kt" not in options or "target_infidelity" in options:
            raise KPOError("--against-loss needs --kt or --duration, and takes no --target")
    options["tolerances"] = _tolerances(wanted.robust or [], device, first.kerr_hz)
    return options | {"coupling": wanted.carrier, "warm_start": not wanted.cold_start}


def _tolerances(texts: list[str], device: Device, kerr_hz: float) -> dict[str, float]:
    """The sizes that were typed, over the device's own if none was or the word "device" is among them."""
    words = [text.strip().lower() for text in texts]
    typed = [text for text, word in zip(texts, words, strict=True) if word not in ("device", "none")]
    if "device" in words and not device.tolerances:
        raise KPOError("--robust device needs a device file with a [tolerances] table")

    def size(text: str, flag: str) -> float:
        return read_size(flag.removeprefix("--robust "), text, flag, kerr_hz)

    stated = device.tolerances.in_units_of(kerr_hz) if "device" in words or not words else {}
    return stated | parse_assignments(typed, "--robust", "skew=100ps,gain=1%", size)


def save_pulse(pulse: Pulse, qubits: tuple[int, ...], device: Device, path: Path) -> None:
    """As a pulse library that holds it, as samples or as a figure, by the suffix."""
    if path.suffix.lower() in FIGURE_SUFFIXES:
        write_figure(pulse.draw(kerr_hz=device.oscillators[qubits[0]].kerr_hz), path)
        return
    if path.suffix.lower() == ".json":
        library = PulseLibrary(pulse.method if pulse.method in METHODS else "sta")
        library.add(pulse)
        library.save(path)
    else:
        export(pulse, path, device=device, qubits=qubits)
    tell_written(path)


def make_whole_set(
    method: str,
    hardware: DeviceOptions,
    native_cx: bool,
    output: Path | None,
    as_json: bool,
    executor: Executor | None,
) -> None:
    check_output(output, [".json"], hardware.device)
    require_choice("--method", method, METHODS)
    device = device_from(hardware, 2)
    if native_cx:
        require_cx_lines(device.electronics.lines)
    library = PulseLibrary(method) if given(hardware) else make_set(method, executor=executor)
    library.prepare(device, any_angle=True, native_cx=native_cx, executor=executor)
    if output is not None:
        library.save(output)
        tell_written(output)
    report = PulseReport(f"The {method} set", device, _references(library, device, native_cx))
    print_result(report, report.to_dict(), as_json)


def _references(library: PulseLibrary, device: Device, native_cx: bool) -> list[PlacedPulse]:
    """Each gate on the first of each kind of oscillator or pair."""
    return [
        (library.reference(gate.name, device.system(first)), first)
        for gate in native_gates(native_cx)
        for first, *_ in device.places(gate.width, directed=gate.is_directed)
    ]


def make_shipped(method: str | None, folder: Path | None, as_json: bool, executor: Executor | None) -> None:
    require_choice("--method", method or STARTS, (*METHODS, STARTS))
    paths = regenerate(None if method is None else [method], folder=folder, executor=executor)
    reports = {}
    for path in paths:
        tell_written(path)
        entries = LibraryFile.read(path).entries
        placed = [(pulse, tuple(range(pulse.width))) for pulse in map(reference_of, entries)]
        notes = [
            f"Row {row} serves every angle of {each.gate.name}, at worst {each.worst_infidelity:.2e}"
            for row, each in enumerate(entries, 1)
            if isinstance(each, PulseFamily)
        ]
        reports[path.stem] = PulseReport(f"The {path.stem} set", Device.uniform(2), placed, notes)
    data = {name: report.rows() for name, report in reports.items()}
    print_result("\n\n".join(map(str, reports.values())), data, as_json)
