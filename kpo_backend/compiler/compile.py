"""From a Qiskit circuit to a schedule."""

import math
import warnings

from qiskit.circuit import QuantumCircuit

from kpo_backend.compiler.compat import is_transpiled
from kpo_backend.compiler.frontend.reading import CircuitReader
from kpo_backend.compiler.operations import Program, measures
from kpo_backend.compiler.optimize.routing import Placed, uncoupled_gate
from kpo_backend.compiler.optimize.transpiling import transpile_program
from kpo_backend.compiler.timing.pulse_source import PulseSource
from kpo_backend.compiler.timing.scheduling import Scheduler
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, require_choice, require_integer
from kpo_backend.model.device import Device
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import DEFAULT_MAX_ITERATIONS, Body, all_nodes
from kpo_backend.pulses.schedule.instructions import Segment
from kpo_backend.pulses.schedule.summary import splitting_turns
from kpo_backend.support.garbage_collection import rare_collections

# In radians. A waiting qubit that turns this far flips with a chance of 1e-4.
_NOTICEABLE_TURN = 0.02


def check_compile_options(
    *,
    transpile: bool | str = "auto",
    seed_transpiler: int | None = 0,
    scheduling: str = "alap",
    keep_phases: bool = False,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    native_cx: bool = False,
) -> None:
    """Raise an error that names the first option of `compile_circuit` with a bad value."""
    require_choice("transpile", transpile, ("auto", True, False))
    require_choice("scheduling", scheduling, ("alap", "asap"))
    require_choice("keep_phases", keep_phases, (True, False))
    require_choice("native_cx", native_cx, (True, False))
    require_integer("max_iterations", max_iterations, at_least=1)
    if seed_transpiler is not None:
        require_integer("seed_transpiler", seed_transpiler, at_most=2**63 - 1)


def compile_circuit(
    circuit: QuantumCircuit,
    device: Device,
    library: PulseLibrary,
    *,
    transpile: bool | str = "auto",
    seed_transpiler: int | None = 0,
    scheduling: str = "alap",
    keep_phases: bool = False,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    native_cx: bool = False,
) -> Schedule:
    """The schedule that plays `circuit` on `device` with the pulses of `library`.

    With `transpile="auto"`, a native circuit on coupled pairs is played as written and any other is
    transpiled. True always transpiles, and False refuses what is not native. Transpiling a circuit that
    measures drops the phases on |0⟩ and before a measurement, unless `keep_phases`. `max_iterations`
    caps each `while` loop. With `native_cx`, `cx` is one pulse, and transpiling keeps the noise bias.
    In a circuit that has a layout, qubit i starts and ends on oscillator i.
    """
    check_compile_options(
        transpile=transpile,
        seed_transpiler=seed_transpiler,
        scheduling=scheduling,
        keep_phases=keep_phases,
        max_iterations=max_iterations,
        native_cx=native_cx,
    )
    _require_fit(circuit, device)
    source = PulseSource(device, library, native_cx)
    scheduler = Scheduler(source, late=scheduling == "alap", max_iterations=max_iterations)
    with rare_collections(len(circuit.data)):
        forms = _forms(circuit, source, transpile, seed_transpiler or 0, keep_phases)
        scheduled = [(*scheduler.body(form.program), form, dropped) for form, dropped in forms]
    body, phase, placed, phases_dropped = min(scheduled, key=lambda each: _femtoseconds(each[0]))
    initial, final = _own_layout(circuit)
    warn_of_splitting(device, body)
    return Schedule(
        device,
        body or (Segment((), 0.0),),
        num_clbits=circuit.num_clbits,
        registers=_registers(circuit),
        initial_layout=tuple(placed.initial[wire] for wire in initial),
        final_layout=tuple(placed.final[wire] for wire in final),
        global_phase=math.remainder(phase, math.tau),
        phases_dropped=phases_dropped,
        name=circuit.name,
    )


def _forms(
    circuit: QuantumCircuit, source: PulseSource, transpile: bool | str, seed: int, keep_phases: bool
) -> list[tuple[Placed, bool]]:
    """Each program that could play the circuit, and whether it drops phases.

    The optimizer is a heuristic, so a native circuit as written competes with its transpiled form.
    """
    device, reader = source.device, CircuitReader(source.device.dt, source.native_cx)
    program = reader.lower(circuit)
    obstacle = _obstacle(reader.first_foreign, program, source)
    if obstacle and not transpile:
        raise KPOError(f"{obstacle}; transpile the circuit for this backend, or pass transpile='auto'")
    in_place = list(range(device.num_qubits))
    as_written = [] if obstacle else [(Placed(program, in_place, in_place), False)]
    if as_written and transpile in ("auto", False):
        return as_written
    drop = not keep_phases and measures(program)
    placed = transpile_program(program, source, seed, drop_phases=drop, pinned=circuit.layout is not None)
    return [(placed, drop), *as_written]


def warn_of_splitting(device: Device, body: Body) -> None:
    """Warn if split cats turn noticeably while they wait."""
    turns = splitting_turns(device, [node for node in all_nodes(body) if isinstance(node, Segment)])
    index = max(turns, key=turns.__getitem__, default=None)
    if index is not None and turns[index] > _NOTICEABLE_TURN:
        detuning = device.oscillators[index].mode.detuning
        warnings.warn(
            f"the cats of oscillator {index} are split at its detuning of {detuning:.4g} K, so it turns by "
            f"about {turns[index]:.2g} rad about X while it waits. That is simulated, and not corrected; "
            "wait less, or make the detuning 0 or a whole positive multiple of K",
            stacklevel=4,
        )


def _femtoseconds(body: Body) -> int:
    """The time of all branches together, rounded so that equal schedules compare as equal."""
    return round(1e15 * sum(node.duration for node in all_nodes(body) if isinstance(node, Segment)))


def _require_fit(circuit: QuantumCircuit, device: Device) -> None:
    if not isinstance(circuit, QuantumCircuit):
        raise KPOError(f"circuit must be a QuantumCircuit, got {type(circuit).__name__}")
    if circuit.num_qubits > device.num_qubits:
        raise KPOError(
            f"the circuit has {circuit.num_qubits} qubits, but the device has only {device.num_qubits}; "
            "use a larger device"
        )


def _obstacle(foreign: str | None, program: Program, source: PulseSource) -> str | None:
    """Why the circuit cannot be played as written, if it cannot."""
    if foreign is not None:
        natives = f"rz, rx, rzz, {'cx, ' if source.native_cx else ''}x, y and id"
        return f"the instruction {foreign!r} is not native (the native gates are Qiskit's {natives})"
    op = uncoupled_gate(program, source.device)
    return op and f"{op.name} acts on oscillators {op.qubits[0]} and {op.qubits[1]}, which are not coupled"


def _own_layout(circuit: QuantumCircuit) -> tuple[list[int], list[int]]:
    """The wires on which each qubit starts and ends. For a transpiled circuit, those of its original."""
    if not is_transpiled(circuit):
        return list(range(circuit.num_qubits)), list(range(circuit.num_qubits))
    return circuit.layout.initial_index_layout(filter_ancillas=True), circuit.layout.final_index_layout()


def _registers(circuit: QuantumCircuit) -> tuple[tuple[str, int], ...]:
    """Names and sizes describe the bits only if the registers hold each bit once, in order."""
    if [bit for register in circuit.cregs for bit in register] != list(circuit.clbits):
        return ()
    return tuple((register.name, register.size) for register in circuit.cregs)
