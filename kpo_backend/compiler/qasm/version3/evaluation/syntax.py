"""Questions about a syntax tree that are answered without evaluating it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

from openqasm3 import ast

from kpo_backend.errors import KPOError

# The operators through which an expression is still part of a gate's angle.
REAL_OPERATORS = ("+", "-", "*", "/", "**")
ENDINGS = frozenset({ast.ReturnStatement, ast.EndStatement, ast.BreakStatement, ast.ContinueStatement})
_NOT_READ = {
    ast.ComplexType: "complex numbers are not supported; use float",
    ast.ImaginaryLiteral: "complex numbers are not supported; use float",
    ast.StretchType: "stretch is not supported; give each delay a fixed duration",
    ast.DurationOf: "durationof is not supported; give each delay a fixed duration",
    ast.ArrayReferenceType: "an array cannot be passed to a subroutine; pass its elements",
    ast.ExternDeclaration: "extern is not supported; define a subroutine with def",
    ast.Pragma: "no pragma is understood, and one might change the program's meaning; "
    "remove it, or write what it does as gates and measurements",
    **dict.fromkeys(
        (ast.CalibrationGrammarDeclaration, ast.CalibrationStatement, ast.CalibrationDefinition),
        "calibrations are not supported; remove this, and give the backend a pulse library",
    ),
}


def not_read(node: Any) -> KPOError:
    return KPOError(_NOT_READ.get(type(node), "this construct is not supported; write it another way"))


@dataclass(frozen=True)
class Contents:
    """What stands anywhere inside a node. `bounds` has the names on which the lengths of loops depend."""

    names: frozenset[str]
    assigned: frozenset[str]
    measured_into: frozenset[str]
    bounds: frozenset[str]
    types: frozenset[type]


def contents(node: Any) -> Contents:
    """It is kept on the node, since a loop's body is asked about in every pass."""
    if "contents" not in vars(node):
        inside = list(walk(node))
        ranges = [each.set_declaration for each in inside if isinstance(each, ast.ForInLoop)]
        measurements = (each for each in inside if isinstance(each, ast.QuantumMeasurementStatement))
        node.contents = Contents(
            _names(inside),
            frozenset(base_name(each.lvalue) for each in inside if isinstance(each, ast.ClassicalAssignment)),
            frozenset(base_name(each.target) for each in measurements if each.target is not None),
            _names(list(walk(ranges))),
            frozenset(map(type, inside)),
        )
    return node.contents


def _names(nodes: list[Any]) -> frozenset[str]:
    return frozenset(node.name for node in nodes if isinstance(node, ast.Identifier))


def _children(node: Any) -> list[Any]:
    if isinstance(node, list | tuple):
        return list(node)
    return [getattr(node, field.name) for field in fields(node)] if isinstance(node, ast.QASMNode) else []


def walk(node: Any) -> Iterator[Any]:
    pending = [node]
    while pending:
        each = pending.pop()
        pending += _children(each)
        if isinstance(each, ast.QASMNode):
            yield each


def base_name(target: Any) -> str:
    return target.name.name if isinstance(target, ast.IndexedIdentifier) else target.name


def own_exits(node: Any) -> set[type]:
    """The kinds of break and continue that belong to the loop with this body."""
    if isinstance(node, ast.BreakStatement | ast.ContinueStatement):
        return {type(node)}
    if isinstance(node, ast.ForInLoop | ast.WhileLoop | ast.Expression):
        return set()
    return set().union(*map(own_exits, _children(node)))


def is_only_an_angle(name: str, node: Any, in_angle: bool = False) -> bool:
    if isinstance(node, ast.Identifier):
        return in_angle or node.name != name
    if isinstance(node, ast.QuantumGate | ast.QuantumPhase):
        angles = node.arguments if isinstance(node, ast.QuantumGate) else node.argument
        return is_only_an_angle(name, angles, True) and is_only_an_angle(name, [node.modifiers, node.qubits])
    if isinstance(node, ast.BinaryExpression | ast.UnaryExpression):
        in_angle = in_angle and node.op.name in REAL_OPERATORS
    elif isinstance(node, ast.IndexExpression | ast.Cast):
        in_angle = False
    return all(is_only_an_angle(name, child, in_angle) for child in _children(node))


def is_written_fraction(node: Any) -> bool:
    """Whether it is one integer literal over another, as in -1/2."""
    if not (isinstance(node, ast.BinaryExpression) and node.op.name == "/"):
        return False
    top = node.lhs.expression if isinstance(node.lhs, ast.UnaryExpression) else node.lhs
    return isinstance(top, ast.IntegerLiteral) and isinstance(node.rhs, ast.IntegerLiteral)
