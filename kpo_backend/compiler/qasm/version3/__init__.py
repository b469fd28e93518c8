"""Reads OpenQASM 3, in one pass over the syntax tree of the reference parser.

Whatever is known before the run is worked out on the way, so the circuit holds only operations, and the
control flow that measurements decide. `control_flow.Reader` does it. It builds on `classical`, `quantum`,
`state` and `evaluation`, each of which adds a part of the language to the next.
"""

import contextlib

from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Layout, TranspileLayout

from kpo_backend.compiler.qasm.limits import on_line
from kpo_backend.compiler.qasm.version3.classical import Leaving
from kpo_backend.compiler.qasm.version3.control_flow import Reader
from kpo_backend.compiler.qasm.version3.parsing import TOO_DEEP, Dialect, syntax_tree
from kpo_backend.compiler.qasm.version3.steps import write
from kpo_backend.errors import KPOError, ResourceError


def parse_version_3(code: str) -> QuantumCircuit:
    """The circuit of a program without comments."""
    program = syntax_tree(code)
    reader = Reader(Dialect.of(code, program))
    try:
        with contextlib.suppress(Leaving):
            reader.run(program.statements)
        return _circuit(reader)
    except KPOError as error:
        raise on_line(reader.line, error) from None
    except RecursionError:
        raise on_line(reader.line, ResourceError(TOO_DEEP)) from None
    except (ArithmeticError, ValueError) as error:
        raise on_line(reader.line, KPOError("an expression has no finite real value; correct it")) from error
    except QiskitError as error:
        raise on_line(reader.line, KPOError(error.message)) from error


def _circuit(reader: Reader) -> QuantumCircuit:
    circuit = reader.circuit
    if reader.scratch:
        name = "scratch"
        while name in reader.globals:
            name += "_"
        circuit.add_register(ClassicalRegister(name=name, bits=reader.scratch))
    write(reader.steps, circuit)
    # An input that nothing uses can still be given a value.
    for unused in set(reader.inputs).difference(circuit.parameters):
        circuit.global_phase += unused - unused
    if reader.has_physical_qubits:
        # A layout is how Qiskit marks a circuit whose qubits are the device's own. It has no public setter.
        places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        circuit._layout = TranspileLayout(Layout(places), places, None, len(places), list(places))
    return circuit
