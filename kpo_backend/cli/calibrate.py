"""`kpo calibrate`: one pulse, a set for a device, or the shipped files, and the table of their pulses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from kpo_backend.cli.options import (
    SETS,
    Angle,
    AsJson,
    DeviceFlags,
    NativeCX,
    Scheduler,
    argument,
    given,
    integer_option,
    option,
    output_option,
    parsed_option,
    refuse_unused,
    switch,
)
from kpo_backend.cli.output import (
    FIGURE_SUFFIXES,
    check_output,
    print_result,
    tell,
    tell_written,
    write_figure,
)
from kpo_backend.errors import KPOError, require_choice
from kpo_backend.support.tables import Table

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from kpo_backend import Device, Pulse
    from kpo_backend.pulses.gates import Gate

_PULSE_SUFFIXES = (".json", ".npz", ".csv", ".qasm", *FIGURE_SUFFIXES)
_PASSED_AS_TYPED = ("kt", "target_infidelity", "harmonics", "doubled_counter_term", "effort", "seed")
_HEADER = ("gate", "angle", "qubits", "α²", "KT", "duration", "peak/K", "peak", "infidelity", "origin")


@dataclass(frozen=True)
class GateFlags:
    angle: Angle = None
    kt: Annotated[
        float | None, parsed_option("KT", "The duration in 1/K; by default the shortest that meets --target.")
    ] = None
    duration: Annotated[float | None, parsed_option("TIME", "The duration as a time, like 12ns.")] = None
    target_infidelity: Annotated[
        float | None,
        option("NUMBER", "What it must reach; without a duration, 1e-3.", "--target-infidelity", "--target"),
    ] = None
    qubits: Annotated[
        Any,
        parsed_option(
            "QUBITS",
            "The device's oscillators, a control first, like 1,0; by default 0, or the first coupled pair. "
            "Where you name them, only they play a .json's pulse.",
        ),
    ] = None
    max_amplitude: Annotated[
        str | None, option("NUMBER", "The limit on each quadrature, in K or like 50MHz; the device's, or 20.")
    ] = None
    robust: Annotated[
        list[str] | None,
        option(
            "ERRORS",
            "Withstand errors like skew=100ps,phase=3deg,gain=1%,detuning=0.2MHz; also kerr and pump. "
            "A plain skew is in 1/K, a phase in radians and a detuning in K. By default the file's "
            "tolerances; the word device keeps those too, and none drops them.",
        ),
    ] = None
    against_loss: Annotated[
        bool,
        switch(
            "--against-loss",
            "For rx and rz: also lower the leakage that lost photons cause, at the oscillator's T1. It "
            "needs a duration.",
        ),
    ] = False
    harmonics: Annotated[
        int | None, integer_option("Of each waveform; 10 by default, 5 for cx and 4 for prepare.")
    ] = None
    carrier: Annotated[
        str | None,
        option(
            "CHANNEL",
            "Of rzz: squeeze or exchange; of rx: detuning or pump. By default the first that the device has.",
        ),
    ] = None
    doubled_counter_term: Annotated[
        bool, switch("--doubled-counter-term", "Twice the paper's counter term for rz.")
    ] = False
    cold_start: Annotated[bool, switch("--cold-start", "Do not start from the shipped pulses.")] = False
    effort: Annotated[float | None, option("NUMBER", "Scales the global search; 1 by default.")] = None
    seed: Annotated[int | None, integer_option("The seed of the search; 0 by default.")] = None


def calibrate(
    gate: Annotated[
        str | None,
        argument(
            "GATE",
            "rz, rx, rzz, cx, prepare, or another of Qiskit's gates, like h. Without one, a whole set.",
        ),
    ] = None,
    *,
    method: Annotated[str | None, option("NAME", f"{SETS}.", "--method", "--pulses")] = None,
    output: Annotated[
        Path | None,
        output_option(
            "A .json for --pulses. One gate also goes to .npz, .csv, .qasm, .png, .svg or .pdf.", "PATH"
        ),
    ] = None,
    as_json: AsJson = False,
    wanted: GateFlags,
    shipped: Annotated[
        bool,
        switch(
            "--shipped",
            "Make the package's own pulse files again, in place or in the folder --output. --method picks "
            "one.",
        ),
    ] = False,
    native_cx: NativeCX = False,
    hardware: DeviceFlags,
    scheduler: Scheduler = None,
) -> None:
    """Optimize one pulse, or a whole set.

    A set has every gate for each distinct oscillator and pair, and with --native-cx the CX in each direction.
    One for a device or another α² is kept in the cache, where the other commands find it. With neither, the
    set for α² = 4 is made afresh, from no shipped or cached pulse.

    In the table, KT is the duration in 1/K, and the peak is the largest quadrature. The infidelity is without
    noise, and is checked in a larger space than the search used. With tolerances, the worst case follows.
    """
    from kpo_backend.cli.inputs import executor_at

    if shipped and gate is not None:
        raise KPOError("--shipped makes whole sets; leave out the gate")
    if shipped:
        refuse_unused(given(hardware), "to the shipped sets, which are for α² = 4")
    if shipped or gate is not None:
        refuse_unused({"native_cx": native_cx}, "here: it adds cx to a device's whole set")
    if gate is None:
        refuse_unused(given(wanted), "to a whole set, only to one gate as in 'kpo calibrate rx'")
    with executor_at(scheduler) as executor:
        if shipped:
            _make_shipped(method, output, as_json, executor)
        elif gate is None:
            _make_whole_set(method or "sta", hardware, native_cx, output, as_json, executor)
        else:
            _make_pulse(gate, method or "sta", wanted, hardware, output, as_json, executor)


def _make_pulse(
    gate: str,
    method: str,
    wanted: GateFlags,
    hardware: DeviceFlags,
    output: Path | None,
    as_json: bool,
    executor: "Executor | None",
) -> None:
    from kpo_backend import calibrate
    from kpo_backend.cli.inputs import gate_from
    from kpo_backend.model.device.tolerances import format_size

    check_output(output, _PULSE_SUFFIXES, hardware.device)
    row, angle, device, qubits = gate_from(gate, wanted.angle, wanted.qubits, hardware)
    if angle is not None and abs(angle) > math.tau:
        raise KPOError(f"--angle is in radians, within ±2π, got {angle:g}; for degrees write {angle:g}deg")
    if output is not None and output.suffix.lower() == ".json":
        _require_playable(row, angle)
    options = _search_options(wanted, device, qubits)
    try:
        pulse = calibrate(
            row.as_argument, angle, method=method, device=device, qubits=qubits, executor=executor, **options
        )
    except KPOError as error:
        if error.nearest_kt is not None:
            # Rounded up, so that it holds its last sample when it is typed in.
            picoseconds = math.ceil(device.oscillators[qubits[0]].seconds(error.nearest_kt) * 1e12)
            error.args = (f"{error} ({picoseconds / 1e3:.10g} ns)",)
        raise
    if output is not None:
        save_pulse(pulse, qubits, device, output, is_placed=wanted.qubits is not None)
    kerr_hz = device.oscillators[qubits[0]].kerr_hz
    sizes = [f"{kind} {format_size(kind, size, kerr_hz)}" for kind, size in options["tolerances"].items()]
    notes = [f"Tolerances, one at a time: {', '.join(sizes)}"] if sizes else []
    text, (data,) = pulse_report(f"Calibrated by the {method} method", device, [(pulse, qubits)], notes)
    print_result(text, data, as_json)


def _require_playable(row: "Gate", angle: float | None) -> None:
    """Refuse a pulse that no circuit plays. A pulse file would do so only after the search."""
    if row.from_vacuum:
        raise KPOError(
            f"circuits never play {row.name}, so a pulse file has no use for it; write .npz or .csv"
        )
    if angle is not None and not 0 < (abs(angle) if row.is_negatable else angle) <= row.max_angle + 1e-9:
        raise KPOError(
            f"circuits play {row.name} at angles in (0, {row.max_angle:.6g}], so a pulse file has no use for "
            f"{angle:g}; change --angle, or write .npz or .csv"
        )


def _search_options(wanted: GateFlags, device: "Device", qubits: tuple[int, ...]) -> dict[str, Any]:
    """The keyword arguments of the library's `calibrate`."""
    from kpo_backend.model.units import parse_frequency, parse_number

    options = {name: value for name, value in given(wanted).items() if name in _PASSED_AS_TYPED}
    device.system(qubits)
    first = device.oscillators[qubits[0]]
    if wanted.duration is not None:
        if wanted.kt is not None:
            raise KPOError("--kt and --duration both set the duration; give one")
        options["kt"] = first.kt(wanted.duration)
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


