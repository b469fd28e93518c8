"""From options and files to what the commands work on: a device, its pulses, a gate or a schedule."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kpo_backend.cli.options import CircuitFlags, DeviceFlags, PulseFlags, given, refuse_unused
from kpo_backend.cli.output import tell
from kpo_backend.cli.values import parse_angle, parse_assignments
from kpo_backend.control.library import PulseLibrary
from kpo_backend.control.problem import METHODS
from kpo_backend.errors import KPOError, require_choice
from kpo_backend.model.device import Device, coupled_pairs
from kpo_backend.model.device.fields import refuse_slips
from kpo_backend.pulses.gates import Gate, gate_named
from kpo_backend.pulses.own_gate import identified
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.workers import cluster_executor

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_TRANSPILE: dict[str, Any] = {"auto": "auto", "always": True, "never": False}
_NO_NOISE: dict[str, Any] = {"t1": math.inf, "thermal_population": 0.0, "white_dephasing_hz": 0.0}
_NO_NOISE |= {"readout_error": 0.0, "cooling_hz": 0.0, "bit_flip_time": None}


def device_from(options: DeviceFlags, default: Device | int) -> Device:
    """The file's device, or else `default` or that many oscillators, with the values that were typed."""
    values = {
        name: value
        for name, value in given(options).items()
        if name not in ("device", "coupling", "no_noise")
    }
    coupling = options.coupling
    if options.device is not None:
        device = Device.load(options.device)
    elif isinstance(default, Device):
        device = default
    else:
        listed = [index + 1 for pair in coupling for index in pair] if isinstance(coupling, list) else []
        device = Device.uniform(max([default, 1, *listed]), coupling=coupling or "full")
    if coupling is not None:
        device = replace(device, couplings=coupled_pairs(coupling, device.num_qubits))
    return _with_values(device, (_NO_NOISE if options.no_noise else {}) | values)


def _with_values(device: Device, values: Mapping[str, Any]) -> Device:
    if not values:
        return device
    if values.get("t1") == math.inf:
        # Heating goes with the loss.
        values = {"thermal_population": 0.0, **values}
    oscillators = tuple(replace(each, **values) for each in device.oscillators)
    for oscillator in set(oscillators):
        refuse_slips(vars(oscillator), vars(device.electronics))
    return replace(device, oscillators=oscillators)


def with_library(
    device: Device,
    hardware: DeviceFlags,
    options: PulseFlags,
    executor: Executor | None = None,
    native_cx: bool = False,
) -> tuple[Device, PulseLibrary]:
    """The device and its pulses: all calibrated at once on an `executor`, and otherwise each on demand.

    A device that came from no file grows to have the oscillators that a pulse file names.
    """
    library = _library(options, device, native_cx)
    if hardware.device is None and (last := max(library.added.singled_out, default=0)) >= device.num_qubits:
        device = device_from(hardware, last + 1)
    library.require_fits(device)
    if executor is not None:
        library.prepare(device, any_angle=True, native_cx=native_cx, executor=executor)
    return device, library


def _library(options: PulseFlags, device: Device, native_cx: bool) -> PulseLibrary:
    name = "sta" if options.pulses is None else options.pulses
    if Path(name).suffix or Path(name).name != name:
        if options.durations is not None:
            raise KPOError("a pulse file has its own durations; leave out --durations")
        return PulseLibrary.load(name)
    require_choice("--pulses (unless it is a .json file)", name, METHODS)
    if options.durations == "best":
        from kpo_backend.control.library import best_library

        return best_library(device, name, native_cx=native_cx)
    texts = [] if options.durations is None else [options.durations]
    return PulseLibrary(name, durations=parse_assignments(texts, "--durations", "best or rz=0.7,rx=1.2"))


def executor_at(address: str | None) -> AbstractContextManager[Executor | None]:
    """The cluster at `address`. Without one it is None, and the library starts processes where they pay."""
    if address is not None and ":" not in address:
        slip = (
            f"; did you mean --scheduling {address}?"
            if address.lower() in ("least_noise", "asap", "alap")
            else ""
        )
        raise KPOError(f"--scheduler takes a cluster's address, like tcp://host:8786, got {address!r}{slip}")
    return nullcontext() if address is None else cluster_executor(address)


