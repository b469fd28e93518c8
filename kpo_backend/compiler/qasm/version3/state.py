"""What is remembered while an OpenQASM 3 program is read: its names, its wires and the steps so far."""

from collections import ChainMap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Clbit, Measure, QuantumCircuit, Qubit

from kpo_backend.compiler.frontend.size import require_room
from kpo_backend.compiler.qasm.limits import require_few_bits
from kpo_backend.compiler.qasm.version3.evaluation.expressions import Evaluator
from kpo_backend.compiler.qasm.version3.evaluation.scope import BUILT_IN, Scope, Variable
from kpo_backend.compiler.qasm.version3.evaluation.values import Measured, Wires, described
from kpo_backend.compiler.qasm.version3.parsing import Dialect
from kpo_backend.compiler.qasm.version3.size import Counter, Definition
from kpo_backend.compiler.qasm.version3.steps import Block, Step
from kpo_backend.errors import KPOError


class State(Evaluator):
    """A variable that was given a measured value holds an expression over bits, and no copy of them.

    So it is right only until one of those bits is measured again, and reading it after that is refused.
    """

    def __init__(self, dialect: Dialect) -> None:
        self.dialect, self.is_generated = dialect, dialect.is_generated
        # The constants are all that a gate or a subroutine sees of the global scope.
        self.constants: Scope = ChainMap({}, BUILT_IN)
        self.globals: Scope = self.constants.new_child()
        super().__init__(self.globals)
        self.gates: dict[str, Any] = {}
        self.subroutines: dict[str, Definition] = {}
        self.counter = Counter(self.gates, self.subroutines)
        self.circuit = QuantumCircuit()
        self.steps: list[Step | Block] = []
        self.line = 1
        self.spent = 0
        self.in_gate = False
        self.has_physical_qubits = False
        self.scratch: list[Clbit] = []
        # Local bits that may still hold an older result, where the program expects a fresh bit.
        self.unset: set[Clbit] = set()
        self.measurements = 0
        self.last_measured: dict[Clbit, int] = {}
        self.copies_read: list[tuple[str, Measured, int]] = []

    def run(self, statements: Sequence[Any]) -> None:
        """Read them in the current scope."""
        raise NotImplementedError

    @contextmanager
    def changed(self, **attributes: Any) -> Iterator[None]:
        before = {name: getattr(self, name) for name in attributes}
        vars(self).update(attributes)
        try:
            yield
        finally:
            vars(self).update(before)

    def spend(self, operations: int) -> None:
        self.spent += operations
        require_room(self.spent)

    def declare(self, name: str, variable: Variable) -> None:
        is_global = self.scope is self.globals
        if name in self.scope.maps[0] or (is_global and name in self.constants.maps[0]):
            raise KPOError(f"{name!r} is already defined; choose another name")
        variable.since = self.measurements
        (self.constants if is_global and variable.role == "const" else self.scope)[name] = variable

    def lookup(self, name: str) -> Any:
        if name.startswith("$"):
            return self._physical_qubit(int(name[1:]))
        value = super().lookup(name)
        if isinstance(value, Measured):
            self.copies_read.append((name, value, self.scope[name].since))
            self.require_fresh(*self.copies_read[-1])
        return value

    def require_fresh(self, name: str, value: Measured, since: int) -> None:
        if any(self.last_measured.get(bit, 0) > since for bit in value.clbits):
            raise KPOError(
                f"{name!r} is read after a bit that it was taken from is measured again; "
                "measure into another bit"
            )

    def read(self, bits: Wires) -> Measured:
        if not self.unset.isdisjoint(bits.members):
            raise KPOError("a local bit is read where it may not have been measured; measure it first")
        return super().read(bits)

    def without_effect(self, node: Any) -> Any:
        before = len(self.steps)
        value = self.value(node)
        if len(self.steps) > before:
            raise KPOError("a subroutine acts on qubits inside this condition; call it before, into a bit")
        return value

    def is_subroutine(self, node: Any) -> bool:
        return isinstance(node, ast.FunctionCall) and node.name.name in self.subroutines

    def make_room(self, wires: int) -> None:
        require_few_bits(self.circuit.width() + len(self.scratch) + wires)

    def _physical_qubit(self, index: int) -> Wires:
        if self.in_gate or (self.circuit.num_qubits and not self.has_physical_qubits):
            raise KPOError(f"${index} cannot stand in a gate, or beside declared qubits; use a named qubit")
        self.has_physical_qubits = True
        missing = index + 1 - self.circuit.num_qubits
        if missing > 0:
            self.make_room(missing)
            self.circuit.add_bits([Qubit() for _ in range(missing)])
        return Wires((self.circuit.qubits[index],), True, True)

    def qubits(self, node: Any) -> Wires:
        operand = self.evaluate(node)
        if not (isinstance(operand, Wires) and operand.is_quantum):
            raise KPOError(f"{described(operand)} stands where a qubit is needed; name a qubit")
        return operand

    def scratch_bits(self, count: int, is_single: bool) -> Wires:
        self.make_room(count)
        self.scratch += [Clbit() for _ in range(count)]
        return Wires(tuple(self.scratch[-count:]), False, is_single)

    def measure(self, node: ast.QuantumMeasurement, target: Wires | None) -> Wires:
        """The bits that get the result, which are new ones if there is no `target`."""
        qubits = self.qubits(node.qubit)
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