def _tolerances(texts: list[str], device: "Device", kerr_hz: float) -> dict[str, float]:
    """The sizes that were typed, over the device's own if none was or the word "device" is among them."""
    from kpo_backend.cli.values import parse_assignments
    from kpo_backend.model.device.tolerances import read_size

    words = [text.strip().lower() for text in texts]
    typed = [text for text, word in zip(texts, words, strict=True) if word not in ("device", "none")]
    if "device" in words and not device.tolerances:
        raise KPOError("--robust device needs a device file with a [tolerances] table")

    def size(text: str, flag: str) -> float:
        return read_size(flag.removeprefix("--robust "), text, flag, kerr_hz)

    stated = device.tolerances.in_units_of(kerr_hz) if "device" in words or not words else {}
    return stated | parse_assignments(typed, "--robust", "skew=100ps,gain=1%", size)


def save_pulse(
    pulse: "Pulse", qubits: tuple[int, ...], device: "Device", path: Path, *, is_placed: bool
) -> None:
    """Write `pulse` as a pulse library that holds it, as samples or as a figure, by the suffix.

    A library plays it on every oscillator like `qubits`, or if it `is_placed` on those alone.
    """
    from kpo_backend import PulseLibrary, export
    from kpo_backend.control.problem import METHODS

    if path.suffix.lower() in FIGURE_SUFFIXES:
        write_figure(pulse.draw(kerr_hz=device.oscillators[qubits[0]].kerr_hz), path)
        return
    if path.suffix.lower() == ".json":
        library = PulseLibrary(pulse.method if pulse.method in METHODS else "sta")
        library.add(pulse, qubits=qubits if is_placed else None)
        library.save(path)
        players = f"qubits {','.join(map(str, qubits))} alone" if is_placed else "all equal oscillators"
        flag = " under --native-cx" * (pulse.gate == "cx" and pulse.definition is None)
        tell(f"the pulse is for {players}{flag}; other gates come from the {library.method} set")
    else:
        for caveat in export(pulse, path, device=device, qubits=qubits).caveats:
            tell(caveat)
    tell_written(path)


