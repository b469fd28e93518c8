"""The limits on how far a circuit may expand, and a count that is taken before it is expanded."""

from collections.abc import Sequence
from typing import Any

from qiskit.circuit import ControlFlowOp, ForLoopOp, QuantumCircuit

from kpo_backend.errors import ResourceError

MAX_OPERATIONS = 2_000_000
MAX_FOR_ITERATIONS = 100_000
MAX_NESTING = 100


def require_room(operations: int) -> None:
    if operations > MAX_OPERATIONS:
        raise ResourceError(
            f"the circuit expands to more than {MAX_OPERATIONS:,} operations, with its loops unrolled; "
            "shorten it"
        )


def require_few_passes(count: int) -> None:
    if count > MAX_FOR_ITERATIONS:
        raise ResourceError(f"a loop has more than {MAX_FOR_ITERATIONS:,} iterations; shorten it")


def length(values: Sequence[Any]) -> int:
    """The number of a loop's passes, or one past every limit: `len` fails on a huge range."""
    return len(values[: MAX_OPERATIONS + 1])


class LeastSizes:
    """How many operations an instruction adds at least. A body that is used many times is counted once."""

    def __init__(self) -> None:
        # Each circuit is kept, so that no other takes its id.
        self._counted: dict[int, tuple[QuantumCircuit, int]] = {}

    def inside(self, operation: Any, depth: int = 0) -> int:
        if isinstance(operation, ControlFlowOp):
            size = sum(self._of(block, depth) for block in operation.blocks)
            values = operation.params[0] if isinstance(operation, ForLoopOp) else None
            return size * min(length(values), MAX_FOR_ITERATIONS) if isinstance(values, Sequence) else size
        # Asking for `definition` would build one that is not there yet, which is the work to be avoided.
        definition = getattr(operation, "_definition", None)
        return self._of(definition, depth) if isinstance(definition, QuantumCircuit) else 0

    def _of(self, circuit: QuantumCircuit, depth: int) -> int:
        if depth > MAX_NESTING:
            return 0
        if id(circuit) not in self._counted:
            self._counted[id(circuit)] = circuit, 0
            others = (item.operation for item in circuit.data if not item.is_standard_gate())
            size = len(circuit.data) + sum(self.inside(operation, depth + 1) for operation in others)
            self._counted[id(circuit)] = circuit, size
        return self._counted[id(circuit)][1]
