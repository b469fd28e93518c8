"""Reads a circuit whose angles are still unbound, up to its global phase."""

from collections import deque
from typing import NamedTuple

from qiskit.circuit import CircuitInstruction, ParameterExpression

from kpo_backend.compiler.lowering import Site
from kpo_backend.compiler.operations import Angle, Op, Program
from kpo_backend.compiler.reading import CircuitReader

_PHASE_GATES = ("rz", "p", "u1")


class _Read(NamedTuple):
    """A gate, and the operations of `program` that it became."""

    name: str
    qubits: tuple[int, ...]
    angles: list[Angle]
    program: Program
    span: range


class SymbolicReader(CircuitReader):
    """Keeps unbound angles, and reads CX, a phase on its target, CX as the one Rzz that it is.

    The optimizer finds such forms from a block's matrix, which a block with an unbound angle does not have.
    """

    def __init__(self, dt: float) -> None:
        super().__init__(dt)
        self._recent: deque[_Read] = deque(maxlen=3)

    def unbound(self, value: ParameterExpression, owner: str) -> Angle:
        return value

    def add(self, instruction: CircuitInstruction, site: Site, program: Program) -> None:
        start = len(program.ops)
        super().add(instruction, site, program)
        if instruction.is_standard_gate() and instruction.name in ("cx", *_PHASE_GATES):
            span = range(start, len(program.ops))
            self._recent.append(_Read(instruction.name, site.qubits, instruction.params, program, span))
            if len(self._recent) == 3 and _is_rzz(*self._recent):
                first, phase, _ = self._recent
                program.ops[first.span.start :] = [Op("rzz", site.qubits, self.angle(phase.angles[0], "rz"))]
                self._recent.clear()


def _is_rzz(first: _Read, middle: _Read, last: _Read) -> bool:
    return (
        first.program is middle.program is last.program
        and (first.span.stop, middle.span.stop) == (middle.span.start, last.span.start)
        and (first.name, last.name, first.qubits) == ("cx", "cx", last.qubits)
        and middle.name in _PHASE_GATES
        and middle.qubits == first.qubits[1:]
    )
