"""From a Qiskit circuit to its schedule, or to one for each point of a sweep over its parameters."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.exceptions import QiskitError

from kpo_backend.compiler.compat import as_plain, is_transpiled, listed_loop_variables
from kpo_backend.compiler.frontend.lowering import finite_number
from kpo_backend.compiler.frontend.reading import CircuitReader
from kpo_backend.compiler.operations import (
    OWN_GATES,
    Op,
    Program,
    all_ops,
    is_symbolic,
    measures,
    number_measurements,
    where_played,
)
from kpo_backend.compiler.optimize.routing import Placed, uncoupled_gate
from kpo_backend.compiler.optimize.transpiling import transpile_program
from kpo_backend.compiler.pulse_source import PulseSource
from kpo_backend.compiler.scheduling import SCHEDULINGS, Scheduler
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, ResourceError, require_choice, require_integer
from kpo_backend.model.device import Device
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.control_flow import DEFAULT_MAX_ITERATIONS, Body, all_nodes
from kpo_backend.pulses.schedule.instructions import Segment
from kpo_backend.pulses.schedule.table import splitting_turns
from kpo_backend.support.arrays import RealArray
from kpo_backend.support.speed import rare_collections

# In radians. A waiting qubit that turns this far flips with a chance of 1e-4.
_NOTICEABLE_TURN = 0.02


@dataclass(frozen=True, kw_only=True)
class CompileOptions:
    """How a circuit is compiled. A bad value is refused by name.

    Attributes:
        transpile: "auto" plays a native circuit on coupled pairs as written, and transpiles any other. True
            always transpiles, and False refuses what is not native.
        seed_transpiler: The seed of layout and routing. None is 0.
        scheduling: "least_noise" starts each pulse when phase flips do the least harm, "alap" as late as it
            can, and "asap" as early.
        keep_phases: Play the phases on |0⟩ and before a measurement, which transpiling otherwise drops from
            a circuit that measures.
        max_iterations: The cap on each `while` loop.
        native_cx: Play `cx` as one pulse, and keep the noise bias while transpiling.
    """

    transpile: bool | str = "auto"
    seed_transpiler: int | None = 0
    scheduling: str = "least_noise"
    keep_phases: bool = False
    max_iterations: int = DEFAULT_MAX_ITERATIONS
    native_cx: bool = False

    def __post_init__(self) -> None:
        require_choice("transpile", self.transpile, ("auto", True, False))
        require_choice("scheduling", self.scheduling, SCHEDULINGS)
        require_choice("keep_phases", self.keep_phases, (True, False))
        require_choice("native_cx", self.native_cx, (True, False))
        require_integer("max_iterations", self.max_iterations, at_least=1)
        if self.seed_transpiler is not None:
            require_integer("seed_transpiler", self.seed_transpiler, at_most=2**63 - 1)


def compile_circuit(
    circuit: QuantumCircuit,
    device: Device,
    library: PulseLibrary,
    *,
    is_measured_later: bool = False,
    **options: Any,
) -> Schedule:
    """The schedule that plays `circuit` on `device` with the pulses of `library`, under `CompileOptions`.

    In a circuit that has a layout, qubit i starts and ends on oscillator i. If it `is_measured_later`, along
    any axes, the phases on |0⟩ are dropped even if the circuit itself measures nothing.
    """
    compiler = _Compiler(circuit, device, library, CompileOptions(**options), is_measured_later)
    return compiler.shortest_schedule(circuit)


class Sweep:
    """One circuit at many values of its parameters, transpiled once.

    Each row of `values` holds one point, in the order of `circuit.parameters`. All points play the same
    sequence of gates, so a variational loop sees no jumps between one decomposition and another.
    The circuit is read at once, so that a bad one is refused before any pulse is calibrated.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        values: RealArray,
        device: Device,
        library: PulseLibrary,
        compiling: Mapping[str, Any],
        *,
        is_measured_later: bool = False,
    ) -> None:
        loops = listed_loop_variables(circuit)
        free = {place: each for place, each in enumerate(circuit.parameters) if each not in loops}
        self._circuit, self._values = as_plain(circuit), values[:, list(free)] if loops else values
        self._device, self._library = device, library
        self._parameters = list(free.values())
        self._compiler = _Compiler(
            self._circuit, device, library, CompileOptions(**compiling), is_measured_later
        )
        self._unbound = self._read_unbound() if self._parameters else None
        if self._unbound is None and len(values):
            self._compiler.read(self._bound(next(self._points())))

    def __len__(self) -> int:
        return len(self._values)

    def schedules(self) -> Iterator[Schedule]:
        """The schedule of each point. They may lack the global phase, which no run can show."""
        if self._unbound is None or (self._unbound[1] and not self._compiler.options.transpile):
            for point in self._points():
                yield self._compiler.shortest_schedule(self._bound(point))
            return
        form = self._compiler.forms(*self._unbound)[0]
        for index, point in enumerate(self._points()):
            bound = form._replace(program=_assigned(form.program, point))
            schedule = self._compiler.schedule(bound, has_phase=False)
            if index == 0:
                warn_of_splitting(self._device, schedule.body)
            yield schedule

    def _points(self) -> Iterator[dict[Parameter, float]]:
        return (dict(zip(self._parameters, row.tolist(), strict=True)) for row in self._values)

    def _read_unbound(self) -> tuple[Program, str | None] | None:
        try:
            return self._compiler.read(self._circuit, keeps_unbound=True)
        except ResourceError:
            raise
        except Exception:
            # Some delays and gates have a form only once they are bound, and a gate's own code says so with
            # any kind of error. Each point is then compiled on its own, which reports a real fault.
            return None

    def _bound(self, point: Mapping[Parameter, float]) -> QuantumCircuit:
        if not point:
            return self._circuit
        try:
            bound = self._circuit.assign_parameters(point)
        except (QiskitError, ArithmeticError) as error:
            raise _unbindable(point, error) from error
        bound.name = self._circuit.name
        return bound


