"""From a file of either kind, a circuit or a saved schedule, to a schedule."""

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kpo_backend.cli.common.devices import device_from, executor_at, library_from
from kpo_backend.cli.common.options import CircuitOptions, CompileOptions, DeviceOptions, given, refuse_unused
from kpo_backend.cli.common.output import tell
from kpo_backend.cli.common.values import parse_angle, parse_assignments
from kpo_backend.errors import KPOError, require_choice
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_TRANSPILE = {"auto": "auto", "always": True, "never": False}


def load_schedule(
    file: Path, setup: CircuitOptions, executor: Executor | None, *, must_measure: bool = False
) -> tuple[Schedule, Device]:
    """The schedule, and the device that is to play it. For a saved schedule that may be another one."""
    hardware, pulse_set, compiling = setup.hardware, setup.pulse_set, setup.compiling
    if _is_json(file):
        refuse_unused(given(pulse_set) | given(compiling), "to a saved schedule, which is played as it is")
        return _saved(file, hardware)
    from kpo_backend.compiler.compile import compile_circuit

    options, circuit = _compile_options(compiling), _circuit(file, compiling.set or [])
    adds_measurements = must_measure and circuit.num_qubits and not _measures(circuit)
    if adds_measurements:
        circuit.measure_all(add_bits=circuit.num_clbits < circuit.num_qubits)
    device = device_from(hardware, circuit.num_qubits)
    library = library_from(pulse_set, device, executor, compiling.native_cx)
    schedule = compile_circuit(circuit, device, library, **options)
    if adds_measurements:
        tell("the circuit measures nothing, so every qubit is measured at its end")
    return schedule, device


def schedule_of(file: Path, setup: CircuitOptions) -> Schedule:
    """The file's waveforms, labelled with the noise and carriers of the device that plays them."""
    with executor_at(setup.scheduler) as executor:
        schedule, device = load_schedule(file, setup, executor)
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


def _saved(file: Path, hardware: DeviceOptions) -> tuple[Schedule, Device]:
    from kpo_backend.simulation.same_device import require_same_oscillators

    schedule = Schedule.load(file)
    device = device_from(hardware, schedule.device)
    require_same_oscillators(schedule, device)
    return schedule, device


def _compile_options(compiling: CompileOptions) -> dict[str, Any]:
    from kpo_backend.compiler.compile import check_compile_options

    options = {name: value for name, value in given(compiling).items() if name != "set"}
    when = options.get("transpile", "auto")
    require_choice("--transpile", when, _TRANSPILE)
    options["transpile"] = _TRANSPILE[when]
    check_compile_options(**options)
    return options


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
