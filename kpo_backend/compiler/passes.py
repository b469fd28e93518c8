"""The transpiler pass behind the plugins."""

import math
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ControlFlowOp,
    Delay,
    Measure,
    QuantumCircuit,
    Reset,
)
from qiskit.circuit.library import CXGate, IGate, RXGate, RZGate, RZZGate, XGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target, TransformationPass, TranspilerError

from kpo_backend.compiler.compat import as_plain, with_legacy_condition
from kpo_backend.compiler.decompose.rules import Expansion, fold, joined, rx_from_quarter_turns
from kpo_backend.compiler.frontend.lowering import Lowering, Site
from kpo_backend.compiler.frontend.reading import SECONDS
from kpo_backend.compiler.operations import OWN_GATES, Op, Program, is_symbolic, where_played
from kpo_backend.compiler.optimize.optimizer import optimize
from kpo_backend.compiler.own_gates import as_qiskit
from kpo_backend.compiler.pulse_source import TYPICAL_SECONDS, Costs, whole_samples
from kpo_backend.compiler.target import QuarterTurnProperties, has_native_cx, own_places
from kpo_backend.pulses.gates import GATES
from kpo_backend.pulses.own_gate import OwnGate

_ROTATIONS = {"rz": RZGate, "rx": RXGate, "rzz": RZZGate}
_SHIELD = "kpo keeps this gate"
_barrier = lru_cache(maxsize=16)(Barrier)
_PLAIN = {"cx": CXGate, "x": XGate, "id": IGate, "measure": Measure, "reset": Reset}


class _Settings(NamedTuple):
    """What a rewriting is asked to do, and what it knows of the target."""

    native_cx: bool
    optimize: bool = False
    shield: Collection[str] = ()
    has_rzz: bool = True
    # The sample period, unless delays are not rounded.
    clock: float | None = None
    seconds: Mapping[tuple[str, tuple[int, ...]], float] = {}
    quarter_turn_only: Collection[int] = ()
    own: Mapping[OwnGate, Collection[tuple[int, ...]]] = {}


class ToNativeGates(TransformationPass):
    """Rewrites a circuit in Rz, Rx, Rzz and X, and in CX if the target has it.

    It keeps the unitary with its global phase, every barrier and delay, and unbound parameters. Each
    bound rotation comes out as one pulse, so that it takes the time that the target gives it.

    Args:
        target: Gives the gate times. Without one, those of the `sta` pulses are used.
        optimize: Whether to look for the shortest schedule too.
        shield: The gates to stand between barriers, so that Qiskit's optimization cannot rebuild them.
            The next such pass removes the barriers.

    Raises:
        TranspilerError: If the target lacks rz, rx or x.
    """

    def __init__(
        self, target: Target | None = None, *, optimize: bool = True, shield: Collection[str] = ()
    ) -> None:
        super().__init__()
        names = target.operation_names if target is not None else ()
        if names and not {"rz", "rx", "x"} <= set(names):
            raise TranspilerError(
                "the 'kpo' stages need a target with rz, rx, rzz and x; choose another method"
            )
        gates = {name: target[name] for name in GATES if target is not None and name in names}
        self._settings = _Settings(
            target is not None and has_native_cx(target),
            optimize,
            shield,
            has_rzz=not names or "rzz" in names,
            # A device without a sample rate counts in picoseconds.
            clock=target.dt if target is not None and (target.dt or 0) > 1e-12 else None,
            seconds={
                (name, qubits): properties.duration
                for name, table in gates.items()
                for qubits, properties in table.items()
                if properties is not None and properties.duration
            },
            quarter_turn_only={
                qubits[0]
                for qubits, item in gates.get("rx", {}).items()
                if isinstance(item, QuarterTurnProperties)
            },
            own={} if target is None else own_places(target),
        )

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """The same unitary in native gates. `dag` is on physical qubits."""
        circuit = _Rewriter(self._settings).rewrite(dag_to_circuit(dag, copy_operations=False))
        return circuit_to_dag(circuit, copy_operations=False)


def in_native_gates(circuit: QuantumCircuit, native_cx: bool = False) -> QuantumCircuit:
    """The same circuit with every gate expanded and every synthesis checked, and nothing optimized."""
    return _Rewriter(_Settings(native_cx)).rewrite(as_plain(circuit))


