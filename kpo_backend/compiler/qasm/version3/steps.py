"""What is left of an OpenQASM 3 program once its known values are worked out, and its Qiskit circuit."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

from qiskit.circuit import Barrier, Delay, QuantumCircuit
from qiskit.circuit.library import GlobalPhaseGate


class Step(NamedTuple):
    """An operation. A barrier or a delay on no qubits is on all, which are known only at the end."""

    operation: Any
    qubits: tuple[Any, ...] = ()
    clbits: tuple[Any, ...] = ()


class Block(NamedTuple):
    """Control flow. `subject` is a condition, a loop's values and variable, or a target and its cases."""

    kind: Literal["if", "while", "for", "switch", "box", "break", "continue"]
    subject: Any = None
    bodies: Sequence[list[Any]] = ()


def once(steps: list[Any]) -> Block:
    """A loop of one pass, which gives a break or a continue something to leave."""
    return Block("for", (range(1), None), [steps])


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