def _make_whole_set(
    method: str,
    hardware: DeviceFlags,
    native_cx: bool,
    output: Path | None,
    as_json: bool,
    executor: "Executor | None",
) -> None:
    from kpo_backend import PulseLibrary
    from kpo_backend.cli.inputs import device_from
    from kpo_backend.control.library.shipped import make_set
    from kpo_backend.control.problem import METHODS
    from kpo_backend.pulses.controls import require_cx_lines
    from kpo_backend.pulses.gates import native_gates

    check_output(output, [".json"], hardware.device)
    require_choice("--method", method, METHODS)
    device = device_from(hardware, 2)
    if native_cx:
        require_cx_lines(device)
    library = PulseLibrary(method) if given(hardware) else make_set(method, executor=executor)
    library.prepare(device, any_angle=True, native_cx=native_cx, executor=executor)
    if output is not None:
        library.save(output)
        tell_written(output)
    # Each gate on the first of each kind of oscillator or pair.
    placed = [
        (library.reference(gate.name, device.system(first)), first)
        for gate in native_gates(native_cx)
        for first, *_ in device.places(gate.width, directed=gate.is_directed)
    ]
    text, rows = pulse_report(f"The {method} set", device, placed)
    print_result(text, {"pulses": rows}, as_json)


def _make_shipped(
    method: str | None, folder: Path | None, as_json: bool, executor: "Executor | None"
) -> None:
    from kpo_backend import Device
    from kpo_backend.control.entries import LibraryFile, reference_of
    from kpo_backend.control.library.shipped import SHIPPED_SETS, regenerate
    from kpo_backend.pulses.family import PulseFamily

    require_choice("--method", method or SHIPPED_SETS[0], SHIPPED_SETS)
    paths = regenerate(None if method is None else [method], folder=folder, executor=executor)
    texts, data = {}, {}
    for path in paths:
        tell_written(path)
        entries = LibraryFile.read(path).entries
        placed = [(pulse, tuple(range(pulse.width))) for pulse in map(reference_of, entries)]
        notes = [
            f"Row {row} serves every angle of {each.gate.name}, at worst {each.worst_infidelity:.2e}"
            for row, each in enumerate(entries, 1)
            if isinstance(each, PulseFamily)
        ]
        texts[path.stem], data[path.stem] = pulse_report(
            f"The {path.stem} set", Device.uniform(2), placed, notes
        )
    print_result("\n\n".join(texts.values()), data, as_json)


