"""Qiskit's conditions and classical expressions, as the conditions of a schedule."""

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from kpo_backend.errors import KPOError, ResourceError
from kpo_backend.pulses.schedule.conditions import Bits, Condition, Constant, Operation

MAX_EXPRESSION_DEPTH = 100

_OPERATORS = {
    "BIT_AND": "&",
    "BIT_OR": "|",
    "BIT_XOR": "^",
    "LOGIC_AND": "&&",
    "LOGIC_OR": "||",
    "EQUAL": "==",
    "NOT_EQUAL": "!=",
    "LESS": "<",
    "LESS_EQUAL": "<=",
    "GREATER": ">",
    "GREATER_EQUAL": ">=",
    "SHIFT_LEFT": "<<",
    "SHIFT_RIGHT": ">>",
}


def condition_from(source: Any, scope: Mapping[Clbit, int], depth: int = 0) -> Condition:
    """Convert a bit, a register, a (bit or register, value) pair or an expression."""
    if depth > MAX_EXPRESSION_DEPTH:
        raise ResourceError(f"a condition is nested more than {MAX_EXPRESSION_DEPTH} deep; simplify it")
    if isinstance(source, tuple):
        value = bool(source[1]) if isinstance(source[0], Clbit) else source[1]
        return Operation("==", condition_from(source[0], scope), Constant(int(value)))
    if isinstance(source, Clbit | ClassicalRegister):
        bits = [source] if isinstance(source, Clbit) else list(source)
        if not all(bit in scope for bit in bits):
            raise KPOError(f"a condition reads {source}, which is not in the circuit; add it")
        return Bits(tuple(scope[bit] for bit in bits))
    if isinstance(source, expr.Var):
        if source.standalone:
            raise variable_error(source.name)
        return condition_from(source.var, scope)
    if not isinstance(source.type, types.Bool | types.Uint):
        raise KPOError(f"conditions on values of type {source.type} are not supported; use bits and integers")
    return _from_expression(source, scope, depth + 1)


def _from_expression(node: expr.Expr, scope: Mapping[Clbit, int], depth: int) -> Condition:
    if isinstance(node, expr.Value):
        return Constant(int(node.value))
    if isinstance(node, expr.Index):
        target, index = (condition_from(part, scope, depth) for part in (node.target, node.index))
        return Operation("&", Operation(">>", target, index), Constant(1))
    mask = Constant((1 << getattr(node.type, "width", 1)) - 1)
    if isinstance(node, expr.Cast):
        operand = condition_from(node.operand, scope, depth)
        if isinstance(node.type, types.Bool):
            return Operation("!=", operand, Constant(0))
        return Operation("&", operand, mask)
    name = node.op.name
    if name == "LOGIC_NOT":
        return Operation("==", condition_from(node.operand, scope, depth), Constant(0))
    if name == "BIT_NOT":
        return Operation("^", condition_from(node.operand, scope, depth), mask)
    if name not in _OPERATORS:
        raise KPOError(
            f"the operator {name} is not supported in a condition; use comparisons, logic and bit operations"
        )
    left, right = (condition_from(side, scope, depth) for side in (node.left, node.right))
    result = Operation(_OPERATORS[name], left, right)
    return Operation("&", result, mask) if name == "SHIFT_LEFT" else result


def equals_any(subject: Condition, values: Sequence[int]) -> Condition:
    """Whether `subject` is one of `values`, as a balanced tree so that it stays shallow."""
    if len(values) == 1:
        return Operation("==", subject, Constant(int(values[0])))
    middle = len(values) // 2
    return Operation("||", equals_any(subject, values[:middle]), equals_any(subject, values[middle:]))


def variable_error(name: str) -> KPOError:
    return KPOError(
        f"the classical variable {name!r} is not supported; write conditions on classical bits and registers"
    )
