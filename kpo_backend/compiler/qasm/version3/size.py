"""Counts what loops, gates and subroutines would expand to, without expanding them.

Whatever cannot be told yet counts as little as it might be, so no program is refused wrongly.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from openqasm3 import ast

from kpo_backend.compiler.frontend.size import MAX_OPERATIONS, length
from kpo_backend.compiler.qasm.version3.evaluation.expressions import Evaluator
from kpo_backend.compiler.qasm.version3.evaluation.scope import Scope, Unknown, Variable
from kpo_backend.compiler.qasm.version3.evaluation.syntax import ENDINGS, contents, own_exits
from kpo_backend.compiler.qasm.version3.evaluation.values import Measured, Wires, number
from kpo_backend.compiler.qasm.version3.gates import repetitions

_UNKNOWN = Variable(Unknown("is not known yet"))


class Definition(NamedTuple):
    """A gate or a subroutine of the program's own, and the least that a call of it expands to."""

    node: Any
    size: int


class Counter:
    def __init__(self, gates: Mapping[str, Any], subroutines: Mapping[str, Definition]) -> None:
        self._gates, self._subroutines = gates, subroutines

    def definition(self, node: Any, arguments: Sequence[str], scope: Scope) -> Definition:
        hidden = dict.fromkeys([*arguments, *contents(node).assigned], _UNKNOWN)
        return Definition(node, self._block(node.body, scope.new_child(hidden)))

    def loop(self, node: ast.ForInLoop, scope: Scope) -> int:
        scope = scope.new_child(dict.fromkeys(contents(node).assigned, _UNKNOWN))
        passes = self._known(scope, lambda reader: reader.loop_values(node.set_declaration)) or ()
        name = node.identifier.name
        if _may_end_early(node):
            passes = passes[:1]
        if name in contents(node).assigned or not any(name in contents(each).bounds for each in node.block):
            return length(passes) * (1 + self._block(node.block, scope.new_child({name: _UNKNOWN})))
        total = length(passes)
        for value in passes:
            if total > MAX_OPERATIONS:
                break
            total += self._block(node.block, scope.new_child({name: Variable(value)}))
        return total

    def _known(self, scope: Scope, ask: Callable[[Evaluator], Any]) -> Any:
        try:
            return ask(Evaluator(scope))
        except (ValueError, ArithmeticError):
            # If it is a fault, it is reported when the statement is read.
            return None

    def _block(self, statements: Sequence[Any], outer: Scope) -> int:
        scope, total = outer.new_child(), 0
        for statement in statements:
            size, may_skip_the_rest = self._statement(statement, scope)
            total += size
            if may_skip_the_rest:
                break
        return total

    def _statement(self, node: Any, scope: Scope) -> tuple[int, bool]:
        may_skip = not ENDINGS.isdisjoint(contents(node).types)
        if isinstance(node, ast.ForInLoop):
            return 1 + self.loop(node, scope), may_skip
        if isinstance(node, ast.BranchingStatement):
            sizes = [self._block(block, scope) for block in (node.else_block, node.if_block)]
            test = self._known(scope, lambda reader: reader.test(node.condition))
            if isinstance(test, Measured):
                # Both branches are written, and so is all that follows them.
                return 1 + sum(sizes), False
            return 1 + (min(sizes) if test is None else sizes[test]), may_skip
        if isinstance(node, ast.CompoundStatement | ast.Box):
            inner = node.body if isinstance(node, ast.Box) else node.statements
            return 1 + self._block(inner, scope), may_skip
        if isinstance(node, ast.QuantumGate):
            return self._gate(node, scope), False
        if isinstance(node, ast.ConstantDeclaration):
            value = self._known(
                scope,
                lambda reader: reader.converted(reader.value(node.init_expression), reader.kind(node.type)),
            )
            scope[node.identifier.name] = _UNKNOWN if value is None else Variable(value)
        elif isinstance(node, ast.ClassicalDeclaration | ast.AliasStatement):
            scope[(node.target if isinstance(node, ast.AliasStatement) else node.identifier).name] = _UNKNOWN
        parts = (getattr(node, field, None) for field in ("expression", "rvalue", "init_expression"))
        return 1 + sum(map(self._calls, parts)), may_skip

    def _calls(self, node: Any) -> int:
        if isinstance(node, ast.BinaryExpression):
            return self._calls(node.lhs) + (0 if node.op.name in ("&&", "||") else self._calls(node.rhs))
        if not isinstance(node, ast.FunctionCall):
            return 0
        called = self._subroutines.get(node.name.name)
        return (called.size if called else 0) + sum(map(self._calls, node.arguments))

    def _gate(self, node: ast.QuantumGate, scope: Scope) -> int:
        gate = self._gates.get(node.name.name)
        size = 1 + gate.size if isinstance(gate, Definition) else 1
        powers = [each.argument for each in node.modifiers if each.modifier.name == "pow"]
        for exponent in (
            self._known(scope, lambda reader: [number(reader.value(each)) for each in powers]) or ()
        ):
            size *= repetitions(gate, exponent) if isinstance(gate, Definition) else 1
        operands = self._known(scope, lambda reader: [reader.evaluate(each) for each in node.qubits]) or []
        return max(size, 1) * max(
            (len(each.members) for each in operands if isinstance(each, Wires)), default=1
        )


def _may_end_early(loop: ast.ForInLoop) -> bool:
    inside = contents(loop).types
    if ast.ReturnStatement in inside or ast.EndStatement in inside:
        return True
    return ast.BreakStatement in inside and ast.BreakStatement in own_exits(loop.block)