class _Rewriter(Lowering):
    """Rewrites a circuit in native gates. Control flow stays, as "kept" operations that nothing crosses."""

    def __init__(self, settings: _Settings) -> None:
        super().__init__(settings.native_cx, keeps_unbound=True, fuses=settings.optimize, own=settings.own)
        self._settings = settings
        self._costs = Costs(
            lambda gate, qubits: settings.seconds.get((gate, qubits), TYPICAL_SECONDS[gate]),
            lambda qubit: qubit not in settings.quarter_turn_only,
            self.native_cx,
        )

    def rewrite(self, circuit: QuantumCircuit, places: tuple[int, ...] = ()) -> QuantumCircuit:
        """`circuit` in native gates. A body of control flow acts on the physical qubits `places`."""
        places = places or tuple(range(circuit.num_qubits))
        program = self.body(circuit, Site(places, tuple(range(circuit.num_clbits)), {}))
        if self._settings.own:
            program = self._playable(program)
        if self._settings.optimize:
            program = optimize(program, self._costs).program
        ops, phase = joined(*map(self._as_pulses, program.ops))
        # Where X is a pulse of the user's own, a frame flip has to be written as Rx(π).
        taken = {place for gate, places in self._settings.own.items() if gate.name == "x" for place in places}
        for index, op in enumerate(ops if taken else ()):
            if op.name == "x" and op.qubits in taken:
                ops[index], phase = Op("rx", op.qubits, math.pi), phase + math.pi / 2
        result = circuit.copy_empty_like()
        result.global_phase = program.phase + phase
        qubits = dict(zip(places, circuit.qubits, strict=True))
        for op in (each for plain in ops for each in _shielded(plain, self._settings.shield)):
            if op.name == "rzz" and not self._settings.has_rzz:
                raise TranspilerError(
                    "the circuit entangles qubits, but the device has no couplings; add some"
                )
            operation, clbits = op.value if op.name == "kept" else (_operation(op), op.clbits)
            wires = [qubits[place] for place in op.qubits], [circuit.clbits[clbit] for clbit in clbits]
            result._append(CircuitInstruction(operation, *wires))
        return result

    def _playable(self, program: Program) -> Program:
        return where_played(program, lambda gate, qubits: qubits in self._settings.own[gate])

    def _as_pulses(self, op: Op) -> Expansion:
        """`op` if it is one pulse or has no angle, and otherwise what is played for it."""
        if op.name not in _ROTATIONS:
            return [op], 0.0
        is_one_pulse = op.name != "rx" or op.qubits[0] not in self._settings.quarter_turn_only
        if is_symbolic(op.value):
            return ([op], 0.0) if is_one_pulse else rx_from_quarter_turns(op.qubits[0], op.value)
        parts, phase = fold(op, lambda *_: is_one_pulse)
        return ([op], 0.0) if sum(part.name != "x" for part in parts) == 1 else (parts, phase)

    def add(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        if instruction.label != _SHIELD:
            super().add(instruction, site, program)

    def delay(self, operation: Delay) -> Delay:
        """The delay rounded up to whole samples, as it is played."""
        clock, length = self._settings.clock, operation.params[0]
        if clock is None or operation.unit not in SECONDS or not isinstance(length, int | float):
            return operation
        return Delay(whole_samples(length * SECONDS[operation.unit], clock), "dt")

    def classical(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        operation = instruction.operation
        if isinstance(operation, ControlFlowOp):
            operation = operation.replace_blocks(
                [self.rewrite(block, site.qubits) for block in operation.blocks]
            )
        program.ops.append(_kept(operation, site.qubits, site.clbits, site))

    def conditioned(self, then: Program, condition: Any, site: Site) -> list[Op]:
        kept = []
        for op in joined(*map(self._as_pulses, self._playable(then).ops))[0]:
            part = (
                _operation(op) if op.name == "barrier" else with_legacy_condition(_operation(op), condition)
            )
            kept.append(_kept(part, op.qubits, op.clbits, site))
        return kept


def _shielded(op: Op, names: Collection[str]) -> list[Op]:
    barrier = Op("barrier", op.qubits, _SHIELD)
    return [barrier, op, barrier] if op.name in names else [op]


def _kept(operation: Any, qubits: tuple[int, ...], clbits: tuple[int, ...], site: Site) -> Op:
    # It may read any classical bit or variable. One wire more than the bits stands for the variables.
    return Op("kept", qubits, (operation, clbits), tuple(range(max(site.scope.values(), default=-1) + 2)))


def _operation(op: Op) -> Any:
    if op.name in _ROTATIONS:
        return _ROTATIONS[op.name](op.value)
    if op.name in OWN_GATES:
        return as_qiskit(op.value.gate)
    if op.name == "barrier":
        return _barrier(len(op.qubits), op.value)
    return op.value if op.name == "delay" else _PLAIN[op.name]()
