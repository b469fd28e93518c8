"""Collects the wires and operations of an OpenQASM 3 program as it is read, and makes its Qiskit circuit."""

from collections import deque
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, Clbit, Delay, Measure, Qubit
from qiskit.circuit.library import GlobalPhaseGate
from qiskit.transpiler import Layout, TranspileLayout

from kpo_backend.compiler.frontend.size import require_room
from kpo_backend.compiler.qasm.source import require_few_bits
from kpo_backend.compiler.qasm.values import Wires
from kpo_backend.errors import KPOError


class Step(NamedTuple):
    """An operation. A barrier or a delay on no qubits is on all, which are known only at the end."""

    operation: Any
    qubits: tuple[Any, ...] = ()
    clbits: tuple[Any, ...] = ()


class Block(NamedTuple):
    """Control flow. `subject` is a condition, a loop's values and variable, or a target and its cases."""

    kind: Literal["if", "while", "for", "switch", "box", "group", "break", "continue"]
    subject: Any = None
    bodies: Sequence[list[Any]] = ()


@contextmanager
def changed(owner: Any, **attributes: Any) -> Iterator[None]:
    """Give `owner` these attributes until the block ends."""
    before = {name: getattr(owner, name) for name in attributes}
    vars(owner).update(attributes)
    try:
        yield
    finally:
        vars(owner).update(before)


class Builder:
    """The circuit so far. `steps` is the body that is being filled, and `line` that of the statement."""

    def __init__(self) -> None:
        self.circuit = QuantumCircuit()
        self.steps: list[Step | Block] = []
        self.line = 1
        self.in_gate = self.is_repeated = self.has_physical_qubits = False
        # How many branches and loops that only a shot decides stand around the statement, within its call.
        self.undecided = 0
        # The operations so far, and the least that each of the program's gates and subroutines adds.
        self.spent = 0
        self.least_sizes: dict[str, int] = {}
        # Loops that are counted but not yet read. Outer ones go first, since they add most to the count.
        self.postponed: deque[Callable[[], None]] = deque()
        self.scratch: list[Clbit] = []
        # Local bits that may still hold an older result, where the program expects a fresh bit.
        self.unset: set[Clbit] = set()
        self.measurements = 0
        self.last_measured: dict[Clbit, int] = {}

    def spend(self, operations: int) -> None:
        self.spent += operations
        require_room(self.spent)

    def read_postponed(self) -> None:
        while self.postponed:
            self.postponed.popleft()()

    def _make_room(self, wires: int) -> None:
        require_few_bits(self.circuit.width() + len(self.scratch) + wires)

    def add_register(self, name: str, size: int | None, is_quantum: bool) -> Wires:
        """Its wires. A lone bit, which has no size, is a register too, since samplers report only those."""
        if is_quantum and self.has_physical_qubits:
            raise KPOError("qubits are declared beside physical ones such as $0; use one kind")
        self._make_room(count := 1 if size is None else size)
        register = (QuantumRegister if is_quantum else ClassicalRegister)(count, name)
        self.circuit.add_register(register)
        is_single = size is None
        return Wires(tuple(register), is_quantum, is_single, None if is_quantum or is_single else register)

    def physical_qubit(self, index: int) -> Wires:
        if self.in_gate or (self.circuit.num_qubits and not self.has_physical_qubits):
            raise KPOError(f"${index} cannot stand in a gate, or beside declared qubits; use a named qubit")
        self.has_physical_qubits = True
        missing = index + 1 - self.circuit.num_qubits
        if missing > 0:
            self._make_room(missing)
            self.circuit.add_bits([Qubit() for _ in range(missing)])
        return Wires((self.circuit.qubits[index],), True, True)

    def scratch_bits(self, count: int, is_single: bool) -> Wires:
        self._make_room(count)
        self.scratch += [Clbit() for _ in range(count)]
        return Wires(tuple(self.scratch[-count:]), False, is_single)

    def measure(self, qubits: Wires, target: Wires | None) -> Wires:
        """The bits that get the result, which are new ones if there is no `target`."""
        bits = target or self.scratch_bits(len(qubits.members), qubits.is_single)
        if len(bits.members) != len(qubits.members):
            raise KPOError(
                f"{len(qubits.members)} qubit(s) measured into {len(bits.members)} bit(s); make them equal"
            )
        self.spend(len(bits.members) - 1)
        self.measurements += 1
        self.last_measured.update(dict.fromkeys(bits.members, self.measurements))
        self.unset.difference_update(bits.members)
        pairs = zip(qubits.members, bits.members, strict=True)
        self.steps += [Step(Measure(), (qubit,), (bit,)) for qubit, bit in pairs]
        return bits

    def finished(self, taken_names: Container[str]) -> QuantumCircuit:
        """The whole circuit. Its register of scratch bits gets none of `taken_names`."""
        self.read_postponed()
        circuit, name = self.circuit, "scratch"
        while name in taken_names:
            name += "_"
        if self.scratch:
            circuit.add_register(ClassicalRegister(name=name, bits=self.scratch))
        write(self.steps, circuit)
        if self.has_physical_qubits:
            # A layout is how Qiskit marks that the qubits are the device's own. It has no public setter.
            places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
            circuit._layout = TranspileLayout(Layout(places), places, None, len(places), list(places))
        return circuit


def write(steps: Sequence[Step | Block], circuit: QuantumCircuit) -> None:
    for step in steps:
        if isinstance(step, Block):
            _write_block(step, circuit)
        elif isinstance(step.operation, GlobalPhaseGate):
            circuit.global_phase += step.operation.params[0]
        elif isinstance(step.operation, Barrier | Delay):
            _write_wait(step.operation, step.qubits or circuit.qubits, circuit)
        else:
            circuit.append(*step, copy=False)


def _write_wait(operation: Barrier | Delay, qubits: Sequence[Any], circuit: QuantumCircuit) -> None:
    if isinstance(operation, Barrier):
        if qubits:
            circuit.barrier(*qubits)
        return
    # A delay on several qubits starts and ends on all of them together.
    edge = [Step(Barrier(1), tuple(qubits))] if len(qubits) > 1 else []
    write(edge, circuit)
    for qubit in qubits:
        circuit.delay(operation.params[0], qubit, operation.unit)
    write(edge, circuit)


def _write_block(block: Block, circuit: QuantumCircuit) -> None:
    kind, subject, bodies = block
    if kind == "if":
        with circuit.if_test(subject) as otherwise:
            write(bodies[0], circuit)
        if bodies[1]:
            with otherwise:
                write(bodies[1], circuit)
    elif kind in ("while", "for"):
        with circuit.while_loop(subject) if kind == "while" else circuit.for_loop(*subject):
            write(bodies[0], circuit)
    elif kind == "switch":
        with circuit.switch(subject[0]) as case:
            for labels, body in zip(subject[1], bodies, strict=True):
                with case(*labels):
                    write(body, circuit)
    elif kind == "box":
        used = tuple(dict.fromkeys(_qubits(bodies[0], circuit)))
        edge = [Step(Barrier(1), used)] if used else []
        write([*edge, *bodies[0], *edge], circuit)
    elif kind == "group":
        write(bodies[0], circuit)
    elif kind == "break":
        circuit.break_loop()
    else:
        circuit.continue_loop()


def _qubits(steps: Sequence[Step | Block], circuit: QuantumCircuit) -> Iterator[Any]:
    for step in steps:
        if isinstance(step, Block):
            for body in step.bodies:
                yield from _qubits(body, circuit)
        elif not isinstance(step.operation, GlobalPhaseGate):
            yield from step.qubits or circuit.qubits
