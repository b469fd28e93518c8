"""The adapter to Qiskit Aer: it writes a timeline of qubit channels as a circuit, and runs it.

Aer has no classical arithmetic that all its versions share. So conditions become expressions of single bits,
and a spare qubit writes the bits that the circuit keeps for itself: frames, loop counters, and the flags of
`break` and `continue`.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property, reduce
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Clbit, Instruction, QuantumCircuit, Qubit
from qiskit.circuit.classical import expr
from qiskit.circuit.library import CXGate, UnitaryGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import pauli_error

from kpo_backend.errors import ResourceError
from kpo_backend.pulses.schedule.control_flow import (
    Bits,
    Body,
    Branch,
    Condition,
    Constant,
    ForLoop,
    LoopExit,
    WhileLoop,
    all_nodes,
)
from kpo_backend.pulses.schedule.instructions import Flip, Measure, Reset, Segment
from kpo_backend.simulation.channel.lowering import Applied
from kpo_backend.simulation.limits import memory_budget
from kpo_backend.simulation.timeline import Timeline
from kpo_backend.simulation.waits import FinalMeasure
from kpo_backend.support.arrays import ComplexArray, RealArray
from kpo_backend.workers import usable_cores

# A Qiskit expression of type Bool, or a Python bool where the value is already known.
Bit = Any

_MOST_SHIFT_BITS = 6


def negation(bit: Bit) -> Bit:
    return not bit if isinstance(bit, bool) else expr.logic_not(bit)


def both(left: Bit, right: Bit) -> Bit:
    for known, other in ((left, right), (right, left)):
        if isinstance(known, bool):
            return other if known else False
    return expr.logic_and(left, right)


def either(left: Bit, right: Bit) -> Bit:
    for known, other in ((left, right), (right, left)):
        if isinstance(known, bool):
            return True if known else other
    return expr.logic_or(left, right)


def differ(left: Bit, right: Bit) -> Bit:
    return either(both(left, negation(right)), both(negation(left), right))


def truth(condition: Condition, clbits: Mapping[int, Clbit]) -> Bit:
    return _any(_digits(condition, clbits))


def _any(bits: list[Bit]) -> Bit:
    return reduce(either, bits, False)


def _digits(condition: Condition, clbits: Mapping[int, Clbit]) -> list[Bit]:
    """The binary digits of the value, least significant first."""
    if isinstance(condition, Constant):
        return [bool(condition.value >> place & 1) for place in range(condition.value.bit_length())]
    if isinstance(condition, Bits):
        return [expr.lift(clbits[clbit]) for clbit in condition.clbits]
    left, right = _digits(condition.left, clbits), _digits(condition.right, clbits)
    operator = condition.operator
    if operator in ("<<", ">>"):
        return _shifted(left, right, operator == "<<")
    if operator in ("&&", "||"):
        return [(both if operator == "&&" else either)(_any(left), _any(right))]
    pairs = list(zip_longest(left, right, fillvalue=False))
    if operator in ("&", "|", "^"):
        return [{"&": both, "|": either, "^": differ}[operator](*pair) for pair in pairs]
    if operator in ("==", "!="):
        holds = _any([differ(*pair) for pair in pairs])
    else:
        holds = _is_less(pairs if operator in ("<", ">=") else [pair[::-1] for pair in pairs])
    return [holds if operator in ("!=", "<", ">") else negation(holds)]


def _is_less(pairs: list[tuple[Bit, Bit]]) -> Bit:
    less: Bit = False
    for left, right in pairs:
        less = either(both(negation(left), right), both(either(negation(left), right), less))
    return less


def _shifted(digits: list[Bit], amount: list[Bit], up: bool) -> list[Bit]:
    if sum(not isinstance(bit, bool) for bit in amount) > _MOST_SHIFT_BITS or len(amount) > 16:
        raise ResourceError(
            f"the channel method shifts by at most {_MOST_SHIFT_BITS} measured bits; use a narrower register"
        )
    for place, bit in enumerate(amount):
        moved = [False] * 2**place + digits if up else digits[2**place :]
        digits = [
            either(both(bit, new), both(negation(bit), old))
            for new, old in zip_longest(moved, digits, fillvalue=False)
        ]
    return digits


class LoopBits(NamedTuple):
    """A while loop's `counter`, which holds `start` before it, and the bit that says it reached its cap."""

    loop: WhileLoop
    counter: list[Clbit]
    start: int
    overrun: Clbit