def pulse_report(
    title: str, device: "Device", placed: "Sequence[tuple[Pulse, tuple[int, ...]]]", notes: Sequence[str] = ()
) -> tuple[str, list[dict[str, Any]]]:
    """Pulses, each with the oscillators that play it, as a printed table and as rows for JSON."""
    from kpo_backend.analysis.results import format_error
    from kpo_backend.model.units import format_angle, format_frequency, format_time
    from kpo_backend.pulses.gates import coupling_notes

    rows: list[dict[str, Any]] = [
        {
            "gate": pulse.gate,
            "angle": pulse.angle,
            "qubits": qubits,
            "method": pulse.method,
            "mean_photons": pulse.system.mean_photons,
            "detunings_hz": [device.oscillators[qubit].detuning_hz for qubit in qubits],
            "kt": pulse.kt,
            "duration": device.oscillators[qubits[0]].seconds(pulse.kt),
            "peak_amplitude": pulse.peak_amplitude,
            "peak_amplitude_hz": pulse.peak_amplitude * device.oscillators[qubits[0]].kerr_hz,
            "infidelity": pulse.infidelity,
            "worst_infidelity": pulse.worst_infidelity,
            "origin": pulse.origin,
        }
        for pulse, qubits in placed
    ]
    cells = [
        (
            row["gate"],
            "" if row["angle"] is None else format_angle(row["angle"]),
            ",".join(map(str, row["qubits"])),
            ", ".join(f"{photons:g}" for photons in dict.fromkeys(row["mean_photons"])),
            f"{row['kt']:.4g}",
            format_time(row["duration"]),
            f"{row['peak_amplitude']:.1f}",
            format_frequency(row["peak_amplitude_hz"]),
            format_error(row["infidelity"]),
            row["origin"],
        )
        for row in rows
    ]
    worst = [
        f"Worst infidelity within the tolerances: {format_error(row['worst_infidelity'])}"
        for row in rows
        if row["worst_infidelity"] is not None
    ]
    couplings = coupling_notes(channel for pulse, _ in placed for channel in pulse.channels)
    detuned = [
        f"Oscillator {qubit} is detuned by {format_frequency(detuning)}."
        for qubit in sorted({qubit for _, qubits in placed for qubit in qubits})
        if (detuning := device.oscillators[qubit].detuning_hz)
    ]
    return Table(title, _HEADER, cells, [*worst, *detuned, *notes, *couplings], _HEADER[4:9]).text(), rows
