"""Reads OpenQASM 3, in one pass over the syntax tree of the reference parser.

Whatever is known before the run is worked out on the way, so the circuit holds only operations, and the
control flow that measurements decide. `control_flow.Reader` does it. It builds on `classical`, `quantum`,
`state` and `expressions`, each of which adds a part of the language to the next.
"""

import contextlib
import io
import re
from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.exceptions import QiskitError

from kpo_backend.compiler.qasm.limits import line_at, on_line
from kpo_backend.compiler.qasm.version3.classical import Leaving
from kpo_backend.compiler.qasm.version3.control_flow import Reader
from kpo_backend.compiler.qasm.version3.steps import write
from kpo_backend.errors import KPOError, ResourceError

# Qiskit writes these two, though the grammar has neither: a gate on no qubits, and a loop without a type.
_PHASE_GATE = re.compile(r"\bgate\s+global_phase\s*\(\s*\w+\s*\)\s*\{\s*\}")
_UNTYPED_LOOP = re.compile(r"\bfor(?=\s+\w+\s+in\b(\s*\[[^\[\]:]*:\s*-[^\[\]:]*:)?)")
_POSITION = re.compile(r"(?:line |L)(\d+):C?\d+:?\s*(.*)", re.DOTALL)
_TOO_DEEP = "this is nested too deep, or is too long an expression; flatten it"


def parse_version_3(code: str) -> QuantumCircuit:
    """The circuit of a program without comments."""
    program, reader = _syntax_tree(_in_standard_grammar(code)), Reader()
    try:
        with contextlib.suppress(Leaving):
            reader.run(program.statements)
        return _circuit(reader)
    except KPOError as error:
        raise on_line(reader.line, error) from None
    except RecursionError:
        raise on_line(reader.line, ResourceError(_TOO_DEEP)) from None
    except (ArithmeticError, ValueError) as error:
        raise on_line(reader.line, KPOError("an expression has no finite real value; correct it")) from error
    except QiskitError as error:
        raise on_line(reader.line, KPOError(error.message)) from error


def _in_standard_grammar(code: str) -> str:
    """Every line keeps its number."""
    code, found = _PHASE_GATE.subn(lambda match: "\n" * match[0].count("\n"), code)
    if found:
        code = re.sub(r"\bglobal_phase(?=\s*\()", "gphase", code)
    for loop in _UNTYPED_LOOP.finditer(code):
        if loop[1]:
            problem = (
                "Qiskit 1 writes a loop that counts down with the wrong end; check it, and write 'for int'"
            )
            raise on_line(line_at(code, loop.start()), KPOError(problem))
    return _UNTYPED_LOOP.sub("for int", code)


def _syntax_tree(code: str) -> ast.Program:
    printed = io.StringIO()
    try:
        # The parser prints some of its complaints instead of raising them.
        with contextlib.redirect_stderr(printed):
            return openqasm3.parse(code)
    except RecursionError:
        raise ResourceError(_TOO_DEEP) from None
    except Exception as error:
        # It lets errors of many types through.
        raise _syntax_error(error, printed.getvalue()) from error


def _syntax_error(error: Exception, printed: str) -> KPOError:
    # The parser's own exception may name no place, but then its cause holds the token where it stopped.
    reasons: tuple[Any, ...] = error.__cause__.args if error.__cause__ else ()
    if token := getattr(reasons[0], "offendingToken", None) if reasons else None:
        problem = f"unexpected {token.text!r}; look for a missing ; or bracket before it"
        return on_line(token.line, KPOError(problem))
    if position := _POSITION.match(str(error)) or _POSITION.match(printed):
        return on_line(int(position[1]), KPOError(position[2]))
    return KPOError(str(error) or "it is not valid OpenQASM 3")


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
    return circuit