def typed_gate(name: str, angle: float | None) -> tuple[Gate, float | None]:
    """A native gate with its angle or its usual one, or else Qiskit's gate of that name with no angle."""
    name = name.strip().lower()
    try:
        gate = gate_named(name)
    except KPOError as error:
        from kpo_backend.compiler.own_gates import standard_gate

        if standard := standard_gate(name, [] if angle is None else [angle]):
            return identified(standard)
        if standard_gate(name, [0.0] if angle is None else []):
            fix = "an angle; give --angle" if angle is None else "no angle; leave out --angle"
            raise KPOError(f"{name} takes {fix}") from None
        raise KPOError(f"{error}; or name another of Qiskit's gates with at most one angle, like h") from None
    return gate, gate.default_angle if angle is None else gate.checked_angle(angle)


def gate_from(
    name: str, angle: float | None, qubits: tuple[int, ...] | None, hardware: DeviceFlags
) -> tuple[Gate, float | None, Device, tuple[int, ...]]:
    """The gate, its angle, the device and the oscillators, by default its first, in the pulse's order."""
    from kpo_backend.control.placement import device_qubits

    gate, angle = typed_gate(name, angle)
    device = device_from(hardware, max(qubits or (1,)) + 1)
    return gate, angle, device, device_qubits(device, gate, qubits)


def load_schedule(
    file: Path,
    setup: CircuitFlags,
    executor: Executor | None,
    *,
    must_measure: bool = False,
    for_observable: bool = False,
) -> tuple[Schedule, Device, PulseLibrary | None]:
    """The schedule, the device that is to play it, and the library that it was compiled with.

    A saved schedule has no library, and may have been compiled for another device.
    """
    hardware, pulse_set, compiling = setup.hardware, setup.pulse_set, setup.compiling
    if _is_json(file):
        refuse_unused(given(pulse_set) | given(compiling), "to a saved schedule, which is played as it is")
        from kpo_backend.simulation.timeline import require_same_oscillators

        schedule = Schedule.load(file)
        device = device_from(hardware, schedule.device)
        require_same_oscillators(schedule, device)
        return schedule, device, None
    from kpo_backend.compiler.compile import CompileOptions, compile_circuit

    options = given(compiling) | {"transpile": _TRANSPILE[compiling.transpile or "auto"]}
    assignments = options.pop("set", [])
    # Checked before the library is made, which may have to calibrate.
    CompileOptions(**options)
    circuit = _circuit(file, assignments)
    adds_measurements = must_measure and circuit.num_qubits and not _measures(circuit)
    if adds_measurements:
        circuit.measure_all(add_bits=circuit.num_clbits < circuit.num_qubits)
    if for_observable:
        from kpo_backend.provider.profile import without_final_measurements

        circuit = without_final_measurements(circuit)
    device = device_from(hardware, circuit.num_qubits)
    device, library = with_library(device, hardware, pulse_set, executor, compiling.native_cx)
    schedule = compile_circuit(circuit, device, library, is_measured_later=for_observable, **options)
    if adds_measurements:
        tell("the circuit measures nothing, so every qubit is measured at its end")
    return schedule, device, library


def schedule_of(file: Path, setup: CircuitFlags) -> Schedule:
    """The file's schedule, with the noise and carriers of the device that is to play it."""
    with executor_at(setup.scheduler) as executor:
        schedule, device, _ = load_schedule(file, setup, executor)
    if device is schedule.device:
        return schedule
    moved = replace(schedule, device=device)
    moved.validate()
    return moved


def _is_json(file: Path) -> bool:
    # A pipe can be read only once, so only a regular file is looked into.
    with suppress(OSError):
        if file.is_file():
            with file.open("rb") as stream:
                if stream.read(100).lstrip().startswith(b"{"):
                    return True
    return file.suffix.lower() == ".json"


def _circuit(file: Path, assignments: list[str]) -> "QuantumCircuit":
    from kpo_backend.compiler.qasm import load_circuit

    circuit = load_circuit(file)
    values = parse_assignments(assignments, "--set", "theta=pi/2", parse_angle)
    inputs = {parameter.name: parameter for parameter in circuit.parameters}
    for name in values:
        if name not in inputs:
            raise KPOError(f"{file} has no input {name!r}; its inputs are: {', '.join(inputs) or 'none'}")
    if values:
        circuit.assign_parameters({inputs[name]: value for name, value in values.items()}, inplace=True)
    return circuit


def _measures(circuit: "QuantumCircuit") -> bool:
    return any(
        item.name == "measure" or (item.is_control_flow() and any(map(_measures, item.operation.blocks)))
        for item in circuit.data
    )
