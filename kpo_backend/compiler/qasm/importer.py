"""Qiskit's OpenQASM 3 importer, made to name the line of every failure and what to write instead."""

from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit_qasm3_import import types
from qiskit_qasm3_import.converter import ConvertVisitor
from qiskit_qasm3_import.data import Scope, Symbol
from qiskit_qasm3_import.exceptions import ConversionError

from kpo_backend.compiler.qasm.constants import with_constants_resolved
from kpo_backend.errors import KPOError, ResourceError

_CONDITIONS = "test one bit or one whole register, as in c[0] == 1 or c == 2, and nest if and else for more"
# By a part of the importer's complaint.
_REMEDIES = {
    "SwitchStatement": "write it as if (c == 0) { … } else if (c == 1) { … }",
    "SubroutineDefinition": "define a gate, or write the body where it is called",
    "ClassicalAssignment": "only a measurement can write a bit",
    "initialisation of classical bits": "bits start at 0, and only a measurement can write one",
    "declarations of type": "declare it const, or use bit; in place of switch, write if and else",
    "FunctionCall": "write the function's value as a number",
    "non-stdgates": "copy that file's gates into this one",
    "'output' keyword": "remove it, since every bit is returned",
    "conditions must be": _CONDITIONS,
    "unhandled binary operator": _CONDITIONS,
    "only '==' is supported": _CONDITIONS,
    "' is not defined": 'define it first, or for the standard gates write include "stdgates.inc";',
    "out of range": "a register of n has the indices 0 to n - 1, and a range [a:b] includes b",
}


def import_version_3(text: str, max_bits: int) -> QuantumCircuit:
    program = with_constants_resolved(openqasm3.parse(text))
    if sum(map(_declared_bits, program.statements)) > max_bits:
        raise ResourceError(f"it declares more than {max_bits:,} bits; use smaller registers")
    return _Importer().convert(program).circuit


def _declared_bits(statement: Any) -> int:
    holder = statement.type if isinstance(statement, ast.ClassicalDeclaration) else statement
    size = holder.size if isinstance(holder, ast.QubitDeclaration | ast.BitType) else None
    return max(size.value, 0) if isinstance(size, ast.IntegerLiteral) else 0


class _Importer(ConvertVisitor):
    def visit_QuantumGate(self, node: ast.QuantumGate, context: Any) -> Any:
        if node.name.name == "rzz" and context.symbol_table.get("rzz", node) is None:
            # The standard library lacks it, and a file could not otherwise ask for the native gate.
            context.symbol_table.insert(Symbol("rzz", RZZGate, types.Gate(1, 2), Scope.GLOBAL, None))
        return super().visit_QuantumGate(node, context)

    def visit(self, node: Any, context: Any = None) -> Any:
        try:
            return super().visit(node, context)
        except KPOError:
            raise
        except Exception as error:
            message = str(getattr(error, "message", error)).rstrip(".")
            if node.span and not (isinstance(error, ConversionError) and message[:1].isdigit()):
                message = f"{node.span.start_line},0: {message}"
            remedy = next((f"; {fix}" for part, fix in _REMEDIES.items() if part in message), "")
            raise KPOError(message + remedy) from error
