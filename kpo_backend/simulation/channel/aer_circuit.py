"""A program of qubit channels as a circuit that Aer runs.

Aer has no classical arithmetic that all its versions share. So a spare qubit writes the classical bits that
the circuit keeps for itself: frames, loop counters, and flags for `break` and `continue`.
"""

from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Clbit, Instruction, QuantumCircuit, Qubit
from qiskit.circuit.classical import expr
from qiskit.circuit.library import CXGate, UnitaryGate
from qiskit_aer.noise import pauli_error

from kpo_backend.pulses.schedule.control_flow import Body, Branch, ForLoop, LoopExit, WhileLoop, all_nodes
from kpo_backend.pulses.schedule.instructions import Flip, Measure, Reset, Segment
from kpo_backend.simulation.channel.aer_conditions import Bit, both, differ, negation, truth
from kpo_backend.simulation.channel.program import Applied
from kpo_backend.simulation.distribution import confusion_matrix
from kpo_backend.simulation.program import Program
from kpo_backend.simulation.waits import FinalMeasure
from kpo_backend.support.arrays import ComplexArray, RealArray


class LoopBits(NamedTuple):
    """A while loop's `counter`, which holds `start` before it, and the bit that says it reached its cap."""

    loop: WhileLoop
    counter: list[Clbit]
    start: int
    overrun: Clbit