class _Compiler:
    """The three steps from one circuit to a schedule: reading, placing on oscillators, and scheduling."""

    def __init__(
        self,
        circuit: QuantumCircuit,
        device: Device,
        library: PulseLibrary,
        options: CompileOptions,
        is_measured_later: bool,
    ) -> None:
        if not isinstance(circuit, QuantumCircuit):
            raise KPOError(f"circuit must be a QuantumCircuit, got {type(circuit).__name__}")
        if circuit.num_qubits > device.num_qubits:
            raise KPOError(
                f"the circuit has {circuit.num_qubits} qubits, but the device has only {device.num_qubits}; "
                "use a larger device"
            )
        self.options, self._device, self.is_measured_later = options, device, is_measured_later
        self._source = PulseSource(device, library, options.native_cx)
        self._scheduler = Scheduler(self._source, options.scheduling, options.max_iterations)
        self._name, self._num_clbits, self._registers = circuit.name, circuit.num_clbits, _registers(circuit)
        self._is_pinned, (self._initial, self._final) = circuit.layout is not None, _own_layout(circuit)

    def shortest_schedule(self, circuit: QuantumCircuit) -> Schedule:
        with rare_collections(len(circuit.data)):
            schedule = min(map(self.schedule, self.forms(*self.read(circuit))), key=_femtoseconds)
        warn_of_splitting(self._device, schedule.body)
        return schedule

    def read(self, circuit: QuantumCircuit, *, keeps_unbound: bool = False) -> tuple[Program, str | None]:
        """The circuit in native gates, and why it cannot be played as written, if it cannot."""
        reader = CircuitReader(
            self._device.dt, self.options.native_cx, keeps_unbound=keeps_unbound, own=self._source.own_gates
        )
        program = reader.lower(circuit)
        number_measurements(program)
        if (foreign := reader.first_foreign) is not None:
            natives = f"Qiskit's rz, rx, rzz, {'cx, ' if self.options.native_cx else ''}x, y and id"
            return program, f"the instruction {foreign!r} is not native (the native gates are {natives})"
        if (op := uncoupled_gate(program, self._device)) is not None:
            first, second = op.qubits
            return program, f"{op.name} acts on oscillators {first} and {second}, which are not coupled"
        if not self._source.own_gates:
            return program, None
        for op in (op for op in all_ops(program) if op.name in OWN_GATES and not op.value.is_native):
            if not self._source.own_pulse(op.value.gate, op.qubits):
                return (
                    program,
                    f"no pulse was added for {op.value.gate.name} on oscillators {list(op.qubits)}",
                )
        return where_played(program, self._source.own_pulse), None

    def forms(self, program: Program, obstacle: str | None) -> list[Placed]:
        """Each way to play the program that the options allow: transpiled, and then as written.

        The optimizer is a heuristic, so a native circuit as written competes with its transpiled form.
        """
        options, in_place = self.options, list(range(self._device.num_qubits))
        if obstacle and not options.transpile:
            raise KPOError(f"{obstacle}; transpile the circuit for this backend, or pass transpile='auto'")
        as_written = [] if obstacle else [Placed(program, in_place, in_place)]
        if as_written and options.transpile in ("auto", False):
            return as_written
        drop = not options.keep_phases and (self.is_measured_later or measures(program))
        seed = options.seed_transpiler or 0
        placed = transpile_program(program, self._source, seed, drop_phases=drop, pinned=self._is_pinned)
        return [placed, *as_written]

    def schedule(self, form: Placed, *, has_phase: bool = True) -> Schedule:
        keeps_state = self.is_measured_later or not measures(form.program)
        body, phase = self._scheduler.body(form.program, keeps_state=keeps_state)
        return Schedule(
            self._device,
            body or (Segment((), 0.0),),
            num_clbits=self._num_clbits,
            registers=self._registers,
            initial_layout=tuple(form.initial[wire] for wire in self._initial),
            final_layout=tuple(form.final[wire] for wire in self._final),
            global_phase=math.remainder(phase, math.tau) if has_phase else 0.0,
            phases_dropped=form.phases_dropped,
            num_dropped_phases=form.num_dropped_phases,
            name=self._name,
        )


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
            stacklevel=5,
        )


