"""One circuit at many parameter values, transpiled once."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit
from qiskit.exceptions import QiskitError

from kpo_backend.compiler.compat import as_plain, listed_loop_variables
from kpo_backend.compiler.compile import compile_circuit, warn_of_splitting
from kpo_backend.compiler.frontend.fusing import with_fused_rzz
from kpo_backend.compiler.frontend.lowering import Site
from kpo_backend.compiler.frontend.reading import CircuitReader
from kpo_backend.compiler.operations import Angle, Program, is_symbolic, measures
from kpo_backend.compiler.optimize.routing import Placed, uncoupled_gate
from kpo_backend.compiler.optimize.transpiling import transpile_program
from kpo_backend.compiler.timing.pulse_source import PulseSource
from kpo_backend.compiler.timing.scheduling import Scheduler
from kpo_backend.control.library import PulseLibrary
from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.model.device import Device
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.schedule import Schedule
from kpo_backend.pulses.schedule.instructions import Segment
from kpo_backend.support.arrays import RealArray


class Sweep:
    """Reads the circuit at once, so that a bad one is refused before any pulse is calibrated.

    Each row of `values` holds one point, in the order of `circuit.parameters`. All points play the same
    sequence of gates, so a variational loop sees no jumps between one decomposition and another.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        values: RealArray,
        device: Device,
        library: PulseLibrary,
        compiling: Mapping[str, Any],
    ) -> None:
        loops = listed_loop_variables(circuit)
        free = {place: each for place, each in enumerate(circuit.parameters) if each not in loops}
        self._circuit, self._values = as_plain(circuit), values[:, list(free)] if loops else values
        self._device, self._library, self._compiling = device, library, compiling
        self._native_cx = compiling.get("native_cx", False)
        self._parameters = list(free.values())
        bare = self._circuit.copy_empty_like()
        bare.global_phase = 0
        # It has the circuit's name, registers and layout, and refuses one that is too wide.
        self._frame = self._compile(bare)
        self._reader = _SymbolicReader(device.dt, self._native_cx)
        self._program = self._read_unbound() if self._parameters else None
        if self._program is None and len(values):
            CircuitReader(device.dt, self._native_cx).lower(self._bound(values[0]))

    def __len__(self) -> int:
        return len(self._values)

    def schedules(self) -> Iterator[Schedule]:
        """Those of a transpiled sweep leave out the global phase, which no run can show."""
        if self._program is None or (self._needs_transpiling(self._program) and self._forbids_transpiling):
            yield from (self._compile(self._bound(point)) for point in self._values)
            return
        source = PulseSource(self._device, self._library, self._native_cx)
        placed, phases_dropped = self._place(self._program, source)
        frame = replace(
            self._frame,
            initial_layout=tuple(placed.initial[wire] for wire in self._frame.initial_layout),
            final_layout=tuple(placed.final[wire] for wire in self._frame.final_layout),
            phases_dropped=phases_dropped,
        )
        late, cap = self._compiling["scheduling"] == "alap", self._compiling["max_iterations"]
        scheduler = Scheduler(source, late=late, max_iterations=cap)
        for index, point in enumerate(self._values.tolist()):
            body, _ = scheduler.body(
                self._assigned(placed.program, dict(zip(self._parameters, point, strict=True)))
            )
            if index == 0:
                warn_of_splitting(self._device, body)
            yield replace(frame, body=body or (Segment((), 0.0),))

    @property
    def _forbids_transpiling(self) -> bool:
        return not self._compiling["transpile"]

    def _needs_transpiling(self, program: Program) -> bool:
        return bool(self._reader.first_foreign or uncoupled_gate(program, self._device))

    def _place(self, program: Program, source: PulseSource) -> tuple[Placed, bool]:
        if self._compiling["transpile"] in ("auto", False) and not self._needs_transpiling(program):
            in_place = list(range(self._device.num_qubits))
            return Placed(program, in_place, in_place), False
        drop = not self._compiling["keep_phases"] and measures(program)
        seed = self._compiling["seed_transpiler"] or 0
        pinned = self._circuit.layout is not None
        return transpile_program(program, source, seed, drop_phases=drop, pinned=pinned), drop

    def _read_unbound(self) -> Program | None:
        try:
            return self._reader.lower(self._circuit)
        except ResourceError:
            raise
        except Exception:
            # Some delays and gates have a form only once they are bound, and a gate's own code says so with
            # any kind of error. Each point is then compiled on its own, which reports a real fault.
            return None

    def _bound(self, point: RealArray) -> QuantumCircuit:
        if not self._parameters:
            return self._circuit
        values = dict(zip(self._parameters, point.tolist(), strict=True))
        try:
            bound = self._circuit.assign_parameters(values)
        except (QiskitError, ArithmeticError) as error:
            raise _unbindable(values, error) from error
        bound.name = self._circuit.name
        return bound

    def _compile(self, circuit: QuantumCircuit) -> Schedule:
        return compile_circuit(circuit, self._device, self._library, **self._compiling)

    def _assigned(self, program: Program, values: Mapping[Parameter, float]) -> Program:
        assigned = Program()
        for op in program.ops:
            if op.name == "flow":
                op = op._replace(value=op.value.mapped(lambda body: self._assigned(body, values)))
            elif op.name in GATES and GATES[op.name].has_angle and is_symbolic(op.value):
                op = op._replace(value=self._reader.angle(_evaluated(op.value, values), op.name))
            assigned.ops.append(op)
        return assigned


class _SymbolicReader(CircuitReader):
    """Keeps unbound angles."""

    def unbound(self, value: ParameterExpression, owner: str) -> Angle:
        return value

    def inline(self, circuit: QuantumCircuit, site: Site, program: Program) -> None:
        # A native CX is played as written, or else the optimizer finds the Rzz itself.
        fused = circuit if self.native_cx else with_fused_rzz(circuit)
        if fused is not circuit:
            # It may look native now, but it was not written so.
            self.first_foreign = self.first_foreign or "cx"
        super().inline(fused, site, program)


def _evaluated(angle: ParameterExpression, values: Mapping[Parameter, float]) -> Any:
    if isinstance(angle, Parameter):
        return values[angle]
    own = {parameter: values[parameter] for parameter in angle.parameters}
    try:
        return angle.bind(own)
    except (QiskitError, ArithmeticError, RuntimeError) as error:
        raise _unbindable(own, error) from error


def _unbindable(values: Mapping[Parameter, float], error: Exception) -> KPOError:
    point = ", ".join(f"{parameter.name} = {value:g}" for parameter, value in list(values.items())[:8])
    return KPOError(f"the circuit has no meaning at {point} ({error}); choose other values")