class CircuitWriter:
    """Builds `circuit`, whose first classical bits are the program's `clbits`.

    `loops` has the bits of each while loop. Unless it is `for_users`, the last measurements of a static
    program are left to the caller, in `unread` with their frames.
    """

    def __init__(self, program: Program, *, twirled: bool = False, for_users: bool = False) -> None:
        self._program, self._twirled, self._is_for_users = program, twirled, for_users
        self._defers = not for_users and not program.has_control_flow
        conditions = [
            node.condition for node in all_nodes(program.body) if isinstance(node, Branch | WhileLoop)
        ]
        written = {item.clbit for item in program.instructions() if isinstance(item, Measure)}
        self.clbits = {
            clbit: Clbit() for clbit in sorted(written.union(*(each.clbits for each in conditions)))
        }
        self.circuit = QuantumCircuit(program.width)
        self.circuit.add_bits(list(self.clbits.values()))
        self.loops: list[LoopBits] = []
        self.unread: dict[int, tuple[int, bool]] = {}
        # Only an uneven readout error can tell the frame, which control flow makes a matter of the shot.
        uneven = [axis for axis, member in enumerate(program.members) if len(set(member.readout_error)) > 1]
        self._frame_bits = {axis: self._new_bit() for axis in uneven if program.has_control_flow}
        self._flipped = [False] * program.width
        self._frozen: set[int] = set()
        self._body(program.body, None)

    def _new_bit(self) -> Clbit:
        bit = Clbit()
        self.circuit.add_bits([bit])
        return bit

    @cached_property
    def _spare(self) -> Qubit:
        qubit = Qubit()
        self.circuit.add_bits([qubit])
        return qubit

    def _when(self, value: Bit) -> Any:
        return self.circuit.if_test(expr.lift(value))

    def _load(self, value: Bit) -> None:
        self.circuit.reset(self._spare)
        if value is True:
            self.circuit.x(self._spare)
        elif value is not False:
            with self._when(value):
                self.circuit.x(self._spare)

    def _store(self, clbit: Clbit, value: Bit) -> None:
        self._load(value)
        self.circuit.measure(self._spare, clbit)

    def _body(self, body: Body, exits: dict[str, Clbit] | None) -> None:
        """`exits` has the innermost loop's flags: "continue" ends an iteration and "break" the loop."""
        for place, node in enumerate(body):
            if isinstance(node, Segment):
                for item in node.instructions:
                    self._instruction(item)
            elif isinstance(node, Branch):
                self._branch(node, exits)
            elif isinstance(node, ForLoop):
                self._for_loop(node)
            elif isinstance(node, WhileLoop):
                self._while_loop(node)
            elif exits is not None:
                for kind in dict.fromkeys(("continue", node.kind)):
                    self._store(exits[kind], True)
            if exits is not None and _can_exit((node,)) and body[place + 1 :]:
                with self._when(negation(expr.lift(exits["continue"]))):
                    self._body(body[place + 1 :], exits)
                return

    def _branch(self, branch: Branch, exits: dict[str, Clbit] | None) -> None:
        holds = truth(branch.condition, self.clbits)
        if isinstance(holds, bool):
            self._body(branch.then if holds else branch.otherwise, exits)
            return
        with self._when(holds) as otherwise:
            self._body(branch.then, exits)
        if branch.otherwise:
            with otherwise:
                self._body(branch.otherwise, exits)

    def _exit_flags(self, bodies: tuple[Body, ...]) -> dict[str, Clbit] | None:
        if not any(map(_can_exit, bodies)):
            return None
        exits = {"continue": self._new_bit(), "break": self._new_bit()}
        self._store(exits["break"], False)
        return exits

    def _iteration(self, body: Body, exits: dict[str, Clbit] | None) -> None:
        if exits is not None:
            self._store(exits["continue"], False)
        self._body(body, exits)

    def _for_loop(self, loop: ForLoop) -> None:
        exits = self._exit_flags(loop.bodies)
        for body in loop.bodies:
            if exits is None:
                self._body(body, None)
            else:
                with self._when(negation(expr.lift(exits["break"]))):
                    self._iteration(body, exits)

    def _while_loop(self, loop: WhileLoop) -> None:
        exits = self._exit_flags(loop.bodies)
        # The counter starts so that its top bit is set after exactly the most iterations allowed.
        size = loop.max_iterations.bit_length()
        counter, overrun = [self._new_bit() for _ in range(size + 1)], self._new_bit()
        start = 2**size - loop.max_iterations
        for place, clbit in enumerate(counter):
            self._store(clbit, bool(start >> place & 1))
        digits = [expr.lift(clbit) for clbit in counter]
        wanted = both(
            truth(loop.condition, self.clbits), exits is None or negation(expr.lift(exits["break"]))
        )
        if wanted is False:
            return
        with self.circuit.while_loop(both(wanted, negation(digits[-1]))):
            self._iteration(loop.body, exits)
            for place in reversed(range(size + 1)):
                self._store(counter[place], differ(digits[place], reduce(both, digits[:place], True)))
        with self._when(both(wanted, digits[-1])):
            self._store(overrun, True)
        self.loops.append(LoopBits(loop, counter, start, overrun))

    def _instruction(self, item: object) -> None:
        if isinstance(item, Applied):
            # A flip that follows a deferred measurement must not come before it.
            if item.oscillators[0] not in self._frozen:
                self._channel(item)
        elif isinstance(item, Measure):
            self._measure(item)
        elif isinstance(item, Flip | Reset):
            (axis,), is_flip = item.oscillators, isinstance(item, Flip)
            self._flipped[axis] = is_flip and not self._flipped[axis]
            if axis in self._frame_bits:
                self._store(self._frame_bits[axis], is_flip and negation(expr.lift(self._frame_bits[axis])))
            if not is_flip:
                self.circuit.reset(axis)

    def _channel(self, item: Applied) -> None:
        # Qiskit's first qubit is the rightmost factor.
        qubits = item.oscillators[::-1]
        if not self._twirled:
            self.circuit.append(_kraus(item.channel.kraus()), qubits)
            return
        self.circuit.append(UnitaryGate(item.channel.ideal, check_input=False), qubits)
        errors = [(label, chance) for label, chance in item.channel.pauli_errors().items() if chance > 1e-12]
        self.circuit.append(pauli_error(errors), qubits)

    def _measure(self, item: Measure) -> None:
        (axis,), clbit = item.oscillators, self.clbits[item.clbit]
        self.unread.pop(item.clbit, None)
        if self._defers and isinstance(item, FinalMeasure):
            self.unread[item.clbit] = (axis, self._flipped[axis])
            self._frozen.add(axis)
            return
        self.circuit.measure(axis, clbit)
        if not any(self._program.members[axis].readout_error):
            return
        confusion = confusion_matrix(self._program.members[axis])
        if self._is_for_users:
            # The measured qubit is a copy of its bit, so the circuit needs no control flow.
            self.circuit.reset(self._spare)
            self.circuit.append(_kraus(CXGate().to_matrix()[None]), [axis, self._spare])
        else:
            self._load(expr.lift(clbit))
        if axis in self._frame_bits:
            with self._when(expr.lift(self._frame_bits[axis])) as otherwise:
                self._misread(np.flip(confusion))
            with otherwise:
                self._misread(confusion)
        else:
            self._misread(np.flip(confusion) if self._flipped[axis] else confusion)
        self.circuit.measure(self._spare, clbit)

    def _misread(self, confusion: RealArray) -> None:
        basis = np.eye(2, dtype=complex)
        moves = [
            np.sqrt(chance) * np.outer(basis[read], basis[well])
            for (well, read), chance in np.ndenumerate(confusion)
            if chance
        ]
        self.circuit.append(_kraus(np.array(moves)), [self._spare])


def _kraus(operators: ComplexArray) -> Instruction:
    return Instruction("kraus", operators.shape[-1].bit_length() - 1, 0, list(operators))


def _can_exit(body: Body) -> bool:
    """Whether it holds a `break` or `continue` that is not an inner loop's own."""
    return any(
        isinstance(node, LoopExit) or (isinstance(node, Branch) and any(map(_can_exit, node.bodies)))
        for node in body
    )
