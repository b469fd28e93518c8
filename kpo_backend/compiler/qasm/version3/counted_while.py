"""The passes of a while loop that variables decide. Most that would pass the limit are refused early."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

from openqasm3 import ast

from kpo_backend.compiler.frontend.size import MAX_FOR_ITERATIONS, require_few_passes
from kpo_backend.compiler.qasm.version3.evaluation.expressions import Evaluator
from kpo_backend.compiler.qasm.version3.evaluation.scope import Scope, Variable
from kpo_backend.compiler.qasm.version3.evaluation.syntax import ENDINGS, base_name, contents, walk
from kpo_backend.compiler.qasm.version3.evaluation.values import Angle, Measured, Word, known_number
from kpo_backend.errors import KPOError, ResourceError

# Shorter loops are not worth a look ahead.
_LONG_LOOP = 50
_ORDERS = ("<", "<=", ">", ">=", "!=")


def counted_passes(
    node: ast.WhileLoop, test: Callable[[], bool | Measured], scope: Scope, changing: list[Variable]
) -> Iterator[None]:
    """Yields before each pass. `changing` has the variables from outside that its body assigns."""
    remembered = None
    for done in count():
        condition = test()
        if condition is False:
            return
        if condition is not True:
            raise KPOError(
                "this while depends on both a variable and a measurement; test the measured bit itself, "
                "or use a for loop with a break"
            )
        values = [variable.value for variable in changing]
        if values == remembered:
            raise ResourceError("this while never ends, since its variables repeat; correct how it counts")
        # As in Brent's method, which finds a cycle of any length.
        remembered = values if done.bit_count() <= 1 else remembered
        is_hopeless = done == _LONG_LOOP and _outlasts(node, scope, MAX_FOR_ITERATIONS - done)
        require_few_passes(MAX_FOR_ITERATIONS + 1 if is_hopeless else done + 1)
        yield


def _outlasts(node: ast.WhileLoop, scope: Scope, passes: int) -> bool:
    """Whether it compares a counter of fixed step with a fixed bound, and is not over after `passes` more."""
    test, inside = node.while_condition, contents(node)
    if not (isinstance(test, ast.BinaryExpression) and test.op.name in _ORDERS) or inside.types & ENDINGS:
        return False
    counter, bound = test.lhs, test.rhs
    if contents(bound).names & inside.assigned:
        counter, bound = bound, counter
    if not isinstance(counter, ast.Identifier) or (step := _step(counter.name, node.block)) is None:
        return False
    declared = {each.identifier.name for each in walk(node.block) if hasattr(each, "identifier")}
    unsteady, fixed = declared | inside.measured_into, contents(bound).names | contents(step).names
    if counter.name in unsteady or fixed & (unsteady | inside.assigned):
        return False
    try:
        values = [Evaluator(scope).value(each) for each in (counter, bound, step)]
        start, end, stride = map(known_number, values)
    except KPOError:
        return False
    # Rounding can as much as double a float's step.
    last = start + passes * stride * (2 if isinstance(start, float) else 1)
    wraps = isinstance(word := values[0], Word) and Word.wrapped(last, word.width, word.signed).value != last
    if wraps or any(isinstance(each, Angle) for each in values):
        return False
    if min(start, last) <= end <= max(start, last):
        return test.op.name == "!=" and isinstance(start, int) and (end - start) % stride != 0
    return True


def _step(name: str, block: list[Any]) -> Any:
    """The expression that every pass adds to a variable, if nothing else assigns to it."""
    writes = [each for each in walk(block) if isinstance(each, ast.ClassicalAssignment)]
    own = [each for each in writes if base_name(each.lvalue) == name]
    if len(own) != 1 or not any(each is own[0] for each in block):
        return None
    symbol, step = own[0].op.name[:-1], own[0].rvalue
    if not symbol and isinstance(step, ast.BinaryExpression) and step.lhs == ast.Identifier(name):
        symbol, step = step.op.name, step.rhs
    return {"+": step, "-": ast.UnaryExpression(ast.UnaryOperator["-"], step)}.get(symbol)
