"""Works out what is constant in an OpenQASM 3 syntax tree, which Qiskit's importer does not do.

Constants are replaced by their values, and a loop is written out if its variable is more than an angle.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any

from openqasm3 import ast

from kpo_backend.errors import KPOError

MAX_WRITTEN_OUT = 100_000

_BUILT_IN = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
_NUMBERS = (ast.IntegerLiteral, ast.FloatLiteral)
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a // b if isinstance(a, int) and isinstance(b, int) else a / b,
    "%": lambda a, b: type(a + b)(math.fmod(a, b)),
    # The power of floats comes first, since it overflows where one of integers would fill the memory.
    "**": lambda a, b: a**b if math.pow(a, b) and b >= 0 else math.pow(a, b),
}
_ANGLES = {(ast.QuantumGate, "arguments"), (ast.QuantumPhase, "argument")}
_DECLARED_NAME = {
    ast.QubitDeclaration: "qubit",
    ast.ClassicalDeclaration: "identifier",
    ast.IODeclaration: "identifier",
    ast.AliasStatement: "target",
}

# The literal that each name stands for.
Scope = dict[str, Any]


class _LoopValue(int):
    """In an angle it is real, as in the loops that Qiskit keeps, so `i / 2` means the same in all loops."""


def with_constants_resolved(program: ast.Program) -> ast.Program:
    scope = {name: ast.FloatLiteral(value) for name, value in _BUILT_IN.items()}
    return ast.Program(_Resolver().block(program.statements, scope), program.version)


class _Resolver:
    def __init__(self) -> None:
        self._single_bits: set[str] = set()
        self._open_loops = 0
        self._written_out = 0

    def block(self, statements: Sequence[Any], outer: Scope) -> list[Any]:
        scope = dict(outer)
        resolved: list[Any] = []
        for statement in statements:
            if self._open_loops:
                self._count(statement)
            if isinstance(statement, ast.ConstantDeclaration):
                self._define(statement, scope)
            elif isinstance(statement, ast.ForInLoop) and _needs(statement.block, statement.identifier.name):
                resolved += self._passes(statement, scope)
            else:
                self._declare(statement, scope)
                resolved.append(self._node(statement, _inner_scope(statement, scope)))
        return resolved

    def _count(self, statement: Any) -> None:
        self._written_out += 1
        if self._written_out > MAX_WRITTEN_OUT:
            raise _error(statement, f"loops expand to more than {MAX_WRITTEN_OUT:,} statements; shorten them")

    def _define(self, declaration: Any, scope: Scope) -> None:
        name, kind = declaration.identifier.name, declaration.type
        if name in scope:
            raise _error(declaration, f"{name!r} is already defined; choose another name")
        literal = self._node(declaration.init_expression, scope)
        is_number = isinstance(literal, _NUMBERS)
        if isinstance(kind, ast.IntType | ast.UintType) and isinstance(literal, ast.IntegerLiteral):
            scope[name] = ast.IntegerLiteral(int(literal.value))
        elif is_number and (
            isinstance(kind, ast.FloatType)
            or (isinstance(kind, ast.AngleType) and 0 <= literal.value < math.tau)
        ):
            scope[name] = ast.FloatLiteral(float(literal.value))
        elif (type(kind), type(literal)) in (
            (ast.BoolType, ast.BooleanLiteral),
            (ast.DurationType, ast.DurationLiteral),
        ):
            scope[name] = literal
        else:
            raise _error(
                declaration,
                f"the constant {name!r} cannot be worked out; write a const int or const float, "
                "from numbers of that type, other constants and + - * / % **",
            )

    def _declare(self, statement: Any, scope: Scope) -> None:
        if type(statement) not in _DECLARED_NAME:
            return
        name = getattr(statement, _DECLARED_NAME[type(statement)]).name
        if scope.pop(name, None) is not None and name not in _BUILT_IN:
            raise _error(statement, f"{name!r} is already defined; choose another name")
        kind = getattr(statement, "type", None)
        if isinstance(kind, ast.BitType) and kind.size is None:
            self._single_bits.add(name)

    def _passes(self, loop: Any, scope: Scope) -> Iterator[Any]:
        if _is_bound_to_its_loop(loop.block):
            raise _error(
                loop,
                "a loop whose variable is more than an angle cannot hold break, continue or let; "
                "put the rest of its body under an if, or index the register itself",
            )
        self._open_loops += 1
        for value in _values(loop, self._node(loop.set_declaration, scope)):
            self._count(loop)
            variable = {loop.identifier.name: ast.IntegerLiteral(_LoopValue(value))}
            yield from self.block(loop.block, scope | variable)
        self._open_loops -= 1

    def _node(self, node: Any, scope: Scope, in_angle: bool = False) -> Any:
        if isinstance(node, list):
            if node and isinstance(node[0], ast.Statement):
                return self.block(node, scope)
            return [self._node(each, scope, in_angle) for each in node]
        if isinstance(node, ast.Identifier) and node.name in scope:
            return _use(scope[node.name], node, in_angle)
        if not isinstance(node, ast.QASMNode):
            return node
        new = copy(node)
        for field, child in vars(node).items():
            if field not in ("name", "identifier"):
                setattr(new, field, self._node(child, scope, in_angle or (type(node), field) in _ANGLES))
        if isinstance(new, ast.BinaryExpression) and new.op.name in ("==", "!="):
            new.lhs, new.rhs = self._compared(new.lhs, new.rhs), self._compared(new.rhs, new.lhs)
        return _folded(new)

    def _compared(self, side: Any, other: Any) -> Any:
        """The importer compares a single bit only with true and false."""
        if isinstance(other, ast.IndexExpression) and isinstance(other.index, list):
            is_bit = isinstance(other.index[0], ast.IntegerLiteral)
        else:
            is_bit = isinstance(other, ast.Identifier) and other.name in self._single_bits
        if is_bit and isinstance(side, ast.IntegerLiteral) and side.value in (0, 1):
            return _at(side, ast.BooleanLiteral(bool(side.value)))
        return side


def _inner_scope(statement: Any, scope: Scope) -> Scope:
    """A gate's arguments and a loop's variable hide the constants of their names."""
    if isinstance(statement, ast.QuantumGateDefinition):
        hidden = {each.name for each in (*statement.arguments, *statement.qubits)}
    elif isinstance(statement, ast.ForInLoop):
        hidden = {statement.identifier.name}
    else:
        return scope
    return {name: literal for name, literal in scope.items() if name not in hidden}


def _use(literal: Any, place: Any, in_angle: bool) -> Any:
    if isinstance(literal.value, _LoopValue):
        return _number(place, float(literal.value) if in_angle else int(literal.value))
    return _at(place, copy(literal))


def _folded(node: Any) -> Any:
    if (
        isinstance(node, ast.UnaryExpression)
        and node.op.name == "-"
        and isinstance(node.expression, _NUMBERS)
    ):
        return _number(node, -node.expression.value)
    if not isinstance(node, ast.BinaryExpression) or node.op.name not in _ARITHMETIC:
        return node
    if not (isinstance(node.lhs, _NUMBERS) and isinstance(node.rhs, _NUMBERS)):
        return node
    try:
        value = _ARITHMETIC[node.op.name](node.lhs.value, node.rhs.value)
        float(value)
    except (ArithmeticError, ValueError) as error:
        raise _error(node, f"this {node.op.name!r} has no finite real value; correct it") from error
    return _number(node, value)


def _values(loop: Any, over: Any) -> Sequence[int]:
    parts = [None]
    if isinstance(over, ast.RangeDefinition):
        parts = [over.start, over.end, over.step or ast.IntegerLiteral(1)]
    elif isinstance(over, ast.DiscreteSet):
        parts = over.values
    numbers = [each.value for each in parts if isinstance(each, ast.IntegerLiteral)]
    if len(numbers) == len(parts) and isinstance(loop.type, ast.IntType | ast.UintType):
        if isinstance(over, ast.DiscreteSet):
            return numbers
        start, end, step = numbers
        if step:
            return range(start, end + (1 if step > 0 else -1), step)
    raise _error(loop, "a loop must run over constant integers; write it like 'for int i in [0:3]'")


def _needs(node: Any, name: str, in_angle: bool = False) -> bool:
    """Whether the variable stands where Qiskit needs a number: anywhere but in an angle of + - * /."""
    if isinstance(node, list):
        return any(_needs(each, name, in_angle) for each in node)
    if isinstance(node, ast.Identifier):
        return node.name == name and not in_angle
    if isinstance(node, ast.BinaryExpression) and node.op.name in ("%", "**"):
        in_angle = False
    return isinstance(node, ast.QASMNode) and any(
        _needs(child, name, in_angle or (type(node), field) in _ANGLES)
        for field, child in vars(node).items()
        if field not in ("name", "identifier")
    )


def _is_bound_to_its_loop(node: Any) -> bool:
    """Whether it would mean something else once the loop around it is gone."""
    if isinstance(node, list):
        return any(map(_is_bound_to_its_loop, node))
    if isinstance(node, ast.BreakStatement | ast.ContinueStatement | ast.AliasStatement):
        return True
    is_open = isinstance(node, ast.Statement) and not isinstance(node, ast.ForInLoop | ast.WhileLoop)
    return is_open and _is_bound_to_its_loop(list(vars(node).values()))


def _number(place: Any, value: float) -> Any:
    return _at(place, ast.IntegerLiteral(value) if isinstance(value, int) else ast.FloatLiteral(value))


def _at(place: Any, node: Any) -> Any:
    node.span = place.span
    return node


def _error(node: Any, message: str) -> KPOError:
    """With its position in front, as the importer writes it."""
    return KPOError(f"{node.span.start_line},0: {message}" if node.span else message)