def _femtoseconds(schedule: Schedule) -> int:
    """The time of all branches together, rounded so that equal schedules compare as equal."""
    return round(1e15 * sum(node.duration for node in all_nodes(schedule.body) if isinstance(node, Segment)))


def _own_layout(circuit: QuantumCircuit) -> tuple[list[int], list[int]]:
    """The wires on which each qubit starts and ends. For a transpiled circuit, those of its original."""
    if not is_transpiled(circuit):
        return list(range(circuit.num_qubits)), list(range(circuit.num_qubits))
    return circuit.layout.initial_index_layout(filter_ancillas=True), circuit.layout.final_index_layout()


def _registers(circuit: QuantumCircuit) -> tuple[tuple[str, int], ...]:
    """Each classical register's name and size, or nothing unless they hold each bit once, in order."""
    if [bit for register in circuit.cregs for bit in register] != list(circuit.clbits):
        return ()
    return tuple((register.name, register.size) for register in circuit.cregs)


def _assigned(program: Program, point: Mapping[Parameter, float]) -> Program:
    """`program` with the values of `point` in its unbound angles, and without its global phases."""

    def assigned(op: Op) -> Op:
        if op.name == "flow":
            return op._replace(value=op.value.mapped(lambda body: _assigned(body, point)))
        if not (op.name in GATES and GATES[op.name].has_angle and is_symbolic(op.value)):
            return op
        if isinstance(op.value, Parameter):
            return op._replace(value=finite_number(point[op.value], op.name))
        own = {parameter: point[parameter] for parameter in op.value.parameters}
        try:
            angle = op.value.bind(own)
        except (QiskitError, ArithmeticError, RuntimeError) as error:
            raise _unbindable(own, error) from error
        return op._replace(value=finite_number(angle, op.name))

    return Program([assigned(op) for op in program.ops])


def _unbindable(values: Mapping[Parameter, float], error: Exception) -> KPOError:
    point = ", ".join(f"{parameter.name} = {value:g}" for parameter, value in list(values.items())[:8])
    return KPOError(f"the circuit has no meaning at {point} ({error}); choose other values")