class CircuitWriter:
    """Builds `circuit`, whose first classical bits are the timeline's `clbits`.

    `loops` has the bits of each while loop. Unless it is `for_users`, the last measurements of a static
    timeline are left to the caller, in `unread` with their frames.
    """

    def __init__(self, timeline: Timeline, *, twirled: bool = False, for_users: bool = False) -> None:
        self._timeline, self._twirled, self._is_for_users = timeline, twirled, for_users
        self._defers = not for_users and not timeline.has_control_flow
        conditions = [
            node.condition for node in all_nodes(timeline.body) if isinstance(node, Branch | WhileLoop)
        ]
        written = {item.clbit for item in timeline.instructions() if isinstance(item, Measure)}
        self.clbits = {
            clbit: Clbit() for clbit in sorted(written.union(*(each.clbits for each in conditions)))
        }
        self.circuit = QuantumCircuit(timeline.width)
        self.circuit.add_bits(list(self.clbits.values()))
        self.loops: list[LoopBits] = []
        self.unread: dict[int, tuple[int, bool]] = {}
        # Only an uneven readout error can tell the frame, which control flow makes a matter of the shot.
        uneven = [axis for axis, member in enumerate(timeline.members) if len(set(member.readout)) > 1]
        self._frame_bits = {axis: self._new_bit() for axis in uneven if timeline.has_control_flow}
        self._flipped = [False] * timeline.width
        self._frozen: set[int] = set()
        self._body(timeline.body, None)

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
        if not any(self._timeline.members[axis].readout):
            return
        confusion = self._timeline.members[axis].readout.confusion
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


def _run(circuit: QuantumCircuit, method: str, **options: Any) -> Any:
    simulator = AerSimulator(
        method=method,
        max_memory_mb=max(int(memory_budget() / 2**20), 1),
        max_parallel_threads=usable_cores(),
        # The channels are fused already, and Aer's own pass would be repeated for every shot.
        fusion_enable=False,
    )
    result = simulator.run(circuit, **options).result()
    if not result.success:
        raise ResourceError(f"Aer's {method} method failed: {' '.join(str(result.status).split())}")
    return result.data(0)


def final_probabilities(timeline: Timeline) -> RealArray:
    """The probability of each string of qubits, shape (2,) * width, before the final measurements."""
    circuit = CircuitWriter(timeline).circuit
    circuit.save_probabilities()
    return np.reshape(_run(circuit, "density_matrix", shots=1)["probabilities"], (2,) * timeline.width).T


class Sampler:
    """Draws the classical bits of shots, and counts how often they go round each while loop."""

    def __init__(self, timeline: Timeline, method: str, twirled: bool) -> None:
        self._timeline, self._method = timeline, method
        self._writer = CircuitWriter(timeline, twirled=twirled)
        self._circuit = self._writer.circuit
        for clbit, (axis, _) in self._writer.unread.items():
            self._circuit.measure(axis, self._writer.clbits[clbit])
        self._iterations: defaultdict[int, list[int]] = defaultdict(list)

    def sample(self, shots: int, rng: np.random.Generator) -> list[int]:
        if not self._circuit.num_clbits:
            return [0] * shots
        seed = int(rng.integers(2**62))
        data = _run(self._circuit, self._method, shots=shots, memory=True, seed_simulator=seed)
        # Aer gives no memory for a circuit that measures nothing.
        memory = data.get("memory", ["0x0"] * shots)
        # Sorted, the shots do not depend on how Aer shares them among its threads.
        values = np.array(sorted(int(text, 16) for text in memory), dtype=object)
        self._count_loops(values)
        samples = values * 0
        for place, clbit in enumerate(self._writer.clbits):
            bits = (values >> place & 1).astype(int)
            if clbit in self._writer.unread:
                axis, inverted = self._writer.unread[clbit]
                bits = self._timeline.members[axis].readout.readings(bits ^ inverted, rng) ^ inverted
            samples |= bits.astype(object) << clbit
        return samples.tolist()  # type: ignore[no-any-return]

    def _count_loops(self, values: np.ndarray) -> None:
        for loop, counter, start, overrun in self._writer.loops:
            if (values >> self._circuit.find_bit(overrun).index & 1).any():
                raise ResourceError(
                    f"the loop 'while {loop.condition}' has not ended after {loop.max_iterations} "
                    "iterations; make it end, or raise max_iterations"
                )
            counts = values >> self._circuit.find_bit(counter[0]).index & 2 ** len(counter) - 1
            # A shot that never came to the loop has left its counter at 0.
            self._iterations[id(loop)] += [count - start for count in counts.tolist() if count >= start]

    def rounds(self) -> dict[int, int]:
        """Each loop's iterations by its `id`: their root mean square, as leaks may add in amplitude."""
        return {
            loop: max(math.ceil(math.hypot(*counts) / math.sqrt(len(counts)) - 1e-9), 1)
            for loop, counts in self._iterations.items()
            if counts
        }
